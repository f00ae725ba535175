"""States and parameters that only tell the time. Each becomes a formula of the time, or a timer."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from contin.model.definition import PHASE, Definition, Event, others
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    functions_of,
    ordered,
    select,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.structure.drift import Drift
from contin.model.structure.probes import Probes
from contin.tolerances import NEWTON, SAME_POINT, ZERO_LEVEL

_AGES = 2.0 ** np.arange(-40, 50)  # at which it is tried whether a timer still matters
_ROOM = 4  # times the last of those at which it does


def _is_steady(definition: Definition, formula: Expr, *others: Expr) -> bool:
    return {*symbols_in([formula])} <= {*definition.steady, *others}


def _rate(definition: Definition, x: Expr) -> Expr | None:
    """Of a state or a parameter between events, if it is constant."""
    rate = definition.equations.get(x.data, ZERO)
    return rate if _is_steady(definition, rate) else None


def _slope(definition: Definition, formula: Expr, x: Expr) -> Expr | None:
    """If it is constant, and no switch hides a change."""
    switches = [item for item in ordered([formula]) if item.op in (*COMPARISONS, "floor")]
    [slope] = directional([formula], {x: ONE})
    return slope if _is_steady(definition, slope) and x not in symbols_in(switches) else None


def as_formulas(definition: Definition, formulas: Mapping[Expr, Expr]) -> Definition:
    """With formulas in the place of some states and parameters. The states live on as outputs."""

    def kept(named: Mapping[str, Any]) -> dict[str, Any]:
        return {name: item for name, item in named.items() if symbol(name) not in formulas}

    shown = {x.data: x for x in formulas if x in definition.states}
    return replace(
        definition,
        equations=kept(definition.equations),
        initial=kept(definition.initial),
        initial_formulas=kept(definition.initial_formulas),
        outputs=shown | definition.outputs,
        events=tuple(replace(e, assignments=kept(e.assignments)) for e in definition.events),
    ).substituted(formulas)


def without_phases(
    definition: Definition, starts: Mapping[Expr, Expr], probes: Probes
) -> Definition:
    """A state with a constant rate, of which only periodic use is made, is a forcing's phase."""
    assigned, roots = definition.assigned, definition.acting
    read, formulas = symbols_in(roots), {}
    for x in (x for x in definition.states if x not in assigned and x in read):
        if (rate := _rate(definition, x)) and probes.of(rate).any():
            drift = Drift(roots, x, definition.steady, probes)
            if x not in symbols_in(drift.separated(roots, TIME)):
                formulas[x] = starts[x] + rate * (TIME - definition.start_time)
    return as_formulas(definition, formulas) if formulas else definition


def with_delays_in_triggers(definition: Definition) -> Definition:
    """A timed event that waits happens as if its trigger were late."""
    events = []
    for event in definition.events:
        is_timed = all(_is_steady(definition, f, TIME) for f in event.timing)
        if event.delay is not ZERO and is_timed and _is_steady(definition, event.delay):
            late = [
                event.before,
                event.after,
                *(event.assignments.values() if event.reads_early else ()),
            ]
            before, after, *values = substitute(late, {TIME: TIME - event.delay})
            assignments = dict(zip(event.assignments, values, strict=False)) or event.assignments
            event = replace(event, before=before, after=after, assignments=assignments, delay=ZERO)
        events.append(event)
    return replace(definition, events=tuple(events))


class _Metronome(NamedTuple):
    """An event that comes at `first` and then in every `period`."""

    first: Expr
    period: Expr
    steps: dict[Expr, Expr]  # what it adds each time to these, which nothing else sets


def _metronome(
    definition: Definition, event: Event, starts: Mapping[Expr, Expr], probes: Probes
) -> _Metronome | None:
    meets = event.after.args[0] - event.after.args[1] if event.after.op == "eq" else None
    if not (margin := meets or event.margin) or event.delay is not ZERO:
        return None
    shared = {symbol(name) for e in others(definition.events, event) for name in e.assignments}
    rates = {
        x: rate
        for x in map(symbol, event.assignments)
        if x not in shared and (rate := _rate(definition, x))
    }
    # In terms of x - rate * t, which only the event changes.
    lines = {x: x + rate * (TIME - definition.start_time) for x, rate in rates.items()}
    [margin] = substitute([margin], lines)
    read = [x for x in symbols_in([margin]) if x in rates]
    slope, *weights = (_slope(definition, margin, x) for x in [TIME, *read])
    if not (read and slope and all(weights) and _is_steady(definition, margin, TIME, *read)):
        return None
    due = -substitute([margin], {TIME: ZERO})[0] / slope
    steps = {}
    for x in rates:
        [step] = substitute(substitute([event.assignments[x.data] - x], lines), {TIME: due})
        if _is_steady(definition, step, *rates):
            slopes = [_slope(definition, step, other) for other in rates]
            if all(each and np.allclose(probes.of(each), 0, atol=NEWTON) for each in slopes):
                [steps[x]] = substitute([step], {y: starts[y] for y in rates})
    if not steps.keys() >= {*read}:
        return None
    [first] = substitute([due], {x: starts[x] for x in read})
    [period] = directional([due], steps)
    wait = probes.of(first - definition.start_time)
    is_coming = np.all(bool(meets) | (probes.of(slope) < 0)) and np.all(
        wait >= 0 if event.is_armed else wait > 0
    )
    return _Metronome(first, period, steps) if is_coming and np.all(probes.of(period) > 0) else None


def without_metronomes(
    definition: Definition, starts: Mapping[Expr, Expr], probes: Probes
) -> Definition:
    """An event that moves its own time on, or resets its own clock, comes at whole periods."""
    for k in range(len(definition.events)):
        if not (beat := _metronome(definition, event := definition.events[k], starts, probes)):
            continue
        laps = (TIME - beat.first) / beat.period
        count = apply("floor", laps)
        now, when_due = (
            {
                x: starts[x]
                + definition.equations.get(x.data, ZERO) * (TIME - definition.start_time)
                + step * done
                for x, step in beat.steps.items()
            }
            for done in (count + 1, laps)
        )
        values = substitute([*event.assignments.values()], when_due)
        assignments = dict(zip(event.assignments, values, strict=True))
        event = replace(event, before=ZERO, after=ONE, count=count, assignments=assignments)
        events = (*definition.events[:k], event, *definition.events[k + 1 :])
        definition = as_formulas(replace(definition, events=events), now)
    return replace(definition, events=tuple(e for e in definition.events if e.assignments))


def with_ages(definition: Definition, repeating: Collection[Event], probes: Probes) -> Definition:
    """A time that an event notes down is counted from the present, so that it can repeat."""
    weights = dict[Expr, Expr]()
    for event in repeating:
        for x, value in ((symbol(name), value) for name, value in event.assignments.items()):
            if _rate(definition, x) is ZERO:
                drift = Drift([value], TIME, definition.steady, probes)
                weights |= {x: drift.rates[value]} if value in drift.rates else {}
    if not weights:
        return definition
    ahead = {x: weight * (TIME - definition.start_time) for x, weight in weights.items()}
    moved = definition.with_states([x.data for x in ahead]).substituted(
        {x: x + shift for x, shift in ahead.items()}
    )
    events = (
        replace(
            e, assignments={n: f - ahead.get(symbol(n), ZERO) for n, f in e.assignments.items()}
        )
        for e in moved.events
    )
    equations = moved.equations | {x.data: -weight for x, weight in weights.items()}
    names = ", ".join(definition.label(x.data) for x in weights)
    moved = replace(moved, equations=equations, events=tuple(events))
    return moved.with_note(f"The time in {names} is counted from the present.")


def _last_telling_age(definition: Definition, x: Expr, sign: float, probes: Probes) -> float | None:
    """Beyond it, no formula depends on the timer any more."""
    if not (parts := functions_of(x, definition.acting, {*definition.steady, PHASE})):
        return None
    values = probes(parts, {x: sign * _AGES[:, None, None], PHASE: 0.0})
    sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    is_flat = np.abs(values - values[:, -1:]) <= ZERO_LEVEL * sizes
    ages = _AGES[~is_flat.all(axis=(0, 2, 3))]
    return float(ages[-1]) if len(ages) and ages[-1] < _AGES[-1] * SAME_POINT else None


def with_stopping_timers(definition: Definition, probes: Probes) -> Definition:
    """A timer that no reset winds back would run for ever, and hide that all else is at rest."""
    for x in (x for x in definition.states if x in definition.assigned):
        signs = np.sign(probes.of(rate)) if (rate := _rate(definition, x)) else np.zeros(1)
        sign = float(signs[0] * (signs == signs[0]).all())
        if rate and sign and (age := _last_telling_age(definition, x, sign, probes)):
            left = 2 - x * (sign / (_ROOM * age))
            equations = definition.equations | {
                x.data: rate * select(apply("lt", left, 1), left, 1)
            }
            note = (
                f"The timer {definition.label(x.data)} is stopped at {2 * sign * _ROOM * age:g}, "
                "long after it has ceased to matter."
            )
            definition = replace(definition, equations=equations).with_note(note)
    return definition
