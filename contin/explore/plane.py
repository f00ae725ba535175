"""The whole diagram in two parameters, seeded from one-parameter diagrams along lines."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from contin.curves import bifurcations, cycle_bifurcations
from contin.curves.curve import Mark, Start
from contin.curves.solution import Finding
from contin.explore.atlas import Atlas
from contin.explore.audit import gap_to
from contin.explore.line import Line, marks_for, sized, spread, survey
from contin.explore.plan import Plan
from contin.explore.threads import in_parallel
from contin.model.setting import Setting

_LINES = 4  # in each direction, besides the two edges
_DOUBLE_POINTS = {"BT", "ZH", "HH", "BP", *bifurcations.DOUBLE_POINTS.values()}


_LEAST_WINDOW = 2e-3
Seeds = list[tuple[Finding, int]]  # special points of lines, each with the axis that its line holds


def _starters(setting: Setting, node: Finding) -> Iterator[Start]:
    if node.type in _DOUBLE_POINTS and not node.solution.orbit:
        yield from bifurcations.from_double_point(setting, node)


class Plane:
    def __init__(self, setting: Setting, plan: Plan) -> None:
        self._plan = plan
        self._places = [(axis, value) for axis in (0, 1) for value in spread(setting, axis, _LINES)]
        self.atlas = self._empty(setting)
        self.lines: list[Atlas] = []
        self._begun: list[Line] = []

    def _empty(self, setting: Setting) -> Atlas:
        plan = self._plan
        marks = marks_for(setting, self._places, plan)
        return Atlas(setting, marks, _starters, plan)

    def _line(self, setting: Setting, axis: int, value: float) -> Atlas:
        """The one-parameter diagram along which the parameter `axis` has this value."""
        parameters = setting.parameters.copy()
        parameters[setting.free[axis]] = value
        plan = self._plan._replace(asked=(), least_window=_LEAST_WINDOW)
        line = Line(setting.along(1 - axis, parameters), plan, is_whole=False)
        self._begun.append(line)
        return line.explore()

    def explore(self) -> Atlas:
        try:
            return self._explore()
        except KeyboardInterrupt:
            drawn = {track.kind for track in self.atlas.tracks}
            seeds = [node for line in self._begun for node in line.atlas.nodes]
            self.atlas.loose = [node for node in seeds if node.type not in drawn]
            raise

    def _explore(self) -> Atlas:
        setting, plan = self.atlas.setting, self._plan
        grid = [(a, b) for a in spread(setting, 0, 3)[1:-1] for b in spread(setting, 1, 3)[1:-1]]
        setting = sized(setting, survey(setting, [setting.placed(pair) for pair in grid]))

        self.lines = in_parallel(
            lambda place: self._line(setting, *place), self._places, plan.cancelled
        )
        seeds = [
            (node, axis)
            for (axis, _), line in zip(self._places, self.lines, strict=True)
            for node in line.nodes
            if line.is_visible(node, node.doublings)
        ]
        # Curves of equilibria come first, because curves of cycles end on their points.
        first = self._follow_equilibria(setting, seeds)
        if first.faults:
            finer = self._follow_equilibria(replace(setting, fineness=3.0), seeds)
            self.atlas = finer if finer.faults < first.faults else first
        self._follow_cycles(seeds)
        return self._finished()

    def _follow_equilibria(self, setting: Setting, seeds: Seeds) -> Atlas:
        self.atlas = atlas = self._empty(setting)
        for node, axis in (seed for seed in seeds if not seed[0].solution.orbit):
            for start in bifurcations.from_line(setting, node, axis):
                atlas.seed(start, axis)
        return atlas

    def _follow_cycles(self, seeds: Seeds) -> None:
        atlas, setting = self.atlas, self.atlas.setting
        for node in atlas.nodes if self._plan.cycles else ():
            if node.type == "GH":
                atlas.queue.append(cycle_bifurcations.from_bautin(setting, node))
        atlas.drain()
        for node, axis in (seed for seed in seeds if seed[0].solution.orbit):
            if node.type == "BPC" and not node.invaders:
                atlas.warnings.append("Branch points of cycles off the faces are not followed.")
            for start in cycle_bifurcations.from_line(setting, node, axis):
                atlas.seed(start, axis)
        for node in [node for node in atlas.nodes if node.type == "BT" and self._plan.cycles]:
            if all(key[0] != "HOM" for key in node.visitors):
                self._seed_homoclinic(node)

    def _seed_homoclinic(self, takens: Finding) -> None:
        """Cross the Hopf curve a little way from a BT point, where its cycles end on a saddle."""
        atlas, setting = self.atlas, self.atlas.setting
        here = takens.solution.parameters[list(setting.free)]
        for track in [track for track in atlas.tracks if track.kind == "H"]:
            if any(node is takens for _, node in track.stops):
                shifts = np.abs(track.samples.free - here) / setting.widths
                row = np.argmin(np.abs(shifts.max(axis=1) - 0.04))
                axis = int(np.argmax(shifts[row]))
                atlas.marks.append(mark := Mark(axis, track.samples.free[row, axis]))
                for node in self._line(setting, axis, mark.value).nodes:
                    for start in (
                        cycle_bifurcations.from_line(setting, node, axis)
                        if node.type == "HOM"
                        else ()
                    ):
                        atlas.seed(start._replace(optional=True), axis)

    def _finished(self) -> Atlas:
        atlas, setting = self.atlas, self.atlas.setting
        atlas.tracks = [t for t in atlas.tracks if all(n.reason != "isolated" for _, n in t.stops)]
        _share_boundary_points(atlas)
        for (axis, value), line in zip(self._places, self.lines, strict=True):
            atlas.notes += line.notes
            if any(node.reason == "kink" for track in line.tracks for _, node in track.stops):
                atlas.warnings.append("Curves on which stability changes at a kink are not drawn.")
            if line.incomplete:
                name = setting.names[axis]
                atlas.warnings.append(f"Along {name} = {value:.7g}: {line.incomplete[0]}")
        return atlas


def _share_boundary_points(atlas: Atlas) -> None:
    """Where a curve ends on an invasion boundary that no test marks, split the boundary there."""
    for node in (node for node in atlas.nodes if node.type in ("BP", "BPC") and node.terminal):
        for track in atlas.tracks:
            beside = (track.kind, track.face) == (node.type, node.solution.face)
            if beside and all(stop is not node for _, stop in track.stops):
                gap, row = gap_to(atlas.setting, track, node.solution)
                if gap < 2e-3:
                    track.stops.append((row, node))
                    track.stops.sort(key=lambda stop: stop[0])
