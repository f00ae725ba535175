"""D. Das, P. Bora, S. Mondal, S. Borah and P. Gogoi, 2022, doi 10.47750/pnr.2022.13.S05.264."""

from collections.abc import Iterator
from typing import Any

import contin
from contin.papers.claims import (
    UNSTATED,
    Claim,
    Draw,
    behaviour,
    draw_run,
    final_state,
    persistence,
    places,
    resting_state,
)

_STARTS = ((0.4, 0.7), (0.1, 0.2))


def _basins_figure(basins: contin.Basins) -> Any:
    figure = basins.plot(title="Starts with s = 2. Stars mark the paper's two.")
    figure.axes[0].plot(*zip(*_STARTS, strict=True), "*", color="black", markersize=10)
    return figure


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
    basins = contin.basins(bistable, p1=(0, 1), p2=(0, 1))
    draw(_basins_figure(basins), "fig10-basins")
    yield Claim(
        "10", "attractors", "s, p1 steady or s, p2 steady", behaviour(bistable, "m"), "fig10-basins"
    )
    yield Claim("10", "bistable between m", UNSTATED, places(diagram, "BP"), "fig10-diagram")
    for each in basins.attractors:
        quantity = f"share of p1, p2 < 1 for {each.name}"
        yield Claim("10", quantity, UNSTATED, f"{each.share:.2f}", "fig10-basins")
    for p1, p2 in _STARTS:
        end = final_state(bistable.with_values(s=2, p1=p1, p2=p2), 20_000)
        yield Claim("10", f"end from (2, {p1}, {p2})", UNSTATED, end, "fig10-basins")
    yield persistence(draw, "10", "no", "m", bistable)
    yield persistence(draw, "1-9", "no", "m", *(model.with_preset(f"fig{k}") for k in "126"))
