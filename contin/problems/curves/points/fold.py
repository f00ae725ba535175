"""Folds of equilibria and of fixed points, by the system of Moore (1980)."""

from dataclasses import dataclass, replace

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Extension
from contin.model.expressions.expression import Expr, dot, internal
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.system import System
from contin.problems.algebraic import normal_forms
from contin.problems.algebraic.forms import combination, form, left_product, scaled_balance
from contin.problems.contract import BranchStart, NormalForm, Singularity, Solution, SpecialPoint
from contin.problems.curves.points.problem import (
    CurveEvent,
    CurveOfPoints,
    is_neutral,
    is_unfolded,
    null_vectors,
)
from contin.tolerances import SAME_POINT, VISIBLE, ZERO_LEVEL


def _cusp_form(event: CurveEvent) -> NormalForm:
    return NormalForm(coefficients={"c": normal_forms.cusp(event.expansion)})


def _vanishing_set(event: CurveEvent) -> Face:
    """The states that reach zero together here, and form an invariant face."""
    state, (_, ahead) = event.solution.state, event.run.ahead(VISIBLE)
    arriving = np.flatnonzero(np.abs(state) < SAME_POINT / VISIBLE * np.abs(ahead - state))
    face = event.setting.system.face_within([*arriving, *np.flatnonzero(state == 0)])
    return face.intersection(arriving.tolist())


def _on_the_face(event: CurveEvent) -> Solution:
    state = event.solution.state.copy()
    state[list(_vanishing_set(event))] = 0
    return event.solution._replace(state=state, low=state, high=state)


# A transcritical point turns from forward to backward. The fold's quadratic coefficient vanishes
# as at a cusp, but the third solution is the one on the face, and no second fold curve leaves.
BACKWARD = Singularity(
    "BP",
    tests=("CP",),
    within=SAME_POINT,
    confirm=lambda event: bool(_vanishing_set(event)),
    normal_form=lambda event: NormalForm("degenerate", {"multiplicity": 1}),
    solution=_on_the_face,
)
CUSP = Singularity("CP", tests=("CP",), within=SAME_POINT, normal_form=_cusp_form)
CUSP_OF_CYCLES = replace(CUSP, type="CPC", confirm=lambda event: event.family.is_cycle)


@dataclass(frozen=True)
class FoldCurve(CurveOfPoints):
    kind = "LP"
    degeneracies = (BACKWARD, CUSP_OF_CYCLES, CUSP)

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        """Unknowns: the right and left null vectors, and a slack that is zero on the curve."""
        n, balance = len(system.states), scaled_balance(system)
        v, p, [slack] = internal("right", n), internal("left", n), internal("slack", 1)
        left = combination((1, left_product(system, p, balance)), (slack, v))
        return Extension(
            self.critical,
            unknowns=[*v, *p, slack],
            equations=[*form(system, balance, v), *left, dot(v, v) - 1, dot(p, p) - 1],
            vectors=2,
            tests={"CP": dot(p, form(system, balance, v, v))},
            noise={"CP": ZERO_LEVEL},
        )

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        solution = start.solution
        right, left = null_vectors(run.setting, solution)
        run.load(solution.parameters, solution.state, [*right, *left, 0])

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        return is_neutral(point.solution, eigenvalue) and is_unfolded(setting, point)
