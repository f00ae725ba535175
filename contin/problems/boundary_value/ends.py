"""The ways in which a branch of cycles ends without any test function changing sign."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic.branch_points import FOLD
from contin.problems.boundary_value.guesses import RARE, without
from contin.problems.boundary_value.problem import BoundaryValueProblem, orbit_of, rest_of
from contin.problems.contract import End, NormalForm, Problem, Singularity, Solution, SpecialPoint
from contin.tolerances import (
    ACCURATE_MULTIPLIER,
    MESH_ERROR,
    MULTIPLIER_ERROR,
    NEWTON,
    SAME_POINT,
    SAME_SOLUTION,
    VISIBLE,
)

HOMOCLINIC = Singularity("HOM", tests=(), within=0, is_end=True)
SNIC = Singularity("SNIC", tests=(), within=0, is_end=True)

_STEADY_RARITY = 30  # a logarithm that spans more is on its way to a saddle, not to a face
_BELOW_ZERO = 100 * MESH_ERROR  # a state that hugs zero overshoots it by the mesh's error
_MESH_SHORTFALL = 3  # with so many times too few intervals, the error is 3^5 times the tolerance
_NEUTRAL_POINTS = 80  # at one parameter value, after which a family of closed orbits is left
LONGEST = 1e4  # times the shortest period of the branch
# The drift is how far the parameters have moved while the period grew from this share of itself.
_EARLIER, _JUST_EARLIER = 0.8, 0.9
_LAST_DRIFT = VISIBLE / 4  # a curve whose distance from its end falls as 1/T is then a pixel off
# How near an orbit must pass: to a fold's ghost, and to a saddle when no step gets nearer.
_NEAR_GHOST, _NEAR_SADDLE = 20 * VISIBLE, 10 * VISIBLE
SLOW = 0.1  # of its greatest speed: no faster does an orbit pass a saddle
_AT_LONGEST = 0.99  # of its longest period, a stalled branch was still on its way up


def at_limits(
    problem: Problem, run: CollocationContinuation, arrival: Singularity, subtype: str | None = None
) -> SpecialPoint | End | None:
    """A face, which is the singularity `arrival`; the domain's edge; infinity; the mesh's limit."""
    setting, gone, is_negative, is_huge = run.setting, list[int](), False, False
    if _is_forced_slowly(run):
        return End(problem.solution(run, "last"), reasons.LONG_PERIOD)
    for state, low, high, is_logarithm, is_falling in run.extents():
        limit = setting.largest[state] / setting.sizes[state]
        if is_logarithm:
            gone += [state] * (is_falling and high < math.log(RARE) and high - low < _STEADY_RARITY)
            # Outbreaks can exceed any equilibrium by far, and a logarithm holds them at no cost.
            is_huge |= high > 2 * math.log(limit)
        elif state not in setting.angles:
            is_negative |= setting.system.nonnegative[state] and low < -_BELOW_ZERO
            is_huge |= max(high, -low) > limit
    if not (gone or is_negative or is_huge or run.shortfall > _MESH_SHORTFALL):
        return None
    solution = problem.solution(run, "last")
    if gone:
        form = NormalForm(subtype, invaders=tuple(gone))
        return SpecialPoint(arrival, without(solution, gone), form, arrival.within, is_end=True)
    if is_negative:
        return End(solution, reasons.DOMAIN)
    return End(solution, reasons.INFINITY if is_huge else reasons.MESH)


def _is_forced_slowly(run: CollocationContinuation) -> bool:
    """Whether the forcing's frequency is within a tenth of a pixel of zero, past all sections."""
    setting, free = run.setting, run.history.free[-1]
    if setting.system.clock is None:
        return False
    moved = free + np.diag(VISIBLE / 10 * setting.parameter_scale(free))
    here, *beside = (1 / setting.forcing_period(setting.placed(x)) for x in [free, *moved])
    return any(abs(there - here) > abs(here) > 0 and there > here for there in beside)


def is_vertical(run: CollocationContinuation) -> bool:
    """Whether the branch is a family of neutral orbits at one parameter value."""
    free, unstable, _, error = (column[-_NEUTRAL_POINTS:] for column in run.history)
    if len(free) < _NEUTRAL_POINTS or not np.all(
        (unstable % 1 > 0) & (error < ACCURATE_MULTIPLIER)
    ):
        return False
    # An invader moves neither the parameter nor a multiplier until it has grown to some size.
    if any(
        e.is_logarithm and not e.is_falling and e.high < math.log(VISIBLE) for e in run.extents()
    ):
        return False
    moves = np.abs(np.diff(free, axis=0)) / run.setting.parameter_scale(free[-1])
    return bool(moves.max() < NEWTON)


def extent_of(setting: Setting, solution: Solution) -> Array:
    turns = setting.turns * (np.array(solution.problem.tally.winding or 0) != 0)
    return np.maximum(solution.high - solution.low, turns) + VISIBLE * setting.units


def speeds_at(setting: Setting, solution: Solution, states: Array) -> Array:
    """Of the flow at each of these states, relative to the orbit's extent."""
    rates = setting.rates(solution.parameters, states).T
    return np.array(np.abs(rates / extent_of(setting, solution)).max(axis=1))


def gaps_to(setting: Setting, solution: Solution, state: Array, others: Array) -> Array:
    """From a state to each of the others, relative to the orbit's extent."""
    extent = extent_of(setting, solution)
    # A concentration that is small but not zero must be met in proportion.
    small = np.array(setting.system.nonnegative) & (state > NEWTON * extent)
    extent = np.where(small, np.minimum(extent, 10 * state), extent)
    return np.array((np.abs(setting.apart(others, state)) / extent).max(axis=1))


def _gap(setting: Setting, solution: Solution, state: Array) -> float:
    """How near the orbit comes to a state."""
    orbit = orbit_of(solution)
    return float(gaps_to(setting, solution, state, orbit.states(orbit.moments(2))).min())


def slowest(setting: Setting, solution: Solution) -> Array:
    orbit = orbit_of(solution)
    starts, ends = orbit.states(orbit.mesh[:-1]), orbit.states(orbit.mesh[1:], before=True)
    speeds = (np.abs(ends - starts) / extent_of(setting, solution)).max(axis=1) / np.diff(
        orbit.mesh
    )
    return np.array(starts[np.argmin(speeds)])


def nearby_saddle(
    setting: Setting, solution: Solution, within: float, state: Array | None = None
) -> Solution | None:
    """An equilibrium that the orbit almost touches, and leaves. A jump can get it there too.

    It is sought from this state, or else from the slowest.
    """
    search = rest_of(solution).finder(setting)
    state = slowest(setting, solution) if state is None else state
    small = setting.face_of(np.abs(state) >= VISIBLE * extent_of(setting, solution))
    for face in dict.fromkeys([small | solution.face, solution.face]):
        for found in search.solve(solution.parameters, state[None], face):
            rates = found.spectrum.real
            is_saddle = rates.max() > 0 and (rates.min() < 0 or orbit_of(solution).breaks)
            if is_saddle and _gap(setting, solution, found.state) < within:
                return found
    return None


def drift_over(run: CollocationContinuation, rows: int) -> float:
    """Of the parameters, over so many of the latest rows. Infinite if the run has fewer."""
    free = run.history.free
    spans = np.ptp(free[-rows:], axis=0) / run.setting.parameter_scale(free[-1])
    return float(spans.max()) if rows <= len(free) else np.inf


def _growing_period(run: CollocationContinuation, most: float) -> tuple[float, bool] | None:
    """If the period grows while the parameters stand: their drift, and whether it is too long."""
    periods = run.history.period
    shorter = 1 + np.flatnonzero(periods[1:-1] < _EARLIER * periods[-1])
    if not len(shorter):
        return None
    drift = drift_over(run, len(periods) - shorter[-1])
    too_long = bool(periods[-1] > LONGEST * periods.min())
    return (drift, too_long) if too_long or drift <= most else None


def _homoclinic(cycle: Solution, saddle: Solution, uncertainty: float | None) -> SpecialPoint:
    form = NormalForm(coefficients={} if uncertainty is None else {"uncertainty": uncertainty})
    return SpecialPoint(HOMOCLINIC, cycle._replace(state=saddle.state), form, 0, is_end=True)


def _creeps_to_threshold(setting: Setting, cycle: Solution) -> bool:
    """Then an equilibrium is about to come through it."""
    gaps = setting.clearances(cycle.parameters, slowest(setting, cycle), setting.system.resets)
    return bool(np.any(np.abs(gaps) < SAME_POINT))


def vanishing_period(problem: Problem, run: CollocationContinuation) -> End | None:
    """Where a reset comes to land on its own threshold."""
    free, _, periods, _ = run.history
    if not periods[-1] < SAME_SOLUTION * periods.max():
        return None
    since = np.flatnonzero(_EARLIER * periods > periods[-1])[-1]
    stands = np.all(np.ptp(free[since:], axis=0) < SAME_SOLUTION * run.setting.widths)
    return End(problem.solution(run, "last"), reasons.PILED_UP) if stands else None


def infinite_period(
    problem: Problem, run: CollocationContinuation, known: Sequence[SpecialPoint]
) -> SpecialPoint | End | None:
    """The saddle-node or the saddle on which a branch in one parameter ends."""
    if not (growing := _growing_period(run, SAME_POINT)):
        return None
    (drift, too_long), setting, cycle = growing, run.setting, problem.solution(run, "last")
    [scale] = setting.parameter_scale(run.history.free[-1])
    for fold in (point.solution for point in known if point.singularity is FOLD):
        # Near a saddle-node on the cycle, the distance to the fold falls as 1/T^2.
        away = abs(fold.parameters - cycle.parameters).max() / scale
        if drift / 2 < away < 4 * drift and _gap(setting, cycle, fold.state) < _NEAR_GHOST:
            cycle = cycle._replace(parameters=fold.parameters, state=fold.state)
            return SpecialPoint(SNIC, cycle, NormalForm(), 0, is_end=True)
    if drift < SAME_SOLUTION and orbit_of(cycle).breaks and _creeps_to_threshold(setting, cycle):
        return End(cycle, reasons.THRESHOLD)
    converged = 2 * cast(BoundaryValueProblem, problem).parameter_error  # that of its two ends
    has_arrived = drift < (VISIBLE if too_long else converged)
    if has_arrived and (saddle := nearby_saddle(setting, cycle, SAME_POINT)):
        return _homoclinic(cycle, saddle, None if drift < converged else 5 * drift * scale)
    return End(cycle, reasons.UNEXPLAINED_PERIOD) if too_long else None


def ring_ahead(problem: Problem, run: CollocationContinuation) -> SpecialPoint | None:
    """Towards a ring of saddles on faces, the parameter and a multiplier converge only as 1/T.

    The branch must end before that multiplier is lost in noise, which would show as false folds.
    """
    if not (growing := _growing_period(run, _LAST_DRIFT)):
        return None
    setting, cycle = run.setting, problem.solution(run, "last")
    is_neutral = np.abs(cycle.spectrum - 1).min(initial=1) < MULTIPLIER_ERROR
    saddle = nearby_saddle(setting, cycle, SAME_POINT) if is_neutral else None
    if not (saddle and saddle.face > cycle.face):
        return None
    return _homoclinic(
        cycle, saddle, 5 * growing[0] * setting.parameter_scale(run.history.free[-1])[0]
    )


def long_period(problem: Problem, run: CollocationContinuation) -> End | None:
    """The end of a curve in two parameters, as it nears a homoclinic curve."""
    if not (growing := _growing_period(run, _LAST_DRIFT)):
        return None
    (drift, too_long), cycle = growing, problem.solution(run, "last")
    if nearby_saddle(run.setting, cycle, VISIBLE if drift < SAME_POINT else SAME_POINT):
        return End(cycle, reasons.NEAR_LOOP)
    return End(cycle, reasons.LONG_PERIOD) if too_long else None


def saddle_at_stall(run: CollocationContinuation, cycle: Solution) -> Solution | None:
    """Rounding can stop the steps just before the period has converged."""
    periods = run.history.period
    if len(periods) < 20 or periods[-1] < _AT_LONGEST * periods.max():
        return None
    return nearby_saddle(run.setting, cycle, _NEAR_SADDLE)


def homoclinic_at_stall(problem: Problem, run: CollocationContinuation) -> SpecialPoint | None:
    cycle, history = problem.solution(run, "last"), run.history
    if not (saddle := saddle_at_stall(run, cycle)):
        return None
    uncertainty = float(np.ptp(history.free[history.period > _JUST_EARLIER * cycle.period]))
    is_located = uncertainty <= VISIBLE * run.setting.widths[0]
    return _homoclinic(cycle, saddle, uncertainty) if is_located else None
