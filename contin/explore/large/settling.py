"""Where a trajectory of a large model ends up."""

from collections.abc import Iterator, Sequence

import numpy as np

from contin.core.sparse.flow import Flow
from contin.core.sparse.integration import StiffRun
from contin.explore.plan import Plan
from contin.explore.search import Search
from contin.explore.simulation.settling import Destination, Ending
from contin.model.large_setting import large_system
from contin.model.setting import FLOOR, Setting
from contin.model.values import Array
from contin.problems import registry
from contin.problems.contract import Solution
from contin.tolerances import CLOSED_LAP, SAME_CYCLE, SAME_POINT, VISIBLE

_TOLERANCE = SAME_CYCLE  # simulation only proposes
_STEPS, _REMEMBERED = 40, 600  # between two looks at the run; of which the states are kept
_MOST_STEPS = 4000
_NUDGE = 20 * VISIBLE
_SUSTAINED = 5 * VISIBLE  # by which the laps of a cycle may still differ in extent
_STATIONARY = 0.2  # by which two halves of irregular motion may
_WAVES = 8  # of a smooth disturbance


def nudged(setting: Setting, state: Array, seed: int, strength: float = _NUDGE) -> Array:
    """By noise and by long waves, which break every symmetry. Amounts stay positive."""
    random, noise = np.random.default_rng(seed), np.empty(len(state))
    for members in large_system(setting).arrays.values():
        places = np.linspace(0, np.pi, len(members))[:, None]
        waves = np.cos(places * np.arange(_WAVES) + random.uniform(0, 2 * np.pi, _WAVES))
        noise[members] = (
            waves @ random.normal(size=_WAVES) / 3 + random.normal(size=len(members)) / 2
        )
    moved = state + strength * noise * setting.state_scale(state)
    return np.where(setting.system.amounts, np.abs(moved), moved)


def _laps(times: Array, states: Array) -> Iterator[tuple[Array, Array]]:
    """From the end backward, those that close on the plane across the latest step."""
    while len(times) > 3:
        heights = (states - states[-1]) @ (states[-1] - states[-2])
        for k in np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1]:
            share = heights[k] / (heights[k] - heights[k + 1])
            start = states[k] + share * (states[k + 1] - states[k])
            extent = np.linalg.norm(np.ptp(states[k:], axis=0))
            if np.linalg.norm(start - states[-1]) < CLOSED_LAP * extent / 2:
                break
        else:
            return
        time, later = times[k] + share * (times[k + 1] - times[k]), k + 1 + (share > 0.5)
        yield np.append(time, times[later:]), np.vstack([start, states[later:]])
        times, states = times[: k + 2], states[: k + 2]


class LargeSettler:
    """One thread at a time may use it."""

    def __init__(self, setting: Setting, plan: Plan) -> None:
        self.setting, self.search = setting, Search(setting)
        self._flow, self._plan = Flow(setting), plan

    @property
    def work(self) -> float:
        """Of its trajectories."""
        return self._flow.work

    def destination(
        self, parameters: Array, start: Array, known: Sequence[Solution], most_work: float
    ) -> Destination:
        """`known` stable equilibria are recognised from afar. A cycle is only seen."""
        setting, limit = self.setting, self.work + most_work
        run = StiffRun(self._flow, parameters, start / setting.sizes, _TOLERANCE)
        times, states = np.zeros(1), run.state[None]
        for _ in range(_MOST_STEPS // _STEPS):
            self._plan.report(f"simulating at {setting.where(parameters, 4)}")
            steps = [(run.time, run.state) for _ in range(_STEPS) if run.step()]
            times = np.append(times, [time for time, _ in steps])[-_REMEMBERED:]
            states = np.vstack([states, *(x for _, x in steps)])[-_REMEMBERED:]
            if end := self._end(parameters, times, states, known, run.has_failed):
                return end
            if run.has_failed or self.work > limit:
                break
        is_irregular = len(times) == _REMEMBERED and not run.has_failed and _is_stationary(states)
        ending = Ending.IRREGULAR if is_irregular else Ending.UNKNOWN
        return Destination(ending, run.state * setting.sizes)

    def _end(
        self,
        parameters: Array,
        times: Array,
        states: Array,
        known: Sequence[Solution],
        failed: bool,
    ) -> Destination | None:
        setting, state = self.setting, states[-1] * self.setting.sizes
        # In a blow-up, the steps shrink to nothing while a state grows.
        has_stopped = failed or times[-1] - times[-2:][0] < SAME_POINT * times[-1] / _STEPS
        peaks = np.abs(states[-_STEPS:]).max(axis=1)
        if (
            setting.runaway(state).any()
            or has_stopped
            and peaks[-1] > 2
            and np.all(np.diff(peaks) > 0)
        ):
            return Destination(Ending.UNBOUNDED, state)
        for solution in known:
            gaps = np.abs(states[-_STEPS:] - solution.state / setting.sizes).max(axis=1)
            if gaps[len(gaps) // 2 :].max() < min(gaps.max(), FLOOR / 2) or gaps[-1] < VISIBLE:
                return Destination(Ending.SOLUTION, state, solution)
        laps = [lap for lap, _ in zip(_laps(times, states), range(2), strict=False)]
        extents = [np.linalg.norm(np.ptp(lap, axis=0)) for _, lap in laps]
        if len(laps) == 2 and abs(extents[0] / extents[1] - 1) < _SUSTAINED:
            if np.ptp(laps[0][1], axis=0).max() > 10 * VISIBLE:
                families, lap = registry.families(setting), laps[0]
                seen = (
                    f.guess(setting, parameters, lap[1] * setting.sizes, lap[0]) for f in families
                )
                return Destination(Ending.SEEN, state, next(filter(None, seen)))
        for rest in filter(None, (f.at_rest(parameters, state) for f in self.search.finders)):
            is_still = np.ptp(states[-_STEPS // 4 :], axis=0).max() < _TOLERANCE
            if rest.is_stable or is_still:
                return Destination(Ending.SOLUTION, state, rest.attractor, rest.is_stable)
        return None


def _is_stationary(states: Array) -> bool:
    """Whether it keeps swinging about its mean, as widely in both halves."""
    widest = states[:, states.std(axis=0).argmax()]
    early, late = (np.linalg.norm(half.std(axis=0)) for half in np.array_split(states, 2))
    swings = np.count_nonzero(np.diff(widest > widest.mean()))
    return bool(swings > 1 / _STATIONARY and abs(late / early - 1) < _STATIONARY)
