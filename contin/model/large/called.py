"""A large model that is a Python function. Differences give what its author does not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contin.model.expressions.external import Vectorised, attempt
from contin.model.large.field import Derivatives, Field, Pattern
from contin.model.values import Array
from contin.tolerances import EPSILON

_FLOOR = 0.1  # of the largest state, or for a parameter of 1: below it, a step does not shrink
# Relative steps of central differences: for the Jacobian, and for derivatives of that.
_STEP, _HIGHER_STEP = EPSILON ** (1 / 3), EPSILON ** (1 / 6)
_CALL_WORK, _STATE_WORK = 3e-5, 2e-8


def _colours(pattern: Pattern) -> Any:
    """Columns of one colour share no row, so that one difference gives them all (Curtis 1974)."""
    import networkx
    from scipy.sparse import csr_array

    matrix = csr_array((np.ones(len(pattern.rows)), (pattern.rows, pattern.columns)))
    sharing = (matrix @ matrix).tocoo()
    graph = networkx.empty_graph(pattern.size)
    graph.add_edges_from(np.column_stack(sharing.coords)[sharing.row < sharing.col].tolist())
    colours = networkx.greedy_color(graph, lambda graph, _: iter(graph))
    return np.array([colours[k] for k in range(pattern.size)])


class CalledField(Field):
    def __init__(self, function: Vectorised, size: int, free: Sequence[int]) -> None:
        self._function, self._free = function, list(free)
        self.pattern = Pattern(function.pattern.tocoo().coords, size)
        self._colours = np.zeros(size, int) if function.jacobian else _colours(self.pattern)
        calls = 3 + 2 * (len(free) + self._colours.max())
        self.work = float(calls * (_CALL_WORK + _STATE_WORK * size))

    def rates(self, parameters: Array, state: Array) -> Array:
        return attempt(self._function.rates, [parameters, state]) + 0 * state  # type: ignore[no-any-return]

    def _scales(self, parameters: Array, state: Array) -> Array:
        free = np.abs(parameters[self._free])
        floor = _FLOOR * (np.abs(state).max() or 1)
        return np.append(np.where(free > 0, free, _FLOOR), np.abs(state) + floor)

    def _moved(self, parameters: Array, state: Array, change: Array) -> tuple[Array, Array]:
        moved = parameters.copy()
        moved[self._free] += change[: len(self._free)]
        return moved, state + change[len(self._free) :]

    def _difference(self, parameters: Array, state: Array, change: Array) -> Array:
        ahead, behind = (self.rates(*self._moved(parameters, state, x)) for x in (change, -change))
        return (ahead - behind) / 2

    def _entries(self, parameters: Array, state: Array, steps: Array) -> Array:
        pattern, colours = self.pattern, self._colours
        if jacobian := self._function.jacobian:
            matrix = attempt(jacobian, [parameters, state])
            if isinstance(matrix, float):
                return np.full(len(pattern.rows), np.nan)
            return np.asarray(matrix[pattern.rows, pattern.columns], float).ravel()
        still = np.zeros(len(self._free))
        changes = [np.append(still, steps * (colours == k)) for k in range(colours.max() + 1)]
        table = np.array([self._difference(parameters, state, change) for change in changes])
        return table[colours[pattern.columns], pattern.rows] / steps[pattern.columns]  # type: ignore[no-any-return]

    def derivatives(self, parameters: Array, state: Array, *directions: Array) -> Derivatives:
        scales, count = self._scales(parameters, state), len(self._free)
        if directions:
            step = _HIGHER_STEP / (np.abs(directions[0] / scales).max() or 1)
            ahead, behind = (
                self.derivatives(
                    *self._moved(parameters, state, x * directions[0]), *directions[1:]
                )
                for x in (step, -step)
            )
            return Derivatives(*((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True)))
        steps, slopes = _STEP * scales, np.empty((count, len(state)))
        for k in range(count):
            change = steps * (np.arange(len(steps)) == k)
            slopes[k] = self._difference(parameters, state, change) / steps[k]
        entries = self._entries(parameters, state, steps[count:])
        return Derivatives(self.rates(parameters, state), slopes, entries)
