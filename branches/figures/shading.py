"""The regions of a plane: their colours, their numbers and their entries in the legend."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import shapely
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from branches.box import Box
from branches.contents import Contents
from branches.figures.canvas import Canvas
from branches.figures.labels import add_label
from branches.figures.palette import region_shade
from branches.framing import Frame
from branches.names import plain
from branches.parts import Region
from branches.shapes import deepest, oriented

_LEGEND_LETTERS = 30
_DEPTH_NEEDED = 0.75  # font sizes, for a number to stand inside its region
_MOST_NUMBERS = 6  # in one entry of the legend


def legend_entry(graph: Contents, alike: Sequence[Region]) -> list[str]:
    numbers = ", ".join(r._number for r in alike[:_MOST_NUMBERS]) + ", …" * (
        len(alike) > _MOST_NUMBERS
    )
    first, *others = graph._attractors(alike[0])
    lines = textwrap.wrap(f"{numbers}: {first}", _LEGEND_LETTERS, subsequent_indent="    ")
    for text in others:
        lines += ["    " + line for line in textwrap.wrap(f"or {text}", _LEGEND_LETTERS - 2)]
    return lines


def grouped(regions: Sequence[Region]) -> list[list[Region]]:
    labels = dict.fromkeys(region.label for region in regions)
    return [[region for region in regions if region.label == label] for label in labels]


def legend_width(graph: Contents | None) -> float:
    """Roughly, in inches."""
    lines = (
        [line for a in grouped(graph.regions) for line in legend_entry(graph, a)] if graph else []
    )
    return 0.6 + 0.062 * max([14, *map(len, lines)])


def shade_regions(canvas: Canvas, graph: Contents, frames: Sequence[Frame]) -> None:
    [ax] = canvas.axes
    shown = Box([frame[:2] for frame in frames], [frame.is_log for frame in frames])
    parts: dict[Region, Any] = {}
    for region in graph.regions:
        rings = [shown.divided(ring) if any(shown.are_logs) else ring for ring in region.rings]
        part = shapely.clip_by_rect(shapely.make_valid(shown.polygon(rings)), 0, 0, 1, 1)
        pieces = [piece for piece in shapely.get_parts(shapely.get_parts(part)) if piece.area]
        if pieces:
            parts[region] = rings, max(pieces, key=lambda piece: piece.area)
    for alike in grouped(list(parts)):
        shade = region_shade(alike[0].attractors, graph.states)
        look: dict[str, Any] = {"facecolor": shade.colour, "edgecolor": shade.hatch_colour}
        look |= {"hatch": shade.hatch or None, "linewidth": 0, "zorder": 0.5}
        for region in alike:
            rings, part = parts[region]
            loops = [Path(ring, closed=True) for ring in oriented(rings)]
            label = canvas.once(ax, plain("\n".join(legend_entry(graph, alike))))
            ax.add_artist(PathPatch(Path.make_compound_path(*loops), label=label, **look))
            _write_number(canvas, region._number, part, shown, shade.colour)


def _write_number(canvas: Canvas, number: str, part: Any, shown: Box, colour: str) -> None:
    [ax], (centre, depth) = canvas.axes, deepest(part)
    size = canvas.options.font_size or canvas.small_size + 1
    look: dict[str, Any] = {"fontsize": size, "color": "#333333", "style": "italic"}
    if depth * min(canvas.panel_size) * 72 > _DEPTH_NEEDED * size:
        look["bbox"] = {"boxstyle": "round,pad=0.15", "facecolor": colour, "linewidth": 0}
        ax.text(*shown.outward(centre), number, ha="center", va="center", clip_on=True, **look)  # type: ignore[call-arg]
    else:
        add_label(ax, number, tuple(shown.outward(centre)), is_pointed=True, **look)
