"""One step of a flow, by extrapolation of the linearly implicit Euler method (Deuflhard 1985).

It has order 6 and is stable for stiff equations. Where a step is not stiff, the linear solves
are left out, which makes it extrapolation of the explicit Euler method.
"""

import math

from contin.core.compiling.language import (
    Fixed,
    Floats,
    Integers,
    Matrix,
    Record,
    call_native,
    kernel,
)
from contin.core.linear_algebra.dense import factorise, solve_transposed

ORDER = 6
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 4.0  # on the step that the error suggests


class Run(Record):
    size: Fixed
    field: Fixed
    jacobian: Fixed
    outcomes: Fixed  # a function whose one value changes at each switch, or 0
    settings: Floats
    y: Floats
    floor: Floats  # errors are measured against floor + relative * |y|
    relative: Floats
    reflected: Floats  # 1 for a state that an error must not take below zero
    time: float
    until: float
    step: float
    longest_step: float
    tolerance: float
    stiffness: float
    rows: Matrix  # time, y, and dy/dt
    row_count: int
    row_limit: Fixed
    slope: Floats
    inner_slope: Floats
    inner: Floats
    dormant: Floats
    scale: Floats  # of the unknowns in the linear solves, so that the large do not swamp the small
    matrix: Floats  # the Jacobian, column by column
    table: Matrix
    lower: Matrix
    swaps: Integers
    estimates: Matrix


@kernel
def keep(run: Run) -> None:
    row = run.rows[run.row_count]
    row[0] = run.time
    for i in range(run.size):
        row[1 + i], row[1 + run.size + i] = run.y[i], run.slope[i]
    run.row_count += 1


@kernel
def prepare(run: Run) -> None:
    """The Jacobian at the start of a step, and the square of its fastest rate."""
    call_native(run.jacobian, (run.y, run.settings, run.matrix))
    n, rate = run.size, 0.0
    for k in range(n * n):  # as at the foot of a root; the method converges with any matrix
        run.matrix[k] = run.matrix[k] if abs(run.matrix[k]) < math.inf else 0.0
    for i in range(n):
        run.scale[i] = run.floor[i] + run.relative[i] * abs(run.y[i])
        for j in range(n):
            rate += abs(run.matrix[i * n + j] * run.matrix[j * n + i])
    run.stiffness = rate
    _find_dormant(run)


@kernel
def _find_dormant(run: Run) -> None:
    """The states at zero that only others of their kind feed, such as an epidemic's before it.

    The rounding of a linear solve must not wake them: they might grow from it.
    """
    n, dormant, has_changed = run.size, run.dormant, True
    for i in range(n):
        dormant[i] = 1.0 if run.y[i] == 0 and run.slope[i] == 0 else 0.0
    while has_changed:
        has_changed = False
        for i in range(n):
            for j in range(n if dormant[i] else 0):
                if run.matrix[j * n + i] != 0 and not dormant[j]:
                    dormant[i], has_changed = 0.0, True


@kernel
def accurate_step(run: Run, until: float) -> float:
    """The time that an accurate step reaches, or the present one if none can be taken.

    The change of the state is left in estimates[0].
    """
    for _ in range(100):
        step = min(run.step, run.longest_step, until - run.time)
        if run.time + step == run.time:
            break
        error = extrapolate(run, step)
        factor = _SAFETY * error ** (-1 / ORDER) if error == error else 0.0
        factor = min(_MOST_FACTOR, max(_LEAST_FACTOR, factor))
        if error <= 1:
            arrived = step == until - run.time
            run.step = max(run.step, step * factor) if arrived else step * factor
            return until if arrived else run.time + step
        run.step = step * factor
    return run.time


@kernel
def _implicit(run: Run, increment: Floats) -> None:
    """Multiply an explicit increment by (1 - h J)^-1."""
    wakes = False
    for i in range(run.size):
        wakes |= run.dormant[i] * increment[i] != 0
    solve_transposed(run.table, run.lower, run.swaps, increment, run.size)
    for i in range(run.size):
        increment[i] *= run.scale[i] * (1 if wakes else 1 - run.dormant[i])


@kernel
def _euler(run: Run, step: float, count: int, stiff: bool, change: Floats) -> None:
    n, table, slope, increment = run.size, run.table, run.slope, run.inner_slope
    for i in range(n):
        change[i] = 0.0
        if stiff:
            for j in range(n):
                table[i, j] = -step * run.scale[i] * run.matrix[i * n + j]
            table[i, i] += run.scale[i]
    if stiff and not factorise(table, run.lower, run.swaps, n):
        change[0] = math.nan
    for substep in range(count):
        if substep:
            slope = run.inner_slope
            call_native(run.field, (run.inner, run.settings, slope))
        for i in range(n):
            increment[i] = step * slope[i]
        if stiff:
            _implicit(run, increment)
        for i in range(n):
            change[i] += increment[i]
            run.inner[i] = run.y[i] + change[i]


@kernel
def _error(run: Run, one: Floats, other: Floats) -> float:
    """Between two changes of the state, over the tolerance."""
    error = 0.0
    for i in range(run.size):
        old = abs(run.y[i]) * (1 - run.reflected[i])  # or one step could fall through a trough
        size = run.floor[i] + run.relative[i] * max(old, abs(run.y[i] + one[i]))
        ratio = (one[i] - other[i]) / size
        error += ratio * ratio
    return math.sqrt(error / run.size) / run.tolerance


@kernel
def _error_of_switch(run: Run, step: float, stiff: bool) -> float:
    """No substep looks into the last sixth of a step, so a switch there would pass unseen.

    It would add at most that time, multiplied by the part of the slope that is not linear.
    """
    n, change, missed = run.size, run.estimates[0], run.inner_slope
    for i in range(n):
        run.inner[i] = run.y[i] + change[i]
    call_native(run.outcomes, (run.y, run.settings, missed))
    before = missed[0]
    call_native(run.outcomes, (run.inner, run.settings, missed))
    if missed[0] == before:
        return 0.0
    call_native(run.field, (run.inner, run.settings, missed))
    for i in range(n):
        missed[i] -= run.slope[i]
        for j in range(n):
            missed[i] -= run.matrix[j * n + i] * change[j]
        missed[i] *= step / ORDER
    if stiff:
        _implicit(run, missed)
    for i in range(n):
        missed[i] += change[i]
    return _error(run, change, missed)


@kernel
def extrapolate(run: Run, step: float) -> float:
    """Aitken-Neville extrapolation into estimates[0]. Returns the error over the tolerance."""
    estimates, stiff = run.estimates, 1 < step * step * run.stiffness < math.inf
    for k in range(ORDER):
        _euler(run, step / (k + 1), k + 1, stiff, estimates[k])
        for j in range(k - 1, -1, -1):
            weight = (j + 1) / (k - j)
            for i in range(run.size):
                finer = estimates[j + 1, i]
                estimates[j, i] = finer + (finer - estimates[j, i]) * weight
    error = _error(run, estimates[0], estimates[1])
    return max(error, _error_of_switch(run, step, stiff)) if run.outcomes and error <= 1 else error
