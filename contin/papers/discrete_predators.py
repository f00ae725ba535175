"""A. George Maria Selvam, P. Rathinavel and J. MariaThangaraj."""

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


def claims(draw: Draw) -> Iterator[Claim]:
    model = contin.load("discrete_predators")
    for figure, printed in (("1", "none"), ("2", "x"), ("3", "x, z")):
        changed = model.with_preset(f"fig{figure}")
        draw_run(draw, changed, f"fig{figure}", 150)
        yield Claim(
            figure, "attractor", f"{printed} steady", behaviour(changed, "r"), f"fig{figure}-series"
        )
    yield Claim(
        "2", "fixed point", UNSTATED, resting_state(model.with_preset("fig2")), "fig2-series"
    )
    third = model.with_preset("fig3")
    r, b, d = (third.parameters[name] for name in "rbd")
    formula = (d * (1 - 2 * r) + (1 + r) * b) / (b - d) ** 2
    yield Claim(
        "3", "z by the printed formula", f"{formula:.7f}", resting_state(third)[2:], "fig3-series"
    )
    cascade = model.with_preset("fig4")
    diagram = contin.diagram(cascade, r=(2.5, 4))
    draw(diagram.plot(), "fig4-diagram")
    draw(contin.orbits(cascade, r=(2.5, 4)).plot(overlay=diagram), "fig4-orbits")
    yield Claim(
        "4, 5",
        "first doublings in r",
        UNSTATED,
        places(diagram, "PD", ["y", "z"])[:3],
        "fig4-orbits",
    )
    yield persistence(draw, "1-3", "no", "r", *(model.with_preset(f"fig{k}") for k in "123"))
