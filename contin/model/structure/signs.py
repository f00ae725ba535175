"""Which states the equations keep non-negative, judged from the signs of their terms."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from contin.model.expressions.expression import (
    OPERATIONS,
    ZERO,
    Expr,
    Formulas,
    dependents,
    ordered,
    rebuilt,
    substitute,
)
from contin.model.expressions.past import pasts_in

# A sign is 1 for "never negative", -1 for "never positive", 0 for zero, and NaN for unknown.
_NEVER_NEGATIVE = ("exp", "sqrt", "cosh", "erfc", "lt", "le", "eq")
_SIGN_KEEPING = ("expm1", "sinh", "tanh", "atan", "erf", "past")


def _common(a: float, b: float) -> float:
    return b if a == 0 else a if b in (0, a) else math.nan


def _clamped(item: Expr) -> tuple[Expr, Expr] | None:
    """For max(a, 0), abs(a) and their like: a, and what is taken where it is positive."""
    if (
        item.op != "select"
        or (test := item.args[0]).op not in ("lt", "le")
        or ZERO not in test.args
    ):
        return None
    value = test.args[test.args[0] is ZERO]
    above, below = item.args[1:] if test.args[0] is ZERO else item.args[:0:-1]
    return (value, above) if {above, below} <= {value, ZERO, -value} else None


def _sign(item: Expr, parts: Sequence[float]) -> float:
    if (clamp := _clamped(item)) and clamp[0] is clamp[1]:
        return 1.0
    match item.op:
        case "add" | "select":
            return _common(*parts[-2:])
        case "sub":
            return _common(parts[0], -parts[1])
        case "neg":
            return -parts[0]
        case "mul" | "div":
            return 1.0 if item.args[0] is item.args[1] else parts[0] * parts[1]
        case "pow" if parts[0] >= 0:
            return 1.0
    return 1.0 if item.op in _NEVER_NEGATIVE else parts[0] if item.op in _SIGN_KEEPING else math.nan


def _sign_within(low: Any, high: Any) -> float:
    return _common(np.sign(np.min(low)), np.sign(np.max(high)))


def _wave_bounds(item: Expr, known: Mapping[Expr, tuple[Any, Any]]) -> tuple[Any, Any] | None:
    """Of a polynomial in sines, by interval arithmetic."""
    if item.op in ("sin", "cos"):
        return -1.0, 1.0
    if item.op not in ("add", "sub", "neg", "mul") or not all(x in known for x in item.args):
        return None
    corners = itertools.product(*(known[x] for x in item.args))
    values = np.broadcast_arrays(*(OPERATIONS[item.op](*corner) for corner in corners))
    return np.min(values, axis=0), np.max(values, axis=0)


class Signs:
    """`values` holds each parameter's value, or samples across its range."""

    def __init__(
        self, rhs: Sequence[Expr], states: Sequence[Expr], values: Mapping[Expr, Any], is_map: bool
    ) -> None:
        self._lowest = {  # a flow's rate where its state is zero; a map's next value anywhere
            x: change if is_map else _at_zero(change, x)
            for change, x in zip(rhs, states, strict=True)
        }
        order = ordered(self._lowest.values())
        moving = dependents(order, (x for x in order if x.op == "symbol" and x not in values))
        steady = [item for item in order if item not in moving]
        bounds = {x: (v, v) for x, v in zip(steady, Formulas(steady)(values), strict=True)}
        self._steady = {item: _sign_within(*ends) for item, ends in bounds.items()}
        self._order = [item for item in order if item in moving]
        for item in self._order:  # such as a seasonal factor, 1 + e cos(t)
            if ends := _wave_bounds(item, bounds):
                bounds[item] = ends
                if not math.isnan(sign := _sign_within(*ends)):
                    self._steady[item] = sign

    def not_falling(self, assumed: Collection[Expr]) -> set[Expr]:
        """Those of the assumed states that cannot fall below zero while all of them are above."""
        signs = self._steady | dict.fromkeys(assumed, 1.0)
        for item in self._order:
            if item not in signs:
                signs[item] = _sign(item, [signs[arg] for arg in item.args])
        return {x for x in assumed if signs[self._lowest[x]] >= 0}

    def staying(self, starting: Collection[Expr], given: Collection[Expr] = ()) -> set[Expr]:
        """Of the states that start non-negative, those that stay so, if the `given` ones do."""
        kept = {*starting, *given}
        while (fewer := self.not_falling(kept).union(given)) != kept:
            kept = fewer
        return kept


def _at_zero(change: Expr, x: Expr) -> Expr:
    """A real power of zero is zero: models have no use for negative powers of such states."""
    new = {x: ZERO} | {item: item for item in pasts_in([change])}
    for item in ordered([change]):
        if item not in new:
            args = tuple(new[arg] for arg in item.args)
            new[item] = ZERO if item.op == "pow" and args[0] is ZERO else rebuilt(item, args)
    return new[change]


def clamps(rhs: Sequence[Expr], states: Collection[Expr]) -> dict[Expr, tuple[Expr, Expr]]:
    """Each max(x, 0) of one of these states, with that state and the value for x >= 0."""
    found = {item: _clamped(item) for item in ordered(rhs)}
    return {item: clamp for item, clamp in found.items() if clamp and clamp[0] in states}


def unclamped(rhs: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """The same equations while these states are non-negative, and smooth across their faces."""
    return substitute(rhs, {item: above for item, (_, above) in clamps(rhs, states).items()})
