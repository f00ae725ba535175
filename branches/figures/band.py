"""The regions of a line, as a band along the parameter's axis."""

from __future__ import annotations

from typing import Any

from matplotlib.artist import Artist
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.transforms import (
    Affine2D,
    Bbox,
    ScaledTranslation,
    TransformedBbox,
    blended_transform_factory,
)

from branches.box import Box
from branches.contents import Contents
from branches.figures.canvas import Canvas, Group
from branches.figures.palette import BLACK, region_shade
from branches.framing import Frame
from branches.names import AttractorName, plain
from branches.parts import Region

_HEIGHT = 1.9  # font sizes
_BAR = 0.2  # of that, for the mark of permanence
_MOST_KEYS = 4
_LONG, _KEY_LETTERS, _FOOTNOTE_LETTERS = 20, 30, 160
_SEE_TABLE = "The numbers along the axis are those of the regions in the table."
_USED = 0.9  # of a region's width, by its text


class _Band(Group):
    """Its heights run from -1 to 0, beneath the panel."""

    def __init__(self, ax: Any, height: float) -> None:
        super().__init__()
        up = Affine2D().scale(height / 72) + ax.figure.dpi_scale_trans
        up += ScaledTranslation(0, 0, ax.transAxes)
        whole = blended_transform_factory(ax.transAxes, up)
        self._window = TransformedBbox(Bbox([[0, -1], [1, 0]]), whole)
        self._place = blended_transform_factory(ax.transData, up)
        ax.add_artist(self).set_in_layout(False)
        ax.spines["bottom"].set_position(("outward", height))

    def add(self, part: Artist) -> None:
        part.set(figure=self.figure, transform=self._place, clip_box=self._window, clip_on=True)
        self.parts.append(part)


def _brief_name(graph: Contents, region: Region) -> str:
    """The table's, unless that is long and it is shorter to say who is missing."""
    names = []
    for attractor, name in zip(region.attractors, graph._attractors(region), strict=True):
        parts = AttractorName.of(attractor)
        missing = [graph.label(x) for x in graph.states if x not in parts.states]
        if len(name) > _LONG and len(missing) < len(graph.states):
            present = f"all but {', '.join(missing)}" if missing else "all"
            name = min(name, str(parts._replace(states=(present,))), key=len)
        names.append(name)
    return " | ".join(names)


def draw_band(canvas: Canvas, graph: Contents, across: Frame) -> None:
    """A region is named in it if there is room, or else numbered, with its name in the legend."""
    size, shown = canvas.small_size, Box([across[:2]], [across.is_log])
    canvas.band_height = _HEIGHT * size
    band, keys, has_bar = _Band(canvas.axes[-1], canvas.band_height), dict[str, Any](), False
    for region in graph.regions:
        low, high = region.range or (0, 0)
        [left], [right] = shown.inward([[low], [high]]).clip(0, 1)
        colour = region_shade(region.attractors, graph.states).colour
        edge: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.6 * (right - left > 0.01)}
        band.add(Rectangle((low, -1), high - low, 1, facecolor=colour, **edge))
        if region.permanent and left < right:
            band.add(Rectangle((low, -1), high - low, _BAR, facecolor=BLACK, linewidth=0))
            has_bar = True
        name = _brief_name(graph, region)
        letters = canvas.letters_in(_USED * (right - left) * canvas.panel_size[0], size)
        if len(text := name if len(name) <= letters else region._number) <= letters:
            [middle] = shown.outward([(left + right) / 2])
            look: dict[str, Any] = {"fontsize": size, "ha": "center", "va": "center_baseline"}
            band.add(Text(middle, -0.44, plain(text), color=BLACK, **look))
            if text != name:
                keys.setdefault(name, (colour, []))[1].append(text)
    _explain(canvas, keys, has_bar)


def _explain(canvas: Canvas, keys: dict[str, Any], has_bar: bool) -> None:
    ax = canvas.axes[-1]
    entries = {f"{', '.join(numbers)}: {name}": colour for name, (colour, numbers) in keys.items()}
    if len(entries) > _MOST_KEYS or any(len(text) > _KEY_LETTERS for text in entries):
        text = plain("; ".join(entries)) + "."
        canvas.footnote(text if len(text) <= _FOOTNOTE_LETTERS else _SEE_TABLE)
        entries = {}
    for text, colour in entries.items():
        canvas.key(ax, plain(text), linestyle="", marker="s", markersize=8, color=colour)
    if has_bar:
        canvas.key(ax, "permanent", color=BLACK, linewidth=2.5, solid_capstyle="butt")
