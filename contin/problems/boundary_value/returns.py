"""Cycles from trajectories that come back to a Poincare section.

Simulation only proposes. A cycle counts once Newton's method has found it and it is stable, so
slow transients cannot pass for attractors.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.itinerary import itinerary_of
from contin.core.collocation.orbit import unlogged
from contin.core.integration.series import TimeSeries
from contin.core.work import GUESS_WORK
from contin.model.expressions.expression import Formulas
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.guesses import (
    extremes_of,
    first_lap,
    is_stiff,
    reversed_in_time,
    simulated,
    without,
)
from contin.problems.boundary_value.problem import orbit_of
from contin.problems.contract import Family, Finder, Recurrence, Solution
from contin.problems.equilibrium import Equilibrium
from contin.tolerances import (
    CLOSED_LAP,
    MESH_ERROR,
    MULTIPLIER_ERROR,
    SAME_CYCLE,
    SAME_LAP,
    SAME_SOLUTION,
    VISIBLE,
)

# Gaps between returns, relative to the orbit's extent. At VISIBLE an orbit looks closed.
_DRIFTING = 3 * VISIBLE  # it repeats itself but for a trend
_SECOND_RETURN = 70 * VISIBLE  # a little over twice CLOSED_LAP, for two periods
_CLOSED = 3 * SAME_CYCLE  # simulation's own error may account for it
_SAME_ATTEMPT = 0.1  # of the period, and of the states
_JUMP = 0.1  # of the range of a rate
MOST_RETURNS, _MOST_REPEATS, _MOST_CHANCE_TURNS = 2000, 48, 15
_MOST_RESTS = 24  # at one place, beside which forced cycles are sought
_MOMENTS = 256  # of a period, for the level that a state is above half the time
_SHORTEST_BURSTS = 1000  # steps that can hold two of them
_DYING = 0.05  # of its size: a population that falls from below this may be on its way out
_REPELS = 1 + 100 * MESH_ERROR  # a multiplier that the mesh error cannot account for


class Returns(NamedTuple):
    """Earlier passes through a section on which the series ends, the latest first."""

    series: TimeSeries
    times: Array
    gaps: Array


def extent_of_series(setting: Setting, series: TimeSeries) -> Array:
    extent = np.ptp(series.states, axis=0)
    extent = np.minimum(extent, np.where(setting.turns, setting.turns, np.inf))
    return extent + VISIBLE * setting.state_scale(setting.wrapped(series.states[-1]))


def gaps_to_end(setting: Setting, series: TimeSeries, states: Array) -> Array:
    return (
        np.abs(setting.apart(states, series.states[-1])) / extent_of_series(setting, series)
    ).max(axis=1)


def _across_flow(setting: Setting, series: TimeSeries) -> Returns:
    """Through the plane across the flow at the end."""
    states, extent = series.states, extent_of_series(setting, series)
    normal = series.slopes[-1] * np.where(series.signs != 0, states[-1], 1) / extent**2
    offsets = setting.apart(states, states[-1]) if setting.angles else states
    heights = np.einsum("ts,s->t", offsets, normal)  # BLAS would wake threads of its own
    heights -= heights[-1]
    is_passing = (heights[:-2] < 0) & (heights[1:-1] >= 0)
    for i in setting.angles:  # half a turn away, the offset jumps
        is_passing &= np.abs(np.diff(offsets[:-1, i])) < setting.turns[i] / 2
    k = np.flatnonzero(is_passing)[::-1][:MOST_RETURNS]
    below, above, values = heights[k], heights[k + 1], series.within(k)
    low, high = np.zeros(len(k)), np.ones(len(k))
    for _ in range(4):  # regula falsi
        shares = low + (high - low) * below / (below - above)
        passed = setting.apart(unlogged(values(shares), series.signs), states[-1])
        is_below = (height := passed @ normal) < 0
        low, below = np.where(is_below, shares, low), np.where(is_below, height, below)
        high, above = np.where(is_below, high, shares), np.where(is_below, above, height)
    times = series.times[k] + shares * (series.times[k + 1] - series.times[k])
    return Returns(series, times, (np.abs(passed) / extent).max(axis=1))


def _until_quiet(series: TimeSeries) -> TimeSeries:
    """In a burst, each spike is almost like the last. So a return is looked for between bursts."""
    steps = np.diff(series.times)
    if len(steps) < _SHORTEST_BURSTS:
        return series
    end = np.flatnonzero(steps > 0.5 * steps[-len(steps) // 2 :].max())[-1] + 2
    return series.until(end)


def _turns(setting: Setting, series: TimeSeries, start: float) -> int:
    """How many loops lie between this time and the end, in the state that makes the fewest.

    So a burst is one, as its slow state rises and falls once.
    """
    values = series.values[series.times.searchsorted(start) :]
    winding = np.round(
        np.abs(values[-1] - values[0])[setting.angles] / setting.turns[setting.angles]
    )
    if winding.any():
        clock = setting.system.clock
        return int(
            winding[winding > 0].min() if clock is None else winding[setting.angles.index(clock)]
        )
    moments = np.sort(series(np.linspace(start, series.times[-1], _MOMENTS)), axis=0)
    middle = moments[_MOMENTS // 2]
    extent = np.ptp(values, axis=0)
    rises = ((values < middle) & (np.roll(values, -1, axis=0) >= middle)).sum(axis=0)
    counts = rises[extent > VISIBLE * np.abs(middle)]
    return max(1, int(counts.min())) if len(counts) else 1


def _has_jump(series: TimeSeries, start: float) -> bool:
    """Whether, after this time, a rate changes markedly in a step that hardly moves the state."""
    first = series.times.searchsorted(start)
    values, slopes = series.values[first:], series.slopes[first:]
    is_short = (np.abs(np.diff(values, axis=0)) <= SAME_CYCLE * np.ptp(values, axis=0)).all(axis=1)
    return bool((np.abs(np.diff(slopes, axis=0))[is_short] > _JUMP * np.ptp(slopes, axis=0)).any())


def _grows(gaps: Array) -> bool:
    """Whether the gaps to ever earlier returns grow, steadily or through their noise."""
    third = len(gaps) // 3
    return bool(
        np.all(np.diff(gaps) > 0) or (third > 2 and gaps[-third:].min() > gaps[:third].max())
    )


def _slows(now: float, earlier: Array) -> bool:
    """On its way to a heteroclinic loop, an orbit looks closed, but each lap takes longer."""
    laps = -np.diff(earlier[:4], prepend=now)
    return bool(np.all(laps[:-1] > (1 + VISIBLE) * laps[1:]))


def _is_chance(gaps: Array) -> bool:
    """Chaos comes back close after some number of loops, but seldom again and again."""
    return bool(len(gaps) < 2 or gaps[:3].max() > _SECOND_RETURN)


def _slips(setting: Setting, returns: Returns, turn: int) -> bool:
    """Whether a trend is only that of two phases which slide past each other, as on a torus."""
    series, angles = returns.series, setting.angles
    if not np.any(np.abs(series.values[-1] - series.values[0])[angles] > setting.turns[angles]):
        return False
    [earlier] = series.states_at(returns.times[turn : turn + 1])
    gaps = np.abs(setting.apart(earlier, series.states[-1])) / extent_of_series(setting, series)
    return (
        gaps.argmax() in angles
        or _turns(setting, series, returns.times[turn]) > _MOST_CHANCE_TURNS / 2
    )


class _Attempt(NamedTuple):
    """Of Newton's method. Where it has failed, it waits for half the gap, or for another orbit."""

    period: float
    gap: float
    high: Array

    def repeats(self, setting: Setting, earlier: "_Attempt") -> bool:
        if self.gap < earlier.gap / 2 or abs(self.period / earlier.period - 1) > _SAME_ATTEMPT:
            return False
        moves = np.abs(self.high - earlier.high) / setting.state_scale(earlier.high)
        return bool(moves.max() < _SAME_ATTEMPT)


class ReturnSearch(Finder):
    least_states = 2  # of a cycle without turns or jumps

    def __init__(self, setting: Setting, family: Family) -> None:
        self._setting, self._family = setting, family
        self._in_vain: dict[bytes, list[_Attempt]] = {}  # by parameters

    def returns(self, parameters: Array, series: TimeSeries) -> Returns | None:
        """None if such a trajectory shows no cycle of this family."""
        smooth = series.smooth_end() if self._setting.system.hybrid else series
        return _across_flow(self._setting, _until_quiet(smooth)) if smooth else None

    def beside_rest(self, rest: Solution) -> Solution | None:
        """A guess for a forced cycle, from an equilibrium of the averaged equations."""
        return None

    def search(
        self, places: Array, seed: int, hints: Sequence[Array], most_work: float
    ) -> list[list[Solution]]:
        """Forcing turns equilibria into cycles, of which simulation shows only the stable ones."""
        setting, found, began = self._setting, list[list[Solution]](), self.work
        if setting.system.clock is None:
            return super().search(places, seed, hints, most_work)
        averaged = Equilibrium.finder(replace(setting, system=setting.system.averaged))
        rests = averaged.search(places, seed, hints, most_work / 2)
        self.work += averaged.work
        for each in rests:
            if self.work - began > most_work:
                break
            found.append(cycles := list[Solution]())
            for guess in filter(None, map(self.beside_rest, each[:_MOST_RESTS])):
                if (cycle := self.refine(guess)) and setting.in_domain(
                    cycle.parameters, cycle.state
                ):
                    cycles += [cycle] * all(cycle.distance(setting, c) > SAME_CYCLE for c in cycles)
        return found

    def refine(self, guess: Solution) -> Solution | None:
        """By collocation at the guess's parameters."""
        return self._refined(guess)[0]

    def _refined(self, guess: Solution, must_attract: bool = False) -> tuple[Solution | None, bool]:
        """And whether its multipliers can be trusted."""
        self.work += GUESS_WORK
        setting, orbit = self._setting.along(0, guess.parameters), orbit_of(guess)
        if len(guess.state) - len(guess.face) < self.least_states and not (
            orbit.winding or orbit.breaks
        ):
            return None, False
        if (
            not guess.period > 0
            or itinerary_of(setting, guess.parameters, guess.period, orbit).has_tie
        ):
            return None, False
        family = guess.problem
        if is_stiff(setting, family, guess, guess.period):
            orbit = orbit.on_radau_points()
            guess = guess._replace(orbit=orbit)
        run: CollocationContinuation = family.continuation(setting, family.through(guess), ())
        has_converged = run.start_on_section(0, 1)
        self.work += run.work
        if not (has_converged and run.keeps_to_segments()):
            return None, False
        found = family.solution(run, "last")._replace(parameters=guess.parameters)
        flat = np.all(found.high - found.low < SAME_CYCLE * setting.state_scale(found.state))
        if found.period <= 0 or flat or (must_attract and not found.is_stable):
            return None, False
        # A trajectory that spirals in comes back closest after several laps of the one cycle.
        is_trusted = run.multiplier_error("last") < MULTIPLIER_ERROR
        within = SAME_CYCLE if is_trusted else VISIBLE  # as at a kink, the orbit is rough too
        if (laps := orbit_of(found).laps(setting.sizes, within)) == 1:
            return found, is_trusted
        return self._refined(first_lap(found, laps))

    def repeller(self, parameters: Array, series: TimeSeries) -> Solution | None:
        _, times, gaps = _across_flow(self._setting, series)
        if not len(times) or gaps[0] > CLOSED_LAP:
            return None
        guess = simulated(self._setting, self._family, parameters, series, times[0])
        return self.refine(reversed_in_time(guess))

    def recurrence(
        self, parameters: Array, series: TimeSeries, known: Sequence[Solution]
    ) -> Recurrence | None:
        system = self._setting.system
        if len(system.states) < self.least_states and not (system.angles or system.hybrid):
            return None
        if (
            not (returns := self.returns(parameters, series))
            or not (gaps := returns.gaps).min(initial=1) < CLOSED_LAP
        ):
            return None
        turn = int(np.argmax(gaps < 3 * gaps.min() + VISIBLE))
        answer = self._cycle(parameters, known, returns, turn)
        # Just after a doubling, an orbit already looks closed at half its period.
        closed = int(np.argmax(gaps < _CLOSED))
        if closed > turn and not (answer.attractor or answer.seen):
            doubled = self._cycle(parameters, known, returns, closed)
            return doubled if doubled.attractor or doubled.seen else answer
        return answer

    def _cycle(
        self,
        parameters: Array,
        known: Sequence[Solution],
        returns: Returns,
        turn: int,
    ) -> Recurrence:
        """That whose period reaches back to this one of the returns."""
        setting, (series, times, gaps) = self._setting, returns
        repeated = gaps[turn :: turn + 1][:_MOST_REPEATS]
        has_trend = _grows(repeated)
        drifts = bool(len(repeated) > 8 and repeated[0] < _DRIFTING and has_trend)
        drifts |= len(gaps) > 8 and bool(gaps[:8].max() < CLOSED_LAP)  # or the trend is in noise
        drifts = drifts and not _slips(setting, returns, turn)
        if (is_open := repeated[0] > VISIBLE) and repeated[:2].max() > _SECOND_RETURN:
            return Recurrence(drifts=drifts)
        fall = (series.values[-1] - series(times[turn : turn + 1])[0]) * (series.signs != 0)
        repeats = len(repeated) > 1 and repeated.max() < VISIBLE
        is_closed = repeats and gaps[turn] < _CLOSED and fall.max() < _CLOSED
        is_closed = is_closed and not _slows(series.times[-1], times[turn :: turn + 1])
        states = series.states[series.times.searchsorted(times[turn]) :]
        attempt = _Attempt(
            series.times[-1] - times[turn], repeated[0], setting.wrapped(states).max(axis=0)
        )
        in_vain = self._in_vain.setdefault(parameters.tobytes(), [])
        if not is_closed and any(attempt.repeats(setting, earlier) for earlier in in_vain):
            return Recurrence(drifts=drifts)
        turns = _turns(setting, series, times[turn])
        if turns > (_MOST_CHANCE_TURNS if is_open else _MOST_REPEATS) or (
            turns > 1 and _is_chance(repeated)
        ):
            return Recurrence(drifts=drifts)
        guess = simulated(setting, self._family, parameters, series, times[turn])
        unknown = np.full(len(guess.state) - 1, np.nan, dtype=complex)
        whole = states[0] - setting.wrapped(states[0])
        low, high = extremes_of(setting, guess.problem.tally.winding, states - whole)
        seen = guess._replace(low=low, high=high, spectrum=unknown)
        for cycle in known:
            laps = max(1, round(guess.period / cycle.period))
            if guess._replace(period=guess.period / laps).distance(setting, cycle) < SAME_LAP:
                return Recurrence(cycle, seen=seen if laps == 1 else None)
        dying = np.flatnonzero((fall < -SAME_SOLUTION) & (guess.high < _DYING * setting.sizes))
        found, is_trusted = None, False
        candidates = [without(guess, dying.tolist())] * bool(len(dying)) + [guess]
        # Collocation takes no account of a jump, and converges on cycles that are off by 1%.
        is_smooth = setting.system.hybrid or not (
            setting.system.switches and _has_jump(series, times[turn])
        )
        for candidate in candidates if self.may_refine and is_smooth else ():
            found, is_trusted = self._refined(candidate, must_attract=not is_closed)
            if found and found.is_stable:
                turns = max(1, round(turns * found.period / guess.period))
                is_reached = guess.distance(setting, found) < SAME_LAP
                return Recurrence(found, turns, seen if is_reached else None)
        if not is_closed:
            in_vain.append(attempt)
            return Recurrence(drifts=drifts)
        if found and is_trusted and np.abs(found.spectrum).max() > _REPELS:
            is_same = guess.distance(setting, found) < SAME_LAP  # a symmetry holds it there
            return Recurrence(found if is_same else None, turns, is_stable=False, drifts=drifts)
        # On a torus, a ratio of frequencies that is nearly rational makes an orbit look closed.
        if guess.problem.tally.winding and turns > 1 and (len(repeated) <= 4 or has_trend):
            return Recurrence()
        # A spiral may be damped too weakly for one turn to show it.
        if (contracts := self.contracts(seen)) and len(repeated) > 4 and has_trend:
            return Recurrence(drifts=True)
        return Recurrence(seen=seen, turns=turns, is_stable=contracts)

    def contracts(self, cycle: Solution) -> bool:
        """Whether volumes shrink along it. About the closed orbits of a centre, they do not."""
        system, orbit = self._setting.system, orbit_of(cycle)
        if any(cycle.problem.tally.firings):  # what resets do to volumes is not known here
            return True
        diagonal = system.once(
            "diagonal", lambda: Formulas([r[i] for i, r in enumerate(system.jacobian)])
        )
        moments = orbit.moments(2)
        rates = self._setting.evaluated(diagonal, cycle.parameters, orbit.states(moments))
        divergence, size = (np.trapezoid(f(rates).sum(axis=0), moments) for f in (np.array, np.abs))
        return bool(not divergence >= -VISIBLE * size)
