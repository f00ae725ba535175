"""Fixed points and cycles of maps: f^n(x, p) = x."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import Reading
from contin.core.integration.series import TimeSeries
from contin.core.integration.trajectory import Trajectory
from contin.core.stepping.continuation import Continuation, Section, TestFunction
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic import normal_forms
from contin.problems.algebraic.branch_points import (
    BRANCH_POINT,
    FOLD,
    MULTIPLE_POINT,
    BranchEvent,
    BranchingFamily,
)
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.algebraic.search import NewtonSearch
from contin.problems.contract import (
    Along,
    BranchStart,
    Encounter,
    End,
    Finder,
    NormalForm,
    Recurrence,
    Singularity,
    Solution,
    SpecialPoint,
)
from contin.tolerances import (
    NEGLIGIBLE,
    SAME_CYCLE,
    SAME_POINT,
    SAME_SOLUTION,
    SENSITIVE_MULTIPLIER,
    VISIBLE,
)

_DOUBLING_OFFSETS = tuple(factor * SAME_POINT for factor in (10, 1, 100, 0.1))
_LONGEST_PERIOD = 64  # that simulation looks for


def _flips(event: BranchEvent) -> bool:
    return event.critical.flips > 0


def _flip_form(event: BranchEvent) -> NormalForm:
    c, subtype = normal_forms.flip(Expansion(event.setting, event.solution))
    return event.unless_multiple(NormalForm(subtype, {"c": c}))


@dataclass(frozen=True, eq=False)
class Doubled(Along):
    """Where the flip is sharp, Newton's method may fall back on the old cycle, run twice."""

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        for offset in _DOUBLING_OFFSETS:
            run: Continuation = self.problem.continuation(setting, self, sections)
            run.OFFSETS = (offset,)
            if run.start_along(self.tangent, side):
                first = self.problem.solution(run, "last")
                half = Trajectory(setting, first.parameters, first.state).advance(first.period // 2)
                gap = np.abs(half.states[-1] - first.state) / setting.state_scale(first.state)
                if gap.max() > offset / 10:
                    return run
        return None


def longer_family(
    setting: Setting, solution: Solution, direction: Array, factor: int
) -> FixedPoint | None:
    """Of the cycles that split off in a direction. Across a face, they lie on both sides of it."""
    shares = np.abs(direction) / setting.state_scale(solution.state)
    leaving = {i for i in solution.face if shares[i] > SAME_SOLUTION * shares.max()}
    if any(setting.system.nonnegative[i] for i in leaving):
        return None
    return of_period(factor * int(solution.period), solution.face - leaving)


def _doubling_branches(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    solution = point.solution
    yield replace(solution.problem.through(solution, point), doublings=-point.singularity.is_end)
    q = Expansion(setting, solution).null_vectors(-1.0)[0]
    if family := longer_family(setting, solution, q, 2):
        doubled = solution._replace(problem=family, period=family.iterates)
        tangent = np.append(0, q / setting.state_scale(solution.state))
        yield Doubled(family, doubled, point, sides=(1,), doublings=1, tangent=tangent)


def _halves(event: BranchEvent) -> bool:
    return event.halved is not None


def _halved(event: BranchEvent) -> Solution:
    return event.halved or event.solution


def _has_critical_pair(event: BranchEvent) -> bool:
    return bool(event.critical.pairs)


def _neimark_sacker_form(event: BranchEvent) -> NormalForm:
    angle = float(np.angle(event.critical.pairs[0]))
    l1, subtype = normal_forms.neimark_sacker(Expansion(event.setting, event.solution), angle)
    return event.unless_multiple(NormalForm(subtype, {"l1": l1, "angle": angle}), expected=2)


_SPECTRUM = (TestFunction.SPECTRUM,)
FLIP = Singularity("PD", _SPECTRUM, SAME_SOLUTION, _flips, _flip_form, _doubling_branches)
HALVING = Singularity(  # a flip, as the doubled cycle sees it
    "PD",
    tests=(TestFunction.BRANCHING, TestFunction.FOLD),
    within=SAME_CYCLE,
    confirm=_halves,
    branches=_doubling_branches,
    solution=_halved,
    is_end=True,
)
NEIMARK_SACKER = Singularity(
    "NS", _SPECTRUM, SAME_SOLUTION, _has_critical_pair, _neimark_sacker_form
)


@dataclass(frozen=True)
class FixedPoint(BranchingFamily):
    kind = "equilibrium"
    is_cycle = False
    singularities = (HALVING, MULTIPLE_POINT, BRANCH_POINT, FOLD, FLIP, NEIMARK_SACKER)

    @classmethod
    def admits(cls, system: System) -> bool:
        return system.is_map

    @classmethod
    def finder(cls, setting: Setting) -> Finder:
        return NewtonSearch(setting, cls())

    @classmethod
    def guess(
        cls, setting: Setting, parameters: Array, states: Array, times: Array | None
    ) -> Solution | None:
        states = np.atleast_2d(states)
        family = of_period(max(1, len(states) - 1), setting.face_of(states[0]))
        low, high = states.min(axis=0), states.max(axis=0)
        return Solution(family, parameters, states[0], family.iterates, low, high, np.zeros(0))

    def _orbits(self, setting: Setting, parameters: Array, states: Array) -> Array:
        """The iterates of each state, as (points, moments, states)."""
        moments = [states]
        while len(moments) < self.iterates:
            moments.append(setting.rates(parameters, moments[-1]).T)
        return np.stack(moments, axis=1)

    def _orbit(self, setting: Setting, parameters: Array, state: Array) -> Array:
        return self._orbits(setting, parameters, state[None])[0]

    def completed(self, setting: Setting, zero: Reading) -> Solution:
        orbit = self._orbit(setting, zero.parameters, zero.state)
        low, high = orbit.min(axis=0), orbit.max(axis=0)
        return Solution(self, zero.parameters, zero.state, self.iterates, low, high, zero.spectrum)

    def completed_rows(self, setting: Setting, zeros: Samples) -> Samples:
        profile = self._orbits(setting, setting.placed(zeros.free), zeros.profile[:, 0])
        return zeros._replace(
            period=np.full(len(profile), float(self.iterates)),
            low=profile.min(axis=1),
            high=profile.max(axis=1),
            times=np.broadcast_to(np.arange(float(self.iterates)), profile.shape[:2]),
            profile=profile,
        )


def _with_multipliers(setting: Setting, solution: Solution) -> Solution:
    spectrum = np.linalg.eigvals(Expansion(setting, solution).balanced)
    return solution._replace(spectrum=spectrum.astype(complex))


@dataclass(frozen=True)
class MapCycle(FixedPoint):
    """A fixed point of the map's iterate."""

    period: int = 2
    kind = "cycle"
    is_cycle = True

    @property
    def iterates(self) -> int:
        return self.period

    @classmethod
    def finder(cls, setting: Setting) -> Finder:
        return CycleSearch(setting)

    def one_period(self, setting: Setting, solution: Solution) -> tuple[Array, Array]:
        series = Trajectory(setting, solution.parameters, solution.state).advance(self.period)
        return series.times, series.states

    def halved(self, setting: Setting, solution: Solution) -> Solution | None:
        if self.period % 2:
            return None
        family = of_period(self.period // 2, self.face)
        later = self._orbit(setting, solution.parameters, solution.state)[family.iterates]
        if np.any(np.abs(later - solution.state) > VISIBLE * setting.state_scale(later)):
            return None
        return _with_multipliers(setting, solution._replace(problem=family, period=family.iterates))

    def centre(self, setting: Setting, solution: Solution, within: float) -> Solution | None:
        orbit = self._orbit(setting, solution.parameters, solution.state)
        for period in (k for k in range(1, self.period) if not self.period % k):
            laps = orbit.reshape(-1, period, orbit.shape[1])
            mean, family = laps.mean(axis=0), of_period(period, self.face)
            if np.all(np.abs(laps - mean) < within * setting.state_scale(mean)):
                low, high = mean.min(axis=0), mean.max(axis=0)
                found = Solution(family, solution.parameters, mean[0], period, low, high, ())
                return _with_multipliers(setting, found)
        return None

    def classify(self, event: Any) -> list[Encounter]:
        # A cycle has neighbours as close as the inverse of its largest multiplier. A point at
        # which no multiplier is critical shows that a step has landed on one.
        found, sizes = super().classify(event), np.abs(event.solution.spectrum)
        is_lost = np.abs(sizes - 1).min() > SENSITIVE_MULTIPLIER and any(
            not isinstance(each, End) or (each.reason is reasons.KINK and sizes.max() > 1 / VISIBLE)
            for each in found
        )
        if is_lost or sizes.max() > 1 / NEGLIGIBLE:
            return [End(event.solution, reasons.TOO_UNSTABLE)]
        return found


def of_period(period: int, face: Face = frozenset()) -> FixedPoint:
    return FixedPoint(face) if period == 1 else MapCycle(face, period)


class CycleSearch(Finder):
    """Newton's method on the iterate after which a trajectory comes back."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._searches = setting, dict[int, NewtonSearch]()

    def _search(self, period: int) -> NewtonSearch:
        if period not in self._searches:
            self._searches[period] = NewtonSearch(self._setting, of_period(period))
        return self._searches[period]

    def refine(self, guess: Solution) -> Solution | None:
        return self._search(int(guess.period)).refine(guess)

    def recurrence(
        self, parameters: Array, series: TimeSeries, known: Sequence[Solution]
    ) -> Recurrence | None:
        setting, states = self._setting, series.states[::-1][: _LONGEST_PERIOD + 1]
        gaps = (np.abs(states[1:] - states[0]) / setting.state_scale(states[0])).max(axis=1)
        if not np.any(gaps < SAME_CYCLE):
            return None
        period = 1 + int(np.argmax(gaps < SAME_CYCLE))
        if period == 1:
            rest = self._search(1).at_rest(parameters, states[0])
            return rest if rest.attractor and rest.is_stable else Recurrence()
        for face in setting.faces_near(np.abs(states).max(axis=0)):
            for cycle in self._search(period).solve(parameters, states[:1], face):
                orbit = Trajectory(setting, parameters, cycle.state).advance(period - 1).states
                apart = np.abs(orbit[1:] - orbit[0]) / setting.state_scale(orbit[0])
                # A face can hold a trajectory on a cycle that the missing states would invade.
                is_held = face and not states[0, list(face)].any()
                if apart.max(axis=1).min() > NEGLIGIBLE and (cycle.is_stable or is_held):
                    return Recurrence(cycle, period, is_stable=cycle.is_stable)
        return None
