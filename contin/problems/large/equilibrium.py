"""Equilibria of large models, with their folds, branch points and Hopf points."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from contin.core.sparse.conditions import Conditions
from contin.core.sparse.points import PointContinuation, Watch
from contin.core.stepping.continuation import (
    Continuation,
    LinearAlgebra,
    Place,
    Section,
    TestFunction,
)
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic import normal_forms
from contin.problems.contract import (
    Along,
    BranchStart,
    Encounter,
    End,
    Event,
    Family,
    NormalForm,
    Problem,
    Singularity,
    Solution,
    SpecialPoint,
)
from contin.problems.large import identity
from contin.problems.large.expansion import LargeExpansion
from contin.problems.large.search import LargeSearch
from contin.tolerances import SAME_POINT, SAME_SOLUTION, TINY, VISIBLE

_A_LITTLE = 50 * VISIBLE  # along a tangent: far enough to show what the branch looks like
_TRIES = 10  # directions from a multiple point, for each further dimension of its null space
_SAME_DIRECTION = 10 * VISIBLE * _A_LITTLE
_NEGATIVE = "Branches on which an amount is negative are left out."
_DOUBT = (
    "Some equilibria that are shown as stable have very many eigenvalues near the imaginary axis, "
    "and not all could be searched. Check them with contin simulate."
)


class PointEvent(Event[PointContinuation]):
    @cached_property
    def crossings(self) -> int:
        return self.run.fired(TestFunction.SPECTRUM)

    @cached_property
    def critical(self) -> Any:
        """The eigenvalues that cross."""
        others = self.solution.spectrum[self.run.conditions.held :]
        return others[np.argsort(np.abs(others.real), kind="stable")[: self.crossings]]

    @cached_property
    def frequency(self) -> float:
        return float(np.abs(self.critical.imag).max(initial=0))

    @cached_property
    def zeros(self) -> int:
        return int(np.sum(self.critical.imag == 0))

    @cached_property
    def expansion(self) -> LargeExpansion:
        return LargeExpansion.of(self.setting, self.solution)

    @cached_property
    def own_tangent(self) -> Array:
        return self.run.tangent() * _units(self.setting)

    @cached_property
    def turns(self) -> bool:
        """Rounding may part the tangent's test from the eigenvalue's."""
        upright = self.zeros == 1 and abs(self.run.value(TestFunction.FOLD, "event")) < VISIBLE
        return upright or TestFunction.FOLD in self.tests

    @cached_property
    def is_fold(self) -> bool:
        """Its eigenvalue passes through zero. On the side branch of a pitchfork it only touches."""
        if not self.turns or self.zeros:
            return self.turns and self.zeros == 1
        at, left = self.expansion, self.expansion.null_vectors(0.0)[1]
        terms = left * at.form(self.own_tangent, self.own_tangent)
        return bool(abs(terms.sum()) > 10 * VISIBLE * np.abs(terms).sum()) and not self.is_mirrored

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether the branch goes on as its own mirror image."""
        return self.turns and _are_mirrored(self.setting, self.solution, self.own_tangent, VISIBLE)

    def counted(self, form: NormalForm, expected: int) -> NormalForm:
        if self.crossings <= expected:
            return form
        kept = {name: value for name, value in form.coefficients.items() if name != "l1"}
        return form._replace(
            subtype="degenerate", coefficients=kept | {"multiplicity": self.crossings}
        )


def remoteness(solution: Solution, critical: int) -> int:
    """Its unstable directions, besides so many critical ones."""
    growth = solution.problem.growth(solution.spectrum)
    return int(np.sum(growth[np.argsort(np.abs(growth))[critical:]] > 0))


def _units(setting: Setting) -> Array:
    """Of a run's unknowns."""
    return np.append(np.ones(len(setting.free)), setting.sizes)


def _beside(setting: Setting, solution: Solution, tangent: Array) -> Array:
    """The state a little way along a tangent, as if the parameter stood still."""
    length = np.abs(tangent[1:] / setting.sizes).max() + TINY
    return solution.state + _A_LITTLE * tangent[1:] / length  # type: ignore[no-any-return]


def _are_mirrored(setting: Setting, solution: Solution, tangent: Array, within: float) -> bool:
    ahead, behind = (_beside(setting, solution, side * tangent) for side in (1, -1))
    return identity.are_alike(setting, ahead, behind, within * _A_LITTLE)


def has_pair(event: PointEvent) -> bool:
    return event.frequency > 0


def _hopf_form(event: PointEvent) -> NormalForm:
    l1, subtype = normal_forms.hopf(event.expansion, event.frequency)
    return event.counted(NormalForm(subtype, {"l1": l1, "omega": event.frequency}), 2)


def _is_fold(event: PointEvent) -> bool:
    return event.is_fold


def _is_branch_point(event: PointEvent) -> bool:
    return event.zeros > 0 or event.turns


def _branch_point_form(event: PointEvent) -> NormalForm:
    """Its tangents are in the model's units. Those of a multiple point span its null space."""
    setting, at, own = event.setting, event.expansion, event.own_tangent
    if event.zeros > 1:
        kernel = [np.append(0, vector) for vector in at.kernel(0.0, event.zeros)]
        return event.counted(NormalForm(tangents=(own, *kernel)), 1)
    [scale] = setting.parameter_scale(event.solution.parameters[list(setting.free)])
    units = np.append(scale, setting.sizes * np.sqrt(at.n))
    found = [x / np.linalg.norm(x / units) for x in at.branch_tangents(scale)]
    if not found:
        return NormalForm("degenerate")
    found.sort(key=lambda tangent: -abs((tangent / units) @ (own / units)))
    is_upright = event.turns or abs(found[1][0]) < VISIBLE * scale
    return NormalForm("pitchfork" if is_upright else "transcritical", tangents=tuple(found))


@dataclass(frozen=True, eq=False)
class _Patterned(Along):
    multiplicity: int = 1

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run: PointContinuation = self.problem.continuation(setting, self, sections)
        return run if run.start_from_branch_point(side * self.tangent, self.multiplicity) else None


def _directions(setting: Setting, point: SpecialPoint) -> Iterator[Array]:
    """Of the branches from a multiple point, found by trying; one for each set of images."""
    solution, kernel = point.solution, np.array(point.normal_form.tangents[1:])
    run = PointContinuation(setting, (), Conditions(), {})
    run.load(solution.parameters, solution.state)
    random, seen = np.random.default_rng(0), list[Array]()
    for _ in range(_TRIES * (len(kernel) - 1)):
        guess = random.normal(size=len(kernel)) @ kernel / _units(setting)
        for chord in (run.chord(side * guess, len(kernel)) for side in (1, -1)):
            if chord is not None:
                found = np.linalg.lstsq(kernel.T, chord * _units(setting))[0] @ kernel
                state = _beside(setting, solution, found)
                if not any(identity.are_alike(setting, state, x, _SAME_DIRECTION) for x in seen):
                    seen.append(state)
                    yield chord * _units(setting)


def _crossing_branches(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    """Those wait that are born with unstable directions."""
    solution, (subtype, coefficients, _, tangents) = point.solution, point.normal_form
    count = int(coefficients.get("multiplicity", 1))
    start = BranchStart(solution.problem, solution, point, passes=2)

    def along(tangent: Array, sides: tuple[int, ...], **more: Any) -> BranchStart:
        """Without the sides that leave a face to where an amount is negative."""
        at_zero = (solution.state == 0) & setting.system.nonnegative
        moves = (tangent[1:] / setting.sizes)[at_zero] / np.abs(tangent[1:] / setting.sizes).max()
        if not (sides := tuple(side for side in sides if not np.any(side * moves < -VISIBLE))):
            return replace(start, omission=_NEGATIVE)
        own: dict[str, Any] = {
            "sides": sides,
            "remoteness": remoteness(solution, count),
            "multiplicity": count,
        }
        return _Patterned(**vars(start) | own | more, tangent=tangent / _units(setting))

    if count > 1 and tangents:
        yield from (
            along(x, (1,), passes=math.inf, optional=True) for x in _directions(setting, point)
        )
    elif tangents:
        is_pitchfork = subtype == "pitchfork" and not point.is_end
        is_mirrored = is_pitchfork and _are_mirrored(
            setting, solution, tangents[1], 10 * SAME_POINT
        )
        yield along(tangents[1], (1,) if is_mirrored else (1, -1))


_TESTS = (TestFunction.FOLD, TestFunction.SPECTRUM)
FOLD = Singularity("LP", _TESTS, SAME_POINT, _is_fold)
BRANCH_POINT = Singularity(
    "BP", _TESTS, SAME_POINT, _is_branch_point, _branch_point_form, _crossing_branches
)
HOPF = Singularity("H", (TestFunction.SPECTRUM,), SAME_SOLUTION, has_pair, _hopf_form)


@dataclass(frozen=True)
class LargeProblem(Problem[Any]):
    """What all problems of large models share."""

    def linear_algebra(self, setting: Setting) -> LinearAlgebra:
        raise NotImplementedError  # their runs bring their own

    def invariants(
        self, setting: Setting, free: Array, low: Array, high: Array, period: Any
    ) -> tuple[Array, Array]:
        return identity.invariants(setting, free, low, high, period)


@dataclass(frozen=True)
class LargePoints(LargeProblem):
    """Equilibria, alone or with added conditions."""

    rank = 0.0
    same_within = SAME_POINT
    most_points, most_special_points = 5000, 500

    def conditions(self, setting: Setting, start: BranchStart) -> Conditions:
        return Conditions()

    def watches(self) -> Mapping[str, Watch]:
        return {}

    def continuation(
        self, setting: Setting, start: BranchStart, sections: Sequence[Section]
    ) -> PointContinuation:
        run = PointContinuation(setting, sections, self.conditions(setting, start), self.watches())
        run.load(start.solution.parameters, start.solution.state)
        return run

    def solution(self, run: PointContinuation, place: Place) -> Solution:
        parameters, state, spectrum = run.reading(place)
        return Solution(self.family, parameters, state, 0, state, state, spectrum)

    def event(self, run: PointContinuation, earlier: Sequence[SpecialPoint]) -> PointEvent:
        return PointEvent(self, run, earlier)

    def classify(self, event: Any) -> list[Encounter]:
        if TestFunction.INFINITY in event.tests:
            return [End(event.solution, reasons.INFINITY)]
        if event.crossings and event.run.jumps(TestFunction.SPECTRUM):
            return [End(event.solution, reasons.KINK)]
        found = super().classify(event)
        if TestFunction.DOMAIN in event.tests:
            found = found or [End(event.solution, reasons.DOMAIN)]
        elif not (found and event.is_mirrored and not event.is_fold):
            return found
        return [replace(f, is_end=True) if isinstance(f, SpecialPoint) else f for f in found]


def known(spectrum: Any) -> Any:
    """Rows end in NaN where fewer were found. Columns that hold nothing else are dropped."""
    return spectrum[..., : (~np.isnan(spectrum)).sum(axis=-1).max()]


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
        if np.abs((state - solution.state) / setting.sizes).max() < 4 * _A_LITTLE:
            state = solution.state[None]
        profile = np.broadcast_to(state[:, None], beside.profile.shape)
        return beside._replace(free=free[None], low=state, high=state, profile=profile)
