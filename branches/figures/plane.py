"""The diagram in two parameters."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from branches.contents import Contents
from branches.figures import style
from branches.figures.labels import label_points, mark_points
from branches.names import axis_label, plain
from branches.parts import Array, Branch, Region
from branches.tables import special_points

# Paul Tol's light scheme, made paler. Regions are numbered too, so colour is never the only cue.
SHADES = "#CFE0F3 #F9D3C5 #F7F0C4 #C4E8DC #FFDDE4 #E2E9B4 #D6F1FF #DCD3EA #E6E6E6 #E8D9C0".split()
_SHOWN_DEPTH = 0.012


def bounding_parts(graph: Contents) -> dict[Branch, Array]:
    """For each branch, whether the attractors differ across each of its steps."""
    import shapely

    widths = np.ptp(list(graph.ranges.values()), axis=1)
    edges = shapely.MultiLineString([r / widths for region in graph.regions for r in region.rings])
    shapely.prepare(edges)
    parts = {}
    for branch in graph.branches:
        points = np.column_stack(list(branch.parameters.values())) / widths
        on_edge = shapely.dwithin(edges, shapely.points((points[1:] + points[:-1]) / 2), 3e-5)
        parts[branch] = on_edge | (not graph.regions)
    return parts


def _legend_lines(graph: Contents, region: Region) -> list[str]:
    texts = [f"or {text}" if k else text for k, text in enumerate(graph._attractors(region))]
    return [line for text in texts for line in textwrap.wrap(plain(text), 28)]


def _shade(ax: Axes, graph: Contents) -> list[Any]:
    import shapely

    handles: dict[str, Any] = {}
    widths = np.ptp(list(graph.ranges.values()), axis=1)
    for region in graph.regions:
        number = [*handles, region.label].index(region.label)
        outline, *holes = (ring / widths for ring in region.rings)
        shape = shapely.orient_polygons(shapely.Polygon(outline, holes))
        rings = [
            Path(np.array(r.coords) * widths, closed=True)
            for r in (shape.exterior, *shape.interiors)
        ]
        label = f"{number + 1}: " + "\n    ".join(_legend_lines(graph, region))
        patch = PathPatch(
            Path.make_compound_path(*rings),
            facecolor=SHADES[number % len(SHADES)],
            linewidth=0,
            label=label,
        )
        handles.setdefault(region.label, ax.add_patch(patch))
        if shape.boundary.distance(shapely.Point(region.inside / widths)) > _SHOWN_DEPTH:
            ax.text(
                region.inside[0],
                region.inside[1],
                str(number + 1),
                ha="center",
                va="center",
                fontsize=9,
                color="#555555",
                style="italic",
            )
    return list(handles.values())


def draw_plane(
    graph: Contents, given: Axes | Sequence[Axes] | None, labels: bool, all_curves: bool
) -> Figure:
    letters = [len(line) for region in graph.regions for line in _legend_lines(graph, region)]
    right = 0.75 + 0.065 * max([12, *letters])  # inches, for the legend
    figure, [ax] = style.panels(given, height=4.6, top=0.2, right=right)
    first, second = graph.ranges
    ax.set(xlim=graph.ranges[first], ylim=graph.ranges[second])
    ax.set(xlabel=axis_label(graph.label(first)), ylabel=axis_label(graph.label(second)))
    ax.spines[:].set_visible(True)
    patches, lines, shown = _shade(ax, graph), {}, set[str]()
    for branch, bounding in bounding_parts(graph).items():
        x, y, colour = (
            branch[first],
            branch[second],
            style.KIND_COLOURS.get(branch.kind, style.BLACK),
        )
        dashes = style.DASHED if branch.subtype == "subcritical" else "-"
        strong = np.append(bounding, False) | np.append(False, bounding)
        strong = strong & branch.physical | all_curves
        if not strong.all():
            ax.plot(x, y, color=colour, linestyle=dashes, linewidth=0.6, alpha=0.35)
        name = " ".join(filter(None, [branch.kind, branch.subtype]))
        if strong.any() or name not in lines:
            lines[name] = ax.plot(
                x,
                np.where(strong, y, np.nan),
                color=colour,
                linestyle=dashes,
                linewidth=1.6,
                label=name,
                zorder=3,
            )[0]
        if strong.mean() > 0.3:
            shown |= {branch.start, branch.end}
    placed = [(p, p.parameters[first], p.parameters[second]) for p in special_points(graph)]
    placed = [
        item
        for item in placed
        if item[0].type != "END" and (item[0].id in shown or item[0].type in ("BT", "CP", "GH"))
    ]
    mark_points(ax, placed)
    if labels:
        label_points(ax, [item for item in placed if item[0].type != "AT"])
    if handles := patches + [lines[name] for name in sorted(lines)]:
        ax.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            frameon=False,
            fontsize=8,
            borderaxespad=0,
        )
    return figure
