"""Grows a graph: which starts are followed, and in what order."""

import itertools
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from contin.core.stepping.continuation import Section
from contin.explore.branch import Branch, Limits, Work
from contin.explore.budget import Account, Budget
from contin.explore.curve import Node
from contin.explore.follow import follow, is_same_under
from contin.explore.graph import Graph
from contin.explore.physical import is_physical
from contin.explore.plan import Plan
from contin.explore.threads import Lookahead
from contin.model.setting import Setting
from contin.model.values import Array, median
from contin.problems.contract import BranchStart
from contin.tolerances import VISIBLE

_MOST = 2000  # curves, or special points
_BRANCH_WORK = 0.015  # of setting up a branch, and merging it
_LAST_DETAIL = 0.5  # of work
_CHEAP = 0.15  # of the budget: an attempt that took more is not repeated
_Followed = tuple[Branch, Limits]


def _is_new_cycle(start: BranchStart) -> bool:
    """Whether it is born at an equilibrium or a doubling, and not on a cycle of its own period."""
    on_cycle = start.at is not None and start.at.solution.problem.is_cycle
    return start.problem.family.is_cycle and (start.doublings > 0 or not on_cycle)


def _follow_ahead(
    setting: Setting, start: BranchStart, limits: Limits, dropped: threading.Event
) -> _Followed:
    def report(free: Array) -> None:
        if dropped.is_set():
            raise KeyboardInterrupt

    return follow(setting, start, limits, report), limits


class Exploration:
    def __init__(
        self,
        setting: Setting,
        sections: Iterable[Section],
        plan: Plan,
        rank: float = math.inf,
        budget: Budget | None = None,
        remoteness: float = math.inf,
    ) -> None:
        """Branches above this rank or remoteness wait for `release`."""
        self.setting, self.graph, self._plan = setting, Graph(setting, sections), plan
        self.waiting: list[BranchStart] = []
        self._rank, self.budget = rank, budget or Budget(plan.budget)
        self._remoteness = remoteness
        # The hooks of a large model are Python, which two threads run no faster than one.
        self._looks_ahead = setting.system.is_compiled and not setting.system.is_large

    @property
    def most_doublings(self) -> int:
        return self._plan.doublings

    def run(self, starts: Iterable[BranchStart]) -> None:
        """Follow these branches, and all that they lead to if the plan says to switch."""
        with Lookahead[_Followed](self._looks_ahead) as ahead:
            self._run(starts, (), ahead)

    def seed(self, starts: Iterable[BranchStart]) -> None:
        """Each start waits for all that the one before leads to, which mostly passes it."""
        later = starts if isinstance(starts, list) else []
        with Lookahead[_Followed](self._looks_ahead) as ahead:
            for count, start in enumerate(starts, 1):
                self._run([start], later[count:], ahead)

    def _run(
        self,
        starts: Iterable[BranchStart],
        later: Sequence[BranchStart],
        ahead: Lookahead[_Followed],
    ) -> None:
        queue = deque(starts)
        while queue:
            start = queue.popleft()
            if start.problem.rank > self._rank or start.remoteness > self._remoteness:
                self.waiting.append(start)
            elif self.graph.lacks(start) and (account := self._account(start)):
                branch = self._followed(start, account, itertools.chain(queue, later), ahead)
                queue.extend(self._wanted(self._add(branch, account)))

    def seed_anywhere(self, start: BranchStart) -> None:
        """From a solution at any parameter value, unless a known curve passes through it."""
        graph, value = self.graph, start.solution.parameters[self.setting.free[0]]
        if not graph.shows(start.solution, as_stable=False):
            graph.sections += [Section(0, value)] * all(s.value != value for s in graph.sections)
            self.seed([start])

    def release(self, rank: float = math.inf, remoteness: float = math.inf) -> None:
        waiting, self.waiting, self._rank, self._remoteness = self.waiting, [], rank, remoteness
        self.run(
            sorted(waiting, key=lambda start: (not self._is_physical(start), start.remoteness))
        )

    def _is_physical(self, start: BranchStart) -> bool:
        return is_physical(self.setting, start.solution.parameters, start.solution.state)

    def _wanted(self, starts: list[BranchStart]) -> list[BranchStart]:
        plan = self._plan
        starts = [s for s in starts if plan.switches and (plan.cycles or not _is_new_cycle(s))]
        for start in starts:
            if start.warning:
                self.graph.remarks.warn_at(
                    start.solution.problem.kind, start.solution, start.warning
                )
        return starts

    def _account(self, start: BranchStart) -> Account | None:
        """That pays for the branch. If it is not to be followed, the remarks say why."""
        graph = self.graph
        if start.at and (note := self._omission(start, graph.node(start.at))):
            graph.remarks.notes.append(note)
            return None
        account = Account.CYCLES if start.problem.rank else Account.POINTS
        is_remote = start.remoteness and not start.problem.rank
        account = account if self._is_physical(start) and not is_remote else Account.DETAIL
        if self._can_afford(start, account):
            return account
        where = self.setting.where(start.solution.parameters, 4)
        graph.remarks.leave_out("branches that were not begun", where)
        return None

    def _limits(self, account: Account) -> Limits:
        # Each branch may take half of what is left for detail, so that none goes without.
        work = Work(self.budget.left(account), self.budget.left(Account.DETAIL) / 2)
        return self.graph.limits()._replace(work=work, length=max(1.0, self.budget.factor))

    def _followed(
        self,
        start: BranchStart,
        account: Account,
        upcoming: Iterator[BranchStart],
        ahead: Lookahead[_Followed],
    ) -> Branch:
        """Meanwhile, spare cores begin the next branches of cycles."""
        limits, has_offered = self._limits(account), False

        def offer() -> None:
            nonlocal has_offered
            if ahead.room and not has_offered:
                has_offered, guess = True, self._limits(Account.CYCLES)
                likely = list(itertools.islice(filter(self._is_likely, upcoming), 2 * ahead.room))
                likely = likely[1::2] + likely[::2]  # neighbours are often the ends of one branch
                ahead.offer({s: partial(_follow_ahead, self.setting, s, guess) for s in likely})

        def report(free: Array) -> None:
            self._report(start, free)
            offer()

        self._report(start, start.solution.parameters[list(self.setting.free)])
        return ahead.result(
            start,
            lambda: (follow(self.setting, start, limits, report), limits),
            offer,
            lambda followed: is_same_under(*followed, limits),
        )[0]

    def _is_likely(self, start: BranchStart) -> bool:
        if not 0 < start.problem.rank <= self._rank or not self.graph.lacks(start):
            return False
        return not (start.at and self._omission(start, self.graph.node(start.at)))

    def _add(self, branch: Branch, account: Account) -> list[BranchStart]:
        graph, budget = self.graph, self.budget
        budget.spend(account, branch.work.wanted + _BRANCH_WORK)
        budget.spend(Account.DETAIL if budget.left(Account.DETAIL) else account, branch.work.detail)
        starts = graph.add(branch)
        if branch.is_interrupted:
            raise KeyboardInterrupt
        return starts

    def _can_afford(self, start: BranchStart, account: Account) -> bool:
        """With little left for detail, cycles begin only at points that bound a stable branch."""
        graph, budget = self.graph, self.budget
        if not budget.left(account) or max(len(graph.curves), len(graph.points)) >= _MOST * max(
            1, budget.factor
        ):
            return False
        is_short = budget.left(Account.DETAIL) < _LAST_DETAIL * budget.factor
        if not (is_short and start.at and start.problem.rank):
            return True
        # A doubled cycle's window is narrower than the one before it; any other may be wider.
        origin = graph.node(start.at)
        return self.bounds_stable(origin, VISIBLE * (start.doublings > origin.doublings))

    def _omission(self, start: BranchStart, origin: Node) -> str | None:
        if start.doublings > self._plan.doublings:
            return (
                f"The cascade goes on: only {self._plan.doublings} period doublings are followed."
            )
        if not self.is_visible(origin, start.doublings):
            return "Cascades that leave no visible stable window are not followed."
        return start.omission

    def is_visible(self, node: Node, doublings: int) -> bool:
        """Whether a point in a cascade bounds a stable stretch of `Plan.least_window`."""
        return not (doublings and self._plan.least_window) or self.bounds_stable(
            node, self._plan.least_window
        )

    def bounds_stable(self, node: Node, share: float) -> bool:
        width = share * self.setting.widths[0]
        return any(
            node in (start, finish)
            and median(samples.unstable) < 1
            and np.ptp(samples.free) > width
            for curve in self.graph.curves
            if any(stop is node for _, stop in curve.stops)
            for start, finish, samples, _ in curve.stretches()
        )

    def _report(self, start: BranchStart, free: Array) -> None:
        graph, place = self.graph, self.setting.where(self.setting.placed(free), 4)
        counts = f"{len(graph.curves) + 1} curves, {len(graph.points)} points"
        self._plan.report(f"following a branch of kind {start.problem.kind} at {place}; {counts}")


def best_attempt(setting: Setting, attempt: Callable[[Setting], Exploration]) -> Exploration:
    """If an attempt leaves faults that finer steps might cure, try once more with those."""
    first = attempt(setting)
    if not first.graph.remarks.curable or first.budget.used > _CHEAP:
        return first
    finer = attempt(replace(setting, fineness=3))
    return finer if finer.graph.remarks.curable < first.graph.remarks.curable else first
