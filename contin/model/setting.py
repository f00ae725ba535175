"""A system with values, ranges and scales: what every curve is computed in."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from branches.errors import InputError
from contin.model.definition import Event
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    Formulas,
    constant,
    substitute,
    symbol,
)
from contin.model.expressions.past import pasts_in
from contin.model.large.system import MOST_DENSE
from contin.model.model import Model
from contin.model.start import InitialState, following_totals
from contin.model.structure.angles import BELOW_ZERO, TURN, Lags
from contin.model.structure.conservation import Law
from contin.model.structure.faces import Face
from contin.model.structure.magnitudes import magnitudes
from contin.model.structure.probes import across
from contin.model.structure.reduction import (
    Reduction,
    accumulators,
    reduced_system,
    with_laws,
    with_signs,
)
from contin.model.structure.system import System
from contin.model.structure.transit import with_restoring_terms
from contin.model.values import Array, Range
from contin.tolerances import NEWTON, ROUNDING, SAME_POINT, SAME_SOLUTION, TEST_NOISE, TINY

FLOOR = 0.1  # changes of a state count relative to |x| + FLOOR * size
_RANGE_FLOOR = 0.03  # likewise for a parameter whose range holds zero, as a share of the range
INFINITE = 1 / SAME_SOLUTION  # times its size, a state leaves no digit to tell solutions apart
_BEYOND = 100  # times any value that a state is known to take, it is not yet infinite
_BELOW_ZERO = 10 * TEST_NOISE  # a branch that ends on the domain's edge may overshoot it so far
_CROWDED = 0.03  # of its size: a state that spans less would get only a few steps across that
_FINEST = 1e-4  # of its size; against a smaller span, rounding would exceed Newton's tolerance
_GENERIC = 0.41  # a share of a range at which no model is special
_SIGN_SAMPLES = 17  # across a range, of a formula in the parameters alone


class Fate(NamedTuple):
    """What simulation has shown of the model's own states, by their positions."""

    outputs: frozenset[int] | None = None  # they grow for ever; unless given, all that might
    absent: frozenset[int] = frozenset()  # they die out
    laws: Sequence[tuple[Law, Expr]] | None = None  # with totals, in place of the model's own


_UNKNOWN = Fate()


@dataclass(frozen=True, eq=False)
class Setting:
    system: System
    parameters: Array  # all of the system's, in its order
    free: tuple[int, ...]
    ranges: tuple[Range, ...]
    initial: Array
    origin: Callable[[Array], Array]  # the initial state at other values of the parameters
    sizes: Array
    largest: Array  # beyond this a state counts as infinite
    time: float
    reach: Array | float = 0.0  # from which trajectories have come back, so that it is finite
    landmark: Array | None = None  # a state that they pass, where `origin` takes a simulation
    # Where all solutions crowd far from zero, a state counts from their centre, by their span.
    centres: Array | float = 0.0
    spans: Array | None = None
    fineness: float = 1.0  # every step is divided by this
    is_stirred: bool = False  # runs with delays begin with a history that moves
    has_uniform: bool = False  # a large model has uniform equilibria, so others are patterns
    intervals: int | None = None  # fixes the size of every mesh, which otherwise adapts

    @classmethod
    def of(
        cls, model: Model, ranges: Mapping[str, Range], reduce: bool = True, fate: Fate = _UNKNOWN
    ) -> Setting:
        definition, varied = model._definition, tuple(ranges)
        check_dense(model)
        initial = InitialState(model, varied)
        totals = model._totals(varied) if reduce else {}
        values = {symbol(name): value for name, value in (model._values | totals).items()}
        typical = values | {symbol(name): typical_value(*ends) for name, ends in ranges.items()}
        start = initial(values)
        known = {x: typical[x] for x in definition.parameter_symbols} | {TIME: 1.0}
        sizes, time = magnitudes(definition.rhs, definition.states, known, start, model.discrete)
        shares = np.where(start != 0, np.abs(start), sizes / INFINITE)
        reduction = Reduction(has_resets=False)
        if reduce:
            reduction = reduction_of(model, ranges, fate, start, shares)
        elif pasts_in(definition.rhs):  # a run with delays must know its amounts
            reduction = with_signs(
                reduction, definition, {x: values[x] for x in definition.parameter_symbols}, start
            )
        sets = [{symbol(name): value for name, value in each.items()} for each in across(ranges)]
        sets = [typical, *(values | each for each in sets[1:])]
        sizes = np.maximum(sizes, np.abs(start))
        system = reduced_system(definition, reduction, sets, shares, sizes)
        kept = [definition.states.index(x) for x in system.states]
        sizes = sizes[kept]
        sizes[system.angles] = [system.turns[i] / TURN for i in system.angles]
        if reduce and system.pasts:
            histories = _start_and_history(model, varied, system, start[kept])
            system = with_restoring_terms(
                system, sets, model._moving(varied), *histories, sizes, time
            )
        names = [parameter.data for parameter in system.parameters]

        fixed = start[kept]

        def origin(parameters: Array) -> Array:
            if initial.is_fixed:
                return fixed.copy()
            return initial(dict(zip(system.parameters, parameters, strict=False)))[kept]

        return cls(
            system=system,
            parameters=np.array([values[x] for x in system.parameters]),
            free=tuple(map(names.index, ranges)),
            ranges=tuple(ranges.values()),
            initial=start[kept],
            origin=origin,
            sizes=sizes,
            largest=INFINITE * sizes,
            time=1.0 if model.discrete else time,
        )

    def sized_by(self, states: Array) -> Setting:
        """With the sizes that these solutions show, where they are not zero."""
        if self.system.is_large:  # whose arrays have one size each
            return self
        sizes, largest = self.sizes.copy(), self.largest.copy()
        for index, column in enumerate(np.abs(states).T):
            seen = np.sort(column[column > ROUNDING * sizes[index]])
            if len(seen) and index not in self.angles:
                sizes[index] = seen[len(seen) * 2 // 3]
                largest[index] = max(INFINITE * sizes[index], _BEYOND * seen[-1])
        return replace(self, sizes=sizes, largest=np.maximum(largest, _BEYOND * self.reach))

    def centred_on(self, groups: Sequence[Array]) -> Setting:
        """If these equilibria, in a table for each place, differ only in their later digits."""
        if not (several := [states for states in groups if len(states) > 1]):
            return self
        whole, gaps = np.vstack(groups), np.max([np.ptp(x, axis=0) for x in several], axis=0)
        centres, spans = np.abs(whole).mean(axis=0), np.ptp(whole, axis=0)
        is_crowded, differs = spans < _CROWDED * centres, gaps > SAME_SOLUTION * self.sizes
        if not differs.any() or not is_crowded[differs].all():
            return self
        spans = np.maximum(spans / FLOOR, _FINEST * centres)
        return replace(self, centres=centres * differs, spans=np.where(differs, spans, self.sizes))

    def sized_for(self, starts: Array) -> Setting:
        """So that these starts are finite, and a state in which they differ is resolved."""
        reach = np.abs(starts).max(axis=0)
        sizes = np.where(
            (np.ptp(starts, axis=0) > 0) & (self.turns == 0),
            np.minimum(self.sizes, reach),
            self.sizes,
        )
        return replace(self, sizes=sizes, largest=np.maximum(self.largest, INFINITE * reach))

    def origins(self, parameters: Array) -> Array:
        """The initial state at each row."""
        return np.array([self.origin(row) for row in parameters]).reshape(-1, len(self.sizes))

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
        return self.system.angles

    @cached_property
    def turns(self) -> Array:
        """Of each state: its whole turn if it is an angle, and else 0."""
        return np.array(self.system.turns or 0 * self.sizes)

    def wrapped(self, states: Array, below: float = BELOW_ZERO) -> Array:
        """With angles in the turn that begins at this share of it below zero."""
        if angles := self.angles:
            states, turns = states.copy(), self.turns[angles]
            states[..., angles] -= turns * np.floor(states[..., angles] / turns + below)
        return states

    def apart(self, states: Array, others: Array) -> Array:
        """Their difference, whole turns aside."""
        return self.wrapped(states - others, 0.5)

    def lags(self, winding: Sequence[int]) -> Lags:
        return Lags.of(self.turns, winding, self.system.clock)

    def forcing_period(self, parameters: Array) -> float:
        clock = self.system.clock
        rate = self.system.once("clock", lambda: Formulas([self.system.rhs[clock or 0]]))
        return float(1 / self.evaluated(rate, parameters, self.initial[None])[0, 0])

    def runaway(self, state: Array) -> Any:
        """Which states count as infinite. An angle may turn for ever."""
        return ~(np.abs(self.wrapped(state)) < self.largest)

    def parameter_scale(self, values: Array) -> Array:
        return np.minimum(self.widths, np.abs(values) + self.floors)

    def width_of(self, low: float, high: float) -> float:
        """Of a stretch of one free parameter, in its scale there."""
        return float((high - low) / min(self.widths[0], abs(low + high) / 2 + self.floors[0]))

    def state_scale(self, state: Array) -> Array:
        return np.abs(np.abs(state) - self.centres) + self.state_floors

    @property
    def units(self) -> Array:
        """Of each state, a change that is large."""
        return self.sizes if self.spans is None else self.spans

    @cached_property
    def grain(self) -> Array:
        """The units as shares of the sizes, where they are smaller."""
        return np.minimum(self.units / self.sizes, 1)

    @cached_property
    def state_floors(self) -> Array:
        return FLOOR * self.units

    def placed(self, values: Sequence[float] | Array) -> Array:
        """All parameters, with these values for the free ones. They may have a leading axis."""
        values = np.asarray(values)
        parameters = np.empty((*values.shape[:-1], len(self.parameters)))
        parameters[...] = self.parameters
        for axis, index in enumerate(self.free):
            parameters[..., index] = values[..., axis]
        return parameters

    def where(self, parameters: Array, digits: int = 7) -> str:
        pairs = zip(self.names, parameters[list(self.free)], strict=True)
        return ", ".join(f"{name} = {value:.{digits}g}" for name, value in pairs)

    def between(self, low: float, high: float) -> str:
        return f"{low:.4g} < {self.names[0]} < {high:.4g}"

    def shown(self, parameters: Array, states: Array, names: Sequence[str]) -> Array:
        """The model's own states or outputs, for each row of the system's."""
        observed = self.system.observed
        formulas = self.system.once(
            ("shown", *names), lambda: Formulas([observed[x] for x in names])
        )
        return self.evaluated(formulas, parameters, states).T

    def evaluated(self, formulas: Formulas, parameters: Array, states: Array) -> Array:
        """A row for each formula, and a column for each row of the states or the parameters."""
        table = np.empty((len(formulas.roots), len(states)))
        if len(table):
            for k, row in enumerate(formulas(self.point(parameters.T, states.T) | {TIME: 0.0})):
                table[k] = row
        return table

    def jacobians(self, parameters: Array, states: Array) -> Array:
        """A matrix for each row of the states."""
        system, n = self.system, len(self.sizes)
        entries = system.once("entries", lambda: Formulas([x for r in system.jacobian for x in r]))
        return self.evaluated(entries, parameters, states).T.reshape(-1, n, n)

    def rates(self, parameters: Array, states: Array) -> Array:
        """The right-hand side, as `evaluated`."""
        return self.evaluated(self.system.rates, parameters, states)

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
        """Where a trajectory may be heading: the face of its rarest states, or its own."""
        rare = self.system.face_within(np.flatnonzero(np.abs(state) < SAME_SOLUTION * self.sizes))
        return list(dict.fromkeys([rare, self.system.face_within(np.flatnonzero(state == 0))]))

    def _remainders(self, parameters: Array, states: Array) -> Array:
        """The system's `bounds`, for each row of the states."""
        rest = self.system.once("bounds", lambda: Formulas(self.system.bounds))
        return self.evaluated(rest, parameters, states).T

    @cached_property
    def remainder_sizes(self) -> Array:
        """Those of the totals that they are taken from, which set their rounding."""
        totals = self._remainders(self.parameters, 0 * self.sizes[None]).ravel()
        return np.maximum(np.abs(totals), self.sizes.min())

    def in_domain(self, parameters: Array, states: Array, error: float = _BELOW_ZERO) -> Any:
        """Of one state, or of each row."""
        is_inside = ~((states < -error * self.sizes) & self.system.nonnegative).any(axis=-1)
        if not self.system.bounds:
            return is_inside
        rest, larger = (
            self._remainders(parameters, np.atleast_2d(x))
            for x in (states, states + self.state_scale(states))
        )
        # The rounding of a difference of totals.
        rounding = NEWTON * np.abs(rest).max(axis=1, keepdims=True) * (larger == rest)
        is_left = (rest >= -error * np.abs(larger - rest) - rounding).all(axis=1)
        return is_inside & is_left.reshape(is_inside.shape)

    def clearances(self, parameters: Array, state: Array, resets: Iterable[Event]) -> Array:
        """How far a state is from each simple threshold, in its own scale."""
        margins = Formulas([*filter(None, (event.margin for event in resets))])
        here, there = self.evaluated(
            margins, parameters, np.array([state, state + self.state_scale(state)])
        ).T
        return np.array(here / (np.abs(there - here) + TINY))

    def is_past_wall(self, parameters: Array, state: Array) -> bool:
        """Or on one."""
        return bool(np.any(self.clearances(parameters, state, self.system.walls) < SAME_POINT))

    def inside(self, places: Array, states: Array) -> Array:
        """With amounts cut back where they use up more than a conserved total.

        There is a table of states for each row of parameters.
        """
        if not self.system.eliminated:
            return states
        corners, count = np.vstack([0 * self.sizes, np.diag(self.sizes)]), len(places)
        rest = self._remainders(places.repeat(len(corners), axis=0), np.tile(corners, (count, 1)))
        rest = rest[:, : len(self.system.eliminated)]
        for law in np.moveaxis(rest.reshape(count, len(corners), -1), -1, 0)[:, :, None]:
            spare, slope = law[..., 0], (law[..., 1:] - law[..., :1]) / self.sizes
            used = -(states * slope.clip(max=0)).sum(axis=-1)
            room = np.maximum(spare + (states * slope.clip(min=0)).sum(axis=-1), 0)
            share = np.where(used > room, room / (used + room + TINY), 1)
            states = states * np.where(slope < 0, share[..., None], 1)
        return states


def check_dense(model: Model) -> None:
    if len(model.states) > MOST_DENSE:
        raise InputError(
            f"{model.name} has more than {MOST_DENSE} states. Beyond that, contin gives diagrams, "
            "equilibria and simulations, and only of differential equations that have no forcing, "
            "events, noise or delays, and that each read few states."
        )


def idle_parameters(model: Model, varied: Collection[str]) -> frozenset[Expr]:
    return frozenset(x for x, value in model._fixed(varied).items() if not value)


def reduction_of(
    model: Model, ranges: Mapping[str, Range], fate: Fate, start: Array, shares: Array
) -> Reduction:
    definition, named = model._definition, model._laws(tuple(ranges))
    reduction = Reduction(idle_parameters(model, ranges), fate.absent, totals=tuple(named))
    outputs = accumulators(definition, reduction) if fate.outputs is None else fate.outputs
    samples: dict[Expr, Any] = dict(model._fixed(ranges))
    grid = np.meshgrid(*(np.linspace(*ends, _SIGN_SAMPLES) for ends in ranges.values()))
    samples |= zip(map(symbol, ranges), grid, strict=True)
    reduction = with_signs(reduction._replace(outputs=outputs), definition, samples, start)
    following = following_totals(model, ranges)
    own = [(law, following.get(name, symbol(name))) for name, law in named.items()]
    return with_laws(reduction, definition, own if fate.laws is None else fate.laws, shares)


def _start_and_history(
    model: Model, varied: Collection[str], system: System, start: Array
) -> tuple[list[Expr], list[Expr]]:
    """Of the system's states. The history is a function of the time since the start."""
    definition = model._definition
    known = {x: constant(model._values[x.data]) for x in definition.states}
    formulas = definition.following(model._given, varied)
    now = {
        x.data: formulas.get(x.data, constant(y)) for x, y in zip(system.states, start, strict=True)
    }
    earlier = [
        f if definition.has_history else definition.history.get(n, f) for n, f in now.items()
    ]
    known[TIME] = TIME + definition.start_time
    return substitute([*now.values()], known), substitute(earlier, known)


def typical_value(low: float, high: float) -> float:
    if low * high > 0:
        return float(np.copysign(np.sqrt(low * high), low))
    return _GENERIC * max(low, high, key=abs)
