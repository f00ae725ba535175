"""A setting's equations again, with nothing taken for granted about the parameters' values.

A `System` has dropped the terms that a zero switches off, and holds its totals and the weights of
its conservation laws as numbers. Derivatives by those parameters need them back.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from contin.model.expressions.calculus import directional, gradient
from contin.model.expressions.expression import (
    ZERO,
    Expr,
    Formulas,
    constant,
    dot,
    internal,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.expressions.factors import with_finite_faces
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.start import following_totals
from contin.model.structure.conservation import Law, conservation_laws, total_of
from contin.model.structure.reduction import solved_laws
from contin.model.structure.signs import unclamped
from contin.model.structure.system import System, remembered


def eliminated_states(
    system: System, states: Sequence[Expr], laws: Sequence[tuple[Law, Expr]]
) -> dict[Expr, Expr] | None:
    """Those of a model's states that the system gives by formulas. None, if the laws do not."""
    gone = [x for x in states if x not in system.states and x.data not in system.outputs]
    absent = {x: ZERO for x in gone if system.observed[x.data] is ZERO}
    wanted = {states.index(x) for x in gone if x not in absent}
    solved = solved_laws(states, laws, lambda law: min(wanted.intersection(law), default=None))
    if solved.keys() != wanted:
        return None
    formulas = substitute(list(solved.values()), absent)
    return absent | {states[i]: formula for i, formula in zip(solved, formulas, strict=True)}


def reduced(system: System, rhs: Mapping[Expr, Expr], known: Mapping[Expr, Expr]) -> list[Expr]:
    """Of the rates of all a model's states, those of the system's, in its states alone."""
    bounded = [x for x in rhs if x.data in system.staying]
    return substitute(unclamped([rhs[x] for x in system.states], bounded), known)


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
        return np.where(np.isfinite(slopes), slopes, 0)

    def by_parameters(self, parameters: Any, states: Any, **vectors: Any) -> Any:
        return self._gradient(self._setting.system.parameters, parameters, states, **vectors)


@dataclass
class Variation:
    """`system` has the setting's states and parameters, and the same rates at its values."""

    setting: Setting
    system: System
    independent: list[Expr]  # the other parameters that follow none
    structural: set[Expr]  # at any other value of these, the model has another structure
    _weighted: dict[Any, WeightedRates] = field(default_factory=dict)

    def weighted(self, rates: Sequence[Expr]) -> WeightedRates:
        return remembered(self._weighted, tuple(rates), lambda: WeightedRates(self.setting, rates))

    @property
    def zeros(self) -> list[Expr]:
        values = dict(zip(self.system.parameters, self.setting.parameters, strict=True))
        return [x for x in self.independent if not values[x]]

    @classmethod
    def of(cls, model: Model, shown: Model, setting: Setting) -> Variation | None:
        """`shown` is the autonomous model. None, if a simulation has given the totals."""
        system, definition, varied = setting.system, shown._definition, setting.names
        values = dict(zip(system.parameters, setting.parameters.tolist(), strict=True))
        formulas, laws = model._definition.initial_formulas, shown._laws(varied)
        own = [n for n in model.parameters if n not in formulas or n in {*model._given, *varied}]
        starts = {x: constant(model.initial[x.data]) for x in definition.states}
        following = model._definition.following(model._given, own)
        meant = dict(
            zip(map(symbol, following), substitute([*following.values()], starts), strict=True)
        )
        start = [meant.pop(x, starts[x]) for x in definition.states]
        rhs = dict(zip(definition.states, substitute(definition.rhs, meant), strict=True))

        totals = [symbol(name) for name in laws if name not in following_totals(shown, varied)]
        is_set = {name: name in shown._given or name in varied for name in laws}
        # Such a total follows the initial state, and its symbol is an offset.
        named = [
            (law, x if is_set[x.data] else total_of(law, start) + (x - values[x]))
            for x, law in zip(map(symbol, laws), laws.values(), strict=True)
        ]
        known = eliminated_states(system, definition.states, named)
        if known is None or (laws and definition.has_history):
            return None
        independent = [x for x in [*map(symbol, own), *totals] if x.data not in varied]
        result = cls(setting, system, independent, set())
        if laws:
            changes = [f - x * system.neutral for x, f in rhs.items()]
            known = result._with_weights(
                known, changes, start, [*laws.values()], any(is_set.values())
            )
        rates = reduced(system, rhs, known)
        read, before = set(symbols_in(rates)), symbols_in(model._definition.equations.values())
        if ZERO in known.values() or not read.isdisjoint(map(symbol, system.outputs)):
            result.structural.update(result.zeros)
            rates = substitute(rates, dict.fromkeys(result.zeros, ZERO))
        if not model._definition.is_plain:  # a zero may have switched off forcing or noise
            result.structural.update(x for x in result.zeros if x in before and x not in read)
        result.system = replace(system, rhs=with_finite_faces(rates, system.states), cache={})
        return result

    def _with_weights(
        self,
        known: dict[Expr, Expr],
        changes: list[Expr],
        start: list[Expr],
        laws: list[Law],
        has_set_total: bool,
    ) -> dict[Expr, Expr]:
        """The eliminated states, as they move when a parameter changes the weights of the laws."""
        setting, system = self.setting, self.system
        values = dict(zip(system.parameters, setting.parameters.tolist(), strict=True))
        kept, general = list(setting.moving), laws

        def admit(group: list[Expr]) -> None:
            """Those that leave the laws in force. With a total that is set, the weights too."""
            nonlocal general
            found = list(conservation_laws(changes, values, [*kept, *group]).values())
            weights = symbols_in(total_of(law, [constant(1)] * len(start)) for law in found)
            if len(found) == len(laws) and not (has_set_total and {*group} & {*weights}):
                kept.extend(group)
                general = found
            elif len(group) > 1:
                admit(group[::2])
                admit(group[1::2])
            else:
                self.structural.update(group)

        admit(self.independent)
        states = [symbol(name) for name in system.observed][: len(start)]
        after, before = (
            eliminated_states(system, states, [(law, total_of(law, start)) for law in each])
            or known
            for each in (general, laws)
        )
        return {x: formula + (after[x] - before[x]) for x, formula in known.items()}
