"""Intervals that provably hold the special points of equilibria and of maps."""

import importlib.util
from dataclasses import replace
from typing import Any

from branches.errors import InputError
from contin.analysis.subject import Answers, Subject
from contin.explore.remarks import listed
from contin.model.definition import Definition
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    exactly,
    rational,
    substitute,
    symbol,
)
from contin.model.expressions.fractions import without_nested_fractions
from contin.model.model import Model
from contin.model.readers.ode.reader import parse_definition
from contin.model.structure.conservation import total_of
from contin.model.structure.system import System
from contin.model.variation import eliminated_states, reduced
from contin.problems.contract import SpecialPoint, Unanswered

_MOST_NAMED = 6
_PROVED = "Proved: {}."
_WITH_SLACK = (
    " One equation has a constant added, which is proved to be below {:.0e}, not to be zero."
)
_SCOPE = (
    "Each enclosure provably holds exactly one solution of its point's defining system near the "
    "point's state, for the model's constants as they are written. It is not proved that no other "
    "special point exists, nor that the subtype is right."
)


def check_flint() -> None:
    if not importlib.util.find_spec("flint"):
        raise InputError("Proofs need python-flint: pip install python-flint")


def _exact_values(model: Model, definition: Definition, varied: list[str]) -> dict[Expr, Expr]:
    """One that is set is the shortest decimal of its float, unless it is the file's own again."""
    defaults, values = definition.values_with({}), {symbol(name): symbol(name) for name in varied}
    for name, value in model._given.items():
        if value != defaults.get(name) or name in model._definition.initial_formulas:
            values.setdefault(symbol(name), rational(repr(value)))
    values = {symbol(n): ZERO for n in defaults if n not in definition.initial_formulas} | values
    for name, formula in definition.initial_formulas.items():
        values.setdefault(symbol(name), substitute([formula], values)[0])
    return values


def _exact_equations(subject: Subject) -> tuple[System, list[Expr]]:
    """The model's text, read again with no number rounded; and the rates that the laws replace."""
    model, shown, setting, _ = subject
    if not model.text:
        raise Unanswered("the model is a function that could not be traced")
    definition = parse_definition(model.text, model.name)
    values, laws = _exact_values(model, definition, setting.names), shown._find_laws(setting.names)
    start = [values.pop(x) for x in definition.states]
    assigned = {name for event in definition.events for name in event.assignments}
    if shown._definition.has_history and (laws or assigned - definition.equations.keys()):
        raise Unanswered("a simulation up to the frozen time has given its parameters or totals")
    values[TIME] = rational(repr(definition.frozen_time or 0.0))
    rates = substitute([*definition.at_mean_noise().equations.values()], values)
    rhs = dict(
        zip(definition.states, without_nested_fractions(rates, definition.states), strict=True)
    )
    totals = [(law, values.get(symbol(name)) or total_of(law, start)) for name, law in laws.items()]
    system = setting.system
    if (known := eliminated_states(system, definition.states, totals)) is None:
        raise Unanswered("the conserved totals are what a simulation leaves")
    dropped = [rhs[x] - x * system.neutral for x in known if not system.outputs]
    return replace(system, rhs=reduced(system, rhs, known), cache={}), substitute(dropped, known)


def _proof(
    subject: Subject, system: System, dropped: list[Expr], point: SpecialPoint
) -> dict[str, Any]:
    from contin.analysis.balls import Balls, Krawczyk, precisely

    if not (defining := point.solution.problem.defining_system(subject.setting, point, system)):
        return {}
    held = [f for f, x in zip(system.rhs, defining.states, strict=True) if x is ZERO]
    at_point = dict(zip(system.states, defining.states, strict=True))
    with precisely():
        zero, enclosure = Krawczyk(defining.equations, defining.unknowns).zero(
            defining.guess, defining.scales
        )
        positive, slack = Balls([defining.positive, defining.slack])(zero)
        if not (positive > 0 and slack.contains(0)):
            raise Unanswered("the solution of its defining system is no such point")
        on_face, others = (Balls(substitute(each, at_point))(zero) for each in (held, dropped))
        if not all(rate.is_zero() for rate in on_face):
            raise Unanswered("its face could not be shown to be invariant")
        if not all(rate.is_finite() and rate.contains(0) for rate in others):
            raise Unanswered("a conservation law holds only to rounding")
        words = _PROVED.format(defining.words)
        words += _WITH_SLACK.format(10 * float(slack.abs_upper())) * (not slack.is_zero())
    return {"enclosure": enclosure, "proof": words}


def proofs(subject: Subject) -> Answers:
    check_flint()
    fields, equations = {}, None
    for name, point in subject.points.items():
        try:
            with exactly():
                equations = equations or _exact_equations(subject)
                fields[name] = _proof(subject, *equations, point)
        except Unanswered as reason:
            fields[name] = {"proof": f"Not proved: {reason}."}
    notes = [_SCOPE] * any("enclosure" in each for each in fields.values())
    if others := [name for name, each in fields.items() if not each]:
        notes.append(
            f"Points of a flow's cycles get no proof: {listed(others, _MOST_NAMED, ', ')}."
        )
    return Answers(fields, notes)
