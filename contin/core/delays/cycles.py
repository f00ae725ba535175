"""The linear algebra of a boundary-value problem with delays, and its native functions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation.chart import MOMENT
from contin.core.collocation.equations import Equations
from contin.core.collocation.hooks import BoundaryValue
from contin.core.collocation.newton import NODES
from contin.core.compiling.language import WIDTH, padded
from contin.core.compiling.layout import Layout
from contin.core.delays import hooks, marching, multipliers
from contin.core.delays.hooks import Delayed, Outcome
from contin.core.delays.marching import March
from contin.core.delays.multipliers import Arnoldi
from contin.core.delays.rows import NOW, Pasts, Rows, Stencil
from contin.core.delays.sparse import sparse_hook
from contin.core.linear_algebra.eigen import spectrum_layout
from contin.core.stepping.continuation import LinearAlgebra, hook
from contin.core.stepping.path import Hook
from contin.core.work import orbit_work
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    internal,
    select,
    substitute,
    total,
)
from contin.model.expressions.native import NativeFunction
from contin.model.expressions.past import lags_of, pasts_in, pushed_down

_MULTIPLIERS = 64  # beyond one for each state
_MOST_BATCHES = 256


class _Stencil(NamedTuple):
    function: NativeFunction
    size: int
    entries: Any

    def record(self) -> Stencil:
        return Stencil(
            function=self.function.address,
            size=self.size,
            count=len(self.entries) - 1,
            entries=self.entries,
        )


def _positive(x: Expr) -> Expr:
    return select(apply("lt", 0, x), x, 0)


def _undamped_rate(matrix: list[list[Expr]], own: int) -> Expr:
    """Roughly the fastest that the mesh must resolve: Radau points get mere decay right anyway.

    But for the states of the face, which follow the `own` ones, decay offsets growth.
    """
    decays = [_positive(-row[i]) for i, row in enumerate(matrix)]
    squares = [(row[i] + decays[i] * (i < own)) ** 2 for i, row in enumerate(matrix)]
    for i, j in itertools.combinations(range(own), 2):
        if (loop := matrix[i][j] * matrix[j][i]) is not ZERO:
            squares.append(_positive(loop - decays[i] * decays[j]))
            squares.append(2 * _positive(-loop - (decays[i] + decays[j]) ** 2 / 4))
    return apply("sqrt", total(squares))


class DelayedEquations:
    """What the kernels need besides the `Equations`, which take the past for the present."""

    def __init__(self, equations: Equations) -> None:
        chart, problem, self._settings = equations.chart, equations.problem, equations.settings
        self._unknowns, scalars = problem.unknowns, [*chart.moving, *problem.scalars]
        rates = pushed_down(problem.rates, {*self._unknowns}, MOMENT)
        v = internal("variation", len(chart.y) + len(chart.invasions))
        linear = chart.linearised(v)
        pasts = pasts_in([*rates, *linear])
        self._lags, reads = lags_of(pasts), [x for x in pasts if x.args[0] in self._unknowns]
        self._stand_ins = dict(zip(pasts, internal("past", len(pasts)), strict=True))
        values, slopes = [self._stand_ins[x] for x in reads], internal("slope", len(reads))
        self._inputs = [*self._unknowns, MOMENT, *values, *slopes]
        self.reads = np.array([self._place(x, self._unknowns) for x in reads] + [(0, 0)], np.int64)
        self.lags = NativeFunction(self._lags, [], self._settings)
        self.has_flow, self.unit = (
            chart.has_flow,
            orbit_work(equations.size, equations.field.length),
        )

        rates, linear = (substitute(each, self._stand_ins) for each in (rates, linear))
        # A scalar also acts through the lags, which slide the delayed values along the orbit.
        columns = []
        for x in scalars:
            paces = directional([item.args[1] for item in reads], {x: ONE})
            slides = {
                y: -slope * pace for y, slope, pace in zip(values, slopes, paces, strict=True)
            }
            columns.append(directional(rates, slides | {x: ONE}))
        fastest = _undamped_rate(jacobian(linear, v), len(chart.y))
        sides = [x for row in zip(*columns, strict=True) for x in row]
        self.newton = self._stencil(rates, self._unknowns, [*rates, *sides, fastest])
        self.linear = self._stencil(linear, v, [])

    def _place(self, item: Expr, unknowns: Sequence[Expr]) -> tuple[int, int]:
        return unknowns.index(item.args[0]), self._lags.index(item.args[1])

    def _stencil(self, rates: list[Expr], unknowns: list[Expr], more: list[Expr]) -> _Stencil:
        places = {y: (i, NOW) for i, y in enumerate(unknowns)}
        pairs = self._stand_ins.items()
        places |= {y: self._place(x, unknowns) for x, y in pairs if x.args[0] in unknowns}
        entries = [
            (entry, (i, *place))
            for i, row in enumerate(jacobian(rates, list(places)))
            for entry, place in zip(row, places.values(), strict=True)
            if entry is not ZERO
        ]
        outputs = [*(entry for entry, _ in entries), *more]
        table = np.array([*(place for _, place in entries), (0, 0, 0)], dtype=np.int64)
        return _Stencil(NativeFunction(outputs, self._inputs, self._settings), len(unknowns), table)

    def linear_algebra(self) -> LinearAlgebra:
        """For one run."""
        shared: list[Delayed] = []

        def solve(work: BoundaryValue) -> Hook:
            shared.append(_record(self, work))
            return hook(hooks.solve, shared[-1])

        return LinearAlgebra(
            solve, lambda _: hook(hooks.multipliers, shared[-1]), self.linear.size + _MULTIPLIERS
        )


@lru_cache
def _layout(n: int, entries: int, lags: int, reads: int, intervals: int) -> Layout[Delayed]:
    """n and the entries are those of the larger stencil."""
    block, steps, given = NODES * n, multipliers.MOST_STEPS, marching.MOST_GIVEN
    unknowns = intervals * block + n + WIDTH
    stored = intervals * NODES * (NODES * entries + n * (2 * WIDTH + NODES + 2)) + 4 * n * n
    return Layout(
        Delayed,
        pasts=Layout(
            Pasts,
            **dict.fromkeys(("lags", "intervals", "laps"), (lags + 1,)),
            weights=(lags + 1, 2 * NODES),
            signs=(n,),
            point=(n + 1 + 2 * reads,),
            out=(entries + n * (1 + WIDTH) + 1,),
            nodes=(unknowns,),
        ),
        rows=Layout(
            Rows, starts=(unknowns + 1,), right=(unknowns,), columns=(stored,), values=(stored,)
        ),
        results=(2, unknowns),
        outcome=Layout(Outcome),
        march=Layout(
            March,
            block=(block, padded(2 * block)),
            sides=(2, block, padded(given + 2)),
            **dict.fromkeys(("places", "given"), (unknowns,)),
            inverses=(intervals * block * block,),
            table=(given, padded(given + 2)),
            terms=(marching.ROOM,),
        ),
        arnoldi=Layout(
            Arnoldi,
            spare=(WIDTH,),
            vector=(2, steps),
            **dict.fromkeys(("real", "imaginary"), (steps + 1,)),
            hessenberg=(steps + 1, steps),
            spectrum=spectrum_layout(steps),
            **dict.fromkeys(("basis", "course"), (multipliers.ROOM,)),
        ),
    )


def _record(code: DelayedEquations, work: BoundaryValue) -> Delayed:
    mesh, stencils = work.mesh, (code.newton, code.linear)
    mesh.most_batches = max(mesh.fewest_batches, min(mesh.most_batches, _MOST_BATCHES))
    n, entries = max(s.size for s in stencils), max(len(s.entries) for s in stencils)
    lags, reads = code.lags.outputs, len(code.reads) - 1
    record = _layout(n, entries, lags, reads, WIDTH * mesh.most_batches).new(
        problem=work,
        newton=code.newton.record(),
        linear=code.linear.record(),
        has_flow=code.has_flow,
        unit=code.unit,
    )
    record.pasts.set(
        lag_function=code.lags.address, lag_count=lags, read_count=reads, reads=code.reads
    )
    record.sparse = sparse_hook(record.rows, record.results, record.outcome)
    return record
