"""Angles: states that formulas see only through periodic functions, alone or as differences."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contin.model.definition import PHASE, Definition, Event, others
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    ordered,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.expressions.past import pasts_in
from contin.model.structure.probes import Probes
from contin.model.values import Array
from contin.tolerances import SAME_POINT

TURN = 2 * math.pi
_PERIODS = {"sin": TURN, "cos": TURN, "tan": math.pi, "floor": 1.0}  # of x - floor(x)
_MOST_LAPS = 64  # of the slowest oscillation, in a period that is common to all
# A turn begins this far below zero, so that its ends avoid the multiples of pi/4.
BELOW_ZERO = 3 / TURN


def oscillators(roots: Iterable[Expr]) -> list[tuple[Expr, float]]:
    """The arguments of the periodic functions, each with that function's period."""
    return [(item.args[0], _PERIODS[item.op]) for item in ordered(roots) if item.op in _PERIODS]


def common_laps(ratios: Iterable[float]) -> int | None:
    """Of the slowest frequency, after which those with these ratios to it are all in phase."""
    laps = np.arange(1, _MOST_LAPS + 1)
    phases = np.outer(laps, list(ratios))
    fitting = laps[(np.abs(phases - phases.round()) < SAME_POINT).all(axis=1)]
    return int(fitting[0]) if len(fitting) else None


def turns_of(roots: Sequence[Expr], states: Sequence[Expr], probes: Probes) -> tuple[float, ...]:
    """For each state the period of the formulas in it, or 0. That is 2 pi wherever 2 pi will do."""
    found, turns = oscillators(roots), []
    phases = [argument * (1 / period) for argument, period in found]
    if pasts := pasts_in(phases):  # x(t - lag) - x would have no slope
        phases += substitute(phases, {x: 2 * x for x in pasts})
    rows = jacobian(phases, states)
    for x, *slopes in zip(states, *rows, strict=True):
        slopes = list(dict.fromkeys(slope for slope in slopes if slope is not ZERO))
        frequencies = [abs(f) for f in map(probes.constant, slopes) if f]
        laps = common_laps(f / min(frequencies) for f in frequencies) if frequencies else None
        tried = [TURN, laps / min(frequencies)] if laps else [1 / f for f in frequencies]
        turns.append(
            1.0
            if x is PHASE
            else next((turn for turn in tried if probes.repeat(roots, x, turn)), 0.0)
        )
    return tuple(turns)


def folded(definition: Definition, probes: Probes) -> Definition:
    """XPPAUT keeps a folded state between 0 and `tor_per`, so that is all that formulas see."""
    turn, roots = definition.fold_period, definition.acting
    states = [x for x in map(symbol, definition.folded) if x in definition.states]
    return definition.substituted(
        {
            x: x - turn * apply("floor", x / turn)
            for x in states
            if not probes.repeat(roots, x, turn)
        }
    )


def _without_turning(
    definition: Definition, event: Event, x: Expr, probes: Probes
) -> Definition | None:
    if not (margin := event.margin):
        return None
    if not (slope := probes.constant(*directional([margin], {x: ONE}))):
        return None
    on_threshold = {x: x - margin / slope}
    turn = probes.constant(*substitute([event.assignments[x.data] - x], on_threshold))
    rest = replace(definition, events=others(definition.events, event))
    effects = {name: f for name, f in event.assignments.items() if name != x.data}
    if not (turn and probes.repeat([*rest.acting, *effects.values()], x, turn)):
        return None
    if not effects:
        return rest
    approach = directional([margin], dict(zip(definition.states, definition.rhs, strict=True)))
    if not np.all(probes(substitute(approach, on_threshold)) < 0):
        return None
    count = apply("floor", margin / (slope * turn))
    again = replace(event, before=ZERO, after=ONE, count=count, assignments=effects)
    return replace(definition, events=tuple(again if e is event else e for e in definition.events))


def without_turning_resets(definition: Definition, probes: Probes) -> Definition:
    """To take an angle back by a whole turn changes nothing.

    Whatever else such a reset does is then due in every turn, if the angle only passes forward.
    """
    periodic = set(symbols_in(argument for argument, _ in oscillators(definition.acting)))
    for event in definition.resets if periodic else ():
        for x in (x for x in definition.states if x in periodic and x.data in event.assignments):
            if simpler := _without_turning(definition, event, x, probes):
                definition = simpler
                break
    return definition


class Lags(NamedTuple):
    """What stays bounded on a rotation: factors * (states - ratios * the leading angle).

    The weights of two angles are whole numbers, so a lag is the same after any turns of either.
    """

    lead: int
    factors: Array
    ratios: Array

    @classmethod
    def of(cls, turns: Array, winding: Sequence[int], clock: int | None) -> Lags:
        counts = np.array(winding)
        lead = int(np.flatnonzero(counts)[0]) if clock is None else clock
        ratios = counts * turns / (counts[lead] * turns[lead])
        ratios[lead] = 0
        return cls(lead, abs(counts[lead]) / np.gcd(counts, counts[lead]), ratios)

    def extremes(self, low: Array, high: Array, turn: float) -> tuple[Array, Array]:
        """From those of states - ratios * lead. The lead itself takes every value of a turn."""
        low, high = low * self.factors, high * self.factors
        low[..., self.lead], high[..., self.lead] = 0, turn
        return low, high
