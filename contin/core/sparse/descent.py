"""Newton's method for a large model's equilibria, from far away."""

import numpy as np

from contin.core.sparse.flow import Flow
from contin.model.setting import FLOOR
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE

_MOST_ITERATIONS, _LEAST_DAMPING = 30, 0.01


def _size(change: Array, state: Array) -> float:
    return float(np.linalg.norm(change) / (np.linalg.norm(state) + FLOOR * np.sqrt(len(state))))


def zero_near(flow: Flow, parameters: Array, state: Array, reach: float = np.inf) -> Array | None:
    """Steps are damped until they shrink the next correction (Deuflhard 2004).

    It gives up if the first correction is beyond its reach. States are divided by their sizes.
    """
    damping = 1.0
    for _ in range(_MOST_ITERATIONS):
        if not (at := flow.linearised(parameters, state)).is_finite:
            return None
        try:
            solve = at.factors(complex(at.noise)).solve
        except np.linalg.LinAlgError:
            return None
        change = solve(-at.rates, False)
        # On a continuum, rounding drives the correction along it. The residual tells then.
        is_still = _size(at.rates, state) < at.noise * NEGLIGIBLE * 100
        if (size := _size(change, state)) < NEGLIGIBLE or is_still:
            return state if is_still else state + change
        if not size < reach:
            return None
        damping = min(1.0, 4 * damping)
        while (
            not _size(solve(flow.rates(parameters, state + damping * change), False), state) < size
        ):
            if (damping := damping / 3) < _LEAST_DAMPING:
                return None
        state = state + damping * change
    return None
