"""The simulations of an audit: against what the graph shows, and charged to the budget."""

import itertools
import threading
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from contin.explore.budget import Account
from contin.explore.exploration import Exploration
from contin.explore.physical import physicality
from contin.explore.plan import Plan
from contin.explore.simulation.captures import ROUGH, BriefRun, captures
from contin.explore.simulation.settling import TOLERANCE, Destination, Experience, Settler, captured
from contin.explore.simulation.starts import Starts, beside_attractors, beyond, other_starts
from contin.explore.threads import Lookahead
from contin.model.values import Array
from contin.problems.contract import Solution

_ONE_RUN = 0.25  # of the audit's work
_Known = Sequence[Sequence[tuple[Solution, bool]]]


class WholeRun(NamedTuple):
    """As `Settler.destination` takes it."""

    value: float
    state: Array
    stable: tuple[Solution, ...]
    rounds: int
    may_refine: bool = False
    sees: bool = False


class Open(NamedTuple):
    """The starts at one value that brief runs have not settled."""

    value: float
    ahead: list[Array]
    behind: list[Array]  # from which time runs back


Settled = tuple[Destination, Experience, Settler]


def _chosen(known: _Known, stable: bool) -> list[list[Solution]]:
    return [[solution for solution, is_stable in each if is_stable == stable] for each in known]


def _steady(known: Iterable[Iterable[Solution]]) -> list[list[Solution]]:
    return [[solution for solution in each if not solution.problem.is_cycle] for each in known]


def _repels(solution: Solution) -> bool:
    """In all directions, if it lies in a plane of states."""
    growing = np.count_nonzero(solution.problem.growth(solution.spectrum) > 0)
    return solution.problem.is_cycle or growing == len(solution.state)


def _is_on_cycle(capture: BriefRun) -> bool:
    return bool(capture.solution and capture.solution.problem.is_cycle)


class Runs:
    def __init__(
        self, exploration: Exploration, plan: Plan, trials: int, ahead: Lookahead[Settled]
    ) -> None:
        self._setting, self._graph, self._plan = exploration.setting, exploration.graph, plan
        self._budget, self._ahead = exploration.budget, ahead
        self._settler = Settler(self._setting, plan.cancelled, Experience(trials), plan.cycles)
        self.account, self._whole = Account.AUDIT, self._budget.left(Account.AUDIT)

    def has_work(self, kept: float = 0) -> bool:
        """Beyond this share of the audit's."""
        return self._budget.left(self.account) > kept * self._whole

    def stable_at(self, value: float) -> list[Solution]:
        return self._graph.stable_at([value])[0]

    # --- Whole runs ---

    def destination(self, run: WholeRun, upcoming: Iterable[WholeRun] = ()) -> Destination:
        """Meanwhile, spare cores begin the runs that are likely to come next."""
        doing = "tracing an attractor" if run.sees else "simulating"
        self._plan.progress(
            f"{doing} at {self._setting.where(self._setting.placed([run.value]), 4)}"
        )
        ahead, job = self._ahead, partial(self._settled, self._settler.experience)

        def offer() -> None:
            likely = itertools.islice(upcoming, ahead.room)
            ahead.offer({self._key(other): partial(job, other) for other in likely})

        end, before, settler = ahead.result(
            self._key(run), partial(job, run, self._plan.cancelled), offer
        )
        self._settler.experience = self._settler.experience.after(before, settler.experience)
        is_refined = run.may_refine and end.solution and end.solution.problem.is_cycle
        self._budget.spend(self.account, settler.work)
        self._budget.spend(Account.CYCLES if is_refined else self.account, settler.search.work)
        return end

    def _key(self, run: WholeRun) -> Hashable:
        known, taught = tuple(map(id, run.stable)), self._settler.experience
        return (run.value, run.state.tobytes(), known, *run[3:], taught.patience, taught.is_deep)

    def _settled(
        self, experience: Experience, run: WholeRun, cancelled: threading.Event
    ) -> Settled:
        settler = Settler(self._setting, cancelled, experience, self._plan.cycles)
        settler.search.allow_cycles(run.may_refine)
        parameters, most = self._setting.placed([run.value]), _ONE_RUN * self._whole
        end = settler.destination(parameters, run.state, run.stable, run.rounds, most, run.sees)
        return end, experience, settler

    def repeller(self, value: float, start: Array) -> Solution | None:
        settler = Settler(self._setting, self._plan.cancelled)
        found = settler.repeller(parameters := self._setting.placed([value]), start)
        self._budget.spend(self.account, settler.work)
        self._budget.spend(Account.DETAIL, settler.search.work)
        return found if found and self._setting.in_domain(parameters, found.low) else None

    # --- Brief runs, at many values ---

    def _captures(
        self,
        places: Array,
        starts: Starts,
        known: Sequence[Sequence[Solution]],
        tolerance: float = ROUGH,
        direction: int = 1,
    ) -> list[list[BriefRun]]:
        if not any(starts):
            return [[] for _ in starts]
        self._plan.progress(f"simulating at {self._setting.where(places[0], 4)}")
        self._settler.work = 0.0
        found = captures(self._settler, places, starts, known, tolerance, direction)
        self._budget.spend(self.account, self._settler.work)
        values = places[:, self._setting.free[0]].tolist()
        reach = (direction > 0 and any(map(_is_on_cycle, each)) for each in found)
        self._graph.reached += itertools.compress(values, reach)
        return found

    def captured_initial_states(self, values: Sequence[float]) -> dict[float, Destination]:
        places = self._setting.placed(np.array(values)[:, None])
        starts = [[origin] for origin in self._setting.origins(places)]
        stable = self._graph.stable_at(values)
        found = zip(values, self._captures(places, starts, stable, TOLERANCE), strict=True)
        return {value: captured(c.state, c.solution) for value, [c] in found if c.solution}

    def open_starts(
        self, values: Sequence[float], counts: tuple[int, int], seed: int
    ) -> list[Open]:
        """Of `other_starts`, and of those that go back in time from beside an attractor.

        In a plane of states, an unstable cycle that bounds a basin then attracts.
        """
        setting, known = self._setting, self._graph.solutions_at(values)
        places = setting.placed(np.array(values)[:, None])
        stable, unstable = _chosen(known, True), _chosen(known, False)
        saddles = _steady(unstable)
        physical = iter(physicality(setting, list(itertools.chain(*saddles))))
        saddles = [[s for s in each if next(physical)] for each in saddles]
        steady = _steady(map(itertools.chain, saddles, stable))
        if setting.system.clock is not None:  # then responses stand in for equilibria
            steady = [[*a, *b] for a, b in zip(unstable, stable, strict=True)]
        starts = other_starts(self._settler.search, places, steady, saddles, counts, seed)
        inner = beside_attractors(setting, stable)
        repellers = [list(filter(_repels, each)) for each in unstable] if any(inner) else []
        back = self._captures(places, inner, repellers, direction=-1)
        for own, each in zip(starts, back, strict=True):
            own += [beyond(capture.state, capture.start) for capture in filter(_is_on_cycle, each)]
        return [
            Open(
                value,
                [
                    capture.start
                    for capture in ahead
                    if not (capture.solution or capture.has_escaped)
                ],
                [capture.start for capture in behind if not capture.has_stopped],
            )
            for value, ahead, behind in zip(
                values, self._captures(places, starts, stable), back, strict=True
            )
        ]
