"""How a problem states a boundary-value problem, and its native functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.core.collocation.chart import IS_LAST, JOINT, MOMENT, PERIOD, Chart, at_end, at_start
from contin.core.collocation.hooks import CONSTANT, SLOPE, VALUE
from contin.core.compiling.language import WIDTH
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    ZERO,
    Expr,
    internal,
    select,
    total,
)
from contin.model.expressions.native import NativeFunction


def periodic(unknowns: Sequence[Expr]) -> list[Expr]:
    return [b - a for a, b in zip(at_start(unknowns), at_end(unknowns), strict=True)]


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


def fixed_mean(unknown: int) -> IntegralCondition:
    return zero_mean(unknown)._replace(anchored=True)


def across_flow(unknowns: range) -> IntegralCondition:
    """The unknowns are orthogonal to y'."""
    return IntegralCondition([Term(i, source, SLOPE) for source, i in enumerate(unknowns)])


class BoundaryValueSystem(NamedTuple):
    """unknowns' = rates, with conditions at the two ends and on integrals.

    The unknowns begin with the chart's. With the free parameters, all unknowns and `scalars` must
    number one more than the conditions. If the orbit has several segments, the conditions at the
    ends hold at each joint too, and must be as many as the unknowns.
    """

    unknowns: list[Expr]
    rates: list[Expr]
    scalars: list[Expr]  # PERIOD first, if it is free
    boundary: list[Expr]  # each is zero; in `at_start`, `at_end`, scalars and parameters
    integrals: list[IntegralCondition]
    end_unknowns: list[Expr] = []  # any number of them, which only `boundary` reads
    constants: list[Expr] = []  # whose values are loaded with a solution
    varying: list[Expr] = []  # the scalars that are part of a variation, and scale with it

    def linearised(self, stem: str, multiplier: float = 1.0) -> BoundaryValueSystem:
        """The variational equation, for a solution that returns multiplied by this number."""
        v = internal(stem, len(self.unknowns))
        ends = [*at_start(self.unknowns), *at_end(self.unknowns)]
        factor = select(IS_LAST, multiplier, 1)
        changes = [*(factor * a for a in at_start(v)), *at_end(v)]
        rates = directional(self.rates, dict(zip(self.unknowns, v, strict=True)))
        boundary = directional(self.boundary, dict(zip(ends, changes, strict=True)))
        return BoundaryValueSystem(v, rates, [], [g for g in boundary if g is not ZERO], [])

    def beside(self, *others: BoundaryValueSystem) -> BoundaryValueSystem:
        return BoundaryValueSystem(*(sum(parts, []) for parts in zip(self, *others, strict=True)))


class Equations:
    """The native functions of one boundary-value problem."""

    def __init__(self, chart: Chart, problem: BoundaryValueSystem) -> None:
        self.active, self.chart, self.problem = chart.active, chart, problem
        unknowns, scalars = problem.unknowns, [*chart.moving, *problem.scalars]
        n, head = len(unknowns), [*scalars, *problem.end_unknowns]
        conditions = len(problem.boundary) + len(problem.integrals)
        assert conditions == n + len(head) - 1 and len(scalars) <= WIDTH
        self.extras = [scalar for scalar in problem.scalars if scalar is not PERIOD]
        settings = [*chart.system.parameters, *chart.sizes, PERIOD, *chart.drifts.values()]
        settings += [*self.extras, *problem.end_unknowns, *problem.constants]
        self.settings, self.setting_count = settings, len(settings)
        matrix = jacobian(problem.rates, unknowns + scalars)
        outputs = [*problem.rates, *(x for row in matrix for x in row[:n])]
        outputs += [x for row in matrix for x in row[n:]]
        outputs += [total(matrix[i][i] for i in range(len(chart.y))), *chart.invasions.values()]
        self.is_labelled = bool(chart.drifts or chart.modes)
        labelled = [*unknowns, MOMENT, *chart.modes]
        self.field = NativeFunction(outputs, labelled, settings, WIDTH)
        guards = chart.system.hybrid.guards if chart.system.hybrid else []
        margins = chart.charted([guard.margin for guard in guards], chart.y)
        self.guards = NativeFunction(margins, labelled, settings, WIDTH) if guards else None
        ends = [*at_start(unknowns), *at_end(unknowns)]
        rows = zip(jacobian(problem.boundary, ends + head), problem.boundary, strict=True)
        table, width = [[*row, g] for row, g in rows], 2 * n + len(head) + 1
        if chart.joint:
            table += [*chart.saltation, *([jump] for jump in chart.invasion_jumps.values())]
        entries = [x for row in table for x in [*row, *[ZERO] * (width - len(row))]]
        labels = [*JOINT, *chart.modes, *chart.crossed, *chart.next_modes]
        self.boundary = NativeFunction(entries, [*ends, *labels], settings)
        self.head = head
        self.slots = np.array([settings.index(scalar) for scalar in head], dtype=np.int64)
        filled = np.array([[x is not ZERO for x in row[:n]] for row in matrix])
        filled |= np.eye(n, dtype=bool)
        for k in range(n):
            filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
        self.pattern, self.size, self.integrands = filled.astype(float), n, 1 + len(chart.invasions)
