"""Checks that every change of stability along a curve is explained by a recorded point."""

import itertools

import numpy as np

from contin.explore.curve import Curve, Stretch, runs_of
from contin.explore.graph import Graph
from contin.explore.physical import stretches_physicality
from contin.model.setting import Setting
from contin.model.values import median
from contin.tolerances import ACCURATE_MULTIPLIER, CYCLE_NEWTON, MULTIPLIER_ERROR, VISIBLE

_UNEXPLAINED = "stability changes next to here with no bifurcation located; try a narrower range"
_UNTRUSTED = (
    "The multipliers of some cycles cannot be trusted ({}), so no PD or NS point is reported "
    "there. Check their stability with contin simulate."
)
_REACHED = (
    "The multipliers of some stable cycles cannot be trusted, so no PD or NS point is reported "
    "there. Simulation does reach these branches."
)
_NEUTRAL = (
    "Some solutions are neutral: linear analysis cannot tell their stability, "
    "and they are drawn as unstable."
)


def is_vertical(setting: Setting, curve: Curve) -> bool:
    """Whether a branch in one parameter stands at a single value."""
    values = curve.samples.free
    scale = setting.parameter_scale(values[0])
    return len(setting.free) == 1 and len(values) > 5 and np.ptp(values) < CYCLE_NEWTON * scale[0]


def _visible_runs(setting: Setting, stretch: Stretch, chosen: np.ndarray) -> list[np.ndarray]:
    """The free parameters along each run of chosen rows that is more than a pixel long."""
    runs = [stretch.samples.free[first:last] for first, last in runs_of(chosen)]
    return [r for r in runs if np.any(np.ptp(r, axis=0) > VISIBLE * setting.parameter_scale(r[0]))]


def _check(graph: Graph, curve: Curve, stretch: Stretch) -> None:
    setting, remarks, (start, _, samples, counts) = graph.setting, graph.remarks, stretch
    is_accurate = np.all(curve.samples.error < ACCURATE_MULTIPLIER)
    if np.all(counts == 0.5) and len(samples.free) > 10 and is_accurate:
        remarks.notes.append(_NEUTRAL)
    trusted, usual = samples.error < MULTIPLIER_ERROR, median(counts) // 1
    others = trusted & (samples.unstable // 1 != usual) & (samples.unstable % 1 == 0)
    # Where a stretch is unstable either way, only a change that a reader could see matters.
    if np.ptp(counts // 1) and (
        counts.min() < 1 and trusted.all() or _visible_runs(setting, stretch, others)
    ):
        place = setting.placed(samples.free[np.argmax(others)])
        solution = start.solution._replace(parameters=place, state=stretch.middle[1])
        remarks.warn_at(curve.problem.kind, solution, _UNEXPLAINED, bool(trusted.all()))
    low, high = samples.free[:, 0].min(), samples.free[:, 0].max()
    is_reached = any(low <= value <= high for value in graph.reached)
    for run in _visible_runs(setting, stretch, ~trusted & (samples.unstable < 1)):
        if is_reached:
            remarks.notes.append(_REACHED)
        else:
            ends = (setting.where(setting.placed(run[k])) for k in (0, -1))
            remarks.warn(_UNTRUSTED, " to ".join(ends))


def _is_plain(stretch: Stretch) -> bool:
    """Whether it has one definite count, from multipliers that can be trusted."""
    counts, errors = stretch.counts, stretch.samples.error
    return bool(
        not counts[0] % 1 and (counts == counts[0]).all() and errors.max() < MULTIPLIER_ERROR
    )


def audit_stability(graph: Graph) -> None:
    for curve in graph.curves:
        if warning := curve.problem.family.caveat(graph.setting, curve.samples):
            graph.remarks.warn(warning)
    doubtful = [
        (curve, stretch)
        for curve in graph.curves
        for stretch in (() if curve.is_simulated else curve.stretches())
        if not (_is_plain(stretch) or is_vertical(graph.setting, curve))
    ]
    physical = stretches_physicality(graph.setting, [stretch for _, stretch in doubtful])
    for curve, stretch in itertools.compress(doubtful, physical):
        _check(graph, curve, stretch)
