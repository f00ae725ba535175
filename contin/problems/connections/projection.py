"""Projection boundary conditions: an orbit begins and ends in the tangent spaces at its saddles.

The saddles and those spaces are end unknowns. Only the smaller of a saddle's two manifolds is
described: at its own end by a basis, A V = V M, along which the orbit lies; at the other end by
rows, L A = N L, which vanish on the orbit. Constant bases fix theirs: C' V = L D = I.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contin.core.collocation.chart import MOMENT, PERIOD, Chart, at_end, at_start
from contin.core.collocation.equations import BoundaryValueSystem, phase_condition
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ZERO, Expr, dot, internal, substitute
from contin.model.values import Array

[_DURATION] = internal("duration", 1)
_Table = list[list[Expr]]


def _sides(n: int, unstable: int) -> tuple[int, int]:
    """The dimension of the smaller manifold, and its end of the orbit: 0 for the start."""
    return (unstable, 0) if 2 * unstable <= n else (n - unstable, 1)


def _table(stem: str, rows: int, columns: int) -> _Table:
    return [internal(f"{stem}{k}_", columns) for k in range(rows)]


def _flat(*tables: Sequence[Sequence[Expr]]) -> list[Expr]:
    return [x for table in tables for row in table for x in row]


def _invariant(
    matrix: Sequence[Sequence[Expr]], basis: _Table, block: _Table, fixed: _Table
) -> Any:
    """That the matrix takes each row of the basis to a combination of them."""
    for k, (vector, mixture) in enumerate(zip(basis, block, strict=True)):
        for row, entries in zip(matrix, zip(*basis, strict=True), strict=True):
            yield dot(row, vector) - dot(mixture, entries)
        yield from (dot(other, vector) - float(j == k) for j, other in enumerate(fixed))


def boundary_value(chart: Chart, saddle_count: int, unstable: int) -> BoundaryValueSystem:
    """In a plane the duration is held. With one free parameter, it takes the second one's place."""
    y, n, (k, own) = chart.y, len(chart.y), _sides(len(chart.y), unstable)
    saddles = _table("saddle", saddle_count, n)
    rates = [
        substitute(chart.velocity, {MOMENT: ZERO, **dict(zip(y, saddle, strict=True))})
        for saddle in saddles
    ]
    matrices = [jacobian(rates[j], saddles[j]) for j in (0, 1 % saddle_count)]
    offsets = [
        [a - b for a, b in zip(values, saddles[j], strict=True)]
        for values, j in ((at_start(y), 0), (at_end(y), 1 % saddle_count))
    ]
    right, left, fixed_right, fixed_left = (_table(f"basis {x}", k, n) for x in "VLCD")
    right_block, left_block, along = _table("M", k, k), _table("N", k, k), internal("along", k)
    conditions = [
        *_flat(rates),
        *_invariant(matrices[own], right, right_block, fixed_right),
        *_invariant(list(zip(*matrices[1 - own], strict=True)), left, left_block, fixed_left),
        *(x - dot(along, v) for x, v in zip(offsets[own], zip(*right, strict=True), strict=True)),
        *(dot(row, offsets[1 - own]) for row in left),
        *[PERIOD - _DURATION] * (len(chart.moving) > 1),
    ]
    return BoundaryValueSystem(
        y,
        chart.flow,
        [PERIOD],
        conditions,
        [phase_condition(n)],
        end_unknowns=_flat(saddles, right, left, right_block, left_block, [along]),
        constants=_flat(fixed_right, fixed_left, [[_DURATION]]),
    )


def _basis(matrix: Array, count: int, sign: int) -> Array:
    """Orthonormal rows, for so many eigenvalues on one side. They may be multiple."""
    rates, unit = np.linalg.eigvals(matrix), np.eye(len(matrix))
    product: Any = unit
    for rate in rates[np.argsort(-sign * rates.real)[:count]]:
        product = product @ (matrix - rate * unit)
    return np.array(np.linalg.svd(product.real)[2][-count:])


def end_values(matrices: Array, offsets: Array, unstable: int) -> tuple[Array, Array, Array]:
    """The bases, which serve as constants too; the blocks; and the place along the first basis.

    The matrices and the orbit's offsets from its saddles are those at its two ends, in the chart.
    """
    count, own = _sides(matrices.shape[-1], unstable)
    pair = matrices[own], matrices[1 - own].T
    bases = np.array([_basis(matrix, count, 1 - 2 * own) for matrix in pair])
    blocks = np.array([basis @ a.T @ basis.T for basis, a in zip(bases, pair, strict=True)])
    return bases.ravel(), blocks.ravel(), bases[0] @ offsets[own]


def basis_length(values: Array, n: int, unstable: int) -> float:
    """The largest entry of the bases that these values begin with. It grows as they turn."""
    return float(np.abs(values[: 2 * n * _sides(n, unstable)[0]]).max())
