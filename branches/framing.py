"""Which part of an axis a diagram shows, and whether in logarithms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from branches.box import MANY_DECADES, spans_decades
from branches.contents import Contents
from branches.parts import Array, Branch
from branches.quantities import Quantity

FLAT = 1e-6  # of a value: a smaller variation is the error of the computation
FAR_ENDS = ("infinity", "vertical")  # the reasons of the ends that no frame holds
_ROUNDING = 1e-12  # of the largest state
_FLATTENING = 5  # times the attractors' height, a negative branch would flatten them
_FEW_DECADES = 100
_CROWDED = 0.1  # the share of a linear axis in which its lower decades lie
_LONG_PERIODS = 20  # the ratio of periods from which they are drawn in logarithms
_MOST_DECADES = 12  # below the top; a population in a trough may be far smaller
_RUNAWAY = 30  # times its small values, a branch to infinity is framed
_MARGIN = 0.07
_SECTIONS = 48


class Frame(NamedTuple):
    low: float
    high: float
    is_log: bool

    def sections(self) -> Array:
        """Values that are spread evenly across it."""
        shares = (np.arange(_SECTIONS) + 0.5) / _SECTIONS
        if self.is_log:
            return np.asarray(self.low * (self.high / self.low) ** shares)
        return self.low + (self.high - self.low) * shares

    def padded(self) -> Frame:
        low, high = np.log([self.low, self.high]) if self.is_log else (self.low, self.high)
        size = 1 if self.is_log else max(abs(low), abs(high))
        margin = _MARGIN * (high - low if high - low > FLAT * size else size or 1)
        ends = np.array([low - margin, high + margin])
        low, high = (np.exp(ends) if self.is_log else ends).tolist()
        return Frame(low, high, self.is_log)

    def holds(self, values: Any) -> Any:
        return (self.low <= values) & (values <= self.high)


class Trace(NamedTuple):
    """A branch as a panel shows it."""

    branch: Branch
    x: Array
    lines: list[Array]
    is_endless: bool

    @property
    def attracts(self) -> bool:
        return self.branch.stable and self.branch.physical


def traces_of(graph: Contents, quantity: Quantity) -> list[Trace]:
    endless = {point.id for point in graph.nodes if point.reason in FAR_ENDS}
    parameter = next(iter(graph.ranges))
    return [
        Trace(b, b.parameters[parameter], lines, not endless.isdisjoint((b.start, b.end)))
        for b in graph.branches
        if (lines := quantity.along(graph, b))
    ]


def without_rounding(graph: Contents) -> Contents:
    """With zero for a state that is tiny beside the others, and jumps about from step to step."""
    return replace(graph, branches=tuple(_without_rounding(graph, b) for b in graph.branches))


def _without_rounding(graph: Contents, branch: Branch) -> Branch:
    if branch.times is not None:
        return branch
    values = np.array(list(branch.states.values()))
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    sizes = np.abs(finite).max(axis=1)
    largest = max([sizes.max(), *(abs(graph.values.get(name, 0)) for name in graph.states)])
    if not (tiny := (0 < sizes) & (sizes < _ROUNDING * largest)).any():
        return branch
    roughness = np.abs(np.diff(finite, 2)).sum(axis=1)  # which is small for a smooth curve
    is_noise = tiny & (roughness >= np.abs(np.diff(finite)).sum(axis=1))
    is_noise &= np.ptp(finite, axis=1) > sizes / 2
    cleaned = np.where(is_noise[:, None], 0, values)
    return replace(branch, states=dict(zip(branch.states, cleaned, strict=True)))


def remote_branches(graph: Contents) -> list[Branch]:
    """The unphysical ones that lead to no physical one, and so explain nothing about them."""
    remote = [branch for branch in graph.branches if not branch.physical]
    while len(remote) < len(graph.branches):
        ends = {end for b in graph.branches if b not in remote for end in (b.start, b.end)}
        if (apart := [b for b in remote if ends.isdisjoint((b.start, b.end))]) == remote:
            return remote
        remote = apart
    return []


def crossings(x: Array, values: Any, sections: Any) -> tuple[Any, Array]:
    """Each time that `x` passes a section: its index, and the `values` along their last axis."""
    above = x[:, None] > sections
    rows, which = np.nonzero(above[1:] != above[:-1])
    shares = (sections[which] - x[rows]) / (x[rows + 1] - x[rows])
    return which, values[..., rows] + shares * (values[..., rows + 1] - values[..., rows])


def range_frame(graphs: Sequence[Contents], axis: int = 0) -> Frame:
    """A few decades are drawn in logarithms only if special points would crowd at the low end."""
    ends = np.array([list(graph.ranges.values())[axis] for graph in graphs])
    low, high = float(ends.min()), float(ends.max())
    places = [
        list(point.parameters.values())[axis]
        for graph in graphs
        for point in graph.nodes
        if point.type not in ("END", "AT")
    ]
    are_crowded = not places or np.median(places) < _CROWDED * high
    least = _FEW_DECADES if are_crowded else MANY_DECADES
    return Frame(low, high, bool(low > 0 and high >= least * low * (1 - FLAT)))


def values_frame(values: Array) -> Frame:
    low, high = float(values.min()), float(values.max())
    return Frame(low, high, spans_decades(low, high))


def _joined(parts: Iterable[Any]) -> Array:
    values = np.concatenate([np.zeros(0), *map(np.ravel, parts)])
    return values[np.isfinite(values)]


def visible(trace: Trace, across: Frame) -> Array:
    """Its heights between the limits of the horizontal axis."""
    lines = np.array(trace.lines)
    _, at_edges = crossings(trace.x, lines, np.array(across[:2]))
    return _joined([lines[:, _near(trace.x, across)], at_edges])


def _near(x: Array, across: Frame) -> Any:
    return (x >= across.low - FLAT * abs(across.low)) & (x <= across.high + FLAT * abs(across.high))


def _typical(traces: Iterable[Trace], across: Frame) -> Array:
    """Their greatest heights, at places that are spread evenly across the figure."""
    sections = across.sections()
    return _joined(crossings(t.x, np.max(t.lines, axis=0), sections)[1] for t in traces)


def _needs_logarithms(traces: Sequence[Trace], spots: Array, across: Frame) -> bool:
    """Whether a linear axis would lay a good part of the attractors flat on zero."""
    leading = [trace for trace in traces if trace.attracts] or traces
    heights = _joined([spots, *(visible(trace, across) for trace in leading)])
    typical = _typical(leading, across)
    if not len(typical) or not len(heights) or heights.min() <= 0:
        return False
    return bool(typical.max() > MANY_DECADES * np.quantile(typical, _CROWDED / 2))


def height_frame(
    quantity: Quantity,
    traces: Sequence[Trace],
    spots: Array,
    across: Frame,
    is_log: bool | None = None,
    with_unphysical: bool = False,
) -> Frame | None:
    """It holds the physical branches and `spots`, but not the far part of a branch to infinity."""
    framed = [t for t in traces if t.branch.physical or with_unphysical] or traces
    parts, spots = [], _joined([spots])
    if is_log is None and not quantity.is_period:
        is_log = _needs_logarithms(framed, spots, across)
        if is_log and with_unphysical:
            is_log = bool(_joined(visible(trace, across) for trace in framed).min() > 0)
    for trace in framed:
        heights = visible(trace, across)
        if trace.is_endless and len(heights):
            sizes, typical = np.abs(heights), np.abs(_typical([trace], across))
            reach = _RUNAWAY * np.quantile(sizes, _CROWDED)
            heights = heights[sizes <= max(reach, typical.max(initial=0) * bool(is_log))]
        parts.append(heights)
    shown = _joined([spots, *parts])
    if is_log is None:
        is_log = bool(len(shown) and shown.max() > _LONG_PERIODS * shown.min() > 0)
    if not len(shown := shown[shown > 0] if is_log else shown):
        return None
    low, high = float(shown.min()), float(shown.max())
    # A file need not say which states are amounts. Where no attractor is negative, it is likely.
    attractors = _joined(visible(trace, across) for trace in framed if trace.attracts)
    if len(attractors) and attractors.min() >= 0 and not with_unphysical:
        if -low > _FLATTENING * (top := attractors.max()) > 0:
            low = float(shown[shown >= -top].min())
    if is_log:
        typical = _typical(framed, across)
        low = max(low, min(high / 10**_MOST_DECADES, typical[typical > 0].min(initial=high)))
    return Frame(low, high, is_log)


def special_heights(graph: Contents, quantity: Quantity, across: Frame) -> Array:
    """Those of the physical bifurcations, which a frame must hold."""
    parameter = next(iter(graph.ranges))
    return np.array(
        [
            quantity.at(graph, point)
            for point in graph.nodes
            if point.type != "END" and point.physical and across.holds(point.parameters[parameter])
        ]
    )
