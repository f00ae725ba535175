"""Solves the sparse rows of an orbit interval by interval, as in the method of steps.

What an interval reads of later ones, which is the past of the first lag, is taken as given. All
else follows from that, and a dense system closes the orbit. Like shooting, this loses digits to a
growing solution, and it is slow if much is given. A general sparse solver then takes over.
"""

import math

from contin.core.collocation.newton import NODES
from contin.core.compiling.language import (
    Floats,
    Integers,
    Matrices,
    Matrix,
    Record,
    as_lanes,
    kernel,
    shifted,
)
from contin.core.delays.rows import Rows
from contin.core.linear_algebra.dense import clear, equilibrate, lanes_for, solve_in_place
from contin.tolerances import CYCLE_NEWTON

MOST_GIVEN, ROOM = 640, 2**23  # and the numbers for all unknowns in terms of those
_MOST_ERROR = CYCLE_NEWTON / 1000  # backward, which leaves room for the condition number
_SPARSE_PRODUCTS = 1800  # in the time of which the other solver deals with one entry
_FOLLOWS = -1


class March(Record):
    block: Matrix
    inverses: Floats  # of each interval's equations in its own unknowns
    sides: Matrices
    places: Integers  # of each unknown among those that are given
    given: Integers
    terms: Floats
    table: Matrix


@kernel
def invert_intervals(march: March, rows: Rows, n: int, intervals: int) -> float:
    """Returns the sign of the product of their determinants, or 0."""
    size, block, sign = NODES * n, march.block, 1.0
    for k in range(intervals):
        first = k * size + n
        for r in range(size):
            clear(block[r], 2 * size)
            block[r, size + r] = 1.0
            for e in range(rows.starts[first + r], rows.starts[first + r + 1]):
                if 0 <= rows.columns[e] - first < size:
                    block[r, rows.columns[e] - first] += rows.values[e]
        pivot = solve_in_place(block, size, 2 * size)
        if not abs(pivot) > 0:
            return 0.0
        sign, inverse = sign * math.copysign(1.0, pivot), shifted(march.inverses, k * size * size)
        for r in range(size):
            for c in range(size):
                inverse[r * size + c] = block[r, size + c]
    return sign


@kernel
def march_on(march: March, rows: Rows, n: int, intervals: int, values: Floats) -> None:
    """One period of the homogeneous equations. The values before it have negative places."""
    size, side = NODES * n, march.block[0]
    for k in range(intervals):
        first, inverse = k * size + n, shifted(march.inverses, k * size * size)
        for r in range(size):
            total = 0.0
            for e in range(rows.starts[first + r], rows.starts[first + r + 1]):
                if rows.columns[e] < first:
                    total -= rows.values[e] * values[rows.columns[e]]
            side[r] = total
        for r in range(size):
            total = 0.0
            for c in range(size):
                total += inverse[r * size + c] * side[c]
            values[first + r] = total


@kernel
def _choose_given(march: March, rows: Rows, n: int, intervals: int) -> int:
    end, places, count = intervals * NODES * n + n, march.places, 0
    for j in range(rows.count):
        places[j] = _FOLLOWS if n <= j < end else 0
    for first in range(n, end, NODES * n):
        for e in range(rows.starts[first], rows.starts[first + NODES * n]):
            if rows.columns[e] >= first + NODES * n:
                places[rows.columns[e]] = 0
    for j in range(rows.count):
        if places[j] != _FOLLOWS:
            places[j], march.given[count] = count, j
            count += 1
    return count


@kernel
def _add_multiple(source: Floats, factor: float, target: Floats, count: int) -> None:
    wide_source, wide_target = as_lanes(source), as_lanes(target)
    for k in range(lanes_for(count)):
        wide_target[k] += factor * wide_source[k]


@kernel
def _express(march: March, rows: Rows, n: int, intervals: int, count: int, stride: int) -> None:
    """Each unknown in terms of those that are given, and of 1."""
    size, terms, sides = NODES * n, march.terms, march.sides[0]
    for k in range(count):
        row = shifted(terms, march.given[k] * stride)
        clear(row, stride)
        row[k] = 1.0
    for k in range(intervals):
        first, inverse = k * size + n, shifted(march.inverses, k * size * size)
        for r in range(size):
            clear(sides[r], stride)
            sides[r, count] = rows.right[first + r]
            for e in range(rows.starts[first + r], rows.starts[first + r + 1]):
                column = rows.columns[e]
                if column < first:
                    _add_multiple(
                        shifted(terms, column * stride), -rows.values[e], sides[r], stride
                    )
                elif column >= first + size:
                    sides[r, march.places[column]] -= rows.values[e]
        for r in range(size):
            row = shifted(terms, (first + r) * stride)
            clear(row, stride)
            for c in range(size):
                if inverse[r * size + c]:
                    _add_multiple(sides[c], inverse[r * size + c], row, stride)


@kernel
def _is_accurate(rows: Rows, tangent: Floats) -> bool:
    largest = 0.0
    for j in range(rows.count):
        largest = max(largest, abs(tangent[j]))
    for j in range(rows.count):
        residual, size = -1.0 if j == rows.count - 1 else 0.0, 0.0
        for e in range(rows.starts[j], rows.starts[j + 1]):
            residual += rows.values[e] * tangent[rows.columns[e]]
            size += abs(rows.values[e])
        if not abs(residual) <= _MOST_ERROR * size * largest:
            return False
    return True


@kernel
def products(rows: Rows, n: int, given: int) -> float:
    """Of a solve."""
    return given * (rows.used + rows.count * NODES * n + given * given / 3)


@kernel
def solve_by_steps(march: March, rows: Rows, n: int, intervals: int, results: Matrix) -> float:
    """For the rows' right side, and for 1 in the last row. Returns the signed smallest pivot.

    That is NaN if this is the wrong method.
    """
    count, end = _choose_given(march, rows, n, intervals), intervals * NODES * n + n
    stride, table = 8 * lanes_for(count + 2), march.table
    is_dearer = products(rows, n, count) > _SPARSE_PRODUCTS * rows.used
    if is_dearer or count > MOST_GIVEN or stride * rows.count > ROOM:
        return math.nan
    sign = invert_intervals(march, rows, n, intervals)
    if not sign:
        return math.nan
    _express(march, rows, n, intervals, count, stride)
    for k in range(count):
        j, row = march.given[k], table[k]
        clear(row, stride)
        if n <= j < end:
            row[k] = 1.0
            _add_multiple(shifted(march.terms, j * stride), -1.0, row, stride)
        else:
            row[count] = -rows.right[j]
            for e in range(rows.starts[j], rows.starts[j + 1]):
                source = shifted(march.terms, rows.columns[e] * stride)
                _add_multiple(source, rows.values[e], row, stride)
        row[count], row[count + 1] = -row[count], k == count - 1
        equilibrate(row, count, stride)
    pivot, change, tangent = (
        solve_in_place(table, count, count + 2),
        march.sides[1, 0],
        march.sides[1, 1],
    )
    for k in range(count):
        change[k], tangent[k] = table[k, count], table[k, count + 1]
    for j in range(rows.count):
        row = shifted(march.terms, j * stride)
        a, b = row[count], 0.0
        for k in range(count):
            a, b = a + row[k] * change[k], b + row[k] * tangent[k]
        results[0, j], results[1, j] = a, b
    return sign * pivot if _is_accurate(rows, results[1]) else math.nan
