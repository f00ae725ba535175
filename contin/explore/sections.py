"""The parameter values at which solutions are searched for, and on which branches land."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from contin.core.stepping.continuation import Section
from contin.explore.plan import Plan
from contin.model.setting import Setting
from contin.tolerances import VISIBLE

Item = TypeVar("Item")
GOLDEN = (5**0.5 - 1) / 2
_SPARE = 0.2  # of one spacing, which leaves about as much room at both ends


def spread(setting: Setting, axis: int, count: int) -> list[float]:
    """Values across a range, the first and last just inside its ends.

    They are irrational fractions of it, so they miss the round values at which models degenerate.
    A range over decades gets values in each.
    """
    (low, high), floor = setting.ranges[axis], setting.floors[axis]
    fractions = (np.arange(count) + GOLDEN) / (count + _SPARE)
    values = low + (high - low) * fractions
    if high - low > 10 * floor:
        ends = np.arcsinh(np.array([low, high]) / floor)
        values[1::2] = floor * np.sinh(ends[0] + (ends[1] - ends[0]) * fractions[1::2])
    inset = VISIBLE * GOLDEN * np.minimum(high - low, np.abs([low, high]) + floor)
    return [low + inset[0], *sorted(values.tolist()), high - inset[1]]


def coarse_to_fine(items: Sequence[Item]) -> list[Item]:
    """In an order of which every beginning is spread over the whole."""
    order, gaps = [0, len(items) - 1][: len(items)], [(0, len(items) - 1)]
    for low, high in gaps:
        if high - low > 1:
            order.append(middle := (low + high) // 2)
            gaps += [(low, middle), (middle, high)]
    return [items[k] for k in order[2:3] + order[:2] + order[3:]]


def sections_for(
    setting: Setting, searched: Iterable[tuple[int, float]], plan: Plan
) -> list[Section]:
    """Those at the searched values, at the ends of the ranges, and at the values asked for."""
    sections = {place: Section(*place) for place in searched}
    for axis, ends in enumerate(setting.ranges):
        for end, side in zip(ends, (1, -1), strict=True):
            sections[axis, end] = Section(axis, end, side)
    for place in plan.asked:
        sections[place] = sections.get(place, Section(*place))._replace(asked=True)
    return list(sections.values())
