"""A diagonal similarity that takes the drift out of a Jacobian.

Under advection, eigenvectors grow exponentially along the flow. Rounding then moves eigenvalues
far off, though the balanced matrix is nearly symmetric.
"""

from typing import Any

import numpy as np

from contin.core.sparse.flow import Linearised
from contin.model.large_setting import large_system
from contin.model.values import Array
from contin.tolerances import ROUNDING, TINY

_HARMLESS = 3.0  # the logarithm of a spread of the eigenvectors
_MOST_SKEW = 1e-4  # a link in one direction counts as having this share in the other


def _links_within_arrays(at: Linearised) -> Any:
    pattern, owners = at.flow.field.pattern, np.empty(at.flow.size, int)
    for k, members in enumerate(large_system(at.flow.setting).arrays.values()):
        owners[members] = k
    is_inside = owners[pattern.rows] == owners[pattern.columns]
    return np.flatnonzero(is_inside & (pattern.rows < pattern.columns))


def balanced(at: Linearised) -> tuple[Linearised, Array | None]:
    """And the logarithms of the scales that take its eigenvectors back, if it needs any."""
    flow, pattern = at.flow, at.flow.field.pattern
    links = flow.setting.system.once("links", lambda: _links_within_arrays(at))
    there, back = np.abs(at.entries[links]), np.abs(at.entries[pattern.mirror[links]])
    if not np.sum(np.abs(there - back) / (there + back + TINY)) > _HARMLESS:
        return at, None
    # By least squares, each link gets one size in both directions. Round a ring it cannot.
    sizes = np.abs(at.entries) * (pattern.rows != pattern.columns)
    sizes = np.maximum(sizes, _MOST_SKEW * sizes[pattern.mirror])
    weights = np.sqrt(sizes * sizes[pattern.mirror])
    skews = weights * np.log((sizes + TINY) / (sizes[pattern.mirror] + TINY)) / 2
    laplacian, degrees = -weights, np.bincount(pattern.rows, weights)
    laplacian[pattern.diagonal] = degrees + ROUNDING * (degrees.max() + degrees)
    logs = flow.factored(flow.elimination, laplacian).solve(np.bincount(pattern.rows, skews), False)
    entries = at.entries * np.exp(logs[pattern.columns] - logs[pattern.rows])
    if not (np.ptp(logs) > _HARMLESS and np.linalg.norm(entries) < np.linalg.norm(at.entries)):
        return at, None
    return Linearised(flow, at.parts._replace(entries=entries)), logs
