"""What the questions about special points are put to, and what they return."""

from collections.abc import Iterable, Mapping, Sized
from typing import Any, NamedTuple

from branches.errors import InputError
from contin.explore.remarks import listed
from contin.model.model import Model
from contin.model.setting import Setting
from contin.problems.contract import SpecialPoint

SIMULATED_TOTALS = "the conserved totals are what a simulation leaves"
_MOST_NAMED = 6


class Subject(NamedTuple):
    """The engine's side of a finished diagram."""

    model: Model
    shown: Model  # without time, events and noise
    setting: Setting
    points: Mapping[str, SpecialPoint]  # by their ids


class Answers(NamedTuple):
    fields: dict[str, dict[str, Any]]  # for each `Point`, by its id
    notes: list[str]


def few(names: Iterable[str]) -> str:
    return listed(list(dict.fromkeys(names)), _MOST_NAMED, ", ")


def check_line(what: str, ranges: Sized, is_large: bool = False) -> None:
    if is_large:
        raise InputError(f"{what} cannot be given for a large model.")
    if len(ranges) != 1:
        raise InputError(f"{what} needs a diagram in one parameter. Vary one, and set the other.")
