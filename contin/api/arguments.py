"""Checks what users pass to the public functions."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from branches.errors import InputError
from branches.names import Names
from contin.model.model import Model, load
from contin.model.values import Range, finite
from contin.tolerances import ZERO_LEVEL

ModelLike = Model | str | os.PathLike[str]


def as_model(model: ModelLike) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"Expected a model, a bundled name or a file, not {type(model).__name__}.")
    return model if isinstance(model, Model) else load(os.fspath(model))


def autonomous(model: ModelLike) -> Model:
    model = as_model(model)
    if model._definition.depends_on_time:
        raise InputError(
            f"The equations of {model.name} depend on t, so they have no equilibria or branches. "
            "The model can be simulated; for a diagram, make the forcing a state of its own."
        )
    return model


def parameter_name(model: Model, given: str) -> str:
    names = Names(model.parameters)
    if not names.matches(given):
        if Names(model.states).matches(given):
            raise InputError(f"'{given}' is a state; only a parameter can be varied.")
        names = Names([*model.parameters, *model.totals])
    return names.find(given, "parameter")


def checked_ranges(model: Model, given: Mapping[str, Any], most: int) -> dict[str, Range]:
    ranges = {}
    for name, ends in (given or dict(list(model.ranges.items())[:most])).items():
        parameter = parameter_name(model, name)
        if isinstance(ends, str) or not isinstance(ends, Iterable) or len(ends := list(ends)) != 2:
            raise InputError(f"The range of '{name}' must be a pair (low, high), not {ends!r}.")
        low, high = (finite(end, f"an end of the range of '{name}'") for end in ends)
        if not ZERO_LEVEL * abs(low) < high - low < np.inf:
            raise InputError(
                f"The range {low:g}:{high:g} of '{name}' is empty; put the lower end first."
            )
        if parameter in ranges:
            raise InputError(f"'{parameter}' is given two ranges.")
        ranges[parameter] = (low, high)
    if not ranges:
        example = next(iter(model.parameters), None)
        hint = f"Give one, as in --vary {example}=0:1." if example else "It has no parameter."
        raise InputError(f"{model.name} has no default range. {hint}")
    if len(ranges) > most:
        raise InputError(f"At most {most} of the parameters can be varied here, not {len(ranges)}.")
    return ranges


def asked_values(ranges: Mapping[str, Range], at: Mapping[str, Any]) -> list[tuple[int, float]]:
    """The values of `at`, each with the position of its parameter among the ranges."""
    asked = []
    for given, values in at.items():
        name = Names(ranges).find(given, "varied parameter")
        low, high = ranges[name]
        for value in (finite(value, f"'{given}'") for value in np.ravel(values).tolist()):
            if not low <= value <= high:
                raise InputError(f"{name} = {value:g} lies outside the range {low:g}:{high:g}.")
            asked.append((list(ranges).index(name), value))
    return asked


def whole_number(value: Any, what: str, least: int, most: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)
