"""Expressions as a graph in which equal subexpressions are one node.

Nothing is reordered or expanded, so a model is computed as its author wrote it.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import math
import operator
import threading
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np


def _special(name: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return call


def _divide(a: Any, b: Any) -> Any:
    """On single numbers, the operator takes a tenth of the time of NumPy's function."""
    try:
        return a / b
    except ZeroDivisionError:
        return np.divide(a, b)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _divide,
    "neg": operator.neg,
    "pow": np.power,
    # A product in which zero beats infinity: derivatives of x^theta need it at x = 0.
    "mul0": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "select": lambda condition, a, b: np.where(condition != 0, a, b),
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    **{name: getattr(np, name) for name in "exp expm1 log sqrt floor sin cos tan".split()},
    **{name: getattr(np, name) for name in "asin acos atan atan2 sinh cosh tanh".split()},
    **{name: _special(name) for name in ("erf", "erfc")},
    "knot": np.floor,  # the floor that finds a table's row: unlike others, it makes nothing repeat
    "past": lambda value, lag: value,  # see past.py
}
COMPARISONS = ("lt", "le", "eq")
WAVES = ("sin", "cos", "tan")
HIGHEST_POWER = 64  # of those that are computed as products


class Expr:
    """One node. Build nodes with `constant`, `symbol`, `apply` and the arithmetic operators."""

    __slots__ = ("__weakref__", "args", "data", "op", "rough")
    __array_priority__ = 100

    def __init__(self, op: str, args: tuple[Expr, ...], data: Any) -> None:
        self.op, self.args, self.data = op, args, data
        # Rough expressions hold a root or a real power, so their derivatives can be infinite.
        self.rough: bool = op in ("pow", "sqrt") or True in [arg.rough for arg in args]

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


Operand = Expr | float
_nodes: weakref.WeakValueDictionary[Any, Expr] = weakref.WeakValueDictionary()
_creating = threading.Lock()


def node(op: str, args: tuple[Expr, ...] = (), data: Any = None) -> Expr:
    """The unique node with these parts, without any simplification."""
    key = (op, args, data)
    if (found := _nodes.get(key)) is None:
        with _creating:
            found = _nodes.setdefault(key, Expr(op, args, data))
    return found


def constant(value: float) -> Expr:
    return node("constant", (), float(value))


_is_exact = contextvars.ContextVar("is_exact", default=False)
is_exact = _is_exact.get


@contextlib.contextmanager
def exactly() -> Iterator[None]:
    """Meanwhile, no number is rounded: 0.1 is a `rational` node, and 1/3 stays a quotient."""
    token = _is_exact.set(True)
    try:
        yield
    finally:
        _is_exact.reset(token)


def rational(value: Fraction | str) -> Expr:
    """A fraction, or a decimal numeral."""
    rounded = float(value)
    # Beyond the range of floats, the digits of 1e-999999999 would fill the memory.
    if not is_exact() or not math.isfinite(rounded) or not rounded or Fraction(value) == rounded:
        return constant(rounded)
    return node("rational", (), Fraction(value))


def _is_unrounded(op: str, args: Sequence[Expr], value: float) -> bool:
    if not all(map(math.isfinite, [value, *(arg.data for arg in args)])):
        return True
    if op in ("add", "sub", "mul", "div"):
        return bool(OPERATIONS[op](*(Fraction(arg.data) for arg in args)) == value)
    return op in ("neg", "select", "lt", "le", "eq", "floor")


def symbol(name: str) -> Expr:
    return node("symbol", (), name)


@functools.lru_cache
def _internal(stem: str, count: int) -> tuple[Expr, ...]:
    return tuple(symbol(f"#{stem}{index}") for index in range(count))


def internal(stem: str, count: int) -> list[Expr]:
    """Symbols that cannot clash with a user's names."""
    return list(_internal(stem, count))


ZERO, ONE, TIME = constant(0), constant(1), symbol("#time")


def wrap(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else constant(value)


def apply(op: str, *operands: Operand) -> Expr:
    """An operation on expressions, with constants folded and neutral elements dropped."""
    args = tuple([x if isinstance(x, Expr) else constant(x) for x in operands])
    if args[0].op == "constant" and all(x.op == "constant" for x in args) and op in OPERATIONS:
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[op](*(arg.data for arg in args)))
        if not is_exact() or _is_unrounded(op, args, value):
            return constant(value)
    return _simplified(op, args) or node(op, args)


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    match op:
        case "add" | "sub" if b is ZERO:
            return a
        case "add" if a is ZERO:
            return b
        case "sub" if a is ZERO:
            return -b
        case "sub" if a is b:
            return ZERO
        case "mul" | "mul0" if ZERO in args:
            return ZERO
        case "mul" | "mul0" | "div" if b is ONE:
            return a
        case "mul" | "mul0" if a is ONE:
            return b
        case "div" if a is ZERO:
            return ZERO
        case "neg" if a.op == "neg":
            return a.args[0]
        case "pow" if b.op == "constant" and b.data.is_integer() and abs(b.data) <= HIGHEST_POWER:
            return whole_power(a, int(b.data))
        case "past" if a.op == "constant" or b is ZERO:
            return a
        case "select" if a.op == "constant" or args[1] is b:
            return b if a is ZERO else args[1]
    return None


def pi() -> Expr:
    return 4 * apply("atan", 1)


def whole_power(base: Expr, exponent: int) -> Expr:
    if exponent <= 0:
        return 1 / whole_power(base, -exponent) if exponent else ONE
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def external(function: Any, args: Sequence[Expr], orders: tuple[int, ...] = ()) -> Expr:
    """A Python function of `args`, differentiated by the arguments whose positions are `orders`."""
    return node("external", tuple(args), (function, tuple(sorted(orders))))


class Column:
    """The numbers of a table. Compiled code reads them in place."""

    def __init__(self, values: Sequence[float] | Any) -> None:
        self.values = np.array(values, dtype=float)

    def at(self, row: Any) -> Any:
        return self.values[np.clip(np.nan_to_num(row), 0, len(self.values) - 1).astype(int)]


def entry(column: Column, row: Expr) -> Expr:
    """The number in a row, counted from 0. Beyond the ends it is the first or the last."""
    if row.op != "constant":
        return node("entry", (row,), column)
    is_inside = 0 <= row.data < len(column.values)
    return constant(column.values[int(row.data)] if is_inside else column.at(row.data))


def select(condition: Operand, if_true: Operand, if_false: Operand) -> Expr:
    return apply("select", condition, if_true, if_false)


def absolute(a: Expr) -> Expr:
    return select(apply("lt", a, 0), -a, a)


def total(terms: Iterable[Operand]) -> Expr:
    return sum(terms, ZERO)  # type: ignore[return-value]


def dot(left: Iterable[Operand], right: Iterable[Expr]) -> Expr:
    return total(a * b for a, b in zip(left, right, strict=True))


def ordered(roots: Iterable[Expr]) -> list[Expr]:
    """Every node under the roots once, arguments first. Not recursive: sums can be very long."""
    done: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        for arg in stack[-1].args:
            if arg not in done:
                stack.append(arg)
                break
        else:
            done[stack.pop()] = None
    return list(done)


def symbols_in(roots: Iterable[Expr]) -> list[Expr]:
    return [item for item in ordered(roots) if item.op == "symbol"]


def dependents(order: Sequence[Expr], sources: Iterable[Expr]) -> set[Expr]:
    """The sources, and the nodes of an `ordered` list that are computed from any of them."""
    found = set(sources)
    for item in order:
        if not found.isdisjoint(item.args):
            found.add(item)
    return found


def functions_of(x: Expr, roots: Sequence[Expr], known: Collection[Expr]) -> list[Expr]:
    """The largest parts of the roots that hold x, and no other symbols than the known ones."""
    order = ordered(roots)
    unknown = (
        item for item in order if item.op == "symbol" and item is not x and item not in known
    )
    living, holding = dependents(order, unknown), dependents(order, [x])
    used = [*roots, *(arg for item in order if item in living for arg in item.args)]
    return [item for item in dict.fromkeys(used) if item in holding and item not in living]


def rebuilt(item: Expr, args: tuple[Expr, ...]) -> Expr:
    if args == item.args:
        return item
    if item.op == "entry":
        return entry(item.data, args[0])
    return apply(item.op, *args) if item.data is None else node(item.op, args, item.data)


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    if not (new := dict(replacements)):
        return list(roots)
    for item in ordered(roots):
        if item not in new:
            new[item] = rebuilt(item, tuple([new[arg] for arg in item.args]))
    return [new[root] for root in roots]


class Formulas:
    """Evaluates expressions with NumPy, on numbers or arrays. For work done now and then."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.roots, order = list(roots), ordered(roots)
        slots = {item: k for k, item in enumerate(order)}
        self._constants = [item.data if item.op == "constant" else None for item in order]
        self._symbols = [(k, item) for item, k in slots.items() if item.op == "symbol"]
        self._steps = [
            (k, _function(item), [slots[arg] for arg in item.args])
            for item, k in slots.items()
            if item.op not in ("constant", "symbol")
        ]
        self._results = [slots[root] for root in self.roots]

    def __call__(self, values: Mapping[Expr, Any]) -> list[Any]:
        known = self._constants.copy()
        for k, name in self._symbols:
            known[k] = values[name]
        with np.errstate(all="ignore"):
            for k, function, args in self._steps:
                if len(args) == 2:
                    known[k] = function(known[args[0]], known[args[1]])
                else:
                    known[k] = function(*[known[arg] for arg in args])
        return [known[k] for k in self._results]


def _function(item: Expr) -> Callable[..., Any]:
    if item.op == "rational":
        return item.data.__float__  # type: ignore[no-any-return]
    if item.op == "external":
        return lambda *arguments: item.data[0].evaluate(item.data[1], list(arguments))
    return item.data.at if item.op == "entry" else OPERATIONS[item.op]  # type: ignore[no-any-return]
