"""The collocation equations of an orbit with delays, linearised, as sparse rows.

Unknown (5 k + j) n + i is state i at node j of interval k, in the order of time. Those at time 1
follow, and then the scalars. The equations of an interval have the numbers of its stages and of
the next mesh point, which they determine if all that is earlier is known.
"""

import math

from contin.core.collocation.hooks import BoundaryValue
from contin.core.collocation.mesh import place
from contin.core.collocation.newton import NODES, STAGES, Collocation
from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    IntegerMatrix,
    Integers,
    Matrix,
    Record,
    as_floats,
    call_native,
    kernel,
    shifted,
)

NOW = -1  # in the place of a lag's number
ROW, COLUMN, LAG = range(3)


class Stencil(Record):
    """Of linear equations. The function reads the unknowns, the moment, and all `reads` and their
    slopes. It writes the coefficients; for Newton's method also F, F_scalars and the fastest rate.
    """

    function: Fixed
    size: Fixed
    count: Fixed
    entries: IntegerMatrix  # of each coefficient, in the order of the rows


class Rows(Record):
    count: int
    starts: Integers
    columns: Integers
    values: Floats
    right: Floats
    used: int


class Pasts(Record):
    """Where each lag leads from one stage."""

    lag_function: Fixed  # in periods
    lag_count: Fixed
    lags: Floats
    read_count: Fixed
    reads: IntegerMatrix  # the unknown and the lag
    intervals: Integers
    laps: Integers
    weights: Matrix  # of the nodes in the value, and then in the slope
    signs: Floats  # of each unknown, by which it returns
    nodes: Floats
    point: Floats
    out: Floats


@kernel
def slot(work: Collocation, unknown: int) -> int:
    """Its place in u."""
    node, i = divmod(unknown, work.size)
    k, j = divmod(node, NODES)
    lane, batch = divmod(k, work.batches)
    return WIDTH * (work.head_lanes + (batch * NODES + j) * work.size + i) + lane


@kernel
def read_orbit(work: Collocation, pasts: Pasts, u: Floats) -> None:
    """Its nodes, its lags and its conditions at the ends."""
    n, nodes, last = work.size, pasts.nodes, WIDTH * work.batches * NODES * work.size
    for c in range(work.head):
        work.settings[work.scalar_slots[c]] = u[c]
    for first in range(0, last, NODES * n):
        source = shifted(u, slot(work, first))
        for k in range(NODES * n):
            nodes[first + k] = source[WIDTH * k]
    ends, g = work.boundary_values[0], work.boundary_rows[0]
    for i in range(n):
        y = shifted(nodes, last - NODES * n + i)
        y[NODES * n] = y[0]
        for j in range(STAGES):
            y[NODES * n] += work.closing[j] * (y[(j + 1) * n] - y[0])
        ends[i], ends[n + i] = nodes[i], nodes[last + i]
    call_native(work.boundary, (ends, work.settings, g))
    for i in range(n):
        pasts.signs[i] = -1.0 if g[i, i] * g[i, n + i] > 0 else 1.0
    call_native(pasts.lag_function, (nodes, work.settings, pasts.lags))


@kernel
def _look_back(problem: BoundaryValue, pasts: Pasts, lag: int, time: float, latest: int) -> None:
    """From a stage. Unless `latest` is NOW, a negative lag stays within that interval."""
    times, count = problem.mesh.times, WIDTH * problem.collocation.batches
    then = time - pasts.lags[lag]
    lap, k = math.floor(then), min(pasts.intervals[lag], count - 1)
    then -= lap
    while k > 0 and times[k] > then:
        k -= 1
    while k + 1 < count and times[k + 1] <= then:
        k += 1
    if latest != NOW and lap * count + k > latest:
        then, lap, k = then + lap, 0, latest
    width, m, weights = times[k + 1] - times[k], problem.mesh.monomials, pasts.weights[lag]
    x, pasts.intervals[lag], pasts.laps[lag] = (then - times[k]) / width, k, lap
    for j in range(NODES):
        weights[j] = m[0, j] + x * (m[1, j] + x * (m[2, j] + x * (m[3, j] + x * m[4, j])))
        weights[NODES + j] = (
            m[1, j] + x * (2 * m[2, j] + x * (3 * m[3, j] + 4 * x * m[4, j]))
        ) / width


@kernel
def _evaluate(
    problem: BoundaryValue, pasts: Pasts, stencil: Stencil, k: int, j: int, latest: int
) -> None:
    n, times, point = problem.collocation.size, problem.mesh.times, pasts.point
    time = times[k] + problem.mesh.nodes[j + 1] * (times[k + 1] - times[k])
    for lag in range(pasts.lag_count):
        _look_back(problem, pasts, lag, time, latest)
    for i in range(n):
        point[i] = pasts.nodes[(NODES * k + j + 1) * n + i]
    point[n] = time
    for r in range(pasts.read_count):
        i, lag = pasts.reads[r, 0], pasts.reads[r, 1]
        y, weights = shifted(pasts.nodes, NODES * pasts.intervals[lag] * n + i), pasts.weights[lag]
        value, slope = y[0], 0.0
        for node in range(1, NODES):
            value += weights[node] * (y[node * n] - y[0])
            slope += weights[NODES + node] * (y[node * n] - y[0])
        sign = pasts.signs[i] if pasts.laps[lag] & 1 else 1.0
        point[n + 1 + r], point[n + 1 + pasts.read_count + r] = sign * value, sign * slope
    call_native(stencil.function, (point, problem.collocation.settings, pasts.out))


@kernel
def _put(rows: Rows, column: int, value: float) -> None:
    rows.columns[rows.used], rows.values[rows.used] = column, value
    rows.used += 1


@kernel
def _close(rows: Rows, right: float) -> None:
    rows.right[rows.count] = right
    rows.count += 1
    rows.starts[rows.count] = rows.used


@kernel
def _add_stage(
    work: Collocation, pasts: Pasts, stencil: Stencil, rows: Rows, k: int, j: int, is_closed: bool
) -> None:
    """D (Y - y) = h F. In an orbit that is not closed, earlier laps have negative columns."""
    n, out, entry = stencil.size, pasts.out, 0
    first, lap_size = NODES * k * n, WIDTH * work.batches * NODES * n
    h, rates = as_floats(work.widths)[place(work, k)], shifted(pasts.out, stencil.count)
    for i in range(n):
        total, right = 0.0, h * rates[i] if is_closed else 0.0
        for stage in range(STAGES):
            weight, column = work.differentiation[j, stage], first + (stage + 1) * n + i
            _put(rows, column, weight)
            total += weight
            right -= weight * (pasts.nodes[column] - pasts.nodes[first + i]) if is_closed else 0.0
        _put(rows, first + i, -total)
        while entry < stencil.count and stencil.entries[entry, ROW] == i:
            state, lag, value = (
                stencil.entries[entry, COLUMN],
                stencil.entries[entry, LAG],
                out[entry],
            )
            entry += 1
            if lag == NOW:
                _put(rows, first + (j + 1) * n + state, -h * value)
                continue
            column = NODES * pasts.intervals[lag] * n + state
            if not is_closed:
                column += pasts.laps[lag] * lap_size
            elif pasts.laps[lag] & 1:
                value *= pasts.signs[state]
            for node in range(NODES):
                _put(rows, column + node * n, -h * value * pasts.weights[lag, node])
        for c in range(work.scalars * is_closed):
            slope = rates[n + i * work.scalars + c] * work.scalar_scale[c]
            _put(rows, lap_size + n + c, -h * slope)
        _close(rows, right)


@kernel
def add_intervals(
    problem: BoundaryValue, pasts: Pasts, stencil: Stencil, rows: Rows, is_closed: bool
) -> None:
    work, n, nodes = problem.collocation, stencil.size, pasts.nodes
    for k in range(stencil.count + work.size * (1 + work.scalars) + 1):
        pasts.out[k] = 0.0  # those that are always zero are never written
    while rows.count < n:
        _close(rows, 0.0)
    for k in range(WIDTH * work.batches):
        for j in range(STAGES):
            _evaluate(problem, pasts, stencil, k, j, NOW if is_closed else k)
            _add_stage(work, pasts, stencil, rows, k, j, is_closed)
        if is_closed:
            fastest = pasts.out[stencil.count + n * (1 + work.scalars)]
            as_floats(work.rates)[place(work, k)] = fastest
        for first in range(NODES * k * n, NODES * k * n + n):
            total, gap = 1.0, nodes[first] - nodes[first + NODES * n] if is_closed else 0.0
            for j in range(STAGES):
                column = first + (j + 1) * n
                _put(rows, column, -work.closing[j])
                total -= work.closing[j]
                gap += work.closing[j] * (nodes[column] - nodes[first]) if is_closed else 0.0
            _put(rows, first, -total)
            _put(rows, first + NODES * n, 1.0)
            _close(rows, gap)


@kernel
def add_boundary_conditions(work: Collocation, rows: Rows, first: int, end: int) -> None:
    n, last = work.size, WIDTH * work.batches * NODES * work.size
    for r in range(first, end):
        g = work.boundary_rows[0, r]
        for c in range(2 * n + work.scalars):
            if g[c]:
                scale = work.scalar_scale[c - 2 * n] if c >= 2 * n else 1.0
                _put(rows, c if c < n else last + c - n, g[c] * scale)
        _close(rows, -g[2 * n + work.head] - work.boundary_defect[r])


@kernel
def add_product(work: Collocation, pasts: Pasts, rows: Rows, weights: Floats, goal: float) -> None:
    """weights . u = goal; or, if that is NaN, what it is now."""
    n, last = work.size, WIDTH * work.batches * NODES * work.size
    for first in range(0, last, NODES * n):
        source = shifted(weights, slot(work, first))
        for k in range(NODES * n):
            if source[WIDTH * k]:
                _put(rows, first + k, source[WIDTH * k])
                goal -= source[WIDTH * k] * pasts.nodes[first + k]
    for c in range(work.scalars):
        _put(rows, last + n + c, weights[c] * work.scalar_scale[c])
    _close(rows, goal if goal == goal else 0.0)
