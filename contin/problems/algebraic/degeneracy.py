"""Zeros that no branch passes through, and places where the equations stop making sense."""

from collections.abc import Sequence

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.model.expressions.expression import Formulas
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array, is_singular
from contin.problems import reasons
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.contract import Solution, stacked
from contin.problems.reasons import Reason
from contin.tolerances import NEGLIGIBLE, NEWTON, SAME_SOLUTION, TINY, VISIBLE, ZERO_LEVEL

FAR = 100  # times its size: where a state has left all else on the diagram behind
_JUMP_SHARE = 0.1  # at a kink, a residual a hundred times nearer is a hundred times smaller


def dormant(setting: Setting, face: Face, state: Array) -> Face:
    """The face, with the states that are zero and stay so without a face of their own."""
    zeros = np.flatnonzero((state == 0) & ~setting.system.has_face)
    return face | setting.system.face_within([*face, *zeros]) if len(zeros) else face


def _inner_block(setting: Setting, solution: Solution, held: Face) -> Array:
    at = Expansion(setting, solution)
    inside = [i for i in range(at.n) if i not in held]
    return at.less_neutral[np.ix_(inside, inside)]


def multiple_zeros(setting: Setting, solution: Solution) -> set[int]:
    """States outside the face that are a multiple root at zero, as in x' = y - x^2 at y = 0."""
    neutral, size = setting.system.neutral, np.abs(solution.state) / setting.sizes
    if not np.abs(solution.spectrum - neutral).min() * setting.time < SAME_SOLUTION:
        return set()
    zero, held = size < NEGLIGIBLE, dormant(setting, solution.face, solution.state)
    inside = [i for i in range(len(zero)) if i not in held]
    if not zero[inside].any():
        return set()
    block = _inner_block(setting, solution._replace(state=solution.state * ~zero), held)
    flat = {i for k, i in enumerate(inside) if not (block[k].any() and block[:, k].any())}
    on_face = {i for i in setting.system.faces if size[i] < ZERO_LEVEL}
    return {i for i in inside if zero[i] and i in flat | on_face}


def _is_singular(setting: Setting, solution: Solution) -> bool:
    """Stiffness spreads the eigenvalues, and units the singular values. Only this does both."""
    rates = np.abs(solution.spectrum - setting.system.neutral)
    if rates.min() > NEWTON * max(rates.max(), 1 / setting.time):
        return False
    block = _inner_block(setting, solution, dormant(setting, solution.face, solution.state))
    return len(block) > 0 and is_singular(block)


def has_zero_divisor(setting: Setting, solution: Solution) -> bool:
    divisors = setting.system.divisors
    return not setting.evaluated(divisors, solution.parameters, solution.state[None]).all()


def obstacle(setting: Setting, solution: Solution) -> Reason | None:
    state = solution.state
    if not np.isfinite(solution.spectrum).all():
        return reasons.SINGULAR
    if zeros := multiple_zeros(setting, solution):
        # On a face, it is followed as that face's own solution, and nothing is missing.
        held = dormant(setting, solution.face, state)
        is_copy = zeros <= setting.system.face_within(held | zeros)
        return reasons.JOINED if is_copy else reasons.NOT_ISOLATED
    # Newton's method also converges into a 0/0, where all states of a divisor vanish.
    tiny = np.abs(state) < NEWTON * setting.sizes
    if (state[tiny] != 0).any():
        if not np.isfinite(setting.rates(solution.parameters, (state * ~tiny)[None])).all():
            return reasons.SINGULAR
    return reasons.NOT_ISOLATED if _is_singular(setting, solution) else None


def obstacles(setting: Setting, solutions: Sequence[Solution]) -> list[Reason | None]:
    """Most solutions have no eigenvalue or state near zero, and need no closer look."""
    states, spectra = stacked(solutions, "state", "spectrum")
    rates, sizes = np.abs(spectra - setting.system.neutral), np.abs(states)
    least = np.maximum(SAME_SOLUTION / setting.time, NEWTON * rates.max(axis=1))
    is_tiny = (0 < sizes) & (sizes < NEWTON * setting.sizes)
    is_plain = (rates.min(axis=1) > least) & ~is_tiny.any(axis=1)
    pairs = zip(solutions, is_plain.tolist(), strict=True)
    return [None if is_so else obstacle(setting, solution) for solution, is_so in pairs]


def edge(run: AlgebraicContinuation) -> Reason | None:
    """Why no step can succeed: the curve runs off, or ahead lies a pole, a root's end or a jump."""
    setting, system = run.setting, run.equations.system
    distances = (0.0, SAME_SOLUTION, 100 * SAME_SOLUTION, VISIBLE)
    ahead = zip(*(run.ahead(distance, "last") for distance in distances), strict=True)
    parameters, states = map(np.array, ahead)
    if np.any((np.abs(states[0]) > FAR * setting.sizes) & (np.abs(states[-1]) > np.abs(states[0]))):
        return reasons.INFINITY
    here, *_, there = setting.evaluated(setting.system.divisors, parameters, states).T
    if np.any(np.abs(here) < np.abs(there - here)):
        return reasons.SINGULAR
    balance = system.once("balance", lambda: Formulas(system.balance))
    residuals = setting.evaluated(balance, parameters, states)
    on, near, far, _ = np.abs(np.delete(residuals, list(run.held), axis=0)).T
    jumps = (near > _JUMP_SHARE * far) & (near * SAME_SOLUTION > on + TINY)
    return reasons.SINGULAR if np.any(jumps | ~np.isfinite(far)) else None
