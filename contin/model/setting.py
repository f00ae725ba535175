"""A system with values, ranges and scales: what every curve is computed in."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    Formulas,
    constant,
    dot,
    ordered,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.model import Model
from contin.model.structure.magnitudes import magnitudes
from contin.model.structure.system import PROBES, System, reduced_system
from contin.model.values import Array, Range
from contin.tolerances import NEWTON, ROUNDING, SAME_SOLUTION, TEST_NOISE, TINY, ZERO_LEVEL

Face = frozenset[int]  # the states that are exactly zero
FLOOR = 0.1  # changes of a state count relative to |x| + FLOOR * size
_RANGE_FLOOR = 0.03  # likewise for a parameter whose range holds zero, as a share of the range
_INFINITE = 1 / SAME_SOLUTION  # times its size, a state leaves no digit to tell solutions apart
_BELOW_ZERO = 10 * TEST_NOISE  # a branch that ends on the domain's edge may overshoot it so far
_GENERIC = 0.41  # a share of a range at which no model is special


@dataclass(frozen=True, eq=False)
class Setting:
    system: System
    parameters: Array  # all of the system's, in its order
    free: tuple[int, ...]
    ranges: tuple[Range, ...]
    initial: Array
    sizes: Array
    largest: Array  # beyond this a state counts as infinite
    time: float
    fineness: float = 1.0  # every step is divided by this
    intervals: int | None = None  # fixes the size of every mesh, which otherwise adapts

    @classmethod
    def of(cls, model: Model, ranges: Mapping[str, Range], reduce: bool = True) -> Setting:
        definition = model._definition
        laws = model._laws(tuple(ranges)) if reduce else {}
        start = np.array(list(model.initial.values()))
        totals = model._given.keys() - definition.parameters.keys() - definition.equations.keys()
        if (
            totals
            and not reduce
            and (asked := {n: w for n, w in model._laws(()).items() if n in totals})
        ):
            # Totals that were set are met by the least relative change of the initial state.
            weights, shares = (
                np.array(list(asked.values())),
                np.abs(start) + ZERO_LEVEL * np.abs(start).max() + TINY,
            )
            lacking = [model._values[name] for name in asked] - weights @ start
            start = start + shares * (
                np.linalg.solve(weights * shares @ weights.T, lacking) @ weights
            )
        values = dict(model.parameters)
        values |= {name: model._values.get(name, float(w @ start)) for name, w in laws.items()}
        typical = values | {name: _typical(*ends) for name, ends in ranges.items()}
        known = {x: typical[x.data] for x in definition.parameter_symbols} | {TIME: 1.0}
        sizes, time = magnitudes(definition.rhs, definition.states, known, start, model.discrete)
        shares = np.where(start != 0, np.abs(start), sizes / _INFINITE)
        system = reduced_system(definition, typical, laws, shares, following_totals(model, ranges))
        kept = [definition.states.index(x) for x in system.states]
        sizes = np.maximum(sizes, np.abs(start))[kept]
        names = [parameter.data for parameter in system.parameters]
        return cls(
            system=system,
            parameters=np.array([values[name] for name in names]),
            free=tuple(map(names.index, ranges)),
            ranges=tuple(ranges.values()),
            initial=start[kept],
            sizes=sizes,
            largest=_INFINITE * sizes,
            time=1.0 if model.discrete else time,
        )

    def sized_by(self, states: Array) -> Setting:
        """With the sizes that these solutions show, where they are not zero."""
        sizes, largest = self.sizes.copy(), self.largest.copy()
        for index, column in enumerate(np.abs(states).T):
            if len(seen := np.sort(column[column > ROUNDING * sizes[index]])):
                sizes[index] = seen[len(seen) * 2 // 3]
                largest[index] = max(_INFINITE * sizes[index], 100 * seen[-1])
        return replace(self, sizes=sizes, largest=largest)

    def at(self, parameters: Array) -> Setting:
        return self if parameters is self.parameters else replace(self, parameters=parameters)

    def along(self, axis: int, parameters: Array) -> Setting:
        """The setting of one line through a plane."""
        return replace(
            self, parameters=parameters, free=(self.free[axis],), ranges=(self.ranges[axis],)
        )

    def at_rest(self) -> Setting:
        """For work at one parameter set: a spare parameter takes the place of a free one."""
        return replace(
            self,
            system=self.system.with_spare_parameter(),
            parameters=np.append(self.parameters, 0.0),
            free=(len(self.parameters),),
            ranges=((-1.0, 1.0),),
        )

    @property
    def names(self) -> list[str]:
        return [self.system.parameters[index].data for index in self.free]

    @property
    def moving(self) -> list[Expr]:
        return [self.system.parameters[index] for index in self.free]

    @cached_property
    def widths(self) -> Array:
        return np.array([high - low for low, high in self.ranges])

    @cached_property
    def floors(self) -> Array:
        """A range over several decades is followed in relative steps, down to this size."""
        nearest = np.array(
            [0 if low <= 0 <= high else min(map(abs, (low, high))) for low, high in self.ranges]
        )
        return np.where(nearest > 0, nearest, _RANGE_FLOOR * self.widths)

    @property
    def angles(self) -> list[int]:
        """The states in which a flow has the period 2 pi."""
        return self.system.once("angles", lambda: _angles(self))

    def wrapped(self, states: Array) -> Array:
        """With angles in one turn, whose ends avoid the multiples of pi/4."""
        if self.angles:
            states = states.copy()
            states[..., self.angles] = (states[..., self.angles] + 3) % (2 * np.pi) - 3
        return states

    def parameter_scale(self, values: Array) -> Array:
        return np.minimum(self.widths, np.abs(values) + self.floors)

    def state_scale(self, state: Array) -> Array:
        return np.abs(state) + FLOOR * self.sizes

    def placed(self, values: Sequence[float] | Array) -> Array:
        """All parameters, with these values for the free ones."""
        parameters = self.parameters.copy()
        parameters[list(self.free)] = values
        return parameters

    def where(self, parameters: Array) -> str:
        pairs = zip(self.names, parameters[list(self.free)], strict=True)
        return ", ".join(f"{name} = {value:.7g}" for name, value in pairs)

    def point(self, parameters: Any, state: Any) -> dict[Expr, Any]:
        """The values of the symbols, for `Formulas`."""
        symbols = [*self.system.parameters, *self.system.states]
        return dict(zip(symbols, [*parameters, *state], strict=True))

    def invasion_rates(self, parameters: Array, state: Array, period: int = 1) -> Array:
        """How fast each state would grow from rarity, where it has a face."""
        system = self.system.iterate(period)
        rates = system.once("rates", lambda: Formulas([r or ZERO for r in system.per_capita]))
        values = np.broadcast_arrays(state[0], *rates(self.point(parameters, state)))
        return np.array(values[1:]) - system.neutral

    def face_of(self, state: Any) -> Face:
        """The face on which a state lies."""
        return frozenset(i for i in self.system.faces if not state[i])

    def faces_near(self, state: Array) -> list[Face]:
        """Where a trajectory may be heading: the face of its rarest states, or none."""
        rare = self.face_of(np.abs(state) >= SAME_SOLUTION * self.sizes)
        return list(dict.fromkeys([rare, frozenset()]))

    def in_domain(self, parameters: Array, state: Array) -> bool:
        system = self.system
        if np.any((state < -_BELOW_ZERO * self.sizes) & system.nonnegative):
            return False
        if not system.eliminated:
            return True
        rest = system.once("eliminated", lambda: Formulas(system.eliminated))
        return bool(min(rest(self.point(parameters, state))) >= -_BELOW_ZERO * self.sizes.min())


def following_totals(model: Model, varied: Collection[str]) -> dict[str, Expr]:
    """The totals that change with a varied parameter, because initial values do."""
    formulas = model._definition.following(model._given, varied)
    if formulas.keys().isdisjoint(model.states):
        return {}
    starts = {symbol(name): constant(value) for name, value in model.initial.items()}
    state = substitute([formulas.get(x, symbol(x)) for x in model.states], starts)
    totals = {name: dot(w.tolist(), state) for name, w in model._laws(tuple(varied)).items()}
    return {
        name: total
        for name, total in totals.items()
        if name not in model._given and name not in varied
        if any(x.data in varied for x in symbols_in([total]))
    }


def _angles(setting: Setting) -> list[int]:
    system = setting.system
    if system.is_map or not any(item.op in ("sin", "cos", "tan") for item in ordered(system.rhs)):
        return []
    random, n = np.random.default_rng(0), len(system.states)
    states = random.uniform(*PROBES, (n, 1)) + 2 * np.pi * np.eye(n, n + 1)
    parameters = 0.5 + random.random(len(setting.parameters))
    values = Formulas(system.rhs)(setting.point(parameters, states))
    rates = np.array(np.broadcast_arrays(states[0], *values)[1:])
    same = np.isclose(rates[:, :n], rates[:, n:], rtol=NEWTON, atol=0).all(axis=0)
    return [i for i in range(n) if same[i] and any(row[i] is not ZERO for row in system.jacobian)]


def _typical(low: float, high: float) -> float:
    if low * high > 0:
        return float(np.copysign(np.sqrt(low * high), low))
    return _GENERIC * max(low, high, key=abs)
