"""Attractors in words, such as "x, y steady"."""

from collections.abc import Iterable, Sequence

import numpy as np

from contin.model.expressions.expression import ZERO
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import ZERO_LEVEL

IRREGULAR, UNBOUNDED, NONE = "not periodic", "unbounded", "no attractor found"
_EMPTY, _MOST_NAMED = "all zero", 6


def name_of(
    setting: Setting, states: Sequence[str], is_cycle: bool, low: Array, high: Array
) -> str:
    """Which of the model's `states` a solution with these extremes holds, and what they do."""
    system = setting.system
    is_zero = (system.has_face | system.amounts) & ~(
        np.maximum(high, -low) > ZERO_LEVEL * setting.sizes
    )
    absent = {system.states[i].data for i in np.flatnonzero(is_zero)}
    absent.update(x for x in states if system.observed[x] is ZERO)
    present = [x for x in states if x not in absent and x not in system.outputs]
    verbs = ("oscillates", "oscillate") if is_cycle else ("steady", "steady")
    if not absent and len(present) > _MOST_NAMED:
        return f"all {verbs[1]}"
    return f"{', '.join(present)} {verbs[len(present) > 1]}" if present else _EMPTY


def lacks(name: str, state: str) -> bool:
    """Whether the attractor with this name is known to be without a state."""
    present = name.rpartition(" ")[0].split(", ")
    is_named = name not in (IRREGULAR, UNBOUNDED, NONE) and (present != ["all"] or name == _EMPTY)
    return is_named and state not in present


def listing(names: Iterable[str], is_irregular: bool, is_unbounded: bool) -> tuple[str, ...]:
    """Those of one region, the steady ones first."""
    found = sorted(names, key=lambda name: (name.endswith(("oscillates", "oscillate")), name))
    found += [IRREGULAR] * is_irregular
    return tuple(found or [UNBOUNDED if is_unbounded else NONE])
