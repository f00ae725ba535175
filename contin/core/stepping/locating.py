"""Finds the first place in a step where a test changes sign.

Probes straddle the zero and never aim at it, because Newton's method is singular at a branch
point. Tests that change within one short bracket belong to the same event.
"""

import math

from contin.core.compiling.language import as_lanes, kernel
from contin.core.linear_algebra.dense import lanes_for
from contin.core.stepping.path import (
    BRANCHING,
    FIRST_OWN_TEST,
    FOLD,
    NO_TEST,
    UNPINNED,
    Path,
    Point,
    assign,
    call,
    correct,
    inner,
    interpolate,
    measure,
    norm,
)
from contin.tolerances import NEWTON, SAME_POINT, UNFOLDING

# How wide a bracket may stay: about a branch point, which discretisation unfolds, and elsewhere.
_WIDEST_AT_BRANCHING, _WIDEST = 1.65 * UNFOLDING, 100 * SAME_POINT
_REACH = 0.1  # of the bracket's width: how far Newton's method may move a probe
_STRAIGHT = 10 * SAME_POINT  # the most that a tangent can turn within one event
_TRANSVERSAL = 10 * SAME_POINT  # at a smaller angle, a curve only touches a section
# As fractions of the bracket: how far beside the estimated zero a probe goes, how near to an end,
# and where it goes when the secant makes no progress.
_LEAST_OFFSET, _MOST_OFFSET, _MARGIN, _BISECTION = 0.03, 0.3, 0.1, 0.45


@kernel
def _crossed(path: Path, point: Point, k: int) -> bool:
    """Whether test k has left its old sign at `point`: definitely, or as it has at the trial."""
    sign, trial = path.signs[k], path.trial
    value = sign * point.tests[k]
    return bool(value < -point.noise[k] or (value < 0 and sign * trial.tests[k] < -trial.noise[k]))


@kernel
def any_crossed(path: Path, point: Point) -> bool:
    for k in range(path.test_count):
        if _crossed(path, point, k):
            return True
    return False


@kernel
def _secant(path: Path, k: int) -> float:
    """Where in the bracket, from 0 to 1, the chord of test k vanishes."""
    left, right = path.left.tests[k], path.right.tests[k]
    if not left * right < 0:
        return 0.0
    return left / (left - right) if abs(left) < math.inf else 0.5


@kernel
def _earliest(path: Path) -> int:
    best = NO_TEST
    for k in range(path.test_count):
        if _crossed(path, path.right, k) and (best < 0 or _secant(path, k) < _secant(path, best)):
            best = k
    return best


@kernel
def _try_probe(path: Path, fraction: float) -> bool:
    left, right, probe, guess = path.left, path.right, path.probe, path.event
    width = right.s - left.s
    interpolate(path, left, right, left.s + fraction * width, guess)
    assign(path, guess, probe)
    if not correct(path, probe, UNPINNED, _REACH * width, 1):
        return False
    # A tangent far from the interpolant's belongs to another branch.
    difference, found, expected = as_lanes(path.change), as_lanes(probe.tangent), guess.tangent
    for k in range(lanes_for(path.size)):
        difference[k] = found[k] - as_lanes(expected)[k]
    if not norm(path, path.change) < (path.turn if width > SAME_POINT else _STRAIGHT):
        return False
    measure(path, probe)
    return True


@kernel
def _narrow(path: Path, only: int, goal: float) -> None:
    """Shrink the bracket about the first change, or that of test `only`, while probes succeed."""
    left, right, failures, stalled = path.left, path.right, 0, 0
    for _ in range(80):
        width = right.s - left.s
        if width <= goal or failures > 2:
            return
        if (
            width < path.unfolding
            and _crossed(path, right, BRANCHING)
            and _crossed(path, right, FOLD)
        ):
            return
        estimate = _secant(path, _earliest(path) if only == NO_TEST else only)
        clearance = path.unfolding if _crossed(path, right, BRANCHING) else 0.0
        offset = _MOST_OFFSET * min(1.0, (goal + clearance) / width)
        offset = max(_LEAST_OFFSET, offset) * (1 + 3 * failures)
        fraction = estimate + offset if estimate < 0.5 else estimate - offset
        fraction = min(1 - _MARGIN, max(_MARGIN, fraction))
        if stalled > 1:
            fraction, stalled = _BISECTION, 0
        if not _try_probe(path, fraction):
            failures += 1
            continue
        past = (
            any_crossed(path, path.probe) if only == NO_TEST else _crossed(path, path.probe, only)
        )
        assign(path, path.probe, right if past else left)
        stalled = stalled + 1 if right.s - left.s > 0.5 * width else 0


@kernel
def _land_on_section(path: Path, k: int) -> bool:
    """Put `event` exactly on section k, and say whether Newton's method confirms it."""
    left, right, event, index = path.left, path.right, path.event, path.section_axis[k]
    s = left.s + _secant(path, k) * (right.s - left.s)
    for _ in range(3):
        interpolate(path, left, right, s, event)
        s = min(
            right.s,
            max(left.s, s - (event.u[index] - path.section_value[k]) / event.tangent[index]),
        )
    if not abs(event.tangent[index]) * math.sqrt(path.weights[index]) > _TRANSVERSAL:
        return False
    event.u[index] = path.section_value[k]
    if not correct(path, event, index, _REACH * (right.s - left.s), 1):
        return False
    measure(path, event)
    event.s = left.s + inner(path, path.heading, event.u) - inner(path, path.heading, left.u)
    return True


@kernel
def _fire(path: Path) -> int:
    """Note which tests change in the bracket. Returns the one that defines the event best."""
    primary = NO_TEST
    for k in range(path.test_count):
        path.fired[k] = _crossed(path, path.right, k)
        if path.fired[k] and (primary < FIRST_OWN_TEST or k >= path.first_section):
            primary = k
    for k in range(path.watched, path.first_section):
        if path.fired[k] and primary < path.watched:
            primary = k
    return primary


@kernel
def _only_sections_cross(path: Path) -> bool:
    for k in range(path.first_section):
        if _crossed(path, path.right, k):
            return False
    return True


@kernel
def locate(path: Path) -> bool:
    """Find the first event between `last` and `trial`, and move `last` just past it."""
    left, right, event = path.left, path.right, path.event
    assign(path, path.last, left)
    assign(path, path.trial, right)
    first, path.landed = _earliest(path), NO_TEST
    if (
        _only_sections_cross(path)
        and _land_on_section(path, first)
        and not any_crossed(path, event)
    ):
        for k in range(path.test_count):
            path.fired[k] = k == first
        path.uncertainty, path.landed = 0.0, first
        assign(path, event, path.last)
        return True
    _narrow(path, NO_TEST, SAME_POINT)
    primary = _fire(path)
    if right.s - left.s > (_WIDEST_AT_BRANCHING if path.fired[BRANCHING] else _WIDEST):
        return False
    assign(path, right, path.last)
    if right.s - left.s <= SAME_POINT:
        _narrow(path, primary, NEWTON)
    path.uncertainty = right.s - left.s
    interpolate(path, left, right, left.s + _secant(path, primary) * path.uncertainty, event)
    if primary >= path.first_section:
        event.u[path.section_axis[primary]] = path.section_value[primary]
    assign(path, event, path.probe)
    call(path.solve, path, path.probe)
    measure(path, event)
    return True
