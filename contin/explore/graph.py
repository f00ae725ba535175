"""The branch graph under construction. `add` is the only place that merges points.

A solution on a section belongs to the first branch that crossed there. That one rule keeps
anything from being drawn twice, whatever was known when each branch was followed.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from contin.core.stepping.continuation import Section
from contin.core.stepping.samples import joined
from contin.explore.branch import Arc, Branch, Limits, Passage, Requested
from contin.explore.curve import Curve, Node, interpolated
from contin.explore.identity import Crossing, Crossings, junctions, same_point
from contin.explore.physical import physicality
from contin.explore.remarks import Remarks
from contin.model.setting import Setting
from contin.model.values import Range
from contin.problems import reasons, registry
from contin.problems.contract import (
    Approach,
    BranchStart,
    Encounter,
    End,
    Problem,
    Solution,
    SpecialPoint,
    stacked,
)
from contin.tolerances import NEWTON, ROUNDING, VISIBLE

_SAME_HEADING = 1 - VISIBLE  # a cosine: under three degrees, less than one step turns
_OFF_CURVE = 5 * VISIBLE  # a solution farther from every polygon lies on another branch
_ON_CURVE = 2 * VISIBLE  # from a point to the polygon of a curve through it


class Graph:
    def __init__(self, setting: Setting, sections: Iterable[Section]) -> None:
        self.setting, self.sections, self.remarks = setting, list(sections), Remarks(setting)
        self.curves: list[Curve] = []
        self.points: list[SpecialPoint] = []  # each in its most accurate version
        self.loose: list[Node] = []  # points on no curve: connections, or those of a cut run
        self.irregular: list[Range] = []  # where simulation reaches irregular motion
        self.unbounded: list[Range] = []  # and about where it grows without bound
        self.reached: list[float] = []  # values at which it reaches a cycle that was continued
        self.loops: list[Crossing] = []  # homoclinic orbits on sections
        self._nodes: dict[SpecialPoint, Node] = {}  # by every version
        self._unswitched: list[Node] = []  # whose starts have not been handed out
        self._early: dict[Node, Approach] = {}  # ends beside a point that is not known yet
        self._crossings = Crossings()
        self._stable_ranges: list[Range] = []
        self._curves_ranged = 0  # so many have given theirs
        self._solutions: dict[float, list[tuple[Solution, bool]]] = {}  # by value,
        self._curves_read: dict[float, int] = {}  # from so many curves

    def node(self, point: SpecialPoint) -> Node:
        return self._nodes[point]

    def limits(self) -> Limits:
        return Limits(tuple(self.sections), self._crossings, tuple(self.points))

    def solutions_at(self, values: Sequence[float]) -> list[list[tuple[Solution, bool]]]:
        """At each value of one free parameter: roughly, each with whether it is stable.

        A solution is the same object each time.
        """
        distinct = dict.fromkeys(values)
        for index, curve in enumerate(self.curves):
            if new := [v for v in distinct if self._curves_read.get(v, 0) == index]:
                self._curves_read |= dict.fromkeys(new, index + 1)
                for place, solution, is_stable in curve.solutions_at(self.setting, np.array(new)):
                    self._solutions.setdefault(new[place], []).append((solution, is_stable))
        return [list(self._solutions.get(value, ())) for value in values]

    def stable_at(self, values: Sequence[float]) -> list[list[Solution]]:
        return [[s for s, is_stable in each if is_stable] for each in self.solutions_at(values)]

    def stretch_ends(self) -> list[Range]:
        """The range of one free parameter, cut at the nodes of all curves."""
        nodes = (node for curve in self.curves for _, node in curve.stops)
        places = (float(node.solution.parameters[self.setting.free[0]]) for node in nodes)
        return list(itertools.pairwise(sorted({*self.setting.ranges[0], *places})))

    def traced_ranges(self) -> list[Range]:
        """Of the curves that are drawn through simulations."""
        traces = (curve.samples.free for curve in self.curves if curve.is_simulated)
        return [(float(free.min()), float(free.max())) for free in traces]

    def unshown(self, solutions: Sequence[Solution]) -> list[Solution]:
        """These equilibria, without most of those that `shows` would find. It is much faster."""
        if not solutions:
            return []
        parameters, states = stacked(solutions, "parameters", "state")
        values, is_near = parameters[:, self.setting.free[0]], np.zeros(len(states), dtype=bool)
        allowed = _OFF_CURVE * self.setting.state_scale(states)
        for curve in (curve for curve in self.curves if not curve.problem.family.is_cycle):
            places, rows, shares = curve.passes(values)
            gaps = np.abs(interpolated(curve.samples.low, rows, shares) - states[places])
            is_near[places[(gaps < allowed[places]).all(axis=1)]] = True
        return list(itertools.compress(solutions, ~is_near))

    def shows(self, solution: Solution, as_stable: bool = True) -> bool:
        """Whether a branch passes through a solution."""
        value = solution.parameters[self.setting.free[0]]
        reach = _OFF_CURVE * self.setting.widths[0]
        return any(
            curve.gap_to(self.setting, solution, as_stable)[0] < _OFF_CURVE
            for curve in self.curves
            if curve.problem.kind == solution.problem.kind
            if curve.samples.free.min() - reach < value < curve.samples.free.max() + reach
        )

    def stable_ranges(self) -> list[Range]:
        """Of physical solutions."""
        if curves := self.curves[self._curves_ranged :]:
            self._stable_ranges = self._stable_ranges + self._physical_ranges(curves)
            self._curves_ranged = len(self.curves)
        return self._stable_ranges

    def _physical_ranges(self, curves: Sequence[Curve]) -> list[Range]:
        middles = [
            (curve, place, solution)
            for curve in curves
            if curve.stable_ranges
            for place, solution, is_stable in curve.solutions_at(
                self.setting, np.array([sum(ends) / 2 for ends in curve.stable_ranges])
            )
            if is_stable
        ]
        physical = physicality(self.setting, [solution for *_, solution in middles])
        kept = {middle[:2] for middle in itertools.compress(middles, physical)}
        return [
            ends
            for curve in curves
            for k, ends in enumerate(curve.stable_ranges)
            if (curve, k) in kept
        ]

    def has_stable(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.stable_ranges())

    def lacks(self, start: BranchStart) -> bool:
        """Whether the branch from a start may still be missing."""
        if start.at:
            return self.node(start.at).visitors.count(start.problem) < start.passes
        return not self.knows(start.problem, self._crossing(start))

    def add(self, branch: Branch) -> list[BranchStart]:
        """Merge what is new in a branch. Returns the starts at the points that are new."""
        start = branch.start
        if not self.lacks(start):
            return []
        if branch.failed and not (start.optional or start.is_hopeless(self.setting)):
            self.remarks.tell(start.problem.kind, start.solution, reasons.NOT_STARTED)
        arcs = [self._until_known(start.problem, arc) for arc in branch.arcs]
        if arcs and branch.arcs[-1].is_closed > arcs[-1].is_closed and len(arcs) < len(start.sides):
            # A loop needed no second side, but now that it is cut, it does.
            arcs.append(self._until_known(start.problem, branch.arcs[-1].reversed()))
        if start.at:
            self._add_from_node(self.node(start.at), start, arcs)
        else:
            self._add_through_section(start, arcs)
        nodes, self._unswitched = dict.fromkeys(self._unswitched), []
        return [new for node in nodes for new in self._starts_at(node)]

    def drop(self, is_void: Callable[[Curve], bool]) -> None:
        self.curves, self._stable_ranges = [c for c in self.curves if not is_void(c)], []
        self._curves_ranged, self._solutions, self._curves_read = 0, {}, {}

    def adopt(self, node: Node) -> list[BranchStart]:
        """Take a special point from another graph, as if one branch through it were here."""
        assert isinstance(node.point, SpecialPoint)
        self.points.append(node.point)
        self._nodes[node.point] = replace(
            node, visitors=node.visitors[:1], headings=node.headings[:2]
        )
        return self._starts_at(node)

    def _starts_at(self, node: Node) -> list[BranchStart]:
        assert isinstance(node.point, SpecialPoint)
        starts = registry.starts_at(self.setting, node.point)
        return [replace(s, doublings=max(0, node.doublings + s.doublings)) for s in starts]

    def split_boundaries(self) -> None:
        """Where a curve meets an invasion boundary or a fold curve, and no test marks that."""
        for point in self.points:
            for curve in self.curves:
                problem = curve.problem
                beside = problem.kind == point.type and problem.family.face == point.solution.face
                if beside and all(node is not self.node(point) for _, node in curve.stops):
                    gap, row = curve.gap_to(self.setting, point.solution)
                    if gap < _ON_CURVE:
                        curve.stops.append((row, self.node(point)))
                        curve.stops.sort(key=lambda stop: stop[0])
                elif problem.kind == point.singularity.lies_on:
                    curve.split_at(self.setting, self.node(point), _ON_CURVE)

    # --- What is new in an arc ---

    def _crossing(self, start: BranchStart) -> Crossing:
        return Crossing.of(self.setting, start.problem, start.axis, start.solution)

    def knows(self, problem: Problem, crossing: Crossing) -> bool:
        return self._crossings.has(crossing, problem.same_within)

    def _until_known(self, problem: Problem, arc: Arc) -> Arc:
        """Without what other branches have brought since this one was given its limits."""
        known = junctions(self.points)
        for index, (_, met, _) in enumerate(arc.passages[:-1]):
            if isinstance(met, Crossing) and not met.is_edge and self.knows(problem, met):
                return arc.cut(index, End(met.solution, reasons.JOINED))
            if isinstance(met, SpecialPoint) and same_point(self.setting, met, known):
                return arc.cut(index)
        return arc

    def _is_news(self, start: BranchStart, passage: Passage) -> bool:
        match passage.met:
            case Crossing() as crossing:
                return not self.knows(start.problem, crossing)
            case End(reason=reasons.RANGE):
                return start.at is not None
            case End(reason=reasons.CLOSED):
                return start.at is None
            case End(reason=reason):
                return reason is not reasons.JOINED
            case SpecialPoint() | Approach() as found if not start.at:
                point = same_point(self.setting, found, self.points)
                return not point or start.problem not in self.node(point).visitors
        return not isinstance(passage.met, Requested)

    def _is_new(self, start: BranchStart, arc: Arc) -> bool:
        return any(self._is_news(start, passage) for passage in arc.passages)

    # --- Merging ---

    def _add_from_node(self, origin: Node, start: BranchStart, arcs: Sequence[Arc]) -> None:
        kind = start.problem.kind
        for arc in [arc for arc in arcs if self._is_new(start, arc)]:
            if start.passes > 1 and start.doublings and self._retraces(origin, start, arc):
                continue
            if start.passes == math.inf:  # one of many tries, which may repeat one another
                taken = (heading for other, heading in origin.headings if other == kind)
                if any(
                    len(h) == len(arc.heading) and h @ arc.heading > _SAME_HEADING for h in taken
                ):
                    continue
            origin.headings.append((kind, arc.heading))
            origin.visitors.append(start.problem)
            stops = [(-1, origin), *self._stops(start, arc)]
            self.curves.append(Curve(start.problem, arc.samples, stops))

    def _retraces(self, origin: Node, start: BranchStart, arc: Arc) -> bool:
        """Of several curves that are born at a point, any one may have come there already."""
        return start.problem.family != origin.solution.problem and any(
            all(
                curve.gap_to(self.setting, passage.met.solution)[0] < _ON_CURVE
                for passage in arc.passages
            )
            for curve in self.curves
            if curve.problem == start.problem and any(stop is origin for _, stop in curve.stops)
        )

    def _add_through_section(self, start: BranchStart, arcs: Sequence[Arc]) -> None:
        """The arcs to both sides become one curve."""
        is_new, seed = any(self._is_new(start, arc) for arc in arcs), self._crossing(start)
        self._crossings = self._crossings.adding(seed)
        if not is_new:
            return
        problem, ahead, stops = start.problem, arcs[0].samples, self._stops(start, arcs[0])
        value = start.solution.parameters[self.setting.free[start.axis]]
        asked = (s.value for s in self.sections if s.asked and s.axis == start.axis)
        if any(abs(other - value) <= ROUNDING * abs(other) for other in asked):  # no test sees it
            stops.insert(0, (0, Node(Requested(start.solution, ahead.unstable[0]), problem)))
        if len(arcs) == 1:
            stuck = End(start.solution, reasons.NOT_STARTED)
            first = stops[-1][1] if arcs[0].is_closed else Node(stuck, problem)
            self.curves.append(Curve(problem, ahead, [(0, first), *stops]))
            return
        behind = arcs[1].samples.take(slice(None, 0, -1))
        turn = len(behind.free)
        earlier = [(turn - row, node) for row, node in reversed(self._stops(start, arcs[1]))]
        later = [(turn + row, node) for row, node in stops]
        self.curves.append(Curve(problem, joined([behind, ahead]), earlier + later, turn))

    def _stops(self, start: BranchStart, arc: Arc) -> list[tuple[int, Node]]:
        problem, stops = start.problem, []
        crossings = [met for _, met, _ in arc.passages if isinstance(met, Crossing)]
        self._crossings = self._crossings.adding(*crossings)
        self.loops += [crossing for crossing in crossings if len(crossing.solution.saddles) == 1]
        for passage in arc.passages:
            row, met, heading = passage
            if isinstance(met, Crossing):
                continue
            stops.append((row, node := self._merged(met, problem, start.doublings)))
            node.visitors.append(problem)
            if heading is not None:
                sides = (-1,) if passage is arc.passages[-1] else (1, -1)
                node.headings += [(problem.kind, side * heading) for side in sides]
        return stops

    def _merged(self, met: Encounter | Requested, problem: Problem, doublings: int) -> Node:
        """The known node that a branch has met, or a new one."""
        match met:
            case SpecialPoint():
                if known := same_point(self.setting, met, self.points):
                    return self._improved(known, met)
                self._nodes[met] = Node(met, problem, doublings)
                self.points.append(met)
                self._unswitched.append(self._nodes[met])
                self._take_in_early_ends(met)
                if met.singularity.warning:
                    self.remarks.warn_at(problem.kind, met.solution, met.singularity.warning)
                return self._nodes[met]
            case Approach():
                if known := same_point(self.setting, met, self.points):
                    return self.node(known)
                self._early[end := self._merged(met.otherwise, problem, doublings)] = met
                return end
            case End():
                self.remarks.tell(problem.kind, met.solution, met.reason)
        return Node(met, problem, doublings)

    def _take_in_early_ends(self, point: SpecialPoint) -> None:
        """Curves that approached a point before it was known end on it too."""
        node = self.node(point)
        for end in [
            e for e, near in self._early.items() if same_point(self.setting, near, [point])
        ]:
            for curve in self.curves:
                curve.stops = [(row, node if stop is end else stop) for row, stop in curve.stops]
            node.visitors += end.visitors
            del self._early[end]

    def _improved(self, point: SpecialPoint, met: SpecialPoint) -> Node:
        """A known point's node, with what a second branch has seen better."""
        node = self.node(point)
        if met.explains(point) and not point.normal_form.invaders:
            self._unswitched.append(node)  # the first branch saw only some of the eigenvalues cross
        # Brackets are narrowed to NEWTON, so a smaller gain in accuracy means nothing.
        elif met.within < point.within - NEWTON and not point.explains(met):
            subtype, coefficients, *_ = met.normal_form
            form = point.normal_form._replace(subtype=subtype, coefficients=coefficients)
            met = replace(point, solution=met.solution, normal_form=form, within=met.within)
        else:
            return node
        self._nodes[met] = node
        self.points[self.points.index(point)] = node.point = met
        return node
