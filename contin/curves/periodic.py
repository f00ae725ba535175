"""What all curves of cycles share: loading an orbit, and reading the stepper."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from contin.core.collocation import hooks
from contin.core.collocation.equations import EXTRA, PERIOD, Compiled, Variation
from contin.core.collocation.newton import NODES
from contin.core.collocation.orbit import Orbit, unlogged
from contin.core.collocation.workspace import collocation_for, floquet_for, mesh_for
from contin.core.compiling.language import WIDTH, zeros
from contin.core.stepping.path import FIRST_OWN_COLUMN, UNSTABLE, Point
from contin.curves.curve import Curve, Mark
from contin.curves.solution import Samples, Solution
from contin.model.expressions.expression import Expr
from contin.model.setting import Setting
from contin.model.values import Array

MESH_TOLERANCE = 1e-7
ERROR, SHORTFALL, EXTREMES = (FIRST_OWN_COLUMN + WIDTH + k for k in range(3))  # in a record


class PeriodicCurve(Curve):
    problem: hooks.BoundaryValue
    critical_count = 0
    least_amplitude = 5e-4
    same_within = 1e-4
    most_points = 12_000
    most_special_points = 60  # a snaking branch can have infinitely many
    OFFSETS = (3e-3, 1e-2, 1e-3, 1e-4)

    def __init__(
        self,
        setting: Setting,
        solution: Solution,
        marks: Sequence[Mark] = (),
        intervals: int | None = None,
    ) -> None:
        """The curve's arrays, sized for the solution's orbit. `intervals` fixes the mesh size."""
        assert solution.orbit
        self.setting, self.face, system = setting, solution.face, setting.system
        self.stiff, self.signs = solution.orbit.stiff, solution.orbit.signs
        self.compiled = code = system.once(
            (type(self), setting.free, self.key),
            lambda: Compiled(system, self.face, setting.moving, self.variation),
        )
        n, own, free = code.size, len(code.active), len(setting.free)
        self.count = len(system.states) - 1
        most = int(np.clip(20_000 // n**2, 16, 384))
        fewest, most = (-(-intervals // WIDTH),) * 2 if intervals else (3, most)
        self._logged = self.signs[code.active] != 0
        self._sizes = setting.sizes[code.active]
        work = collocation_for(code, most, 1 + len(self.face), self.stiff)
        signed = self._sizes * np.where(self._logged, self.signs[code.active], 1)
        work.settings = np.concatenate([setting.parameters, signed, [solution.period, 0]])
        scalars, capacity = work.scalars, work.conditions.shape[1]
        phase = [(hooks.SLOPE, i, i, 1.0) for i in range(own)]
        sources, factors = np.zeros((scalars, n), dtype=np.int64), zeros(3, scalars, n)
        for r, gauge in enumerate([phase, *code.variation.gauges]):
            for kind, state, source, factor in gauge:
                sources[r, state], factors[kind, r, state] = source, factor
        floors = {PERIOD: 0.0, EXTRA: 1.0}
        self.problem = hooks.BoundaryValue(
            collocation=work,
            mesh=mesh_for(n, fewest, most, self.stiff),
            floquet=floquet_for(code, most, self.count, self.stiff),
            multiplier_count=self.count,
            critical_count=min(self.critical_count, self.count),
            scalar_floor=np.append(setting.floors, [floors[s] for s in code.variation.scalars]),
            scalar_ceiling=np.append(setting.widths, np.full(scalars - free, np.inf)),
            state_floor=np.append(np.where(self._logged, 0.1, 0.03), np.full(n - own, 1.0)),
            importance=np.append(np.full(own, 1 / max(1, own / 3)), np.full(n - own, 0.02)),
            sources=sources,
            factors=factors,
            anchored=np.append(1.0, np.any(factors[hooks.VALUE, 1:], axis=1)),
            reference=zeros(capacity),
            in_metric=1.0 * (np.arange(scalars) == 0),
            amplitude=zeros(capacity),
            watches_parity=free == 1,
            least_amplitude=self.least_amplitude,
            profile_size=self._profile_size(solution.orbit) if free == 1 else 64,
        )
        self.problem.mesh.tolerance = MESH_TOLERANCE / setting.fineness**2
        self._first_profile = EXTREMES + 2 * own + 3 * self.count
        record_size = self._first_profile + self.problem.profile_size * (n + 1)
        margins, row_limit = self.count - self.problem.critical_count, 4 if n < 20 else 1
        self._make_path(hooks, capacity, margins, hooks.OWN_TESTS, record_size, row_limit, marks)
        path = self.path
        path.tolerance = 1e-8
        path.longest_step, path.turn = 0.06 / setting.fineness, 0.2 / setting.fineness
        path.unfolding = 0.012
        self._inside[path.watched + hooks.COLLAPSE] = 1
        self.first_period = solution.period

    @staticmethod
    def _profile_size(orbit: Orbit) -> int:
        """Enough points for every turn of the orbit."""
        values = orbit.values[:, 0]
        turns = np.diff(np.sign(np.diff(np.nan_to_num(values, neginf=0), axis=0)), axis=0) != 0
        return int(np.clip(32 * turns.sum(axis=0).max(), 128, 1024))

    def variation(self, y: list[Expr], flow: list[Expr], invasions: dict[int, Expr]) -> Variation:
        return Variation()

    def nodes(self, vector: Array) -> Array:
        """A view of a vector as (lane, batch, node, state)."""
        work = self.problem.collocation
        shape = (work.batches, NODES, work.size, WIDTH)
        return vector[WIDTH : WIDTH + int(np.prod(shape))].reshape(shape).transpose(3, 0, 1, 2)

    def charted(self, values: Array) -> Array:
        active = values[..., self.compiled.active]
        return np.where(self._logged, active - np.log(self._sizes), active / self._sizes)

    def _uncharted(self, y: Array) -> Array:
        values = np.zeros((*y.shape[:-1], len(self.signs)))
        own = y[..., : len(self._sizes)]
        values[..., self.compiled.active] = np.where(
            self._logged, own + np.log(self._sizes), own * self._sizes
        )
        return values

    def load(self, solution: Solution) -> Array:
        """Put a solution into `path.last`. Returns the times of the nodes, laid out like them."""
        assert solution.orbit
        work, mesh, old = self.problem.collocation, self.problem.mesh, solution.orbit.mesh
        wanted = -(-(len(old) - 1) // WIDTH)
        work.batches = batches = int(np.clip(wanted, mesh.fewest_batches, mesh.most_batches))
        self.path.size = WIDTH * (1 + batches * NODES * work.size)
        points = np.interp(
            np.linspace(0, len(old) - 1, WIDTH * batches + 1), np.arange(len(old)), old
        )
        widths = np.diff(points).reshape(WIDTH, batches)
        work.widths[:batches] = widths.T
        times = points[:-1].reshape(WIDTH, batches, 1) + widths[..., None] * mesh.nodes
        last, free = self.path.last, len(self.setting.free)
        last.u[: self.path.size] = last.tangent[: self.path.size] = 0
        last.u[:free] = solution.parameters[list(self.setting.free)]
        if PERIOD in self.compiled.variation.scalars:
            last.u[free] = solution.period
        values = self.charted(solution.orbit(times.ravel()))
        self.nodes(last.u)[..., : values.shape[1]] = values.reshape(*times.shape, -1)
        self.problem.is_adapted = 0
        return times

    def snapshot(self) -> Callable[[], None]:
        restore_point, work = super().snapshot(), self.problem.collocation
        widths = work.widths[: work.batches].copy()

        def restore() -> None:
            restore_point()
            work.batches, work.widths[: len(widths)] = len(widths), widths
            self.problem.is_adapted = 0
            hooks.adapt(self.problem, self.path, self.path.last)
            self.problem.is_adapted = 0

        return restore

    def on_mark(self, pinned: int, side: int, reach: float = 3.0) -> Curve | None:
        """Begin from the loaded solution, exactly at its value of u[pinned]."""
        last = self.path.last
        value, last.tangent[pinned] = last.u[pinned], 1.0
        for _ in range(2):  # adapting the mesh moves the point a little
            last.u[pinned] = value
            if not self.begin(pinned, reach):
                return None
        return self.turned(side)

    def _periods(self, rows: Array) -> Array:
        if PERIOD in self.compiled.variation.scalars:
            return rows[:, FIRST_OWN_COLUMN + len(self.setting.free)]
        return np.full(len(rows), self.first_period)

    def extremes(self, rows: Array) -> tuple[Array, Array]:
        """Minima and maxima in the chart."""
        own = len(self._sizes)
        return rows[:, EXTREMES : EXTREMES + own], rows[:, EXTREMES + own : EXTREMES + 2 * own]

    def samples(self, rows: Array) -> Samples:
        count, period = self.count, self._periods(rows)
        ends = [unlogged(self._uncharted(end), self.signs) for end in self.extremes(rows)]
        polar = rows[:, self._first_profile - 3 * count : self._first_profile].reshape(-1, 3, count)
        multipliers = np.exp(polar[:, 0].clip(max=700)) * (polar[:, 1] + 1j * polar[:, 2])
        profile = rows[:, self._first_profile :].reshape(len(rows), self.problem.profile_size, -1)
        return Samples(
            free=rows[:, FIRST_OWN_COLUMN : FIRST_OWN_COLUMN + len(self.setting.free)],
            unstable=rows[:, UNSTABLE],
            period=period,
            low=np.minimum(*ends),
            high=np.maximum(*ends),
            spectrum=multipliers,
            times=profile[..., 0] * period[:, None],
            profile=unlogged(self._uncharted(profile[..., 1:]), self.signs),
            error=rows[:, ERROR],
            criticality=np.zeros(len(rows)),
        )

    def solution(self, point: Point) -> Solution:
        row = self.samples(point.record[None, : self.path.record_size].copy())
        nodes = self.nodes(point.u)
        values = self._uncharted(nodes.reshape(-1, *nodes.shape[2:]))
        mesh = self.problem.mesh.times[: len(values) + 1].copy()
        mesh[-1] = 1
        orbit = Orbit(mesh, values, self.signs, self.stiff)
        parameters, state = self.setting.placed(row.free[0]), row.profile[0, 0]
        period = float(row.period[0])
        return Solution(
            parameters, state, self.face, period, row.low[0], row.high[0], row.spectrum[0], orbit
        )

    def own_fired(self, test: int) -> bool:
        return bool(self.path.fired[self.path.watched + test])
