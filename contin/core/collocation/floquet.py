"""Floquet multipliers from the transfer matrices of the mesh intervals.

The flow's direction is projected out at every mesh point, so the trivial multiplier never mixes
with the others, and its distance from 1 measures the error. The rest come from periodic
orthogonal iteration, which never forms a product whose entries span more than a few decades.
A jump adds its saltation matrix to an interval's. A forced response has no trivial multiplier.
Multipliers are kept as the logarithm of their size and the cosine and sine of their angle.
"""

import math

from contin.core.collocation.newton import NODES, Collocation, evaluate, nodes_of
from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    LaneMatrices,
    LaneMatrix,
    LaneVector,
    Matrices,
    Matrix,
    Record,
    as_floats,
    kernel,
    lane_sqrt,
    splat,
    where_less,
)
from contin.core.linear_algebra.eigen import Spectrum, eigenvalues
from contin.tolerances import MESH_ERROR, NEWTON, TINY

_GROUP_RANGE = 7.0  # how much log-growth the intervals of one explicit product may hold
_BLOCK_RANGE = 2 * _GROUP_RANGE  # and the multipliers of one block, which the QR iteration finds
_HUGE, _HUGE_BLOCK = 1e100, 1e20  # running products are rescaled here, far from overflow
_DECOUPLED = NEWTON / 10  # an entry of the overlap that cannot move a multiplier noticeably
_UNDERRATED = -10.0  # the logarithm of a multiplier that collocation may no longer resolve
_MISSED = 5.0  # a defect in Liouville's formula that shows unresolved contraction
# A reset that overwrites states has the multiplier 0. With this much of the identity added to its
# matrix, the iteration keeps a whole basis.
_LEAK = NEWTON
_CANARD = 0.1 / MESH_ERROR  # transient growth that makes the mesh error a tenth of the cycle


class Floquet(Record):
    size: Fixed  # of the cycle itself, without the variations that a curve may add
    count: Fixed  # of the multipliers: one fewer, if a shift in time is a solution too
    has_flow: Fixed  # or else stiffness drowns F in noise, so that the slope must do
    slope: Floats  # of the polynomial at the mesh point, from its values at the nodes
    reflectors: LaneMatrix  # the reflection that turns the flow into the first axis, at each point
    jumped: LaneMatrix
    turned: LaneMatrix
    product: LaneMatrix
    groups: LaneMatrices
    triangles: Matrices
    basis: Matrix
    start: Matrix
    image: Matrix
    overlap: Matrix
    growth: Floats
    spectrum: Spectrum
    logs: Floats
    cosines: Floats
    sines: Floats
    error: float
    depth: float  # unless 0, only those whose logarithms lie above minus this are all known
    transient_growth: (
        float  # the largest growth of the dominant direction over any part of the cycle
    )


@kernel
def _find_reflectors(work: Collocation, floquet: Floquet, u: Floats) -> None:
    n, reflectors = floquet.size, floquet.reflectors
    for batch in range(work.batches):
        v, square = reflectors[batch], splat(TINY)
        y, stride = nodes_of(work, u, batch), work.size
        for i in range(n):
            v[i] = 0.0
            for j in range(1, NODES):
                v[i] += floquet.slope[j] * (y[j * stride + i] - y[i])
        if floquet.has_flow:
            evaluate(work, work.field, y, batch, 0, work.out)
        for i in range(n):
            if floquet.has_flow:
                v[i] = work.out[i] + work.drift[i]
            else:
                v[i] += work.drift[i] * work.widths[batch]
            square += v[i] * v[i]
        length = where_less(v[0], 0.0, -lane_sqrt(square), lane_sqrt(square))
        v[0] += length
        factor = 1.0 / lane_sqrt(length * v[0])
        for i in range(n):
            v[i] *= factor
    starts, ends = as_floats(reflectors[0]), as_floats(reflectors[work.batches])
    for k in range(n * WIDTH):
        ends[k] = starts[k + 1 if (k + 1) % WIDTH else k + 1 - WIDTH]


@kernel
def _turn(
    source: LaneMatrix, before: LaneVector, after: LaneVector, out: LaneMatrix, n: int
) -> None:
    for i in range(n):
        total = splat(0.0)
        for j in range(n):
            total += source[i, j] * before[j]
        for j in range(n):
            out[i, j] = source[i, j] - total * before[j]
    for j in range(n):
        total = splat(0.0)
        for i in range(n):
            total += after[i] * out[i, j]
        for i in range(n):
            out[i, j] -= total * after[i]


@kernel
def _with_jumps(work: Collocation, floquet: Floquet, batch: int) -> LaneMatrix:
    """The transfer matrices of a batch, each followed by the jump at its end."""
    n, plain, jumped = floquet.size, work.transfers[batch], floquet.jumped
    for i in range(n):
        for j in range(n):
            jumped[i, j] = plain[i, j]
    for segment in range(work.segments):
        if work.joints[segment] % work.batches == batch:
            lane = work.joints[segment] // work.batches
            for i in range(n):
                saltation = work.boundary_rows[segment, work.boundary_count + i]
                for j in range(n):
                    total = _LEAK * as_floats(plain[i])[j * WIDTH + lane]
                    for k in range(n):
                        total += saltation[k] * as_floats(plain[k])[j * WIDTH + lane]
                    as_floats(jumped[i])[j * WIDTH + lane] = total
    return jumped


@kernel
def _form_groups(work: Collocation, floquet: Floquet) -> int:
    """Multiply the transverse parts of neighbouring intervals. Returns the groups in a lane."""
    m, turned, product = floquet.count, floquet.turned, floquet.product
    first = floquet.size - m  # the transverse directions begin here
    count, held, trivial, logarithm = 0, math.inf, splat(1.0), 0.0
    widths, rates, reflectors = as_floats(work.widths), as_floats(work.rates), floquet.reflectors
    for batch in range(work.batches):
        step = _with_jumps(work, floquet, batch) if work.has_jumps else work.transfers[batch]
        if first:
            _turn(step, reflectors[batch], reflectors[batch + 1], turned, m + 1)
            trivial *= turned[0, 0]
            step = turned
        added = 0.0
        for k in range(batch * WIDTH, (batch + 1) * WIDTH):
            added = max(added, widths[k] * rates[k])
        fresh = not held + added < _GROUP_RANGE
        count, held = (count + 1, added) if fresh else (count, held + added)
        group = floquet.groups[count - 1]
        for i in range(m):
            for j in range(m):
                total = step[first + i, first + j]
                if not fresh:
                    total = splat(0.0)
                    for k in range(m):
                        total += step[first + i, first + k] * group[k, j]
                product[i, j] = total
        for i in range(m):
            for j in range(m):
                group[i, j] = product[i, j]
    turned[0, 0] = trivial
    for lane in range(WIDTH):
        logarithm += math.log(abs(as_floats(turned[0])[lane]))
    floquet.error = abs(logarithm)
    return count


@kernel
def _orthonormalise(vectors: Matrix, basis: Matrix, triangle: Matrix, m: int) -> None:
    """Gram-Schmidt on the rows of `vectors`."""
    for j in range(m):
        v, square = vectors[j], TINY
        for i in range(j):
            along = 0.0
            for k in range(m):
                along += basis[i, k] * v[k]
            triangle[i, j] = along
            for k in range(m):
                v[k] -= along * basis[i, k]
        for k in range(m):
            square += v[k] * v[k]
        triangle[j, j] = math.sqrt(square)
        inverse = 1 / triangle[j, j]
        for k in range(m):
            basis[j, k] = v[k] * inverse


@kernel
def _sweep(floquet: Floquet, count: int) -> None:
    """Carry the basis round the cycle: monodromy = overlap * product of the triangles."""
    m, basis, image, growth = floquet.count, floquet.basis, floquet.image, floquet.growth
    for j in range(m):
        growth[j], floquet.logs[j] = 0.0, 1.0
        for k in range(m):
            floquet.start[j, k] = basis[j, k]
    rise, floquet.transient_growth = 1.0, 1.0
    for lane in range(WIDTH):
        for group in range(count):
            for i in range(m):
                row = as_floats(floquet.groups[group, i])
                for j in range(m):
                    total = 0.0
                    for k in range(m):
                        total += row[k * WIDTH + lane] * basis[j, k]
                    image[j, i] = total
            triangle = floquet.triangles[lane * count + group]
            _orthonormalise(image, basis, triangle, m)
            rise = min(_HUGE, max(1.0, rise * triangle[0, 0]))
            floquet.transient_growth = max(floquet.transient_growth, rise)
            for j in range(m):
                floquet.logs[j] *= triangle[j, j]
                if not 1 / _HUGE < floquet.logs[j] < _HUGE:
                    growth[j], floquet.logs[j] = growth[j] + math.log(floquet.logs[j]), 1.0
    for i in range(m):
        growth[i] += math.log(floquet.logs[i])
        for j in range(m):
            total = 0.0
            for k in range(m):
                total += floquet.start[i, k] * basis[j, k]
            floquet.overlap[i, j] = total


@kernel
def _block_end(floquet: Floquet, first: int) -> int:
    """Where the overlap next splits into diagonal blocks."""
    end, j = first + 1, first
    while j < end:
        for i in range(end, floquet.count):
            if abs(floquet.overlap[i, j]) > _DECOUPLED:
                end = i + 1
        j += 1
    return end


@kernel
def _is_resolved(floquet: Floquet) -> bool:
    first = 0
    while first < floquet.count:
        end, low, high = _block_end(floquet, first), math.inf, -math.inf
        for j in range(first, end):
            low, high = min(low, floquet.growth[j]), max(high, floquet.growth[j])
        # In a large block, another sweep helps only the multipliers that matter least.
        if high - low > _BLOCK_RANGE and (end - first < 6 or high > _BLOCK_RANGE):
            return False
        first = end
    return True


@kernel
def _block_multipliers(floquet: Floquet, factors: int, first: int, end: int) -> None:
    m, product, spectrum, logarithm = end - first, floquet.image, floquet.spectrum, 0.0
    for i in range(m):
        for j in range(m):
            product[i, j] = 1.0 if i == j else 0.0
    for factor in range(factors):
        triangle, largest = floquet.triangles[factor], 0.0
        for i in range(m):
            for j in range(i, m):
                total = 0.0
                for k in range(i, j + 1):
                    total += triangle[first + i, first + k] * product[k, j]
                product[i, j], largest = total, max(largest, abs(total))
        if not 1 / _HUGE_BLOCK < largest < _HUGE_BLOCK:
            logarithm += math.log(largest)
            for i in range(m):
                for j in range(i, m):
                    product[i, j] /= largest
    for i in range(m):
        for j in range(m):
            total = 0.0
            for k in range(j + 1):
                total += floquet.overlap[first + i, first + k] * product[k, j]
            spectrum.matrix[i, j] = total
    eigenvalues(spectrum, m)
    for i in range(m):
        size = math.hypot(spectrum.real[i], spectrum.imaginary[i]) + TINY
        floquet.logs[first + i] = logarithm + math.log(size)
        floquet.cosines[first + i] = spectrum.real[i] / size
        floquet.sines[first + i] = spectrum.imaginary[i] / size


@kernel
def find_multipliers(work: Collocation, floquet: Floquet, u: Floats, divergence: float) -> None:
    """The non-trivial multipliers. By Liouville's formula their logarithms add to `divergence`."""
    m = floquet.count
    if m == 0 or (m == 1 and not work.has_jumps):
        floquet.logs[0], floquet.cosines[0], floquet.sines[0] = divergence, 1.0, 0.0
        floquet.error = 0.0
        return
    if m < floquet.size:
        _find_reflectors(work, floquet, u)
    count = _form_groups(work, floquet)
    if not abs(floquet.basis[0, 0]) < 2:  # an earlier point left NaN
        for i in range(m):
            for j in range(m):
                floquet.basis[i, j] = 1.0 if i == j else 0.0
    for _ in range(4):
        _sweep(floquet, count)
        if _is_resolved(floquet):
            break
    first = 0
    while first < m:
        end = _block_end(floquet, first)
        _block_multipliers(floquet, WIDTH * count, first, end)
        first = end
    if work.has_jumps:
        return
    # Collocation underrates very fast contraction. Liouville's formula restores it.
    smallest, missing = 0, divergence
    for i in range(m):
        missing -= floquet.logs[i]
        if floquet.logs[i] < floquet.logs[smallest]:
            smallest = i
    # Where it must offset strong expansion, as in a stiff canard, nothing can be said.
    if abs(missing) > _MISSED and floquet.transient_growth > _CANARD:
        floquet.error += 1
    if floquet.sines[smallest] == 0 and floquet.logs[smallest] < _UNDERRATED and missing < _MISSED:
        floquet.logs[smallest] += missing
