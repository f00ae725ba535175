"""Follows the one curve that a user's start stands for."""

from dataclasses import replace

import numpy as np

from branches import InputError
from contin.api.starts import Guess, approximate, solution_near
from contin.curves import bifurcations, cycle_bifurcations
from contin.curves.solution import Finding, Solution, distance
from contin.explore.atlas import Atlas
from contin.explore.audit import audit_stability
from contin.explore.line import Line, marks_for, spread, start_through, starters
from contin.explore.plan import Plan
from contin.model.setting import Setting


class SingleCurve:
    def __init__(self, setting: Setting, plan: Plan, start: Guess) -> None:
        self._rough = rough = approximate(setting, start)
        setting = setting.sized_by(np.array([rough.low, rough.high]))
        setting = replace(setting, parameters=rough.parameters)
        hidden = [
            (axis, value) for axis in range(len(setting.free)) for value in spread(setting, axis, 5)
        ]
        if not start.type or len(setting.free) == 2:
            hidden.append((len(setting.free) - 1, rough.parameters[setting.free[-1]]))
        self.atlas = Atlas(setting, marks_for(setting, hidden, plan), lambda *_: (), plan)
        self._plan, self._start = plan, start

    def explore(self) -> Atlas:
        atlas, setting = self.atlas, self.atlas.setting
        if len(setting.free) == 1 and not self._start.type:
            atlas.seed(start_through(setting, solution_near(setting, self._start)))
        elif len(setting.free) == 1:
            node = self._special_point()
            node.visitors[1:] = []
            atlas.nodes.append(node)
            born = list(starters(setting, node, True)) or [
                start_through(setting, node.solution, node)
            ]
            atlas.queue.extend(born)
            atlas.drain()
        else:
            node = self._special_point()
            module = cycle_bifurcations if node.solution.orbit else bifurcations
            for start in module.from_line(setting, node, 1):
                atlas.seed(start, 1)
        if len(setting.free) == 1:
            audit_stability(atlas)
        return atlas

    def _special_point(self) -> Finding:
        """The start as the engine itself finds it, on a short line through it."""
        setting, rough, kind = self.atlas.setting, self._rough, self._start.type
        if not kind:
            raise InputError("A curve in two parameters must start from a special point.")
        line = setting.along(0, rough.parameters)
        value = rough.parameters[line.free[0]]
        for share in (0.01, 0.1):
            reach = share * float(line.parameter_scale(np.array([value]))[0])
            short = replace(line, ranges=((value - reach, value + reach),))
            plan = self._plan._replace(
                asked=(), doublings=0, starts=self._beside(short), cycles=bool(rough.period)
            )
            found = (
                Line(
                    short,
                    plan._replace(search=not plan.starts, doublings=0 if plan.starts else 3),
                    is_whole=False,
                )
                .explore()
                .nodes
            )
            gaps = {
                node: distance(line, rough, node.solution) for node in found if node.type == kind
            }
            if gaps and min(gaps.values()) < 0.02:
                return min(gaps, key=lambda node: gaps[node])
        raise InputError(
            f"No point of type {kind} was found near {setting.where(rough.parameters)}."
        )

    def _beside(self, short: Setting) -> list[Solution]:
        """Solutions on both sides of the start, where Newton's method is not singular."""
        found, (low, high) = [], short.ranges[0]
        for share in (0.45, 0.55):
            moved = {**self._start.parameters, short.names[0]: low + share * (high - low)}
            try:
                found.append(solution_near(short, replace(self._start, parameters=moved)))
            except InputError:
                continue
        return found
