"""Cycles of large models, with their leading multipliers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from contin.core.sparse.cycles import HALVES, CycleContinuation
from contin.core.sparse.radau import FEWEST, MOST, Wave
from contin.core.stepping.continuation import Continuation, Place, Section, TestFunction
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.contract import (
    Approach,
    BranchStart,
    Encounter,
    End,
    Event,
    Family,
    Finder,
    NormalForm,
    Singularity,
    Solution,
    SpecialPoint,
)
from contin.problems.large.equilibrium import LargeEquilibrium
from contin.problems.large.expansion import LargeExpansion
from contin.problems.large.identity import are_alike
from contin.problems.large.problem import LargeProblem, known, remoteness
from contin.tolerances import MULTIPLIER_ERROR, SAME_CYCLE_POINT, SAME_POINT, VISIBLE

MOST_STATES = 1000
_SHOWN_MOMENTS = 128
_LONGEST_PERIOD = 30  # times the first of its branch
_BEYOND_CANARDS = 6  # likewise, where the parameter stands still
_UPRIGHT = 10 * VISIBLE  # a slope at which a multiplier's crossing may be that of a fold
_TOO_MANY = f"Cycles are left out: they are followed in models of up to {MOST_STATES} states."
_MULTIPLE = "Cycles are not started from multiple Hopf points. Simulation looks for stable ones."


def _wave(solution: Solution) -> Wave:
    return cast(Wave, solution.orbit)


def _cycle(parameters: Array, period: float, wave: Wave, *rest: Any) -> Solution:
    """The rest are its extremes and multipliers, if they are known."""
    rest = rest or (wave.values.min(axis=(0, 1)), wave.values.max(axis=(0, 1)), np.zeros(0))
    low, high, multipliers = rest
    orbit: Any = wave
    return Solution(
        LargeCycle(), parameters, wave.values[-1, -1], period, low, high, multipliers, orbit
    )


def _halved(cycle: Solution) -> Solution:
    """The one that it runs through twice."""
    wave = _wave(cycle)
    mesh = np.append(2 * wave.mesh[wave.mesh < 0.5 - VISIBLE], 1)
    orbit: Any = Wave.of(mesh, lambda times: wave(times / 2))
    return cycle._replace(period=cycle.period / 2, orbit=orbit)


@dataclass(frozen=True, eq=False)
class _Growing(BranchStart):
    """By adding a little of a wave to the solution."""

    change: Wave = field(kw_only=True)

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run, cycle = CycleContinuation(setting, sections), self.solution
        is_new = not np.ptp(_wave(cycle).values, axis=(0, 1)).any()
        run.load(cycle.parameters, cycle.period, _wave(cycle), self.change if is_new else None)
        return run if run.start_along(run.direction(self.change), side) else None


class CycleEvent(Event[CycleContinuation]):
    @cached_property
    def crossings(self) -> int:
        return self.run.fired(TestFunction.SPECTRUM)

    @cached_property
    def critical(self) -> complex:
        """NaN, unless a multiplier crosses the unit circle."""
        spectrum = self.solution.spectrum
        nearest = complex(spectrum[np.abs(np.abs(spectrum) - 1).argmin()])
        error = max(abs(abs(nearest) - 1), self.run.history.error[-2:].max())
        return nearest if self.crossings and error < MULTIPLIER_ERROR else np.nan

    @cached_property
    def is_at_one(self) -> bool:
        return self.critical.real > 0 and not self.critical.imag

    @cached_property
    def turns(self) -> bool:
        upright = abs(self.run.value(TestFunction.FOLD, "event")) < _UPRIGHT
        return TestFunction.FOLD in self.tests or (self.is_at_one and upright)

    @cached_property
    def changes_count(self) -> bool:
        before, after = (self.run.unstable(end) // 1 for end in ("before", "trial"))
        return bool(self.crossings) or before != after

    @cached_property
    def only_touches(self) -> bool:
        """On the side branch of a pitchfork, a multiplier reaches 1 and turns back.

        Noise turns the tangent of a canard too, whose multipliers are far from 1.
        """
        is_at_one = np.abs(self.solution.spectrum - 1).min() < MULTIPLIER_ERROR
        return self.turns and not self.changes_count and bool(is_at_one)

    def counted(self, form: NormalForm, expected: int = 1) -> NormalForm:
        if self.crossings <= expected:
            return form
        return NormalForm("degenerate", {"multiplicity": self.crossings})


def _is_fold(event: CycleEvent) -> bool:
    return event.turns and event.changes_count


def _is_branch_point(event: CycleEvent) -> bool:
    return event.is_at_one or event.only_touches


def _is_doubling(event: CycleEvent) -> bool:
    return event.critical.real < 0 and not event.critical.imag


def _is_torus(event: CycleEvent) -> bool:
    return abs(event.critical.imag) > 0


def _with_course(event: CycleEvent) -> NormalForm:
    if event.only_touches:
        return NormalForm()
    return event.counted(
        NormalForm(tangents=(event.run.critical_course(event.critical.real).values,))
    )


def _torus_form(event: CycleEvent) -> NormalForm:
    return event.counted(NormalForm(None, {"angle": abs(float(np.angle(event.critical)))}), 2)


def _crossing_cycles(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    cycle, wave = point.solution, _wave(point.solution)
    for course in (x for x in point.normal_form.tangents if x.shape == wave.values.shape):
        step = 50 * VISIBLE * course / np.abs(course / setting.sizes).max()
        highs = [(wave.values + side * step).max(axis=(0, 1)) for side in (1, -1)]
        sides = (1,) if are_alike(setting, highs[0], highs[1], VISIBLE) else (1, -1)
        yield _Growing(
            cycle.problem,
            cycle,
            point,
            sides=sides,
            passes=2,
            remoteness=remoteness(point.solution, 1),
            change=Wave(wave.mesh, course),
        )


def _doubled_cycles(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    cycle, wave = point.solution, _wave(point.solution)
    mesh = np.append(wave.mesh[:-1], 1 + wave.mesh) / 2
    omission = "Doubled cycles that need too fine a mesh are left out." * (len(mesh) > MOST + 1)
    for course in (x for x in point.normal_form.tangents if x.shape == wave.values.shape):
        twice = _cycle(cycle.parameters, 2 * cycle.period, Wave(mesh, np.vstack([wave.values] * 2)))
        yield _Growing(
            cycle.problem,
            twice,
            point,
            sides=(1,),
            passes=2,
            doublings=1,
            omission=omission or None,
            remoteness=remoteness(point.solution, 1),
            change=Wave(mesh, np.vstack([course, -course])),
        )


_TESTS = (TestFunction.FOLD, TestFunction.SPECTRUM)
_ROWS = (
    Singularity("LPC", _TESTS, SAME_CYCLE_POINT, _is_fold),
    Singularity("BPC", _TESTS, SAME_CYCLE_POINT, _is_branch_point, _with_course, _crossing_cycles),
    Singularity(
        "PD", _TESTS, SAME_CYCLE_POINT, _is_doubling, _with_course, _doubled_cycles, doubles=True
    ),
    Singularity("NS", _TESTS, SAME_CYCLE_POINT, _is_torus, _torus_form),
)


class _Refiner(Finder):
    def __init__(self, setting: Setting) -> None:
        self._setting = setting

    def refine(self, guess: Solution) -> Solution | None:
        if guess.problem.obstacle(self._setting, guess):
            return None
        run = guess.problem.continuation(self._setting, guess.problem.through(guess), ())
        is_found = run.start_on_section(0, 1) and run.value(TestFunction.AMPLITUDE, "last") > 0
        self.work += run.work
        if not is_found:
            return None
        cycle = guess.problem.solution(run, "last")
        return cycle if run.value(HALVES, "last") > 0 else self.refine(_halved(cycle))


@dataclass(frozen=True)
class LargeCycle(LargeProblem, Family[CycleContinuation]):
    kind = "cycle"
    rank = 1.0
    same_within = VISIBLE
    most_points, most_special_points = 1000, 100
    singularities: ClassVar[tuple[Singularity, ...]] = _ROWS

    @classmethod
    def admits(cls, system: System) -> bool:
        return system.is_large

    @classmethod
    def finder(cls, setting: Setting) -> Finder:
        return _Refiner(setting)

    @classmethod
    def guess(
        cls, setting: Setting, parameters: Array, states: Array, times: Array | None
    ) -> Solution | None:
        from scipy.interpolate import CubicSpline

        if times is None:
            return None
        period = float(times[-1] - times[0])
        shares = (times - times[0]) / period
        spline = CubicSpline(shares, states - shares[:, None] * (states[-1] - states[0]))
        wave = Wave.of(np.linspace(0, 1, 2 * FEWEST + 1), spline)
        for _ in range(2):
            wave = Wave.of(wave.better_mesh(amounts=False), spline)
        return _cycle(parameters, period, wave)

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        if point.type != "H":
            return
        centre, (_, coefficients, *_) = point.solution, point.normal_form
        omission = _MULTIPLE if "multiplicity" in coefficients else None
        if omission := _TOO_MANY if len(centre.state) > MOST_STATES else omission:
            yield BranchStart(cls(), centre, point, omission=omission)
            return
        [q] = LargeExpansion.of(setting, centre).kernel(1j * coefficients["omega"])
        mesh, period = np.linspace(0, 1, FEWEST + 3), 2 * np.pi / coefficients["omega"]
        change = Wave.of(mesh, lambda times: (np.exp(2j * np.pi * times)[:, None] * q).real)
        still = _cycle(centre.parameters, period, Wave(mesh, centre.state + 0 * change.values))
        yield _Growing(
            cls(), still, point, sides=(1,), remoteness=remoteness(point.solution, 2), change=change
        )

    def continuation(
        self, setting: Setting, start: BranchStart, sections: Sequence[Section]
    ) -> CycleContinuation:
        run, cycle = CycleContinuation(setting, sections), start.solution
        run.load(cycle.parameters, cycle.period, _wave(cycle))
        return run

    def solution(self, run: CycleContinuation, place: Place) -> Solution:
        return _cycle(*run.reading(place))

    def event(self, run: CycleContinuation, earlier: Sequence[SpecialPoint]) -> CycleEvent:
        return CycleEvent(self, run, earlier)

    def classify(self, event: Any) -> list[Encounter]:
        cycle = event.solution
        if TestFunction.INFINITY in event.tests:
            return [End(cycle, reasons.INFINITY)]
        if TestFunction.AMPLITUDE in event.tests:
            state = _wave(cycle).mean
            centre = Solution(
                LargeEquilibrium(), cycle.parameters, state, 0, state, state, np.zeros(0, complex)
            )
            return [Approach(("H",), 5 * VISIBLE, End(centre, reasons.EQUILIBRIUM))]
        if HALVES in event.tests and event.run.value(HALVES, "before") > 0:
            return [Approach(("PD",), 20 * VISIBLE, End(_halved(cycle), reasons.JOINED))]
        found = super().classify(event)
        return [replace(cast(SpecialPoint, each), is_end=event.only_touches) for each in found]

    def ending(self, run: CycleContinuation, known: Sequence[SpecialPoint]) -> End | None:
        values, periods = run.history.free[-4:], run.history.period
        stands = np.ptp(values) < SAME_POINT * run.setting.widths[0] and len(periods) > len(values)
        if (
            periods[-1] > _LONGEST_PERIOD * periods.min()
            or stands
            and periods[-1] > _BEYOND_CANARDS * periods.min()
        ):
            return End(self.solution(run, "last"), reasons.UNEXPLAINED_PERIOD)
        return End(self.solution(run, "last"), reasons.MESH) if run.is_unresolved else None

    def obstacle(self, setting: Setting, solution: Solution) -> reasons.Reason | None:
        return reasons.Reason("size", note=_TOO_MANY) if len(solution.state) > MOST_STATES else None

    def shown(self, spectrum: Any) -> Any:
        return known(spectrum)

    def one_period(self, setting: Setting, solution: Solution) -> tuple[Array, Array] | None:
        times = np.append((wave := _wave(solution)).moments(_SHOWN_MOMENTS), 1)
        return times * solution.period, wave(times)

    def as_row(self, setting: Setting, solution: Solution, beside: Samples) -> Samples | None:
        free = solution.parameters[list(setting.free)]
        return None if np.array_equal(beside.free[0], free) else beside._replace(free=free[None])
