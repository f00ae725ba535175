"""P. Shome, A. Maiti and S. Poria, 2016."""

from collections.abc import Iterator

import numpy as np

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

_HOPF_POINTS = {2: "0.9286", 3: "3.2429", 4: "7.5114"}
_PAIRS = {"7": (1.2963, 1.43), "8": (1.35, 1.4693), "9": (1.39, 1.4585)}  # a cycle; stable
_ON_CURVES = "on the three curves"


def _departure(plane: contin.Diagram) -> float:
    """The largest relative residual of any computed point in the paper's closed forms."""
    beta, delta, gamma, theta = (plane.values[n] for n in ("beta", "delta", "gamma", "theta"))
    worst = []
    for branch in plane.branches:
        alpha, xi = branch["alpha"], branch["xi"]
        x = (delta + xi * (alpha * delta - beta)) / (beta - delta)
        if branch.kind == "H":
            ratio = ((1 + theta) * x + theta * (1 + alpha * xi)) * x ** (theta - 1) / gamma**theta
        else:
            prey = gamma * (branch["x"].mean() > gamma / 2)
            ratio = beta * (prey + xi) / (delta * (1 + alpha * xi + prey))
        worst.append(np.abs(ratio - 1).max())
    return float(max(worst, default=np.inf))


def claims(draw: Draw) -> Iterator[Claim]:
    model = contin.load("additional_food")
    for theta, printed in _HOPF_POINTS.items():
        diagram = contin.diagram(model.with_preset(f"fig10_theta{theta}"), xi=(0, 10))
        draw(diagram.plot(), f"fig10-theta{theta}-diagram")
        yield Claim(
            "10-13",
            f"Hopf point in xi, theta = {theta}",
            printed,
            places(diagram, "H"),
            f"fig10-theta{theta}-diagram",
        )
    for theta in (1, 2, 3, 4):
        unfed = model.with_preset("fig5").with_values(theta=theta)
        draw_run(draw, unfed, f"fig5-theta{theta}", 400)
        printed = "x, y steady" if theta == 1 else "x, y cycle"
        yield Claim(
            "5", f"theta = {theta}", printed, behaviour(unfed, "alpha"), f"fig5-theta{theta}-series"
        )
    draw_run(draw, model.with_preset("fig6"), "fig6", 400)
    yield Claim(
        "6", "stable equilibrium", "2.5, 5", resting_state(model.with_preset("fig6")), "fig6-phase"
    )
    for figure, alphas in _PAIRS.items():
        for alpha, printed in zip(alphas, ("x, y cycle", "x, y steady"), strict=True):
            changed = model.with_preset(f"fig{figure}").with_values(alpha=alpha)
            draw_run(draw, changed, f"fig{figure}-alpha{alpha}", 400)
            yield Claim(
                figure,
                f"alpha = {alpha}",
                printed,
                behaviour(changed, "alpha"),
                f"fig{figure}-alpha{alpha}-series",
            )
    diagram = contin.diagram(model.with_preset("fig7"), alpha=(1.2, 1.5))
    draw(diagram.plot(), "fig7-diagram")
    yield Claim("7", "Hopf point in alpha", UNSTATED, places(diagram, "H"), "fig7-diagram")
    for figure in (number + panel for number in "123" for panel in "abc"):
        plane = contin.diagram(model.with_preset(f"fig{figure}"), alpha=(0.5, 2.5), xi=(0, 10))
        draw(plane.plot(), f"fig{figure}-plane")
        departure = _departure(plane)
        computed = _ON_CURVES if departure < 1e-7 else f"off them by {departure:.2g}"
        yield Claim(figure, "BP and H in (alpha, xi)", _ON_CURVES, computed, f"fig{figure}-plane")
    shown = [model.with_preset("fig5").with_values(theta=theta) for theta in (1, 2, 3, 4)]
    shown += [model.with_preset("fig6")]
    for figure, alphas in _PAIRS.items():
        shown += [model.with_preset(f"fig{figure}").with_values(alpha=alpha) for alpha in alphas]
    yield persistence(draw, "5-9", "yes", "alpha", *shown)
