"""A model's equations and defaults, whatever they were read from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from branches.errors import InputError
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Formulas,
    apply,
    constant,
    internal,
    substitute,
    symbol,
    symbols_in,
    total,
)
from contin.model.expressions.external import Vectorised
from contin.model.expressions.factors import without_removable_points
from contin.model.expressions.fractions import without_nested_fractions
from contin.model.values import Array, Range, finite

XPPAUT_STEP = 0.05  # its default dt
_MOST_VARIANTS = 8
PHASE = symbol("#phase")  # the state that counts the periods of the forcing


@dataclass(frozen=True, eq=False)
class Event:
    """Sets states or parameters when `after` comes to hold, at once after `before` held."""

    title: str  # for messages: "the event on line 4"
    before: Expr
    after: Expr
    assignments: Mapping[str, Expr]
    delay: Expr = ZERO
    priority: Expr | None = None  # of events that are due together, the highest goes first
    halts: Expr = ZERO  # where this is positive, the event ends a simulation
    is_armed: bool = False  # `before` counts as having held ahead of the start
    is_cancellable: bool = False  # it is called off if `after` fails while it waits
    reads_early: bool = False  # the new values are computed at the trigger, not after the delay
    count: Expr = ZERO  # it also happens, if `after` holds, whenever this staircase steps on

    @property
    def trigger(self) -> list[Expr]:
        return [self.before, self.after, self.count]

    @property
    def margin(self) -> Expr | None:
        """If one comparison triggers it: what falls through zero then."""
        test = self.before.args[0] if self.before.op == "eq" else self.before
        if (
            test.op not in ("lt", "le")
            or self.before.args[-1] is not ZERO
            and test is not self.before
        ):
            return None
        a, b = test.args
        return b - a if test is self.before else a - b

    @property
    def timing(self) -> list[Expr]:
        """What decides when it happens."""
        return [*self.trigger, self.delay, self.priority or ZERO]

    @property
    def formulas(self) -> list[Expr]:
        return [*self.timing, self.halts, *self.assignments.values()]

    def rewritten(self, new: Mapping[Expr, Expr]) -> Event:
        return replace(
            self,
            before=new[self.before],
            after=new[self.after],
            delay=new[self.delay],
            halts=new[self.halts],
            count=new[self.count],
            priority=self.priority and new[self.priority],
            assignments={name: new[value] for name, value in self.assignments.items()},
        )


def others(events: Sequence[Event], event: Event) -> tuple[Event, ...]:
    return tuple(other for other in events if other is not event)


def increment(image: Expr, x: Expr) -> Expr:
    """g, if the image is x + g, and else something that holds x."""
    if image.op in ("add", "sub") and x in image.args[: 1 + (image.op == "add")]:
        rest = image.args[image.args[0] is x]
        return rest if image.op == "add" else -rest
    return image - x


def with_jumps(
    rates: Sequence[Expr], states: Sequence[Expr], resets: Sequence[Event]
) -> list[Expr]:
    """The rates as if each reset went on all the time, at an unknown pace that its trigger sets.

    What these keep, such as a total, a face or a sign, both the flow and the resets keep.
    """
    paces = internal("pace", len(resets) + 1)
    found = dict(zip(states, rates, strict=True))
    for event, pace in zip(resets, paces, strict=False):
        for x, value in ((symbol(name), value) for name, value in event.assignments.items()):
            if x in found:
                found[x] += apply("exp", pace + total(event.trigger)) * increment(value, x)
    if PHASE in found:  # it is part of no total, and no mere output
        found[PHASE] += apply("exp", paces[-1] + PHASE)
    return list(found.values())


class Noise(NamedTuple):
    """A random number: `wiener` (white noise), standard `normal`, or `ran` (uniform in 0..1)."""

    kind: str
    name: str

    @property
    def mean(self) -> float:
        return 0.5 if self.kind == "ran" else 0.0

    def draw(self, random: np.random.Generator, count: int) -> Array:
        return random.random(count) if self.kind == "ran" else random.standard_normal(count)


class Delay(NamedTuple):
    value: Expr
    lag: Expr
    line: int


@dataclass(eq=False)
class Definition:
    """Everything that stays the same when values change. `text` is empty for opaque functions.

    Besides states and parameters, formulas may hold the time and the keys of `noise` and `delays`.
    """

    text: str
    equations: dict[str, Expr]
    parameters: dict[str, float]
    initial: dict[str, float]
    is_map: bool = False
    description: str = ""
    source: str = ""  # the file or bundled name, as it was given
    outputs: dict[str, Expr] = field(default_factory=dict)
    presets: dict[str, dict[str, float]] = field(default_factory=dict)
    nonnegative: tuple[str, ...] = ()
    species: tuple[str, ...] = ()  # those of them that only a file's format suggests to be so
    ranges: dict[str, Range] = field(default_factory=dict)
    # Values that follow others until they are set. Every name in them means its value at the
    # start, and each comes after those that it reads.
    initial_formulas: dict[str, Expr] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    volumes: dict[str, Expr] = field(default_factory=dict)  # of concentrations, where they change
    noise: dict[Expr, Noise] = field(default_factory=dict)
    delays: dict[Expr, Delay] = field(default_factory=dict)
    history: dict[str, Expr] = field(default_factory=dict)  # of states before the start, in time
    frozen_time: float | None = None
    period: Expr | None = None  # of the forcing, if the user states it
    folded: tuple[str, ...] = ()  # states that XPPAUT keeps on a circle,
    fold_period: float = 2 * np.pi  # of this length
    has_history: bool = False  # a run up to that time has set parameters or the initial state
    entered: dict[Expr, Expr] = field(default_factory=dict)  # the formulas of those parameters
    frozen_states: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)  # what people call the names
    quantities: dict[str, Expr] = field(default_factory=dict)  # the parts that the author named
    duration: float | None = None
    start_time: float = 0.0
    step: float = XPPAUT_STEP  # noise is drawn this often; if negative, time runs backward
    is_ito: bool = False
    has_echelon_totals: bool = False  # with weights of any sign, as saved format 1 has them
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    function: Vectorised | None = None  # that gives all the rates at once

    def __post_init__(self) -> None:
        self.states = [symbol(name) for name in self.equations]
        self.parameter_symbols = [symbol(name) for name in self.parameters]
        self.cache: dict[Any, Any] = {}

    @cached_property
    def rhs(self) -> list[Expr]:
        rhs = without_removable_points(list(self.equations.values()), self.states)
        return without_nested_fractions(rhs, self.states)

    @property
    def changes(self) -> list[Expr]:
        """The rates of a flow, or what one step of a map adds."""
        own = [f - x if self.is_map else f for f, x in zip(self.rhs, self.states, strict=True)]
        return with_jumps(own, self.states, self.resets)

    @property
    def acting(self) -> list[Expr]:
        """The formulas that decide the course of the states."""
        of_events = (f for event in self.events for f in event.formulas)
        return [*self.equations.values(), *self.volumes.values(), *of_events]

    @cached_property
    def resets(self) -> list[Event]:
        """The events whose timing depends on a state, or on chance."""
        living = {*self.states, *self.noise, *self.delays}
        return [event for event in self.events if not living.isdisjoint(symbols_in(event.timing))]

    @cached_property
    def assigned(self) -> set[Expr]:
        """The states and parameters that events set."""
        return {symbol(name) for event in self.events for name in event.assignments}

    @cached_property
    def steady(self) -> set[Expr]:
        """The parameters that no event sets."""
        return {*self.parameter_symbols} - self.assigned

    @cached_property
    def is_plain(self) -> bool:
        """Whether the equations are all there is, and hold nothing but states and parameters."""
        extras = self.events or self.noise or self.delays or self.frozen_time is not None
        return not extras and TIME not in symbols_in(self.equations.values())

    def variant(self, other: Definition) -> Definition:
        """`other`, or an equal one that was made from this before and has its compiled code."""
        formulas = (*other.equations.items(), *other.outputs.items(), *other.volumes.items())
        events = tuple((e.title, *e.formulas, *e.assignments) for e in other.events)
        variants = self.cache.setdefault("variants", {})
        if len(variants) >= _MOST_VARIANTS:
            variants.pop(next(iter(variants)), None)
        key = (
            formulas,
            tuple(other.initial_formulas.items()),
            events,
            tuple(other.noise),
            other.notes,
            other.start_time,
        )
        return variants.setdefault(key, other)  # type: ignore[no-any-return]

    def label(self, name: str) -> str:
        state = name.removeprefix("total_")
        is_total = state != name and state in self.labels and name not in self.parameters
        return self.labels.get(name, f"total {self.labels[state]}" if is_total else name)

    def with_note(self, note: str) -> Definition:
        return replace(self, notes=(*self.notes, note))

    def rewritten(self, change: Callable[[Sequence[Expr]], Sequence[Expr]]) -> Definition:
        """With a change made to all the formulas that act in the course of time."""
        groups = {name: getattr(self, name) for name in ("equations", "outputs", "volumes")}
        old = [formula for group in groups.values() for formula in group.values()]
        old += [formula for event in self.events for formula in event.formulas]
        new = dict(zip(old, change(old), strict=True))
        changed: dict[str, Any] = {
            key: {name: new[formula] for name, formula in group.items()}
            for key, group in groups.items()
        }
        return replace(self, **changed, events=tuple(event.rewritten(new) for event in self.events))

    def substituted(self, replacements: Mapping[Expr, Expr]) -> Definition:
        return self.rewritten(lambda formulas: substitute(formulas, replacements))

    def values_with(self, given: Mapping[str, float]) -> dict[str, float]:
        """All parameters and initial values, once the given ones are set."""
        values = {**self.parameters, **self.initial, **given}
        for name, formula in self.initial_formulas.items():
            if name not in given:
                [value] = Formulas([formula])({x: values[x.data] for x in symbols_in([formula])})
                values[name] = finite(float(value), f"'{self.label(name)}' at the start")
        return values

    def following(self, given: Collection[str], varied: Collection[str]) -> dict[str, Expr]:
        """The values that change with the varied parameters, in terms of those that do not."""
        moving, found = {symbol(name) for name in varied}, dict[Expr, Expr]()
        for name, formula in self.initial_formulas.items():
            if not (name in given or name in varied or moving.isdisjoint(symbols_in([formula]))):
                [found[symbol(name)]] = substitute([formula], found)
                moving.add(symbol(name))
        return {name.data: formula for name, formula in found.items()}

    def with_frozen(self, states: Collection[str], time: float | None, text: str) -> Definition:
        """With these states as parameters, which no event changes any more."""
        if not self.equations.keys() - set(states):
            raise InputError("At least one state must be left unfrozen.")

        def kept(named: Mapping[str, Any]) -> dict[str, Any]:
            return {name: item for name, item in named.items() if name not in states}

        note = "{} is frozen: it is a parameter, and its equation is set aside."
        return replace(
            self,
            text=text,
            notes=(*self.notes, *(note.format(self.label(name)) for name in states)),
            equations=kept(self.equations),
            parameters=self.parameters | {name: self.initial[name] for name in states},
            initial=kept(self.initial),
            nonnegative=tuple(name for name in self.nonnegative if name not in states),
            events=tuple(replace(e, assignments=kept(e.assignments)) for e in self.events),
            volumes=kept(self.volumes),
            history=kept(self.history),
            frozen_time=self.frozen_time if time is None else time,
            frozen_states=(*self.frozen_states, *states),
            function=None if states else self.function,
        )

    def with_states(self, names: Collection[str]) -> Definition:
        """With those of the names that are parameters as states, which only events change."""
        moved = {name: value for name, value in self.parameters.items() if name in names}
        return replace(
            self,
            equations=self.equations | dict.fromkeys(moved, ZERO),
            parameters={name: v for name, v in self.parameters.items() if name not in moved},
            initial=self.initial | moved,
        )

    def reversed_in_time(self) -> Definition:
        """The flow in the time -t."""
        mirrored = self.substituted({TIME: -TIME})
        equations = {name: -rate for name, rate in mirrored.equations.items()}
        return replace(mirrored, equations=equations, start_time=-self.start_time)

    def with_ito_drift(self) -> Definition:
        """The equations that give Ito's solution when the noise is held over each step.

        Held noise gives Stratonovich's, so (g . grad) g / 2 is taken off for each noise term g dW.
        """
        rates, calm = list(self.equations.values()), dict.fromkeys(self.noise, ZERO)
        corrected = rates
        for source in (x for x, noise in self.noise.items() if noise.kind == "wiener"):
            spread = substitute(directional(rates, {source: ONE}), calm)
            moves = {x: g for x, g in zip(self.states, spread, strict=True) if g is not ZERO}
            drifts = directional(spread, moves)
            corrected = [f - drift / 2 for f, drift in zip(corrected, drifts, strict=True)]
        return replace(self, equations=dict(zip(self.equations, corrected, strict=True)))

    def at_mean_noise(self) -> Definition:
        means = {source: constant(noise.mean) for source, noise in self.noise.items()}
        return replace(self.substituted(means), noise={}) if means else self


def is_rewritten(own: Definition, shown: Definition) -> bool:
    """Whether a diagram has other equations than the model at one time, as forcing gives it."""
    return own.states != shown.states or bool(own.folded)
