"""Equilibria of large models, with their folds and Hopf points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from contin.core.sparse.points import PointContinuation
from contin.core.stepping.continuation import (
    TestFunction,
)
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic import normal_forms
from contin.problems.contract import (
    Family,
    NormalForm,
    Singularity,
    Solution,
)
from contin.problems.large.branch_points import BRANCH_POINT
from contin.problems.large.problem import (
    A_LITTLE,
    LargePoints,
    PointEvent,
    has_pair,
    known,
)
from contin.problems.large.search import LargeSearch
from contin.tolerances import SAME_POINT, SAME_SOLUTION, TINY, VISIBLE

_DOUBT = (
    "Some equilibria that are shown as stable have very many eigenvalues near the imaginary axis, "
    "and not all could be searched. Check them with contin simulate."
)


def _hopf_form(event: PointEvent) -> NormalForm:
    l1, subtype = normal_forms.hopf(event.expansion, event.frequency)
    return event.counted(NormalForm(subtype, {"l1": l1, "omega": event.frequency}), 2)


def _is_fold(event: PointEvent) -> bool:
    return event.is_fold


FOLD = Singularity("LP", (TestFunction.FOLD, TestFunction.SPECTRUM), SAME_POINT, _is_fold)
HOPF = Singularity("H", (TestFunction.SPECTRUM,), SAME_SOLUTION, has_pair, _hopf_form)


@dataclass(frozen=True)
class LargeEquilibrium(LargePoints, Family[PointContinuation]):
    kind = "equilibrium"
    is_cycle = has_multipliers = False
    singularities: ClassVar[tuple[Singularity, ...]] = (FOLD, BRANCH_POINT, HOPF)

    @classmethod
    def admits(cls, system: System) -> bool:
        return system.is_large

    @classmethod
    def finder(cls, setting: Setting) -> LargeSearch:
        return LargeSearch(setting, cls())

    @classmethod
    def guess(
        cls, setting: Setting, parameters: Array, states: Array, times: Array | None
    ) -> Solution | None:
        if times is not None:
            return None
        return Solution(cls(), parameters, states, 0, states, states, np.zeros(0, complex))

    def growth(self, spectrum: Any) -> Array:
        return cast(Array, spectrum.real)

    def margins(self, spectrum: Any) -> Array:
        return cast(Array, spectrum.real / (np.abs(spectrum) + TINY))

    def shown(self, spectrum: Any) -> Any:
        return known(spectrum)

    def character(self, solution: Solution) -> str:
        """By its least stable modes."""
        spirals = bool(solution.spectrum[:1].imag.any())
        if solution.is_stable:
            return "focus" if spirals else "node"
        return "saddle-focus" if spirals else "saddle"

    def caveat(self, setting: Setting, rows: Samples) -> str | None:
        return _DOUBT if np.any((rows.error > 0) & (rows.unstable < 1)) else None

    def guess_in(self, setting: Setting, rows: Samples, row: int) -> Solution | None:
        """A pattern, which a search from uniform states would not find; if it is firmly stable."""
        state, around = rows.low[row], rows.unstable[max(0, row - 2) : row + 3]
        if around.any() or rows.spectrum[row, 0].real * setting.time > -10 * VISIBLE:
            return None
        return self.guess(setting, setting.placed(rows.free[row]), state, None)

    def as_row(self, setting: Setting, solution: Solution, beside: Samples) -> Samples | None:
        free: Array = solution.parameters[list(setting.free)]
        if np.array_equal(beside.free[0], free) and not np.ptp(beside.profile, axis=1).any():
            return None
        # The node may hold another image of the pattern, so the row keeps its own.
        state = (beside.low + beside.high) / 2
        if np.abs((state - solution.state) / setting.sizes).max() < 4 * A_LITTLE:
            state = solution.state[None]
        profile = np.broadcast_to(state[:, None], beside.profile.shape)
        return beside._replace(free=free[None], low=state, high=state, profile=profile)
