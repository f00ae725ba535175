"""What a plane takes from a line through it. It is plain data, which another process can send."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from contin.explore.curve import Curve, Node
from contin.explore.line import Line
from contin.explore.remarks import Said
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons, registry
from contin.problems.contract import BranchStart, Solution, SpecialPoint

_GUESSES = 12  # of each branch


def _depth(line: Line, node: Node) -> int:
    """The doublings that a curve through a node has behind it.

    A map's long cycle counts as the cycle of a cascade that is as long, since it has as many
    curves about it, and as close together.
    """
    period = int(node.solution.period) if line.graph.setting.system.is_map else 1
    return max(node.doublings, min((period - 1).bit_length(), line.exploration.most_doublings))


def _starts(line: Line, point: SpecialPoint, axis: int) -> list[BranchStart]:
    node, warning = line.graph.node(point), point.singularity.no_curve
    starts = list(registry.curves_through(line.graph.setting, point, axis))
    if warning and not starts and line.exploration.bounds_stable(node, 0):
        line.graph.remarks.warn(warning)
    return [replace(start, doublings=_depth(line, node)) for start in starts]


def _kink_starts(line: Line, axis: int) -> Iterator[BranchStart]:
    graph = line.graph
    for node in (node for curve in graph.curves for _, node in curve.stops):
        if node.reason is reasons.KINK and line.exploration.is_visible(node, node.doublings):
            starts = registry.curves_at_kink(graph.setting, node.solution, axis)
            if starts is None:
                graph.remarks.warn("Curves on which stability changes at a kink are not drawn.")
            yield from starts or ()


def _guesses(setting: Setting, curve: Curve) -> list[Solution]:
    family, stable = curve.problem.family, np.flatnonzero(curve.samples.unstable == 0)
    rows = stable[:: 1 + len(stable) // _GUESSES]
    return [guess for row in rows if (guess := family.guess_in(setting, curve.samples, row))]


class SeedingLine(NamedTuple):
    points: list[SpecialPoint]
    starts: list[BranchStart]  # of the curves through those that can be seen
    said: Said  # also of the curves that cannot be followed
    cycle_places: Array  # all parameters, wherever it has a stable cycle;
    cycle_states: Array  # and a state on that
    guesses: list[list[Solution]]  # of each branch, some stable cycles that no such state tells
    judged: Any  # by `Plan.judge`

    @classmethod
    def of(cls, line: Line, axis: int, judged: Any) -> "SeedingLine":
        """The line holds the parameter `axis`."""
        graph, setting = line.graph, line.graph.setting
        visible = [
            point
            for point in graph.points
            if line.exploration.is_visible(node := graph.node(point), node.doublings)
        ]
        starts = [start for point in visible for start in _starts(line, point, axis)]
        starts += _kink_starts(line, axis)
        free, states = [np.zeros((0, 1))], [np.zeros((0, len(setting.sizes)))]
        for rows in (curve.samples for curve in graph.curves if curve.problem.family.is_cycle):
            free.append(rows.free[rows.unstable == 0])
            states.append(rows.profile[rows.unstable == 0, 0])
        return cls(
            graph.points,
            starts,
            graph.remarks.said,
            setting.placed(np.concatenate(free)),
            np.concatenate(states),
            [found for curve in graph.curves if (found := _guesses(setting, curve))],
            judged,
        )
