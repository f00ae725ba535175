"""The summary of a sweep."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from branches.box import Box
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.options import Options
from branches.framing import values_frame
from branches.names import NARROW, axis_label

_HOLLOW = ("BPC", "LPC")  # which have the markers of BP and LP


def draw_sweep(
    rows: Iterable[Mapping[str, str]],
    swept: Sequence[str],
    varied: str,
    span: tuple[float, float],
    labels: Mapping[str, str],
    options: Options,
) -> Figure:
    """One panel for each swept parameter. Ticks at the edge mark sets that oscillate or failed."""
    groups: dict[str, list[list[float]]] = {}
    options.check_ranges([span])
    canvas = Canvas(options, None, len(swept), 3.8 / len(swept) ** 0.6)
    across = canvas.frame("x", 0, values_frame(np.array(span)))
    box = Box([across[:2]], [across.is_log])
    oscillates, failed, end = box.outward(np.array([[1.03], [1.06], [1.08]]))[:, 0]
    edges = {"oscillates": oscillates, "failed": failed}
    for row in rows:
        values = [float(row[name]) for name in swept]
        if row["type"] not in ("", "END"):
            groups.setdefault(row["type"], []).append([float(row[varied]), *values])
        for name, holds in (
            ("oscillates", row["oscillates"] == "True"),
            ("failed", row["status"] == "failed"),
        ):
            if holds:
                groups.setdefault(name, []).append([edges[name], *values])
    for k, ax in enumerate(canvas.axes, 1):
        for kind in sorted(groups):
            points = np.array(groups[kind])
            other = palette.BLACK if kind == "failed" else palette.GREY
            canvas.line(
                ax,
                points[:, 0],
                points[:, k],
                "set oscillates somewhere" if kind == "oscillates" else kind,
                linestyle="",
                marker="_" if kind in edges else palette.MARKERS.get(kind, "o"),
                color=palette.KIND_COLOURS.get(kind, other),
                markersize=6 if kind in edges else 3.5 if len(points) < 500 else 1.5,
                markeredgewidth=1 if kind in edges else 0.6 * (kind in _HOLLOW),
                fillstyle="none" if kind in _HOLLOW else "full",
                rasterized=True,
            )
        canvas.fit("y", k - 1, [point[k] for points in groups.values() for point in points], True)
    canvas.axes[0].set_xlim(across.low, end)
    names = [axis_label(labels.get(name, name), NARROW) for name in swept]
    canvas.name_axes(axis_label(labels.get(varied, varied)), names)
    canvas.legend()
    return canvas.finish()
