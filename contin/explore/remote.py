"""Branches that no trajectory of the model can come near, and that would flatten its figure."""

from collections.abc import Mapping, Sequence

import numpy as np

from branches.parts import Branch
from contin.model.expressions.expression import symbol
from contin.model.model import Model
from contin.model.structure.signs import stays_nonnegative
from contin.model.values import Range
from contin.tolerances import SAME_SOLUTION

_FLATTENED = 0.1  # the share of an axis below which a branch looks flat


def remote_branches(
    model: Model, ranges: Mapping[str, Range], branches: Sequence[Branch]
) -> list[str]:
    """Those with a negative state all along that meet no others, where states stay non-negative."""
    if len(ranges) > 1 or model.discrete or min(model.initial.values()) < 0:
        return []
    values = {b: np.array([b.states[name] for name in model.states]) for b in branches}
    remote = [
        b
        for b, rows in values.items()
        if np.all(rows.min(axis=0) < -SAME_SOLUTION * abs(rows).max())
    ]
    while True:
        ends = {end for b in branches if b not in remote for end in (b.start, b.end)}
        if (apart := [b for b in remote if ends.isdisjoint((b.start, b.end))]) == remote:
            break
        remote = apart
    if not 0 < len(remote) < len(branches):
        return []
    near = np.hstack([rows for b, rows in values.items() if b not in remote])
    extent, whole = np.ptp(near, axis=1), np.ptp(np.hstack(list(values.values())), axis=1)
    if not np.any((extent > SAME_SOLUTION * near.max(axis=1)) & (extent < _FLATTENED * whole)):
        return []
    least = {**model.parameters, **{name: low for name, (low, _) in ranges.items()}}
    equations = list(model._definition.equations.values())
    known = {symbol(name): value for name, value in least.items()}
    is_closed = stays_nonnegative(equations, model._definition.states, known)
    return [branch.id for branch in remote] if is_closed else []
