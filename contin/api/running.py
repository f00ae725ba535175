"""The model that a simulation integrates. Whatever differs from the text gets a note."""

from collections.abc import Sequence

import numpy as np

from contin.api.freezing import frozen_in_time, relevant
from contin.api.repeating import probes_of
from contin.model.definition import Definition
from contin.model.expressions.expression import (
    TIME,
    Expr,
    Formulas,
    ordered,
    rebuilt,
    select,
    symbol,
    symbols_in,
)
from contin.model.expressions.factors import with_finite_faces
from contin.model.model import Model
from contin.model.structure.angles import folded
from contin.model.structure.delays import with_history

_XPPAUT_ZERO = 2.23e-15  # it divides by this in the place of 0


def runnable_model(model: Model) -> tuple[Model, int]:
    """The model, and the direction of time."""
    definition = model._definition
    if not definition.is_plain:
        live = with_history(relevant(model, (), is_simulated=True), model._values)
        if live.frozen_time is not None:
            model = frozen_in_time(model, live, {})
            live = model._definition
        definition = live.with_ito_drift() if live.is_ito and not live.is_map else live
    if definition.folded and not definition.is_map:
        definition = folded(definition, probes_of(model, definition, {}))
    if not model.text and TIME in symbols_in(definition.equations.values()):
        definition = definition.with_note(
            "The function is not traced, so a brief pulse in it may be missed."
        )
    if undefined := undefined_at_start(definition, model):
        guarded = definition.rewritten(_with_guarded_divisions)
        if not undefined_at_start(guarded, model):
            definition = guarded.with_note(
                f"The equation of {undefined} divides by zero at the start. "
                f"As in XPPAUT, {_XPPAUT_ZERO:g} stands in for a zero divisor."
            )
    direction = -1 if definition.step < 0 and not definition.is_map else 1
    if direction < 0:
        definition = definition.reversed_in_time().with_note("Time runs backward: dt is negative.")
    if definition is not model._definition:
        model = Model(model._definition.variant(definition), model.name, model._given)
    return model, direction


def undefined_at_start(definition: Definition, model: Model) -> str:
    """The label of a state whose equation has no value at the model's initial state, if any."""
    values = {symbol(name): value for name, value in model._values.items()}
    values |= {TIME: definition.start_time} | {x: n.mean for x, n in definition.noise.items()}
    rates = Formulas(with_finite_faces(definition.rhs, definition.states))(values)
    names = (
        name
        for name, rate in zip(definition.equations, rates, strict=True)
        if not np.isfinite(rate)
    )
    return definition.label(next(names, ""))


def _with_guarded_divisions(roots: Sequence[Expr]) -> list[Expr]:
    new: dict[Expr, Expr] = {}
    for item in ordered(roots):
        args = tuple(new[arg] for arg in item.args)
        if item.op == "div":
            args = args[0], select(args[1], args[1], _XPPAUT_ZERO)
        new[item] = rebuilt(item, args)
    return [new[root] for root in roots]
