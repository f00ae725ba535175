"""Torus bifurcations of cycles: w' = (J - i angle) w has a periodic solution w = a + ib."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.collocation.chart import Chart
from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import (
    BoundaryValueSystem,
    IntegralCondition,
    Term,
    fixed_length,
)
from contin.core.critical import PAIR
from contin.core.stepping.continuation import Section
from contin.model.expressions.expression import Expr, apply, internal, substitute
from contin.model.expressions.past import past, pasts_in
from contin.model.values import Array
from contin.problems.boundary_value.normal_forms import Criticality, CycleForms
from contin.problems.contract import (
    BranchStart,
    Encounter,
    Singularity,
    Solution,
    SpecialPoint,
    led_by,
)
from contin.problems.curves.cycles.criticality import CurveWithCriticality, degenerate
from contin.problems.curves.cycles.problem import DOUBLE_POINTS
from contin.problems.curves.double_points import BORN
from contin.tolerances import MULTIPLIER_ERROR, SAME_CYCLE_POINT

[_ANGLE] = internal("angle", 1)
_ANGLE_AXIS = 3  # in u, after two parameters and the period
# The equations are singular at the angles 0 and pi, so the curve ends this near to them.
_ENDS = {"R1": MULTIPLIER_ERROR, "R2": np.pi - MULTIPLIER_ERROR}
_PASSED = {"R3": 2 * np.pi / 3, "R4": np.pi / 2}
RESONANCES = (
    *(Singularity(x, (x,), 3 * SAME_CYCLE_POINT, is_end=True, born=BORN[x]) for x in _ENDS),
    *(Singularity(x, (x,), SAME_CYCLE_POINT) for x in _PASSED),
)


def _turned_pasts(a: BoundaryValueSystem, b: BoundaryValueSystem) -> dict[Expr, Expr]:
    """A lag earlier, the variation is w exp(-i angle lag)."""
    turned = {}
    for real in (x for x in pasts_in(a.rates) if x.args[0] in a.unknowns):
        unknown, lag = real.args
        imaginary = past(b.unknowns[a.unknowns.index(unknown)], lag)
        cosine, sine = apply("cos", _ANGLE * lag), apply("sin", _ANGLE * lag)
        turned[real] = cosine * real + sine * imaginary
        turned[imaginary] = cosine * imaginary - sine * real
    return turned


@dataclass(frozen=True)
class TorusOfCycles(CurveWithCriticality):
    kind = "NS"
    critical, critical_count = PAIR, 2
    collapses_at, halves_at = ("ZH", "HH"), ("R2", "LPPD", "PDNS")
    singularities = (*RESONANCES, *DOUBLE_POINTS, degenerate("CH"))

    def criticality(self, at: CycleForms, extras: Array) -> Criticality:
        return at.torus(extras[0])

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        cycle = self.base.boundary_value(chart)
        n, a, b = len(cycle.unknowns), cycle.linearised("a"), cycle.linearised("b")
        rates = substitute([*a.rates, *b.rates], _turned_pasts(a, b))
        real = [x + _ANGLE * other for x, other in zip(rates[:n], b.unknowns, strict=True)]
        imaginary = [x - _ANGLE * other for x, other in zip(rates[n:], a.unknowns, strict=True)]
        phase = [Term(n + i, 2 * n + i, factor=-1) for i in range(n)]
        phase += [Term(2 * n + i, n + i) for i in range(n)]
        integrals = [fixed_length(range(n, 3 * n)), IntegralCondition(phase, anchored=True)]
        return cycle.beside(
            a._replace(rates=real, scalars=[_ANGLE], integrals=integrals),
            b._replace(rates=imaginary),
        )

    def own_sections(self) -> list[Section]:
        return [Section(_ANGLE_AXIS, angle, name=name) for name, angle in (_ENDS | _PASSED).items()]

    def guess_extras(self, solution: Solution) -> Sequence[float]:
        return [float(np.angle(solution.spectrum[0]))]

    def held_multipliers(self, run: CollocationContinuation) -> Sequence[complex]:
        return [np.exp(1j * sign * run.extras("event")[0]) for sign in (1, -1)]

    def classify(self, event: Any) -> list[Encounter]:
        # The angle vanishes at ZH too.
        if not event.tests.isdisjoint(_ENDS) and (end := self.collapse(event.run, "event")):
            return [end]
        return super().classify(event)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        for start in super().through(point, axis):
            multiplier = np.exp(1j * point.normal_form.coefficients["angle"])
            yield replace(start, solution=led_by(point.solution, multiplier))
