"""Connections to which no cycle has led, from the manifolds of one dimension that saddles have.

Between two neighbouring nodes the attractors stay the same. If such a manifold leads to different
ones there, it meets another invariant set on the way, and bisection shows whether that is a saddle.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from contin.core.integration.series import TimeSeries
from contin.core.integration.trajectory import Ensemble, Trajectory
from contin.explore.budget import Account
from contin.explore.curve import Node
from contin.explore.exploration import Exploration
from contin.explore.physical import are_physical, physicality
from contin.explore.plan import Plan
from contin.explore.simulation.captures import RUN_WORK
from contin.explore.simulation.settling import TOLERANCE, targets_among
from contin.model.values import Array
from contin.problems import registry
from contin.problems.contract import Solution, SpecialPoint, stacked
from contin.tolerances import NEWTON, SAME_POINT, VISIBLE

_OFFSET = 3 * VISIBLE  # from a saddle, which is known only by interpolation
_INSET = 0.02  # of a stretch: how near to its ends the manifolds are tried
_FAR = 30  # times the size of a state, beyond which a manifold is on its way to infinity
_NEAR = 0.1  # of its way, within which it must come to a saddle
_PARTS, _ROUNDS = 8, 7  # into which each round cuts a bracket
_MOST_SEARCHES, _MOST_STAGES = 12, 12


class _Shot(NamedTuple):
    """Along one half of a manifold, at one value."""

    value: float
    saddle: Solution
    offset: Array
    fate: Hashable = None  # if it is known


_Bracket = tuple[_Shot, _Shot]


def _are_parted(fate: Hashable, other: Hashable) -> bool:
    """The direction of an escape may turn smoothly, so only opposite ones count."""
    if isinstance(fate, tuple) and isinstance(other, tuple):
        return bool(fate[0] == other[0] and fate != other)
    return fate != other


class Separatrices:
    """In the `direction` -1, those that are stable manifolds."""

    def __init__(self, exploration: Exploration, plan: Plan, direction: int) -> None:
        self._exploration, self._graph, self._plan = exploration, exploration.graph, plan
        self._setting, self._direction = exploration.setting, direction

    def run(self, values: Sequence[float]) -> None:
        setting, graph = self._setting, self._graph
        if not any(self._may_have_saddles(curve.samples.unstable) for curve in graph.curves):
            return
        groups = [
            [low + inset, *(v for v in values if low + inset < v < high - inset), high - inset]
            for low, high in graph.stretch_ends()
            if setting.width_of(low, high) > 10 * VISIBLE
            for inset in [_INSET * (high - low)]
        ]
        fans = iter(self._fans([value for group in groups for value in group]))
        changes = [
            pair
            for group in groups
            for shots in self._halves(list(itertools.islice(fans, len(group))))
            for pair in itertools.pairwise(shot for shot in shots if shot.fate is not None)
            if _are_parted(pair[0].fate, pair[1].fate)
        ]
        for bracket in changes[:_MOST_SEARCHES]:
            if point := self._connection(self._narrowed(bracket, self._between_values)):
                self._add(point)

    def _may_have_saddles(self, counts: Array) -> bool:
        n = len(self._setting.sizes)
        return n > 1 + (self._direction < 0) and (1 if self._direction > 0 else n - 1) in counts

    def _growing(self, solution: Solution) -> int:
        return int((self._direction * solution.spectrum.real > 0).sum())

    def _saddles(self, known: Sequence[tuple[Solution, bool]]) -> list[Solution]:
        return [s for s, _ in known if not s.problem.is_cycle and self._growing(s) == 1]

    def _sinks(self, known: Sequence[tuple[Solution, bool]]) -> list[Solution]:
        if self._direction > 0:
            return [solution for solution, is_stable in known if is_stable]
        return [s for s, _ in known if not (s.problem.is_cycle or self._growing(s))]

    def _fans(self, values: Sequence[float], like: _Shot | None = None) -> list[list[_Shot]]:
        """At each value, both halves of each saddle's manifold; or only the one `like` this."""
        known = self._graph.solutions_at(values)
        fans = self._aimed(values, known)
        fans = [[self._like(like, fan)] if like and fan else fan for fan in fans]
        fates = iter(self._fates(values, known, fans) if any(fans) else ())
        return [[shot._replace(fate=next(fates)) for shot in fan] for fan in fans]

    def _aimed(self, values: Sequence[float], known: Sequence) -> list[list[_Shot]]:
        setting, budget = self._setting, self._exploration.budget
        pairs = [(k, saddle) for k, each in enumerate(known) for saddle in self._saddles(each)]
        fans: list[list[_Shot]] = [[] for _ in values]
        if pairs and budget.left(Account.SEARCH):
            pairs = list(itertools.compress(pairs, physicality(setting, [s for _, s in pairs])))
        if not pairs or not budget.left(Account.SEARCH):
            return fans
        parameters, states = stacked([saddle for _, saddle in pairs], "parameters", "state")
        scales = setting.state_scale(states)
        matrices = setting.jacobians(parameters, states) * scales[:, None] / scales[..., None]
        rates, vectors = np.linalg.eig(self._direction * np.nan_to_num(matrices))
        along = vectors[np.arange(len(pairs)), :, rates.real.argmax(axis=1)].real
        offsets = _OFFSET * scales * np.where(np.abs(along) > NEWTON, along, 0)
        for (k, saddle), offset in zip(pairs, offsets, strict=True):
            fans[k] += [_Shot(values[k], saddle, side * offset) for side in (1, -1)]
        return fans

    def _fates(
        self, values: Sequence[float], known: Sequence, fans: list[list[_Shot]]
    ) -> list[Hashable]:
        """The place of an attractor among those of its value, or a direction of escape."""
        setting, budget = self._setting, self._exploration.budget
        owners = np.array([k for k, fan in enumerate(fans) for _ in fan])
        starts = np.array([shot.saddle.state + shot.offset for fan in fans for shot in fan])
        places = setting.placed(np.array(values)[:, None])
        is_open = setting.in_domain(places[owners], starts)
        is_open &= are_physical(setting, places[owners], starts)
        targets = [targets_among(setting, self._sinks(each))[1] for each in known]
        ensemble = Ensemble(setting, targets, TOLERANCE, self._direction)
        steps = ensemble.steps_for(min(RUN_WORK, budget.left(Account.SEARCH) / (1 + is_open.sum())))
        ends = ensemble.ends(places, owners[is_open], starts[is_open], steps, self._pause)
        budget.spend(Account.SEARCH, ensemble.work)
        sizes = np.nan_to_num(setting.wrapped(ends.states) / setting.sizes)
        ways = np.abs(sizes).argmax(axis=1)
        fates = (
            captor if captor >= 0 else (way, size[way] > 0) if abs(size[way]) > _FAR else None
            for captor, way, size in zip(ends.captors.tolist(), ways.tolist(), sizes, strict=True)
        )
        return [next(fates) if is_tried else None for is_tried in is_open]

    def _pause(self) -> None:
        self._plan.report("following the manifolds of saddles")

    def _like(self, shot: _Shot, fan: Sequence[_Shot]) -> _Shot:
        """The same half of the same manifold."""
        scale = self._setting.state_scale(shot.saddle.state)
        nearest = min(fan, key=lambda s: np.abs((s.saddle.state - shot.saddle.state) / scale).max())
        halves = (other for other in fan if other.saddle is nearest.saddle)
        return max(halves, key=lambda other: other.offset @ (shot.offset / scale**2))

    def _halves(self, fans: list[list[_Shot]]) -> list[list[_Shot]]:
        """Each half through all the values, unless its fate is plainly the same throughout."""
        fans = [fan for fan in fans if fan]
        outcomes = {frozenset(shot.fate for shot in fan) - {None} for fan in fans}
        if len(frozenset().union(*outcomes)) < 2:
            return []
        return [list(itertools.accumulate(fans[1:], self._like, initial=s)) for s in fans[0]]

    def _narrowed(
        self, bracket: _Bracket, between: Callable[[_Shot, _Shot], list[_Shot]]
    ) -> _Bracket:
        before, after = bracket
        for _ in range(_ROUNDS):
            for shot in between(before, after):
                if shot.fate == before.fate:
                    before = shot
                elif shot.fate is not None:
                    after = shot
                    break
        return before, after

    def _between_values(self, before: _Shot, after: _Shot) -> list[_Shot]:
        values = np.linspace(before.value, after.value, _PARTS + 1)[1:-1].tolist()
        return list(itertools.chain(*self._fans(values, before)))

    def _between_states(self, before: _Shot, after: _Shot) -> list[_Shot]:
        offsets, values = np.linspace(before.offset, after.offset, _PARTS + 1), [before.value]
        fan = [before._replace(offset=offset) for offset in offsets[1:-1]]
        fates = self._fates(values, self._graph.solutions_at(values), [fan])
        return [shot._replace(fate=fate) for shot, fate in zip(fan, fates, strict=True)]

    def _series(self, shot: _Shot) -> TimeSeries:
        setting, start = self._setting, shot.saddle.state + shot.offset
        run = Trajectory(
            setting, shot.saddle.parameters, start, TOLERANCE, rests=True, direction=self._direction
        )
        series = run.advance(steps=Ensemble(setting, [], TOLERANCE).steps_for(10 * RUN_WORK))
        self._exploration.budget.spend(Account.SEARCH, run.work)
        return series

    def _connection(self, bracket: _Bracket) -> SpecialPoint | None:
        """Along a slow manifold that repels, no shot is exact enough to reach the saddle.

        So where the two part, bisection begins anew between their states (edge tracking).
        """
        setting, origin, kept = self._setting, bracket[0], None
        for _ in range(_MOST_STAGES):
            first = self._series(bracket[0])
            gap, series, saddle = self._nearest_pass(
                origin, whole := kept.then(first) if kept else first
            )
            if gap < _NEAR:
                pair = [origin.saddle] if saddle is origin.saddle else [origin.saddle, saddle]
                point = registry.connection_along(setting, series, pair, self._direction)
                if point or gap < VISIBLE:
                    return point
            second = self._series(bracket[1])
            shared = np.abs(first.times) <= abs(second.times[-1])
            states = np.array([first.states[shared], second.states_at(first.times[shared])])
            are_close = np.all(np.abs(states[0] - states[1]) < VISIBLE * setting.units, axis=1)
            row = int(are_close.argmin()) - 1
            if row < 1 or not self._exploration.budget.left(Account.SEARCH):
                return None
            kept = whole.until(len(whole.times) - len(first.times) + row + 1)
            before, after = (
                origin._replace(offset=state - origin.saddle.state, fate=shot.fate)
                for state, shot in zip(states[:, row], bracket, strict=True)
            )
            bracket = self._narrowed((before, after), self._between_states)
        return None

    def _nearest_pass(self, shot: _Shot, series: TimeSeries) -> tuple[float, TimeSeries, Solution]:
        """By any saddle, once it has left its own: the gap, and the series up to there."""
        setting, origin = self._setting, shot.saddle
        states, passes = np.nan_to_num(series.states), []
        extents = np.maximum.accumulate(states) - np.minimum.accumulate(states)
        most = np.where(setting.system.amounts, setting.state_scale(states), np.inf)
        extents = np.minimum(extents, most) + VISIBLE * setting.units  # amounts meet in proportion
        away = np.abs(setting.apart(states, origin.state) / extents[-1]).max(axis=1)
        left = int(np.argmax(np.diff(away) < 0)) or len(away)
        for saddle in self._saddles(self._graph.solutions_at([shot.value])[0]):
            gaps = np.abs(setting.apart(states, saddle.state) / extents).max(axis=1)
            gaps[: left * (saddle is origin)] = np.inf
            passes.append((gaps.min(), int(gaps.argmin()), saddle))
        gap, row, saddle = min(passes, key=lambda each: each[0])
        return gap, series.until(row + 1), saddle

    def _add(self, point: SpecialPoint) -> None:
        setting, graph = self._setting, self._graph
        value, [(low, high)] = point.solution.parameters[setting.free[0]], setting.ranges
        is_known = any(
            abs(other.solution.parameters[setting.free[0]] - value) < SAME_POINT * setting.widths[0]
            and self._is_part(point, other)
            for other in graph.points
            if other.solution.saddles
        )
        if low < value < high and not is_known:
            starts = graph.adopt(Node(point, point.solution.problem))
            graph.loose.append(graph.node(point))
            self._exploration.run(starts)

    def _is_part(self, point: SpecialPoint, other: SpecialPoint) -> bool:
        """Whether it is the same orbit, or a leg of that loop; and no mirror image."""
        mine, theirs = ([s.state for s in each.solution.saddles] for each in (point, other))
        within = VISIBLE * self._setting.state_scale(np.array(mine))
        if theirs[1:] and other.normal_form.subtype != "open":
            return bool(np.all(np.abs(mine[0] - theirs) < within[0], axis=1).any())
        is_alike = len(mine) == len(theirs) and np.all(np.abs(np.subtract(mine, theirs)) < within)
        return bool(is_alike) and other.solution.distance(self._setting, point.solution) < _NEAR
