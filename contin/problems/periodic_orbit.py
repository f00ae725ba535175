"""Cycles of flows: y' = T f(y), y(1) = y(0), with a phase condition.

On a rotation, the angles in y are taken less the whole turns that they drift through.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from branches.errors import InputError
from contin.core.collocation.chart import PERIOD, Chart
from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, periodic, phase_condition
from contin.core.collocation.orbit import from_origin
from contin.core.integration.series import TimeSeries
from contin.core.stepping.continuation import TestFunction
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems import reasons
from contin.problems.boundary_value import ends, guesses
from contin.problems.boundary_value.adjoint import level_gradient
from contin.problems.boundary_value.normal_forms import CycleExpansion, CycleForms
from contin.problems.boundary_value.problem import (
    BoundaryValueProblem,
    nearest_to_circle,
    neutral_invaders,
    on_unit_circle,
    orbit_of,
    transverse_multipliers,
)
from contin.problems.boundary_value.returns import ReturnSearch
from contin.problems.boundary_value.starts import Across, FromLoop, Invading, SmallCycle
from contin.problems.connections import loops
from contin.problems.contract import (
    Along,
    Approach,
    BranchStart,
    Encounter,
    End,
    Event,
    Family,
    NormalForm,
    Singularity,
    Solution,
    SpecialPoint,
    Unanswered,
    always,
)
from contin.problems.equilibrium import Equilibrium
from contin.tolerances import (
    ACCURATE_MULTIPLIER,
    ACROSS_UNFOLDING,
    MULTIPLIER_ERROR,
    NEWTON,
    SAME_CYCLE,
    SAME_CYCLE_POINT,
    SAME_POINT,
    SAME_SOLUTION,
    SENSITIVE_MULTIPLIER,
    TINY,
    UNFOLDING,
    VISIBLE,
)

_SHORT_OF_END = 3 * SAME_CYCLE_POINT  # where a branch turns back, beside the one that it meets
_SHARP = 1 / UNFOLDING  # a multiplier this fast in arclength leaves no room for the doubled cycle
_FAR_FROM_ONE = 0.9  # even where it races, as in a canard, a fold's multiplier is nearer
_RADII = tuple(factor * SAME_CYCLE_POINT for factor in (1, 10, 0.1, 0.01))  # of the first cycle
_NORMAL_FORM_ERROR = 20 * SAME_CYCLE_POINT  # of that cycle, at most
_FIRST_POINTS = 3  # of a doubled cycle, which may still be as near to its half as it likes
_SHOWN_MOMENTS = 2000
_FOLD_TESTS = (TestFunction.FOLD, TestFunction.PLUS_ONE)


class CycleEvent(Event[CollocationContinuation]):
    problem: PeriodicOrbit

    @cached_property
    def crossings(self) -> int:
        """Of the unit circle. At a fold they have no meaning of their own."""
        return 0 if self.folds else self.run.fired(TestFunction.SPECTRUM)

    @cached_property
    def critical(self) -> complex:
        return nearest_to_circle(self.solution.spectrum)

    @cached_property
    def folds(self) -> bool:
        """Noise in a converged parameter turns the tangent too, but moves no multiplier."""
        if self.tests.isdisjoint(_FOLD_TESTS) or TestFunction.PLUS_ONE in self.tests:
            return TestFunction.PLUS_ONE in self.tests
        trusted = self.run.multiplier_error("event") < MULTIPLIER_ERROR
        return not (
            trusted and np.abs(self.solution.spectrum - 1).min(initial=np.inf) > _FAR_FROM_ONE
        )

    @cached_property
    def halved(self) -> Solution | None:
        if TestFunction.BRANCHING in self.tests:
            return guesses.halved(self.setting, self.solution, ACROSS_UNFOLDING)
        return guesses.halved(self.setting, self.solution, _SHORT_OF_END) if self.folds else None

    def crosses_smoothly(self) -> bool:
        return bool(self.crossings) and on_unit_circle(self.critical, MULTIPLIER_ERROR)


# --- How to confirm each singularity, and its normal form ---


def _centre(event: CycleEvent) -> Solution:
    return guesses.collapsed(event.setting, event.solution)


def _has_hopf_frequency(event: CycleEvent) -> bool:
    """Cycles shrink to a Hopf point, or to a kink, where no eigenvalue has their frequency."""
    turns = _centre(event).spectrum * event.solution.period / (2 * np.pi)
    return bool(np.abs(turns - 1j).min() < SENSITIVE_MULTIPLIER)


def _halves(event: CycleEvent) -> bool:
    return event.halved is not None


def _halved(event: CycleEvent) -> Solution:
    return event.halved or event.solution


def _has_unit_multiplier(event: CycleEvent) -> bool:
    """Rounding turns the determinant of a canard too, whose multipliers are all far from 1."""
    return bool(np.abs(event.solution.spectrum - 1).min(initial=np.inf) < _FAR_FROM_ONE)


def _own_tangent(event: CycleEvent) -> NormalForm:
    return NormalForm(tangents=(event.run.tangent(),))


def _is_new_fold(event: CycleEvent) -> bool:
    """In a canard the multiplier and the tangent see one fold at different places."""
    folds = [point for point in event.earlier if point.singularity is FOLD]
    if not (event.folds and folds and event.tests.isdisjoint(folds[-1].tests)):
        return event.folds
    here, there = (
        s.parameters[list(event.setting.free)] for s in (event.solution, folds[-1].solution)
    )
    return bool(np.any(np.abs(here - there) >= SAME_POINT * event.setting.parameter_scale(here)))


def _is_sharp(event: CycleEvent) -> bool:
    return event.run.slope(TestFunction.MINUS_ONE) > _SHARP


def _stands(event: CycleEvent) -> bool:
    """A reset can turn a cycle over, so that its multiplier passes -1 on the way to a saddle."""
    has_jumps = bool(orbit_of(event.solution).breaks)
    return has_jumps and abs(event.run.value(TestFunction.FOLD, "event")) < VISIBLE


def _is_invasion(event: CycleEvent) -> bool:
    return bool(event.crossings and neutral_invaders(event.solution))


def _invaders(event: CycleEvent) -> NormalForm:
    return NormalForm(invaders=neutral_invaders(event.solution))


def _is_torus(event: CycleEvent) -> bool:
    return event.crosses_smoothly() and abs(event.critical.imag) > ACCURATE_MULTIPLIER


def _torus_form(event: CycleEvent) -> NormalForm:
    angle = abs(float(np.angle(event.critical)))
    l1 = event.problem.expansion(event.setting, event.solution).torus(angle)
    return NormalForm(l1.subtype, {"l1": l1.coefficient, "angle": angle})


def _doubling_form(event: CycleEvent) -> NormalForm:
    """A multiplier can race so that even the event's is far from -1."""
    cycle = _halved(event)
    if not np.abs(cycle.spectrum + 1).min() < SENSITIVE_MULTIPLIER:
        return NormalForm()
    c = event.problem.expansion(event.setting, cycle).doubling()
    return NormalForm(c.subtype, {"c": c.coefficient})


def _several_at_one(event: CycleEvent) -> bool:
    """A single real multiplier is left to the parity tests, which see it a rounding error away."""
    return event.crosses_smoothly() and event.crossings > 1 and event.critical.real > 0


def _several_at_minus_one(event: CycleEvent) -> bool:
    return event.crosses_smoothly() and event.crossings > 1 and event.critical.real <= 0


def _multiplicity(event: CycleEvent) -> NormalForm:
    return NormalForm("degenerate", {"multiplicity": event.crossings})


# --- The branches that start there ---


def _same_solution(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    yield point.solution.problem.through(point.solution, point)


def _half_cycle(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    yield BranchStart(point.solution.problem, point.solution, point, passes=2, doublings=-1)


def _doubled_cycle(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    twice = guesses.doubled(point.solution)
    yield Across(twice.problem, twice, point, sides=(1,), passes=2, doublings=1)


def _no_room(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    note = "Doubled cycles are not started where cycles are extremely unstable."
    return (replace(start, omission=note) for start in _doubled_cycle(setting, point))


def _crossing_cycle(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    [tangent] = point.normal_form.tangents
    yield Across(point.solution.problem, point.solution, point, passes=2, tangent=tangent)


def _both_faces(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    yield from _same_solution(setting, point)
    for invader in point.normal_form.invaders:
        family = point.solution.problem.on(point.solution.face - {invader})
        sides = (1,) if setting.system.nonnegative[invader] else (1, -1)
        yield Invading(family, point.solution, point, sides=sides, invader=invader)


# --- The table ---

_SPECTRUM = (TestFunction.SPECTRUM,)
_SEVERAL = "several multipliers cross together, and not all branches may be followed"
_NO_CURVE = (
    "Curves of multiple branch points of cycles, or of those with resets or delays, are not drawn."
)

COLLAPSE = Singularity(  # a Hopf point, as its cycles see it
    "H",
    tests=(TestFunction.AMPLITUDE,),
    within=_SHORT_OF_END,
    branches=_same_solution,
    solution=_centre,
    is_end=True,
    is_degenerate_if_vertical=True,
)
HALVING = Singularity(  # a period doubling, as the doubled cycle sees it
    "PD",
    tests=(TestFunction.BRANCHING, *_FOLD_TESTS),
    within=_SHORT_OF_END + SAME_CYCLE,
    confirm=_halves,
    normal_form=_doubling_form,
    branches=_half_cycle,
    solution=_halved,
    is_end=True,
    doubles=True,
)
BRANCH_POINT = Singularity(
    "BPC",
    tests=(TestFunction.BRANCHING,),
    within=SAME_CYCLE_POINT + SAME_CYCLE,
    confirm=_has_unit_multiplier,
    normal_form=_own_tangent,
    branches=_crossing_cycle,
    no_curve=_NO_CURVE,
)
FOLD = Singularity("LPC", _FOLD_TESTS, SAME_CYCLE, _is_new_fold, _own_tangent)
DOUBLING = Singularity(
    "PD",
    (TestFunction.MINUS_ONE,),
    SAME_CYCLE,
    always,
    _doubling_form,
    _doubled_cycle,
    doubles=True,
)
SHARP_DOUBLING = replace(DOUBLING, confirm=_is_sharp, branches=_no_room)
STANDING_DOUBLING = replace(SHARP_DOUBLING, confirm=_stands)
INVASION = Singularity("BPC", _SPECTRUM, SAME_CYCLE, _is_invasion, _invaders, _both_faces)
EXTINCTION = replace(INVASION, tests=(), within=SAME_CYCLE_POINT)  # as the invader's cycle sees it
TORUS = Singularity("NS", _SPECTRUM, SAME_CYCLE, _is_torus, _torus_form)
MULTIPLE_BRANCH_POINT = Singularity(
    "BPC",
    _SPECTRUM,
    SAME_CYCLE,
    _several_at_one,
    _multiplicity,
    warning=_SEVERAL,
    no_curve=_NO_CURVE,
)
MULTIPLE_DOUBLING = Singularity(
    "PD",
    _SPECTRUM,
    SAME_CYCLE,
    _several_at_minus_one,
    _multiplicity,
    _doubled_cycle,
    warning=_SEVERAL,
)


@dataclass(frozen=True)
class PeriodicOrbit(BoundaryValueProblem, Family[CollocationContinuation]):
    kind = "cycle"
    singularities = (
        COLLAPSE,
        HALVING,
        BRANCH_POINT,
        FOLD,
        STANDING_DOUBLING,
        SHARP_DOUBLING,
        DOUBLING,
        INVASION,
        TORUS,
        MULTIPLE_BRANCH_POINT,
        MULTIPLE_DOUBLING,
    )

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        y = chart.y
        return BoundaryValueSystem(y, chart.flow, [PERIOD], periodic(y), [phase_condition(len(y))])

    @classmethod
    def admits(cls, system: System) -> bool:
        return cls.rest.admits(system)

    @classmethod
    def finder(cls, setting: Setting) -> ReturnSearch:
        return ReturnSearch(setting, cls())

    @classmethod
    def guess(
        cls, setting: Setting, parameters: Array, states: Array, times: Array | None
    ) -> Solution | None:
        if times is None:
            return None
        system, steps = setting.system, np.diff(times)
        if len(times) < 8 or not np.all(steps >= 0 if system.hybrid else steps > 0):
            raise InputError("An orbit needs at least 8 times, in increasing order.")
        if system.hybrid or system.clock is not None:
            return guesses.by_simulation(setting, cls(), parameters, states[0], steps.sum())[0]
        states = (
            states[0] + np.cumsum(setting.apart(states, np.vstack([states[0], states[:-1]])), 0)
            if system.angles
            else states
        )
        series = TimeSeries.through(times, states, system.has_face)
        return guesses.simulated(setting, cls(), parameters, series, times[0])

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        centre, coefficients = point.solution, point.normal_form.coefficients
        if isinstance(centre.problem, Equilibrium) and "omega" in coefficients:
            start = SmallCycle(
                cls(centre.face),
                centre,
                point,
                omega=coefficients["omega"],
                radii=_RADII,
                reach=_NORMAL_FORM_ERROR,
            )
            warning = "several eigenvalues cross together; not all cycles born here may be found"
            is_multiple = "multiplicity" in coefficients
            yield replace(start, optional=True, warning=warning) if is_multiple else start

    def through(self, solution: Solution, at: SpecialPoint | None = None) -> BranchStart:
        if at and at.singularity is FOLD:  # where the parameter cannot be held
            return Along(self, solution, at, tangent=at.normal_form.tangents[0])
        if solution.saddles:  # longer cycles only lead back to a point that is known
            return FromLoop(self, solution._replace(saddles=()), at, sides=(-1,) if at else (-1, 1))
        return super().through(solution, at)

    def one_period(self, setting: Setting, solution: Solution) -> tuple[Array, Array]:
        orbit = orbit_of(solution)
        moments = orbit.moments(max(1, min(8, _SHOWN_MOMENTS // len(orbit.values))))
        if not orbit.breaks:
            return moments * solution.period, orbit.states(moments)
        ends = orbit.segments[1]
        others = np.append(orbit.origin(setting.system.clock), moments[:-1])
        moments = np.append(ends, others)
        states = np.vstack([orbit.states(ends, True), orbit.states(others)])
        [times], [states] = from_origin(moments[None], moments[None], states[None], orbit.drift)
        return np.append(times, 1) * solution.period, np.vstack([states, states[0] + orbit.drift])

    def as_row(self, setting: Setting, solution: Solution, beside: Samples) -> Samples | None:
        """In a plane, curves of cycles stop short of the loops on which they end."""
        free = solution.parameters[None, list(setting.free)]
        is_short = (
            solution.saddles and free.size > 1 and not np.allclose(free, beside.free, NEWTON, 0)
        )
        return beside._replace(free=free) if is_short else None

    def expansion(self, setting: Setting, cycle: Solution) -> CycleForms:
        return CycleExpansion(setting, cycle)

    def located(self, setting: Setting, estimate: SpecialPoint) -> SpecialPoint:
        """The loop that a long cycle nears."""
        return loops.located(setting, estimate)

    def transverse(self, spectrum: Any) -> Mapping[int, Array]:
        pairs = transverse_multipliers(self.face, spectrum).items()
        return {i: np.log(np.abs(multipliers) + TINY) for i, multipliers in pairs}

    def level_gradient(
        self, setting: Setting, point: SpecialPoint, variation: Variation
    ) -> Array | None:
        if point.normal_form.subtype == "open":
            raise Unanswered("its orbit does not close, and so has no periodic adjoint")
        if point.singularity is not ends.SNIC:
            return level_gradient(setting, point, variation)
        rest = self.rest(setting.face_of(point.solution.state))
        fold = replace(point, solution=point.solution._replace(problem=rest))
        return rest.level_gradient(setting, fold, variation)

    def event(self, run: CollocationContinuation, earlier: Sequence[SpecialPoint]) -> CycleEvent:
        return CycleEvent(self, run, earlier)

    def classify(self, event: Any) -> list[Encounter]:
        if TestFunction.AMPLITUDE in event.tests and not _has_hopf_frequency(event):
            return [Approach(("H",), _SHORT_OF_END, End(_centre(event), reasons.EQUILIBRIUM))]
        if event.tests and event.run.count > _FIRST_POINTS and self._has_slipped(event):
            saddle = ends.nearby_saddle(event.setting, event.solution, VISIBLE)
            is_on_loop = saddle and saddle.face == self.face  # where any two laps are alike
            return [End(event.solution, reasons.NEAR_LOOP if is_on_loop else reasons.SLIPPED)]
        match super().classify(event):
            case [] if event.crossings and not event.crosses_smoothly():
                return [End(event.solution, reasons.KINK)]
            case [SpecialPoint() as fold] if (
                fold.singularity is FOLD and TestFunction.MINUS_ONE in event.tests
            ):
                # On a very unstable cycle, a multiplier can pass both 1 and -1 within rounding.
                both: list[Encounter] = [fold, SHARP_DOUBLING.at(event)]
                before = self.solution(event.run, "before").spectrum
                return both if before[np.argmax(np.abs(before))].real > 0 else both[::-1]
            case found:
                return found

    def _has_slipped(self, event: CycleEvent) -> bool:
        """A step across a narrow pitchfork can land on the half cycle, run through twice."""
        orbit = orbit_of(self.solution(event.run, "before"))
        return orbit.repeats(2, event.setting.sizes, SAME_SOLUTION)

    def ending(
        self, run: CollocationContinuation, known: Sequence[SpecialPoint]
    ) -> Encounter | None:
        if ends.is_vertical(run):
            return End(self.solution(run, "last"), reasons.VERTICAL)
        end = ends.at_limits(self, run, EXTINCTION) or ends.infinite_period(self, run, known)
        end = end or ends.ring_ahead(self, run)
        if isinstance(end, End) and end.reason is reasons.MESH:
            return self.limit(run) or end
        if isinstance(end, SpecialPoint) and end.singularity is ends.HOMOCLINIC:
            return self.located(run.setting, end)
        return end

    def limit(self, run: CollocationContinuation) -> Encounter | None:
        estimate = ends.homoclinic_at_stall(self, run)
        return estimate and self.located(run.setting, estimate)
