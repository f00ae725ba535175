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
        k = self.times[1:-1].searchsorted(times, side="right")
        start, (values, slopes) = self.times[k], (self.values.T, self.slopes.T)
        step, first = self.times[k + 1] - start, values.take(k, axis=1)
        x, chord = (times - start) / step, (values.take(k + 1, axis=1) - first) / step
        early, late = slopes.take(k, axis=1) - chord, slopes.take(k + 1, axis=1) - chord
        return (first + step * x * (chord + (1 - x) * ((1 - x) * early - x * late))).T
