"""Stand-ins for numbers, `math` and NumPy that record what a Python function computes."""

from __future__ import annotations

import functools
import inspect
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from contin.model.expressions.expression import Expr, apply, select, wrap
from contin.model.readers.ode.builtins import FUNCTIONS, OPERATORS

_MOST_PATHS = 256
_OWN: set[Callable[..., Any]] = set()
_FUNCTIONS: dict[str, Callable[..., Expr]] = {name: f for name, (_, f) in FUNCTIONS.items()}
_ALIASES = {"maximum": "max", "minimum": "min", "fmax": "max", "fmin": "min", "where": "if"}
_ALIASES |= {"absolute": "abs", "fabs": "abs", "floor": "flr", "arctan2": "atan2"}
_ALIASES |= {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_FUNCTIONS |= {alias: _FUNCTIONS[name] for alias, name in _ALIASES.items()}
_FUNCTIONS |= {
    "expm1": functools.partial(apply, "expm1"),
    "log1p": lambda a: apply("log", 1 + a),
    "log2": lambda a: apply("log", a) / math.log(2),
    "pow": OPERATORS["^"],
    "remainder": lambda a, b: a - b * apply("floor", a / b),
    "floor_divide": lambda a, b: apply("floor", a / b),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "heaviside": lambda a, zero: select(apply("eq", a, 0), zero, apply("lt", 0, a)),
}
for _reduction in ("max", "min"):  # in NumPy these reduce an array
    del _FUNCTIONS[_reduction]


class Choices:
    """The outcomes assumed for the `if`s of one run of the function."""

    def __init__(self) -> None:
        self.assumed: dict[Expr, bool] = {}

    def explore(self, run: Callable[[], list[Expr]]) -> list[Expr]:
        """Run every path, and join the results with the conditions that choose between them."""
        paths = iter(range(_MOST_PATHS))

        def below(fixed: dict[Expr, bool]) -> list[Expr]:
            next(paths)
            self.assumed = dict(fixed)
            result, met = run(), list(self.assumed)
            for k in reversed(range(len(fixed), len(met))):
                other = below(fixed | dict.fromkeys(met[len(fixed) : k], True) | {met[k]: False})
                result = [select(met[k], a, b) for a, b in zip(result, other, strict=True)]
            return result

        return below({})


class Traced:
    def __init__(self, expression: Expr, choices: Choices) -> None:
        self.expression, self.choices = expression, choices

    def __bool__(self) -> bool:
        if self.expression.op == "constant":
            return bool(self.expression.data)
        return self.choices.assumed.setdefault(self.expression, True)

    def __pos__(self) -> Traced:
        return self


def expression_of(value: Any) -> Expr:
    value = value.item() if isinstance(value, np.ndarray) else value
    return value.expression if isinstance(value, Traced) else wrap(float(value))


def lifted(operation: Callable[..., Expr], plain: Any = None) -> Callable[..., Any]:
    """The operation on traced values, and entry by entry on arrays of them."""

    def call(*args: Any) -> Any:
        if any(isinstance(arg, np.ndarray | list | tuple) for arg in args):
            return np.frompyfunc(call, len(args), 1)(*(np.asarray(a, dtype=object) for a in args))
        if traced := [arg for arg in args if isinstance(arg, Traced)]:
            return Traced(operation(*map(expression_of, args)), traced[0].choices)
        return plain(*args) if plain else operation(*map(expression_of, args)).data

    return call


_SIGNS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "^", "and": "&", "or": "|"}
_SIGNS |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_BINARY = {name: OPERATORS[sign] for name, sign in _SIGNS.items()}
_BINARY |= {"mod": _FUNCTIONS["remainder"], "floordiv": _FUNCTIONS["floor_divide"]}
for _name, _operation in _BINARY.items():
    setattr(Traced, f"__{_name}__", lifted(_operation))
    setattr(Traced, f"__r{_name}__", lifted(lambda b, a, operation=_operation: operation(a, b)))
# NumPy applies a function to an array of objects by calling the method of that name.
for _name, _function in (
    _FUNCTIONS | {"__neg__": Expr.__neg__, "__abs__": _FUNCTIONS["abs"]}
).items():
    setattr(Traced, _name, lifted(_function))


def _object_array(maker: Callable[..., Any]) -> Callable[..., Any]:
    return lambda first, *_, **__: np.array(maker(first), dtype=object)


_MAKERS = {name: _object_array(getattr(np, name)) for name in "zeros ones array asarray".split()}
_MAKERS |= {
    name: _object_array(lambda like: np.zeros(np.shape(like)))
    for name in ("zeros_like", "empty_like")
}
_MAKERS["empty"] = _MAKERS["zeros"]


class _Library:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._module, name), {})


def never_copied(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks one of contin's own functions, which takes traced values as it is."""
    _OWN.add(function)
    return function


def stand_in(value: Any, seen: dict[Any, Any]) -> Any:
    """What a traced function sees in place of a value. The user's own objects are not changed."""
    value = getattr(value, "py_func", value)  # the source of a function compiled by Numba
    if value is math or value is np:
        return _Library(value)
    name = getattr(value, "__name__", None) if callable(value) else None
    if isinstance(name, str) and any(getattr(module, name, None) is value for module in (math, np)):
        return lifted(_FUNCTIONS[name], value) if name in _FUNCTIONS else _MAKERS.get(name, value)
    if not isinstance(value, types.FunctionType) or value in _OWN:
        return value
    if value in seen:
        return seen[value]
    names, cells = dict(value.__globals__), tuple(types.CellType() for _ in value.__closure__ or ())
    copy = seen[value] = types.FunctionType(value.__code__, names, None, value.__defaults__, cells)
    copy.__kwdefaults__ = value.__kwdefaults__
    codes = [value.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
        names |= {
            key: stand_in(value.__globals__[key], seen)
            for key in code.co_names
            if key in value.__globals__
        }
    names |= {key: _extreme(key) for key in ("max", "min") if key not in value.__globals__}
    for cell, original in zip(cells, value.__closure__ or (), strict=True):
        cell.cell_contents = stand_in(original.cell_contents, seen)
    return copy


def callable_stand_in(value: Any) -> Any:
    """`stand_in` for the model's own function, which may be a partial, a method or an object."""
    if isinstance(value, functools.partial):
        return functools.partial(callable_stand_in(value.func), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(callable_stand_in(value.__func__), value.__self__)
    method = inspect.getattr_static(type(value), "__call__", None)
    if isinstance(method, types.FunctionType) and not hasattr(value, "py_func"):
        return types.MethodType(stand_in(method, {}), value)
    return stand_in(value, {})


def _extreme(name: str) -> Callable[..., Any]:
    pair = lifted(FUNCTIONS[name][1], {"max": max, "min": min}[name])
    return lambda *args: functools.reduce(pair, args if len(args) > 1 else args[0])
