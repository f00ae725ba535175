"""Which models count as large, and their systems and settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from branches.errors import InputError
from contin.model.definition import PHASE, Definition
from contin.model.expressions.expression import dependents, ordered, symbol
from contin.model.expressions.external import Vectorised
from contin.model.expressions.past import pasts_in
from contin.model.large.arrays import alike, arrays_among
from contin.model.large.called import CalledField
from contin.model.large.field import Field
from contin.model.large.stencils import LoopField, Stencils, stencils_of
from contin.model.model import Model
from contin.model.setting import INFINITE, MOST_DENSE, Fate, Setting, reduction_of
from contin.model.start import InitialState
from contin.model.structure.reduction import Reduction, reduce
from contin.model.structure.system import System, remembered
from contin.model.values import Array, Range
from contin.tolerances import ROUNDING, SAME_POINT

LEAST_LARGE = 100  # states
_LEAST_REPETITION = 4  # of its equations, for a model to count as large though it could be dense
_MOST_ROUGH = 300  # states, up to which angles and switches are worth dense matrices


@dataclass(eq=False)
class LargeSystem(System):
    """Nothing of it may be formed for every pair of states. It has no faces and no angles."""

    source: Stencils | Vectorised | None = None
    is_large: ClassVar[bool] = True

    @cached_property
    def arrays(self) -> dict[str, Any]:
        return arrays_among([x.data for x in self.states])

    @cached_property
    def is_compiled(self) -> bool:
        return isinstance(self.source, Stencils)

    def field(self, free: Sequence[int]) -> Field:
        def build() -> Field:
            if isinstance(self.source, Stencils):
                return LoopField(self.source, len(self.states), len(self.parameters), free)
            return CalledField(cast(Vectorised, self.source), len(self.states), free)

        return self.once(("field", *free), build)


def large_system(setting: Setting) -> LargeSystem:
    return cast(LargeSystem, setting.system)


def _stencils(definition: Definition) -> Stencils | None:
    parts = definition.rhs, definition.states, definition.parameter_symbols
    return remembered(definition.cache, "stencils", lambda: stencils_of(*parts))


def is_large(definition: Definition) -> bool:
    """Whether it is a plain flow that is sparse, and either repetitive or too large to be dense."""
    n, rates = len(definition.states), definition.equations.values()
    if n < LEAST_LARGE or definition.is_map or definition.function:
        return bool(definition.function) and not definition.is_map
    if not (definition.text and definition.is_plain) or PHASE in definition.states:
        return False
    if pasts_in(rates) or not (stencils := _stencils(definition)):
        return False
    if n <= _MOST_ROUGH and _is_rough(definition):
        return False
    return n > MOST_DENSE or stencils.repetition > _LEAST_REPETITION


def _is_rough(definition: Definition) -> bool:
    order = ordered(definition.equations.values())
    return any(
        x.op in ("lt", "le", "floor", "sin", "cos") for x in dependents(order, definition.states)
    )


def _system(definition: Definition, reduction: Reduction) -> LargeSystem:
    source: Stencils | Vectorised | None = definition.function
    small = reduce(definition, reduction, has_faces=False)
    if not source:
        is_same = small.rhs == definition.rhs and not reduction.totals
        source = _stencils(definition) if is_same else None
        source = source or stencils_of(small.rhs, small.states, small.parameters)
    if not source:
        raise InputError("This model is too large: its conserved totals tie too many states.")
    return LargeSystem(**{x.name: getattr(small, x.name) for x in fields(small)}, source=source)


def large_setting(model: Model, ranges: Mapping[str, Range], reduces: bool = True) -> Setting:
    """Its sizes are those of the initial arrays, and its time scale is yet to be found."""
    definition, initial = model._definition, InitialState(model, tuple(ranges))
    totals = model._totals(tuple(ranges)) if reduces else {}
    values = {symbol(name): value for name, value in (model._values | totals).items()}
    start, reduction = initial(values), Reduction()
    if definition.function:
        declared = frozenset(map(symbol, definition.nonnegative))
        reduction = Reduction(bounded=declared, staying=declared)
    elif reduces:
        reduction = reduction_of(model, ranges, Fate(), start, np.abs(start))
    system = remembered(
        definition.cache, ("large", reduction), lambda: _system(definition, reduction)
    )
    places = {x: k for k, x in enumerate(definition.states)}
    kept, names = [places[x] for x in system.states], [x.data for x in system.parameters]

    def origin(parameters: Array) -> Array:
        at = dict(zip(system.parameters, parameters, strict=True))
        return (start if initial.is_fixed else initial(at))[kept]

    sizes = alike(system.arrays, np.abs(start[kept]), np.max)
    sizes[sizes == 0] = sizes.max() or 1
    return Setting(
        system=system,
        parameters=np.array([values[x] for x in system.parameters]),
        free=tuple(map(names.index, ranges)),
        ranges=tuple(ranges.values()),
        initial=start[kept],
        origin=origin,
        sizes=sizes,
        largest=INFINITE * sizes,
        time=1.0,
    )


def is_uniform(setting: Setting, state: Array) -> bool:
    scaled = state / setting.sizes
    return all(np.ptp(scaled[x]) < SAME_POINT for x in large_system(setting).arrays.values())


def sized_by(setting: Setting, states: Sequence[Array]) -> Setting:
    """With the sizes that these solutions show. The members of an array have one."""
    sizes = setting.sizes.copy()
    for members in large_system(setting).arrays.values():
        seen = sorted(np.abs(state[members]).max() for state in states)
        if seen := [size for size in seen if size > np.sqrt(ROUNDING) * sizes[members[0]]]:
            sizes[members] = seen[len(seen) * 2 // 3]
    return replace(setting, sizes=sizes, largest=INFINITE * np.maximum(sizes, setting.sizes))
