"""A printed result beside the computed one, and the questions that the papers have in common."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import contin

Draw = Callable[[Any, str], None]
UNSTATED = "-"
_ANSWERS = {True: "yes", False: "no", None: "undecided"}


class Claim(NamedTuple):
    figures: str
    quantity: str
    printed: str  # numbers stand as printed, since their digits say how exact they claim to be
    computed: str | Sequence[float]
    picture: str  # the name of the drawn figure that shows it

    @property
    def verdict(self) -> str:
        if self.printed == UNSTATED:
            return "not printed"
        if isinstance(self.computed, str):
            return "agrees" if self.computed == self.printed else "differs"
        texts = self.printed.split(", ")
        close = len(texts) == len(self.computed) and all(
            abs(float(text) - value) <= 10 ** -min(8, max(3, len(text.partition(".")[2])))
            for text, value in zip(texts, self.computed, strict=True)
        )
        return "agrees" if close else "differs"

    def row(self) -> dict[str, str]:
        computed = self.computed
        shown = computed if isinstance(computed, str) else ", ".join(f"{v:.10g}" for v in computed)
        texts = {"figures": self.figures, "quantity": self.quantity, "printed": self.printed}
        return texts | {"computed": shown, "verdict": self.verdict}


def _around(model: contin.Model, parameter: str) -> contin.Diagram:
    value = model.parameters[parameter]
    return contin.diagram(model, {parameter: (0.9 * value, 1.1 * value)}, at={parameter: value})


def persistence(
    draw: Draw, figures: str, printed: str, parameter: str, *models: contin.Model
) -> Claim:
    """Whether all species persist from every positive start, in each of these models."""
    diagrams = [_around(model, parameter) for model in models]
    regions = [each.region_at({parameter: each.values[parameter]}) for each in diagrams]
    name = f"fig{figures.partition(',')[0].partition('-')[0]}-invasions"
    draw(diagrams[0].plot_invasions(regions[0]), name)
    computed = " or ".join(dict.fromkeys(_ANSWERS[region.permanent] for region in regions))
    return Claim(figures, "all species persist", printed, computed, name)


def stable_solutions(model: contin.Model, parameter: str) -> list[contin.Point]:
    """The stable equilibria and cycles at the model's values."""
    found = _around(model, parameter).points("AT")
    return sorted((point for point in found if point.stable), key=lambda p: list(p.state.values()))


def behaviour(model: contin.Model, parameter: str) -> str:
    """Who survives, and how, on each attractor."""
    names = [
        (", ".join(name for name in model.states if point.state[name] > 0) or "none")
        + (" cycle" if point.cycle else " steady")
        for point in stable_solutions(model, parameter)
    ]
    return " or ".join(names)


def resting_state(model: contin.Model) -> list[float]:
    [point] = [point for point in contin.equilibria(model) if point.stable]
    return [point.state[name] for name in model.states]


def final_state(model: contin.Model, duration: float = 5000) -> list[float]:
    run = contin.simulate(model, times=[duration])
    return [round(float(run[name][-1]), 9) for name in model.states]


def places(diagram: contin.Diagram, kind: str, absent: Iterable[str] | None = None) -> list[float]:
    """The parameter values of points of a type; with `absent`, those on just that face."""
    return [
        next(iter(point.parameters.values()))
        for point in diagram.points(kind)
        if absent is None or {n for n in diagram.states if point.state[n] == 0} == {*absent}
    ]


def draw_run(draw: Draw, model: contin.Model, name: str, duration: float) -> None:
    run = contin.simulate(model, duration)
    draw(run.plot(), f"{name}-series")
    draw(run.plot_phase(), f"{name}-phase")
