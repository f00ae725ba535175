"""What a plane takes from a line through it. It is plain data, which another process can send."""

from typing import Any, NamedTuple

import numpy as np

from contin.explore.line import OneParameterDiagram
from contin.explore.remarks import Said
from contin.model.values import Array
from contin.problems import reasons, registry
from contin.problems.contract import BranchStart, SpecialPoint


class SeedingLine(NamedTuple):
    points: list[SpecialPoint]
    starts: list[BranchStart]  # of the curves through those that can be seen
    said: Said  # also of the curves that cannot be followed
    cycle_places: Array  # all parameters, wherever it has a stable cycle;
    cycle_states: Array  # and a state on that
    judged: Any  # by `Plan.judge`

    @classmethod
    def of(cls, line: OneParameterDiagram, axis: int, judged: Any) -> "SeedingLine":
        """The line holds the parameter `axis`."""
        graph, setting = line.graph, line.graph.setting
        visible = [
            point
            for point in graph.points
            if line.exploration.is_visible(node := graph.node(point), node.doublings)
        ]
        for warning in filter(None, (point.singularity.no_curve for point in visible)):
            graph.remarks.warn(warning)
        if any(curve.ends_for(reasons.KINK) for curve in graph.curves):
            graph.remarks.warn("Curves on which stability changes at a kink are not drawn.")
        free, states = [np.zeros((0, 1))], [np.zeros((0, len(setting.sizes)))]
        for rows in (curve.samples for curve in graph.curves if curve.problem.family.is_cycle):
            free.append(rows.free[rows.unstable == 0])
            states.append(rows.profile[rows.unstable == 0, 0])
        return cls(
            graph.points,
            [start for point in visible for start in registry.curves_through(point, axis)],
            graph.remarks.said,
            setting.placed(np.concatenate(free)),
            np.concatenate(states),
            judged,
        )
