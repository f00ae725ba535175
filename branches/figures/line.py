"""Diagrams in one parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from branches.contents import Contents
from branches.errors import InputError
from branches.figures.band import draw_band
from branches.figures.canvas import Canvas
from branches.figures.connections import mark_saddle_heights
from branches.figures.curves import draw_irregular, draw_traces
from branches.figures.labels import mark_points
from branches.figures.options import Options
from branches.figures.overlays import diagram_colours, draw_trajectory, trajectory_columns
from branches.figures.palette import BLACK
from branches.framing import (
    FLAT,
    Frame,
    Trace,
    height_frame,
    range_frame,
    remote_branches,
    special_heights,
    traces_of,
    visible,
    without_rounding,
)
from branches.names import WIDE, axis_label, plain
from branches.parts import Array, Branch, Point
from branches.quantities import Quantity
from branches.tables import by_importance, special_points
from branches.telling import default_states, panel_count, with_rotations_told


def _quantities(graphs: Sequence[Contents], texts: Sequence[str]) -> list[list[Quantity]]:
    """For each panel, that of each diagram."""
    panels = [[Quantity.of(graph, text) for graph in graphs] for text in texts]
    has_cycles = any(branch.times is not None for graph in graphs for branch in graph.branches)
    for first, *_ in panels:
        if first.needs_cycles and not has_cycles:
            raise InputError(f"This diagram has no cycles, so there is no {first.text} to draw.")
    return panels


def _is_seen(trace: Trace, across: Frame, up: Frame) -> bool:
    heights = visible(trace, across)
    return bool(len(heights)) and heights.min() <= up.high and heights.max() >= up.low


def _marked(graph: Contents, seen: Sequence[Trace]) -> list[Point]:
    ends = {end for trace in seen for end in (trace.branch.start, trace.branch.end)}
    return [
        point
        for point in by_importance(graph, special_points(graph))
        if point.reason != "simulated" and (point.physical or point.id in ends)
    ]


class _Panels:
    def __init__(
        self, canvas: Canvas, graphs: Sequence[Contents], all_curves: bool, path: Any
    ) -> None:
        self._canvas, self._graphs, self._all_curves, self._path = canvas, graphs, all_curves, path
        self._colours = diagram_colours(canvas, len(graphs))
        self._remote = {b for graph in graphs for b in remote_branches(graph) if not all_curves}
        self._outside, self._has_zeros = set[Branch](), False

    def _has_gaps(self, traces: Sequence[Trace]) -> bool:
        whole = {trace.branch for trace in traces if not np.isnan(trace.lines).any()}
        return any(b.physical and b not in whole for graph in self._graphs for b in graph.branches)

    def _frame(
        self, panel: int, quantity: Quantity, traces: Sequence[Trace], spots: Array, across: Frame
    ) -> Frame:
        """Set the vertical axis, and return what it shows."""
        canvas, (limits, is_log) = self._canvas, self._canvas.asked("y", panel)
        frame = height_frame(quantity, traces, spots, across, is_log, self._all_curves)
        if canvas.options.of_axis("y", panel)[1] == "log" and limits[0] is None:
            attracting = [trace for trace in traces if trace.attracts]
            whole = height_frame(quantity, attracting or traces, np.zeros(0), across, False)
            if whole and (not frame or whole.low < -FLAT * abs(whole.high)):
                canvas.options.check_scale("y", (whole.low, None))
        if not frame:
            canvas.remark(f"There is no {plain(quantity.text)} to draw in this range.")
        elif not quantity.name and not quantity.needs_cycles and self._has_gaps(traces):
            canvas.remark(f"{plain(quantity.text)} has no finite value on some solutions.")
        if not frame and not canvas.is_own:
            return Frame(-np.inf, np.inf, False)
        return canvas.frame("y", panel, frame or Frame(1, 1, False), is_padded=True)

    def draw(self, panel: int, quantities: Sequence[Quantity]) -> None:
        canvas, ax, first = self._canvas, self._canvas.axes[panel], self._graphs[0]
        across = canvas.frame("x", panel, range_frame(self._graphs))
        pairs = list(zip(self._graphs, quantities, strict=True))
        is_default = canvas.options.of_axis("y", panel)[0] == (None, None)
        self._outside |= (remote := self._remote if is_default else set())
        traces = [[t for t in traces_of(*pair) if t.branch not in remote] for pair in pairs]
        spots = [special_heights(*pair, across) for pair in pairs]
        if self._path:
            x = self._path[next(iter(first.ranges))]
            heights = quantities[0].over(self._path) + 0 * x
            spots.append(heights[across.holds(x)])
            if not panel and not len(spots[-1]):
                canvas.remark("The trajectory lies outside the range.")
        every = [trace for own in traces for trace in own]
        up = self._frame(panel, quantities[0], every, np.concatenate(spots), across)
        for (graph, quantity), own, colour in zip(pairs, traces, self._colours, strict=True):
            seen, unseen = list[Trace](), list[Trace]()
            for trace in own:
                (seen if _is_seen(trace, across, up) else unseen).append(trace)
            if is_default and not quantity.needs_cycles:
                hidden = {trace.branch for trace in unseen if len(visible(trace, across))}
                self._outside |= hidden
                self._has_zeros |= up.is_log and any(branch.physical for branch in hidden)
            # The physical ones are there for whoever widens the limits.
            draw_traces(canvas, ax, seen, colour, [t for t in unseen if t.branch.physical])
            draw_irregular(canvas, ax, graph, colour)
            [parameter], marked = graph.ranges, _marked(graph, seen)
            placed = [(p, p.parameters[parameter], quantity.at(graph, p)) for p in marked]
            mark_points(canvas, ax, placed, colour or BLACK)
            for point, x_at, height in placed:
                saddles = quantity.at_saddles(graph, point)
                mark_saddle_heights(canvas, ax, x_at, height, saddles, colour)
        if self._path and np.isfinite(heights).any():
            draw_trajectory(canvas, ax, first, x, heights)

    def remark_on_frame(self) -> None:
        options, count = self._canvas.options, len(self._outside)
        if not count:
            return
        kind = "unphysical " * (not any(branch.physical for branch in self._outside))
        fact = f"{count} {kind}{'branches lie' if count > 1 else 'branch lies'} outside the frame"
        remedy = options.spelled("all_curves" if kind and not self._all_curves else "ylim")
        if self._has_zeros:
            fact, remedy = f"{fact} of a logarithmic axis", f"A linear {options.spelled('yscale')}"
        self._canvas.remark(f"{fact}.", f"{remedy} shows more.")


def draw_lines(
    graphs: Sequence[Contents],
    y: Sequence[str],
    given: Any,
    options: Options,
    all_curves: bool,
    trajectory: Any,
) -> Canvas:
    first, parameter = graphs[0], next(iter(graphs[0].ranges))
    count = panel_count(first.states) if given is None else np.size(np.array(given, dtype=object))
    states = default_states(graphs, count, at_most=given is None) if not y else []
    texts = y or (
        states if given is not None or options.is_for_each else with_rotations_told(graphs, states)
    )
    quantities, path = _quantities(graphs, texts), None
    if trajectory is not None:
        path = trajectory_columns(first, trajectory, [n for q, *_ in quantities for n in q.names])
    height = max(1.5, 3.8 / len(texts) ** 0.6)
    canvas = Canvas(options, given, len(texts), height, diagrams=len(graphs))
    if not y and len(states) < len(first.states):
        remark = f"{len(states)} of {len(first.states)} states, chosen to tell the solutions apart."
        canvas.remark(remark, f"{options.spelled('y')} chooses others.")
    panels = _Panels(canvas, [*map(without_rounding, graphs)], all_curves, path)
    for panel, own in enumerate(quantities):
        panels.draw(panel, own)
    panels.remark_on_frame()
    if (
        len(graphs) == 1
        and first.regions
        and (canvas.is_own if options.band is None else options.band)
    ):
        draw_band(canvas, first, canvas.frame("x", len(texts) - 1, range_frame(graphs)))
    width = min(WIDE, canvas.letters_across(canvas.panel_size[1], canvas.font_size))
    canvas.name_axes(axis_label(first.label(parameter)), [q.label(width) for q, *_ in quantities])
    canvas.legend()
    return canvas
