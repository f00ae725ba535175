"""The steps of a trajectory, and the curve between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from contin.core.collocation.orbit import unlogged
from contin.model.values import Array
from contin.tolerances import TINY


@dataclass(frozen=True, eq=False)
class TimeSeries:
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

    @cached_property
    def states(self) -> Array:
        return unlogged(self.values, self.signs)

    def states_at(self, times: Array) -> Array:
        return unlogged(self(times), self.signs)

    def until(self, end: int) -> TimeSeries:
        """Its steps before this one."""
        early = TimeSeries(self.times[:end], self.values[:end], self.slopes[:end], self.signs)
        vars(early)["states"] = self.states[:end]
        return early

    def __call__(self, times: Array) -> Array:
        """Cubic Hermite interpolation."""
        k = self.times[1:-1].searchsorted(times, side="right")
        start, (values, slopes) = self.times[k], (self.values.T, self.slopes.T)
        step, first = self.times[k + 1] - start, values[:, k]
        x, chord = (times - start) / step, (values[:, k + 1] - first) / step
        early, late = slopes[:, k] - chord, slopes[:, k + 1] - chord
        return (first + step * x * (chord + (1 - x) * ((1 - x) * early - x * late))).T
