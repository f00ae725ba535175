"""Folds of cycles: v' = J v + beta f has a periodic solution that is not the flow itself."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, Chart, across_flow, fixed_length
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import internal
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.problem import orbit_of
from contin.problems.boundary_value.starts import SmallCycle
from contin.problems.contract import BranchStart, Solution, SpecialPoint
from contin.problems.curves.of_cycles import CurveOfCycles, zero_on_average
from contin.problems.periodic_orbit import PeriodicOrbit
from contin.tolerances import SAME_CYCLE_POINT

[_BETA] = internal("beta", 1)
_RADII = tuple(factor * SAME_CYCLE_POINT for factor in (10, 30, 4))  # of the first cycle


def _growth(times: Array, y: Array) -> Array:
    """At a fold, the cycle mostly changes its size."""
    v = y - y.mean(axis=(0, 1, 2))
    return v / np.abs(v).max()


@dataclass(frozen=True)
class FoldOfCycles(CurveOfCycles):
    kind = "LPC"
    collapses_at = ("GH",)

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        cycle = self.base.boundary_value(chart)
        if (n := len(cycle.unknowns)) == 2:
            # In a plane it is enough that the divergence averages to zero, even in canards.
            rows = jacobian(cycle.rates, cycle.unknowns)
            return zero_on_average(cycle, rows[0][0] + rows[1][1])
        v, added = cycle.linearised("v"), range(n, 2 * n)
        rates = [image + _BETA * f for image, f in zip(v.rates, cycle.rates, strict=True)]
        integrals = [across_flow(added), fixed_length(added)]
        return cycle.beside(v._replace(rates=rates, scalars=[_BETA], integrals=integrals))

    def load(self, run: CollocationContinuation, solution: Solution) -> None:
        guess = _growth if run.equations.extras else None
        run.load(solution.parameters, solution.period, orbit_of(solution), guess)


def from_bautin(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    """The folds of small cycles: with the amplitude held, Newton's method finds the parameters."""
    curve, omega = (
        FoldOfCycles(PeriodicOrbit(point.solution.face)),
        point.normal_form.coefficients["omega"],
    )
    yield SmallCycle(curve, point.solution, point, omega=omega, radii=_RADII, reach=1)
