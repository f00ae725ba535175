"""The branches of a diagram in one parameter, in one panel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Rectangle

from branches.contents import Contents
from branches.figures import palette
from branches.figures.canvas import Canvas, end_to_end
from branches.framing import Trace
from branches.parts import Array, Branch
from branches.quantities import is_of_a_map

_FAINT = 0.35  # the opacity of an unphysical branch in a diagram of one colour


class _Look(NamedTuple):
    label: str
    colour: Any
    dashes: Any
    width: float
    alpha: float | None = None

    def keywords(self, thinning: float) -> dict[str, Any]:
        caps = "round" if self.dashes == palette.BEADS else "butt"
        look = {"color": self.colour, "linestyle": self.dashes, "dash_capstyle": caps}
        return look | {"linewidth": self.width * thinning, "alpha": self.alpha, "marker": ""}


def _look(branch: Branch, colour: Any) -> _Look:
    """With a `colour` for all, beads tell stable cycles from equilibria."""
    is_fixed_point = branch.kind == "equilibrium" and branch.period is not None
    stability, is_cycle = "stable" if branch.stable else "unstable", branch.kind == "cycle"
    label = f"{stability} {'fixed point' if is_fixed_point else branch.kind}"
    dashes: Any = "-" if branch.stable else palette.DASH_DOT if is_cycle else palette.DASHED
    width = 1.9 if branch.stable else 0.5 if is_of_a_map(branch) else 1.0
    if not branch.physical:
        dashes, alpha = "-" if branch.stable else palette.DASHED, _FAINT if colour else None
        return _Look(f"unphysical, {stability}", colour or palette.GREY, dashes, 1.0, alpha)
    if branch.subtype == "simulated":
        label, dashes = f"{label}, simulated", palette.DOTTED
    elif colour and is_cycle and branch.stable:
        dashes, width = palette.BEADS, 2.4
    return _Look(label, colour or palette.KIND_COLOURS[branch.kind], dashes, width)


def _without_overlaps(pieces: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """Branches that coincide in a panel would fill each other's dashes."""
    kept: dict[object, tuple[Array, Array]] = {}
    for x, y in sorted(pieces, key=lambda piece: piece[0].min()):
        key: object = f"{x.min():.6g} {x.max():.6g} {np.nanmin(y):.6g} {np.nanmax(y):.6g}"
        if np.ptp(y) <= 1e-9 * abs(y[0]):  # level lines are joined
            key, x, y = f"{y[0] + 0:.8g}", np.array([x.min(), x.max()]), y[[0, 0]]
            if key in kept and x[0] <= kept[key][0][1]:
                x = np.array([kept[key][0][0], max(x[1], kept[key][0][1])])
            elif key in kept:
                kept[len(kept)] = kept[key]
        kept[key] = (x, y)
    return list(kept.values())


def name_diagram(canvas: Canvas, ax: Axes, label: str, colour: Any) -> None:
    """The legend's entry for a whole diagram."""
    canvas.line(ax, [], [], label, color=colour, linestyle="-", linewidth=1.9, marker="")


def draw_traces(
    canvas: Canvas,
    ax: Axes,
    seen: Sequence[Trace],
    colour: Any = None,
    unseen: Sequence[Trace] = (),
) -> None:
    """The legend explains those that are `seen`: in black, if one `colour` serves for all."""
    alike: dict[str, list[Trace]] = {}
    common = colour or (palette.BLACK if canvas.options.greyscale else None)
    for trace in sorted(
        [*seen, *unseen],
        key=lambda t: (not t.branch.physical, t.branch.kind == "cycle", not t.branch.stable),
    ):
        alike.setdefault(_look(trace.branch, common).label, []).append(trace)
    for label, chosen in alike.items():
        look, first = _look(chosen[0].branch, common), chosen[0]
        pieces = _without_overlaps([(trace.x, y) for trace in chosen for y in trace.lines])
        x, y = map(end_to_end, zip(*pieces, strict=True))
        keywords = look.keywords(canvas.thinning) | {"zorder": 3 if first.attracts else 2}
        is_seen = first.branch in [trace.branch for trace in seen]
        canvas.line(ax, x, y, label if is_seen and not colour else "", **keywords)
        if is_seen and colour:
            canvas.key(ax, label, **keywords | {"color": palette.BLACK})
        outlines = [
            np.column_stack([np.append(t.x, t.x[::-1]), np.append(t.lines[0], t.lines[1][::-1])])
            for t in chosen
            if t.attracts and len(t.lines) == 2 and not is_of_a_map(t.branch)
        ]
        if outlines := [points[np.isfinite(points).all(axis=1)] for points in outlines]:
            shading = PolyCollection(outlines, facecolors=[look.colour], alpha=0.08, linewidths=0)
            ax.add_collection(shading, autolim=False)


def draw_irregular(canvas: Canvas, ax: Axes, graph: Contents, colour: Any = None) -> None:
    for low, high in graph.irregular:
        look: dict[str, Any] = {"facecolor": colour or palette.GREY, "alpha": 0.2, "linewidth": 0}
        look |= {
            "transform": ax.get_xaxis_transform(),
            "label": canvas.once(ax, "irregular motion"),
        }
        ax.add_artist(Rectangle((low, 0), high - low, 1, **look))
