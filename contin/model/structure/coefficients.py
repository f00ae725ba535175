"""Exact numbers: fractions, and rational functions of the parameters that vary."""

from __future__ import annotations

import functools
import operator
import random
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from contin.model.expressions.expression import Expr, rational
from contin.tolerances import EPSILON, ROUNDING

_PLAIN_DENOMINATOR = 10_000
_CANCELLED_BITS = int(1 / ROUNDING).bit_length()


@functools.lru_cache(4096)
def exact(value: float, error: float = 4 * EPSILON) -> Fraction:
    """The number that was meant: 3/10 for 0.1 * 3, and 1/3 for 0.333..."""
    for meant in (Fraction(f"{value:.10g}"), Fraction(value).limit_denominator(_PLAIN_DENOMINATOR)):
        if abs(meant - value) <= error * abs(value):
            return meant
    return Fraction(repr(value))


def _operation(function: Callable[[Any, Any], Any], is_reflected: bool = False) -> Any:
    def method(self: Varying, other: Coefficient) -> Coefficient:
        a, b = (other, self) if is_reflected else (self, other)
        first, second = map(function, _samples(a), _samples(b))
        if first == second:
            return Fraction(first)
        return Varying((first, second), function(formula(a), formula(b)))

    return method


class Varying:
    """A formula, with its exact values at two random parameter sets.

    These decide whether a result is constant, or zero, without simplifying any formula.
    """

    def __init__(self, samples: tuple[Fraction, Fraction], formula: Expr) -> None:
        self.samples, self.formula = samples, formula

    @classmethod
    def near(cls, value: float, formula: Expr, source: random.Random) -> Varying:
        """An unknown number of about this size and sign."""
        first, second = (
            exact(value or 1.0) * Fraction(source.randrange(900_001, 999_983), 999_983)
            for _ in range(2)
        )
        return cls((first, second), formula)

    __add__, __radd__ = _operation(operator.add), _operation(operator.add, True)
    __sub__, __rsub__ = _operation(operator.sub), _operation(operator.sub, True)
    __mul__, __rmul__ = _operation(operator.mul), _operation(operator.mul, True)
    __truediv__, __rtruediv__ = _operation(operator.truediv), _operation(operator.truediv, True)

    def __neg__(self) -> Varying:
        return Varying((-self.samples[0], -self.samples[1]), -self.formula)

    def __float__(self) -> float:
        return float(self.samples[0])


Coefficient = Fraction | Varying


def _samples(number: Coefficient) -> tuple[Fraction, Fraction]:
    return number.samples if isinstance(number, Varying) else (number, number)


def is_negative(number: Coefficient) -> bool:
    return _samples(number)[0] < 0


def formula(number: Coefficient) -> Expr:
    return number.formula if isinstance(number, Varying) else rational(number)


def _bits(number: Fraction) -> int:
    return number.numerator.bit_length() - number.denominator.bit_length()


def is_rounding(result: Coefficient, term: Coefficient) -> bool:
    """Whether a sum is no more than the rounding of a term, as in a/b - a*(1/b)."""
    return _bits(_samples(result)[0]) < _bits(_samples(term)[0]) - _CANCELLED_BITS
