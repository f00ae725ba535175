"""The spectrum of an equilibrium with delays; and the solve and the spectrum of a cycle."""

import math

from contin.core.algebraic.hooks import Algebraic
from contin.core.collocation.hooks import BoundaryValue
from contin.core.collocation.newton import NODES
from contin.core.compiling.language import (
    WIDTH,
    Entry,
    Fixed,
    Floats,
    Matrix,
    Record,
    call_native,
    kernel,
)
from contin.core.delays.marching import March, invert_intervals, products, solve_by_steps
from contin.core.delays.multipliers import Arnoldi, find_multipliers
from contin.core.delays.roots import NO_ROOT, Roots, find_roots, newton_step
from contin.core.delays.rows import (
    Pasts,
    Rows,
    Stencil,
    add_boundary_conditions,
    add_intervals,
    add_product,
    read_orbit,
    slot,
)
from contin.core.linear_algebra.dense import clear
from contin.core.stepping.path import BRANCHING, Hook, Path, Point, call
from contin.tolerances import NEWTON, ROUNDING, SAME_POINT, SAME_SOLUTION, TINY

_MOST_TURN = 0.6  # radians by which a step may turn exp(-z lag), for the roots near the axis
_SHORT_OF_CROSSING = 0.6  # of the way to where the tangent puts it
_QR_EFFORT, _NEWTON_EFFORT = 20, 8  # the cube of a size, for the effort of one unknown in a solve
# A multiplier this near to 1 shares its error with the trivial one, and may pass for it.
_TWIN = 0.1
_GLOBAL_ERROR = 100  # of the trivial multiplier, over that of one interval
_DEPTH = 0.6  # the decay over a period, or over a lag if that is longer, of the last multiplier
# The work of an entry of the rows, of a product in lanes, of a step of the QR iteration on one
# entry, of an entry of SciPy's factors, and of calling that.
_ENTRY, _PRODUCT, _QR, _FACTOR, _CALL = 3e-9, 1.5e-10, 6e-9, 7e-8, 8e-4


class Characteristic(Record):
    algebraic: Algebraic
    roots: Roots
    function: Fixed
    unknowns: Fixed  # that it reads
    ahead: Floats
    lags: Floats
    longest_step: float  # the path's own


@kernel
def _before_second_crossing(roots: Roots) -> float:
    """The longest step, where `out` lies a little way along the tangent.

    The margins are sorted, so they would not see one root leave as another enters.
    """
    entering = leaving = math.inf
    for k in range(roots.count):
        x, y = roots.real[k], roots.imaginary[k]
        if y >= 0 and NEWTON * y < abs(x) < roots.depth:
            roots.x, roots.y = x, y
            newton_step(roots)
            distance = SAME_SOLUTION * x / (x - roots.x)
            if distance > 0:
                entering = min(entering, distance) if x < 0 else entering
                leaving = min(leaving, distance) if x > 0 else leaving
    return max(_SHORT_OF_CROSSING * max(entering, leaving), 10 * SAME_POINT)


@kernel
def _limit_step(problem: Characteristic, path: Path, point: Point) -> None:
    """Stability can switch back and forth with each turn, and the margins must see every one."""
    roots, frequency, pace = problem.roots, 0.0, 0.0
    for k in range(roots.count):
        if abs(roots.real[k]) < roots.depth:
            frequency = max(frequency, roots.imaginary[k])
    for j in range(problem.unknowns):
        problem.ahead[j] = point.u[j] + SAME_SOLUTION * point.tangent[j]
    for p in range(roots.past_count):
        problem.lags[p] = roots.out[p]
    call_native(problem.function, (problem.ahead, problem.algebraic.settings, roots.out))
    for p in range(roots.past_count):
        pace = max(pace, abs(problem.lags[p] - roots.out[p]) / SAME_SOLUTION)
    problem.longest_step = problem.longest_step or path.longest_step
    turning = _MOST_TURN / (frequency * pace + TINY)
    path.longest_step = min(problem.longest_step, turning, _before_second_crossing(roots))


@Entry
def characteristic_roots(problem: Characteristic, path: Path, point: Point) -> int:
    """The places that are left over hold NO_ROOT, unless some roots may be missing."""
    roots, stability = problem.roots, problem.algebraic.stability
    call_native(problem.function, (point.u, problem.algebraic.settings, roots.out))
    find_roots(roots)
    _limit_step(problem, path, point)
    path.effort += roots.dimension**3 // _QR_EFFORT
    path.effort += (roots.dimension + roots.count) * (4 + roots.size**3 // _NEWTON_EFFORT)
    count, leftmost = min(roots.count, stability.size), -roots.depth if roots.count else math.nan
    is_whole = not roots.is_short and (count < stability.size or roots.real[count - 2] < leftmost)
    for k in range(count):
        stability.real[k], stability.imaginary[k] = roots.real[k], roots.imaginary[k]
        leftmost = min(leftmost, -math.hypot(roots.real[k], roots.imaginary[k]))
    for k in range(min(count, stability.size - is_whole), stability.size):
        stability.real[k], stability.imaginary[k] = leftmost, NO_ROOT * is_whole
    stability.depth = roots.depth
    return 0


class Outcome(Record):
    pivot: float  # the smallest, with the sign of the determinant
    entries: int  # of the factors


class Delayed(Record):
    problem: BoundaryValue
    pasts: Pasts
    newton: Stencil
    linear: Stencil  # of the cycle's own unknowns, and then the states of its face
    rows: Rows
    march: March
    arnoldi: Arnoldi
    results: Matrix  # the correction and the tangent, in the order of the rows
    sparse: Hook  # fills those from the rows
    outcome: Outcome
    has_flow: Fixed
    unit: float  # the work for which the path counts one


@Entry
def solve(delayed: Delayed, path: Path, point: Point) -> int:
    work, pasts, rows = delayed.problem.collocation, delayed.pasts, delayed.rows
    n, intervals, total = work.size, WIDTH * work.batches, 0.0
    read_orbit(work, pasts, point.u)
    for k in range(pasts.lag_count):
        total += abs(pasts.lags[k])
    if not total < 1 / SAME_SOLUTION:
        return 0
    rows.count = rows.used = 0
    add_boundary_conditions(work, rows, 0, n)
    add_intervals(delayed.problem, pasts, delayed.newton, rows, True)
    add_boundary_conditions(work, rows, n, work.boundary_count)
    for r in range(work.condition_count):
        add_product(work, pasts, rows, work.conditions[r], work.targets[r])
    add_product(work, pasts, rows, path.border, math.nan)
    for e in range(rows.used):
        total += abs(rows.values[e])
    if not total < math.inf:
        return 0
    pivot = solve_by_steps(delayed.march, rows, n, intervals, delayed.results)
    point.tests[BRANCHING], given = pivot, delayed.march.places[rows.count - 1]
    spent = _ENTRY * (4 * rows.used + rows.count * (NODES * n) ** 2 / 4)
    if pivot == pivot:
        spent += _PRODUCT * products(rows, n, given)
    else:
        status = call(delayed.sparse, path, point)
        if status != 1:
            path.cancelled |= status
            return 0
        point.tests[BRANCHING] = delayed.outcome.pivot
        spent += _CALL + _FACTOR * delayed.outcome.entries
    path.effort += int(spent / delayed.unit)
    for k in range(2):
        target = point.tangent if k else path.change
        source, last = delayed.results[k], intervals * NODES * n
        clear(target, work.head)
        for c in range(work.scalars):
            target[c] = source[last + n + c] * work.scalar_scale[c]
        for first in range(0, last, NODES * n):
            start = slot(work, first)
            for j in range(NODES * n):
                target[start + WIDTH * j] = source[first + j]
    return int(abs(point.tests[BRANCHING]) > 0)


@kernel
def _without_trivial(found: Arnoldi, usual: float) -> float:
    """Returns its error. Errors split a double multiplier by their root, but keep its sum."""
    real, imaginary, gaps = found.real, found.imaginary, found.spectrum.work
    nearest = second = found.count
    gaps[found.count] = math.inf
    for k in range(found.count):
        gaps[k] = math.hypot(real[k] - 1, imaginary[k])
        if gaps[k] < gaps[nearest]:
            nearest, second = k, nearest
        elif gaps[k] < gaps[second]:
            second = k
    error = min(1.0, gaps[nearest])
    if gaps[second] < _TWIN and imaginary[nearest] == -imaginary[second]:
        real[second], imaginary[second] = real[second] + real[nearest] - 1, 0.0
        error = max(error * gaps[second] / _TWIN, usual)
    found.count = max(0, found.count - 1)
    for k in range(nearest, found.count):
        real[k], imaginary[k] = real[k + 1], imaginary[k + 1]
    return error


@kernel
def _hand_over(delayed: Delayed, first: int, count: int) -> None:
    """Places that are left over hold zeros."""
    found, floquet = delayed.arnoldi, delayed.problem.floquet
    for k in range(count):
        x, y = (found.real[k], found.imaginary[k]) if k < found.count else (0.0, 0.0)
        size = math.hypot(x, y) + TINY
        floquet.logs[first + k] = math.log(size)
        floquet.cosines[first + k], floquet.sines[first + k] = (x + TINY) / size, y / size


@Entry
def multipliers(delayed: Delayed, path: Path, point: Point) -> int:
    """Those of the cycle, and then the leading one of each state of its face."""
    problem, rows, march, found = delayed.problem, delayed.rows, delayed.march, delayed.arnoldi
    n, own, intervals = (
        delayed.linear.size,
        problem.floquet.size,
        WIDTH * problem.collocation.batches,
    )
    room, error = problem.multiplier_count - (n - own), 1.0
    if problem.critical_count == problem.multiplier_count:  # none means anything
        found.count, problem.floquet.error = 0, 0.0
        _hand_over(delayed, 0, problem.multiplier_count)
        return 0
    read_orbit(problem.collocation, delayed.pasts, point.u)
    rows.count = rows.used = found.count = 0
    add_intervals(problem, delayed.pasts, delayed.linear, rows, False)
    longest, allowed = 1.0, _GLOBAL_ERROR * problem.mesh.tolerance
    for k in range(delayed.pasts.lag_count):
        longest = max(longest, delayed.pasts.lags[k])
    found.depth = problem.floquet.depth = _DEPTH / longest
    is_regular = invert_intervals(march, rows, n, intervals) != 0
    if is_regular and (own == 0 or find_multipliers(found, march, rows, n, intervals, 0, own)):
        drowned = ROUNDING * math.hypot(found.real[0], found.imaginary[0]) if found.count else 0.0
        error = max(drowned, _without_trivial(found, allowed) if delayed.has_flow else 0.0)
    if (
        found.count > room
        and math.hypot(found.real[room], found.imaginary[room]) > 1 - found.depth / 2
    ):
        error = 1.0
    _hand_over(delayed, 0, room)
    # The error of a delayed value adds up over a long period, which no single interval shows.
    is_telling = error < _TWIN and problem.floquet.logs[0] < 1
    excess = is_telling * error / allowed
    problem.mesh.needed = intervals * excess ** (1 / NODES)
    spent = _ENTRY * (4 + found.steps) * (rows.used + rows.count * NODES * n) / 2
    spent += found.steps**2 * (4 * _PRODUCT * found.length + _QR * found.steps)
    path.effort += int(spent / delayed.unit)
    for i in range(own, n):
        if not (is_regular and find_multipliers(found, march, rows, n, intervals, i, i + 1)):
            error = 1.0
        _hand_over(delayed, room + i - own, 1)
    problem.floquet.error = error
    return 0
