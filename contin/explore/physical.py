"""Solutions that no trajectory can reach: with negative amounts, or beyond a pole."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contin.explore.curve import Stretch
from contin.model.expressions.expression import Expr, Formulas, dependents, ordered
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.contract import Solution, stacked
from contin.tolerances import NEWTON, SAME_CYCLE, VISIBLE

_GRID, _ROUNDS = 33, 6  # which narrow a zero's bracket to a billionth


def _divisor_factors(system: System) -> Formulas:
    order = ordered(system.rhs)
    moving, found = dependents(order, system.states), dict[Expr, None]()
    waiting = [item.args[1] for item in order if item.op == "div"]
    while waiting:
        if (item := waiting.pop()).op in ("mul", "neg", "pow", "div"):
            waiting += dict.fromkeys(item.args[: 1 + (item.op == "mul")])
        elif item in moving:
            found[item] = None
    return Formulas(list(found))


def _are_beyond_pole(setting: Setting, parameters: Array, states: Array) -> Any:
    factors = setting.system.once("divisor factors", lambda: _divisor_factors(setting.system))
    beyond = np.zeros(len(states), dtype=bool)
    if setting.system.is_map or not factors.roots:
        return beyond
    ends = np.empty((2, *states.shape))
    ends[0] = setting.origins(parameters) if setting.landmark is None else setting.landmark
    ends[1] = states
    # A hair inside the faces, so that a divisor such as x + y has a sign at both ends.
    ends += SAME_CYCLE * setting.sizes * setting.system.amounts
    here, there = (setting.evaluated(factors, parameters, end) for end in ends)
    for factor, crosses in zip(factors.roots, here * there < 0, strict=True):
        if len(rows := (crosses & ~beyond).nonzero()[0]):
            beyond[rows] = _are_poles(setting, Formulas([factor]), parameters[rows], ends[:, rows])
    return beyond


def _are_poles(setting: Setting, factor: Formulas, parameters: Array, ends: Array) -> Any:
    """Where the factor vanishes between each pair of ends. Or else that zero is removable."""
    brackets, each = [ends], np.arange(len(parameters))

    def on(formulas: Formulas, states: Array) -> Array:
        repeated, flat = np.tile(parameters, (len(states), 1)), np.concatenate(states)
        return setting.evaluated(formulas, repeated, flat).reshape(-1, *states.shape[:2])

    for _ in range(_ROUNDS):
        line = np.linspace(brackets[-1][0], brackets[-1][1], _GRID)
        [values] = on(factor, line)
        k = (values[1:] * values[0] <= 0).argmax(axis=0)
        brackets.append(line[[k, k + 1], each])
    wide, narrow = (np.abs(on(setting.system.rates, brackets[k])).max(axis=1) for k in (2, -1))
    return (VISIBLE * narrow > wide).any(axis=0)


def _are_mirror_images(setting: Setting, parameters: Array, states: Array) -> Any:
    signs = np.where(setting.system.amounts & (states < 0), -1, 1)
    near = states + setting.state_scale(states) * np.cos(np.arange(states.shape[1]) ** 2.0) / 10
    here, there = (setting.rates(parameters, x).T for x in (near, signs * near))
    return (signs < 0).any(axis=1) & np.isclose(signs * here, there, NEWTON, 0).all(axis=1)


def _have_negative_amounts(setting: Setting, parameters: Array, states: Array) -> Any:
    system = setting.system
    staying = system.once("staying", lambda: Formulas([system.observed[x] for x in system.staying]))
    here = setting.evaluated(staying, parameters, states)
    if (negative := (here < 0).any(axis=0)).any():
        there = setting.evaluated(staying, parameters, states + setting.state_scale(states))
        negative = (here < -SAME_CYCLE * np.abs(there - here)).any(axis=0)
    return (
        negative & ~_are_mirror_images(setting, parameters, states) if negative.any() else negative
    )


def are_physical(setting: Setting, parameters: Array, states: Array) -> Any:
    """For each row of the two."""
    if setting.system.is_large:  # its branches end where an amount turns negative
        return np.ones(len(states), dtype=bool)
    physical = ~_have_negative_amounts(setting, parameters, states)
    physical[physical] = ~_are_beyond_pole(setting, parameters[physical], states[physical])
    return physical


def is_physical(setting: Setting, parameters: Array, state: Array) -> bool:
    return bool(are_physical(setting, parameters[None], state[None])[0])


def stretches_physicality(setting: Setting, stretches: Sequence[Stretch]) -> list[bool]:
    if not stretches:
        return []
    free, states = map(np.array, zip(*(stretch.middle for stretch in stretches), strict=True))
    return list(are_physical(setting, setting.placed(free), states).tolist())


def physicality(setting: Setting, solutions: Sequence[Solution]) -> list[bool]:
    if not solutions:
        return []
    return list(are_physical(setting, *stacked(solutions, "parameters", "state")).tolist())
