"""Grows a graph: which starts are followed, and in what order."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from contin.core.stepping.continuation import Section
from contin.explore.curve import Node
from contin.explore.follow import follow
from contin.explore.graph import Graph
from contin.explore.plan import Plan
from contin.model.setting import Setting
from contin.problems.contract import BranchStart

_MOST = 2000  # curves, or special points


def _is_new_cycle(start: BranchStart) -> bool:
    """Whether it is born at an equilibrium or a doubling, and not on a cycle of its own period."""
    on_cycle = start.at is not None and start.at.solution.problem.is_cycle
    return start.problem.family.is_cycle and (start.doublings > 0 or not on_cycle)


class Exploration:
    def __init__(
        self, setting: Setting, sections: Iterable[Section], plan: Plan, rank: float = math.inf
    ) -> None:
        """Branches above this rank wait for `release`."""
        self.setting, self.graph, self._plan = setting, Graph(setting, sections), plan
        self.waiting: list[BranchStart] = []
        self._rank = rank

    def run(self, starts: Iterable[BranchStart]) -> None:
        """Follow these branches, and all that they lead to if the plan says to switch."""
        queue = deque(starts)
        while queue:
            start = queue.popleft()
            if start.problem.rank > self._rank:
                self.waiting.append(start)
            elif self.graph.lacks(start):
                queue.extend(self._wanted(self._follow(start)))

    def seed(self, starts: Iterable[BranchStart]) -> None:
        """Each start waits for all that the one before leads to, which mostly passes it."""
        for start in starts:
            self.run([start])

    def release(self) -> None:
        waiting, self.waiting, self._rank = self.waiting, [], math.inf
        self.run(waiting)

    def _wanted(self, starts: list[BranchStart]) -> list[BranchStart]:
        plan = self._plan
        starts = [s for s in starts if plan.switches and (plan.cycles or not _is_new_cycle(s))]
        for start in starts:
            if start.warning:
                self.graph.remarks.warn_at(
                    start.solution.problem.kind, start.solution, start.warning
                )
        return starts

    def _follow(self, start: BranchStart) -> list[BranchStart]:
        graph = self.graph
        if start.at and (note := self._omission(start, graph.node(start.at))):
            graph.remarks.notes.append(note)
            return []
        if max(len(graph.curves), len(graph.points)) >= _MOST:
            graph.remarks.warn(
                f"Stopped at {_MOST} curves or points; the diagram is incomplete.", leaves_gap=True
            )
            return []
        self._report()
        branch = follow(self.setting, start, graph.limits(), self._report)
        starts = graph.add(branch)
        if branch.is_interrupted:
            raise KeyboardInterrupt
        return starts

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
        width = self._plan.least_window * self.setting.widths[0]
        return not (doublings and width) or any(
            node in (start, finish)
            and np.median(samples.unstable) < 1
            and np.ptp(samples.free) > width
            for curve in self.graph.curves
            if any(stop is node for _, stop in curve.stops)
            for start, finish, samples, _ in curve.stretches()
        )

    def _report(self) -> None:
        """Show progress, and stop if Ctrl-C has reached another thread."""
        if self._plan.cancelled.is_set():
            raise KeyboardInterrupt
        self._plan.progress(f"{len(self.graph.curves) + 1} curves, {len(self.graph.points)} points")


def best_attempt(setting: Setting, attempt: Callable[[Setting], Exploration]) -> Exploration:
    """If an attempt leaves faults that finer steps might cure, try once more with those."""
    first = attempt(setting)
    if not first.graph.remarks.curable:
        return first
    finer = attempt(replace(setting, fineness=3))
    return finer if finer.graph.remarks.curable < first.graph.remarks.curable else first
