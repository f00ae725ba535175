"""The ways in which a curve of cycles ends without any test changing sign."""

from collections.abc import Sequence

import numpy as np

from contin.core.stepping.path import FIRST_OWN_COLUMN
from contin.curves.periodic import SHORTFALL, PeriodicCurve
from contin.curves.search import Searcher
from contin.curves.solution import Finding, Solution, end
from contin.model.setting import Setting
from contin.model.values import Array

RARE = 1e-7  # a population this far below its usual size has reached its face
_LONGEST = 1e4  # times the first period
_CONVERGED = 2e-8


def without(solution: Solution, gone: Sequence[int]) -> Solution:
    """The cycle with these states set to zero."""
    assert solution.orbit
    keep = np.ones(len(solution.state))
    keep[list(gone)] = 0
    orbit = solution.orbit._replace(
        values=solution.orbit.values * keep, signs=solution.orbit.signs * keep
    )
    return solution._replace(
        state=solution.state * keep,
        low=solution.low * keep,
        high=solution.high * keep,
        face=solution.face | frozenset(gone),
        orbit=orbit,
    )


def at_limits(curve: PeriodicCurve, row: Array) -> Finding | None:
    """A face, the domain's boundary, infinity, or more than the mesh can hold."""
    setting, active = curve.setting, np.array(curve.compiled.active)
    low, high = (end[0] for end in curve.extremes(row[None]))
    logged, limit = curve.signs[active] != 0, (setting.largest / setting.sizes)[active]
    rare = logged & (high < np.log(RARE)) & (high - low < 30)
    falling = curve.nodes(curve.path.last.tangent)[0, 0, 0, : len(active)] < 0
    negative = ~logged & np.array(setting.system.nonnegative)[active] & (low < -1e-5)
    huge = np.where(logged, high > np.log(limit), np.maximum(high, -low) > limit)
    if not ((rare & falling).any() or negative.any() or huge.any() or row[SHORTFALL] > 3):
        return None
    solution = curve.solution(curve.path.last)
    if (rare & falling).any():
        gone = tuple(map(int, active[rare & falling]))
        return Finding("BPC", without(solution, gone), terminal=True, tolerance=1e-3, invaders=gone)
    if negative.any() or huge.any():
        return end(solution, "domain" if negative.any() else "infinity")
    return end(solution, "mesh", "the orbit needs more mesh intervals than the limit")


def _gap(setting: Setting, solution: Solution, state: Array) -> float:
    """How near the orbit comes to a state, relative to its own extent."""
    assert solution.orbit
    extent = solution.high - solution.low + 1e-3 * setting.sizes
    # A concentration that is small but not zero must be met in proportion.
    small = np.array(setting.system.nonnegative) & (state > 1e-9 * extent)
    extent = np.where(small, np.minimum(extent, 10 * state), extent)
    states = solution.orbit.states(solution.orbit.moments(2))
    return float((np.abs(states - state) / extent).max(axis=1).min())


def nearby_saddle(setting: Setting, solution: Solution, within: float) -> Solution | None:
    """An equilibrium with stable and unstable directions that the orbit almost touches."""
    assert solution.orbit
    orbit, searcher = solution.orbit, Searcher(setting)
    states = orbit.states(orbit.mesh)
    extent = solution.high - solution.low + 1e-3 * setting.sizes
    speeds = (np.abs(np.diff(states, axis=0)) / extent).max(axis=1) / np.diff(orbit.mesh)
    slowest = states[np.argmin(speeds)]
    small = frozenset(i for i in setting.system.faces if abs(slowest[i]) < 1e-3 * extent[i])
    for face in dict.fromkeys([small | solution.face, solution.face]):
        for found in searcher.solve(solution.parameters, slowest[None], face):
            rates = found.spectrum.real
            if rates.min() < 0 < rates.max() and _gap(setting, solution, found.state) < within:
                return found
    return None


class PeriodWatch:
    """Decides where a branch ends as its period grows."""

    def __init__(self, curve: PeriodicCurve) -> None:
        self.curve = curve
        self._values: list[Array] = []
        self._periods: list[float] = []

    def at_stall(self) -> Finding | None:
        """Rounding can stop the steps just before the period has converged."""
        curve, setting = self.curve, self.curve.setting
        solution = curve.solution(curve.path.last)
        if len(self._periods) < 20 or self._periods[-1] < 0.99 * max(self._periods):
            return None
        if not (saddle := nearby_saddle(setting, solution, 1e-2)):
            return None
        if len(setting.free) > 1:
            return end(solution, "period")
        recent = [
            v[0]
            for v, t in zip(self._values, self._periods, strict=True)
            if t > 0.9 * solution.period
        ]
        uncertainty = {"uncertainty": float(np.ptp(recent))}
        if uncertainty["uncertainty"] > 1e-3 * setting.widths[0]:
            return None
        return Finding(
            "HOM", solution._replace(state=saddle.state), coefficients=uncertainty, terminal=True
        )

    def check(self, rows: Array, known: Sequence[Finding]) -> Finding | None:
        curve, setting = self.curve, self.curve.setting
        free = len(setting.free)
        self._values += list(rows[:, FIRST_OWN_COLUMN : FIRST_OWN_COLUMN + free])
        self._periods += curve._periods(rows).tolist()
        period = self._periods[-1]
        # The stretch over which the period last grew by a quarter.
        back = next(
            (k for k in range(2, len(self._periods)) if self._periods[-k] < 0.8 * period), 0
        )
        if not back:
            return None
        scale = setting.parameter_scale(self._values[-1])
        drift = float((np.ptp(self._values[-back:], axis=0) / scale).max())
        too_long = period > _LONGEST * min(self._periods)
        if drift > 1e-5 and not too_long:
            return None
        solution = curve.solution(curve.path.last)
        if free > 1:
            return (
                end(solution, "period")
                if too_long or nearby_saddle(setting, solution, 1e-3)
                else None
            )
        for fold in (node.solution for node in known if node.type == "LP"):
            # Near a saddle-node on the cycle, the distance to the fold falls as 1/T^2.
            away = abs(fold.parameters - solution.parameters).max() / scale[0]
            if 0.5 * drift < away < 4 * drift and _gap(setting, solution, fold.state) < 0.02:
                solution = solution._replace(parameters=fold.parameters, state=fold.state)
                return Finding("SNIC", solution, terminal=True)
        if (drift < _CONVERGED or too_long) and (saddle := nearby_saddle(setting, solution, 1e-5)):
            finding = Finding("HOM", solution._replace(state=saddle.state), terminal=True)
            if drift >= _CONVERGED:
                finding.coefficients["uncertainty"] = 5 * drift * float(scale[0])
            if drift < 1e-3:
                return finding
        if too_long:
            return end(solution, "period", "the period grows without bound")
        return None
