"""D. Das, P. Bora, S. Mondal, S. Borah and P. Gogoi, 2022, doi 10.47750/pnr.2022.13.S05.264."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import contin
from contin.papers.claims import (
    UNSTATED,
    Claim,
    Draw,
    behaviour,
    draw_run,
    final_state,
    places,
    resting_state,
)

_STARTS = ((0.4, 0.7), (0.1, 0.2))


def _basins(model: contin.Model) -> Any:
    """Which predator wins from each start with s = 2, by bisection along each column."""
    from branches.figures import palette
    from branches.figures.canvas import Canvas
    from branches.figures.options import Options

    def first_wins(p1: float, p2: float) -> bool:
        _, first, second = final_state(model.with_values(s=2, p1=p1, p2=p2), 3000)
        return first > second

    columns, border = np.linspace(0.005, 1, 30), []
    for p1 in columns:
        low, high = 0.0, 3.0
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if first_wins(p1, middle) else (low, middle)
        border.append(high)
    [ax] = (canvas := Canvas(Options(), None)).axes
    ax.fill_between(columns, 0, border, color=palette.SKY, alpha=0.6, label="$p_1$ survives")
    ax.fill_between(columns, border, 3, color=palette.ORANGE, alpha=0.2, label="$p_2$ survives")
    ax.plot(*np.transpose(_STARTS), "o", color=palette.BLACK, label="the paper's starts")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    canvas.name_axes("$p_1$ at the start ($s = 2$)", ["$p_2$ at the start"])
    canvas.legend()
    return canvas.finish()


def claims(draw: Draw) -> Iterator[Claim]:
    model = contin.load("predator_advantage")
    for preset in model.presets:
        draw_run(draw, model.with_preset(preset), preset, 1000 if preset == "fig10" else 150)
    yield Claim(
        "1", "attractor", "s steady", behaviour(model.with_preset("fig1"), "m"), "fig1-series"
    )
    yield Claim(
        "2-5", "attractor", "s, p1 steady", behaviour(model.with_preset("fig2"), "m"), "fig2-series"
    )
    yield Claim(
        "2-5", "equilibrium", UNSTATED, resting_state(model.with_preset("fig2")), "fig2-phase"
    )
    yield Claim("6-9", "attractor", "s, p2 steady", behaviour(model, "m"), "fig6-series")
    yield Claim("6-9", "equilibrium", UNSTATED, resting_state(model), "fig6-phase")
    diagram = contin.diagram(model, m=(0, 5))
    draw(diagram.plot(), "fig6-diagram")
    yield Claim("6-9", "p2 invades at m", UNSTATED, places(diagram, "BP"), "fig6-diagram")

    bistable = model.with_preset("fig10")
    diagram = contin.diagram(bistable, m=(0.05, 5))
    draw(diagram.plot(), "fig10-diagram")
    draw(_basins(bistable), "fig10-basins")
    yield Claim(
        "10", "attractors", "s, p1 steady or s, p2 steady", behaviour(bistable, "m"), "fig10-basins"
    )
    yield Claim("10", "bistable between m", UNSTATED, places(diagram, "BP"), "fig10-diagram")
    for p1, p2 in _STARTS:
        end = final_state(bistable.with_values(s=2, p1=p1, p2=p2), 20_000)
        yield Claim("10", f"end from (2, {p1}, {p2})", UNSTATED, end, "fig10-basins")
