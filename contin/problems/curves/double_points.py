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
# The curves of cycles that may meet at a point. An NS curve of the doubled cycle may be among them.
BORN = {"ZH": ("NS",), "HH": ("NS", "NS"), "R1": ("LPC", "NS"), "R2": ("PD", "NS", "NS")}
BORN |= {"LPPD": ("LPC", "PD", "NS"), "LPNS": ("LPC", "NS"), "PDNS": ("PD", "NS", "NS")}
BORN |= {"NSNS": ("NS", "NS")}


def are_critical(kinds: Kinds, event: Any) -> bool:
    """The event's `second` is the kind that has become critical, or None."""
    return (event.problem.critical, event.second) in (kinds, kinds[::-1])


def rows(
    types: Mapping[Kinds, str],
    within: float,
    normal_form: Callable[[Any], NormalForm],
    born: Mapping[str, tuple[str, ...]] = BORN,
) -> tuple[Singularity, ...]:
    tests = (TestFunction.SPECTRUM, TestFunction.STATE)
    return tuple(
        Singularity(
            name, tests, within, partial(are_critical, kinds), normal_form, born=born.get(name, ())
        )
        for kinds, name in types.items()
    )
