"""The equations of a curve of cycles in their chart, and their native functions.

A state that has a face is integrated as y = log(x / size), which keeps it positive and accurate
however rare it gets; any other as y = x / size. States that the face holds at zero are left out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from contin.core.compiling.language import WIDTH
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ZERO, Expr, apply, internal, substitute, total
from contin.model.expressions.native import NativeFunction
from contin.model.setting import Face
from contin.model.structure.system import System

PERIOD, EXTRA = internal("scalar", 2)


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
        start, end = internal("start", n), internal("end", n)
        signs = [1.0] * len(y) + [variation.twist] * (n - len(y))
        ends = [b - sign * a for a, b, sign in zip(start, end, signs, strict=True)]
        rows = zip(jacobian(ends, [*start, *end, *scalars]), ends, strict=True)
        entries = [x for row, condition in rows for x in (*row, condition)]
        self.boundary = NativeFunction(entries, [*start, *end], settings)
        self.flow = NativeFunction(flow, y, settings, WIDTH)
        self.slots = np.array([settings.index(scalar) for scalar in scalars], dtype=np.int64)
        filled = np.array([[x is not ZERO for x in row[:n]] for row in matrix]) | np.eye(
            n, dtype=bool
        )
        for k in range(n):
            filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
        self.pattern, self.size = filled.astype(float), n
