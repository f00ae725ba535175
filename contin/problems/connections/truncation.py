"""Where a connecting orbit, which takes infinitely long, may be cut off.

At a distance d from its saddle, an orbit that is put into the tangent space of a manifold misses
that by d^2. The flow damps this on its way to the middle of the orbit, at the rate of the other
manifold (Beyn 1990). So the ends are finite even where one of the two rates vanishes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation.orbit import Orbit, logged
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.problem import BoundaryValueProblem, orbit_of
from contin.problems.connections.saddles import Spectra, within_face
from contin.problems.contract import Family, Solution, Tally
from contin.tolerances import TINY

_NEAR = 0.3  # of the orbit's extent: within this, the saddle's eigenvalues are a fair guide
_SURE_SHARE = 0.5  # of the damping that they promise
# Damping times duration. Beyond this, a slight shift of a slow orbit would use up its whole tail.
_MOST_DAMPING = 400
_MOST_ADDED = 200  # intervals at one end


class Track(NamedTuple):
    """An orbit from near one saddle to near another, with times between which it is smooth."""

    times: Array
    states_at: Callable[[Array], Array]

    @classmethod
    def of(cls, solution: Solution, start: float = 0.0, end: float = 1.0) -> Track:
        """Between these shares of the period. A cycle may be run through beyond its end."""
        orbit, period = orbit_of(solution), solution.period
        shares = np.append(orbit.mesh, 1 + orbit.mesh[1:])

        def states_at(times: Array) -> Array:
            is_later = (times > period) & (end > 1)
            return orbit.states(times / period - is_later) + is_later[:, None] * orbit.drift

        inner = shares[(start < shares) & (shares < end)]
        return cls(period * np.concatenate([[start], inner, [end]]), states_at)


def _errors(times: Array, offsets: Array, damping: float) -> Array:
    """If the orbit were cut at each time. The offsets from the saddle are shares of its extent."""
    gaps = np.maximum.accumulate(np.abs(offsets).max(axis=1)[::-1])[::-1]
    arrival = times[max(0, int((gaps > _NEAR).sum()) - 1)]
    return gaps**2 * np.exp(-_SURE_SHARE * max(damping, 0) * np.maximum(times - arrival, 0))


def extent(orbit: Orbit, sizes: Array) -> Array:
    """Over which the flow bends. For a logarithm that is at most 1."""
    return np.minimum(orbit.extent(sizes), np.where(orbit.signs, 1, np.inf))


def _damping(spectra: Spectra, duration: float) -> tuple[float, float]:
    """At the start, and at the end."""
    out, into = spectra.rates
    most = _MOST_DAMPING / duration
    return min(into[0], most), min(out[1 % len(out)], most)


def errors_of(setting: Setting, leg: Solution, spectra: Spectra) -> Array:
    """Of the cuts at its start and at its end."""
    orbit = orbit_of(leg)
    times, values = leg.period * orbit.mesh, orbit(orbit.mesh) + orbit.mesh[:, None] * orbit.drift
    ends = logged(np.array([s.state for s in (leg.saddles * 2)[:2]]), orbit.signs)
    scale, (early, late) = extent(orbit, setting.sizes), _damping(spectra, leg.period)
    start = _errors(-times[::-1], (values[::-1] - ends[0]) / scale, early)
    return np.array([start[-1], _errors(times, (values - ends[1] - orbit.drift) / scale, late)[-1]])


class _Tail(NamedTuple):
    """An end of the orbit, in a time that runs towards the saddle."""

    kept: int  # so many of the track's times
    added: Array  # since the last of those
    values_at: Callable[[Array], Array]  # likewise, by the linear flow


def _tail(
    times: Array, offsets: Array, matrix: Array, count: int, damping: float, error: float
) -> _Tail:
    """Offsets and matrix are scaled. So many of its eigenvalues lead to the saddle."""
    errors = _errors(times, offsets, damping)
    if errors[-1] < error:
        return _Tail(int(np.argmax(errors < error)) + 1, np.zeros(0), lambda t: 0 * offsets[:0])
    rates, vectors = np.linalg.eig(matrix)
    stable = np.argsort(rates.real)[:count]
    modes = (vectors * np.linalg.lstsq(vectors, offsets[-1])[0])[:, stable].T
    rates, slowest = rates[stable], rates[stable[-1]]
    decay = 2 * abs(slowest.real) + _SURE_SHARE * abs(damping) + TINY
    span = np.log(errors[-1] / error) / decay
    pieces = 1 + int(np.fmin(span * max(abs(slowest), decay), _MOST_ADDED))
    added = np.linspace(0, span, pieces + 1)[1:]
    return _Tail(len(times), added, lambda t: (np.exp(t[:, None] * rates) @ modes).real)


def truncated(
    setting: Setting,
    family: Family,
    parameters: Array,
    track: Track,
    saddles: Array,
    spectra: Spectra,
    error: float,
) -> Solution | None:
    """The track, cut or carried on until each end has this error. It leaves the first saddle."""
    times, states = track.times, track.states_at(track.times)
    ends = np.array([saddles[0], saddles[1 % len(saddles)]])
    turned = states[[0, -1]] - setting.apart(states[[0, -1]], ends) - ends
    ends, signs = ends + turned, np.sign(saddles).prod(axis=0) ** 2 * np.sign(saddles[0])
    signs, own = signs * setting.system.has_face, within_face(family.face, len(signs))
    rough = Orbit(np.zeros(0), logged(states, signs)[:, None], signs)
    scale, slopes = extent(rough, setting.sizes), np.where(signs, ends, 1)
    matrices = setting.jacobians(parameters, ends) * (slopes * scale)[:, None]
    matrices = np.nan_to_num(matrices / (slopes * scale)[..., None])[:, own][..., own]
    centres, values, count = logged(ends, signs), rough.values[:, 0], spectra.unstable[0]
    offsets = ((values - centres[:, None]) / scale)[..., own]
    early, late = _damping(spectra, times[-1] - times[0])
    first = _tail(-times[::-1], offsets[0, ::-1], -matrices[0], count, early, error)
    last = _tail(times, offsets[1], matrices[1], len(own) - count, late, error)
    kept = times[len(times) - first.kept : last.kept]
    if len(kept) < 2 or not np.isfinite([*first.added, *last.added]).all():
        return None
    mesh = np.concatenate([kept[0] - first.added[::-1], kept, kept[-1] + last.added])
    is_loop, period = len(saddles) == 1, float(mesh[-1] - mesh[0])
    drift = (turned[1] - turned[0]) * is_loop

    def values_at(shares: Array) -> Array:
        moments = mesh[0] + period * shares
        table: Any = logged(track.states_at(moments.clip(kept[0], kept[-1])), signs)
        for tail, centre, since in zip(
            (first, last), centres, (kept[0] - moments, moments - kept[-1]), strict=True
        ):
            if len(rows := np.flatnonzero(since > 0)) and len(tail.added):
                table[rows[:, None], own] = centre[own] + scale[own] * tail.values_at(since[rows])
        return np.array(table - shares[:, None] * drift)

    is_stiff = period * np.abs(spectra.inside).max() > BoundaryValueProblem.stiff
    orbit = Orbit.through((mesh - mesh[0]) / period, values_at, signs, is_stiff)
    if (winding := np.round(drift / (setting.turns + (setting.turns == 0))).astype(int)).any():
        orbit = orbit._replace(winding=tuple(winding.tolist()), drift=drift)
    places = np.vstack([ends[: 2 - is_loop], saddles[2:]])
    return Solution(
        replace(family, tally=Tally(orbit.winding)),
        parameters,
        places[0],
        period,
        states.min(axis=0),
        states.max(axis=0),
        spectra.multipliers(period),
        orbit,
        spectra.saddles(places),
    )
