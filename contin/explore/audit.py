"""Checks that every change of stability along a curve is explained by a recorded point."""

import itertools
from collections.abc import Sequence

import numpy as np

from contin.explore.curve import Curve
from contin.explore.graph import Graph
from contin.model.setting import Setting
from contin.tolerances import (
    ACCURATE_MULTIPLIER,
    CYCLE_NEWTON,
    MULTIPLIER_ERROR,
    SAME_POINT,
    VISIBLE,
)

# The narrowest intervals worth a simulation: where something stable is shown, and where nothing is.
_COVERED, _BARE = 3 * VISIBLE, VISIBLE / 10


def is_vertical(setting: Setting, curve: Curve) -> bool:
    """Whether a branch in one parameter stands at a single value."""
    values = curve.samples.free
    scale = setting.parameter_scale(values[0])
    return len(setting.free) == 1 and len(values) > 5 and np.ptp(values) < CYCLE_NEWTON * scale[0]


def untried_intervals(graph: Graph, tried: Sequence[float]) -> list[tuple[float, float]]:
    """The intervals between special points that hold none of the tried values.

    Those in which the diagram shows nothing stable come first, and then the widest.
    """
    setting, intervals = graph.setting, []
    cuts = sorted(
        {*setting.ranges[0], *(p.solution.parameters[setting.free[0]] for p in graph.points)}
    )
    stable = [
        stretch.samples.free
        for curve in graph.curves
        for stretch in curve.stretches()
        if np.median(stretch.counts) == 0
    ]
    for low, high in itertools.pairwise(cuts):
        middle = (low + high) / 2
        width = (high - low) / setting.parameter_scale(np.array([middle]))[0]
        is_covered = any(values.min() <= middle <= values.max() for values in stable)
        if width > (_COVERED if is_covered else _BARE) and not any(low < v < high for v in tried):
            intervals.append((is_covered, -width, low, high))
    return [(low, high) for _, _, low, high in sorted(intervals)]


def audit_stability(graph: Graph) -> None:
    setting, remarks = graph.setting, graph.remarks
    for curve in (curve for curve in graph.curves if not is_vertical(setting, curve)):
        errors = curve.samples.error
        trusted = errors < MULTIPLIER_ERROR
        for start, finish, samples, counts in curve.stretches():
            if (
                np.all(counts == 0.5)
                and len(samples.free) > 10
                and np.all(errors < ACCURATE_MULTIPLIER)
            ):
                remarks.notes.append(
                    "Some solutions are neutral: linear analysis cannot tell their stability, "
                    "and they are drawn as unstable."
                )
            if np.ptp(counts // 1):
                there = setting.where(finish.solution.parameters)
                what = f"stability changes from here to {there} with no bifurcation located"
                remarks.warn_at(
                    curve.problem.kind, start.solution, what, bool(trusted.all()), leaves_gap=False
                )
        doubtful = curve.samples.free[~trusted]
        if len(doubtful) and np.any(
            np.ptp(doubtful, axis=0) > SAME_POINT * setting.parameter_scale(doubtful[0])
        ):
            ends = [
                setting.where(setting.placed(pick(doubtful, axis=0))) for pick in (np.min, np.max)
            ]
            remarks.warn(
                f"The multipliers of some cycles between {ends[0]} and {ends[1]} cannot be "
                "trusted, so no PD or NS point is reported there."
            )
