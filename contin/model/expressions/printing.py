"""Expressions as .ode text and as LaTeX."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from branches.errors import InputError
from branches.names import latex
from contin.model.expressions.expression import TIME, Expr, ordered

_INFIX = {"add": ("+", 0), "sub": ("-", 0), "mul": ("*", 1), "div": ("/", 1), "pow": ("^", 2)}
_INFIX |= {"lt": ("<", 2), "le": ("<=", 2), "eq": ("==", 2)}
_ATOM = 3
Printed = tuple[str, int]  # the text, and how tightly it binds


def _bracketed(part: Printed, level: int, marks: tuple[str, str] = ("(", ")")) -> str:
    return part[0] if part[1] >= level else marks[0] + part[0] + marks[1]


def _ode(item: Expr, parts: list[Printed]) -> Printed:
    if item.op == "constant":
        if not math.isfinite(item.data):
            raise InputError(f"The equations hold the constant {item.data}.")
        return repr(item.data).removesuffix(".0"), _ATOM if item.data >= 0 else -1
    if item.op == "symbol":
        return "t" if item is TIME else item.data, _ATOM
    if item.op in _INFIX:
        sign, level = _INFIX[item.op]
        left = _bracketed(parts[0], _ATOM if level == 2 else level)
        space = " " * (level == 0)
        return left + space + sign + space + _bracketed(parts[1], level + 1), level
    texts = [text for text, _ in parts]
    if item.op == "neg":
        return "-" + _bracketed(parts[0], _ATOM), -1
    if item.op == "select":
        return "if({})then({})else({})".format(*texts), 1
    if item.op == "expm1":
        return f"exp({texts[0]}) - 1", 0
    name = item.data[0].name if item.op == "external" else {"floor": "flr"}.get(item.op, item.op)
    return f"{name}({', '.join(texts)})", _ATOM


def ode_formulas(roots: Sequence[Expr], taken: Sequence[str]) -> tuple[list[str], list[str]]:
    """Lines that define long shared parts as fixed quantities, and the text of each root."""
    order = ordered(roots)
    uses = Counter(arg for item in order for arg in item.args)
    stem = "part"
    while any(name.lower().startswith(stem) for name in taken):
        stem += "_"
    printed: dict[Expr, Printed] = {}
    lines: list[str] = []
    for item in order:
        printed[item] = _ode(item, [printed[arg] for arg in item.args])
        if len(printed[item][0]) > (40 if uses[item] > 1 else 300) and item.args:
            lines.append(f"{stem}{len(lines) + 1} = {printed[item][0]}")
            printed[item] = f"{stem}{len(lines)}", _ATOM
    return lines, [printed[root][0] for root in roots]


def ode_text(
    equations: Mapping[str, Expr],
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    is_map: bool,
    outputs: Mapping[str, Expr],
) -> str:
    names = [*equations, *parameters, *outputs]
    lines, formulas = ode_formulas([*equations.values(), *outputs.values()], names)
    heads = [name + ("(t+1)" if is_map else "'") for name in equations]
    heads += [f"aux {name}" for name in outputs]
    lines += [f"{head} = {formula}" for head, formula in zip(heads, formulas, strict=True)]
    return "\n".join([*lines, *value_lines(parameters, initial)])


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
