"""Solutions that no trajectory can reach: with negative amounts, or beyond a pole."""

import numpy as np

from contin.model.expressions.expression import Expr, Formulas, dependents, ordered
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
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


def _is_beyond_pole(setting: Setting, parameters: Array, state: Array) -> bool:
    factors = setting.system.once("divisor factors", lambda: _divisor_factors(setting.system))
    if setting.system.is_map or not factors.roots:
        return False
    start = setting.origin(parameters) if setting.landmark is None else setting.landmark
    # A hair inside the faces, so that a divisor such as x + y has a sign at both ends.
    ends = np.array([start, state]) + SAME_CYCLE * setting.sizes * setting.system.amounts
    for k in np.flatnonzero(setting.evaluated(factors, parameters, ends).prod(axis=1) < 0):
        factor, brackets = Formulas(factors.roots[k : k + 1]), [ends]
        for _ in range(_ROUNDS):
            line = np.linspace(brackets[-1][0], brackets[-1][1], _GRID)
            [values] = setting.evaluated(factor, parameters, line)
            brackets.append(line[np.argmax(values[1:] * values[0] <= 0) :][:2])
        rates = np.abs(setting.rates(parameters, np.vstack([brackets[2], brackets[-1]])))
        wide, narrow = rates[:, :2].max(axis=1), rates[:, 2:].max(axis=1)
        if np.any(VISIBLE * narrow > wide):  # or else the zero is removable
            return True
    return False


def _is_mirror_image(setting: Setting, parameters: Array, state: Array, signs: Array) -> bool:
    if not np.any(signs < 0):
        return False
    near = state + setting.state_scale(state) * np.cos(np.arange(len(state)) ** 2.0) / 10
    here, there = setting.rates(parameters, np.array([near, signs * near])).T
    return bool(np.allclose(signs * here, there, rtol=NEWTON, atol=0))


def _has_negative_amount(setting: Setting, parameters: Array, state: Array) -> bool:
    system = setting.system
    staying = system.once("staying", lambda: Formulas([system.observed[x] for x in system.staying]))
    beside = np.array([state, state + setting.state_scale(state)])
    here, there = setting.evaluated(staying, parameters, beside).reshape(-1, 2).T
    if not np.any(here < -SAME_CYCLE * np.abs(there - here)):
        return False
    return not _is_mirror_image(
        setting, parameters, state, np.where(system.amounts & (state < 0), -1, 1)
    )


def is_physical(setting: Setting, parameters: Array, state: Array) -> bool:
    return not (
        _has_negative_amount(setting, parameters, state)
        or _is_beyond_pole(setting, parameters, state)
    )
