"""Which attractor each of many starts leads to.

Compiled runs stop at the attractors that are known. A few of the others are then followed to their
ends, to learn of more, and the rest go on for twice as long.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from branches.basins import ESCAPED, UNDECIDED
from contin.core.integration.trajectory import Ensemble, RunEnds, Trajectory
from contin.explore.plan import Plan
from contin.explore.search import Search, sized, without_obstacles
from contin.explore.sections import GOLDEN
from contin.explore.simulation.captures import has_escaped
from contin.explore.simulation.settling import (
    PATIENT,
    TOLERANCE,
    Ending,
    Experience,
    Settler,
    targets_among,
)
from contin.explore.threads import in_parallel
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import NEGLIGIBLE, SAME_CYCLE, SAME_LAP, SAME_POINT, VISIBLE

_FIRST_STARTS, _CHUNK, _FIRST_STEPS, _MOST_STEPS = 64, 500, 500, 256_000
_FOLLOWED, _ONE_RUN = 3, 0.3  # whole runs in a round, and the work of one
_WORK, _WORK_OF_START = 3.0, 0.002
_CLOUD_STEPS, _STRETCHES = 20_000, 8  # that outline irregular motion; in which it must not shrink
_PLASTIC = 1.324717957244746  # the real root of x^3 = x + 1, as the golden ratio is of x^2 = x + 1
_LATTICE_STEPS = {1: [GOLDEN], 2: [1 / _PLASTIC, 1 / _PLASTIC**2]}
_APART = 100 * VISIBLE  # rests that no chain of shorter links joins are on different continua


class Attractor(NamedTuple):
    solution: Solution | None  # none for irregular motion
    states: Array  # on it, a row for each
    is_continuum: bool = False


class Fates(NamedTuple):
    outcomes: Any  # of each start: its attractor's position, or one of the two constants
    attractors: list[Attractor]
    saddles: list[Solution]
    has_closed_orbits: bool  # that do not attract


def even_shares(count: int, dimension: int, seed: int) -> Array:
    """Points in the unit cube. On a line or in a plane, a shifted lattice leaves no gaps."""
    random = np.random.default_rng(seed)
    if dimension not in _LATTICE_STEPS:  # its shadow on two states would be stripes
        return random.random((count, dimension))
    steps = np.outer(np.arange(count), _LATTICE_STEPS[dimension])
    return np.array((random.random(dimension) + steps) % 1)


def _spread_out(points: Array, most: int, radius: float = 0) -> tuple[list[int], Any]:
    """Rows that are far from one another, until all lie within the radius; and each's nearest."""
    chosen, gaps, nearest = list[int](), np.full(len(points), np.inf), np.zeros(len(points), int)
    while len(chosen) < most and gaps.max(initial=0) > radius:
        chosen.append(int(gaps.argmax()))
        new = np.abs(points - points[chosen[-1]]).max(axis=1)
        nearest[new < gaps], gaps = len(chosen) - 1, np.minimum(gaps, new)
    return chosen, nearest


def _clusters(points: Array) -> Any:
    """A number for each row, which those share that a chain of short links joins."""
    chosen, nearest = _spread_out(points, len(points), _APART / 3)
    is_linked = np.abs(points[chosen, None] - points[chosen]).max(axis=2) < _APART
    numbers = np.arange(len(chosen))
    while ((least := np.where(is_linked, numbers, len(chosen)).min(axis=1)) < numbers).any():
        numbers = least
    return numbers[nearest]


class _Cloud:
    """An attractor that is recognised by nearness to its points."""

    def __init__(self, setting: Setting, states: Array, is_dense: bool) -> None:
        from scipy.spatial import KDTree

        self._scale = setting.state_scale(np.abs(states).max(axis=0))
        first, second = np.array_split(states / self._scale, 2)
        # A second stretch of the same motion shows how near to the first it keeps.
        self._radius = VISIBLE + (KDTree(first).query(second)[0].max() if is_dense else 0)
        self._tree = KDTree(states / self._scale)

    def gaps(self, states: Array) -> Array:
        """Infinite for those that are not on it."""
        return np.array(
            self._tree.query(states / self._scale, distance_upper_bound=self._radius)[0]
        )


class _Sorting:
    def __init__(
        self, setting: Setting, starts: Array, known: Sequence[Solution], plan: Plan
    ) -> None:
        self._setting, self._plan, self._states = setting, plan, starts.copy()
        self._settler = Settler(setting, plan.cancelled, Experience(trials=len(starts)))
        self.attractors: list[Attractor] = []
        self._clouds: dict[int, _Cloud] = {}
        self.outcomes, self._last_cloud = np.full((2, len(starts)), UNDECIDED)
        self._has_rested = np.zeros(len(starts), dtype=bool)
        self.has_closed_orbits, self._work = False, 0.0
        self._one_run = plan.budget * _ONE_RUN
        self._most_work = plan.budget * (_WORK + _WORK_OF_START * len(starts))
        self._unstable = [solution.state for solution in known if not solution.is_stable]
        for solution in (solution for solution in known if solution.is_stable):
            self._add(solution)

    def _add(self, solution: Solution) -> None:
        period = solution.problem.one_period(self._setting, solution)
        states = period[1] if period else solution.state[None]
        if not targets_among(self._setting, [solution])[0]:
            self._clouds[len(self.attractors)] = _Cloud(self._setting, states, False)
        self.attractors.append(Attractor(solution, states))

    def _add_irregular(self, state: Array) -> bool:
        """Unless it shrinks all the time, however slowly."""
        setting = self._setting
        run = Trajectory(setting, setting.parameters, state, TOLERANCE)
        states = setting.wrapped(run.advance(steps=2 * _CLOUD_STEPS).states)
        extents = [
            np.ptp(part, axis=0).sum() for part in np.array_split(states, _STRETCHES) if len(part)
        ]
        if np.all(np.diff(extents) < 0):
            return False
        self._clouds[len(self.attractors)] = _Cloud(setting, states, True)
        self.attractors.append(Attractor(None, states))
        return True

    def _radii(self) -> dict[int, float]:
        """Of the equilibria, in their scales: a pixel, or less where another one is near."""
        steady = {k: a.states[0] for k, a in enumerate(self.attractors) if len(a.states) == 1}
        others, radii = np.array([*steady.values(), *self._unstable]), {}
        for k, state in steady.items():
            gaps = (np.abs(others - state) / self._setting.state_scale(state)).max(axis=1)
            radii[k] = min(VISIBLE, gaps[gaps > 0].min(initial=np.inf) / 10)
        return radii

    def _captors(self) -> dict[int, Solution]:
        """Those at which the compiled runs stop."""
        skipped = {*self._clouds, *(k for k, radius in self._radii().items() if radius < VISIBLE)}
        pairs = enumerate(each.solution for each in self.attractors)
        return {k: solution for k, solution in pairs if solution and k not in skipped}

    def _ends(self, rows: Any, steps: int) -> RunEnds:
        setting, captors = self._setting, self._captors()
        targets = targets_among(setting, list(captors.values()))[1]

        def run(chunk: Any) -> tuple[RunEnds, float]:
            ensemble = Ensemble(setting, [targets], TOLERANCE, is_deep=not setting.system.is_map)
            places, owners = setting.parameters[None], np.zeros(len(chunk), int)
            ends = ensemble.ends(places, owners, self._states[chunk], steps, self._settler.check)
            return ends, ensemble.work

        chunks = np.array_split(rows, -(-len(rows) // _CHUNK) if setting.system.is_compiled else 1)
        parts, works = zip(*in_parallel(run, chunks, self._plan.cancelled), strict=True)
        self._work += sum(works)
        ends = RunEnds(*map(np.concatenate, zip(*parts, strict=True)))
        return ends._replace(captors=np.array([*captors, UNDECIDED])[ends.captors])

    def _nearest_cloud(self, states: Array) -> Any:
        gaps = np.array([cloud.gaps(states) for cloud in self._clouds.values()])
        nearest = np.array(list(self._clouds))[gaps.argmin(axis=0)]
        return np.where(np.isfinite(gaps.min(axis=0)), nearest, UNDECIDED)

    def _advance(self, rows: Any, steps: int) -> Any:
        """Returns those that may still get somewhere."""
        setting, ends = self._setting, self._ends(rows, steps)
        # On a continuum, rounding can keep a rest from being recognised.
        is_map = setting.system.is_map
        other = setting.rates(setting.parameters, ends.states).T if is_map else self._states[rows]
        moves = np.abs(ends.states - other) / setting.state_scale(ends.states)
        self._has_rested[rows] = ends.have_rested | (moves.max(axis=1) < SAME_CYCLE)
        self._states[rows] = setting.wrapped(ends.states)
        for k, radius in self._radii().items():  # a rest can be seen before a capture is
            [state] = self.attractors[k].states
            is_near = (
                np.abs(self._states[rows] - state) < radius * setting.state_scale(state)
            ).all(axis=1)
            ends.captors[is_near & (ends.have_rested | (radius < VISIBLE))] = k
        self.outcomes[rows], is_open = ends.captors, ends.captors == UNDECIDED
        is_lost = ~setting.in_domain(setting.parameters, ends.states, SAME_CYCLE)
        for k in np.flatnonzero(is_open & setting.runaway(ends.states).any(axis=1)).tolist():
            is_lost[k] |= has_escaped(setting, ends.states[k]) or not ends.have_rested[k]
        self.outcomes[rows[is_open & is_lost]] = ESCAPED
        rows = rows[is_open & ~is_lost & (ends.have_rested | ~ends.have_stopped)]
        if self._clouds and len(rows):  # twice in a row, since a transient may pass close by
            nearest = self._nearest_cloud(np.nan_to_num(self._states[rows]))
            self.outcomes[rows] = np.where(nearest == self._last_cloud[rows], nearest, UNDECIDED)
            self._last_cloud[rows] = nearest
        return rows[self.outcomes[rows] == UNDECIDED]

    def _scaled(self, rows: Any) -> Array:
        states = np.where(self._setting.runaway(self._states[rows]), 0, self._states[rows])
        return np.array(states / self._setting.state_scale(np.abs(states).max(axis=0, initial=0)))

    def _follow(self, state: Array) -> bool:
        """To its end, which is noted. Returns whether that is an attractor."""
        setting, known = self._setting, [each.solution for each in self.attractors if each.solution]
        if self._clouds and self._nearest_cloud(np.nan_to_num(state[None])) != UNDECIDED:
            return True
        end = self._settler.destination(setting.parameters, state, known, PATIENT, self._one_run)
        if end.ending is Ending.IRREGULAR:
            is_known = self._clouds and self._nearest_cloud(end.state[None]) != UNDECIDED
            return bool(is_known) or self._add_irregular(end.state)
        if not (found := end.solution):
            return end.ending is not Ending.UNKNOWN
        is_cycle = found.problem.is_cycle
        self.has_closed_orbits |= is_cycle and end.ending is Ending.SEEN and not end.is_stable
        if attracts := end.is_stable and (end.ending is Ending.SOLUTION or is_cycle):
            within = SAME_LAP if is_cycle else SAME_POINT
            if all(found.distance(setting, other) > within for other in known):
                self._add(found)
        return attracts or (end.ending is Ending.SEEN and not is_cycle)

    def sort(self, rows: Any) -> None:
        """Until a round decides no start, and none that is followed gets anywhere either."""
        steps, before = _FIRST_STEPS, len(rows)
        while len(rows := self._advance(rows, steps)):
            self._plan.report(f"{len(rows)} starts are still on their way")
            known, strangers = len(self.attractors), rows[self._last_cloud[rows] == UNDECIDED]
            followed = strangers[_spread_out(self._scaled(strangers), _FOLLOWED)[0]]
            has_hope = [self._follow(state) for state in self._states[followed]]
            is_still = self._has_rested[rows].all() and len(self.attractors) == known
            if is_still or not (any(has_hope) or len(strangers) < before):
                return
            steps, before = steps * (1 + (len(self.attractors) == known)), len(rows)
            if (
                steps > _MOST_STEPS * self._plan.budget
                or self._work + self._settler.work > self._most_work
            ):
                return

    def sort_rests(self) -> None:
        """Those that have stopped at no isolated equilibrium."""
        setting = self._setting
        rows = np.flatnonzero(self._has_rested & (self.outcomes == UNDECIDED))
        is_zero = setting.system.has_face & (
            np.abs(self._states[rows]) < NEGLIGIBLE * setting.sizes
        )
        numbers = _clusters(np.hstack([self._scaled(rows), is_zero])) if len(rows) else rows
        for members in (rows[numbers == number] for number in np.unique(numbers)):
            end = self._settler.destination(setting.parameters, self._states[members[0]], [])
            if end.ending is Ending.SEEN and end.solution and not end.solution.problem.is_cycle:
                states = self._states[members]
                is_wide = np.ptp(self._scaled(members), axis=0).max() > VISIBLE
                self.outcomes[members] = len(self.attractors)
                self.attractors.append(Attractor(end.solution, states, bool(is_wide)))


def fates(setting: Setting, starts: Array, plan: Plan) -> tuple[Setting, Fates]:
    """The setting has the sizes that its solutions and the starts show."""
    found = without_obstacles(setting, Search(setting).at(setting.parameters, 0, [*starts[:8]]))
    setting = sized(setting, [found]).sized_for(starts)
    sorting = _Sorting(setting, starts, found, plan)
    for rows in np.split(np.arange(len(starts)), [_FIRST_STARTS]):
        if len(rows):
            sorting.sort(rows)
    sorting.sort_rests()
    # On a line of states, it is the repellers that part the basins.
    saddles = [s for s in found if not s.is_stable]
    saddles = [s for s in saddles if len(s.state) == 1 or s.problem.growth(s.spectrum).min() < 0]
    return setting, Fates(sorting.outcomes, sorting.attractors, saddles, sorting.has_closed_orbits)
