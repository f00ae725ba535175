"""Trajectories: time series, phase portraits and orbit diagrams."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from branches.box import Box
from branches.contents import Contents
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.curves import draw_irregular, draw_traces
from branches.figures.jumps import without_jumps
from branches.figures.options import Options
from branches.figures.thinning import between, envelope, without_repeats
from branches.framing import traces_of
from branches.names import NARROW, axis_label
from branches.parts import Array, Point
from branches.quantities import Quantity

_EXPONENT = "Lyapunov\nexponent"
_DASHES = ("-", palette.DASHED, "-.", ":")
_BAND = 40_000  # beyond this many steps a series is a solid band, which would hide the others


def draw_series(
    times: Array,
    is_jump: Any,
    series: Mapping[str, Array],
    discrete: bool,
    given: Axes | None,
    options: Options,
) -> Figure:
    """One panel if the states are alike in size, and one for each if not."""
    sizes = [np.nanmax(np.abs(values), initial=0) for values in series.values()]
    are_unlike = max(sizes) > 25 * min(size for size in [*sizes, np.inf] if size)
    apart = given is None and (are_unlike or len(times) > _BAND or options.is_for_each)
    canvas = Canvas(options, given, len(series) if apart else 1, 1.5 if apart else 3.2)
    names, (low, high) = [axis_label(name, NARROW) for name in series], canvas.asked("x")[0]
    shown = between(times, low, high)
    for k, values in enumerate(series.values()):
        colour = palette.BLACK if options.greyscale else palette.SERIES[k % len(palette.SERIES)]
        colour, ax = (*options.color, colour)[0], canvas.axes[k if apart else 0]
        path = np.array(envelope(times[shown], values[shown]))
        if path.shape[1] == len(times[shown]):
            steps = is_jump[shown][: path.shape[1] - 1]
            path = without_jumps(canvas, ax, path, steps, colour, slice(1, None))
        canvas.line(
            ax,
            path[0],
            path[1],
            " ".join([*options.label, names[k]]),
            color=colour,
            linestyle="-" if apart else _DASHES[k % len(_DASHES)],
            marker="." if discrete and len(times) < 300 else "",
            markersize=3,
            linewidth=0.6 if discrete else 1.2,
        )
    for k, values in enumerate(series.values() if apart else [np.array(list(series.values()))]):
        canvas.fit("x", k, times, is_padded=False)
        canvas.fit("y", k, values[..., shown])
    is_named = apart or len(series) == 1
    canvas.name_axes("$t$", names if is_named else [""])
    if options.label or not is_named:
        canvas.legend()
    return canvas.finish()


def draw_phase(
    path: Mapping[str, Array],
    is_jump: Any,
    section: Array | None,
    equilibria: Sequence[Point],
    rates: Callable[[Array, Array], Mapping[str, Array]] | None,
    discrete: bool,
    labels: Mapping[str, str],
    given: Any,
    options: Options,
) -> Figure:
    titles = {name: axis_label(labels.get(name, name), NARROW) for name in path}
    in_space: dict[str, Any] = {"height": 4.6, "subplot_kw": {"projection": "3d"}}
    canvas = Canvas(options, given, **in_space if len(path) == 3 else {})
    [ax], columns = canvas.axes, np.array(list(path.values()))
    colour, label = (*options.color, palette.BLUE)[0], (*options.label, "trajectory")[0]
    look = {"linestyle": "", "marker": ".", "markersize": 3} if discrete else {"linewidth": 0.9}
    points = without_jumps(canvas, ax, columns, is_jump, colour)
    points = without_repeats(points, not discrete, [canvas.asked(axis)[0] for axis in "xy"])
    ax.plot(*points, color=colour, label=canvas.once(ax, label), **look)  # type: ignore[arg-type]
    ax.plot(*columns[:, :1], ">", color=colour, markersize=6, label=canvas.once(ax, "start"))
    if section is not None:
        name = canvas.once(ax, "at whole periods")
        ax.plot(*section, ".", color=palette.VERMILION, markersize=4, zorder=4, label=name)
    low, high = np.nanmin(columns, axis=1), np.nanmax(columns, axis=1)
    reach = high - low + 0.3 * np.maximum(np.abs(low), np.abs(high))
    for stable in (True, False):
        spots = [[p.state[name] for name in path] for p in equilibria if p.stable == stable]
        if spots := [
            spot for spot in spots if np.all((low - reach <= spot) & (spot <= high + reach))
        ]:
            noun = "fixed point" if discrete else "equilibrium"
            columns = np.hstack([columns, np.transpose(spots)])
            ax.plot(
                *np.transpose(spots),
                "o",
                color=palette.BLACK,
                markerfacecolor=palette.BLACK if stable else "white",
                zorder=5,
                label=canvas.once(ax, f"{'stable' if stable else 'unstable'} {noun}"),
            )
    for axis, values in zip("xy", columns, strict=False):
        canvas.fit(axis, 0, values)
    if rates:
        _draw_nullclines(canvas, rates, titles)
    across, up, *third = titles.values()
    canvas.name_axes(across, [up])
    if third:
        ax.set_zlabel(third[0], fontsize=ax.xaxis.label.get_fontsize())  # type: ignore[attr-defined]
        ax.set_box_aspect(None, zoom=0.88)  # type: ignore[call-arg]
    canvas.legend()
    return canvas.finish()


def _draw_nullclines(
    canvas: Canvas, rates: Callable[[Array, Array], Mapping[str, Array]], titles: Mapping[str, str]
) -> None:
    [ax], shares = canvas.axes, np.linspace(0, 1, 300)
    box = Box([ax.get_xlim(), ax.get_ylim()], [ax.get_xscale() == "log", ax.get_yscale() == "log"])
    x, y = np.meshgrid(*box.outward(np.column_stack([shares, shares])).T)
    looks = (palette.VERMILION, "dashed"), (palette.GREEN, "dashdot")
    for (name, rate), (colour, dashes) in zip(rates(x, y).items(), looks, strict=True):
        if np.nanmin(rate) < 0 < np.nanmax(rate):
            ax.contour(x, y, rate, [0], colors=colour, linewidths=1, linestyles=dashes)
            canvas.key(ax, f"{titles[name]} nullcline", color=colour, linestyle=dashes)


def draw_orbit_diagram(
    orbits: Any, overlay: Contents | None, given: Any, options: Options
) -> Figure:
    options.check_ranges([orbits.values[[0, -1]]])
    # What is given once is for the samples.
    usual: dict[str, Any] = {"ylim": (None, None), "yscale": None, "ylabel": _EXPONENT}
    for name in (name for name in usual if len(getattr(options, name)) == 1):
        both: dict[str, Any] = {name: (*getattr(options, name), usual[name])}
        options = replace(options, **both)
    top, bottom = (canvas := Canvas(options, given, 2, 2.5, height_ratios=[5, 2])).axes
    x, y = np.repeat(orbits.values, list(map(len, orbits.samples))), np.concatenate(orbits.samples)
    look = {"linestyle": "", "marker": ".", "markersize": 0.9, "markeredgewidth": 0, "zorder": 4}
    canvas.line(top, x, y, color=(*options.color, palette.BLACK)[0], rasterized=True, **look)
    if overlay:
        draw_traces(canvas, top, traces_of(overlay, Quantity.of(overlay, orbits.state)))
        draw_irregular(canvas, top, overlay)
    bottom.axhline(0, color=palette.GREY, linewidth=0.8)
    canvas.line(bottom, orbits.values, orbits.lyapunov, color=palette.BLUE, linewidth=1)
    exponents = np.append(orbits.lyapunov[np.isfinite(orbits.lyapunov)], 0)
    least = -3 * np.quantile(np.abs(exponents), 0.9)  # superstable cycles would flatten the rest
    for panel, values in enumerate([y, exponents.clip(min=least)]):
        canvas.fit("x", panel, orbits.values, is_padded=False)
        canvas.fit("y", panel, values)
    across, up = (axis_label(orbits.labels.get(n, n)) for n in (orbits.parameter, orbits.state))
    if not orbits.discrete:
        up = f"{up} at whole periods" if orbits.stroboscopic else f"maxima of {up}"
    canvas.name_axes(across, [up, _EXPONENT])
    canvas.legend()
    return canvas.finish()
