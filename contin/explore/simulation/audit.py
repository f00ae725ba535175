"""The user's own test of a diagram in one parameter: simulate, and see whether the result is on it.

What is reached and missing is continued. What cannot be continued is traced by further simulations.
"""

import bisect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from contin.explore.budget import Account
from contin.explore.exploration import Exploration
from contin.explore.plan import Plan
from contin.explore.sections import GOLDEN, coarse_to_fine
from contin.explore.simulation import tracing
from contin.explore.simulation.runs import Open, Runs, Settled, WholeRun
from contin.explore.simulation.settling import BRIEF, PATIENT, USUAL, Destination, Ending
from contin.explore.simulation.starts import NEAR, beyond, scattered
from contin.explore.threads import Lookahead
from contin.model.values import Array, Range
from contin.problems.contract import Solution
from contin.tolerances import SAME_POINT, VISIBLE

# The narrowest stretches worth a simulation: where something stable is shown, and where nothing is.
_COVERED, _BARE = 3 * VISIBLE, VISIBLE / 10
_WIDE_GAP = 10 * VISIBLE  # with nothing stable and no explanation, it is worth a warning
_STAIRCASE = 30 * VISIBLE  # of the range: in a narrower gap, no long locking is worth following
_LONG_RUNS = 2
_SADDLES, _FAR_STARTS, _AFTER_A_FIND = 4, 2, 10  # at one value
_KEPT_FOR_OTHER_STARTS = 0.25  # of the audit's work
_TRIAL = 0.3  # of the work for cycles, after which it is clear what they cost
_MOST_TURNS = 12  # amid chaos, a cycle with more lies in a window that is too narrow to see
_COARSE = (
    "For {}, the budget allowed so few simulations that what they show may not hold between them. "
    "Try a narrower range, or a larger --budget."
)
_FINE_LOCKINGS = (
    "Between some lockings lie ever narrower ones, and motion that is not periodic. "
    "Those gaps are shown as irregular."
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
        self._ahead = Lookahead[Settled](self._setting.system.is_compiled)
        self._runs = Runs(exploration, plan, _LONG_RUNS * traces, self._ahead)
        self._ends: dict[float, Destination] = {}  # of the initial state, at each value
        self._blind: list[float] = []  # irregular, when no stable cycle was known there
        self._screened: set[float] = set()  # by a brief run from there
        self._probed: set[float] = set()  # from the other starts too
        self._unshown: list[Destination] = []  # that those have reached
        self._known_stretches: list[tuple[Range, float, bool]] = []
        self._curves_cut: int | None = None  # how many curves there were when those were made
        self._for_cycles, self._bare = self._budget.left(Account.CYCLES), self._bare_width()

    def run(self, values: Sequence[float]) -> None:
        """At the model's own value and those asked for, at these, and in every stretch."""
        with self._ahead:
            self._run(values)

    def _run(self, values: Sequence[float]) -> None:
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
        # A branch that comes in from beyond the range may be there at its ends alone.
        edges = (value for value in (values[0], values[-1]) if value in self._probed)
        self._probe([*edges] if self._traces else [], _AFTER_A_FIND)
        self._runs.account = Account.GAPS
        self._fill(lambda: self._bare_values(waiting) or self._wanted_values(first, only_bare=True))
        if self._traces:
            self._runs.account = Account.AUDIT  # what is left goes to windows narrower than a pixel
            self._fill(self._values_in_chaos)
            self._report(values)

    def _reconsider(self, kept: float) -> None:
        """Rounding can keep a run from closing. It knows such a cycle only once that is shown."""
        for value in [v for v in self._blind if self._ends[v].ending is Ending.IRREGULAR]:
            if self._runs.has_work(kept) and any(
                s.problem.is_cycle for s in self._runs.stable_at(value)
            ):
                self._from_initial_state(value)

    def _fill(self, wanted: Callable[[], list[float]], kept: float = 0) -> None:
        while self._runs.has_work(kept) and (values := wanted()):
            self._from_initial_states(values, kept, 1 + len(values) // 4)  # then ask again

    # --- Where to simulate ---

    def _stretches(self) -> list[tuple[Range, float, bool]]:
        """Between neighbouring nodes, with the width and whether something stable is shown."""
        graph, setting = self._graph, self._setting
        if len(graph.curves) != self._curves_cut:
            self._known_stretches = [
                ((low, high), setting.width_of(low, high), graph.has_stable((low + high) / 2))
                for low, high in graph.stretch_ends()
            ]
            self._curves_cut = len(graph.curves)
        return self._known_stretches

    def _bare_values(self, values: Sequence[float]) -> list[float]:
        untried = (value for value in dict.fromkeys(values) if value not in self._ends)
        return [v for v in untried if not self._graph.has_stable(v)]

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
        """One in each stretch comes first, from the widest on; none that only refines a trace."""
        waiting = [v for v in self._ends if v not in self._probed]
        stretches = sorted(self._stretches(), key=lambda stretch: -stretch[1])
        inner = ([v for v in waiting if low < v < high] for (low, high), _, _ in stretches)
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

    def _settle(
        self,
        value: float,
        state: Array,
        stable: list[Solution],
        rounds: int,
        upcoming: Iterable[tuple[float, Array]] = (),
    ) -> Destination:
        """And follow what is reached, if it is new. It then joins the `stable` ones."""
        run = WholeRun(
            value, state, tuple(stable), rounds, self._plan.cycles and self._can_follow_cycles()
        )
        likely = (
            run._replace(
                value=v, state=x, stable=tuple(stable if v == value else self._runs.stable_at(v))
            )
            for v, x in upcoming
        )
        end = self._runs.destination(run, likely)
        if (solution := end.solution) and solution.problem.is_cycle and end.seen:
            self._graph.reached += [value] * (end.ending is Ending.SOLUTION)
        if end.ending is not Ending.SOLUTION or not solution or any(solution is s for s in stable):
            return end
        stable += [solution] * end.is_stable
        is_narrow = self._is_in_narrow_window(value, end)
        if is_narrow and (self._traces or self._setting.system.clock is not None):  # they lie dense
            return Destination(Ending.IRREGULAR, end.state)
        if is_narrow or _doublings(end) > self._doublings:
            return end._replace(ending=Ending.UNKNOWN)
        self._follow(solution, _doublings(end))
        is_shown = not end.is_stable or self._graph.shows(solution)
        return end if is_shown else end._replace(ending=Ending.SEEN)

    def _is_in_narrow_window(self, value: float, end: Destination) -> bool:
        """Whether it is a long cycle next to irregular motion, or in a narrow gap between lockings.

        Seeding lines pass over all long cycles.
        """
        if end.turns <= self._most_turns:
            return False
        if any(low < value < high for low, high in self._staircases()):
            return True
        known = sorted(v for v, other in self._ends.items() if other.ending is not Ending.UNKNOWN)
        k = bisect.bisect(known, value)
        beside = [self._ends[v].ending for v in known[max(0, k - 1) : k + 1]]
        return not self._traces or Ending.IRREGULAR in beside

    def _staircases(self) -> list[Range]:
        """Under forcing, narrow gaps between lockings, which hold ever narrower ones."""
        if self._setting.system.clock is None:
            return []
        stretches = self._stretches()
        return [
            ends
            for before, (ends, width, is_covered), after in zip(
                stretches, stretches[1:], stretches[2:], strict=False
            )
            if before[2] and after[2] and not is_covered and width < _STAIRCASE
        ]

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
            if value not in self._ends and most and self._runs.has_work(kept):
                if value not in self._screened:
                    group = [v for v in values[k:] if not (v in self._screened or v in self._ends)]
                    self._screened.update(group)
                    self._ends |= self._runs.captured_initial_states(group)
                if value not in self._ends:
                    # An initial state can cost a pilot run, which must not depend on looking ahead.
                    waiting = self._screened.difference(self._ends)
                    later = (v for v in values[k + 1 :] if v in waiting)
                    bare, curves = self._bare_values([*waiting]), len(self._graph.curves)
                    self._from_initial_state(value, later)
                    if len(self._graph.curves) > curves:  # now a brief run has somewhere to go
                        self._screened -= {v for v in bare if self._graph.has_stable(v)}
                    most -= 1

    def _from_initial_state(self, value: float, later: Iterable[float] = ()) -> None:
        setting, stable = self._setting, self._runs.stable_at(value)
        knows_cycle = any(solution.problem.is_cycle for solution in stable)
        parameters, rounds = setting.placed([value]), PATIENT if self._plan.cycles else BRIEF
        upcoming = ((v, setting.origin(setting.placed([v]))) for v in later)
        end = self._settle(value, start := setting.origin(parameters), stable, rounds, upcoming)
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
        size = len(values)
        while values and self._runs.has_work():
            curves, seed = len(self._graph.curves), len(self._probed) + count
            group = self._runs.open_starts(values[:size], (_SADDLES, count), seed)
            for k, starts in enumerate(group, 1):
                self._from_other_starts(starts, group[k:])
                values = values[1:]
                if len(self._graph.curves) > curves:
                    if count < _AFTER_A_FIND:  # it may have mirror images
                        self._probe([starts.value], _AFTER_A_FIND)
                    size = 0
                    break
            size = 2 * size + 1

    def _from_other_starts(self, starts: Open, later: Sequence[Open]) -> None:
        value, ahead, behind = starts
        stable, own = self._runs.stable_at(value) if ahead or behind else [], self._ends[value]
        if own.ending is Ending.IRREGULAR and self._setting.system.clock is not None:
            ahead = ahead[:_FAR_STARTS]  # no brief run can tell which of the many end there too
        for k, state in enumerate(ahead, 1):
            if not self._runs.has_work():
                return
            rounds = BRIEF if own.ending is Ending.IRREGULAR else USUAL
            waiting = [starts._replace(ahead=ahead[k:]), *later]
            upcoming = ((each.value, x) for each in waiting for x in each.ahead)
            end = self._settle(value, state, stable, rounds, upcoming)
            if end.ending is Ending.IRREGULAR and own.ending is not Ending.SEEN:
                own = self._ends[value] = end
            elif tracing.is_seen_cycle(end) and not tracing.are_alike(self._setting, end, own):
                self._unshown.append(end)
        self._probed.add(value)
        for state in behind:
            if self._runs.has_work() and (repeller := self._runs.repeller(value, state)):
                self._follow(repeller)
                self._settle(value, beyond(repeller.state, state), stable, USUAL)

    # --- What is left over ---

    def _seen_from(self, value: float, state: Array) -> Destination:
        """Without Newton's method."""
        if not self._runs.has_work():
            return Destination(Ending.UNKNOWN, state)
        stable = tuple(self._runs.stable_at(value))
        return self._runs.destination(WholeRun(value, state, stable, PATIENT, sees=True))

    def _seen_cycle(self, value: float, end: Destination) -> Solution | None:
        """A trace may need the orbit of a run that a known cycle has captured.

        It begins on that cycle, and so is short. Without it, the trace would have a hole.
        """
        known = (end.solution,) if end.solution else ()
        return self._runs.destination(WholeRun(value, end.state, known, USUAL, sees=True)).seen

    def _report(self, values: Sequence[float]) -> None:
        graph, setting, ends = self._graph, self._setting, self._unfollowed()
        lone = tracing.add_traces(graph, ends, [value for _, value in self._plan.asked])
        for end in [*lone, *self._unshown]:
            assert end.solution
            if graph.shows(end.solution) or tracing.add_walk(graph, end, self._seen_from):
                continue
            # If it was not for want of work, the walk has shown it to be narrower than a pixel.
            value = end.solution.parameters[setting.free[0]]
            if not (self._runs.has_work() and any(a <= value <= b for a, b in graph.irregular)):
                graph.remarks.warn(_UNCONFIRMED, setting.where(end.solution.parameters))
        if not self._plan.cycles:
            return
        # A gap counts only if nothing else was reached in it.
        told_otherwise = [
            v for v, end in ends.items() if end.ending not in (Ending.UNKNOWN, Ending.IRREGULAR)
        ]
        if gaps := [
            (a, b)
            for a, b in self._staircases()
            if setting.width_of(a, b) > SAME_POINT and not any(a < v < b for v in told_otherwise)
        ]:
            graph.irregular = sorted(
                {
                    *gaps,
                    *(
                        ends
                        for ends in graph.irregular
                        if not any(a <= ends[0] and ends[1] <= b for a, b in gaps)
                    ),
                }
            )
            graph.remarks.notes.append(_FINE_LOCKINGS)
        remarks, traced = graph.remarks, graph.traced_ranges()
        for (low, high), width, is_covered in self._stretches():
            inner = [end for value, end in ends.items() if low < value < high]
            told = sum(end.ending is not Ending.UNKNOWN or bool(end.solution) for end in inner)
            is_traced = any(a <= low and high <= b for a, b in [*traced, *gaps])  # if as unstable
            if width > _WIDE_GAP and not (is_covered or is_traced) and 2 * told <= len(inner):
                remarks.warn_unsettled(low, high)
        untried = [value for value in values if value not in ends]
        for low, high in [*traced, *graph.irregular]:
            if any(low < value < high for value in untried):
                remarks.warn(_COARSE, setting.between(low, high))
        if untried:
            remarks.leave_out(f"the simulations at {len(untried)} of {len(values)} values")
        elif not self._probed.issuperset(values):
            remarks.leave_out("some simulations from other starts than the initial state")
