"""Small dense linear algebra. Rows are padded to whole lanes, so row operations are SIMD."""

import math

from contin.core.compiling.language import WIDTH, Floats, Matrix, as_lanes, kernel
from contin.tolerances import TINY


@kernel
def lanes_for(count: int) -> int:
    return (count + WIDTH - 1) >> 3


@kernel
def copy(source: Floats, target: Floats, count: int) -> None:
    """Copy whole lanes: both vectors must be padded."""
    wide_source, wide_target = as_lanes(source), as_lanes(target)
    for k in range(lanes_for(count)):
        wide_target[k] = wide_source[k]


@kernel
def clear(vector: Floats, count: int) -> None:
    wide = as_lanes(vector)
    for k in range(lanes_for(count)):
        wide[k] = 0.0


@kernel
def rescale(vector: Floats, factor: float, count: int) -> None:
    wide = as_lanes(vector)
    for k in range(lanes_for(count)):
        wide[k] *= factor


@kernel
def equilibrate(row: Floats, count: int, columns: int) -> None:
    """Scale a row so that its first `count` entries have the largest size 1."""
    largest = 0.0
    for j in range(count):
        largest = max(largest, abs(row[j]))
    if largest > TINY:
        rescale(row, 1 / largest, columns)


@kernel
def _pivot_row(table: Matrix, k: int, size: int) -> int:
    best, largest = k, abs(table[k, k])
    for i in range(k + 1, size):
        if abs(table[i, k]) > largest:
            best, largest = i, abs(table[i, k])
    return best


@kernel
def solve_in_place(table: Matrix, size: int, columns: int) -> float:
    """Gaussian elimination with row pivoting on [A | B], which leaves A^-1 B in place of B.

    Returns the smallest pivot with the sign of det A: a measure of singularity that cannot
    overflow. Zero multipliers are skipped, so banded and block matrices cost less.
    """
    width, sign, smallest = lanes_for(columns), 1.0, math.inf
    for k in range(size):
        best = _pivot_row(table, k, size)
        largest = abs(table[best, k])
        if not largest > 0:
            return 0.0
        pivot, top, chosen = table[best, k], as_lanes(table[k]), as_lanes(table[best])
        if (pivot < 0) != (best != k):
            sign = -sign
        smallest, inverse = min(smallest, largest), 1 / pivot
        for j in range(k >> 3, width):
            value = chosen[j] * inverse
            chosen[j] = top[j]
            top[j] = value
        for i in range(k + 1, size):
            factor, row = table[i, k], as_lanes(table[i])
            if factor != 0:
                for j in range(k >> 3, width):
                    row[j] -= factor * top[j]
    for j in range(size, columns):
        for i in range(size - 2, -1, -1):
            total = table[i, j]
            for k in range(size - 1, i, -1):
                total -= table[i, k] * table[k, j]
            table[i, j] = total
    return sign * smallest


@kernel
def sort_descending(values: Floats, companion: Floats, count: int) -> None:
    for i in range(1, count):
        value, other, j = values[i], companion[i], i
        while j > 0 and values[j - 1] < value:
            values[j], companion[j] = values[j - 1], companion[j - 1]
            j -= 1
        values[j], companion[j] = value, other
