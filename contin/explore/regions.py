"""Cuts a plane into regions along its curves, and names each by its attractors."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import shapely

from branches.box import Box
from branches.parts import Region
from branches.shapes import DEPTH_ERROR, deepest
from contin.explore.counting import turns_of_cycle
from contin.explore.curve import Curve
from contin.explore.forks import in_copies
from contin.explore.graph import Graph
from contin.explore.naming import IRREGULAR, NONE, UNBOUNDED, listing, name_of
from contin.explore.plan import Plan
from contin.explore.seeding import SeedingLine
from contin.explore.simulation.attractors import Attractors, attractors_at
from contin.explore.simulation.patches import patches
from contin.explore.simulation.settling import Settler
from contin.model.setting import Setting
from contin.model.values import Array, median
from contin.problems.contract import BifurcationCurve, Solution
from contin.tolerances import (
    CYCLE_NEWTON,
    MESH_ERROR,
    SAME_POINT,
    SAME_SOLUTION,
    VISIBLE,
)

_OVERSHOOT = 2 * VISIBLE  # curves are drawn on by this much, so that they cut where they end
_THIN = 3 * VISIBLE  # in a region thinner than this, transients are too slow to be told from chaos
_SHORTEST_CHORD = 10 * SAME_POINT  # that shows the direction of a curve
_SLIVER = 2 * SAME_POINT  # area over perimeter, of a cell between curves that coincide
_SMALL = 0.003  # of the plane: such a cell has one probe, as a cascade makes hundreds of them
_EFFORTS = (3, 8)  # starts of each kind at a probe: at first, and once the probes disagree
_MOST_GUESSES = 6  # at a probe, the nearest first
_PATCH_WORK, _PROBE_WORK = 6.0, 0.005  # for dividing the whole plane; and of the Python at a probe
_SIMULATED_EDGE = (
    "The edge of irregular or unbounded motion is no curve that can be followed. It is placed by "
    "simulation, and narrow windows of periodic motion are not outlined."
)
_MISSING_CURVE = (
    "A curve is missing between {}. The regions there are divided by simulation; "
    "a diagram in one parameter between these places may show the bifurcation."
)
_Names = tuple[str, ...]


def attractor_names(setting: Setting, states: Sequence[str], found: Attractors) -> _Names:
    solutions = [*found.isolated, *filter(None, [found.seen])]
    names = [
        name_of(setting, states, s.problem.is_cycle, s.low, s.high, turns_of_cycle(setting, s))
        for s in solutions
    ]
    names = [*dict.fromkeys(names)] if setting.system.is_large else names  # patterns are countless
    return listing(names, found.irregular, found.unbounded)


def _topology(setting: Setting, names: _Names) -> _Names:
    """What only a bifurcation can change. Which harmonic is the strongest changes without one."""
    if setting.system.resets or len(setting.angles) > 1:
        return names
    return tuple(sorted(re.sub(r"\d+:(?=\d+$)", "", name) for name in names))


def _place(setting: Setting, box: Box, solution: Solution) -> Array:
    return box.inward(solution.parameters[list(setting.free)])


def _cuts(setting: Setting, box: Box, curve: Curve) -> Iterator[Any]:
    """The stretches of a curve at which an attractor can change: those otherwise stable."""
    for start, finish, samples, counts in curve.stretches():
        if median(counts) < cast(BifurcationCurve, curve.problem).bounds_below:
            ends = [node.solution.parameters[list(setting.free)] for node in (start, finish)]
            yield _overshooting(box.inward(np.vstack([ends[0], samples.free, ends[1]])))


def _bridges(graph: Graph, box: Box) -> Iterator[Any]:
    """Under a symmetry, a curve passes through a resonance at which its own equations are singular.

    It then ends just short of that from both sides, on points that no other curve meets.
    """
    loose = [
        (point.type, _place(graph.setting, box, point.solution))
        for point in graph.points
        if point.singularity.born and len(graph.node(point).visitors) == 1
    ]
    for kind, here in loose:
        if twins := [there for other, there in loose if other == kind and there is not here]:
            nearest = min(twins, key=lambda there: np.linalg.norm(there - here))
            yield _overshooting(np.array([here, nearest]))


def _overshooting(points: Array) -> Any:
    # A crawling curve has too many points to cut. Its ends stay, since other curves meet there.
    points = shapely.get_coordinates(shapely.LineString(points).simplify(MESH_ERROR))
    for _ in range(2):
        gaps = np.linalg.norm(points - points[-1], axis=1)
        if gaps.max() > _SHORTEST_CHORD:
            k = np.flatnonzero(gaps > _SHORTEST_CHORD)[-1]
            points = np.vstack(
                [points, points[-1] + (points[-1] - points[k]) * _OVERSHOOT / gaps[k]]
            )
        points = points[::-1]
    return shapely.LineString(points)


def _probes(cell: Any) -> tuple[list[Array], float]:
    """The deepest point, others far from it and from the edges, and the depth."""
    point, depth = deepest(cell, SAME_SOLUTION)
    points, core = [point], []
    if depth > _THIN and cell.area > _SMALL:
        inner = cell.simplify(DEPTH_ERROR * depth).buffer(-0.5 * depth, quad_segs=2)
        core = shapely.get_coordinates(inner)
    for _ in range(3 if len(core) else 0):
        nearest = np.min([np.linalg.norm(core - point, axis=1) for point in points], axis=0)
        points.append(core[np.argmax(nearest)])
    return points, depth


def _prober(setting: Setting, plan: Plan) -> tuple[Any, Callable[..., Attractors]]:
    if not setting.system.is_large:
        return Settler(setting, plan.cancelled), attractors_at
    from contin.explore.large.attractors import large_attractors_at
    from contin.explore.large.settling import LargeSettler

    return LargeSettler(setting, plan), large_attractors_at


class _Naming:
    """Of one cell. One thread at a time may use it."""

    def __init__(
        self,
        setting: Setting,
        box: Box,
        states: Sequence[str],
        plan: Plan,
        guesses: list[list[Solution]],
    ) -> None:
        """Each list of `guesses` holds one stable cycle at several places of the cell."""
        self._guesses = guesses
        self._setting, self._box, self._states, self._plan = setting, box, states, plan
        self._settler, self._attractors_at = _prober(setting, plan)
        self._count = 0
        self._leads: list[tuple[Array, list[Array]]] = []  # places, and states on their attractors
        self.doubt: str | None = None  # two places between which a curve is missing

    def _names(self, point: Array, effort: int, hints: Sequence[Array], is_thin: bool) -> _Names:
        setting, self._count = self._setting, self._count + 1
        parameters = setting.placed(self._box.outward(point))
        self._plan.report(f"naming the region at {setting.where(parameters, 4)}")

        def gap(guess: Solution) -> float:
            return float(np.linalg.norm(_place(setting, self._box, guess) - point))

        guesses = sorted((min(each, key=gap) for each in self._guesses if each), key=gap)
        found = self._attractors_at(
            self._settler, parameters, self._count, effort, hints, guesses[:_MOST_GUESSES]
        )
        self._guesses += [[s] for s in found.isolated if s.problem.has_memory and s.orbit]
        if is_thin and found.isolated:
            found.irregular = False
        self._leads.append((point, found.states))
        return attractor_names(setting, self._states, found)

    def _names_nearby(self, point: Array) -> _Names:
        nearest = sorted(self._leads, key=lambda lead: np.linalg.norm(lead[0] - point))[:2]
        return self._names(point, 1, [state for _, states in nearest for state in states], False)

    def _work(self) -> float:
        return self._settler.work + self._settler.search.work + _PROBE_WORK * self._count

    def parts(
        self, cell: Any, places: Array, on_cycles: Array
    ) -> Sequence[tuple[Any, _Names | None]]:
        """The cell with its attractors, or its patches if they are not the same throughout."""
        points, depth = _probes(cell)
        for effort in _EFFORTS if depth > _THIN else [1]:
            hints, known = [x for _, states in self._leads for x in states], {}
            for point in points:
                nearest = np.argsort(np.linalg.norm(places - point, axis=1))[:1]
                starts = [*on_cycles[nearest], *hints]
                known[tuple(point)] = self._names(point, effort, starts, depth <= _THIN)
            if len({_topology(self._setting, names) for names in known.values()}) == 1:
                names = known[tuple(points[0])]
                return [(cell, None if depth <= _THIN and names == (NONE,) else names)]
            if any(IRREGULAR in names for names in known.values()):
                break
        else:
            regular = {names: at for at, names in known.items() if names != (UNBOUNDED,)}
            told = [
                f"'{'; '.join(names)}' at {self._setting.where(self._setting.placed(free), 4)}"
                for names, at in regular.items()
                for free in [self._box.outward(np.array(at))]
            ]
            self.doubt = " and ".join(told[:2]) if len(told) > 1 else None
        most = self._work() + _PATCH_WORK * self._plan.budget * cell.area
        return patches(cell, known, self._names_nearby, lambda: self._work() < most)


def find_regions(
    graph: Graph, lines: Sequence[SeedingLine], states: Sequence[str], plan: Plan
) -> list[Region]:
    setting, square = graph.setting, shapely.box(0, 0, 1, 1)
    box = Box(setting.ranges)
    cuts = [square.boundary, *(cut for curve in graph.curves for cut in _cuts(setting, box, curve))]
    cuts += _bridges(graph, box)
    pieces = shapely.get_parts(
        shapely.polygonize([shapely.union_all(cuts, grid_size=CYCLE_NEWTON)])
    )
    cells = [cell for cell in pieces if square.contains(cell.representative_point())]
    places = np.concatenate([line.cycle_places for line in lines])[:, list(setting.free)]
    places, on_cycles = box.inward(places), np.concatenate([line.cycle_states for line in lines])

    def named(cell: Any) -> tuple[Sequence[tuple[Any, _Names | None]], str | None]:
        if cell.area < _SLIVER * cell.length:
            return [(cell, None)], None
        guesses = [
            [guess for guess in each if shapely.contains_xy(cell, *_place(setting, box, guess))]
            for line in lines
            for each in line.guesses
        ]
        naming = _Naming(setting, box, states, plan, guesses)
        within = shapely.contains_xy(cell, *places.T)
        return naming.parts(cell, places[within], on_cycles[within]), naming.doubt

    results = in_copies(named, cells, plan.cancelled, setting.system.is_compiled)
    for parts, doubt in results:
        if doubt:
            graph.remarks.warn(_MISSING_CURVE, doubt)
        elif len(parts) > 1:
            graph.remarks.notes.append(_SIMULATED_EDGE)
    shapes, labels = zip(*(part for parts, _ in results for part in parts), strict=True)
    return _merged(list(shapes), list(labels), box)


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
            rings=box.rings(part),
            inside=tuple(box.outward(deepest(part, SAME_SOLUTION)[0]).tolist()),
        )
        for number, (names, part) in enumerate(parts, 1)
    ]
