"""Neimark-Sacker points of a map. kappa is the cosine of the critical angle."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Extension
from contin.core.critical import PAIR
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import Expr
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.problems.algebraic.problem import AlgebraicFamily
from contin.problems.algebraic.subharmonics import folds_of_quadrupled, torus_of_doubled
from contin.problems.contract import BranchStart, NormalForm, Singularity, SpecialPoint, led_by
from contin.problems.curves.points.critical_plane import (
    KAPPA,
    is_pair,
    plane_equations,
    plane_guess,
)
from contin.problems.curves.points.emerging import Birth
from contin.problems.curves.points.fold import FoldCurve
from contin.problems.curves.points.map_criticality import (
    subtype_along,
    vanishes,
    with_neimark_sacker_test,
)
from contin.problems.curves.points.problem import CurveEvent, CurveOfPoints
from contin.tolerances import NEGLIGIBLE, SAME_POINT

# Beyond these ends the pair is real: a neutral saddle, which is no bifurcation.
RESONANCES = tuple(Singularity(name, (name,), SAME_POINT, is_end=True) for name in ("R1", "R2"))


def _is_chenciner(event: CurveEvent) -> bool:
    """Where kappa cannot be told from 1 or -1, the poles there have left nothing but rounding."""
    return abs(event.solution.spectrum[0].real) < 1 - SAME_POINT and vanishes("CH", event)


def _chenciner_form(event: CurveEvent) -> NormalForm:
    return NormalForm(coefficients={"angle": abs(float(np.angle(event.solution.spectrum[0])))})


# The tongue counts as one doubling more than its period does: a cascade inside it would bring more
# curves than all the rest of a plane has.
_TONGUE = Birth(folds_of_quadrupled, period=4, count=2, doublings=3)
_DEGENERACIES = (
    Singularity("R3", ("R3",), SAME_POINT),
    Singularity("R4", ("R4",), SAME_POINT, branches=partial(_TONGUE.starts, FoldCurve)),
    Singularity("CH", ("CH",), SAME_POINT, _is_chenciner, _chenciner_form),
)


@dataclass(frozen=True)
class NeimarkSackerCurve(CurveOfPoints):
    kind = "NS"
    critical = PAIR
    ends = RESONANCES
    degeneracies = _DEGENERACIES

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        ends, inner = {"R1": 1 - KAPPA, "R2": 1 + KAPPA}, {"R3": KAPPA + 0.5, "R4": KAPPA}
        plane = replace(
            plane_equations(system, 2 * KAPPA, 1),
            tests=ends | inner,
            noise=dict.fromkeys(inner, NEGLIGIBLE),  # a symmetry can hold the angle there
            bounds=tuple(ends),
        )
        return with_neimark_sacker_test(system, plane, "CH")

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        solution = start.solution
        kappa = float(np.cos(np.angle(solution.spectrum[0])))
        v, normal = plane_guess(run.setting, solution, 2 * kappa, 1)
        run.load(solution.parameters, solution.state, [*v, kappa], normal / np.linalg.norm(normal))

    def subtype(self, samples: Samples) -> str | None:
        return subtype_along(samples)

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        """Also that of the doubled cycle, where a flip meets a second critical multiplier."""
        yield from super().born_at(setting, point)
        is_plain = isinstance(point.solution.problem, AlgebraicFamily)
        if point.type in ("R2", "LPPD", "PDNS") and is_plain and not point.normal_form.invaders:
            yield from Birth(torus_of_doubled).starts(cls, setting, point)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        for start in super().through(point, axis):
            multiplier = np.exp(1j * point.normal_form.coefficients["angle"])
            yield replace(start, solution=led_by(point.solution, multiplier))

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        return point.solution.problem.has_multipliers and is_pair(point, eigenvalue)
