"""Expressions as .ode text and as LaTeX."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from branches.names import latex
from contin.model.expressions.expression import (
    HIGHEST_POWER,
    ONE,
    TIME,
    ZERO,
    Expr,
    ordered,
    whole_power,
)

_INFIX = {"add": ("+", 0), "sub": ("-", 0), "mul": ("*", 1), "div": ("/", 1), "pow": ("^", 2)}
_INFIX |= {"lt": ("<", 2), "le": ("<=", 2), "eq": ("==", 2)}
_ATOM = 3
_SHARED_LENGTH, _LINE_LENGTH = 40, 300  # longer parts get a line of their own
Printed = tuple[str, int]  # the text, and how tightly it binds


def _bracketed(part: Printed, level: int, marks: tuple[str, str] = ("(", ")")) -> str:
    return part[0] if part[1] >= level else marks[0] + part[0] + marks[1]


def unused(stem: str, taken: Iterable[str]) -> str:
    """A stem with which none of the taken names begins."""
    folded = [name.lower() for name in taken]
    while any(name.startswith(stem) for name in folded):
        stem += "_"
    return stem


def _number(value: float) -> Printed:
    if not math.isfinite(value):
        return "0/0" if math.isnan(value) else "1/0" if value > 0 else "-1/0", -1
    return repr(value).removesuffix(".0"), _ATOM if value >= 0 else -1


def _power(item: Expr) -> tuple[Expr, int]:
    """The base and the exponent, where a product is how a whole power is computed."""
    base, exponent = item, 1
    part, scale, extra = item, 1, 0
    while part.op == "mul" and scale < HIGHEST_POWER:
        a, b = part.args
        if a is not b and not (a.op == "mul" and a.args[0] is a.args[1]):
            break
        part, scale, extra = a if a is b else a.args[0], 2 * scale, extra + scale * (a is not b)
        if scale + extra <= HIGHEST_POWER and whole_power(part, scale + extra) is item:
            base, exponent = part, scale + extra
    return base, exponent


def _idiom(item: Expr) -> tuple[str, tuple[Expr, ...]] | None:
    """The function that was written, where it is known by what it became."""
    if item.op == "select" and item.args[0].op == "lt":
        (low, high), first, second = item.args[0].args, item.args[1], item.args[2]
        if high is ZERO and second is low and first.op == "neg" and first.args[0] is low:
            return "abs", (low,)
        if (first, second) in ((high, low), (low, high)):
            return "max" if first is high else "min", (second, first)
    if item.op == "le" and item.args[0] is ZERO:
        return "heav", item.args[1:]
    return None


def _alternatives(item: Expr) -> list[Expr]:
    """a and b, where the item is what `a | b` became."""
    if item.op == "sub" and item.args[0] is ONE and item.args[1].op == "mul":
        factors = item.args[1].args
        if all(factor.op == "eq" and factor.args[1] is ZERO for factor in factors):
            return [factor.args[0] for factor in factors]
    return []


def _ode(item: Expr, printed: Mapping[Expr, Printed]) -> Printed:
    if item.op == "constant":
        return _number(item.data)
    if item.op == "symbol":
        return "t" if item is TIME else item.data, _ATOM
    parts = [printed[arg] for arg in item.args]
    if idiom := _idiom(item):
        return f"{idiom[0]}({', '.join(printed[arg][0] for arg in idiom[1])})", _ATOM
    if either := _alternatives(item):
        first, second = (printed[arg] for arg in either)
        start = first[0] if _alternatives(either[0]) else _bracketed(first, _ATOM)
        return f"{start} | {_bracketed(second, _ATOM)}", -1
    if (power := _power(item))[1] > 1:
        return f"{_bracketed(printed[power[0]], _ATOM)}^{power[1]}", 2
    if item.op == "sub" and item.args[0] is ONE and item.args[1].op == "eq":
        return "!=".join(_bracketed(printed[arg], _ATOM) for arg in item.args[1].args), -1
    if item.op in _INFIX:
        sign, level = _INFIX[item.op]
        leading = item.args[0].op in ("neg", "constant") and parts[0][0][:1] == "-" and level < 2
        left = parts[0][0] if leading else _bracketed(parts[0], _ATOM if level == 2 else level)
        right, space = _bracketed(parts[1], level + 1), " " * (level == 0)
        # Comparisons bind tightly in this syntax, but few readers would expect it.
        return left + space + sign + space + right, -1 if sign[0] in "<=" else level
    texts = [text for text, _ in parts]
    if item.op == "neg":
        return "-" + _bracketed(parts[0], 1), -1
    if item.op == "select":
        return "if({})then({})else({})".format(*texts), 1
    if item.op == "expm1":
        return f"exp({texts[0]}) - 1", 0
    names = {"floor": "flr", "knot": "flr", "entry": "table", "past": "delay"}
    name = item.data[0].name if item.op == "external" else names.get(item.op, item.op)
    return f"{name}({', '.join(texts)})", _ATOM


def ode_formulas(
    roots: Sequence[Expr], taken: Sequence[str], names: Mapping[Expr, str] | None = None
) -> tuple[list[str], list[str]]:
    """Lines that define parts as fixed quantities, and the text of each root.

    The parts are those in `names`, which may also rename symbols, and long ones.
    """
    order, names = ordered(roots), names or {}
    uses = Counter(arg for item in order for arg in set(item.args))
    stem, count = unused("part", [*taken, *names.values()]), 0
    printed: dict[Expr, Printed] = {}
    lines: list[str] = []
    for item in order:
        printed[item], name = _ode(item, printed), names.get(item)
        longest = _SHARED_LENGTH if uses[item] > 1 else _LINE_LENGTH
        if item.args and not name and len(printed[item][0]) > longest:
            name = f"{stem}{(count := count + 1)}"
        if name and item.op != "constant":
            lines += [f"{name} = {printed[item][0]}"] * bool(item.args)
            printed[item] = name, _ATOM
    return lines, [printed[root][0] for root in roots]


def clock_lines(taken: Sequence[str]) -> tuple[list[str], dict[Expr, str]]:
    """Another name for the time, if the model uses `t` for something else."""
    if "t" not in taken:
        return [], {}
    name = unused("time", taken)
    return [f"#@ time {name}"], {TIME: name}


def ode_text(
    equations: Mapping[str, Expr],
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    is_map: bool,
) -> str:
    names = [*equations, *parameters]
    clock, renamed = clock_lines(names)
    lines, formulas = ode_formulas(list(equations.values()), names, renamed)
    head = "(t+1)" if is_map else "'"
    lines += [f"{name}{head} = {text}" for name, text in zip(equations, formulas, strict=True)]
    return "\n".join([*lines, *value_lines(parameters, initial), *clock])


def value_lines(parameters: Mapping[str, float], initial: Mapping[str, float]) -> list[str]:
    lines = [f"par {name}={float(value)!r}" for name, value in parameters.items()]
    return lines + [f"init {name}={float(value)!r}" for name, value in initial.items()]


def _latex(item: Expr, parts: list[Printed]) -> Printed:
    marks = (r"\left(", r"\right)")
    texts = [text for text, _ in parts]
    match item.op:
        case "constant":
            mantissa, _, exponent = f"{item.data:.10g}".partition("e")
            if exponent:
                return rf"{mantissa} \cdot 10^{{{int(exponent)}}}", 1 if item.data > 0 else 0
            return mantissa, _ATOM if item.data >= 0 else 0
        case "symbol":
            return "t" if item is TIME else latex(item.data), _ATOM
        case "mul" if item.args[0] is item.args[1]:
            return f"{{{_bracketed(parts[0], _ATOM, marks)}}}^2", 2
        case "mul":
            sign = r" \cdot " if texts[1][0].isdigit() else r"\,"
            return _bracketed(parts[0], 1, marks) + sign + _bracketed(parts[1], 1, marks), 1
        case "past":
            lag = _bracketed(parts[1], 1, marks)
            return rf"{_bracketed(parts[0], _ATOM, marks)}(t - {lag})", 2
        case "div":
            return r"\frac{{{}}}{{{}}}".format(*texts), 2
        case "pow":
            return f"{{{_bracketed(parts[0], _ATOM, marks)}}}^{{{texts[1]}}}", 2
        case "neg":
            return "-" + _bracketed(parts[0], 1, marks), 0
        case "add" | "sub" | "lt" | "le" | "eq":
            sign = {"le": r"\le", "eq": "="}.get(item.op, _INFIX[item.op][0])
            return f"{texts[0]} {sign} {_bracketed(parts[1], 1, marks)}", 0
    name = item.data[0].name if item.op == "external" else {"select": "if"}.get(item.op, item.op)
    return rf"\mathrm{{{name}}}{marks[0]}{', '.join(texts)}{marks[1]}", _ATOM


def latex_formula(root: Expr) -> str:
    printed: dict[Expr, Printed] = {}
    for item in ordered([root]):
        text, level = _latex(item, [printed[arg] for arg in item.args])
        printed[item] = (text, level) if len(text) < 4000 else (r"\cdots", _ATOM)
    return printed[root][0]
