"""Which models count as large, and their systems."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from branches.errors import InputError
from contin.model.definition import PHASE, Definition
from contin.model.expressions.expression import Expr, dependents, ordered
from contin.model.expressions.external import Vectorised, attempt
from contin.model.expressions.past import pasts_in
from contin.model.large.arrays import Arrays, arrays_among
from contin.model.large.called import CalledField
from contin.model.large.field import Field
from contin.model.large.stencils import LoopField, Stencils, stencils_of
from contin.model.structure.reduction import Reduction, reduce
from contin.model.structure.system import System, remembered
from contin.model.values import Array
from contin.tolerances import NEWTON

LEAST_LARGE = 100  # states
MOST_DENSE = 2000  # of a model that is not large
_LEAST_REPETITION = 4  # of its equations, for a model to count as large though it could be dense
_TRIALS = 12
_MOST_ROUGH = 300  # states, up to which angles and switches are worth dense matrices


@dataclass(eq=False)
class LargeSystem(System):
    """Nothing of it may be formed for every pair of states. It has no faces and no angles."""

    source: Stencils | Vectorised | None = None
    arrays: Arrays = dataclasses.field(default_factory=dict)
    is_large: ClassVar[bool] = True

    @cached_property
    def is_compiled(self) -> bool:
        return isinstance(self.source, Stencils)

    def field(self, free: Sequence[int]) -> Field:
        def build() -> Field:
            if isinstance(self.source, Stencils):
                return LoopField(self.source, len(self.states), len(self.parameters), free)
            return CalledField(cast(Vectorised, self.source), len(self.states), free)

        return self.once(("field", *free), build)


def own_stencils(definition: Definition) -> Stencils | None:
    parts = definition.rhs, definition.states, definition.parameter_symbols
    return remembered(definition.cache, "stencils", lambda: stencils_of(*parts))


def is_large(definition: Definition) -> bool:
    """Whether it is a plain flow that is sparse, and either repetitive or too large to be dense."""
    n, rates = len(definition.states), definition.equations.values()
    if n < LEAST_LARGE or definition.is_map or definition.function:
        return bool(definition.function) and not definition.is_map
    if (
        not (definition.text and definition.is_plain)
        or definition.folded
        or PHASE in definition.states
    ):
        return False
    if pasts_in(rates) or not (stencils := own_stencils(definition)):
        return False
    if n <= _MOST_ROUGH and _is_rough(definition):
        return False
    return n > MOST_DENSE or stencils.repetition > _LEAST_REPETITION


def _is_rough(definition: Definition) -> bool:
    order = ordered(definition.equations.values())
    return any(
        x.op in ("lt", "le", "floor", "sin", "cos") for x in dependents(order, definition.states)
    )


def system_of(definition: Definition, reduction: Reduction) -> LargeSystem:
    source: Stencils | Vectorised | None = definition.function
    if source:  # its formulas only stand in for it, and each holds every state
        definition = replace(definition, equations={x.data: x for x in definition.states})
    small = reduce(definition, reduction, has_faces=False)
    if not source:
        is_same = small.rhs == definition.rhs and not reduction.totals
        source = own_stencils(definition) if is_same else None
        source = source or stencils_of(small.rhs, small.states, small.parameters)
    if not source:
        raise InputError("This model is too large: its conserved totals tie too many states.")
    places = {x: k for k, x in enumerate(small.states)}
    arrays = {
        name: np.array(kept)
        for name, members in arrays_among([*definition.equations]).items()
        if (kept := [places[x] for k in members if (x := definition.states[k]) in places])
    }
    own = {x.name: getattr(small, x.name) for x in fields(small)}
    return LargeSystem(**own, source=source, arrays=arrays)


def with_bounds(system: LargeSystem, free: Sequence[int], parameters: Array) -> LargeSystem:
    """Branches end where an amount turns negative, since unphysical patterns are countless.

    But if the equations are odd, a state that stays positive is no amount.
    """
    rates, signs = system.field(free).rates, np.where(system.amounts, -1, 1)
    near = 1 + np.cos(np.arange(len(signs)) ** 2.0) / 10
    here, there = (rates(parameters, x) for x in (near, signs * near))
    if np.allclose(signs * here, there, NEWTON, 0):
        return system.once("odd", lambda: replace(system, staying=[], positive=system.nonnegative))
    return system.once("bounded", lambda: replace(system, nonnegative=system.amounts.tolist()))


def staying_by_trial(definition: Definition, parameters: Array, start: Array) -> frozenset[Expr]:
    """Of a called function: all states, if they start non-negative and none falls from zero."""
    if not definition.function or start.min() < 0 or not start.any():
        return frozenset()
    random, sizes = np.random.default_rng(0), np.where(start > 0, start, start.max())
    for share in np.linspace(0, 1, _TRIALS):
        state = (
            sizes * 10 ** random.uniform(-1, 1, len(start)) * (random.random(len(start)) < share)
        )
        rates = attempt(definition.function.rates, [parameters, state]) + 0 * state
        if not np.all(rates[state == 0] >= 0):
            return frozenset()
    return frozenset(definition.states)
