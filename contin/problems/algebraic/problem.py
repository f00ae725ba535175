"""Problems whose residual is F(x, p), alone or with added equations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from contin.core.algebraic.continuation import DENSE, AlgebraicContinuation, Reading
from contin.core.algebraic.equations import Equations, Extension
from contin.core.stepping.continuation import LinearAlgebra, Place, Section, TestFunction
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import Expr
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems import reasons
from contin.problems.algebraic import degeneracy
from contin.problems.algebraic.adjoint import level_gradient
from contin.problems.algebraic.defining import defining_system
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.contract import (
    BranchStart,
    DefiningSystem,
    Encounter,
    End,
    Event,
    Family,
    Problem,
    Solution,
    SpecialPoint,
)
from contin.problems.reasons import Reason
from contin.tolerances import NEWTON, ROUNDING, SAME_POINT, SAME_SOLUTION, TINY, VISIBLE


class Critical(NamedTuple):
    """Eigenvalues on the critical line."""

    neutral: int  # how many are 0, or 1 for a map
    flips: int  # how many are -1
    pairs: list[complex]


class AlgebraicEvent(Event[AlgebraicContinuation]):
    halving_tests: tuple[str, ...] = (TestFunction.BRANCHING, TestFunction.FOLD)

    @property
    def family(self) -> AlgebraicFamily:
        return cast(AlgebraicFamily, self.problem.family)

    @cached_property
    def expansion(self) -> Expansion:
        return self.family.expansion(self.setting, self.solution)

    @cached_property
    def crossings(self) -> int:
        return self.run.fired(TestFunction.SPECTRUM)

    @cached_property
    def _arriving(self) -> frozenset[int]:
        rates = self.run.equations.system.per_capita
        return frozenset(i for i in self.run.vanishing_states() if rates[i])

    @cached_property
    def solution(self) -> Solution:
        """With the states that reach a face set to zero."""
        found = self.problem.solution(self.run, "event")
        if not self._arriving:
            return found
        keep = np.array([i not in self._arriving for i in range(len(found.state))])
        return found._replace(
            problem=found.problem.on(found.face | self._arriving),
            state=found.state * keep,
            low=found.low * keep,
            high=found.high * keep,
        )

    @cached_property
    def invaders(self) -> tuple[int, ...]:
        """The states at zero whose growth rate vanishes: it is far larger a little way on."""
        solution, iterates = self.solution, self.family.iterates
        if not solution.face:
            return ()
        here = self.setting.invasion_rates(solution.parameters, solution.state, iterates)
        there = self.setting.invasion_rates(*self.run.ahead(VISIBLE), iterates)
        zero = np.abs(here) < SAME_POINT / VISIBLE * np.abs(there - here)
        return tuple(i for i in sorted(solution.face) if i in self._arriving or zero[i])

    @cached_property
    def halved(self) -> Solution | None:
        """The cycle of half the period, if the branch turns back here and runs through it twice."""
        if self.tests.isdisjoint(self.halving_tests):
            return None
        return cast(AlgebraicFamily, self.solution.problem).halved(self.setting, self.solution)

    @property
    def way_out(self) -> Reason:
        is_at_wall = self.setting.is_past_wall(self.solution.parameters, self.solution.state)
        return reasons.THRESHOLD if is_at_wall else reasons.DOMAIN

    @property
    def leaves_domain(self) -> bool:
        nonnegative = self.setting.system.nonnegative
        vanishing = self.run.vanishing_states()
        return TestFunction.DOMAIN in self.tests or any(nonnegative[i] for i in vanishing)


@dataclass(frozen=True)
class AlgebraicProblem(Problem[AlgebraicContinuation]):
    rank = 0.0
    same_within = SAME_SOLUTION
    most_points, most_special_points = 50_000, 2000

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        """The unknowns and equations that it adds to F = 0."""
        return Extension()

    def linear_algebra(self, setting: Setting) -> LinearAlgebra:
        family = cast(AlgebraicProblem, self.family)
        return DENSE if family is self else family.linear_algebra(setting)

    @property
    def variant(self) -> Hashable:
        """Whatever besides its type its `extension` depends on."""
        return None

    def equations(self, setting: Setting) -> Equations:
        system, moving = self.family.system(setting), setting.moving
        return system.once(
            (type(self), self.variant, setting.free),
            lambda: Equations(system, moving, self.extension(system, moving)),
        )

    def continuation(
        self, setting: Setting, start: BranchStart, sections: Sequence[Section]
    ) -> AlgebraicContinuation:
        equations, algebra = self.equations(setting), self.linear_algebra(setting)
        run = AlgebraicContinuation(setting, equations, sections, algebra)
        run.restrict(self.held(setting, start), self.invaders)
        self.load(run, start)
        return run

    def held(self, setting: Setting, start: BranchStart) -> Face:
        """The states that it keeps at exactly zero."""
        return self.family.face

    def edge(self, run: AlgebraicContinuation) -> Reason | None:
        return degeneracy.edge(run)

    @property
    def invaders(self) -> tuple[int, ...]:
        """The states of the face whose growth rate it holds at zero."""
        return ()

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        """Hand the run a solution, with guesses for the added unknowns."""
        run.load(start.solution.parameters, start.solution.state)

    def solution(self, run: AlgebraicContinuation, place: Place) -> Solution:
        return cast(AlgebraicFamily, self.family).completed(run.setting, run.reading(place))

    def solutions(self, run: AlgebraicContinuation, rows: Sequence[int]) -> list[Solution]:
        family = cast(AlgebraicFamily, self.family)
        return [family.completed(run.setting, zero) for zero in run.readings(rows)]

    def samples(self, run: AlgebraicContinuation) -> Samples:
        return cast(AlgebraicFamily, self.family).completed_rows(run.setting, run.samples())

    def classify(self, event: Any) -> list[Encounter]:
        if not event.tests:
            return []
        if TestFunction.INFINITY in event.tests:
            return [End(event.solution, reasons.INFINITY)]
        if event.crossings and event.run.jumps(TestFunction.SPECTRUM):
            return [End(event.solution, event.way_out if event.leaves_domain else reasons.KINK)]
        found = self.bifurcations(event)
        if not event.leaves_domain:
            return found
        found = found or [End(event.solution, event.way_out)]
        return [replace(f, is_end=True) if isinstance(f, SpecialPoint) else f for f in found]

    def bifurcations(self, event: Any) -> list[Encounter]:
        """What the table makes of an event at which the equations are smooth."""
        return super().classify(event)


@dataclass(frozen=True)
class AlgebraicFamily(AlgebraicProblem, Family[AlgebraicContinuation]):
    """Zeros of a vector field, or of a map less the identity."""

    @property
    def iterates(self) -> int:
        """How often F applies the model's right-hand side."""
        return 1

    def system(self, setting: Setting) -> System:
        return setting.system.iterate(self.iterates)

    def expansion(self, setting: Setting, solution: Solution, resonates: bool = False) -> Expansion:
        """That of its motion, for normal forms. If it `resonates`, it has a matrix and borders."""
        return Expansion(setting, solution)

    def eigenvalues(self, setting: Setting, solution: Solution) -> Any:
        """Its spectrum at any state."""
        matrix = Expansion(setting, solution).balanced.clip(-1 / TINY**0.5, 1 / TINY**0.5)
        return np.linalg.eigvals(matrix).astype(complex)

    def completed(self, setting: Setting, zero: Reading) -> Solution:
        """The solution that a zero of F stands for."""
        return Solution(self, zero.parameters, zero.state, 0, zero.state, zero.state, zero.spectrum)

    def completed_rows(self, setting: Setting, zeros: Samples) -> Samples:
        return zeros

    def halved(self, setting: Setting, solution: Solution) -> Solution | None:
        """The solution of half the period, if this one runs through it twice."""
        return None

    def centre(self, setting: Setting, solution: Solution, within: float) -> Solution | None:
        """The shortest cycle or fixed point that this one goes round, at so small a distance."""
        return None

    def critical(self, spectrum: Any, count: int) -> Critical:
        """The eigenvalues nearest the critical line, by kind."""
        nearest = spectrum[np.argsort(np.abs(self.growth(spectrum)), kind="stable")[:count]]
        noise = SAME_POINT if self.has_multipliers else 100 * np.abs(nearest.real).max(initial=0)
        real = nearest[np.abs(nearest.imag) <= noise].real
        flips = int((real < 0).sum()) if self.has_multipliers else 0
        pairs = {complex(z.real, abs(z.imag)) for z in nearest if abs(z.imag) > noise}
        return Critical(len(real) - flips, flips, sorted(pairs, key=lambda z: z.imag))

    def character(self, solution: Solution) -> str:
        spectrum, margins = solution.spectrum, self.margins(solution.spectrum)
        sizes = np.sort(np.abs(spectrum))
        is_zero = not self.has_multipliers and sizes[0] < ROUNDING * sizes[len(sizes) // 2]
        if is_zero or np.abs(margins).min() < NEWTON:
            return "non-hyperbolic"
        spirals = bool(np.any(np.abs(spectrum.imag) > NEWTON * np.abs(spectrum)))
        if margins.min() < 0 < margins.max():
            return "saddle-focus" if spirals else "saddle"
        return "focus" if spirals else "node"

    def level_gradient(
        self, setting: Setting, point: SpecialPoint, variation: Variation
    ) -> Array | None:
        return level_gradient(setting, point, variation, self.iterates)

    def defining_system(
        self, setting: Setting, point: SpecialPoint, system: System
    ) -> DefiningSystem:
        return defining_system(setting, point, system.iterate(self.iterates))

    def as_row(self, setting: Setting, solution: Solution, beside: Samples) -> Samples | None:
        free: Array = solution.parameters[list(setting.free)]
        if np.array_equal(beside.free[0], free) and not np.ptp(beside.profile, axis=1).any():
            return None
        row = beside._replace(free=free[None], low=solution.low[None], high=solution.high[None])
        if self.iterates == 1:
            row = row._replace(profile=np.broadcast_to(solution.state, row.profile.shape))
        if row.period[0] == solution.period:
            row = row._replace(spectrum=solution.spectrum[None])
        return row
