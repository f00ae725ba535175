"""SciPy's sparse elimination, for the orbits that marching cannot solve."""

import ctypes

import numpy as np

from contin.core.delays.hooks import Outcome
from contin.core.delays.rows import Rows
from contin.core.stepping.continuation import HOOK, INTERRUPTED
from contin.core.stepping.path import Hook
from contin.model.values import Array


def _solve(rows: Rows, results: Array, outcome: Outcome) -> None:
    from scipy.sparse import csr_array

    from contin.core.sparse.factors import superlu, superlu_sign

    count, used = rows.count, rows.used
    parts = rows.values[:used], rows.columns[:used], rows.starts[: count + 1]
    factors, sides = superlu(csr_array(parts, shape=(count, count)).tocsc()), np.zeros((count, 2))
    sides[:, 0], sides[-1, 1] = rows.right[:count], 1
    results[:, :count], pivots = factors.solve(sides).T, factors.U.diagonal()
    outcome.set(pivot=superlu_sign(factors) * np.abs(pivots).min(), entries=factors.nnz)


def sparse_hook(rows: Rows, results: Array, outcome: Outcome) -> Hook:
    """It returns whether it has worked, or else INTERRUPTED, which cannot pass through a kernel."""

    def solve(*addresses: int) -> int:
        try:
            _solve(rows, results, outcome)
        except KeyboardInterrupt:
            return INTERRUPTED
        except (RuntimeError, MemoryError):  # singular, or too large
            return 0
        return 1

    callback = HOOK(solve)
    hook = Hook(function=ctypes.cast(callback, ctypes.c_void_p).value, work=outcome)
    vars(hook)["callback"] = callback  # which must live as long
    return hook
