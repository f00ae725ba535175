"""The arrays of a large model: profiles of equilibria, and motion in space and time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from branches.contents import Contents
from branches.errors import InputError
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.options import Options
from branches.names import Names, axis_label, plain
from branches.parts import Array, Cycle, Point, assignments

_MOST_PROFILES, _MOST_IMAGES, _MOST_ARRAYS = 6, 3, 4
_ACROSS = "position in the array"


def _arrays(graph: Contents, y: str | Sequence[str] | None) -> dict[str, Sequence[str]]:
    if not graph.arrays:
        raise InputError("This diagram has no arrays to draw: its model is not a large one.")
    wanted = [y] if isinstance(y, str) else y or [*graph.arrays][:_MOST_ARRAYS]
    return {(name := Names(graph.arrays).find(x, "array")): graph.arrays[name] for x in wanted}


def _caption(graph: Contents, point: Point) -> str:
    place = assignments({graph.label(name): x for name, x in point.parameters.items()}, 4)
    stability = {True: ", stable", False: ", unstable", None: ""}[point.stable]
    return plain(f"{point.id}, {place}{stability}")


def telling_points(graph: Contents) -> list[Point]:
    """Equilibria that differ: those asked for, then the ends of stable branches, then others."""
    stable = {end for b in graph.branches if b.stable for end in (b.start, b.end)}
    steady = [point for point in graph.nodes if not point.cycle]
    ranked = sorted(steady, key=lambda p: (p.type != "AT", p.id not in stable, p.type != "END"))
    chosen: dict[tuple[str, ...], Point] = {}
    for point in [p for p in ranked if p.type == "AT"] or ranked:
        spans = [np.array([point.state[x] for x in members]) for members in graph.arrays.values()]
        shapes = [(x - x.min()) / (np.ptp(x) + 1e-6 * np.abs(x).max() + 1e-300) for x in spans]
        key = tuple(str(np.round(x[:: 1 + len(x) // 16], 1)) for x in shapes)
        chosen.setdefault((point.id,) if point.type == "AT" else key, point)
    return list(chosen.values())


def _image(canvas: Canvas, ax: Any, x: Any, y: Any, values: Array, name: str) -> None:
    scheme = "gray" if canvas.options.greyscale else "viridis"
    mesh = ax.pcolormesh(x, y, values, cmap=scheme, shading="nearest", rasterized=True)
    bar = canvas.figure.colorbar(mesh, ax=ax)
    bar.set_label(axis_label(name), fontsize=canvas.font_size)
    bar.ax.tick_params(labelsize=canvas.small_size)


def draw_profiles(
    graph: Contents, points: Sequence[Point], y: Any, given: Any, options: Options
) -> Figure:
    arrays, every = _arrays(graph, y), points or telling_points(graph)
    if not every:
        raise InputError("This diagram has no equilibria to draw.")
    if width := graph.options.get("lattices", {}).get(first := next(iter(arrays))):
        shown = points or every[:_MOST_IMAGES]
        canvas = Canvas(options, given, len(shown), height=3.4, width=4.4)
        for ax, point in zip(canvas.axes, shown, strict=True):
            values = np.reshape([point.state[x] for x in arrays[first]], (-1, width))
            _image(canvas, ax, 1 + np.arange(width), 1 + np.arange(len(values)), values, first)
            ax.set_title(_caption(graph, point), fontsize=canvas.small_size)
        canvas.name_axes("column", ["row"] * len(shown))
    else:
        shown = points or every[:_MOST_PROFILES]
        canvas = Canvas(options, given, len(arrays), height=3.8 / len(arrays) ** 0.6)
        for panel, members in enumerate(arrays.values()):
            places = 1 + np.arange(len(members))
            table = np.array([[point.state[x] for x in members] for point in shown])
            for k, point in enumerate(shown):
                look = {"color": palette.SERIES[k % len(palette.SERIES)], "linewidth": 1.2}
                look["linestyle"] = palette.DASHED if point.stable is False else "-"
                canvas.line(canvas.axes[panel], places, table[k], _caption(graph, point), **look)
            canvas.fit("x", panel, places, is_padded=False)
            canvas.fit("y", panel, table)
        canvas.name_axes(_ACROSS, [axis_label(name) for name in arrays])
        canvas.legend()
    if len(shown) < len(every):
        canvas.remark(f"{len(shown)} of {len(every)} different profiles.")
    return canvas.finish()


def _widest_cycle(graph: Contents) -> tuple[Cycle, str]:
    """One that was asked for; or else from the stable ones, if there are any."""
    asked = sorted((p for p in graph.points("AT") if p.cycle), key=lambda p: not p.stable)
    if asked and asked[0].cycle:
        return asked[0].cycle, _caption(graph, asked[0])
    if not (branches := [branch for branch in graph.branches if branch.times is not None]):
        raise InputError("This diagram has no cycles to draw.")
    branch = max(branches, key=lambda branch: (branch.stable, len(branch)))
    members = next(iter(graph.arrays.values()))
    row = int(sum(branch.maxima[x] - branch.minima[x] for x in members).argmax())  # type: ignore[union-attr]
    place = assignments({graph.label(name): x[row] for name, x in branch.parameters.items()}, 4)
    return branch.cycle(row), plain(f"{branch.id}, {place}, {'un' * (not branch.stable)}stable")


def draw_cycle(
    graph: Contents, point: Point | None, y: Any, given: Any, options: Options
) -> Figure:
    arrays = _arrays(graph, y)
    if point and not point.cycle:
        raise InputError(f"{point.id} is no cycle.")
    cycle, caption = (
        (point.cycle, _caption(graph, point)) if point and point.cycle else _widest_cycle(graph)
    )
    return draw_space_time(cycle.times, cycle.states, arrays, given, options, caption)


def draw_space_time(
    times: Array,
    states: Mapping[str, Array],
    arrays: Mapping[str, Sequence[str]],
    given: Any,
    options: Options,
    caption: str = "",
) -> Figure:
    canvas = Canvas(options, given, len(arrays), height=3.6 / len(arrays) ** 0.6)
    for ax, (name, members) in zip(canvas.axes, arrays.items(), strict=True):
        values = np.array([states[x] for x in members]).T
        _image(canvas, ax, 1 + np.arange(len(members)), times, values, name)
    if caption:
        canvas.footnote(f"One period: {caption}.")
    canvas.name_axes(_ACROSS, ["$t$"] * len(arrays))
    return canvas.finish()
