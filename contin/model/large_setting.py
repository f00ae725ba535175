"""The `Setting` of a large model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from contin.model.expressions.expression import symbol
from contin.model.large.arrays import alike
from contin.model.large.system import LargeSystem, staying_by_trial, system_of, with_bounds
from contin.model.model import Model
from contin.model.setting import INFINITE, Fate, Setting, reduction_of, typical_value
from contin.model.start import InitialState
from contin.model.structure.reduction import Reduction
from contin.model.structure.system import remembered
from contin.model.values import Array, Range
from contin.tolerances import ROUNDING, SAME_POINT


def large_system(setting: Setting) -> LargeSystem:
    return cast(LargeSystem, setting.system)


def large_setting(model: Model, ranges: Mapping[str, Range], reduces: bool = True) -> Setting:
    """Its sizes are those of the initial arrays, and its time scale is yet to be found."""
    definition, initial = model._definition, InitialState(model, tuple(ranges))
    totals = model._totals(tuple(ranges)) if reduces else {}
    values = {symbol(name): value for name, value in (model._values | totals).items()}
    start, reduction = initial(values), Reduction()
    if definition.function:
        declared = frozenset(map(symbol, definition.nonnegative))
        staying = staying_by_trial(
            definition, np.array([values[x] for x in definition.parameter_symbols]), start
        )
        reduction = Reduction(bounded=declared, staying=declared | staying)
    elif reduces:
        reduction = reduction_of(model, ranges, Fate(), start, np.abs(start))
    system = remembered(
        definition.cache, ("large", reduction), lambda: system_of(definition, reduction)
    )
    places = {x: k for k, x in enumerate(definition.states)}
    kept, names = [places[x] for x in system.states], [x.data for x in system.parameters]
    free, parameters = (
        tuple(map(names.index, ranges)),
        np.array([values[x] for x in system.parameters]),
    )
    typical = parameters.copy()
    typical[list(free)] = [typical_value(*ends) for ends in ranges.values()]
    system = with_bounds(system, free, typical)

    def origin(parameters: Array) -> Array:
        at = dict(zip(system.parameters, parameters, strict=True))
        return (start if initial.is_fixed else initial(at))[kept]

    sizes = alike(system.arrays, np.abs(start[kept]), np.max)
    sizes[sizes == 0] = sizes.max() or 1
    return Setting(
        system=system,
        parameters=parameters,
        free=free,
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
