"""Which way an orbit takes through the switches and resets of its system."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from contin.core.collocation.orbit import Orbit
from contin.model.definition import PHASE
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import Expr, Formulas
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import SAME_SOLUTION


class Itinerary(NamedTuple):
    """A row for each segment. An orbit without jumps has one segment, and no guard ends it."""

    modes: Array
    guards: Array  # the one that ends the segment
    crossed: Array  # the modes just beyond that
    firings: tuple[int, ...] = ()  # of each reset, in all
    has_tie: bool = False  # two states meet their thresholds at once, so no derivative exists


def itinerary_of(setting: Setting, parameters: Array, period: float, orbit: Orbit) -> Itinerary:
    system, (starts, ends) = setting.system, orbit.segments
    if not (hybrid := system.hybrid):
        return Itinerary(np.zeros((1, 0)), np.zeros(1), np.zeros((1, 0)))

    def table(name: str, roots: Callable[[], list[Expr]], states: Array, *known: Array) -> Array:
        """A row for each of the states. The `known` ones are the modes, and then those crossed."""
        values = setting.point(parameters, states.T)
        values |= zip(
            [*hybrid.modes, *hybrid.crossed], (x for k in known for x in k.T), strict=False
        )
        found = system.once(name, lambda: Formulas(roots()))(values)
        return np.array(np.broadcast_arrays(states[:, 0], *found)).T[:, 1:]

    def motion() -> list[Expr]:
        margins, rates = [guard.margin for guard in hybrid.guards], system.held.rhs
        return [
            *margins,
            *directional(margins, dict(zip(system.states, rates, strict=True))),
            *rates,
        ]

    modes = table("modes", lambda: hybrid.outcomes, orbit.states((starts + ends) / 2))
    if not orbit.breaks:
        return Itinerary(modes, np.zeros(1), modes)
    last, count = orbit.states(ends, before=True), len(hybrid.guards)
    margins, slopes, rates = np.split(table("motion", motion, last, modes), [count, 2 * count], 1)
    waits = np.where(slopes < 0, margins / -slopes, np.inf)
    guards = np.abs(waits).argmin(axis=1)
    # Guards on one surface, and those a rounding error apart, are crossed together.
    until = 2 * np.abs(waits).min(axis=1, keepdims=True) + SAME_SOLUTION * period
    crossed = table("modes", lambda: hybrid.outcomes, last + until * rates)
    firings = table("firings", lambda: hybrid.firings, last, modes, crossed).sum(axis=0)
    reads = [frozenset(guard.reads & {*system.states} - {PHASE}) for guard in hybrid.guards]
    has_tie = any(len({reads[k] for k in np.flatnonzero(row)}) > 1 for row in np.abs(waits) < until)
    return Itinerary(
        modes, guards, crossed, tuple(np.nan_to_num(firings).astype(int).tolist()), has_tie
    )
