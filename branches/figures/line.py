"""The diagram in one parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from branches.contents import Contents
from branches.errors import InputError
from branches.figures import style
from branches.figures.labels import label_points, mark_points
from branches.names import NARROW, WIDE, Names, axis_label
from branches.parts import Array, Branch, Point
from branches.tables import special_points

_MOST_PANELS = 6
_PERIOD = "#period"


def parameter_axis(ax: Axes, graph: Contents) -> str:
    """Set the horizontal axis to the range, in decades if it spans many."""
    name, (low, high) = next(iter(graph.ranges.items()))
    if low > 0 and high > 2000 * low:
        ax.set_xscale("log")
    ax.set_xlim(low, high)
    return name


def _heights(branch: Branch, name: str) -> list[Array]:
    """An equilibrium's value, a flow cycle's envelope, or every point of a map's cycle."""
    if name == _PERIOD:
        return [branch.period] if branch.times is not None and branch.period is not None else []
    if branch.times is None:
        return [branch.states[name]]
    if branch.period is not None and branch.times.shape[1] == branch.period[0]:
        return list(branch.profiles[name].T)
    return [branch.maxima[name], branch.minima[name]]


def _height(point: Point, name: str) -> float:
    if name != _PERIOD:
        return point.cycle.maxima[name] if point.cycle else point.state[name]
    omega = point.coefficients.get("omega")
    return point.cycle.period if point.cycle else 2 * np.pi / omega if omega else np.nan


def _set_limits(ax: Axes, graph: Contents, name: str) -> None:
    """Show all branches, except the far part of those that run to infinity."""
    endless = {p.id for p in graph.nodes if p.reason in ("infinity", "vertical")}
    values = [np.array([_height(p, name) for p in graph.nodes if p.id not in endless])]
    for branch in graph.branches:
        for heights in _heights(branch, name):
            sizes = np.abs(heights)
            modest = sizes <= 30 * np.quantile(sizes, 0.1)
            values.append(heights[modest] if {branch.start, branch.end} & endless else heights)
    shown = np.concatenate(values)
    shown = shown[np.isfinite(shown)]
    if not len(shown):
        return
    low, high = shown.min(), shown.max()
    if name == _PERIOD and high > 20 * low > 0:
        ax.set_yscale("log")
        return
    margin = 0.07 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    ax.set_ylim(low - margin, high + margin)


def _without_overlaps(pieces: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """Branches that coincide in a panel would fill each other's dashes."""
    kept: dict[object, tuple[Array, Array]] = {}
    for x, y in sorted(pieces, key=lambda piece: piece[0].min()):
        key: object = f"{x.min():.6g} {x.max():.6g} {y.min():.6g} {y.max():.6g}"
        if np.ptp(y) <= 1e-9 * abs(y[0]):  # level lines are joined
            key, x, y = f"{y[0] + 0:.8g}", np.array([x.min(), x.max()]), y[[0, 0]]
            if key in kept and x[0] <= kept[key][0][1]:
                x = np.array([kept[key][0][0], max(x[1], kept[key][0][1])])
            elif key in kept:
                kept[len(kept)] = kept[key]
        kept[key] = (x, y)
    return list(kept.values())


def _look(branch: Branch) -> tuple[str, str, Any, float]:
    """Its entry in the legend, its colour, its dashes and its width."""
    is_fixed_point = branch.kind == "equilibrium" and branch.period is not None
    noun = "fixed point" if is_fixed_point else branch.kind
    label = f"{'stable' if branch.stable else 'unstable'} {noun}"
    dashes, width = ("-", 1.9) if branch.stable else (style.DASHED, 1.0)
    if not branch.physical:
        return f"unphysical, {label.split()[0]}", style.GREY, dashes, 1.0
    if branch.subtype == "simulated":
        label, dashes = f"{label}, simulated", style.DOTTED
    return label, style.KIND_COLOURS[branch.kind], dashes, width


def draw_branches(ax: Axes, graph: Contents, name: str) -> list[Any]:
    parameter, handles, alike = parameter_axis(ax, graph), list[Any](), dict[Any, list[Branch]]()
    for b in sorted(
        graph.branches, key=lambda b: (not b.physical, b.kind == "cycle", not b.stable)
    ):
        alike.setdefault(_look(b), []).append(b)
    for (label, colour, dashes, width), chosen in alike.items():
        pieces = [(b.parameters[parameter], y) for b in chosen for y in _heights(b, name)]
        if not pieces:
            continue
        attracts = chosen[0].stable and chosen[0].physical
        handles += ax.plot(
            *map(style.end_to_end, zip(*_without_overlaps(pieces), strict=True)),
            color=colour,
            linestyle=dashes,
            linewidth=width,
            zorder=3 if attracts else 2,
            label=label,
            scalex=False,
        )
        for branch in chosen if attracts else ():
            if len(envelope := _heights(branch, name)) == 2 and np.ptp(branch.period):  # type: ignore[arg-type]
                x = branch.parameters[parameter]
                ax.fill_between(x, envelope[0], envelope[1], color=colour, alpha=0.08, linewidth=0)
    bands = [
        ax.axvspan(low, high, color=style.GREY, alpha=0.2, linewidth=0, label="irregular motion")
        for low, high in graph.irregular
    ]
    return handles + bands[:1]


def _states_with_values(graph: Contents) -> list[str]:
    """An output that grows for ever has none."""
    return [
        name
        for name in graph.states
        if any(np.isfinite(branch.states[name]).any() for branch in graph.branches)
    ] or list(graph.states)


def draw_line(
    graph: Contents,
    y: str | Sequence[str] | None,
    given: Axes | Sequence[Axes] | None,
    labels: bool,
) -> Figure:
    known = Names(graph.nodes[0].state if graph.nodes else graph.states, graph.labels)
    count = _MOST_PANELS if given is None else np.size(np.array(given, dtype=object))
    wanted = [y] if isinstance(y, str) else list(y or _states_with_values(graph)[:count])
    names = [
        _PERIOD if name == "period" and not known.matches(name) else known.find(name, "state")
        for name in wanted
    ]
    if _PERIOD in names and all(branch.times is None for branch in graph.branches):
        raise InputError("This diagram has no cycles, so there is no period to draw.")
    figure, axes = style.panels(given, len(names), max(1.6, 3.8 / len(names) ** 0.6))
    parameter = next(iter(graph.ranges))
    for ax, name in zip(axes, names, strict=True):
        handles = draw_branches(ax, graph, name)
        _set_limits(ax, graph, name)
        ax.set_ylabel(
            "period"
            if name == _PERIOD
            else axis_label(graph.label(name), NARROW if len(names) > 1 else WIDE)
        )
        marked = [point for point in special_points(graph) if point.reason != "simulated"]
        placed = [(p, p.parameters[parameter], _height(p, name)) for p in marked]
        mark_points(ax, placed)
        if labels:
            label_points(ax, [i for i in placed if i[0].type != "AT" and i[0].reason != "budget"])
        if ax is axes[0]:
            style.legend_above(ax, handles)
    axes[-1].set_xlabel(axis_label(graph.label(parameter)))
    return figure
