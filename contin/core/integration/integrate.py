"""Initial value problems: the loops that fill a run's rows."""

from contin.core.compiling.language import Entry, call_native, kernel
from contin.core.integration.extrapolation import Run, accurate_step, keep, prepare
from contin.core.integration.resting import Rest, has_rested
from contin.core.integration.watching import Watch, has_switched, watched_step

FULL, ARRIVED, FAILED, SWITCHED, RESTED = 0, 1, 2, 3, 4
_OVERFLOW = 1e150  # the square of anything larger is infinite


@kernel
def _apply_map(run: Run) -> bool:
    for i in range(run.size):
        if not abs(run.slope[i]) < _OVERFLOW:
            return False
    for i in range(run.size):
        run.y[i] = run.slope[i]
    run.time += 1
    return True


@Entry
def iterate(run: Run, rest: Rest) -> int:
    """Apply a map until the time is reached or the rows are full."""
    while run.row_count < run.row_limit:
        call_native(run.field, (run.y, run.settings, run.slope))
        keep(run)
        if run.time >= run.until:
            return ARRIVED
        if not _apply_map(run):
            return FAILED
    return FULL


@Entry
def integrate(run: Run, rest: Rest) -> int:
    """Step until the time is reached or the rows are full. Each call keeps its start."""
    while True:
        call_native(run.field, (run.y, run.settings, run.slope))
        keep(run)
        if run.time >= run.until:
            return ARRIVED
        if run.row_count >= run.row_limit:
            return FULL
        if has_rested(run, rest):
            return RESTED
        prepare(run)
        time = accurate_step(run, run.until)
        if time == run.time:
            return FAILED
        run.time = time
        for i in range(run.size):
            y = run.y[i] + run.estimates[0, i]
            run.y[i] = abs(y) if run.reflected[i] else y


@Entry
def advance_watched(run: Run, watch: Watch) -> int:
    """As `integrate`, or as `iterate` without a Jacobian, but only up to the next switch.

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
        if not (watched_step(run, watch, until) if run.jacobian else _apply_map(run)):
            return FAILED
