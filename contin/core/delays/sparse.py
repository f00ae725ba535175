"""SciPy's sparse elimination, for the orbits that marching cannot solve."""

import ctypes
from typing import Any

import numpy as np

from contin.core.delays.hooks import Outcome
from contin.core.delays.rows import Rows
from contin.core.stepping.continuation import HOOK, INTERRUPTED
from contin.core.stepping.path import Hook
from contin.model.values import Array

_PIVOT_SHARE = 0.1  # of the largest: to accept such a diagonal pivot saves a third of the fill


def _sign(permutation: Any) -> int:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    n = len(permutation)
    cycles = connected_components(csr_array((np.ones(n), permutation, np.arange(n + 1))))[0]
    return -1 if (n - cycles) % 2 else 1


def _solve(rows: Rows, results: Array, outcome: Outcome) -> None:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import splu

    count, used = rows.count, rows.used
    parts = rows.values[:used], rows.columns[:used], rows.starts[: count + 1]
    factors, sides = (
        splu(csr_array(parts, shape=(count, count)).tocsc(), diag_pivot_thresh=_PIVOT_SHARE),
        np.zeros((count, 2)),
    )
    sides[:, 0], sides[-1, 1] = rows.right[:count], 1
    results[:, :count], pivots = factors.solve(sides).T, factors.U.diagonal()
    sign = np.prod(np.sign(pivots)) * _sign(factors.perm_r) * _sign(factors.perm_c)
    outcome.set(pivot=sign * np.abs(pivots).min(), entries=factors.nnz)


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
