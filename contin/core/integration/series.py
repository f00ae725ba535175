"""The steps of a trajectory, and the curve between them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation.orbit import unlogged
from contin.model.values import Array
from contin.tolerances import TINY


class TimeSeries(NamedTuple):
    """Steps of a trajectory. States with a sign are logarithms, as in an `Orbit`."""

    times: Array
    values: Array
    slopes: Array
    signs: Array

    @classmethod
    def through(cls, times: Array, states: Array, has_face: Any) -> TimeSeries:
        """The spline through states at any times."""
        from scipy.interpolate import CubicSpline

        signs = np.sign(np.median(states, axis=0)) * has_face
        values = np.where(signs != 0, np.log(np.abs(states) + TINY), states)
        return cls(times, values, CubicSpline(times, values)(times, 1), signs)

    @property
    def states(self) -> Array:
        return unlogged(self.values, self.signs)

    def __call__(self, times: Array) -> Array:
        """Cubic Hermite interpolation."""
        k = np.searchsorted(self.times, times, side="right").clip(1, len(self.times) - 1) - 1
        step = (self.times[k + 1] - self.times[k])[:, None]
        x = (times - self.times[k])[:, None] / step
        chord = (self.values[k + 1] - self.values[k]) / step
        bend = (1 - x) * (self.slopes[k] - chord) - x * (self.slopes[k + 1] - chord)
        return self.values[k] + step * x * (chord + (1 - x) * bend)
