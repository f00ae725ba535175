"""The branch graph itself."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from branches.contents import Contents
from branches.figures import style
from branches.layout import edge_paths, node_places
from branches.names import plain


def draw_network(graph: Contents, given: Axes | None) -> Figure:
    places = node_places(graph)
    columns, rows = (max((place[k] for place in places.values()), default=0) + 1 for k in (0, 1))
    if given is None:
        figure = style.new_figure(min(30, max(6.4, 0.75 * columns)), min(30, 0.5 * rows + 1.2))
        height = figure.get_figheight()
        given = figure.add_axes((0.01, 0.1 / height, 0.98, 1 - 0.7 / height))
    figure, [ax] = style.panels(given)
    handles = {}
    for branch, path in edge_paths(graph, places).items():
        name = f"{'stable' if branch.stable else 'unstable'} {branch.kind}"
        [handles[name]] = ax.plot(
            *path.T,
            color=style.KIND_COLOURS.get(branch.kind, style.BLACK),
            linestyle="-" if branch.stable else style.DASHED,
            linewidth=1.9 if branch.stable else 1.0,
            label=name,
        )
    for point in graph.nodes:
        colour = style.GREY if point.type == "END" else style.BLACK
        frame = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": colour}
        text = plain(point.reason or point.id)
        ax.text(
            *places[point.id],
            text,
            ha="center",
            va="center",
            fontsize=7.5,
            color=colour,
            bbox=frame,
        )
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.4, -0.6))
    ax.set_axis_off()
    style.legend_above(ax, [handles[name] for name in sorted(handles)])
    return figure
