"""Eigenvalues of a real matrix: balancing, Hessenberg form and Francis's double-shift QR."""

import ctypes
import math

import numpy as np

from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    Integers,
    Matrix,
    Record,
    as_lanes,
    call_native,
    kernel,
    padded,
    shifted,
)
from contin.core.compiling.layout import Layout
from contin.core.linear_algebra.dense import lanes_for
from contin.tolerances import EPSILON, TINY

_LAPACK_FROM = 80  # the size from which LAPACK's blocked algorithm wins
_WORK = 64
_ODD_SHIFT = 0.7  # any share of the subdiagonal that no symmetry singles out
_IMPATIENCE = 1.2  # each sweep beyond the usual ones loosens the test for deflation by this


class Spectrum(Record):
    matrix: Matrix  # the input, which is destroyed
    real: Floats
    imaginary: Floats
    work: Floats
    lapack: Fixed  # the address of dgeev, for large matrices
    arguments: Integers  # its integer arguments, by reference


def spectrum_layout(size: int) -> Layout[Spectrum]:
    stride = padded(size + WIDTH)
    vectors = {"real": (stride,), "imaginary": (stride,), "work": (_WORK * stride,)}
    return Layout(Spectrum, matrix=(size + 1, stride), **vectors)


def prepare_spectrum(spectrum: Spectrum, size: int) -> None:
    if size >= _LAPACK_FROM:
        stride = spectrum.matrix.shape[1]
        arguments = np.array([0, ord("N"), stride, 1, _WORK * stride, 0], dtype=np.int64)
        spectrum.set(lapack=_dgeev(), arguments=arguments)


def _dgeev() -> int:
    from scipy.linalg import cython_lapack

    capsule, api = cython_lapack.__pyx_capi__["dgeev"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", api))(capsule, name(capsule)))


@kernel
def eigenvalues(spectrum: Spectrum, size: int) -> None:
    """Fill `real` and `imaginary`, with NaN if the matrix is not finite."""
    a, real, imaginary, total = spectrum.matrix, spectrum.real, spectrum.imaginary, 0.0
    for i in range(size):
        real[i], imaginary[i] = math.nan, 0.0
        for j in range(size):
            total += abs(a[i, j])
    if not total < math.inf:
        return
    if spectrum.lapack and size >= _LAPACK_FROM:
        n, work = spectrum.arguments, spectrum.work
        n[0] = size
        no, stride, one, room = shifted(n, 1), shifted(n, 2), shifted(n, 3), shifted(n, 4)
        call_native(
            spectrum.lapack,
            (
                no,
                no,
                n,
                a,
                stride,
                real,
                imaginary,
                work,
                one,
                work,
                one,
                work,
                room,
                shifted(n, 5),
            ),
        )
        return
    size = _balance(a, size, real)
    _hessenberg(a, size, spectrum.work)
    _francis(a, size, real, imaginary)


@kernel
def _balance(a: Matrix, size: int, real: Floats) -> int:
    """Equalise row and column norms, and take out the eigenvalues that zeros isolate exactly."""
    changed, sweeps = True, 0
    while changed and sweeps < 40:
        changed, i = False, 0
        sweeps += 1
        while i < size:
            row = column = 0.0
            for j in range(size):
                if j != i:
                    row += abs(a[i, j])
                    column += abs(a[j, i])
            if row == 0 or column == 0:
                size -= 1
                real[size], changed = a[i, i], True
                for j in range(size + 1):
                    a[i, j] = a[size, j]
                for j in range(size):
                    a[j, i] = a[j, size]
                continue
            if size > 2 and (row > 64 * column or column > 64 * row):
                factor, changed = math.sqrt(row / column), True
                for j in range(size):
                    if j != i:
                        a[i, j] /= factor
                        a[j, i] *= factor
            i += 1
    return size


@kernel
def _hessenberg(a: Matrix, size: int, factors: Floats) -> None:
    """Similarity by elementary transformations with pivoting."""
    for k in range(1, size - 1):
        best = k
        for i in range(k + 1, size):
            if abs(a[i, k - 1]) > abs(a[best, k - 1]):
                best = i
        if best != k:
            for j in range(size):
                a[k, j], a[best, j] = a[best, j], a[k, j]
            for j in range(size):
                a[j, k], a[j, best] = a[j, best], a[j, k]
        end, top = k + 1, as_lanes(a[k])
        for i in range(k + 1, size):
            factors[i] = 0.0
            if a[i, k - 1] != 0:
                factor, row, end = a[i, k - 1] / a[k, k - 1], as_lanes(a[i]), i + 1
                for j in range((k - 1) >> 3, lanes_for(size)):
                    row[j] -= factor * top[j]
                factors[i], a[i, k - 1] = factor, 0.0
        for i in range(k + 1, end):
            factor = factors[i]
            for j in range(size if factor != 0 else 0):
                a[j, k] += factor * a[j, i]


@kernel
def _francis(a: Matrix, size: int, real: Floats, imaginary: Floats) -> None:
    high, sweeps = size - 1, 0
    while high >= 0 and sweeps < 200:
        low = high
        while low > 0 and not _negligible(a, low, sweeps):
            low -= 1
        if low == high:
            real[high] = a[high, high]
        elif low == high - 1:
            _pair(a, low, real, imaginary)
        else:
            sweeps += 1
            trace = a[high - 1, high - 1] + a[high, high]
            product = a[high - 1, high - 1] * a[high, high] - a[high, high - 1] * a[high - 1, high]
            if sweeps % 10 == 0:  # an odd shift breaks the cycles that symmetric rings cause
                shift = a[high, high] + _ODD_SHIFT * (
                    abs(a[high, high - 1]) + abs(a[high - 1, high - 2])
                )
                trace, product = 2 * shift, shift * shift
            _chase_bulge(a, low, high, trace, product)
            continue
        high, sweeps = low - 1, 0


@kernel
def _negligible(a: Matrix, k: int, sweeps: int) -> bool:
    nearby = abs(a[k - 1, k - 1]) + abs(a[k, k])
    if sweeps > 20:  # a zero diagonal, or a multiple eigenvalue
        nearby += abs(a[k - 1, k])
        for _ in range(sweeps - 20):
            nearby *= _IMPATIENCE
    return bool(abs(a[k, k - 1]) <= EPSILON * nearby)


@kernel
def _pair(a: Matrix, k: int, real: Floats, imaginary: Floats) -> None:
    first, last, coupling = a[k, k], a[k + 1, k + 1], a[k, k + 1] * a[k + 1, k]
    half = 0.5 * (first - last)
    discriminant = half * half + coupling
    root = math.sqrt(abs(discriminant))
    if discriminant < 0:
        real[k] = real[k + 1] = last + half
        imaginary[k], imaginary[k + 1] = root, -root
    else:
        offset = half + math.copysign(root, half)
        correction = coupling / offset if offset != 0 else 0.0
        real[k], real[k + 1] = first + correction, last - correction


@kernel
def _chase_bulge(a: Matrix, low: int, high: int, trace: float, product: float) -> None:
    """One QR sweep with the two shifts whose sum and product are given."""
    x = a[low, low] * (a[low, low] - trace) + a[low, low + 1] * a[low + 1, low] + product
    y = a[low + 1, low] * (a[low, low] + a[low + 1, low + 1] - trace)
    z = a[low + 1, low] * a[low + 2, low + 1]
    for k in range(low, high):
        third = k + 2 <= high
        first, second, last = a[k], a[k + 1], a[k + 2]
        if k > low:
            x, y, z = first[k - 1], second[k - 1], last[k - 1] if third else 0.0
        length = math.copysign(math.sqrt(x * x + y * y + z * z), x)
        if length * length < TINY:
            continue
        # The reflection I - v w^T, with v = (x, y, z). A spare row takes the last z = 0.
        x += length
        weight = 1 / (length * x)
        wx, wy, wz = weight * x, weight * y, weight * z
        if k > low:
            first[k - 1], second[k - 1] = -length, 0.0
            if third:
                last[k - 1] = 0.0
        for j in range(k, high + 1, WIDTH):  # the columns beyond `high` no longer matter
            p, q, r = (
                as_lanes(shifted(first, j)),
                as_lanes(shifted(second, j)),
                as_lanes(shifted(last, j)),
            )
            sums = x * p[0] + y * q[0] + z * r[0]
            p[0], q[0], r[0] = p[0] - wx * sums, q[0] - wy * sums, r[0] - wz * sums
        for i in range(min(k + 3, high), low - 1, -1):  # the next reflection waits for the lowest
            row = shifted(a[i], k)
            total = x * row[0] + y * row[1] + z * row[2]
            row[0], row[1], row[2] = row[0] - total * wx, row[1] - total * wy, row[2] - total * wz
