"""The work arrays of the kernels for boundary-value problems, which allocate nothing themselves."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from contin.core.collocation.chart import JOINT, PERIOD
from contin.core.collocation.equations import Equations
from contin.core.collocation.floquet import Floquet
from contin.core.collocation.guards import Guards
from contin.core.collocation.hooks import BoundaryValue
from contin.core.collocation.mesh import LEAST_IN_SEGMENT, Mesh
from contin.core.collocation.newton import NODES, STAGES, Collocation
from contin.core.collocation.orbit import Orbit, scheme
from contin.core.compiling.language import WIDTH, padded
from contin.core.compiling.layout import Layout
from contin.core.linear_algebra.eigen import prepare_spectrum, spectrum_layout
from contin.model.setting import Setting
from contin.model.values import Array

# Below these sizes, changes count as absolute: of a logarithm, of a state over its size, and of
# an unknown that a curve adds.
_LOG_FLOOR, _STATE_FLOOR, _ADDED_FLOOR = 0.1, 0.03, 1.0
_OFFSET_SHARE = 0.05  # of its distance from zero, which a state's scale has beyond its range
_ADDED_IMPORTANCE = 0.02  # in the metric; a variation must not hold back the steps of its cycle
_MESH_MEMORY = 60_000  # the most batches of intervals, times the square of the unknowns


class _Sizes(NamedTuple):
    unknowns: int
    states: int  # among them
    scalars: int
    head: int  # with the end unknowns
    conditions: int  # at the boundary
    settings: int
    outputs: int
    integrands: int
    multipliers: int
    batches: int  # at most
    segments: int
    modes: int
    guards: int

    @property
    def vector(self) -> int:
        return padded(self.head) + WIDTH * self.batches * NODES * self.unknowns


def _collocation(sizes: _Sizes) -> Layout[Collocation]:
    n, scalars, batches = sizes.unknowns, sizes.scalars, sizes.batches
    columns, pile, dense = n + scalars + 1, 3 * n + scalars + 1, (WIDTH + 1) * n + sizes.head
    return Layout(
        Collocation,
        settings=(sizes.settings,),
        scalar_scale=(sizes.head,),
        boundary_values=(sizes.segments, 2 * n + len(JOINT) + 3 * sizes.modes),
        boundary_rows=(
            sizes.segments,
            sizes.conditions + n + sizes.integrands,
            2 * n + sizes.head + 1,
        ),
        labels=(batches, 1 + sizes.modes),
        point=(2 * n + 1 + sizes.modes,),
        joints=(sizes.segments,),
        drift=(n,),
        boundary_defect=(sizes.conditions,),
        targets=(scalars,),
        out=(sizes.outputs,),
        work=(STAGES * n, STAGES * n + columns | 1),
        pile=(2 * n + scalars, pile),
        ends=(1, pile),
        table=(dense, padded(dense + 2)),
        integrals=(sizes.integrands,),
        widths=(batches,),
        rates=(batches,),
        conditions=(scalars, sizes.vector),
        stages=(batches, STAGES * n, columns),
        transfers=(batches, n, columns),
        pivots=(batches, n, pile),
    )


def _mesh(sizes: _Sizes) -> Layout[Mesh]:
    return Layout(
        Mesh,
        **dict.fromkeys(("low", "high", "scale", "ratios"), (sizes.unknowns,)),
        spare=(NODES,),
        new_joints=(sizes.segments,),
        segment_labels=(sizes.segments, sizes.modes),
        leading=(sizes.batches * sizes.unknowns,),
        **dict.fromkeys(("density", "times", "new_times"), (WIDTH * (sizes.batches + 1),)),
        old=(sizes.vector,),
    )


def _floquet(sizes: _Sizes) -> Layout[Floquet]:
    n, batches = max(1, sizes.states), sizes.batches
    return Layout(
        Floquet,
        **dict.fromkeys(("jumped", "turned", "product", "start", "image", "overlap"), (n, n)),
        **dict.fromkeys(("growth", "logs", "cosines", "sines"), (sizes.multipliers + 1,)),
        spectrum=spectrum_layout(n),
        reflectors=(batches + 1, n),
        groups=(batches, n, n),
        triangles=(WIDTH * batches, n, n),
    )


@lru_cache
def _layout(sizes: _Sizes) -> Layout[BoundaryValue]:
    return Layout(
        BoundaryValue,
        sources=(sizes.scalars, sizes.unknowns),
        factors=(3, sizes.scalars, sizes.unknowns),
        course=(2,),
        collocation=_collocation(sizes),
        mesh=_mesh(sizes),
        floquet=_floquet(sizes),
        guards=Layout(Guards, margins=(sizes.batches, NODES, sizes.guards), parts=(NODES,)),
        **dict.fromkeys(("reference", "amplitude"), (sizes.vector,)),
    )


@lru_cache
def _generic_basis(n: int) -> Array:
    """A start that no symmetry traps."""
    generic = np.outer(np.arange(1, n), np.arange(2, n + 1))
    return np.linalg.qr(np.cos(generic * np.sqrt(generic)))[0]


def work_for(setting: Setting, code: Equations, orbit: Orbit, multipliers: int) -> BoundaryValue:
    n, own, conditions = code.size, len(code.active), code.problem.integrals
    fewest, most, rule = 3, min(2048, max(24, _MESH_MEMORY // n**2)), scheme(orbit.stiff)
    if setting.intervals:
        fewest = most = -(-setting.intervals // WIDTH)
    segments, chart = max(1, len(orbit.breaks)), code.chart
    fewest = max(fewest, -(-2 * LEAST_IN_SEGMENT * segments // WIDTH))
    most, inner = max(most, fewest), own - chart.has_flow
    sizes = _Sizes(
        unknowns=n,
        states=own,
        scalars=len(code.slots) - len(code.problem.end_unknowns),
        head=len(code.slots),
        conditions=len(code.problem.boundary),
        settings=code.setting_count,
        outputs=code.field.outputs,
        integrands=code.integrands,
        multipliers=multipliers,
        batches=most,
        segments=segments,
        modes=len(chart.modes),
        guards=code.guards.outputs if code.guards else 0,
    )
    floors = [0.0 if scalar is PERIOD else _ADDED_FLOOR for scalar in code.problem.scalars]
    floors += [_ADDED_FLOOR] * len(code.problem.end_unknowns)
    logged, added = (orbit.signs[code.active] != 0).tolist(), n - own
    state_floors = [_LOG_FLOOR if is_so else _STATE_FLOOR for is_so in logged]
    for k, i in enumerate(code.active if orbit.winding else ()):  # its values are only lags
        state_floors[k] = _ADDED_FLOOR if orbit.winding[i] else state_floors[k]
    grain = np.append(setting.grain[code.active], [1] * added)
    work = _layout(sizes).new(
        multiplier_count=multipliers,
        scalar_floor=np.array([*setting.floors, *floors]),
        scalar_ceiling=np.array([*setting.widths] + [np.inf] * len(floors)),
        scalar_importance=np.where(
            [x in code.problem.varying for x in code.head], _ADDED_IMPORTANCE, 1
        ),
        offset_share=_OFFSET_SHARE * grain,
        peaks=np.where(logged, 0, np.nan),
        state_floor=grain * np.array(state_floors + [_ADDED_FLOOR] * added),
        importance=np.array([1 / max(1, own / 3)] * own + [_ADDED_IMPORTANCE] * added),
        anchored=np.array([condition.anchored for condition in conditions], dtype=float),
        in_metric=np.array([condition.in_metric for condition in conditions], dtype=float),
    )
    for r, condition in enumerate(conditions):
        for unknown, source, kind, factor in condition.terms:
            work.sources[r, unknown], work.factors[kind, r, unknown] = source, factor
    work.collocation.set(
        field=code.field.address,
        size=n,
        scalars=sizes.scalars,
        head=sizes.head,
        head_lanes=padded(sizes.head) // WIDTH,
        integral_count=code.integrands,
        scalar_slots=code.slots,
        boundary=code.boundary.address,
        boundary_count=sizes.conditions,
        condition_count=len(conditions),
        differentiation=rule.differentiation,
        closing=rule.closing,
        quadrature=rule.quadrature,
        pattern=code.pattern,
        is_labelled=code.is_labelled,
        label_count=sizes.modes,
        stage_times=rule.nodes,
        segments=segments,
        has_jumps=bool(orbit.breaks),
    )
    work.guards.set(function=code.guards.address if code.guards else 0, count=sizes.guards)
    work.mesh.set(
        nodes=rule.nodes, monomials=rule.monomials, fewest_batches=fewest, most_batches=most
    )
    work.floquet.set(
        size=own,
        count=inner,
        has_flow=not orbit.stiff,
        slope=rule.monomials[1],
        basis=_generic_basis(max(1, inner) + 1).copy(),
    )
    prepare_spectrum(work.floquet.spectrum, max(1, own))
    return work
