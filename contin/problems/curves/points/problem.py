"""What the curves of equilibria and of fixed points share: double points, and starting at them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.critical import HELD, MINUS_ONE, PAIR, ZERO_OR_ONE
from contin.core.stepping.continuation import TestFunction
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic import double_forms, normal_forms
from contin.problems.algebraic.branch_points import subsets
from contin.problems.algebraic.corners import corners_near
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.algebraic.problem import AlgebraicEvent, AlgebraicFamily, AlgebraicProblem
from contin.problems.contract import (
    Approach,
    BifurcationCurve,
    BranchStart,
    Encounter,
    End,
    Family,
    NormalForm,
    Singularity,
    Solution,
    SpecialPoint,
    led_by,
)
from contin.problems.curves import double_points
from contin.problems.curves.points.takens_loop import from_takens
from contin.problems.reasons import Reason
from contin.tolerances import (
    MULTIPLIER_ERROR,
    NEGLIGIBLE,
    SAME_POINT,
    VISIBLE,
)

# At each type of double point: how many eigenvalues are critical, or which one is double.
_CRITICAL_COUNT = {"BP": 2, "LPPD": 2, "ZH": 3, "LPNS": 3, "PDNS": 3, "HH": 4, "NSNS": 4}
DOUBLE_EIGENVALUE = {"BT": 0j, "R1": 1 + 0j, "R2": -1 + 0j}
# Where the curves of cycles with so many times the period are born.
_BIRTHS = {2: ("GPD", "LPPD", "PDNS", "R2"), 4: ("R4",)}
_NEWBORN = VISIBLE**0.5  # an amplitude; the parameters have moved by its square
# A tongue of period q > 4 fixes the phase only by the power q - 1 of the amplitude, so its edges
# stall at up to this, where they are one line, just short of their tip on the Neimark-Sacker curve.
_IN_TIP = 0.2
_NO_SHARE = 1e-100  # of its size: a state whose equation can no longer be divided by it


class CurveEvent(AlgebraicEvent):
    problem: CurveOfPoints
    halving_tests = (*AlgebraicEvent.halving_tests, "R1")  # R2 of the half cycle looks like R1

    @cached_property
    def all_invaders(self) -> tuple[int, ...]:
        return tuple(sorted({*self.invaders, *self.problem.invaders}))

    @cached_property
    def second(self) -> int | None:
        """The kind of eigenvalue that becomes critical beside the curve's own."""
        if set(self.invaders) - set(self.problem.invaders):
            return ZERO_OR_ONE if self.crossings or TestFunction.STATE in self.tests else None
        if not self.crossings:
            return None
        others = self.solution.spectrum[HELD[self.problem.critical] :]
        _, flips, pairs = self.family.critical(others, self.crossings)
        return PAIR if pairs else MINUS_ONE if flips else ZERO_OR_ONE

    @cached_property
    def expansion(self) -> Expansion:
        return self.family.expansion(self.setting, self.solution, resonates=True)


_is_double_zero = partial(double_points.are_critical, (ZERO_OR_ONE, ZERO_OR_ONE))


def _has_two_null_vectors(event: CurveEvent) -> bool:
    if not _is_double_zero(event):
        return False
    singular = np.linalg.svd(Expansion(event.setting, event.solution).less_neutral)[1]
    return bool(event.all_invaders) or singular[-2] < NEGLIGIBLE * singular[0]


def _degenerate(event: CurveEvent) -> NormalForm:
    return NormalForm("degenerate", invaders=event.all_invaders)


def _with_invaders(event: CurveEvent) -> NormalForm:
    return NormalForm("invasion" if event.all_invaders else None, invaders=event.all_invaders)


def _hopf_and_more(event: CurveEvent) -> NormalForm:
    """Of ZH or HH. Across a face an amplitude has one sign only, and the normal forms differ."""
    spectrum, held = event.solution.spectrum, HELD[event.problem.critical]
    pairs = event.family.critical(spectrum[held:], event.crossings).pairs
    omegas = [abs(spectrum[0].imag)] * (event.problem.critical == PAIR) + [z.imag for z in pairs]
    form = _with_invaders(event)
    if event.problem.critical == event.second:
        slow, fast = sorted(omegas[:2])
        return form._replace(coefficients=double_forms.double_hopf(event.expansion, fast, slow))
    if form.invaders or len(omegas) > 1:
        return form._replace(coefficients={"omega": omegas[0]})
    return form._replace(coefficients=double_forms.zero_hopf(event.expansion, omegas[0]))


def _takens_form(event: CurveEvent) -> NormalForm:
    a, b = normal_forms.bogdanov_takens(event.expansion)
    return NormalForm(coefficients={"a": a, "b": b})


_TESTS = (TestFunction.SPECTRUM, TestFunction.STATE)
DOUBLE_BRANCH_POINT = Singularity("BP", _TESTS, SAME_POINT, _has_two_null_vectors, _degenerate)
BOGDANOV_TAKENS = Singularity(
    "BT",
    _TESTS,
    SAME_POINT,
    _is_double_zero,
    _takens_form,
    from_takens,
    born=("HOM",),
)
_OF_FLOWS = (
    BOGDANOV_TAKENS,
    *double_points.rows(double_points.OF_EIGENVALUES, SAME_POINT, _hopf_and_more),
)
# The curves that are born at these start from normal forms, and need no search.
_OF_MAPS = double_points.rows(double_points.OF_MULTIPLIERS, SAME_POINT, _with_invaders, born={})


def _critical_eigenvalues(setting: Setting, point: SpecialPoint) -> list[complex]:
    """At a double point, those within the face. The one whose curve found the point comes last."""
    if point.type in DOUBLE_EIGENVALUE:
        return [DOUBLE_EIGENVALUE[point.type]]
    solution = point.solution
    at = cast(AlgebraicFamily, solution.problem).expansion(setting, solution, resonates=True)
    inside = [k for k, i in enumerate(at.owners) if i not in solution.face]
    spectrum = np.linalg.eigvals(at.balanced[np.ix_(inside, inside)]).astype(complex)
    _, coefficients, invaders, _ = point.normal_form
    count = max(
        0, int(coefficients.get("multiplicity", _CRITICAL_COUNT[point.type])) - len(invaders)
    )
    critical = spectrum[np.argsort(np.abs(solution.problem.growth(spectrum)))[:count]]
    return sorted(critical, key=lambda z: -abs(abs(z.imag) - abs(solution.spectrum[0].imag)))


def is_neutral(solution: Solution, eigenvalue: complex) -> bool:
    """Whether a critical eigenvalue is 0, or a critical multiplier 1."""
    return eigenvalue.imag == 0 and not (solution.problem.has_multipliers and eigenvalue.real < 0)


def is_unfolded(setting: Setting, point: SpecialPoint) -> bool:
    """Whether a fold curve can pass through it."""
    return bool(point.normal_form.invaders) or Expansion(setting, point.solution).is_unfolded()


@dataclass(frozen=True)
class CurveOfPoints(AlgebraicProblem, BifurcationCurve[AlgebraicContinuation]):
    """A subclass states its `extension`, `load`s a guess for it, and says where it starts."""

    base: AlgebraicFamily
    critical: ClassVar[int] = ZERO_OR_ONE
    ends: ClassVar[tuple[Singularity, ...]] = ()  # of its own, which come before double points
    degeneracies: ClassVar[tuple[Singularity, ...]] = ()  # of its normal form, which come after

    @property
    def singularities(self) -> Sequence[Singularity]:
        double = _OF_MAPS if self.base.has_multipliers else _OF_FLOWS
        return (*self.ends, DOUBLE_BRANCH_POINT, *double, *self.degeneracies)

    def event(self, run: AlgebraicContinuation, earlier: Sequence[SpecialPoint]) -> CurveEvent:
        return CurveEvent(self, run, earlier)

    def bifurcations(self, event: Any) -> list[Encounter]:
        if event.halved:  # beyond lies the same curve, with the phases swapped
            centre = self.base.centre(event.setting, event.solution, VISIBLE) or event.halved
            return [self._birth(centre) or End(event.halved, reasons.JOINED)]
        return super().bifurcations(event)

    def _birth(self, centre: Solution) -> Approach | None:
        """The end of a curve whose cycle has shrunk onto a half or a quarter of its period."""
        types = _BIRTHS.get(self.base.iterates // int(centre.period))
        return Approach(types, VISIBLE, End(centre, reasons.JOINED)) if types else None

    def limit(self, run: AlgebraicContinuation) -> Encounter | None:
        """As a cycle shrinks onto a shorter one, its equations drown in rounding."""
        last, setting = self.solution(run, "last"), run.setting
        if (centre := self.base.centre(setting, last, _NEWBORN)) and (end := self._birth(centre)):
            return end
        if not (
            (centre := self.base.centre(setting, last, _IN_TIP)) and last.period > 4 * centre.period
        ):
            return None
        growth = np.abs(last.spectrum) ** (centre.period / last.period) - 1  # for each turn
        return End(last, reasons.TIP) if np.sum(np.abs(growth) < MULTIPLIER_ERROR) > 1 else None

    def edge(self, run: AlgebraicContinuation) -> Reason | None:
        """Its equations hold the Jacobian, so they jump at a corner."""
        corners = corners_near(run.setting, self.solution(run, "last"), 10 * SAME_POINT)
        return super().edge(run) or (reasons.CORNER if corners else None)

    @classmethod
    def wraps(cls, base: Family) -> bool:
        """Whether its equations hold for that family."""
        return True

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        base = point.solution.problem
        if point.type == cls.kind and isinstance(base, AlgebraicFamily) and cls.wraps(base):
            yield BranchStart(cls(base), point.solution, axis=axis)

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        """At a double point, on every face that touches it."""
        base, invaders = point.solution.problem, point.normal_form.invaders
        if (
            not (isinstance(base, AlgebraicFamily) and cls.wraps(base))
            or point.type not in _CRITICAL_COUNT | DOUBLE_EIGENVALUE
        ):
            return
        passes = 2 if _CRITICAL_COUNT.get(point.type) == 2 * HELD[PAIR] else 1
        optional = point.type != "BT"  # only there are all the curves certain
        critical = _critical_eigenvalues(setting, point)
        for released in subsets(invaders):
            beside = base.on(base.face - released)
            for curve, value in cls.leaving(setting, point, beside, critical):
                solution = led_by(point.solution._replace(problem=beside), value)
                yield BranchStart(curve, solution, point, passes=passes, optional=optional)

    @classmethod
    def leaving(
        cls, setting: Setting, point: SpecialPoint, base: AlgebraicFamily, critical: list[complex]
    ) -> list[tuple[Self, complex]]:
        """Its curves from a double point, each with the critical eigenvalue that it holds."""
        return [(cls(base), value) for value in critical if cls.holds(setting, point, value)]

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        """Whether this critical eigenvalue of a double point stays critical along such a curve."""
        return False


def scaled_jacobian(setting: Setting, solution: Solution) -> Array:
    sizes = setting.sizes
    return np.nan_to_num(Expansion(setting, solution).matrix * sizes / sizes[:, None])


def null_space(solution: Solution, matrix: Array, count: int = 1) -> Array:
    """The nearest null vectors within the solution's face."""
    inside = [i for i in range(len(matrix)) if i not in solution.face]
    block, vectors = matrix[np.ix_(inside, inside)], np.zeros((count, len(matrix)))
    if len(inside) >= count:
        vectors[:, inside] = np.linalg.svd(block)[2][-count:]
    return vectors


def null_vectors(setting: Setting, solution: Solution) -> tuple[Array, Array]:
    """Right and left, of the scaled balance."""
    system = solution.problem.system(setting)
    matrix = scaled_jacobian(setting, solution) - system.neutral * np.eye(len(solution.state))
    for i in set(system.faces) - solution.face:
        share = solution.state[i] / setting.sizes[i]
        matrix[i] /= share if abs(share) > _NO_SHARE else 1
    return null_space(solution, matrix)[0], null_space(solution, matrix.T)[0]
