"""Folds and branch points, which equilibria and the cycles of maps have alike."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.stepping.continuation import Continuation, Section, TestFunction
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic import degeneracy, normal_forms
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.algebraic.problem import AlgebraicEvent, AlgebraicFamily, Critical
from contin.problems.contract import (
    Along,
    BranchStart,
    Encounter,
    End,
    NormalForm,
    Singularity,
    Solution,
    SpecialPoint,
)
from contin.problems.reasons import Reason
from contin.tolerances import NEWTON, SAME_POINT, SAME_SOLUTION, ZERO_LEVEL

_STILL_POINTS = 20  # over which the parameter must stand still, for a branch to end as vertical
_TRIES = 20  # directions from a multiple point, for each further dimension of its null space


def subsets(items: Sequence[int]) -> Iterator[Face]:
    sizes = range(len(items) + 1) if len(items) < 5 else (0, 1, len(items))
    return (frozenset(part) for size in sizes for part in itertools.combinations(items, size))


def _scale(setting: Setting, solution: Solution) -> Array:
    free = solution.parameters[list(setting.free)]
    return np.append(setting.parameter_scale(free), setting.state_scale(solution.state))


def _is_vertical(run: AlgebraicContinuation) -> bool:
    slopes = run.value(TestFunction.FOLD, "before"), run.value(TestFunction.FOLD, "trial")
    return max(map(abs, slopes)) < NEWTON


class BranchEvent(AlgebraicEvent):
    @cached_property
    def multiplicity(self) -> int:
        """How many eigenvalues cross. On a vertical branch, crossings are no bifurcations."""
        return 0 if _is_vertical(self.run) else self.crossings

    @cached_property
    def critical(self) -> Critical:
        """Of the eigenvalues that cross, and not of those that are neutral all along."""
        spectrum, neutral = self.solution.spectrum, self.setting.system.neutral
        if self.run.unstable("before") % 1 and self.run.unstable("trial") % 1:
            gaps = [np.abs(self.run.reading(end).spectrum - neutral) for end in ("before", "trial")]
            still = min(int((gap <= ZERO_LEVEL * gap.max()).sum()) for gap in gaps)
            spectrum = spectrum[np.argsort(np.abs(spectrum - neutral))[still:]]
        return self.family.critical(spectrum, self.multiplicity)

    @cached_property
    def tangents(self) -> tuple[Array, ...]:
        """Of the two branches through a simple branch point; this branch's first."""
        if max(self.critical.neutral, len(self.invaders)) > 1:
            return ()
        setting, at = self.setting, Expansion(self.setting, self.solution)
        scale = _scale(setting, self.solution)
        own, found = self.run.tangent() / scale, normal_forms.branching_directions(at, scale[:1])
        return tuple(scale * each for each in sorted(found, key=lambda each: -abs(each @ own)))

    def unless_multiple(self, form: NormalForm, expected: int = 1) -> NormalForm:
        """The normal form, which does not hold if more eigenvalues cross than expected."""
        if self.multiplicity <= expected:
            return form
        kept = {name: value for name, value in form.coefficients.items() if name != "l1"}
        kept["multiplicity"] = self.multiplicity
        if expected == 1 and self.critical.pairs:
            kept["omega"] = self.critical.pairs[0].imag
        return form._replace(subtype="degenerate", coefficients=kept)


@dataclass(frozen=True, eq=False)
class Through(BranchStart):
    """Along the branch's own tangent, where its equations are regular."""

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run = super().begin(setting, sections, side)
        if not (run and self.at) or abs(run.heading()[0]) < NEWTON:  # a vertical branch is singular
            return run
        # Or else it is a copy of a branch on the face, or part of a continuum.
        return None if degeneracy.obstacle(setting, self.problem.solution(run, "last")) else run

    def is_hopeless(self, setting: Setting) -> bool:
        if self.at:
            return any(BranchStart.begin(self, setting, (), side) for side in self.sides)
        return degeneracy.has_zero_divisor(setting, self.solution)


@dataclass(frozen=True)
class BranchingFamily(AlgebraicFamily):
    """An algebraic family as its branches in one parameter need it."""

    def event(self, run: AlgebraicContinuation, earlier: Sequence[SpecialPoint]) -> BranchEvent:
        return BranchEvent(self, run, earlier)

    def through(self, solution: Solution, at: SpecialPoint | None = None) -> BranchStart:
        return Through(self, solution, at)

    def obstacle(self, setting: Setting, solution: Solution) -> Reason | None:
        return degeneracy.obstacle(setting, solution)

    def obstacles(self, setting: Setting, solutions: Sequence[Solution]) -> list[Reason | None]:
        return degeneracy.obstacles(setting, solutions)

    def held(self, setting: Setting, start: BranchStart) -> Face:
        if isinstance(start, Along):
            return self.face
        return degeneracy.dormant(setting, self.face, start.solution.state)

    def _is_on_multiple_root(self, run: AlgebraicContinuation) -> bool:
        return all(
            degeneracy.multiple_zeros(run.setting, self.solution(run, end))
            for end in ("before", "trial")
        ) and not _is_vertical(run)

    def classify(self, event: Any) -> list[Encounter]:
        if self._is_on_multiple_root(event.run):  # every test is noise there
            return [End(event.solution, reasons.NOT_ISOLATED)]
        return super().classify(event)

    def ending(self, run: AlgebraicContinuation, known: Sequence[SpecialPoint]) -> End | None:
        last, setting = self.solution(run, "last"), run.setting
        if (
            np.any(np.abs(last.state) > degeneracy.FAR * setting.sizes)
            and run.count >= _STILL_POINTS
        ):
            values = run.history.free[-_STILL_POINTS:]
            if np.ptp(values) < ZERO_LEVEL * setting.parameter_scale(values[-1])[0]:
                return End(last, reasons.VERTICAL)
        return End(last, reasons.NOT_ISOLATED) if self._is_on_multiple_root(run) else None


def _is_fold(event: BranchEvent) -> bool:
    return event.critical.neutral > 0


def _fold_form(event: BranchEvent) -> NormalForm:
    return event.unless_multiple(NormalForm())


def _is_branch_point(event: BranchEvent) -> bool:
    singular = TestFunction.BRANCHING in event.tests
    return (
        singular
        or bool(event.invaders)
        or event.critical.neutral > (TestFunction.FOLD in event.tests)
    )


def _is_multiple_point(event: BranchEvent) -> bool:
    return _is_branch_point(event) and not (event.invaders or event.tangents)


def _branch_point_form(event: BranchEvent) -> NormalForm:
    subtype = "degenerate"
    if event.tangents:
        slope = min(abs(tangent[0]) for tangent in event.tangents)
        upright = slope < SAME_SOLUTION * _scale(event.setting, event.solution)[0]
        subtype = "pitchfork" if upright else "transcritical"
    return event.unless_multiple(NormalForm(subtype, {}, event.invaders, event.tangents))


def _crossing_branches(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    solution, family = point.solution, point.solution.problem
    _, coefficients, invaders, tangents = point.normal_form
    for released in subsets(invaders) if invaders else ():
        beside = family.on(family.face - released)
        start = beside.through(solution._replace(problem=beside), point)
        yield replace(start, optional=len(invaders) > 1 or not tangents)
    if tangents and not invaders:
        yield Along(
            family, solution, point, passes=2, tangent=tangents[1] / _scale(setting, solution)
        )
    elif not tangents and len(invaders) < (count := int(coefficients.get("multiplicity", 1))):
        # Where several eigenvalues vanish, look for branches in many directions of their space.
        at, random = Expansion(setting, solution), np.random.default_rng(0)
        kernel = np.linalg.svd(at.less_neutral)[2][-count:]
        for _ in range(2 + _TRIES * (count - 1)):
            tangent = np.append(0, random.normal(size=count) @ kernel)
            start = Along(family, solution, point, passes=math.inf, optional=True, tangent=tangent)
            yield from (replace(start, sides=(side,)) for side in (1, -1))


BRANCH_POINT = Singularity(
    "BP",
    tests=(TestFunction.BRANCHING, TestFunction.FOLD, TestFunction.SPECTRUM, TestFunction.STATE),
    within=SAME_POINT,
    confirm=_is_branch_point,
    normal_form=_branch_point_form,
    branches=_crossing_branches,
    includes=("LP",),
    is_degenerate_if_vertical=True,
)
MULTIPLE_POINT = replace(BRANCH_POINT, confirm=_is_multiple_point, is_junction=True)
FOLD = Singularity("LP", (TestFunction.FOLD,), SAME_SOLUTION, _is_fold, _fold_form)
