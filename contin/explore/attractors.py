"""What trajectories settle on at one parameter set. Each family recognises its own solutions."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from contin.core.integration.trajectory import TimeSeries, Trajectory
from contin.explore.search import Search
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Recurrence, Solution
from contin.tolerances import MESH_ERROR, SAME_CYCLE, SAME_SOLUTION, VISIBLE

_STEPS = (400, 800, 1600, 3200, 6400, 12800)
_TOLERANCE = 10 * MESH_ERROR  # simulation only proposes, so it may be coarser than collocation
# The spreads of starts: about the initial state, about unstable equilibria, and far from both.
_NEAR_INITIAL, _NEAR_UNSTABLE, _FAR = VISIBLE, 10 * VISIBLE, (0.5, 1.5)


@dataclass
class Attractors:
    steady: list[Solution]
    cycles: list[tuple[Solution, int]] = field(default_factory=list)  # each with its turns
    neutral: list[Solution] = field(default_factory=list)  # closed orbits that are not isolated
    irregular: bool = False
    unbounded: bool = False

    def add(self, setting: Setting, solution: Solution, turns: int = 1) -> None:
        if solution.problem.is_cycle:
            if all(solution.distance(setting, other) > SAME_CYCLE for other, _ in self.cycles):
                self.cycles.append((solution, turns))
        elif all(solution.distance(setting, other) > SAME_SOLUTION for other in self.steady):
            self.steady.append(solution)


class AttractorSearch:
    """One thread at a time may use it."""

    def __init__(self, setting: Setting, effort: int, cancelled: threading.Event) -> None:
        self.setting, self._effort, self._cancelled = setting, effort, cancelled
        self._search = Search(setting)
        self.simulated_values = max(finder.simulated_values for finder in self._search.finders)

    def at(
        self,
        parameters: Array,
        seed: int,
        equilibria: list[Solution] | None = None,
        hints: Sequence[Array] = (),
    ) -> Attractors:
        if equilibria is None:
            equilibria = self._search.at(parameters, seed)
        found = Attractors([solution for solution in equilibria if solution.is_stable])
        if any(finder.needs_simulation for finder in self._search.finders):
            for state in [*hints, *self._starts(equilibria, np.random.default_rng(seed))]:
                self._settle(parameters, state, found)
        return found

    def _starts(self, equilibria: list[Solution], random: np.random.Generator) -> Iterator[Array]:
        setting = self.setting
        positive = (
            np.array(setting.system.nonnegative) | (setting.initial > 0) & setting.system.has_face
        )
        unstable = sorted((s for s in equilibria if not s.is_stable), key=lambda s: len(s.face))
        near = [(setting.initial, _NEAR_INITIAL)]
        near += [(s.state, _NEAR_UNSTABLE) for s in unstable[: self._effort]]
        centres = [setting.initial, *(s.state for s in equilibria if not s.face)]
        far = [(centres[k % len(centres)], _FAR[k % 2]) for k in range(self._effort)]
        for centre, spread in near + far:
            noise = spread * random.normal(size=len(centre))
            base = np.where(centre > 0, centre, spread * setting.sizes)
            moved = centre + noise * np.maximum(setting.sizes, np.abs(centre)) * 0.5
            yield np.where(positive, base * np.exp(noise), moved)

    def _settle(self, parameters: Array, state: Array, found: Attractors) -> None:
        setting, gaps, drifts = self.setting, [], False
        if not setting.in_domain(parameters, state):
            return
        trajectory = Trajectory(setting, parameters, state, _TOLERANCE)
        for steps in _STEPS[: 3 if len(state) > 20 or found.irregular else 6]:
            if self._cancelled.is_set():
                raise KeyboardInterrupt
            series = trajectory.advance(steps=steps)
            states = series.states[len(series.times) // 2 :]
            last, scale = states[-1], setting.state_scale(states[-1])
            if not setting.in_domain(parameters, last):
                return
            if not np.all(np.abs(last) < setting.largest):
                found.unbounded = True
                return
            if any(np.all(np.abs(last - s.state) < VISIBLE * scale) for s in found.steady):
                return
            if np.all(np.ptp(states, axis=0) < _TOLERANCE * scale) or trajectory.failed:
                if self._comes_to_rest(parameters, last, found) or trajectory.failed:
                    return
                continue
            attractor, turns, closed, drifts = self._recurrence(parameters, series, found)
            if attractor:
                found.add(setting, attractor, turns)
                return
            if closed:
                found.neutral.append(closed)
                return
            gaps.append([np.abs((states - s.state) / setting.sizes).max() for s in found.steady])
        # A slow spiral into a known equilibrium is not an attractor of its own.
        shrinking = len(gaps) > 3 and (np.diff(gaps[-4:], axis=0) < 0).all(axis=0).any()
        found.irregular |= bool(gaps) and not (shrinking or drifts)

    def _comes_to_rest(self, parameters: Array, state: Array, found: Attractors) -> bool:
        for finder in self._search.finders:
            if solution := finder.at_rest(parameters, state):
                found.add(self.setting, solution)
                return True
        return False

    def _recurrence(self, parameters: Array, series: TimeSeries, found: Attractors) -> Recurrence:
        known = [cycle for cycle, _ in found.cycles]
        answers = (finder.recurrence(parameters, series, known) for finder in self._search.finders)
        return next(filter(None, answers), Recurrence())
