"""Cancelling factors that vanish: removable 0/0 points, and per-capita growth rates."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    Formulas,
    apply,
    is_exact,
    ordered,
    rebuilt,
    select,
    substitute,
    symbols_in,
)
from contin.tolerances import NEWTON

_TRACE = 1e-200  # stands for zero in a logarithm, and its square root is still far from underflow
_SERIES_RANGE = 0.01  # the square of the argument up to which twelve terms are exact to rounding


def expm1_ratio(b: Expr) -> Expr:
    """(exp(b) - 1)/b, by its series near 0 so that its derivatives are accurate there too."""
    if is_exact():  # only proofs know moment(b, k), the integral of t^k exp(b t) from 0 to 1
        return apply("moment", b, 0)
    series = ZERO
    for order in range(12, 0, -1):
        series = series * b + 1 / math.factorial(order)
    return select(apply("lt", b * b, _SERIES_RANGE), series, apply("expm1", b) / b)


def _as_expm1(item: Expr) -> Expr:
    if item.op == "sub":
        a, b = item.args
        if a.op == "exp" and b is ONE:
            return apply("expm1", a.args[0])
        if a is ONE and b.op == "exp":
            return -apply("expm1", b.args[0])
    return item


def _factors(item: Expr) -> list[Expr]:
    """The factors of a product's numerator."""
    found, stack = list[Expr](), [item]
    while stack and len(found) < 32:
        part = stack.pop()
        if part.op == "mul":
            stack += part.args
        elif part.op in ("neg", "div"):
            stack.append(part.args[0])
        else:
            found.append(part)
    return found


def _constant_ratio(a: Expr, b: Expr, states: Collection[Expr]) -> Expr | None:
    """a/b without its 0/0, if both are affine in the states and vanish together."""
    if is_exact():  # the test below could miss an offset
        return (quotient := divide(b, a)) and 1 / quotient
    names = symbols_in([a, b])
    moving = [name for name in names if name in states]
    if not moving:
        return None
    slope_a, slope_b = directional([a, b], {moving[0]: ONE})
    if ZERO in (slope_a, slope_b) or any(s in states for s in symbols_in([slope_a, slope_b])):
        return None
    # Sizes over many decades, so that neither the offset nor the slope hides the other.
    random = np.random.default_rng(0)
    values = {name: 10 ** random.uniform(-12, 12, 24) for name in names}
    left, right = Formulas([a * slope_b, b * slope_a])(values)
    return slope_a / slope_b if np.allclose(left, right, rtol=NEWTON, atol=0) else None


def _cancelled(quotient: Expr, states: Collection[Expr]) -> Expr:
    """Rewrite c*b/(exp(b) - 1), and its inverse, in terms of `expm1_ratio`."""
    for side in (1, 0):
        holder, other = quotient.args[side], quotient.args[1 - side]
        for vanishing in (factor for factor in _factors(holder) if factor.op == "expm1"):
            exponent = vanishing.args[0]
            for factor in _factors(other):
                if ratio := _constant_ratio(factor, exponent, states):
                    kept, rest = divide(holder, vanishing), divide(other, factor)
                    if kept and rest:
                        kept, rest = kept * expm1_ratio(exponent), rest * ratio
                        return rest / kept if side else kept / rest
    return quotient


def without_removable_points(roots: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """The same functions, with rate laws such as v/(1 - exp(-v)) defined at v = 0."""
    new, moving = dict[Expr, Expr](), set(states)
    for item in ordered(roots):
        fresh = _as_expm1(rebuilt(item, tuple(new[arg] for arg in item.args)))
        new[item] = _cancelled(fresh, moving) if fresh.op == "div" else fresh
    return [new[root] for root in roots]


def with_finite_faces(rhs: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """Gompertz growth x log(k/x) has a face, on which its per-capita rate is taken at a trace."""
    changed = []
    for change, x in zip(rhs, states, strict=True):
        logs = [item for item in ordered([change]) if item.op == "log"]
        vanishing = [item for item in logs if _is_power_of(item.args[0], x)]
        if vanishing and (rate := divide(change, x)):
            beside = substitute(vanishing, {x: select(apply("eq", x, 0), _TRACE, x)})
            change = x * substitute([rate], dict(zip(vanishing, beside, strict=True)))[0]
        changed.append(change)
    return changed


def _is_power_of(item: Expr, x: Expr) -> bool:
    return bool(divide(item, x) or (item.op == "div" and divide(item.args[1], x)))


def divide(root: Expr, factor: Expr) -> Expr | None:
    """root/factor with the factor cancelled in every term, or None if some term lacks it."""
    quotients = {factor: ONE, ZERO: ZERO}
    for item in ordered([root]):
        inner = [quotients.get(arg) for arg in item.args]
        if item not in quotients and any(inner) and (quotient := _quotient(item, inner)):
            quotients[item] = quotient
    return quotients.get(root)


def _quotient(item: Expr, inner: list[Expr | None]) -> Expr | None:
    a, b, first, last = item.args[0], item.args[-1], inner[0], inner[-1]
    match item.op:
        case "add" | "sub" if first and last:
            return apply(item.op, first, last)
        case "mul":
            return first * b if first else last and a * last
        case "div" if first:
            return first / b
        case "neg" if first:
            return -first
        case "pow" if first:
            return first * a ** (b - 1)
        case "expm1" if first:
            return first * expm1_ratio(a)
        case "select" if inner[1] and last:
            return select(a, inner[1], last)
    return None
