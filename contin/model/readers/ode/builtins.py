"""XPPAUT's operators and functions, as expressions."""

import functools
import operator
from collections.abc import Callable

from contin.model.expressions.expression import (
    COMPARISONS,
    ONE,
    Expr,
    absolute,
    apply,
    external,
    select,
)
from contin.model.expressions.external import special_function


def _is_truth(a: Expr) -> bool:
    """Whether the value is always 0 or 1, as far as the last few operations show."""
    while a.op == "mul" and a.args[1].op in COMPARISONS:
        a = a.args[0]
    return a.op in COMPARISONS or (a.op == "sub" and a.args[0] is ONE and a.args[1].op == "eq")


def nonzero(a: Expr) -> Expr:
    return a if _is_truth(a) else 1 - apply("eq", a, 0)


def _modulo(a: Expr, b: Expr) -> Expr:
    """C's remainder, plus b where that is negative."""
    size = absolute(b)
    remainder = a - size * select(
        apply("lt", a, 0), -apply("floor", -a / size), apply("floor", a / size)
    )
    return select(apply("lt", remainder, 0), remainder + b, remainder)


def _from_scipy(name: str, scipy_name: str) -> Callable[..., Expr]:
    return lambda *args: external(special_function(name, scipy_name), args)


OPERATORS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": lambda a, b: apply("lt", a, b),
    ">": lambda a, b: apply("lt", b, a),
    "<=": lambda a, b: apply("le", a, b),
    ">=": lambda a, b: apply("le", b, a),
    "==": lambda a, b: apply("eq", a, b),
    "!=": lambda a, b: 1 - apply("eq", a, b),
    "&": lambda a, b: nonzero(a) * nonzero(b),
    "|": lambda a, b: 1 - apply("eq", a, 0) * apply("eq", b, 0),
}

# name -> (number of arguments, meaning)
FUNCTIONS: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{
        name: (1, functools.partial(apply, name))
        for name in "exp log sqrt sin cos tan asin acos atan sinh cosh tanh erf erfc".split()
    },
    "ln": (1, functools.partial(apply, "log")),
    "log10": (1, lambda a: apply("log", a) / apply("log", 10)),
    "atan2": (2, functools.partial(apply, "atan2")),
    "flr": (1, functools.partial(apply, "floor")),
    "ceil": (1, lambda a: -apply("floor", -a)),
    "abs": (1, absolute),
    "heav": (1, lambda a: apply("le", 0, a)),
    "sign": (1, lambda a: apply("lt", 0, a) - apply("lt", a, 0)),
    "not": (1, lambda a: apply("eq", a, 0)),
    "max": (2, lambda a, b: select(apply("lt", a, b), b, a)),
    "min": (2, lambda a, b: select(apply("lt", b, a), b, a)),
    "mod": (2, _modulo),
    "if": (3, select),
    "lgamma": (1, _from_scipy("lgamma", "gammaln")),
    "besselj": (2, _from_scipy("besselj", "jv")),
    "bessely": (2, _from_scipy("bessely", "yv")),
    "besseli": (2, _from_scipy("besseli", "iv")),
}

REFUSED = {
    "poisson": "Noise terms (poisson)",
    "hom_bcs": "Boundary conditions (hom_bcs)",
}
