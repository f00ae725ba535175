"""Basins of attraction, and their shares along a parameter."""

from __future__ import annotations

import itertools
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from branches.basins import OTHER_OUTCOMES, Outcomes, OutcomesAlong, share_error
from branches.errors import InputError
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.options import Options
from branches.names import Names, axis_label, plain

_OTHER_COLOURS = {"escaped": "#CCCCCC", "undecided": "#777777"}
_TINTS = (0.55, 0.3, 0.45)  # of successive basins, so that they also differ in lightness
_MOST_DOTS, _MOST_MARKED, _LEGEND_LETTERS = 40_000, 3000, 34
_MOST_POINTS = 65  # of a map's cycle
_SPOT: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 7}
_SPOT["markeredgecolor"] = palette.BLACK
_MARKERS = "os^Dv<>"


def _entry(name: str) -> str:
    return plain(textwrap.fill(name, _LEGEND_LETTERS))


def _plane(basins: Outcomes, x: str | None, y: str | None) -> tuple[str, str | None]:
    """Those asked for, then those of the box. A model with one state has no second."""
    names = Names(basins.starts, basins.labels)
    across, up = (name and names.find(name, "state") for name in (x, y))
    if across and across == up:
        raise InputError(f"The basins are drawn for two different states, not '{up}' twice.")
    others = (
        name for name in dict.fromkeys([*basins.box, *basins.starts]) if name not in (across, up)
    )
    return across or next(others, up or ""), up or next(others, None)


def draw_basins(
    basins: Outcomes, x: str | None, y: str | None, given: Axes | None, options: Options
) -> Figure:
    (across, up), outcomes = _plane(basins, x, y), basins.outcomes[:_MOST_DOTS]
    [ax] = (canvas := Canvas(options, given)).axes
    xs, own = basins.starts[across][:_MOST_DOTS], basins.attractors
    ends = np.array([*(each.states[across].mean() for each in own), np.nan, np.nan])
    ys = basins.starts[up][:_MOST_DOTS] if up else ends[outcomes]
    if not up:
        ys = np.where(np.isnan(ys), xs, ys)
    hidden = [basins.labels.get(name, name) for name in basins.box if name not in (across, up)]
    spacing = 72 * np.sqrt(np.prod(canvas.panel_size) / len(xs))  # in points
    size = min(6, spacing * (0.8 if hidden else 1.7)) if {across, up} <= {*basins.box} else 6
    looks = zip(itertools.cycle(palette.SERIES), itertools.cycle(_TINTS), own)
    groups = [
        (each.name, 1 - tint * (1 - np.array(to_rgb(colour)))) for colour, tint, each in looks
    ]
    groups += [
        (name, np.array(to_rgb(_OTHER_COLOURS[name]))) for name in reversed(OTHER_OUTCOMES.values())
    ]
    # In their own order, so that no basin covers another.
    colours = np.array([colour for _, colour in groups])[outcomes]
    ax.scatter(xs, ys, size**2, colours, linewidths=0, rasterized=True, zorder=0.5)
    for (name, colour), k in zip(
        groups, [*range(len(own)), *reversed(OTHER_OUTCOMES)], strict=True
    ):
        if share := (basins.outcomes == k).mean():
            look = {"linestyle": "", "marker": "s", "markersize": 8, "color": colour}
            canvas.line(ax, [], [], f"{_entry(name)} ({share:.1%})", **look)
    marked = [_mark_attractors(canvas, basins, across, up or across), (xs, ys)]
    for axis, state, values in zip("xy", (across, up), zip(*marked, strict=True), strict=True):
        canvas.fit(axis, 0, np.concatenate([*values, basins.box.get(state or "", ())]))
    look = {"linestyle": "", "marker": "X", "color": "white", "markeredgecolor": palette.BLACK}
    places = np.array([basins.saddles[across], basins.saddles[up or across]])
    (left, right), (bottom, top) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    is_seen = (
        (left <= places[0]) & (places[0] <= right) & (bottom <= places[1]) & (places[1] <= top)
    )
    if is_seen.any():
        canvas.line(ax, *places[:, is_seen], markersize=8, zorder=4, **look)
        canvas.key(ax, "saddle" if up else "repeller", markersize=8, **look)
    if hidden:
        canvas.remark(
            f"The starts also differ in {plain(', '.join(hidden))}, so basins may overlap here."
        )
    labels = [axis_label(basins.labels.get(name, name)) for name in (across, up or across)]
    canvas.name_axes(labels[0] + " at the start" * (not up), [labels[1] + " in the end" * (not up)])
    canvas.legend()
    return canvas.finish()


def _mark_attractors(canvas: Canvas, basins: Outcomes, across: str, up: str) -> tuple[Any, Any]:
    """Returns what was drawn."""
    [ax], drawn = canvas.axes, list[Any]([np.zeros((2, 0))])
    for basin, colour in zip(basins.attractors, itertools.cycle(palette.SERIES)):
        drawn.append(
            points := np.array([basin.states[name][:_MOST_MARKED] for name in (across, up)])
        )
        if points.shape[1] <= _MOST_POINTS:
            look = _SPOT
        elif np.allclose(points[:, 0], points[:, -1]):
            look = {"linewidth": 1.6}
        else:
            look = {"linestyle": "", "marker": ".", "markersize": 2, "markeredgewidth": 0}
        canvas.line(ax, *points, color=colour, zorder=3, **look)
    if any(0 < points.shape[1] <= _MOST_POINTS for points in drawn):
        canvas.key(ax, "attractor", color=palette.GREY, **_SPOT)
    return tuple(np.concatenate(drawn, axis=1))


def draw_shares(along: OutcomesAlong, given: Axes | None, options: Options) -> Figure:
    first, [ax] = along.basins[0], (canvas := Canvas(options, given, height=3.4)).axes
    looks = zip(itertools.cycle(palette.SERIES), itertools.cycle(_MARKERS), along.shares.items())
    for colour, marker, (name, shares) in looks:
        colour, total = _OTHER_COLOURS.get(name, colour), len(first.outcomes)
        error = 2 * share_error(shares * total, total)
        ends = (shares - error).clip(0), (shares + error).clip(max=1)
        ax.fill_between(along.values, *ends, color=colour, alpha=0.25, linewidth=0)
        dashes = palette.DASHED if name in _OTHER_COLOURS else "-"
        look = {"color": colour, "marker": marker, "markersize": 4, "linestyle": dashes}
        canvas.line(ax, along.values, shares, _entry(name), **look)
    canvas.fit("x", 0, along.values, may_be_log=True, is_padded=False)
    canvas.fit("y", 0, [0, 1])
    label = first.labels.get(along.parameter, along.parameter)
    canvas.name_axes(axis_label(label), ["share of the starts"])
    canvas.legend()
    return canvas.finish()
