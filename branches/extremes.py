"""The range of a formula over cycles that are known by their profiles."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from branches.parts import Array

Key = TypeVar("Key")
_NEIGHBOURS = np.arange(-2, 3)
_BETWEEN = np.linspace(-1, 1, 17)
# Lagrange's weights, from five neighbouring samples to the places between the inner three.
_WEIGHTS = np.linalg.solve(np.vander(_NEIGHBOURS).T, np.vander(_BETWEEN, len(_NEIGHBOURS)).T)


def extremes(
    formula: Callable[[Mapping[Key, Array]], Any],
    profiles: Mapping[Key, Array],
    minima: Mapping[Key, Any],
    maxima: Mapping[Key, Any],
    is_rough: bool = False,
) -> tuple[Array, Array]:
    """The least and greatest value in each row. A profile has a row for each cycle.

    Around the best sample the states are interpolated, and not the formula, which may have kinks.
    They stay within their own `minima` and `maxima`. That is left out if a profile `is_rough`, as
    a map's iterates are.
    """
    rows, moments = shape = next(iter(profiles.values())).shape
    values = np.broadcast_to(formula(profiles), shape)
    if is_rough:
        return values.min(axis=1), values.max(axis=1)
    best = np.column_stack([values.argmin(axis=1), values.argmax(axis=1)])
    window = np.arange(rows)[:, None, None], (best[..., None] + _NEIGHBOURS) % moments
    fine = {
        name: (profile[window] @ _WEIGHTS)
        .reshape(rows, -1)
        .clip(np.reshape(minima[name], (-1, 1)), np.reshape(maxima[name], (-1, 1)))
        for name, profile in profiles.items()
    }
    nearby = np.broadcast_to(formula(fine), (rows, 2 * len(_BETWEEN)))
    gaps = np.where(np.isnan(values).any(axis=1), np.nan, 0)  # then the extremes are unknown
    return np.fmin.reduce(nearby, axis=1) + gaps, np.fmax.reduce(nearby, axis=1) + gaps
