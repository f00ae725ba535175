"""Branch points on a face: the zeros of a rare state's growth rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from contin.core.algebraic.equations import Extension
from contin.model.expressions.expression import Expr
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.problems.algebraic.problem import AlgebraicFamily
from contin.problems.contract import BranchStart, SpecialPoint
from contin.problems.curves.points.problem import CurveOfPoints


@dataclass(frozen=True)
class InvasionCurve(CurveOfPoints):
    """The invader stays at zero, and its equation stays in the system."""

    invader: int
    kind = "BP"

    @property
    def invaders(self) -> tuple[int, ...]:
        return (self.invader,)

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        return Extension(self.critical)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if isinstance(base := point.solution.problem, AlgebraicFamily):
            for invader in point.normal_form.invaders:
                yield BranchStart(cls(base, invader), point.solution, axis=axis)

    @classmethod
    def leaving(
        cls, setting: Setting, point: SpecialPoint, base: AlgebraicFamily, critical: list[complex]
    ) -> list[tuple[Self, complex]]:
        held = base.face.intersection(point.normal_form.invaders)
        return [(cls(base, invader), setting.system.neutral) for invader in sorted(held)]
