"""The collocation equations of a closed orbit, linearised, and their transpose.

In each interval, D (Y - y) = h F(Y) gives the stages Y from its start y, and the next start is
y + c (Y - y). This runs once for a special point, so it is written with NumPy.
"""

from typing import Any

import numpy as np

from contin.core.collocation.orbit import Orbit, scheme
from contin.model.values import Array
from contin.tolerances import EPSILON


def _solve_cyclic(left: Any, right: Any, sources: Any, factor: complex) -> Any:
    """left[i] u[i] + right[i] u[i + 1] = sources[i], where the last u is `factor` times the first.

    By cyclic reduction with orthogonal steps, which is stable however the solutions grow.
    """
    n, even = left.shape[-1], len(left) // 2 * 2
    if not even:
        matrix = left[0] + factor * right[0]
        matrix = matrix + EPSILON * (np.abs(left[0]).max() + np.abs(right[0]).max()) * np.eye(n)
        return np.array([first := np.linalg.solve(matrix, sources[0]), factor * first])
    a, b = slice(0, even, 2), slice(1, even, 2)
    q, r = np.linalg.qr(np.concatenate([right[a], left[b]], axis=1), "complete")
    upper, lower = q.mT[..., :n], q.mT[..., n:]
    parts = upper @ left[a], lower @ right[b], upper @ sources[a] + lower @ sources[b]
    reduced = [
        np.concatenate([part[:, n:], whole[even:]])
        for part, whole in zip(parts, (left, right, sources), strict=True)
    ]
    outer = _solve_cyclic(reduced[0], reduced[1], reduced[2], factor)
    (before, after, rest), half = (part[:, :n] for part in parts), even // 2
    found = np.empty((len(left) + 1, *outer.shape[1:]), outer.dtype)
    found[: even + 1 : 2], found[-1] = outer[: half + 1], outer[-1]
    found[b] = np.linalg.solve(r[:, :n], rest - before @ outer[:half] - after @ outer[1 : half + 1])
    return found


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
        self._transfers = (1 - rule.closing.sum()) * unit + self._closing @ self._spread
        self._units = np.broadcast_to(unit, self._transfers.shape)

    def _noise(self, count: int) -> Array:
        return np.random.default_rng(0).normal(size=(*self._units.shape[:2], count))

    def _null_space(self, left: Array, right: Array, factor: complex, count: int) -> Any:
        """By one step of inverse iteration."""
        found = _solve_cyclic(left, right, self._noise(count), factor)
        return np.linalg.qr(found.reshape(-1, count))[0].reshape(found.shape)

    def _rows(self, columns: Any) -> Any:
        return np.moveaxis(columns, -1, 0).reshape(-1, *self._shape)

    def _adjoint_rows(self, ends: Any, sources: Any = 0) -> Any:
        return self._rows(self._steps * (self._inverses.mT @ (self._closing.T @ ends + sources)))

    def variations(self, multiplier: complex, count: int = 1) -> Any:
        """So many solutions of v' = A v that return times the multiplier."""
        starts = self._null_space(-self._transfers, self._units, multiplier, count)[:-1]
        return self._rows(self._spread @ starts)

    def adjoints(self, multiplier: complex, count: int = 1) -> Any:
        """The same for w' = -A' w, whose product with a variation is constant."""
        ends = self._null_space(self._units, -self._transfers.mT, 1 / multiplier, count)[1:]
        return self._adjoint_rows(ends)

    def response(self, gradient: Any) -> tuple[Any, Any]:
        """z such that a change of the rates changes `gradient` . Y by z . change.

        It is determined up to a periodic adjoint, which the same solve gives.
        """
        sources = gradient.reshape(len(self._steps), -1, 1)
        both = np.concatenate([self._spread.mT @ sources, self._noise(1)], axis=2)
        ends = _solve_cyclic(self._units, -self._transfers.mT, both, 1)[1:]
        z, periodic = self._adjoint_rows(ends[..., :1], sources), self._adjoint_rows(ends[..., 1:])
        return z[0], periodic[0].real
