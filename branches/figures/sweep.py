"""The summary of a sweep."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from branches.figures import style
from branches.names import NARROW, axis_label


def draw_sweep(
    rows: Iterable[Mapping[str, str]],
    swept: Sequence[str],
    varied: str,
    span: tuple[float, float],
    labels: Mapping[str, str],
) -> Figure:
    """One panel for each swept parameter. Ticks at the edge mark sets that oscillate or failed."""
    groups: dict[str, list[list[float]]] = {}
    width = span[1] - span[0]
    edges = {"oscillates": span[1] + 0.03 * width, "failed": span[1] + 0.06 * width}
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
    figure, axes = style.panels(None, len(swept), 3.8 / len(swept) ** 0.6, top=0.6)
    for k, (ax, name) in enumerate(zip(axes, swept, strict=True), 1):
        handles = []
        for kind in sorted(groups):
            points = np.array(groups[kind])
            handles += ax.plot(
                points[:, 0],
                points[:, k],
                "_" if kind in edges else style.MARKERS.get(kind, "o"),
                color=style.KIND_COLOURS.get(kind, style.BLACK if kind == "failed" else style.GREY),
                markersize=6 if kind in edges else 3.5 if len(points) < 500 else 1.5,
                markeredgewidth=1 if kind in edges else 0,
                rasterized=True,
                label="set oscillates somewhere" if kind == "oscillates" else kind,
            )
        ax.set(
            ylabel=axis_label(labels.get(name, name), NARROW),
            xlim=(span[0], span[1] + 0.08 * width),
        )
        style.legend_above(ax, handles if k == 1 else [])
    axes[-1].set_xlabel(axis_label(labels.get(varied, varied)))
    return figure
