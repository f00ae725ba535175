"""The steps of a trajectory, and the curve between them."""

from __future__ import annotations

from collections.abc import Callable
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
        steps = self.times[1:-1].searchsorted(times, side="right")
        start = self.times[steps]
        return self.within(steps)((times - start) / (self.times[steps + 1] - start))

    def within(self, steps: Any) -> Callable[[Array], Array]:
        """The values at a share of each of these steps, by cubic Hermite interpolation."""
        ends, length = steps + 1, self.times[steps + 1] - self.times[steps]
        first, last, early, late = (
            table.T[:, rows] for table in (self.values, self.slopes) for rows in (steps, ends)
        )
        chord, early = last - first, length * early
        cubic = early + length * late - 2 * chord
        square = chord - early - cubic
        return lambda x: (first + x * (early + x * (square + x * cubic))).T
