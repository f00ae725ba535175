"""Unphysical branches that would flatten the figure."""

from collections.abc import Sequence

import numpy as np

from branches.parts import Branch
from contin.tolerances import SAME_SOLUTION

_FLATTENED = 0.1  # the share of an axis below which a branch looks flat


def remote_branches(states: Sequence[str], branches: Sequence[Branch]) -> list[str]:
    """Those that meet no physical branch, if the others would look flat beside them."""
    remote = [branch for branch in branches if not branch.physical]
    while True:
        ends = {end for b in branches if b not in remote for end in (b.start, b.end)}
        if (apart := [b for b in remote if ends.isdisjoint((b.start, b.end))]) == remote:
            break
        remote = apart
    if not 0 < len(remote) < len(branches):
        return []
    values = {b: np.array([b.states[name] for name in states]) for b in branches}
    near = np.hstack([rows for b, rows in values.items() if b not in remote])
    extent, whole = np.ptp(near, axis=1), np.ptp(np.hstack(list(values.values())), axis=1)
    is_flat = (extent > SAME_SOLUTION * near.max(axis=1)) & (extent < _FLATTENED * whole)
    return [branch.id for branch in remote] if is_flat.any() else []
