"""Expressions as sums of monomials in the states and in whatever cannot be expanded."""

import math
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction

from contin.model.expressions.expression import Expr, Formulas, dependents, ordered
from contin.model.structure.coefficients import Coefficient, Varying, exact, is_rounding

Monomial = frozenset[tuple[Expr, int]]  # factors, each with its power
Polynomial = dict[Monomial, Coefficient]
_UNIT: Monomial = frozenset()
_MOST_TERMS = 400
_ARITHMETIC = ("add", "sub", "neg", "mul", "div")


def _atom(item: Expr, power: int = 1) -> Polynomial:
    return {frozenset([(item, power)]): Fraction(1)}


def _accumulate(into: Polynomial, monomial: Monomial, value: Coefficient) -> None:
    result = into.pop(monomial) + value if monomial in into else value
    if result and not is_rounding(result, value):
        into[monomial] = result


def _times(first: Monomial, second: Monomial) -> Monomial:
    if not (first and second):
        return first or second
    powers = Counter(dict(first))
    powers.update(dict(second))
    return frozenset(pair for pair in powers.items() if pair[1])


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    result: Polynomial = {}
    for first, a in left.items():
        for second, b in right.items():
            _accumulate(result, _times(first, second), a * b)
    return result


def _expanded(item: Expr, parts: list[Polynomial]) -> Polynomial:
    if item.op in ("add", "sub", "neg"):
        result = dict(parts[0]) if len(parts) == 2 else {}
        for monomial, value in parts[-1].items():
            _accumulate(result, monomial, value if item.op == "add" else -value)
        return result
    if item.op == "mul" and math.prod(map(len, parts)) <= max(_MOST_TERMS, *map(len, parts)):
        return _product(*parts)
    if item.op == "div":
        if len(parts[1]) != 1:
            return _product(parts[0], _atom(item.args[1], -1))
        [(monomial, value)] = parts[1].items()
        inverse = frozenset((factor, -power) for factor, power in monomial)
        return _product(parts[0], {inverse: Fraction(1) / value})
    return _atom(item)


def expanded(
    roots: Sequence[Expr], values: Mapping[Expr, float], varied: Sequence[Expr] = ()
) -> list[Polynomial]:
    """Symbols that have `values` go into the coefficients: as numbers, unless they are `varied`."""
    order, source = ordered(roots), random.Random(0)
    moving = dependents(order, (x for x in order if x.op == "symbol" and x not in values))
    varying = dependents(order, varied)
    plain = [item for item in order if item not in moving and item.op not in _ARITHMETIC]
    polynomials: dict[Expr, Polynomial] = {}
    for item, value in zip(plain, map(float, Formulas(plain)(values)), strict=True):
        if not math.isfinite(value):
            polynomials[item] = _atom(item)
        elif item in varying:
            polynomials[item] = {_UNIT: Varying.near(value, item, source)}
        else:
            polynomials[item] = {_UNIT: exact(value)} if value else {}
    for item in order:
        if item not in polynomials:
            polynomials[item] = _expanded(item, [polynomials[arg] for arg in item.args])
    return [polynomials[root] for root in roots]
