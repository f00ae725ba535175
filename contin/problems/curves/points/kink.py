"""Equilibria and fixed points that lie on a corner of the equations: F = 0, and a switch's gap = 0.

F is continuous there, so Newton's method may use the Jacobian of either side. The stepper watches
the eigenvalues of both sides at once. The results hold those of the more stable side.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import DENSE, AlgebraicContinuation, Reading
from contin.core.algebraic.equations import Equations, Extension, size_symbols
from contin.core.stepping.continuation import LinearAlgebra, Place, TestFunction
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import ZERO, Expr, apply, dot, select
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic.corners import Corner, corners_near, on_corner
from contin.problems.algebraic.problem import AlgebraicEvent, AlgebraicFamily, AlgebraicProblem
from contin.problems.contract import (
    BifurcationCurve,
    BranchStart,
    Encounter,
    End,
    Solution,
    SpecialPoint,
)
from contin.problems.reasons import Reason
from contin.tolerances import NEWTON, SAME_POINT, VISIBLE, ZERO_LEVEL

_MATTERS = "matters"  # positive unless another switch has taken this one out of the equations
_APART = "apart"


def _keeping_period(system: System, period: int) -> dict[str, Expr]:
    """Tests that end a cycle's curve where it falls onto that of a shorter one."""
    tests, sizes = {}, size_symbols(system)
    for shorter in (k for k in range(1, period) if not period % k):
        rows = zip(system.iterate(shorter).rhs, system.states, sizes, strict=True)
        gaps = [(later - x) / size for later, x, size in rows]
        tests[f"{_APART} {shorter}"] = dot(gaps, gaps) - SAME_POINT**2
    return tests


@dataclass(frozen=True)
class KinkCurve(AlgebraicProblem, BifurcationCurve[AlgebraicContinuation]):
    base: AlgebraicFamily
    corner: Corner
    kind = "KINK"
    singularities = ()

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        one, other = self.corner.sides(system, moving, self.base.face)
        jump = [a - b for rows in zip(one, other, strict=True) for a, b in zip(*rows, strict=True)]
        zeros = [ZERO] * len(one)
        return Extension(
            equations=[self.corner.gap(system)],
            tests={_MATTERS: select(apply("lt", 0, dot(jump, jump)), 1, -1)},
            jacobian=[*([*row, *zeros] for row in one), *([*zeros, *row] for row in other)],
        )

    def equations(self, setting: Setting) -> Equations:
        system, moving = self.base.system(setting), setting.moving

        def build() -> Equations:
            own = self.extension(system, moving)
            tests = own.tests | _keeping_period(setting.system, self.base.iterates)
            return Equations(system, moving, replace(own, tests=tests, bounds=tuple(tests)))

        return system.once((self, setting.free), build)

    def linear_algebra(self, setting: Setting) -> LinearAlgebra:
        return DENSE._replace(leading=2 * len(setting.sizes))

    def _jacobians(self, setting: Setting, parameters: Array, states: Array) -> Array:
        system = self.base.system(setting)
        return self.corner.jacobians(setting, system, self.base.face, parameters, states)

    def _calmer_side(self, jacobians: Array) -> tuple[Any, Array]:
        """At each point, the spectrum with fewer unstable directions, and their count."""
        spectra = np.linalg.eigvals(jacobians).astype(complex)
        growth, sizes = self.base.growth(spectra), np.abs(spectra)
        noise = NEWTON * sizes + ZERO_LEVEL * sizes.max(axis=2, keepdims=True)
        counts = (growth > noise).sum(axis=2) + 0.5 * (np.abs(growth) <= noise).any(axis=2)
        chosen = np.arange(len(counts)), counts.argmin(axis=1)
        return spectra[chosen], counts[chosen]

    def _completed(self, setting: Setting, parameters: Array, state: Array) -> Solution:
        [spectrum], _ = self._calmer_side(self._jacobians(setting, parameters, state[None]))
        return self.base.completed(setting, Reading(parameters, state, spectrum))

    def solution(self, run: AlgebraicContinuation, place: Place) -> Solution:
        return self._completed(run.setting, *run.reading(place)[:2])

    def solutions(self, run: AlgebraicContinuation, rows: Sequence[int]) -> list[Solution]:
        return [self._completed(run.setting, *zero[:2]) for zero in run.readings(rows)]

    def unstable(self, run: AlgebraicContinuation, place: Place) -> float:
        parameters, state, _ = run.reading(place)
        return float(self._calmer_side(self._jacobians(run.setting, parameters, state[None]))[1][0])

    def samples(self, run: AlgebraicContinuation) -> Samples:
        rows, setting = super().samples(run), run.setting
        jacobians = self._jacobians(setting, setting.placed(rows.free), rows.profile[:, 0])
        spectrum, unstable = self._calmer_side(jacobians)
        return rows._replace(spectrum=spectrum, unstable=unstable)

    def event(self, run: AlgebraicContinuation, earlier: Sequence[SpecialPoint]) -> AlgebraicEvent:
        return AlgebraicEvent(self, run, earlier)

    def classify(self, event: Any) -> list[Encounter]:
        """Where a side's stability changes, one of its own curves meets the corner."""
        if TestFunction.INFINITY in event.tests:
            return [End(event.solution, reasons.INFINITY)]
        if event.leaves_domain:
            return [End(event.solution, event.way_out)]
        if any(test.startswith((_MATTERS, _APART)) for test in event.tests):
            return [End(event.solution, reasons.CORNER)]
        return [End(event.solution, reasons.KINK)] if event.crossings else []

    def edge(self, run: AlgebraicContinuation) -> Reason | None:
        others = corners_near(run.setting, self.solution(run, "last"), 10 * SAME_POINT)
        return super().edge(run) or (reasons.CORNER if set(others) - {self.corner} else None)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        """A kink is no special point."""
        return iter(())

    @classmethod
    def at_kink(cls, line: Setting, kink: Solution, axis: int) -> list[BranchStart] | None:
        """Those through a kink of a line that have a stable side. None if it has no curve."""
        if not isinstance(base := kink.problem, AlgebraicFamily) or base.has_memory:
            return None
        if base.centre(line, kink, VISIBLE):  # a cycle is born at the kink of a shorter one
            return []
        starts, is_followable = [], False
        for corner in corners_near(line, kink, VISIBLE):
            if found := on_corner(line, kink, corner):
                curve = cls(base, corner)
                [sides] = curve._jacobians(line, found.parameters, found.state[None])
                if (sides[0] != sides[1]).any():
                    is_followable = True
                    solution = curve._completed(line, found.parameters, found.state)
                    starts += [BranchStart(curve, solution, axis=axis)] * solution.is_stable
        return starts if is_followable else None
