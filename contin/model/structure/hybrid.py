"""A system whose trajectories are made of smooth segments, joined by jumps.

Within a segment every switch is held at its *mode*, and every guard's margin is positive. The
segment ends where one falls to zero. The modes then take their `crossed` values, which may trigger
resets, and those may trigger others.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from contin.model.definition import PHASE, Event
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import (
    COMPARISONS,
    ZERO,
    Expr,
    apply,
    dependents,
    dot,
    internal,
    ordered,
    select,
    substitute,
    symbol,
    symbols_in,
    total,
)
from contin.model.expressions.factors import divide
from contin.model.structure.switches import Switches, signals

_LONGEST_CASCADE = 4  # rounds of resets at one instant


def _is_kink(item: Expr) -> bool:
    """As in min, max and abs: a choice between values that agree where it changes."""
    if item.op != "select" or item.args[0].op not in ("lt", "le"):
        return False
    (a, b), values = item.args[0].args, {*item.args[1:]}
    return values == {a, b} or (b is ZERO and values == {a, -a})


def timed_switches(roots: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """Those that the phase of the forcing decides alone."""
    order = ordered(roots)
    timed = dependents(order, [PHASE]) - dependents(order, (x for x in states if x is not PHASE))
    return [item for item in order if item in timed and item.op in (*COMPARISONS, "floor", "knot")]


def _passed_over(roots: Sequence[Expr], states: Sequence[Expr]) -> set[Expr]:
    """The kinks of states, and the corners of their tables. Steps and meshes deal with those."""
    order = ordered(roots)
    jumps = {arg for item in order for arg in item.args[_is_kink(item) :]}
    kinks = {item.args[0] for item in order if _is_kink(item)} - jumps - {*roots}
    return (kinks | {x for x in order if x.op == "knot"}) - {*timed_switches(roots, states)}


def _landmarks(roots: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """Switches at the middle of smooth pulses that a sawtooth repeats, so that none is missed."""
    sawteeth = dependents(
        ordered(roots), (x for x in timed_switches(roots, states) if x.op == "floor")
    )
    return [apply("lt", 0, x) for x in signals(roots, states, [PHASE])[1] if x in sawteeth]


class Hybrid:
    """`image` is the state after a jump, in terms of that before, the `modes` and the `crossed`."""

    def __init__(
        self, states: Sequence[Expr], rates: Sequence[Expr], resets: Sequence[Event]
    ) -> None:
        self._states, self._resets = states, resets
        roots = [*rates, *(f for event in resets for f in event.trigger)]
        roots += _landmarks(rates, states)
        self._switches = switches = Switches(roots, states, _passed_over(roots, states))
        self.modes, self.guards = switches.modes, switches.guards
        self.crossed = internal("crossed", len(self.modes))
        self.outcomes = self._settled({}, None)  # the modes of a state that lies on no guard
        self.image, self.firings = self._jump()

    def held(self, formulas: Sequence[Expr]) -> list[Expr]:
        """Of its rates and triggers."""
        return [self._switches.held[formula] for formula in formulas]

    def _settled(self, image: Mapping[Expr, Expr], earlier: Sequence[Expr] | None) -> list[Expr]:
        """The modes at an image of the state. One whose margin has not moved stays as `earlier`."""
        new = dict(image)
        old = dict(zip(self.modes, earlier or self.modes, strict=True))
        for mode, outcome in zip(self.modes, self._switches.outcomes, strict=True):
            gap = outcome.args[0] - total(outcome.args[1:])
            new[mode], now = substitute([outcome, gap], new)
            if earlier:
                [then] = substitute([gap], old)
                new[mode] = (
                    old[mode]
                    if now is then
                    else select(apply("eq", now, then), old[mode], new[mode])
                )
        return [new[mode] for mode in self.modes]

    def _triggered(self, old: Sequence[Expr], new: Sequence[Expr], flows: bool) -> list[Expr]:
        """For each reset, 1 or 0. A flow from a < b to a > b passes a == b."""
        passing = list(new)
        for k in itertools.chain(*self._switches.equalities) if flows else ():
            passing[k] = old[k] * new[k]
        triggers = self.held([f for event in self._resets for f in event.trigger])
        before, between, after = (
            substitute(triggers, dict(zip(self.modes, each, strict=True)))
            for each in (old, passing, new)
        )
        found = []
        for k in range(0, len(triggers), 3):
            is_ready = 1 - apply("eq", before[k], 0) + 1 - apply("eq", after[k + 2], before[k + 2])
            found.append(select(is_ready * (between[k + 1] + after[k + 1]), 1, 0))
        return found

    def _applied(self, image: Mapping[Expr, Expr], triggered: Sequence[Expr]) -> dict[Expr, Expr]:
        later = dict(image)
        for event, is_triggered in zip(self._resets, triggered, strict=True):
            values = substitute(
                [*event.assignments.values()], image if event.reads_early else later
            )
            for x, value in zip(map(symbol, event.assignments), values, strict=True):
                later[x] = select(is_triggered, value, later.get(x, x))
        return later

    def _rounds(self) -> Iterator[list[Expr]]:
        """Which resets are triggered in each round of a jump."""
        image, old, new = dict[Expr, Expr](), self.modes, self.crossed
        readers = Counter(x.data for event in self._resets for x in symbols_in(event.trigger))
        may_cascade = any(
            readers[name] > (symbol(name) in symbols_in(event.trigger))
            for event in self._resets
            for name in event.assignments
        )
        for round_ in range(min(_LONGEST_CASCADE if may_cascade else 1, len(self._resets))):
            if round_:
                old, new = new, self._settled(image, new)
            yield (triggered := self._triggered(old, new, flows=not round_))
            image = self._applied(image, triggered)

    def _jump(self) -> tuple[list[Expr], list[Expr]]:
        """And how often each reset happens in it."""
        rounds = list(self._rounds())
        image = functools.reduce(self._applied, rounds, dict[Expr, Expr]())
        return [image.get(x, x) for x in self._states], [*map(total, zip(*rounds, strict=True))]

    def entry(self, walls: Sequence[Event]) -> list[Expr]:
        """The state from which a run sets out. One that lies beyond a wall is reset at once."""
        beyond = [event.after if event in walls else ZERO for event in self._resets]
        image = self._applied({}, beyond)
        return [image.get(x, x) for x in self._states]


def saltation(
    image: Sequence[Expr],
    margin: Expr,
    states: Sequence[Expr],
    before: Sequence[Expr],
    after: Sequence[Expr],
) -> list[list[Expr]]:
    """The derivative of a jump, for neighbours that meet its guard a little earlier or later.

    With the rates f before it and F after it, that is DR + (F - DR f) dg / (dg f).
    """
    *rows, normal = jacobian([*image, margin], states)
    lag = [slope / dot(normal, before) for slope in normal]
    gains = [rate - dot(row, before) for rate, row in zip(after, rows, strict=True)]
    return [
        [entry + gain * share for entry, share in zip(row, lag, strict=True)]
        for row, gain in zip(rows, gains, strict=True)
    ]


def log_factor(image: Expr, x: Expr) -> Expr:
    """What a jump adds to the logarithm of a state."""
    return apply("log", divide(image, x) or image / x)
