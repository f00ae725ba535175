"""Marks special points, and labels them where the labels hide least.

Labels are placed each time that the figure is drawn, so they follow its size and its limits.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation, Text

from branches.figures.canvas import Canvas, end_to_end
from branches.figures.palette import BLACK, MARKERS, STARS
from branches.framing import FAR_ENDS
from branches.names import plain
from branches.parts import Array, Point

_ANGLES = np.radians([45, 135, -45, -135, 90, -90, 0, 180, 22, 158, -22, -158, 68, 112, -68, -112])
_RADII = (4, 12, 22, 36)  # like all lengths here, in typographic points
_DIRECTIONS = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_RADII), 1))
_DISTANCES = np.repeat(_RADII, len(_ANGLES))
_TOGETHER = 4  # points so near each other share a label
_INK_SPACING = 3.0
_FEW_LABELS, _MOST_LABELS, _MOST_KEPT = 14, 60, 400
_MOST_COVER = 0.12  # the share of a panel that its labels may take
Placed = tuple[Point, float, float]


def _too_many(points: Sequence[Point]) -> set[str]:
    """The commonest types, without which the rest can be labelled one by one."""
    counts, common = Counter(point.type for point in points), set()
    while counts.total() > _FEW_LABELS:
        common.add(kind := counts.most_common(1)[0][0])
        del counts[kind]
    return common


def mark_points(canvas: Canvas, ax: Axes, placed: Sequence[Placed], colour: Any = BLACK) -> None:
    """The first come first where there is no room for all labels.

    Unless the user names the types to label, the legend explains those that are too many.
    """
    usual = [point for point, _, _ in placed if point.type not in ("AT", "END")]
    common = _too_many(usual) if canvas.options.labels is True else set()
    keys = {kind: kind for kind in common}
    if any(point.reason not in (None, *FAR_ENDS) for point, _, _ in placed):
        keys["END"] = "end of branch"
    for kind in dict.fromkeys(point.type for point, _, _ in placed):
        x, y = np.array([(x, y) for point, x, y in placed if point.type == kind]).T
        marker, is_filled = MARKERS.get(kind, "o"), kind in ("H", "LP", "BP", "AT")
        size = (8 if kind in STARS else 4.2) * min(1, canvas.small_size / 8)
        look = {"linestyle": "", "marker": marker, "markersize": size, "markeredgewidth": 0.9}
        canvas.line(ax, x, y, color=colour, mfc=colour if is_filled else "w", zorder=5, **look)
        if kind in keys:
            canvas.key(
                ax,
                keys[kind],
                color=BLACK,
                mfc=BLACK if is_filled else "w",
                **look,
            )
    for point, x, y in placed[:_MOST_KEPT]:
        if canvas.options.is_labelled(point.type, point in usual and point.type not in common):
            add_label(ax, plain(point.id), (x, y), fontsize=canvas.small_size, color=colour)


def add_label(ax: Axes, text: str, place: Any, is_pointed: bool = False, **look: Any) -> None:
    """One that `is_pointed` names a place that has no marker, so it always has a leader."""
    placer = next((artist for artist in ax.artists if isinstance(artist, _Placer)), None)
    if not placer:
        ax.add_artist(placer := _Placer())
    look |= {"ha": "center", "va": "center", "zorder": 6, "in_layout": False}
    note = ax.annotate(
        text, place, (0, 0), textcoords="offset points", annotation_clip=False, **look
    )
    placer.labels.append(_Label(note, text, is_pointed))


class _Label(NamedTuple):
    note: Annotation
    text: str
    is_pointed: bool


class _Placer(Artist):
    """Is drawn just before the labels of its axes. It moves them, and draws their leaders."""

    zorder = 5.9

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[_Label] = []
        self.set_in_layout(False)

    def _groups(self, ax: Any, per_point: float) -> list[tuple[Array, list[_Label]]]:
        frame = ax.bbox.get_points() / per_point
        groups: list[tuple[Array, list[_Label]]] = []
        for label in (label for label in self.labels if label.note.axes):
            label.note.set(visible=False, text=label.text)
            spot = ax.transData.transform(label.note.xy) / per_point
            if not np.all((frame[0] - 1 <= spot) & (spot <= frame[1] + 1)):
                continue
            for other, members in groups:
                is_alike = np.array_equal(members[0].note.get_color(), label.note.get_color())
                if is_alike and np.hypot(*(other - spot)) < _TOGETHER:
                    members.append(label)
                    break
            else:
                groups.append((spot, [label]))
        return groups[:_MOST_LABELS]

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        per_point = renderer.points_to_pixels(1.0)
        frame, groups = ax.bbox.get_points() / per_point, self._groups(ax, per_point)
        ink, taken = _ink(ax, frame, per_point), _obstacles(ax, renderer) / per_point
        room, leaders = _MOST_COVER * np.prod(frame[1] - frame[0]), []
        spots = np.reshape([spot for spot, _ in groups], (-1, 2))
        for own, (spot, members) in enumerate(groups):
            (note, _, is_pointed), text = members[0], _shared_text(members)
            half = float(note.get_fontsize()) * np.array([0.32 * len(text) + 0.15, 0.6])
            tips = spot + _DIRECTIONS * _DISTANCES[:, None]
            centres = tips + (1.5 * _DIRECTIONS).clip(-1, 1) * half
            nearby = ink[np.all(np.abs(ink - spot) < _RADII[-1] + 2 * half + 2, axis=1)]
            cost = np.all(np.abs(nearby - centres[:, None]) < half + 1, axis=2).sum(axis=1)
            overlaps = np.all(np.abs(taken[:, :2] - centres[:, None]) < taken[:, 2:] + half, axis=2)
            outside = np.any((centres - half < frame[0]) | (centres + half > frame[1] + 4), axis=1)
            # With no leader, a label must lie clearly nearer its own point than any other.
            gaps = np.linalg.norm((np.abs(spots - centres[:, None]) - half).clip(min=0), axis=2)
            is_unclear = (
                np.delete(gaps, own, 1).min(axis=1, initial=np.inf) < gaps[:, own] + _RADII[0]
            )
            needs_leader = (is_pointed | is_unclear) & (_DISTANCES == _RADII[0])
            is_barred = overlaps.any(axis=1) | outside | needs_leader
            best = int(np.argmin(cost + _DISTANCES / 5 + 1e4 * is_barred))
            if overlaps[best].any() or room < 0:
                continue
            taken, room = np.vstack([taken, [*centres[best], *half]]), room - 4 * half.prod()
            note.set(visible=True, text=text, position=tuple(centres[best] - spot))
            if _DISTANCES[best] > _RADII[0]:
                leaders.append(np.array([spot, tips[best]]).T * per_point)
                ink = np.vstack([ink, np.linspace(spot, tips[best], 8)])
        x, y = (end_to_end(leader[k] for leader in leaders) for k in (0, 1))
        colour = groups[0][1][0].note.get_color() if groups else BLACK
        lines = Line2D(
            x, y, linewidth=0.4, color=colour, linestyle="-", marker="", figure=ax.figure
        )
        lines.draw(renderer)


def _shared_text(labels: Sequence[_Label]) -> str:
    names = [*dict.fromkeys(label.text for label in labels)]
    return ", ".join(names) if len(names) < 4 else f"{names[0]}, {names[1]} +{len(names) - 2}"


def _obstacles(ax: Any, renderer: Any) -> Array:
    """The centres and half sizes of the legend and of other text."""
    others = [text for text in ax.texts if text.get_visible() and type(text) is Text]
    boxes = [
        item.get_window_extent(renderer) for item in [*others, *filter(None, [ax.get_legend()])]
    ]
    corners = np.reshape([box.get_points() for box in boxes], (-1, 2, 2))
    return np.hstack([corners.mean(axis=1), np.ptp(corners, axis=1) / 2])


def _ink(ax: Axes, frame: Array, per_point: float) -> Array:
    """Points along everything that is drawn, evenly spaced."""
    parts, size = [np.zeros((0, 2))], frame[1] - frame[0]
    for line in ax.lines:
        path = line.get_transform().transform(np.asarray(line.get_xydata())) / per_point
        path = path.clip(frame[0] - size, frame[1] + size)
        if line.get_linestyle() != "None" and len(path) > 1:
            along = np.append(
                0, np.cumsum(np.nan_to_num(np.hypot(*np.diff(path, axis=0).T)) + 1e-6)
            )
            steps = np.arange(0, along[-1], max(_INK_SPACING, along[-1] / 20_000))
            parts.append(np.column_stack([np.interp(steps, along, path[:, k]) for k in (0, 1)]))
        else:
            parts.append(np.repeat(path[:2000], 8, axis=0))
    return np.concatenate(parts)
