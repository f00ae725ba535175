"""From the Jacobian of an equilibrium or fixed point to its margins of stability."""

import math

from contin.core.compiling.language import Fixed, Floats, Matrix, Record, kernel, padded
from contin.core.compiling.layout import Layout
from contin.core.critical import MINUS_ONE, NOTHING, PAIR, ZERO_OR_ONE
from contin.core.linear_algebra.dense import clear, equilibrate, solve_in_place, sort_descending
from contin.core.linear_algebra.eigen import Spectrum, eigenvalues, spectrum_layout
from contin.tolerances import NEWTON, ROUNDING, SAME_SOLUTION, TEST_NOISE

_STIFF = ROUNDING / SAME_SOLUTION  # a ratio of eigenvalues at which the smaller loses accuracy


class Stability(Record):
    size: Fixed
    is_map: Fixed
    critical: Fixed
    least_noise: float
    depth: float  # unless 0, the spectrum is whole only so far to the left
    spectrum: Spectrum
    real: Floats
    imaginary: Floats
    table: Matrix


def stability_layout(size: int) -> Layout[Stability]:
    return Layout(
        Stability,
        spectrum=spectrum_layout(size),
        real=(size,),
        imaginary=(size,),
        table=(size, padded(2 * size)),
    )


@kernel
def find_spectrum(work: Stability, jacobian: Floats) -> None:
    n, spectrum = work.size, work.spectrum
    for i in range(n):
        for j in range(n):
            spectrum.matrix[i, j] = jacobian[i * n + j]
    eigenvalues(spectrum, n)
    smallest, largest = math.inf, 0.0
    for i in range(n):
        work.real[i], work.imaginary[i] = spectrum.real[i], spectrum.imaginary[i]
        size = abs(spectrum.real[i]) + abs(spectrum.imaginary[i])
        smallest, largest = min(smallest, size), max(largest, size)
    if 0 < smallest < _STIFF * largest and not work.is_map and work.critical != ZERO_OR_ONE:
        _refine_slow(work, jacobian, largest)


@kernel
def _refine_slow(work: Stability, jacobian: Floats, largest: float) -> None:
    """Slow eigenvalues drown in the rounding of fast ones, but dominate the inverse matrix."""
    n, spectrum, table = work.size, work.spectrum, work.table
    for i in range(n):
        clear(table[i], 2 * n)
        table[i, n + i] = 1.0
        for j in range(n):
            table[i, j] = jacobian[i * n + j]
        equilibrate(table[i], n, 2 * n)
    if solve_in_place(table, n, 2 * n) == 0:
        return
    for i in range(n):
        for j in range(n):
            spectrum.matrix[i, j] = table[i, n + j]
    eigenvalues(spectrum, n)
    fastest = 0.0
    for i in range(n):
        fastest = max(fastest, math.hypot(spectrum.real[i], spectrum.imaginary[i]))
    threshold, slow = math.sqrt(fastest / largest), 0
    for i in range(n):
        size = math.hypot(spectrum.real[i], spectrum.imaginary[i])
        if size > threshold:
            _move_nearest(work.real, work.imaginary, slow, n, 0.0, 0.0)
            work.real[slow] = spectrum.real[i] / size / size
            work.imaginary[slow] = spectrum.imaginary[i] / size / size
            slow += 1


@kernel
def _move_nearest(
    real: Floats, imaginary: Floats, start: int, end: int, x: float, y: float
) -> None:
    """Swap the eigenvalue nearest x + iy into place `start`."""
    best, least = start, math.inf
    for i in range(start, end):
        distance = abs(real[i] - x) + abs(imaginary[i] - y)
        if distance < least:
            best, least = i, distance
    real[start], real[best] = real[best], real[start]
    imaginary[start], imaginary[best] = imaginary[best], imaginary[start]


@kernel
def _set_critical_aside(work: Stability, kappa: float) -> int:
    n, real, imaginary = work.size, work.real, work.imaginary
    if work.critical == PAIR:  # kappa is omega^2, or for a map cos(theta)
        x, square = (kappa, 1 - kappa * kappa) if work.is_map else (0.0, kappa)
        y, spread = math.sqrt(max(square, 0.0)), math.sqrt(max(-square, 0.0))
        _move_nearest(real, imaginary, 0, n, x + spread, y)
        _move_nearest(real, imaginary, 1, n, x - spread, -y)
        return 2
    if work.critical == NOTHING:
        return 0
    target = -1.0 if work.critical == MINUS_ONE else float(work.is_map)
    _move_nearest(real, imaginary, 0, n, target, 0.0)
    if n > 1:  # rounding splits a double eigenvalue by sqrt(eps), but keeps the sum
        _move_nearest(real, imaginary, 1, n, target, 0.0)
        real[1] += real[0] - target
        imaginary[1] += imaginary[0]
        real[0], imaginary[0] = target, 0.0
    return 1


@kernel
def find_margins(work: Stability, kappa: float, margins: Floats, noise: Floats) -> None:
    """Re(lambda), or a bounded form of |mu| - 1, largest first."""
    first = _set_critical_aside(work, kappa)
    count, largest, second = work.size - first, 0.0, 0.0
    for k in range(count):
        x, y = work.real[first + k], work.imaginary[first + k]
        size = math.sqrt(x * x + y * y)
        largest, second = max(largest, size), max(second, min(largest, size))
        margins[k] = (size - 1) / (size + 1) if work.is_map else x
        margins[k] = -work.depth if work.depth and x < -work.depth else margins[k]
        noise[k] = TEST_NOISE if work.is_map else NEWTON * size
    sort_descending(margins, noise, count)
    rounding = 0.0 if work.is_map else ROUNDING * (second if count > 2 else largest)
    for k in range(count):
        noise[k] += work.least_noise + rounding
