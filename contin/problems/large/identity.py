"""What tells the solutions of a large model apart: the distribution of values in each array.

So mirror images and shifted copies of a pattern count as one solution.
"""

from typing import Any

import numpy as np

from contin.model.large_setting import large_system
from contin.model.setting import FLOOR, Setting
from contin.model.values import Array
from contin.tolerances import SAME_SOLUTION


def moments(setting: Setting, states: Array) -> tuple[Array, Array]:
    """The mean, the deviation and a skewness of each array, all in its unit; and their scales."""
    numbers, scales = [], []
    for members in large_system(setting).arrays.values():
        values, size = states[..., members], setting.sizes[members[0]]
        away = values - (mean := values.mean(axis=-1))[..., None]
        variance = (square := away * away).mean(axis=-1)
        skew = (square * away).mean(axis=-1) / (variance + (SAME_SOLUTION * size) ** 2)
        numbers += [mean, np.sqrt(variance), skew]
        scales += [np.sqrt(mean**2 + variance) + FLOOR * size] * 3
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
