"""Families of cycles, and their multipliers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from branches.connections import saddles_in_row
from branches.contents import Contents
from branches.errors import InputError
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.connections import draw_connections, mark_saddles, orbit_name
from branches.figures.jumps import without_jumps
from branches.figures.labels import mark_points
from branches.figures.options import Options
from branches.framing import Frame, range_frame
from branches.names import Names, axis_label
from branches.parts import CONNECTIONS, Array, Branch
from branches.quantities import is_of_a_map

_ORBITS = 24
_LIGHTEST = 0.85  # of a colour scheme, whose end would vanish on white
_LEAST, _MOST = 1e-6, 1e6


def _cycle_branches(graph: Contents) -> list[Branch]:
    if branches := [branch for branch in graph.branches if branch.times is not None]:
        return branches
    raise InputError("This diagram has no cycles to draw.")


def draw_orbits(
    graph: Contents, x: str | None, y: str | None, given: Axes | None, options: Options
) -> Figure:
    connections = [point for point in graph.points(*CONNECTIONS) if point.cycle]
    has_cycles = any(branch.times is not None for branch in graph.branches)
    branches = _cycle_branches(graph) if has_cycles or not connections else []
    names = Names(graph._observed, graph.labels)
    states = [name for name in graph.states if name not in graph.options.get("clocks", ())]
    is_series = not x and len(states) == 1 and has_cycles and not is_of_a_map(branches[0])
    x = names.find(x or states[0], "state")
    y = names.find(y or states[:2][-1], "state")
    [ax] = (canvas := Canvas(options, given)).axes
    paths = _draw_families(canvas, graph, branches, x, y, is_series) if branches else []
    paths += [] if is_series else draw_connections(canvas, ax, connections, x, y)
    for axis, values in zip("xy", np.hstack(paths), strict=True):
        canvas.fit(axis, 0, values)
    canvas.name_axes(
        "$t$" if is_series else axis_label(graph.label(x)), [axis_label(graph.label(y))]
    )
    canvas.legend()
    return canvas.finish()


def _draw_families(
    canvas: Canvas, graph: Contents, branches: Sequence[Branch], x: str, y: str, is_series: bool
) -> list[Array]:
    """Some orbits of each, coloured by the first parameter. Returns their paths."""
    [ax], options, parameter = canvas.axes, canvas.options, next(iter(graph.ranges))
    values = np.concatenate([branch[parameter] for branch in branches])
    norm = (LogNorm if range_frame([graph]).is_log else Normalize)(values.min(), values.max())
    scheme = colormaps["gray" if options.greyscale else "viridis"](np.linspace(0, _LIGHTEST, 200))
    colours, paths = ScalarMappable(norm, ListedColormap(scheme)), []
    # Orbits are spaced evenly in how much they change, which the steps are not.
    sizes = [
        np.column_stack(
            [
                *([b.period] * 2 if is_series else (b.minima[x], b.maxima[x])),
                b.minima[y],
                b.maxima[y],
            ]
        )
        for b in branches
    ]
    extent = np.ptp(np.concatenate(sizes).reshape(-1, 2, 2), axis=(0, 2)).repeat(2) + 1e-300
    changes = [
        np.cumsum((np.abs(np.diff(s, axis=0, prepend=s[:1])) / extent).max(axis=1)) for s in sizes
    ]
    spacing = sum(change[-1] for change in changes) / _ORBITS + 1e-300
    for branch, change in zip(branches, changes, strict=True):
        look = {"linestyle": "-" if branch.stable else palette.DASHED, "linewidth": 0.9}
        if branch._is_connection:
            look = {
                "linestyle": palette.curve_dashes(branch.kind, branch.subtype),
                "linewidth": 1.2,
            }
        if is_of_a_map(branch):
            look = {"linestyle": "", "marker": "." if branch.stable else "+", "markersize": 4}
        for row in np.unique(change // spacing, return_index=True)[1]:
            cycle = branch.cycle(row)
            colour = colours.to_rgba(branch[parameter][row])
            paths.append(np.array([cycle.times if is_series else cycle[x], cycle[y]]))
            path = without_jumps(canvas, ax, paths[-1], np.diff(cycle.times) == 0, colour)
            canvas.line(ax, *path, color=colour, **look)
            if not is_series and (saddles := saddles_in_row(branch, row)):
                mark_saddles(canvas, ax, [(s[x], s[y]) for s in saddles], colour, is_small=True)
        label = f"{'stable' if branch.stable else 'unstable'} cycle"
        if branch._is_connection:
            label = orbit_name(branch.kind, branch.subtype)
        canvas.key(ax, label, color=palette.BLACK, **look)
    bar = canvas.figure.colorbar(colours, ax=ax)
    bar.set_label(axis_label(graph.label(parameter)), fontsize=canvas.font_size)
    bar.ax.tick_params(labelsize=canvas.small_size)
    return paths


def draw_multipliers(graph: Contents, given: Axes | None, options: Options) -> Figure:
    parameter = next(iter(graph.ranges))
    if given is not None and not options.yscale:
        options = replace(options, yscale=("log",))
    branches = _cycle_branches(graph)
    if not (width := max(branch.spectrum.shape[1] for branch in branches)):
        raise InputError("The cycles of a single state have no multiplier but the trivial one.")
    mu = np.concatenate(
        [
            np.pad(
                np.where(b.trusted[:, None], b.spectrum, np.nan),
                [(0, 0), (0, width - b.spectrum.shape[1])],
                constant_values=np.nan,
            )
            for b in branches
            if b.trusted is not None
        ]
    )
    x = np.concatenate([branch[parameter] for branch in branches])[:, None] + 0 * mu.real
    real, [ax] = mu.imag == 0, (canvas := Canvas(options, given, height=3.6)).axes
    for name, chosen, colour, marker in (
        ("positive", real & (mu.real > 0), palette.BLUE, "."),
        ("negative", real & (mu.real < 0), palette.VERMILION, "x"),
        ("complex", np.abs(mu.imag) > 0, palette.GREEN, "+"),
    ):
        if chosen.any():
            look = {"linestyle": "", "marker": marker, "color": colour, "markersize": 3}
            canvas.line(ax, x[chosen], np.abs(mu[chosen]), name, **look)
    ax.axhline(1, color=palette.GREY, linewidth=0.8)
    sizes = np.nan_to_num(np.abs(mu), nan=1).clip(_LEAST, _MOST)
    canvas.frame("x", 0, range_frame([graph]))
    canvas.frame("y", 0, Frame(sizes.min() / 2, max(sizes.max(), 2) * 2, True))
    canvas.name_axes(axis_label(graph.label(parameter)), [r"multiplier $|\mu|$"])
    points = graph.points("LPC", "PD", "NS", "BPC")
    mark_points(canvas, ax, [(point, point.parameters[parameter], 1.0) for point in points])
    canvas.legend()
    return canvas.finish()
