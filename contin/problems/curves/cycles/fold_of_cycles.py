"""Folds of cycles: v' = J v + beta f has a periodic solution that is not the flow itself."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from contin.core.collocation.chart import Chart
from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, across_flow, fixed_length
from contin.core.stepping.continuation import Continuation, Section, TestFunction
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import internal
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.guesses import small_cycle
from contin.problems.boundary_value.problem import orbit_of
from contin.problems.boundary_value.starts import FromLoop, SmallCycle
from contin.problems.contract import BranchStart, Encounter, Singularity, Solution, SpecialPoint
from contin.problems.curves.cycles.problem import (
    DOUBLE_POINTS,
    CurveOfCycles,
    CycleCurveEvent,
    OnSection,
    zero_on_average,
)
from contin.problems.periodic_orbit import PeriodicOrbit
from contin.tolerances import SAME_CYCLE, SAME_CYCLE_POINT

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


def _from_tangent(
    start: BranchStart, setting: Setting, sections: Sequence[Section], cycle: Solution, axis: int
) -> CollocationContinuation | None:
    """A run whose variation is the tangent of the cycles along one axis.

    Small cycles need that where their period changes with their size: they fix the parameters only
    by the square of the amplitude, so the guess must be right to that order.
    """
    curve, line = cast(FoldOfCycles, start.problem), setting.along(axis, cycle.parameters)
    plain = curve.base.continuation(line, BranchStart(curve.base, cycle), (), SAME_CYCLE)
    if not (plain.may_collapse and curve.equations(setting).extras and plain.start_outward(0)):
        return None
    cycle, (variation, pace) = curve.base.solution(plain, "last"), plain.growth()
    run = curve.continuation(setting, replace(start, solution=cycle), sections)
    run.load(cycle.parameters, cycle.period, orbit_of(cycle), variation, [pace])
    return run


class _OnFold(OnSection):
    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        if found := super().begin(setting, sections, side):
            return found
        run = _from_tangent(self, setting, sections, self.solution, 1 - self.axis)
        return run if run and run.start_on_section(self.axis, side) else None


class _SmallFold(SmallCycle):
    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        if found := super().begin(setting, sections, side):
            return found
        for radius, axis in itertools.product(setting.grain.min() * np.array(self.radii), (0, 1)):
            cycle = small_cycle(setting, self.problem.family, self.solution, self.omega, radius)
            run = _from_tangent(self, setting, sections, cycle, axis)
            if run and run.start_outward(radius):
                return run
        return None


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
        for start in super().through(point, axis):
            yield _OnFold(start.problem, start.solution, axis=axis)

    def classify(self, event: Any) -> list[Encounter]:
        """Beyond a degenerate doubling lies the same curve, with the laps swapped."""
        if TestFunction.REVERSAL in event.tests and (end := self.collapse(event.run, "event")):
            return [end]
        return super().classify(event)


def from_bautin(
    setting: Setting, point: SpecialPoint, cycles: type[PeriodicOrbit] = PeriodicOrbit
) -> Iterator[BranchStart]:
    """The folds of small cycles: with the amplitude held, Newton's method finds the parameters."""
    curve = FoldOfCycles(cycles(point.solution.face))
    omega = point.normal_form.coefficients["omega"]
    yield _SmallFold(curve, point.solution, point, omega=omega, radii=_RADII, reach=1)
