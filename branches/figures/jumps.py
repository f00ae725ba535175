"""A jump is drawn as one: the line breaks there, and fine dots join its two ends."""

from typing import Any

import numpy as np

from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.framing import FLAT
from branches.parts import Array

_MOST = 2000  # more would fill the figure
_LOOK: dict[str, Any] = {"linestyle": (0, (1, 2)), "linewidth": 0.6, "marker": ""}


def without_jumps(
    canvas: Canvas, ax: Any, columns: Array, is_jump: Any, colour: Any, moving: slice = slice(None)
) -> Array:
    """The columns of a path, with a gap in each step that `is_jump`. Those are drawn here.

    A step counts only if the `moving` columns change in it.
    """
    extents = np.nan_to_num(np.nanmax(columns, axis=1) - np.nanmin(columns, axis=1))[moving, None]
    steps = np.flatnonzero(
        is_jump & (np.abs(np.diff(columns[moving])) > FLAT * extents).any(axis=0)
    )
    if not len(steps) or len(steps) > _MOST:
        return columns
    ends = np.stack([columns[:, steps], columns[:, steps + 1], np.nan * columns[:, steps]], axis=2)
    if len(columns) == 3:
        ax.plot(*ends.reshape(3, -1), color=colour, **_LOOK)
    else:
        canvas.line(ax, *ends.reshape(2, -1), color=colour, **_LOOK)
    canvas.key(ax, "jump", color=palette.GREY, **_LOOK)
    return np.insert(columns, steps + 1, np.nan, axis=1)
