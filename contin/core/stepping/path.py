"""The state of continuation along a curve F(u) = 0, and the corrector.

The free parameters come first in u. The stepper knows a problem by four hooks, each called with
(the hook's own record, path, point):

solve     linearise at point.u; with `path.border` as the last row, put Newton's correction in
          `path.change`, the tangent in point.tangent, and the signed smallest pivot in the test
          BRANCHING. Returns whether that worked.
spectrum  find the leading eigenvalues or multipliers, from the last linearisation.
measure   fill the point's other tests, their noise and its record, from that spectrum.
adapt     renew `path.weights`. Returns whether it changed the equations (mesh or reference) too.
"""

import math

from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    IntegerMatrix,
    Integers,
    Matrix,
    Record,
    as_lanes,
    call_hook,
    kernel,
    splat,
)
from contin.core.linear_algebra.dense import clear, copy, lanes_for, rescale

BRANCHING, FOLD, FIRST_OWN_TEST = 0, 1, 2
# A record starts with the number of unstable directions, plus a half if one is undecided.
UNSTABLE, FIRST_OWN_COLUMN = 0, 1
UNPINNED = NO_TEST = -1
NOISE = 100  # corrections that stop shrinking within this many tolerances are rounding errors
_CONTRACTION = 0.8  # Newton's method has failed once its corrections shrink more slowly
_MOST_ITERATIONS = 12


class Point(Record):
    u: Floats
    tangent: Floats  # du/ds
    tests: Floats
    noise: Floats  # a test smaller than its noise has no definite sign
    record: Floats
    s: float  # pseudo-arclength from the start of the step


class Hook(Record):
    """The address of a C function, and the record that it gets first."""

    function: Fixed
    work: Record


class Path(Record):
    solve: Hook
    spectrum: Hook
    measure: Hook
    adapt: Hook
    size: int
    record_size: Fixed
    # Tests from FIRST_OWN_TEST up to `watched` are smooth and steer the step.
    # Those from `first_section` on are u[section_axis] - section_value.
    watched: Fixed
    first_section: Fixed
    test_count: Fixed
    section_axis: Integers
    section_value: Floats
    # The stepper lands on each section, but goes straight on from a plain one if no watched test
    # is within `clear_margin` of zero. It marks the row.
    is_plain: Integers
    clear_margin: float
    marks: IntegerMatrix  # the row and the test
    mark_count: int
    landed: int  # the test of the section, if that is all of the event; else NO_TEST
    signs: Floats  # the last definite sign of each test, or 0
    fired: Integers  # the tests that change sign at `event`
    weights: Floats  # the metric
    heading: Floats  # weights * tangent at the start of the step
    border: Floats
    change: Floats
    spare: Floats
    before: Point
    last: Point
    trial: Point
    left: Point
    right: Point
    probe: Point
    event: Point
    rows: Matrix
    row_count: int
    row_limit: Fixed
    tolerance: float
    step: float
    longest_step: float
    turn: float  # the angle in radians by which the tangent should turn in a step
    # Within this arclength discretisation unfolds a pitchfork, so steps and probes keep out of it.
    unfolding: float
    first_correction: float
    iterations: int
    uncertainty: float  # of the event's place, in arclength
    has_history: int
    pending: int  # whether `trial` is accepted but events before it are still to be reported
    pinned: int
    spectrum_effort: Fixed  # as so many solves
    effort: int  # the unknowns of all solves and spectra so far
    cancelled: int  # set by another thread, after which every correction fails at once


@kernel
def call(hook: Hook, path: Path, point: Point) -> int:
    return call_hook(hook.function, (hook.work, path, point))


@kernel
def _lane_total(path: Path) -> float:
    total = 0.0
    for lane in range(WIDTH):
        total += path.spare[lane]
    return total


@kernel
def inner(path: Path, a: Floats, b: Floats) -> float:
    total, wide_a, wide_b = splat(0.0), as_lanes(a), as_lanes(b)
    for k in range(lanes_for(path.size)):
        total += wide_a[k] * wide_b[k]
    as_lanes(path.spare)[0] = total
    return _lane_total(path)


@kernel
def norm(path: Path, vector: Floats) -> float:
    total, wide, weights = splat(0.0), as_lanes(vector), as_lanes(path.weights)
    for k in range(lanes_for(path.size)):
        total += weights[k] * wide[k] * wide[k]
    as_lanes(path.spare)[0] = total
    return math.sqrt(_lane_total(path))


@kernel
def assign(path: Path, source: Point, target: Point) -> None:
    copy(source.u, target.u, path.size)
    copy(source.tangent, target.tangent, path.size)
    copy(source.tests, target.tests, path.test_count)
    copy(source.noise, target.noise, path.test_count)
    copy(source.record, target.record, path.record_size)
    target.s = source.s


@kernel
def interpolate(path: Path, a: Point, b: Point, s: float, out: Point) -> None:
    """The cubic through two points with their tangents."""
    length = b.s - a.s
    x = (s - a.s) / length
    rest = 1 - x
    u_a, u_b, t_a, t_b = as_lanes(a.u), as_lanes(b.u), as_lanes(a.tangent), as_lanes(b.tangent)
    u, tangent = as_lanes(out.u), as_lanes(out.tangent)
    for k in range(lanes_for(path.size)):
        chord = (u_b[k] - u_a[k]) * (1 / length)
        early, late = t_a[k] - chord, t_b[k] - chord
        u[k] = u_a[k] + (length * x) * (chord + rest * (rest * early - x * late))
        tangent[k] = chord + (rest * (1 - 3 * x)) * early + (x * (3 * x - 2)) * late
    out.s = s


@kernel
def correct(path: Path, point: Point, pinned: int, reach: float, patience: int) -> bool:
    """Newton's method across the heading, or with u[pinned] held.

    The first `patience` corrections may be as long as `reach`; later ones must shrink.
    """
    if pinned == UNPINNED:
        copy(path.heading, path.border, path.size)
    else:
        clear(path.border, path.size)
        path.border[pinned] = 1.0
    floor, u, change = NOISE * path.tolerance, as_lanes(point.u), as_lanes(path.change)
    previous = reach + floor
    for iteration in range(_MOST_ITERATIONS):
        path.effort += path.size
        if path.cancelled or not call(path.solve, path, point):
            return False
        if pinned != UNPINNED:
            path.change[pinned] = 0.0
        size = norm(path, path.change)
        if iteration == 0:
            path.first_correction = size
        if not size < previous and not size < floor:
            return False
        for k in range(lanes_for(path.size)):
            u[k] += change[k]
        if size < path.tolerance or previous < size < floor:
            path.iterations = iteration + 1
            return pinned == UNPINNED or _orient(path, point)
        previous = reach if iteration + 1 < patience and size > floor else _CONTRACTION * size
    return False


@kernel
def _orient(path: Path, point: Point) -> bool:
    along = inner(path, path.heading, point.tangent)
    rescale(point.tangent, 1 / along, path.size)
    if along < 0:
        point.tests[BRANCHING] = -point.tests[BRANCHING]
    return along != 0


@kernel
def measure(path: Path, point: Point) -> None:
    point.tests[FOLD] = point.tangent[0] * math.sqrt(path.weights[0])
    path.effort += path.size * path.spectrum_effort
    call(path.spectrum, path, point)
    call(path.measure, path, point)
    for k in range(path.first_section, path.test_count):
        point.tests[k] = point.u[path.section_axis[k]] - path.section_value[k]


@kernel
def count_unstable(point: Point, margins: int) -> None:
    count = undecided = 0.0
    for k in range(FIRST_OWN_TEST, FIRST_OWN_TEST + margins):
        count += point.tests[k] > point.noise[k]
        undecided = undecided if abs(point.tests[k]) > point.noise[k] else 0.5
    point.record[UNSTABLE] = count + undecided


@kernel
def keep(path: Path, point: Point) -> None:
    copy(point.record, path.rows[path.row_count], path.record_size)
    path.row_count += 1


@kernel
def remember_signs(path: Path, point: Point) -> None:
    for k in range(path.test_count):
        value = point.tests[k]
        if abs(value) > point.noise[k]:
            path.signs[k] = math.copysign(1.0, value)
        elif value != value:
            path.signs[k] = 0.0
