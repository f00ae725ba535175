"""Which uses of the time repeat.

A node *drifts* if it is a multiple of the time plus something bounded, as t - 5 and flr(t) are.
A sine of it repeats, and so does a difference whose drifts cancel, such as t - flr(t). Any other
use of a drift, as in exp(-t) or t > 5, is no forcing.
"""

from collections.abc import Collection, Sequence

import numpy as np

from contin.model.expressions.expression import (
    COMPARISONS,
    ONE,
    WAVES,
    ZERO,
    Expr,
    apply,
    constant,
    dependents,
    ordered,
    rebuilt,
    substitute,
    symbols_in,
)
from contin.model.structure.angles import oscillators
from contin.model.structure.probes import Probes
from contin.model.structure.protocol import FOR_EVER
from contin.tolerances import NEWTON


class Drift:
    def __init__(
        self, roots: Sequence[Expr], time: Expr, steady: Collection[Expr], probes: Probes
    ) -> None:
        """The `steady` symbols are the parameters that no event sets."""
        self._order, self._time, self._probes = ordered(roots), time, probes
        unsteady = (x for x in self._order if x.op == "symbol" and x not in steady)
        self._living = dependents(self._order, unsteady)
        self.rates = {time: ONE}
        self.aperiodic = set[Expr]()  # the nodes that make another use of a drift
        for item in self._order:
            if not self.rates.keys().isdisjoint(item.args):
                rate = self._rate(item, [self.rates.get(arg, ZERO) for arg in item.args])
                if rate is None:
                    self.aperiodic.add(item)
                elif rate is not ZERO and probes.of(rate).any():
                    self.rates[item] = rate

    def _are_equal(self, a: Expr, b: Expr) -> bool:
        return bool(np.allclose(self._probes.of(a), self._probes.of(b), rtol=NEWTON, atol=0))

    def _rate(self, item: Expr, rates: list[Expr]) -> Expr | None:
        a, b = rates[0], rates[-1]
        match item.op:
            case "add" | "sub":
                return (
                    ZERO
                    if self._are_equal(a, b if item.op == "sub" else -b)
                    else apply(item.op, a, b)
                )
            case "neg":
                return -a
            case "floor":
                return a
            case "mul" | "div" if item.args[1] not in self._living:
                return apply(item.op, a, item.args[1])
            case "mul" if item.args[0] not in self._living:
                return item.args[0] * b
            case "select" if a is ZERO and self._are_equal(rates[1], b):
                return b
            case "pow" if a is ZERO and self._probes.constant(item.args[0]) == -1:
                return ZERO
        return (
            ZERO if item.op in WAVES or (item.op in COMPARISONS and self._are_equal(a, b)) else None
        )

    @property
    def frequencies(self) -> list[Expr]:
        """Of each oscillation, with either sign."""
        found = oscillators(self._order)
        found += [(item.args[1], 2.0) for item in self._order if item.op == "pow"]
        return [
            *dict.fromkeys(self.rates[x] * (1 / period) for x, period in found if x in self.rates)
        ]

    def separated(
        self, roots: Sequence[Expr], now: Expr, counts: Collection[Expr] = ()
    ) -> list[Expr]:
        """With `now` for the time wherever its use repeats. Roots among the `counts` may drift."""
        running, held = {self._time: now}, {self._time: self._time}
        for item in (item for item in self._order if item is not self._time):
            parts = held if item in self.aperiodic else running
            args = tuple(parts[arg] for arg in item.args)
            if item.op == "select" and item in self.rates:  # as in the remainder of a negative time
                args = (self._in_the_end(args[0], now), *args[1:])
            running[item] = held[item] = rebuilt(item, args)
            if item in self.rates:
                held[item] = rebuilt(item, tuple(held[arg] for arg in item.args))
        return [(running if root in counts else held)[root] for root in roots]

    def _in_the_end(self, condition: Expr, now: Expr) -> Expr:
        [late] = substitute([condition], {self._time: constant(FOR_EVER)})
        is_fixed = now not in (read := symbols_in([late])) and self._living.isdisjoint(read)
        return (
            constant(value)
            if is_fixed and (value := self._probes.constant(late)) is not None
            else late
        )
