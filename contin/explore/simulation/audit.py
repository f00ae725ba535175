"""The user's own test of a diagram in one parameter: simulate, and see whether the result is on it.

What is reached and missing is continued. What cannot be continued is traced by further simulations.
"""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from contin.explore.budget import Account
from contin.explore.exploration import Exploration
from contin.explore.physical import physicality
from contin.explore.plan import Plan
from contin.explore.sections import GOLDEN, coarse_to_fine
from contin.explore.simulation import tracing
from contin.explore.simulation.settling import (
    BRIEF,
    PATIENT,
    TOLERANCE,
    USUAL,
    Capture,
    Destination,
    Ending,
    Settler,
)
from contin.explore.simulation.starts import (
    NEAR,
    Starts,
    beside_attractors,
    other_starts,
    scattered,
)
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


def _chosen(known: Sequence[Sequence[tuple[Solution, bool]]], stable: bool) -> list[list[Solution]]:
    return [[solution for solution, is_stable in each if is_stable == stable] for each in known]


def _repels(solution: Solution) -> bool:
    """In all directions, if it lies in a plane of states."""
    growing = np.count_nonzero(solution.problem.growth(solution.spectrum) > 0)
    return solution.problem.is_cycle or growing == len(solution.state)


def _beyond(repeller: Array, start: Array) -> Array:
    return repeller + 10 * _WIDE_GAP * (repeller - start)


def _doublings(end: Destination) -> int:
    return (end.turns & -end.turns).bit_length() - 1


class Audit:
    def __init__(self, exploration: Exploration, plan: Plan, traces: bool) -> None:
        """Unless it `traces`, it only looks for branches to continue."""
        self._traces, self._doublings = traces, plan.doublings
        self._most_turns = max(_MOST_TURNS, 2**plan.doublings)
        self._exploration, self._graph, self._plan = exploration, exploration.graph, plan
        self._setting, self._budget = exploration.setting, exploration.budget
        self._settler = Settler(self._setting, plan.cancelled, _LONG_RUNS * traces, plan.cycles)
        self._ends: dict[float, Destination] = {}  # of the initial state, at each value
        self._blind: list[float] = []  # irregular, when no stable cycle was known there
        self._screened: set[float] = set()  # by a brief run from there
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
            self._from_initial_states(waiting, _KEPT_FOR_OTHER_STARTS, len(waiting))
            self._ends = {v: end for v, end in self._ends.items() if not self._has_waited(end)}
        for kept in (_KEPT_FOR_OTHER_STARTS, 0):
            self._reconsider(kept)
            self._fill(lambda: self._wanted_values(first), kept)
            self._probe(self._unprobed() if self._plan.cycles else [])
        self._account = Account.GAPS
        self._fill(lambda: self._bare_values(waiting) or self._wanted_values(first, only_bare=True))
        if self._traces:
            self._account = Account.AUDIT  # what is left goes to windows narrower than a pixel
            self._fill(self._values_in_chaos)
            self._report(values)

    def _reconsider(self, kept: float) -> None:
        """Rounding can keep a run from closing. It knows such a cycle only once that is shown."""
        for value in [v for v in self._blind if self._ends[v].ending is Ending.IRREGULAR]:
            if self._has_work(kept) and any(s.problem.is_cycle for s in self._stable_at(value)):
                self._from_initial_state(value)

    def _has_work(self, kept: float = 0) -> bool:
        return self._budget.left(self._account) > kept * self._whole

    def _fill(self, wanted: Callable[[], list[float]], kept: float = 0) -> None:
        while self._has_work(kept) and (values := wanted()):
            self._from_initial_states(values, kept, 1 + len(values) // 4)  # then ask again

    # --- Where to simulate ---

    def _stretches(self) -> Iterator[tuple[Range, float, bool]]:
        """Between neighbouring nodes, with the width and whether something stable is shown."""
        graph, setting = self._graph, self._setting
        nodes = (node for curve in graph.curves for _, node in curve.stops)
        places = (float(node.solution.parameters[setting.free[0]]) for node in nodes)
        stable = graph.stable_ranges()
        for low, high in itertools.pairwise(sorted({*setting.ranges[0], *places})):
            middle = (low + high) / 2
            yield (low, high), setting.width_of(low, high), any(a <= middle <= b for a, b in stable)

    def _bare_values(self, values: Sequence[float]) -> list[float]:
        untried = (value for value in dict.fromkeys(values) if value not in self._ends)
        return [v for v in untried if not self._graph.has_stable(self._setting.placed([v]))]

    def _wanted_values(self, asked: Sequence[float], only_bare: bool = False) -> list[float]:
        """Stretches in which nothing stable is shown come first, and the widest."""
        tried, wanted = sorted(self._ends), []
        for (low, high), width, is_covered in self._stretches():
            is_spared = only_bare or not self._plan.cycles
            least = (np.inf if is_spared else _COVERED) if is_covered else _BARE
            if width > least and bisect.bisect(tried, low) >= bisect.bisect_left(tried, high):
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
        has_traces = any(map(tracing.is_seen_cycle, self._ends.values()))
        for value, end in self._ends.items():
            if has_traces and end.ending is Ending.SOLUTION and end.seen and not end.seen.orbit:
                self._ends[value] = end._replace(seen=self._seen_cycle(value, end))
            if (
                end.ending is Ending.SEEN
                and end.solution
                and self._graph.shows(end.solution, end.is_stable)
            ):
                self._ends[value] = end._replace(ending=Ending.SOLUTION)
        return self._ends

    # --- Simulating ---

    def _stable_at(self, value: float) -> list[Solution]:
        return _chosen(self._graph.solutions_at([value]), True)[0]

    def _captures(
        self, places: Array, starts: Starts, known: Sequence[Sequence[Solution]], **how: Any
    ) -> list[list[Capture]]:
        settler, before = self._settler, self._settler.work
        self._plan.progress(f"simulating at {self._setting.where(places[0], 4)}")
        captures = settler.captures(places, starts, known, **how)
        self._budget.spend(self._account, settler.work - before)
        for value, each in zip(places[:, self._setting.free[0]].tolist(), captures, strict=True):
            if any(c.solution and c.solution.problem.is_cycle for c in each) and not how.get(
                "direction"
            ):
                self._graph.reached.append(value)
        return captures

    def _simulate(
        self,
        doing: str,
        value: float,
        state: Array,
        stable: list[Solution],
        rounds: int,
        sees: bool = False,
    ) -> tuple[Destination, float]:
        """It charges for the steps, and returns the work of Newton's method."""
        settler, parameters = self._settler, self._setting.placed([value])
        self._plan.progress(f"{doing} at {self._setting.where(parameters, 4)}")
        simulated, solved = settler.work, settler.search.work
        end = settler.destination(parameters, state, stable, rounds, _ONE_RUN * self._whole, sees)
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

    def _from_initial_states(self, values: Sequence[float], kept: float, most: int) -> None:
        """Brief runs side by side settle most values. Of the others, so many get a whole run."""
        for k, value in enumerate(values):
            if value not in self._ends and most and self._has_work(kept):
                if value not in self._screened:
                    self._screen(values[k:])
                if value not in self._ends:
                    self._from_initial_state(value)
                    most -= 1

    def _screen(self, values: Sequence[float]) -> None:
        values = [v for v in values if v not in self._screened and v not in self._ends]
        values = values[: max(1, self._settler.most_captures)]
        self._screened.update(values)
        places = self._setting.placed(np.array(values)[:, None])
        starts = [[origin] for origin in self._setting.origins(places)]
        stable = _chosen(self._graph.solutions_at(values), True)
        captures = self._captures(places, starts, stable, tolerance=TOLERANCE)
        self._ends |= {
            v: c.destination for v, [c] in zip(values, captures, strict=True) if c.solution
        }

    def _from_initial_state(self, value: float) -> None:
        setting, stable = self._setting, self._stable_at(value)
        knows_cycle = any(solution.problem.is_cycle for solution in stable)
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
        self._blind = [v for v in self._blind if v != value]
        self._blind += [value] * (end.ending is Ending.IRREGULAR and not knows_cycle)

    def _probe(self, values: Sequence[float], count: int = _FAR_STARTS) -> None:
        """From other starts than the initial state, at groups of values while nothing turns up."""
        most = size = max(1, self._settler.most_captures // (_SADDLES + count))
        while values and self._has_work():
            curves = len(self._graph.curves)
            for value, *starts in self._uncaptured(values[:size], count):
                self._from_other_starts(value, *starts)
                values = values[1:]
                if len(self._graph.curves) > curves:
                    if count < _AFTER_A_FIND:  # it may have mirror images
                        self._probe([value], _AFTER_A_FIND)
                    size = 0
                    break
            size = min(most, 2 * size + 1)

    def _uncaptured(
        self, values: Sequence[float], count: int
    ) -> Iterator[tuple[float, list[Array], list[Array]]]:
        """Each value, with the starts that brief runs leave open: forward in time, and back.

        In a plane of states, an unstable cycle that bounds a basin attracts when time runs back.
        """
        setting, known = self._setting, self._graph.solutions_at(values)
        places = setting.placed(np.array(values)[:, None])
        stable, unstable = _chosen(known, True), _chosen(known, False)
        steady = [[s for s in each if not s.problem.is_cycle] for each in unstable]
        physical = iter(physicality(setting, list(itertools.chain(*steady))))
        saddles = [[s for s in each if next(physical)] for each in steady]
        steady = [
            [*a, *(s for s in b if not s.problem.is_cycle)]
            for a, b in zip(saddles, stable, strict=True)
        ]
        seed = len(self._probed) + count
        starts = other_starts(
            self._settler.search, places, steady, saddles, (_SADDLES, count), seed
        )
        repellers = [[s for s in each if _repels(s)] for each in unstable]
        back = self._captures(places, beside_attractors(setting, stable), repellers, direction=-1)
        for own, each in zip(starts, back, strict=True):
            own += [
                _beyond(c.state, c.start)
                for c in each
                if c.solution and c.solution.problem.is_cycle
            ]
        for value, ahead, behind in zip(
            values, self._captures(places, starts, stable), back, strict=True
        ):
            yield (
                value,
                [capture.start for capture in ahead if not capture.solution],
                [capture.start for capture in behind if not capture.has_stopped],
            )

    def _from_other_starts(self, value: float, ahead: list[Array], behind: list[Array]) -> None:
        self._probed.add(value)
        stable, own = self._stable_at(value) if ahead or behind else [], self._ends[value]
        for state in ahead:
            if not self._has_work():
                return
            rounds = BRIEF if own.ending is Ending.IRREGULAR else USUAL
            end = self._settle(value, state, stable, rounds)
            if end.ending is Ending.IRREGULAR and own.ending is not Ending.SEEN:
                own = self._ends[value] = end
            elif tracing.is_seen_cycle(end) and not tracing.are_alike(self._setting, end, own):
                self._unshown.append(end)
        for state in behind:
            if self._has_work() and (repeller := self._repeller(value, state)):
                self._follow(repeller)
                self._settle(value, _beyond(repeller.state, state), stable, USUAL)

    def _repeller(self, value: float, start: Array) -> Solution | None:
        settler, parameters = self._settler, self._setting.placed([value])
        simulated, solved = settler.work, settler.search.work
        found = settler.repeller(parameters, start)
        self._budget.spend(self._account, settler.work - simulated)
        self._budget.spend(Account.DETAIL, settler.search.work - solved)
        return found if found and self._setting.in_domain(parameters, found.low) else None

    # --- What is left over ---

    def _seen_from(self, value: float, state: Array) -> Destination:
        """Without Newton's method."""
        if not self._has_work():
            return Destination(Ending.UNKNOWN, state)
        self._settler.search.allow_cycles(False)
        stable = self._stable_at(value)
        end, solved = self._simulate("tracing an attractor", value, state, stable, PATIENT, True)
        self._budget.spend(self._account, solved)
        return end

    def _seen_cycle(self, value: float, end: Destination) -> Solution | None:
        """A trace may need the orbit of a run that a known cycle has captured."""
        self._settler.search.allow_cycles(False)
        known = [end.solution] if end.solution else []
        return self._simulate("tracing an attractor", value, end.state, known, USUAL, True)[0].seen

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
