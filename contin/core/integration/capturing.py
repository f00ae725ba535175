"""When a trajectory has been captured by a known solution, or has lost a set of states."""

import math

from contin.core.compiling.language import Fixed, Floats, Integers, Matrices, Matrix, Record, kernel
from contin.core.integration.steps import STAGES, Run, cubic
from contin.tolerances import CLOSED_LAP, SAME_LAP, VISIBLE

NONE = -1
# Of a target. It sees an angle as FACTOR * (x - RATIO * the leading one), modulo the MODULUS.
LOW, HIGH, SCALE, FACTOR, RATIO, MODULUS, TARGET_ROWS = range(7)
_AT_SECTION, _LEAST, _MOST = range(3)  # of a lap
_CALM_STEPS = 6  # within a pixel of an equilibrium
_REBOUND = 1000  # times the allowed error
_RESOLVED, LOST, REBOUNDED = 1, 2, 3


class Capture(Record):
    """The targets from `first` up to `end` count. The others are at other parameter values."""

    size: Fixed
    logged: Integers
    signs: Floats
    has_angles: Fixed
    leads: Integers  # the angle that counts a rotation's laps, or NONE
    shifts: Floats  # the whole turns that the target leaves out of this step
    first: int
    end: int
    targets: Matrices
    periods: Floats  # 0 for an equilibrium
    sections: Integers  # the state whose rise through its middle begins a cycle's lap
    began: Floats  # when the lap did; or the steps spent at an equilibrium
    laps: Matrices
    captor: int
    states: Matrix  # at the start of the step and at its end; and the least and most in it


@kernel
def _state(capture: Capture, i: int, y: float) -> float:
    return float(capture.signs[i] * math.exp(y) if capture.logged[i] else y)


@kernel
def _on_cubic(run: Run, i: int, step: float, x: float) -> float:
    """An unknown at the share x of the step that is about to be taken."""
    chord, early, late = run.change[i], step * run.slope[i], step * run.stages[STAGES - 1, i]
    return float(run.y[i] + cubic(chord, early, late, x))


@kernel
def _within_step(run: Run, capture: Capture, k: int, i: int, step: float, x: float) -> float:
    """The same for a state, as a target sees it."""
    target, y = capture.targets[k], _on_cubic(run, i, step, x)
    if not target[MODULUS, i]:
        return _state(capture, i, y)
    lead = _on_cubic(run, max(0, capture.leads[k]), step, x)
    return float(target[FACTOR, i] * (y - target[RATIO, i] * lead) - capture.shifts[i])


@kernel
def _look_at_angles(run: Run, capture: Capture, k: int, step: float) -> None:
    target, states, lead = capture.targets[k], capture.states, max(0, capture.leads[k])
    for i in range(capture.size):
        if target[MODULUS, i]:
            # The leading angle stays below the level at which a lap ends, until it does.
            middle = 0.0 if i == capture.leads[k] else 0.5 * (target[LOW, i] + target[HIGH, i])
            capture.shifts[i] = 0.0
            turns = (_within_step(run, capture, k, i, step, 0.0) - middle) / target[MODULUS, i]
            capture.shifts[i] = target[MODULUS, i] * math.floor(turns + 0.5)
            early = run.slope[i] - target[RATIO, i] * run.slope[lead]
            late = run.stages[STAGES - 1, i] - target[RATIO, i] * run.stages[STAGES - 1, lead]
            x = early / (early - late) if early * late < 0 else 1.0
            after, turn = (
                _within_step(run, capture, k, i, step, 1.0),
                _within_step(run, capture, k, i, step, x),
            )
            states[0, i], states[1, i] = _within_step(run, capture, k, i, step, 0.0), after
            states[2, i], states[3, i] = min(after, turn), max(after, turn)


@kernel
def aim(run: Run, capture: Capture) -> None:
    capture.captor = NONE
    for i in range(capture.size):
        capture.states[1, i] = _state(capture, i, run.y[i])
    for k in range(capture.first, capture.end):
        capture.began[k] = -math.inf if capture.periods[k] else 0.0


@kernel
def _stays_at(capture: Capture, k: int, calm: float) -> bool:
    target = capture.targets[k]
    for i in range(capture.size):
        if not abs(capture.states[1, i] - target[LOW, i]) < VISIBLE * target[SCALE, i]:
            capture.began[k] = 0.0
            return False
    capture.began[k] += calm
    return bool(capture.began[k] >= _CALM_STEPS)


@kernel
def _closes_on(run: Run, capture: Capture, k: int, step: float) -> bool:
    """Whether a lap has ended where it began, with the cycle's period and extremes."""
    target, lap, states, j = (
        capture.targets[k],
        capture.laps[k],
        capture.states,
        capture.sections[k],
    )
    for i in range(capture.size):
        lap[_LEAST, i] = min(lap[_LEAST, i], states[2, i])
        lap[_MOST, i] = max(lap[_MOST, i], states[3, i])
    level = 0.5 * (target[LOW, j] + target[HIGH, j])
    if not states[0, j] < level <= states[1, j]:
        return False
    low, high, below, above, x = 0.0, 1.0, states[0, j] - level, states[1, j] - level, 0.0
    for _ in range(3):  # regula falsi
        x = low + (high - low) * below / (below - above)
        height = _within_step(run, capture, k, j, step, x) - level
        if height < 0:
            low, below = x, height
        else:
            high, above = x, height
    lateness = (run.time + x * step - capture.began[k]) / capture.periods[k] - 1
    if lateness < -SAME_LAP:
        return False
    capture.began[k], is_same = run.time + x * step, lateness < SAME_LAP
    for i in range(capture.size):
        state, extent = _within_step(run, capture, k, i, step, x), target[HIGH, i] - target[LOW, i]
        gap = max(abs(lap[_LEAST, i] - target[LOW, i]), abs(lap[_MOST, i] - target[HIGH, i]))
        is_same &= gap < SAME_LAP * target[SCALE, i]
        is_same &= abs(state - lap[_AT_SECTION, i]) < CLOSED_LAP * (
            extent + VISIBLE * target[SCALE, i]
        )
        lap[_AT_SECTION, i] = lap[_LEAST, i] = lap[_MOST, i] = state
    return is_same


@kernel
def is_captured(run: Run, capture: Capture, step: float) -> bool:
    """By the end of the step that is about to be taken. That of a map, or a jump, is 0."""
    if capture.first == capture.end:
        return False
    states = capture.states
    for i in range(capture.size):
        before, after = states[1, i], _state(capture, i, run.y[i] + run.change[i])
        early, late, turn = run.slope[i], run.stages[STAGES - 1, i], after
        if early * late < 0 and step:
            turn = _state(capture, i, _on_cubic(run, i, step, early / (early - late)))
        states[0, i], states[1, i] = before, after
        states[2, i], states[3, i] = min(after, turn), max(after, turn)
    lag = run.past.longest  # it must stay for so long too, or an echo may still arrive
    calm = min(1.0, _CALM_STEPS * step / lag) if lag else 1.0
    for k in range(capture.first, capture.end):
        if capture.has_angles:
            _look_at_angles(run, capture, k, step)
        if _closes_on(run, capture, k, step) if capture.periods[k] else _stays_at(capture, k, calm):
            capture.captor = k
            return True
    return False


class Troughs(Record):
    """Of the states that vanish only as a set, and so have no logarithm.

    If one comes back from below the error that is usually allowed, that error has timed its return.
    """

    count: Fixed
    states: Integers
    floor: Floats
    stages: Integers  # how far each has got
    stage: int  # the farthest


@kernel
def watch_troughs(run: Run, troughs: Troughs, is_new: bool) -> None:
    troughs.stage = 0 if is_new else troughs.stage
    for k in range(troughs.count):
        level, stage = run.y[troughs.states[k]] / troughs.floor[k], troughs.stages[k]
        if is_new:
            stage = 0 if level >= 0 else NONE
        if (stage == 0 or stage == LOST) and abs(level) > _REBOUND * run.tolerance:
            stage += 1
        elif stage == _RESOLVED and level < run.tolerance:
            stage = LOST
        troughs.stages[k], troughs.stage = stage, max(troughs.stage, stage)
