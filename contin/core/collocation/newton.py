"""Boundary-value problems y' = F(y, scalars) on [0, 1], by collocation at four stages.

The problem gives the boundary conditions g(y(0), y(1), scalars) = 0 and the integral conditions.
Together they number one fewer than the states and the scalars. An orbit may consist of segments,
end to end. The boundary conditions then also join each to the next, in the place of continuity.

Each SIMD lane holds an eighth of the mesh: interval k is batch k % batches of lane k // batches.
u begins with the scalars and the end unknowns, which only the boundary conditions read, in whole
lane vectors. Then it holds for each batch the mesh point and the four stages.

A Newton step eliminates the stages of each interval, then the mesh points inside each lane by
orthogonal transformations, and solves a dense system for the nine that remain. The cost is
linear in the mesh, and growing solutions cannot spoil it.
"""

from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    Integers,
    LaneMatrices,
    LaneMatrix,
    Lanes,
    LaneVector,
    Matrices,
    Matrix,
    Record,
    as_floats,
    as_lanes,
    call_native,
    kernel,
    lane_sqrt,
    shifted,
    splat,
    where_less,
)
from contin.core.linear_algebra.dense import clear, equilibrate, solve_in_place
from contin.tolerances import TINY

STAGES, NODES = 4, 5


class Collocation(Record):
    # `field` writes F, F_y and F_scalars row by row, then `integral_count` integrands.
    field: Fixed
    size: Fixed
    scalars: Fixed
    head: Fixed  # the scalars and the end unknowns
    head_lanes: Fixed
    integral_count: Fixed
    settings: Floats
    scalar_slots: Integers  # where in the settings each entry of the head goes
    scalar_scale: Floats
    # `boundary` writes a row for each condition: g_y(0), g_y(1), g_head and g. With jumps,
    # the rows of the saltation matrix follow, and then what the jump adds to each integral.
    boundary: Fixed
    boundary_count: Fixed
    boundary_values: Matrix  # at the end of each segment: y after it, y before it, and its labels
    boundary_rows: Matrices
    boundary_defect: Floats  # added to g
    # If `field` is labelled, it reads the time and its segment's labels after y.
    is_labelled: Fixed
    label_count: Fixed
    labels: LaneMatrix  # of each batch: the time at which its intervals begin, and those labels
    point: LaneVector
    stage_times: Floats
    segments: Fixed
    has_jumps: Fixed  # or else there is one segment, and it closes smoothly
    joints: Integers  # the last interval of each segment, in the order of time
    drift: Floats  # angles gain so much in one period, which y leaves out
    differentiation: Matrix  # h y'(stage j) = sum_k differentiation[j, k] (Y_k - y0)
    closing: Floats  # y1 - y0 = sum_k closing[k] (Y_k - y0)
    quadrature: Floats
    batches: int
    widths: LaneVector
    # The integral conditions, as conditions[r] . u = targets[r].
    condition_count: Fixed
    conditions: Matrix
    targets: Floats
    # Structure of the stage matrix after fill-in, in blocks of four.
    pattern: Matrix
    out: LaneVector
    work: LaneMatrix
    stages: LaneMatrices  # dY in terms of (dy0, scalars, 1)
    transfers: LaneMatrices  # dy1 in the same terms
    pile: LaneMatrix
    pivots: LaneMatrices
    ends: LaneMatrix
    table: Matrix
    rates: LaneVector  # a bound on the eigenvalues of F_y in each interval
    integrals: LaneVector


@kernel
def nodes_of(work: Collocation, u: Floats, batch: int) -> LaneVector:
    return shifted(as_lanes(u), work.head_lanes + batch * NODES * work.size)


@kernel
def evaluate(
    work: Collocation, function: int, y: LaneVector, batch: int, node: int, out: LaneVector
) -> None:
    """A function of the unknowns, at one node of each interval of a batch."""
    n, point, labels = work.size, work.point, work.labels[batch * work.is_labelled]
    if not work.is_labelled:
        call_native(function, (shifted(y, node * n), work.settings, out))
        return
    for i in range(n):
        point[i] = y[node * n + i]
    point[n] = labels[0] + work.stage_times[node] * work.widths[batch]
    for k in range(1, work.label_count + 1):
        point[n + k] = labels[k]
    call_native(function, (point, work.settings, out))


@kernel
def _assemble(work: Collocation, y: LaneVector, batch: int) -> None:
    """The stage equations of a batch. Unknown 4 i + j is state i at stage j.

    After those columns come the scalars, the residual and dy0.
    """
    n, scalars, a, out, h = work.size, work.scalars, work.work, work.out, work.widths[batch]
    first, start = STAGES * n, STAGES * n + scalars + 1
    for j in range(STAGES):
        evaluate(work, work.field, y, batch, j + 1, out)
        weights = work.differentiation[j]
        for i in range(n):
            row, residual = a[STAGES * i + j], h * out[i]
            for k in range(n):
                row[start + k] = 0.0
                if work.pattern[i, k]:
                    for stage in range(STAGES):
                        row[STAGES * k + stage] = 0.0
                    row[STAGES * k + j] = -h * out[n + i * n + k]
            for k in range(STAGES):
                row[STAGES * i + k] += weights[k]
                residual -= weights[k] * (y[(k + 1) * n + i] - y[i])
            row[start + i] = weights[0] + weights[1] + weights[2] + weights[3]
            for k in range(scalars):
                row[first + k] = h * out[n + n * n + i * scalars + k]
            row[first + scalars] = residual
        for k in range(work.integral_count):
            work.integrals[k] += work.quadrature[j] * h * out[n * (1 + n + scalars) + k]
    total = splat(0.0)
    for i in range(n):
        for k in range(n):
            total += abs(out[n + i * n + k] * out[n + k * n + i])
    work.rates[batch] = lane_sqrt(total)


@kernel
def _subtract_block(a: LaneMatrix, own: int, top: int, start: int, end: int) -> None:
    """From the four rows at `own`, their block at `top` times its rows; in some columns."""
    r0, r1, r2, r3 = a[top], a[top + 1], a[top + 2], a[top + 3]
    for i in range(own, own + STAGES):
        row = a[i]
        f0, f1, f2, f3 = row[top], row[top + 1], row[top + 2], row[top + 3]
        for c in range(start, end):
            row[c] = row[c] - f0 * r0[c] - f1 * r1[c] - f2 * r2[c] - f3 * r3[c]


@kernel
def _multiply_four(a: LaneMatrix, top: int, start: int, end: int) -> None:
    """Apply the inverse of the diagonal block at `top`, from its LU factors, to some columns."""
    r0, r1, r2, r3 = a[top], a[top + 1], a[top + 2], a[top + 3]
    l10, l20, l21 = r1[top], r2[top], r2[top + 1]
    l30, l31, l32 = r3[top], r3[top + 1], r3[top + 2]
    u01, u02, u03 = r0[top + 1], r0[top + 2], r0[top + 3]
    u12, u13, u23 = r1[top + 2], r1[top + 3], r2[top + 3]
    d0, d1, d2, d3 = r0[top], r1[top + 1], r2[top + 2], r3[top + 3]
    for c in range(start, end):
        x0 = r0[c]
        x1 = r1[c] - l10 * x0
        x2 = r2[c] - l20 * x0 - l21 * x1
        x3 = (r3[c] - l30 * x0 - l31 * x1 - l32 * x2) * d3
        x2 = (x2 - u23 * x3) * d2
        x1 = (x1 - u13 * x3 - u12 * x2) * d1
        r0[c], r1[c], r2[c], r3[c] = (x0 - u03 * x3 - u02 * x2 - u01 * x1) * d0, x1, x2, x3


@kernel
def _eliminate_stages(work: Collocation) -> None:
    """Block elimination over the pattern. Lanes cannot pivot; the mesh keeps pivots large."""
    n, a, pattern = work.size, work.work, work.pattern
    first, end = STAGES * n, NODES * n + work.scalars + 1
    for k in range(n):
        top, reach = STAGES * k, STAGES * (k + 1)
        for p in range(top, top + STAGES):
            inverse = a[p, p] = 1.0 / a[p, p]
            for i in range(p + 1, top + STAGES):
                factor = a[i, p] = a[i, p] * inverse
                for c in range(p + 1, top + STAGES):
                    a[i, c] -= factor * a[p, c]
        for j in range(k + 1, n):
            if pattern[k, j]:
                reach = STAGES * (j + 1)
        # Until back-substitution, block row k depends on the first k + 1 entries of dy0 only.
        last = end - n + k + 1
        spans = ((top + STAGES, reach if reach < first else last), (first, last * (reach < first)))
        for start, stop in spans:
            if start < stop:
                _multiply_four(a, top, start, stop)
                for i in range(k + 1, n):
                    if pattern[i, k]:
                        _subtract_block(a, STAGES * i, top, start, stop)
    for k in range(n - 1, 0, -1):
        for i in range(k):
            if pattern[i, k]:
                _subtract_block(a, STAGES * i, STAGES * k, first, end)


@kernel
def _next_point(work: Collocation, u: Floats, batch: int, i: int, reached: Lanes) -> Lanes:
    """State i at the right end of each interval of a batch. y(1) is what the last one reaches."""
    if batch + 1 < work.batches:
        return nodes_of(work, u, batch + 1)[i]
    starts, ends = as_floats(shifted(nodes_of(work, u, 0), i)), as_floats(work.ends[0])
    work.ends[0, 0] = reached
    for lane in range(WIDTH - 1):
        ends[lane] = starts[lane + 1]
    values = work.boundary_values[work.segments - 1]
    values[i], values[work.size + i] = starts[0], ends[WIDTH - 1]
    return work.ends[0, 0]


@kernel
def _join(work: Collocation, segment: int, batch: int, lane: int) -> None:
    """In one lane, the conditions at a joint replace the continuity in this interval's relation."""
    n, scalars, values = work.size, work.scalars, work.boundary_values[segment]
    rows, own, last = work.boundary_rows[segment], 0 if batch else 2 * n, n + scalars
    for i in range(n):
        values[i] = as_floats(work.point)[i * WIDTH + lane]
        values[n + i] = as_floats(work.point)[(n + i) * WIDTH + lane]
    call_native(work.boundary, (values, work.settings, rows))
    for r in range(n):
        g, row, size = rows[r], as_floats(work.pile[n + r]), TINY
        for c in range(2 * n):
            size = max(size, abs(g[c]))
        for c in range(last + 1):
            total = g[n + c] if c >= n else 0.0
            for i in range(n):
                change = as_floats(work.transfers[batch, i])[c * WIDTH + lane]
                total += g[n + i] * (change - (values[n + i] - values[i] if c == last else 0.0))
            row[(own + c if c < n else 2 * n + c) * WIDTH + lane] = total / size
        for c in range(n):
            row[(n + c) * WIDTH + lane] = g[c] / size


@kernel
def _condense_interval(work: Collocation, u: Floats, border: Floats, batch: int) -> None:
    """Add an interval to the pile, whose columns are (this point, next, first, scalars, 1).

    Its rows are the relation so far, this interval's relation, the integral conditions and the
    border.
    """
    n, scalars, pile, closing = work.size, work.scalars, work.pile, work.closing
    y, stages, transfer = nodes_of(work, u, batch), work.stages[batch], work.transfers[batch]
    count, own = n + scalars + 1, 0 if batch else 2 * n
    for i in range(n):
        row = pile[n + i]
        for c in range(count):
            total, column = splat(0.0), STAGES * n + (c + scalars + 1 if c < n else c - n)
            for j in range(STAGES):
                value = stages[STAGES * i + j, c] = work.work[STAGES * i + j, column]
                total += closing[j] * value
            transfer[i, c] = total
        rise = splat(0.0)
        for j in range(STAGES):
            rise += closing[j] * (y[(j + 1) * n + i] - y[i])
        work.point[i], work.point[n + i] = _next_point(work, u, batch, i, y[i] + rise), y[i] + rise
        gap = y[i] - work.point[i] + rise
        transfer[i, i] += 1 - closing[0] - closing[1] - closing[2] - closing[3]
        transfer[i, count - 1] += gap
        for c in range(3 * n):
            row[c] = 0.0
        row[n + i] = -1.0
        for c in range(count):
            row[own + c if c < n else 2 * n + c] = transfer[i, c]
    for segment in range(work.segments - 1):
        if work.joints[segment] % work.batches == batch:
            _join(work, segment, batch, work.joints[segment] // work.batches)
    for r in range(work.condition_count + 1):
        row = pile[2 * n + r]
        weights = nodes_of(work, work.conditions[r] if r < work.condition_count else border, batch)
        for i in range(n):
            w0, w1, w2, w3 = (
                weights[n + i],
                weights[2 * n + i],
                weights[3 * n + i],
                weights[4 * n + i],
            )
            s0, s1, s2, s3 = stages[4 * i], stages[4 * i + 1], stages[4 * i + 2], stages[4 * i + 3]
            for c in range(count):
                row[own + c if c < n else 2 * n + c] += (
                    w0 * s0[c] + w1 * s1[c] + w2 * s2[c] + w3 * s3[c]
                )
            if r < work.condition_count:
                row[2 * n + count - 1] += (
                    w0 * y[n + i] + w1 * y[2 * n + i] + w2 * y[3 * n + i] + w3 * y[4 * n + i]
                )


@kernel
def _eliminate_point(work: Collocation, batch: int) -> Lanes:
    """Householder reflections remove this mesh point from the pile. Returns the pivots' sign."""
    n, pile, sign = work.size, work.pile, splat(1.0)
    end, sums = 3 * n + work.scalars + 1, work.ends[0]
    for k in range(n):
        top, square = pile[k], splat(0.0)
        for i in range(k, 2 * n):
            square += pile[i, k] * pile[i, k]
        length = where_less(top[k], 0.0, -lane_sqrt(square), lane_sqrt(square))
        sign = where_less(top[k], 0.0, sign, -sign)
        top[k] += length
        weight = 1.0 / (length * top[k])
        for c in range(k + 1, end):
            sums[c] = top[k] * top[c]
        for i in range(k + 1, 2 * n):
            row, factor = pile[i], pile[i, k]
            for c in range(k + 1, end):
                sums[c] += factor * row[c]
        for i in range(k, 2 * n):
            row, factor = pile[i], pile[i, k] * weight
            for c in range(k + 1, end):
                row[c] -= factor * sums[c]
        kept, inverse = work.pivots[batch, k], -1.0 / length
        for c in range(k + 1, end):
            kept[c] = top[c] * inverse
        for i in range(2 * n, 2 * n + work.condition_count + 1):
            row, factor = pile[i], pile[i, k]
            for c in range(k + 1, end):
                row[c] -= factor * kept[c]
    return sign


@kernel
def _move_on(work: Collocation) -> None:
    """The next point becomes this point, and the remaining relation the relation so far."""
    n, pile = work.size, work.pile
    for i in range(n + work.condition_count + 1):
        source, target = pile[n + i], pile[i if i < n else n + i]
        for c in range(n):
            target[c], target[n + c] = source[n + c], splat(0.0)
        for c in range(2 * n, 3 * n + work.scalars + 1):
            target[c] = source[c]


@kernel
def _add_boundary_conditions(work: Collocation, first: int) -> None:
    n, head = work.size, work.head
    points = (WIDTH + 1) * n
    rows = work.boundary_rows[work.segments - 1]
    call_native(work.boundary, (work.boundary_values[work.segments - 1], work.settings, rows))
    for r in range(work.boundary_count):
        source, row = rows[r], work.table[first + r]
        for c in range(n):
            row[c], row[WIDTH * n + c] = source[c], source[n + c]
        for c in range(head):
            row[points + c] = source[2 * n + c] * work.scalar_scale[c]
        row[points + head] = -source[2 * n + head] - work.boundary_defect[r]


@kernel
def _solve_lanes(work: Collocation, border: Floats) -> float:
    """The dense system for the first point of each lane, y(1) and the head.

    Its rows are the lanes' relations, the integral conditions, the border and the boundary
    conditions.
    """
    n, scalars, table, conditions = work.size, work.scalars, work.table, work.condition_count
    relations, points = WIDTH * n, (WIDTH + 1) * n
    size = points + work.head
    for i in range(size):
        clear(table[i], size + 2)
    for i in range(n + conditions + 1):
        source = as_floats(work.pile[i if i < n else n + i])
        for lane in range(WIDTH):
            row = table[lane * n + i if i < n else relations + i - n]
            for c in range(n):
                row[lane * n + c] += source[(2 * n + c) * WIDTH + lane]
                row[(lane + 1) * n + c] += source[c * WIDTH + lane]
            for c in range(scalars):
                row[points + c] += source[(3 * n + c) * WIDTH + lane] * work.scalar_scale[c]
            row[size] -= source[(3 * n + scalars) * WIDTH + lane]
    for r in range(conditions):
        table[relations + r, size] += work.targets[r]
    row = table[relations + conditions]
    for c in range(work.head):
        row[points + c] += border[c] * work.scalar_scale[c]
    row[size + 1] = 1.0
    _add_boundary_conditions(work, relations + conditions + 1)
    for r in range(relations, size):
        equilibrate(table[r], size, size + 2)
    return solve_in_place(table, size, size + 2)


@kernel
def _expand(work: Collocation, column: int, inhomogeneous: float, result: Floats) -> None:
    """Back-substitute a solution of the dense system, to all mesh points and stages."""
    n, scalars, known = work.size, work.scalars, work.ends[0]
    numbers, count = as_floats(known), n + scalars + 1
    clear(result, work.head)
    for c in range(work.head):
        result[c] = work.table[(WIDTH + 1) * n + c, column] * work.scalar_scale[c]
    for c in range(scalars):
        known[3 * n + c] = result[c]
    known[3 * n + scalars] = inhomogeneous
    for i in range(n):
        for lane in range(WIDTH):
            numbers[(2 * n + i) * WIDTH + lane] = work.table[lane * n + i, column]
            numbers[(n + i) * WIDTH + lane] = work.table[(lane + 1) * n + i, column]
    for batch in range(work.batches - 1, -1, -1):
        y = nodes_of(work, result, batch)
        for k in range(n - 1, -1, -1):
            total = known[2 * n + k]
            if batch:
                total, kept = splat(0.0), work.pivots[batch, k]
                for c in range(2 * n + count - 1, k, -1):
                    total -= kept[c] * known[c]
            known[k] = y[k] = total
        for i in range(n):
            known[n + i] = known[i]
            s0, s1 = work.stages[batch, 4 * i], work.stages[batch, 4 * i + 1]
            s2, s3 = work.stages[batch, 4 * i + 2], work.stages[batch, 4 * i + 3]
            y0 = y1 = y2 = y3 = splat(0.0)
            for c in range(count):
                x = known[c if c < n else 2 * n + c]
                y0, y1, y2, y3 = y0 + s0[c] * x, y1 + s1[c] * x, y2 + s2[c] * x, y3 + s3[c] * x
            y[n + i], y[2 * n + i], y[3 * n + i], y[4 * n + i] = y0, y1, y2, y3


@kernel
def newton_step(
    work: Collocation, u: Floats, border: Floats, change: Floats, tangent: Floats
) -> float:
    """The correction and the tangent at u. Returns the signed smallest pivot."""
    n, sign = work.size, splat(1.0)
    for c in range(work.head):
        work.settings[work.scalar_slots[c]] = u[c]
    for c in range(work.scalars):
        for k in range(3 * n + work.scalars + 1):
            work.pile[2 * n + c, k] = 0.0
    for k in range(work.integral_count):
        work.integrals[k] = 0.0
    for batch in range(work.batches):
        _assemble(work, nodes_of(work, u, batch), batch)
        _eliminate_stages(work)
        _condense_interval(work, u, border, batch)
        if batch:
            sign *= _eliminate_point(work, batch)
        _move_on(work)
    pivot = _solve_lanes(work, border)
    _expand(work, (WIDTH + 1) * n + work.head, 1.0, change)
    _expand(work, (WIDTH + 1) * n + work.head + 1, 0.0, tangent)
    work.ends[0, 0] = sign
    for lane in range(WIDTH):
        pivot *= as_floats(work.ends[0])[lane]
    return pivot
