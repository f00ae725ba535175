"""Homoclinic and heteroclinic orbits, and their saddles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from branches.connections import saddles_on_orbit
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.jumps import without_jumps
from branches.figures.labels import add_label
from branches.names import plain
from branches.parts import Array, Point

_NAMES = {"HOM": "homoclinic orbit", "HET": "heteroclinic orbit"}


def orbit_name(kind: str, subtype: str | None) -> str:
    return _NAMES[kind] + " (approximate)" * (subtype == "approximate")


def mark_saddles(
    canvas: Canvas,
    ax: Axes,
    places: Sequence[tuple[float, float]],
    colour: Any = None,
    is_small: bool = False,
) -> None:
    """With rings, in which the mark of a special point has room."""
    size = (5 if is_small else 10) * min(1, canvas.small_size / 8)
    look = {"linestyle": "", "marker": "o", "markersize": size, "markeredgewidth": 1, "mfc": "none"}
    canvas.line(ax, *np.transpose(places), color=colour or palette.PURPLE, zorder=4.5, **look)
    canvas.key(ax, "saddle", color=palette.BLACK if colour else palette.PURPLE, **look)


def mark_saddle_heights(
    canvas: Canvas, ax: Axes, x: float, height: float, saddles: Sequence[float], colour: Any
) -> None:
    """In a diagram of one parameter. A fine line leads to them from their point, at `height`."""
    if saddles := [y for y in saddles if np.isfinite(y)]:
        ends = np.nanmin([height, *saddles]), np.nanmax([height, *saddles])
        look = {"linestyle": palette.DOTTED, "linewidth": 0.7, "marker": "", "zorder": 1.8}
        canvas.line(ax, [x, x], ends, color=colour or palette.PURPLE, **look)
        mark_saddles(canvas, ax, [(x, y) for y in saddles], colour)


def draw_connections(
    canvas: Canvas, ax: Axes, points: Sequence[Point], x: str, y: str
) -> list[Array]:
    """In the plane of two states. Returns the paths and the places that the frame must hold."""
    drawn = []
    for point, cycle in ((point, point.cycle) for point in points if point.cycle):
        # A colour would read as a value of the parameter.
        look = {"color": palette.BLACK, "linestyle": "-", "linewidth": 1.8, "marker": ""}
        drawn.append(path := np.array([cycle[x], cycle[y]]))
        broken = without_jumps(canvas, ax, path, np.diff(cycle.times) == 0, palette.BLACK)
        canvas.line(ax, *broken, zorder=3, **look)
        canvas.key(ax, orbit_name(point.type, point.subtype), **look)
        if places := [(state[x], state[y]) for state in saddles_on_orbit(point)]:
            mark_saddles(canvas, ax, places)
            drawn.append(np.transpose(places))
        place = _far_from(path, places or [tuple(path[:, 0])])
        add_label(ax, plain(point.id), place, True, fontsize=canvas.small_size, color=palette.BLACK)
    return drawn


def _far_from(path: Array, places: Sequence[tuple[float, ...]]) -> tuple[float, ...]:
    """The point of a path for its label. Loops may share a saddle, but part away from it."""
    extent = np.ptp(path, axis=1) + np.finfo(float).tiny
    gaps = np.linalg.norm((path.T[:, None] - np.array(places)) / extent, axis=2).min(axis=1)
    return tuple(path[:, gaps.argmax()])
