"""Numbers, ranges and arrays, as every layer passes them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from branches.errors import InputError
from contin.tolerances import NEWTON, TINY

Array = NDArray[np.float64]
Range = tuple[float, float]


def finite(value: Any, what: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"The value of {what} must be a finite number, not {value!r}.")
    return number


def is_singular(matrix: Array) -> bool:
    """Whatever the units of its rows."""
    rows = np.abs(matrix).max(axis=1, keepdims=True) + TINY
    return bool(np.linalg.svd(matrix / rows, compute_uv=False)[-1] < NEWTON)


def median(values: Array) -> float:
    """As NumPy's, which is ten times slower on a short vector."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
