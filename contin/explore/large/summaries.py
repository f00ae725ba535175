"""What the results hold of a large model: its states, and a few numbers for each array."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from branches.arrays import summary_names, with_summaries
from branches.parts import Branch, Point
from contin.model.large.arrays import named_arrays
from contin.model.large.system import MOST_DENSE

_SAMPLED = 200  # members of each array that a branch keeps, in a model that is too large for all


def _left_out(states: Sequence[str], arrays: Mapping[str, Sequence[str]]) -> set[str]:
    if len(states) <= MOST_DENSE:
        return set()
    spread = np.linspace(0, 1, _SAMPLED)
    return {
        name
        for members in arrays.values()
        for name in {*members}
        - {members[k] for k in (spread * (len(members) - 1)).round().astype(int)}
    }


def summarised(
    points: Sequence[Point], branches: Sequence[Branch], states: Sequence[str]
) -> tuple[list[Point], list[Branch]]:
    arrays = named_arrays(states)
    left_out, names = (
        _left_out(states, arrays),
        summary_names(arrays, {*states}),
    )

    def whole(columns: Mapping[str, Any]) -> dict[str, Any]:
        return with_summaries(columns, arrays, names)

    def extremes(part: Any, profiles: Mapping[str, Any]) -> dict[str, Any]:
        ends = {"minima": np.min, "maxima": np.max}
        return {
            field: {
                **getattr(part, field),
                **{n: end(profiles[n], axis=-1).astype(float) for n in names.values()},
            }
            for field, end in ends.items()
        }

    def point(old: Point) -> Point:
        cycle = old.cycle and replace(old.cycle, states=whole(old.cycle.states))
        cycle = cycle and replace(cycle, **extremes(cycle, cycle.states))
        state = {name: float(value) for name, value in whole(old.state).items()}
        return replace(old, state=state, cycle=cycle)

    def branch(old: Branch) -> Branch:
        kept = {
            n: x.copy() if left_out else x
            for n, x in whole(old.states).items()
            if n not in left_out
        }
        if not old.profiles:
            return replace(old, states=kept)
        profiles = whole(old.profiles)
        return replace(old, states=kept, profiles=profiles, **extremes(old, profiles))

    return [*map(point, points)], [*map(branch, branches)]
