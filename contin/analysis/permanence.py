"""Whether every species persists from every positive start, along one parameter.

The signs of the invasion rates change only at the special points of branches on faces. So those
cut the range into stretches. Within one, only a verdict that rests on weights can change.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from contin.analysis.boundary import Boundary
from contin.analysis.criteria import Verdict, verdict_of
from contin.analysis.species import species_of
from contin.explore.curve import Curve
from contin.explore.graph import Graph
from contin.explore.plan import Plan
from contin.explore.sections import GOLDEN
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.values import Array, Range
from contin.tolerances import SAME_POINT, VISIBLE

_SIMULATED, _WEIGHED = 4, 16  # values across the whole range


class Verdicts(NamedTuple):
    """Along a line. Other models than those of populations have no stretches."""

    parameters: Array  # all of the line's
    axis: int  # the position of the one that varies
    stretches: list[tuple[Range, Verdict]]
    species: Sequence[tuple[str, str]] = ()  # the name of each, and one of its states
    boundary: Boundary | None = None  # which stays in its own process

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Verdicts, self[:-1]

    def at(self, value: float) -> Verdict | None:
        return next((verdict for (_, high), verdict in self.stretches if value <= high), None)


def divided(setting: Setting, places: Sequence[float]) -> list[Range]:
    """The range, cut at these places. Those that only their errors tell apart are one."""
    [(low, high)] = setting.ranges
    cuts = [low]
    for place in sorted(places):
        if min(setting.width_of(cuts[-1], place), setting.width_of(place, high)) > SAME_POINT:
            cuts.append(float(place))
    return list(itertools.pairwise([*cuts, high]))


def _spread(setting: Setting, ends: Range, most: int) -> list[float]:
    """Values within a stretch, as many as its width deserves."""
    (low, high), count = ends, min(most, math.ceil(most * setting.width_of(*ends)))
    return [low + (high - low) * (k + GOLDEN) / count for k in range(count)]


class _Judge:
    def __init__(self, graph: Graph, boundary: Boundary, everyone: list[str]) -> None:
        self._setting, self._boundary, self._everyone = graph.setting, boundary, everyone
        self._curves: list[Curve] = []

    def _at(self, values: Sequence[float]) -> list[Verdict]:
        found = self._boundary.residents(values, self._curves)
        return [verdict_of([r.community for r in each], self._everyone) for each in found]

    def _by_rates(self) -> list[tuple[Range, Verdict]]:
        self._curves, free = self._boundary.curves(), self._setting.free[0]
        places = [node.solution.parameters[free] for c in self._curves for _, node in c.stops]
        stretches = divided(self._setting, places)
        verdicts = self._at([sum(ends) / 2 for ends in stretches])
        return [
            part
            for ends, verdict in zip(stretches, verdicts, strict=True)
            for part in (self._weighed(ends) if verdict.is_weighed else [(ends, verdict)])
        ]

    def _weighed(self, ends: Range) -> Iterator[tuple[Range, Verdict]]:
        (start, end), inset = ends, VISIBLE * (ends[1] - ends[0])
        values = [start + inset, *_spread(self._setting, ends, _WEIGHED), end - inset]
        samples = list(zip(values, self._at(values), strict=True))
        for (low, before), (high, after) in itertools.pairwise(samples):
            while before.permanent is not after.permanent:
                low, change = self._change(low, high, before, after)
                yield (start, low), before
                start, before = low, change
        yield (start, end), samples[-1][1]

    def _change(
        self, low: float, high: float, before: Verdict, after: Verdict
    ) -> tuple[float, Verdict]:
        """Just beyond the end of a verdict, and the next one."""
        while self._setting.width_of(low, high) > SAME_POINT:
            [verdict] = self._at([middle := (low + high) / 2])
            if verdict.permanent is before.permanent:
                low = middle
            else:
                high, after = middle, verdict
        return high, after

    def stretches(self) -> list[tuple[Range, Verdict]]:
        """Rates alone can refute permanence. To confirm it, nothing else may live on the faces."""
        found, doubts = self._by_rates(), dict[float, Verdict]()
        hopeful = [ends for ends, verdict in found if verdict.permanent is not False]
        values = [value for ends in hopeful for value in _spread(self._setting, ends, _SIMULATED)]
        if values and not self._boundary.lack():
            doubts = self._boundary.doubts(values)
            found = found if self._boundary.curves() == self._curves else self._by_rates()
        lack = self._boundary.lack() if values else None

        def checked(ends: Range, verdict: Verdict) -> Verdict:
            if verdict.permanent is False or lack:
                return lack if lack and verdict.permanent else verdict
            inner = [value for value in values if ends[0] < value < ends[1]]
            inner = inner or [values[int(np.argmin(np.abs(np.array(values) - sum(ends) / 2)))]]
            if not (own := [doubts[value] for value in inner if value in doubts]):
                return verdict
            if len(own) == len(inner) and len(set(own)) == 1:
                return own[0]
            return Verdict(None, f"{own[0].reason[:-1]}, in a part of this region.")

        return [(ends, checked(ends, verdict)) for ends, verdict in found]


def verdicts_along(model: Model, varied: Sequence[str], plan: Plan, graph: Graph) -> Verdicts:
    """The graph has one free parameter, of those that are `varied`."""
    setting = graph.setting
    line = Verdicts(setting.parameters, setting.free[0], [])
    if not (graph.curves and (species := species_of(model, setting, varied))):
        return line
    boundary = Boundary(graph, species, plan)
    stretches = _Judge(graph, boundary, [each.name for each in species]).stretches()
    names = [(each.name, each.states[0]) for each in species]
    return line._replace(stretches=stretches, species=names, boundary=boundary)
