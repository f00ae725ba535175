"""The figure of one diagram, or of several over each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from branches.arrays import brief
from branches.contents import Contents
from branches.figures.options import Options


def draw_diagrams(
    graphs: Sequence[Contents],
    y: str | Sequence[str] | None,
    given: Any,
    options: Options,
    all_curves: bool = False,
    trajectory: Any = None,
) -> tuple[Figure, list[str]]:
    """The figure, and remarks on what it leaves out."""
    texts = [y] if isinstance(y, str) else list(y or ())
    graphs = [brief(graph, texts) for graph in graphs]
    spans = zip(*(graph.ranges.values() for graph in graphs), strict=True)
    options.check_ranges([(min(s[0] for s in axis), max(s[1] for s in axis)) for axis in spans])
    if len(graphs[0].ranges) == 2:
        from branches.figures.plane import draw_planes

        canvas = draw_planes(graphs, given, options, all_curves, trajectory)
    else:
        from branches.figures.line import draw_lines

        canvas = draw_lines(graphs, texts, given, options, all_curves, trajectory)
    return canvas.finish(), canvas.remarks
