"""What the results count in one period of a cycle: windings, resets and the locking ratio."""

import numpy as np

from branches.parts import Turns
from contin.model.definition import PHASE
from contin.model.expressions.expression import symbols_in
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution, Tally
from contin.tolerances import SAME_SOLUTION

_MOMENTS = 1024  # evenly spaced, of a profile's Fourier series


def _strongest_harmonic(setting: Setting, times: Array, states: Array, period: float) -> int:
    """Or 0, if nothing but the phase of the forcing moves."""
    even = np.linspace(0, period, _MOMENTS, endpoint=False)
    own = np.delete(
        (states / setting.state_scale(np.abs(states).max(axis=0))).T, setting.system.clock or 0, 0
    )
    samples = np.array([np.interp(even, times, column, period=period) for column in own])
    power = (np.abs(np.fft.rfft(samples.reshape(-1, _MOMENTS)) / _MOMENTS) ** 2)[:, 1:]
    # Each state that moves has one vote, or the fastest would decide.
    totals = power.sum(axis=1, keepdims=True)
    votes = (power / (totals + SAME_SOLUTION**2)).sum(axis=0)
    return 1 + int(votes.argmax()) if np.any(totals > SAME_SOLUTION**2) else 0


def turns_in(
    setting: Setting, tally: Tally, times: Array, states: Array, period: float
) -> Turns | None:
    """A response's own oscillations are the turns of an angle, or else the resets that its states
    trigger, or else those of its strongest harmonic.
    """
    system = setting.system
    if not (tally.winding or any(tally.firings)):
        return None
    winding = {
        x.data: count for x, count in zip(system.states, tally.winding, strict=False) if count
    }
    if not (periods := winding.pop(PHASE.data, 0)):
        return Turns(winding, sum(tally.firings))
    own = {*system.states} - {PHASE}
    spikes = [
        count
        for event, count in zip(system.resets, tally.firings, strict=False)
        if own & {*symbols_in(event.trigger)}
    ]
    laps = max(map(abs, [*winding.values()] or spikes or [0]))
    if not laps and not own.isdisjoint(
        symbols_in(f for wall in system.walls for f in wall.trigger)
    ):
        return Turns(winding, sum(tally.firings), (0, periods))  # below its threshold
    return Turns(
        winding,
        sum(tally.firings),
        (laps or _strongest_harmonic(setting, times, states, period), periods),
    )


def turns_of_cycle(setting: Setting, solution: Solution) -> Turns | None:
    if solution.orbit is None or not (profile := solution.problem.one_period(setting, solution)):
        return None
    return turns_in(setting, solution.problem.tally, *profile, solution.period)
