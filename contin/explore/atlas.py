"""The curves and special points found so far, and the walk that adds a curve to them."""

from __future__ import annotations

import itertools
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from contin.core import stepper
from contin.core.path import UNSTABLE
from contin.curves.curve import Curve, Mark, Start
from contin.curves.setting import Face, Setting
from contin.curves.solution import (
    Finding,
    Samples,
    Solution,
    distance,
    end,
    joined,
    kink,
    signature,
)
from contin.model.conservation import Array

_MOST_CURVES = 2000
_MOST_KINKS = 200
_MOST_REPEATS = 4


class Plan(NamedTuple):
    """What to explore, and how to report on the way."""

    asked: Sequence[tuple[int, float]] = ()
    cycles: bool = True
    doublings: int = 3
    progress: Callable[[str], None] = lambda text: None
    cancelled: threading.Event = threading.Event()
    search: bool = True
    starts: Sequence[Solution] = ()
    # A cascade is followed only from cycles that are stable over this share of the range.
    least_window: float = 0.0


@dataclass
class Track:
    """A followed curve. `stops` are its special points, in order, each with its row."""

    kind: str
    face: Face
    samples: Samples
    stops: list[tuple[int, Finding]]
    turn: int = 0  # rows before this one were computed in reverse order


@dataclass
class _Half:
    """The walk from a start in one direction."""

    curve: Curve
    rows: list[Array] = field(default_factory=list)
    count: int = 0
    stops: list[tuple[int, Finding]] = field(default_factory=list)
    is_new: bool = False  # it has passed something that no other curve has
    is_closed: bool = False
    kinks: int = 0
    crawled: int = 0  # points since the last step of a fair length

    def take(self) -> Array:
        rows = self.curve.take_rows()
        self.rows.append(rows)
        self.count += len(rows)
        return rows

    def stop_at(self, node: Finding) -> None:
        self.stops.append((self.count - 1, node))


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

    def owner(self, kind: str, index: int, solution: Solution, within: float) -> object | None:
        """The start whose curve has passed this solution on a mark, if one has."""
        numbers, scale = signature(self.setting, solution)
        passes = self._passes.get((kind, index, numbers[index]))
        if not passes:
            return None
        gaps = np.abs(np.array([other for other, _ in passes]) - numbers) / scale
        gaps = gaps[:, : -1 if kind == "HOM" else None].max(axis=1)
        return passes[int(np.argmin(gaps))][1] if gaps.min() < within else None

    def _register(self, kind: str, index: int, solution: Solution, start: Start) -> None:
        numbers = signature(self.setting, solution)[0]
        self._passes.setdefault((kind, index, numbers[index]), []).append((numbers, start))

    def is_known(self, start: Start, index: int = 0) -> bool:
        within = 0.02 if start.kind == "HOM" else 1e-4 if start.solution.orbit else 1e-6
        return self.owner(start.kind, index, start.solution, within) is not None

    def seed(self, start: Start, index: int = 0) -> None:
        """Follow the curve through a solution on a mark of u[index], and all that it leads to."""
        if not self.is_known(start, index):
            self._register(start.kind, index, start.solution, start)
            self._follow(start, index)
            self.drain()

    def drain(self) -> None:
        while self.queue:
            start = self.queue.popleft()
            if start.kind == "cycle" and self.postponed is not None:
                self.postponed.append(start)
            elif start.needed() and start.doublings > self.doublings:
                self.notes.append(
                    f"The cascade goes on: only {self.doublings} period doublings are followed."
                )
            elif (
                start.needed()
                and start.origin
                and not self.is_visible(start.origin, start.doublings)
            ):
                self.notes.append("Cascades that leave no visible stable window are not followed.")
            elif start.needed() and start.origin and start.origin.is_sharp:
                self.notes.append(
                    "Doubled cycles are not started where cycles are extremely unstable."
                )
            elif start.needed():
                self._follow(start, None)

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

    def _follow(self, start: Start, index: int | None) -> None:
        if len(self.tracks) >= _MOST_CURVES:
            self.warnings.append(f"Stopped at {_MOST_CURVES} curves; the diagram is incomplete.")
            return
        halves: list[_Half] = []
        try:
            for side in start.sides:
                if curve := start.build(self.marks, side):
                    halves.append(half := _Half(curve))
                    self._walk(half, start)
                    if half.is_closed:
                        break
                elif not start.optional:
                    self.warn(start.kind, start.solution, "it could not be started")
                    if not start.origin:
                        break
        finally:
            self._store(start, halves, index)

    def _is_multiple(self, node: Finding) -> bool:
        """Whether any number of curves may meet at a node. Each then runs from node to node."""
        is_simple = node.directions or node.invaders or len(self.setting.free) > 1
        return node.type == "BP" and not is_simple

    def _leaves_anew(self, curve: Curve, origin: Finding) -> bool:
        """Whether a start from a special point is inside the domain, and not a repeat."""
        path = curve.path
        if any(
            sign * path.last.tests[k] < -path.last.noise[k] for k, sign in curve._inside.items()
        ):
            return False
        if self._is_multiple(origin):
            heading = curve.heading()
            if any(curve.inner(heading, other) > 0.999 for other in origin.headings):
                return False
            origin.headings.append(heading)
        return True

    def _walk(self, half: _Half, start: Start) -> None:
        curve = half.curve
        if start.origin and not self._leaves_anew(curve, start.origin):
            return
        half.take()
        finding = None
        try:
            while not finding:
                if self._cancelled.is_set():
                    raise KeyboardInterrupt
                finding = self._advance(half, start)
                self._progress(f"{len(self.tracks) + 1} curves, {len(self.nodes)} points")
        except KeyboardInterrupt:
            half.is_new = True
            half.stop_at(end(curve.solution(curve.path.last), "interrupted"))
            raise

    def _advance(self, half: _Half, start: Start) -> Finding | None:
        """Take one batch of steps. Returns the point at which the walk ends, if it does."""
        curve = half.curve
        status = stepper.advance(curve.path)
        rows = half.take()
        if status == stepper.EVENT:
            finding = self._event(half, start, rows[-1, UNSTABLE])
            if finding:
                return finding
            finding = curve.ending(rows, self.nodes)
        elif status == stepper.STALLED:
            finding = self._stalled(half)
        else:
            finding = curve.ending(rows, self.nodes)
        crawls = curve.path.step < 1e-4 * curve.path.longest_step
        half.crawled = (half.crawled + len(rows)) * crawls
        if not finding and half.crawled > curve.most_points / 15:
            finding = self._stalled(half)
        special = sum(node.type != "AT" for _, node in half.stops)
        if not finding and (half.count > curve.most_points or special > curve.most_special_points):
            what = f"stopped after {half.count} steps and {special} special points"
            finding = end(curve.solution(curve.path.last), "steps", what)
        if finding:
            half.is_new = True
            self._meet(half, start, finding)
        return finding

    def _stalled(self, half: _Half) -> Finding | None:
        curve, setting = half.curve, self.setting
        last = curve.solution(curve.path.last)
        unstable, direction = curve.path.last.record[UNSTABLE], curve.path.last.tangent[0]
        values = last.parameters[list(setting.free)]
        gaps = np.abs(np.array(setting.ranges) - values[:, None]) / setting.widths[:, None]
        if gaps.min() < 1e-6:  # the equations are singular or undefined beyond the range
            return end(last, "range")
        if limit := curve.limit_reached():
            return limit
        if half.kinks < _MOST_KINKS and curve.hop():
            half.kinks += 1
            point = curve.path.last
            if point.record[UNSTABLE] // 1 != unstable // 1 or point.tangent[0] * direction < 0:
                half.stop_at(kink(last))
            half.take()
            return None
        return end(last, "stalled", "no step succeeds; the equations may be singular or jump here")

    def _event(self, half: _Half, start: Start, unstable: float) -> Finding | None:
        curve = half.curve
        solution, marks = curve.solution(curve.path.event), curve.crossed_marks()
        findings = curve.classify(solution)
        for mark in marks:
            if mark.node and distance(self.setting, solution, mark.node.solution) < 1e-3:
                findings = [Finding("BP", mark.node.solution, tolerance=1e-3)]
        plain = [mark for mark in marks if not mark.node and mark.index < len(self.setting.free)]
        for mark in plain if not findings else ():
            owner = self.owner(curve.kind, mark.index, solution, curve.same_within)
            if owner is start and not self.owner(curve.kind, mark.index, solution, 1e-4):
                owner = None  # its own earlier pass would agree more closely
            if owner is start and half.count < 3:
                return None  # the start itself, a rounding error before its mark
            if owner and not mark.inward:
                half.is_closed = owner is start
                half.stop_at(closing := end(solution, "closed" if half.is_closed else "joined"))
                return closing
            half.is_new |= owner is None
            self._register(curve.kind, mark.index, solution, start)
        if any(mark.asked for mark in plain):
            half.stop_at(Finding("AT", solution, kind=curve.kind, unstable=unstable))
        if any(mark.inward for mark in plain):
            findings = findings or [end(solution, "range")]
            findings[-1].terminal = True
        return next((finding for finding in findings if self._meet(half, start, finding)), None)

    def _meet(self, half: _Half, start: Start, finding: Finding) -> bool:
        """Join a known node or make a new one. Returns whether the curve ends there."""
        curve, node = half.curve, self._match(finding)
        is_multiple = self._is_multiple(node or finding)
        half.is_closed = node is not None and node is start.origin and not finding.terminal
        ends = finding.terminal or half.is_closed or (is_multiple and node is not None)
        if is_multiple:
            half.is_closed = False

        if node and finding.tolerance < node.tolerance and finding.type == node.type:
            node.solution, node.tolerance = finding.solution, finding.tolerance
            node.subtype, node.coefficients = finding.subtype, finding.coefficients
        if not node:
            node, finding.doublings = finding, start.doublings
            finding.kind = curve.kind if finding.type == "END" else None
        if node.type != "END" and len(self.setting.free) == 1:
            heading = curve.heading()
            node.headings += [-heading] if ends else [heading, -heading]
        node.visitors.append(curve.key)
        half.is_new |= start.origin is not None or (node is finding and node.reason != "range")
        half.stop_at(node)
        if node is finding and finding.type != "END":
            self.nodes.append(node)
            self.queue.extend(self._starters(self.setting, node))
            if is_multiple:
                self.marks.append(
                    Mark(0, node.solution.parameters[self.setting.free[0]], node=node)
                )
        if node is finding and finding.warning:
            what, reason = finding.warning, finding.reason
            self.warn(curve.kind, finding.solution, what, reason == "stalled", reason != "period")
        return ends

    def _match(self, finding: Finding) -> Finding | None:
        if finding.type in ("END", "HOM", "SNIC"):
            return None
        types = finding.type.split("|")
        gaps = [
            (distance(self.setting, finding.solution, node.solution), k)
            for k, node in enumerate(self.nodes)
            if node.type in types
        ]
        if gaps and min(gaps)[0] < max(finding.tolerance, self.nodes[min(gaps)[1]].tolerance):
            return self.nodes[min(gaps)[1]]
        if len(types) > 1:
            finding.type = "END"
        return None

    def _store(self, start: Start, halves: list[_Half], index: int | None) -> None:
        halves = [half for half in halves if half.stops]
        if start.origin:
            for half in (half for half in halves if half.is_new):
                start.origin.visitors.append(half.curve.key)
                self._add(
                    half,
                    half.curve.samples(np.concatenate(half.rows)),
                    [(-1, start.origin), *half.stops],
                )
            return
        if not any(half.is_new or half.is_closed for half in halves):
            for _, node in (stop for half in halves for stop in half.stops if stop[1].visitors):
                node.visitors.pop()
            return
        forward, samples = halves[0], [h.curve.samples(np.concatenate(h.rows)) for h in halves]
        here = []
        value = samples[0].free[0, index or 0]
        if any(
            m.asked and m.index == index and abs(m.value - value) <= 1e-9 * abs(value)
            for m in self.marks
        ):
            here = [
                (0, Finding("AT", start.solution, kind=start.kind, unstable=samples[0].unstable[0]))
            ]
        if len(halves) == 1:
            first = forward.stops[-1][1] if forward.is_closed else end(start.solution, "stalled")
            stops = [(0, first), *here, *forward.stops]
            self._add(forward, samples[0], stops)
            return
        turn = halves[1].count - 1
        stops = [(turn - row, node) for row, node in reversed(halves[1].stops)]
        stops += [(turn + row, node) for row, node in here + forward.stops]
        self._add(forward, joined([samples[1].take(slice(None, 0, -1)), samples[0]]), stops, turn)

    def _add(
        self, half: _Half, samples: Samples, stops: list[tuple[int, Finding]], turn: int = 0
    ) -> None:
        curve = half.curve
        self.tracks.append(Track(curve.kind, curve.face, samples, stops, turn))
