"""Families of cycles, and their multipliers."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from branches.contents import Contents
from branches.errors import InputError
from branches.figures import style
from branches.figures.labels import label_points, mark_points
from branches.figures.line import parameter_axis
from branches.names import Names, axis_label
from branches.parts import Branch

_ORBITS = 24
_LEAST, _MOST = 1e-6, 1e6


def _cycle_branches(graph: Contents) -> list[Branch]:
    if branches := [branch for branch in graph.branches if branch.times is not None]:
        return branches
    raise InputError("This diagram has no cycles to draw.")


def draw_orbits(graph: Contents, x: str | None, y: str | None, given: Axes | None) -> Figure:
    branches, parameter = _cycle_branches(graph), next(iter(graph.ranges))
    names = Names(branches[0].states, graph.labels)
    x = names.find(x or graph.states[0], "state")
    y = names.find(y or graph.states[:2][-1], "state")
    figure, [ax] = style.panels(given, top=0.2)
    values = np.concatenate([branch[parameter] for branch in branches])
    colours = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"])
    # Orbits are spaced evenly in how much they change, which the steps are not.
    sizes = [
        np.column_stack([b.minima[x], b.maxima[x], b.minima[y], b.maxima[y]]) for b in branches
    ]
    extent = np.ptp(np.concatenate(sizes).reshape(-1, 2, 2), axis=(0, 2)).repeat(2) + 1e-300
    changes = [
        np.cumsum((np.abs(np.diff(s, axis=0, prepend=s[:1])) / extent).max(axis=1)) for s in sizes
    ]
    spacing = sum(change[-1] for change in changes) / _ORBITS + 1e-300
    for branch, change in zip(branches, changes, strict=True):
        for row in np.unique(change // spacing, return_index=True)[1]:
            cycle, dashes = branch.cycle(row), "-" if branch.stable else style.DASHED
            colour = colours.to_rgba(branch[parameter][row])
            ax.plot(cycle[x], cycle[y], color=colour, linestyle=dashes, linewidth=0.9)
    ax.set(xlabel=axis_label(graph.label(x)), ylabel=axis_label(graph.label(y)))
    figure.colorbar(colours, ax=ax, label=axis_label(graph.label(parameter)))
    return figure


def draw_multipliers(graph: Contents, given: Axes | None) -> Figure:
    figure, [ax] = style.panels(given, height=3.6)
    parameter, handles = parameter_axis(ax, graph), []
    branches = _cycle_branches(graph)
    mu = np.concatenate(
        [
            np.where(b.trusted[:, None], b.spectrum, np.nan)
            for b in branches
            if b.trusted is not None
        ]
    )
    x = np.concatenate([branch[parameter] for branch in branches])[:, None] + 0 * mu.real
    real = mu.imag == 0
    for name, chosen, colour, marker in (
        ("positive", real & (mu.real > 0), style.BLUE, "."),
        ("negative", real & (mu.real < 0), style.VERMILION, "x"),
        ("complex", np.abs(mu.imag) > 0, style.GREEN, "+"),
    ):
        if chosen.any():
            handles += ax.plot(
                x[chosen],
                np.abs(mu[chosen]),
                marker,
                color=colour,
                markersize=3,
                label=name,
                scalex=False,
            )
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    sizes = np.nan_to_num(np.abs(mu), nan=1).clip(_LEAST, _MOST)
    ax.set(yscale="log", ylim=(sizes.min() / 2, max(sizes.max(), 2) * 2))
    ax.set(xlabel=axis_label(graph.label(parameter)), ylabel=r"multiplier $|\mu|$")
    placed = [(p, p.parameters[parameter], 1.0) for p in graph.points("LPC", "PD", "NS", "BPC")]
    mark_points(ax, placed)
    label_points(ax, placed)
    style.legend_above(ax, handles)
    return figure
