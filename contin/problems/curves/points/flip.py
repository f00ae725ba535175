"""Period doublings of the fixed points and cycles of a map: A v = -v."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Extension
from contin.core.critical import MINUS_ONE
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import Expr, dot, internal
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.problems.algebraic.forms import combination, form, scaled_rhs
from contin.problems.algebraic.subharmonics import fold_of_doubled
from contin.problems.contract import BranchStart, Singularity, SpecialPoint
from contin.problems.curves.points.emerging import Birth
from contin.problems.curves.points.fold import FoldCurve
from contin.problems.curves.points.map_criticality import subtype_along, vanishes, with_flip_test
from contin.problems.curves.points.problem import CurveOfPoints, is_neutral, scaled_jacobian
from contin.tolerances import SAME_POINT

GENERALIZED_FLIP = Singularity(
    "GPD",
    ("GPD",),
    SAME_POINT,
    partial(vanishes, "GPD"),
    branches=partial(Birth(fold_of_doubled).starts, FoldCurve),
)


@dataclass(frozen=True)
class FlipCurve(CurveOfPoints):
    kind = "PD"
    critical = MINUS_ONE
    degeneracies = (GENERALIZED_FLIP,)

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        """Unknowns: the eigenvector, in all states, since it may point out of a face."""
        v = internal("right", len(system.states))
        defect = combination((1, form(system, scaled_rhs(system), v)), (1, v))
        flip = Extension(self.critical, unknowns=v, equations=[*defect, dot(v, v) - 1])
        return with_flip_test(system, flip, "GPD")

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        solution, matrix = start.solution, scaled_jacobian(run.setting, start.solution)
        eigenvector = np.linalg.svd(matrix + np.eye(len(matrix)))[2][-1]
        run.load(solution.parameters, solution.state, eigenvector)

    def subtype(self, samples: Samples) -> str | None:
        return subtype_along(samples)

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        return eigenvalue.imag == 0 and not is_neutral(point.solution, eigenvalue)
