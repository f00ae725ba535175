"""Follows one branch. It reads no graph and changes nothing, so branches can run side by side."""

from collections.abc import Callable, Sequence

import numpy as np

from contin.core.stepping.continuation import Continuation, Outcome, Section, TestFunction
from contin.explore.branch import Arc, Branch, Limits, Passage, Requested, Work
from contin.explore.identity import Crossing, Crossings, junctions, same_point
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.contract import BranchStart, Encounter, End, Overrun, SpecialPoint
from contin.problems.reasons import Reason
from contin.tolerances import SAME_CYCLE, SAME_POINT, SAME_SOLUTION, VISIBLE

_JUNCTION = "junction"  # a section through one, since no test need notice that a branch passes it
_MOST_KINKS = 200
_SETTING_OUT = 20  # points, over which the parameter hardly moves from a Hopf point or a doubling
_EARNED_DETAIL = 0.3  # of its work while stable, so that a branch gets to the points that bound it
_FIRST_SIDE = 0.7  # of a branch's work, so that some is left for the other side
# After this work, cycles that cover less of the range for each unit are cheaper to simulate.
_TRIAL_WORK, _LEAST_PACE = 2.5, 0.03
_AT_ONCE = 3  # within fewer points, a branch has not come back to a place but never left it
_CRAWLING_SHARE = 15  # a branch is stalled once one in so many of its allowed points only crawl


def follow(
    setting: Setting,
    start: BranchStart,
    limits: Limits,
    report: Callable[[Array], None] = lambda free: None,
) -> Branch:
    """The branch of `start.problem`, to each side until it ends or meets a limit.

    `report` gets the free parameters after each batch of steps.
    A KeyboardInterrupt ends the branch where it is.
    """
    arcs, failed, own = list[Arc](), False, Crossings()
    spent, whole = Work(0, 0), limits.work
    if not start.at:
        own = own.adding(Crossing.of(setting, start.problem, start.axis, start.solution))
    for side in start.sides:
        follower, share = None, 1 if side == start.sides[-1] else _FIRST_SIDE
        limits = limits._replace(work=whole._replace(wanted=share * whole.wanted - spent.wanted))
        try:
            if not (run := start.begin(setting, _sections(setting, limits), side)):
                failed = True
                if not (start.at or start.optional):
                    break
            elif not (start.at and run.is_outside()):
                follower = _Follower(start, run, limits, own)
                while not follower.advance():
                    report(run.history.free[-1])
        except KeyboardInterrupt:
            arcs += [follower.interrupted()] if follower else []
            return Branch(start, tuple(arcs), failed, is_interrupted=True)
        if follower:
            arcs.append(arc := follower.arc())
            spent = Work(spent.wanted + follower.wanted, spent.detail + follower.detail)
            if arc.is_closed:
                break
            own, points = follower.own, (*limits.points, *_special_points(arc.passages))
            limits = limits._replace(points=points)
    return Branch(start, tuple(arcs), failed, work=spent)


def is_same_under(branch: Branch, given: Limits, later: Limits) -> bool:
    """Whether the later limits would have given the very same branch."""
    problem, (wanted, detail) = branch.start.problem, branch.work
    if (given.sections, given.length) != (later.sections, later.length):
        return False
    if given.work != later.work and not all(
        wanted < _FIRST_SIDE * work.wanted and detail < work.detail
        for work in (given.work, later.work)
    ):
        return False
    changed = set(given.points).symmetric_difference(later.points)
    if junctions(list(changed)) or any(p.solution.problem.rank < problem.rank for p in changed):
        return False
    met = (passage.met for arc in branch.arcs for passage in arc.passages)
    inner = (each for each in met if isinstance(each, Crossing) and not each.is_edge)
    return not any(later.crossings.has(crossing, problem.same_within) for crossing in inner)


def _sections(setting: Setting, limits: Limits) -> list[Section]:
    values = dict.fromkeys(j.solution.parameters[setting.free[0]] for j in junctions(limits.points))
    return [*limits.sections, *(Section(0, value, name=_JUNCTION) for value in values)]


def _special_points(passages: Sequence[Passage]) -> list[SpecialPoint]:
    return [passage.met for passage in passages if isinstance(passage.met, SpecialPoint)]


class _Follower:
    """Makes one arc. `advance` and its helpers return whether the arc has ended."""

    def __init__(
        self, start: BranchStart, run: Continuation, limits: Limits, own: Crossings
    ) -> None:
        self.own, self._is_closed = own, False
        self._problem, self._origin, self._run, self._limits = start.problem, start.at, run, limits
        self._setting, self._heading = run.setting, run.heading()
        self._junctions = junctions(limits.points)
        self._passages: list[Passage] = []
        self._met = self._kinks = self._events = 0
        self.wanted = self.detail = 0.0
        self._checked = run.count  # points, when it was last asked whether the arc ends
        self._crawled = 0  # points since the last step of a fair length

    def arc(self) -> Arc:
        samples = self._problem.samples(self._run).take(slice(self._passages[-1].row + 1))
        return Arc(samples, tuple(self._passages), self._heading, self._is_closed)

    def interrupted(self) -> Arc:
        self._record(self._end(reasons.INTERRUPTED))
        return self.arc()

    def _end(self, reason: Reason) -> End:
        return End(self._problem.solution(self._run, "last"), reason)

    def _record(self, met: Encounter | Requested | Crossing) -> None:
        heading = self._run.heading() if isinstance(met, SpecialPoint) else None
        self._passages.append(Passage(self._run.count - 1, met, heading))

    def advance(self) -> bool:
        problem, run, before = self._problem, self._run, self._checked
        outcome = run.advance()
        if self._passes_end():
            self._is_spent(run.count - before)
            return True
        if outcome is Outcome.EVENT:
            self._events += (has_fired := bool(run.fired_tests()))
            if self._event():
                return True
            if not has_fired and run.count - before < _AT_ONCE:  # only a section, so check later
                return False
        self._checked = run.count
        stalled = outcome is Outcome.STALLED
        found = self._stalled() if stalled else problem.ending(run, self._limits.points)
        if isinstance(found, Overrun):
            kept = (passage for passage in self._passages if passage.row <= found.row)
            self._passages = [*kept, Passage(*found)]
            return True
        self._crawled = (self._crawled + run.count - before) * run.is_crawling
        if not found and self._crawled > problem.most_points / _CRAWLING_SHARE:
            found = self._stalled()
        if not found and self._is_spent(run.count - before):
            # To the eye, a branch that has long stood still has stalled.
            has_stalled = self._stands(run.history.free[-_SETTING_OUT:])
            found = (problem.limit(run) if has_stalled else None) or self._end(reasons.BUDGET)
        return found is not None and self._meet(found)

    def _passes_end(self) -> bool:
        """Records the sections that the run has passed without a stop, up to one that ends it."""
        if not (passed := self._run.passed_sections()):
            return False
        rows, axes = [row for row, _ in passed], (section.axis for _, section in passed)
        solutions = self._problem.solutions(self._run, rows)
        crossings = Crossing.of_all(self._setting, self._problem, axes, solutions)
        return any(map(self._stops_on, crossings, rows))

    def _is_spent(self, new_points: int) -> bool:
        problem, run, limits = self._problem, self._run, self._limits
        work = run.work + self._events * run.event_work
        work, free = work - self.wanted - self.detail, run.history.free[-new_points - 1 :]
        if problem.rank and (run.unstable("last") >= 1 or self._stands(free)):
            self.detail += work
            if self.detail > limits.work.detail + _EARNED_DETAIL * self.wanted:
                return True
        else:
            self.wanted += work
        if problem.rank and self.wanted > _TRIAL_WORK * limits.length:
            span = np.ptp(run.history.free, axis=0) / self._setting.parameter_scale(free[-1])
            if span.max() * limits.length < _LEAST_PACE * self.wanted:
                return True
        length = max(run.count / problem.most_points, self._met / problem.most_special_points)
        return length > limits.length or self.wanted > limits.work.wanted

    def _stands(self, free: Array) -> bool:
        moves = free.max(axis=0) - free.min(axis=0)
        is_still = (moves < SAME_POINT * self._setting.parameter_scale(free[-1])).all()
        return bool(is_still) and self._run.count > _SETTING_OUT

    def _stalled(self) -> Encounter | None:
        run, setting, end = self._run, self._setting, self._end(reasons.STALLED)
        values = end.solution.parameters[list(setting.free)]
        gaps = np.abs(np.array(setting.ranges) - values[:, None]) / setting.widths[:, None]
        if gaps.min() < SAME_SOLUTION:  # the equations are singular or undefined beyond the range
            return end._replace(reason=reasons.RANGE)
        if limit := self._problem.limit(run):
            return limit
        row, unstable, slope = run.count - 1, run.unstable("last"), run.slope_in_parameter()
        if self._kinks >= _MOST_KINKS or not run.pass_corner():
            return end._replace(reason=self._problem.edge(run) or end.reason)
        self._kinks += 1
        if run.unstable("last") // 1 != unstable // 1 or run.slope_in_parameter() * slope < 0:
            self._passages.append(Passage(row, end._replace(reason=reasons.KINK)))
            self._met += 1
        return None

    def _event(self) -> bool:
        problem, run, sections = self._problem, self._run, self._run.crossed_sections()
        event = problem.event(run, _special_points(self._passages))
        found, solution = problem.classify(event), event.solution
        if any(section.name == _JUNCTION for section in sections):
            near = (
                j for j in self._junctions if solution.distance(self._setting, j.solution) < VISIBLE
            )
            found = [junction] if (junction := next(near, None)) else found
        plain = [section for section in sections if not section.name]
        for section in plain if not found else ():
            crossing = Crossing.of(
                self._setting, problem, section.axis, solution, bool(section.inward)
            )
            if run.count < _AT_ONCE and self._returns(crossing):
                return crossing.is_edge and self._meet(End(solution, reasons.RANGE))
            if self._stops_on(crossing, run.count - 1):
                return True
        if any(section.asked for section in plain):
            self._record(Requested(solution, problem.unstable(run, "event")))
        if any(section.inward for section in plain):
            *others, last = found or [End(solution, reasons.RANGE)]
            return any(map(self._meet, others)) or self._meet(last, must_end=True)
        return any(map(self._meet, found))

    def _returns(self, crossing: Crossing) -> bool:
        """A branch's own earlier pass agrees more closely than another branch's need."""
        return self.own.has(crossing, min(self._problem.same_within, SAME_CYCLE))

    def _stops_on(self, crossing: Crossing, row: int) -> bool:
        returns = self._returns(crossing)
        if returns and row + 1 < _AT_ONCE:  # the start itself, or a rounding error beside it
            return False
        is_known = returns or self._limits.crossings.has(crossing, self._problem.same_within)
        if is_known and not crossing.is_edge:
            self._is_closed, reason = returns, reasons.CLOSED if returns else reasons.JOINED
            self._passages.append(Passage(row, End(crossing.solution, reason)))
            return True
        self.own = self.own.adding(crossing)
        self._passages.append(Passage(row, crossing))
        return False

    def _meet(self, found: Encounter, must_end: bool = False) -> bool:
        # Rounding can split one event into several. The one that says most is kept.
        if isinstance(found, SpecialPoint) and (echo := self._just_passed(found)):
            if not (must_end or found.is_end or found.explains(echo)):
                return False
            del self._passages[-1:]
        if isinstance(found, SpecialPoint) and self._began_on(found):
            found, self._is_closed = End(found.solution, reasons.CLOSED), True
        self._record(found)
        self._met += 1
        if not isinstance(found, SpecialPoint):
            return must_end or not (isinstance(found, End) and found.reason is reasons.KINK)
        if must_end or found.is_end or same_point(self._setting, found, self._junctions):
            return True
        if found.singularity.is_junction:
            self._junctions.append(found)
        self._is_closed = bool(self._origin and same_point(self._setting, found, [self._origin]))
        return self._is_closed

    def _just_passed(self, found: SpecialPoint) -> SpecialPoint | None:
        """The same point, if the arc has only now left it."""
        row, met = self._passages[-1][:2] if self._passages else (0, self._origin)
        if not isinstance(met, SpecialPoint) or self._run.count - row > _AT_ONCE:
            return None
        is_same = same_point(self._setting, found, [met]) or same_point(self._setting, met, [found])
        return met if is_same else None

    def _began_on(self, found: SpecialPoint) -> bool:
        """At a fold, a branch only touches the section of its start, and may miss its return."""
        first = _special_points([passage for passage in self._passages[:1] if passage.row == 1])
        folds = [point for point in first if point.tests == {TestFunction.FOLD}]
        return not self._origin and same_point(self._setting, found, folds) is not None
