"""Intervals that provably hold the special points of equilibria and of maps."""

import importlib.util
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from branches.errors import InputError
from contin.analysis.subject import SIMULATED_TOTALS, Answers, Subject, few
from contin.explore.sections import spread
from contin.model.definition import Definition, is_rewritten
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    exactly,
    rational,
    substitute,
    symbol,
)
from contin.model.expressions.factors import divide
from contin.model.model import Model
from contin.model.readers.ode.reader import parse_definition
from contin.model.setting import Setting
from contin.model.structure.conservation import Law, total_of
from contin.model.structure.reduction import eliminated_states, reduced_rates
from contin.model.structure.system import System
from contin.problems.contract import SpecialPoint, Unanswered
from contin.tolerances import SAME_POINT, VISIBLE

_BARELY_UNIQUE = " It is shown to be the only one just within a relative distance of {:.0e}."
_WITH_SLACK = (
    " One equation has a constant added, which is proved to be below {:.0e}, not to be zero."
)
_SCOPE = (
    "Each enclosure provably holds exactly one solution of its point's defining system near the "
    "point's state, with the constants that the model's text has. It is not proved that no other "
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


def _check_laws(
    laws: Iterable[Law], system: System, rhs: dict[Expr, Expr], setting: Setting
) -> None:
    """Their weights are fractions, which may only be near the true ones."""
    from contin.analysis.balls import Balls

    changes = [f - x * system.neutral for x, f in rhs.items()]
    generic = {x: 1 + math.cos(k * k) / 2 for k, x in enumerate(rhs, 1)}
    generic[setting.moving[0]] = spread(setting, 0, 1)[1]
    drifts = Balls([total_of(law, changes) for law in laws])(generic)
    if not all(drift.is_finite() and drift.contains(0) for drift in drifts):
        raise Unanswered("a conservation law could not be confirmed beyond rounding")


def _exact_system(subject: Subject) -> System:
    """The model's text, read again with no number rounded."""
    model, shown, setting, _ = subject
    if not model.text:
        raise Unanswered("the model is a function that could not be traced")
    if is_rewritten(model._definition, shown._definition):
        raise Unanswered("its forcing, events or angles have been rewritten for the diagram")
    try:
        definition = parse_definition(model.text, model.name)
    except InputError as error:
        raise Unanswered(f"the model cannot be read exactly ({error})") from None
    values, laws = _exact_values(model, definition, setting.names), shown._find_laws(setting.names)
    states, system = definition.states, setting.system
    start = [values.pop(x) for x in states]
    assigned = {name for event in definition.events for name in event.assignments}
    if shown._definition.has_history and (laws or assigned - definition.equations.keys()):
        raise Unanswered("a simulation up to the frozen time has given its parameters or totals")
    values[TIME] = rational(repr(definition.frozen_time or 0.0))
    rhs = dict(zip(states, substitute(definition.at_mean_noise().rhs, values), strict=True))
    _check_laws(laws.values(), system, rhs, setting)
    totals = [(law, values.get(symbol(name)) or total_of(law, start)) for name, law in laws.items()]
    if (known := eliminated_states(system, states, totals)) is None:
        raise Unanswered(SIMULATED_TOTALS)
    rates = reduced_rates(system, rhs, known)
    rows = zip(rates, system.states, system.per_capita, strict=True)
    per_capita = [old and divide(f, x) for f, x, old in rows]
    return replace(system, rhs=rates, per_capita=per_capita, cache={})


def _proof(setting: Setting, system: System, point: SpecialPoint) -> dict[str, Any]:
    from contin.analysis.balls import Balls, Krawczyk

    if not (defining := point.solution.problem.defining_system(setting, point, system)):
        return {}
    balls, enclosure, radius = Krawczyk(defining).zero()
    moves = np.abs([float(balls[x]) for x in defining.unknowns] - defining.guess) / defining.scales
    is_state = [x in system.states for x in defining.unknowns]
    if moves[0] > SAME_POINT or (moves[is_state] > VISIBLE).any():
        raise Unanswered("the nearest solution of its defining system lies elsewhere")
    positive, slack, *held = Balls([defining.positive, defining.slack, *defining.face.values()])(
        balls
    )
    if not (positive > 0 and slack.is_finite() and slack.contains(0)):
        raise Unanswered("the solution of its defining system is no such point")
    if not all(rate.is_zero() for rate in held):
        raise Unanswered("its face could not be shown to be invariant")
    words = f"Proved: {defining.words}."
    words += _WITH_SLACK.format(10 * float(slack.abs_upper())) * (not slack.is_zero())
    words += _BARELY_UNIQUE.format(radius) if radius else ""
    return {"enclosure": enclosure, "proof": words}


def _unproved(reason: Unanswered) -> dict[str, Any]:
    return {"proof": f"Not proved: {reason}."}


def _proofs(subject: Subject) -> dict[str, dict[str, Any]]:
    try:
        if subject.setting.system.pasts:
            raise Unanswered("proofs do not cover delay equations")
        system = _exact_system(subject)
    except Unanswered as reason:
        return {name: _unproved(reason) for name in subject.points}
    fields = {}
    for name, point in subject.points.items():
        try:
            fields[name] = _proof(subject.setting, system, point)
        except Unanswered as reason:
            fields[name] = _unproved(reason)
    return fields


def proofs(subject: Subject) -> Answers:
    check_flint()
    from contin.analysis.balls import precisely

    with exactly(), precisely():
        fields = _proofs(subject) if subject.points else {}
    notes = [_SCOPE] * any("enclosure" in each for each in fields.values())
    if others := [name for name, each in fields.items() if not each]:
        notes.append(f"Points of a flow's cycles get no proof: {few(others)}.")
    return Answers(fields, notes)
