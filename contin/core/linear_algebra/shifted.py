"""Solves with 1 - h J, for a step h in each lane and a sparse Jacobian J.

The pivots are the diagonal, in an order that is chosen once. So all lanes do the same, the units of
the states play no part, and rounding cannot wake a set of states that is exactly zero. A pivot that
comes too near to zero spoils one step, which the error control then refuses.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.core.compiling.language import (
    Fixed,
    Floats,
    Integers,
    Lanes,
    LaneVector,
    Record,
    kernel,
)
from contin.core.compiling.layout import Layout


class Pattern(NamedTuple):
    """The entries of the factors. Rows, and the entries in each, are in the order of the pivots."""

    entries: list[tuple[int, int]]
    indices: dict[str, np.ndarray]
    operations: int  # of one factorisation

    @classmethod
    def of(cls, reads: Sequence[set[int]]) -> "Pattern":
        """From the columns of each row. Each pivot is the one that fills in least (Markowitz)."""
        left = {i: row - {i} for i, row in enumerate(reads)}
        readers: dict[int, set[int]] = {i: set() for i in left}
        for i, row in left.items():
            for j in row:
                readers[j].add(i)
        earlier: dict[int, list[int]] = {i: [] for i in left}
        later, operations = dict[int, set[int]](), 0
        while left:
            k = min(left, key=lambda i: len(left[i]) * len(readers[i]))
            later[k], below = left.pop(k), readers.pop(k)
            operations += len(later[k]) * len(below)
            for i in below:
                earlier[i].append(k)
                left[i] = (left[i] | later[k]) - {i, k}
            for j in later[k]:
                readers[j] = (readers[j] | below) - {j, k}
        entries = [(i, j) for i in later for j in (*earlier[i], i, *sorted(later[i]))]
        places = {entry: k for k, entry in enumerate(entries)}
        diagonal = [places[i, i] for i in range(len(reads))]
        indices = {
            "order": list(later),
            "columns": [j for _, j in entries],
            "mirrors": [places.get((j, i), len(entries)) for i, j in entries],
            "diagonal": diagonal,
            "first": [k - len(earlier[i]) for i, k in enumerate(diagonal)],
            "end": [k + 1 + len(later[i]) for i, k in enumerate(diagonal)],
        }
        arrays = {name: np.array(values, dtype=np.int64) for name, values in indices.items()}
        return cls(entries, arrays, operations)


class Shifted(Record):
    size: Fixed
    count: Fixed
    order: Integers
    first: Integers  # of each row's entries
    diagonal: Integers
    end: Integers
    columns: Integers
    mirrors: Integers  # the transposed entry, or a zero beyond the last
    jacobian: Floats
    factors: LaneVector  # L and U, whose diagonal is inverted
    row: LaneVector


def shifted_layout(size: int, count: int) -> Layout[Shifted]:
    return Layout(Shifted, jacobian=(count + 1,), factors=(count,), row=(size,))


@kernel
def squared_rate(system: Shifted) -> float:
    """The sum of |J_ij J_ji|, which bounds that of the eigenvalues' squares in any units.

    Entries that are not finite, as at the foot of a root, become zero.
    """
    matrix, rate = system.jacobian, 0.0
    for k in range(system.count):
        matrix[k] = matrix[k] if abs(matrix[k]) < math.inf else 0.0
    for k in range(system.count):
        rate += abs(matrix[k] * matrix[system.mirrors[k]])
    return rate


@kernel
def factorise(system: Shifted, steps: Lanes) -> None:
    row, columns, factors = system.row, system.columns, system.factors
    for place in range(system.size):
        i = system.order[place]
        for k in range(system.first[i], system.end[i]):
            row[columns[k]] = -system.jacobian[k] * steps
        row[i] += 1.0
        for k in range(system.first[i], system.diagonal[i]):
            j = columns[k]
            factor = factors[k] = row[j] * factors[system.diagonal[j]]
            for other in range(system.diagonal[j] + 1, system.end[j]):
                row[columns[other]] -= factor * factors[other]
        factors[system.diagonal[i]] = 1.0 / row[i]
        for k in range(system.diagonal[i] + 1, system.end[i]):
            factors[k] = row[columns[k]]


@kernel
def solve(system: Shifted, x: LaneVector) -> None:
    columns, factors = system.columns, system.factors
    for place in range(1, system.size):
        i = system.order[place]
        total = x[i]
        for k in range(system.first[i], system.diagonal[i]):
            total -= factors[k] * x[columns[k]]
        x[i] = total
    for place in range(system.size - 1, -1, -1):
        i = system.order[place]
        total = x[i]
        for k in range(system.diagonal[i] + 1, system.end[i]):
            total -= factors[k] * x[columns[k]]
        x[i] = total * factors[system.diagonal[i]]
