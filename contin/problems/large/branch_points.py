"""Branch points of large models, and the patterns that are born at them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.sparse.conditions import Conditions
from contin.core.sparse.points import PointContinuation
from contin.core.stepping.continuation import (
    Continuation,
    Section,
    TestFunction,
)
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import (
    Along,
    BranchStart,
    NormalForm,
    Singularity,
    SpecialPoint,
)
from contin.problems.large import identity
from contin.problems.large.problem import (
    A_LITTLE,
    PointEvent,
    are_mirrored,
    beside,
    remoteness,
    units,
)
from contin.tolerances import SAME_POINT, VISIBLE

_TRIES = 10  # directions from a multiple point, for each further dimension of its null space
_SAME_DIRECTION = 10 * VISIBLE * A_LITTLE
_NEGATIVE = "Branches on which an amount is negative are left out."


def _is_branch_point(event: PointEvent) -> bool:
    return event.zeros > 0 or event.turns


def _branch_point_form(event: PointEvent) -> NormalForm:
    """Its tangents are in the model's units. Those of a multiple point span its null space."""
    setting, at, own = event.setting, event.expansion, event.own_tangent
    if event.zeros > 1:
        kernel = [np.append(0, vector) for vector in at.kernel(0.0, event.zeros)]
        return event.counted(NormalForm(tangents=(own, *kernel)), 1)
    [scale] = setting.parameter_scale(event.solution.parameters[list(setting.free)])
    metric = np.append(scale, setting.sizes * np.sqrt(at.n))
    found = [x / np.linalg.norm(x / metric) for x in at.branch_tangents(scale)]
    if not found:
        return NormalForm("degenerate")
    found.sort(key=lambda tangent: -abs((tangent / metric) @ (own / metric)))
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
        guess = random.normal(size=len(kernel)) @ kernel / units(setting)
        for chord in (run.chord(side * guess, len(kernel)) for side in (1, -1)):
            if chord is not None:
                found = np.linalg.lstsq(kernel.T, chord * units(setting))[0] @ kernel
                state = beside(setting, solution, found)
                if not any(identity.are_alike(setting, state, x, _SAME_DIRECTION) for x in seen):
                    seen.append(state)
                    yield chord * units(setting)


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
        return _Patterned(**vars(start) | own | more, tangent=tangent / units(setting))

    if count > 1 and tangents:
        yield from (
            along(x, (1,), passes=math.inf, optional=True) for x in _directions(setting, point)
        )
    elif tangents:
        is_pitchfork = subtype == "pitchfork" and not point.is_end
        is_mirrored = is_pitchfork and are_mirrored(setting, solution, tangents[1], 10 * SAME_POINT)
        yield along(tangents[1], (1,) if is_mirrored else (1, -1))


BRANCH_POINT = Singularity(
    "BP",
    (TestFunction.FOLD, TestFunction.SPECTRUM),
    SAME_POINT,
    _is_branch_point,
    _branch_point_form,
    _crossing_branches,
)
