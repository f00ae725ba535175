"""What trajectories settle on at one parameter set.

Simulation only proposes. A cycle counts once Newton's method has found it and it is stable, so
slow transients cannot pass for attractors.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from contin.core.collocation.orbit import Orbit
from contin.core.integration.trajectory import Stretch, Trajectory
from contin.curves.cycle_ends import without
from contin.curves.cycles import STIFF, CycleCurve
from contin.curves.normal_forms import Expansion
from contin.curves.search import Searcher, is_stable
from contin.curves.solution import Solution, distance
from contin.model.setting import Setting
from contin.model.values import Array

_STEPS = (400, 800, 1600, 3200, 6400, 12800)
_LONGEST_MAP_CYCLE = 64


@dataclass
class Attractors:
    steady: list[Solution]
    cycles: list[tuple[Solution, int]] = field(default_factory=list)  # each with its turns
    neutral: list[Solution] = field(default_factory=list)  # closed orbits that are not isolated
    irregular: bool = False
    unbounded: bool = False


def cycle_from(setting: Setting, parameters: Array, stretch: Stretch, start: float) -> Solution:
    """The guess that a trajectory from `start` to its end is one period."""
    period = float(stretch.times[-1] - start)
    inner = (stretch.times[(stretch.times > start + 1e-6 * period)] - start) / period
    steps = np.append(0, inner)
    count = int(np.clip(len(steps), 24, 1024))
    mesh = np.interp(np.linspace(0, len(inner), count + 1), np.arange(len(steps)), steps)
    gap = stretch.values[-1] - stretch(np.array([start]))[0]
    orbit = Orbit.through(
        mesh, lambda t: stretch(start + period * t) - t[:, None] * gap, stretch.signs
    )
    states = orbit.states(mesh)
    face = frozenset(i for i in setting.system.faces if not stretch.signs[i])
    low, high = states.min(axis=0), states.max(axis=0)
    return Solution(parameters, states[0], face, period, low, high, np.zeros(0), orbit)


class Refiner:
    """Finds the cycle near a guess, by collocation at the guess's parameters."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._curves = setting, dict[object, CycleCurve]()

    def __call__(self, guess: Solution) -> Solution | None:
        assert guess.orbit
        if len(guess.state) - len(guess.face) < 2:
            return None
        setting, orbit = self._setting.along(0, guess.parameters), guess.orbit
        rates = np.linalg.eigvals(Expansion(setting, guess).balanced)
        if guess.period * np.abs(rates).max() > STIFF:
            orbit = Orbit.through(orbit.mesh, orbit, orbit.signs, stiff=True)
            guess = guess._replace(orbit=orbit)
        key = (orbit.signs.tobytes(), orbit.stiff)
        curve = self._curves[key] = self._curves.get(key) or CycleCurve(setting, guess)
        curve.setting = setting
        curve.problem.collocation.settings[: len(guess.parameters)] = guess.parameters
        curve.load(guess)
        if not curve.on_mark(0, 1):
            return None
        found = curve.solution(curve.path.last)._replace(parameters=guess.parameters)
        flat = np.all(found.high - found.low < 1e-4 * setting.state_scale(found.state))
        if found.period <= 0 or flat:
            return None
        # A trajectory that spirals in comes back closest after several laps of the one cycle.
        assert found.orbit
        if (laps := found.orbit.laps(setting.sizes, 1e-4)) == 1:
            return found
        return self(found._replace(period=found.period / laps, orbit=found.orbit.first_lap(laps)))


def _returns(setting: Setting, stretch: Stretch) -> tuple[Array, Array]:
    """Earlier passes through the plane across the flow at the end, latest first, and their gaps."""
    states = stretch.states
    extent = np.ptp(states, axis=0) + 1e-3 * setting.state_scale(states[-1])
    normal = stretch.slopes[-1] * np.where(stretch.signs != 0, states[-1], 1) / extent**2
    heights = (states - states[-1]) @ normal
    k = np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1][:48]
    low, high, below, above = stretch.times[k], stretch.times[k + 1], heights[k], heights[k + 1]
    for _ in range(4):  # regula falsi
        times = low + (high - low) * below / (below - above)
        passed = stretch._replace(values=stretch(times)).states - states[-1]
        is_below = (height := passed @ normal) < 0
        low, below = np.where(is_below, times, low), np.where(is_below, height, below)
        high, above = np.where(is_below, high, times), np.where(is_below, above, height)
    return times, (np.abs(passed) / extent).max(axis=1)


class Census:
    """Finds attractors in one setting. One thread at a time may use it."""

    def __init__(self, setting: Setting, effort: int, cancelled: threading.Event) -> None:
        self.setting, self._effort, self._cancelled = setting, effort, cancelled
        self._searchers, self._refined = {1: Searcher(setting)}, Refiner(setting)
        self._drifts = False  # whether the latest trajectory repeats itself but for a slow trend

    def at(
        self,
        parameters: Array,
        seed: int,
        equilibria: list[Solution] | None = None,
        hints: Sequence[Array] = (),
    ) -> Attractors:
        if equilibria is None:
            equilibria = self._searchers[1].find(parameters, seed)
        found = Attractors([solution for solution in equilibria if is_stable(solution)])
        if self.setting.system.is_map or len(self.setting.sizes) > 1:
            for state in [*hints, *self._starts(equilibria, np.random.default_rng(seed))]:
                self._settle(parameters, state, found)
        return found

    def _starts(self, equilibria: list[Solution], random: np.random.Generator) -> Iterator[Array]:
        setting = self.setting
        positive = (
            np.array(setting.system.nonnegative) | (setting.initial > 0) & setting.system.has_face
        )
        unstable = sorted((s for s in equilibria if not is_stable(s)), key=lambda s: len(s.face))
        near = [(setting.initial, 1e-3), *((s.state, 1e-2) for s in unstable[: self._effort])]
        centres = [setting.initial, *(s.state for s in equilibria if not s.face)]
        far = [(centres[k % len(centres)], (0.5, 1.5)[k % 2]) for k in range(self._effort)]
        for centre, spread in near + far:
            noise = spread * random.normal(size=len(centre))
            base = np.where(centre > 0, centre, spread * setting.sizes)
            moved = centre + noise * np.maximum(setting.sizes, np.abs(centre)) * 0.5
            yield np.where(positive, base * np.exp(noise), moved)

    def _settle(self, parameters: Array, state: Array, found: Attractors) -> None:
        setting, gaps = self.setting, []
        if not setting.in_domain(parameters, state):
            return
        trajectory = Trajectory(setting, parameters, state, 1e-6)
        for steps in _STEPS[: 3 if len(state) > 20 or found.irregular else 6]:
            if self._cancelled.is_set():
                raise KeyboardInterrupt
            stretch = trajectory.advance(steps=steps)
            states = stretch.states[len(stretch.times) // 2 :]
            last, scale = states[-1], setting.state_scale(states[-1])
            if not setting.in_domain(parameters, last):
                return
            if not np.all(np.abs(last) < setting.largest):
                found.unbounded = True
                return
            if any(np.all(np.abs(last - s.state) < 1e-3 * scale) for s in found.steady):
                return
            if np.all(np.ptp(states, axis=0) < 1e-6 * scale) or trajectory.failed:
                if self._comes_to_rest(parameters, last, found) or trajectory.failed:
                    return
                continue
            finder = self._map_cycle if setting.system.is_map else self._flow_cycle
            if finder(parameters, stretch, found):
                return
            gaps.append([np.abs((states - s.state) / setting.sizes).max() for s in found.steady])
        # A slow spiral into a known equilibrium is not an attractor of its own.
        shrinking = len(gaps) > 3 and (np.diff(gaps[-4:], axis=0) < 0).all(axis=0).any()
        found.irregular |= bool(gaps) and not (shrinking or self._drifts)

    def _faces_near(self, state: Array) -> list[frozenset[int]]:
        setting = self.setting
        rare = frozenset(i for i in setting.system.faces if abs(state[i]) < 1e-6 * setting.sizes[i])
        return list(dict.fromkeys([rare, frozenset()]))

    def _comes_to_rest(self, parameters: Array, state: Array, found: Attractors) -> bool:
        for face in self._faces_near(state):
            for solution in self._searchers[1].solve(parameters, state[None], face):
                if is_stable(solution):
                    if all(distance(self.setting, solution, s) > 1e-6 for s in found.steady):
                        found.steady.append(solution)
                    return True
        return False

    def _accept(self, cycle: Solution | None, turns: int, found: Attractors) -> bool:
        if not cycle or not is_stable(cycle):
            return False
        if all(distance(self.setting, cycle, other) > 1e-4 for other, _ in found.cycles):
            found.cycles.append((cycle, turns))
        return True

    def _map_cycle(self, parameters: Array, stretch: Stretch, found: Attractors) -> bool:
        states = stretch.states[::-1][: _LONGEST_MAP_CYCLE + 1]
        gaps = (np.abs(states[1:] - states[0]) / self.setting.state_scale(states[0])).max(axis=1)
        for period in (1 + np.flatnonzero(gaps < 1e-4))[:1].tolist():
            if period == 1:
                return self._comes_to_rest(parameters, states[0], found)
            if period not in self._searchers:
                self._searchers[period] = Searcher(self.setting, period)
            for face in self._faces_near(np.abs(states).max(axis=0)):
                for cycle in self._searchers[period].solve(parameters, states[:1], face):
                    orbit = (
                        Trajectory(self.setting, parameters, cycle.state).advance(period - 1).states
                    )
                    apart = np.abs(orbit[1:] - orbit[0]) / self.setting.state_scale(orbit[0])
                    if apart.max(axis=1).min() > 1e-7 and self._accept(cycle, period, found):
                        return True
        return False

    def _flow_cycle(self, parameters: Array, stretch: Stretch, found: Attractors) -> bool:
        times, gaps = _returns(self.setting, stretch)
        self._drifts = False
        if not len(times) or gaps.min() > 0.03:
            return False
        turn = int(np.argmax(gaps < 3 * gaps.min() + 1e-3))
        repeated = gaps[turn :: turn + 1]
        self._drifts = (
            len(repeated) > 8 and repeated[0] < 3e-3 and bool(np.all(np.diff(repeated) > 0))
        )
        # Chaos comes back by chance, but seldom twice running.
        if repeated[0] > 1e-3 and (turn > 15 or repeated[:2].max() > 0.07):
            return False
        guess = cycle_from(self.setting, parameters, stretch, times[turn])
        if any(distance(self.setting, guess, known) < 5e-3 for known, _ in found.cycles):
            return True
        fall = (stretch.values[-1] - stretch(times[turn : turn + 1])[0]) * (stretch.signs != 0)
        dying = [
            i
            for i in np.flatnonzero(fall < -1e-6).tolist()
            if guess.high[i] < 0.05 * self.setting.sizes[i]
        ]
        turns = int((gaps[: turn + 1] < 0.5).sum())
        for candidate in [without(guess, dying)] * bool(dying) + [guess]:
            cycle = self._refined(candidate)
            share = cycle.period / guess.period if cycle else 1
            if self._accept(cycle, max(1, round(turns * share)), found):
                return True
        repeats = len(times) > 3 * (turn + 1) and gaps[turn :: turn + 1].max() < 1e-3
        repels = cycle and np.abs(cycle.spectrum).max() > 1 + 1e-5
        if repeats and gaps[turn] < 1e-4 and np.abs(fall).max() < 1e-4 and not repels:
            found.neutral.append(guess)
            return True
        return False
