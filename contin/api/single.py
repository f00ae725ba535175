"""Follows the one curve that a user's start stands for."""

from dataclasses import replace

import numpy as np

from branches import InputError
from branches.parts import CONNECTIONS
from contin.api.starts import Guess, approximate, series_of, solution_near
from contin.explore.curve import Node
from contin.explore.exploration import Exploration
from contin.explore.graph import Graph
from contin.explore.line import line_diagram
from contin.explore.plan import Plan
from contin.explore.sections import sections_for, spread
from contin.explore.stability import audit_stability
from contin.model.setting import Setting
from contin.problems import registry
from contin.problems.contract import BranchStart, Solution, SpecialPoint
from contin.tolerances import VISIBLE

_REACHES = (0.01, 0.1)  # of the short lines on which the start is looked for, in turn
_BESIDE = (0.45, 0.55)  # of such a line
_RECOGNISED = 20 * VISIBLE  # how far off a start may be, as one read from a figure is


class SingleCurve:
    def __init__(self, setting: Setting, plan: Plan, start: Guess) -> None:
        self._rough = rough = approximate(setting, start)
        setting = setting.sized_by(np.array([rough.low, rough.high])).at(rough.parameters)
        searched = [
            (axis, value) for axis in range(len(setting.free)) for value in spread(setting, axis, 5)
        ]
        if not start.type or len(setting.free) == 2:
            searched.append((len(setting.free) - 1, rough.parameters[setting.free[-1]]))
        sections = sections_for(setting, searched, plan)
        self._exploration = Exploration(setting, sections, plan._replace(switches=False))
        self.graph, self._plan, self._start = self._exploration.graph, plan, start

    def explore(self) -> Graph:
        self._exploration.run(self._starts())
        if not (self.graph.curves or self.graph.remarks.warnings):
            self.graph.remarks.warn("No branch could be followed from this start.")
        if len(self.graph.setting.free) == 1:
            audit_stability(self.graph)
        return self.graph

    def _starts(self) -> list[BranchStart]:
        graph, setting = self.graph, self.graph.setting
        if len(setting.free) == 1 and not self._start.type:
            solution = solution_near(setting, self._start)
            return [solution.problem.through(solution)]
        point, node = self._special_point()
        if len(setting.free) == 2:
            return list(registry.curves_through(setting, point, 1))
        own = replace(point.solution.problem.through(point.solution, point), passes=2)
        return graph.adopt(node) or [own]

    def _special_point(self) -> tuple[SpecialPoint, Node]:
        """The start as the engine itself finds it, on a short line through it."""
        setting, rough, kind = self.graph.setting, self._rough, self._start.type
        if not kind:
            raise InputError("A curve in two parameters must start from a special point.")
        line = setting.along(0, rough.parameters)
        value = rough.parameters[line.free[0]]
        scale = float(line.parameter_scale(np.array([value]))[0])
        if kind in CONNECTIONS and rough.period and registry.has_saddles(line):
            series = series_of(setting, self._start)
            if found := registry.connection_near(line, rough, series, _RECOGNISED * scale):
                return found, Node(found, found.solution.problem)
        for reach in scale * np.array(_REACHES):
            short = replace(line, ranges=((value - reach, value + reach),))
            starts = self._beside(short)
            plan = self._plan._replace(
                asked=(),
                starts=starts,
                cycles=bool(rough.period),
                search=not starts,
                doublings=0 if starts else 3,
            )
            graph = line_diagram(short, plan, is_whole=False).explore()
            gaps = {
                p: rough._replace(saddles=p.solution.saddles).distance(line, p.solution)
                for p in graph.points
                if p.type == kind or {p.type, kind} == {*CONNECTIONS}
            }
            if gaps and gaps[point := min(gaps, key=lambda p: gaps[p])] < _RECOGNISED:
                return point, graph.node(point)
        raise InputError(
            f"No point of type {kind} was found near {setting.where(rough.parameters)}."
        )

    def _beside(self, short: Setting) -> list[Solution]:
        """Solutions on both sides of the start, where Newton's method is not singular."""
        found, (low, high) = [], short.ranges[0]
        for share in _BESIDE:
            moved = {**self._start.parameters, short.names[0]: low + share * (high - low)}
            try:
                found.append(solution_near(short, replace(self._start, parameters=moved)))
            except InputError:
                continue
        return found
