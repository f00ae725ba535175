"""Attractors in words, such as "x, y steady"."""

from collections.abc import Iterable, Sequence

import numpy as np

from branches.names import AttractorName
from branches.parts import Turns
from contin.model.definition import PHASE
from contin.model.expressions.expression import ZERO, symbols_in
from contin.model.large_setting import is_uniform, large_system
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.tolerances import SAME_SOLUTION, ZERO_LEVEL

IRREGULAR, UNBOUNDED, NONE = "not periodic", "unbounded", "no attractor found"
RING = "heteroclinic ring"
_EMPTY, _MOST_NAMED = "all zero", 6


def tells_time(system: System, name: str) -> bool:
    """Whether a state of the model is only the phase of its forcing."""
    if system.clock is None:
        return False
    return [x for x in symbols_in([system.observed[name]]) if x in system.states] == [PHASE]


def _name_by_arrays(setting: Setting, is_cycle: bool, low: Array, high: Array) -> str:
    sizes, arrays = np.maximum(high, -low) / setting.sizes, large_system(setting).arrays
    present = [name for name, members in arrays.items() if sizes[members].max() > SAME_SOLUTION]
    is_uneven = setting.has_uniform and not is_uniform(setting, high)
    verb = (
        "oscillate" + "s" * (len(present) == 1)
        if is_cycle
        else "patterned"
        if is_uneven
        else "steady"
    )
    return f"{', '.join(present)} {verb}" if present else _EMPTY


def name_of(
    setting: Setting,
    states: Sequence[str],
    is_cycle: bool,
    low: Array,
    high: Array,
    turns: Turns | None = None,
) -> str:
    """Which of the model's `states` a solution with these extremes holds, and what they do."""
    if (system := setting.system).is_large:
        return _name_by_arrays(setting, is_cycle, low, high)
    is_zero = ~(np.maximum(high, -low) > ZERO_LEVEL * setting.sizes)
    is_gone = is_zero & (system.has_face | system.amounts)
    if (is_zero & ~is_gone).any():  # a state of any sign is gone with all that feeds it
        fed = system.readers(np.flatnonzero(is_gone))
        is_gone[list(fed & system.feeding.face_within(np.flatnonzero(is_zero)))] = True
    absent = {system.states[i].data for i in np.flatnonzero(is_gone)}
    absent.update(x for x in states if system.observed[x] is ZERO)
    present = [
        x
        for x in states
        if x not in absent and x not in system.outputs and not tells_time(system, x)
    ]
    moves = np.delete(high - low > SAME_SOLUTION * setting.sizes, system.clock or 0).any()
    verbs = ("steady", "steady")
    if is_cycle and (system.clock is None or moves or (turns and turns.winding)):
        ratio = f" {turns.ratio}".rstrip() if turns else ""
        verbs = (f"oscillates{ratio}", f"oscillate{ratio}")
    if not absent and len(present) > _MOST_NAMED:
        return f"all {verbs[1]}"
    return f"{', '.join(present)} {verbs[len(present) > 1]}" if present else _EMPTY


def lacks(name: str, state: str) -> bool:
    """Whether the attractor with this name is known to be without a state."""
    present = AttractorName.of(name).states
    return name == _EMPTY or (present not in ((), ("all",)) and state not in present)


def listing(names: Iterable[str], is_irregular: bool, is_unbounded: bool) -> tuple[str, ...]:
    """Those of one region, the steady ones first."""
    found = sorted(names, key=lambda name: (AttractorName.of(name).oscillates, name))
    found += [IRREGULAR] * is_irregular
    return tuple(found or [UNBOUNDED if is_unbounded else NONE])
