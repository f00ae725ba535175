"""The work arrays of the kernels for cycles, which allocate nothing themselves."""

from __future__ import annotations

import numpy as np

from contin.core.collocation.equations import Compiled
from contin.core.collocation.floquet import Floquet
from contin.core.collocation.mesh import Mesh
from contin.core.collocation.newton import NODES, STAGES, Collocation
from contin.core.collocation.orbit import scheme
from contin.core.compiling.language import WIDTH, padded, zeros
from contin.core.linear_algebra.eigen import spectrum_for


def collocation_for(code: Compiled, batches: int, integrals: int, stiff: bool) -> Collocation:
    n, scalars, rule = code.size, len(code.slots), scheme(stiff)
    columns, pile, dense = n + scalars + 1, 3 * n + scalars + 1, (WIDTH + 1) * n + scalars
    conditions = code.boundary.outputs // (2 * n + scalars + 1)
    return Collocation(
        field=code.field.address,
        size=n,
        scalars=scalars,
        integral_count=integrals,
        scalar_slots=code.slots,
        scalar_scale=zeros(scalars),
        boundary=code.boundary.address,
        boundary_count=conditions,
        boundary_values=zeros(2 * n),
        boundary_rows=zeros(conditions, 2 * n + scalars + 1),
        boundary_defect=zeros(conditions),
        condition_count=n + scalars - 1 - conditions,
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
        integrals=zeros(integrals, WIDTH),
    )


def mesh_for(n: int, fewest: int, most: int, stiff: bool) -> Mesh:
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


def floquet_for(code: Compiled, batches: int, count: int, stiff: bool) -> Floquet:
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
