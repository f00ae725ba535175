"""The rightmost zeros of det(z - A - sum B exp(-z lag)).

Right of the line Re z = -depth, a zero needs the loop through the delays to have a gain of 1. That
bounds the frequencies. Chebyshev collocation of the past (Breda, Maset and Vermiglio 2005) is sized
for that bound, and Newton's method refines its eigenvalues and rejects the spurious ones.
"""

import math

from contin.core.compiling.language import Fixed, Floats, Integers, Matrix, Record, kernel, shifted
from contin.core.linear_algebra.dense import clear, solve_in_place
from contin.core.linear_algebra.eigen import Spectrum, eigenvalues
from contin.tolerances import NEGLIGIBLE, NEWTON, SAME_SOLUTION, TINY

MOST_NODES = 400  # of all states together
NO_ROOT = TINY  # the imaginary part that marks an unused place in a spectrum
_DEPTH = 0.25  # over the longest lag
_BRIEF = 0.02  # of the time scale: a shorter lag leaves only the roots that it moves worth showing
_SHOWN_NODES = 12  # which resolve a few roots, even if all are far from the axis
_FAR_LEFT = 1 / SAME_SOLUTION**0.25  # times the depth: a stand-in for roots that are all beyond it
_SAFETY = 0.4  # of the depth, by which a gain must stay below 1
_FINE, _COARSE = 1.1, 4.0  # factors between the frequencies that are tried
_SHALLOWER = 20.0  # if the usual depth holds too many roots
_FORGOTTEN = 10.0  # Re z times a lag, from which on the past has no part in a root
_ISOLATED = 0.3  # of the way to the next eigenvalue: how far Newton's method may move one
# From so large a matrix on, roots are carried over by Newton's method while the bound on their
# frequency and the spans keep within a factor.
_DEAR, _SPARE = 40, 1.07
_FEW_NODES = 40  # for the lowest frequencies, if not all can be had
_POWER_STEPS, _NEWTON_STEPS = 12, 6


class Roots(Record):
    size: Fixed
    past_count: Fixed
    delayed: Integers  # the state of each delayed value
    time: float  # the model's scale
    out: Floats  # each delayed value's lag; A, row by row; and each delayed value's column of B
    is_read: Integers  # whether that column is not zero
    spans: Floats  # of each state, the longest lag that is read
    longest: float
    depth: float
    nodes: Integers
    offsets: Integers
    table: Matrix
    gains: Matrix
    power: Matrix
    points: Floats
    spectrum: Spectrum
    dimension: int
    is_short: int  # of nodes
    x: float  # the root that is being refined
    y: float
    real: Floats
    imaginary: Floats
    count: int
    # Of the last discretisation: the frequency that it resolves, and each state's span.
    resolved: float
    resolved_spans: Floats
    drift: float  # how far roots have moved across the line since


@kernel
def _column(work: Roots, p: int) -> Floats:
    return shifted(work.out, work.past_count + work.size * (work.size + p))


@kernel
def _add(work: Roots, i: int, j: int, x: float, y: float) -> None:
    """To an entry of a complex system in real form. Columns from the size on are its right side."""
    n, table = work.size, work.table
    if j < n:
        table[i, n + j] -= y
        table[n + i, n + j] += x
    table[i, j if j < n else n + j] += x
    table[n + i, j if j < n else n + j] += y


@kernel
def _shift(work: Roots, x: float, y: float, sides: int) -> None:
    """z - A."""
    n, a = work.size, shifted(work.out, work.past_count)
    for i in range(2 * n):
        clear(work.table[i], 2 * n + sides)
    for i in range(n):
        _add(work, i, i, x, y)
        for j in range(n):
            _add(work, i, j, -a[i * n + j], 0.0)


@kernel
def _gain(work: Roots, frequency: float) -> float:
    """A bound on the spectral radius of the loop, on the line. Units do not change it."""
    n, count, table, gains = work.size, work.past_count, work.table, work.gains
    _shift(work, -work.depth, frequency, count)
    for p in range(count):
        factor = math.exp(work.depth * max(0.0, work.out[p])) if work.is_read[p] else 0.0
        for i in range(n):
            table[i, 2 * n + p] = factor * _column(work, p)[i]
    if not solve_in_place(table, 2 * n, 2 * n + count):
        return math.inf
    old, new = work.power[0], work.power[1]
    for q in range(count):
        old[q], i = 1.0, work.delayed[q]
        for p in range(count):
            gains[q, p] = math.hypot(table[i, 2 * n + p], table[n + i, 2 * n + p])
    bound = math.inf
    for _ in range(_POWER_STEPS):  # each gives a bound, by Collatz and Wielandt
        ratio = largest = 0.0
        for q in range(count):
            new[q] = 0.0
            for p in range(count):
                new[q] += gains[q, p] * old[p]
            ratio, largest = max(ratio, new[q] / old[q]), max(largest, new[q])
        bound = min(bound, ratio)
        if count == 1 or not largest > 0:
            break
        for q in range(count):  # a geometric mean converges on rings too
            old[q] = math.sqrt(old[q] * new[q] / largest) + TINY
    return bound


@kernel
def _highest_frequency(work: Roots) -> float:
    """The region of a gain above 1 touches the line, or else surrounds an eigenvalue of A."""
    n, spectrum, top = work.size, work.spectrum, 2 * work.depth
    for k in range(n * (n + work.past_count)):
        top += 2 * abs(work.out[work.past_count + k])
    highest = frequency = top
    safe = 1 - _SAFETY * work.depth * max(work.longest, _BRIEF * work.time)
    while frequency > work.depth:
        gain = _gain(work, frequency)
        if not gain < safe:
            break
        highest = frequency
        frequency /= min(_COARSE, max(_FINE, math.sqrt(math.sqrt(1 / (gain + TINY)))))
    for i in range(n):
        for j in range(n):
            spectrum.matrix[i, j] = work.out[work.past_count + i * n + j]
    eigenvalues(spectrum, n)
    for i in range(n):
        x, frequency = spectrum.real[i], spectrum.imaginary[i]
        if frequency > highest and x * work.longest < _FORGOTTEN:
            if x > -2 * work.depth or _gain(work, frequency) > safe:
                highest = _FINE * frequency
                while highest < top and _gain(work, highest) > safe:
                    highest *= _FINE
    return highest


@kernel
def _find_spans(work: Roots) -> None:
    work.longest = 0.0
    for i in range(work.size):
        work.spans[i] = 0.0
    for p in range(work.past_count):
        work.is_read[p], state = 0, work.delayed[p]
        for i in range(work.size):
            work.is_read[p] |= _column(work, p)[i] != 0
        work.spans[state] = max(work.spans[state], work.out[p] * work.is_read[p])
        work.longest = max(work.longest, work.spans[state])
    work.depth = _DEPTH / (work.longest + _BRIEF * work.time)


@kernel
def _count_nodes(work: Roots, frequency: float) -> None:
    """With N of them, exp(z t) is met to (|z| lag / 4)^N / N!."""
    wanted = 0
    for i in range(work.size):
        phase, count = frequency * work.spans[i], 0
        error = 0.0 if phase > NEGLIGIBLE else -math.inf  # its logarithm
        while error > math.log(NEWTON) and count <= MOST_NODES:
            count += 1
            error += math.log(phase / (4 * count))
        if work.spans[i] > _BRIEF * max(work.time, work.longest):
            count = max(count, min(_SHOWN_NODES, MOST_NODES // work.past_count))
        work.nodes[i] = count
        wanted += count
    work.is_short, work.dimension = wanted > MOST_NODES, work.size
    for i in range(work.size):
        if work.is_short:
            work.nodes[i] = min(work.nodes[i], _FEW_NODES, MOST_NODES // work.past_count)
        work.offsets[i] = work.dimension - 1
        work.dimension += work.nodes[i]


@kernel
def _weight(j: int, count: int) -> float:
    """Of the barycentric formula."""
    return (1 - 2 * (j & 1)) * (0.5 if j == 0 or j == count else 1.0)


@kernel
def _discretise_state(work: Roots, state: int) -> None:
    """Its node 0 is the present, and the others move as the slope of their polynomial."""
    a, count, first, points = (
        work.spectrum.matrix,
        work.nodes[state],
        work.offsets[state],
        work.points,
    )
    for j in range(count + 1):
        points[j] = work.spans[state] * math.sin(0.5 * math.pi * j / max(1, count)) ** 2
    for k in range(1, count + 1):
        for j in range(count + 1):
            if j != k:
                entry = _weight(j, count) / (_weight(k, count) * (points[j] - points[k]))
                a[first + k, first + j if j else state] = entry
                a[first + k, first + k] -= entry
    for p in range(work.past_count):
        if work.delayed[p] == state and work.is_read[p]:
            lag, total = max(0.0, work.out[p]), 0.0
            hair = NEWTON**2 * work.spans[state] + TINY  # for a lag on a node
            for j in range(count + 1):
                total += _weight(j, count) / (lag - points[j] + hair)
            for j in range(count + 1):
                share = _weight(j, count) / (lag - points[j] + hair) / total
                for i in range(work.size):
                    a[i, first + j if j else state] += share * _column(work, p)[i]


@kernel
def _discretise(work: Roots) -> None:
    n, a = work.size, work.spectrum.matrix
    for i in range(work.dimension + 1):
        clear(a[i], work.dimension + 8)
    for i in range(n):
        for j in range(n):
            a[i, j] = work.out[work.past_count + i * n + j]
    for state in range(n):
        _discretise_state(work, state)


@kernel
def newton_step(work: Roots) -> float:
    """On the determinant, whose logarithm has the slope trace(M^-1 M'). Returns its length."""
    n, table, x, y = work.size, work.table, work.x, work.y
    _shift(work, x, y, n)
    for i in range(n):
        _add(work, i, n + i, 1.0, 0.0)
    for p in range(work.past_count):
        lag, j = work.out[p], work.delayed[p]
        size = math.exp(-x * lag)
        re, im = size * math.cos(y * lag), -size * math.sin(y * lag)
        for i in range(n * work.is_read[p]):
            b = _column(work, p)[i]
            _add(work, i, j, -b * re, -b * im)
            _add(work, i, n + j, lag * b * re, lag * b * im)
    if not solve_in_place(table, 2 * n, 3 * n):
        return 0.0 if abs(x) * work.longest < _FORGOTTEN**2 else math.nan
    re = im = 0.0
    for i in range(n):
        re, im = re + table[i, 2 * n + i], im + table[n + i, 2 * n + i]
    length = 1 / math.hypot(re, im)
    work.x, work.y = x - re * length * length, (y + im * length * length) if y else 0.0
    return length


@kernel
def _refine(work: Roots, k: int, count: int) -> bool:
    """An eigenvalue; or else it stays as it is. A multiple one cannot be improved."""
    real, imaginary, gap = work.spectrum.real, work.spectrum.imaginary, math.inf
    for j in range(count):
        if j != k:
            gap = min(gap, abs(real[j] - real[k]) + abs(imaginary[j] - imaginary[k]))
    work.x, work.y = real[k], imaginary[k]
    scale = min(gap, math.hypot(work.x, work.y) + work.depth)
    for _ in range(_NEWTON_STEPS):
        length = newton_step(work)
        if not math.hypot(work.x - real[k], work.y - imaginary[k]) + 0 * length < _ISOLATED * scale:
            break
        if length < NEGLIGIBLE * scale:
            return True
    work.x, work.y = real[k], imaginary[k]
    return False


@kernel
def _keep(work: Roots, x: float, y: float) -> None:
    """In the order of the real parts."""
    k = work.count
    while k > 0 and work.real[k - 1] < x:
        work.real[k], work.imaginary[k] = work.real[k - 1], work.imaginary[k - 1]
        k -= 1
    work.real[k], work.imaginary[k] = x, y
    work.count += 1


@kernel
def _keep_pair(work: Roots) -> None:
    _keep(work, work.x, work.y)
    if work.y:
        _keep(work, work.x, -work.y)


@kernel
def _carry_over(work: Roots, frequency: float) -> bool:
    """The roots of the last call, if no other can have come near and each stays apart."""
    count, real, imaginary = work.count, work.spectrum.real, work.spectrum.imaginary
    is_alike = count > 0 and frequency * _SPARE < work.resolved and work.drift < 2 * work.depth
    for i in range(work.size):
        is_alike &= abs(work.spans[i] - work.resolved_spans[i]) <= (_SPARE - 1) * work.spans[i]
    for k in range(count):
        real[k], imaginary[k] = work.real[k], work.imaginary[k]
    work.count, moved = 0, 0.0
    for k in range(count * is_alike):
        if imaginary[k] >= 0:
            if not _refine(work, k, count):
                return False
            moved = max(moved, abs(work.x - real[k]))
            _keep_pair(work)
    work.drift += moved
    return is_alike


@kernel
def find_roots(work: Roots) -> None:
    """From `out`. There are none if that is not finite."""
    total, work.dimension = 0.0, work.size
    for k in range(work.past_count + work.size * (work.size + work.past_count)):
        total += abs(work.out[k])
    if not total < math.inf:
        work.count = 0
        return
    _find_spans(work)
    frequency = _highest_frequency(work) if work.longest > 0 else 0.0
    _count_nodes(work, frequency)
    if work.is_short:
        work.depth /= _SHALLOWER
        frequency = _highest_frequency(work)
        _count_nodes(work, frequency)
    if _carry_over(work, frequency):
        work.dimension = work.size
        return
    work.count, work.resolved, work.drift = 0, 0.0, 0.0
    if work.dimension > _DEAR and not work.is_short:
        _count_nodes(work, _SPARE**3 * frequency)
        work.resolved = _SPARE**3 * frequency * (not work.is_short)
    for i in range(work.size):
        work.resolved_spans[i] = work.spans[i]
    _discretise(work)
    eigenvalues(work.spectrum, work.dimension)
    for k in range(work.dimension):
        x, y = work.spectrum.real[k], work.spectrum.imaginary[k]
        is_sure = x > -2 * work.depth and (
            y < _FINE * frequency or 2 * x * work.longest > _FORGOTTEN
        )
        is_sure |= math.hypot(x, y) * work.longest < 1 or work.dimension == work.size
        if y >= 0 and (_refine(work, k, work.dimension) or is_sure):
            _keep_pair(work)
    if not work.count:  # all are so far to the left that none is resolved
        _keep(work, -_FAR_LEFT * work.depth, NO_ROOT)
