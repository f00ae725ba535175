"""How large the states and the time scale are likely to be, judged from the equations alone.

Terms that are added have the same unit and, as a rule, a like size, and the argument of exp or sin
is a pure number. These are linear conditions on the logarithms of the sizes. Their least-squares
solution changes exactly as the units do, which is what makes a diagram independent of them.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from contin.model.expressions.expression import Expr, Formulas, dependents, ordered
from contin.model.values import Array
from contin.tolerances import ROUNDING


def magnitudes(
    rhs: Sequence[Expr],
    states: Sequence[Expr],
    parameters: Mapping[Expr, float],
    initial: Array,
    is_map: bool,
) -> tuple[Array, float]:
    """Likely sizes of the states, and a likely time scale."""
    # A size is a row of coefficients of (log sizes of the states, log time, 1); None is zero.
    basis = np.eye(len(states) + 2)
    time, one = basis[-2], basis[-1]
    order = ordered(rhs)
    sizes: dict[Expr, Array | None] = dict(zip(states, basis, strict=False))
    moving = dependents(order, states)
    steady = [item for item in order if item not in moving]
    numbers = dict(zip(steady, map(float, Formulas(steady)(parameters)), strict=True))
    for item, value in numbers.items():
        sizes[item] = one * np.log(abs(value)) if 0 < abs(value) < np.inf else None
    conditions: list[Array] = []
    for item in order:
        if item not in sizes:
            parts = [sizes[arg] for arg in item.args]
            sizes[item] = _size(item, parts, numbers, conditions, 0 * one)
    for state, change, start in zip(basis, rhs, initial, strict=False):
        if (size := sizes[change]) is not None:
            conditions.append(size - state + (0 if is_map else time))
        if start:
            conditions.append(state - one * np.log(abs(start)))
    table = np.array([*conditions, 0 * one])
    logs = np.linalg.lstsq(table[:, :-1], -table[:, -1], rcond=1000 * ROUNDING)[0].clip(-200, 200)
    return np.exp(logs[:-1]), float(np.exp(logs[-1]))


def _size(
    item: Expr,
    parts: list[Array | None],
    numbers: Mapping[Expr, float],
    conditions: list[Array],
    pure: Array,
) -> Array | None:
    first, last = parts[0], parts[-1]
    if item.op in ("add", "sub", "select", "lt", "le", "eq", "atan2"):
        alike = [part for part in parts[-2:] if part is not None]
        if len(alike) == 2:
            conditions.append(alike[0] - alike[1])
        if item.op not in ("add", "sub", "select"):
            return pure
        return sum(alike, pure) / len(alike) if alike else None
    if item.op in ("mul", "div"):
        if first is None or last is None:
            return None
        return first + last if item.op == "mul" else first - last
    if item.op in ("neg", "floor", "sqrt") or (item.op == "pow" and item.args[1] in numbers):
        power = numbers[item.args[1]] if item.op == "pow" else 0.5 if item.op == "sqrt" else 1
        return None if first is None or not np.isfinite(power) else first * power
    if item.op == "past":
        return first
    if item.op in ("external", "entry", "knot"):
        return None
    conditions += [part for part in parts if part is not None]
    return pure
