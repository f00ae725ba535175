"""The panels that a figure is drawn on, and what the options do to them.

The axes may be the user's. Their limits, scales, labels and style then change only on request.
"""

from __future__ import annotations

import re
import string
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

from branches.box import MANY_DECADES
from branches.errors import InputError
from branches.figures import legends
from branches.figures.options import Limits, Options, pick
from branches.figures.style import any_letters, discard, new_figure
from branches.framing import FLAT, Frame, values_frame

WIDTH = 6.4
_COLUMN = 4.5  # inches: a narrower figure has smaller letters
_MARGINS = 0.85  # inches: about what ticks and labels take, across or up
_OVERHANG = 0.3  # inches, by which a legend may be wider than its panel
_LEAST_PANEL = 0.3  # inches
_LETTER = 0.56  # the mean width of one, in font sizes
_TICKS: dict[Any, Any] = {"axes.formatter.limits": (-4, 5), "axes.formatter.offset_threshold": 7}
_LUMINANCE = np.array([0.299, 0.587, 0.114])


def end_to_end(pieces: Iterable[Any]) -> Any:
    """Arrays joined with NaN between them, so that one line draws them all."""
    return np.concatenate([np.zeros(0), *(np.append(piece, np.nan) for piece in pieces)])


class _PowersOfTen(ScalarFormatter):
    """Typesets the common factor alone, since mathematics is slow to set."""

    def get_offset(self) -> str:
        text = super().get_offset()
        return re.sub(r"^1e([−-]?\d+)", lambda m: rf"$\times10^{{{m[1].replace('−', '-')}}}$", text)


class Canvas:
    """`height` is that of one panel in a figure of the usual width."""

    def __init__(
        self,
        options: Options,
        given: Axes | Sequence[Axes] | None,
        count: int = 1,
        height: float = 4.2,
        width: float = WIDTH,
        diagrams: int = 1,
        **subplots: Any,
    ) -> None:
        options.check_counts(count, diagrams)
        self.options, self.is_own = options, given is None
        self.remarks: list[str] = []
        self._footnotes: list[str] = []
        self._legend = "none"
        self.figure: Any
        if given is None:
            asked, tall = options.size or (width, None)
            tall = tall or height * count * min(1, (asked / width) ** 0.8) + _MARGINS
            options.check_pixels(asked, tall)
            self.font_size = options.font_size or (8 if asked < _COLUMN else 10)
            self.figure = new_figure(asked, tall)
            self.figure.asked_dpi = options.dpi
            self.axes = [*self.figure.subplots(count, squeeze=False, sharex=True, **subplots).flat]
        else:
            self.axes, self.font_size = _users_axes(options, given, count), options.font_size or 10
            self.figure = self.axes[0].figure
        self.small_size = options.font_size or max(7, 0.8 * self.font_size)
        self.thinning = float(np.clip(self.panel_size[0] / _COLUMN, 0.7, 1))  # of heavy lines
        self._earlier = {child for ax in self.axes for child in ax.get_children()}
        for ax in self.axes if self.is_own else ():
            ax.spines[["top", "right"]].set_visible(False)
            for axis in (ax.xaxis, ax.yaxis):
                with matplotlib.rc_context(_TICKS):
                    axis.set_major_formatter(_PowersOfTen())
        for ax in self.axes if self.is_own or options.font_size else ():
            ax.tick_params(which="both", labelsize=options.font_size or max(8, self.font_size - 1))
            for axis in (ax.xaxis, ax.yaxis):
                axis.label.set_fontsize(self.font_size)
                axis.offsetText.set_fontsize(self.small_size)

    @property
    def panel_size(self) -> Any:
        """Roughly, in inches."""
        if self.is_own:
            return (self.figure.get_size_inches() - _MARGINS) / [1, len(self.axes)]
        return self.axes[0].bbox.size / self.figure.dpi

    def letters_across(self, inches: float, size: float) -> int:
        return max(8, int(inches * 72 / (_LETTER * size)))

    def asked(self, axis: str, panel: int = 0) -> tuple[Limits, bool | None]:
        """The limits, and whether it is logarithmic, as far as the user has decided."""
        ax, (limits, scale) = self.axes[panel], self.options.of_axis(axis, panel)
        if not self.is_own:
            scale = scale or getattr(ax, f"get_{axis}scale")()
            if limits == (None, None) and not getattr(ax, f"get_autoscale{axis}_on")():
                limits = tuple(sorted(getattr(ax, f"get_{axis}lim")()))  # type: ignore[assignment]
        elif any(end is not None and end <= 0 for end in limits):
            scale = scale or "linear"
        return limits, scale == "log" if scale else None

    def frame(self, axis: str, panel: int, frame: Frame, is_padded: bool = False) -> Frame:
        """Show this much of an axis, unless the user has decided. Returns what is shown."""
        ax, options, (limits, is_log) = self.axes[panel], self.options, self.asked(axis, panel)
        data = frame._replace(is_log=frame.is_log if is_log is None else is_log)
        given_limits, given_scale = options.of_axis(axis, panel)
        if data.is_log and not given_scale and data.low <= 0:  # on the user's logarithmic axis
            high = data.high if data.high > 0 else 1
            data = Frame(high / MANY_DECADES, high, True)
        shown = options.limited(axis, data.padded() if is_padded else data, limits)
        scale = "log" if shown.is_log else "linear"
        if (self.is_own or given_scale) and getattr(ax, f"get_{axis}scale")() != scale:
            ax.set(**{f"{axis}scale": scale})
        if self.is_own or given_limits != (None, None):
            ax.set(**{f"{axis}lim": shown[:2]})
        else:
            ends = np.array([data[:2], data[:2]]).T
            ax.update_datalim(ends, updatex=axis == "x", updatey=axis == "y")
            if not is_padded:  # a range ends at the frame, as an image does
                ax.add_artist(edges := Artist()).set_in_layout(False)
                getattr(edges.sticky_edges, axis).extend(data[:2])
            ax.autoscale_view(scalex=axis == "x", scaley=axis == "y")
        return shown

    def fit(
        self, axis: str, panel: int, values: Any, may_be_log: bool = False, is_padded: bool = True
    ) -> None:
        """Frame all these values."""
        values, (limits, is_log) = np.ravel(values), self.asked(axis, panel)
        values = values[np.isfinite(values)]
        if self.options.of_axis(axis, panel)[1] == "log" and limits[0] is None and len(values):
            least = values.min() if values.min() < -FLAT * values.max() else values.max()
            self.options.check_scale(axis, (float(least), None))
        if len(values := values[values > 0] if is_log else values):
            frame = values_frame(values)
            frame = frame._replace(is_log=frame.is_log and may_be_log)
            self.frame(axis, panel, frame, is_padded or frame.low == frame.high)

    def line(self, ax: Axes, x: Any, y: Any, label: str = "", /, **look: Any) -> Line2D:
        """It moves no limits, and takes no colour from the user's cycle."""
        line = Line2D(x, y, label=self.once(ax, label), **look)
        ax.add_artist(line)
        return line

    def key(self, ax: Axes, label: str, **look: Any) -> None:
        """Explain a style in the legend, after all that the axes holds so far."""
        for old in [line for line in ax.lines if isinstance(line, legends.Key)]:
            if old.get_label() == label:
                old.remove()
        ax.add_artist(legends.Key([np.nan], [np.nan], label=self.once(ax, label), **look))

    def once(self, ax: Axes, label: str) -> str:
        """The label, hidden from legends if the axes has it already."""
        return f"_{label}" if not label or label in ax.get_legend_handles_labels()[1] else label

    def name_axes(self, across: str, up: Sequence[str]) -> None:
        options, last = self.options, self.axes[-1]
        if options.xlabel is not None or not last.get_xlabel():
            last.set_xlabel(across if options.xlabel is None else options.xlabel)
        for k, (ax, text) in enumerate(zip(self.axes, up, strict=True)):
            if options.ylabel or not ax.get_ylabel():
                ax.set_ylabel(pick(options.ylabel, k, text))

    def legend(self, place: str = "above") -> None:
        """Ask for one, of everything that has a label."""
        self._legend = place

    def remark(self, fact: str, advice: str = "") -> None:
        """Say what the figure leaves out. The fact also stands beneath it."""
        self._footnotes.append(fact)
        self.remarks.append(f"In the figure: {fact} {advice}".strip())

    def finish(self) -> Figure:
        options, first = self.options, self.axes[0]
        for ax in self.axes if options.greyscale else ():
            for artist in set(ax.get_children()) - self._earlier:
                _to_grey(artist)
        for ax, letter in zip(self.axes, string.ascii_lowercase * options.letters, strict=False):
            look: dict[str, Any] = {
                "fontsize": self.font_size,
                "fontweight": "bold",
                "va": "bottom",
            }
            ax.annotate(f"({letter})", (0, 1), xycoords=(ax.yaxis.label, "axes fraction"), **look)
        with any_letters():
            for ax in self.axes if self.is_own else ():
                self._thin_ticks(ax)
            above = self._add_legend()
            if options.title is not None:
                size = {"fontsize": self.font_size} if self.is_own or options.font_size else {}
                first.set_title(
                    options.title, wrap=True, **size | ({"pad": above + 4} if above else {})
                )
            if self.is_own:
                self._add_footnote()
                self._lay_out()
        return self.figure  # type: ignore[no-any-return]

    def _thin_ticks(self, ax: Axes) -> None:
        """So that their labels have room."""
        across, up = self.panel_size * 72 / self.font_size
        for axis, count in ((ax.xaxis, across / 3.7), (ax.yaxis, up / 2.4)):
            if axis.get_scale() == "linear":
                axis.get_major_locator().set_params(nbins=int(np.clip(count, 3, 8)))  # type: ignore[call-arg]

    def _add_legend(self) -> float:
        """Returns the height that it takes above the first panel, in points."""
        usual, first, entries = self._legend, self.axes[0], legends.entries_of(self.axes)
        if "none" in (usual, self.options.legend) or not entries:
            return 0
        if (old := first.get_legend()) and not self.options.legend:
            legends.renew_legend(first, old, entries)
            return 0
        place = self.options.legend or ("best" if usual == "above" and not self.is_own else usual)
        look = {"fontsize": self.small_size} if self.is_own or self.options.font_size else {}
        formatter = first.yaxis.get_major_formatter()
        formatter.set_locs(list(first.get_yticks()))
        lift = 1.4 * self.small_size * bool(formatter.get_offset())
        ax = self.axes[-1 if place == "below" else 0]
        legend = legends.add_legend(
            ax, entries, place, self.panel_size[0] + _OVERHANG, lift / 72, **look
        )
        height = legend.get_window_extent().height * 72 / self.figure.dpi
        return height + lift if place == "above" else 0  # type: ignore[no-any-return]

    def _add_footnote(self) -> None:
        if self._footnotes and self.options.footnote:
            across = self.letters_across(self.figure.get_figwidth() - 0.2, self.small_size)
            text = textwrap.fill(" ".join(self._footnotes), across)
            self.figure.supxlabel(
                text, x=0.01, ha="left", fontsize=self.small_size, color="#666666"
            )

    def _lay_out(self) -> None:
        self.figure.align_ylabels(self.axes)
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "constrained_layout not applied")
            self.figure.get_layout_engine().execute(self.figure)
        options, least = self.options, min(min(ax.bbox.size) for ax in self.axes) / self.figure.dpi
        has_collapsed = any("constrained_layout" in str(warning.message) for warning in caught)
        if (options.size or options.font_size) and (has_collapsed or least < _LEAST_PANEL):
            discard(self.figure)
            options.refuse(
                "size" if options.size else "font_size",
                None,
                "the text leaves the panels no room. Give a larger figure, "
                f"a smaller {options.spelled('font_size')} or another {options.spelled('legend')}.",
            )


def _users_axes(options: Options, given: Axes | Sequence[Axes], count: int) -> list[Axes]:
    axes = list(np.ravel(np.array(given, dtype=object)))
    if not all(isinstance(ax, Axes) for ax in axes):
        raise InputError("ax must be a matplotlib Axes, or one for each panel.")
    if len(axes) != count:
        raise InputError(f"There are {count} panels to draw, but {len(axes)} axes.")
    for name in (name for name in ("size", "dpi") if getattr(options, name)):
        options.refuse(name, None, "with your own axes, set this on your own figure.")
    return axes


def _to_grey(artist: Any) -> None:
    if isinstance(artist, Line2D):
        parts = ["markerfacecolor", "markeredgecolor", "color"]
    elif isinstance(artist, Patch | Collection):
        parts = ["facecolor", "edgecolor"]
    elif isinstance(artist, Text):
        parts = ["color"]
        _to_grey(artist.get_bbox_patch())
    else:
        return
    for part in parts:
        if len(colours := to_rgba_array(getattr(artist, f"get_{part}")()).copy()):
            colours[:, :3] = (colours[:, :3] @ _LUMINANCE).clip(0, 1)[:, None]
            artist.set(**{part: colours if isinstance(artist, Collection) else tuple(colours[0])})
