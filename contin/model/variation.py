"""A setting's equations again, with nothing taken for granted about the parameters' values.

A `System` has dropped the terms that a zero or the frozen time switches off, and holds its totals
and the weights of its conservation laws as numbers. Derivatives by the parameters need them back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contin.model.definition import PHASE, is_rewritten
from contin.model.expressions.calculus import directional, gradient
from contin.model.expressions.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    Formulas,
    constant,
    dependents,
    ordered,
    substitute,
    symbol,
    symbols_in,
    total,
)
from contin.model.expressions.factors import with_finite_faces
from contin.model.expressions.past import pasts_in, pushed_down, undelayed
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.start import following_totals
from contin.model.structure.angles import oscillators
from contin.model.structure.conservation import Law, conservation_laws, total_of
from contin.model.structure.delays import with_pasts
from contin.model.structure.protocol import is_periodic
from contin.model.structure.reduction import eliminated_states, reduced_rates
from contin.model.structure.system import remembered
from contin.model.weighted_rates import WeightedRates
from contin.tolerances import NEWTON


class Variation:
    """`system` has the setting's states and parameters, and the same rates at its values.

    `is_known` unless a simulation has given the totals. `shown` is the autonomous model.
    """

    def __init__(self, model: Model, shown: Model, setting: Setting) -> None:
        self.setting, system, varied = setting, setting.system, setting.names
        self._values = dict(zip(system.parameters, setting.parameters.tolist(), strict=True))
        self._states, self._weighted = shown._definition.states, dict[object, WeightedRates]()
        derived = model._definition.initial_formulas.keys() - {*model._given, *varied}
        own = [name for name in shown.parameters if name not in derived]
        totals = shown._laws(varied).keys() - following_totals(shown, varied)
        self.independent = [symbol(name) for name in [*own, *sorted(totals)] if name not in varied]
        self.zeros = [x for x in self.independent if not self._values[x]]
        self.structural: set[Expr] = set()  # at any other value, the model has another structure

        starts = {x: constant(shown.initial[x.data]) for x in self._states}
        starts |= {symbol(name): constant(value) for name, value in model.initial.items()}
        following = model._definition.following(model._given, own)
        formulas = substitute([*following.values()], starts)
        meant = dict(zip(map(symbol, following), formulas, strict=True))
        start = [meant.pop(x, starts[x]) for x in self._states]
        is_own = not is_rewritten(model._definition, shown._definition)
        rhs = self._at_frozen_time(model, shown, meant) if is_own else self._as_shown(shown, meant)
        known = self._eliminated(shown, rhs, start)
        self.is_known = known is not None
        rates = self._rates(rhs, known or {})
        if totals_in_transit := system.in_transit:
            self._general_laws(undelayed(rates), [each.law for each in totals_in_transit], True)
            self.structural.update([*self.zeros, *map(symbol, totals)])
        for each in totals_in_transit:
            rates[each.pivot] -= each.rate * each.excess
        self.system = replace(system, rhs=rates, cache={})

    def weighted(self, rates: Sequence[Expr]) -> WeightedRates:
        return remembered(self._weighted, tuple(rates), lambda: WeightedRates(self.setting, rates))

    def _at_frozen_time(self, model: Model, shown: Model, meant: dict[Expr, Expr]) -> list[Expr]:
        definition = with_pasts(model._definition).at_mean_noise()
        rhs = substitute(substitute(definition.rhs, shown._definition.entered), meant)
        if pasts := pasts_in(rhs):  # a zero may have switched one off
            self.structural.update(
                self.zeros if len(pasts) > len(pasts_in(shown._definition.rhs)) else ()
            )
            rhs = rhs if self.setting.system.pasts else undelayed(rhs)
        if definition.frozen_time is None and is_periodic(rhs, {}):  # forcing that is switched off
            pairs = zip(self.independent, gradient(total(rhs), self.independent), strict=True)
            self.structural.update(x for x, slope in pairs if is_periodic([slope], self._values))
        return self._decided(substitute(rhs, {TIME: constant(definition.frozen_time or 0)}))

    def _as_shown(self, shown: Model, meant: dict[Expr, Expr]) -> list[Expr]:
        """Terms that a zero switches off are gone. Another frequency would end the periodicity."""
        rhs = substitute(shown._definition.rhs, meant)
        self.structural.update(self.zeros)
        at = self._values | dict.fromkeys(self._states, 1.0)
        for laps in directional([argument for argument, _ in oscillators(rhs)], {PHASE: ONE}):
            size, *slopes = Formulas([laps, *gradient(laps, self.independent)])(at)
            pairs = zip(self.independent, slopes, strict=True)
            self.structural.update(
                x for x, slope in pairs if abs(slope * at[x]) > NEWTON * abs(size)
            )
        return self._decided(rhs)

    def _decided(self, rhs: list[Expr]) -> list[Expr]:
        """With the outcome of each comparison of fixed parameters. A tie is a kink in those."""
        order = ordered(rhs)
        moving = dependents(order, [*self._states, *self.setting.moving])
        tests = [item for item in order if item.op in COMPARISONS and item not in moving]
        for test in tests:
            if np.equal(*Formulas(test.args)(self._values)):
                self.structural.update(symbols_in([test]))
        outcomes = map(constant, Formulas(tests)(self._values))
        return substitute(rhs, dict(zip(tests, outcomes, strict=True))) if tests else rhs

    def _eliminated(
        self, shown: Model, rhs: list[Expr], start: list[Expr]
    ) -> dict[Expr, Expr] | None:
        system, varied = self.setting.system, self.setting.names
        laws = {symbol(name): law for name, law in shown._laws(varied).items()}
        given = laws.keys() & map(symbol, [*shown._given, *varied])
        # Any other total follows the initial state, and its symbol is an offset.
        named = [
            (law, x if x in given else total_of(law, start) + (x - self._values[x]))
            for x, law in laws.items()
        ]
        known = eliminated_states(system, self._states, named)
        if known is None or not laws:
            return known
        if shown._definition.has_history:
            return None
        changes = [f - x * system.neutral for x, f in zip(self._states, rhs, strict=True)]
        after, before = (
            eliminated_states(system, self._states, [(law, total_of(law, start)) for law in each])
            or known
            for each in (self._general_laws(changes, [*laws.values()], bool(given)), laws.values())
        )
        return {x: formula + (after[x] - before[x]) for x, formula in known.items()}

    def _general_laws(self, changes: list[Expr], laws: list[Law], has_set_total: bool) -> list[Law]:
        """With weights that follow the parameters, but for those that would break a law."""
        kept, groups = list(self.setting.moving), [self.independent]
        for group in groups:
            found = list(conservation_laws(changes, self._values, [*kept, *group]).values())
            weights = symbols_in(total_of(law, [ONE] * len(changes)) for law in found)
            # A total that is set has no meaning apart from its weights.
            if len(found) == len(laws) and not (has_set_total and {*group} & {*weights}):
                kept, laws = [*kept, *group], found
            elif len(group) > 1:
                groups += [group[::2], group[1::2]]
            else:
                self.structural.update(group)
        return laws

    def _rates(self, rhs: list[Expr], known: dict[Expr, Expr]) -> list[Expr]:
        system = self.setting.system
        rates = reduced_rates(system, dict(zip(self._states, rhs, strict=True)), known)
        outputs = dict.fromkeys(map(symbol, system.outputs), ZERO)
        # A zero may be what leaves states absent, or unread.
        if ZERO in known.values() or outputs.keys() & symbols_in(rates):
            self.structural.update(self.zeros)
            rates = substitute(rates, dict.fromkeys(self.zeros, ZERO) | outputs)
        return with_finite_faces(pushed_down(rates, {*system.states}), system.states)
