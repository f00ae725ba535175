"""From a model's equations and values to the `System` that is continued."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from branches.errors import InputError
from contin.model.definition import PHASE, Definition, Event, increment, with_jumps
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    Formulas,
    constant,
    substitute,
    symbol,
    symbols_in,
    total,
)
from contin.model.expressions.factors import divide, with_finite_faces
from contin.model.expressions.past import pasts_in, pushed_down
from contin.model.structure.angles import oscillators, turns_of
from contin.model.structure.coefficients import Varying, formula
from contin.model.structure.conservation import Law, echelon
from contin.model.structure.probes import PROBES, Probes
from contin.model.structure.resets import reset_factors, walls_among
from contin.model.structure.signs import Signs, clamps, unclamped
from contin.model.structure.system import System, remembered
from contin.model.values import Array

_NO_VALUE = constant(np.nan)


class Reduction(NamedTuple):
    """What is taken out of a model, by the states' positions. Equal ones share their system."""

    idle: frozenset[Expr] = frozenset()  # parameters that are zero
    absent: frozenset[int] = frozenset()  # states that are zero
    outputs: frozenset[int] = frozenset()  # states that nothing else reads
    replaced: tuple[tuple[int, Expr], ...] = ()  # states that the conservation laws give
    totals: tuple[str, ...] = ()  # which become parameters
    bounded: frozenset[Expr] = frozenset()  # branches end where one of these would turn negative
    staying: frozenset[Expr] = frozenset()  # the equations keep these non-negative
    upheld: frozenset[Expr] = frozenset()  # and these even without their declaration
    has_resets: bool = True  # or else they are left to a simulation


def live_rhs(definition: Definition, reduction: Reduction) -> list[Expr]:
    """Without the terms that vanish."""
    zeros = [*reduction.idle, *(definition.states[i] for i in reduction.absent)]
    rhs = substitute(definition.rhs, dict.fromkeys(zeros, ZERO)) if zeros else definition.rhs
    return [ZERO if i in reduction.absent else change for i, change in enumerate(rhs)]


def live_changes(definition: Definition, reduction: Reduction) -> list[Expr]:
    """The same `with_jumps`, for questions of structure."""
    return with_jumps(live_rhs(definition, reduction), definition.states, definition.resets)


def with_signs(
    reduction: Reduction, definition: Definition, values: Mapping[Expr, Any], start: Array
) -> Reduction:
    """A declaration is a bound. A species is bounded only if the equations agree."""
    rhs, states = live_changes(definition, reduction), definition.states
    signs = Signs(rhs, states, values, definition.is_map)
    starting = {x for x, value in zip(states, start, strict=True) if value >= 0}
    species = {symbol(name) for name in definition.species}
    declared = {symbol(name) for name in definition.nonnegative} - species
    # A state that starts at zero like all the others is no sign that it stands for an amount.
    staying = signs.staying(starting if start.any() else (), declared)
    bounded = declared | species & signs.not_falling(starting & species | staying)
    bounded |= {x for x, _ in clamps(rhs, staying).values()}
    upheld = frozenset(signs.not_falling(staying | bounded) if pasts_in(rhs) else ())
    return reduction._replace(
        bounded=frozenset(bounded), staying=frozenset(staying | bounded), upheld=upheld
    )


def accumulators(definition: Definition, reduction: Reduction) -> frozenset[int]:
    """The states that only add up an inflow, and that nothing reads but others of their kind."""
    positions = {x: i for i, x in enumerate(definition.states)}
    reads = []
    for x, change in zip(definition.states, live_changes(definition, reduction), strict=True):
        if definition.is_map:
            change = increment(change, x)
        reads.append({positions[y] for y in symbols_in([change]) if y in positions})
    kept = set(positions.values())
    while (read := set[int]().union(*(reads[i] for i in kept))) != kept:
        kept = read
    return frozenset(positions.values()) - kept


def solved_laws(
    states: Sequence[Expr], laws: Sequence[tuple[Law, Expr]], pivot_of: Callable[[Law], int | None]
) -> dict[int, Expr]:
    """The pivots, in terms of the other states and the totals."""
    n = len(states)
    # The totals stand beside the states, so that the elimination combines them too.
    rows = echelon(({**law, n + k: Fraction(-1)} for k, (law, _) in enumerate(laws)), pivot_of)
    terms = [*states, *(value for _, value in laws)]
    return {
        pivot: total(formula(-w) * terms[i] for i, w in sorted(row.items()) if i >= n)
        - total(formula(w) * terms[i] for i, w in sorted(row.items()) if n > i != pivot)
        for pivot, row in rows.items()
    }


def with_laws(
    reduction: Reduction,
    definition: Definition,
    laws: Sequence[tuple[Law, Expr]],
    sizes: Array,
) -> Reduction:
    """Each law gives one state: an output, or else the largest, to avoid cancellation.

    A state that has no outflow ends up large, however it starts. One that can die out is kept,
    since a formula would hide its face.
    """
    states, n = definition.states, len(sizes)
    rhs = definition.rhs if laws else ()
    sinks = {i for i, f in enumerate(rhs) if f is not ZERO and states[i] not in symbols_in([f])}

    def pivot_of(law: Law) -> int | None:
        return max(
            (i for i in sorted(law) if i < n),
            key=lambda i: (
                i in reduction.outputs,
                not isinstance(law[i], Varying),
                i in sinks,
                rhs[i] is ZERO or not divide(rhs[i], states[i]),
                abs(float(law[i])) * sizes[i],
            ),
            default=None,
        )

    replaced = solved_laws(states, laws, pivot_of)
    outputs = reduction.outputs.difference(replaced, reduction.absent)
    own = n - (PHASE in states)  # the phase is no state of the model's own
    is_any_left = len(outputs) + len(replaced) + len(reduction.absent) < own
    return reduction._replace(
        outputs=outputs if is_any_left else frozenset(), replaced=tuple(replaced.items())
    )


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


def reduced_rates(
    system: System, rhs: Mapping[Expr, Expr], known: Mapping[Expr, Expr]
) -> list[Expr]:
    """Of the rates of all a model's states, those of the system's, in its states alone."""
    bounded = [x for x in rhs if x.data in system.staying]
    return substitute(unclamped([rhs[x] for x in system.states], bounded), known)


def reduced_system(
    definition: Definition,
    reduction: Reduction,
    sets: Sequence[Mapping[Expr, float]],
    shares: Array,
    sizes: Array,
) -> System:
    """What is true of it at these `sets` of parameters, the typical one first, is taken to hold.

    `shares` are the states' sizes at the start, and `sizes` those that they are likely to reach.
    """
    if len(reduction.replaced) + len(reduction.absent) == len(sizes):
        raise InputError("No state of this model ever changes.")
    system = remembered(definition.cache, reduction, lambda: reduce(definition, reduction))
    # x^theta has a per-capita rate on the face only for theta >= 1.
    random = np.random.default_rng(0)
    share_of, size_of = (
        dict(zip(definition.states, each, strict=True)) for each in (shares, sizes)
    )
    probe: dict[Expr, Any] = {**sets[0], TIME: 1.0}
    for index, x in enumerate(system.states):
        probe[x] = share_of[x] * random.uniform(*PROBES, len(system.states))
        probe[x][index] = 0
    rates = system.once("rates", lambda: Formulas([rate or ZERO for rate in system.per_capita]))
    regular = tuple(
        bool(np.isfinite(np.broadcast_to(rate, len(system.states))[index]))
        for index, rate in enumerate(rates(probe))
    )
    kept = [rate if ok else None for rate, ok in zip(system.per_capita, regular, strict=True)]
    system = system.once(regular, lambda: replace(system, per_capita=kept, cache={}))
    if system.is_map or not reduction.has_resets:
        return system
    oscillates = system.once("oscillates", lambda: bool(oscillators(system.rhs)))
    if not (system.resets or oscillates or PHASE in system.states):
        return system
    return _with_angles_and_walls(system, Probes(sets, {x: size_of[x] for x in system.states}))


@np.errstate(all="ignore")
def _with_angles_and_walls(system: System, probes: Probes) -> System:
    """An angle has no sign. A logarithm needs resets to multiply its state by positive numbers."""
    states, resets = system.states, system.resets
    roots = [*system.rhs, *(f for event in resets for f in (event.before, event.after))]
    roots += [f - symbol(name) for event in resets for name, f in event.assignments.items()]
    turns = turns_of(roots, states, probes)
    walls = walls_among(resets, dict(zip(states, system.rhs, strict=True)), probes)
    logged = tuple(
        bool(rate and not turn)
        and all(f and np.all(probes([f], {x: 0.0})[0, :, 0] > 0) for f in reset_factors(resets, x))
        for x, rate, turn in zip(states, system.per_capita, turns, strict=True)
    )

    def unless_angle(flags: Sequence[bool]) -> list[bool]:
        return [flag and not turn for flag, turn in zip(flags, turns, strict=True)]

    angles = {x.data for x in itertools.compress(states, turns)}
    return system.once(
        (turns, walls, logged),
        lambda: replace(
            system,
            per_capita=[f if ok else None for f, ok in zip(system.per_capita, logged, strict=True)],
            nonnegative=unless_angle(system.nonnegative),
            positive=unless_angle(system.positive),
            staying=[name for name in system.staying if name not in angles],
            turns=turns if angles else (),
            walls=walls,
            cache={},
        ),
    )


def _resets(
    definition: Definition, states: Sequence[Expr], known: Mapping[Expr, Expr]
) -> Iterator[Event]:
    """Those that set any of these states, in their terms. The highest priority goes first."""

    def rank(event: Event) -> float:
        return (
            -event.priority.data if event.priority and event.priority.op == "constant" else np.inf
        )

    for event in sorted(definition.resets, key=rank):
        if own := {name: f for name, f in event.assignments.items() if symbol(name) in states}:
            formulas = (event := replace(event, assignments=own)).formulas
            yield event.rewritten(dict(zip(formulas, substitute(formulas, known), strict=True)))


def per_capita_rate(change: Expr, x: Expr, is_upheld: bool = True) -> Expr | None:
    """Its own past counts as a factor only if that cannot drive a state through zero."""
    if (rate := divide(change, x)) or not is_upheld:
        return rate
    return divide(substitute([change], {y: x for y in pasts_in([change]) if y.args[0] is x})[0], x)


def reduce(definition: Definition, reduction: Reduction, has_faces: bool = True) -> System:
    everything = definition.states
    known = {everything[i]: rest for i, rest in reduction.replaced}
    known |= {everything[i]: ZERO for i in reduction.absent}
    outputs = [everything[i] for i in sorted(reduction.outputs)]
    kept = [i for i, x in enumerate(everything) if x not in known and i not in reduction.outputs]
    states, rhs = [everything[i] for i in kept], live_rhs(definition, reduction)
    rhs = substitute(unclamped([rhs[i] for i in kept], reduction.bounded), known)
    if has_faces:
        rhs = with_finite_faces(pushed_down(rhs, {*states}) if pasts_in(rhs) else rhs, states)
    shown, species = dict(zip(definition.equations, everything, strict=True)), {*definition.species}
    shown |= {name: item for name, item in definition.outputs.items() if name not in shown}
    observed = substitute(substitute([*shown.values()], known), dict.fromkeys(outputs, _NO_VALUE))
    bounds = {
        x: known[x] for i, _ in reduction.replaced if (x := everything[i]) in reduction.bounded
    }
    return System(
        states=states,
        parameters=[*definition.parameter_symbols, *map(symbol, reduction.totals)],
        rhs=rhs,
        per_capita=[
            per_capita_rate(f, x, x in reduction.upheld) if has_faces else None
            for f, x in zip(rhs, states, strict=True)
        ],
        is_map=definition.is_map,
        nonnegative=[x in reduction.bounded for x in states],
        positive=[x in reduction.bounded or x.data in species for x in states],
        observed=dict(zip(shown, observed, strict=True)),
        eliminated=[rest for rest in bounds.values() if {*outputs}.isdisjoint(symbols_in([rest]))],
        staying=[x.data for x in everything if x in reduction.staying],
        outputs=[x.data for x in outputs],
        resets=tuple(_resets(definition, states, known)) if reduction.has_resets else (),
    )
