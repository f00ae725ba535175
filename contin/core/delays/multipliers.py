"""The leading Floquet multipliers of a cycle with delays, by Arnoldi's method.

The monodromy operator carries the past of one lag on by a period. It is compact, so few steps find
all multipliers but those that crowd towards zero. With k steps, the polynomial p of the Ritz values
has |p(M) v| equal to the product of the subdiagonal, which tells when they are done.
"""

import math

from contin.core.collocation.newton import NODES
from contin.core.compiling.language import Floats, Matrix, Record, as_lanes, kernel, shifted, splat
from contin.core.delays.marching import March, march_on
from contin.core.delays.rows import Rows
from contin.core.linear_algebra.dense import clear, lanes_for, rescale
from contin.core.linear_algebra.eigen import Spectrum, eigenvalues
from contin.tolerances import ACCURATE_MULTIPLIER, EPSILON, MESH_ERROR, NEWTON, ROUNDING, TINY

MOST_STEPS, ROOM = 160, 2**22  # and the numbers of the basis
_FIRST_STEPS, _MORE_STEPS = 8, 1.4
_MOST_STARTS = 4
_NEEDED = 0.3  # of the depth, to which the multipliers must be found if the steps run out
# Of a double multiplier, the second direction has to grow out of the rounding.
_BELOW_ROUNDING, _PATIENCE = EPSILON / 1000, 24


class Arnoldi(Record):
    basis: Floats
    course: Floats
    hessenberg: Matrix
    spectrum: Spectrum
    spare: Floats
    vector: Matrix
    real: Floats  # those that have converged, the largest first
    imaginary: Floats
    depth: float  # those whose logarithms lie above minus this are wanted
    count: int
    steps: int
    length: int  # of a vector


@kernel
def _dot(work: Arnoldi, a: Floats, b: Floats, length: int) -> float:
    total, wide_a, wide_b = splat(0.0), as_lanes(a), as_lanes(b)
    for k in range(lanes_for(length)):
        total += wide_a[k] * wide_b[k]
    as_lanes(work.spare)[0], result = total, 0.0
    for lane in range(8):
        result += work.spare[lane]
    return result


@kernel
def _orthonormalise(work: Arnoldi, k: int, stride: int) -> float:
    """Vector k, twice over. Returns the share of its length that was left."""
    new = shifted(work.basis, k * stride)
    before = math.sqrt(_dot(work, new, new, stride))
    for sweep in range(2):
        for j in range(k):
            old = shifted(work.basis, j * stride)
            overlap = _dot(work, old, new, stride)
            work.hessenberg[j, k - 1] = (
                sweep * work.hessenberg[j, k - 1] + overlap if sweep else overlap
            )
            for lane in range(lanes_for(stride)):
                as_lanes(new)[lane] -= overlap * as_lanes(old)[lane]
    length = math.sqrt(_dot(work, new, new, stride))
    work.hessenberg[k, max(0, k - 1)] = length
    rescale(new, 1 / (length + TINY), stride)
    return length / (before + TINY)


@kernel
def _start(work: Arnoldi, k: int, stride: int, n: int, first: int, end: int) -> float:
    """With an arbitrary vector k, which the earlier ones do not lead to."""
    new, column = shifted(work.basis, k * stride), work.vector[0]
    clear(new, stride)
    for j in range(work.length):
        new[j] = ((j + 97 * k) ** 2 % 4093) / 4093 - 0.5 if first <= j % n < end else 0.0
    for j in range(k):
        column[j] = work.hessenberg[j, k - 1]
    share = _orthonormalise(work, k, stride)
    for j in range(k):
        work.hessenberg[j, k - 1] = column[j]
    work.hessenberg[k, max(0, k - 1)] = EPSILON
    return share


@kernel
def _keep(work: Arnoldi, x: float, y: float) -> None:
    k = work.count
    while k > 0 and math.hypot(work.real[k - 1], work.imaginary[k - 1]) < math.hypot(x, y):
        work.real[k], work.imaginary[k] = work.real[k - 1], work.imaginary[k - 1]
        k -= 1
    work.real[k], work.imaginary[k] = x, y
    work.count += 1


@kernel
def _residual(work: Arnoldi, steps: int, x: float, y: float) -> float:
    """Of a Ritz value. Its vector follows from the last entry up, in which direction it grows."""
    h, real, imaginary = work.hessenberg, work.vector[0], work.vector[1]
    real[steps - 1], imaginary[steps - 1], largest = 1.0, 0.0, 1.0
    for i in range(steps - 1, 0, -1):
        a, b = x * real[i] - y * imaginary[i], x * imaginary[i] + y * real[i]
        for j in range(i, steps):
            a, b = a - h[i, j] * real[j], b - h[i, j] * imaginary[j]
        real[i - 1], imaginary[i - 1] = a / h[i, i - 1], b / h[i, i - 1]
        largest = max(largest, abs(real[i - 1]) + abs(imaginary[i - 1]))
        if largest * EPSILON**2 > h[steps, steps - 1]:
            break
    return float(h[steps, steps - 1] / largest)


@kernel
def _largest_in_doubt(work: Arnoldi, steps: int, is_complete: bool) -> float:
    """Keeps the Ritz values that have converged or are unstable.

    Returns the size of the largest that has not converged.
    """
    spectrum, product = work.spectrum, -math.inf if is_complete else 0.0
    for i in range(steps):
        product += math.log(work.hessenberg[i + 1, i] + TINY)
        for j in range(steps):
            spectrum.matrix[i, j] = work.hessenberg[i, j] if i <= j + 1 else 0.0
    eigenvalues(spectrum, steps)
    real, imaginary, unseen, doubt, work.count = spectrum.real, spectrum.imaginary, product, 0.0, 0
    for i in range(steps):
        size = math.hypot(real[i], imaginary[i])
        error = (
            0.0 if is_complete else _residual(work, steps, real[i], imaginary[i]) / (size + TINY)
        )
        unseen -= math.log(max(1.0, size))
        if size > 1 or (error < ACCURATE_MULTIPLIER and (size > NEWTON or not work.count)):
            _keep(work, real[i], imaginary[i])
        if not error < MESH_ERROR:
            doubt = max(doubt, size) if size == size else math.inf
    is_sure = unseen < math.log(_BELOW_ROUNDING if steps < _PATIENCE else MESH_ERROR)
    return doubt if is_sure else max(doubt, math.exp(-work.depth))


@kernel
def find_multipliers(
    work: Arnoldi, march: March, rows: Rows, n: int, intervals: int, first: int, end: int
) -> bool:
    """Of the states from `first` to `end`, which no other feeds. Returns whether all are found."""
    earliest, period, work.count, work.steps = 0, intervals * NODES * n, 0, 0
    for e in range(rows.used):
        earliest = min(earliest, rows.columns[e])
    earliest -= earliest % n
    length, now = n - earliest, shifted(work.course, -earliest)
    work.length = length
    stride, due = 8 * lanes_for(length), _FIRST_STEPS
    most = min(MOST_STEPS, ROOM // stride - 1)
    if most < _FIRST_STEPS or length + period > ROOM:
        return False
    starts = 1
    _start(work, 0, stride, n, first, end)
    for k in range(1, most + 1):
        old, new, work.steps = (
            shifted(work.basis, (k - 1) * stride),
            shifted(work.basis, k * stride),
            k,
        )
        for j in range(length):
            work.course[j] = old[j]
        march_on(march, rows, n, intervals, now)
        clear(new, stride)
        for j in range(0, length, n):
            for i in range(first, end):
                new[j + i] = work.course[period + j + i]
        is_complete = not _orthonormalise(work, k, stride) > ROUNDING
        if is_complete and starts < min(end - first, _MOST_STARTS) and k < most:
            # The space is invariant, but holds only one direction of a multiple multiplier.
            starts, due = starts + 1, max(due, k + 2)
            is_complete = not _start(work, k, stride, n, first, end) > ROUNDING
        if is_complete or k == due or k == most:
            doubt, due = _largest_in_doubt(work, k, is_complete), int(_MORE_STEPS * due)
            if is_complete or doubt < math.exp(-work.depth) or k == most:
                return doubt < math.exp(-_NEEDED * work.depth)
    return False
