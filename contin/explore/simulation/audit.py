"""The user's own test of a diagram in one parameter: simulate, and see whether the result is on it.

What is reached and missing is continued. What cannot be continued is traced by further simulations.
"""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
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
_LONG_RUNS = 2
_SADDLES, _FAR_STARTS, _AFTER_A_FIND = 4, 2, 10  # at one value
_KEPT_FOR_OTHER_STARTS, _ONE_RUN = 0.25, 0.25  # of the audit's work
_TRIAL = 0.3  # of the work for cycles, after which it is clear what they cost
_MOST_TURNS = 12  # amid chaos, a cycle with more lies in a window that is too narrow to see
_UNSETTLED = (
    "Nothing stable is shown for {}, and simulation has not settled there. "
    "Try a narrower range, or a larger --budget."
)
_COARSE = (
    "For {}, the budget allowed so few simulations that what they show may not hold between them. "
    "Try a narrower range, or a larger --budget."
)
_UNCONFIRMED = (
    "At {}, simulation reaches an attractor that could not be continued, and is not shown. "
    "See it with contin simulate."
)


def _doublings(end: Destination) -> int:
    return (end.turns & -end.turns).bit_length() - 1


class Audit:
    def __init__(self, exploration: Exploration, plan: Plan, traces: bool) -> None:
        """Unless it `traces`, it only looks for branches to continue."""
        self._traces, self._doublings = traces, plan.doublings
        self._most_turns = max(_MOST_TURNS, 2**plan.doublings)
        self._exploration, self._graph, self._plan = exploration, exploration.graph, plan
        self._setting, self._budget = exploration.setting, exploration.budget
        self._settler = Settler(self._setting, plan.cancelled, _LONG_RUNS * traces)
        self._ends: dict[float, Destination] = {}  # of the initial state, at each value
        self._probed: set[float] = set()  # from the other starts too
        self._unshown: list[Destination] = []  # that those have reached
        self._account, self._whole = Account.AUDIT, self._budget.left(Account.AUDIT)
        self._for_cycles, self._bare = self._budget.left(Account.CYCLES), self._bare_width()

    def run(self, values: Sequence[float]) -> None:
        """At the model's own value and those asked for, at these, and in every stretch."""
        [(low, high)] = self._setting.ranges
        own = self._setting.parameters[self._setting.free[0]]
        first = [value for _, value in self._plan.asked] + [float(own)] * bool(low < own < high)
        waiting = [*first, *coarse_to_fine(values)] if self._plan.cycles else []
        # A doubling is located best from the simpler cycle, so doubled ones wait for a second pass.
        for doublings in (0, self._plan.doublings):
            self._doublings = doublings
            for value in waiting:
                if value not in self._ends and self._has_work(_KEPT_FOR_OTHER_STARTS):
                    self._from_initial_state(value)
            self._ends = {v: end for v, end in self._ends.items() if not self._has_waited(end)}
        for kept in (_KEPT_FOR_OTHER_STARTS, 0):
            self._fill(lambda: self._wanted_values(first), kept)
            for value in self._unprobed():
                if self._plan.cycles and self._has_work():
                    self._from_other_starts(value)
        self._account = Account.GAPS
        self._fill(lambda: self._bare_values(waiting) or self._wanted_values(first, only_bare=True))
        if self._traces:
            self._account = Account.AUDIT  # what is left goes to windows narrower than a pixel
            self._fill(self._values_in_chaos)
            self._report(values)

    def _has_work(self, kept: float = 0) -> bool:
        return self._budget.left(self._account) > kept * self._whole

    def _fill(self, wanted: Callable[[], list[float]], kept: float = 0) -> None:
        while self._has_work(kept) and (values := wanted()):
            for value in values[: 1 + len(values) // 4]:  # each may change what is wanted
                if self._has_work(kept):
                    self._from_initial_state(value)

    # --- Where to simulate ---

    def _stretches(self) -> Iterator[tuple[Range, float, bool]]:
        """Between neighbouring nodes, with the width and whether something stable is shown."""
        graph, setting = self._graph, self._setting
        nodes = (node for curve in graph.curves for _, node in curve.stops)
        places = (float(node.solution.parameters[setting.free[0]]) for node in nodes)
        stable = np.array(graph.stable_ranges()).reshape(-1, 2)
        for low, high in itertools.pairwise(sorted({*setting.ranges[0], *places})):
            middle = (low + high) / 2
            is_covered = bool(np.any((stable[:, 0] <= middle) & (middle <= stable[:, 1])))
            yield (low, high), setting.width_of(low, high), is_covered

    def _bare_values(self, values: Sequence[float]) -> list[float]:
        untried = (value for value in dict.fromkeys(values) if value not in self._ends)
        return [v for v in untried if not self._graph.has_stable(self._setting.placed([v]))]

    def _wanted_values(self, asked: Sequence[float], only_bare: bool = False) -> list[float]:
        """Stretches in which nothing stable is shown come first, and the widest."""
        tried, wanted = np.array(list(self._ends)), []
        for (low, high), width, is_covered in self._stretches():
            is_spared = only_bare or not self._plan.cycles
            least = (np.inf if is_spared else _COVERED) if is_covered else _BARE
            if width > least and not np.any((low < tried) & (tried < high)):
                wanted.append((is_covered, -width, low + (high - low) * GOLDEN))
        traced = tracing.wanted_values(
            self._graph, self._unfollowed() if self._traces else {}, asked
        )
        return [value for *_, value in sorted(wanted + [(False, -w, v) for w, v in traced])]

    def _values_in_chaos(self) -> list[float]:
        gaps = tracing.unsearched_gaps(self._setting, self._ends)
        return [(low + high) / 2 for low, high in sorted(gaps, key=lambda gap: gap[0] - gap[1])]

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

    def _stable_at(self, value: float) -> list[Solution]:
        return [solution for solution, is_stable in self._graph.solutions_at(value) if is_stable]

    def _saddles_at(self, value: float) -> list[Solution]:
        return [
            solution
            for solution, is_stable in self._graph.solutions_at(value)
            if not (is_stable or solution.problem.is_cycle)
            if is_physical(self._setting, solution.parameters, solution.state)
        ]

    def _simulate(
        self, doing: str, value: float, state: Array, stable: list[Solution], rounds: int
    ) -> tuple[Destination, float]:
        """It charges for the steps, and returns the work of Newton's method."""
        settler, parameters = self._settler, self._setting.placed([value])
        self._plan.progress(f"{doing} at {self._setting.where(parameters, 4)}")
        simulated, solved = settler.work, settler.search.work
        end = settler.destination(parameters, state, stable, rounds, _ONE_RUN * self._whole)
        self._budget.spend(self._account, settler.work - simulated)
        return end, settler.search.work - solved

    def _settle(
        self, value: float, state: Array, stable: list[Solution], rounds: int
    ) -> Destination:
        """And follow what is reached, if it is new. It then joins the `stable` ones."""
        self._settler.search.allow_cycles(self._plan.cycles and self._can_follow_cycles())
        end, solved = self._simulate("simulating", value, state, stable, rounds)
        is_cycle = end.solution and end.solution.problem.is_cycle
        self._budget.spend(Account.CYCLES if is_cycle else self._account, solved)
        if (solution := end.solution) and solution.problem.is_cycle and end.seen:
            self._graph.reached += [value] * (end.ending is Ending.SOLUTION)
        if end.ending is not Ending.SOLUTION or not solution or any(solution is s for s in stable):
            return end
        stable += [solution] * end.is_stable
        if _doublings(end) > self._doublings or self._is_in_narrow_window(value, end):
            return end._replace(ending=Ending.UNKNOWN)
        self._follow(solution, _doublings(end))
        is_shown = not end.is_stable or self._graph.shows(solution)
        return end if is_shown else end._replace(ending=Ending.SEEN)

    def _is_in_narrow_window(self, value: float, end: Destination) -> bool:
        """Whether it is a long cycle next to irregular motion. Seeding lines pass over all such."""
        if end.turns <= self._most_turns:
            return False
        known = sorted(v for v, other in self._ends.items() if other.ending is not Ending.UNKNOWN)
        k = bisect.bisect(known, value)
        beside = [self._ends[v].ending for v in known[max(0, k - 1) : k + 1]]
        return not self._traces or Ending.IRREGULAR in beside

    def _has_waited(self, end: Destination) -> bool:
        """Whether it is a doubled cycle that had to wait."""
        is_waiting = end.ending is Ending.UNKNOWN and end.solution
        return bool(is_waiting) and self._doublings < _doublings(end) <= self._plan.doublings

    def _bare_width(self) -> float:
        return sum(width for _, width, is_covered in self._stretches() if not is_covered)

    def _can_follow_cycles(self) -> bool:
        """Unless they have come in pieces so short and dear that the rest is better traced."""
        left = self._budget.left(Account.CYCLES)
        spent = self._for_cycles - left
        if not left or spent < _TRIAL * self._for_cycles:
            return left > 0
        bare = self._bare_width()
        return (self._bare - bare) * left >= bare * spent

    def _follow(self, solution: Solution, doublings: int = 0) -> None:
        start = replace(solution.problem.through(solution), doublings=doublings, optional=True)
        if self._plan.cycles or not solution.problem.is_cycle:
            self._exploration.seed_anywhere(start)

    def _from_initial_state(self, value: float) -> None:
        setting, stable = self._setting, self._stable_at(value)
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
        setting, graph = self._setting, self._graph
        stable, unstable = self._stable_at(value), self._saddles_at(value)
        parameters, curves = setting.placed([value]), len(graph.curves)
        seed = len(self._probed) + count
        self._probed.add(value)
        starts = beside_saddles(self._settler.search, parameters, unstable, _SADDLES)
        steady = [s for s in (*unstable, *stable) if not s.problem.is_cycle]
        own = self._ends[value]
        for state in starts + far_starts(setting, parameters, steady, count, seed):
            if not self._has_work():
                return
            end = self._settle(
                value, state, stable, BRIEF if own.ending is Ending.IRREGULAR else USUAL
            )
            if end.ending is Ending.IRREGULAR and own.ending is not Ending.SEEN:
                own = self._ends[value] = end
            elif tracing.is_seen_cycle(end) and not tracing.are_alike(setting, end, own):
                self._unshown.append(end)
        for state in self._beyond_basins(parameters, stable):
            self._settle(value, state, stable, USUAL)
        if len(graph.curves) > curves and count < _AFTER_A_FIND:  # it may have mirror images
            self._from_other_starts(value, _AFTER_A_FIND)

    def _beyond_basins(self, parameters: Array, stable: Sequence[Solution]) -> list[Array]:
        """Follow the unstable cycles that bound them, and give states just beyond those.

        In a plane of states, such a cycle attracts when time runs back.
        """
        setting, beyond = self._setting, []
        for solution in () if setting.system.is_map else stable:
            inside = np.array([i not in solution.face for i in range(len(solution.state))])
            if inside.sum() != 2:
                continue
            shift = (solution.low + solution.high) / 2 - solution.state
            shifts = (shift, -shift) if shift.any() else (setting.state_scale(solution.state),)
            for start in (solution.state + _WIDE_GAP * shift * inside for shift in shifts):
                simulated, solved = self._settler.work, self._settler.search.work
                repeller = self._settler.repeller(parameters, start)
                self._budget.spend(self._account, self._settler.work - simulated)
                self._budget.spend(Account.DETAIL, self._settler.search.work - solved)
                if repeller and setting.in_domain(parameters, repeller.low):
                    self._follow(repeller)
                    beyond.append(repeller.state + 10 * _WIDE_GAP * (repeller.state - start))
        return beyond

    # --- What is left over ---

    def _seen_from(self, value: float, state: Array) -> Destination:
        """Without Newton's method."""
        if not self._has_work():
            return Destination(Ending.UNKNOWN, state)
        self._settler.search.allow_cycles(False)
        stable = self._stable_at(value)
        end, solved = self._simulate("tracing an attractor", value, state, stable, PATIENT)
        self._budget.spend(self._account, solved)
        return end

    def _report(self, values: Sequence[float]) -> None:
        graph, setting, ends = self._graph, self._setting, self._unfollowed()
        lone = tracing.add_traces(graph, ends, [value for _, value in self._plan.asked])
        for end in [*lone, *self._unshown]:
            assert end.solution
            if graph.shows(end.solution) or tracing.add_walk(graph, end, self._seen_from):
                continue
            graph.remarks.warn(_UNCONFIRMED, setting.where(end.solution.parameters))
        if not self._plan.cycles:
            return
        remarks, values_on = graph.remarks, [c.samples.free for c in graph.curves if c.is_simulated]
        traced = [(free.min(), free.max()) for free in values_on]
        for (low, high), width, is_covered in self._stretches():
            inner = [end for value, end in ends.items() if low < value < high]
            told = sum(end.ending is not Ending.UNKNOWN or bool(end.solution) for end in inner)
            is_traced = any(a <= low and high <= b for a, b in traced)  # though as unstable
            if width > _WIDE_GAP and not (is_covered or is_traced) and 2 * told <= len(inner):
                remarks.warn(_UNSETTLED, setting.between(low, high))
        untried = [value for value in values if value not in ends]
        for low, high in [*traced, *graph.irregular]:
            if any(low < value < high for value in untried):
                remarks.warn(_COARSE, setting.between(low, high))
        if untried:
            remarks.leave_out(f"the simulations at {len(untried)} of {len(values)} values")
        elif not self._probed.issuperset(values):
            remarks.leave_out("some simulations from other starts than the initial state")
