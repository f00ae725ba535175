"""The autonomous model that a diagram shows, and what had to be frozen to get it."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from branches.errors import InputError
from contin.core.integration.hybrid import Firing, HybridTrajectory
from contin.model.definition import Definition, Event
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    Formulas,
    constant,
    dependents,
    ordered,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.model import Model
from contin.model.structure import protocol
from contin.model.values import Array, Range
from contin.tolerances import NEWTON

_MOST_STEPS = 10**6  # of the run that finds the events up to the frozen time
_MOST_LISTED = 4
_OTHER_TIME = "--freeze t=VALUE (in Python, model.freeze(t=VALUE))"


def autonomous(model: Model, ranges: Mapping[str, Range], swept: Collection[str] = ()) -> Model:
    """Without time, events and noise. Its notes say what became of them.

    The parameters in `ranges` and `swept` may take any value, so they switch nothing off.
    """
    model = _with_outputs_apart(model, ranges)
    if model._definition.is_plain and not model._definition.initial_formulas:
        return model
    varied = [*ranges, *swept]
    live = relevant(model, varied)
    if noisy := _equations_with(live, live.noise):
        note = f"The noise in {noisy} is set to its mean, so this is the deterministic skeleton."
        live = live.with_note(note)
    live = replace(live, events=tuple(protocol.effective_events(live, ranges)))
    for event in protocol.resets(live):
        raise InputError(
            f"{model.name} has a reset: {event.title} is triggered by a state. "
            "Models with resets can be simulated, but have no diagram yet."
        )
    live, steady = live.at_mean_noise(), _fixed(model, varied)
    if live.frozen_time is None:
        _refuse_forcing(model, live, protocol.steady_values(live, steady))
    return frozen_in_time(model, replace(live, volumes={}), ranges, steady)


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
    live = protocol.switched_off(model._definition, _fixed(model, varied))
    acting = [*live.equations.values(), *(f for event in live.events for f in event.formulas)]
    for line in (live.delays[x] for x in symbols_in(acting) if x in live.delays):
        raise InputError(f"{model.name}, line {line}: Delays are not supported.")
    delayed = dependents(ordered(live.outputs.values()), live.delays)
    outputs = {name: value for name, value in live.outputs.items() if value not in delayed}
    return replace(live, outputs=outputs, delays={})


def _fixed(model: Model, varied: Collection[str]) -> dict[Expr, float]:
    moving = {*varied, *model._definition.following(model._given, varied)}
    return {symbol(name): value for name, value in model.parameters.items() if name not in moving}


def _equations_with(definition: Definition, sources: Collection[Expr]) -> str:
    """The states whose equations hold any of the sources, as words. Empty if there are none."""
    holding = dependents(ordered(definition.equations.values()), sources) if sources else set()
    names = [definition.label(name) for name, f in definition.equations.items() if f in holding]
    more = f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    listed = ", ".join(names[:_MOST_LISTED]) + more
    return listed and f"the equation{'s' * (len(names) > 1)} of {listed}"


def _refuse_forcing(model: Model, live: Definition, steady: protocol.Values) -> None:
    causes = [f"{event.title} repeats" for event in protocol.repeating(live.events, steady)]
    if protocol.is_periodic(list(live.equations.values()), steady):
        forced = (n for n, f in live.equations.items() if protocol.is_periodic([f], steady))
        causes.append(f"the equation of {live.label(next(forced))} repeats in t")
    if causes:
        raise InputError(
            f"{model.name} has periodic forcing: {causes[-1]}. Forced models can be simulated, but "
            "have no diagram yet. For the model without the forcing, set its amplitude to 0, "
            f"or hold it at one time with {_OTHER_TIME}."
        )


def frozen_in_time(
    model: Model,
    live: Definition,
    ranges: Mapping[str, Range],
    steady: protocol.Values | None = None,
) -> Model:
    """The `live` definition at its frozen time, or 0. Only its resets remain as events."""
    time, resets = live.frozen_time or 0.0, protocol.resets(live)
    timed = [event for event in live.events if event not in resets]
    starts = {symbol(name): constant(value) for name, value in model.initial.items()}
    following = live.following(model._given, ranges)
    settings = {
        symbol(name): substitute([formula], starts)[0]
        for name, formula in following.items()
        if name in live.parameters
    }
    fired, moved = _events_until(model, live, time, ranges) if timed else ([], {})
    for firing in (firing for firing in fired if firing.event in timed):
        settings |= _assigned(firing, settings, live.states)
    applied = replace(live.substituted(settings), events=tuple(resets))
    held = protocol.at_time(applied, _fixed(model, ranges) if steady is None else steady, time)
    where = _equations_with(live, [TIME])
    if where:
        _refuse_singular(model, held, applied, time)
    if where or timed:
        read = set(symbols_in(held.equations.values()))
        idle = [
            x.data for x in map(symbol, ranges) if x not in read and x in live.parameter_symbols
        ]
        held = held.with_note(_note(live, where, timed, fired, bool(moved), idle))
    return Model(model._definition.variant(held), model.name, model._given | moved)


def _assigned(
    firing: Firing, settings: dict[Expr, Expr], states: Sequence[Expr]
) -> dict[Expr, Expr]:
    """The parameters that an event sets, as formulas where possible: those follow a varied one."""
    living, found = {TIME, *states}, {}
    for (name, formula), value in zip(firing.event.assignments.items(), firing.values, strict=True):
        if (x := symbol(name)) not in living:
            reads = set(symbols_in([formula]))
            is_past = reads & living or (firing.event.reads_early and reads & settings.keys())
            found[x] = constant(value) if is_past else substitute([formula], settings)[0]
    return found


def _events_until(
    model: Model, live: Definition, time: float, ranges: Mapping[str, Range]
) -> tuple[list[Firing], dict[str, float]]:
    """The events that happen up to a time, and the state then, if any of them has set a state."""
    if time < live.start_time:
        return [], {}
    read = {*symbols_in(f for event in live.events for f in event.formulas)}
    touched = read | {symbol(name) for event in live.events for name in event.assignments}
    runnable = replace(live, outputs={})
    if time == live.start_time or touched.isdisjoint(live.states):  # the clock is all that runs
        rates = [x if live.is_map else ZERO for x in live.states]
        runnable = replace(runnable, equations=dict(zip(live.equations, rates, strict=True)))
    runnable = model._definition.variant(runnable)

    def run(values: Mapping[str, float]) -> tuple[list[Firing], dict[Expr, Array]]:
        trajectory = HybridTrajectory(
            Model(runnable, model.name, {**model._given, **values}), NEWTON
        )
        columns = trajectory.advance(time, _MOST_STEPS)
        if trajectory.time < time:
            raise InputError(
                f"{model.name} cannot be frozen at t = {time:g}. Its run stops at "
                f"t = {trajectory.time:.7g}: {trajectory.stop or 'too many steps'}."
            )
        return trajectory.fired, columns

    fired, columns = run({})
    moving = {*ranges, *live.following(model._given, ranges)} & {x.data for x in read}
    corners = itertools.product(*ranges.values()) if moving else ()
    for corner in (dict(zip(ranges, ends, strict=True)) for ends in corners):
        if [f.event for f in run(corner)[0]] != [f.event for f in fired]:
            raise InputError(
                f"Which events of {model.name} have happened by t = {time:g} depends on "
                f"{' and '.join(sorted(moving))}. Choose another range, or time with {_OTHER_TIME}."
            )
    own = dict(zip(runnable.events, live.events, strict=True))
    sets = {name for f in fired for name in f.event.assignments if name in live.equations}
    moved = live.equations if sets and time > live.start_time else sets
    state = {name: float(columns[symbol(name)][-1]) for name in moved}
    return [f._replace(event=own[f.event]) for f in fired], state


def _refuse_singular(model: Model, held: Definition, moving: Definition, time: float) -> None:
    values = {symbol(name): value for name, value in model._values.items()}
    values |= dict.fromkeys(held.noise, 0.0)
    now = Formulas(list(held.equations.values()))(values)
    later = Formulas(list(moving.equations.values()))(values | {TIME: time + 1})
    for name, first, second in zip(held.equations, now, later, strict=True):
        if np.isfinite(second) and not np.isfinite(first):
            raise InputError(
                f"The equation of {held.label(name)} has no value at t = {time:g}. "
                f"Choose another time with {_OTHER_TIME}."
            )


def _note(
    live: Definition,
    where: str,
    timed: Sequence[Event],
    fired: Sequence[Firing],
    has_moved: bool,
    idle: Sequence[str],
) -> str:
    time, done = live.frozen_time or 0.0, len({firing.event for firing in fired} & {*timed})
    parts = [f"Time is frozen at t = {time:g}" + f" in {where}" * bool(where)]
    if timed:
        parts.append(f"timed events that have happened by then: {done} of {len(timed)}")
    if has_moved:
        parts.append("the initial state is the one that a simulation has then")
    if idle:
        parts.append(f"at that time nothing depends on {', '.join(map(live.label, idle))}")
    return "; ".join(parts) + f". Choose another time with {_OTHER_TIME}."
