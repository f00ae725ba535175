"""A model as the engine sees it: reduced by its conservation laws, with its invariant faces."""

import threading
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from contin.model.definition import PHASE, Event, with_jumps
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    ZERO,
    Expr,
    Formulas,
    apply,
    constant,
    internal,
    ordered,
    substitute,
    symbols_in,
    total,
)
from contin.model.expressions.factors import divide
from contin.model.expressions.past import lags_of, past, pasts_in
from contin.model.structure.conservation import Law
from contin.model.structure.faces import Face, Feeding
from contin.model.structure.hybrid import Hybrid, timed_switches

_PHASES = (np.arange(6) + 0.41) / 6  # none of them special
Built = TypeVar("Built")
_building = threading.RLock()


def remembered(cache: dict[Any, Any], key: Hashable, build: Callable[[], Built]) -> Built:
    if key not in cache:
        with _building:
            if key not in cache:
                cache[key] = build()
    return cache[key]  # type: ignore[no-any-return]


class InTransit(NamedTuple):
    """A sum whose rate vanishes at every constant state. The pivot's rate loses rate * excess."""

    law: Law
    pivot: int
    rate: Expr  # zero, if no total is known that it keeps
    excess: Expr


@dataclass(eq=False)
class System:
    """x' = rhs(x), or x -> rhs(x).

    Where rhs[i] = x[i] * per_capita[i], the face x[i] = 0 is invariant. Solving for the zeros of
    the per-capita rate, or with x[i] held at zero, keeps the equations regular where the two meet.
    """

    states: list[Expr]
    parameters: list[Expr]
    rhs: list[Expr]
    per_capita: list[Expr | None]
    is_map: bool
    nonnegative: list[bool]
    observed: dict[str, Expr]  # the model's own states and its outputs
    eliminated: list[Expr]  # non-negative states that a conservation law replaces
    positive: list[bool]  # no solution is searched for below zero, though a branch may lead there
    staying: list[str]  # of the model's own states, those that cannot turn negative
    outputs: list[str]  # the model's states that are left out, because they may grow for ever
    resets: tuple[Event, ...] = ()
    walls: tuple[Event, ...] = ()  # those of them whose thresholds no trajectory gets past
    turns: tuple[float, ...] = ()  # if there are angles: each state's whole turn, or 0
    in_transit: tuple[InTransit, ...] = ()
    cache: dict[Any, Any] = field(default_factory=dict)
    is_large: ClassVar[bool] = False

    def once(self, key: Hashable, build: Callable[[], Built]) -> Built:
        return remembered(self.cache, key, build)

    @property
    def neutral(self) -> float:
        """The eigenvalue of a direction that neither grows nor decays: 0, or 1 for a map."""
        return float(self.is_map)

    @cached_property
    def faces(self) -> list[int]:
        return [index for index, rate in enumerate(self.per_capita) if rate]

    @cached_property
    def has_face(self) -> NDArray[np.bool_]:
        return np.array([rate is not None for rate in self.per_capita])

    @cached_property
    def pasts(self) -> list[Expr]:
        """The delayed states that it reads. To all else here, they are the present ones."""
        return pasts_in(self.rhs)

    def longest_lag(self, parameters: Any) -> float:
        lags = self.once("lags", lambda: Formulas(lags_of(self.pasts)))
        return float(max(lags(dict(zip(self.parameters, parameters, strict=True))), default=0))

    def growth_rate(self, i: int, logarithm: Expr) -> Expr:
        """The per-capita rate of a state in motion, whose own past is read from its logarithm."""
        x, rate = self.states[i], self.per_capita[i] or ZERO
        if not (own := [y for y in self.pasts if y.args[0] is x]):
            return rate
        ratios = {y: x * apply("exp", past(logarithm, y.args[1]) - logarithm) for y in own}
        if not (quotient := divide(substitute([self.rhs[i]], ratios)[0], x)):
            return rate
        # Where the ratio has not cancelled x, it could overflow for nothing.
        return (
            divide(self.rhs[i], x) or substitute([quotient], {f: y for y, f in ratios.items()})[0]
        )

    @cached_property
    def angles(self) -> list[int]:
        return [i for i, turn in enumerate(self.turns) if turn]

    @cached_property
    def clock(self) -> int | None:
        """The angle that counts the periods of the forcing."""
        return self.states.index(PHASE) if PHASE in self.states else None

    @property
    def hybrid(self) -> Hybrid | None:
        """If it has resets, or switches that come with every period or turn."""

        def build() -> Hybrid | None:
            floors = symbols_in(item for item in self.switches if item.op == "floor")
            is_folded = any(self.states[i] in floors for i in self.angles)
            if not (self.resets or is_folded or timed_switches(self.switches, self.states)):
                return None
            return Hybrid(self.states, [*self.rhs, *filter(None, self.per_capita)], self.resets)

        return self.once("hybrid", build)

    @cached_property
    def is_set(self) -> NDArray[np.bool_]:
        """The states that no start may scatter: the phase, and flags that only resets change."""
        pairs = zip(self.states, self.rhs, strict=True)
        return np.array([x is PHASE or (f is ZERO and bool(self.resets)) for x, f in pairs])

    @cached_property
    def has_timed_jumps(self) -> bool:
        """Whether the forcing alone brings jumps, which every solution then has."""
        triggers = (f for event in self.resets for f in event.trigger)
        return bool(timed_switches([*self.switches, *triggers], self.states))

    @property
    def averaged(self) -> "System":
        """Roughly the mean of a forced system over the period. Its phase comes to rest at zero."""

        def mean(formula: Expr) -> Expr:
            if PHASE not in symbols_in([formula]):
                return formula
            return total(
                substitute([formula], {PHASE: constant(phase)})[0] for phase in _PHASES
            ) / len(_PHASES)

        def build() -> System:
            rhs = [
                -x if x is PHASE else mean(f) for x, f in zip(self.states, self.rhs, strict=True)
            ]
            rates = [rate and mean(rate) for rate in self.per_capita]
            return replace(self, rhs=rhs, per_capita=rates, resets=(), cache={})

        return self.once("averaged", build)

    @cached_property
    def held(self) -> "System":
        """With the modes of its `hybrid` in the place of their switches."""
        if not (hybrid := self.hybrid):
            return self
        rates = [rate and hybrid.held([rate])[0] for rate in self.per_capita]
        return replace(self, rhs=hybrid.held(self.rhs), per_capita=rates, cache={})

    @cached_property
    def bounds(self) -> list[Expr]:
        """What must not turn negative, besides states."""
        return [*self.eliminated, *filter(None, (wall.margin for wall in self.walls))]

    @cached_property
    def changes(self) -> list[Expr]:
        """The right-hand sides `with_jumps`, for questions of structure."""
        return with_jumps(self.rhs, self.states, self.resets)

    @cached_property
    def is_compiled(self) -> bool:
        """Or else it calls a user's Python function, which may keep a state of its own."""
        return all(item.op != "external" for item in ordered(self.rhs))

    @cached_property
    def switches(self) -> list[Expr]:
        return [item for item in ordered(self.rhs) if item.op in ("lt", "le", "floor")]

    @cached_property
    def rates(self) -> Formulas:
        return Formulas(self.rhs)

    @property
    def divisors(self) -> Formulas:
        """What the right-hand sides divide by, or take a logarithm or a real power of."""

        def build() -> Formulas:
            order = ordered(self.rhs)
            found = [item.args[1] for item in order if item.op == "div"]
            found += [item.args[0] for item in order if item.op in ("log", "sqrt", "pow")]
            return Formulas([item for item in dict.fromkeys(found) if item.op != "constant"])

        return self.once("divisors", build)

    @cached_property
    def amounts(self) -> NDArray[np.bool_]:
        """The states that trajectories keep non-negative, as far as is known."""
        staying = set(self.staying)
        return np.array(self.positive) | [x.data in staying for x in self.states]

    def readers(self, sources: Iterable[int]) -> set[int]:
        """These states, and all whose course depends on theirs."""
        reads = self.once("reads", lambda: [set(symbols_in([f])) for f in self.changes])
        found = set(map(int, sources))
        while True:
            symbols = {self.states[i] for i in found}
            if not (more := {i for i, read in enumerate(reads) if read & symbols} - found):
                return found
            found |= more

    @cached_property
    def feedback_jacobian(self) -> list[list[Expr]]:
        """Only the entries on loops, which decide the eigenvalues. Others may be infinite."""
        return [
            [x if self.feeds(i, j) else ZERO for j, x in enumerate(row)]
            for i, row in enumerate(self.jacobian)
        ]

    def feeds(self, i: int, j: int) -> bool:
        """Whether state i acts on the rate of state j, at once or by way of others."""
        return bool(self._reads[j] >> i & 1)

    @cached_property
    def _reads(self) -> list[int]:
        reads = [sum(1 << j for j, x in enumerate(row) if x is not ZERO) for row in self.jacobian]
        for i, change in enumerate(self.rhs if self.pasts else ()):  # x - past(x) has no slope
            for x in pasts_in([change]):
                reads[i] |= 1 << self.states.index(x.args[0])
        for k in range(len(reads)):
            reads = [mask | reads[k] if mask >> k & 1 else mask for mask in reads]
        return reads

    def are_unread(self, states: Collection[int]) -> bool:
        """Whether there are others, and they take their course without these."""
        return len(self.readers(states)) == len(states) < len(self.states)

    @property
    def feeding(self) -> Feeding:
        return self.once("feeding", lambda: Feeding(self.changes, self.states))

    def face_within(self, zeros: Iterable[int]) -> Face:
        """The largest set of these states that stays at zero, and that has no inner dynamics.

        A state of any sign counts only if it has a face of its own, or lies on no loop through
        others. So the origin of an oscillator, where a Hopf point may lie, is no face.
        """
        return self.feeding.face_within(i for i in zeros if self._may_vanish[i])

    @cached_property
    def _may_vanish(self) -> NDArray[np.bool_]:
        rows = enumerate(self.feedback_jacobian)
        alone = [all(x is ZERO or j == i for j, x in enumerate(row)) for i, row in rows]
        for i in (self.states.index(x.args[0]) for x in self.pasts):
            alone[i] &= not self.feeds(i, i)
        return self.amounts | self.has_face | alone

    @cached_property
    def set_face(self) -> list[int]:
        """The amounts without a face of their own that can all vanish together."""
        return sorted(self.face_within(np.flatnonzero(self.amounts & ~self.has_face)))

    @property
    def vanishing(self) -> list[int]:
        """The states that may come very near to zero, and return: alone, or as a set."""
        return [*self.faces, *self.set_face]

    @property
    def balance(self) -> list[Expr]:
        """What vanishes at an equilibrium or fixed point off the faces."""
        return [
            (rate - self.neutral) if rate else (change - x * self.neutral)
            for x, change, rate in zip(self.states, self.rhs, self.per_capita, strict=True)
        ]

    @property
    def jacobian(self) -> list[list[Expr]]:
        return self.once("jacobian", lambda: jacobian(self.rhs, self.states))

    def with_spare_parameter(self) -> "System":
        """The system with one more parameter, on which nothing depends."""
        parameters = [*self.parameters, *internal("spare", 1)]
        return self.once("spare", lambda: replace(self, parameters=parameters, cache={}))

    def iterate(self, times: int) -> "System":
        """The map applied several times. Its fixed points are the cycles of the map."""
        system = self
        for count in range(2, times + 1):
            system = self.once(("iterate", count), partial(self._after, system))
        return system

    def _after(self, earlier: "System") -> "System":
        step = dict(zip(self.states, earlier.rhs, strict=True))
        later = substitute([*self.rhs, *(rate or ZERO for rate in self.per_capita)], step)
        size = len(self.states)
        rates = [
            old and old * new for old, new in zip(earlier.per_capita, later[size:], strict=True)
        ]
        return replace(self, rhs=later[:size], per_capita=rates, cache={})

    def derivative(self, order: int, moving: Sequence[Expr]) -> Formulas:
        """The multilinear form D^order rhs [v1, ..., v_order], in the symbols `moving`."""

        def build() -> Formulas:
            lower = self.derivative(order - 1, moving).roots if order > 1 else self.rhs
            direction = dict(zip(moving, internal(f"v{order}_", len(moving)), strict=True))
            return Formulas(directional(lower, direction))

        return self.once(("derivative", order, *moving), build)
