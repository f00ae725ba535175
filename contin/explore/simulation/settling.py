"""Where one trajectory ends up. Each family recognises its own solutions."""

import threading
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from contin.core.integration.series import TimeSeries
from contin.core.integration.trajectory import Target, Trajectory
from contin.explore.search import Search
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Recurrence, Solution
from contin.tolerances import MESH_ERROR, SAME_CYCLE, VISIBLE

TOLERANCE = 10 * MESH_ERROR  # simulation only proposes, so it may be coarser than collocation
_FIRST_STEPS = 500  # each later round doubles them
BRIEF, USUAL, PATIENT = 3, 6, 10  # rounds
_STATIONARY = 0.1  # of its extent: how far the extremes of irregular motion differ between rounds
_SHRINKING_ROUNDS = 4
_SAME_EXTREMES = 20 * VISIBLE  # of a cycle's extent
_TIGHTER = 0.01  # of the tolerance, which doubles the steps


class Ending(Enum):
    SOLUTION = auto()  # that Newton's method has confirmed, or that was known
    SEEN = auto()  # a rest or a closed orbit that it cannot isolate
    IRREGULAR = auto()
    UNBOUNDED = auto()
    OUTSIDE = auto()  # the non-negative states
    SINGULAR = auto()  # at a pole, or the foot of a root
    PILED_UP = auto()  # its jumps come ever faster
    UNRESET = auto()  # it has started beyond a threshold, and stays there
    UNKNOWN = auto()


class Destination(NamedTuple):
    ending: Ending
    state: Array  # the last
    solution: Solution | None = None
    is_stable: bool = True
    turns: int = 1
    seen: Solution | None = None  # as simulation has shown it, confirmed or not


def captured(state: Array, solution: Solution | None) -> Destination:
    seen = solution if solution and solution.problem.is_cycle else None
    return Destination(Ending.SOLUTION, state, solution, seen=seen)


def targets_among(
    setting: Setting, known: Sequence[Solution]
) -> tuple[list[Solution], list[Target]]:
    kept = [s for s in known if not (s.problem.is_cycle and setting.system.is_map)]
    return kept, [
        Target(s.period * s.problem.is_cycle, s.low, s.high, s.problem.tally.winding) for s in kept
    ]


class Experience(NamedTuple):
    """What earlier runs have taught."""

    trials: int = 0  # so many more go on for long before they count as irregular
    longest: int = USUAL - 1  # the most rounds in which a cycle has closed
    is_deep: bool = False  # one has passed through a deep trough

    @property
    def patience(self) -> int:
        """A long transient, or a burst with hundreds of spikes, looks irregular at first."""
        return PATIENT if self.trials else self.longest + 1

    def after(self, before: "Experience", later: "Experience") -> "Experience":
        """With what a run has learnt that set out with another."""
        trials = max(0, self.trials + later.trials - before.trials)
        return Experience(trials, max(self.longest, later.longest), later.is_deep)


_NONE = Experience()


class Settler:
    """One thread at a time may use it."""

    def __init__(
        self,
        setting: Setting,
        cancelled: threading.Event,
        experience: Experience = _NONE,
        cycles: bool = True,
    ) -> None:
        """Without `cycles`, a flow that does not come to rest is not looked into."""
        self.setting, self._cancelled, self.search = setting, cancelled, Search(setting)
        self.experience, self._only_rests = experience, not (cycles or setting.system.is_map)
        self.work = 0.0  # of its trajectories
        if setting.system.pasts:  # such runs are always deep, so none is to be repeated as one
            self._learn(is_deep=True)

    def check(self) -> None:
        if self._cancelled.is_set():
            raise KeyboardInterrupt

    def _learn(self, **lessons: Any) -> None:
        self.experience = self.experience._replace(**lessons)

    def _advance(self, trajectory: Trajectory, round_: int) -> TimeSeries:
        self.check()
        before, series = trajectory.work, trajectory.advance(steps=_FIRST_STEPS * 2**round_)
        self.work += trajectory.work - before
        return series

    def destination(
        self,
        parameters: Array,
        start: Array,
        known: Sequence[Solution],
        rounds: int = USUAL,
        most_work: float = np.inf,
        sees: bool = False,
    ) -> Destination:
        """`known` attractors are recognised without Newton's method, and stop the run at once.

        But if it `sees`, it goes on until a known cycle has been seen in the run's own steps.
        """
        setting, steady = self.setting, [s for s in known if not s.problem.is_cycle]
        cycles = [solution for solution in known if solution.problem.is_cycle]
        captors, targets = targets_among(setting, steady if sees else known)
        trajectory = Trajectory(
            setting,
            parameters,
            start,
            TOLERANCE,
            rests=True,
            is_deep=self.experience.is_deep,
            targets=targets,
        )
        gaps, extents, is_rough = [], [], not setting.system.is_map
        for round_ in range(rounds):
            series = self._advance(trajectory, round_)
            states = setting.wrapped(series.states[len(series.times) // 2 :])
            state = states[-1]
            if trajectory.captor is None:
                end = self._end(parameters, trajectory, states, steady)
            else:
                end = captured(state, captors[trajectory.captor])
            if not (self.experience.is_deep or setting.system.is_map) and (
                trajectory.has_rebounded or (trajectory.has_lost and end and not end.is_stable)
            ):
                self._learn(is_deep=True)
                return self.destination(parameters, start, known, rounds, most_work, sees)
            if end:
                return end
            if self._only_rests:
                extents.append(_extent(setting.wrapped(series.values[len(series.times) // 2 :])))
                if round_ and _is_sustained(*extents[-2:]):
                    break
                continue
            answer = self._recurrence(parameters, series, cycles)
            if is_rough and self._is_doubtful(answer):
                trajectory.tighten(_TIGHTER)
                is_rough, series = False, self._advance(trajectory, round_ + 1)
                if trajectory.captor is not None:
                    return captured(setting.wrapped(series.states[-1]), captors[trajectory.captor])
                answer = self._recurrence(parameters, series, cycles)
            if round_ + 1 >= BRIEF and not answer.attractor and (cycle := _filled(states, cycles)):
                return Destination(Ending.SOLUTION, state, cycle, seen=answer.seen)
            if not answer.attractor and answer.seen and self._is_within(answer.seen, VISIBLE):
                return self._at_rest(parameters, state)  # but for the errors of its steps
            if answer.attractor or answer.seen:
                self._learn(longest=max(self.experience.longest, round_ + 1))
                return _destination(state, answer)
            gaps.append(
                [np.abs(setting.apart(states, s.state) / setting.sizes).max() for s in steady]
            )
            latest = np.diff(gaps[-_SHRINKING_ROUNDS:], axis=0)
            # A slow spiral into a known equilibrium is not an attractor of its own.
            if round_ + 1 >= min(rounds, USUAL) and (into := (latest < 0).all(axis=0)).any():
                return Destination(Ending.SOLUTION, state, steady[int(np.argmax(into))])
            extents.append(_extent(states))
            is_last = round_ + 1 == rounds or 2 * trajectory.work > most_work
            is_due = round_ + 1 >= min(rounds, USUAL if is_last else self.experience.patience)
            if is_due and not answer.drifts and self._is_stationary(series, extents[-2:]):
                # Beside a Hopf point, a small cycle attracts too weakly to overcome the rounding.
                if cycles and np.all(np.ptp(states, axis=0) < 0.5 * setting.state_scale(state)):
                    break
                self._learn(trials=max(0, self.experience.trials - (rounds == PATIENT)))
                return Destination(Ending.IRREGULAR, state)
            if is_last:
                break
        return Destination(Ending.UNKNOWN, state)

    def _recurrence(
        self, parameters: Array, series: TimeSeries, cycles: Sequence[Solution]
    ) -> Recurrence:
        answers = (f.recurrence(parameters, series, cycles) for f in self.search.finders)
        return next(filter(None, answers), Recurrence())

    def _is_doubtful(self, answer: Recurrence) -> bool:
        """The errors of the steps can keep up an oscillation that is only weakly damped."""
        if answer.attractor or not (seen := answer.seen):
            return False
        return self._is_within(seen, 0.5) or all(f.may_refine for f in self.search.finders)

    def _is_within(self, cycle: Solution, share: float) -> bool:
        return bool(np.all(cycle.high - cycle.low < share * self.setting.state_scale(cycle.high)))

    def _is_stationary(self, series: TimeSeries, extents: Sequence[Array]) -> bool:
        """Whether every state has the same range as before, and crosses it many times."""
        (low, high), states = extents[-1], self.setting.wrapped(series.states)
        width = high - low + SAME_CYCLE * self.setting.state_scale(high)
        crossings = np.diff(states > np.median(states, axis=0), axis=0).sum(axis=0)
        moving = high - low > width / 2
        is_alike = np.all(np.abs(extents[-1] - extents[0]) < 3 * _STATIONARY * width)
        return bool(moving.any() and is_alike and crossings[moving].min() > 1 / _STATIONARY)

    def _end(
        self, parameters: Array, trajectory: Trajectory, states: Array, steady: Sequence[Solution]
    ) -> Destination | None:
        setting, last = self.setting, states[-1]
        scale, runaway = setting.state_scale(last), setting.runaway(last)
        is_outside = not setting.in_domain(parameters, last, SAME_CYCLE)
        # Only bounces too small to be resolved get through a wall.
        is_past_wall = is_outside and setting.is_past_wall(parameters, last)
        if trajectory.has_piled_up or is_past_wall:
            return Destination(Ending.PILED_UP if trajectory.has_jumped else Ending.UNRESET, last)
        if runaway.any():
            if not setting.system.are_unread(np.flatnonzero(runaway)):
                return Destination(Ending.UNBOUNDED, last)
            is_still = np.all((np.ptp(states, axis=0) < SAME_CYCLE * scale)[~runaway])
            if trajectory.has_rested or is_still:
                return self._at_rest(parameters, np.where(runaway, np.nan, last))
            return Destination(Ending.UNBOUNDED, last) if trajectory.failed else None
        if is_outside:
            return Destination(Ending.OUTSIDE, last)
        for solution in steady:
            if np.all(np.abs(setting.apart(last, solution.state)) < VISIBLE * scale):
                return Destination(Ending.SOLUTION, last, solution)
        is_still = np.all(np.ptp(states, axis=0) < TOLERANCE * scale)
        if trajectory.has_rested or trajectory.failed or is_still:
            end = self._at_rest(parameters, last)
            # Steps that chatter at a switch stand still too, and so do those that fail.
            if trajectory.has_rested or end.ending is Ending.SOLUTION or setting.system.is_map:
                return end
        if not trajectory.failed:
            return None
        beside = np.array([last, last + scale])
        here, there = np.abs(setting.evaluated(setting.system.divisors, parameters, beside)).T
        is_singular = not np.all(here > SAME_CYCLE * there)
        return Destination(Ending.SINGULAR if is_singular else Ending.UNKNOWN, last)

    def _at_rest(self, parameters: Array, state: Array) -> Destination:
        answers = (finder.at_rest(parameters, state) for finder in self.search.finders)
        answer = next(filter(None, answers), None)
        return _destination(state, answer) if answer else Destination(Ending.UNKNOWN, state)

    def repeller(self, parameters: Array, state: Array) -> Solution | None:
        """What a trajectory of a flow has come from."""
        setting = self.setting
        trajectory = Trajectory(setting, parameters, state, TOLERANCE, rests=True, direction=-1)
        for round_ in range(BRIEF + 1):
            series = self._advance(trajectory, round_)
            is_finite = not setting.runaway(series.states[-1]).any()
            if trajectory.failed or trajectory.has_rested or not is_finite:
                return None
            for finder in self.search.finders:
                if found := finder.repeller(parameters, series):
                    return found
        return None


def _extent(rows: Array) -> Array:
    return np.array([rows.min(axis=0), rows.max(axis=0)])


def _is_sustained(before: Array, after: Array) -> bool:
    """Whether an oscillation has kept its extent, so that no rest is in sight."""
    return bool(np.all(np.abs(after - before) <= _SAME_EXTREMES * (after[1] - after[0])))


def _filled(states: Array, cycles: Sequence[Solution]) -> Solution | None:
    """The known cycle with the same extremes, which rounding may keep a run from closing on."""
    low, high = _extent(states)
    for cycle in cycles:
        gaps = np.maximum(np.abs(low - cycle.low), np.abs(high - cycle.high))
        if np.all(gaps <= _SAME_EXTREMES * (cycle.high - cycle.low) + SAME_CYCLE * np.abs(high)):
            return cycle
    return None


def _destination(state: Array, answer: Recurrence) -> Destination:
    ending = Ending.SOLUTION if answer.attractor else Ending.SEEN
    solution = answer.attractor or answer.seen
    return Destination(ending, state, solution, answer.is_stable, answer.turns, answer.seen)
