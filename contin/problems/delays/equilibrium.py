"""Equilibria of delay equations. They solve the same equations as without the delays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.delays.characteristic import are_roots, with_roots
from contin.core.stepping.continuation import LinearAlgebra
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems import reasons
from contin.problems.algebraic.branch_points import BranchEvent
from contin.problems.contract import (
    BranchStart,
    End,
    Solution,
    SpecialPoint,
)
from contin.problems.delays.expansion import DelayedExpansion
from contin.problems.equilibrium import HOPF, Equilibrium
from contin.tolerances import VISIBLE

_SHOWN_STABLE = 12  # roots or multipliers, beyond one for each state


def leading(spectrum: Any, is_known: Any, is_stable: Any) -> Any:
    """Of sorted rows, all that are unstable and a few more. Rows that have fewer end in NaN."""
    is_shown = is_known & (np.cumsum(is_stable, axis=-1) <= _SHOWN_STABLE)
    width = max(1, is_shown.sum(axis=-1).max())
    return np.where(is_known, spectrum, np.nan)[..., : width if is_known.any() else 0]


def _leaves_face(event: BranchEvent) -> bool:
    """Whether it is a state of the face that oscillates, about zero."""
    if not (event.critical.pairs and (face := event.solution.face)):
        return False
    at = event.expansion
    shares = np.abs(at.null_vectors(1j * event.critical.pairs[0].imag)[0] / at.scale)
    return bool(shares[list(face)].max() > VISIBLE * shares.max())


HOPF_ACROSS_FACE = replace(HOPF, confirm=_leaves_face)


@dataclass(frozen=True)
class DelayedEquilibrium(Equilibrium):
    has_memory = True
    singularities = (*Equilibrium.singularities[:-1], HOPF_ACROSS_FACE, HOPF)

    @classmethod
    def admits(cls, system: System) -> bool:
        return bool(system.pasts) and system.clock is None

    def linear_algebra(self, setting: Setting) -> LinearAlgebra:
        return with_roots(setting)

    def expansion(self, setting: Setting, solution: Solution) -> DelayedExpansion:
        return DelayedExpansion(setting, solution)

    def eigenvalues(self, setting: Setting, solution: Solution) -> Any:
        line = setting.along(0, solution.parameters)
        run = self.continuation(line, BranchStart(self, solution), ())
        run.measure()
        return run.reading("last").spectrum

    def shown(self, spectrum: Any) -> Any:
        return leading(spectrum, are_roots(spectrum), spectrum.real < 0)

    def caveat(self, setting: Setting, rows: Samples) -> str | None:
        if not (is_short := are_roots(rows.spectrum).all(axis=1)).any():
            return None
        where = setting.where(setting.placed(rows.free[is_short.argmax()]), 4)
        return (
            f"At {where}, the delay is so long that not all unstable characteristic roots can be "
            "found, so bifurcations are missing there and beyond. Use contin orbits."
        )

    def character(self, solution: Solution) -> str:
        """Far from the axis, roots are nearly always complex."""
        roots = np.sort_complex(solution.spectrum)[::-1]
        kept = roots[: 1 + np.count_nonzero(roots.real >= 0)]
        return super().character(solution._replace(spectrum=kept))

    def ending(self, run: AlgebraicContinuation, known: Sequence[SpecialPoint]) -> End | None:
        last = self.solution(run, "last")
        if are_roots(last.spectrum).all():
            return End(last, reasons.TOO_MANY_ROOTS)
        return super().ending(run, known)

    def level_gradient(
        self, setting: Setting, point: SpecialPoint, variation: Variation
    ) -> Array | None:
        """Folds and branch points do not feel the delays."""
        return None if point.type == "H" else super().level_gradient(setting, point, variation)
