"""What all figures share: colours, panels, limits, legends and saving."""

import base64
import io
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from branches.errors import InputError
from branches.files import replacing

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, YELLOW, BLACK, GREY = "#E69F00", "#56B4E9", "#F0E442", "#222222", "#999999"
PALETTE = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, BLACK)
KIND_COLOURS = {
    "equilibrium": BLUE,
    "cycle": VERMILION,
    "LP": BLACK,
    "BP": BLUE,
    "H": VERMILION,
    "LPC": GREEN,
    "PD": PINK,
    "NS": ORANGE,
    "BPC": SKY,
    "HOM": "#7F3C8D",
}
MARKERS = {"H": "o", "LP": "s", "BP": "D", "LPC": "s", "BPC": "D", "PD": "v", "NS": "^"}
MARKERS |= {"HOM": "*", "SNIC": "*", "AT": ".", "END": "x"}
DASHED, DOTTED = (0, (4, 2)), (0, (1, 1))
FORMATS = ("png", "svg", "pdf")
WIDTH = 6.4


def new_figure(width: float, height: float) -> Figure:
    """A figure that `pyplot.show` shows, if the program uses pyplot."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    figure: Figure = (pyplot.figure if pyplot else Figure)(figsize=(width, height))
    return figure


def panels(
    given: Axes | Sequence[Axes] | None,
    count: int = 1,
    height: float = 4.2,
    top: float = 0.45,
    right: float = 0.2,
) -> tuple[Figure, list[Axes]]:
    """The user's axes, or a column of new ones. Margins are in inches."""
    if given is not None:
        axes = list(np.ravel(np.array(given, dtype=object)))
        if len(axes) != count:
            raise InputError(f"There are {count} panels to draw, but {len(axes)} axes.")
        return axes[0].figure, axes
    total, width = height * count + 0.55 + top, WIDTH + right - 0.2
    figure = new_figure(width, total)
    margins = {"left": 0.85 / width, "right": 1 - right / width, "bottom": 0.55 / total}
    grid = margins | {"top": 1 - top / total, "hspace": 0.14}
    axes = list(figure.subplots(count, 1, sharex=True, squeeze=False, gridspec_kw=grid)[:, 0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        ax.locator_params(axis="y", nbins=4 if count > 1 else 7)
    return figure, axes


def legend_above(ax: Axes, handles: Sequence[Any]) -> None:
    if handles:
        ax.legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1.0),
            ncols=min(len(handles), 4 if max(len(h.get_label()) for h in handles) < 22 else 3),
            frameon=False,
            fontsize=8,
            columnspacing=1.2,
        )


def end_to_end(pieces: Iterable[Any]) -> Any:
    """Arrays joined with NaN between them, so that one line draws them all."""
    return np.concatenate([np.zeros(0), *(np.append(piece, np.nan) for piece in pieces)])


def _render(figure: Figure, file: Any, kind: str, dpi: int) -> None:
    with warnings.catch_warnings(), matplotlib.rc_context({"agg.path.chunksize": 20_000}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        extra: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
        figure.savefig(file, format=kind, dpi=dpi, **extra)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)


def save_figure(figure: Figure, path: str | os.PathLike[str], dpi: int = 200) -> None:
    with replacing(path) as file:
        _render(figure, file, Path(path).suffix[1:], dpi)


def as_image(figure: Figure) -> str:
    """An HTML image, for notebooks."""
    _render(figure, file := io.BytesIO(), "png", 110)
    encoded = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="figure" src="data:image/png;base64,{encoded}">'
