"""Which curves of a plane bound its regions, and which edges of the regions lie on no curve."""

from __future__ import annotations

import numpy as np
import shapely

from branches.box import Box
from branches.contents import Contents
from branches.parts import Array, Branch

SIMULATED = ("edge by simulation", "(approximate)")  # the lines of its entry in a legend
# All lengths are shares of the box.
_ON_EDGE = 3e-5  # the error of a region's outline
_ON_CURVE = 5e-4  # no figure shows a gap so small
_SHORTEST = 0.01  # a shorter edge only joins the end of a curve to its neighbour
_SAME_CORNER = 1e-7


def _outlines(graph: Contents) -> tuple[Box, list[Array]]:
    """The box in which the regions were cut, and their rings in it."""
    box, rings = Box(graph.ranges.values()), [r for region in graph.regions for r in region.rings]
    # Regions with long edges were not cut in logarithms, as those of format 1 never were.
    if np.any(box.are_logs) and any(len(box.divided(ring)) > len(ring) for ring in rings):
        box = Box(graph.ranges.values(), are_logs=[False, False])
    return box, list(map(box.inward, rings))


def bounding_parts(graph: Contents) -> dict[Branch, Array]:
    """For each branch, whether the attractors differ across each of its steps."""
    box, rings = _outlines(graph)
    edges = shapely.MultiLineString(rings)
    shapely.prepare(edges)
    parts = {}
    for branch in graph.branches:
        points = box.inward(np.column_stack(list(branch.parameters.values())))
        on_edge = shapely.dwithin(edges, shapely.points((points[1:] + points[:-1]) / 2), _ON_EDGE)
        parts[branch] = on_edge | (not graph.regions)
    return parts


def simulated_edges(graph: Contents) -> list[Array]:
    """The paths between regions that follow no curve, and so were placed by simulation."""
    if len(graph.ranges) < 2 or len(graph.regions) < 2:
        return []
    box, rings = _outlines(graph)
    places = {point.id: list(point.parameters.values()) for point in graph.nodes}
    curves = [
        np.vstack([places[b.start], np.column_stack(list(b.parameters.values())), places[b.end]])
        for b in graph.branches
    ]
    frame = shapely.box(0, 0, 1, 1).exterior.coords
    known = shapely.MultiLineString([frame, *map(box.inward, curves)])
    shapely.prepare(known)
    steps = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    steps = steps[~shapely.dwithin(known, shapely.points(steps.mean(axis=1)), _ON_CURVE)]
    # Each step belongs to two regions, whose dots would fill each other's gaps.
    once = shapely.union_all(shapely.linestrings(steps), grid_size=_SAME_CORNER)
    paths = shapely.get_parts(shapely.line_merge(once))
    # Where three regions meet, a short path may be part of a long edge.
    groups = shapely.get_parts(shapely.union_all(shapely.buffer(paths, _ON_CURVE, quad_segs=1)))
    long = shapely.union_all(groups[shapely.length(groups) > 2 * _SHORTEST])
    return [box.outward(np.array(path.coords)) for path in paths if path.intersects(long)]
