"""Periodic forcing: its period, and the autonomous equations that have its phase as a state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from contin.model.definition import PHASE, Definition
from contin.model.expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Formulas,
    apply,
    constant,
    functions_of,
    internal,
    ordered,
    select,
    substitute,
    symbols_in,
)
from contin.model.structure.angles import TURN, common_laps
from contin.model.structure.drift import Drift
from contin.model.structure.probes import Probes
from contin.model.structure.protocol import FOR_EVER, at_time
from contin.tolerances import NEWTON, VISIBLE

[_NOW] = internal("now", 1)  # the time, wherever its use repeats
_GRID = (np.arange(4096)[:, None, None] + 0.41) / 4096  # phases at which periods are tried
_EDGES = 0.01  # of those, which a rounded period may put across the edges of pulses
STATE_PERIOD = "--period FORMULA (in Python, model.with_period(FORMULA))"


class NotPeriodic(Exception):
    """The text is a clause that says why."""


def _separated(definition: Definition, probes: Probes) -> Definition:
    """With `_NOW` in the place of the time wherever its use repeats, and in the outputs."""
    drift = Drift(roots := definition.acting, TIME, definition.steady, probes)
    counts = {event.count for event in definition.events}
    new = dict(zip(roots, drift.separated(roots, _NOW, counts), strict=True))
    others = [f for f in definition.outputs.values() if f not in new]
    new |= zip(others, substitute(others, {TIME: _NOW}), strict=True)
    return definition.rewritten(lambda formulas: [new[f] for f in formulas])


def _frequencies(definition: Definition, probes: Probes) -> list[Expr]:
    return Drift(definition.acting, _NOW, definition.steady, probes).frequencies


def _with_ticks(definition: Definition, probes: Probes) -> Definition:
    """A trigger mod(t, T) == 0 holds for no time at all. It comes when the quotient steps on."""
    events = []
    for event in definition.events:
        drift = Drift([event.after], _NOW, definition.steady, probes)
        for test in (item for item in ordered([event.after]) if item.op == "eq"):
            steps = [x for x in ordered([test]) if x.op == "floor" and x in drift.rates]
            if len(steps) == 1 and event.count is ZERO:
                rate, [quotient] = drift.rates[steps[0]], steps[0].args
                tick = _NOW - quotient / rate  # at which the quotient is zero
                gap = substitute([test.args[0] - test.args[1]], {steps[0]: ZERO})
                at_tick, later = (
                    probes(substitute(gap, {_NOW: time}), {_NOW: 0.0, TIME: 0.0})
                    for time in (tick, tick + 1 / rate)
                )
                if np.all(np.abs(at_tick) <= NEWTON * np.abs(later)):
                    [gate] = substitute([event.after], {test: ONE})
                    event = replace(event, before=ZERO, after=gate, count=steps[0])
        events.append(event)
    return replace(definition, events=tuple(events))


def _is_forced_at(definition: Definition, time: float, probes: Probes) -> bool:
    typical = {x: float(probes.values[x][0]) for x in definition.steady}
    held = at_time(definition, typical, time)
    events = tuple(event for event in held.events if event.after is not ZERO)
    return bool(_frequencies(replace(held, events=events), probes))


def _in_the_long_run(definition: Definition, probes: Probes) -> Definition:
    """With whatever switches the forcing on as it is in the end."""
    times = (FOR_EVER / 2, FOR_EVER)
    late, later = (probes(definition.acting, {TIME: time, _NOW: 1.0}) for time in times)
    if not np.allclose(late, later, rtol=NEWTON, atol=0, equal_nan=True):
        raise NotPeriodic("it keeps growing with t")
    note = "The forcing is switched on later, and is taken as it is in the long run."
    return definition.substituted({TIME: constant(FOR_EVER)}).with_note(note)


def _common_period(frequencies: Sequence[Expr], probes: Probes, own: Mapping[Expr, float]) -> Expr:
    sizes = {f: np.abs(probes.of(f)) for f in frequencies}
    slowest = min(sizes, key=lambda f: sizes[f][0])
    ratios = [1.0]
    for frequency, size in sizes.items():
        ratio = size / sizes[slowest]
        is_fixed, ratios = np.allclose(ratio, ratio[0], rtol=NEWTON), [*ratios, ratio[0]]
        if not (is_fixed and common_laps(ratios)):
            a, b = 1 / np.abs(Formulas([slowest, frequency])(own))
            cause = "are incommensurate" if is_fixed else "change their ratio across the range"
            raise NotPeriodic(f"its periods {a:.7g} and {b:.7g} {cause}")
    signs = np.sign(probes.of(slowest))
    sign = signs[0] if (signs == signs[0]).all() else select(apply("lt", slowest, 0), -1, 1)
    return (common_laps(ratios) or 1) / (sign * slowest)


def _has_half_period(definition: Definition, period: Expr, probes: Probes) -> bool:
    """As the square of a sine has. Each function of the time must show its changes on the grid."""
    signals = functions_of(_NOW, definition.acting, definition.steady)
    first, second = np.split(probes(signals, {_NOW: _GRID * probes.of(period)})[:, :, 0], 2, axis=1)
    return bool(np.all(np.abs(first - second).max(axis=1) < NEWTON * np.ptp(first, axis=1)))


def _has_period(definition: Definition, period: Expr, probes: Probes) -> bool:
    """As nearly as rounded constants allow."""
    counts = [event.count for event in definition.events if event.count is not ZERO]
    roots = [root for root in definition.acting if root not in counts]
    roots += [apply("sin", TURN * count.args[0]) for count in counts]
    times = [(_GRID[::16] + laps) * probes.of(period) for laps in (0, 1)]
    first, second = (probes(roots, {_NOW: time, TIME: 0.0}) for time in times)
    allowed = VISIBLE * np.ptp(first, axis=1, keepdims=True) + NEWTON * np.abs(first)
    return bool((np.abs(second - first) > allowed).mean(axis=1).max() < _EDGES)


def _as_stated(definition: Definition, period: Expr, probes: Probes) -> Definition:
    if not np.all((probes.of(period) > 0) & np.isfinite(probes.of(period))):
        raise NotPeriodic("the period that is stated is not a positive number")
    for tried in (definition.substituted({TIME: _NOW}), _separated(definition, probes)):
        if _has_period(tried, period, probes):
            return _with_ticks(tried, probes)
    raise NotPeriodic("the equations do not repeat after the period that is stated")


def with_phase(definition: Definition, probes: Probes, own: Mapping[Expr, float]) -> Definition:
    """With a `PHASE` that counts the periods, if there is forcing. Other uses of the time remain.

    Messages give periods at the model's `own` values. It may raise `NotPeriodic`.
    """
    if TIME not in symbols_in(definition.acting):
        return definition
    if period := definition.period:
        forced = _as_stated(definition, period, probes)
    else:
        forced = _with_ticks(_separated(definition, probes), probes)
        if not _is_forced_at(forced, 0.0, probes):
            if not _is_forced_at(forced, FOR_EVER, probes):
                return _unforced(definition, forced, probes)
            forced = _in_the_long_run(forced, probes)
        period = _common_period(_frequencies(forced, probes), probes, own)
        period = period / 2 if _has_half_period(forced, period, probes) else period
    forced = forced.substituted({_NOW: definition.start_time + period * PHASE})
    return replace(
        forced,
        equations=forced.equations | {PHASE.data: 1 / period},
        initial=forced.initial | {PHASE.data: 0.0},
    )


def _unforced(definition: Definition, separated: Definition, probes: Probes) -> Definition:
    """Where the time only cancels, as in t - (age + t), any will do."""
    if _NOW not in symbols_in(separated.acting) or _frequencies(separated, probes):
        return definition
    return separated.substituted({_NOW: constant(definition.start_time)})
