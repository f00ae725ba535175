"""Linear conservation laws: weights w for which w . f(x) vanishes identically.

The right-hand sides are expanded into monomials, so the laws follow from the equations' structure
and not from the rank of a numerical Jacobian, which is meaningless when rates span many decades.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from contin.model.expressions.expression import Expr, Formulas, ordered
from contin.model.values import Array
from contin.tolerances import ZERO_LEVEL

Monomial = frozenset[tuple[Expr, int]]
# A coefficient is kept with the sum of the magnitudes that went into it, to judge cancellation.
Polynomial = dict[Monomial, tuple[float, float]]
_MOST_TERMS = 400


def _atom(item: Expr, power: int = 1) -> Polynomial:
    return {frozenset([(item, power)]): (1.0, 1.0)}


def _accumulate(into: Polynomial, monomial: Monomial, value: float, size: float) -> None:
    old = into.get(monomial, (0.0, 0.0))
    into[monomial] = (old[0] + value, old[1] + size)


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    result: Polynomial = {}
    for first, (a, size_a) in left.items():
        for second, (b, size_b) in right.items():
            powers = Counter(dict(first))
            powers.update(dict(second))
            monomial = frozenset(pair for pair in powers.items() if pair[1])
            _accumulate(result, monomial, a * b, size_a * size_b)
    return result


def _expanded(item: Expr, parts: list[Polynomial]) -> Polynomial:
    if item.op in ("add", "sub", "neg"):
        result = dict(parts[0]) if len(parts) == 2 else {}
        for monomial, (value, size) in parts[-1].items():
            _accumulate(result, monomial, value if item.op == "add" else -value, size)
        return result
    if item.op == "mul" and min(map(len, parts)) * max(map(len, parts)) <= max(
        _MOST_TERMS, *map(len, parts)
    ):
        return _product(*parts)
    if item.op == "div":
        if len(parts[1]) == 1:
            ((monomial, (value, _)),) = parts[1].items()
            if value:
                inverse = frozenset((factor, -power) for factor, power in monomial)
                return _product(parts[0], {inverse: (1 / value, 1 / abs(value))})
        return _product(parts[0], _atom(item.args[1], -1))
    return _atom(item)


def conservation_laws(changes: Sequence[Expr], fixed: Mapping[Expr, float]) -> Array:
    """The laws as rows in reduced echelon form. Symbols in `fixed` count as numbers."""
    order = ordered(changes)
    steady = set(fixed)
    for item in order:
        if item.op != "symbol" and all(arg in steady for arg in item.args):
            steady.add(item)
    numbers = [item for item in order if item in steady]
    polynomials: dict[Expr, Polynomial] = {
        item: {frozenset(): (float(value), abs(float(value)))}
        for item, value in zip(numbers, Formulas(numbers)(fixed), strict=True)
    }
    for item in order:
        if item not in steady:
            polynomials[item] = _expanded(item, [polynomials[arg] for arg in item.args])
    rows = [polynomials[change] for change in changes]
    columns = {monomial: k for k, monomial in enumerate({m: 0 for row in rows for m in row})}
    table = np.zeros((2, len(rows), len(columns) + len(rows)))
    table[:, :, len(columns) :] = np.eye(len(rows))
    for index, row in enumerate(rows):
        for monomial, coefficient in row.items():
            table[:, index, columns[monomial]] = coefficient
    if not np.isfinite(table).all():
        return np.zeros((0, len(rows)))
    pivots = _row_reduce(table[0], table[1])
    return table[0][[k for k, column in pivots if column >= len(columns)], len(columns) :]


def _row_reduce(values: Array, sizes: Array) -> list[tuple[int, int]]:
    """Gauss-Jordan elimination in place, in which what cancels is exactly zero."""
    pivots, free = [], np.ones(len(values), dtype=bool)
    for column in range(values.shape[1]):
        values[np.abs(values[:, column]) <= ZERO_LEVEL * sizes[:, column], column] = 0
        candidates = np.flatnonzero(free & (values[:, column] != 0))
        if not len(candidates):
            continue
        row = candidates[np.argmax(np.abs(values[candidates, column]) / sizes[candidates, column])]
        free[row] = False
        sizes[row] /= abs(values[row, column])
        values[row] /= values[row, column]
        others = np.flatnonzero(values[:, column])
        others = others[others != row]
        factors = values[others, column, None]
        sizes[others] = np.maximum(sizes[others], np.abs(factors) * sizes[row])
        values[others] -= factors * values[row]
        pivots.append((int(row), column))
    return pivots
