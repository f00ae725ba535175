"""Branch points of cycles that a symmetry or a trivial solution makes persist.

As in Moore's system for equilibria, the periodic adjoint p is orthogonal to the changes of the
period and of a parameter. A slack along p makes that regular, and stays zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from contin.core.collocation.chart import PERIOD, Chart
from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, fixed_length, periodic
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import ONE, dot, internal
from contin.problems import reasons
from contin.problems.contract import BranchStart, Encounter, End, Overrun, SpecialPoint
from contin.problems.curves.cycles.problem import CurveOfCycles, OnSection, zero_on_average
from contin.problems.periodic_orbit import BRANCH_POINT, PeriodicOrbit
from contin.tolerances import SAME_CYCLE, SENSITIVE_MULTIPLIER

_SLACK, _SHIFT = internal("slack", 2)


@dataclass(frozen=True)
class BranchingOfCycles(CurveOfCycles):
    across: int  # the free parameter that crosses the curve
    kind = "BPC"
    collapses_at = ("ZH", "HH")

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        cycle = self.base.boundary_value(chart)
        n, p = len(chart.y), internal("adjoint", len(chart.y))
        [pulled] = jacobian([dot(p, chart.flow)], chart.y)
        rates, scalars, change = [-x for x in pulled], [_SLACK], {chart.moving[self.across]: ONE}
        if chart.has_flow:
            rates = [x + _SHIFT * f for x, f in zip(rates, chart.velocity, strict=True)]
            scalars.append(_SHIFT)
        else:  # the period follows the forcing's
            pace = chart.system.rhs[chart.system.clock or 0]
            change[PERIOD] = -PERIOD * directional([pace], change)[0] / pace
        loose = [f + _SLACK * x for f, x in zip(cycle.rates, p, strict=True)]
        adjoint = BoundaryValueSystem(
            p, rates, scalars, periodic(p), [fixed_length(range(n, 2 * n))]
        )
        whole = cycle._replace(rates=loose).beside(adjoint)
        for vector in [directional(chart.flow, change), *[chart.velocity] * chart.has_flow]:
            whole = zero_on_average(whole, dot(p, vector))
        return whole

    def ending(
        self, run: CollocationContinuation, known: Sequence[SpecialPoint]
    ) -> Encounter | Overrun | None:
        if abs(run.extras("last")[0]) > SAME_CYCLE:
            return End(self.solution(run, "last"), reasons.ISOLATED)
        return super().ending(run, known)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        cycle, base = point.solution, point.solution.problem
        if point.singularity is BRANCH_POINT and isinstance(base, PeriodicOrbit):
            is_boundary = np.abs(cycle.spectrum).max() < 1 + SENSITIVE_MULTIPLIER
            if is_boundary and not (base.has_jumps or base.has_memory):
                yield OnSection(cls(base, 1 - axis), cycle, axis=axis)
