"""Where a homoclinic curve ends on a curve of folds: the non-central homoclinic point.

Along the fold curve, the orbit that leaves the saddle-node comes back either short of it or past
it. In between it lies in the strong stable manifold, and bisection finds that place.
"""

import numpy as np

from contin.core.integration.trajectory import Trajectory
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.boundary_value.ends import extent_of, slowest
from contin.problems.contract import BranchStart, NormalForm, Singularity, Solution, SpecialPoint
from contin.problems.curves.fold import FoldCurve
from contin.problems.equilibrium import Equilibrium
from contin.tolerances import NEWTON, SAME_CYCLE_POINT, SAME_POINT, VISIBLE

NON_CENTRAL = Singularity("NCH", tests=(), within=SAME_CYCLE_POINT, is_end=True)
_NEAR = 0.1  # of the loop's extent, or of a range: the neighbourhood of the saddle-node
_DECAY = 15  # e-foldings of the stable directions; what is left of them counts squared
_STEPS, _ROUNDS, _WIDENINGS = 200, 100, 9


def _fold(setting: Setting, guess: Solution, axis: int, value: float) -> Solution | None:
    """At this value of one parameter."""
    parameters, curve = guess.parameters.copy(), FoldCurve(Equilibrium(guess.face))
    parameters[setting.free[axis]] = value
    run = curve.continuation(setting, BranchStart(curve, guess._replace(parameters=parameters)), ())
    return curve.solution(run, "last") if run.start_on_section(axis, 1) else None


def _overshoot(setting: Setting, fold: Solution, extent: Array) -> float:
    """How far past a saddle-node the orbit that leaves it comes back, or NaN."""
    at = Expansion(setting, fold)
    v, w = (np.real(vector) for vector in at.null_vectors(0))
    if not (decay := -np.delete(fold.spectrum, np.abs(fold.spectrum).argmin()).real.max()) > 0:
        return np.nan
    v = v * np.sign(w @ at.form(v, v).real * (w @ v)) / np.abs(v / extent).max()
    run = Trajectory(setting, fold.parameters, fold.state + VISIBLE * v, NEWTON / 100)
    settled = np.inf  # the time by which only the offset along v is left
    for _ in range(_ROUNDS):
        series = run.advance(settled, _STEPS)
        offsets = setting.apart(series.states, fold.state)
        is_near, along = np.abs(offsets / extent).max(axis=1) < _NEAR, offsets @ w / (v @ w)
        for k in np.flatnonzero(np.diff(is_near)) + 1:
            if settled < np.inf and along[k] > _NEAR / 2:
                return float(along[k])
            settled = series.times[k] + _DECAY / decay if is_near[k] else np.inf
        if series.times[-1] >= settled:
            return float(along[-1])
    return np.nan


def non_central(setting: Setting, cycle: Solution, axis: int) -> SpecialPoint | None:
    """The point that a long cycle has passed, beside a fold curve that runs along `axis`."""
    state, extent, index = slowest(setting, cycle), extent_of(setting, cycle), setting.free[axis]

    def measured(guess: Solution, value: float) -> tuple[Solution, float]:
        fold = _fold(setting, guess, axis, value)
        return (fold, _overshoot(setting, fold, extent)) if fold else (guess, np.nan)

    rest = Solution(Equilibrium(cycle.face), cycle.parameters, state, 0, state, state, np.zeros(0))
    short, overshoot = measured(rest, start := cycle.parameters[index])
    moves = np.abs(short.parameters - cycle.parameters)[list(setting.free)] / setting.widths
    if moves.max() > _NEAR or not overshoot < 0:
        return None
    steps = VISIBLE * setting.widths[axis] * np.outer(2.0 ** np.arange(_WIDENINGS), [1, -1]).ravel()
    tried = (measured(short, start + step) for step in steps)
    if not (past := next((fold for fold, overshoot in tried if overshoot > 0), None)):
        return None
    while abs(past.parameters[index] - short.parameters[index]) > NEWTON * setting.widths[axis]:
        fold, overshoot = measured(short, (short.parameters[index] + past.parameters[index]) / 2)
        short, past = (fold, past) if overshoot < 0 else (short, fold)
    if not abs(overshoot) < SAME_POINT:  # it has changed sign by a jump
        return None
    loop = cycle._replace(parameters=short.parameters, state=short.state)
    return SpecialPoint(NON_CENTRAL, loop, NormalForm(), NON_CENTRAL.within, is_end=True)
