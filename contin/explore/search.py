"""First solutions of every family that a model admits, and the sizes that they show."""

from collections.abc import Iterable, Sequence

import numpy as np

from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import registry
from contin.problems.contract import Solution


class Search:
    """One thread at a time may use it."""

    def __init__(self, setting: Setting) -> None:
        self.finders = [family.finder(setting) for family in registry.families(setting)]

    def at(self, parameters: Array, seed: int, hints: Sequence[Array] = ()) -> list[Solution]:
        """All that is found without simulation."""
        return [s for finder in self.finders for s in finder.search(parameters, seed, hints)]

    def roam(self, seed: int) -> list[Solution]:
        return [solution for finder in self.finders for solution in finder.roam(seed)]

    def survey(self, places: Sequence[Array], seed: int = 0) -> list[list[Solution]]:
        """At each parameter set. Each search also starts from the one before."""
        found = list[list[Solution]]()
        for k, parameters in enumerate(places):
            hints = [solution.state for solution in found[-1][:16]] if found else []
            found.append(self.at(parameters, seed + k, hints))
        return found


def sized(setting: Setting, found: Iterable[Iterable[Solution]]) -> Setting:
    states = [s.state for each in found for s in each if not s.problem.obstacle(setting, s)]
    return setting.sized_by(np.array(states).reshape(-1, len(setting.sizes)))
