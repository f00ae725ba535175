"""From the delays that a text declares to `past` values of the states, or to a refusal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from contin.model.definition import Definition, Delay
from contin.model.expressions.expression import (
    TIME,
    Expr,
    Formulas,
    apply,
    constant,
    select,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.expressions.past import past, pasts_in, pushed_down


def delays_in(definition: Definition, roots: Iterable[Expr]) -> list[Delay]:
    """And those within them."""
    found = [x for x in symbols_in(roots) if x in definition.delays]
    for x in found:
        inner = symbols_in(definition.delays[x][:2])
        found += [y for y in inner if y in definition.delays and y not in found]
    return [definition.delays[x] for x in found]


def objection(definition: Definition, delay: Delay, values: Mapping[Expr, Any]) -> str | None:
    """Why a delay cannot be used. Each parameter has a value, or samples across its range."""
    read = set(symbols_in([delay.lag]))
    if definition.is_map:
        return "Delays in maps are not supported. Add a state for each earlier step."
    if not read.isdisjoint([*definition.states, *definition.delays]):
        return "State-dependent delays are not supported: the LAG of delay(x, LAG) reads a state."
    if not read <= definition.steady:
        return "Delays that change with time are not supported."
    if not definition.noise.keys().isdisjoint(symbols_in([delay.value])):
        return "Delayed noise is not supported."
    if definition.step < 0:
        return "With a delay, time cannot run backward, but dt is negative."
    lags, *columns = np.broadcast_arrays(*Formulas([delay.lag, *sorted(read, key=_name)])(values))
    if np.all(is_valid := (lags >= 0) & (lags < np.inf)):
        return None
    k, names = is_valid.argmin(), sorted(map(_name, read))
    pairs = (f"{definition.label(n)} = {x.flat[k]:g}" for n, x in zip(names, columns, strict=True))
    where = f" at {', '.join(pairs)}" * bool(names)
    if lags.flat[k] < 0:
        return f"Negative delays are not supported: this one is {lags.flat[k]:g}{where}."
    return f"The delay has no finite value{where}."


def _name(x: Expr) -> str:
    return str(x.data)


def as_written(definition: Definition, roots: Sequence[Expr]) -> list[Expr]:
    """With `past` values in the place of the definition's symbols for its delays."""
    known: dict[Expr, Expr] = {}
    for x, delay in definition.delays.items():  # inner ones come first
        known[x] = past(*substitute(delay[:2], known))
    return substitute(roots, known)


def with_pasts(definition: Definition) -> Definition:
    if not definition.delays:
        return definition
    states = {*definition.states}
    changed = definition.rewritten(lambda roots: pushed_down(as_written(definition, roots), states))
    return replace(changed, delays={})


def with_history(definition: Definition, values: Mapping[str, float]) -> Definition:
    """With the formulas for the time before the start. Other states have been constant."""
    starts = {x: constant(values[x.data]) for x in definition.states}
    formulas = {symbol(n): f for n, f in definition.history.items()}

    def change(roots: Sequence[Expr]) -> list[Expr]:
        earlier = {}
        for item in pasts_in(roots):
            if formula := formulas.get(item.args[0]):
                then = TIME - item.args[1]
                [value] = substitute([formula], starts | {TIME: then})
                earlier[item] = select(apply("lt", then, definition.start_time), value, item)
        return substitute(roots, earlier)

    return definition.rewritten(change) if formulas else definition
