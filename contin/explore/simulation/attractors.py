"""All attractors at one parameter set."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from contin.explore.physical import is_physical, physicality
from contin.explore.search import without_obstacles
from contin.explore.simulation.captures import captures
from contin.explore.simulation.settling import BRIEF, PATIENT, USUAL, Destination, Ending, Settler
from contin.explore.simulation.starts import NEAR, other_starts, scattered
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import SAME_CYCLE, SAME_SOLUTION

_MOST_WORK = 0.3  # of one trajectory
_STAGES = 6  # in which a cycle is carried to a probe that one solve does not reach


@dataclass
class Attractors:
    isolated: list[Solution]
    seen: Solution | None = None  # where the initial state leads, if that is not isolated
    irregular: bool = False
    unbounded: bool = False
    states: list[Array] = field(default_factory=list)  # that lead to them

    def keep(self, setting: Setting, solution: Solution) -> None:
        within = SAME_CYCLE if solution.problem.is_cycle else SAME_SOLUTION
        is_new = all(solution.distance(setting, other) > within for other in self.isolated)
        # Beside a face, Newton's method may land on the other side of it.
        if is_new and is_physical(setting, solution.parameters, solution.state):
            self.isolated.append(solution)
            self.states.append(solution.state)

    def add(self, setting: Setting, end: Destination) -> None:
        if end.ending is Ending.SOLUTION and end.solution and end.is_stable:
            self.keep(setting, end.solution)
        elif end.ending is Ending.IRREGULAR:
            self.irregular = True
            self.states.append(end.state)
        self.unbounded |= end.ending is Ending.UNBOUNDED


def _carried(settler: Settler, guess: Solution, parameters: Array) -> Solution | None:
    """By Newton's method, from the guess's own parameters to these: at once, or else in stages."""
    finder = guess.problem.finder(settler.setting)
    if not (found := finder.refine(guess._replace(parameters=parameters))):
        found = guess
        for place in np.linspace(guess.parameters, parameters, _STAGES + 1)[1:]:
            found = found and finder.refine(found._replace(parameters=place))
    settler.work += finder.work
    return found


def attractors_at(
    settler: Settler,
    parameters: Array,
    seed: int,
    effort: int,
    hints: Sequence[Array] = (),
    guesses: Sequence[Solution] = (),
) -> Attractors:
    """By the search, and from the guesses, hints, initial state, beside saddles, and seeded starts.

    `effort` counts the starts of the last two kinds. With 1, runs are short once anything is found.
    """
    setting, random = settler.setting, np.random.default_rng(seed)
    solutions = without_obstacles(setting, settler.search.at(parameters, seed))
    solutions = list(itertools.compress(solutions, physicality(setting, solutions)))
    is_stable = [solution.is_stable for solution in solutions]
    found = Attractors(list(itertools.compress(solutions, is_stable)))
    for cycle in filter(None, (_carried(settler, guess, parameters) for guess in guesses)):
        if cycle.is_stable:
            found.keep(setting, cycle)

    def settle(state: Array, rounds: int) -> Destination:
        is_brief = found.irregular or (effort == 1 and found.isolated)
        rounds = BRIEF if is_brief else USUAL if effort == 1 else rounds
        end = settler.destination(parameters, state, found.isolated, rounds, _MOST_WORK)
        if not (is_brief and end.ending is Ending.IRREGULAR):  # or it may be a transient
            found.add(setting, end)
        return end

    for state in (state for state in hints if setting.in_domain(parameters, state)):
        if is_physical(setting, parameters, state):
            settle(state, USUAL)
    end = settle(scattered(setting, parameters, setting.origin(parameters), NEAR, random), PATIENT)
    if end.ending is Ending.SEEN and (seen := end.solution):
        if not np.isfinite(seen.state).all():
            found.unbounded = True
        elif end.is_stable or seen.problem.is_cycle:
            found.seen = seen
    saddles = [s for s, is_so in zip(solutions, is_stable, strict=True) if not is_so]
    places, counts = np.array([parameters]), (effort, effort)
    starts = other_starts(settler.search, places, [solutions], [saddles], counts, seed)
    for capture in captures(settler, places, starts, [found.isolated])[0]:
        if not capture.solution:
            settle(capture.start, USUAL)
    return found
