"""What lies over a diagram: other diagrams, and a trajectory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from branches.contents import Contents
from branches.errors import InputError
from branches.figures import palette
from branches.figures.canvas import Canvas
from branches.figures.curves import name_diagram
from branches.figures.thinning import without_repeats
from branches.names import Names
from branches.parts import Array

_DENSE, _PALE = 50_000, 0.45  # so many steps fill an area, which must not outshine the branches
_GREYS = ("#000000", "#808080", "#BBBBBB", "#4A4A4A")


def diagram_colours(canvas: Canvas, count: int) -> list[Any]:
    """One for each diagram, which the legend then names. None leaves it to the kinds of branch."""
    options, ax = canvas.options, canvas.axes[0]
    colours: Sequence[Any] = _GREYS if options.greyscale else palette.OVERLAID
    if options.color:
        colours = options.color
    elif not options.label and count == 1:
        return [None]
    elif not canvas.is_own:  # the first of the user's colours that is free
        used = {to_hex(line.get_color()) for line in ax.lines}
        colours = (
            _GREYS
            if options.greyscale
            else rcParams["axes.prop_cycle"].by_key().get("color", colours)
        )
        colours = sorted(colours, key=lambda colour: to_hex(colour) in used)
    chosen = [to_hex(colours[k % len(colours)], keep_alpha=True) for k in range(count)]
    for label, colour in zip(options.label, chosen, strict=False):
        name_diagram(canvas, ax, label, colour)
    return chosen


def trajectory_columns(graph: Contents, trajectory: Any, needed: Iterable[str]) -> dict[str, Any]:
    """Of a simulation, or of a table of the user's, with the diagram's constants beside them."""
    table = getattr(trajectory, "states", trajectory)
    if not hasattr(table, "keys"):
        raise InputError("A trajectory is a simulation, or a mapping from names to arrays.")
    names, columns = Names(map(str, table.keys()), graph.labels), dict[str, Any](graph.values)
    moving = [*graph.ranges, *graph._observed]
    for name in (name for name in [*graph.ranges, *needed] if name in moving):
        if len(found := names.matches(name)) != 1:
            hint = " Simulate the model in which it is still a state." * (name in graph.ranges)
            raise InputError(f"The trajectory has no values of '{graph.label(name)}'.{hint}")
        columns[name] = np.asarray(table[found[0]], dtype=float)
    if len({np.shape(values) for values in columns.values() if np.ndim(values)}) != 1:
        raise InputError("The columns of a trajectory must have the same length.")
    return columns


def draw_trajectory(canvas: Canvas, ax: Axes, graph: Contents, x: Array, y: Array) -> None:
    is_map = any(b.kind == "equilibrium" and b.period is not None for b in graph.branches)
    look: dict[str, Any] = (
        {"linestyle": "", "marker": ".", "markersize": 2} if is_map else {"linestyle": "-"}
    )
    look["alpha"] = _PALE if len(x) > _DENSE else None
    x, y = without_repeats(np.array([x, y]), not is_map, [canvas.asked("x")[0]])
    canvas.line(ax, x, y, "trajectory", color=palette.GREEN, linewidth=0.6, zorder=1.5, **look)
