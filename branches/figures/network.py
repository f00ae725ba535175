"""The branch graph itself."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from branches.contents import Contents
from branches.figures import palette
from branches.figures.canvas import WIDTH, Canvas
from branches.figures.options import Options
from branches.layout import edge_paths, node_places
from branches.names import plain

_LARGEST = 30  # inches


def draw_network(graph: Contents, given: Axes | None, options: Options) -> Figure:
    places = node_places(graph)
    columns, rows = (max((place[k] for place in places.values()), default=0) + 1 for k in (0, 1))
    width, height = min(_LARGEST, max(WIDTH, 0.75 * columns)), min(_LARGEST, 0.5 * rows + 0.3)
    [ax] = (canvas := Canvas(options, given, 1, height, width)).axes
    paths = edge_paths(graph, places)
    for branch in sorted(paths, key=lambda branch: (not branch.stable, branch.kind)):
        broken = palette.DASH_DOT if branch.kind == "cycle" else palette.DASHED
        canvas.line(
            ax,
            paths[branch][:, 0],
            paths[branch][:, 1],
            f"{'stable' if branch.stable else 'unstable'} {branch.kind}",
            color=palette.KIND_COLOURS.get(branch.kind, palette.BLACK),
            linestyle="-" if branch.stable else broken,
            linewidth=1.9 if branch.stable else 1.0,
        )
    for point in graph.nodes:
        colour = palette.GREY if point.type == "END" else palette.BLACK
        frame = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": colour}
        text = plain(point.reason or point.id)
        ax.text(
            *places[point.id],
            text,
            ha="center",
            va="center",
            fontsize=options.font_size or 7.5,
            color=colour,
            bbox=frame,
        )
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.4, -0.6))
    ax.set_axis_off()
    canvas.legend()
    return canvas.finish()
