"""Expressions in the ball arithmetic of FLINT (Johansson 2017), and Krawczyk's test.

A ball holds every value that its operation can take on its arguments. Where an operation is not
smooth on them, as at a kink or a pole, the ball is not finite.
"""

from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import OPERATIONS, Expr, ordered
from contin.model.values import Array
from contin.problems.contract import Unanswered
from contin.tolerances import ROUNDING, SAME_POINT

_BITS = 192
_BOX = ROUNDING  # the radius in which a solution is unique; it holds the printed interval
_CONVERGED, _MOST_STEPS = 1e-40, 12  # Newton's method gains digits quickly or not at all
_DIGITS = 15  # that survive the round trip through a float
_UNKNOWN = arb("nan")
_NOT_SMOOTH = "the equations have a kink or a pole there"
_SINGULAR = "the point is degenerate: its defining system is singular, or all but"


def precisely() -> Any:
    return ctx.workprec(_BITS)


def _decided(holds: bool, fails: bool) -> Any:
    return arb(1) if holds else arb(0) if fails else _UNKNOWN


def _floor(a: Any) -> Any:
    return whole if (whole := a.floor()).is_exact() else _UNKNOWN


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: OPERATIONS[name] for name in ("add", "sub", "mul", "neg")},
    **{
        name: getattr(arb, name)
        for name in "exp expm1 log sqrt sin cos tan asin acos atan sinh cosh tanh erf erfc".split()
    },
    "div": lambda a, b: a / b,
    "atan2": lambda a, b: arb.atan2(a, b) if b > 0 or a != 0 else _UNKNOWN,
    "pow": lambda a, b: a if a.is_zero() and b > 0 else a**b,
    "mul0": lambda a, b: arb(0) if a.is_zero() or b.is_zero() else a * b,
    "select": lambda condition, a, b: (
        b if condition.is_zero() else a if condition != 0 else _UNKNOWN
    ),
    "lt": lambda a, b: _decided(a < b, a >= b),
    "le": lambda a, b: _decided(a <= b, a > b),
    "eq": lambda a, b: _decided(a == b, a != b),
    "floor": _floor,
}


class Balls:
    def __init__(self, roots: Sequence[Expr]) -> None:
        self._roots, self._order = roots, ordered(roots)
        if any(item.args and item.op not in _OPERATIONS for item in self._order):
            raise Unanswered("a table or a special function has no rigorous arithmetic here")

    def __call__(self, values: Mapping[Expr, Any]) -> list[Any]:
        known = dict(values)
        for item in self._order:
            if item.args:
                known[item] = _OPERATIONS[item.op](*(known[arg] for arg in item.args))
            elif item.op == "rational":
                known[item] = arb(item.data.numerator) / item.data.denominator
            elif item not in known:
                known[item] = arb(item.data) if item.op == "constant" else _UNKNOWN
        return [known[root] for root in self._roots]


class Krawczyk:
    """If K = c - Y G(c) + (I - Y G'(X)) (X - c) lies inside the box X, that holds one zero of G."""

    def __init__(self, equations: Sequence[Expr], unknowns: Sequence[Expr]) -> None:
        self._unknowns, self._size = unknowns, len(unknowns)
        self._residual = Balls(equations)
        self._jacobian = Balls([entry for row in jacobian(equations, unknowns) for entry in row])

    def _matrix(self, formulas: Balls, point: Any) -> Any:
        entries = formulas(dict(zip(self._unknowns, point.entries(), strict=True)))
        if not all(entry.is_finite() for entry in entries):
            raise Unanswered(_NOT_SMOOTH)
        return arb_mat(self._size, len(entries) // self._size, entries)

    def _solved(self, centre: Any, sources: Any) -> Any:
        try:
            return (
                self._matrix(self._jacobian, centre).mid().solve(sources, algorithm="approx").mid()
            )
        except ZeroDivisionError:
            raise Unanswered(_SINGULAR) from None

    def _centre(self, guess: Array, scales: Array) -> Any:
        centre = arb_mat(self._size, 1, guess.tolist())
        for _ in range(_MOST_STEPS):
            step = self._solved(centre, self._matrix(self._residual, centre).mid())
            centre = (centre - step).mid()
            if np.all(np.abs(np.array(step.entries(), float)) < _CONVERGED * scales):
                if abs(float(centre[0, 0]) - guess[0]) > SAME_POINT * scales[0]:
                    raise Unanswered("the nearest solution of its defining system lies elsewhere")
                return centre
        raise Unanswered(_SINGULAR)

    def zero(self, guess: Array, scales: Array) -> tuple[dict[Expr, Any], tuple[float, float]]:
        """Balls that hold it, and an interval of the first unknown within the box."""
        if not (np.isfinite(guess).all() and np.isfinite(scales).all()):
            raise Unanswered(_SINGULAR)
        centre, unit = self._centre(guess, scales), arb_mat(np.eye(self._size).tolist())
        inverse = self._solved(centre, unit)
        newton = centre - inverse * self._matrix(self._residual, centre)

        def image(box: Any) -> Any:
            return newton + (unit - inverse * self._matrix(self._jacobian, box)) * (box - centre)

        box = centre + arb_mat(self._size, 1, [arb(0, _BOX * scale) for scale in scales.tolist()])
        inner = image(box)
        if not all(map(arb.contains_interior, box.entries(), inner.entries())):
            raise Unanswered(_SINGULAR)
        # Every zero in a box lies in its image too, as long as the box holds the centre.
        inner = image(arb_mat(self._size, 1, [*map(arb.union, inner.entries(), centre.entries())]))
        ends = _rounded(inner[0, 0].lower(), -1), _rounded(inner[0, 0].upper(), 1)
        if not all(box[0, 0].contains(arb(end)) for end in ends):
            raise Unanswered(_SINGULAR)
        return dict(zip(self._unknowns, inner.entries(), strict=True)), ends


def _rounded(end: Any, side: int) -> float:
    """Outward, so far that both the float and the decimal that it prints as lie beyond."""
    mantissa, exponent = map(int, end.man_exp())
    beyond = np.nextafter(float(mantissa * Fraction(2) ** exponent), side * np.inf)
    context = Context(_DIGITS, ROUND_FLOOR if side < 0 else ROUND_CEILING)
    return float(context.create_decimal_from_float(float(beyond))) if mantissa else 0.0
