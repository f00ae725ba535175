"""A cycle of a flow as a piecewise polynomial, and the collocation schemes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from contin.core.collocation.newton import NODES, STAGES
from contin.model.values import Array
from contin.tolerances import NEWTON, SAME_PHASE, TINY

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


def inner_times(mesh: Array, stiff: bool) -> Array:
    """Those of the nodes. A Radau point stays short of its interval's end, where a jump may lie."""
    return np.minimum(_node_times(mesh, stiff), np.nextafter(mesh[1:, None], 0))


class Orbit(NamedTuple):
    """Time runs from 0 to 1. A state with a sign is kept as the logarithm of its size.

    An angle is kept less its steady drift, so that all values are periodic.
    """

    mesh: Array
    values: Array  # (intervals, nodes, states)
    signs: Array  # 0 for a state that is kept as it is
    stiff: bool = False
    winding: tuple[int, ...] = ()  # if any angle turns: how often each state does
    drift: Array | float = 0.0  # and how far
    breaks: tuple[int, ...] = ()  # if it has jumps, the intervals that end in one; the last does

    @classmethod
    def through(
        cls, mesh: Array, function: Callable[[Array], Array], signs: Array, stiff: bool = False
    ) -> Orbit:
        """The orbit that interpolates a function of time."""
        times = inner_times(mesh, stiff)
        return cls(mesh, function(times.ravel()).reshape(*times.shape, -1), signs, stiff)

    def _resampled(self, mesh: Array, function: Callable[[Array], Array]) -> Orbit:
        return self._replace(
            mesh=mesh, values=Orbit.through(mesh, function, self.signs, self.stiff).values
        )

    def _wound(self, laps: float) -> Orbit:
        winding = tuple(round(count * laps) for count in self.winding)
        return self._replace(winding=winding, drift=self.drift * laps)

    def __call__(self, times: Array, before: bool = False) -> Array:
        """At a jump, the values after it, or else `before`."""
        interval = self.mesh[1:-1].searchsorted(times, side="left" if before else "right")
        start = self.mesh[interval]
        x = (times - start) / (self.mesh[interval + 1] - start)
        monomials = scheme(self.stiff).monomials
        weights = monomials[-1, :, None] * x
        for row in monomials[-2:0:-1, :, None]:
            weights += row
            weights *= x
        weights[0] += 1
        return np.einsum("jt,tjs->ts", weights, self.values.take(interval, axis=0))

    @property
    def node_times(self) -> Array:
        return _node_times(self.mesh, self.stiff)

    @property
    def segments(self) -> tuple[Array, Array]:
        """The times at which they start, and end."""
        ends = self.mesh[[k + 1 for k in self.breaks] or [-1]]
        return np.append(0, ends[:-1]), ends

    def states(self, times: Array, before: bool = False) -> Array:
        states = unlogged(self(times, before), self.signs)
        return states + times[:, None] * self.drift if self.winding else states

    def origin(self, clock: int | None) -> float:
        """The first time at which the phase of the forcing is whole. A jump then has happened."""
        if clock is None or not self.breaks:
            return 0.0
        phase, starts = self.values[0, 0, clock], self.segments[0]
        time = (np.ceil(phase - SAME_PHASE) - phase) / self.winding[clock]
        return float(starts[np.abs(starts - time) < SAME_PHASE].max(initial=time))

    def moments(self, per_interval: int) -> Array:
        count = len(self.values)
        return np.interp(
            np.arange(count * per_interval + 1) / per_interval, np.arange(count + 1), self.mesh
        )

    def on_radau_points(self) -> Orbit:
        return self._replace(stiff=True)._resampled(self.mesh, self.__call__)

    def reversed(self) -> Orbit:
        return self._resampled(1 - self.mesh[::-1], lambda t: self(1 - t))._wound(-1)

    def doubled(self) -> Orbit:
        mesh = np.concatenate([self.mesh[:-1], 1 + self.mesh]) / 2
        breaks = (*self.breaks, *(k + len(self.values) for k in self.breaks))
        return self._replace(
            mesh=mesh, values=np.concatenate([self.values] * 2), breaks=breaks
        )._wound(2)

    def extent(self, sizes: Array) -> Array:
        """Of each state's values. None is zero."""
        by_state = np.ascontiguousarray(self.values.reshape(-1, len(sizes)).T)
        extent, unit = by_state.max(axis=1) - by_state.min(axis=1), np.where(self.signs, 1, sizes)
        extent += np.abs(self.drift) / max(map(abs, self.winding), default=1)
        return extent + _LEAST_EXTENT * (extent / unit).max() * unit

    def _repeats(self, laps: int, allowed: Array) -> bool:
        if math.gcd(*self.winding, len(self.breaks)) % laps:
            return False
        if self.breaks:  # the segments are compared in their own times, since a jump may shift
            times = np.linspace(*self.segments, _GLANCE, endpoint=False).T
            values = self(times.ravel()).reshape(laps, -1, len(allowed))
            return bool((np.abs(values - values[0]) <= allowed).all())
        for every in (1 + len(self.values) // _GLANCE, 1):
            times, values = self.mesh[:-1:every], self.values[::every, 0]
            if not (np.abs(values - self((times + 1 / laps) % 1)) <= allowed).all():
                return False
        return True

    def repeats(self, laps: int, sizes: Array, within: float) -> bool:
        """Whether the orbit runs `laps` times through a shorter one."""
        return self._repeats(laps, within * self.extent(sizes))

    def laps(self, sizes: Array, within: float) -> int:
        """How often the orbit repeats. In each lap, some state rises through its mean."""
        values, allowed = self.values[:, 0], within * self.extent(sizes)
        above = values > values.mean(axis=0)
        most = int((above & ~np.roll(above, 1, axis=0)).sum(axis=0).max())
        most = math.gcd(*self.winding, len(self.breaks)) or most
        return next((laps for laps in range(most, 1, -1) if self._repeats(laps, allowed)), 1)

    def first_lap(self, laps: int) -> Orbit:
        if breaks := self.breaks[: len(self.breaks) // laps]:
            mesh, values = self.mesh[: breaks[-1] + 2], self.values[: breaks[-1] + 1]
            return self._replace(mesh=mesh / mesh[-1], values=values, breaks=breaks)._wound(
                1 / laps
            )
        mesh = np.append(laps * self.mesh[self.mesh < 1 / laps - NEWTON], 1.0)
        return self._resampled(mesh, lambda times: self(times / laps))._wound(1 / laps)


def from_origin(
    moments: Array, times: Array, states: Array, drift: Array | float
) -> tuple[Array, Array]:
    """Profiles of orbits with jumps, put in order and turned so that they begin at their origins.

    In each row, the ends of the segments come first, then the origin, and then all other moments.
    These give the order, in which rounding might not leave the `times`.
    """
    count, ends = times.shape[1], int(np.argmax(moments[0])) + 1
    order = np.argsort(moments, axis=1, kind="stable")
    places = np.arange(count) + np.argmax(order == ends, axis=1)[:, None]
    order, laps = np.take_along_axis(order, places % count, axis=1), places // count
    times = np.take_along_axis(times, order, axis=1) + laps
    states = np.take_along_axis(states, order[..., None], axis=1) + laps[..., None] * drift
    return times - times[:, :1], states


def logged(states: Array, signs: Array) -> Array:
    """As an `Orbit` keeps them."""
    return np.where(signs != 0, np.log(np.abs(states) + TINY), states)


def unlogged(values: Array, signs: Array) -> Array:
    if not signs.any():
        return values.copy(order="K")
    with np.errstate(over="ignore", invalid="ignore"):
        states = np.exp(values)
    if signs.min() < 0:
        states *= signs
    return states if signs.all() else np.where(signs != 0, states, values)
