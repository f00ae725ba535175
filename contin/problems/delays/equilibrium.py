"""Equilibria of delay equations. They solve the same equations as without the delays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.delays.characteristic import are_roots, with_roots
from contin.core.stepping.continuation import LinearAlgebra, TestFunction
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems.algebraic.branch_points import BranchEvent
from contin.problems.contract import (
    BranchStart,
    Encounter,
    Solution,
    SpecialPoint,
)
from contin.problems.delays.expansion import Waves, WholePast
from contin.problems.equilibrium import HOPF, Equilibrium
from contin.tolerances import VISIBLE

_SHOWN_STABLE = 12  # roots or multipliers that are kept beside the unstable ones


def leading(spectrum: Any, is_known: Any, is_stable: Any) -> Any:
    """Of sorted rows, all that are unstable and a few more. Rows that have fewer end in NaN."""
    is_shown = is_known & (np.cumsum(is_stable, axis=-1) <= _SHOWN_STABLE)
    width = max(1, is_shown.sum(axis=-1).max())
    return np.where(is_known, spectrum, np.nan)[..., : width if is_known.any() else 0]


def _leaves_face(event: BranchEvent) -> bool:
    """Whether it is a state of the face that oscillates, about zero."""
    rare = event.setting.faces_near(event.solution.state)[0]
    if not (event.critical.pairs and (face := event.solution.face | rare)):
        return False
    at = event.expansion
    shares = np.abs(at.null_vectors(1j * event.critical.pairs[0].imag)[0] / at.scale)
    return bool(shares[list(face)].max() > VISIBLE * shares.max())


HOPF_ACROSS_FACE = replace(HOPF, confirm=_leaves_face, is_physical=False)


@dataclass(frozen=True)
class DelayedEquilibrium(Equilibrium):
    has_memory = True
    singularities = (*Equilibrium.singularities[:-1], HOPF_ACROSS_FACE, HOPF)

    @classmethod
    def admits(cls, system: System) -> bool:
        return bool(system.pasts) and system.clock is None

    def linear_algebra(self, setting: Setting) -> LinearAlgebra:
        return with_roots(setting)

    def expansion(self, setting: Setting, solution: Solution, resonates: bool = False) -> Waves:
        return (WholePast if resonates else Waves)(setting, solution)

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
            "found on one branch, so it lacks Hopf points there and beyond. Use contin orbits."
        )

    def character(self, solution: Solution) -> str:
        """Far from the axis, roots are nearly always complex."""
        roots = np.sort_complex(solution.spectrum)[::-1]
        kept = roots[: 1 + np.count_nonzero(roots.real >= 0)]
        return super().character(solution._replace(spectrum=kept))

    def classify(self, event: Any) -> list[Encounter]:
        """Where only some of the roots are known, only the first crossing tells anything."""
        ends = (event.run.reading(place).spectrum for place in ("before", "trial"))
        is_short = event.tests == {TestFunction.SPECTRUM} and any(are_roots(x).all() for x in ends)
        is_short &= min(map(event.run.unstable, ("before", "trial"))) >= 1
        return [] if is_short else super().classify(event)

    def level_gradient(
        self, setting: Setting, point: SpecialPoint, variation: Variation
    ) -> Array | None:
        """Folds and branch points do not feel the delays."""
        return None if point.type == "H" else super().level_gradient(setting, point, variation)
