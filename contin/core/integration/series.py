"""The steps of a trajectory, and the curve between them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from contin.core.collocation.orbit import logged, unlogged
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE, TINY

_NO_TIME = NEGLIGIBLE  # of the longest pause between two jumps


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Steps of a trajectory. States with a sign are logarithms, as in an `Orbit`.

    A jump has two rows with one time.
    """

    times: Array
    values: Array
    slopes: Array
    signs: Array

    @classmethod
    def through(cls, times: Array, states: Array, has_face: Any) -> TimeSeries:
        """The spline through states at any times."""
        from scipy.interpolate import CubicSpline

        signs = np.sign(np.median(states, axis=0)) * has_face
        values = logged(states, signs)
        return cls(times, values, CubicSpline(times, values)(times, 1), signs)

    @cached_property
    def states(self) -> Array:
        return unlogged(self.values, self.signs)

    def states_at(self, times: Array) -> Array:
        return unlogged(self(times), self.signs)

    def then(self, later: TimeSeries) -> TimeSeries:
        """With one that begins at its end, at the time zero."""
        rest = (later.times + self.times[-1], later.values, later.slopes)
        parts = zip((self.times, self.values, self.slopes), rest, strict=True)
        times, values, slopes = (np.concatenate([a[:-1], b]) for a, b in parts)
        return TimeSeries(times, values, slopes, self.signs)

    def until(self, end: int) -> TimeSeries:
        """Its steps before this one."""
        early = TimeSeries(self.times[:end], self.values[:end], self.slopes[:end], self.signs)
        vars(early)["states"] = self.states[:end]
        return early

    @cached_property
    def jumps(self) -> Any:
        """For each, the rows before and after it. Those with next to no time between are one."""
        rows = np.flatnonzero(np.diff(self.times) == 0)
        pauses = np.diff(self.times[rows], prepend=-np.inf, append=np.inf)
        is_apart = pauses > _NO_TIME * pauses[1:-1].max(initial=0)
        return np.column_stack([rows[is_apart[:-1]], rows[is_apart[1:]] + 1])

    def smooth_end(self) -> TimeSeries | None:
        """What follows the last jump, if that is most of it."""
        first = self.jumps[-1, 1] if len(self.jumps) else 0
        if 2 * first > len(self.times):
            return None
        return (
            TimeSeries(self.times[first:], self.values[first:], self.slopes[first:], self.signs)
            if first
            else self
        )

    def ending_at(self, time: float) -> TimeSeries:
        count, moment = self.times.searchsorted(time), np.array([time])
        slope = [np.interp(time, self.times, column) for column in self.slopes.T]
        parts = zip(
            (self.times, self.values, self.slopes), (moment, self(moment), [slope]), strict=True
        )
        return TimeSeries(
            *(np.concatenate([rows[:count], last]) for rows, last in parts), signs=self.signs
        )  # type: ignore[misc]

    def __call__(self, times: Array) -> Array:
        steps = self.times[1:-1].searchsorted(times, side="right")
        start = self.times[steps]
        return self.within(steps)((times - start) / (self.times[steps + 1] - start + TINY))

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
