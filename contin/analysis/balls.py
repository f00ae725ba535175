"""Expressions in the ball arithmetic of FLINT (Johansson 2017), and Krawczyk's test.

A ball holds every value that its operation can take on its arguments. Where an operation is not
smooth on them, as at a kink or a pole, the ball is not finite.
"""

from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import COMPARISONS, OPERATIONS, Expr, ordered
from contin.problems.contract import DefiningSystem, Unanswered
from contin.tolerances import ROUNDING

_BITS = 400
# Radii in which a solution is shown to be unique. The first holds the printed interval. The second
# is for the iterates of a map, whose balls grow with each step.
_BOXES = (ROUNDING, 1e-60)
_CONVERGED, _MOST_STEPS = 1e-75, 12  # Newton's method gains digits quickly or not at all
_DIGITS = 15  # that survive the round trip through a float
_UNKNOWN = arb("nan")
_NOT_SMOOTH = "the equations have a kink or a pole there"
_SINGULAR = "the point is degenerate: its defining system is singular, or all but"


def precisely() -> Any:
    return ctx.workprec(_BITS)


def _comparison(op: str, a: Any, b: Any) -> Any:
    """Of quantities that can move. Where they may be equal, its outcome may jump."""
    return arb(op != "eq" and a < b) if a != b else _UNKNOWN


def _floor(a: Any) -> Any:
    return whole if (whole := a.floor()).is_exact() and a > whole else _UNKNOWN


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: OPERATIONS[name] for name in ("add", "sub", "mul", "div", "neg")},
    **{
        name: getattr(arb, name)
        for name in "exp expm1 log sqrt sin cos tan asin acos atan sinh cosh tanh erf erfc".split()
    },
    **{name: partial(_comparison, name) for name in COMPARISONS},
    "mul0": OPERATIONS["mul"],
    "atan2": lambda a, b: arb.atan2(a, b) if b > 0 or a != 0 else _UNKNOWN,
    "pow": lambda a, b: a if a.is_zero() and b > 0 else a**b,
    "moment": lambda a, k: a.hypgeom_1f1(k + 1, k + 2) / (k + 1),
    "floor": _floor,
}


def _ball(item: Expr, args: Sequence[Any]) -> Any:
    if item.op == "select":
        return args[2] if args[0].is_zero() else args[1] if args[0] != 0 else _UNKNOWN
    if not all(arg.is_finite() for arg in args):
        return _UNKNOWN
    if item.op in COMPARISONS and item.args[0] is item.args[1]:
        return arb(item.op != "lt")
    return _OPERATIONS[item.op](*args)


class Balls:
    def __init__(self, roots: Sequence[Expr]) -> None:
        self._roots, self._order = roots, ordered(roots)
        if any(item.args and item.op not in (*_OPERATIONS, "select") for item in self._order):
            raise Unanswered("a special function has no rigorous arithmetic here")

    def __call__(self, values: Mapping[Expr, Any]) -> list[Any]:
        known = {name: arb(value) for name, value in values.items()}
        for item in self._order:
            if item.args:
                known[item] = _ball(item, [known[arg] for arg in item.args])
            elif item.op == "rational":
                known[item] = arb(item.data.numerator) / item.data.denominator
            elif item not in known:
                known[item] = arb(item.data) if item.op == "constant" else _UNKNOWN
        return [known[root] for root in self._roots]


class Zero(NamedTuple):
    balls: dict[Expr, Any]  # that hold it
    interval: tuple[float, float]  # of the first unknown
    unique_within: float | None  # relatively; None if that is all through the interval


class Krawczyk:
    """If K = c - Y G(c) + (I - Y G'(X)) (X - c) lies inside the box X, that holds one zero of G."""

    def __init__(self, system: DefiningSystem) -> None:
        self._system, self._size = system, len(system.unknowns)
        rows = jacobian(system.equations, system.unknowns)
        self._residual, self._jacobian = Balls(system.equations), Balls([*chain(*rows)])

    def _values(self, point: Any) -> dict[Expr, Any]:
        values = dict(zip(self._system.unknowns, point.entries(), strict=True))
        return values | dict.fromkeys(self._system.face, arb(0))

    def _matrix(self, formulas: Balls, point: Any) -> Any:
        entries = formulas(self._values(point))
        if not all(entry.is_finite() for entry in entries):
            raise Unanswered(_NOT_SMOOTH)
        return arb_mat(self._size, len(entries) // self._size, entries)

    def _solved(self, centre: Any, sources: Any) -> Any:
        matrix = self._matrix(self._jacobian, centre).mid()
        try:
            return matrix.solve(sources, algorithm="approx").mid()
        except ZeroDivisionError:
            raise Unanswered(_SINGULAR) from None

    def _centre(self) -> Any:
        guess, scales = self._system.guess, self._system.scales
        centre = arb_mat(self._size, 1, guess.tolist())
        for _ in range(_MOST_STEPS if np.isfinite([guess, scales]).all() else 0):
            step = self._solved(centre, self._matrix(self._residual, centre).mid())
            centre = (centre - step).mid()
            if np.all(np.abs(np.array(step.entries(), float)) < _CONVERGED * scales):
                return centre
        raise Unanswered(_SINGULAR)

    def _zero_within(self, radius: float, centre: Any) -> Zero:
        unit = arb_mat(np.eye(self._size).tolist())
        inverse = self._solved(centre, unit)
        newton = centre - inverse * self._matrix(self._residual, centre)

        def image(box: Any) -> Any:
            self._matrix(self._residual, box)  # a jump would leave no trace in the Jacobian
            return newton + (unit - inverse * self._matrix(self._jacobian, box)) * (box - centre)

        radii = [arb(0, radius * scale) for scale in self._system.scales.tolist()]
        inner = image(box := centre + arb_mat(self._size, 1, radii))
        if not all(map(arb.contains_interior, box.entries(), inner.entries())):
            raise Unanswered(_SINGULAR)
        # Every zero in a box lies in its image too, as long as the box holds the centre.
        inner = image(arb_mat(self._size, 1, [*map(arb.union, inner.entries(), centre.entries())]))
        ends = _rounded(inner[0, 0].lower(), -1), _rounded(inner[0, 0].upper(), 1)
        is_held = all(box[0, 0].contains(arb(end)) for end in ends)
        return Zero(self._values(inner), ends, None if is_held else radius)

    def zero(self) -> Zero:
        centre = self._centre()
        try:
            return self._zero_within(_BOXES[0], centre)
        except Unanswered:
            return self._zero_within(_BOXES[1], centre)


def _rounded(end: Any, side: int) -> float:
    """Outward, so far that both the float and the decimal that it prints as lie beyond."""
    mantissa, exponent = map(int, end.man_exp())
    beyond = np.nextafter(float(mantissa * Fraction(2) ** exponent), side * np.inf)
    context = Context(_DIGITS, ROUND_FLOOR if side < 0 else ROUND_CEILING)
    return float(context.create_decimal_from_float(float(beyond))) if mantissa else 0.0
