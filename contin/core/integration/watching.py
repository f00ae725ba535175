"""Steps that end on every discontinuity, and pass over no pulse.

The field is smooth, because its switches are held in their positions. A *guard* is a margin that
turns negative where one should flip. A *signal* is something that the error control may not see
between its samples, such as a pulse or a curved margin. Steps are kept short enough to resolve it.
The time is the last unknown.
"""

from contin.core.compiling.language import Fixed, Floats, Matrix, Record, call_native, kernel
from contin.core.integration.steps import STAGES, Run, accurate_step, cubic, linearise, try_step
from contin.tolerances import EPSILON, ROUNDING, TINY, VISIBLE

# The watch's function gives three numbers for each. A signal's third is its rounding error.
VALUE, RATE, CROSSED, STRIDE = 0, 1, 2, 3
_NOISE = CROSSED
_PROBE = 0.382  # the share of a step at which signals are checked: irrational, against aliasing
_STRAIGHT = 1e-6  # over this share of a step, a straight line is exact to 1e-12
_MOST_GRAZES = 4
_GROWTH = 1.3  # of a step that the signals allowed


class Watch(Record):
    function: Fixed
    guards: Fixed
    signals: Fixed
    peaks: Floats  # the largest size that each signal has had
    scale: float  # of time, in the model
    step: float  # as far as the signals allow
    start: Floats  # the function's values at the start of a step, and at points in it
    low: Floats
    high: Floats
    middle: Floats
    low_y: Floats
    high_y: Floats
    middle_y: Floats
    noise_count: Fixed
    draw_count: Fixed
    drawn: int
    draw_times: Floats  # one more than there are draws
    draws: Matrix


@kernel
def has_switched(watch: Watch, values: Floats) -> bool:
    for k in range(watch.guards):
        if values[STRIDE * k + CROSSED] != 0:
            return True
    return False


@kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def _resolves_signals(run: Run, watch: Watch) -> bool:
    """Whether each signal is nearly the cubic through its values and rates at both ends."""
    step, x = watch.high_y[run.size - 1] - run.time, _PROBE
    if watch.signals == 0 or step <= ROUNDING * max(abs(run.time), min(run.step, watch.scale)):
        return True
    call_native(run.field, (watch.high_y, run.settings, run.stages[STAGES - 1]))
    for i in range(run.size):
        early, late = step * run.slope[i], step * run.stages[STAGES - 1, i]
        watch.middle_y[i] = run.y[i] + cubic(watch.high_y[i] - run.y[i], early, late, x)
    call_native(watch.function, (watch.middle_y, run.settings, watch.middle))
    for j in range(watch.signals):
        k = STRIDE * (watch.guards + j)
        first, chord = watch.start[k], watch.high[k] - watch.start[k]
        early, late = step * watch.start[k + RATE], step * watch.high[k + RATE]
        watch.peaks[j] = max(watch.peaks[j], abs(first))
        noise = ROUNDING * (watch.peaks[j] + watch.start[k + _NOISE] + watch.high[k + _NOISE])
        allowed = VISIBLE * (abs(chord) + abs(early) + abs(late)) + noise
        if abs(watch.middle[k] - first - cubic(chord, early, late, x)) > allowed + TINY:
            return False
    return True


@kernel
def _arrive(run: Run, watch: Watch, time: float, y: Floats, values: Floats) -> None:
    for i in range(run.size):
        y[i] = run.y[i] + run.change[i]
    y[run.size - 1] = time
    call_native(watch.function, (y, run.settings, values))


@kernel
def _narrow(run: Run, watch: Watch) -> None:
    """The middle point takes the place of the end on its side of the switch."""
    crossed = has_switched(watch, watch.middle)
    _copy(watch.middle_y, watch.high_y if crossed else watch.low_y, run.size)
    _copy(
        watch.middle, watch.high if crossed else watch.low, STRIDE * (watch.guards + watch.signals)
    )


@kernel
def _secant_share(watch: Watch) -> float:
    share = 1.0
    for k in range(0, STRIDE * watch.guards, STRIDE):
        if watch.high[k + CROSSED] != 0 and watch.low[k] > watch.high[k]:
            share = min(share, watch.low[k] / (watch.low[k] - watch.high[k]))
    return share


@kernel
def _locate(run: Run, watch: Watch) -> None:
    """Moves the high point to the first floating-point time at which a guard has crossed.

    Real steps bracket it, by regula falsi or bisection; then a straight line is bisected.
    """
    clock = run.size - 1
    _copy(run.y, watch.low_y, run.size)
    _copy(watch.start, watch.low, STRIDE * watch.guards)
    least, earlier = EPSILON * EPSILON * (watch.high_y[clock] - run.time), 0.0
    for attempt in range(400):
        low, high = watch.low_y[clock], watch.high_y[clock]
        width, straight = high - low, _STRAIGHT * (high - run.time)
        time = low + 0.5 * width
        if not low < time < high or width <= least:
            return
        if width > straight:
            if attempt % 3 != 2 or width < 0.5 * earlier:
                guess = low + _secant_share(watch) * width
                guess = min(max(guess, low + 0.5 * straight), high - 0.5 * straight)
                time = guess if low < guess < high else time
            earlier = width if attempt % 3 == 0 else earlier
            try_step(run, time - run.time)
            _arrive(run, watch, time, watch.middle_y, watch.middle)
        else:
            for i in range(clock):
                change = watch.high_y[i] - watch.low_y[i]
                watch.middle_y[i] = watch.low_y[i] + change * ((time - low) / width)
            watch.middle_y[clock] = time
            call_native(watch.function, (watch.middle_y, run.settings, watch.middle))
        _narrow(run, watch)


@kernel
def _graze_share(watch: Watch, step: float) -> float:
    """Where in the step a margin is least, if its tangents let it dip below zero. Else 1."""
    share = 1.0
    for k in range(0, STRIDE * watch.guards, STRIDE):
        early, late = step * watch.start[k + RATE], step * watch.high[k + RATE]
        if early < 0 < late and watch.high[k + CROSSED] == 0:
            meeting = (watch.high[k] - watch.start[k] - late) / (early - late)
            if watch.start[k] + early * meeting < 0 or not 0 <= meeting <= 1:
                share = min(share, early / (early - late))
    return share


@kernel
def watched_step(run: Run, watch: Watch, until: float) -> float:
    """The time that a step reaches, just beyond the first switch on its way; or else the present.

    It leaves the unknowns then in `high_y`.
    """
    linearise(run)
    clock, grazes = run.size - 1, 0
    if watch.signals:
        until = min(until, run.time + max(_GROWTH * watch.step, ROUNDING * abs(run.time)))
    for _ in range(200):
        time = accurate_step(run, until)
        if time == run.time:
            break
        _arrive(run, watch, time, watch.high_y, watch.high)
        if has_switched(watch, watch.high):
            _locate(run, watch)
        step = watch.high_y[clock] - run.time
        dip = run.time + _graze_share(watch, step) * step
        if not _resolves_signals(run, watch):
            watch.step = 0.5 * step
            until = run.time + watch.step
        elif run.time < dip < watch.high_y[clock] and grazes < _MOST_GRAZES:
            until, grazes = dip, grazes + 1
        else:
            watch.step = max(watch.step, step)
            return float(watch.high_y[clock])
    return run.time
