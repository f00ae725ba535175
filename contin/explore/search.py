"""First solutions of every family that a model admits, and the sizes that they show."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from contin.explore.physical import is_physical
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import registry
from contin.problems.contract import Solution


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
        return [s for finder in self.finders for s in finder.search(parameters, seed, hints)]

    def roam(self, seed: int) -> list[Solution]:
        return [solution for finder in self.finders for solution in finder.roam(seed)]

    def survey(
        self,
        places: Sequence[Array],
        seed: int = 0,
        hints: Sequence[Array] = (),
        most_work: float = np.inf,
    ) -> list[list[Solution]]:
        """At each parameter set, while the work lasts. Each also starts from the one before."""
        found, stop = list[list[Solution]](), self.work + most_work
        for k, parameters in enumerate(places):
            if self.work < stop:
                earlier = [solution.state for solution in found[-1][:16]] if found else []
                found.append(self.at(parameters, seed + k, [*earlier, *hints]))
        return found


def sized(
    setting: Setting, found: Iterable[Iterable[Solution]], hints: Sequence[Array] = ()
) -> Setting:
    """Unphysical solutions set a size only where no others do, but all must count as finite."""
    regular = [s for each in found for s in each if not s.problem.obstacle(setting, s)]
    physical = [s.state for s in regular if is_physical(setting, s.parameters, s.state)]
    shape = (-1, len(setting.sizes))
    wide = setting.sized_by(np.array([s.state for s in regular]).reshape(shape))
    narrow = wide.sized_by(np.array([*physical, *hints]).reshape(shape))
    return replace(narrow, largest=np.maximum(wide.largest, narrow.largest))
