"""Continuation of a large model's equilibria. u holds the free parameters, the states, the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import Reading
from contin.core.sparse.balancing import balanced
from contin.core.sparse.callbacks import KEPT, CallbackContinuation, packed, unpacked
from contin.core.sparse.conditions import Conditions
from contin.core.sparse.flow import Bordered, Linearised
from contin.core.sparse.spectrum import (
    DEPTH,
    WATCHED,
    Cluster,
    by_stability,
    generic,
    nearest,
    rightmost,
)
from contin.core.stepping.continuation import Place, Section, TestFunction
from contin.core.stepping.path import BRANCHING, FIRST_OWN_TEST, FOLD, UNSTABLE, Point
from contin.core.stepping.samples import History, Samples
from contin.model.large_setting import large_system
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import ACCURATE_MULTIPLIER, NEGLIGIBLE, NEWTON, SAME_POINT, VISIBLE

_LONGEST_STEP, _TURN = 0.08, 0.16  # in scaled arclength, and in radians
_ERROR, _CRITICALITY, _SPECTRUM = 1, 2, 3  # columns of a record, which ends with u
_U = _SPECTRUM + 2 * KEPT
_MOST_NEUTRAL = 3  # directions, as the shifts of a pattern on a torus are
_NEUTRAL, _SUSPICIOUS = 4, 300  # times the noise: an eigenvalue that is zero; a test for one
_FIRST_OFFSET, _FARTHER, _OFFSETS = 2 * SAME_POINT, 3, 12  # of a start from a branch point
_ISOLATED = 4  # times their movement: how far crossing eigenvalues must be from all others
# A test of the latest solution and its noise, from its linearisation and the conditions.
Watch = Callable[[Linearised, Array, Array, Any], tuple[float, float]]


class PointContinuation(CallbackContinuation):
    OFFSETS = (10 * VISIBLE, VISIBLE)

    def __init__(
        self,
        setting: Setting,
        sections: Sequence[Section],
        conditions: Conditions,
        watches: Mapping[str, Watch],
    ) -> None:
        """The first of the `watches` goes into `Samples.criticality`."""
        free, n = len(setting.free), len(setting.sizes)
        self.conditions, self._watches, size = conditions, watches, free + n + conditions.unknowns
        bounds = (TestFunction.INFINITY, TestFunction.DOMAIN, *conditions.bounds)
        tests = [*dict.fromkeys([*bounds, *conditions.tests, *watches])]
        super().__init__(setting, sections, size, tests, _U + size)
        self._states, path = slice(free, free + n), self._path
        self._order = np.r_[free : free + n, :free, free + n : size]  # of the bordered system
        self._bounded = np.flatnonzero(setting.system.nonnegative)
        self._neutral: int | None = None  # eigenvalues that are zero all along the curve
        self._judges, self._clusters = True, list[Cluster]()
        self._inside |= {self._tests[name].start: 1 for name in bounds}
        path.tolerance, path.turn = NEWTON, _TURN / setting.fineness
        path.longest_step = _LONGEST_STEP / setting.fineness / free

    def load(self, parameters: Array, state: Array) -> None:
        free, scaled = parameters[list(self.setting.free)], state / self.setting.sizes
        added = self.conditions.start(self.flow.linearised(parameters, scaled))
        self._path.last.u[: self._path.size] = np.concatenate([free, scaled, added])
        self._adapt(self._path.last)

    def _parts(self, u: Array) -> tuple[Array, Array, Array]:
        states = self._states
        return self.setting.placed(u[: states.start]), u[states], u[states.stop : self._path.size]

    def chord(self, tangent: Array, multiplicity: int) -> Array | None:
        """From the loaded branch point to a solution in about this direction.

        That is the nearest one at which the eigenvalues that were zero can be told from zero.
        """
        last, size, restore = self._path.last, self._path.size, self._checkpoint()
        origin, found, self._judges = last.u[:size].copy(), None, False
        sizes, level = np.zeros(1), np.inf
        for offset in _FIRST_OFFSET * _FARTHER ** np.arange(_OFFSETS):
            last.tangent[:size] = tangent
            if self._leave(1, [offset]):
                found, level = last.u[:size] - origin, _SUSPICIOUS * self._at.noise
                sizes = np.abs(nearest(self._at, 0j, multiplicity)[0])
            restore()
            if sizes.min() > level or sizes.max() > _FARTHER**3 * level:  # some stay zero on a ring
                break
        else:  # a vertical branch, or among several directions one that has not been found
            found = found if multiplicity == 1 else None
        self._judges = True
        self._adapt(last)
        return found

    def start_from_branch_point(self, tangent: Array, multiplicity: int) -> bool:
        if (chord := self.chord(tangent, multiplicity)) is None:
            return False
        self._path.last.tangent[: len(chord)] = chord
        is_started = self._leave(1, [self._length(chord)])
        self._path.step = max(self._path.step, self.OFFSETS[0])
        return is_started

    # --- The hooks ---

    def _solve(self, point: Point) -> bool:
        path, n, (parameters, state, added) = self._path, self.flow.size, self._parts(point.u)
        self._at = at = self.flow.linearised(parameters, state)
        if not at.is_finite:
            return False
        more = self.conditions.at(at, parameters, state, added)
        rows = np.vstack([more.rows, path.border[: path.size]])[:, self._order]
        columns = np.hstack([at.slopes.T, more.columns])
        self._system = system = at.bordered(0j, columns, rows[:, :n], rows[:, n:])
        sides = np.zeros((path.size, 3), order="F")
        sides[:n, 0], sides[n:-1, 0], sides[-1, 1] = -at.rates - more.offset, -more.residual, 1
        sides[:n, 2] = generic(n, 1)[:, 0]
        found = system.solve(sides)
        self._nearness = 1 / np.linalg.norm(found[:, 2])  # about the least singular value
        # A drift amplifies as much, but not along a neutral direction.
        if self._nearness < _SUSPICIOUS * at.noise and balanced(at)[1] is None:
            self._hold_neutral(system, found[:, :2])
        path.change[self._order] = found[:, 0]
        point.tangent[self._order] = found[:, 1] / (rows[-1] @ found[:, 1])
        return bool(np.isfinite(found).all())

    def _hold_neutral(self, system: Bordered, found: Array) -> None:
        """Along a direction that no equation feels, corrections are only amplified rounding."""
        n = self.flow.size
        image = generic(len(found), _MOST_NEUTRAL)
        for _ in range(3):
            sides = np.zeros_like(image)
            sides[:n] = np.linalg.qr(image[:n])[0]
            image = system.by_blocks(sides)[0]
        basis, growth, _ = np.linalg.svd(image, full_matrices=False)
        basis = basis[:, growth * _NEUTRAL * self._at.noise > 1]
        shares = basis.T @ found
        # Unless the residual along it is more than Newton's tolerance.
        shares[:, 0] *= np.abs(shares[:, 0]) < NEWTON / NEGLIGIBLE * np.sqrt(n)
        found -= basis @ shares

    def _spectrum(self, point: Point) -> None:
        self._error_level, path = 0.0, self._path
        if not self._judges:
            self._values = np.zeros(0, complex)
        elif point is path.probe and (values := self._between(point)) is not None:
            self._values = values
        else:
            values, is_whole, clusters = rightmost(self._at, self._clusters * (point is path.trial))
            # The stepper must be sure of a sign, and a neutral direction needs all digits.
            is_close = np.abs(values.real).min(initial=np.inf) * self.setting.time < VISIBLE
            if is_close and self._clusters and point is path.trial:
                values, is_whole, clusters = rightmost(self._at)
            self._clusters = (
                [] if is_close and (self._neutral or self.conditions.held) else clusters
            )
            self._values = self._held_first(values, self._parts(point.u)[2])
            self._error_level = 0.0 if is_whole else ACCURATE_MULTIPLIER

    def _held_first(self, values: Any, added: Array) -> Any:
        """And without the neutral ones, which a pattern has where it can be shifted."""
        critical, held = self.conditions.critical(added), self.conditions.held
        if held:
            order = np.argsort(np.abs(values.real + 1j * np.abs(values.imag) - critical))
            first, values = values[order[:held]], values[order[held:]]
            if not critical and len(values):  # rounding splits a double zero, but keeps its sum
                values[0] = (
                    (values[0] + first.sum()) if values[0].imag else (values[0] + first.sum()).real
                )
            first = np.resize([critical, critical.conjugate()], held)
        order = np.argsort(np.abs(values))
        if self._neutral is None:
            self._neutral = int(np.sum(np.abs(values) < _NEUTRAL * self._at.noise))
        self._neutral = int(
            np.sum(np.abs(values[order[: self._neutral]]) < VISIBLE / self.setting.time)
        )
        rest = by_stability(values[order[self._neutral :]])
        return np.append(first, rest) if held else rest

    def _between(self, probe: Point) -> Any:
        """While an event is being located, only the eigenvalues that cross need be found again."""
        left, right, held = self._path.left, self._path.right, self.conditions.held
        watched = slice(FIRST_OWN_TEST, self._path.watched)
        crossing = held + np.flatnonzero((left.tests[watched] > 0) != (right.tests[watched] > 0))
        before, after = (unpacked(end.record[_SPECTRUM:]) for end in (left, right))
        share = (probe.s - left.s) / (right.s - left.s)
        values = (after if share > 0.5 else before).copy()
        if not len(crossing):
            return values[~np.isnan(values)] if right.s - left.s < 10 * VISIBLE else None
        ends = np.array([before[crossing], after[crossing]])
        ends = ends.real + 1j * np.abs(ends.imag)
        shift = complex(((1 - share) * ends[0] + share * ends[1]).mean())
        others = np.concatenate([np.delete(end, crossing) for end in (before, after)])
        gap = np.abs(others[~np.isnan(others)] - shift).min(initial=abs(shift.imag) or np.inf)
        is_pair = bool(shift.imag)
        if not _ISOLATED * np.abs(ends - shift).max() < gap or self._neutral:
            return None
        found = nearest(self._at, shift, max(1, len(crossing) // (1 + is_pair)))[0]
        found = np.append(found, found.conj()) if is_pair else found.real
        values[crossing] = by_stability(found + 0j)[: len(crossing)]
        return values[~np.isnan(values)]

    def _measure(self, point: Point) -> None:
        setting, at, (parameters, state, added) = self.setting, self._at, self._parts(point.u)
        margins, record = self._values[self.conditions.held :].real, point.record
        self._set_margins(point, margins, at.noise * VISIBLE * 10, DEPTH / setting.time)
        is_counted = not self.conditions.held and record[UNSTABLE] < WATCHED
        point.tests[BRANCHING] = self._system.sign * self._nearness if is_counted else np.nan
        point.tests[BRANCHING] *= np.sign(
            self._path.border[: self._path.size] @ point.tangent[: self._path.size]
        )
        point.noise[BRANCHING], point.noise[FOLD] = _NEUTRAL * at.noise, NEGLIGIBLE
        if self.conditions.held:
            point.tests[FOLD] = np.nan
        self._set_test(
            point, TestFunction.INFINITY, 1 - np.abs(state * setting.sizes / setting.largest).max()
        )
        self._set_test(
            point, TestFunction.DOMAIN, state[self._bounded].min(initial=1) + 10 * NEWTON
        )
        for name, test in zip(self.conditions.tests, self.conditions.measured(added), strict=True):
            self._set_test(point, name, *test)
        for name, watch in reversed([*self._watches.items()]):
            record[_CRITICALITY], noise = watch(at, parameters, state, added)
            self._set_test(point, name, record[_CRITICALITY], noise)
        record[_ERROR], record[_SPECTRUM:_U] = self._error_level, packed(self._values)
        record[_U : _U + self._path.size] = point.u[: self._path.size]

    def _adapt(self, point: Point) -> bool:
        _, state, added = self._parts(point.u)
        free = self.setting.parameter_scale(point.u[: self._states.start]) ** -2.0
        more = self.conditions.adapt(point.tangent, added)
        self._path.weights[: self._path.size] = np.concatenate(
            [free, self._state_weights(state), more]
        )
        return False

    # --- Reading ---

    def _snapped(self, states: Array) -> Array:
        """In the model's units, with zeros for an array that holds only Newton's error."""
        states = states * self.setting.sizes
        states[..., self._bounded] = np.maximum(states[..., self._bounded], 0)
        for members in large_system(self.setting).arrays.values():
            size = np.abs(states[..., members]).max(axis=-1, keepdims=True)
            states[..., members] *= size > NEGLIGIBLE * self.setting.sizes[members[0]]
        return states

    def reading(self, place: Place) -> Reading:
        record = self._point(place).record
        parameters, state, _ = self._parts(record[_U:])
        values = unpacked(record[_SPECTRUM:])
        return Reading(parameters, self._snapped(state), values[~np.isnan(values)])

    def _summary(self, rows: Array) -> History:
        free = rows[:, _U : _U + self._states.start]
        return History(free, rows[:, UNSTABLE], np.zeros(len(rows)), rows[:, _ERROR])

    def _samples(self, rows: Array) -> Samples:
        states = self._snapped(rows[:, _U:][:, self._states])
        return Samples(
            **{name: column.copy() for name, column in self._summary(rows)._asdict().items()},
            low=states,
            high=states,
            spectrum=unpacked(rows[:, _SPECTRUM:]),
            times=np.zeros((len(rows), 1)),
            profile=states[:, None],
            criticality=rows[:, _CRITICALITY].copy(),
        )
