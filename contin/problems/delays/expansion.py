"""The Taylor expansion at an equilibrium with delays.

The state is the present together with the past at Chebyshev points. That ordinary system has the
normal forms of the delay equation, to spectral accuracy (de Wolff et al. 2021). Eigenvectors have
length 1 in the present.
"""

import math
from typing import Any

import numpy as np

from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import Expr, Formulas, internal
from contin.model.expressions.past import with_stand_ins
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.contract import Solution
from contin.tolerances import NEGLIGIBLE, ROUNDING, SAME_POINT, TINY

_HARMONICS = 3  # of the critical frequencies, up to which normal forms reach
_FEWEST_NODES = 4


def _node_count(phase: float) -> int:
    """With N of them, exp(z t) is met to (|z| lag / 4)^N / N!."""
    count = _FEWEST_NODES
    while count * math.log(phase / 4 + TINY) - math.lgamma(count + 1) > math.log(ROUNDING):
        count += 1
    return count


def _chebyshev(span: float, count: int, lags: Array) -> tuple[Array, Array]:
    """From the values at the nodes: their rates of change, and the values at these lags."""
    points = span * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2
    weights = (-1.0) ** np.arange(count + 1)
    weights[[0, -1]] /= 2
    gaps = points - points[:, None] + np.diag(np.full(count + 1, np.inf))
    rates = weights / weights[:, None] / gaps
    shares = weights / (lags[:, None] - points + ROUNDING**2 * span + TINY)
    return rates - np.diag(rates.sum(axis=1)), shares / shares.sum(axis=1, keepdims=True)


def derivative(system: System, order: int) -> Formulas:
    """The multilinear form of the rates in the states and their pasts, at constant states."""

    def build() -> Formulas:
        roots, pasts = with_stand_ins(system.rhs)
        for k in range(1, order + 1):
            moves = internal(f"v{k}_", len(system.states) + len(pasts))
            roots = directional(
                roots, dict(zip([*system.states, *pasts.values()], moves, strict=True))
            )
        return Formulas(roots)

    return system.once(("delayed derivative", order), build)


class DelayedExpansion(Expansion):
    def __init__(self, setting: Setting, solution: Solution) -> None:
        self.system = system = setting.system
        self._at = at = setting.point(solution.parameters, solution.state)
        n, roots, pasts = len(system.states), solution.spectrum, system.pasts
        at |= zip(internal("past", len(pasts)), (at[x.args[0]] for x in pasts), strict=True)
        lags = np.maximum(0, Formulas([x.args[1] for x in pasts])(at))
        delayed = np.array([system.states.index(x.args[0]) for x in pasts])
        is_critical = np.abs(roots.real) < SAME_POINT * np.abs(roots)
        frequency = _HARMONICS * np.abs(roots[is_critical]).max(initial=0)
        spans = [lags[delayed == i].max(initial=0) for i in range(n)]
        counts = [_node_count(frequency * s) * (s > NEGLIGIBLE * setting.time) for s in spans]
        self.owners = np.append(np.arange(n), np.repeat(np.arange(n), counts))
        self.n, self.scale = len(self.owners), setting.state_scale(solution.state)[self.owners]
        self._reads = np.eye(self.n)[np.append(np.arange(n), delayed)]
        self.matrix = np.zeros((self.n, self.n))
        for i in np.flatnonzero(counts):
            own, rows = np.flatnonzero(self.owners == i), n + np.flatnonzero(delayed == i)
            rates, self._reads[np.ix_(rows, own)] = _chebyshev(spans[i], counts[i], lags[rows - n])
            self.matrix[np.ix_(own[1:], own)] = rates[1:]
        self.matrix += self.form(np.eye(self.n))
        self.balanced = np.nan_to_num(self.matrix * self.scale / self.scale[:, None])

    def form(self, *vectors: Any) -> Any:
        at: dict[Expr, Any] = dict(self._at)
        for order, vector in enumerate(vectors, 1):
            at |= zip(internal(f"v{order}_", len(self._reads)), self._reads @ vector, strict=True)
        values = derivative(self.system, len(vectors))(at)
        table = np.zeros(np.shape(vectors[0]), np.result_type(*values))
        for k, row in enumerate(values):
            table[k] = row
        return table
