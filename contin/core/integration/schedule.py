"""Which event happens when: triggers, delays and priorities, by the rules of SBML."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.model.definition import Event
from contin.model.expressions.expression import ZERO, Expr
from contin.model.values import Array

_FACTS = _BEFORE, _AFTER, _DELAY, _PRIORITY, _HALTS = range(5)


class Pending(NamedTuple):
    time: float
    event: int
    early_values: Array


class Schedule:
    """It is told the `readings`, which are the values of its `formulas` at the present."""

    def __init__(self, events: Sequence[Event], random: np.random.Generator) -> None:
        self.events, self._random = events, random
        self.formulas: list[Expr] = [
            fact
            for e in events
            for fact in (e.before, e.after, e.delay, e.priority or ZERO, e.halts)
        ]
        self._values = []
        for event in events:
            first = len(self.formulas)
            self.formulas += event.assignments.values()
            self._values.append(slice(first, len(self.formulas)))
        self._armed = np.array([event.is_armed for event in events], dtype=bool)
        self._pending: list[Pending] = []

    @property
    def next_time(self) -> float:
        return min((pending.time for pending in self._pending), default=math.inf)

    def _facts(self, readings: Array) -> Array:
        return readings[: len(_FACTS) * len(self.events)].reshape(-1, len(_FACTS))

    def notice(self, time: float, readings: Array) -> None:
        """Queue the events that are triggered now, and call off those that must not wait."""
        facts = self._facts(readings)
        holds = facts[:, _AFTER] != 0
        self._pending = [
            p for p in self._pending if holds[p.event] or not self.events[p.event].is_cancellable
        ]
        for k in np.flatnonzero(self._armed & holds).tolist():
            due = time + max(0.0, facts[k, _DELAY])
            self._pending.append(Pending(due, k, readings[self._values[k]].copy()))
        self._armed = facts[:, _BEFORE] != 0

    def take(self, time: float, readings: Array) -> tuple[Event, Array, bool] | None:
        """The next event that is due, its new values, and whether it halts the run.

        Equal priorities go in random order, and events without one last, in the file's order.
        """
        if not (due := [k for k, pending in enumerate(self._pending) if pending.time <= time]):
            return None
        facts, first = self._facts(readings), due[0]
        if ranked := [k for k in due if self.events[self._pending[k].event].priority]:
            ranks = {
                k: (facts[self._pending[k].event, _PRIORITY], self._random.random()) for k in ranked
            }
            first = max(ranked, key=ranks.__getitem__)
        _, k, early_values = self._pending.pop(first)
        values = early_values if self.events[k].reads_early else readings[self._values[k]].copy()
        return self.events[k], values, bool(facts[k, _HALTS] > 0)
