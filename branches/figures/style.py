"""The figure that contin makes, which keeps its text as text in every format."""

from __future__ import annotations

import base64
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.cbook import file_requires_unicode
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from branches.files import replacing

_DPI, _SCREEN_DPI = 200, 110
# Type 42 is TrueType. Journals refuse matplotlib's usual Type 3.
_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_SAVING["agg.path.chunksize"] = 20_000


@contextlib.contextmanager
def any_letters() -> Iterator[None]:
    """A name may have letters that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class PaperFigure(Figure):
    asked_dpi: float | None = None

    def savefig(self, fname: Any, **keywords: Any) -> None:  # type: ignore[override]
        is_path = isinstance(fname, str | os.PathLike)
        kind = keywords.get("format") or (Path(fname).suffix[1:] if is_path else "")
        if self.asked_dpi:
            keywords.setdefault("dpi", self.asked_dpi)
        with any_letters(), matplotlib.rc_context(_SAVING):
            if kind.lower() != "svg":
                return super().savefig(fname, **keywords)
            keywords["format"] = "svg"
            super().savefig(text := io.StringIO(), **keywords)
        from branches.figures.fonts import with_fonts

        svg = with_fonts(text.getvalue())
        if is_path:
            Path(fname).write_bytes(svg.encode())
        else:
            fname.write(svg if file_requires_unicode(fname) else svg.encode())
        return None

    def keep_layout(self) -> None:
        """Stop laying it out by itself."""
        automatic = ("figure.autolayout", "figure.constrained_layout.use")
        with matplotlib.rc_context(dict.fromkeys(automatic, False)):  # type: ignore[arg-type]
            self.set_layout_engine(None)

    def subplots_adjust(self, *margins: Any, **named: Any) -> None:
        if isinstance(self.get_layout_engine(), ConstrainedLayoutEngine):
            self.keep_layout()
        super().subplots_adjust(*margins, **named)

    def tight_layout(self, **padding: Any) -> None:  # type: ignore[override]
        self.keep_layout()
        super().tight_layout(**padding)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=_SCREEN_DPI)
        return file.getvalue()


def new_figure(width: float, height: float) -> PaperFigure:
    """A figure that `pyplot.show` shows, if the program uses pyplot."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=PaperFigure)  # type: ignore[no-any-return]
    return PaperFigure(figsize=(width, height), layout="constrained")


def discard(figure: Figure) -> None:
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)


def _render(figure: Figure, file: Any, kind: str, dpi: float) -> None:
    if isinstance(figure, PaperFigure):
        figure.keep_layout()  # it is laid out already
    extra: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    figure.savefig(file, format=kind, dpi=dpi, **extra)
    discard(figure)


def save_figure(figure: Figure, path: str | os.PathLike[str], dpi: float | None = None) -> None:
    with replacing(path) as file:
        dpi = dpi or getattr(figure, "asked_dpi", None) or _DPI
        _render(figure, file, Path(path).suffix[1:], dpi)


def as_image(figure: Figure) -> str:
    """An HTML image, for notebooks."""
    _render(figure, file := io.BytesIO(), "png", _SCREEN_DPI)
    encoded = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="figure" src="data:image/png;base64,{encoded}">'
