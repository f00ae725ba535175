"""What a protocol has done by the time at which it is frozen.

One run finds the events. Their assignments are then repeated on formulas, so that they follow the
varied parameters, and further runs across the ranges check that those formulas hold.
"""

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from branches.errors import InputError
from contin.core.integration.hybrid import HybridTrajectory
from contin.core.integration.schedule import Firing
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
from contin.model.structure.conservation import conservation_laws, total_of
from contin.model.structure.protocol import FOR_EVER, steady_values
from contin.model.values import Range
from contin.tolerances import NEWTON, SAME_POINT

OTHER_TIME = "--freeze t=VALUE (in Python, model.freeze(t=VALUE))"
_MOST_STEPS = 10**6
_MOST_FIRINGS = 200  # an event that happens more often counts as repeating for ever
_CHECKED_VALUES = {1: 7, 2: 3}  # along each range, of a line and of a plane
Run = tuple[list[Firing], dict[Expr, float]]  # and the values at its end


def _clock(live: Definition) -> Definition:
    """The model with its states at rest, which is quick to run."""
    rates = [x if live.is_map else ZERO for x in live.states]
    return replace(live, equations=dict(zip(live.equations, rates, strict=True)), outputs={})


def self_repeating(model: Model, live: Definition) -> list[Event]:
    """The timed events that keep triggering themselves, or each other."""
    if live.assigned.isdisjoint(symbols_in(f for event in live.events for f in event.timing)):
        return []
    run = HybridTrajectory(Model(_clock(live), model.name, model._given), NEWTON)
    run.advance(FOR_EVER, 100 * _MOST_FIRINGS)
    counts = Counter(firing.event for firing in run.fired)
    return [event for event, count in counts.items() if count > _MOST_FIRINGS]


class History:
    def __init__(
        self, model: Model, live: Definition, ranges: Mapping[str, Range], time: float
    ) -> None:
        self._model, self._live, self._ranges, self._time = model, live, ranges, time
        self._following = live.following(model._given, ranges)
        self._moving = {symbol(name) for name in [*ranges, *self._following]}
        self._replay(flows=bool(live.resets))
        late = [firing.event for firing in self.fired if firing.read.time > live.start_time]
        if not {*live.states}.isdisjoint(symbols_in(f for event in late for f in event.formulas)):
            self._replay(flows=True)

    @property
    def parameters(self) -> dict[Expr, Expr]:
        """Those that events have set or that follow a varied one, as formulas."""
        return {x: f for x, f in self._entries.items() if x.data in self._live.parameters}

    def _run(self, values: Mapping[str, float]) -> Run:
        live, time, model = self._live, self._time, self._model
        if time < live.start_time or not (live.events or self._flows):
            return [], {}
        runnable = replace(live, outputs={}) if self._flows else _clock(live)
        runnable = model._definition.variant(runnable)
        run = HybridTrajectory(Model(runnable, model.name, {**model._given, **values}), NEWTON)
        columns = run.advance(time, _MOST_STEPS)
        if run.time < time:
            raise InputError(
                f"{model.name} cannot be frozen at t = {time:g}. Its run stops at "
                f"t = {run.time:.7g}: {run.stop or 'too many steps'}."
            )
        own = dict(zip(runnable.events, live.events, strict=True))
        fired = [firing._replace(event=own[firing.event]) for firing in run.fired]
        return fired, {x: float(column[-1]) for x, column in columns.items()}

    def _replay(self, flows: bool) -> None:
        """Run at the model's values, with the states moving if it `flows`, and note the entries.

        A parameter's entry is its formula. A state's is how far it lies from that run's value.
        """
        self._flows, states = flows and self._time > self._live.start_time, self._live.states
        self.fired, self._end = self._run({})
        starts = {symbol(name): constant(value) for name, value in self._model.initial.items()}
        first = zip(
            map(symbol, self._following),
            substitute([*self._following.values()], starts),
            strict=True,
        )
        past = [{x: formula - starts.get(x, ZERO) for x, formula in first}]
        for event, values, read, _ in self.fired:
            meanings = {**past[read.earlier], TIME: constant(read.time)}
            for x, value in zip(states, read.state.tolist(), strict=True):
                meanings[x] = meanings.get(x, ZERO) + value
            formulas = substitute(list(event.assignments.values()), meanings)
            past.append(dict(past[-1]))
            for x, formula, value in zip(
                map(symbol, event.assignments), formulas, values, strict=True
            ):
                past[-1][x] = formula - float(value) if x in starts else formula
        self._entries = past[-1]

    def start_for(self, held: Definition) -> tuple[dict[str, float], dict[str, Expr]]:
        """The initial state of the frozen model, and formulas for what follows a varied parameter.

        It is that of a run wherever the protocol may have changed a conserved total.
        """
        live, totals = self._live, []
        dosed = any(name in live.equations for f in self.fired for name in f.event.assignments)
        if self.fired or self._time > live.start_time:
            frozen = Model(replace(held, initial_formulas={}), "", self._model._values)
            laws = frozen._laws([x.data for x in self._moving])
            if laws and (dosed or live.volumes or len(laws) > self._lasting_laws()):
                self._replay(flows=True)
                free = laws.keys() - {*self._model._given, *self._ranges}
                totals = [total_of(laws[name], live.states) for name in sorted(free)]
        state = dict(self._model.initial)
        if self._end and (self._flows or self._time == live.start_time):
            state = {name: self._end[symbol(name)] for name in state}
        start = {x: self._entries.get(x, ZERO) + state[x.data] for x in live.states}
        self._check(totals, start)
        moving = dependents(ordered(start.values()), self._moving)
        return state, {x.data: formula for x, formula in start.items() if formula in moving}

    def _lasting_laws(self) -> int:
        """How many conservation laws hold all through the protocol."""
        live, values = self._live, self._model._values
        fixed = {x: values[x.data] for x in live.parameter_symbols if x not in self._moving}
        varied = [x for x in live.parameter_symbols if x in self._moving and x not in live.assigned]
        known = {x: values[x.data] for x in varied} | dict(steady_values(live, fixed))
        return len(conservation_laws(live.changes, known, varied))

    def _check(self, totals: list[Expr], start: dict[Expr, Expr]) -> None:
        read = symbols_in(f for event in self._live.events for f in event.formulas)
        if not self._ranges or not (self._flows or self._moving.intersection(read)):
            return
        parameters = {x: f for x, f in self.parameters.items() if x in self._end}
        claims = Formulas([*parameters.values(), *substitute(totals, start)])
        axes = (
            np.linspace(*ends, _CHECKED_VALUES[len(self._ranges)]) for ends in self._ranges.values()
        )
        for place in itertools.product(*axes):
            values = dict(zip(self._ranges, map(float, place), strict=True))
            fired, end = self._run(values)
            what = "Which events have happened"
            if [f.event for f in fired] == [f.event for f in self.fired]:
                found = Formulas([*parameters, *totals])(end)
                claimed = claims({symbol(n): v for n, v in (self._model._values | values).items()})
                if np.allclose(found, claimed, SAME_POINT, NEWTON * max(map(abs, [*found, 0]))):
                    continue
                what = "A conserved total, or what an event has set,"
            names = " and ".join(map(self._live.label, self._ranges))
            raise InputError(
                f"{what} by t = {self._time:g} depends on {names}, so {self._model.name} has no "
                f"single diagram there. Set such a total, or choose another time with {OTHER_TIME}."
            )
