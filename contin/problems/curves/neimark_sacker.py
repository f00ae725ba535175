"""Neimark-Sacker points of a map. kappa is the cosine of the critical angle."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Extension
from contin.core.critical import PAIR
from contin.model.expressions.expression import Expr
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.problems.contract import BranchStart, Singularity, SpecialPoint, led_by
from contin.problems.curves.critical_plane import KAPPA, is_pair, plane_equations, plane_guess
from contin.problems.curves.of_points import CurveOfPoints
from contin.tolerances import SAME_POINT

# Beyond these ends the pair is real: a neutral saddle, which is no bifurcation.
RESONANCES = tuple(Singularity(name, (name,), SAME_POINT, is_end=True) for name in ("R1", "R2"))


@dataclass(frozen=True)
class NeimarkSackerCurve(CurveOfPoints):
    kind = "NS"
    critical = PAIR
    ends = RESONANCES

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        tests = {"R1": 1 - KAPPA, "R2": 1 + KAPPA}
        return replace(plane_equations(system, 2 * KAPPA, 1), tests=tests, bounds=tuple(tests))

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        solution = start.solution
        kappa = float(np.cos(np.angle(solution.spectrum[0])))
        v, normal = plane_guess(run.setting, solution, 2 * kappa, 1)
        run.load(solution.parameters, solution.state, [*v, kappa], normal / np.linalg.norm(normal))

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        for start in super().through(point, axis):
            multiplier = np.exp(1j * point.normal_form.coefficients["angle"])
            yield replace(start, solution=led_by(point.solution, multiplier))

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        return point.solution.problem.has_multipliers and is_pair(point, eigenvalue)
