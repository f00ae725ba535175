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
    irregular: bool = False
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
            self.irregular = True
            self.states.append(end.state)
        self.unbounded |= end.ending is Ending.UNBOUNDED


def attractors_at(
    settler: Settler, parameters: Array, seed: int, effort: int, hints: Sequence[Array] = ()
) -> Attractors:
    """By the search, and from the hints, the initial state, beside saddles, and seeded starts.

    `effort` counts the starts of the last two kinds. With 1, runs are short once anything is found.
    """
    setting, random = settler.setting, np.random.default_rng(seed)
    solutions = [
        solution
        for solution in settler.search.at(parameters, seed)
        if not solution.problem.obstacle(setting, solution)
        if is_physical(setting, parameters, solution.state)
    ]
    found = Attractors([solution for solution in solutions if solution.is_stable])

    def settle(state: Array, rounds: int) -> Destination:
        is_brief = found.irregular or (effort == 1 and found.isolated)
        rounds = BRIEF if is_brief else USUAL if effort == 1 else rounds
        end = settler.destination(parameters, state, found.isolated, rounds, _MOST_WORK)
        if not (is_brief and end.ending is Ending.IRREGULAR):  # or it may be a transient
            found.add(setting, end)
        return end

    for state in (state for state in hints if setting.in_domain(parameters, state)):
        settle(state, USUAL)
    end = settle(scattered(setting, parameters, setting.origin(parameters), NEAR, random), PATIENT)
    if end.ending is Ending.SEEN and (seen := end.solution):
        if not np.isfinite(seen.state).all():
            found.unbounded = True
        elif end.is_stable or seen.problem.is_cycle:
            found.seen = seen
    for state in beside_saddles(settler.search, parameters, solutions, effort):
        settle(state, USUAL)
    for state in far_starts(setting, parameters, solutions, effort, seed):
        settle(state, USUAL)
    return found
