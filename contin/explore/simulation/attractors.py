"""All attractors at one parameter set."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from contin.explore.physical import is_physical
from contin.explore.simulation.settling import BRIEF, PATIENT, USUAL, Destination, Ending, Settler
from contin.explore.simulation.starts import NEAR, beside_saddles, far_starts, scattered
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import SAME_CYCLE, SAME_SOLUTION

_MOST_WORK = 0.3  # of one trajectory


@dataclass
class Attractors:
    isolated: list[Solution]
    seen: Solution | None = None  # where the initial state leads, if that is not isolated
    irregular: Array | None = None  # a state of such motion
    unbounded: bool = False
    states: list[Array] = field(default_factory=list)  # that lead to them

    def add(self, setting: Setting, end: Destination) -> None:
        solution = end.solution
        if end.ending is Ending.SOLUTION and solution and end.is_stable:
            within = SAME_CYCLE if solution.problem.is_cycle else SAME_SOLUTION
            if all(solution.distance(setting, other) > within for other in self.isolated):
                self.isolated.append(solution)
                self.states.append(solution.state)
        elif end.ending is Ending.IRREGULAR:
            self.irregular = end.state
            self.states.append(end.state)
        self.unbounded |= end.ending is Ending.UNBOUNDED


def attractors_at(
    settler: Settler, parameters: Array, seed: int, effort: int, hints: Sequence[Array] = ()
) -> Attractors:
    """By the search, and from the initial state, from beside saddles, and from seeded starts."""
    setting, random = settler.setting, np.random.default_rng(seed)
    solutions = [
        solution
        for solution in settler.search.at(parameters, seed)
        if not solution.problem.obstacle(setting, solution)
        if is_physical(setting, parameters, solution.state)
    ]
    found = Attractors([solution for solution in solutions if solution.is_stable])
    start = scattered(setting, parameters, setting.origin(parameters), NEAR, random)
    end = settler.destination(parameters, start, found.isolated, PATIENT, _MOST_WORK)
    found.add(setting, end)
    if (
        end.ending is Ending.SEEN
        and end.solution
        and (end.is_stable or end.solution.problem.is_cycle)
    ):
        found.seen = end.solution
    starts = [*hints, *beside_saddles(settler.search, parameters, solutions, effort)]
    for state in starts + far_starts(setting, parameters, solutions, effort, seed):
        rounds = USUAL if found.irregular is None else BRIEF
        if setting.in_domain(parameters, state):
            found.add(
                setting, settler.destination(parameters, state, found.isolated, rounds, _MOST_WORK)
            )
    return found
