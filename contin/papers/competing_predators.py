"""N. Ali and S. Chakravarty, IJM2C 5(4), 2015, 347-360."""

from collections.abc import Iterator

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
    stable_solutions,
)


def _enclosure(diagram: contin.Diagram) -> str:
    try:
        point = diagram.with_proofs().point("H1")
    except contin.InputError as error:  # the extra is not installed
        return str(error)
    return str(list(point.enclosure)) if point.enclosure else str(point.proof)


def claims(draw: Draw) -> Iterator[Claim]:
    model = contin.load("competing_predators")
    for preset in model.presets:
        draw_run(draw, model.with_preset(preset), preset, 600 if "7" in preset else 200)
    diagram, cycling = contin.diagram(model, a1=(12, 16)), model.with_preset("fig7_cycle")
    draw(diagram.plot(), "fig7-diagram")
    printed = "0.4521503585, 0.08218809244, 0.1846819947"
    yield Claim("7", "equilibrium at a1 = 14", printed, resting_state(model), "fig7-diagram")
    yield Claim("7", "a1 = 14", "x, y1, y2 steady", behaviour(model, "a1"), "fig7-series")
    yield Claim("7", "a1 = 14.5", "x, y1, y2 cycle", behaviour(cycling, "a1"), "fig7_cycle-series")
    periods = [point.period or 0 for point in stable_solutions(cycling, "a1")]
    yield Claim("7", "period at a1 = 14.5", UNSTATED, periods, "fig7_cycle-series")
    yield Claim("7", "Hopf point in a1", "14.47465", places(diagram, "H", []), "fig7-diagram")
    yield Claim("7", "the same, proved to lie in", "14.47465", _enclosure(diagram), "fig7-diagram")
    draw((diagram := diagram.with_sensitivity()).plot_sensitivity(), "fig7-sensitivity")
    ranked = ", ".join(list(diagram.point("H1").sensitivity or ())[:3])
    yield Claim("7", "what moves it most", UNSTATED, ranked, "fig7-sensitivity")

    diagram = contin.diagram(model.with_preset("fig1"), a1=(2, 10))
    draw(diagram.plot(), "fig1-diagram")
    yield Claim(
        "1, 2", "Hopf point in a1, y2 = 0", "2.880393", places(diagram, "H", ["y2"]), "fig1-diagram"
    )
    yield Claim(
        "2", "a1 = 7", "x, y1 cycle", behaviour(model.with_preset("fig2"), "a1"), "fig2-series"
    )
    diagram = contin.diagram(model.with_preset("fig3"), a2=(2, 10))
    draw(diagram.plot(), "fig3-diagram")
    yield Claim(
        "3, 4", "Hopf point in a2, y1 = 0", "2.88037", places(diagram, "H", ["y1"]), "fig3-diagram"
    )
    yield Claim(
        "4", "a2 = 6", "x, y2 cycle", behaviour(model.with_preset("fig4"), "a2"), "fig4-series"
    )

    for panel, winner in zip("abc", ("y2", "y1", "y2"), strict=True):
        state = zip(model.states, final_state(model.with_preset(f"fig5{panel}")), strict=True)
        alive = ", ".join(name for name, value in list(state)[1:] if value > 0)
        yield Claim(f"5{panel}", "surviving predator", winner, alive, f"fig5{panel}-series")
    printed = "0.4511575297, 0.2446196414, 0.3154052167"
    yield Claim(
        "6", "coexistence", printed, resting_state(model.with_preset("fig6")), "fig6-series"
    )
    yield persistence(draw, "7", "yes", "a1", model, cycling)
    yield persistence(draw, "6", "yes", "a1", model.with_preset("fig6"))
    losing = (model.with_preset(f"fig{figure}") for figure in "1 2 3 4 5a 5b 5c".split())
    yield persistence(draw, "1-5", "no", "a1", *losing)
