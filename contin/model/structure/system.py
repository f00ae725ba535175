"""A model as the engine sees it: reduced by its conservation laws, with its invariant faces."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from branches.errors import InputError
from contin.model.definition import Definition
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    Formulas,
    dot,
    internal,
    substitute,
    symbol,
)
from contin.model.expressions.factors import divide, with_finite_faces
from contin.model.values import Array

PROBES = (0.1, 0.4)  # identities are tried at random states between these shares of their sizes
Built = TypeVar("Built")
_building = threading.RLock()


def remembered(cache: dict[Any, Any], key: Hashable, build: Callable[[], Built]) -> Built:
    with _building:
        if key not in cache:
            cache[key] = build()
        return cache[key]  # type: ignore[no-any-return]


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
    cache: dict[Any, Any] = field(default_factory=dict)

    def once(self, key: Hashable, build: Callable[[], Built]) -> Built:
        return remembered(self.cache, key, build)

    @property
    def neutral(self) -> float:
        """The eigenvalue of a direction that neither grows nor decays: 0, or 1 for a map."""
        return float(self.is_map)

    @property
    def faces(self) -> list[int]:
        return [index for index, rate in enumerate(self.per_capita) if rate]

    @property
    def has_face(self) -> NDArray[np.bool_]:
        return np.array([rate is not None for rate in self.per_capita])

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
        return self if times == 1 else self.once(("iterate", times), lambda: self._iterate(times))

    def _iterate(self, times: int) -> "System":
        earlier = self.iterate(times - 1)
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


def reduced_system(
    definition: Definition,
    values: Mapping[str, float],
    laws: Mapping[str, Array],
    sizes: Array,
    formulas: Mapping[str, Expr],
) -> System:
    """The system with one state eliminated for each law: the largest, to avoid cancellation.

    A law's total is a parameter, unless it has one of the `formulas`.
    """
    if len(laws) == len(sizes):
        raise InputError("No state of this model ever changes.")
    weights = np.array(list(laws.values())).reshape(len(laws), len(sizes))
    table = np.hstack([weights, np.eye(len(laws))])
    dropped = []
    for row in range(len(laws)):
        dropped.append(column := int(np.argmax(np.abs(table[row, : len(sizes)]) * sizes)))
        table[row] /= table[row, column]
        others = np.arange(len(laws)) != row
        table[others] -= np.outer(table[others, column], table[row])
    key = ("reduced", tuple(laws), table.round(13).tobytes(), tuple(dropped), *formulas.items())
    totals = {name: formulas.get(name, symbol(name)) for name in laws}
    system = remembered(definition.cache, key, lambda: _reduce(definition, totals, table, dropped))
    # x^theta has a per-capita rate on the face only for theta >= 1.
    random = np.random.default_rng(0)
    size_of = dict(zip(definition.states, sizes, strict=True))
    probe: dict[Expr, Any] = {symbol(name): value for name, value in values.items()} | {TIME: 1.0}
    for index, x in enumerate(system.states):
        probe[x] = size_of[x] * random.uniform(*PROBES, len(system.states))
        probe[x][index] = 0
    rates = system.once("rates", lambda: Formulas([rate or ZERO for rate in system.per_capita]))
    regular = tuple(
        bool(np.isfinite(np.broadcast_to(rate, len(system.states))[index]))
        for index, rate in enumerate(rates(probe))
    )
    kept = [rate if ok else None for rate, ok in zip(system.per_capita, regular, strict=True)]
    return system.once(regular, lambda: replace(system, per_capita=kept, cache={}))


def _reduce(
    definition: Definition, totals: Mapping[str, Expr], table: Array, dropped: list[int]
) -> System:
    everything = definition.states
    kept = [index for index in range(len(everything)) if index not in dropped]
    states = [everything[index] for index in kept]
    replaced = {
        everything[index]: dot(row[len(everything) :].tolist(), totals.values())
        - dot(row[kept].tolist(), states)
        for index, row in zip(dropped, table, strict=True)
    }
    rhs = with_finite_faces(substitute([definition.rhs[i] for i in kept], replaced), states)
    shown = dict(zip(definition.equations, everything, strict=True))
    shown |= {name: item for name, item in definition.outputs.items() if name not in shown}
    return System(
        states=states,
        parameters=[*definition.parameter_symbols, *map(symbol, totals)],
        rhs=rhs,
        per_capita=[divide(change, x) for change, x in zip(rhs, states, strict=True)],
        is_map=definition.is_map,
        nonnegative=[x.data in definition.nonnegative for x in states],
        observed=dict(zip(shown, substitute(list(shown.values()), replaced), strict=True)),
        eliminated=[rest for x, rest in replaced.items() if x.data in definition.nonnegative],
    )
