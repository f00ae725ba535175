"""The regions of a diagram in one parameter."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from branches.parts import Branch, Region
from contin.analysis.criteria import Verdict
from contin.analysis.permanence import Verdicts, divided
from contin.analysis.trials import UNBOUNDED
from contin.explore.assembly import Assembled
from contin.explore.graph import Graph
from contin.explore.naming import NONE, RING, listing, name_of
from contin.explore.simulation.tracing import ALIKE, EDGE
from contin.model.setting import Setting
from contin.model.values import Array, Range
from contin.tolerances import SAME_CYCLE_POINT


class _Attractor(NamedTuple):
    branch: Branch
    ends: Range
    name: str


class _Stretch(NamedTuple):
    ends: Range
    names: tuple[str, ...]
    verdict: Verdict | None

    @property
    def label(self) -> object:
        """What the parts of one region share."""
        return self.names, self.verdict and self.verdict.permanent


def _extremes(setting: Setting, branch: Branch, row: int) -> Array:
    tables = branch.minima or branch.states, branch.maxima or branch.states
    names = [x.data for x in setting.system.states]
    return np.array([[table[n][row] if n in table else 0.0 for n in names] for table in tables])


def _attractors(
    setting: Setting, states: Sequence[str], diagram: Assembled
) -> Iterator[_Attractor]:
    """A branch holds from node to node, though its rows may stop short."""
    [name] = setting.names
    places = {point.id: point.parameters[name] for point in diagram.points}
    for branch in (each for each in diagram.branches if each.stable and each.physical):
        values = [branch[name].min(), branch[name].max(), places[branch.start], places[branch.end]]
        low, high = _extremes(setting, branch, len(branch) // 2)
        words = name_of(setting, states, branch.times is not None, low, high, branch.turns)
        yield _Attractor(branch, (float(min(values)), float(max(values))), words)


def _is_drawn_twice(setting: Setting, trace: Branch, other: Branch, value: float) -> bool:
    """A trace of cycles goes on across the short branches that were continued."""
    if trace.subtype != "simulated" or other.subtype == "simulated" or other.kind != trace.kind:
        return False
    mine, theirs = (
        _extremes(setting, branch, int(np.abs(branch[setting.names[0]] - value).argmin()))
        for branch in (trace, other)
    )
    return bool(np.all(np.abs(mine - theirs) < ALIKE * setting.state_scale(np.abs(mine).max(0))))


def _stretch(
    graph: Graph, attractors: Sequence[_Attractor], verdicts: Verdicts, ends: Range
) -> _Stretch:
    value = sum(ends) / 2
    here = [each for each in attractors if each.ends[0] < value < each.ends[1]]
    names = [
        each.name
        for each in here
        if not any(_is_drawn_twice(graph.setting, each.branch, b, value) for b, *_ in here)
    ]
    verdict = verdicts.at(value)
    names += [RING] * bool(verdict and verdict.has_ring)
    is_irregular, is_unbounded = (
        any(low < value < high for low, high in each) for each in (graph.irregular, graph.unbounded)
    )
    if is_unbounded and not (names or is_irregular) and verdict and verdict.permanent:
        verdict = UNBOUNDED
    return _Stretch(ends, listing(names, is_irregular, is_unbounded), verdict)


def _without_seams(graph: Graph, stretches: list[_Stretch]) -> list[_Stretch]:
    """Where one attractor takes over from another, their ends need not meet exactly."""
    rough = {*itertools.chain(*graph.irregular, *graph.traced_ranges())}
    found = list(stretches)
    for k, (ends, names, _) in enumerate(stretches):
        widest = SAME_CYCLE_POINT if rough.isdisjoint(ends) else EDGE
        if names == (NONE,) and graph.setting.width_of(*ends) < widest and len(found) > 1:
            is_with_next = k == 0 or (ends[1] in rough and k + 1 < len(found))
            found[k] = found[k]._replace(names=found[k + 1 if is_with_next else k - 1].names)
    return found


def line_regions(
    graph: Graph, diagram: Assembled, states: Sequence[str], verdicts: Verdicts
) -> list[Region]:
    setting = graph.setting
    attractors = list(_attractors(setting, states, diagram))
    spans = [*(each.ends for each in attractors), *graph.irregular, *graph.unbounded]
    spans += [ends for ends, _ in verdicts.stretches]
    cut = divided(setting, [*itertools.chain(*spans)])
    stretches = _without_seams(graph, [_stretch(graph, attractors, verdicts, ends) for ends in cut])
    groups = [list(alike) for _, alike in itertools.groupby(stretches, lambda each: each.label)]
    widest = [max(group, key=lambda each: setting.width_of(*each.ends)) for group in groups]
    values = [sum(each.ends) / 2 for each in widest]
    residents = verdicts.boundary.everyone_at(values) if verdicts.boundary else [[]] * len(values)
    return [
        Region(
            id=f"region{k + 1}",
            attractors=names,
            rings=(),
            inside=(values[k],),
            range=(groups[k][0].ends[0], groups[k][-1].ends[1]),
            permanent=verdict.permanent if verdict else None,
            reason=verdict.reason if verdict else None,
            communities=tuple(each.community for each in residents[k]),
        )
        for k, (_, names, verdict) in enumerate(widest)
    ]
