"""Hooks for curves of algebraic equations, and the search for their first solutions.

`equations` writes F, then F_u row by row, then the model's Jacobian. Only the chosen `rows` and
`columns` take part, which is how a curve stays exactly in an invariant face.

A curve may have own tests. They can depend on the solutions of small linear systems, which
`side_systems` writes as [A | B] and which reach `own_tests` through the settings. `own_tests`
sees u and the tangent, and after the tests it proposes a reference vector for the equations.
"""

import math

from contin.core.compiling.language import (
    Entry,
    Fixed,
    Floats,
    IntegerMatrix,
    Integers,
    Matrix,
    Record,
    call_native,
    kernel,
    shifted,
)
from contin.core.linear_algebra.dense import copy, equilibrate, solve_in_place
from contin.core.linear_algebra.stability import Stability, find_margins, find_spectrum
from contin.core.stepping.path import (
    BRANCHING,
    FIRST_OWN_COLUMN,
    FIRST_OWN_TEST,
    Path,
    Point,
    count_unstable,
)
from contin.tolerances import SAME_SOLUTION, TINY, VISIBLE

# Beside a removable 0/0, derivatives differ by about the distance. Beside a pole they differ by
# a fair share of their size, and by about the inverse of the distance.
_POLE_SHARE, _POLE_JUMP = 10 * VISIBLE, VISIBLE / SAME_SOLUTION
_STALE_REFERENCE = 0.8  # the squared cosine to its ideal value at which a reference is renewed


class Algebraic(Record):
    equations: Fixed
    equation_count: Fixed
    output_count: Fixed
    settings: Floats
    out: Floats
    nearby: Floats
    nearby_out: Floats
    active: int
    rows: Integers
    columns: Integers
    table: Matrix
    # Unknown j is measured against scale = min(ceiling, ||u| - centre| + floor).
    centre: Floats
    floor: Floats
    ceiling: Floats
    importance: Floats
    scale: Floats
    stability: Stability
    kappa: Fixed  # where in u the critical pair is described
    side_systems: Fixed
    side_shapes: IntegerMatrix  # rows and columns of each
    side_count: Fixed
    side_out: Floats
    solutions: Fixed  # where in the settings their solutions go
    own_tests: Fixed
    own_count: Fixed
    own_out: Floats
    reference: Fixed  # where in the settings the reference vector is
    reference_size: Fixed


@kernel
def _evaluate(problem: Algebraic, u: Floats, size: int) -> bool:
    """Evaluate the equations; at a removable 0/0, as the mean of two points beside it."""
    out, count, total = problem.out, problem.equation_count, 0.0
    call_native(problem.equations, (u, problem.settings, out))
    for i in range(problem.active):
        total += out[problem.rows[i]]
    if total == total:
        return True
    for side in range(2):
        shift = (2 * side - 1) * SAME_SOLUTION
        for j in range(size):
            problem.nearby[j] = u[j]
        for k in range(problem.active + 1):
            j = problem.columns[k]
            problem.nearby[j] += shift * problem.scale[j] / math.sqrt(k + 1.0)
        target = problem.nearby_out if side else out
        call_native(problem.equations, (problem.nearby, problem.settings, target))
    for k in range(problem.output_count):
        other = problem.nearby_out[k]
        if k >= count and abs(out[k] - other) > _POLE_SHARE * abs(other) + _POLE_JUMP:
            return False  # a pole
        out[k] = 0.5 * (out[k] + other)
    return True


@Entry
def solve(problem: Algebraic, path: Path, point: Point) -> int:
    """The bordered system by dense elimination."""
    size, active, table, columns = path.size, problem.active, problem.table, problem.columns
    if not _evaluate(problem, point.u, size):
        return 0
    for i in range(active + 1):
        source, row, largest = path.border, table[i], TINY
        if i < active:
            source = shifted(problem.out, problem.equation_count + problem.rows[i] * size)
        for k in range(active + 1):
            row[k] = source[columns[k]] * problem.scale[columns[k]]
            largest = max(largest, abs(row[k]))
        row[active + 1] = -problem.out[problem.rows[i]] if i < active else 0.0
        row[active + 2] = 0.0 if i < active else 1.0
        inverse = 1 / largest
        for k in range(active + 3):
            row[k] *= inverse
    pivot = solve_in_place(table, active + 1, active + 3)
    for j in range(size):
        path.change[j] = point.tangent[j] = 0.0
    for k in range(active + 1):
        j = columns[k]
        path.change[j] = table[k, active + 1] * problem.scale[j]
        point.tangent[j] = table[k, active + 2] * problem.scale[j]
    point.tests[BRANCHING] = pivot
    return int(pivot != 0)


@Entry
def spectrum(problem: Algebraic, path: Path, point: Point) -> int:
    """All eigenvalues of the dense Jacobian."""
    find_spectrum(problem.stability, shifted(problem.out, problem.equation_count * (path.size + 1)))
    return 0


@kernel
def _solve_side_systems(problem: Algebraic, u: Floats) -> None:
    call_native(problem.side_systems, (u, problem.settings, problem.side_out))
    table, read, written = problem.table, 0, problem.solutions
    for system in range(problem.side_count):
        rows, columns = problem.side_shapes[system, 0], problem.side_shapes[system, 1]
        for i in range(rows):
            copy(shifted(problem.side_out, read + i * columns), table[i], columns)
            equilibrate(table[i], rows, columns)
        read += rows * columns
        regular = solve_in_place(table, rows, columns) != 0
        for j in range(rows, columns):
            for i in range(rows):
                problem.settings[written] = table[i, j] if regular else math.nan
                written += 1


@Entry
def measure(problem: Algebraic, path: Path, point: Point) -> int:
    """The record is: unstable count, u, real parts, imaginary parts, own tests."""
    size, stability, record = path.size, problem.stability, shifted(point.record, FIRST_OWN_COLUMN)
    n = stability.size
    margins, noise = shifted(point.tests, FIRST_OWN_TEST), shifted(point.noise, FIRST_OWN_TEST)
    find_margins(stability, point.u[problem.kappa], margins, noise)
    count_unstable(point, path.watched - FIRST_OWN_TEST)
    for j in range(size):
        record[j] = problem.nearby[j] = point.u[j]
        problem.nearby[size + j] = point.tangent[j]
    for i in range(n):
        record[size + i], record[size + n + i] = stability.real[i], stability.imaginary[i]
    if problem.side_count:
        _solve_side_systems(problem, point.u)
    if problem.own_tests:
        call_native(problem.own_tests, (problem.nearby, problem.settings, problem.own_out))
    for k in range(problem.own_count):
        point.tests[path.watched + k] = record[size + 2 * n + k] = problem.own_out[k]
    return 0


@kernel
def rescale(problem: Algebraic, path: Path, u: Floats) -> None:
    for j in range(path.size):
        size = abs(abs(u[j]) - problem.centre[j])
        scale = problem.scale[j] = min(problem.ceiling[j], size + problem.floor[j])
        path.weights[j] = problem.importance[j] / (scale * scale)


@Entry
def adapt(problem: Algebraic, path: Path, point: Point) -> int:
    rescale(problem, path, point.u)
    old = shifted(problem.settings, problem.reference)
    new = shifted(problem.own_out, problem.own_count)
    overlap = length = 0.0
    for k in range(problem.reference_size):
        overlap += old[k] * new[k]
        length += new[k] * new[k]
    if not overlap * overlap < _STALE_REFERENCE * length:
        return 0
    for k in range(problem.reference_size):
        old[k] = new[k] * math.copysign(1 / math.sqrt(length), overlap)
    return 1
