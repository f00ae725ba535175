"""Problems whose unknowns are an orbit, with conditions that join its ends."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from contin.core.collocation.chart import Chart
from contin.core.collocation.continuation import BLOCKS, CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, Equations
from contin.core.collocation.orbit import Orbit
from contin.core.stepping.continuation import LinearAlgebra, Place, Section, TestFunction
from contin.model.definition import PHASE
from contin.model.expressions.expression import Formulas, substitute, symbol, symbols_in
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.contract import BranchStart, Encounter, End, Problem, Solution
from contin.problems.equilibrium import Equilibrium
from contin.problems.reasons import Reason
from contin.tolerances import (
    ACCURATE_MULTIPLIER,
    CYCLE_NEWTON,
    SAME_CYCLE,
    SAME_CYCLE_POINT,
    TINY,
    VISIBLE,
)

_NEAR_TIP = 10 * VISIBLE  # of a range; a tongue is then far thinner than a pixel
_OTHER_PHASE = 0.41  # a shift that leaves no harmonic as it is


def orbit_of(solution: Solution) -> Orbit:
    assert solution.orbit
    return solution.orbit


def rest_of(cycle: Solution) -> Equilibrium:
    """The equilibria on its face."""
    return cast(BoundaryValueProblem, cycle.problem).rest(cycle.face)


def _is_all_but_unforced(setting: Setting, cycle: Solution) -> bool:
    """Whether the forcing would be gone a few pixels further on."""
    system, orbit = setting.system, orbit_of(cycle)
    if system.clock is None:
        return False
    timed = [event for event in system.resets if PHASE in symbols_in(event.trigger)]
    later = substitute(system.rhs, {PHASE: PHASE + _OTHER_PHASE})
    effects = [f - g for f, g in zip(system.rhs, later, strict=True)]
    effects += [f - symbol(name) for event in timed for name, f in event.assignments.items()]
    free, states = cycle.parameters[list(setting.free)], orbit.states(orbit.moments(2))
    here, *beside = (
        np.abs(setting.evaluated(Formulas(effects), setting.placed(place), states)).sum()
        for place in [free, *(free + np.diag(_NEAR_TIP * setting.widths))]
    )
    return any(abs(there - here) > here for there in beside)


@dataclass(frozen=True)
class BoundaryValueProblem(Problem[CollocationContinuation]):
    rank = 1.0
    same_within = SAME_CYCLE
    most_points, most_special_points = 12_000, 60  # a snaking branch can have infinitely many
    has_jumps: ClassVar[bool] = False  # of a family
    rest: ClassVar[type[Equilibrium]] = Equilibrium  # and its equilibria
    stiff: ClassVar[float] = 2e4  # period times the fastest rate, from which Radau points are used
    parameter_error: ClassVar[float] = CYCLE_NEWTON  # Gauss points leave no more than Newton does
    critical_count: ClassVar[int] = 0  # multipliers that its equations hold on the unit circle
    least_amplitude: ClassVar[float] = SAME_CYCLE_POINT / 2  # a smaller cycle is its equilibrium

    @abstractmethod
    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        """The differential equations, the boundary conditions and the integral conditions."""

    def chart(self, setting: Setting) -> Chart:
        has_jumps = cast(BoundaryValueProblem, self.family).has_jumps
        return Chart(setting.system, setting.moving, self.family.face, has_jumps)

    def own_sections(self) -> list[Section]:
        """Values of its scalars that serve as test functions."""
        return []

    def linear_algebra(self, setting: Setting) -> LinearAlgebra:
        return cast(BoundaryValueProblem, self.family).algebra_of(setting, self.equations(setting))

    def algebra_of(self, setting: Setting, equations: Equations) -> LinearAlgebra:
        """Of a family: that of its own equations, or of one of its curves."""
        return BLOCKS

    def equations(self, setting: Setting) -> Equations:
        def build() -> Equations:
            chart = self.chart(setting)
            return Equations(chart, self.boundary_value(chart))

        return setting.system.once((self, setting.free), build)

    def continuation(
        self,
        setting: Setting,
        start: BranchStart,
        sections: Sequence[Section],
        least_amplitude: float = np.inf,
    ) -> CollocationContinuation:
        run = self.new_run(
            setting,
            self.equations(setting),
            orbit_of(start.solution),
            [*sections, *self.own_sections()],
            self.linear_algebra(setting),
            self.critical_count,
            min(least_amplitude, self.least_amplitude * setting.grain.min()),
        )
        self.load(run, start.solution)
        return run

    def new_run(self, *arguments: Any) -> CollocationContinuation:
        return CollocationContinuation(*arguments)

    def load(self, run: CollocationContinuation, solution: Solution) -> None:
        """Hand the run a solution, with guesses for the added unknowns."""
        run.load(solution.parameters, solution.period, orbit_of(solution))

    def solution(self, run: CollocationContinuation, place: Place) -> Solution:
        return Solution(self.family, *run.reading(place))

    def edge(self, run: CollocationContinuation) -> Reason | None:
        return (
            reasons.TIP if _is_all_but_unforced(run.setting, self.solution(run, "last")) else None
        )

    def classify(self, event: Any) -> list[Encounter]:
        """At a graze a multiplier passes through infinity. Both parities may see that first."""
        for test, reason in (
            (TestFunction.GRAZING, reasons.GRAZING),
            (TestFunction.ORDER, reasons.EVENT),
        ):
            if test in event.tests:
                return [End(event.solution, reason)]
        if event.tests >= {TestFunction.PLUS_ONE, TestFunction.MINUS_ONE} and self._grazes(event):
            return [End(event.solution, reasons.GRAZING)]
        return super().classify(event)

    def _grazes(self, event: Any) -> bool:
        """Where the slope at a guard is lost in the noise, the multiplier still shows its pole."""
        if event.run.is_grazing:
            return True
        if not orbit_of(event.solution).breaks:
            return False
        before = self.solution(event.run, "before").spectrum
        return bool(np.abs(before).max() < VISIBLE * np.abs(event.solution.spectrum).max())


def nearest_to_circle(multipliers: Array) -> complex:
    return complex(multipliers[np.argmin(np.abs(np.log(np.abs(multipliers) + TINY)))])


def on_unit_circle(multiplier: complex, within: float) -> bool:
    return abs(abs(multiplier) - 1) <= within


def transverse_multipliers(face: Face, spectrum: Any) -> dict[int, Any]:
    """Those of the states of the face, which come last."""
    return {i: spectrum[..., k - len(face)] for k, i in enumerate(sorted(face))}


def neutral_invaders(solution: Solution) -> tuple[int, ...]:
    """The states of the face whose transverse multipliers are 1."""
    pairs = transverse_multipliers(solution.face, solution.spectrum).items()
    return tuple(i for i, multiplier in pairs if abs(multiplier - 1) < ACCURATE_MULTIPLIER)
