"""The points of a curve at which a second eigenvalue or multiplier becomes critical."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from contin.core.critical import MINUS_ONE, PAIR, ZERO_OR_ONE
from contin.core.stepping.continuation import TestFunction
from contin.problems.contract import NormalForm, Singularity

Kinds = tuple[int, int]  # of the curve's own critical eigenvalue and of the second, in any order

OF_EIGENVALUES = {(ZERO_OR_ONE, PAIR): "ZH", (PAIR, PAIR): "HH"}
OF_MULTIPLIERS = {
    (ZERO_OR_ONE, ZERO_OR_ONE): "R1",
    (MINUS_ONE, MINUS_ONE): "R2",
    (ZERO_OR_ONE, MINUS_ONE): "LPPD",
    (ZERO_OR_ONE, PAIR): "LPNS",
    (MINUS_ONE, PAIR): "PDNS",
    (PAIR, PAIR): "NSNS",
}


def are_critical(kinds: Kinds, event: Any) -> bool:
    """The event's `second` is the kind that has become critical, or None."""
    return (event.problem.critical, event.second) in (kinds, kinds[::-1])


def rows(
    types: Mapping[Kinds, str], within: float, normal_form: Callable[[Any], NormalForm]
) -> tuple[Singularity, ...]:
    tests = (TestFunction.SPECTRUM, TestFunction.STATE)
    return tuple(
        Singularity(name, tests, within, partial(are_critical, kinds), normal_form)
        for kinds, name in types.items()
    )
