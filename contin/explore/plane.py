"""The whole diagram in two parameters, seeded from one-parameter diagrams along lines."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from contin.curves import bifurcations, cycle_bifurcations
from contin.curves.curve import Start
from contin.curves.setting import Setting
from contin.curves.solution import Finding, signature
from contin.explore.atlas import Atlas
from contin.explore.line import Line, Plan, marks_for, sized, spread, survey
from contin.explore.threads import in_parallel

_LINES = 4  # in each direction, besides the two edges
_DOUBLE_POINTS = {"BT", "ZH", "HH", "BP", *bifurcations.DOUBLE_POINTS.values()}


class Plane:
    def __init__(self, setting: Setting, plan: Plan) -> None:
        self._plan, self._later = plan, list[Start]()
        self._places = [(axis, value) for axis in (0, 1) for value in spread(setting, axis, _LINES)]
        self.atlas = self._empty(setting)
        self.lines: list[Atlas] = []

    def _empty(self, setting: Setting) -> Atlas:
        plan = self._plan
        marks = marks_for(setting, self._places, plan)
        return Atlas(setting, marks, self._starters, plan)

    def _starters(self, setting: Setting, node: Finding) -> Iterator[Start]:
        if node.type == "GH" and self._plan.cycles:
            self._later.append(cycle_bifurcations.from_bautin(setting, node))
        elif node.type in _DOUBLE_POINTS and not node.solution.orbit:
            yield from bifurcations.from_double_point(setting, node)

    def explore(self) -> Atlas:
        setting, plan = self.atlas.setting, self._plan
        grid = [(a, b) for a in spread(setting, 0, 3)[1:-1] for b in spread(setting, 1, 3)[1:-1]]
        setting = sized(setting, survey(setting, [setting.placed(pair) for pair in grid]))

        def explore_line(place: tuple[int, float]) -> Atlas:
            parameters = setting.parameters.copy()
            parameters[setting.free[place[0]]] = place[1]
            line = setting.along(1 - place[0], parameters)
            return Line(line, plan._replace(asked=(), starts=()), is_whole=False).explore()

        self.lines = in_parallel(explore_line, self._places, plan.cancelled)
        first = self._attempt(setting)
        if first.faults and self._attempt(replace(setting, fineness=2.0)).faults >= first.faults:
            self.atlas = first
        return self.atlas

    def _attempt(self, setting: Setting) -> Atlas:
        self.atlas = atlas = self._empty(setting)
        seeds = [
            (node, axis)
            for (axis, _), line in zip(self._places, self.lines, strict=True)
            for node in line.nodes
        ]
        # Curves of equilibria come first, because curves of cycles end on their points.
        for node, axis in seeds:
            if not node.solution.orbit:
                for start in bifurcations.from_line(setting, node, axis):
                    atlas.seed(start, axis)
        atlas.queue.extend(self._later)
        self._later.clear()
        atlas.drain()
        for node, axis in seeds:
            if node.type == "BPC" and not node.invaders:
                atlas.warnings.append("Branch points of cycles off the faces are not followed.")
            elif node.solution.orbit:
                for start in cycle_bifurcations.from_line(setting, node, axis):
                    atlas.seed(start, axis)
        atlas.tracks = [t for t in atlas.tracks if all(n.reason != "isolated" for _, n in t.stops)]
        _share_boundary_points(atlas)
        for (axis, value), line in zip(self._places, self.lines, strict=True):
            atlas.notes += line.notes
            if line.incomplete:
                name = setting.names[axis]
                atlas.warnings.append(f"Along {name} = {value:.7g}: {line.incomplete[0]}")
        return atlas


def _share_boundary_points(atlas: Atlas) -> None:
    """Where a curve ends on an invasion boundary that no test marks, split the boundary there."""
    for node in (node for node in atlas.nodes if node.type in ("BP", "BPC") and node.terminal):
        numbers, scale = signature(atlas.setting, node.solution)
        for track in atlas.tracks:
            rows = track.samples
            if track.kind != node.type or any(stop is node for _, stop in track.stops):
                continue
            path = (
                np.column_stack([rows.free, rows.low, rows.high, rows.period]) - numbers
            ) / scale
            chords = np.diff(path, axis=0)
            along = (-(path[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)).clip(
                0, 1
            )
            gaps = np.linalg.norm(path[:-1] + along[:, None] * chords, axis=1)
            if track.face == node.solution.face and gaps.min(initial=1) < 2e-3:
                track.stops.append((int(np.argmin(gaps)), node))
                track.stops.sort(key=lambda stop: stop[0])
