"""The computed points of a curve."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from contin.model.values import Array


class Samples(NamedTuple):
    """A row for each point, in the system's states."""

    free: Array
    unstable: Array  # the count of unstable directions, plus a half if one is undecided
    period: Array
    low: Array
    high: Array
    spectrum: Any
    times: Array  # (points, moments)
    profile: Array  # (points, moments, states)
    error: Array  # of the trivial multiplier
    criticality: Array  # a multiple of the normal form's coefficient, where a curve watches it

    def take(self, rows: Any) -> Samples:
        return Samples(*[column[rows] for column in self])


def joined(parts: list[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


class History(NamedTuple):
    """The few columns of the samples that are cheap to read after every batch of steps."""

    free: Array
    unstable: Array
    period: Array
    error: Array
