"""The values that come with a Python function, in the containers that people keep them in."""

import dataclasses
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from contin.model.readers.python.equations import checked_values
from contin.model.values import finite


class Given(NamedTuple):
    values: list[float]
    names: list[str]  # none, if only their order is known
    is_one_argument: bool = False  # as in SciPy's args=(p,)


def _is_container(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim > 0
    return _is_record(item) or (isinstance(item, Iterable) and not isinstance(item, str))


def _is_record(item: Any) -> bool:
    return isinstance(item, SimpleNamespace) or dataclasses.is_dataclass(item)


def _is_named_value(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list) and len(item) == 2
    return is_pair and (isinstance(item[0], str) or hasattr(item[0], "name"))


def _by_name(item: Any) -> Mapping[Any, Any] | None:
    if hasattr(item, "keys"):
        return dict(item)
    if hasattr(item, "_asdict"):
        return dict(item._asdict())
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return vars(item) if isinstance(item, SimpleNamespace) else None


def _spelled_out(named: Mapping[Any, Any]) -> dict[Any, Any]:
    """An array under the name u stands for u0, u1, and so on."""
    found: dict[Any, Any] = {}
    for key, value in named.items():
        is_array = isinstance(value, np.ndarray | list) and np.size(value) > 1
        found |= (
            {f"{key}{k}": x for k, x in enumerate(np.ravel(value))} if is_array else {key: value}
        )
    return found


def read_given(item: Any, argument: str) -> Given:
    """From a mapping, a record, pairs of name and value, a sequence of numbers, or one number."""
    if item is None:
        return Given([], [])
    if (named := _by_name(item)) is None:
        entries = list(item) if _is_container(item) else [item]
        if all(map(_is_named_value, entries)):
            named = dict(entries)
        elif len(entries) == 1 and _is_container(entries[0]):
            return read_given(entries[0], argument)._replace(is_one_argument=True)
        else:
            return Given([finite(v, f"{argument}[{k}]") for k, v in enumerate(entries)], [])
    checked = checked_values(_spelled_out(named) if argument == "initial" else named)
    return Given(list(checked.values()), list(checked))
