"""Continuation of a boundary-value problem. u holds the scalars, then the values at the nodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation import hooks
from contin.core.collocation.equations import PERIOD, Equations
from contin.core.collocation.newton import NODES
from contin.core.collocation.orbit import Orbit, unlogged
from contin.core.collocation.workspace import work_for
from contin.core.compiling.language import WIDTH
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
from contin.tolerances import CYCLE_NEWTON, MESH_ERROR, SAME_CYCLE, SAME_CYCLE_POINT, UNFOLDING

_LONGEST_STEP, _TURN = 0.06, 0.2  # in scaled arclength, and in radians
# A curve of bifurcations takes shorter steps, and makes up for them with a coarser mesh.
_CURVE_STEP, _CURVE_MESH_ERROR = 0.7, 10 * MESH_ERROR
_REACH_OF_GUESS = 3.0  # how far Newton's method may move a simulated or interpolated orbit
_BATCHES = ((6, 8), (20, 4), (np.inf, 1))  # below so many unknowns, the points between two checks
_LARGEST_LOG = 700  # of a number that is still finite
_ERROR, _SHORTFALL, _EXTREMES = (FIRST_OWN_COLUMN + WIDTH + k for k in range(3))  # in a record

# From the times of the nodes and the chart's unknowns there, the values of the added unknowns.
Variation = Callable[[Array, Array], Array]

# Condensation interval by interval, and the Floquet multipliers of a closed orbit.
BLOCKS = LinearAlgebra(partial(hook, hooks.solve), partial(hook, hooks.spectrum))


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


def _profile_size(orbit: Orbit) -> int:
    """Enough points for every turn of the orbit."""
    values = orbit.values[:, 0]
    rises = values[1:] > values[:-1]
    turns = rises[1:] != rises[:-1]
    return min(1024, max(128, 32 * int(turns.sum(axis=0).max())))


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
    ) -> None:
        """Arrays for orbits like this one. The equations hold `critical_count` multipliers."""
        self.equations, self._signs, self._stiff = equations, orbit.signs, orbit.stiff
        self._logged = orbit.signs[equations.active] != 0
        self._sizes = setting.sizes[equations.active]
        self._factors = np.where(self._logged, 1, self._sizes)  # from the chart to an `Orbit`
        self._offsets = np.where(self._logged, np.log(self._sizes), 0)
        is_curve, count = len(setting.free) > 1, linear_algebra.leading or len(setting.sizes) - 1
        self._work = work = work_for(setting, equations, orbit, count)
        work.critical_count, work.least_amplitude = min(critical_count, count), least_amplitude
        work.watches_parity = not is_curve
        work.profile_size = 64 if is_curve else _profile_size(orbit)
        work.mesh.tolerance = (_CURVE_MESH_ERROR if is_curve else MESH_ERROR) / setting.fineness**2
        self._first_profile = _EXTREMES + 2 * len(self._sizes) + 3 * count
        dimensions = Dimensions(
            unknowns=len(work.reference),
            margins=count - work.critical_count,
            own_tests=hooks.OWN_TESTS,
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
        path.tolerance, path.turn, path.unfolding = (
            CYCLE_NEWTON,
            _TURN / setting.fineness,
            UNFOLDING,
        )
        path.longest_step = _LONGEST_STEP / setting.fineness * (_CURVE_STEP if is_curve else 1)
        for name, k in (
            (TestFunction.PLUS_ONE, hooks.PLUS_ONE),
            (TestFunction.MINUS_ONE, hooks.MINUS_ONE),
            (TestFunction.AMPLITUDE, hooks.COLLAPSE),
        ):
            self._tests[name] = range(path.watched + k, path.watched + k + 1)
        self._inside[path.watched + hooks.COLLAPSE] = 1

    def _nodes(self, vector: Array) -> Array:
        """A view of a vector as (lane, batch, node, state)."""
        work = self._work.collocation
        nodes = vector[WIDTH : self._path.size].reshape(-1, NODES, work.size, WIDTH)
        return nodes.transpose(3, 0, 1, 2)

    def _charted(self, values: Array) -> Array:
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
        work.settings[: len(parameters) + len(signed) + 1] = [*parameters, *signed, period]
        count = len(orbit.values)
        batches = min(mesh.most_batches, max(mesh.fewest_batches, -(-count // WIDTH)))
        work.batches, self._path.size = batches, WIDTH * (1 + batches * NODES * work.size)
        points = np.linspace(0, count, WIDTH * batches + 1)
        points = np.interp(points, np.arange(count + 1), orbit.mesh)
        widths = np.diff(points).reshape(WIDTH, batches)
        work.widths[:batches] = widths.T
        times = points[:-1].reshape(WIDTH, batches, 1) + widths[..., None] * mesh.nodes
        last.u[: self._path.size] = last.tangent[: self._path.size] = 0
        scalars = [*parameters[list(self.setting.free)], *[period] * self._has_period, *extras]
        last.u[: len(scalars)] = scalars
        nodes, own = self._nodes(last.u), len(self._sizes)
        nodes[..., :own] = self._charted(orbit(times.ravel())).reshape(*times.shape, -1)
        if variation:
            nodes[..., own:] = variation(times, nodes[..., :own])
        self._work.is_adapted = 0

    @property
    def _has_period(self) -> bool:
        return PERIOD in self.equations.problem.scalars

    def _checkpoint(self) -> Callable[[], None]:
        restore_point, work = super()._checkpoint(), self._work.collocation
        widths = work.widths[: work.batches].copy()

        def restore() -> None:
            restore_point()
            work.batches, work.widths[: len(widths)] = len(widths), widths
            self._work.is_adapted = 0
            self._call(self._path.adapt)
            self._work.is_adapted = 0

        return restore

    def start_on_section(self, axis: int, side: int) -> bool:
        last = self._path.last
        value, last.tangent[axis] = last.u[axis], 1.0
        for _ in range(2):  # adapting the mesh moves the point a little
            last.u[axis] = value
            if not self._begin(axis, _REACH_OF_GUESS):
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
        low, high = self._extremes(self._batches[-1][-1])
        falling = self._nodes(self._path.last.tangent)[0, 0, 0, : len(low)] < 0
        columns = (column.tolist() for column in (low, high, self._logged, falling))
        return list(map(Extent, self.equations.active, *columns))

    @property
    def shortfall(self) -> float:
        """The mesh intervals that the latest orbit needs, over those allowed."""
        return float(self._batches[-1][-1, _SHORTFALL])

    def _summary(self, rows: Array) -> History:
        scalars, free = rows[:, FIRST_OWN_COLUMN:], len(self.setting.free)
        period = scalars[:, free] if self._has_period else np.full(len(rows), self._period)
        return History(scalars[:, :free], rows[:, UNSTABLE], period, rows[:, _ERROR])

    def _multipliers(self, rows: Array) -> Any:
        count, end = self._work.multiplier_count, self._first_profile
        logs, cosines, sines = (
            rows[..., end - k * count : end - (k - 1) * count] for k in (3, 2, 1)
        )
        return np.exp(np.minimum(logs, _LARGEST_LOG)) * (cosines + 1j * sines)

    def _samples(self, rows: Array) -> Samples:
        summary = self._summary(rows)
        ends = unlogged(self._uncharted(np.array(self._extremes(rows))), self._signs)
        profile = rows[:, self._first_profile :].reshape(len(rows), -1, self._work.profile_size)
        profile = profile.transpose(0, 2, 1)  # NumPy is fast along the moments, which lie together
        return Samples(
            **summary._asdict(),
            low=np.minimum(*ends),
            high=np.maximum(*ends),
            spectrum=self._multipliers(rows),
            times=profile[..., 0] * summary.period[:, None],
            profile=unlogged(self._uncharted(profile[..., 1:]), self._signs),
            criticality=np.zeros(len(rows)),
        )

    def reading(self, place: Place) -> Reading:
        row, free = self._point(place).record, len(self.setting.free)
        first = row[self._first_profile :: self._work.profile_size][1 : 1 + len(self._sizes)]
        state, *ends = unlogged(
            self._uncharted(np.array([first, *self._extremes(row)])), self._signs
        )
        nodes = self._nodes(self._point(place).u)
        values = self._uncharted(nodes.reshape(-1, *nodes.shape[2:]))
        mesh = self._work.mesh.times[: len(values) + 1].copy()
        mesh[-1], scalars = 1.0, row[FIRST_OWN_COLUMN:]
        return Reading(
            self.setting.placed(scalars[:free]),
            state,
            float(scalars[free] if self._has_period else self._period),
            np.minimum(*ends),
            np.maximum(*ends),
            self._multipliers(row),
            Orbit(mesh, values, self._signs, self._stiff),
        )

    def extras(self, place: Place) -> Array:
        """The problem's scalars other than the period."""
        first = len(self.setting.free) + self._has_period
        return self._point(place).u[first : first + len(self.equations.extras)].copy()

    def multiplier_error(self, place: Place) -> float:
        return float(self._point(place).record[_ERROR])
