"""MathML's operators and functions, as expressions."""

import functools
import math
from collections.abc import Callable
from decimal import Context, Decimal
from typing import Any

import libsbml

from contin.model.expressions.expression import ONE, ZERO, Expr, apply, constant, pi, select
from contin.model.readers.ode.builtins import FUNCTIONS, OPERATORS, nonzero

# A node is known by its type. The text of a csymbol is free, and means nothing.
KINDS: dict[int, str] = {
    value: name.lower().removeprefix("ast_").removeprefix(group)
    for name, value in vars(libsbml).items()
    for group in ("function_", "relational_", "logical_", "constant_")
    if name.lower().startswith(f"ast_{group}")
}
KINDS |= {getattr(libsbml, f"AST_{n.upper()}"): n for n in "plus minus times divide power".split()}


def _function(name: str) -> Callable[..., Expr]:
    return FUNCTIONS[name][1]


def _truncated(a: Expr) -> Expr:
    return select(apply("lt", a, 0), _function("ceil")(a), apply("floor", a))


def _arcsinh(a: Expr) -> Expr:
    """Accurate for a >= 0."""
    return apply("log", a + apply("sqrt", a * a + 1))


_UNLIMITED = Context(traps=[])
_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_CONSTANTS = {"pi": pi, "e": lambda: apply("exp", 1), "true": lambda: ONE, "false": lambda: ZERO}
_CHAINS: dict[str, tuple[Callable[[Expr, Expr], Expr], float]] = {
    "plus": (OPERATORS["+"], 0),
    "times": (OPERATORS["*"], 1),
    "and": (OPERATORS["&"], 1),
    "or": (OPERATORS["|"], 0),
    "xor": (lambda a, b: OPERATORS["!="](nonzero(a), nonzero(b)), 0),
}
_UNARY: dict[str, Callable[[Expr], Expr]] = {
    **{name: _function(name) for name in "abs exp ln not sin cos tan sinh cosh tanh".split()},
    **{f"arc{name}": _function(f"a{name}") for name in ("sin", "cos", "tan")},
    "floor": _function("flr"),
    "ceiling": _function("ceil"),
    "minus": Expr.__neg__,
    "factorial": lambda a: apply("exp", _function("lgamma")(a + 1)),
    "arcsinh": lambda a: select(apply("lt", a, 0), -_arcsinh(-a), _arcsinh(a)),
    "arccosh": lambda a: apply("log", a + apply("sqrt", a * a - 1)),
    "arctanh": lambda a: apply("log", (1 + a) / (1 - a)) / 2,
}
_BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    "minus": OPERATORS["-"],
    "divide": OPERATORS["/"],
    "power": OPERATORS["^"],
    "quotient": lambda a, b: _truncated(a / b),
    "rem": lambda a, b: a - b * _truncated(a / b),
    "implies": lambda a, b: OPERATORS["|"](apply("eq", a, 0), b),
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}


def number(node: Any) -> Expr:
    """libSBML's own value of a quotient or of e-notation is rounded."""
    if node.getType() == libsbml.AST_RATIONAL:
        return constant(node.getNumerator()) / node.getDenominator()
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(mantissa := node.getMantissa()):
        return constant(float(Decimal(repr(mantissa)).scaleb(node.getExponent(), _UNLIMITED)))
    return constant(node.getValue())


def operation(name: str, args: list[Expr]) -> Expr | None:
    """None if there is no such operation on so many arguments."""
    if name in _CHAINS:
        combine, neutral = _CHAINS[name]
        return functools.reduce(combine, args) if args else constant(neutral)
    if name in _RELATIONS:
        return operation("times", list(map(OPERATORS[_RELATIONS[name]], args, args[1:])))
    match name, args:
        case "piecewise", _:
            result = args[-1] if len(args) % 2 else ZERO
            for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
                result = select(condition, value, result)
            return result
        case "root", [*degree, a]:
            is_square = not degree or degree[0] is constant(2)
            return apply("sqrt", a) if is_square else a ** (1 / degree[0])
        case "log", [*base, a]:
            return apply("log", a) / apply("log", base[0] if base else 10)
        case (("max" | "min"), [_, *_]):
            return functools.reduce(_function(name), args)
        case _, [] if name in _CONSTANTS:
            return _CONSTANTS[name]()
        case _, [a] if name in _UNARY:
            return _UNARY[name](a)
        case _, [a] if name in _RECIPROCALS:
            return 1 / _UNARY[_RECIPROCALS[name]](a)
        case _, [a] if name.removeprefix("arc") in _RECIPROCALS:
            return _UNARY["arc" + _RECIPROCALS[name.removeprefix("arc")]](1 / a)
        case _, [a, b] if name in _BINARY:
            return _BINARY[name](a, b)
    return None
