"""The user's own test of a diagram in one parameter: simulate, and see whether the result is on it.

What is reached and missing is continued. What cannot be continued is traced by further simulations.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from contin.explore.budget import Account
from contin.explore.exploration import Exploration
from contin.explore.physical import is_physical
from contin.explore.plan import Plan
from contin.explore.sections import GOLDEN, coarse_to_fine
from contin.explore.simulation import tracing
from contin.explore.simulation.settling import BRIEF, PATIENT, USUAL, Destination, Ending, Settler
from contin.explore.simulation.starts import NEAR, beside_saddles, far_starts, scattered
from contin.model.values import Array, Range
from contin.problems.contract import Solution
from contin.tolerances import VISIBLE

# The narrowest stretches worth a simulation: where something stable is shown, and where nothing is.
_COVERED, _BARE = 3 * VISIBLE, VISIBLE / 10
_WIDE_GAP = 10 * VISIBLE  # with nothing stable and no explanation, it is worth a warning
_SADDLES, _FAR_STARTS, _AFTER_A_FIND = 4, 2, 10  # at one value
_KEPT_FOR_OTHER_STARTS, _ONE_RUN = 0.2, 0.15  # of the audit's work
_MOST_TURNS = 12  # a cycle with more lies in a window of chaos that is too narrow to see
_UNSETTLED = (
    "Nothing stable is shown for {}, and simulation has not settled there. "
    "Try a narrower range, or a larger --budget."
)
_UNCONFIRMED = (
    "At {}, simulation reaches an attractor that could not be continued, and is not shown. "
    "See it with contin simulate."
)


class Audit:
    def __init__(self, exploration: Exploration, plan: Plan) -> None:
        self._exploration, self._graph, self._plan = exploration, exploration.graph, plan
        self._setting, self._budget = exploration.setting, exploration.budget
        self._settler = Settler(self._setting, plan.cancelled)
        self._ends: dict[float, Destination] = {}  # of the initial state, at each value
        self._probed: set[float] = set()  # from the other starts too
        self._unshown: list[Solution] = []  # that those have reached
        self._whole = self._budget.left(Account.AUDIT)

    def run(self, values: Sequence[float]) -> None:
        """At the model's own value and those asked for, at these, and in every stretch."""
        [(low, high)], [own] = (
            self._setting.ranges,
            self._setting.parameters[list(self._setting.free)],
        )
        first = [value for _, value in self._plan.asked] + [float(own)] * bool(low < own < high)
        if self._plan.cycles:
            for value in [*first, *coarse_to_fine(values)]:
                if value not in self._ends and self._has_work(_KEPT_FOR_OTHER_STARTS):
                    self._from_initial_state(value)
        for kept in (_KEPT_FOR_OTHER_STARTS, 0):
            while self._has_work(kept) and (wanted := self._wanted_values(first)):
                for value in wanted[: 1 + len(wanted) // 4]:  # each may change what is wanted
                    if self._has_work(kept):
                        self._from_initial_state(value)
            for value in self._unprobed():
                if self._plan.cycles and self._has_work():
                    self._from_other_starts(value)
        self._report(values)

    def _has_work(self, kept: float = 0) -> bool:
        return self._budget.left(Account.AUDIT) > kept * self._whole

    # --- Where to simulate ---

    def _stretches(self) -> Iterator[tuple[Range, float, bool]]:
        """Between neighbouring nodes, with the width and whether something stable is shown."""
        graph, setting = self._graph, self._setting
        nodes = (node for curve in graph.curves for _, node in curve.stops)
        places = (float(node.solution.parameters[setting.free[0]]) for node in nodes)
        stable = np.array(graph.stable_ranges()).reshape(-1, 2)
        for low, high in itertools.pairwise(sorted({*setting.ranges[0], *places})):
            middle = (low + high) / 2
            width = (high - low) / setting.parameter_scale(np.array([middle]))[0]
            yield (
                (low, high),
                width,
                bool(np.any((stable[:, 0] <= middle) & (middle <= stable[:, 1]))),
            )

    def _wanted_values(self, asked: Sequence[float]) -> list[float]:
        """Stretches in which nothing stable is shown come first, and the widest."""
        tried, wanted = np.array(list(self._ends)), []
        for (low, high), width, is_covered in self._stretches():
            least = (_COVERED if self._plan.cycles else np.inf) if is_covered else _BARE
            if width > least and not np.any((low < tried) & (tried < high)):
                wanted.append((is_covered, -width, low + (high - low) * GOLDEN))
        traced = tracing.wanted_values(self._setting, self._unfollowed(), asked)
        return [value for *_, value in sorted(wanted + [(False, -w, v) for w, v in traced])]

    def _unprobed(self) -> list[float]:
        """One in each stretch comes first. The values that only refine a trace are left out."""
        waiting = [v for v in self._ends if v not in self._probed]
        inner = ([v for v in waiting if low < v < high] for (low, high), _, _ in self._stretches())
        ordinary = (
            v
            for v in waiting[: tracing.COARSE]
            + [v for v in waiting if not tracing.is_traced(self._ends[v])]
        )
        return list(dict.fromkeys([*(each[0] for each in inner if each), *ordinary]))

    def _unfollowed(self) -> dict[float, Destination]:
        """The ends, but a branch that was followed later may have reached what was only seen."""
        for value, end in self._ends.items():
            if (
                end.ending is Ending.SEEN
                and end.solution
                and self._graph.shows(end.solution, end.is_stable)
            ):
                self._ends[value] = end._replace(ending=Ending.SOLUTION)
        return self._ends

    # --- Simulating ---

    def _known(self, value: float) -> tuple[list[Solution], list[Solution]]:
        """The stable and the unstable solutions that the graph has there."""
        setting, known = self._setting, (list[Solution](), list[Solution]())
        for solution, is_stable in self._graph.solutions_at(value):
            if (
                is_stable
                or not solution.problem.is_cycle
                and is_physical(setting, solution.parameters, solution.state)
            ):
                known[not is_stable].append(solution)
        return known

    def _settle(
        self, value: float, state: Array, stable: list[Solution], rounds: int
    ) -> Destination:
        """And follow what is reached, if it is new. It then joins the `stable` ones."""
        settler, budget, parameters = self._settler, self._budget, self._setting.placed([value])
        self._plan.progress(f"simulating at {self._setting.where(parameters, 4)}")
        settler.search.allow_cycles(self._plan.cycles and budget.left(Account.CYCLES) > 0)
        before = settler.work, settler.search.work
        end = settler.destination(parameters, state, stable, rounds, _ONE_RUN * self._whole)
        self._charge(
            *before,
            Account.CYCLES if end.solution and end.solution.problem.is_cycle else Account.AUDIT,
        )
        solution = end.solution
        if end.ending is not Ending.SOLUTION or not solution or any(solution is s for s in stable):
            return end
        stable += [solution] * end.is_stable
        doublings = (end.turns & -end.turns).bit_length() - 1
        if doublings > self._plan.doublings or end.turns > max(
            _MOST_TURNS, 2**self._plan.doublings
        ):
            return end._replace(ending=Ending.UNKNOWN)
        self._follow(solution, doublings)
        is_shown = not end.is_stable or self._graph.shows(solution)
        return end if is_shown else end._replace(ending=Ending.SEEN)

    def _charge(self, simulated: float, solved: float, account: Account) -> None:
        self._budget.spend(Account.AUDIT, self._settler.work - simulated)
        self._budget.spend(account, self._settler.search.work - solved)

    def _follow(self, solution: Solution, doublings: int = 0) -> None:
        start = replace(solution.problem.through(solution), doublings=doublings, optional=True)
        if self._plan.cycles or not solution.problem.is_cycle:
            self._exploration.seed_anywhere(start)

    def _from_initial_state(self, value: float) -> None:
        setting, (stable, _) = self._setting, self._known(value)
        parameters, rounds = setting.placed([value]), PATIENT if self._plan.cycles else BRIEF
        end = self._settle(value, start := setting.origin(parameters), stable, rounds)
        if end.ending in (Ending.SOLUTION, Ending.UNKNOWN) and not (end.solution and end.is_stable):
            if end.solution or np.array_equal(end.state, start):  # a face or a symmetry holds it
                start = scattered(setting, parameters, start, NEAR, np.random.default_rng(0))
                end = self._settle(value, start, stable, rounds)
        if not self._plan.cycles and end.ending is not Ending.UNBOUNDED:
            is_steady = end.solution and not end.solution.problem.is_cycle
            end = end if is_steady else end._replace(ending=Ending.UNKNOWN, solution=None)
        self._ends[value] = end

    def _from_other_starts(self, value: float, count: int = _FAR_STARTS) -> None:
        setting, graph, (stable, unstable) = self._setting, self._graph, self._known(value)
        parameters, curves, seed = (
            setting.placed([value]),
            len(graph.curves),
            len(self._probed) + count,
        )
        self._probed.add(value)
        starts = beside_saddles(self._settler.search, parameters, unstable, _SADDLES)
        steady = [s for s in (*unstable, *stable) if not s.problem.is_cycle]
        own, has_escape = self._ends[value], False
        for state in starts + far_starts(setting, parameters, steady, count, seed):
            if not self._has_work():
                return
            end = self._settle(
                value, state, stable, BRIEF if own.ending is Ending.IRREGULAR else USUAL
            )
            has_escape |= end.ending in (Ending.UNBOUNDED, Ending.OUTSIDE)
            if end.ending is Ending.IRREGULAR and own.ending is not Ending.SEEN:
                own = self._ends[value] = end
            elif end.ending is Ending.SEEN and end.solution and end.solution.problem.is_cycle:
                self._unshown += [end.solution] * (end.is_stable and not tracing.is_traced(own))
        if len(stable) + has_escape > 1:
            self._find_basin_boundaries(parameters, stable)
        if len(graph.curves) > curves and count < _AFTER_A_FIND:  # it may have mirror images
            self._from_other_starts(value, _AFTER_A_FIND)

    def _find_basin_boundaries(self, parameters: Array, stable: Sequence[Solution]) -> None:
        """In a plane of states, an unstable cycle attracts when time runs back."""
        setting = self._setting
        for solution in () if setting.system.is_map else stable:
            inside = np.array([i not in solution.face for i in range(len(solution.state))])
            if inside.sum() != 2:
                continue
            shift = (solution.low + solution.high) / 2 - solution.state
            shifts = (shift, -shift) if shift.any() else (setting.state_scale(solution.state),)
            for start in (solution.state + _WIDE_GAP * shift * inside for shift in shifts):
                before = self._settler.work, self._settler.search.work
                repeller = self._settler.repeller(parameters, start)
                self._charge(*before, Account.DETAIL)
                if repeller and setting.in_domain(parameters, repeller.low):
                    self._follow(repeller)

    # --- What is left over ---

    def _report(self, values: Sequence[float]) -> None:
        graph, setting, remarks, ends = (
            self._graph,
            self._setting,
            self._graph.remarks,
            self._unfollowed(),
        )
        lone = tracing.add_traces(graph, ends, [value for _, value in self._plan.asked])
        for solution in [*lone, *self._unshown]:
            if not graph.shows(solution) and (solution in lone) <= (
                not graph.has_stable(solution.parameters)
            ):
                remarks.warn(_UNCONFIRMED, setting.where(solution.parameters))
        if not self._plan.cycles:
            return
        explained = (
            Ending.IRREGULAR,
            Ending.UNBOUNDED,
            Ending.OUTSIDE,
            Ending.SEEN,
            Ending.SOLUTION,
        )
        for (low, high), width, is_covered in self._stretches():
            inner = [end.ending for value, end in ends.items() if low <= value <= high]
            if width > _WIDE_GAP and not is_covered and not any(e in explained for e in inner):
                remarks.warn(_UNSETTLED, setting.between(low, high))
        if untried := sum(value not in ends for value in values):
            remarks.leave_out(f"the simulations at {untried} of {len(values)} values")
        elif not self._probed.issuperset(values):
            remarks.leave_out("some simulations from other starts than the initial state")
