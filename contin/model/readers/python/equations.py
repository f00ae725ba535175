"""Equations given in Python, as strings or SymPy expressions, become .ode text."""

import contextlib
import functools
import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any

from branches.errors import InputError
from contin.model.expressions.expression import (
    ZERO,
    Expr,
    apply,
    constant,
    exactly,
    pi,
    select,
    symbol,
)
from contin.model.expressions.past import past
from contin.model.expressions.printing import ode_formulas, value_lines
from contin.model.readers.ode.builtins import FUNCTIONS, OPERATORS
from contin.model.readers.ode.syntax import NAME
from contin.model.values import finite

_SYMPY_CHAINS = {
    "Add": operator.add,
    "Mul": operator.mul,
    "And": OPERATORS["&"],
    "Or": OPERATORS["|"],
}
_SYMPY_CHAINS |= {"Max": FUNCTIONS["max"][1], "Min": FUNCTIONS["min"][1]}
_REFUSED = dict.fromkeys(("Derivative", "Subs"), "Neutral delays and other derivatives")
_REFUSED |= {"Integral": "Distributed delays and other integrals"}
_SYMPY_NAMES = {"heaviside": "heav", "floor": "flr", "ceiling": "ceil", "loggamma": "lgamma"}


def checked_name(key: Any) -> str:
    name = str(getattr(key, "name", key))
    if not re.fullmatch(NAME, name):
        raise InputError(f"{name!r} cannot be a name: use letters, digits and underscores.")
    return name


def checked_values(values: Mapping[Any, float]) -> dict[str, float]:
    return {checked_name(key): finite(value, f"'{key}'") for key, value in values.items()}


def domain_lines(nonnegative: Iterable[Any]) -> list[str]:
    keys = nonnegative.replace(",", " ").split() if isinstance(nonnegative, str) else nonnegative
    return [f"#@ nonnegative {checked_name(key)}" for key in keys]


def from_sympy(item: Any) -> Expr:
    kind = type(item).__name__
    if not hasattr(item, "is_Symbol"):
        raise InputError(f"An equation is a string or a SymPy expression, not {kind}.")
    if item.is_Symbol:
        return symbol(checked_name(item))
    if item.is_Function and hasattr(item, "name"):
        return _at_a_time(item)
    if kind in _REFUSED:
        raise InputError(f"{_REFUSED[kind]} are not supported: {item}.")
    if kind in ("Pi", "Exp1"):
        return pi() if kind == "Pi" else apply("exp", 1)
    if getattr(item, "is_Rational", False) and max(abs(item.p), item.q) < 2**53:
        return constant(item.p) / item.q
    if item.is_number and item.is_real and item.args:
        with contextlib.suppress(InputError):  # or else only its value can be had
            return _compound(item)
    if kind in ("BooleanTrue", "BooleanFalse") or (item.is_number and item.is_real):
        return constant(float(item) if item.is_number else bool(item))
    return _compound(item)


def _at_a_time(item: Any) -> Expr:
    """x(t), x(t - lag), or delay(x, lag)."""
    if item.name == "delay" and len(item.args) == 2:
        return past(*map(from_sympy, item.args))
    times = [x for x in item.free_symbols if x.name == "t"]
    if len(item.args) != 1 or not times:
        return symbol(checked_name(item))
    return past(symbol(checked_name(item)), from_sympy((times[0] - item.args[0]).expand()))


def _compound(item: Any) -> Expr:
    if (kind := type(item).__name__) == "Piecewise":
        result = ZERO
        for value, condition in reversed(item.args):
            result = select(from_sympy(condition), from_sympy(value), result)
        return result
    args = [from_sympy(arg) for arg in item.args]
    if kind in _SYMPY_CHAINS:
        return functools.reduce(_SYMPY_CHAINS[kind], args)
    if kind == "Pow" or item.is_Relational:
        return OPERATORS["^" if kind == "Pow" else item.rel_op](*args)
    if found := FUNCTIONS.get(_SYMPY_NAMES.get(kind.lower(), kind.lower())):
        return found[1](*args[: found[0]])
    raise InputError(f"SymPy's {kind} is not supported in an equation.")


def equations_text(
    equations: Mapping[Any, Any],
    parameters: Mapping[Any, float],
    initial: Mapping[Any, float],
    nonnegative: Iterable[Any],
    discrete: bool,
) -> str:
    """Equation k stands on line k, so that errors in it name that line."""
    given = {checked_name(key): value for key, value in equations.items()}
    values = checked_values(parameters)
    with exactly():
        symbolic = {
            name: constant(value) if isinstance(value, int | float) else from_sympy(value)
            for name, value in given.items()
            if not isinstance(value, str)
        }
    parts, formulas = ode_formulas(list(symbolic.values()), [*given, *values])
    given |= zip(symbolic, formulas, strict=True)
    head = "(t+1)" if discrete else "'"
    lines = [f"{name}{head} = {' '.join(text.split())}" for name, text in given.items()]
    lines += [*parts, *value_lines(values, checked_values(initial)), *domain_lines(nonnegative)]
    return "\n".join(lines)
