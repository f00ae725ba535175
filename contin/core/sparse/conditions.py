"""What a curve of bifurcations adds to F = 0: minimally extended systems (Govaerts 2000).

With borders b and c, the system (J - z) v + b g = 0, c v = 1 gives a number g that vanishes where
z is an eigenvalue. If w solves the transposed system, then dg = -w (dJ - dz) v.
"""

from typing import Any, NamedTuple

import numpy as np

from contin.core.sparse.flow import Bordered, Linearised
from contin.core.sparse.spectrum import nearest
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE, NEWTON, SAME_SOLUTION, VISIBLE

_LEAST_FREQUENCY = 10 * VISIBLE  # of the first: the parameters are then within 1e-4 of a BT point
_LARGEST_SLACK = 100 * NEWTON  # of the model's rate; beyond, the equations no longer hold


class Added(NamedTuple):
    """Rows and columns for the bordered system. Its unknowns are as in `PointContinuation`."""

    residual: Array
    rows: Array
    columns: Array  # of F, by the added unknowns
    offset: Array | float = 0.0  # of F


class Conditions:
    """None, as on a branch in one parameter."""

    unknowns = 0
    held = 0  # eigenvalues
    tests: tuple[str, ...] = ()
    bounds: tuple[str, ...] = ()  # those of them that are positive all along the curve

    def start(self, at: Linearised) -> list[float]:
        """The added unknowns."""
        return []

    def at(self, at: Linearised, parameters: Array, state: Array, added: Array) -> Added:
        size = len(at.slopes) + len(state)
        return Added(np.zeros(0), np.zeros((0, size)), np.zeros((len(state), 0)))

    def adapt(self, tangent: Array, added: Array) -> list[float]:
        """To the latest solution. Returns the weights of the added unknowns."""
        return []

    def critical(self, added: Array) -> complex:
        return 0j

    def measured(self, added: Array) -> list[tuple[float, float]]:
        """Each test and its noise, at the latest solution."""
        return []


class _Singular(Conditions):
    def __init__(self, held: int, eigenvalue: complex = 0j) -> None:
        self.held, self._first = held, eigenvalue

    def start(self, at: Linearised) -> list[float]:
        self.time = at.flow.setting.time
        self.right, self.left = (nearest(at, self._first, 1, t)[1][:, 0] for t in (False, True))
        self._borders = self.left.conj(), self.right.conj()
        return []

    def _bordered(self, at: Linearised, eigenvalue: complex) -> tuple[Bordered, Any]:
        """And g."""
        column, row = self._borders
        system = at.bordered(eigenvalue, column[:, None], row[None], np.zeros((1, 1)))
        last = np.append(0 * row, 1)
        right, left = system.solve(last), system.transpose().solve(last)
        self.right, self.left = right[:-1], left[:-1]
        return system, right[-1]

    def _gradient(self, at: Linearised, parameters: Array, state: Array, direction: Any) -> Any:
        second = at.flow.linearised(parameters, state, direction)
        return -np.concatenate([second.slopes @ self.left, second.transpose @ self.left])

    def _along_right(self, at: Linearised) -> Any:
        return np.append(np.zeros(len(at.slopes)), self.right)

    def adapt(self, tangent: Array, added: Array) -> list[float]:
        column, row = (x.conj() / np.linalg.norm(x) for x in (self.left, self.right))
        self._borders = column, row
        return []


class Fold(_Singular):
    """It ends where it all but lies on a curve of branch points, which solves its equations too."""

    tests, bounds = ("CP", "unfolded"), ("unfolded",)

    def at(self, at: Linearised, parameters: Array, state: Array, added: Array) -> Added:
        g = self._bordered(at, 0j)[1]
        row = self._gradient(at, parameters, state, self._along_right(at))
        self._terms = row[len(at.slopes) :] * self.right
        # Beside a branch point, w F_p is the distance from that times g_p.
        widths, count = at.flow.setting.widths, len(at.slopes)
        push, drift = (np.linalg.norm(x * widths) for x in (at.slopes @ self.left, row[:count]))
        self._distance = push * np.abs(self.right).max() / (push * np.abs(self.right).max() + drift)
        return Added(np.array([g]), row[None], np.zeros((len(state), 0)))

    def measured(self, added: Array) -> list[tuple[float, float]]:
        cusp = self._terms.sum(), NEGLIGIBLE * np.abs(self._terms).sum()
        return [cusp, (self._distance - 2 * VISIBLE, 0.0)]


class Hopf(_Singular):
    """The added unknown is the frequency."""

    unknowns = 1
    tests = bounds = ("BT",)

    def start(self, at: Linearised) -> list[float]:
        return [*super().start(at), self._first.imag]

    def at(self, at: Linearised, parameters: Array, state: Array, added: Array) -> Added:
        g = self._bordered(at, self.critical(added))[1]
        row = self._gradient(at, parameters, state, self._along_right(at))
        row = np.append(row, 1j * self.left @ self.right)
        parts = np.array([g.real, g.imag]), np.array([row.real, row.imag])
        return Added(*parts, np.zeros((len(state), 1)))

    def adapt(self, tangent: Array, added: Array) -> list[float]:
        return [*super().adapt(tangent, added), (abs(added[0]) + self._first.imag / 2) ** -2]

    def critical(self, added: Array) -> complex:
        return complex(0, added[0])

    def measured(self, added: Array) -> list[tuple[float, float]]:
        return [(added[0] - _LEAST_FREQUENCY * self._first.imag, 0.0)]


class Branching(_Singular):
    """After Moore (1980): F + slack b = 0, and w is orthogonal to the slope across the curve."""

    unknowns = 1
    tests = bounds = ("persists",)

    def __init__(self, held: int, across: Array, widths: Array) -> None:
        super().__init__(held)
        self._across, self._widths = across * widths, widths

    def start(self, at: Linearised) -> list[float]:
        return [*super().start(at), 0.0]

    def at(self, at: Linearised, parameters: Array, state: Array, added: Array) -> Added:
        (system, g), column = self._bordered(at, 0j), self._borders[0] * np.sqrt(len(state))
        moved = system.solve(np.append(-self._across @ at.slopes, 0))
        directions = self._along_right(at), np.append(self._across, moved[:-1])
        rows = [np.append(self._gradient(at, parameters, state, x), 0) for x in directions]
        column /= self.time
        return Added(np.array([g, moved[-1]]), np.array(rows), column[:, None], added[0] * column)

    def adapt(self, tangent: Array, added: Array) -> list[float]:
        along = tangent[:2] / self._widths
        if length := np.linalg.norm(along):
            self._across = np.array([-along[1], along[0]]) / length * self._widths
        return [*super().adapt(tangent, added), 1.0]

    def measured(self, added: Array) -> list[tuple[float, float]]:
        return [(_LARGEST_SLACK - abs(added[0]), SAME_SOLUTION * _LARGEST_SLACK)]
