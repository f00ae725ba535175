"""What all curves of cycles share: the chart, the compiled field and the work arrays.

A state that has a face is integrated as y = log(x / size), which keeps it positive and accurate
however rare it gets; any other as y = x / size. States that the face holds at zero are left out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from contin.core import periodic as hooks
from contin.core.collocation import NODES, STAGES, Collocation
from contin.core.eigen import spectrum_for
from contin.core.floquet import Floquet
from contin.core.language import WIDTH, padded, zeros
from contin.core.mesh import Mesh
from contin.core.path import FIRST_OWN_COLUMN, UNSTABLE, Point
from contin.curves.curve import Curve, Mark
from contin.curves.orbit import Orbit, scheme, unlogged
from contin.curves.setting import Face, Setting
from contin.curves.solution import Samples, Solution
from contin.model.calculus import jacobian
from contin.model.conservation import Array
from contin.model.expression import ZERO, Expr, apply, internal, substitute, total
from contin.model.native import NativeFunction
from contin.model.system import System

PERIOD, EXTRA = internal("scalar", 2)
MESH_TOLERANCE = 1e-7
ERROR, SHORTFALL, EXTREMES = (FIRST_OWN_COLUMN + WIDTH + k for k in range(3))  # in a record


@dataclass
class Variation:
    """Equations that a curve adds to y' = T f(y), with one gauge condition for each freedom.

    A gauge is a list of (kind, state, source state, factor); see `core.periodic`.
    """

    unknowns: list[Expr] = field(default_factory=list)
    rates: list[Expr] = field(default_factory=list)
    scalars: list[Expr] = field(default_factory=lambda: [PERIOD])
    twist: float = 1.0
    gauges: list[list[tuple[int, int, int, float]]] = field(default_factory=list)


class Compiled:
    def __init__(
        self, system: System, face: Face, moving: list[Expr], vary: Callable[..., Variation]
    ) -> None:
        self.active = [i for i in range(len(system.states)) if i not in face]
        y, sizes = internal("y", len(self.active)), internal("size", len(self.active))
        chart = dict.fromkeys(system.states, ZERO)
        rates = []
        for i, value, size in zip(self.active, y, sizes, strict=True):
            per_capita = system.per_capita[i]
            chart[system.states[i]] = size * (apply("exp", value) if per_capita else value)
            rates.append(per_capita or system.rhs[i] * (1 / size))
        invasions = [system.per_capita[i] or ZERO for i in sorted(face)]
        charted = [PERIOD * rate for rate in substitute(rates + invasions, chart)]
        flow, invasions = charted[: len(y)], charted[len(y) :]
        self.variation = variation = vary(y, flow, dict(zip(sorted(face), invasions, strict=True)))
        unknowns, whole = y + variation.unknowns, flow + variation.rates
        scalars = [*moving, *variation.scalars]
        settings = [*system.parameters, *sizes, PERIOD, EXTRA]
        matrix = jacobian(whole, unknowns + scalars)
        n = len(unknowns)
        outputs = [*whole, *(x for row in matrix for x in row[:n])]
        outputs += [x for row in matrix for x in row[n:]]
        outputs += [total(matrix[i][i] for i in range(len(y))), *invasions]
        self.field = NativeFunction(outputs, unknowns, settings, WIDTH)
        self.flow = NativeFunction(flow, y, settings, WIDTH)
        self.slots = np.array([settings.index(scalar) for scalar in scalars], dtype=np.int64)
        filled = np.array([[x is not ZERO for x in row[:n]] for row in matrix]) | np.eye(
            n, dtype=bool
        )
        for k in range(n):
            filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
        self.pattern, self.size = filled.astype(float), n


def _collocation(code: Compiled, batches: int, integrals: int, stiff: bool) -> Collocation:
    n, scalars, rule = code.size, len(code.slots), scheme(stiff)
    columns, pile, dense = n + scalars + 1, 3 * n + scalars + 1, WIDTH * n + scalars
    twist = np.full(n, code.variation.twist)
    twist[: len(code.active)] = 1
    return Collocation(
        field=code.field.address,
        size=n,
        scalars=scalars,
        integral_count=integrals,
        scalar_slots=code.slots,
        scalar_scale=zeros(scalars),
        twist=twist,
        differentiation=rule.differentiation,
        closing=rule.closing,
        quadrature=rule.quadrature,
        widths=zeros(batches, WIDTH),
        gauges=zeros(scalars, WIDTH * (1 + batches * NODES * n)),
        targets=zeros(scalars),
        pattern=code.pattern,
        out=zeros(code.field.outputs, WIDTH),
        work=zeros(STAGES * n, STAGES * n + columns | 1, WIDTH),
        stages=zeros(batches, STAGES * n, columns, WIDTH),
        transfers=zeros(batches, n, columns, WIDTH),
        pile=zeros(2 * n + scalars, pile, WIDTH),
        pivots=zeros(batches, n, pile, WIDTH),
        ends=zeros(1, pile, WIDTH),
        table=zeros(dense, padded(dense + 2)),
        rates=zeros(batches, WIDTH),
        integrals=zeros(integrals, WIDTH),
    )


def _mesh(n: int, fewest: int, most: int, stiff: bool) -> Mesh:
    return Mesh(
        nodes=scheme(stiff).nodes,
        monomials=scheme(stiff).monomials,
        fewest_batches=fewest,
        most_batches=most,
        **{name: zeros(n) for name in ("low", "high", "scale")},
        leading=zeros(most * n, WIDTH),
        **{name: zeros(WIDTH * (most + 1)) for name in ("density", "times", "new_times")},
        old=zeros(WIDTH * (1 + most * NODES * n)),
        spare=zeros(2, WIDTH),
    )


def _floquet(code: Compiled, batches: int, count: int, stiff: bool) -> Floquet:
    n = len(code.active)
    return Floquet(
        size=n,
        flow=0 if stiff else code.flow.address,
        slope=scheme(stiff).monomials[1],
        mirrors=zeros(batches + 1, n, WIDTH),
        **{name: zeros(n, n, WIDTH) for name in ("turned", "product")},
        groups=zeros(batches, n, n, WIDTH),
        triangles=zeros(WIDTH * batches, n, n),
        basis=np.linalg.qr(np.cos(np.outer(np.arange(1, n), np.arange(2, n + 1)) ** 1.5))[0].copy(),
        **{name: zeros(n, n) for name in ("start", "image", "overlap")},
        spectrum=spectrum_for(n),
        **{name: zeros(count + 1) for name in ("growth", "logs", "cosines", "sines")},
    )


class PeriodicCurve(Curve):
    problem: hooks.Periodic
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
        work = _collocation(code, most, 1 + len(self.face), self.stiff)
        signed = self._sizes * np.where(self._logged, self.signs[code.active], 1)
        work.settings = np.concatenate([setting.parameters, signed, [solution.period, 0]])
        scalars, capacity = work.scalars, work.gauges.shape[1]
        phase = [(hooks.SLOPE, i, i, 1.0) for i in range(own)]
        sources, factors = np.zeros((scalars, n), dtype=np.int64), zeros(3, scalars, n)
        for r, gauge in enumerate([phase, *code.variation.gauges]):
            for kind, state, source, factor in gauge:
                sources[r, state], factors[kind, r, state] = source, factor
        floors = {PERIOD: 0.0, EXTRA: 1.0}
        self.problem = hooks.Periodic(
            collocation=work,
            mesh=_mesh(n, fewest, most, self.stiff),
            floquet=_floquet(code, most, self.count, self.stiff),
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
            swing=zeros(capacity),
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
        path.blur = 0.012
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
