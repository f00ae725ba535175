"""What the curves of bifurcations of cycles share.

Each adds, to the boundary-value problem that it wraps, the variational equation that defines the
bifurcation. That equation takes its boundary conditions from the wrapped ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, periodic, zero_mean
from contin.core.critical import MINUS_ONE, PAIR, ZERO_OR_ONE
from contin.core.stepping.continuation import Continuation, Place, Section, TestFunction
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import ZERO, Expr, internal
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.boundary_value import ends
from contin.problems.boundary_value.guesses import collapsed, halved
from contin.problems.boundary_value.problem import (
    BoundaryValueProblem,
    nearest_to_circle,
    neutral_invaders,
    on_unit_circle,
    orbit_of,
)
from contin.problems.contract import (
    Approach,
    BifurcationCurve,
    BranchStart,
    Encounter,
    End,
    Event,
    NormalForm,
    Overrun,
    Singularity,
    Solution,
    SpecialPoint,
    no_normal_form,
)
from contin.problems.curves import double_points
from contin.problems.periodic_orbit import PeriodicOrbit
from contin.tolerances import (
    ACROSS_UNFOLDING,
    SAME_CYCLE_POINT,
    SENSITIVE_MULTIPLIER,
    TINY,
)

_SMALL = ACROSS_UNFOLDING  # an amplitude at which a cycle cannot be told from its equilibrium
_SETTING_OUT = 20  # points, after which a doubled cycle has left its half


def integral_beside(cycle: BoundaryValueSystem) -> Expr:
    """The unknown that `zero_on_average` adds."""
    return internal(f"integral{len(cycle.unknowns)}_", 1)[0]


def zero_on_average(
    cycle: BoundaryValueSystem, rate: Expr, jump: Expr = ZERO
) -> BoundaryValueSystem:
    """Adds that the integral of the rate, with its jumps, is periodic with mean zero."""
    v = [integral_beside(cycle)]
    return cycle.beside(
        BoundaryValueSystem(
            v, [rate], [], [periodic(v)[0] + jump], [zero_mean(len(cycle.unknowns))]
        )
    )


def _lap_gap(setting: Setting, rows: Samples, row: int) -> float:
    """How much the two halves of a stored orbit differ, as a share of its extent."""
    times, period = rows.times[row], rows.period[row]
    gaps = (
        np.abs(np.interp(times + period / 2, times, x, period=period) - x).mean()
        / (np.ptp(x) + TINY)
        for x in np.delete(rows.profile[row], setting.angles, axis=1).T
    )
    return float(max(gaps, default=1))


class CycleCurveEvent(Event[CollocationContinuation]):
    problem: "CurveOfCycles"

    @cached_property
    def invaders(self) -> tuple[int, ...]:
        return neutral_invaders(self.solution)

    @cached_property
    def second(self) -> int | None:
        """The kind of multiplier that reaches the unit circle beside the curve's own."""
        multipliers = self.solution.spectrum
        for value in self.problem.held_multipliers(self.run):
            multipliers = np.delete(multipliers, np.argmin(np.abs(multipliers - value)))
        if not on_unit_circle(second := nearest_to_circle(multipliers), SENSITIVE_MULTIPLIER):
            return None
        if abs(second.imag) > SENSITIVE_MULTIPLIER:
            return PAIR
        return MINUS_ONE if second.real < 0 else ZERO_OR_ONE


def _meets_invasion(event: CycleCurveEvent) -> bool:
    own = len(event.problem.invaders)
    return len(event.invaders) > own or (own > 0 and event.second is not None)


def _degenerate(event: CycleCurveEvent) -> NormalForm:
    return NormalForm("degenerate", invaders=event.invaders)


DOUBLE_BRANCH_POINT = Singularity(
    "BPC", (TestFunction.SPECTRUM,), SAME_CYCLE_POINT, _meets_invasion, _degenerate
)
DOUBLE_POINTS = (
    DOUBLE_BRANCH_POINT,
    *double_points.rows(double_points.OF_MULTIPLIERS, SAME_CYCLE_POINT, no_normal_form),
)


@dataclass(frozen=True, eq=False)
class OnSection(BranchStart):
    """From a special point of a line, where only the variation is still unknown."""

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run: CollocationContinuation = self.problem.continuation(setting, self, sections)
        started = run.solve_variation(self.axis) and run.start_on_section(self.axis, side)
        return run if started else None


def any_variation(count: int, times: Array, y: Array) -> Array:
    """A guess that is orthogonal to no solution, periodic or not."""
    phases = np.arange(count) ** 2.0
    return np.cos(np.pi * times[..., None] + phases) + np.sin(1 + phases) / 3


@dataclass(frozen=True)
class CurveOfCycles(BoundaryValueProblem, BifurcationCurve[CollocationContinuation]):
    """A subclass states its `boundary_value` around that of the base."""

    base: PeriodicOrbit
    critical: ClassVar[int] = ZERO_OR_ONE
    critical_count = 1
    same_within = SAME_CYCLE_POINT
    least_amplitude = 3 * SAME_CYCLE_POINT
    most_points = 1500
    # The points of equilibria at which its cycles shrink to nothing, and how near it gets.
    collapses_at: ClassVar[tuple[str, ...]] = ("ZH",)
    collapses_within: ClassVar[float] = _SMALL
    halves_at: ClassVar[tuple[str, ...]] = ()  # and those at which a doubled cycle joins its half

    @property
    def singularities(self) -> Sequence[Singularity]:
        return DOUBLE_POINTS

    @property
    def invaders(self) -> tuple[int, ...]:
        """The states of the face whose growth rate it holds at zero."""
        return ()

    def held_multipliers(self, run: CollocationContinuation) -> Sequence[complex]:
        return [-1 if self.critical == MINUS_ONE else 1]

    def guess_extras(self, solution: Solution) -> Sequence[float]:
        """For the scalars that it adds."""
        return ()

    def load(self, run: CollocationContinuation, solution: Solution) -> None:
        guess = partial(any_variation, run.added)
        extras = self.guess_extras(solution)
        run.load(solution.parameters, solution.period, orbit_of(solution), guess, extras)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if point.type == cls.kind and isinstance(base := point.solution.problem, PeriodicOrbit):
            yield OnSection(cls(base), point.solution, axis=axis)

    def event(
        self, run: CollocationContinuation, earlier: Sequence[SpecialPoint]
    ) -> CycleCurveEvent:
        return CycleCurveEvent(self, run, earlier)

    def _half(self, run: CollocationContinuation, place: Place) -> Solution | None:
        return halved(run.setting, self.solution(run, place), _SMALL) if self.halves_at else None

    def collapse(self, run: CollocationContinuation, place: Place) -> Approach | None:
        """The end on an equilibrium, if the cycle is small enough; or on the half cycle."""
        if half := self._half(run, place):
            return Approach(self.halves_at, _SMALL, End(half, reasons.JOINED))
        if not (run.may_collapse and run.value(TestFunction.AMPLITUDE, place) < _SMALL):
            return None
        end = End(collapsed(run.setting, self.solution(run, place)), reasons.EQUILIBRIUM)
        return Approach(self.collapses_at, self.collapses_within, end)

    def classify(self, event: Any) -> list[Encounter]:
        if TestFunction.AMPLITUDE in event.tests and (end := self.collapse(event.run, "event")):
            return [end]
        return super().classify(event)

    def ending(
        self, run: CollocationContinuation, known: Sequence[SpecialPoint]
    ) -> Encounter | Overrun | None:
        at_limits = ends.at_limits(self, run, DOUBLE_BRANCH_POINT, "degenerate")
        if isinstance(at_limits, End) and at_limits.reason is reasons.MESH:
            return self.limit(run) or at_limits
        return at_limits or self._slip(run) or ends.long_period(self, run)

    def _slip(self, run: CollocationContinuation) -> Overrun | None:
        """A step across its end can land on the half cycle's own curve, run through twice."""
        if run.count < _SETTING_OUT or not (half := self._half(run, "last")):
            return None
        rows, row = run.samples(), run.count
        while row and _lap_gap(run.setting, rows, row - 1) < _SMALL / 2:
            row -= 1
        if row == run.count:
            return None
        place, extremes = run.setting.placed(rows.free[row]), (rows.low[row], rows.high[row])
        half = half._replace(
            parameters=place, period=rows.period[row] / 2, low=extremes[0], high=extremes[1]
        )
        return Overrun(row, Approach(self.halves_at, 2 * _SMALL, End(half, reasons.JOINED)))

    def limit(self, run: CollocationContinuation) -> Encounter | None:
        if end := self.collapse(run, "last"):
            return end
        cycle = self.solution(run, "last")
        return End(cycle, reasons.NEAR_LOOP) if ends.saddle_at_stall(run, cycle) else None
