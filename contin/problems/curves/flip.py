"""Period doublings of the fixed points and cycles of a map: A v = -v."""

from dataclasses import dataclass

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Extension
from contin.core.critical import MINUS_ONE
from contin.model.expressions.expression import Expr, dot, internal
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.problems.algebraic.forms import combination, form, scaled_rhs
from contin.problems.contract import BranchStart, SpecialPoint
from contin.problems.curves.of_points import CurveOfPoints, is_neutral, scaled_jacobian


@dataclass(frozen=True)
class FlipCurve(CurveOfPoints):
    kind = "PD"
    critical = MINUS_ONE

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        """Unknowns: the eigenvector, in all states, since it may point out of a face."""
        v = internal("right", len(system.states))
        defect = combination((1, form(system, scaled_rhs(system), v)), (1, v))
        return Extension(self.critical, unknowns=v, equations=[*defect, dot(v, v) - 1])

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        solution, matrix = start.solution, scaled_jacobian(run.setting, start.solution)
        eigenvector = np.linalg.svd(matrix + np.eye(len(matrix)))[2][-1]
        run.load(solution.parameters, solution.state, eigenvector)

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        return eigenvalue.imag == 0 and not is_neutral(point.solution, eigenvalue)
