"""When a branch has reached what is known: a crossing of a section, or a special point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Approach, Problem, Solution, SpecialPoint

_Key = tuple[str, int, float]  # a kind of branch, and the axis and value of a section


class Crossing(NamedTuple):
    """A solution on a section."""

    key: _Key
    invariants: Array
    scale: Array
    solution: Solution
    is_edge: bool  # of the range, where branches end whether they are known or not

    @classmethod
    def of(
        cls,
        setting: Setting,
        problem: Problem,
        axis: int,
        solution: Solution,
        is_edge: bool = False,
    ) -> Crossing:
        key = (problem.kind, axis, solution.parameters[setting.free[axis]])
        return cls(key, *solution.invariants(setting, problem), solution, is_edge)


class Crossings(NamedTuple):
    """A set of crossings that never changes."""

    invariants: Mapping[_Key, Array] = {}

    def adding(self, *crossings: Crossing) -> Crossings:
        known = dict(self.invariants)
        for key, numbers, *_ in crossings:
            known[key] = np.vstack([known[key], numbers]) if key in known else numbers[None]
        return Crossings(known)

    def distance(self, crossing: Crossing) -> float:
        """To the nearest one on the same section."""
        if crossing.key not in self.invariants:
            return np.inf
        gaps = np.abs(self.invariants[crossing.key] - crossing.invariants) / crossing.scale
        return float(gaps.max(axis=1).min())


def same_point(
    setting: Setting, found: SpecialPoint | Approach, known: Sequence[SpecialPoint]
) -> SpecialPoint | None:
    """The known point that a branch has found again."""
    types = found.types if isinstance(found, Approach) else (found.type,)
    first, width, solution = setting.free[0], setting.widths[0], found.solution
    near = [
        point
        for point in known
        if (point.type in types or (isinstance(found, SpecialPoint) and point.explains(found)))
        and abs(point.solution.parameters[first] - solution.parameters[first])
        < width * max(found.within, point.within)
    ]
    if not near:
        return None
    gaps = [solution.distance(setting, point.solution) for point in near]
    nearest = near[int(np.argmin(gaps))]
    return nearest if min(gaps) < max(found.within, nearest.within) else None


def junctions(points: Sequence[SpecialPoint]) -> list[SpecialPoint]:
    return [point for point in points if point.singularity.is_junction]
