"""Taylor expansions at an equilibrium with delays. Eigenvectors have length 1 in the present."""

import math
from typing import Any

import numpy as np

from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import Expr, Formulas, internal
from contin.model.expressions.past import with_stand_ins
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion, least_squares
from contin.problems.contract import Solution
from contin.tolerances import NEGLIGIBLE, ROUNDING, SAME_POINT, TINY

_HARMONICS = 3  # of the critical frequencies, up to which normal forms reach
_FEWEST_NODES = 4


def _derivative(system: System, order: int) -> Formulas:
    """The multilinear form of the rates in the states and their pasts."""

    def build() -> Formulas:
        roots, pasts = with_stand_ins(system.rhs)
        variables = [*system.states, *pasts.values()]
        for k in range(1, order + 1):
            moves = internal(f"v{k}_", len(variables))
            roots = directional(roots, dict(zip(variables, moves, strict=True)))
        return Formulas(roots)

    return system.once(("delayed derivative", order), build)


class Waves(Expansion):
    """Of functions q exp(z t), by the characteristic matrix. That will do where nothing resonates.

    A vector holds the states, and then their delayed values. A source is zero in those.
    """

    def __init__(self, setting: Setting, solution: Solution) -> None:
        self.system = system = setting.system
        self._at = at = setting.point(solution.parameters, solution.state)
        n, pasts = len(system.states), system.pasts
        at |= zip(internal("past", len(pasts)), (at[x.args[0]] for x in pasts), strict=True)
        self._lags = np.append(np.zeros(n), Formulas([x.args[1] for x in pasts])(at)).clip(min=0)
        self.owners = np.array([*range(n), *(system.states.index(x.args[0]) for x in pasts)])
        self.n, self.scale = len(self.owners), setting.state_scale(solution.state)[self.owners]
        self._reads, self._own = np.eye(self.n), np.eye(n)[self.owners]
        self._slopes = np.nan_to_num(self.form(self._reads) * self.scale / self.scale[:, None])[:n]

    def form(self, *vectors: Any) -> Any:
        at: dict[Expr, Any] = dict(self._at)
        for order, vector in enumerate(vectors, 1):
            at |= zip(internal(f"v{order}_", len(self._reads)), self._reads @ vector, strict=True)
        values = _derivative(self.system, len(vectors))(at)
        table = np.zeros(np.shape(vectors[0]), np.result_type(*values))
        for k, row in enumerate(values):
            table[k] = row
        return table

    def _characteristic(self, z: complex) -> tuple[Any, Any]:
        """In scaled states; and what turns such states into a whole vector."""
        spread = np.exp(-z * self._lags)[:, None] * self._own
        return z * np.eye(len(self._slopes)) - self._slopes @ spread, self.scale[:, None] * spread

    def null_vectors(self, eigenvalue: complex) -> tuple[Any, Any]:
        """The row is such that its product with q is p M' q."""
        (matrix, spread), n = self._characteristic(eigenvalue), len(self._slopes)
        rows = np.abs(self._slopes).max(axis=1) + abs(eigenvalue) + TINY
        left, _, right = np.linalg.svd(matrix / rows[:, None])
        q, p = spread @ right[-1].conj(), left[:, -1].conj() / rows
        q /= np.linalg.norm(q[:n]) * np.sign(q[np.argmax(np.abs(right[-1]))])
        return q, np.append(p, (p @ self._slopes * self._lags)[n:]) / self.scale

    def resolve(self, shift: complex, vector: Any, borders: tuple[Any, Any] | None = None) -> Any:
        assert not borders
        matrix, spread = self._characteristic(shift)
        source = (vector / self.scale)[: len(matrix)]
        try:
            return spread @ np.linalg.solve(matrix, source)
        except np.linalg.LinAlgError:
            return spread @ least_squares(matrix, source)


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


class WholePast(Waves):
    """A vector holds the present, and then the past at Chebyshev points.

    That ordinary system has the normal forms of the delay equation, to spectral accuracy.
    """

    null_vectors, resolve = Expansion.null_vectors, Expansion.resolve

    def __init__(self, setting: Setting, solution: Solution) -> None:
        super().__init__(setting, solution)
        n, roots, read, lags = len(solution.state), solution.spectrum, self.owners, self._lags
        is_critical = np.abs(roots.real) < SAME_POINT * np.abs(roots)
        frequency = _HARMONICS * np.abs(roots[is_critical]).max(initial=0)
        spans = [lags[read == i].max() for i in range(n)]
        counts = [_node_count(frequency * s) * (s > NEGLIGIBLE * setting.time) for s in spans]
        self.owners = np.append(np.arange(n), np.repeat(np.arange(n), counts))
        self.n, self.scale = len(self.owners), self.scale[self.owners]
        self._reads, self.matrix = np.eye(self.n)[read], np.zeros((self.n, self.n))
        for i in np.flatnonzero(counts):
            own, rows = np.flatnonzero(self.owners == i), np.flatnonzero(read == i)[1:]
            rates, self._reads[np.ix_(rows, own)] = _chebyshev(spans[i], counts[i], lags[rows])
            self.matrix[np.ix_(own[1:], own)] = rates[1:]
        self.matrix += self.form(np.eye(self.n))
        self.balanced = np.nan_to_num(self.matrix * self.scale / self.scale[:, None])
