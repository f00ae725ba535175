"""The work arrays of the kernels for boundary-value problems, which allocate nothing themselves."""

from __future__ import annotations

import numpy as np

from contin.core.collocation.equations import PERIOD, Equations
from contin.core.collocation.floquet import Floquet
from contin.core.collocation.hooks import BoundaryValue
from contin.core.collocation.mesh import Mesh
from contin.core.collocation.newton import NODES, STAGES, Collocation
from contin.core.collocation.orbit import Orbit, scheme
from contin.core.compiling.language import WIDTH, padded, zeros
from contin.core.linear_algebra.eigen import spectrum_for
from contin.model.setting import Setting

# Below these sizes, changes count as absolute: of a logarithm, of a state over its size, and of
# an unknown that a curve adds.
_LOG_FLOOR, _STATE_FLOOR, _ADDED_FLOOR = 0.1, 0.03, 1.0
_ADDED_IMPORTANCE = 0.02  # in the metric; a variation must not hold back the steps of its cycle
_MESH_MEMORY = 60_000  # the most batches of intervals, times the square of the unknowns


def _collocation_for(code: Equations, batches: int, settings: int, stiff: bool) -> Collocation:
    n, scalars, rule = code.size, len(code.slots), scheme(stiff)
    columns, pile, dense = n + scalars + 1, 3 * n + scalars + 1, (WIDTH + 1) * n + scalars
    conditions = len(code.problem.boundary)
    return Collocation(
        field=code.field.address,
        size=n,
        scalars=scalars,
        integral_count=code.integrands,
        settings=zeros(settings),
        scalar_slots=code.slots,
        scalar_scale=zeros(scalars),
        boundary=code.boundary.address,
        boundary_count=conditions,
        boundary_values=zeros(2 * n),
        boundary_rows=zeros(conditions, 2 * n + scalars + 1),
        boundary_defect=zeros(conditions),
        condition_count=len(code.problem.integrals),
        differentiation=rule.differentiation,
        closing=rule.closing,
        quadrature=rule.quadrature,
        widths=zeros(batches, WIDTH),
        conditions=zeros(scalars, WIDTH * (1 + batches * NODES * n)),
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
        integrals=zeros(code.integrands, WIDTH),
    )


def _mesh_for(n: int, fewest: int, most: int, stiff: bool) -> Mesh:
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


def _floquet_for(code: Equations, batches: int, count: int, stiff: bool) -> Floquet:
    n = len(code.active)
    generic = np.outer(np.arange(1, n), np.arange(2, n + 1))  # a start that no symmetry traps
    return Floquet(
        size=n,
        flow=0 if stiff else code.flow.address,
        slope=scheme(stiff).monomials[1],
        reflectors=zeros(batches + 1, n, WIDTH),
        **{name: zeros(n, n, WIDTH) for name in ("turned", "product")},
        groups=zeros(batches, n, n, WIDTH),
        triangles=zeros(WIDTH * batches, n, n),
        basis=np.linalg.qr(np.cos(generic * np.sqrt(generic)))[0].copy(),
        **{name: zeros(n, n) for name in ("start", "image", "overlap")},
        spectrum=spectrum_for(n),
        **{name: zeros(count + 1) for name in ("growth", "logs", "cosines", "sines")},
    )


def work_for(setting: Setting, code: Equations, orbit: Orbit, multipliers: int) -> BoundaryValue:
    n, own, scalars = code.size, len(code.active), len(code.slots)
    fewest, most = 3, int(np.clip(_MESH_MEMORY // n**2, 24, 2048))
    if setting.intervals:
        fewest = most = -(-setting.intervals // WIDTH)
    settings = len(setting.parameters) + own + 1 + len(code.extras)
    collocation = _collocation_for(code, most, settings, orbit.stiff)
    sources, factors = np.zeros((scalars, n), dtype=np.int64), zeros(3, scalars, n)
    conditions = code.problem.integrals
    for r, condition in enumerate(conditions):
        for unknown, source, kind, factor in condition.terms:
            sources[r, unknown], factors[kind, r, unknown] = source, factor
    floors = [0.0 if scalar is PERIOD else _ADDED_FLOOR for scalar in code.problem.scalars]
    state_floors = np.where(orbit.signs[code.active] != 0, _LOG_FLOOR, _STATE_FLOOR)
    shares = np.full(own, 1 / max(1, own / 3))
    return BoundaryValue(
        collocation=collocation,
        mesh=_mesh_for(n, fewest, most, orbit.stiff),
        floquet=_floquet_for(code, most, multipliers, orbit.stiff),
        multiplier_count=multipliers,
        scalar_floor=np.append(setting.floors, floors),
        scalar_ceiling=np.append(setting.widths, np.full(len(floors), np.inf)),
        peaks=np.where(orbit.signs[code.active] != 0, 0, np.nan),
        state_floor=np.append(state_floors, np.full(n - own, _ADDED_FLOOR)),
        importance=np.append(shares, np.full(n - own, _ADDED_IMPORTANCE)),
        sources=sources,
        factors=factors,
        anchored=np.array([condition.anchored for condition in conditions], dtype=float),
        in_metric=np.array([condition.in_metric for condition in conditions], dtype=float),
        **{name: zeros(collocation.conditions.shape[1]) for name in ("reference", "amplitude")},
    )
