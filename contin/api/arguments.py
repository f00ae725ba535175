"""Checks what users pass to the public functions."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from branches.errors import InputError
from contin.model.model import Model, load
from contin.model.values import Range, finite
from contin.tolerances import ZERO_LEVEL

ModelLike = Model | str | os.PathLike[str]


def as_model(model: ModelLike) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"Expected a model, a bundled name or a file, not {type(model).__name__}.")
    return model if isinstance(model, Model) else load(os.fspath(model))


def with_ranges(
    model: ModelLike, given: Mapping[str, Any], most: int
) -> tuple[Model, dict[str, Range]]:
    """The model and its ranges. A state that is varied is frozen."""
    model = as_model(model)
    ranges = checked_ranges(model, given, most)
    states = [name for name in ranges if name in model.states]
    return model.freeze(*states) if states else model, ranges


def checked_range(name: str, ends: Any) -> Range:
    if isinstance(ends, str) or not isinstance(ends, Iterable) or len(ends := list(ends)) != 2:
        raise InputError(f"The range of '{name}' must be a pair (low, high), not {ends!r}.")
    low, high = (finite(end, f"an end of the range of '{name}'") for end in ends)
    if not ZERO_LEVEL * abs(low) < high - low < np.inf:
        raise InputError(
            f"The range {low:g}:{high:g} of '{name}' is empty; put the lower end first."
        )
    return low, high


def checked_ranges(model: Model, given: Mapping[str, Any], most: int) -> dict[str, Range]:
    ranges = {}
    for name, ends in (given or dict(list(model.ranges.items())[:most])).items():
        parameter = model._find(name, "parameter")
        if parameter in ranges:
            raise InputError(f"'{parameter}' is given two ranges.")
        ranges[parameter] = checked_range(name, ends)
    if not ranges:
        example = next(iter(model.parameters), None)
        hint = f"Give one, as in --vary {example}=0:1." if example else "It has no parameter."
        raise InputError(f"{model.name} has no default range. {hint}")
    if len(ranges) > most:
        raise InputError(f"At most {most} of the parameters can be varied here, not {len(ranges)}.")
    return ranges


def asked_values(
    model: Model, ranges: Mapping[str, Range], at: Mapping[str, Any]
) -> list[tuple[int, float]]:
    """The values of `at`, each with the position of its parameter among the ranges."""
    asked = []
    for given, values in at.items():
        name = model._names(ranges).find(given, "varied parameter")
        low, high = ranges[name]
        for value in (finite(value, f"'{given}'") for value in np.ravel(values).tolist()):
            if not low <= value <= high:
                raise InputError(f"{name} = {value:g} lies outside the range {low:g}:{high:g}.")
            asked.append((list(ranges).index(name), value))
    return asked


def work_factor(budget: Any) -> float:
    if not finite(budget, "budget") > 0:
        raise InputError(f"budget must be a positive number, not {budget}.")
    return float(budget)


def whole_number(value: Any, what: str, least: int, most: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)
