"""The ways in which a branch of cycles leaves a special point."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.core.stepping.continuation import Continuation, Section
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.guesses import invaded, small_cycle
from contin.problems.boundary_value.problem import BoundaryValueProblem
from contin.problems.contract import BranchStart


@dataclass(frozen=True, eq=False, kw_only=True)
class SmallCycle(BranchStart):
    """From an equilibrium with the eigenvalues +-i omega, with the amplitude held."""

    omega: float
    radii: tuple[float, ...]  # tried in turn
    reach: float  # how far Newton's method may move the normal form's cycle
    sides: tuple[int, ...] = (1,)

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        problem = cast(BoundaryValueProblem, self.problem)
        for radius in setting.grain.min() * np.array(self.radii):
            guess = small_cycle(setting, problem.family, self.solution, self.omega, radius)
            run = problem.continuation(setting, replace(self, solution=guess), sections, radius / 2)
            if run.start_outward(radius, self.reach):
                return run
        return None


@dataclass(frozen=True, eq=False)
class Across(BranchStart):
    """From a branch point, across the branch with this tangent, or across the parameter."""

    tangent: Array | None = None

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run: CollocationContinuation = self.problem.continuation(setting, self, sections)
        return run if run.start_across(self.tangent, side) else None


@dataclass(frozen=True, eq=False)
class Invading(BranchStart):
    """From a cycle on a face, with a trace of the invader. The side is its sign."""

    invader: int = field(kw_only=True)

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        start = replace(self, solution=invaded(setting, self.solution, self.invader, side))
        run: CollocationContinuation = self.problem.continuation(setting, start, sections)
        return run if run.start_raising(self.invader) else None


@dataclass(frozen=True, eq=False)
class FromLoop(BranchStart):
    """With its duration held, a homoclinic orbit closes into a cycle."""

    optional: bool = True

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run: CollocationContinuation = self.problem.continuation(setting, self, sections)
        period = len(setting.free)  # its place in u
        is_ready = not run.added or run.solve_variation(period)
        return run if is_ready and run.start_on_section(period, side) else None
