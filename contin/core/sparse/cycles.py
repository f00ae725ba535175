"""Continuation of a large model's cycles. u holds the parameter, log(period) and the wave."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from contin.core.sparse.callbacks import KEPT, CallbackContinuation, packed, unpacked
from contin.core.sparse.marching import March
from contin.core.sparse.radau import MOST, STAGES, Wave
from contin.core.stepping.continuation import Place, Section, TestFunction
from contin.core.stepping.path import BRANCHING, FOLD, UNSTABLE, Point
from contin.core.stepping.samples import History, Samples
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import MESH_ERROR, SAME_POINT, SAME_SOLUTION, TINY, VISIBLE

_LONGEST_STEP, _TURN = 0.15, 0.25
_PERIOD_WEIGHT = 0.3
_MOMENTS = 48  # of the coarse copy in a record
_EXTREME_SAMPLES = 12  # in each interval
_LEAST_AMPLITUDE = 5 * VISIBLE
HALVES, _LEAST_DIFFERENCE = "halves", 10 * VISIBLE  # a test: how much the halves of a cycle differ
_STALE_REFERENCE = 0.9  # the cosine to the cycle, at which the phase gets a new reference
_DEPTH = 0.5  # margins are (|mu| - 1)/(|mu| + 1)
_DISCOUNT = 5  # their work counts so many times less, or no branch would get far
_ERROR, _SPECTRUM = 1, 2  # columns of a record; then the scalars, times, extremes and profile
_SCALARS = _SPECTRUM + 2 * KEPT
_TIMES = _SCALARS + 2
_STATES = _TIMES + _MOMENTS


class CycleReading(NamedTuple):
    parameters: Array
    period: float
    wave: Wave  # in the model's units
    low: Array
    high: Array
    multipliers: Any


class CycleContinuation(CallbackContinuation):
    OFFSETS = (20 * VISIBLE, 60 * VISIBLE)

    def __init__(self, setting: Setting, sections: Sequence[Section]) -> None:
        n, tests = len(setting.sizes), (TestFunction.AMPLITUDE, TestFunction.INFINITY, HALVES)
        record = _STATES + (2 + _MOMENTS) * n
        super().__init__(setting, sections, 2 + MOST * STAGES * n, tests, record)
        path = self._path
        path.tolerance, path.turn = MESH_ERROR, _TURN / setting.fineness
        path.longest_step = _LONGEST_STEP / setting.fineness
        self._modes: tuple[Array, Array] | None = None
        self._is_corrected, self.is_unresolved = False, False

    @property
    def work(self) -> float:
        return self.flow.work / _DISCOUNT

    def load(self, parameters: Array, period: float, wave: Wave, shape: Wave | None = None) -> None:
        """The phase is held by the wave itself, or by the `shape` of one that is yet to grow."""
        sizes, path = self.setting.sizes, self._path
        self._mesh, path.size = wave.mesh, 2 + wave.values.size
        scalars = [parameters[self.setting.free[0]], np.log(period)]
        path.last.u[: path.size] = np.append(scalars, wave.values / sizes)
        self._weigh(path.last)
        self._refer_to(wave._replace(values=(shape or wave).values / sizes))

    def direction(self, wave: Wave) -> Array:
        """The tangent that adds this wave."""
        return np.append([0, 0], wave.values / self.setting.sizes)

    def _wave(self, u: Array) -> Wave:
        return Wave(self._mesh, u[2 : self._path.size].reshape(-1, STAGES, self.flow.size))

    def _swing(self, wave: Wave) -> Array:
        """Its departure from its mean, in the metric."""
        roots = np.sqrt(self._path.weights[2 : self._path.size])
        return (wave.values - wave.mean).ravel() * roots

    def _halves(self, wave: Wave) -> Array:
        """The first less the second, as a share of the cycle's swing."""
        values = wave(np.arange(_MOMENTS) / _MOMENTS)
        first, second = np.split(values / np.linalg.norm(values - values.mean(axis=0)), 2)
        return (first - second).ravel()  # type: ignore[no-any-return]

    def _refer_to(self, wave: Wave) -> None:
        row, swing = wave.slopes * wave.weights, self._swing(wave)
        self._phase_row = row / np.linalg.norm(row)
        self._phase = float(np.vdot(self._phase_row, wave.values))
        self._reference = swing / np.linalg.norm(swing)

    def _weigh(self, point: Point) -> None:
        wave, weights = self._wave(point.u), self._path.weights
        weights[:2] = self.setting.parameter_scale(point.u[:1])[0] ** -2.0, _PERIOD_WEIGHT
        weights[2 : self._path.size] = (wave.weights * self._state_weights(wave.values)).ravel()

    # --- The hooks ---

    def _solve(self, point: Point) -> bool:
        path, wave = self._path, self._wave(point.u)
        self._march = march = March(
            self.flow, self.setting.placed(point.u[:1]), np.exp(point.u[1]), wave
        )
        self._modes = self._modes or march.slow_modes(None)
        rows = np.stack([self._phase_row, self._wave(path.border).values], axis=-1)
        sides = np.diag([self._phase - np.vdot(self._phase_row, wave.values), 1])
        scalars, courses = march.solve(
            self._modes, rows, np.array([[0, 0], path.border[:2]]), sides
        )
        found = np.vstack([scalars, courses.reshape(-1, 2)])
        path.change[: path.size], point.tangent[: path.size] = found.T
        self._is_corrected = True
        return bool(np.isfinite(found).all())

    def _spectrum(self, point: Point) -> None:
        """Wielandt's deflation takes the trivial multiplier to 0, and leaves the others."""
        assert self._modes
        self._modes = basis, image = self._march.slow_modes(self._modes[1])
        small, along = basis.T @ image, basis.T @ self._march.phase_shift
        along /= np.linalg.norm(along)
        self._trivial_error = float(np.linalg.norm(small @ along - along))
        values, vectors = np.linalg.eig(small - np.outer(small @ along, along))
        order = np.lexsort((-values.imag, -np.abs(values)))[:-1]
        errors = np.linalg.norm((image - basis @ small) @ vectors[:, order], axis=0)
        is_known = errors < VISIBLE * np.maximum(np.abs(values[order]), VISIBLE)
        is_known[0] = True
        self._multipliers = (
            values[order][np.cumprod(is_known | (np.abs(values[order]) > 0.5)) > 0] + 0j
        )

    def _measure(self, point: Point) -> None:
        wave, sizes, record = self._wave(point.u), np.abs(self._multipliers), point.record
        self._set_margins(point, (sizes - 1) / (sizes + 1), SAME_SOLUTION, _DEPTH)
        # The determinant's sign, which turns at a branch point and not at a fold.
        gaps = 1 - self._multipliers[self._multipliers.imag == 0].real
        point.tests[BRANCHING] = (
            np.sign(gaps).prod() * point.tests[FOLD] * np.abs(gaps).min(initial=1)
        )
        point.noise[BRANCHING], point.noise[FOLD] = SAME_POINT, SAME_SOLUTION
        dense = wave(wave.moments(_EXTREME_SAMPLES * len(wave.values))) * self.setting.sizes
        amplitude = self._swing(wave) @ self._reference
        self._set_test(point, TestFunction.AMPLITUDE, amplitude - _LEAST_AMPLITUDE)
        self._set_test(point, TestFunction.INFINITY, 1 - np.abs(dense / self.setting.largest).max())
        halves, earlier = self._halves(wave), self._halves(self._wave(self._path.last.u))
        difference = np.copysign(np.linalg.norm(halves), halves @ earlier)
        self._set_test(point, HALVES, difference - _LEAST_DIFFERENCE)
        times = wave.moments(_MOMENTS)
        states = np.vstack([dense.min(axis=0), dense.max(axis=0), wave(times) * self.setting.sizes])
        parts = packed(self._multipliers), point.u[:2], times, states.ravel()
        record[_ERROR], record[_SPECTRUM : self._path.record_size] = (
            self._trivial_error,
            np.concatenate(parts),
        )

    def _adapt(self, point: Point) -> bool:
        path, wave, amounts = self._path, self._wave(point.u), self.setting.system.amounts
        self._weigh(point)
        if not self._is_corrected:
            return False
        swing, strain = self._swing(wave), wave.strain(amounts)
        is_stale = swing @ self._reference < _STALE_REFERENCE * (np.linalg.norm(swing) + TINY)
        if strain > 1 and not self.is_unresolved:
            mesh, tangent = wave.better_mesh(amounts), self._wave(point.tangent)
            new, tangent = Wave.of(mesh, wave), Wave.of(mesh, tangent)
            self.is_unresolved = len(mesh) == len(self._mesh) == MOST + 1
            self._mesh, path.size = mesh, 2 + new.values.size
            for vector in (point.u, point.tangent, path.weights, path.change, path.heading):
                vector[path.size :] = 0
            point.u[2 : path.size], point.tangent[2 : path.size] = (
                new.values.ravel(),
                tangent.values.ravel(),
            )
            self._weigh(point)
        elif not is_stale:
            return False
        self._refer_to(self._wave(point.u))
        return True

    # --- Reading ---

    def critical_course(self, multiplier: float) -> Wave:
        """Over one period, of the perturbation with the multiplier nearest to 1 or -1."""
        assert self._modes
        (basis, image), along = self._modes, self._modes[0].T @ self._march.phase_shift
        small, along = basis.T @ image, along / np.linalg.norm(along)
        values, vectors = np.linalg.eig(small - np.outer(small @ along, along) * (multiplier > 0))
        start = basis @ vectors[:, np.abs(values - multiplier).argmin()].real
        return Wave(self._mesh, self._march.whole(start[:, None])[..., 0] * self.setting.sizes)

    def reading(self, place: Place) -> CycleReading:
        point = self._point(place)
        row, wave = self._samples(point.record[None, : self._path.record_size]), self._wave(point.u)
        return CycleReading(
            self.setting.placed(row.free[0]),
            float(row.period[0]),
            wave._replace(values=wave.values * self.setting.sizes),
            row.low[0],
            row.high[0],
            row.spectrum[0][~np.isnan(row.spectrum[0])],
        )

    def _summary(self, rows: Array) -> History:
        scalars = rows[:, _SCALARS:_TIMES].copy()
        return History(
            scalars[:, :1], rows[:, UNSTABLE].copy(), np.exp(scalars[:, 1]), rows[:, _ERROR].copy()
        )

    def _samples(self, rows: Array) -> Samples:
        summary, states = (
            self._summary(rows),
            rows[:, _STATES:].reshape(len(rows), -1, self.flow.size).copy(),
        )
        return Samples(
            **summary._asdict(),
            low=states[:, 0],
            high=states[:, 1],
            spectrum=unpacked(rows[:, _SPECTRUM:]),
            times=rows[:, _TIMES:_STATES] * summary.period[:, None],
            profile=states[:, 2:],
            criticality=np.zeros(len(rows)),
        )
