"""A cycle as a piecewise cubic through the three Radau points of each interval, and its mesh.

Gauss points, which serve small models, would give every stiff mode a multiplier near 1 in size.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from contin.model.values import Array
from contin.tolerances import TINY

STAGES = 3
NODES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
# The slopes at the stages, from the values at the start and at the stages.
SLOPES = (np.vander(NODES[1:], STAGES, increasing=True) * np.arange(1, 4)) @ _TO_POWERS[1:]
QUADRATURE = np.linalg.inv(SLOPES[:, 1:])[-1]
FEWEST, MOST = 20, 240  # intervals
_PHASE_STEP = 0.3  # radians of a sine wave in one interval, for an error of about 1e-6
_STALE = 1.5  # times that, at which the mesh is renewed
_TROUGH = 0.003  # of its size: down to this, an amount is resolved relative to itself


class Wave(NamedTuple):
    """One period, of length 1. `values` has the shape (intervals, stages, states)."""

    mesh: Array
    values: Array

    @classmethod
    def of(cls, mesh: Array, function: Any) -> Wave:
        """The function gives a row for each of some times."""
        times = mesh[:-1, None] + np.diff(mesh)[:, None] * NODES[1:]
        return cls(mesh, function(times.ravel()).reshape(len(times), STAGES, -1))

    @property
    def with_starts(self) -> Array:
        return np.concatenate([np.roll(self.values[:, -1:], 1, axis=0), self.values], axis=1)

    @property
    def slopes(self) -> Array:
        return SLOPES @ self.with_starts / np.diff(self.mesh)[:, None, None]

    @property
    def weights(self) -> Array:
        """Of an integral over the period."""
        return (np.diff(self.mesh)[:, None] * QUADRATURE)[..., None]

    @property
    def mean(self) -> Array:
        return (self.weights * self.values).sum(axis=(0, 1))  # type: ignore[no-any-return]

    def __call__(self, times: Array) -> Array:
        intervals = self.mesh[1:-1].searchsorted(times)
        shares = (times - self.mesh[intervals]) / np.diff(self.mesh)[intervals]
        basis = np.vander(shares, STAGES + 1, increasing=True) @ _TO_POWERS
        return (basis[:, None] @ self.with_starts[intervals])[:, 0]  # type: ignore[no-any-return]

    def moments(self, count: int) -> Array:
        """Times from 0 on, as dense as the mesh."""
        shares = np.arange(count) / count * (len(self.mesh) - 1)
        return np.interp(shares, np.arange(len(self.mesh)), self.mesh)

    def _paces(self, amounts: Any) -> Array:
        """In each interval, the frequency of a sine wave with the same fourth derivative."""
        lengths, values = np.diff(self.mesh), self.with_starts
        third = 6 * (_TO_POWERS[-1] @ values) / lengths[:, None] ** 3
        jumps = np.abs(third - np.roll(third, 1, axis=0)) / (lengths + np.roll(lengths, 1))[:, None]
        size = np.ptp(self.values, axis=(0, 1)).max() / 2 + TINY
        scales = np.where(amounts, np.minimum(size, 4 * np.abs(values).min(axis=1) + _TROUGH), size)
        paces = ((jumps + np.roll(jumps, -1, axis=0)) / scales).max(axis=1) ** (1 / 4)
        paces = (np.roll(paces, 1) + 2 * paces + np.roll(paces, -1)) / 4
        return np.maximum(paces, np.pi)  # type: ignore[no-any-return]

    def strain(self, amounts: Any) -> float:
        """Above 1, it needs a new mesh."""
        return float((self._paces(amounts) * np.diff(self.mesh)).max() / (_PHASE_STEP * _STALE))

    def better_mesh(self, amounts: Any) -> Array:
        """With like errors in all intervals."""
        phases = np.append(0, np.cumsum(self._paces(amounts) * np.diff(self.mesh)))
        count = int(np.clip(np.ceil(phases[-1] / _PHASE_STEP), FEWEST, MOST))
        return np.interp(np.linspace(0, phases[-1], count + 1), phases, self.mesh)
