"""Curves of folds, Hopf points and Turing or other branch points of large models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from contin.core.sparse import conditions
from contin.core.sparse.flow import Linearised
from contin.core.sparse.points import PointContinuation, Watch
from contin.core.sparse.spectrum import nearest
from contin.core.stepping.continuation import Continuation, Section, TestFunction
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic import normal_forms
from contin.problems.contract import (
    Approach,
    BifurcationCurve,
    BranchStart,
    Encounter,
    End,
    NormalForm,
    Singularity,
    SpecialPoint,
    criticality,
)
from contin.problems.large.expansion import LargeExpansion
from contin.problems.large.problem import LargePoints, PointEvent, has_pair, remoteness
from contin.tolerances import SAME_POINT, VISIBLE

_MOST_UNSTABLE = 4
_TOO_UNSTABLE = reasons.TOO_UNSTABLE._replace(
    note=f"Curves are left where they have more than {_MOST_UNSTABLE} unstable directions."
)


def _has_zero(event: PointEvent) -> bool:
    return event.zeros > 0


def _frequency(event: PointEvent) -> NormalForm:
    omega = abs(event.solution.spectrum[0].imag) or event.frequency
    return NormalForm(coefficients={"omega": omega})


def _frequencies(event: PointEvent) -> NormalForm:
    slow, fast = sorted([abs(event.solution.spectrum[0].imag), event.frequency])
    return NormalForm(coefficients={"omega1": fast, "omega2": slow})


def _degenerate(event: PointEvent) -> NormalForm:
    return NormalForm("degenerate")


def _is_takens(event: PointEvent) -> bool:
    """Its zero eigenvalues lack an eigenvector, so the Jacobian moves their invariant space."""
    if not event.zeros:
        return False
    at = event.expansion.at
    basis = nearest(at, 0j, event.run.conditions.held + event.zeros)[1]
    return bool(np.linalg.norm(at.matrix @ basis) * event.setting.time > VISIBLE)


def _cusp_form(event: PointEvent) -> NormalForm:
    return NormalForm(coefficients={"c": normal_forms.cusp(event.expansion)})


def _is_smooth(event: PointEvent) -> bool:
    """l1 also changes sign at a pole, where a zero eigenvalue or a resonance is."""
    return not event.run.jumps("GH")


_CROSSING = (TestFunction.SPECTRUM,)
_WITH_ZERO = (
    Singularity("BT", _CROSSING, SAME_POINT, _is_takens),
    Singularity("BP", _CROSSING, SAME_POINT, _has_zero, _degenerate),
    Singularity("ZH", _CROSSING, SAME_POINT, has_pair, _frequency),
)


@dataclass(frozen=True)
class _Curve(LargePoints, BifurcationCurve[PointContinuation]):
    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if point.type == cls.kind and not point.solution.problem.is_cycle:
            count = int(point.normal_form.coefficients.get("multiplicity", 0))
            omega = point.normal_form.coefficients.get("omega", 0.0)
            held = count or 1 + bool(omega)
            if (unstable := remoteness(point.solution, held)) > _MOST_UNSTABLE:
                return
            yield _Held(
                cls(point.solution.problem),
                point.solution,
                axis=axis,
                optional=cls.kind == "BP",
                remoteness=unstable,
                held=held,
                eigenvalue=1j * omega,
            )

    def classify(self, event: Any) -> list[Encounter]:
        if event.run.unstable("last") > _MOST_UNSTABLE:
            return [End(event.solution, _TOO_UNSTABLE)]
        return super().classify(event)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Held(BranchStart):
    held: int
    eigenvalue: complex

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run = super().begin(setting, sections, side)
        return None if not run or run.is_outside() else run

    def is_hopeless(self, setting: Setting) -> bool:
        """If it lies beyond the bounds of its kind of curve."""
        return bool(super().begin(setting, (), 1))


@dataclass(frozen=True)
class LargeFoldCurve(_Curve):
    kind = "LP"
    singularities: ClassVar[tuple[Singularity, ...]] = (
        *_WITH_ZERO,
        Singularity("CP", ("CP",), SAME_POINT, normal_form=_cusp_form),
    )

    def conditions(self, setting: Setting, start: Any) -> conditions.Conditions:
        return conditions.Fold(start.held)

    def classify(self, event: Any) -> list[Encounter]:
        if "unfolded" in event.tests:
            return [End(event.solution, reasons.JOINED)]
        return super().classify(event)


@dataclass(frozen=True)
class LargeBranchPointCurve(_Curve):
    kind = "BP"
    singularities: ClassVar[tuple[Singularity, ...]] = _WITH_ZERO

    def conditions(self, setting: Setting, start: Any) -> conditions.Conditions:
        return conditions.Branching(start.held, np.eye(2)[1 - start.axis], setting.widths)

    def classify(self, event: Any) -> list[Encounter]:
        if "persists" in event.tests:
            return [End(event.solution, reasons.ISOLATED)]
        return super().classify(event)


def _lyapunov(at: Linearised, parameters: Array, state: Array, added: Array) -> tuple[float, float]:
    l1, subtype = normal_forms.hopf(LargeExpansion(at, parameters, state), abs(added[0]))
    return l1, abs(l1) * (subtype == "degenerate")


@dataclass(frozen=True)
class LargeHopfCurve(_Curve):
    kind = "H"
    singularities: ClassVar[tuple[Singularity, ...]] = (
        Singularity("ZH", _CROSSING, SAME_POINT, _has_zero, _frequency),
        Singularity("HH", _CROSSING, SAME_POINT, has_pair, _frequencies),
        Singularity("GH", ("GH",), SAME_POINT, _is_smooth, _frequency),
    )

    def conditions(self, setting: Setting, start: Any) -> conditions.Conditions:
        return conditions.Hopf(start.held, start.eigenvalue)

    def watches(self) -> Mapping[str, Watch]:
        return {"GH": _lyapunov}

    def classify(self, event: Any) -> list[Encounter]:
        if "BT" in event.tests:
            return [Approach(("BT",), 3 * VISIBLE, End(event.solution, reasons.LONG_PERIOD))]
        return super().classify(event)

    def subtype(self, samples: Samples) -> str:
        return criticality(float(np.median(np.nan_to_num(samples.criticality))), 0.0)
