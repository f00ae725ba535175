"""Time in a model: absent, switched off by a zero factor, a protocol, or periodic forcing."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from contin.model.definition import Definition, Event
from contin.model.expressions.expression import (
    COMPARISONS,
    OPERATIONS,
    TIME,
    WAVES,
    ZERO,
    Expr,
    Formulas,
    constant,
    dependents,
    ordered,
    rebuilt,
    substitute,
    symbol,
    symbols_in,
)

Values = Mapping[Expr, float]
FOR_EVER = 1e30  # later than any protocol's end


def _known_values(order: Sequence[Expr], values: Values) -> dict[Expr, float]:
    """The nodes whose values follow from these. A zero factor decides a product."""
    known = dict(values)
    for item in order:
        parts = [known.get(arg) for arg in item.args]
        if item.op == "constant":
            known[item] = item.data
        elif parts and None not in parts:
            known[item] = _evaluated(item, parts)
        if item.op == "select":
            taken = parts[1:] if parts[0] is None else [parts[1] if parts[0] else parts[2]]
            if taken[0] is not None and taken[0] == taken[-1]:
                known[item] = taken[0]
        elif 0 in {"mul": parts, "div": parts[:1]}.get(item.op, ()):
            known[item] = 0.0
    return known


def _evaluated(item: Expr, parts: Sequence[float | None]) -> float:
    if item.op == "external":
        return float(item.data[0].evaluate(item.data[1], parts))
    return float(item.data.at(*parts) if item.op == "entry" else OPERATIONS[item.op](*parts))


@np.errstate(all="ignore")
def _simplified(roots: Sequence[Expr], values: Values, sources: Iterable[Expr]) -> list[Expr]:
    """Drops the terms in `sources` that the values switch off. All else stays as it is written."""
    order = ordered(roots)
    known, affected = _known_values(order, values), dependents(order, sources)
    new: dict[Expr, Expr] = {}
    for item in order:
        if item not in affected or not item.args:
            new[item] = item
        elif item in known and (known[item] == 0 or item.op in (*COMPARISONS, "select")):
            new[item] = constant(known[item])
        elif item.op == "select" and item.args[0] in known:
            new[item] = new[item.args[1] if known[item.args[0]] else item.args[2]]
        else:
            new[item] = rebuilt(item, tuple(new[arg] for arg in item.args))
    return [new[root] for root in roots]


def steady_values(definition: Definition, values: Values) -> Values:
    """Those of the values that no event changes."""
    return {x: value for x, value in values.items() if x not in definition.assigned}


def switched_off(definition: Definition, values: Values) -> Definition:
    """Without the time, noise, delays and events that zero factors among the `values` remove."""
    steady = steady_values(definition, values)
    zeros = {x: ZERO for x, value in steady.items() if value == 0}
    for x, delay in reversed(definition.delays.items()):  # outer ones first
        if substitute([delay.lag], zeros)[0] is ZERO:
            definition = definition.substituted({x: delay.value})
    sources = [TIME, *definition.noise, *definition.delays]
    result = definition.rewritten(lambda formulas: _simplified(formulas, steady, sources))
    with np.errstate(all="ignore"):
        known = _known_values(ordered(f for e in result.events for f in e.timing), steady)
    events = tuple(
        replace(event, assignments=_changes(event, zeros, result.events))
        for event in result.events
        if known.get(event.after) != 0 and (event.is_armed or known.get(event.before) != 0)
    )
    if len(events) < len(result.events):  # now more parameters may be steady
        return switched_off(replace(result, events=events), values)
    return replace(result, events=events)


def _changes(event: Event, zeros: Mapping[Expr, Expr], events: Sequence[Event]) -> dict[str, Expr]:
    """Its assignments, but for those such as x = x + dose with a dose of zero."""
    # With a value from the trigger's time, x = x undoes whatever has happened since.
    if event.reads_early and (
        event.delay is not ZERO
        or any(e is not event and e.assignments.keys() & event.assignments.keys() for e in events)
    ):
        return dict(event.assignments)
    plain = substitute(list(event.assignments.values()), zeros)
    pairs = zip(event.assignments.items(), plain, strict=True)
    return {name: formula for (name, formula), value in pairs if value is not symbol(name)}


def at_time(definition: Definition, values: Values, time: float) -> Definition:
    """With the time held. Terms that are off at that time are dropped."""

    def held(formulas: Sequence[Expr]) -> list[Expr]:
        simple = _simplified(formulas, {**values, TIME: time}, [TIME])
        return substitute(simple, {TIME: constant(time)})

    return definition.rewritten(held)


def effective_events(definition: Definition, varied: Collection[str]) -> list[Event]:
    """The events that can affect the states, other than by timed changes of a varied parameter.

    If the user has chosen a time, the timed events that affect the outputs count too.
    """
    untimed, kept = set(definition.resets), set[Event]()
    read = {
        *definition.states,
        *symbols_in([*definition.equations.values(), *definition.volumes.values()]),
    }
    shown = (
        set() if definition.frozen_time is None else set(symbols_in(definition.outputs.values()))
    )

    def matters(event: Event) -> bool:
        if event in untimed:
            return not read.isdisjoint(_targets(event))
        return any((x in read or x in shown) and x.data not in varied for x in _targets(event))

    while more := [event for event in definition.events if event not in kept and matters(event)]:
        kept.update(more)
        read.update(symbols_in(formula for event in more for formula in event.formulas))
    return [event for event in definition.events if event in kept]


def _targets(event: Event) -> list[Expr]:
    return [symbol(name) for name in event.assignments]


def is_periodic(roots: Sequence[Expr], values: Values) -> bool:
    """Whether something in the roots repeats, and is on at t = 0 or stays on for ever.

    A burst that begins later and ends again is a protocol, like a single pulse.
    """
    order = ordered(roots)
    recurring = dependents(order, _oscillators(order))
    gates = [item for item in order if item.op in COMPARISONS and item not in recurring]
    gates = [gate for gate in gates if {*symbols_in([gate])} <= {TIME, *values}]
    for moment in (0.0, FOR_EVER) if recurring else ():
        outcomes = map(constant, Formulas(gates)({**values, TIME: moment}))
        gated = substitute(roots, dict(zip(gates, outcomes, strict=True)))
        if _oscillators(ordered(_simplified(gated, values, [TIME]))):
            return True
    return False


def _oscillators(order: Sequence[Expr]) -> list[Expr]:
    """Sines of the time, and sawteeth such as t - flr(t). A floor alone is only a staircase."""
    timed = dependents(order, [TIME])
    stairs = dependents(order, [item for item in order if item.op == "floor" and item in timed])
    return [
        item
        for item in order
        if (item.op in WAVES and item in timed)
        or (item.op in ("add", "sub", *COMPARISONS) and item in stairs and timed >= {*item.args})
        or (item.op == "pow" and item.args[1] in stairs)
    ]
