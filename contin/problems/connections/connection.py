"""Orbits from one saddle to another with as many unstable directions, or back to the same."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from contin.core.collocation.chart import Chart
from contin.core.collocation.continuation import BLOCKS_ALONE, CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem
from contin.core.collocation.orbit import logged
from contin.core.collocation.supervised import SupervisedContinuation
from contin.core.stepping.continuation import LinearAlgebra, Outcome, Place
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.boundary_value import ends
from contin.problems.boundary_value.problem import BoundaryValueProblem, orbit_of
from contin.problems.connections import projection, truncation
from contin.problems.connections.saddles import Spectra
from contin.problems.contract import (
    Approach,
    BifurcationCurve,
    BranchStart,
    Encounter,
    End,
    Event,
    NormalForm,
    Singularity,
    Solution,
    SpecialPoint,
)
from contin.problems.equilibrium import Equilibrium
from contin.tolerances import (
    NEGLIGIBLE,
    NEWTON,
    SAME_CYCLE,
    SAME_CYCLE_POINT,
    SAME_POINT,
    SAME_SOLUTION,
    TRUNCATION,
    VISIBLE,
)

# Times TRUNCATION: an orbit is cut anew outside these errors, and no step goes beyond the last.
_NEEDLESSLY_SMALL, _STALE, _LARGEST_ERROR = 1e-5, 1e2, NEWTON / TRUNCATION
_LONGEST_BASIS = 2.0  # it has then turned by 60 degrees
_FLOOR = 0.03  # changes below it count as absolute; but in a small loop, only below its extent
# The end unknowns count for little in the metric: the saddles against the orbit's scales, the
# bases, and the eigenvalues times the duration.
_SADDLE_SCALE, _BASIS_SCALE, _BLOCK_SCALE = 2.0, 5.0, 100.0
_LINGERING = 10  # points, since the duration grows in leaps
_NEAR_BIRTH = 2 * VISIBLE  # of the ranges: a shrinking loop ends on a Bogdanov-Takens point here
_LOOP_OVER_OFFSET = 10  # beside one, a loop is three times as wide as its saddle is far from it


class ConnectionRun(SupervisedContinuation):
    slow_tests, noise = ("neutral", "hyperbolic", "invaded"), SAME_SOLUTION
    most_batches, reach = 12, 60 * VISIBLE  # no zero hides in a stretch, since each row is tested
    problem: Connection
    errors: Array | None = None  # of the cuts at the last point

    def evaluate(self, place: Place) -> Array:
        leg, spectra = self.problem.leg(self, place)
        errors = truncation.errors_of(self.setting, leg, spectra) / TRUNCATION
        if place == "last":
            self.errors, self.latest = errors, (leg, spectra)
        return self._tests_of(spectra)

    def since(self, row: int) -> Array:
        """Beside a fold, a few steps may pass two zeros."""
        places = self.setting.placed(self.free_since(row))
        saddles = self.problem.saddles(self, None)[row:]
        return self._tests_of(self.problem.spectra(self.setting, places, saddles))

    def _tests_of(self, spectra: Spectra) -> Array:
        rates = spectra.invasion / np.abs(spectra.inside).max()
        invaded = np.sign(rates).prod(axis=-1) * np.abs(rates).min(axis=-1, initial=1)
        neutral = spectra.attraction if self.problem.closes else np.ones_like(invaded)
        return np.stack([neutral, spectra.hyperbolicity, invaded], axis=-1)

    def is_sound(self) -> bool:
        return self.errors is not None and bool(self.errors.max() < _LARGEST_ERROR)

    def advance(self) -> Outcome:
        if self.errors is not None and self._is_stale(self.errors):
            self._cut_anew(*self.latest)
        return super().advance()

    def _is_stale(self, errors: Array) -> bool:
        n, unstable = self.equations.size, self.problem.manifolds
        bases = self.end_unknowns("last")[n * len(unstable) :]
        has_turned = projection.basis_length(bases, n, unstable[0]) > _LONGEST_BASIS
        return bool(has_turned or errors.max() > _STALE or errors.min() < _NEEDLESSLY_SMALL)

    def _cut_anew(self, leg: Solution, spectra: Spectra) -> None:
        problem, setting = self.problem, self.setting
        if (new := problem.recut(setting, leg, spectra, TRUNCATION)) is not None:
            kept = len(setting.free) + 1 + self.equations.size * len(leg.saddles)
            self.reload(lambda: problem.load(self, new), kept)


class ConnectionEvent(Event[CollocationContinuation]):
    problem: Connection

    @cached_property
    def spectra(self) -> Spectra:
        return self.problem.leg(self.run, "event")[1]


def _form(event: ConnectionEvent) -> NormalForm:
    form = event.spectra.normal_form(np.array([s.state for s in event.solution.saddles]))
    return NormalForm(form.subtype)


def _weakest(event: ConnectionEvent) -> Solution:
    """The saddle that is nearest to being none."""
    state = event.solution.saddles[np.abs(event.spectra.leading).min(axis=0).argmin()].state
    rest = Equilibrium(event.setting.face_of(state))
    return Solution(rest, event.solution.parameters, state, 0, state, state, np.zeros(0))


def _folds(event: ConnectionEvent) -> bool:
    rates = np.abs(event.spectra.leading)
    is_real = rates.min() < SAME_CYCLE * rates.max()
    return bool(is_real) and Expansion(event.setting, _weakest(event)).is_unfolded()


def _invaded(event: ConnectionEvent) -> NormalForm:
    invader = sorted(event.solution.face)[np.abs(event.spectra.invasion).argmin()]
    return NormalForm("degenerate", invaders=(invader,))


def _meets_saddle(setting: Setting, leg: Solution) -> bool:
    """Between its first fast part and its last."""
    states = orbit_of(leg).states(orbit_of(leg).mesh)
    speeds = ends.speeds_at(setting, leg, states)
    first, last = np.flatnonzero(speeds >= ends.SLOW * speeds.max())[[0, -1]]
    state = states[first + speeds[first : last + 1].argmin()]
    saddle = ends.nearby_saddle(setting, leg, np.inf, state)
    return bool(saddle and ends.gaps_to(setting, leg, saddle.state, state[None])[0] < VISIBLE)


NEUTRAL_SADDLE = Singularity(
    "NSS", ("neutral",), SAME_CYCLE_POINT, normal_form=_form, born=("LPC",)
)
NON_CENTRAL = Singularity(
    "NCH",
    tests=("hyperbolic",),
    within=SAME_CYCLE_POINT,
    confirm=_folds,
    solution=lambda event: event.solution._replace(state=_weakest(event).state),
    is_end=True,
    lies_on="LP",
)
INVASION = Singularity("BPC", ("invaded",), SAME_CYCLE_POINT, normal_form=_invaded)


@dataclass(frozen=True)
class Connection(BoundaryValueProblem, BifurcationCurve[CollocationContinuation]):
    """It runs from the first saddle to the next. The other legs of its loop persist."""

    manifolds: tuple[int, ...] = (1,)  # the dimension of each saddle's unstable one, in the face
    plain: Face = frozenset()  # the states that are zero at some saddle
    closes: bool = True  # or else it belongs to no loop
    bounds_below = 2  # unstable cycles may fold into stable ones within a hair's breadth
    rank = 0.5  # folds of cycles end on it
    same_within, least_amplitude, most_points = SAME_CYCLE_POINT, 0.0, 1500
    singularities = (NON_CENTRAL, NEUTRAL_SADDLE, INVASION)

    def chart(self, setting: Setting) -> Chart:
        return Chart(setting.system, setting.moving, self.base.face, plain=self.plain)

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        return projection.boundary_value(chart, len(self.manifolds), self.manifolds[0])

    def linear_algebra(self, setting: Setting) -> LinearAlgebra:
        return BLOCKS_ALONE

    def new_run(self, *arguments: Any) -> ConnectionRun:
        run = ConnectionRun(*arguments)
        run.problem = self
        return run

    def spectra(self, setting: Setting, parameters: Array, saddles: Array) -> Spectra:
        return Spectra.at(setting, self.base.face, parameters, saddles, self.manifolds)

    def recut(
        self, setting: Setting, leg: Solution, spectra: Spectra, error: float
    ) -> Solution | None:
        track, saddles = truncation.Track.of(leg), np.array([s.state for s in leg.saddles])
        return truncation.truncated(
            setting, leg.problem, leg.parameters, track, saddles, spectra, error
        )

    def load(self, run: CollocationContinuation, solution: Solution) -> None:
        setting, orbit, own = run.setting, orbit_of(solution), run.equations.active
        run.load(solution.parameters, solution.period, orbit)
        saddles = np.array([saddle.state for saddle in solution.saddles])
        places = run.charted(logged(saddles, orbit.signs))
        pair = [0, 1 % len(saddles)]
        slopes = np.where(orbit.signs, saddles[pair], setting.sizes)
        matrices = setting.jacobians(solution.parameters, saddles[pair]) * slopes[:, None]
        matrices = solution.period * (matrices / slopes[..., None])[:, own][..., own]
        offsets = run.charted(orbit(np.array([0.0, 1.0]))) - places[pair]
        bases, blocks, along = projection.end_values(matrices, offsets, self.manifolds[0])
        extent = truncation.extent(orbit, setting.sizes) / np.where(orbit.signs, 1, setting.sizes)
        extent, parts = extent[own], (places, bases, blocks, along)
        floors = _FLOOR * extent + np.minimum(extent, _FLOOR)
        scales: tuple[Any, ...] = (
            _SADDLE_SCALE * (extent + floors),
            _BASIS_SCALE,
            _BLOCK_SCALE + np.abs(blocks).max(),
            extent.max(),
        )
        scale = np.concatenate([(0 * x + s).ravel() for x, s in zip(parts, scales, strict=True)])
        run.load_ends(np.concatenate(parts, axis=None), scale, np.append(bases, solution.period))
        run.resolve(floors)

    def saddles(self, run: CollocationContinuation, place: Place | None) -> Array:
        values, count = run.end_unknowns(place), len(self.manifolds)
        y = values[..., : count * run.equations.size].reshape(*values.shape[:-1], count, -1)
        states, is_plain = run.states(y), np.isin(range(len(run.setting.sizes)), [*self.plain])
        return np.where(is_plain & (np.abs(states) < NEGLIGIBLE * run.setting.sizes), 0, states)

    def _reaching(self, low: Array, high: Array, saddles: Array) -> tuple[Array, Array]:
        """The extremes, with those of the saddles that the orbit stops short of."""
        if self.base.tally.winding:
            return low, high
        return np.minimum(low, saddles.min(axis=-2)), np.maximum(high, saddles.max(axis=-2))

    def leg(self, run: CollocationContinuation, place: Place) -> tuple[Solution, Spectra]:
        parameters, _, period, low, high, _, orbit = run.reading(place)
        spectra = self.spectra(run.setting, parameters, saddles := self.saddles(run, place))
        extremes, multipliers = self._reaching(low, high, saddles), spectra.multipliers(period)
        facts = saddles[0], period, *extremes, multipliers, orbit, spectra.saddles(saddles)
        return Solution(self.base, parameters, *facts), spectra

    def solution(self, run: CollocationContinuation, place: Place) -> Solution:
        return self.leg(run, place)[0]

    def _count(self, spectra: Spectra) -> Any:
        """A connection that closes no loop makes no attractor."""
        count = spectra.unstable_count
        return count if self.closes else 0 * count + max(self.manifolds)

    def unstable(self, run: CollocationContinuation, place: Place) -> float:
        return float(self._count(self.leg(run, place)[1]))

    def samples(self, run: CollocationContinuation) -> Samples:
        rows, saddles = run.samples(), self.saddles(run, None)
        spectra = self.spectra(run.setting, run.setting.placed(rows.free), saddles)
        rows.profile[:, 0] = saddles[:, 0]
        low, high = self._reaching(rows.low, rows.high, saddles)
        return rows._replace(
            unstable=self._count(spectra),
            low=low,
            high=high,
            spectrum=spectra.multipliers(rows.period),
        )

    def invariants(
        self, setting: Setting, free: Array, low: Array, high: Array, period: Any
    ) -> tuple[Array, Array]:
        return super().invariants(setting, free, low, high, 0 * period)

    def event(self, run: CollocationContinuation, earlier: Sequence[SpecialPoint]) -> Event:
        return ConnectionEvent(self, run, earlier)

    def classify(self, event: Any) -> list[Encounter]:
        if "hyperbolic" in event.tests and not _folds(event):
            return [End(event.solution, reasons.SADDLE)]
        return super().classify(event)

    def ending(
        self, run: CollocationContinuation, known: Sequence[SpecialPoint]
    ) -> Encounter | None:
        at_limits = ends.at_limits(self, run, replace(INVASION, tests=()), "degenerate")
        return at_limits or self._collapse(run, known) or self._lingering(run)

    def limit(self, run: CollocationContinuation) -> End | None:
        """As the orbit lingers, it may come to where no new cut converges."""
        is_over = ends.drift_over(run, _LINGERING) < SAME_CYCLE
        return End(self.solution(run, "last"), reasons.LONG_PERIOD) if is_over else None

    def _lingering(self, run: CollocationContinuation) -> End | None:
        """The orbit grows ever longer at one place, as where it runs into a saddle on its way."""
        periods = run.history.period
        shorter = np.flatnonzero(2 * periods[:-_LINGERING] < periods[-1])
        is_over = len(shorter) and (
            ends.drift_over(run, len(periods) - shorter[-1]) < SAME_CYCLE
            or periods[-1] > ends.LONGEST * periods.min()
        )
        if not is_over and ends.drift_over(run, _LINGERING) < SAME_SOLUTION:
            is_over = _meets_saddle(run.setting, self.solution(run, "last"))
        return End(self.solution(run, "last"), reasons.LONG_PERIOD) if is_over else None

    def _collapse(
        self, run: CollocationContinuation, known: Sequence[SpecialPoint]
    ) -> Approach | None:
        setting, free = run.setting, run.history.free[-2:]
        for birth in (point.solution for point in known if point.type == "BT"):
            place = birth.parameters[list(setting.free)]
            gaps = (np.abs(free - place) / setting.parameter_scale(place)).max(axis=1)
            if gaps[-1] < min(gaps[0], _NEAR_BIRTH):
                leg, scale = self.solution(run, "last"), setting.state_scale(birth.state)
                offset = np.abs(setting.apart(leg.state, birth.state) / scale).max()
                size = ((leg.high - leg.low) / scale).max()
                # A symmetry may hold the saddle in its place.
                if offset < size and (size < _LOOP_OVER_OFFSET * offset or gaps[-1] < SAME_CYCLE):
                    return Approach(("BT",), SAME_POINT, End(birth, reasons.EQUILIBRIUM))
        return None

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        return iter(())  # such a point brings its own start


@dataclass(frozen=True)
class Homoclinic(Connection):
    kind = "HOM"


@dataclass(frozen=True)
class Heteroclinic(Connection):
    kind = "HET"


def converged(
    setting: Setting,
    family: Any,
    parameters: Array,
    track: truncation.Track,
    saddles: Array,
    closes: bool = True,
) -> BranchStart | None:
    """The connection near a track, with one parameter free, as the start of its curve.

    It is solved for with ever longer ends, until the parameter no longer moves.
    """
    spectra = Spectra.at(setting, family.face, parameters, saddles)
    error, first = NEWTON, spectra.unstable[0]
    if not 0 < first == spectra.unstable[1 % len(saddles)] < spectra.inside.shape[-1]:
        return None
    plain = frozenset().union(*map(setting.face_of, saddles)) - family.face
    leg = truncation.truncated(setting, family, parameters, track, saddles, spectra, error)
    kind, earlier = Homoclinic if len(saddles) == 1 else Heteroclinic, np.inf
    while leg and error > TRUNCATION * _NEEDLESSLY_SMALL**2:
        problem = kind(leg.problem, spectra.unstable, plain, closes)
        run = problem.continuation(setting, BranchStart(problem, leg), ())
        if not run.start_on_section(1, 1) or run.shortfall > 1:
            return None
        extent, (leg, spectra) = leg.high - leg.low, problem.leg(run, "last")
        if np.all(leg.high - leg.low <= extent / 2):  # the saddle itself solves the equations too
            return None
        [value] = free = leg.parameters[list(setting.free)]
        if not spectra.hyperbolicity > SAME_SOLUTION:
            return None
        if abs(value - earlier) < NEWTON * setting.parameter_scale(free)[0]:
            return BranchStart(problem, leg)
        earlier, error = value, error * _NEEDLESSLY_SMALL
        leg = problem.recut(setting, leg, spectra, error)
    return None
