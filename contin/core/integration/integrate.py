"""Initial value problems: the loops that fill a run's rows."""

import math

from contin.core.compiling.language import (
    Entry,
    Fixed,
    Floats,
    IntegerMatrix,
    Matrix,
    Record,
    call_native,
    kernel,
)
from contin.core.integration.capturing import Capture, Troughs, aim, is_captured, watch_troughs
from contin.core.integration.jumping import Jumps, enter, find_jump, find_modes
from contin.core.integration.memory import Memory, Question, answer, forget, renormalise
from contin.core.integration.resting import Rest, has_rested
from contin.core.integration.steps import STAGES, Run, accurate_step, keep, remember
from contin.core.integration.watching import Watch, has_switched, watched_step

FULL, ARRIVED, FAILED, SWITCHED, RESTED, CAPTURED, ESCAPED, PILED_UP = range(8)
OUTCOME, CAPTOR, TROUGH = range(3)  # of a run in a batch
_OVERFLOW = 1e150  # the square of anything larger is infinite


class Course(Record):
    """A run of an autonomous system, and all that can end it."""

    run: Run
    rest: Rest
    capture: Capture
    troughs: Troughs
    watch: Watch
    jumps: Jumps
    first_step: float
    longest_step: float
    has_angles: Fixed
    strides: Floats  # how far each angle may turn in one step
    rests: Fixed
    is_deep: Fixed
    ceiling: Floats  # beyond this it has escaped


class Batch(Record):
    """Runs that keep no rows."""

    settings: Matrix
    setting_count: Fixed
    states: Matrix  # the starts, and then the ends
    targets: IntegerMatrix  # the first and the end
    ends: IntegerMatrix
    count: Fixed
    most_steps: Fixed  # of one run
    pause: Fixed  # steps, after which the kernel returns
    done: int
    steps: int  # of the present run


@kernel
def _apply_map(run: Run) -> bool:
    for i in range(run.size):
        if not abs(run.slope[i]) < _OVERFLOW:
            return False
    for i in range(run.size):
        run.y[i] = run.slope[i]
    run.time += 1
    return True


@kernel
def _set_out(course: Course) -> None:
    run, rest = course.run, course.rest
    if course.watch.function or run.past.columns:
        run.y[run.size - 1], course.watch.step = 0.0, course.first_step
    if run.past.columns:
        forget(run.past, 0.0, run.y, run.settings)
    if course.jumps.mode_count:
        enter(run, course.jumps)
    call_native(run.field, (run.y, run.settings, run.slope))
    run.time, run.step, run.ideal = 0.0, course.first_step, 0.0
    run.fresh = run.has_jacobian = 0
    rest.due, rest.change, rest.calm = run.past.longest if course.rests else math.inf, 0.0, 0
    for i in range(run.size):
        rest.mark[i], run.change[i] = run.y[i], 0.0
    for k in range(course.troughs.count * course.is_deep):
        run.reflected[course.troughs.states[k]] = run.y[course.troughs.states[k]] >= 0
    aim(run, course.capture)
    watch_troughs(run, course.troughs, True)


@kernel
def _jump(course: Course) -> int:
    run, jumps = course.run, course.jumps
    has_piled_up = find_jump(run, jumps)
    status = CAPTURED if is_captured(run, course.capture, 0.0) else FULL
    for i in range(run.size):
        run.y[i] = jumps.out[i]
        # Between firings, a cell can be seen at the same point of its cycle each time.
        if abs(run.change[i]) > run.tolerance * (run.floor[i] + run.relative[i] * abs(run.y[i])):
            course.rest.calm = -1
    find_modes(run, jumps, 0)
    call_native(run.field, (run.y, run.settings, run.slope))
    return PILED_UP if has_piled_up else status


@kernel
def _try_watched(run: Run, watch: Watch) -> float:
    """As `accurate_step`, but only up to the next switch."""
    call_native(watch.function, (run.y, run.settings, watch.start))
    time = watched_step(run, watch, run.until)
    call_native(run.field, (watch.high_y, run.settings, run.stages[STAGES - 1]))
    for i in range(run.size):
        run.change[i] = watch.high_y[i] - run.y[i]
    return time


@kernel
def _has_remembered(run: Run, watch: Watch, time: float) -> bool:
    """A watched step may have been cut short, so the stages are no longer its own."""
    if watch.function:
        call_native(run.field, (watch.high_y, run.settings, run.stages[STAGES - 1]))
        for i in range(run.size):
            run.change[i], run.is_explicit = watch.high_y[i] - run.y[i], 0
    return remember(run, time)


@kernel
def _step(course: Course) -> int:
    """FULL, if it goes on."""
    run = course.run
    if not run.jacobian:
        run.explicit_steps += 1
        if not _apply_map(run):
            return FAILED
        call_native(run.field, (run.y, run.settings, run.slope))
        return CAPTURED if is_captured(run, course.capture, 0.0) else FULL
    if course.jumps.is_due:
        return _jump(course)
    if has_rested(run, course.rest):
        return RESTED
    watch, run.longest_step = course.watch, course.longest_step
    for i in range(run.size if course.has_angles else 0):  # a steady rotation makes no error
        run.longest_step = min(run.longest_step, course.strides[i] / abs(run.slope[i]))
    time = _try_watched(run, watch) if watch.function else accurate_step(run, run.until)
    if time == run.time or (run.past.columns and not _has_remembered(run, watch, time)):
        return FAILED
    status = CAPTURED if is_captured(run, course.capture, time - run.time) else FULL
    run.time, run.has_jacobian, is_reflected = time, 0, False
    for i in range(run.size):
        y = watch.high_y[i] if watch.function else run.y[i] + run.change[i]
        is_reflected |= y * run.reflected[i] < 0
        run.y[i], run.slope[i] = abs(y) if run.reflected[i] else y, run.stages[STAGES - 1, i]
        status = ESCAPED if y > course.ceiling[i] or y < -course.ceiling[run.size + i] else status
    if run.past.columns:
        run.y[run.size - 1] = time
        renormalise(run.past, run.y, run.slope)
    if is_reflected:
        call_native(run.field, (run.y, run.settings, run.slope))
    watch_troughs(run, course.troughs, False)
    course.jumps.is_due = has_switched(watch, watch.high)
    return status


@Entry
def integrate(course: Course) -> int:
    """Step until the time is reached or the rows are full. Each call keeps its start."""
    run = course.run
    if run.time == 0:
        _set_out(course)
    keep(run)
    while run.time < run.until:
        if run.row_count >= run.row_limit:
            return FULL
        time, is_jump, status = run.time, course.jumps.is_due, _step(course)
        if run.time > time or is_jump:
            keep(run)
        if status != FULL:
            return status
    return ARRIVED


@Entry
def run_batch(course: Course, batch: Batch) -> int:
    run, capture = course.run, course.capture
    for _ in range(batch.pause):
        k = batch.done
        if k == batch.count:
            break
        if batch.steps == 0:
            for i in range(batch.setting_count):
                run.settings[i] = batch.settings[k, i]
            for i in range(run.size):
                run.y[i] = batch.states[k, i]
            capture.first, capture.end = batch.targets[k, 0], batch.targets[k, 1]
            _set_out(course)
        status = _step(course)
        batch.steps += 1
        if status != FULL or batch.steps == batch.most_steps:
            end = batch.ends[k]
            end[OUTCOME], end[CAPTOR], end[TROUGH] = status, capture.captor, course.troughs.stage
            for i in range(run.size):
                batch.states[k, i] = run.y[i]
            batch.done, batch.steps = k + 1, 0
    return 0


@kernel
def _take_watched(run: Run, watch: Watch, until: float) -> bool:
    time = watched_step(run, watch, until)
    if time == run.time or (run.past.columns and not _has_remembered(run, watch, time)):
        return False
    run.time = time
    for i in range(run.size):
        run.y[i] = watch.high_y[i]
    return True


@Entry
def recall(memory: Memory, question: Question) -> int:
    """What a compiled formula calls for a delayed value."""
    answer(memory, question)
    return 0


@Entry
def begin_memory(run: Run) -> int:
    """With the present state as the history."""
    forget(run.past, run.time, run.y, run.settings)
    return 0


@Entry
def advance_watched(run: Run, watch: Watch) -> int:
    """As `integrate`, but only up to the next switch.

    At each of the watch's `draw_times`, a row of random numbers becomes the first settings.
    """
    while True:
        if run.time >= watch.draw_times[watch.drawn]:
            if watch.drawn == watch.draw_count:
                return FULL
            for k in range(watch.noise_count):
                run.settings[k] = watch.draws[watch.drawn, k]
            watch.drawn += 1
        call_native(run.field, (run.y, run.settings, run.slope))
        call_native(watch.function, (run.y, run.settings, watch.start))
        keep(run)
        if has_switched(watch, watch.start):
            return SWITCHED
        if run.time >= run.until:
            return ARRIVED
        if run.row_count >= run.row_limit:
            return FULL
        until = min(run.until, watch.draw_times[watch.drawn])
        if not (_take_watched(run, watch, until) if run.jacobian else _apply_map(run)):
            return FAILED
