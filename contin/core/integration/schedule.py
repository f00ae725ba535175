"""Which event happens when: triggers, delays and priorities, by the rules of SBML."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.model.definition import Event
from contin.model.expressions.expression import ZERO, Expr
from contin.model.values import Array

_FACTS = _BEFORE, _AFTER, _DELAY, _PRIORITY, _HALTS = range(5)


class Moment(NamedTuple):
    time: float
    state: Array
    earlier: int  # how many events have happened before it


class Firing(NamedTuple):
    event: Event
    values: Array  # of its assignments
    read: Moment  # when they were computed
    halts: bool = False


class Pending(NamedTuple):
    time: float
    event: int
    early: Firing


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

    def notice(self, now: Moment, readings: Array) -> None:
        """Queue the events that are triggered now, and call off those that must not wait."""
        facts = self._facts(readings)
        holds = facts[:, _AFTER] != 0
        self._pending = [
            p for p in self._pending if holds[p.event] or not self.events[p.event].is_cancellable
        ]
        for k in np.flatnonzero(self._armed & holds).tolist():
            due = now.time + max(0.0, facts[k, _DELAY])
            self._pending.append(Pending(due, k, self._firing(k, now, readings)))
        self._armed = facts[:, _BEFORE] != 0

    def _firing(self, k: int, now: Moment, readings: Array) -> Firing:
        halts = bool(self._facts(readings)[k, _HALTS] > 0)
        return Firing(self.events[k], readings[self._values[k]].copy(), now, halts)

    def take(self, now: Moment, readings: Array) -> Firing | None:
        """The next event that is due.

        Equal priorities go in random order, and events without one last, in the file's order.
        """
        if not (due := [k for k, pending in enumerate(self._pending) if pending.time <= now.time]):
            return None
        facts, first = self._facts(readings), due[0]
        if ranked := [k for k in due if self.events[self._pending[k].event].priority]:
            ranks = {
                k: (facts[self._pending[k].event, _PRIORITY], self._random.random()) for k in ranked
            }
            first = max(ranked, key=ranks.__getitem__)
        _, k, early = self._pending.pop(first)
        return early if self.events[k].reads_early else self._firing(k, now, readings)
