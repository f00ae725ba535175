"""From a model's equations and values to the `System` that is continued."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from branches.errors import InputError
from contin.model.definition import Definition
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
from contin.model.structure.coefficients import Varying, formula
from contin.model.structure.conservation import Law, echelon
from contin.model.structure.signs import Signs, clamps, unclamped
from contin.model.structure.system import PROBES, System, remembered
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


def live_rhs(definition: Definition, reduction: Reduction) -> list[Expr]:
    """Without the terms that vanish."""
    zeros = [*reduction.idle, *(definition.states[i] for i in reduction.absent)]
    rhs = substitute(definition.rhs, dict.fromkeys(zeros, ZERO)) if zeros else definition.rhs
    return [ZERO if i in reduction.absent else change for i, change in enumerate(rhs)]


def with_signs(
    reduction: Reduction, definition: Definition, values: Mapping[Expr, Any], start: Array
) -> Reduction:
    """A declaration is a bound. A species is bounded only if the equations agree."""
    rhs, states = live_rhs(definition, reduction), definition.states
    signs = Signs(rhs, states, values, definition.is_map)
    starting = {x for x, value in zip(states, start, strict=True) if value >= 0}
    species = {symbol(name) for name in definition.species}
    declared = {symbol(name) for name in definition.nonnegative} - species
    # A state that starts at zero like all the others is no sign that it stands for an amount.
    staying = signs.staying(starting if start.any() else (), declared)
    bounded = declared | species & signs.not_falling(starting & species | staying)
    bounded |= {x for x, _ in clamps(rhs, staying).values()}
    return reduction._replace(bounded=frozenset(bounded), staying=frozenset(staying | bounded))


def accumulators(definition: Definition, reduction: Reduction) -> frozenset[int]:
    """The states that only add up an inflow, and that nothing reads but others of their kind."""
    positions = {x: i for i, x in enumerate(definition.states)}
    reads = []
    for x, change in zip(definition.states, live_rhs(definition, reduction), strict=True):
        if definition.is_map:
            change = _increment(change, x)
        reads.append({positions[y] for y in symbols_in([change]) if y in positions})
    kept = set(positions.values())
    while (read := set[int]().union(*(reads[i] for i in kept))) != kept:
        kept = read
    return frozenset(positions.values()) - kept


def _increment(image: Expr, x: Expr) -> Expr:
    """g, if the image is x + g, and else something that holds x."""
    if image.op in ("add", "sub") and x in image.args[: 1 + (image.op == "add")]:
        return image.args[image.args[0] is x]
    return image + x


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
    is_rest = len(outputs) + len(replaced) + len(reduction.absent) < n
    return reduction._replace(
        outputs=outputs if is_rest else frozenset(), replaced=tuple(replaced.items())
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
    definition: Definition, reduction: Reduction, values: Mapping[Expr, float], sizes: Array
) -> System:
    if len(reduction.replaced) + len(reduction.absent) == len(sizes):
        raise InputError("No state of this model ever changes.")
    system = remembered(definition.cache, reduction, lambda: _reduce(definition, reduction))
    # x^theta has a per-capita rate on the face only for theta >= 1.
    random = np.random.default_rng(0)
    size_of = dict(zip(definition.states, sizes, strict=True))
    probe: dict[Expr, Any] = {**values, TIME: 1.0}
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


def _reduce(definition: Definition, reduction: Reduction) -> System:
    everything = definition.states
    known = {everything[i]: rest for i, rest in reduction.replaced}
    known |= {everything[i]: ZERO for i in reduction.absent}
    outputs = [everything[i] for i in sorted(reduction.outputs)]
    kept = [i for i, x in enumerate(everything) if x not in known and i not in reduction.outputs]
    states, rhs = [everything[i] for i in kept], live_rhs(definition, reduction)
    rhs = substitute(unclamped([rhs[i] for i in kept], reduction.bounded), known)
    rhs = with_finite_faces(rhs, states)
    shown = dict(zip(definition.equations, everything, strict=True))
    shown |= {name: item for name, item in definition.outputs.items() if name not in shown}
    observed = substitute(substitute([*shown.values()], known), dict.fromkeys(outputs, _NO_VALUE))
    bounds = {
        x: known[x] for i, _ in reduction.replaced if (x := everything[i]) in reduction.bounded
    }
    return System(
        states=states,
        parameters=[*definition.parameter_symbols, *map(symbol, reduction.totals)],
        rhs=rhs,
        per_capita=[divide(change, x) for change, x in zip(rhs, states, strict=True)],
        is_map=definition.is_map,
        nonnegative=[x in reduction.bounded for x in states],
        positive=[x in reduction.bounded or x.data in definition.species for x in states],
        observed=dict(zip(shown, observed, strict=True)),
        eliminated=[rest for rest in bounds.values() if {*outputs}.isdisjoint(symbols_in([rest]))],
        staying=[x.data for x in everything if x in reduction.staying],
        outputs=[x.data for x in outputs],
    )
