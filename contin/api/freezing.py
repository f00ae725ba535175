"""The autonomous model that a diagram shows, and what had to be frozen to get it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from branches.errors import InputError
from contin.api.history import OTHER_TIME, History
from contin.api.repeating import may_repeat, with_repetitions
from contin.model.definition import PHASE, Definition
from contin.model.expressions.expression import (
    TIME,
    Expr,
    Formulas,
    dependents,
    ordered,
    symbol,
    symbols_in,
)
from contin.model.model import Model
from contin.model.structure import protocol
from contin.model.values import Range

_MOST_LISTED = 4


def autonomous(model: Model, ranges: Mapping[str, Range], swept: Collection[str] = ()) -> Model:
    """Without time or noise, and with no events but resets. Its notes say what became of them.

    The parameters in `ranges` and `swept` may take any value, so they switch nothing off.
    """
    model = _with_outputs_apart(model, ranges)
    own = model._definition
    if own.is_plain and not (own.initial_formulas or may_repeat(own)):
        return model
    varied = [*ranges, *swept]
    live = relevant(model, varied)
    if noisy := _equations_with(live, live.noise):
        note = f"The noise in {noisy} is set to its mean, so this is the deterministic skeleton."
        live = live.with_note(note)
    live = replace(live, events=tuple(protocol.effective_events(live, ranges)))
    live = live.at_mean_noise()
    if may_repeat(live):
        model, live = with_repetitions(model, live, ranges, swept)
    shown = frozen_in_time(model, live, ranges, swept)
    for name in ranges.keys() - {
        *shown.parameters,
        *(shown._laws([*ranges]) if live.resets else ranges),
    }:
        raise InputError(f"'{name}' cannot be varied, since events keep changing that total.")
    return shown


def forcing_period(model: Model) -> float | None:
    """At the model's values, if it has periodic forcing."""
    if model.discrete or not may_repeat(model._definition):
        return None
    try:
        live = relevant(model, ()).at_mean_noise()
        live = replace(live, events=tuple(protocol.effective_events(live, ())))
        forced, live = with_repetitions(model, live, {})
    except InputError:
        return None
    if not (rate := live.equations.get(PHASE.data)):
        return None
    return float(1 / Formulas([rate])({symbol(n): v for n, v in forced._values.items()})[0])


def _with_outputs_apart(model: Model, varied: Collection[str]) -> Model:
    """An output gets an underscore where it would hide a varied parameter."""
    old = model._definition
    names = {n: n + "_" * (n in varied and f is not symbol(n)) for n, f in old.outputs.items()}
    if all(name == new for name, new in names.items()):
        return model
    renamed = replace(old, outputs={names[name]: f for name, f in old.outputs.items()})
    return Model(old.variant(renamed), model.name, model._given)


def relevant(model: Model, varied: Collection[str]) -> Definition:
    """Without what zero factors switch off, and without the outputs that need a delay."""
    live = protocol.switched_off(model._definition, model._fixed(varied))
    acting = [*live.equations.values(), *(f for event in live.events for f in event.formulas)]
    for line in (live.delays[x].line for x in symbols_in(acting) if x in live.delays):
        raise InputError(f"{model.name}, line {line}: Delays are not supported.")
    delayed = dependents(ordered(live.outputs.values()), live.delays)
    outputs = {name: value for name, value in live.outputs.items() if value not in delayed}
    return replace(live, outputs=outputs, delays={})


def _equations_with(definition: Definition, sources: Collection[Expr]) -> str:
    """The states whose equations hold any of the sources, as words. Empty if there are none."""
    holding = dependents(ordered(definition.equations.values()), sources) if sources else set()
    names = [definition.label(name) for name, f in definition.equations.items() if f in holding]
    more = f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    listed = ", ".join(names[:_MOST_LISTED]) + more
    return listed and f"the equation{'s' * (len(names) > 1)} of {listed}"


def frozen_in_time(
    model: Model, live: Definition, ranges: Mapping[str, Range], swept: Collection[str] = ()
) -> Model:
    """The `live` definition at its frozen time, or 0. Only its resets remain as events."""
    time, resets = live.frozen_time or 0.0, live.resets
    events = [
        replace(e, assignments={n: f for n, f in e.assignments.items() if n not in ranges})
        for e in live.events
        if e not in resets
    ]
    # A diagram needs no single run through its resets, whose number would differ across it.
    replayed = () if ranges and time > live.start_time else resets
    history = History(model, replace(live, events=(*events, *replayed)), ranges, time)
    applied = replace(live, events=tuple(resets)).substituted(history.parameters)
    held = protocol.at_time(applied, model._fixed([*ranges, *swept]), time)
    if where := _equations_with(live, [TIME]):
        _refuse_singular(model, held, applied, time)
    state, formulas = history.start_for(held)
    held = replace(held, initial_formulas=formulas, volumes=held.volumes if resets else {})
    has_history = bool(history.fired) or state != model.initial
    held = replace(held, has_history=has_history, entered=history.parameters)
    if where or events:
        read = {x.data for x in symbols_in([*held.equations.values(), *formulas.values()])}
        idle = [name for name in ranges if name not in read and name in live.parameters]
        done = len({firing.event for firing in history.fired} & {*events})
        held = held.with_note(_note(live, where, (done, len(events)), state != model.initial, idle))
    given = {name: value for name, value in (model._values | state).items() if name not in formulas}
    return Model(model._definition.variant(held), model.name, given)


def _refuse_singular(model: Model, held: Definition, moving: Definition, time: float) -> None:
    values = {symbol(name): value for name, value in model._values.items()}
    values |= dict.fromkeys(held.noise, 0.0)
    now = Formulas(list(held.equations.values()))(values)
    later = Formulas(list(moving.equations.values()))(values | {TIME: time + 1})
    for name, first, second in zip(held.equations, now, later, strict=True):
        if np.isfinite(second) and not np.isfinite(first):
            raise InputError(
                f"The equation of {held.label(name)} has no value at t = {time:g}. "
                f"Choose another time with {OTHER_TIME}."
            )


def _note(
    live: Definition,
    where: str,
    events: tuple[int, int],
    has_moved: bool,
    idle: Sequence[str],
) -> str:
    parts = [f"Time is frozen at t = {live.frozen_time or 0:g}" + f" in {where}" * bool(where)]
    if is_forced := PHASE in live.states:
        parts[0] = parts[0].replace("Time", "Apart from the forcing, time")
    if events[1]:
        parts.append("timed events that have happened by then: {} of {}".format(*events))
    if has_moved:
        parts.append("the initial state is the one that a simulation has then")
    if idle:
        parts.append(f"at that time nothing depends on {', '.join(map(live.label, idle))}")
    return "; ".join(parts) + "." + f" Choose another time with {OTHER_TIME}." * (not is_forced)
