"""Gradients of weighted sums of rates, by all states or all parameters at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contin.model.expressions.calculus import directional, gradient
from contin.model.expressions.expression import ZERO, Expr, Formulas, dot, internal
from contin.model.setting import Setting
from contin.model.structure.system import remembered


class WeightedRates:
    """The gradients of z . r + p . Dr[q], for any rates r. That is all that an adjoint needs.

    The last axis of each vector lists the states, and any axis before it lists places. q may have
    a `step` in the free parameter.
    """

    def __init__(self, setting: Setting, rates: Sequence[Expr]) -> None:
        self._setting, self._rates, self._formulas = setting, rates, dict[Any, Formulas]()
        self._symbols = {name: internal(name, len(rates)) for name in "zpq"}
        [self._step] = internal("step", 1)

    def _built(self, variables: list[Expr], has_z: bool, has_p: bool) -> Formulas:
        (z, p, q), setting = self._symbols.values(), self._setting
        direction = dict(zip(setting.system.states, q, strict=True)) | {
            setting.moving[0]: self._step
        }
        first = dot(z, self._rates) if has_z else ZERO
        second = dot(p, directional(self._rates, direction)) if has_p else ZERO
        return Formulas(gradient(first + second, variables))

    def _gradient(
        self, variables: list[Expr], parameters: Any, states: Any, step: float = 0.0, **vectors: Any
    ) -> Any:
        key = "z" in vectors, "p" in vectors
        formulas = remembered(
            self._formulas, (*variables, *key), lambda: self._built(variables, *key)
        )
        at = self._setting.point(parameters, np.ascontiguousarray(states.T)) | {self._step: step}
        for name, vector in vectors.items():
            at |= zip(self._symbols[name], np.ascontiguousarray(vector.T), strict=True)
        table = np.empty((len(variables), *states.shape[:-1]), np.result_type(*vectors.values()))
        for k, value in enumerate(formulas(at)):
            table[k] = value
        return table.T

    def by_states(self, parameters: Any, states: Any, **vectors: Any) -> Any:
        """What is infinite belongs to a state that a face holds at zero, and is left out."""
        slopes = self._gradient(self._setting.system.states, parameters, states, **vectors)
        return np.where(np.isfinite(slopes) | (states != 0), slopes, 0)

    def by_parameters(self, parameters: Any, states: Any, **vectors: Any) -> Any:
        return self._gradient(self._setting.system.parameters, parameters, states, **vectors)
