"""Which states form arrays, as u1 to u2000 do, and what an array is in a few numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from contin.model.values import Array

Arrays = Mapping[str, Any]  # the positions of each one's members
_LEAST_MEMBERS = 8
_MOST_ARRAYS, _MOST_SINGLES = 12, 6
_MOST_SPECIES = 4  # as x1_7 to x4_7 are; with more, the first number counts the rows of a lattice


def _grouped(stems: Iterable[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for position, stem in enumerate(stems):
        groups.setdefault(stem or "state", []).append(position)
    return {stem: members for stem, members in groups.items() if len(members) >= _LEAST_MEMBERS}


def arrays_among(names: Sequence[str]) -> dict[str, Any]:
    """The names of an array differ in their last number, or on a lattice in all numbers.

    A few other states are each an array of one. More are taken together, as `others`.
    """
    stems = [name.rstrip("0123456789").rstrip("_") for name in names]
    bare = {stem: re.sub(r"_?[0-9]+", "", stem) for stem in stems}
    rows = Counter(bare.values())
    groups = _grouped(bare[x] if rows[bare[x]] > _MOST_SPECIES else x for x in stems)
    groups = dict(list(groups.items())[:_MOST_ARRAYS])
    rest = sorted({*range(len(names))}.difference(*groups.values()))
    for members in [[k] for k in rest] if len(rest) <= _MOST_SINGLES else [rest]:
        name = names[members[0]] if len(members) == 1 else "others"
        while name in groups:
            name += "_"
        groups[name] = members
    return {name: np.array(groups[name]) for name in sorted(groups, key=lambda n: groups[n][0])}


def named_arrays(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """By their members' names, and without those of one."""
    found = arrays_among(names).items()
    return {name: tuple(names[k] for k in members) for name, members in found if len(members) > 1}


def alike(arrays: Arrays, values: Array, of_members: Callable[[Array], Any]) -> Array:
    """For each state, one number of its whole array."""
    found = np.empty(values.shape[-1])
    for members in arrays.values():
        found[members] = of_members(values[..., members])
    return found
