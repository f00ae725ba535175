"""The invasion graphs of a line's regions."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from branches.contents import Contents
from branches.errors import InputError
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.options import Options
from branches.invasions import Species, is_saturated, successors
from branches.names import plain
from branches.parts import Region, assignments

_MOST_PANELS = 6
_LEVEL, _ZIGZAG = 0.6, 0.7  # inches, and levels
_WIDTH, _WIDEST, _LEGEND, _LETTER, _CLEARANCE = 4, 24, 1.5, 0.065, 0.3  # inches
_BENDS = (0.0, 0.15, -0.15, 0.3, -0.3, 0.5, -0.5)
_VERDICTS = {True: "permanent", False: "not permanent", None: "undecided"}
_FILLS = {"attracts": "#88AEDA", "unstable, but\nnot invaded": "#FBDCC8"}


def _places(sets: Sequence[Species]) -> dict[Species, tuple[float, float]]:
    """A row for each number of species. It zigzags, so that its edges miss its nodes."""
    rows = [list(row) for _, row in itertools.groupby(sorted(sets, key=len), len)]
    return {
        species: ((k + 0.5) / len(row), level + _ZIGZAG * (len(row) > 2) * (k % 2 - 0.5))
        for level, row in enumerate(rows)
        for k, species in enumerate(sorted(row))
    }


def _row_width(region: Region) -> float:
    """In inches, for the row that needs most."""
    sets = {each.species for each in region.communities}
    counts = Counter(map(len, sets))
    return max(counts[len(each)] * (_LETTER * len(", ".join(each)) + _CLEARANCE) for each in sets)


def _fill(region: Region, species: Species) -> str | None:
    own = [each for each in region.communities if each.species == species]
    is_closed = any(map(is_saturated, own))
    attracts, repels = _FILLS
    return attracts if any(each.stable for each in own) else repels if is_closed else None


def _bend(places: dict[Species, tuple[float, float]], old: Species, new: Species) -> float:
    """The least with which an edge keeps clear of the other nodes."""
    spots = {species: complex(_WIDTH * x, _LEVEL * y) for species, (x, y) in places.items()}
    start, end, t = spots.pop(old), spots.pop(new), np.linspace(0, 1, 30)

    def room(bend: float) -> float:
        path = start + (end - start) * (t - 2j * bend * t * (1 - t))
        return min([_CLEARANCE, *(np.abs(path - spot).min() for spot in spots.values())])

    return max(_BENDS, key=room)


def _draw(canvas: Canvas, ax: Axes, graph: Contents, region: Region) -> None:
    edges, boxes = successors(region.communities), {}
    places = _places(list(edges))
    for species, place in places.items():
        fill = _fill(region, species)
        frame = {
            "boxstyle": "round,pad=0.3",
            "facecolor": _FILLS.get(fill or "", "white"),
            "linewidth": 0.7,
        }
        look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": canvas.small_size}
        text = ax.text(*place, plain(", ".join(species)) or "none", bbox=frame, zorder=2, **look)
        boxes[species] = text.get_bbox_patch()
        if fill:
            canvas.key(
                canvas.axes[0], fill, linestyle="", marker="s", markersize=8, color=_FILLS[fill]
            )
    for old, new in ((old, new) for old, targets in edges.items() for new in targets):
        bend = _bend(places, old, new) or _BENDS[1] * (old in edges[new])
        look = {"patchA": boxes[old], "patchB": boxes[new], "connectionstyle": f"arc3,rad={bend}"}
        look |= {"arrowstyle": "-|>", "mutation_scale": 9, "linewidth": 0.8, "color": palette.BLACK}
        ax.add_artist(FancyArrowPatch(places[old], places[new], zorder=3, **look))
    where = assignments(dict(zip(map(graph.label, graph.ranges), region.inside, strict=True)), 4)
    title = f"region {region._number}, at {where}: {_VERDICTS[region.permanent]}"
    ax.set_title(plain(title), loc="left", fontsize=canvas.small_size + 1)
    ax.set(xlim=(0, 1), ylim=(-0.5, max(level for _, level in places.values()) + 0.5))
    ax.set_axis_off()


def draw_invasions(
    graph: Contents, asked: Sequence[Region], given: Any, options: Options
) -> Figure:
    if not (known := [region for region in asked if region.communities]):
        raise InputError(
            "Invasion graphs belong to the regions of a population model in one parameter. "
            "This diagram has none; forcing, resets and delays leave none."
        )
    # Neighbours may differ only in what their attractors do.
    alike = itertools.groupby(
        known, lambda region: (region.permanent, successors(region.communities))
    )
    regions = [next(group) for _, group in alike]
    shown = regions[:_MOST_PANELS]
    levels = max(len({len(each.species) for each in region.communities}) for region in shown)
    width = min(_WIDEST, max(_WIDTH, *map(_row_width, shown)))
    canvas = Canvas(options, given, len(shown), _LEVEL * levels + 0.2, width + _LEGEND)
    for ax, region in zip(canvas.axes, shown, strict=True):
        _draw(canvas, ax, graph, region)
    if len(shown) < len(known):
        more = f"The first {len(shown)} of {len(regions)} graphs. " * (len(shown) < len(regions))
        canvas.footnote(f"{more}A graph also holds for the regions after it that are not drawn.")
    canvas.legend("right")
    return canvas.finish()
