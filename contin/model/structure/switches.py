"""Discontinuities: the comparisons and floors whose outcomes change along a trajectory.

Each becomes a *mode*, a setting that is held during a step, so that the equations are smooth.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    dependents,
    ordered,
    rebuilt,
    select,
    substitute,
    symbol,
)

_PARTIAL = ("log", "sqrt", "pow", "asin", "acos")  # not defined for every argument


class Guard(NamedTuple):
    """`margin` falls through zero where `crossed` comes to hold, and a mode must change."""

    margin: Expr
    crossed: Expr
    mode: int


class Switches:
    def __init__(self, roots: Sequence[Expr], moving: Iterable[Expr]) -> None:
        self.modes: list[Expr] = []
        self.outcomes: list[Expr] = []  # what each mode should be, given the modes inside it
        self.guards: list[Guard] = []
        self.equalities: list[tuple[int, int]] = []  # a == b is neither a < b nor b < a
        self._known: dict[Expr, int] = {}
        self._moving, partial = set(moving), set[Expr]()
        self.held: dict[Expr, Expr] = {}  # each node, with modes in the place of its switches
        for item in ordered(roots):
            new = self._hold(rebuilt(item, tuple(self.held[arg] for arg in item.args)))
            if self._moves(new):
                self._moving.add(new)
            if item.op in _PARTIAL or not partial.isdisjoint(item.args):
                partial.add(item)
                new = self._defined(new) if item.op == "select" else new
            self.held[item] = new

    def _moves(self, item: Expr) -> bool:
        return not self._moving.isdisjoint(item.args)

    def _hold(self, item: Expr) -> Expr:
        if not self._moves(item):
            return item
        if item.op == "eq":
            a, b = item.args
            below, above = self._mode(apply("lt", a, b)), self._mode(apply("lt", b, a))
            self.equalities.append((below, above))
            return 1 - self.modes[below] - self.modes[above]
        return self.modes[self._mode(item)] if item.op in ("lt", "le", "floor", "knot") else item

    def _mode(self, item: Expr) -> int:
        if item not in self._known:
            k = self._known[item] = len(self.modes)
            self.modes.append(mode := symbol(f"#mode{k}"))
            self.outcomes.append(item)
            fallen, risen = apply("lt", item, mode), apply("lt", mode, item)
            if len(item.args) == 1:
                self.guards.append(Guard(item.args[0] - mode, fallen, k))
                self.guards.append(Guard(mode + 1 - item.args[0], risen, k))
            else:
                gap = item.args[1] - item.args[0]
                self.guards.append(Guard(select(mode, gap, -gap), fallen + risen, k))
        return self._known[item]

    def _defined(self, choice: Expr) -> Expr:
        """A trial step may run past a switch, as of if(x>0)then(sqrt(x)), out of the domain."""
        if choice.op != "select" or not self._moves(choice):
            return choice
        condition, first, second = choice.args
        either = select(apply("eq", choice, choice), choice, select(condition, second, first))
        self._moving.add(either)
        return either


def signals(roots: Sequence[Expr], states: Iterable[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The largest parts that are curved functions of time alone, and their landmarks.

    A landmark is a sum such as t - 50: where it is zero, a smooth pulse may hide.
    """
    order = ordered(roots)
    living = dependents(order, states)
    timed = dependents(order, [TIME]) - living
    used = [arg for item in order if item in living for arg in item.args]
    largest = [item for item in dict.fromkeys([*used, *roots]) if item in timed]
    parts = [item for item in ordered(largest) if item in timed]
    slopes = directional(parts, {TIME: ONE})
    bending = dependents(ordered(slopes), [TIME])
    straight = {item for item, slope in zip(parts, slopes, strict=True) if slope not in bending}
    curved = [item for item in largest if item not in straight]
    sums = [item for item in ordered(curved) if item in straight and item.op in ("add", "sub")]
    return curved, sums


def sliding(
    rates: Mapping[Expr, Expr], guard: Guard, here: Mapping[Expr, Expr], beyond: Mapping[Expr, Expr]
) -> tuple[dict[Expr, Expr], list[Expr]]:
    """Filippov's motion along a switch towards which the flows on both sides point.

    `here` and `beyond` give the modes on the two sides. The result is the mixture of both flows
    that stays on the switch, and how hard each side pushes: both are positive while it lasts.
    """
    [margin], flows, approaches = substitute([guard.margin], here), [], []
    for modes in (here, beyond):
        flows.append(dict(zip(rates, substitute(list(rates.values()), modes), strict=True)))
        approaches += directional([margin], flows[-1])
    pushes = [-approaches[0], approaches[1]]
    both = pushes[0] + pushes[1]
    share = select(both, pushes[0] / both, ZERO)
    return {x: a + share * (flows[1][x] - a) for x, a in flows[0].items()}, pushes
