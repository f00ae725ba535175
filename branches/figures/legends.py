"""One legend for an axes, however many diagrams and lines of the user's it holds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

_MOST_COLUMNS = 4
_MOST_OF_PANEL, _LEAST_FONT = 0.6, 5  # a legend inside the user's axes shrinks, within reason
_BELOW_LABEL = 3.7  # font sizes from the axis to beneath its label


class Key(Line2D):
    """An entry that explains a style, and so comes after those that name things."""


def twins_of(ax: Axes) -> list[Axes]:
    """The other axes in the same place, as `twinx` makes them."""
    joined = [*ax.get_shared_x_axes().get_siblings(ax), *ax.get_shared_y_axes().get_siblings(ax)]
    return [other for other in joined if other is not ax and other.bbox.bounds == ax.bbox.bounds]


def entries_of(axes: Iterable[Axes]) -> dict[str, Artist]:
    """Each text once: those of an earlier legend, and of everything that has a label."""
    entries: dict[str, Any] = {}
    for ax in axes:
        if old := ax.get_legend():
            entries |= {
                t.get_text(): h for t, h in zip(old.texts, old.legend_handles, strict=False)
            }
        handles, texts = ax.get_legend_handles_labels()
        entries |= zip(texts, handles, strict=True)
    return dict(sorted(entries.items(), key=lambda entry: isinstance(entry[1], Key)))


def add_legend(
    ax: Axes, entries: dict[str, Artist], place: str, width: float, lift: float = 0, **look: Any
) -> Legend:
    """Above or below the axes, it has as many columns as fit in `width` inches.

    `lift` is a further gap, in inches.
    """
    figure: Any = ax.figure
    look = {"handles": list(entries.values()), "labels": list(entries), **look}
    if any(isinstance(handle, Patch) and handle.get_hatch() for handle in entries.values()):
        look["handleheight"] = 1.3  # room for the pattern
    if place not in ("above", "below", "right"):
        legend: Legend = ax.legend(loc=place, **look)  # type: ignore[call-overload]
        share = max(legend.get_window_extent().size / np.array(ax.bbox.size))
        if share <= _MOST_OF_PANEL or "fontsize" in look:
            return legend
        size = max(_LEAST_FONT, legend.prop.get_size_in_points() * _MOST_OF_PANEL / share)
        return ax.legend(loc=place, fontsize=size, **look)  # type: ignore[call-overload,no-any-return]
    look |= {"frameon": False, "borderaxespad": 0.1, "columnspacing": 1.1, "handletextpad": 0.5}
    if place == "right":
        return ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), handlelength=2.8, **look)
    if place == "below":
        lift = -lift - _BELOW_LABEL * float(ax.xaxis.label.get_fontsize()) / 72
    look["loc"], anchor = ("lower center", 1) if place == "above" else ("upper center", 0)
    look["bbox_transform"] = ax.transAxes + ScaledTranslation(0, lift, figure.dpi_scale_trans)
    # The fewest columns for each number of rows, which are then filled evenly.
    counts = {-(-len(entries) // rows) for rows in range(1, len(entries) + 1)}
    for columns in sorted((count for count in counts if count <= _MOST_COLUMNS), reverse=True):
        legend = ax.legend(ncols=columns, bbox_to_anchor=(0.5, anchor), **look)
        if legend.get_window_extent().width <= width * figure.dpi:
            break
    return legend


def renew_legend(ax: Axes, old: Legend, entries: dict[str, Artist]) -> None:
    """With the place and the looks that it has."""
    look: dict[str, Any] = {
        "prop": old.prop,
        "frameon": old.get_frame_on(),
        "title": old.get_title().get_text(),
    }
    look |= {
        name: getattr(old, name) for name in ("borderaxespad", "columnspacing", "handlelength")
    }
    look |= {
        name: getattr(old, f"_{name}") for name in ("loc", "ncols") if hasattr(old, f"_{name}")
    }
    anchor = old.get_bbox_to_anchor().transformed(ax.transAxes.inverted())
    ax.legend(list(entries.values()), list(entries), bbox_to_anchor=anchor, **look)
