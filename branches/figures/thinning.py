"""Long trajectories, cut down to what a figure can show. Matplotlib fails on millions of points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from branches.parts import Array

_MOST_POINTS = 40_000
_COLUMNS = 2_000  # more than a figure has pixels across
_CELLS = 1_000


def between(times: Array, low: float | None, high: float | None) -> slice:
    """The rows within these limits, and one beyond each."""
    rows = np.flatnonzero(
        (times >= (-np.inf if low is None else low)) & (times <= (np.inf if high is None else high))
    )
    return slice(max(rows[0] - 1, 0), rows[-1] + 2) if len(rows) else slice(None)


def envelope(times: Array, values: Array) -> tuple[Array, Array]:
    """The first, lowest, highest and last value in each narrow column: the same picture."""
    if len(times) <= _MOST_POINTS:
        return times, values
    shares = (times - times[0]) / (times[-1] - times[0])
    edges = np.unique([*np.searchsorted(shares, np.linspace(0, 1, _COLUMNS + 1)), len(times)])
    rows = [
        (a, a + values[a:b].argmin(), a + values[a:b].argmax(), b - 1)
        for a, b in zip(edges, edges[1:], strict=False)
    ]
    kept = np.unique(rows)
    return times[kept], values[kept]


def without_repeats(columns: Array, are_joined: bool, limits: Sequence[Any] = ()) -> Array:
    """A path without the steps that start where an earlier one did, to a pixel."""
    if columns.shape[1] <= _MOST_POINTS:
        return columns
    finite = np.nan_to_num(columns, posinf=0, neginf=0)
    for values, (low, high) in zip(finite, limits, strict=False):
        values[:] = values.clip(-np.inf if low is None else low, high)
    shares = (finite - finite.min(axis=1)[:, None]) / (np.ptp(finite, axis=1)[:, None] + 1e-300)
    cells = (_CELLS + 1) ** np.arange(len(columns)) @ (shares * _CELLS).astype(np.int64)
    firsts = np.sort(np.unique(cells, return_index=True)[1])
    if not are_joined:
        return columns[:, firsts]
    # A step from each of those, with a gap wherever the next one does not begin at its end.
    kept = np.union1d(firsts, np.minimum(firsts + 1, len(cells) - 1))
    return np.insert(columns[:, kept], 1 + np.flatnonzero(np.diff(kept) > 1), np.nan, axis=1)
