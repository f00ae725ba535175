"""When a branch has reached what is known: a crossing of a section, or a special point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from contin.model.setting import Setting
from contin.problems.contract import Approach, Problem, Solution, SpecialPoint, stacked

_Key = tuple[str, int, float]  # a kind of branch, and the axis and value of a section


class Crossing(NamedTuple):
    """A solution on a section."""

    key: _Key
    invariants: list[float]
    scale: list[float]
    solution: Solution
    is_edge: bool = False  # of the range, where branches end whether they are known or not

    @classmethod
    def of(
        cls,
        setting: Setting,
        problem: Problem,
        axis: int,
        solution: Solution,
        is_edge: bool = False,
    ) -> Crossing:
        key = (problem.kind, axis, float(solution.parameters[setting.free[axis]]))
        numbers, scale = solution.invariants(setting, problem)
        return cls(key, numbers.tolist(), scale.tolist(), solution, is_edge)

    @classmethod
    def of_all(
        cls, setting: Setting, problem: Problem, axes: Iterable[int], solutions: Sequence[Solution]
    ) -> list[Crossing]:
        parameters, *extent = stacked(solutions, "parameters", "low", "high", "period")
        free = parameters[:, list(setting.free)]
        numbers, scales = problem.invariants(setting, free, *extent)
        keys = ((problem.kind, k, row[k]) for k, row in zip(axes, free.tolist(), strict=False))
        return list(map(cls, keys, numbers.tolist(), scales.tolist(), solutions))


class Crossings(NamedTuple):
    """A set of crossings that never changes."""

    invariants: Mapping[_Key, tuple[list[float], ...]] = {}

    def adding(self, *crossings: Crossing) -> Crossings:
        known = dict(self.invariants)
        for crossing in crossings:
            known[crossing.key] = (*known.get(crossing.key, ()), crossing.invariants)
        return Crossings(known)

    def has(self, crossing: Crossing, within: float) -> bool:
        """Whether one on the same section is so near."""
        for known in self.invariants.get(crossing.key, ()):
            for old, new, scale in zip(known, crossing.invariants, crossing.scale):  # noqa: B905
                if not abs(old - new) < within * scale:
                    break
            else:
                return True
        return False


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
