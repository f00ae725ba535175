"""Trajectories: time series, phase portraits and orbit diagrams."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from branches.contents import Contents
from branches.figures import style
from branches.figures.line import draw_branches
from branches.figures.thinning import envelope, without_repeats
from branches.names import NARROW, axis_label
from branches.parts import Array, Point

_DASHES = ("-", style.DASHED, "-.", ":")
_BAND = 40_000  # beyond this many steps a series is a solid band, which would hide the others


def draw_series(
    times: Array, series: Mapping[str, Array], discrete: bool, given: Axes | None
) -> Figure:
    """One panel if the states are alike in size, and one for each if not."""
    sizes = [np.nanmax(np.abs(values), initial=0) for values in series.values()]
    are_unlike = max(sizes) > 25 * min(size for size in [*sizes, np.inf] if size)
    apart = given is None and (are_unlike or len(times) > _BAND)
    figure, axes = style.panels(given, len(series) if apart else 1, 1.5 if apart else 3.2)
    handles = []
    for k, (name, values) in enumerate(series.items()):
        ax = axes[k if apart else 0]
        handles += ax.plot(
            *envelope(times, values),
            color=style.PALETTE[k % len(style.PALETTE)],
            linestyle="-" if apart else _DASHES[k % len(_DASHES)],
            marker="." if discrete and len(times) < 300 else "",
            markersize=3,
            linewidth=0.6 if discrete else 1.2,
            label=axis_label(name, NARROW),
        )
        ax.margins(x=0)
        if apart or len(series) == 1:
            ax.set_ylabel(axis_label(name, NARROW))
    axes[-1].set_xlabel("$t$")
    style.legend_above(axes[0], [] if apart or len(series) == 1 else handles)
    return figure


def draw_phase(
    path: Mapping[str, Array],
    equilibria: Sequence[Point],
    rates: Callable[[Array, Array], Mapping[str, Array]] | None,
    discrete: bool,
    labels: Mapping[str, str],
    given: Any,
) -> Figure:
    titles = {name: axis_label(labels.get(name, name), NARROW) for name in path}
    if given is None and len(path) == 3:
        given = style.new_figure(style.WIDTH, 5.4).add_axes((0, 0.05, 0.95, 0.87), projection="3d")
    figure, [ax] = style.panels(given)
    columns = np.array(list(path.values()))
    look = {"linestyle": "", "marker": ".", "markersize": 3} if discrete else {"linewidth": 0.9}
    handles = ax.plot(
        *without_repeats(columns, not discrete), color=style.BLUE, label="trajectory", **look
    )
    handles += ax.plot(*columns[:, :1], ">", color=style.BLUE, markersize=6, label="start")
    low, high = np.nanmin(columns, axis=1), np.nanmax(columns, axis=1)
    reach = high - low + 0.3 * np.maximum(np.abs(low), np.abs(high))
    for stable in (True, False):
        spots = [[p.state[name] for name in path] for p in equilibria if p.stable == stable]
        if spots := [
            spot for spot in spots if np.all((low - reach <= spot) & (spot <= high + reach))
        ]:
            noun = "fixed point" if discrete else "equilibrium"
            handles += ax.plot(
                *np.transpose(spots),
                "o",
                color=style.BLACK,
                markerfacecolor=style.BLACK if stable else "white",
                zorder=5,
                label=f"{'stable' if stable else 'unstable'} {noun}",
            )
    if rates:
        x, y = np.meshgrid(np.linspace(*ax.get_xlim(), 300), np.linspace(*ax.get_ylim(), 300))
        for (name, rate), colour in zip(
            rates(x, y).items(), (style.VERMILION, style.GREEN), strict=True
        ):
            if np.nanmin(rate) < 0 < np.nanmax(rate):
                ax.contour(x, y, rate, [0], colors=colour, linewidths=1, linestyles="--")
                handles.append(
                    Line2D([], [], color=colour, linestyle="--", label=f"{titles[name]} nullcline")
                )
    ax.set(**{f"{axis}label": titles[name] for axis, name in zip("xyz", path, strict=False)})
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        ncols=3,
        frameon=False,
        fontsize=8,
    )
    return figure


def draw_orbit_diagram(orbits: Any, overlay: Contents | None, given: Any) -> Figure:
    figure, (top, bottom) = style.panels(given, 2, 2.5)
    if given is None:
        top.get_gridspec().set_height_ratios([5, 2])  # type: ignore[union-attr]
        for ax in (top, bottom):
            ax.set_subplotspec(ax.get_subplotspec())  # type: ignore[arg-type]
    x = np.repeat(orbits.values, [len(samples) for samples in orbits.samples])
    top.plot(
        x,
        np.concatenate(orbits.samples),
        ".",
        color=style.BLACK,
        markersize=0.9,
        markeredgewidth=0,
        rasterized=True,
        zorder=4,
    )
    if overlay:
        limits = top.get_ylim()
        style.legend_above(top, draw_branches(top, overlay, orbits.state))
        top.set_ylim(*limits)
    top.set_ylabel(
        ("" if orbits.discrete else "maxima of ")
        + axis_label(orbits.labels.get(orbits.state, orbits.state))
    )
    bottom.axhline(0, color=style.GREY, linewidth=0.8)
    bottom.plot(orbits.values, orbits.lyapunov, color=style.BLUE, linewidth=1)
    finite = orbits.lyapunov[np.isfinite(orbits.lyapunov)]
    if len(finite):  # superstable cycles would flatten the rest
        bottom.set_ylim(
            bottom=max(bottom.get_ylim()[0], -3 * np.quantile(np.abs(finite), 0.9) - 1e-12)
        )
    bottom.set(
        xlabel=axis_label(orbits.labels.get(orbits.parameter, orbits.parameter)),
        ylabel="Lyapunov\nexponent",
        xlim=orbits.values[[0, -1]],
    )
    return figure
