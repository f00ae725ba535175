"""Cycles from trajectories that come back to a Poincare section.

Simulation only proposes. A cycle counts once Newton's method has found it and it is stable, so
slow transients cannot pass for attractors.
"""

from collections.abc import Sequence

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.core.integration.trajectory import TimeSeries
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.boundary_value.guesses import simulated, without
from contin.problems.boundary_value.problem import STIFF, orbit_of
from contin.problems.contract import Family, Finder, Recurrence, Solution
from contin.tolerances import MESH_ERROR, SAME_CYCLE, SAME_SOLUTION, VISIBLE

# Gaps between returns, relative to the orbit's extent. At VISIBLE an orbit looks closed.
_DRIFTING = 3 * VISIBLE  # it repeats itself but for a trend
_SAME_GUESS = 5 * VISIBLE  # Newton's method would lead to a known cycle
_PROMISING = 30 * VISIBLE  # it is worth a try by Newton's method
_SECOND_RETURN = 70 * VISIBLE  # a little over twice that, for two periods
_MOST_RETURNS, _MOST_CHANCE_TURNS = 48, 15
_DYING = 0.05  # of its size: a population that falls from below this may be on its way out
_REPELS = 1 + 100 * MESH_ERROR  # a multiplier that the mesh error cannot account for


def _returns(setting: Setting, series: TimeSeries) -> tuple[Array, Array]:
    """Earlier passes through the plane across the flow at the end, latest first, and their gaps."""
    states = series.states
    extent = np.ptp(states, axis=0) + VISIBLE * setting.state_scale(states[-1])
    normal = series.slopes[-1] * np.where(series.signs != 0, states[-1], 1) / extent**2
    heights = (states - states[-1]) @ normal
    k = np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1][:_MOST_RETURNS]
    low, high, below, above = series.times[k], series.times[k + 1], heights[k], heights[k + 1]
    for _ in range(4):  # regula falsi
        times = low + (high - low) * below / (below - above)
        passed = series._replace(values=series(times)).states - states[-1]
        is_below = (height := passed @ normal) < 0
        low, below = np.where(is_below, times, low), np.where(is_below, height, below)
        high, above = np.where(is_below, high, times), np.where(is_below, above, height)
    return times, (np.abs(passed) / extent).max(axis=1)


class ReturnSearch(Finder):
    def __init__(self, setting: Setting, family: Family) -> None:
        self._setting, self._family = setting, family
        self._runs: dict[object, CollocationContinuation] = {}  # their arrays are worth keeping
        self.needs_simulation = len(setting.sizes) > 1

    def refine(self, guess: Solution) -> Solution | None:
        """By collocation at the guess's parameters."""
        if len(guess.state) - len(guess.face) < 2:
            return None
        setting, orbit, family = (
            self._setting.along(0, guess.parameters),
            orbit_of(guess),
            guess.problem,
        )
        rates = np.linalg.eigvals(Expansion(setting, guess).balanced)
        if guess.period * np.abs(rates).max() > STIFF:
            orbit = orbit.on_radau_points()
            guess = guess._replace(orbit=orbit)
        if run := self._runs.get(key := (orbit.signs.tobytes(), orbit.stiff)):
            run.load(guess.parameters, guess.period, orbit)
        else:
            run = self._runs[key] = family.continuation(setting, family.through(guess), ())
        if not run.start_on_section(0, 1):
            return None
        found = family.solution(run, "last")._replace(parameters=guess.parameters)
        flat = np.all(found.high - found.low < SAME_CYCLE * setting.state_scale(found.state))
        if found.period <= 0 or flat:
            return None
        # A trajectory that spirals in comes back closest after several laps of the one cycle.
        if (laps := orbit_of(found).laps(setting.sizes, SAME_CYCLE)) == 1:
            return found
        once = orbit_of(found).first_lap(laps)
        return self.refine(found._replace(period=found.period / laps, orbit=once))

    def recurrence(
        self, parameters: Array, series: TimeSeries, known: Sequence[Solution]
    ) -> Recurrence | None:
        setting, (times, gaps) = self._setting, _returns(self._setting, series)
        if not len(times) or gaps.min() > _PROMISING:
            return None
        turn = int(np.argmax(gaps < 3 * gaps.min() + VISIBLE))
        repeated = gaps[turn :: turn + 1]
        drifts = (
            len(repeated) > 8 and repeated[0] < _DRIFTING and bool(np.all(np.diff(repeated) > 0))
        )
        # Chaos comes back by chance, but seldom twice running.
        by_chance = turn > _MOST_CHANCE_TURNS or repeated[:2].max() > _SECOND_RETURN
        if repeated[0] > VISIBLE and by_chance:
            return Recurrence(drifts=drifts)
        guess = simulated(setting, self._family, parameters, series, times[turn])
        for cycle in known:
            if guess.distance(setting, cycle) < _SAME_GUESS:
                return Recurrence(cycle)
        fall = (series.values[-1] - series(times[turn : turn + 1])[0]) * (series.signs != 0)
        dying = np.flatnonzero((fall < -SAME_SOLUTION) & (guess.high < _DYING * setting.sizes))
        turns = int((gaps[: turn + 1] < 0.5).sum())
        for candidate in [without(guess, dying.tolist())] * bool(len(dying)) + [guess]:
            if (found := self.refine(candidate)) and found.is_stable:
                return Recurrence(found, max(1, round(turns * found.period / guess.period)))
        repeats = len(times) > 3 * (turn + 1) and repeated.max() < VISIBLE
        closes = gaps[turn] < SAME_CYCLE and np.abs(fall).max() < SAME_CYCLE
        repels = found and np.abs(found.spectrum).max() > _REPELS
        return Recurrence(
            closed=guess if repeats and closes and not repels else None, drifts=drifts
        )
