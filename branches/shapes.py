"""The geometry of regions, for the engine that names them and the figures that draw them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from branches.parts import Array

DEPTH_ERROR = 0.05  # a probe need only be about as deep as can be
_CHORDS = 15  # across a cell in each direction


def oriented(rings: Sequence[Array]) -> list[Array]:
    """An outline and its holes, which run against it, so that they stay unfilled."""
    shape = shapely.orient_polygons(shapely.Polygon(rings[0], rings[1:]))
    return [np.array(ring.coords) for ring in (shape.exterior, *shape.interiors)]


def deepest(cell: Any, finest: float = 0) -> tuple[NDArray[np.float64], float]:
    """About the deepest point inside a cell, and its depth: the best middle of many chords.

    Details of its outline below `finest` do not count.
    """
    outline = cell.simplify(max(finest, DEPTH_ERROR * cell.area / cell.length) / 2)
    low, high = np.reshape(outline.bounds, (2, 2))
    levels, candidates = (np.arange(_CHORDS) + 0.5) / _CHORDS, [cell.representative_point()]
    for axis in (0, 1):
        ends = np.tile([low, high], (_CHORDS, 1, 1))
        ends[..., axis] = (low[axis] + levels * (high - low)[axis])[:, None]
        chords = shapely.get_parts(outline.intersection(shapely.multilinestrings(ends)))
        candidates += [*shapely.centroid(chords[~shapely.is_empty(chords)])]
    points = np.array([*candidates, cell.centroid])
    depths = shapely.distance(outline.boundary, points) * shapely.contains_xy(
        cell, *shapely.get_coordinates(points).T
    )
    # In a strip, any point of the midline is deepest.
    best = -1 if depths[-1] > (1 - DEPTH_ERROR) * depths.max() else np.argmax(depths)
    return np.array(points[best].coords[0]), float(depths[best])
