"""The autonomous model that a diagram shows, and what had to be frozen to get it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from branches.errors import InputError
from contin.api.history import OTHER_TIME, History
from contin.api.repeating import may_repeat, with_repetitions
from contin.explore.remarks import listed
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
from contin.model.expressions.past import pasts_in
from contin.model.model import Model
from contin.model.structure import protocol
from contin.model.structure.delays import delays_in, objection, with_pasts
from contin.model.structure.hybrid import timed_switches
from contin.model.values import Range

_MOST_LISTED = 4
_LAG_SAMPLES = 65  # across a range, at none of which a delay may be negative


def autonomous(model: Model, ranges: Mapping[str, Range], swept: Collection[str] = ()) -> Model:
    """Without time or noise, and with no events but resets. Its notes say what became of them.

    The parameters in `ranges` and `swept` may take any value, so they switch nothing off.
    """
    model = _with_outputs_apart(model, ranges)
    own = model._definition
    if own.is_plain and not (own.initial_formulas or may_repeat(own)):
        return model
    varied = [*ranges, *swept]
    live = relevant(model, varied, ranges)
    if noisy := _equations_with(live, live.noise):
        note = f"The noise in {noisy} is set to its mean, so this is the deterministic skeleton."
        live = live.with_note(note)
    live = replace(live, events=tuple(protocol.effective_events(live, ranges)))
    live = live.at_mean_noise()
    if may_repeat(live):
        model, live = with_repetitions(model, live, ranges, swept)
    shown = frozen_in_time(model, live, ranges, swept)
    _refuse_jumps_with_delays(shown)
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


def relevant(
    model: Model,
    varied: Collection[str],
    ranges: Mapping[str, Range] | None = None,
    is_simulated: bool = False,
) -> Definition:
    """Without what zero factors switch off, and with `past` states for its delays.

    Only a simulation keeps the outputs that need a delay. A state that is set has no history.
    """
    live = protocol.switched_off(model._definition, model._fixed(varied))
    if not live.delays:
        return live
    values: dict[Expr, Any] = {symbol(name): value for name, value in model.parameters.items()}
    grid = np.meshgrid(*(np.linspace(*ends, _LAG_SAMPLES) for ends in (ranges or {}).values()))
    values |= zip(map(symbol, ranges or ()), grid, strict=True)
    for delay in delays_in(live, live.acting):
        if cause := objection(live, delay, values):
            raise InputError(f"{model.name}, line {delay.line}: {cause}")
    outputs = {
        name: value
        for name, value in live.outputs.items()
        if all(is_simulated and not objection(live, d, values) for d in delays_in(live, [value]))
    }
    history = {name: f for name, f in live.history.items() if name not in model._given}
    left_out = [live.label(name) for name in live.outputs if name not in outputs]
    live = replace(live, outputs=outputs, history=history)
    if left_out:
        why = "have a delay that cannot be used" if is_simulated else "only a simulation can give"
        live = live.with_note(f"Outputs that {why} are left out: {', '.join(left_out)}.")
    if is_simulated:  # a parameter that events set has a past too
        delayed = delays_in(live, [*live.acting, *outputs.values()])
        read = symbols_in(delay.value for delay in delayed)
        live = live.with_states([x.data for x in read if x in live.assigned])
    return with_pasts(live)


def _refuse_jumps_with_delays(shown: Model) -> None:
    definition = shown._definition
    if not pasts_in(definition.acting):
        return
    switches = [item for item in ordered(definition.rhs) if item.op in ("lt", "le", "floor")]
    if definition.resets or timed_switches(switches, definition.states):
        cause = definition.resets[0].title if definition.resets else "a forcing that jumps"
        raise InputError(
            f"{shown.name} has both a delay and {cause}. "
            "Such a model can be simulated, but has no diagram."
        )


def _equations_with(definition: Definition, sources: Collection[Expr]) -> str:
    """The states whose equations hold any of the sources, as words. Empty if there are none."""
    holding = dependents(ordered(definition.equations.values()), sources) if sources else set()
    names = [definition.label(name) for name, f in definition.equations.items() if f in holding]
    words = listed(names, _MOST_LISTED, ", ")
    return words and f"the equation{'s' * (len(names) > 1)} of {words}"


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
