"""What tells the solutions of a large model apart: the distribution of values in each array.

So mirror images and shifted copies of a pattern count as one solution.
"""

from typing import Any

import numpy as np

from contin.model.large_setting import large_system
from contin.model.setting import FLOOR, Setting
from contin.model.values import Array
from contin.tolerances import SAME_SOLUTION


def _edges(setting: Setting) -> list[Any]:
    """The members of each array that have the fewest neighbours. On a ring, that is all."""
    system = large_system(setting)
    degrees = np.bincount(system.field(setting.free).pattern.rows)
    return [x[degrees[x] == degrees[x].min()] for x in system.arrays.values()]


def moments(setting: Setting, states: Array) -> tuple[Array, Array]:
    """Of each array: the mean, the deviation, a skewness and the mean at its edge; and the scales.

    Between closed ends, a pattern and its shift by half a wave differ at the edge alone.
    """
    system, numbers, scales = large_system(setting), [], []
    edges = system.once("edges", lambda: _edges(setting))
    for members, edge in zip(system.arrays.values(), edges, strict=True):
        values, size = states[..., members], setting.sizes[members[0]]
        away = values - (mean := values.mean(axis=-1))[..., None]
        variance = (square := away * away).mean(axis=-1)
        skew = (square * away).mean(axis=-1) / (variance + (SAME_SOLUTION * size) ** 2)
        numbers += [mean, np.sqrt(variance), skew, states[..., edge].mean(axis=-1)]
        scales += [np.sqrt(mean**2 + variance) + FLOOR * size] * 4
    return np.stack(numbers, axis=-1), np.stack(scales, axis=-1)


def invariants(
    setting: Setting, free: Array, low: Array, high: Array, period: Any
) -> tuple[Array, Array]:
    lower, period = moments(setting, low), np.asarray(period)[..., None]
    upper = lower if high is low else moments(setting, high)
    scale = np.maximum(lower[1], upper[1])
    scales = [setting.parameter_scale(free), scale, scale, period + (period == 0)]
    return np.concatenate([free, lower[0], upper[0], period], -1), np.concatenate(scales, -1)


def are_alike(setting: Setting, one: Array, other: Array, within: float = SAME_SOLUTION) -> bool:
    (mine, scale), (theirs, _) = moments(setting, one), moments(setting, other)
    return bool(np.all(np.abs(mine - theirs) < within * scale))
