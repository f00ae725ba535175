"""The collocation equations of a closed orbit, linearised, and their transpose.

In each interval, D (Y - y) = h F(Y) gives the stages Y from its start y, and the next start is
y + c (Y - y). This runs now and then, so it is written with NumPy.
"""

from typing import Any

import numpy as np

from contin.core.collocation.cyclic import Relations
from contin.core.collocation.orbit import Orbit, scheme
from contin.model.values import Array


def stage_weights(orbit: Orbit) -> Array:
    """Of the quadrature over one period, with a row for each stage."""
    return np.outer(np.diff(orbit.mesh), scheme(orbit.stiff).quadrature).ravel()


class Linearisation:
    """Vectors have a row for each stage. An adjoint's rows include their share of an integral."""

    def __init__(self, orbit: Orbit, jacobians: Array) -> None:
        rule, n = scheme(orbit.stiff), jacobians.shape[-1]
        self._steps, self._shape = np.diff(orbit.mesh)[:, None, None], jacobians.shape[:2]
        count, stages, unit = len(self._steps), len(rule.closing), np.eye(n)
        blocks = jacobians.reshape(count, stages, n, 1, n) * np.eye(stages)[:, None, :, None]
        matrices = np.kron(rule.differentiation, unit) - self._steps * blocks.reshape(
            count, stages * n, -1
        )
        self._inverses = np.linalg.inv(matrices)
        self._spread = self._inverses @ np.kron(rule.differentiation.sum(axis=1)[:, None], unit)
        self._closing = np.kron(rule.closing, unit)
        self.transfers = (1 - rule.closing.sum()) * unit + self._closing @ self._spread
        self._units = np.broadcast_to(unit, self.transfers.shape)

    def driven(self, sources: Any) -> Any:
        """The stages of each interval that starts at zero, where sources add to the rates."""
        return self._inverses @ (self._steps * sources.reshape(*self._spread.shape[:2], -1))

    def stages(self, starts: Any) -> Any:
        """What the starts of the intervals add to those."""
        return self._spread @ starts

    def ends(self, driven: Any) -> Any:
        """Of the intervals that start at zero."""
        return self._closing @ driven

    def _noise(self, count: int) -> Array:
        return np.random.default_rng(0).normal(size=(*self._units.shape[:2], count))

    def _null_space(self, left: Array, right: Array, factor: complex, count: int) -> Any:
        """By one step of inverse iteration."""
        found = Relations(left, right).solve(self._noise(count), factor)
        return np.linalg.qr(found.reshape(-1, count))[0].reshape(found.shape)

    def _rows(self, columns: Any) -> Any:
        return np.moveaxis(columns, -1, 0).reshape(-1, *self._shape)

    def _adjoint_rows(self, ends: Any, sources: Any = 0) -> Any:
        return self._rows(self._steps * (self._inverses.mT @ (self._closing.T @ ends + sources)))

    def variations(self, multiplier: complex, count: int = 1) -> Any:
        """So many solutions of v' = A v that return times the multiplier."""
        starts = self._null_space(-self.transfers, self._units, multiplier, count)[:-1]
        return self._rows(self.stages(starts))

    def adjoints(self, multiplier: complex, count: int = 1) -> Any:
        """The same for w' = -A' w, whose product with a variation is constant."""
        ends = self._null_space(self._units, -self.transfers.mT, 1 / multiplier, count)[1:]
        return self._adjoint_rows(ends)

    def response(self, gradient: Any) -> tuple[Any, Any]:
        """z such that a change of the rates changes `gradient` . Y by z . change.

        It is determined up to a periodic adjoint, which the same solve gives.
        """
        sources = gradient.reshape(len(self._steps), -1, 1)
        both = np.concatenate([self._spread.mT @ sources, self._noise(1)], axis=2)
        ends = Relations(self._units, -self.transfers.mT).solve(both, 1)[1:]
        z, periodic = self._adjoint_rows(ends[..., :1], sources), self._adjoint_rows(ends[..., 1:])
        return z[0], periodic[0].real
