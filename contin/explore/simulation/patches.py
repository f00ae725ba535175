"""Divides a cell of a plane by simulation, where no curve separates its different attractors."""

from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import shapely

from contin.model.values import Array
from contin.tolerances import SAME_CYCLE, VISIBLE

Label = TypeVar("Label", bound=Hashable)
_SPACING, _FINEST = 0.1, 5 * VISIBLE  # of the samples, in a plane that is the unit square
_MARGIN = 3 * VISIBLE  # nearer to a curve, transients are too slow to be told from chaos
_LEAST_SAMPLES = 3  # a patch with fewer is a window too small to be outlined


def _lattice(core: Any) -> Array:
    """Triangular, and in an order in which any first part covers the cell."""
    rows, columns = np.mgrid[0 : 1 / _SPACING + 1, 0 : 1 / _SPACING + 1].reshape(2, -1)
    points = _SPACING * np.column_stack([columns + rows % 2 / 2, rows + 0.5])
    return np.random.default_rng(0).permutation(points[shapely.contains_xy(core, *points.T)])


def _between(core: Any, samples: dict[tuple[float, ...], Label]) -> list[Array]:
    """Midway between neighbours that differ, the most distant first."""
    edges = shapely.delaunay_triangles(shapely.multipoints(list(samples)), only_edges=True)
    pairs = [
        (length, (a + b) / 2)
        for a, b in shapely.get_coordinates(edges).reshape(-1, 2, 2)
        if samples[tuple(a)] != samples[tuple(b)] and (length := np.hypot(*(a - b))) > _FINEST
    ]
    pairs.sort(key=lambda pair: -pair[0])
    return [point for _, point in pairs if shapely.contains_xy(core, *point)]


def _outlined(cell: Any, samples: dict[tuple[float, ...], Label]) -> list[tuple[Any, Label, int]]:
    """Each place takes the label of its nearest sample. A patch comes with its count of them."""
    points, labels = np.array(list(samples)), list(samples.values())
    # Samples on a lattice share circles, where the tiles' corners are ill-defined.
    moved = points + SAME_CYCLE * np.random.default_rng(0).uniform(-1, 1, points.shape)
    voronoi = shapely.voronoi_polygons(shapely.multipoints(moved), extend_to=cell, ordered=True)
    tiles = shapely.convex_hull(shapely.get_parts(voronoi))
    return [
        (part, label, int(shapely.contains_xy(part, *points.T).sum()))
        for label in dict.fromkeys(labels)
        for part in shapely.get_parts(
            shapely.union_all(tiles[[each == label for each in labels]]).intersection(cell)
        )
        if part.area
    ]


def patches(
    cell: Any,
    known: dict[tuple[float, ...], Label],
    label_at: Callable[[Array], Label],
    has_work: Callable[[], bool],
) -> list[tuple[Any, Label]]:
    samples, core = dict(known), cell.buffer(-_MARGIN)
    waiting = list(_lattice(core)) or _between(core, samples)
    while waiting and has_work():
        for point in waiting:
            if has_work():
                samples[tuple(point)] = label_at(point)
        waiting = [point for point in _between(core, samples) if tuple(point) not in samples]
    large = [part for part, _, count in _outlined(cell, samples) if count >= _LEAST_SAMPLES]
    kept = {p: label for p, label in samples.items() if shapely.contains_xy(large, *p).any()}
    if len(set(kept.values())) < 2:
        return [(cell, Counter((kept or samples).values()).most_common(1)[0][0])]
    return [(part, label) for part, label, _ in _outlined(cell, kept)]
