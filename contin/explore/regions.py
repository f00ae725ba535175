"""Cuts a plane into regions along its curves, and names each by its attractors."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from branches.parts import Region
from contin.explore.attractors import Attractors, AttractorSearch
from contin.explore.curve import Curve
from contin.explore.graph import Graph
from contin.explore.plan import Plan
from contin.explore.threads import in_parallel
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import (
    CYCLE_NEWTON,
    MESH_ERROR,
    SAME_POINT,
    SAME_SOLUTION,
    VISIBLE,
    ZERO_LEVEL,
)

IRREGULAR = "not periodic"
_OVERSHOOT = 2 * VISIBLE  # curves are drawn on by this much, so that they cut where they end
_THIN = 3 * VISIBLE  # in a region thinner than this, transients are too slow to be told from chaos
_SHORTEST_CHORD = 10 * SAME_POINT  # that shows the direction of a curve
_SLIVER = 2 * SAME_POINT  # area over perimeter, of a cell between curves that coincide
_DEPTH_ERROR = 0.05  # a probe need only be about as deep as can be
_MOST_DOUBTS = 4
_Names = tuple[str, ...]


class Box(NamedTuple):
    """Coordinates in which the ranges are the unit square."""

    corner: Array
    widths: Array

    def inward(self, values: Array) -> Array:
        return (values - self.corner) / self.widths

    def outward(self, points: Array) -> Array:
        return self.corner + points * self.widths


def attractor_names(setting: Setting, states: Sequence[str], found: Attractors) -> _Names:
    system = setting.system
    optional = {
        x.data
        for x, rate, sign in zip(system.states, system.per_capita, system.nonnegative, strict=True)
        if rate or sign
    }
    sizes = {x.data: size for x, size in zip(system.states, setting.sizes, strict=True)}

    def name(solution: Solution, verbs: tuple[str, str]) -> str:
        largest = dict(zip(sizes, np.maximum(solution.high, -solution.low), strict=True))
        present = [x for x in states if x not in optional or largest[x] > ZERO_LEVEL * sizes[x]]
        if len(present) == len(states) > 6:
            return f"all {verbs[1]}"
        return f"{', '.join(present)} {verbs[len(present) > 1]}" if present else "all zero"

    names = sorted(name(solution, ("steady", "steady")) for solution in found.steady)
    cycles = [cycle for cycle, _ in found.cycles] + found.neutral[:1]
    names += sorted(name(cycle, ("oscillates", "oscillate")) for cycle in cycles)
    names += [IRREGULAR] * found.irregular
    return tuple(names or ["unbounded" if found.unbounded else "no attractor found"])


def _cuts(setting: Setting, box: Box, curve: Curve) -> Iterator[Any]:
    """The stretches of a curve at which an attractor can change: those otherwise stable."""
    for start, finish, samples, counts in curve.stretches():
        if np.median(counts) < 1:
            ends = [node.solution.parameters[list(setting.free)] for node in (start, finish)]
            yield _overshooting(box.inward(np.vstack([ends[0], samples.free, ends[1]])))


def _overshooting(points: Array) -> Any:
    for _ in range(2):
        gaps = np.linalg.norm(points - points[-1], axis=1)
        if gaps.max() > _SHORTEST_CHORD:
            k = np.flatnonzero(gaps > _SHORTEST_CHORD)[-1]
            points = np.vstack(
                [points, points[-1] + (points[-1] - points[k]) * _OVERSHOOT / gaps[k]]
            )
        points = points[::-1]
    return shapely.LineString(points).simplify(
        MESH_ERROR
    )  # a crawling curve has too many points to cut


def _probes(cell: Any) -> tuple[list[Array], float]:
    """The point deepest inside a cell, others far from it and from the edges, and the depth."""
    circle = shapely.maximum_inscribed_circle(
        cell, max(SAME_SOLUTION, _DEPTH_ERROR * cell.area / cell.length)
    )
    points, depth = [np.array(circle.coords[0])], float(circle.length)
    middle = cell.centroid  # in a strip, any point of the midline is deepest
    if cell.contains(middle) and cell.boundary.distance(middle) > (1 - _DEPTH_ERROR) * depth:
        points = [np.array(middle.coords[0])]
    core = shapely.get_coordinates(cell.buffer(-0.5 * depth, quad_segs=2)) if depth > _THIN else []
    for _ in range(3 if len(core) else 0):
        nearest = np.min([np.linalg.norm(core - point, axis=1) for point in points], axis=0)
        points.append(core[np.argmax(nearest)])
    return points, depth


def _known_cycles(setting: Setting, box: Box, lines: Sequence[Graph]) -> tuple[Array, Array]:
    """Places at which the seeding lines found stable cycles, and a state on each."""
    places, states = [np.zeros((0, 2))], [np.zeros((0, len(setting.sizes)))]
    for line in lines:
        for rows in (curve.samples for curve in line.curves if curve.problem.family.is_cycle):
            stable = rows.take(rows.unstable == 0)
            parameters = np.array([line.setting.placed(free) for free in stable.free])
            places.append(
                box.inward(parameters.reshape(-1, len(setting.parameters))[:, list(setting.free)])
            )
            states.append(stable.profile[:, 0])
    return np.concatenate(places), np.concatenate(states)


def find_regions(
    graph: Graph, lines: Sequence[Graph], states: Sequence[str], plan: Plan
) -> list[Region]:
    setting, square = graph.setting, shapely.box(0, 0, 1, 1)
    box = Box(np.array(setting.ranges)[:, 0], setting.widths)
    cuts = [square.boundary, *(cut for curve in graph.curves for cut in _cuts(setting, box, curve))]
    pieces = shapely.get_parts(
        shapely.polygonize([shapely.union_all(cuts, grid_size=CYCLE_NEWTON)])
    )
    cells = [cell for cell in pieces if square.contains(cell.representative_point())]
    places, on_cycles = _known_cycles(setting, box, lines)

    def label(cell: Any) -> tuple[_Names | None, str | None]:
        if cell.area < _SLIVER * cell.length:
            return None, None
        plan.progress("naming regions")
        (points, depth), hints = _probes(cell), list[Array]()
        within = shapely.contains_xy(cell, *places.T)
        for effort in (3, 8):
            search, results = AttractorSearch(setting, effort, plan.cancelled), []
            for seed, point in enumerate(points):
                nearest = np.argsort(np.linalg.norm(places[within] - point, axis=1))[:1]
                starts = [*on_cycles[within][nearest], *hints]
                found = search.at(setting.placed(box.outward(point)), seed + effort, hints=starts)
                found.irregular &= depth > _THIN or not (found.steady or found.cycles)
                results.append(found)
            names = [attractor_names(setting, states, found) for found in results]
            if len(set(names)) == 1:
                return names[0], None
            if any(found.irregular for found in results):
                break
            hints = [
                s.state for found in results for s in (*found.steady, *(c for c, _ in found.cycles))
            ]
        other = next(k for k in range(len(names)) if names[k] != names[0])
        told = [
            f"'{'; '.join(names[k])}' at {setting.where(setting.placed(box.outward(points[k])))}"
            for k in (0, other)
        ]
        irregular = any(IRREGULAR in each for each in names)
        cause = "the edge of irregular motion is not drawn" if irregular else "a curve is missing"
        return max(names, key=names.count), f"One region holds {told[0]} and {told[1]}: {cause}."

    labels = in_parallel(label, cells, plan.cancelled)
    doubts = [warning for _, warning in labels if warning]
    graph.remarks.warnings += doubts[:_MOST_DOUBTS]
    if len(doubts) > _MOST_DOUBTS:
        graph.remarks.warnings.append(
            f"{len(doubts) - _MOST_DOUBTS} more regions are not uniform either."
        )
    return _merged(cells, [names for names, _ in labels], box)


def _merged(cells: list[Any], labels: list[_Names | None], box: Box) -> list[Region]:
    """Join neighbours that are alike. Slivers between coinciding curves join their nearest."""
    named = [k for k, names in enumerate(labels) if names]
    tree, groups = shapely.STRtree([cells[k] for k in named]), dict[_Names, list[Any]]()
    for cell, names in zip(cells, labels, strict=True):
        names = names or labels[named[tree.nearest(cell.representative_point())]]
        groups.setdefault(names or (), []).append(cell)
    parts = [
        (names, part)
        for names, members in groups.items()
        for part in shapely.get_parts(shapely.union_all(members))
        if part.area > _SLIVER * part.length
    ]
    parts.sort(key=lambda pair: -pair[1].area)
    return [
        Region(
            id=f"region{number}",
            attractors=names,
            rings=tuple(
                box.outward(np.array(ring.coords)) for ring in (part.exterior, *part.interiors)
            ),
            inside=tuple(box.outward(_probes(part)[0][0]).tolist()),
        )
        for number, (names, part) in enumerate(parts, 1)
    ]
