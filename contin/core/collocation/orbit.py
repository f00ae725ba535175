"""A cycle of a flow as a piecewise polynomial, and the collocation schemes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from contin.core.collocation.newton import NODES, STAGES
from contin.model.values import Array
from contin.tolerances import NEWTON

_GLANCE = 16  # points, which show of most orbits that they do not repeat
_LEAST_EXTENT = 0.01  # of the widest state's, or a constant state's noise would decide


class Scheme(NamedTuple):
    nodes: Array
    monomials: Array
    differentiation: Array
    closing: Array
    quadrature: Array


@functools.cache
def scheme(stiff: bool) -> Scheme:
    """Gauss points, of order 8; or Radau points, of order 7, which damp infinitely fast modes."""
    # NumPy 2.5 and later give the roots as complex numbers.
    roots = legendre.legroots([0] * (STAGES - 1) + [-1 if stiff else 0, 1]).real
    nodes = np.concatenate([[0], (np.sort(roots) + 1) / 2])
    powers = np.arange(NODES)
    monomials = np.ascontiguousarray(np.linalg.inv(nodes[:, None] ** powers))
    slopes = (powers * nodes[1:, None] ** (powers - 1)) @ monomials
    quadrature = np.linalg.solve(nodes[1:] ** powers[:-1, None], 1 / powers[1:])
    return Scheme(nodes, monomials, slopes[:, 1:].copy(), monomials.sum(axis=0)[1:], quadrature)


def _node_times(mesh: Array, stiff: bool) -> Array:
    return mesh[:-1, None] + np.diff(mesh)[:, None] * scheme(stiff).nodes


class Orbit(NamedTuple):
    """Time runs from 0 to 1. A state with a sign is kept as the logarithm of its size."""

    mesh: Array
    values: Array  # (intervals, nodes, states)
    signs: Array  # 0 for a state that is kept as it is
    stiff: bool = False

    @classmethod
    def through(
        cls, mesh: Array, function: Callable[[Array], Array], signs: Array, stiff: bool = False
    ) -> Orbit:
        """The orbit that interpolates a function of time."""
        times = _node_times(mesh, stiff)
        return cls(mesh, function(times.ravel()).reshape(*times.shape, -1), signs, stiff)

    def __call__(self, times: Array) -> Array:
        interval = self.mesh[1:-1].searchsorted(times, side="right")
        start = self.mesh[interval]
        x, monomials = (
            (times - start) / (self.mesh[interval + 1] - start),
            scheme(self.stiff).monomials,
        )
        weights = monomials[-1, :, None] * x
        for row in monomials[-2:0:-1, :, None]:
            weights += row
            weights *= x
        weights[0] += 1
        return np.einsum("jt,tjs->ts", weights, self.values.take(interval, axis=0))

    @property
    def node_times(self) -> Array:
        return _node_times(self.mesh, self.stiff)

    def states(self, times: Array) -> Array:
        return unlogged(self(times), self.signs)

    def moments(self, per_interval: int) -> Array:
        count = len(self.values)
        return np.interp(
            np.arange(count * per_interval + 1) / per_interval, np.arange(count + 1), self.mesh
        )

    def on_radau_points(self) -> Orbit:
        return Orbit.through(self.mesh, self.__call__, self.signs, stiff=True)

    def reversed(self) -> Orbit:
        return Orbit.through(1 - self.mesh[::-1], lambda t: self(1 - t), self.signs, self.stiff)

    def doubled(self) -> Orbit:
        mesh = np.concatenate([self.mesh[:-1], 1 + self.mesh]) / 2
        return self._replace(mesh=mesh, values=np.concatenate([self.values] * 2))

    def _extent(self, sizes: Array) -> Array:
        by_state = np.ascontiguousarray(self.values.reshape(-1, len(sizes)).T)
        extent, unit = by_state.max(axis=1) - by_state.min(axis=1), np.where(self.signs, 1, sizes)
        return extent + _LEAST_EXTENT * (extent / unit).max() * unit

    def _repeats(self, laps: int, allowed: Array) -> bool:
        for every in (1 + len(self.values) // _GLANCE, 1):
            times, values = self.mesh[:-1:every], self.values[::every, 0]
            if not (np.abs(values - self((times + 1 / laps) % 1)) <= allowed).all():
                return False
        return True

    def repeats(self, laps: int, sizes: Array, within: float) -> bool:
        """Whether the orbit runs `laps` times through a shorter one."""
        return self._repeats(laps, within * self._extent(sizes))

    def laps(self, sizes: Array, within: float) -> int:
        """How often the orbit repeats. In each lap, some state rises through its mean."""
        values, allowed = self.values[:, 0], within * self._extent(sizes)
        above = values > values.mean(axis=0)
        most = int((above & ~np.roll(above, 1, axis=0)).sum(axis=0).max())
        return next((laps for laps in range(most, 1, -1) if self._repeats(laps, allowed)), 1)

    def first_lap(self, laps: int) -> Orbit:
        mesh = np.append(laps * self.mesh[self.mesh < 1 / laps - NEWTON], 1.0)
        return Orbit.through(mesh, lambda times: self(times / laps), self.signs, self.stiff)


def unlogged(values: Array, signs: Array) -> Array:
    if not signs.any():
        return values.copy(order="K")
    with np.errstate(over="ignore", invalid="ignore"):
        states = np.exp(values)
    if signs.min() < 0:
        states *= signs
    return states if signs.all() else np.where(signs != 0, states, values)
