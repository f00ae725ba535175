"""What the problems of large models share, and the events on their curves of equilibria."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from contin.core.sparse.conditions import Conditions
from contin.core.sparse.points import PointContinuation, Watch
from contin.core.stepping.continuation import (
    Place,
    Section,
    TestFunction,
)
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.contract import (
    BranchStart,
    Encounter,
    End,
    Event,
    NormalForm,
    Problem,
    Solution,
    SpecialPoint,
)
from contin.problems.large import identity
from contin.problems.large.expansion import LargeExpansion
from contin.tolerances import SAME_POINT, TINY, VISIBLE

A_LITTLE = 50 * VISIBLE  # along a tangent: far enough to show what the branch looks like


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
        return self.run.tangent() * units(self.setting)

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
        return self.turns and are_mirrored(self.setting, self.solution, self.own_tangent, VISIBLE)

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


def units(setting: Setting) -> Array:
    """Of a run's unknowns."""
    return np.append(np.ones(len(setting.free)), setting.sizes)


def beside(setting: Setting, solution: Solution, tangent: Array) -> Array:
    """The state a little way along a tangent, as if the parameter stood still."""
    length = np.abs(tangent[1:] / setting.sizes).max() + TINY
    return solution.state + A_LITTLE * tangent[1:] / length  # type: ignore[no-any-return]


def are_mirrored(setting: Setting, solution: Solution, tangent: Array, within: float) -> bool:
    ahead, behind = (beside(setting, solution, side * tangent) for side in (1, -1))
    return identity.are_alike(setting, ahead, behind, within * A_LITTLE)


def has_pair(event: PointEvent) -> bool:
    return event.frequency > 0


@dataclass(frozen=True)
class LargeProblem(Problem[Any]):
    """What all problems of large models share."""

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
        if event.turns and not event.is_fold:  # rounding blurs a pitchfork along its side branch
            found = [replace(cast(SpecialPoint, each), within=VISIBLE / 2) for each in found]
        if TestFunction.DOMAIN in event.tests:
            found = found or [End(event.solution, reasons.DOMAIN)]
        elif not (found and event.is_mirrored and not event.is_fold):
            return found
        return [replace(f, is_end=True) if isinstance(f, SpecialPoint) else f for f in found]


def known(spectrum: Any) -> Any:
    """Rows end in NaN where fewer were found. Columns that hold nothing else are dropped."""
    return spectrum[..., : (~np.isnan(spectrum)).sum(axis=-1).max()]
