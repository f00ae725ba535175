"""Makes the text of contin's own figures fit the size that they have."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

_TICKS: dict[Any, Any] = {"axes.formatter.limits": (-4, 5), "axes.formatter.offset_threshold": 7}
_TICK_ROOM = (3.7, 2.4)  # font sizes between ticks, across and up
_LEAST_PANEL = 0.3  # inches
_WORD = re.compile(r"(?:\$[^$]*\$|[^\s_])+_?\s*|_\s*")  # mathematics stays in one piece


class _PowersOfTen(ScalarFormatter):
    """Typesets the common factor alone, since mathematics is slow to set."""

    def get_offset(self) -> str:
        text = super().get_offset()
        return re.sub(r"^1e([−-]?\d+)", lambda m: rf"$\times10^{{{m[1].replace('−', '-')}}}$", text)


def set_ticks(ax: Axes, size: Sequence[float]) -> None:
    """So that their labels have room in a panel of this size, in font sizes."""
    for axis, length, room in zip((ax.xaxis, ax.yaxis), size, _TICK_ROOM, strict=True):
        if axis.get_scale() == "linear":
            axis.get_major_locator().set_params(nbins=int(np.clip(length / room, 3, 8)))  # type: ignore[call-arg]
            with matplotlib.rc_context(_TICKS):
                axis.set_major_formatter(_PowersOfTen())


def _wrap(label: Any, side: int, most: float) -> bool:
    """Break a label that is longer than this many pixels. Returns whether it changed."""
    if label.get_window_extent().size[side] <= most:
        return False
    before, lines = label.get_text(), [""]
    for word in _WORD.findall(before.replace("_\n", "_").replace("\n", " ")):
        label.set_text((lines[-1] + word).strip())
        if lines[-1] and label.get_window_extent().size[side] > most:
            lines.append("")
        lines[-1] += word
    label.set_text("\n".join(line.strip() for line in lines))
    return bool(label.get_text() != before)


def lay_out(figure: Any, axes: Sequence[Any]) -> tuple[bool, list[str]]:
    """Returns whether the panels have room, and the letters that the font lacks."""
    figure.align_ylabels(axes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.get_layout_engine().execute(figure)
        for side, name in ((1, "yaxis"), (0, "xaxis"), (1, "yaxis")):  # each narrows the other
            flat = (ax for ax in axes if ax.name != "3d")
            if sum(_wrap(getattr(ax, name).label, side, ax.bbox.size[side]) for ax in flat):
                figure.get_layout_engine().execute(figure)
    messages = " ".join(str(warning.message) for warning in caught)
    least = min(min(ax.bbox.size) for ax in axes) / figure.dpi
    lacking = dict.fromkeys(chr(int(code)) for code in re.findall(r"Glyph (\d+)", messages))
    return "constrained_layout" not in messages and least >= _LEAST_PANEL, list(lacking)
