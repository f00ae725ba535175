"""First solutions of every family that a model admits, and the sizes that they show."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from contin.explore.physical import physicality
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import registry
from contin.problems.contract import Solution, by_type


class Search:
    """One thread at a time may use it."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.finders = [family.finder(setting) for family in registry.families(setting)]

    @property
    def work(self) -> float:
        return sum(finder.work for finder in self.finders)

    def allow_cycles(self, is_allowed: bool) -> None:
        for finder in self.finders:
            finder.may_refine = is_allowed

    def at(self, parameters: Array, seed: int, hints: Sequence[Array] = ()) -> list[Solution]:
        """All that is found without simulation."""
        return self.survey([parameters], seed, hints)[0]

    def roam(self, seed: int) -> list[Solution]:
        return [solution for finder in self.finders for solution in finder.roam(seed)]

    def survey(
        self,
        places: Sequence[Array] | Array,
        seed: int = 0,
        hints: Sequence[Array] = (),
        most_work: float = np.inf,
    ) -> list[list[Solution]]:
        """At each parameter set, while the work lasts. Each also starts from the one before."""
        each = [f.search(np.array(places), seed, hints, most_work) for f in self.finders]
        return [list(itertools.chain(*parts)) for parts in zip(*each, strict=False)]


def without_obstacles(setting: Setting, solutions: Sequence[Solution]) -> list[Solution]:
    found = by_type(solutions, lambda alike: alike[0].problem.obstacles(setting, alike))
    return [solution for solution, obstacle in zip(solutions, found, strict=True) if not obstacle]


def sized(
    setting: Setting, found: Iterable[Iterable[Solution]], hints: Sequence[Array] = ()
) -> Setting:
    """Unphysical solutions set a size only where no others do, but all must count as finite."""
    regular = without_obstacles(setting, list(itertools.chain(*found)))
    places: dict[bytes, list[Array]] = {}
    for solution in regular:
        places.setdefault(solution.parameters.tobytes(), []).append(solution.state)
    shape = (-1, len(setting.sizes))
    extremes = np.array(
        [np.maximum(-s.low, s.high) if s.orbit else s.state for s in regular]
    ).reshape(shape)
    wide = setting.sized_by(extremes)
    narrow = wide.sized_by(np.vstack([extremes[physicality(setting, regular)], *hints]))
    narrow = replace(narrow, largest=np.maximum(wide.largest, narrow.largest))
    has_orbits = any(solution.orbit for solution in regular)
    return narrow if has_orbits else narrow.centred_on([np.array(x) for x in places.values()])
