"""Discontinuities: the comparisons and floors whose outcomes change along a trajectory.

Each becomes a *mode*, a setting that is held during a step, so that the equations are smooth.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    apply,
    dependents,
    internal,
    ordered,
    rebuilt,
    select,
    substitute,
    symbol,
    symbols_in,
)

_MODE = "#mode"
_PARTIAL = ("log", "sqrt", "pow", "asin", "acos")  # not defined for every argument
_STEPPING = ("exp", "tanh", "atan", "erf", "erfc", "sin", "cos")
_LINEAR = ("add", "sub", "neg", "mul", "select")  # in their last argument


class Guard(NamedTuple):
    """`margin` falls through zero where `crossed` comes to hold, and a mode must change."""

    margin: Expr
    crossed: Expr
    mode: int

    @property
    def reads(self) -> set[Expr]:
        """The states and parameters in its margin."""
        return {x for x in symbols_in([self.margin]) if not x.data.startswith(_MODE)}


class Switches:
    def __init__(
        self, roots: Sequence[Expr], moving: Iterable[Expr], free: Collection[Expr] = ()
    ) -> None:
        """The `free` switches are not held."""
        self.modes: list[Expr] = []
        self.outcomes: list[Expr] = []  # what each mode should be, given the modes inside it
        self.guards: list[Guard] = []
        self.equalities: list[tuple[int, int]] = []  # a == b is neither a < b nor b < a
        self._known: dict[Expr, int] = {}
        self._moving, partial = set(moving), set[Expr]()
        self.held: dict[Expr, Expr] = {}  # each node, with modes in the place of its switches
        for item in ordered(roots):
            new = rebuilt(item, tuple(self.held[arg] for arg in item.args))
            new = new if item in free else self._hold(new)
            if self._moves(new):
                self._moving.add(new)
            if item.op in _PARTIAL or not partial.isdisjoint(item.args):
                partial.add(item)
                if item.op in (*_PARTIAL, "select") and new is not item and self._moves(new):
                    # A trial step may run past a switch, as in sqrt(abs(x)), and out of the domain.
                    new = select(apply("eq", new, new), new, item)
                    self._moving.add(new)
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
            self.modes.append(mode := symbol(f"{_MODE}{k}"))
            self.outcomes.append(item)
            fallen, risen = apply("lt", item, mode), apply("lt", mode, item)
            if len(item.args) == 1:
                self.guards.append(Guard(item.args[0] - mode, fallen, k))
                self.guards.append(Guard(mode + 1 - item.args[0], risen, k))
            else:
                gap = item.args[1] - item.args[0]
                self.guards.append(Guard(select(mode, gap, -gap), fallen + risen, k))
        return self._known[item]


def with_roots_of_zero(roots: Sequence[Expr], errors: Mapping[Expr, Expr]) -> list[Expr]:
    """Under a root or a real power, a state within its error below zero counts as zero."""
    lifted = {
        x: select(apply("lt", -error, x) * apply("lt", x, 0), 0, x) for x, error in errors.items()
    }
    order, new = ordered(roots), dict[Expr, Expr]()
    powers = [item for item in order if item.op in ("pow", "sqrt")]
    spares = dict(zip(powers, substitute(powers, lifted), strict=True))
    for item in order:
        new[item] = value = rebuilt(item, tuple(new[arg] for arg in item.args))
        if spares.get(item, item) is not item:
            new[item] = select(apply("eq", value, value), value, spares[item])
    return [new[root] for root in roots]


def clocks_among(rates: Mapping[Expr, Expr]) -> list[Expr]:
    """The time, and the states that run on like it, whatever the others do."""
    living = dependents(ordered(rates.values()), [x for x in rates if x is not TIME])
    return [TIME, *(x for x, rate in rates.items() if rate is not ZERO and rate not in living)]


def curved(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """The roots that are not linear in the variables."""
    slopes = directional(
        roots, dict(zip(variables, internal("along", len(variables)), strict=True))
    )
    bending = dependents(ordered(slopes), variables)
    return [root for root, slope in zip(roots, slopes, strict=True) if slope in bending]


def signals(
    roots: Sequence[Expr], states: Iterable[Expr], clocks: Sequence[Expr]
) -> tuple[list[Expr], list[Expr]]:
    """The parts that are curved functions of the clocks, and their landmarks.

    A landmark is a sum such as t - 50: where it is zero, a smooth pulse may hide.
    """
    order = ordered(roots)
    living, timed = dependents(order, set(states) - set(clocks)), dependents(order, clocks)
    used = [arg for item in order if item in living for arg in item.args]
    parts = [
        item for item in dict.fromkeys([*used, *roots]) if item in timed and item not in living
    ]
    parts += [
        item
        for item in order
        if item in living and item.args and item.op not in _LINEAR and item.args[-1] in timed
    ]
    # A small step may hide in a larger signal. An exponential matters only where it is near 1.
    for item in ordered(curved(parts, clocks)):
        if item in timed and item.op in _STEPPING:
            parts.append(apply("tanh", item.args[0] / 2) if item.op == "exp" else item)
    bent = curved(list(dict.fromkeys(parts)), clocks)
    sums = [item for item in ordered(bent) if item in timed and item.op in ("add", "sub")]
    others = set(curved(sums, clocks))
    return bent, [item for item in sums if item not in others]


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
