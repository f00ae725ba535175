"""Diagrams in two parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from branches.contents import Contents
from branches.edges import SIMULATED, bounding_parts, simulated_edges
from branches.figures import palette
from branches.figures.canvas import WIDTH, Canvas, end_to_end
from branches.figures.labels import mark_points
from branches.figures.options import Options
from branches.figures.overlays import diagram_colours, draw_trajectory, trajectory_columns
from branches.figures.shading import legend_width, shade_regions
from branches.framing import range_frame
from branches.names import axis_label
from branches.parts import Array, Branch
from branches.tables import special_points

_MOSTLY = 0.3  # the share of a curve that must bound regions for its ends to be marked
_ROOMY = 5.5  # inches: from this width on, the legend stands beside the plane


def _draw_curves(canvas: Canvas, graph: Contents, common: Any, all_curves: bool) -> set[str]:
    """Returns the points at the ends of those that stand out."""
    [ax], (first, second), shown = canvas.axes, graph.ranges, set[str]()
    alike: dict[str, list[tuple[Branch, Array]]] = {}
    for branch, bounding in bounding_parts(graph).items():
        strong = np.append(bounding, False) | np.append(False, bounding)
        strong = strong & branch.physical | all_curves
        subtype = "(approximate)" if branch.subtype == "approximate" else branch.subtype
        name = " ".join(filter(None, [branch.kind, subtype]))
        alike.setdefault(name, []).append((branch, strong))
        if strong.mean() > _MOSTLY:
            shown |= {branch.start, branch.end}
    for name, curves in sorted(alike.items()):
        kind, subtype = curves[0][0].kind, curves[0][0].subtype
        dashes = palette.curve_dashes(kind, subtype)
        colour = common or palette.KIND_COLOURS.get(kind, palette.BLACK)
        look = {"color": colour, "linestyle": dashes, "marker": ""}
        x, y = (end_to_end(branch[axis] for branch, _ in curves) for axis in (first, second))
        strong = end_to_end(marks for _, marks in curves) == 1
        # Where one colour serves for all kinds, a fold is the heavier line.
        width = canvas.thinning * (1.6 if not common else 2.2 if kind == "LP" else 1.2)
        faint, bold = {"linewidth": 0.6, "alpha": 0.35}, {"linewidth": width, "zorder": 3}
        if not all(marks.all() for _, marks in curves):
            canvas.line(ax, x, y, **look | faint)
        canvas.line(ax, x, np.where(strong, y, np.nan), **look | bold)
        key = (
            look
            | (bold if strong.any() else faint)
            | {"color": palette.BLACK if common else colour}
        )
        canvas.key(ax, name, **key)
    return shown


def _draw_simulated_edges(canvas: Canvas, graph: Contents) -> None:
    """Beads on a pale band, which blurs the corners that the samples have left."""
    if not (edges := simulated_edges(graph)):
        return
    [ax], (x, y) = canvas.axes, (end_to_end(edge[:, k] for edge in edges) for k in (0, 1))
    band = {"color": "white", "alpha": 0.6, "linestyle": "-", "solid_joinstyle": "round"}
    canvas.line(ax, x, y, linewidth=6 * canvas.thinning, marker="", zorder=0.6, **band)
    look = {"color": palette.SIMULATED_EDGE, "linestyle": (0, (0.01, 2.2)), "marker": ""}
    beads = {"linewidth": 1.5 * canvas.thinning, "dash_capstyle": "round", "zorder": 0.7}
    canvas.line(ax, x, y, **look | beads)
    canvas.key(ax, "\n".join(SIMULATED), **look | beads)


def draw_planes(
    graphs: Sequence[Contents], given: Any, options: Options, all_curves: bool, trajectory: Any
) -> Canvas:
    """Regions are shaded unless the diagram is one of several, or has one colour."""
    first = graphs[0]
    path = None if trajectory is None else trajectory_columns(first, trajectory, ())
    is_shaded = len(graphs) == 1 and not options.label and not options.color
    is_narrow = bool(options.size and options.size[0] < _ROOMY)
    place = options.legend or ("below" if is_narrow else "right")
    beside = legend_width(first if is_shaded else None) * (place == "right")
    canvas = Canvas(options, given, 1, 4.6, WIDTH - 0.4 + beside, len(graphs))
    [ax], colours = canvas.axes, diagram_colours(canvas, len(graphs))
    frames = [canvas.frame(axis, 0, range_frame(graphs, k)) for k, axis in enumerate("xy")]
    if canvas.is_own:
        ax.spines[:].set_visible(True)
    if is_shaded:
        shade_regions(canvas, first, frames)
    for graph, colour in zip(graphs, colours, strict=True):
        common = colour or (palette.BLACK if options.greyscale else None)
        shown = _draw_curves(canvas, graph, common, all_curves)
        placed = [
            (point, *(point.parameters[name] for name in graph.ranges))
            for point in special_points(graph)
            if point.type != "END" and (point.id in shown or point.type in ("BT", "CP", "GH"))
        ]
        mark_points(canvas, ax, placed, colour or palette.BLACK)  # type: ignore[arg-type]
    if is_shaded:
        _draw_simulated_edges(canvas, first)
    if path:
        draw_trajectory(canvas, ax, first, *(path[name] for name in first.ranges))
    across, up = (axis_label(first.label(name)) for name in first.ranges)
    canvas.name_axes(across, [up])
    canvas.legend(place)
    return canvas
