"""The walk along one curve in one direction, until it ends or joins what is known."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from contin.core.stepping import stepper
from contin.core.stepping.path import UNSTABLE
from contin.curves.curve import Curve, Start
from contin.curves.solution import Finding, Samples, distance, end, kink
from contin.model.values import Array

if TYPE_CHECKING:
    from contin.explore.atlas import Atlas

_MOST_KINKS = 200


class Walk:
    def __init__(self, atlas: Atlas, start: Start, curve: Curve) -> None:
        self.curve, self._atlas, self._start, self._setting = curve, atlas, start, atlas.setting
        self.count = 0  # of rows
        self.stops: list[tuple[int, Finding]] = []
        self.is_new = False  # it has passed something that no other curve has
        self.is_closed = False
        self._rows: list[Array] = []
        self._kinks = 0
        self._crawled = 0  # points since the last step of a fair length

    def samples(self) -> Samples:
        return self.curve.samples(np.concatenate(self._rows))

    def run(self) -> None:
        origin, curve = self._start.origin, self.curve
        if origin and not self._leaves_anew(origin):
            return
        self._take()
        try:
            while not self._advance():
                self._atlas.report()
        except KeyboardInterrupt:
            self.is_new = True
            self._stop_at(end(curve.solution(curve.path.last), "interrupted"))
            raise

    def _take(self) -> Array:
        rows = self.curve.take_rows()
        self._rows.append(rows)
        self.count += len(rows)
        return rows

    def _stop_at(self, node: Finding) -> None:
        self.stops.append((self.count - 1, node))

    def _leaves_anew(self, origin: Finding) -> bool:
        """Whether a start from a special point is inside the domain, and not a repeat."""
        curve = self.curve
        if curve.is_outside():
            return False
        if self._atlas.is_multiple(origin):
            heading = curve.heading()
            if any(curve.inner(heading, other) > 0.999 for other in origin.headings):
                return False
            origin.headings.append(heading)
        return True

    def _advance(self) -> bool:
        """Take one batch of steps. Returns whether the walk has ended."""
        curve, status = self.curve, self.curve.advance()
        rows = self._take()
        if status == stepper.EVENT and self._event(rows[-1, UNSTABLE]):
            return True
        if status == stepper.STALLED:
            finding = self._stalled()
        else:
            finding = curve.ending(rows, self._atlas.nodes)
        crawls = curve.path.step < 1e-4 * curve.path.longest_step
        self._crawled = (self._crawled + len(rows)) * crawls
        if not finding and self._crawled > curve.most_points / 15:
            finding = self._stalled()
        special = sum(node.type != "AT" for _, node in self.stops)
        if not finding and (self.count > curve.most_points or special > curve.most_special_points):
            what = f"stopped after {self.count} steps and {special} special points"
            finding = end(curve.solution(curve.path.last), "steps", what)
        if finding:
            self.is_new = True
            self._meet(finding)
        return finding is not None

    def _stalled(self) -> Finding | None:
        curve, setting = self.curve, self._setting
        last = curve.solution(curve.path.last)
        unstable, direction = curve.path.last.record[UNSTABLE], curve.path.last.tangent[0]
        values = last.parameters[list(setting.free)]
        gaps = np.abs(np.array(setting.ranges) - values[:, None]) / setting.widths[:, None]
        if gaps.min() < 1e-6:  # the equations are singular or undefined beyond the range
            return end(last, "range")
        if limit := curve.limit_reached():
            return limit
        if self._kinks < _MOST_KINKS and curve.hop():
            self._kinks += 1
            point = curve.path.last
            if point.record[UNSTABLE] // 1 != unstable // 1 or point.tangent[0] * direction < 0:
                self._stop_at(kink(last))
            self._take()
            return None
        return end(last, "stalled", "no step succeeds; the equations may be singular or jump here")

    def _event(self, unstable: float) -> bool:
        """Record what lies where a test has changed sign. Returns whether the walk ends there."""
        curve, atlas, start = self.curve, self._atlas, self._start
        solution, marks = curve.solution(curve.path.event), curve.crossed_marks()
        findings = curve.classify(solution)
        for mark in marks:
            if mark.node and distance(self._setting, solution, mark.node.solution) < 1e-3:
                findings = [Finding("BP", mark.node.solution, tolerance=1e-3)]
        plain = [mark for mark in marks if not mark.node and mark.axis < len(self._setting.free)]
        for mark in plain if not findings else ():
            owner = atlas.owner(curve.kind, mark.axis, solution, curve.same_within)
            if owner is start and not atlas.owner(curve.kind, mark.axis, solution, 1e-4):
                owner = None  # its own earlier pass would agree more closely
            if owner is start and self.count < 3:
                return False  # the start itself, a rounding error before its mark
            if owner and not mark.inward:
                self.is_closed = owner is start
                self._stop_at(end(solution, "closed" if self.is_closed else "joined"))
                return True
            self.is_new |= owner is None
            atlas.register(curve.kind, mark.axis, solution, start)
        if any(mark.asked for mark in plain):
            self._stop_at(Finding("AT", solution, kind=curve.kind, unstable=unstable))
        if any(mark.inward for mark in plain):
            findings = findings or [end(solution, "range")]
            findings[-1].terminal = True
        return any(self._meet(finding) for finding in findings)

    def _meet(self, finding: Finding) -> bool:
        """Join a known node or make a new one. Returns whether the curve ends there."""
        curve, atlas, origin = self.curve, self._atlas, self._start.origin
        node = atlas.match(finding)
        is_multiple = atlas.is_multiple(node or finding)
        returns = node is not None and node is origin and not finding.terminal
        ends = finding.terminal or returns or (is_multiple and node is not None)
        self.is_closed = returns and not is_multiple

        if node and finding.tolerance < node.tolerance and finding.type == node.type:
            node.solution, node.tolerance = finding.solution, finding.tolerance
            node.subtype, node.coefficients = finding.subtype, finding.coefficients
        if not node:
            node, finding.doublings = finding, self._start.doublings
            finding.kind = curve.kind if finding.type == "END" else None
        if node.type != "END" and len(self._setting.free) == 1:
            heading = curve.heading()
            node.headings += [-heading] if ends else [heading, -heading]
        node.visitors.append(curve.key)
        self.is_new |= origin is not None or (node is finding and node.reason != "range")
        self._stop_at(node)
        if node is finding:
            atlas.accept(node, curve.kind)
        return ends
