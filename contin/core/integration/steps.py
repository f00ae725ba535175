"""One step of a flow.

While it is stable, the method is Dormand and Prince's explicit one, of order 5. A stiff step
extrapolates the linearly implicit Euler method to order 6 (Deuflhard 1985), with a lane for each
number of substeps. The Jacobian decides, but explicit steps look at it only now and then.
"""

import math

import numpy as np

from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    LaneVector,
    Matrix,
    Record,
    as_floats,
    as_lanes,
    call_native,
    kernel,
)
from contin.core.integration.memory import (
    FIRST_TERM,
    LENGTH,
    TERMS,
    Memory,
    commit,
    horizon,
    look_up,
    notice,
    write_draft,
)
from contin.core.linear_algebra.shifted import Shifted, factorise, solve, squared_rate
from contin.tolerances import EPSILON

STAGES, _EXPLICIT_ORDER, _IMPLICIT_ORDER = 7, 5, 6
# Each row weighs the stages before it. The last stage is the slope at the end. Then the error.
TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
# The weights of the stages in the value half way through a step (Shampine 1986).
MIDPOINT = np.array(
    [
        6025192743 / 60171106304,
        0,
        51252292925 / 130801643196,
        -2691868925 / 90256659456,
        187940372067 / 3189068634112,
        -1776094331 / 39487288512,
        11237099 / 470086768,
    ]
)


def _to_zero(counts: range) -> list[float]:
    """Lagrange's weights at 0, for results after so many substeps. Lane k takes k + 1 of them."""
    return [
        math.prod(k / (k - j) for j in counts if j != k) * (k in counts)
        for k in range(1, WIDTH + 1)
    ]


# Of each lane: its substep as a share of the step, and its weights in the result and in the error.
_BEST, _NEXT_BEST = (np.array(_to_zero(range(least, _IMPLICIT_ORDER + 1))) for least in (1, 2))
EXTRAPOLATION = np.array(
    [1 / np.arange(1, WIDTH + 1).clip(max=_IMPLICIT_ORDER), _BEST, _BEST - _NEXT_BEST]
)
_SHARES, _RESULT, _ERROR = range(3)

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 4.0  # on the step that the error suggests
# The square of the step times the fastest rate, up to which it may be explicit. That bound on the
# rate counts both of a complex pair, which the method would amplify beyond a product of 1.5.
_STABLE = 4.0
_FRESH = 10  # explicit steps over which a Jacobian is believed, unless one fails
_MOST_DRAFTS = 6  # of a step that is longer than a lag, and so reads its own course
_ROUGHER = 1 / 3  # a cubic may miss the middle of a step by the tolerance to the power 1 - this
_BRIEF = 0.125  # of a step
_UNSETTLED = 30.0  # the error that it counts for if those do not agree, which halves the step


class Run(Record):
    size: Fixed
    field: Fixed
    jacobian: Fixed
    outcomes: Fixed  # a function whose one value changes at each switch, or 0
    avoids_ends: Fixed  # of steps, which may lie on a 0/0. Extrapolation samples none
    settings: Floats
    y: Floats
    floor: Floats  # errors are measured against floor + relative * |y|
    relative: Floats
    logged: Floats  # 1 for the logarithm of a state
    reflected: Floats  # 1 for a state that an error must not take below zero
    time: float
    until: float
    step: float
    ideal: float  # the length that the latest step should have had, or 0
    longest_step: float
    tolerance: float
    stiffness: float  # the square of the fastest rate
    fresh: int  # explicit steps until the Jacobian is renewed
    has_jacobian: int  # at the start of this step
    explicit_steps: int  # so far, the failed ones too
    implicit_steps: int
    rows: Matrix  # time, y, and dy/dt
    row_count: int
    row_limit: Fixed
    slope: Floats
    change: Floats  # of y in the latest step
    error: Floats
    inner: Floats
    tableau: Matrix
    stages: Matrix
    extrapolation: Matrix
    system: Shifted
    changes: LaneVector
    increments: LaneVector
    past: Memory
    is_explicit: int  # the latest try, whose stages then give its middle


@kernel
def keep(run: Run) -> None:
    row = run.rows[run.row_count]
    row[0] = run.time
    for i in range(run.size):
        row[1 + i], row[1 + run.size + i] = run.y[i], run.slope[i]
    run.row_count += 1


@kernel
def cubic(chord: float, early: float, late: float, x: float) -> float:
    """The change up to the share x of a step, from the whole change and the two tangents."""
    return x * (chord + (1 - x) * ((1 - x) * (early - chord) - x * (late - chord)))


@kernel
def linearise(run: Run) -> None:
    call_native(run.jacobian, (run.y, run.settings, run.system.jacobian))
    run.stiffness, run.fresh, run.has_jacobian = squared_rate(run.system), _FRESH, 1


@kernel
def _is_stiff(run: Run, step: float) -> bool:
    return bool(_STABLE < step * step * run.stiffness < math.inf)


@kernel
def accurate_step(run: Run, until: float) -> float:
    """The time that an accurate step reaches, or the present one if none can be taken.

    It leaves the `change`, and the slope after it in the last of the stages.
    """
    if run.past.columns:
        notice(run.past, run.time, run.y, run.slope)
        until = min(until, horizon(run.past))
    for _ in range(100):
        step = min(run.step, run.longest_step, until - run.time)
        if run.time + step == run.time:
            break
        if not run.has_jacobian and (run.fresh <= 0 or _is_stiff(run, step)):
            linearise(run)
        order = _IMPLICIT_ORDER if _is_stiff(run, step) or run.avoids_ends else _EXPLICIT_ORDER
        error = try_step(run, step)
        factor = _SAFETY * error ** (-1 / order) if error == error else 0.0
        factor = min(_MOST_FACTOR, max(_LEAST_FACTOR, factor))
        if error <= 1:
            arrived, ideal = step == until - run.time, step * factor
            # Where the steps are shrinking, expect them to go on doing so (Gustafsson 1994).
            factor *= max(0.5, ideal / run.ideal) if ideal < run.ideal and not arrived else 1.0
            run.ideal = 0.0 if arrived else ideal
            run.step = max(run.step, step * factor) if arrived else step * factor
            run.fresh -= 1
            return until if arrived else run.time + step
        run.step, run.fresh = step * factor, 0
    return run.time


@kernel
def _explicit(run: Run, step: float) -> None:
    n, stages = run.size, run.stages
    for i in range(n):
        stages[0, i] = run.slope[i]
    for s in range(1, STAGES):
        weights = run.tableau[s]
        for i in range(n):
            total = 0.0
            for j in range(s):
                total += weights[j] * stages[j, i]
            run.change[i], run.inner[i] = step * total, run.y[i] + step * total
        call_native(run.field, (run.inner, run.settings, stages[s]))
    for i in range(n):
        total = 0.0
        for j in range(STAGES):
            total += run.tableau[STAGES, j] * stages[j, i]
        run.error[i] = step * total
    run.explicit_steps += 1


@kernel
def _extrapolate(run: Run, step: float, is_stiff: bool) -> None:
    n, stages, changes, increments = run.size, run.stages, run.changes, run.increments
    steps = step * as_lanes(run.extrapolation[_SHARES])[0]
    if is_stiff:
        factorise(run.system, steps)
    for i in range(n):
        increments[i], changes[i] = steps * run.slope[i], 0.0
    for substep in range(1, _IMPLICIT_ORDER + 1):
        if is_stiff:
            solve(run.system, increments)
        for i in range(n):
            changes[i] += increments[i]
            increments[i] = 0.0
        for lane in range(substep, _IMPLICIT_ORDER):
            for i in range(n):
                run.inner[i] = run.y[i] + as_floats(changes)[WIDTH * i + lane]
            call_native(run.field, (run.inner, run.settings, stages[lane]))
            length = step * run.extrapolation[_SHARES, lane]
            for i in range(n):
                as_floats(increments)[WIDTH * i + lane] = length * stages[lane, i]
    for i in range(n):
        finest, change, error = as_floats(changes)[WIDTH * i + _IMPLICIT_ORDER - 1], 0.0, 0.0
        for lane in range(_IMPLICIT_ORDER - 1):
            difference = as_floats(changes)[WIDTH * i + lane] - finest
            change += run.extrapolation[_RESULT, lane] * difference
            error += run.extrapolation[_ERROR, lane] * difference
        run.change[i], run.error[i] = finest + change, error
        run.inner[i] = run.y[i] + run.change[i]
    call_native(run.field, (run.inner, run.settings, stages[STAGES - 1]))
    run.implicit_steps += 1


@kernel
def _scaled_error(run: Run) -> float:
    error = 0.0
    for i in range(run.size):
        old = abs(run.y[i]) * (1 - run.reflected[i])  # or one step could fall through a trough
        ratio = run.error[i] / (run.floor[i] + run.relative[i] * max(old, abs(run.inner[i])))
        error += ratio * ratio
    return math.sqrt(error / run.size) / run.tolerance


@kernel
def _has_switched(run: Run) -> bool:
    if not run.outcomes:
        return False
    call_native(run.outcomes, (run.y, run.settings, run.error))
    before = run.error[0]
    call_native(run.outcomes, (run.inner, run.settings, run.error))
    return bool(run.error[0] != before)


@kernel
def _has_leapt(run: Run) -> bool:
    """Whether a logarithm rises so fast that its state may return from a trough in one substep."""
    for i in range(run.size):
        if run.logged[i] * run.change[i] > _IMPLICIT_ORDER:
            return True
    return False


@kernel
def _unseen_error(run: Run, step: float, is_stiff: bool) -> float:
    """The stages hardly notice a switch, and the substeps nothing in the last sixth of a step.

    It would add about that time, multiplied by the part of the slope that is not linear.
    """
    system, missed = run.system, run.increments
    if not run.has_jacobian:
        linearise(run)
    for i in range(run.size):
        total = run.stages[STAGES - 1, i] - run.slope[i]
        for k in range(system.first[i], system.end[i]):
            total -= system.jacobian[k] * run.change[system.columns[k]]
        missed[i] = total * step / _IMPLICIT_ORDER
    if is_stiff:
        solve(system, missed)
    for i in range(run.size):
        run.error[i] = as_floats(missed)[WIDTH * i + _IMPLICIT_ORDER - 1]
    return _scaled_error(run)


@kernel
def _take(run: Run, step: float) -> bool:
    """Returns whether it was stiff."""
    is_stiff = _is_stiff(run, step)
    run.is_explicit = not (is_stiff or run.avoids_ends)
    if run.is_explicit:
        _explicit(run, step)
    else:
        _extrapolate(run, step, is_stiff)
    return is_stiff


@kernel
def _try_once(run: Run, step: float) -> float:
    is_stiff = _take(run, step)
    error = _scaled_error(run)
    if error <= 1 and (_has_switched(run) or (is_stiff and _has_leapt(run))):
        unseen = _unseen_error(run, step, is_stiff)
        return error if unseen <= error else unseen
    return error


@kernel
def _draft(run: Run, step: float) -> None:
    """Hand the memory the step that has left its `change`, and the slope after it."""
    past, late = run.past, run.stages[STAGES - 1]
    change, slope, half = past.ends[0], past.ends[1], past.ends[2]
    for i in range(run.size):
        change[i], slope[i], half[i] = run.change[i], late[i], 0.0
        for j in range(STAGES * run.is_explicit):
            half[i] += step * past.midpoint[j] * run.stages[j, i]
    if not run.is_explicit:
        _take(run, 0.5 * step)
        for i in range(run.size):
            half[i], run.change[i], late[i] = run.change[i], change[i], slope[i]
        run.is_explicit = 0
    write_draft(past, step, run.y, run.slope)


@kernel
def _roughness(run: Run) -> float:
    """A stiff step can end right though it has passed over a layer, which the memory needs."""
    past, worst = run.past, 0.0
    for c in range(past.columns):
        quartic = past.steps[past.count, FIRST_TERM + TERMS * (c + 1) - 1]
        worst = max(worst, abs(quartic) / 16 / past.errors[c])
    return worst * run.tolerance**_ROUGHER


@kernel
def try_step(run: Run, step: float) -> float:
    """Returns the error over the tolerance."""
    past = run.past
    past.has_draft, error, was_brief = 0, math.nan, past.brief >= past.shortest
    past.brief = _BRIEF * step
    if past.columns and (was_brief or past.brief >= past.shortest):
        linearise(run)
    for _ in range(_MOST_DRAFTS):
        error = _try_once(run, step)
        if not (past.columns and error < _UNSETTLED**2):
            return error
        if step <= past.shortest and (run.is_explicit or error > 1):
            return error
        latest, moved = run.time + step - past.shortest, 0.0
        for c in range(past.columns):
            past.assumed[c] = look_up(past, c, past.lag_count, latest, latest, 0)
        _draft(run, step)
        for c in range(past.columns):
            now = look_up(past, c, past.lag_count, latest, latest, 0)
            moved = max(moved, abs(now - past.assumed[c]) / past.errors[c])
        share = min(1.0, past.longest / past.brief)  # of an error, which a brief lag passes on
        if step <= past.shortest or share * moved <= 1:
            return error if run.is_explicit else max(error, share * _roughness(run))
    return max(error, _UNSETTLED)


@kernel
def remember(run: Run, time: float) -> bool:
    """The step that is about to be taken, up to this time. Returns whether there was room."""
    past = run.past
    step = time - run.time
    if not (
        past.has_draft and abs(past.steps[past.count, LENGTH] - step) <= 2 * EPSILON * abs(time)
    ):
        _draft(run, step)
    for c in range(past.columns):
        i = past.sources[c]
        past.errors[c] = run.tolerance * (run.floor[i] + run.relative[i] * abs(run.y[i]))
    return commit(past, time)
