"""How a problem states a boundary-value problem, and its native functions.

Time runs from 0 to 1. A state that has a face is integrated as y = log(x / size), which keeps it
positive and accurate however rare it gets; any other as y = x / size. States that the face holds
at zero are left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.core.collocation.hooks import CONSTANT, SLOPE, VALUE
from contin.core.compiling.language import WIDTH
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    ZERO,
    Expr,
    apply,
    internal,
    substitute,
    symbol,
    total,
)
from contin.model.expressions.native import NativeFunction
from contin.model.structure.faces import Face
from contin.model.structure.system import System

[PERIOD] = internal("period", 1)


def at_start(unknowns: Sequence[Expr]) -> list[Expr]:
    """The symbols for their values at time 0, in which boundary conditions are written."""
    return [symbol(f"{y.data}(0)") for y in unknowns]


def at_end(unknowns: Sequence[Expr]) -> list[Expr]:
    return [symbol(f"{y.data}(1)") for y in unknowns]


def periodic(unknowns: Sequence[Expr]) -> list[Expr]:
    return [b - a for a, b in zip(at_start(unknowns), at_end(unknowns), strict=True)]


class Chart:
    """A system's equations on a face, in the unknowns y."""

    def __init__(self, system: System, face: Face) -> None:
        self.system = system
        self.active = [i for i in range(len(system.states)) if i not in face]
        self.y, self.sizes = internal("y", len(self.active)), internal("size", len(self.active))
        states, rates = dict(zip(system.states, self.states(self.y), strict=True)), []
        for i, size in zip(self.active, self.sizes, strict=True):
            rates.append(system.per_capita[i] or system.rhs[i] * (1 / size))
        invasions = [system.per_capita[i] or ZERO for i in sorted(face)]
        charted = [PERIOD * rate for rate in substitute(rates + invasions, states)]
        self.flow = charted[: len(rates)]  # y'
        self.invasions = dict(zip(sorted(face), charted[len(rates) :], strict=True))

    def states(self, y: Sequence[Expr]) -> list[Expr]:
        """All the system's states, in terms of y or of its values at an end."""
        states = [ZERO] * len(self.system.states)
        for i, value, size in zip(self.active, y, self.sizes, strict=True):
            states[i] = size * (apply("exp", value) if self.system.per_capita[i] else value)
        return states


class Term(NamedTuple):
    """unknown * factor * (the reference's value or slope of the source, or 1), by position."""

    unknown: int
    source: int
    kind: int = VALUE
    factor: float = 1.0


class IntegralCondition(NamedTuple):
    """The integral of the terms is zero; or if `anchored`, what it is for the reference."""

    terms: list[Term]
    anchored: bool = False
    in_metric: bool = False  # each unknown counts relative to its range


def phase_condition(count: int) -> IntegralCondition:
    """Of all shifts in time, the one nearest to the reference."""
    return IntegralCondition([Term(i, i, SLOPE) for i in range(count)], True, in_metric=True)


def fixed_length(unknowns: range) -> IntegralCondition:
    return IntegralCondition([Term(i, i) for i in unknowns], anchored=True)


def zero_mean(unknown: int) -> IntegralCondition:
    return IntegralCondition([Term(unknown, 0, CONSTANT)])


def across_flow(unknowns: range) -> IntegralCondition:
    """The unknowns are orthogonal to y'."""
    return IntegralCondition([Term(i, source, SLOPE) for source, i in enumerate(unknowns)])


class BoundaryValueSystem(NamedTuple):
    """unknowns' = rates, with conditions at the two ends and on integrals.

    The unknowns begin with the chart's. With the free parameters, unknowns and `scalars` must
    number one more than the conditions. Several segments stand side by side among the unknowns,
    each with a scalar for its duration.
    """

    unknowns: list[Expr]
    rates: list[Expr]
    scalars: list[Expr]  # PERIOD first, if it is free
    boundary: list[Expr]  # each is zero; in `at_start`, `at_end`, scalars and parameters
    integrals: list[IntegralCondition]

    def linearised(self, stem: str, multiplier: float = 1.0) -> BoundaryValueSystem:
        """The variational equation, for a solution that returns multiplied by this number."""
        v = internal(stem, len(self.unknowns))
        ends = [*at_start(self.unknowns), *at_end(self.unknowns)]
        changes = [*(multiplier * a for a in at_start(v)), *at_end(v)]
        rates = directional(self.rates, dict(zip(self.unknowns, v, strict=True)))
        boundary = directional(self.boundary, dict(zip(ends, changes, strict=True)))
        return BoundaryValueSystem(v, rates, [], boundary, [])

    def beside(self, *others: BoundaryValueSystem) -> BoundaryValueSystem:
        return BoundaryValueSystem(*(sum(parts, []) for parts in zip(self, *others, strict=True)))


class Equations:
    """The native functions of one boundary-value problem."""

    def __init__(self, chart: Chart, moving: list[Expr], problem: BoundaryValueSystem) -> None:
        self.active, self.problem = chart.active, problem
        unknowns, scalars, n = problem.unknowns, [*moving, *problem.scalars], len(problem.unknowns)
        conditions = len(problem.boundary) + len(problem.integrals)
        assert conditions == n + len(scalars) - 1 and len(scalars) <= WIDTH
        self.extras = [scalar for scalar in problem.scalars if scalar is not PERIOD]
        settings = [*chart.system.parameters, *chart.sizes, PERIOD, *self.extras]
        matrix = jacobian(problem.rates, unknowns + scalars)
        outputs = [*problem.rates, *(x for row in matrix for x in row[:n])]
        outputs += [x for row in matrix for x in row[n:]]
        outputs += [total(matrix[i][i] for i in range(len(chart.y))), *chart.invasions.values()]
        self.field = NativeFunction(outputs, unknowns, settings, WIDTH)
        ends = [*at_start(unknowns), *at_end(unknowns)]
        rows = zip(jacobian(problem.boundary, ends + scalars), problem.boundary, strict=True)
        self.boundary = NativeFunction([x for row, g in rows for x in (*row, g)], ends, settings)
        self.slots = np.array([settings.index(scalar) for scalar in scalars], dtype=np.int64)
        filled = np.array([[x is not ZERO for x in row[:n]] for row in matrix])
        filled |= np.eye(n, dtype=bool)
        for k in range(n):
            filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
        self.pattern, self.size, self.integrands = filled.astype(float), n, 1 + len(chart.invasions)
