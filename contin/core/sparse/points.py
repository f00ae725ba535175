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
from contin.core.sparse.spectrum import DEPTH, WATCHED, generic, nearest
from contin.core.sparse.tracking import Spectra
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
_SUSPICIOUS = 300  # times the noise: a smaller singular value may stem from a zero eigenvalue
_MARGIN_NOISE = 0.01  # of it, since the noise is mostly a chosen shift, and eigenvalues are better
_BELOW_ZERO = 10 * NEWTON  # an amount that Newton's error cannot account for
_FIRST_OFFSET, _FARTHER, _OFFSETS = 2 * SAME_POINT, 3, 12  # of a start from a branch point
_NARROW = 10 * VISIBLE  # a bracket in which eigenvalues that do not cross are not renewed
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
        """The last of the `watches` goes into `Samples.criticality`."""
        free, n = len(setting.free), len(setting.sizes)
        self.conditions, self._watches, size = conditions, watches, free + n + conditions.unknowns
        bounds = (TestFunction.INFINITY, TestFunction.DOMAIN, *conditions.bounds)
        tests = [*dict.fromkeys([*bounds, *conditions.tests, *watches])]
        super().__init__(setting, sections, size, tests, _U + size)
        self._states, path = slice(free, free + n), self._path
        self._order = np.r_[free : free + n, :free, free + n : size]  # of the bordered system
        self._bounded = np.flatnonzero(setting.system.nonnegative)
        self._spectra, self._judges = Spectra(conditions.held, setting.time), True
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
        basis = basis[:, growth * self._at.zero > 1]
        shares = basis.T @ found
        # Unless the residual along it is more than Newton's tolerance.
        shares[:, 0] *= np.abs(shares[:, 0]) < NEWTON / NEGLIGIBLE * np.sqrt(n)
        found -= basis @ shares

    def _spectrum(self, point: Point) -> None:
        self._is_whole, path = True, self._path
        if not self._judges:
            self._values = np.zeros(0, complex)
        elif point is path.probe and (values := self._in_bracket(point)) is not None:
            self._values = values
        else:
            critical = self.conditions.critical(self._parts(point.u)[2])
            self._values, self._is_whole = self._spectra.at(self._at, critical, point is path.trial)

    def _in_bracket(self, probe: Point) -> Any:
        left, right = self._path.left, self._path.right
        watched, share = (
            slice(FIRST_OWN_TEST, self._path.watched),
            (probe.s - left.s) / (right.s - left.s),
        )
        crossing = np.flatnonzero((left.tests[watched] > 0) != (right.tests[watched] > 0))
        ends = np.array([unpacked(end.record[_SPECTRUM:]) for end in (left, right)])
        if len(crossing):
            return self._spectra.between(self._at, ends, crossing, share)
        nearer = ends[int(share > 0.5)]
        return nearer[~np.isnan(nearer)] if right.s - left.s < _NARROW else None

    def _measure(self, point: Point) -> None:
        setting, at, (parameters, state, added) = self.setting, self._at, self._parts(point.u)
        record, size, held = point.record, self._path.size, self.conditions.held
        self._set_margins(
            point, self._values[held:].real, _MARGIN_NOISE * at.noise, DEPTH / setting.time
        )
        point.noise[BRANCHING], point.noise[FOLD] = at.zero, NEGLIGIBLE
        point.tests[BRANCHING] = np.nan
        if held:
            point.tests[FOLD] = np.nan
        elif record[UNSTABLE] < WATCHED:
            heading = np.sign(self._path.border[:size] @ point.tangent[:size])
            point.tests[BRANCHING] = heading * self._system.sign * self._nearness
        largest = np.abs(state * setting.sizes / setting.largest).max()
        self._set_test(point, TestFunction.INFINITY, 1 - largest)
        self._set_test(
            point, TestFunction.DOMAIN, state[self._bounded].min(initial=1) + _BELOW_ZERO
        )
        for name, test in zip(self.conditions.tests, self.conditions.measured(added), strict=True):
            self._set_test(point, name, *test)
        for name, watch in self._watches.items():
            record[_CRITICALITY], noise = watch(at, parameters, state, added)
            self._set_test(point, name, record[_CRITICALITY], noise)
        record[_ERROR] = 0 if self._is_whole else ACCURATE_MULTIPLIER
        record[_SPECTRUM:_U], record[_U : _U + size] = packed(self._values), point.u[:size]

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
