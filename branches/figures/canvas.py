"""The panels that a figure is drawn on, and what the options do to them.

The axes may be the user's. Their limits, scales, labels and style then change only on request.
"""

from __future__ import annotations

import string
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch

from branches.box import MANY_DECADES
from branches.errors import InputError
from branches.figures import legends
from branches.figures.fitting import lay_out, set_ticks
from branches.figures.options import Limits, Options, pick
from branches.figures.recolouring import grey, is_dark, on_dark, recolour
from branches.figures.style import any_letters, discard, new_figure
from branches.framing import FLAT, Frame, values_frame

WIDTH = 6.4
_COLUMN = 4.5  # inches: a narrower figure has smaller letters
_MARGINS = 0.85  # inches: about what ticks and labels take, across or up
_OVERHANG = 0.3  # inches, by which a legend may be wider than its panel
_LETTER = 0.56  # the mean width of one, in font sizes


def end_to_end(pieces: Iterable[Any]) -> Any:
    """Arrays joined with NaN between them, so that one line draws them all."""
    return np.concatenate([np.zeros(0), *(np.append(piece, np.nan) for piece in pieces)])


class Group(Artist):
    """Parts that stay out of their axes' lists of texts and patches, which users may restyle."""

    def __init__(self) -> None:
        super().__init__()
        self.parts: list[Artist] = []

    def get_children(self) -> list[Artist]:
        return self.parts

    def draw(self, renderer: Any) -> None:
        for part in sorted(self.parts, key=Artist.get_zorder) if self.get_visible() else ():
            part.draw(renderer)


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
        self.band_height = 0.0  # in points, between the last panel and its axis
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
        return max(8, self.letters_in(inches, size))

    def letters_in(self, inches: float, size: float) -> int:
        return int(inches * 72 / (_LETTER * size))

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

    def line(self, ax: Axes, x: Any, y: Any, label: str = "", /, **look: Any) -> None:
        """It moves no limits, and takes no colour from the user's cycle."""
        ax.add_artist(Line2D(x, y, label=self.once(ax, label), **look))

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

    def footnote(self, text: str) -> None:
        self._footnotes.append(text)

    def remark(self, fact: str, advice: str = "") -> None:
        """Say what the figure leaves out. The fact also stands beneath it."""
        self.footnote(fact)
        self.remarks.append(f"In the figure: {fact} {advice}".strip())

    def finish(self) -> Figure:
        options, first = self.options, self.axes[0]
        for ax in self.axes:
            drawn = set(ax.get_children()) - self._earlier
            # Regions keep their light shades, and so what lies on them keeps its colours.
            is_shaded = any(isinstance(artist, PathPatch) for artist in drawn)
            is_on_dark = is_dark(ax.get_facecolor()) and not is_shaded and not options.color
            groups = [artist for artist in drawn if isinstance(artist, Group)]
            for part in (part for group in groups * options.greyscale for part in group.parts):
                recolour(part, grey)
            for change in [grey] * options.greyscale + [on_dark] * is_on_dark:
                for artist in drawn:
                    recolour(artist, change)
        for ax, letter in zip(self.axes, string.ascii_lowercase * options.letters, strict=False):
            corner = ax.yaxis.label, "axes fraction"
            note = ax.annotate(f"({letter})", (0, 1), xycoords=corner, va="bottom")
            note.set(fontsize=self.font_size, fontweight="bold")
        with any_letters():
            for ax in self.axes if self.is_own else ():
                set_ticks(ax, self.panel_size * 72 / self.font_size)
            above = self._add_legend()
            if options.title is not None:
                look = {"fontsize": self.font_size} if self.is_own or options.font_size else {}
                look |= {"pad": above + 4} if above else {}
                first.set_title(options.title, wrap=True, **look)
            if self.is_own:
                self._add_footnote()
                self._lay_out()
        return self.figure  # type: ignore[no-any-return]

    def _add_legend(self) -> float:
        """Returns the height that it takes above the first panel, in points."""
        usual, first = self._legend, self.axes[0]
        twins = [] if self.is_own else legends.twins_of(first)
        entries = legends.entries_of([*twins, *self.axes])
        if "none" in (usual, self.options.legend) or not entries:
            return 0
        if old := next(filter(None, (ax.get_legend() for ax in [first, *twins])), None):
            old.remove()
            if not self.options.legend:
                legends.renew_legend(first, old, entries)
                return 0
        place = self.options.legend or ("best" if usual == "above" and not self.is_own else usual)
        look = {"fontsize": self.small_size} if self.is_own or self.options.font_size else {}
        formatter = first.yaxis.get_major_formatter()
        formatter.set_locs(list(first.get_yticks()))
        lift = 1.4 * self.small_size * bool(formatter.get_offset())
        ax, width = self.axes[-1 if place == "below" else 0], self.panel_size[0] + _OVERHANG
        lift = self.band_height if place == "below" else lift
        legend = legends.add_legend(ax, entries, place, width, lift / 72, **look)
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
        options, (has_room, lacking) = self.options, lay_out(self.figure, self.axes)
        if lacking:
            self.remarks.append(
                f"The figure's font lacks {' '.join(lacking)}, so boxes stand there."
            )
        if (options.size or options.font_size) and not has_room:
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
