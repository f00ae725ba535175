"""Permanence in the regions of a plane, from the lines that seeded it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from branches.box import Box
from branches.parts import Region
from contin.analysis.criteria import Verdict
from contin.analysis.permanence import Verdicts
from contin.explore.graph import Graph
from contin.explore.naming import NONE, RING, lacks
from contin.tolerances import VISIBLE

_MARGIN = 2 * VISIBLE  # of the plane: within this of a region's edge, nothing counts
# On a face, these change a rate's sign, or who lives there.
_SIGN_CHANGING = ("BP", "BPC", "LP", "LPC", "HOM", "HET", "KINK")
_SEE_A_LINE = "A diagram in one parameter says more."
_CHANGES = Verdict(None, f"It changes within this region. {_SEE_A_LINE}")
_UNSEEN = Verdict(None, f"It was not examined in all of this region. {_SEE_A_LINE}")
_WEIGHED = Verdict(None, f"It depends on the sizes of the invasion rates. {_SEE_A_LINE}")


def _segments(graph: Graph, box: Box, line: Verdicts) -> Iterator[tuple[Any, Verdict]]:
    for ends, verdict in line.stretches:
        parameters = np.array([line.parameters] * 2)
        parameters[:, line.axis] = ends
        yield shapely.LineString(box.inward(parameters[:, list(graph.setting.free)])), verdict


def _verdict(shape: Any, cuts: Any, segments: Sequence[tuple[Any, Verdict]]) -> Verdict:
    """The cuts divide a region into cells, in each of which the rates keep their signs."""
    # The range's own edges stay, as the outermost lines run along them.
    edges = shapely.clip_by_rect(shape.boundary, _MARGIN, _MARGIN, 1 - _MARGIN, 1 - _MARGIN)
    margins = edges.simplify(VISIBLE).buffer(2 * _MARGIN, quad_segs=1).union(cuts)
    cells = shapely.get_parts(shapely.make_valid(shape).difference(margins))
    seen = [[v for line, v in segments if cell.intersects(line)] for cell in cells]
    verdicts = [verdict for each in seen for verdict in each]
    if len({verdict.permanent for verdict in verdicts}) > 1:
        return _CHANGES
    if not (verdicts and all(seen)):
        return _UNSEEN
    return _WEIGHED if any(verdict.is_weighed for verdict in verdicts) else verdicts[0]


def _has_ring(shape: Any, segments: Sequence[tuple[Any, Verdict]]) -> bool:
    """Whether a ring of invasions attracts on all the lines through a region."""
    core = shapely.make_valid(shape).simplify(VISIBLE).buffer(-2 * _MARGIN, quad_segs=1)
    return {verdict.has_ring for line, verdict in segments if core.intersects(line)} == {True}


def judged_regions(
    graph: Graph, regions: Sequence[Region], lines: Sequence[Verdicts]
) -> list[Region]:
    box = Box(graph.setting.ranges)
    if not (segments := [each for line in lines for each in _segments(graph, box, line)]):
        return list(regions)
    paths = [
        shapely.LineString(box.inward(rows.free)).simplify(VISIBLE).buffer(_MARGIN, quad_segs=1)
        for curve in graph.curves
        if curve.problem.kind in _SIGN_CHANGING and len((rows := curve.samples).free) > 1
        if not rows.high[len(rows.free) // 2].all()
    ]
    cuts, judged = shapely.union_all(paths) if paths else shapely.Polygon(), []
    species = next((line.species for line in lines if line.species), ())
    for region in regions:
        if missing := [name for name, x in species if any(lacks(a, x) for a in region.attractors)]:
            verdict = Verdict(False, f"An attractor lacks {missing[0]}.")
        else:
            verdict = _verdict(box.polygon(region.rings), cuts, segments)
        if region.attractors == (NONE,) and _has_ring(box.polygon(region.rings), segments):
            region = replace(region, attractors=(RING,))
        judged.append(replace(region, permanent=verdict.permanent, reason=verdict.reason))
    return judged
