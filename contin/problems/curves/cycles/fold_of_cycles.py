"""Folds of cycles: v' = J v + beta f has a periodic solution that is not the flow itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.core.collocation.chart import Chart
from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, across_flow, fixed_length
from contin.core.stepping.continuation import TestFunction
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import internal
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.problem import orbit_of
from contin.problems.boundary_value.starts import FromLoop, SmallCycle
from contin.problems.contract import BranchStart, Encounter, Singularity, Solution, SpecialPoint
from contin.problems.curves.cycles.problem import (
    DOUBLE_POINTS,
    CurveOfCycles,
    CycleCurveEvent,
    zero_on_average,
)
from contin.problems.periodic_orbit import PeriodicOrbit
from contin.tolerances import SAME_CYCLE_POINT

[_BETA] = internal("beta", 1)
_STILL = 0.1  # of their speed at the ends of its step, which the parameters keep at a cusp
_RADII = tuple(factor * SAME_CYCLE_POINT for factor in (10, 30, 4))  # of the first cycle


def _is_cusp(event: CycleCurveEvent) -> bool:
    """The parameters stand still there, and not only across their earlier course."""
    speed = event.run.speed_in_plane
    return speed("event") < _STILL * max(speed("before"), speed("trial"))


CUSP = Singularity("CPC", (TestFunction.REVERSAL,), SAME_CYCLE_POINT, _is_cusp)


def _growth(times: Array, y: Array) -> Array:
    """At a fold, the cycle mostly changes its size."""
    v = y - y.mean(axis=(0, 1, 2))
    return v / np.abs(v).max()


@dataclass(frozen=True)
class FoldOfCycles(CurveOfCycles):
    kind = "LPC"
    collapses_at, halves_at = ("GH",), ("GPD",)
    singularities = (*DOUBLE_POINTS, CUSP)

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        cycle = self.base.boundary_value(chart)
        n, v = len(cycle.unknowns), cycle.linearised("v")
        if chart.joint or not chart.has_flow:  # the phase is fixed, so the flow is no solution
            return cycle.beside(v._replace(integrals=[fixed_length(range(n, 2 * n))]))
        if n == 2 and not self.base.has_memory:
            # In a plane it is enough that the divergence averages to zero, even in canards.
            rows = jacobian(cycle.rates, cycle.unknowns)
            return zero_on_average(cycle, rows[0][0] + rows[1][1])
        added = range(n, 2 * n)
        rates = [image + _BETA * f for image, f in zip(v.rates, chart.stretch, strict=True)]
        integrals = [across_flow(added), fixed_length(added)]
        return cycle.beside(
            v._replace(rates=rates, scalars=[_BETA], varying=[_BETA], integrals=integrals)
        )

    def load(self, run: CollocationContinuation, solution: Solution) -> None:
        run.watch_reversal()
        if not run.may_collapse:
            return super().load(run, solution)
        guess = _growth if run.equations.extras else None
        return run.load(solution.parameters, solution.period, orbit_of(solution), guess)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        loop, base = point.solution, point.solution.problem
        if point.type == "NSS" and len(loop.saddles) == 1 and isinstance(base, PeriodicOrbit):
            if not loop.saddles[0].is_focus:  # which has infinitely many folds beside it
                yield FromLoop(cls(base), loop._replace(saddles=()), axis=axis)
        yield from super().through(point, axis)

    def classify(self, event: Any) -> list[Encounter]:
        """Beyond a degenerate doubling lies the same curve, with the laps swapped."""
        if TestFunction.REVERSAL in event.tests and (end := self.collapse(event.run, "event")):
            return [end]
        return super().classify(event)


def from_bautin(
    setting: Setting, point: SpecialPoint, cycles: type[PeriodicOrbit] = PeriodicOrbit
) -> Iterator[BranchStart]:
    """The folds of small cycles: with the amplitude held, Newton's method finds the parameters."""
    curve, omega = (
        FoldOfCycles(cycles(point.solution.face)),
        point.normal_form.coefficients["omega"],
    )
    yield SmallCycle(curve, point.solution, point, omega=omega, radii=_RADII, reach=1)
