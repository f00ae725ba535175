"""A large model in states that are divided by their sizes, with a count of the work done."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from contin.core.sparse.factors import Elimination, Factors, elimination_for
from contin.model.large.field import Derivatives
from contin.model.large_setting import large_system
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import EPSILON, NEGLIGIBLE, TINY

_COMPLEX_WORK = 1.6  # times that of real arithmetic


class Flow:
    """One thread at a time may use it."""

    def __init__(self, setting: Setting) -> None:
        system, sizes = large_system(setting), setting.sizes
        self.setting, self.size, self.work = setting, len(sizes), 0.0
        self.field = field = system.field(setting.free)
        self.elimination = system.once("elimination", lambda: elimination_for(field.pattern))
        self._ratios = sizes[field.pattern.columns] / sizes[field.pattern.rows]
        self._units = np.append(np.ones(len(setting.free)), sizes)

    def rates(self, parameters: Array, state: Array) -> Array:
        self.work += self.field.work / 2
        return self.field.rates(parameters, state * self.setting.sizes) / self.setting.sizes

    def derivatives(self, parameters: Array, state: Array, *directions: Array) -> Derivatives:
        sizes, moves = self.setting.sizes, (each * self._units for each in directions)
        rates, slopes, entries = self.field.derivatives(parameters, state * sizes, *moves)
        self.work += self.field.work * 2 ** len(directions)
        return Derivatives(rates / sizes, slopes / sizes, entries * self._ratios)

    def linearised(self, parameters: Array, state: Array, *directions: Any) -> Linearised:
        """Along complex directions too."""
        for k, direction in enumerate(directions):
            if np.iscomplexobj(direction):
                real, imaginary = (
                    self.linearised(parameters, state, *directions[:k], x, *directions[k + 1 :])
                    for x in (direction.real, direction.imag)
                )
                parts = zip(real.parts, imaginary.parts, strict=True)
                return Linearised(self, Derivatives(*(a + 1j * b for a, b in parts)))
        return Linearised(self, self.derivatives(parameters, state, *directions))

    def factored(self, elimination: Elimination, entries: Any) -> Factors:
        """Whose solves are counted too."""
        weight = _COMPLEX_WORK if np.iscomplexobj(entries) else 1
        self.work += weight * elimination.factor_work
        solve, sign = elimination.factor(entries)

        def counted(side: Any, transposed: bool) -> Any:
            columns = side.size // len(side)
            self.work += weight * elimination.solve_work * (1 + (columns - 1) / 3)
            return solve(side, transposed)

        return Factors(counted, sign)


class Linearised:
    """The rates, their slopes by the free parameters, and the Jacobian J."""

    def __init__(self, flow: Flow, parts: Derivatives) -> None:
        self.flow, self.parts = flow, parts
        self.rates, self.slopes, self.entries = parts

    @cached_property
    def matrix(self) -> Any:
        return self.flow.elimination.matrix(self.entries)

    @cached_property
    def transpose(self) -> Any:
        return self.flow.elimination.matrix(self.entries[self.flow.field.pattern.mirror])

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self.parts)

    @cached_property
    def noise(self) -> float:
        """A rate that cannot be told from zero."""
        return max(NEGLIGIBLE / self.flow.setting.time, 4 * EPSILON * np.abs(self.entries).max())  # type: ignore[no-any-return]

    @property
    def zero(self) -> float:
        """An eigenvalue that is smaller counts as zero."""
        return 4 * self.noise

    def factors(self, shift: complex) -> Factors:
        """Of J - shift."""
        shift = shift if shift.imag else shift.real
        entries = self.entries.astype(complex if shift.imag else float)
        entries[self.flow.field.pattern.diagonal] -= shift
        return self.flow.factored(self.flow.elimination, entries)

    def bordered(self, shift: complex, columns: Any, rows: Any, corner: Any) -> Bordered:
        shift = shift if shift.imag else shift.real
        return Bordered(self, shift, self.factors(shift + self.noise), (columns, rows, corner))


def _growth(sides: Any, solutions: Any) -> float:
    return float(np.linalg.norm(solutions) / (np.linalg.norm(sides) + TINY))


class Bordered:
    """[[J - shift, columns], [rows, corner]], which is regular though J - shift may be singular.

    Block elimination would then lose all accuracy. So it uses the factors of a matrix that is moved
    just off the singular one, and iterative refinement takes that error out (Govaerts 2000).
    """

    def __init__(
        self,
        at: Linearised,
        shift: complex,
        factors: Factors,
        parts: tuple[Any, Any, Any],
        transposed: bool = False,
    ) -> None:
        self._at, self._shift, self._factors, self._transposed = at, shift, factors, transposed
        self._parts = columns, rows, corner = parts
        self._moved = factors.solve(columns, transposed)
        self._schur = corner - rows @ self._moved

    def transpose(self) -> Bordered:
        columns, rows, corner = self._parts
        return Bordered(self._at, self._shift, self._factors, (rows.T, columns.T, corner.T), True)

    def by_blocks(self, sides: Any) -> tuple[Any, float]:
        """Without refinement; and how much J - shift has amplified."""
        (columns, rows, _), n = self._parts, self._at.flow.size
        first = self._factors.solve(sides[:n], self._transposed)
        last = np.linalg.solve(self._schur, sides[n:] - rows @ first)
        growth = max(_growth(columns, self._moved), _growth(sides[:n], first))
        return np.concatenate([first - self._moved @ last, last]), growth

    def solve(self, sides: Any) -> Any:
        (columns, rows, corner), at = self._parts, self._at
        found, growth = self.by_blocks(sides)
        if len(corner) == 1 and growth * at.noise < NEGLIGIBLE:
            return found
        matrix = at.transpose if self._transposed else at.matrix
        for _ in range(min(2, len(corner))):
            x, y = np.split(found, [at.flow.size])
            image = [matrix @ x - self._shift * x + columns @ y, rows @ x + corner @ y]
            found += self.by_blocks(sides - np.concatenate(image))[0]
        return found

    @property
    def sign(self) -> float:
        """Of its determinant."""
        return self._factors.sign() * float(np.sign(np.linalg.det(self._schur)))
