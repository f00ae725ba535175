"""Equilibria of flows: f(x, p) = 0."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from contin.core.algebraic.continuation import Reading
from contin.core.stepping.continuation import TestFunction
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic import normal_forms
from contin.problems.algebraic.branch_points import (
    BRANCH_POINT,
    FOLD,
    MULTIPLE_POINT,
    BranchEvent,
    BranchingFamily,
)
from contin.problems.algebraic.search import NewtonSearch
from contin.problems.contract import NormalForm, Singularity, Solution
from contin.tolerances import SAME_SOLUTION, TINY


def _has_critical_pair(event: BranchEvent) -> bool:
    return bool(event.critical.pairs)


def _hopf_form(event: BranchEvent) -> NormalForm:
    omega = event.critical.pairs[0].imag
    l1, subtype = normal_forms.hopf(event.expansion, omega)
    return event.unless_multiple(NormalForm(subtype, {"l1": l1, "omega": omega}), expected=2)


HOPF = Singularity(
    "H",
    tests=(TestFunction.SPECTRUM,),
    within=SAME_SOLUTION,
    confirm=_has_critical_pair,
    normal_form=_hopf_form,
    is_degenerate_if_vertical=True,
)


@dataclass(frozen=True)
class Equilibrium(BranchingFamily):
    kind = "equilibrium"
    is_cycle = has_multipliers = False
    singularities: ClassVar[tuple[Singularity, ...]] = (MULTIPLE_POINT, BRANCH_POINT, FOLD, HOPF)

    @classmethod
    def admits(cls, system: System) -> bool:
        return not (system.is_map or system.pasts) and system.clock is None

    @classmethod
    def finder(cls, setting: Setting) -> NewtonSearch:
        return NewtonSearch(setting, cls())

    @classmethod
    def guess(
        cls, setting: Setting, parameters: Array, states: Array, times: Array | None
    ) -> Solution | None:
        if times is not None:
            return None
        return cls(setting.face_of(states)).completed(
            setting, Reading(parameters, states, np.zeros(0))
        )

    def growth(self, spectrum: Any) -> Array:
        return spectrum.real

    def margins(self, spectrum: Any) -> Array:
        return spectrum.real / (np.abs(spectrum) + TINY)
