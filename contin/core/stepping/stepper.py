"""Pseudo-arclength continuation (Keller 1977), for every kind of curve."""

import math

from contin.core.compiling.language import Entry, as_lanes, kernel
from contin.core.linear_algebra.dense import lanes_for, rescale
from contin.core.stepping.locating import any_crossed, locate
from contin.core.stepping.path import (
    FIRST_OWN_TEST,
    NO_TEST,
    NOISE,
    UNPINNED,
    UNSTABLE,
    Path,
    assign,
    call,
    correct,
    inner,
    interpolate,
    keep,
    measure,
    norm,
    remember_signs,
)
from contin.tolerances import NEWTON, SAME_POINT, SAME_SOLUTION

PAUSED, EVENT, STALLED = 0, 1, 2
_SHORTEST_STEP = NEWTON
# Or a test that touches zero would hold the steps back for ever.
_SHORTEST_WATCHFUL_STEP = 10 * SAME_POINT
_AFTER_FAILURE, _AFTER_LOST_EVENT = 0.4, 0.3  # factors on the step
_LEAST_STRAIN, _MOST_STRAIN = 0.6, 4.0  # bound the growth and the shrinking of the step
_SHORTEST_HISTORY = 0.3  # of the step; a cubic through closer points extrapolates badly
_BULGE_ROOM = 0.05  # a test that ends near zero may still bend by this share of its larger end


@Entry
def begin(path: Path) -> int:
    """Correct `last` across its tangent, or with u[pinned] held, and keep it as the first row."""
    last = path.last
    call(path.adapt, path, last)
    _set_heading(path)
    if not correct(path, last, path.pinned, path.step, 4):
        return 0
    for _ in range(4):
        if not _settle(path):
            return 0
    measure(path, last)
    for k in range(path.test_count):
        path.signs[k] = 0.0
    remember_signs(path, last)
    path.has_history = path.pending = path.row_count = 0
    assign(path, last, path.event)  # for the levels of noise that never change
    assign(path, last, path.trial)
    keep(path, last)
    return 1


@Entry
def advance(path: Path) -> int:
    """Step until an event, until the rows are full, or until no step succeeds."""
    while path.row_count < path.row_limit:
        if not path.pending:
            if path.step < _SHORTEST_STEP:
                return STALLED
            if not _try_step(path):
                continue
            assign(path, path.last, path.before)
            path.pending = 1
        if any_crossed(path, path.trial):
            if locate(path):
                _pass_event(path)
                if _may_go_on(path):
                    mark = path.marks[path.mark_count]
                    mark[0], mark[1] = path.row_count - 1, path.landed
                    path.mark_count += 1
                    continue
                return EVENT
            path.step = _AFTER_LOST_EVENT * (path.trial.s - path.last.s)
            path.has_history = path.pending = 0
            _set_heading(path)
            continue
        remember_signs(path, path.trial)
        keep(path, path.trial)
        assign(path, path.trial, path.last)
        path.has_history, path.pending = 1, 0
        if not _settle(path):
            return STALLED
    return PAUSED


@kernel
def _may_go_on(path: Path) -> bool:
    if path.landed == NO_TEST or not path.is_plain[path.landed] or path.clear_margin == math.inf:
        return False
    for k in range(FIRST_OWN_TEST, path.watched):
        if not abs(path.event.tests[k]) > path.clear_margin:
            return False
    return True


@kernel
def _pass_event(path: Path) -> None:
    """Keep the event's row, with the unstable count of the stretch that it begins."""
    unstable = undecided = 0.0
    for k in range(path.test_count):
        if path.fired[k]:
            path.signs[k] = -path.signs[k]
        if FIRST_OWN_TEST <= k < path.watched:
            unstable += path.signs[k] > 0
            undecided = undecided if path.signs[k] else 0.5
    path.event.record[UNSTABLE] = path.last.record[UNSTABLE] if undecided else unstable
    keep(path, path.event)


@kernel
def _set_heading(path: Path) -> None:
    last = path.last
    rescale(last.tangent, 1 / norm(path, last.tangent), path.size)
    heading, weights, tangent = as_lanes(path.heading), as_lanes(path.weights), last.tangent
    for k in range(lanes_for(path.size)):
        heading[k] = weights[k] * as_lanes(tangent)[k]
    last.s = 0.0


@kernel
def _settle(path: Path) -> bool:
    """Let the problem adapt to `last`, and return to the curve if its equations changed."""
    changed = call(path.adapt, path, path.last)
    _set_heading(path)
    if changed:
        path.has_history = 0
        if not correct(path, path.last, UNPINNED, 1.0, 2):
            return False
        _set_heading(path)
        measure(path, path.last)
    return True


@kernel
def _predict(path: Path) -> None:
    before, last, trial, step = path.before, path.last, path.trial, path.step
    if path.has_history:
        before.s = inner(path, path.heading, before.u) - inner(path, path.heading, last.u)
        if before.s < -_SHORTEST_HISTORY * step and step > SAME_SOLUTION:
            rescale(before.tangent, 1 / inner(path, path.heading, before.tangent), path.size)
            interpolate(path, before, last, step, trial)
            return
    u, start, tangent = as_lanes(trial.u), as_lanes(last.u), as_lanes(last.tangent)
    for k in range(lanes_for(path.size)):
        u[k] = start[k] + step * tangent[k]
    trial.s = step


@kernel
def _try_step(path: Path) -> bool:
    """Make `trial` and choose the next step. A strain of 1 is ideal, and above 2 is refused."""
    step, trial = path.step, path.trial
    _predict(path)
    if not correct(path, trial, UNPINNED, path.turn * step, 1):
        path.step = _AFTER_FAILURE * step
        return False
    length = norm(path, trial.tangent)
    strain = math.sqrt(max(length * length - 1, 0.0)) / path.turn  # tan(angle) / turn
    strain = max(strain, 2 * (path.first_correction - NOISE * path.tolerance) / (path.turn * step))
    strain = max(strain, (path.iterations - 2) / 3)
    if strain < 2:
        measure(path, trial)
        if path.has_history and step > _SHORTEST_WATCHFUL_STEP + 2 * path.unfolding:
            strain = max(strain, _bulge(path))
    path.step = min(path.longest_step, step / min(_MOST_STRAIN, max(_LEAST_STRAIN, strain)))
    return strain < 2


@kernel
def _bulge(path: Path) -> float:
    """How near a watched test's curvature comes to hiding two zeros inside the step."""
    step, back, worst = path.trial.s, -path.before.s, 0.0
    for k in range(FIRST_OWN_TEST, path.watched):
        a, b, c = path.before.tests[k], path.last.tests[k], path.trial.tests[k]
        bend = abs((c - b) * back - (b - a) * step) * step
        small, large = min(abs(b), abs(c)), max(abs(b), abs(c))
        room = (small + _BULGE_ROOM * large if b * c > 0 else large) + 10 * path.trial.noise[k]
        room *= 0.5 * back * (step + back)
        if bend > worst * room and room > 0:
            worst = bend / room
    return math.sqrt(worst)
