"""Marks special points, and labels them where the labels hide least."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from branches.figures.style import BLACK, MARKERS
from branches.names import plain
from branches.parts import Point

_SIZE = 7.5
_ANGLES = np.radians([45, 135, -45, -135, 90, -90, 0, 180, 22, 158, -22, -158, 68, 112, -68, -112])
_RADII = (5, 13, 24, 38)
_MOST_LABELS = 60
Placed = tuple[Point, float, float]


def mark_points(ax: Axes, placed: Sequence[Placed]) -> None:
    for kind in dict.fromkeys(point.type for point, _, _ in placed):
        x, y = np.array([(x, y) for point, x, y in placed if point.type == kind]).T
        filled = kind in ("H", "LP", "BP", "AT")
        ax.plot(
            x,
            y,
            linestyle="",
            marker=MARKERS.get(kind, "o"),
            markersize=8 if MARKERS.get(kind) == "*" else 4.2,
            markeredgewidth=0.9,
            color=BLACK,
            markerfacecolor=BLACK if filled else "white",
            zorder=5,
            scalex=False,
            scaley=False,
        )


def _ink(ax: Axes, per_point: float) -> np.ndarray:
    """Points along everything drawn so far, a few typographic points apart."""
    parts = [np.zeros((0, 2))]
    for line in ax.lines:
        path = ax.transData.transform(np.asarray(line.get_xydata())) / per_point
        lengths = np.nan_to_num(np.hypot(*np.diff(path, axis=0).T)).clip(max=500)
        along = np.append(0, np.cumsum(lengths + 1e-6))
        if line.get_linestyle() != "None" and len(path) > 1:
            steps = np.arange(0, along[-1], 3.0)
            parts.append(np.column_stack([np.interp(steps, along, path[:, k]) for k in (0, 1)]))
        else:
            parts.append(np.repeat(path, 8, axis=0))
    return np.concatenate(parts)


def label_points(ax: Axes, placed: Sequence[Placed]) -> None:
    """Call once the limits are set. Points that coincide share a label."""
    per_point = ax.figure.dpi / 72
    frame = np.array(ax.bbox.get_points()) / per_point
    groups: list[tuple[np.ndarray, tuple[float, float], list[str]]] = []
    for point, x, y in placed:
        spot = ax.transData.transform((x, y)) / per_point
        if np.all((frame[0] - 1 <= spot) & (spot <= frame[1] + 1)):
            near = next((g for g in groups if np.hypot(*(g[0] - spot)) < 4), None)
            near[2].append(point.id) if near else groups.append((spot, (x, y), [point.id]))
    ink, taken = _ink(ax, per_point), np.zeros((0, 4))
    directions = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_RADII), 1))
    radii = np.repeat(_RADII, len(_ANGLES))
    for spot, place, names in groups[:_MOST_LABELS]:
        text = ", ".join(names) if len(names) < 4 else f"{names[0]}, {names[1]} +{len(names) - 2}"
        half = np.array([0.33 * _SIZE * len(text) + 1, 0.6 * _SIZE])
        centres = spot + directions * radii[:, None] + (1.5 * directions).clip(-1, 1) * half
        nearby = ink[np.all(np.abs(ink - spot) < 45 + 2 * half, axis=1)]
        cost = np.all(np.abs(nearby - centres[:, None]) < half, axis=2).sum(axis=1) + radii / 5
        overlaps = np.all(np.abs(taken[:, :2] - centres[:, None]) < taken[:, 2:] + half, axis=2)
        outside = np.any((centres - half < frame[0]) | (centres + half > frame[1] + 4), axis=1)
        best = int(np.argmin(cost + 1e4 * (overlaps.any(axis=1) | outside)))
        if overlaps[best].any():
            continue
        taken = np.vstack([taken, [*centres[best], *half]])
        leader = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 2, "color": BLACK}
        ax.annotate(
            plain(text),
            place,
            tuple(centres[best] - spot),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_SIZE,
            zorder=6,
            annotation_clip=False,
            bbox={"boxstyle": "square,pad=0.05", "alpha": 0},
            arrowprops=leader if radii[best] > _RADII[0] else None,
        )
