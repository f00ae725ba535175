"""The leading eigenvalues along one curve, where each point can build on those before it."""

from typing import Any

import numpy as np

from contin.core.sparse.flow import Linearised
from contin.core.sparse.spectrum import Cluster, by_stability, nearest, rightmost
from contin.tolerances import VISIBLE

_ISOLATED = 4  # times their movement: how far crossing eigenvalues must be from all others


class Spectra:
    """The `held` eigenvalues, which the curve keeps critical, come first.

    Those are left out that are zero all along it, as where a pattern can be shifted.
    """

    def __init__(self, held: int, time: float) -> None:
        self._held, self._small = held, VISIBLE / time
        self._neutral: int | None = None
        self._clusters: list[Cluster] = []

    def at(self, at: Linearised, critical: complex, is_step: bool) -> tuple[Any, bool]:
        """And whether none that is unstable can be missing. A plain step may be less accurate."""
        nearby = self._clusters * is_step
        values, is_whole, clusters = rightmost(at, nearby)
        is_close = np.abs(values.real).min(initial=np.inf) < self._small
        if is_close and nearby:  # the stepper must be sure of its sign
            values, is_whole, clusters = rightmost(at)
        self._clusters = [] if is_close and (self._neutral or self._held) else clusters
        held = np.resize([critical, critical.conjugate()], self._held)
        others = self._without_neutral(self._without_held(values, critical), at.zero)
        return np.append(held, by_stability(others)), is_whole

    def _without_held(self, values: Any, critical: complex) -> Any:
        if not self._held:
            return values
        order = np.argsort(np.abs(values.real + 1j * np.abs(values.imag) - critical))
        held, others = np.split(values[order], [self._held])
        if not critical and len(others):  # rounding splits a double zero, but keeps its sum
            others[0] += held.sum() if others[0].imag else held.sum().real
        return others

    def _without_neutral(self, values: Any, zero: float) -> Any:
        """A lattice pins a pattern weakly, so they count as neutral while they stay small."""
        values = values[np.argsort(np.abs(values))]
        if self._neutral is None:
            self._neutral = int(np.sum(np.abs(values) < zero))
        self._neutral = int(np.sum(np.abs(values[: self._neutral]) < self._small))
        return values[self._neutral :]

    def between(self, at: Linearised, ends: Any, crossing: Any, share: float) -> Any:
        """From the spectra at the ends of a bracket, of which only those that cross are renewed.

        None, unless those lie apart from all others.
        """
        crossing = self._held + crossing
        moving = ends[:, crossing].real + 1j * np.abs(ends[:, crossing].imag)
        shift = complex(((1 - share) * moving[0] + share * moving[1]).mean())
        others = np.delete(ends, crossing, axis=1)
        gap = np.abs(others[~np.isnan(others)] - shift).min(initial=abs(shift.imag) or np.inf)
        if self._neutral or not _ISOLATED * np.abs(moving - shift).max() < gap:
            return None
        values, is_pair = ends[int(share > 0.5)].copy(), bool(shift.imag)
        found = nearest(at, shift, max(1, len(crossing) // (1 + is_pair)))[0]
        found = np.append(found, found.conj()) if is_pair else found.real
        values[crossing] = by_stability(found + 0j)[: len(crossing)]
        return values[~np.isnan(values)]
