"""J. Alebraheem and Y. Abu-Hasan, Research Journal of Applied Sciences 8(5), 2013, 286-295."""

from collections.abc import Iterator

import contin
from contin.papers.claims import (
    UNSTATED,
    Claim,
    Draw,
    behaviour,
    draw_run,
    persistence,
    places,
    resting_state,
)

_SURVIVORS = {"5": "x, y, z", "8": "x, y, z", "6": "x, y", "10": "x, y", "7": "x, z", "9": "x, z"}


def _invasion(draw: Draw, model: contin.Model, parameter: str, name: str) -> list[float]:
    draw((diagram := contin.diagram(model, {parameter: (0.1, 1)})).plot(), f"{name}-diagram")
    return places(diagram, "BP", ["y", "z"])


def claims(draw: Draw) -> Iterator[Claim]:
    model = contin.load("conversion_efficiency")
    for preset in model.presets:
        draw_run(draw, model.with_preset(preset), preset, 100)
    found = _invasion(draw, model.with_preset("fig3"), "e1", "fig3")
    yield Claim("3, 4", "y invades at e1", "0.361538", found, "fig3-diagram")
    found = _invasion(draw, alone := model.with_preset("fig1"), "e2", "fig1")
    yield Claim("1, 2", "z invades at e2", "0.317232", found, "fig1-diagram")
    found = _invasion(draw, alone.with_values(h1=0.004), "e2", "fig1-thinner")
    yield Claim("1, 2", "the same with h1 = 0.004", "0.317232", found, "fig1-thinner-diagram")
    diagram = contin.diagram(model, e1=(0.1, 3))
    draw(diagram.plot(), "e1-diagram")
    ends = places(diagram, "BP", ["y"]) + places(diagram, "BP", ["z"])
    yield Claim("5", "coexistence between e1", UNSTATED, ends, "e1-diagram")
    for figure, printed in _SURVIVORS.items():
        computed = behaviour(model.with_preset(f"fig{figure}"), "e1")
        yield Claim(figure, "attractor", f"{printed} steady", computed, f"fig{figure}-series")
    yield Claim(
        "9", "equilibrium", UNSTATED, resting_state(model.with_preset("fig9")), "fig9-phase"
    )
    for figures, printed in (("5, 8", "yes"), ("6, 10", "no"), ("7", "no"), ("9", "no")):
        models = (model.with_preset(f"fig{figure}") for figure in figures.split(", "))
        yield persistence(draw, figures, printed, "e1", *models)
