"""Branch points that a symmetry or a trivial solution makes persist, after Moore (1980)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import WIDTH_SYMBOLS, Extension, tangent_symbols
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import Expr, dot, internal
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.problems import reasons
from contin.problems.algebraic.forms import combination, left_product, scaled_balance
from contin.problems.contract import BranchStart, Encounter, End, SpecialPoint
from contin.problems.curves.points.problem import (
    CurveOfPoints,
    is_neutral,
    is_unfolded,
    null_vectors,
)
from contin.tolerances import NEWTON

_PERSISTS = "persists"
_LARGEST_SLACK = 10 * NEWTON  # beyond Newton's error, the equations themselves no longer hold


@dataclass(frozen=True)
class BranchPointCurve(CurveOfPoints):
    kind = "BP"

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        """Unknowns: the left null vector, and a slack that stays zero while the point persists."""
        balance, across = scaled_balance(system), internal("across", 2)
        p, [slack] = internal("left", len(balance)), internal("slack", 1)
        rates = {x: a * width for x, a, width in zip(moving, across, WIDTH_SYMBOLS, strict=True)}
        along = [t / width for t, width in zip(tangent_symbols(2), WIDTH_SYMBOLS, strict=True)]
        return Extension(
            self.critical,
            unknowns=[*p, slack],
            balance=combination((1, balance), (slack, p)),
            equations=[
                *left_product(system, p, balance),
                dot(p, p) - 1,
                dot(p, directional(balance, rates)),
            ],
            vectors=1,
            tests={_PERSISTS: _LARGEST_SLACK**2 - slack * slack},
            reference={across[0]: -along[1], across[1]: along[0]},
        )

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        solution, across = start.solution, np.eye(2)[1 - start.axis]
        left = null_vectors(run.setting, solution)[1]
        run.load(solution.parameters, solution.state, [*left, 0], across)

    def bifurcations(self, event: Any) -> list[Encounter]:
        found = super().bifurcations(event)
        is_isolated = not found and _PERSISTS in event.tests
        return [End(event.solution, reasons.ISOLATED)] if is_isolated else found

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if not point.normal_form.invaders:
            yield from (replace(start, optional=True) for start in super().through(point, axis))

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        return is_neutral(point.solution, eigenvalue) and not is_unfolded(setting, point)
