"""Whether the equations keep the states non-negative, judged from the signs of their terms."""

import math
from collections.abc import Mapping, Sequence

from contin.model.expressions.expression import ZERO, Expr, ordered, substitute

# A sign is 1 for "never negative", -1 for "never positive", 0 for zero, and NaN for unknown.
_NEVER_NEGATIVE = ("exp", "sqrt", "cosh", "erfc", "lt", "le", "eq")
_SIGN_KEEPING = ("expm1", "sinh", "tanh", "atan", "erf")


def _common(a: float, b: float) -> float:
    return b if a == 0 else a if b in (0, a) else math.nan


def _sign(item: Expr, parts: Sequence[float]) -> float:
    match item.op:
        case "constant":
            return float((item.data > 0) - (item.data < 0))
        case "add" | "select":
            return _common(*parts[-2:])
        case "sub":
            return _common(parts[0], -parts[1])
        case "neg":
            return -parts[0]
        case "mul" | "div":
            return 1.0 if item.args[0] is item.args[1] else parts[0] * parts[1]
        case "pow" if parts[0] >= 0:
            return 1.0
    return 1.0 if item.op in _NEVER_NEGATIVE else parts[0] if item.op in _SIGN_KEEPING else math.nan


def stays_nonnegative(
    rhs: Sequence[Expr], states: Sequence[Expr], least: Mapping[Expr, float]
) -> bool:
    """Whether no state can fall at zero while the others are non-negative.

    `least` is the least value of each parameter.
    """
    signs = dict.fromkeys(states, 1.0)
    signs |= {x: 1.0 if value >= 0 else math.nan for x, value in least.items()}
    for change, x in zip(rhs, states, strict=True):
        [at_zero] = substitute([change], {x: ZERO})
        for item in ordered([at_zero]):
            if item not in signs:
                signs[item] = _sign(item, [signs[arg] for arg in item.args])
        if not signs[at_zero] >= 0:
            return False
    return True
