"""Curves that meet at a point of a plane, but that no seeding line has crossed."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from contin.core.stepping.continuation import Section
from contin.explore.curve import Curve, Node
from contin.explore.exploration import Exploration
from contin.explore.graph import Graph
from contin.explore.identity import Crossing
from contin.explore.line import OneParameterDiagram
from contin.explore.plan import Plan
from contin.explore.seeding import SeedingLine
from contin.model.values import Array
from contin.problems import reasons, registry
from contin.problems.contract import BranchStart, Solution, SpecialPoint
from contin.tolerances import VISIBLE

# As shares of the ranges: how far from a point a line looks for its curves, how far that line
# reaches to each side of the curve that it crosses, and how far from this it begins.
_BESIDE, _REACH, _OFF_CURVE = 0.02, 0.1, 2 * VISIBLE
_LINE_BUDGET = 0.1  # times that of a diagram in one parameter
_GENERATIONS = 2  # new curves have points of their own, and so on through a cascade
_FARTHEST_END = 0.1  # from the last fold of cycles that could be followed to its neutral saddle


class Births:
    def __init__(self, exploration: Exploration, plan: Plan) -> None:
        self._exploration, self._graph = exploration, exploration.graph
        self._setting, self._tried = exploration.setting, set[tuple[Node, Curve | None]]()
        self._plan = plan._replace(asked=(), doublings=1, budget=_LINE_BUDGET * plan.budget)

    def complete(self, lines: Mapping[tuple[int, float], SeedingLine]) -> None:
        """The lines are those that have seeded the plane, by the axis and the value held."""
        graph = self._graph
        for _ in range(_GENERATIONS):
            for curve in list(graph.curves):
                self._end_on_loops(curve)
            loops, graph.loops = graph.loops, []
            for loop in loops:
                if line := lines.get(loop.key[1:]):
                    self._cycles_from(loop, line)
            for point in [point for point in graph.points if point.singularity.born]:
                self._look_beside(point, graph.node(point))

    def _seed(self, points: list[SpecialPoint], axis: int, value: float, kinds: set[str]) -> None:
        starts = (
            start
            for point in points
            for start in registry.curves_through(self._exploration.setting, point, axis)
        )
        new = (
            start for start in starts if start.problem.kind in kinds and not self._is_drawn(start)
        )
        if wanted := [replace(start, optional=True) for start in new]:
            known = {(section.axis, section.value) for section in self._graph.sections}
            self._graph.sections += [Section(axis, value)] * ((axis, value) not in known)
            self._exploration.seed(wanted)

    def _is_drawn(self, start: BranchStart) -> bool:
        """Curves that were followed earlier have no crossing of a new section to be known by."""
        alike = (curve for curve in self._graph.curves if curve.problem.kind == start.problem.kind)
        return any(curve.gap_to(self._setting, start.solution)[0] < _OFF_CURVE for curve in alike)

    # --- Where cycles near a loop ---

    def _cycles_from(self, loop: Crossing, line: SeedingLine) -> None:
        """If a seeding line has missed a loop, it has missed its cycles too."""
        (_, axis, value), orbit = loop.key, loop.solution
        along = self._setting.along(1 - axis, orbit.parameters)
        if all(orbit.distance(along, point.solution) > _BESIDE for point in line.points):
            plan = self._plan._replace(search=False, starts=[orbit])
            found = OneParameterDiagram(along, plan, is_whole=False).explore().points
            self._seed(found, axis, value, {"LPC", "PD", "NS", "BPC"})

    def _from_loop(self, point: SpecialPoint) -> None:
        """Folds lie too near to the loops beside it for a line to tell them apart."""
        graph, count = self._graph, len(self._graph.curves)
        if (graph.node(point), None) not in self._tried:
            self._tried.add((graph.node(point), None))
            self._exploration.seed(
                list(registry.curves_through(self._exploration.setting, point, 0))
            )
            for curve in graph.curves[count:]:
                self._end_on_loops(curve)

    def _end_on_loops(self, curve: Curve) -> None:
        """The loop has a curve of its own, on which folds of cycles end at a neutral saddle."""
        for k in (0, -1):
            row, node = curve.stops[k]
            if node.reason is not reasons.NEAR_LOOP or (node, curve) in self._tried:
                continue
            self._tried.add((node, curve))
            if not (found := self._neutral_saddle(curve, node.solution)):
                self._follow_loop(node.solution)
            if found := found or self._neutral_saddle(curve, node.solution):
                curve.stops[k] = row, found
                found.visitors.append(curve.problem)

    def _neutral_saddle(self, curve: Curve, cycle: Solution) -> Node | None:
        setting, graph = self._setting, self._graph
        ends = [
            p
            for p in graph.points
            if p.solution.saddles and curve.problem.kind in p.singularity.born
        ]
        gaps = {p: p.solution.distance(setting, cycle._replace(period=0)) for p in ends}
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        return graph.node(nearest) if nearest and gaps[nearest] < _FARTHEST_END else None

    def _follow_loop(self, cycle: Solution) -> None:
        for axis in (0, 1):
            line = self._setting.along(1 - axis, cycle.parameters)
            if point := registry.loop_beside(line, cycle):
                value = cycle.parameters[self._setting.free[axis]]
                return self._seed([point], axis, value, {point.type})
        return None

    # --- Lines beside a point ---

    def _look_beside(self, point: SpecialPoint, node: Node) -> None:
        def missing() -> set[str]:
            met = Counter(problem.kind for problem in node.visitors)
            return set(Counter(point.singularity.born) - met)

        if point.normal_form.invaders:
            return
        if point.solution.saddles and missing():
            self._from_loop(point)
        for curve in self._graph.curves[:] if len(point.solution.saddles) != 1 else ():
            if (node, curve) not in self._tried and any(stop is node for _, stop in curve.stops):
                self._tried.add((node, curve))
                for axis, row in self._rows_beside(curve, node):
                    if kinds := missing():
                        found = self._line(point, curve, axis, row).points
                        self._seed(found, axis, curve.samples.free[row, axis], kinds)

    def _rows_beside(self, curve: Curve, node: Node) -> Iterator[tuple[int, int]]:
        """To each side, with the parameter that has moved most."""
        setting, free = self._setting, curve.samples.free
        here = node.solution.parameters[list(setting.free)]
        shifts = np.abs(free - here) / setting.parameter_scale(here)
        own = max(0, next(row for row, stop in curve.stops if stop is node))
        for rows in (np.arange(own, -1, -1), np.arange(own, len(free))):
            gaps = shifts[rows].max(axis=1)
            row = rows[np.argmax(gaps >= min(_BESIDE, gaps.max() / 2))]
            if shifts[row].max() > VISIBLE:
                yield int(shifts[row].argmax()), int(row)

    def _line(self, point: SpecialPoint, curve: Curve, axis: int, row: int) -> Graph:
        """The diagram on a short line across a row of the curve."""
        setting, free, guess = self._setting, curve.samples.free[row], point.solution
        line = setting.along(1 - axis, setting.placed(free))
        [(low, high)], value = line.ranges, free[1 - axis]
        scale = setting.parameter_scale(free)[1 - axis]
        line = replace(
            line, ranges=((max(low, value - _REACH * scale), min(high, value + _REACH * scale)),)
        )
        if not guess.problem.is_cycle:
            state: Array = curve.samples.profile[row, 0]
            guess = guess._replace(state=state, low=state, high=state)
        values = np.clip(value + _OFF_CURVE * scale * np.array([1, -1]), *line.ranges[0])
        starts = [guess._replace(parameters=line.placed([x])) for x in values]
        is_near = guess.problem == curve.problem.family and not guess.saddles
        plan = self._plan._replace(search=not is_near, starts=starts * is_near)
        return OneParameterDiagram(line, plan, is_whole=False).explore()
