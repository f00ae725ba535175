"""Python functions inside expressions. Their derivatives are central differences."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from contin.tolerances import EPSILON


def attempt(function: Callable[..., Any], arguments: Iterable[Any]) -> Any:
    """The function's value, or NaN where it fails: no exception can pass through compiled code."""
    try:
        return function(*arguments)
    except Exception:
        return math.nan


class Vectorised(NamedTuple):
    """Python functions of the parameters and the whole state, which are both arrays."""

    rates: Callable[[Any, Any], Any]
    jacobian: Callable[[Any, Any], Any] | None
    pattern: Any  # a sparse matrix: of the states that each rate reads


class External:
    """One output of a Python function whose arguments are floats."""

    def __init__(
        self, name: str, function: Callable[..., float], sizes: Sequence[float] | None = None
    ) -> None:
        self.name = name
        self._function = function
        self._sizes = sizes

    def evaluate(self, orders: tuple[int, ...], arguments: Sequence[Any]) -> Any:
        return np.vectorize(lambda *at: self.value(orders, at), otypes=[float])(*arguments)

    def value(self, orders: tuple[int, ...], at: Sequence[float]) -> float:
        # eps^(1/(k+2)) balances rounding against truncation in a k-th central difference.
        relative = EPSILON ** (1 / (len(orders) + 2))
        stencil = [(1.0, list(at))]
        for index in orders:
            step = relative * max(abs(at[index]), self._sizes[index] if self._sizes else 1.0)
            stencil = [
                (
                    weight * side / (2 * step),
                    [*point[:index], point[index] + side * step, *point[index + 1 :]],
                )
                for weight, point in stencil
                for side in (1, -1)
            ]
        return float(sum(weight * attempt(self._function, point) for weight, point in stencil))


@functools.cache
def special_function(name: str, scipy_name: str) -> External:
    import scipy.special

    return External(name, getattr(scipy.special, scipy_name))
