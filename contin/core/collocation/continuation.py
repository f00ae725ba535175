"""Continuation of a boundary-value problem. u holds the scalars, then the values at the nodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation import hooks
from contin.core.collocation.chart import PACE, PERIOD
from contin.core.collocation.equations import Equations
from contin.core.collocation.itinerary import itinerary_of
from contin.core.collocation.mesh import LEAST_IN_SEGMENT
from contin.core.collocation.newton import NODES
from contin.core.collocation.orbit import Orbit, from_origin, inner_times, unlogged
from contin.core.collocation.workspace import work_for
from contin.core.compiling.language import WIDTH, padded
from contin.core.stepping.continuation import (
    Continuation,
    Dimensions,
    LinearAlgebra,
    Place,
    Section,
    TestFunction,
    hook,
)
from contin.core.stepping.path import FIRST_OWN_COLUMN, UNSTABLE
from contin.core.stepping.samples import History, Samples
from contin.core.work import orbit_work
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import (
    CYCLE_NEWTON,
    MESH_ERROR,
    SAME_CYCLE,
    SAME_CYCLE_POINT,
    UNFOLDING,
    VISIBLE,
)

_LONGEST_STEP, _TURN = 0.06, 0.2  # in scaled arclength, and in radians
# A curve of bifurcations takes shorter steps, and makes up for them with a coarser mesh.
_CURVE_STEP, _CURVE_MESH_ERROR = 0.7, 10 * MESH_ERROR
# How far Newton's method may move a simulated or interpolated orbit. A forced one may begin as
# a state of rest, against whose extent every move is large.
_REACH_OF_GUESS, _REACH_IF_FORCED = 3.0, 1000.0
_BATCHES = ((6, 8), (20, 4), (np.inf, 1))  # below so many unknowns, the points between two checks
LARGEST_LOG = 700  # of a number that is still finite
_ERROR, _SHORTFALL, _EXTREMES = (FIRST_OWN_COLUMN + WIDTH + k for k in range(3))  # in a record

# From the times of the nodes and the chart's unknowns there, the values of the added unknowns.
Variation = Callable[[Array, Array], Array]

# Condensation interval by interval, and the Floquet multipliers of a closed orbit.
BLOCKS = LinearAlgebra(partial(hook, hooks.solve), partial(hook, hooks.spectrum))
BLOCKS_ALONE = BLOCKS._replace(spectrum=partial(hook, hooks.no_spectrum), leading=0)


class Reading(NamedTuple):
    parameters: Array
    state: Array
    period: float
    low: Array
    high: Array
    spectrum: Any
    orbit: Orbit


class Extent(NamedTuple):
    """Of one state of the latest orbit, in the chart."""

    state: int
    low: float
    high: float
    is_logarithm: bool
    is_falling: bool  # along the branch


def _divided(orbit: Orbit, count: int) -> tuple[Array, Any]:
    """So many intervals that lie like the orbit's own, and the last of each segment."""
    old = np.append(0, np.add(orbit.breaks or len(orbit.values) - 1, 1))
    spare = count - LEAST_IN_SEGMENT * (len(old) - 1)
    new = LEAST_IN_SEGMENT * np.arange(len(old)) + spare * old // old[-1]
    places = np.interp(np.arange(count + 1), new, old)
    return np.interp(places, np.arange(old[-1] + 1), orbit.mesh), new[1:] - 1


def _profile_size(orbit: Orbit) -> int:
    """Enough points for every turn of the orbit."""
    values = orbit.values[:, 0]
    rises = values[1:] > values[:-1]
    turns = max(int((rises[1:] != rises[:-1]).sum(axis=0).max()), *map(abs, (0, *orbit.winding)))
    return min(1024, max(128, 32 * turns))


class CollocationContinuation(Continuation):
    OFFSETS = tuple(factor * SAME_CYCLE_POINT for factor in (3, 10, 1, 0.1))

    def __init__(
        self,
        setting: Setting,
        equations: Equations,
        orbit: Orbit,
        sections: Sequence[Section],
        linear_algebra: LinearAlgebra,
        critical_count: int,
        least_amplitude: float,
        spare_tests: int = 0,
    ) -> None:
        """Arrays for orbits like this one. The equations hold `critical_count` multipliers."""
        self.equations, self._signs, self._stiff = equations, orbit.signs, orbit.stiff
        self._logged = orbit.signs[equations.active] != 0
        self._sizes = setting.sizes[equations.active]
        self._factors = np.where(self._logged, 1, self._sizes)  # from the chart to an `Orbit`
        self._offsets = np.where(self._logged, np.log(self._sizes), 0)
        is_curve, count = len(setting.free) > 1, linear_algebra.leading
        count = len(setting.sizes) - 1 if count is None else count
        self._winding, self._drift = orbit.winding, orbit.drift + np.zeros(len(orbit.signs))
        self._lags = setting.lags(orbit.winding) if orbit.winding else None
        # The chart's unknowns and the pace come first. A curve adds the others.
        self._base = len(self._sizes) + (PACE in equations.problem.unknowns)
        self._work = work = work_for(setting, equations, orbit, count)
        work.critical_count, work.least_amplitude = min(critical_count, count), least_amplitude
        work.watches_parity, work.may_collapse = not is_curve, not (orbit.winding or orbit.breaks)
        work.profile_size = 64 if is_curve else _profile_size(orbit)
        work.mesh.tolerance = (_CURVE_MESH_ERROR if is_curve else MESH_ERROR) / setting.fineness**2
        self._first_node, first = padded(len(equations.slots)), _EXTREMES + 2 * len(self._sizes)
        self._end_columns = slice(first, first + len(equations.problem.end_unknowns))
        self._first_landmark = self._end_columns.stop + 3 * count
        landmarks = (2 * len(orbit.breaks) + 1) * bool(orbit.breaks)
        self._first_profile = self._first_landmark + landmarks * (equations.size + 1)
        dimensions = Dimensions(
            unknowns=len(work.reference),
            margins=count - work.critical_count,
            own_tests=hooks.OWN_TESTS + spare_tests,
            record=self._first_profile + work.profile_size * (equations.size + 1),
            batch=next(points for size, points in _BATCHES if equations.size < size),
            work=orbit_work(equations.size, equations.field.length),
            spectrum_effort=1,
        )
        own = {"measure": hook(hooks.measure, work), "adapt": hook(hooks.adapt, work)}
        super().__init__(
            setting, sections, dimensions, own | linear_algebra.hooks(work), equations.field
        )
        path = self._path
        path.tolerance = CYCLE_NEWTON
        path.turn = _TURN / setting.fineness
        path.unfolding = UNFOLDING
        path.longest_step = _LONGEST_STEP / setting.fineness * (_CURVE_STEP if is_curve else 1)
        for name, k in (
            (TestFunction.PLUS_ONE, hooks.PLUS_ONE),
            (TestFunction.MINUS_ONE, hooks.MINUS_ONE),
            (TestFunction.AMPLITUDE, hooks.COLLAPSE),
            (TestFunction.GRAZING, hooks.GRAZING),
            (TestFunction.ORDER, hooks.ORDER),
            (TestFunction.REVERSAL, hooks.REVERSAL),
        ):
            self._tests[name] = range(path.watched + k, path.watched + k + 1)
        self._inside |= {path.watched + k: 1 for k in (hooks.COLLAPSE, hooks.GRAZING, hooks.ORDER)}

    def watch_reversal(self) -> None:
        """Of a curve in a plane. Its test is otherwise silent."""
        self._work.watches_reversal = 1

    def speed_in_plane(self, place: Place) -> float:
        """Of the free parameters, in the metric."""
        return self._length(self._point(place).tangent[: len(self.setting.free)])

    def _nodes(self, vector: Array) -> Array:
        """A view of a vector as (lane, batch, node, state)."""
        work = self._work.collocation
        nodes = vector[self._first_node : self._path.size].reshape(-1, NODES, work.size, WIDTH)
        return nodes.transpose(3, 0, 1, 2)

    def charted(self, values: Array) -> Array:
        return (values[..., self.equations.active] - self._offsets) / self._factors

    def _uncharted(self, y: Array) -> Array:
        own = y[..., : len(self._sizes)] * self._factors + self._offsets
        if len(self._sizes) == len(self._signs):
            return own
        values = np.zeros((*y.shape[:-1], len(self._signs)))
        values[..., self.equations.active] = own
        return values

    def load(
        self,
        parameters: Array,
        period: float,
        orbit: Orbit,
        variation: Variation | None = None,
        extras: Sequence[float] = (),
    ) -> None:
        """Take a solution, with guesses for the added unknowns and scalars, or else zeros."""
        work, mesh, last = self._work.collocation, self._work.mesh, self._path.last
        self.setting, self._period = self.setting.at(parameters), period
        signed = self._sizes * np.where(self._logged, self._signs[self.equations.active], 1)
        known = [*parameters, *signed, period, *self._drift[self.setting.angles]]
        work.settings[: len(known)] = known
        count = len(orbit.values)
        batches = min(mesh.most_batches, max(mesh.fewest_batches, -(-count // WIDTH)))
        work.batches = batches
        self._path.size = self._first_node + WIDTH * batches * NODES * work.size
        points, work.joints[:] = _divided(orbit, WIDTH * batches)
        widths = np.diff(points).reshape(WIDTH, batches)
        work.widths[:batches] = widths.T
        times = inner_times(points, self._stiff).reshape(WIDTH, batches, -1)
        last.u[: self._path.size] = last.tangent[: self._path.size] = 0
        scalars = [*parameters[list(self.setting.free)], *[period] * self._has_period, *extras]
        last.u[: len(scalars)] = scalars
        nodes, own = self._nodes(last.u), len(self._sizes)
        nodes[..., :own] = self.charted(orbit(times.ravel())).reshape(*times.shape, -1)
        nodes[..., own : self._base] = 1
        if variation:
            nodes[..., self._base :] = variation(times, nodes[..., :own])
        self._label(parameters, period, orbit)
        self._work.is_adapted = 0

    def load_ends(self, values: Array, scales: Array, constants: Array) -> None:
        """After `load`: the end unknowns, what counts as a large change of each, and constants."""
        work, settings = self._work, self._work.collocation.settings
        own = slice(work.collocation.scalars, work.collocation.head)
        self._path.last.u[own], work.scalar_floor[own] = values, scales
        work.scalar_ceiling[own], settings[len(settings) - len(constants) :] = scales, constants

    def resolve(self, floors: Array) -> None:
        """Measure each of the chart's unknowns against its range and this, however small."""
        self._work.state_floor[: len(floors)], self._work.offset_share[:] = floors, 0.0

    @property
    def added(self) -> int:
        """How many unknowns a curve has added to those of its cycle."""
        return self.equations.size - self._base

    @property
    def may_collapse(self) -> bool:
        """Whether its cycles can shrink to an equilibrium."""
        return bool(self._work.may_collapse)

    def _label(self, parameters: Array, period: float, orbit: Orbit) -> None:
        work, mesh, active = self._work.collocation, self._work.mesh, self.equations.active
        if not self.equations.is_labelled:  # its one joint lies at time 1, and closes it
            work.boundary_values[:, 2 * work.size : 2 * work.size + 2] = 1
            return
        modes, guards, crossed, *_ = itinerary_of(self.setting, parameters, period, orbit)
        mesh.segment_labels[:], ends = modes, orbit.segments[1]
        labels = [ends, ends == 1, guards, modes, crossed, np.roll(modes, -1, axis=0)]
        work.boundary_values[:, 2 * work.size :] = np.column_stack(labels)
        if lags := self._lags:
            work.drift[: len(active)] = self._drift[active] / self._sizes
            if lags.lead in active:
                mesh.lead = lead = active.index(lags.lead)
                mesh.ratios[: len(active)] = lags.ratios[active] * self._sizes[lead] / self._sizes
                mesh.turn = (lags.lead == self.setting.system.clock) / self._sizes[lead]

    @property
    def _has_period(self) -> bool:
        return PERIOD in self.equations.problem.scalars

    def _checkpoint(self) -> Callable[[], None]:
        restore_point, work = super()._checkpoint(), self._work.collocation
        widths, joints = work.widths[: work.batches].copy(), work.joints.copy()

        def restore() -> None:
            restore_point()
            work.batches, work.widths[: len(widths)], work.joints[:] = len(widths), widths, joints
            self._work.is_adapted = 0
            self._call(self._path.adapt)
            self._work.is_adapted = 0

        return restore

    def start_on_section(self, axis: int, side: int) -> bool:
        last = self._path.last
        value, last.tangent[axis] = last.u[axis], 1.0
        for _ in range(2):  # adapting the mesh moves the point a little
            last.u[axis] = value
            if not self._begin(
                axis, _REACH_OF_GUESS if self.setting.system.clock is None else _REACH_IF_FORCED
            ):
                return False
            # A start below the least amplitude would end at once, even towards larger cycles.
            least = self._work.least_amplitude
            if (amplitude := least + self.value(TestFunction.AMPLITUDE, "last")) > SAME_CYCLE:
                self._work.least_amplitude = min(least, amplitude / 2)
        return self.turn(side)

    def start_beside(self, side: int) -> bool:
        return self.start_on_section(0, 1) and self._leave(side, (SAME_CYCLE_POINT, SAME_CYCLE))

    def solve_variation(self, axis: int) -> bool:
        """Find the added unknowns, with u[axis] held, and take them as the reference.

        Their equations are linear, so Newton's method acts as inverse iteration from any guess.
        """
        last = self._path.last
        value, last.tangent[axis] = last.u[axis], 1.0
        if not self._begin(axis, reach=np.inf):
            return False
        self._work.is_adapted, last.u[axis] = 0, value
        return True

    def start_outward(self, step: float, reach: float = 1.0) -> bool:
        """From a small cycle, with its amplitude held, towards larger ones."""
        last, own = self._path.last, len(self._sizes)
        y = self._nodes(last.u)[..., :own]
        self._nodes(last.tangent)[..., :own] = y - y.mean(axis=(0, 1, 2))
        if started := self._begin(reach=reach):
            self._path.step = step
        return started

    def growth(self) -> tuple[Variation, float]:
        """The tangent at the last point: of the orbit, at most 1, and of the period's logarithm."""
        last, period = self._path.last, len(self.setting.free)
        nodes = self._nodes(last.tangent)
        size = np.abs(nodes).max()
        change = self._orbit("last")._replace(values=nodes.reshape(-1, *nodes.shape[2:]) / size)
        pace = float(last.tangent[period] / last.u[period] / size)
        return lambda times, y: change(times.ravel()).reshape(y.shape), pace

    def start_heading(self, head: Array) -> bool:
        """With u held along this vector of its first entries, and on in that direction."""
        self._path.last.tangent[: len(head)] = head
        return self._begin(reach=_REACH_OF_GUESS)

    def start_raising(self, state: int) -> bool:
        """With the mean of one state's unknown held, towards larger values of it."""
        self._nodes(self._path.last.tangent)[..., self.equations.active.index(state)] = 1
        return self._begin()

    def start_along(self, tangent: Array, side: int) -> bool:
        self._path.last.tangent[: self._path.size] = tangent
        self._call(self._path.adapt)
        return self._leave(side, self.OFFSETS)

    def start_across(self, tangent: Array | None, side: int) -> bool:
        """From a branch point, along the null vector that is orthogonal to a known branch.

        That branch has this tangent, or else runs along the parameter. A small change in the
        boundary conditions is amplified along the null vector alone.
        """
        path, defect, size = self._path, self._work.collocation.boundary_defect, self._path.size
        if tangent is None:
            path.last.tangent[0] = 1
        else:
            path.last.tangent[:size] = tangent
        self._call(path.adapt)
        path.border[:size] = path.weights[:size] * path.last.tangent[:size]
        changes = []
        for push in (SAME_CYCLE_POINT * np.cos(np.arange(len(defect)) ** 2.0), 0.0):
            defect[:] = push
            self.linearise()
            changes.append(path.change[:size].copy())
        path.last.tangent[:size] = changes[0] - changes[1]
        return self._leave(side, self.OFFSETS)

    @property
    def intervals(self) -> int:
        return int(WIDTH * self._work.collocation.batches)

    def _extremes(self, rows: Array) -> list[Array]:
        """Minima and maxima in the chart."""
        own = len(self._sizes)
        return [rows[..., first : first + own] for first in (_EXTREMES, _EXTREMES + own)]

    def extents(self) -> list[Extent]:
        """For each of `Equations.active`."""
        low, high = self._extremes(self._latest_row)
        falling = self._nodes(self._path.last.tangent)[0, 0, 0, : len(low)] < 0
        columns = (column.tolist() for column in (low, high, self._logged, falling))
        return list(map(Extent, self.equations.active, *columns))

    @property
    def shortfall(self) -> float:
        """The mesh intervals that the latest orbit needs, over those allowed."""
        return float(self._latest_row[_SHORTFALL])

    def _summary(self, rows: Array) -> History:
        scalars, free = rows[:, FIRST_OWN_COLUMN:], len(self.setting.free)
        period = scalars[:, free] if self._has_period else np.full(len(rows), self._period)
        return History(scalars[:, :free], rows[:, UNSTABLE], period, rows[:, _ERROR])

    def _multipliers(self, rows: Array) -> Any:
        count, end = self._work.multiplier_count, self._first_landmark
        logs, cosines, sines = (
            rows[..., end - k * count : end - (k - 1) * count] for k in (3, 2, 1)
        )
        return np.exp(np.minimum(logs, LARGEST_LOG)) * (cosines + 1j * sines)

    def states(self, y: Array) -> Array:
        return unlogged(self._uncharted(y), self._signs)

    def _ranges(self, rows: Array) -> tuple[Array, Array]:
        """Of the states; or of their `Lags`, if angles turn."""
        ends = self.states(np.array(self._extremes(rows)))
        low, high = np.minimum(*ends), np.maximum(*ends)
        if lags := self._lags:
            return lags.extremes(low, high, self.setting.turns[lags.lead])
        return low, high

    def _landmarks(self, rows: Array) -> Array:
        marks = rows[..., self._first_landmark : self._first_profile]
        return marks.reshape(*rows.shape[:-1], -1, self.equations.size + 1)

    def _in_time(self, moments: Array, marks: Array) -> Array:
        """The shares of the period that have passed, if each segment runs at its own pace."""
        count, passed, whole = marks.shape[-2] // 2, 0 * moments, 0 * moments
        for k in range(count):
            start = marks[..., count + 1 + k, :1]
            end = marks[..., k, :1]
            pace = marks[..., k, self._base, None]
            passed = passed + pace * (moments.clip(start, end) - start)
            whole = whole + pace * (end - start)
        return passed / whole

    def _profiles(self, rows: Array) -> tuple[Array, Array]:
        """Shares of the period, and the states then."""
        profile = rows[:, self._first_profile :].reshape(len(rows), -1, self._work.profile_size)
        profile = profile.transpose(0, 2, 1)  # NumPy is fast along the moments, which lie together
        if has_jumps := self._work.collocation.has_jumps:
            profile = np.concatenate([marks := self._landmarks(rows), profile], axis=1)
        moments, states = profile[..., 0], self.states(profile[..., 1:])
        if self._winding:
            states += moments[..., None] * self._drift
        if has_jumps:
            moments, states = from_origin(
                moments, self._in_time(moments, marks), states, self._drift
            )
        return moments, states

    def _samples(self, rows: Array) -> Samples:
        summary = self._summary(rows)
        low, high = self._ranges(rows)
        moments, states = self._profiles(rows)
        return Samples(
            **summary._asdict(),
            low=low,
            high=high,
            spectrum=self._multipliers(rows),
            times=moments * summary.period[:, None],
            profile=states,
            criticality=np.zeros(len(rows)),
        )

    def _orbit(self, place: Place) -> Orbit:
        nodes, work = self._nodes(self._point(place).u), self._work.collocation
        values = self._uncharted(nodes.reshape(-1, *nodes.shape[2:]))
        mesh = self._work.mesh.times[: len(values) + 1].copy()
        mesh[-1], breaks = 1.0, tuple(work.joints.tolist()) * work.has_jumps
        orbit = Orbit(mesh, values, self._signs, self._stiff, self._winding, self._drift, breaks)
        if not breaks:
            return orbit
        times = np.append(0, np.cumsum(np.diff(mesh) * nodes[:, :, 0, self._base - 1].ravel()))
        timed = orbit._replace(mesh=times / times[-1])
        return timed._replace(
            values=values + (orbit.node_times - timed.node_times)[..., None] * self._drift
        )

    def reading(self, place: Place) -> Reading:
        row, free, orbit = self._point(place).record, len(self.setting.free), self._orbit(place)
        if orbit.breaks:
            moment, *first = self._landmarks(row)[len(orbit.breaks)]
        else:
            moment, *first = row[self._first_profile :: self._work.profile_size]
        scalars = row[FIRST_OWN_COLUMN:]
        return Reading(
            self.setting.placed(scalars[:free]),
            self.states(np.array(first)) + moment * self._drift,
            float(scalars[free] if self._has_period else self._period),
            *self._ranges(row),
            self._multipliers(row),
            orbit,
        )

    @property
    def is_grazing(self) -> bool:
        """Whether the event's orbit meets a guard all but tangentially."""
        return self.value(TestFunction.GRAZING, "event") < VISIBLE

    def keeps_to_segments(self) -> bool:
        """Whether the last orbit crosses no other guards than those that it should."""
        return all(
            self.value(test, "last") > 0 for test in (TestFunction.GRAZING, TestFunction.ORDER)
        )

    def extras(self, place: Place) -> Array:
        """The problem's scalars other than the period."""
        first = len(self.setting.free) + self._has_period
        return self._point(place).u[first : first + len(self.equations.extras)].copy()

    def end_unknowns(self, place: Place | None) -> Array:
        """At a place, or else in all rows."""
        rows = self._point(place).record if place else self._rows()
        return rows[..., self._end_columns].copy()

    def multiplier_error(self, place: Place) -> float:
        return float(self._point(place).record[_ERROR])
