"""The curves and special points found so far, and the queue of those still to follow."""

from __future__ import annotations

import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from contin.curves.curve import Mark, Start
from contin.curves.solution import Finding, Solution, distance, signature
from contin.explore.plan import Plan
from contin.explore.track import Track, from_node, through_mark
from contin.explore.walk import Walk
from contin.model.setting import Setting
from contin.model.values import Array

_MOST = 2000  # curves, or special points
_MOST_REPEATS = 4


class Atlas:
    def __init__(
        self,
        setting: Setting,
        marks: Sequence[Mark],
        starters: Callable[[Setting, Finding], Iterable[Start]],
        plan: Plan,
    ) -> None:
        self.setting, self.marks, self.doublings = setting, list(marks), plan.doublings
        self._starters, self._progress, self._cancelled = starters, plan.progress, plan.cancelled
        self._least_window = plan.least_window
        self.tracks: list[Track] = []
        self.nodes: list[Finding] = []
        self.loose: list[Finding] = []  # points whose curves an interrupted run never reached
        self.warnings: list[str] = []
        self.incomplete: list[str] = []  # the warnings that mean a curve may be missing
        self.notes: list[str] = []
        self._repeats = Counter[tuple[str, str]]()
        self.faults = 0  # warnings that finer steps might cure
        self.queue: deque[Start] = deque()
        self.postponed: list[Start] | None = None  # while a list, cycles wait in it
        self._passes: dict[tuple[str, int, float], list[tuple[Array, object]]] = {}

    def warn(
        self, kind: str, solution: Solution, what: str, curable: bool = True, is_gap: bool = True
    ) -> None:
        where = self.setting.where(solution.parameters)
        noun = f"{kind} branch" if len(self.setting.free) == 1 else f"{kind} curve"
        self._repeats[noun, what] += 1
        if self._repeats[noun, what] > _MOST_REPEATS:
            self.warnings.append(f"On the {noun} at more places: {what}.")
        else:
            self.warnings.append(f"On the {noun} at {where}: {what}.")
        self.faults += curable
        if is_gap:
            self.incomplete.append(self.warnings[-1])

    def owner(self, kind: str, axis: int, solution: Solution, within: float) -> object | None:
        """The start whose curve has passed this solution on a mark, if one has."""
        numbers, scale = signature(self.setting, solution)
        passes = self._passes.get((kind, axis, numbers[axis]))
        if not passes:
            return None
        gaps = np.abs(np.array([other for other, _ in passes]) - numbers) / scale
        gaps = gaps[:, : -1 if kind == "HOM" else None].max(axis=1)
        return passes[int(np.argmin(gaps))][1] if gaps.min() < within else None

    def register(self, kind: str, axis: int, solution: Solution, start: Start) -> None:
        numbers = signature(self.setting, solution)[0]
        self._passes.setdefault((kind, axis, numbers[axis]), []).append((numbers, start))

    def is_known(self, start: Start, axis: int = 0) -> bool:
        within = 0.02 if start.kind == "HOM" else 1e-4 if start.solution.orbit else 1e-6
        return self.owner(start.kind, axis, start.solution, within) is not None

    def seed(self, start: Start, axis: int = 0) -> None:
        """Follow the curve through a solution on a mark of u[axis], and all that it leads to."""
        if not self.is_known(start, axis):
            self.register(start.kind, axis, start.solution, start)
            self._follow(start, axis)
            self.drain()

    def drain(self) -> None:
        """Follow the curves that begin at the special points found, until there is no new one."""
        while self.queue:
            start = self.queue.popleft()
            if start.kind == "cycle" and self.postponed is not None:
                self.postponed.append(start)
            elif start.needed() and (reason := self._reason_to_skip(start)):
                self.notes.append(reason)
            elif start.needed():
                self._follow(start)

    def _reason_to_skip(self, start: Start) -> str | None:
        if start.doublings > self.doublings:
            return f"The cascade goes on: only {self.doublings} period doublings are followed."
        if start.origin and not self.is_visible(start.origin, start.doublings):
            return "Cascades that leave no visible stable window are not followed."
        if start.origin and start.origin.is_sharp:
            return "Doubled cycles are not started where cycles are extremely unstable."
        return None

    def is_visible(self, node: Finding, doublings: int) -> bool:
        """Whether a point in a cascade bounds a stable stretch of `Plan.least_window`."""
        return not (doublings and self._least_window) or any(
            node in (a, b)
            and np.median(track.samples.unstable[max(i, 0) : j + 1]) < 1
            and np.ptp(track.samples.free[max(i, 0) : j + 1])
            > self._least_window * self.setting.widths[0]
            for track in self.tracks
            for (i, a), (j, b) in itertools.pairwise(track.stops)
        )

    def report(self) -> None:
        """Show progress, and stop if Ctrl-C has reached another thread."""
        if self._cancelled.is_set():
            raise KeyboardInterrupt
        self._progress(f"{len(self.tracks) + 1} curves, {len(self.nodes)} points")

    def _follow(self, start: Start, axis: int = 0) -> None:
        if max(len(self.tracks), len(self.nodes)) >= _MOST:
            self.warnings.append(f"Stopped at {_MOST} curves or points; the diagram is incomplete.")
            self.incomplete.append(self.warnings[-1])
            return
        self.report()
        walks: list[Walk] = []
        try:
            for side in start.sides:
                if curve := start.build(self.marks, side):
                    walks.append(walk := Walk(self, start, curve))
                    walk.run()
                    if walk.is_closed:
                        break
                elif not start.optional:
                    self.warn(start.kind, start.solution, "it could not be started")
                    if not start.origin:
                        break
        finally:
            self._store(start, axis, [walk for walk in walks if walk.stops])

    def _store(self, start: Start, axis: int, walks: list[Walk]) -> None:
        if start.origin:
            for walk in (walk for walk in walks if walk.is_new):
                start.origin.visitors.append(walk.curve.key)
                self.tracks.append(from_node(start.origin, walk))
        elif any(walk.is_new or walk.is_closed for walk in walks):
            self.tracks.append(through_mark(start, axis, walks, self.marks))
        else:
            for node in (node for walk in walks for _, node in walk.stops if node.visitors):
                node.visitors.pop()

    def is_multiple(self, node: Finding) -> bool:
        """Whether any number of curves may meet at a node. Each then runs from node to node."""
        is_simple = node.directions or node.invaders or len(self.setting.free) > 1
        return node.type == "BP" and not is_simple

    def match(self, finding: Finding) -> Finding | None:
        """The known node that a finding stands for."""
        if finding.type in ("END", "HOM", "SNIC"):
            return None
        types, first = finding.type.split("|"), self.setting.free[0]
        value, width = finding.solution.parameters[first], self.setting.widths[0]
        gaps = [
            (distance(self.setting, finding.solution, node.solution), k)
            for k, node in enumerate(self.nodes)
            if node.type in types
            and abs(node.solution.parameters[first] - value)
            < width * max(finding.tolerance, node.tolerance)
        ]
        if gaps and min(gaps)[0] < max(finding.tolerance, self.nodes[min(gaps)[1]].tolerance):
            return self.nodes[min(gaps)[1]]
        if len(types) > 1:
            finding.type = "END"
        return None

    def accept(self, node: Finding, kind: str) -> None:
        """Add a new point of a curve of this kind, and queue the curves that begin there."""
        if node.type != "END":
            self.nodes.append(node)
            self.queue.extend(self._starters(self.setting, node))
            if self.is_multiple(node):
                value = node.solution.parameters[self.setting.free[0]]
                self.marks.append(Mark(0, value, node=node))
        if node.reason == "unstable":
            self.notes.append("Cycles of a map are left where they become extremely unstable.")
        if node.warning:
            curable, is_gap = node.reason == "stalled", node.reason != "period"
            self.warn(kind, node.solution, node.warning, curable, is_gap)
