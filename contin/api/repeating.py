"""Forcing and resets as an autonomous model has them: with a phase, and with states for memory."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from branches.errors import InputError
from contin.api.history import OTHER_TIME, History, self_repeating
from contin.model.definition import PHASE, Definition, Event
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
from contin.model.structure import angles, clocks, protocol
from contin.model.structure.forcing import STATE_PERIOD, NotPeriodic, with_phase
from contin.model.structure.probes import Probes, across
from contin.model.structure.resets import with_dilution
from contin.model.values import Range

_HOLD = f"hold the model at one time with {OTHER_TIME}"


def may_repeat(definition: Definition) -> bool:
    """Whether it has anything that `with_repetitions` could make use of."""
    if definition.events or definition.folded or TIME in symbols_in(definition.acting):
        return True
    moving = dependents(ordered(definition.equations.values()), definition.states)
    return any(f is not ZERO and f not in moving for f in definition.equations.values())


def probes_of(model: Model, live: Definition, ranges: Mapping[str, Range]) -> Probes:
    sets = [model._definition.values_with(model._given | each) for each in across(ranges)]
    return Probes(
        [{symbol(name): each[name] for name in model.parameters} for each in sets],
        {symbol(name): 1 + abs(value) for name, value in model.initial.items()}
        | dict.fromkeys([TIME, PHASE, *live.noise], 1.0),
    )


def _single_events(live: Definition) -> tuple[Event, ...]:
    """Those that happen at set times, and not again and again."""
    return tuple(
        event
        for event in live.events
        if {*symbols_in(event.timing)} <= {TIME, *live.steady}
        and not protocol.is_periodic([event.after], {})
    )


def _after_start(model: Model, live: Definition, singles: tuple[Event, ...]) -> Model:
    """With the parameters that events set at once."""
    if not singles:
        return model
    entered = History(model, replace(live, events=singles), {}, live.start_time).parameters
    values = Formulas([*entered.values()])({symbol(n): v for n, v in model._values.items()})
    return model.with_values({x.data: float(v) for x, v in zip(entered, values, strict=True)})


def _starts(model: Model, live: Definition, varied: Collection[str]) -> dict[Expr, Expr]:
    """Of the states and of the parameters that events set, as formulas in the other parameters."""
    starts = {x: constant(model._values[x.data]) for x in [*live.states, *live.assigned]}
    following = model._definition.following(model._given, varied)
    found = zip(map(symbol, following), substitute([*following.values()], starts), strict=True)
    return starts | dict(found)


def _forced(
    model: Model, live: Definition, ranges: Mapping[str, Range], probes: Probes
) -> Definition:
    if not (model.text or live.period) and TIME in symbols_in(live.equations.values()):
        raise InputError(
            f"{model.name} depends on t and could not be traced, so it may have periodic forcing. "
            f"For a diagram, state its period with {STATE_PERIOD}, or {_HOLD}."
        )
    if not model.text and live.period:
        live = live.with_note(
            "The function is not traced, so its forcing is taken to be smooth. If it jumps, "
            "responses are inaccurate and may be shown more than once."
        )
    if not live.is_map:
        starts, live = _starts(model, live, ranges), clocks.with_delays_in_triggers(live)
        live = clocks.without_metronomes(
            clocks.without_phases(live, starts, probes), starts, probes
        )
        repeating = [e for e in live.events if e in live.resets or e.count is not ZERO]
        timed = replace(live, events=tuple(e for e in live.events if e not in repeating))
        live = clocks.with_ages(live, [*repeating, *self_repeating(model, timed)], probes)
        try:
            live = with_phase(live, probes, {symbol(n): v for n, v in model._values.items()})
        except NotPeriodic as cause:
            advice = f"If only rounded constants hide one, state it with {STATE_PERIOD}"
            advice = "Correct it, or leave it out" if live.period else advice
            raise InputError(
                f"The forcing of {model.name} has no period: {cause}. {advice}. Or else {_HOLD}."
            ) from None
    return live


def _refuse_other_repeats(model: Model, live: Definition, steady: protocol.Values) -> None:
    timed = replace(live, events=tuple(e for e in live.events if e not in live.resets))
    repeating = [event for event in timed.events if protocol.is_periodic([event.after], steady)]
    causes = [f"{event.title} repeats" for event in repeating or self_repeating(model, timed)]
    if protocol.is_periodic(list(live.equations.values()), steady):
        forced = (n for n, f in live.equations.items() if protocol.is_periodic([f], steady))
        causes.append(f"the equation of {live.label(next(forced))} oscillates in t")
    if causes:
        why = "it is a map" if live.is_map else "no fixed period can be read from that"
        raise InputError(
            f"{model.name} has forcing, and no diagram: {causes[-1]}, and {why}. "
            f"It can be simulated. For a diagram, set the forcing's amplitude to 0, or {_HOLD}."
        )


def _with_memory(model: Model, live: Definition) -> Definition:
    """The parameters that resets change become states, and then what reads them is a reset too."""
    read = symbols_in(live.acting)
    while needed := [
        name
        for event in live.resets
        for name in event.assignments
        if name in live.parameters and symbol(name) in read
    ]:
        live = live.with_states(needed)
    for event in live.resets:
        if live.is_map:
            raise InputError(
                f"{model.name} is a map with a reset, {event.title}. It can only be simulated."
            )
        if event.delay is not ZERO:
            raise InputError(
                f"In {model.name}, a state triggers {event.title}, which then waits. "
                "Such delays can be simulated, but have no diagram."
            )
    return live


def _with_singles(model: Model, new: Definition, singles: Iterable[Event]) -> Definition:
    """Without those that are about a state which has become a formula of the time."""
    gone = {symbol(n): constant(v) for n, v in model.initial.items() if n not in new.equations}
    kept = (
        event
        for event in singles
        if gone.keys().isdisjoint([*symbols_in(event.formulas), *map(symbol, event.assignments)])
    )
    formulas = substitute([*new.initial_formulas.values()], gone)
    starts = dict(zip(new.initial_formulas, formulas, strict=True))
    return replace(new, events=(*kept, *new.events), initial_formulas=starts)


@np.errstate(all="ignore")
def with_repetitions(
    model: Model, live: Definition, ranges: Mapping[str, Range], swept: Collection[str] = ()
) -> tuple[Model, Definition]:
    """The model and its `live` definition, in which only a protocol is left of the time."""
    singles = _single_events(live)
    first = new = replace(live, events=tuple(e for e in live.events if e not in singles))
    begun = _after_start(model, live, singles if TIME in symbols_in(first.acting) else ())
    probes = probes_of(begun, live, ranges)
    if not live.is_map:
        new = angles.without_turning_resets(angles.folded(new, probes), probes)
    if live.frozen_time is None:
        new = _forced(begun, new, ranges, probes)
        steady = protocol.steady_values(new, begun._fixed([*ranges, *swept]))
        _refuse_other_repeats(begun, new, steady)
    if (new := _with_memory(model, new)).resets:
        new = clocks.with_stopping_timers(with_dilution(new), probes)
    if new.acting == first.acting:
        return model, live
    for name in (
        name for name in ranges if symbol(name) in first.assigned - {*new.parameter_symbols}
    ):
        raise InputError(
            f"'{live.label(name)}' cannot be varied, since events keep changing it. "
            "Vary a parameter that they set it to."
        )
    new = model._definition.variant(_with_singles(model, new, singles))
    return Model(new, model.name, model._given), new
