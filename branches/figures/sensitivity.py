"""What moves each special point, as ranked bars."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from branches.contents import Contents
from branches.errors import InputError
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.options import Options
from branches.names import plain
from branches.parts import Point, assignments
from branches.tables import by_importance

_MOST_POINTS, _MOST_BARS, _LETTERS = 6, 6, 24
_ROW, _WIDTH = 0.13, 4.2  # inches


def _bars(graph: Contents, point: Point) -> dict[str, float]:
    """A point at zero has no elasticities. There the shifts are absolute."""
    slopes, elasticities = point.sensitivity or {}, point.elasticity or {}
    if all(map(math.isnan, elasticities.values())):
        elasticities = {
            name: slope * graph.values.get(name, np.nan) for name, slope in slopes.items()
        }
    sized = [(name, value) for name, value in elasticities.items() if abs(value) > 0]
    return dict(sized[:_MOST_BARS])


def _heading(graph: Contents, point: Point, bars: dict[str, float]) -> str:
    place = {graph.label(name): value for name, value in point.parameters.items()}
    if not bars:
        return f"{point.id} at {assignments(place, 5)}: no relative change moves it"
    if all(map(math.isnan, (point.elasticity or {}).values())):
        return f"{point.id} at {assignments(dict.fromkeys(place, 0))}: absolute shifts"
    return f"{point.id} at {assignments(place, 5)}"


def draw_sensitivity(graph: Contents, given: Axes | None, options: Options) -> Figure:
    """All points share one panel, which is several times quicker to draw than one for each."""
    if not (known := [point for point in graph.nodes if point.sensitivity]):
        raise InputError("This diagram holds no sensitivities. --sensitivity computes them.")
    chosen = by_importance(graph, known)[:_MOST_POINTS]
    groups = {point: _bars(graph, point) for point in known if point in chosen}
    count = sum(len(bars) + 1.5 for bars in groups.values())
    [ax] = (canvas := Canvas(options, given, height=_ROW * count, width=_WIDTH)).axes
    rows, row = list[tuple[float, str, float]](), 0.0
    look: dict[str, Any] = {"fontsize": canvas.small_size, "va": "center", "in_layout": False}
    for point, bars in groups.items():
        heading = plain(_heading(graph, point, bars))
        frame = {"facecolor": "white", "linewidth": 0, "pad": 1}
        ax.text(
            0.01,
            row,
            heading,
            transform=ax.get_yaxis_transform(),
            weight="bold",
            bbox=frame,
            **look,
        )
        rows += [(row + k, graph.label(n), value) for k, (n, value) in enumerate(bars.items(), 1)]
        row += len(bars) + 1.5
    for y, name, value in rows:
        text = plain(name if len(name) <= _LETTERS else f"…{name[1 - _LETTERS :]}")
        ax.text(0, y, f" {text} ", ha="right" if value > 0 else "left", **look)
    shapes = [[(0, y - 0.38), (v, y - 0.38), (v, y + 0.38), (0, y + 0.38)] for y, _, v in rows]
    colours = [palette.BLUE if value > 0 else palette.VERMILION for *_, value in rows]
    ax.add_collection(PolyCollection(shapes, facecolors=colours, linewidths=0), autolim=False)
    canvas.line(ax, [0, 0], [-1, row], color=palette.GREY, linewidth=0.6, zorder=0.5)
    largest = max((abs(value) for *_, value in rows), default=1)
    canvas.fit("x", 0, [-largest, largest])
    ax.set(ylim=(row - 0.8, -0.8), yticks=[])
    ax.spines["left"].set_visible(False)
    if len(chosen) < len(known):
        canvas.footnote(f"{len(chosen)} of {len(known)} points; those of attractors come first.")
    [parameter] = (plain(graph.label(name)) for name in graph.ranges)
    canvas.name_axes(f"elasticity: % shift in {parameter} for 1% more of a parameter", [""])
    return canvas.finish()
