"""Whether every species persists from every positive start, along one parameter.

The signs of the invasion rates change only at the special points of branches on faces. So those
cut the range into stretches. Within one, only what rests on weights or on simulation can change.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from contin.analysis.boundary import Boundary, missing_solutions
from contin.analysis.criteria import Verdict, verdict_of
from contin.analysis.frequencies import keeps_unit_sum
from contin.analysis.species import species_of
from contin.analysis.trials import FREQUENCIES, Trials
from contin.explore.curve import Curve
from contin.explore.graph import Graph
from contin.explore.plan import Plan
from contin.explore.sections import GOLDEN
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.values import Array, Range
from contin.problems import reasons
from contin.tolerances import SAME_POINT, VISIBLE

_SIMULATED, _WEIGHED = 4, 16  # values across the whole range
_Stretches = list[tuple[Range, Verdict]]


class Verdicts(NamedTuple):
    """Along a line. Other models than those of populations have no stretches."""

    parameters: Array  # all of the line's
    axis: int  # the position of the one that varies
    stretches: _Stretches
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


def _sampled(
    setting: Setting,
    stretches: Sequence[Range],
    judge: Callable[[Sequence[float]], Sequence[Verdict | None]],
    count: int,
    resolution: float,
) -> Iterator[tuple[Range, Verdict | None]]:
    """The stretches, cut by bisection wherever the verdict changes between samples."""
    grids = [
        [
            low + VISIBLE * (high - low),
            *_spread(setting, (low, high), count),
            high - VISIBLE * (high - low),
        ]
        for low, high in stretches
    ]
    verdicts = iter(judge([*itertools.chain(*grids)]) if grids else ())

    def kind(verdict: Verdict | None) -> object:
        return verdict and [verdict.permanent]

    for (start, end), grid in zip(stretches, grids, strict=True):
        samples = list(zip(grid, verdicts, strict=False))
        for (low, before), (last, final) in itertools.pairwise(samples):
            while kind(before) != kind(final):
                high, after = last, final
                while setting.width_of(low, high) > resolution:
                    [verdict] = judge([middle := (low + high) / 2])
                    if kind(verdict) == kind(before):
                        low = middle
                    else:
                        high, after = middle, verdict
                yield (start, high), before
                start, low, before = high, high, after
        yield (start, end), samples[-1][1]


def _hopeful(stretches: _Stretches) -> list[Range]:
    return [ends for ends, verdict in stretches if verdict.permanent]


def _overruled(stretches: _Stretches, doubts: _Stretches) -> _Stretches:
    """Only a refutation overrules a verdict that is undecided already."""
    cuts = sorted({end for ends, _ in [*stretches, *doubts] for end in ends})
    found = []
    for low, high in itertools.pairwise(cuts):
        own, *others = (v for (a, b), v in [*stretches, *doubts] if a <= low and high <= b)
        for doubt in others if own.permanent is not False else ():
            own = doubt if own.permanent or doubt.permanent is False else own
        found.append(((low, high), own))
    return found


class _Judge:
    def __init__(self, graph: Graph, boundary: Boundary, plan: Plan) -> None:
        self._graph, self._setting, self._boundary = graph, graph.setting, boundary
        self._trials, self._curves = Trials(graph.setting, boundary, plan), list[Curve]()

    def _at(self, values: Sequence[float]) -> list[Verdict]:
        boundary, verdicts = self._boundary, []
        everyone = [each.name for each in boundary.species]
        for residents in boundary.residents(values, self._curves):
            verdict = verdict_of([r.community for r in residents], everyone, boundary.has_simplex)
            verdicts.append((verdict.permanent and missing_solutions(residents)) or verdict)
        return verdicts

    def _by_rates(self) -> _Stretches:
        """Where a branch goes to infinity, orbits may cease to be bounded."""
        self._curves, setting = self._boundary.curves(), self._setting
        nodes = [node for curve in self._curves for _, node in curve.stops]
        nodes += [n for c in self._graph.curves for _, n in c.stops if n.reason is reasons.INFINITY]
        stretches = divided(setting, [node.solution.parameters[setting.free[0]] for node in nodes])
        found = dict(zip(stretches, self._at([sum(ends) / 2 for ends in stretches]), strict=True))
        is_unmarked = self._boundary.has_simplex  # no special point marks a change at a vertex
        weighed = [ends for ends, verdict in found.items() if verdict.is_weighed or is_unmarked]
        parts = _sampled(setting, weighed, self._at, _WEIGHED, SAME_POINT)
        kept = [(ends, verdict) for ends, verdict in found.items() if ends not in weighed]
        return sorted([*kept, *((ends, v) for ends, v in parts if v)], key=lambda pair: pair[0])

    def stretches(self) -> _Stretches:
        """Rates alone can refute permanence. To confirm it, the simulations must agree."""
        setting, boundary, found = self._setting, self._boundary, self._by_rates()
        if (hopeful := _hopeful(found)) and not boundary.lack():
            escapes = _sampled(setting, hopeful, self._trials.unbounded, _SIMULATED, VISIBLE)
            doubts = [(ends, doubt) for ends, doubt in escapes if doubt]
            bounded = _hopeful(_overruled(found, doubts))
            values = {
                value: ends for ends in bounded for value in _spread(setting, ends, _SIMULATED)
            }
            strangers = self._trials.strangers(list(values)) if values else {}
            doubts += [(values[value], doubt) for value, doubt in strangers.items()]
            if boundary.curves() != self._curves:  # what was undecided has not been simulated
                doubts += [(ends, verdict) for ends, verdict in found if verdict.permanent is None]
                found = self._by_rates()
            found = _overruled(found, doubts)
        lack = boundary.lack() if hopeful else None
        return _overruled(found, [(setting.ranges[0], lack)]) if lack else found


def verdicts_along(model: Model, varied: Sequence[str], plan: Plan, graph: Graph) -> Verdicts:
    """The graph has one free parameter, of those that are `varied`."""
    setting, system = graph.setting, graph.setting.system
    line, [whole] = Verdicts(setting.parameters, setting.free[0], []), setting.ranges
    if system.is_large:
        return line
    if system.clock is not None or system.hybrid or system.pasts:
        cause = "with delays; `BP` and" if system.pasts else "under forcing or resets;"
        reason = f"Permanence is not judged {cause} `BPC` points mark the invasions."
        return line._replace(stretches=[(whole, Verdict(None, reason))] * bool(system.faces))
    if signed := [
        model._definition.label(x.data) for x in itertools.compress(system.states, ~system.amounts)
    ]:
        reason = f"{signed[0]} is not known to stay non-negative; `#@ nonnegative` declares that."
        has_population = (system.has_face & (setting.initial > 0)).any()
        return line._replace(stretches=[(whole, Verdict(None, reason))] * bool(has_population))
    if not (graph.curves and (species := species_of(model, setting, varied))):
        return line
    boundary = Boundary(graph, species, plan)
    if len(setting.sizes) > 1 and not boundary.has_simplex and keeps_unit_sum(setting):
        return line._replace(stretches=[(whole, FREQUENCIES)])
    names = [(each.name, each.states[0]) for each in species]
    stretches = _Judge(graph, boundary, plan).stretches()
    for low, high in graph.remarks.unsettled[:]:  # no run settles on a ring
        inside = [verdict for ends, verdict in stretches if low < sum(ends) / 2 < high]
        if inside and all(verdict and verdict.has_ring for verdict in inside):
            graph.remarks.settle(low, high)
    return line._replace(stretches=stretches, species=names, boundary=boundary)
