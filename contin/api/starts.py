"""Users' own starting solutions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from branches import InputError, Point
from branches.names import Names
from contin.core.integration.series import TimeSeries
from contin.model.definition import PHASE
from contin.model.setting import Setting
from contin.model.values import Array, finite
from contin.problems import registry
from contin.problems.contract import Solution


@dataclass(frozen=True)
class Guess:
    """An approximate solution from which to start.

    `state` maps each state to a number, for an equilibrium; or to its values at `times`, which
    span one period, for a cycle. `parameters` holds those that differ from the model's.
    `type` names the special point that it stands for, if any.
    """

    state: Mapping[str, Any]
    parameters: Mapping[str, float] = field(default_factory=dict)
    times: Any = None
    type: str | None = None

    @classmethod
    def _of(cls, start: Guess | Point) -> Guess:
        if isinstance(start, Guess):
            return start
        if not isinstance(start, Point):
            raise InputError(f"A start is a Guess or a Point, not {type(start).__name__}.")
        special = None if start.type in ("AT", "END") else start.type
        if start.cycle:
            return cls(start.cycle.states, start.parameters, start.cycle.times, special)
        return cls(start.state, start.parameters, type=special)

    def _as_dict(self) -> dict[str, Any]:
        return {
            "state": {name: np.asarray(values).tolist() for name, values in self.state.items()},
            "parameters": {name: float(value) for name, value in self.parameters.items()},
            "times": None if self.times is None else np.asarray(self.times).tolist(),
            "type": self.type,
        }


def _parameters(setting: Setting, guess: Guess) -> Array:
    names, parameters = [x.data for x in setting.system.parameters], setting.parameters.copy()
    for name, value in guess.parameters.items():
        parameters[names.index(Names(names).find(name, "parameter"))] = finite(value, f"'{name}'")
    for name, index, (low, high) in zip(setting.names, setting.free, setting.ranges, strict=True):
        if not low <= parameters[index] <= high:
            raise InputError(f"The start has {name} = {parameters[index]:g}, outside the range.")
    return parameters


def _states(setting: Setting, parameters: Array, guess: Guess) -> Array:
    if guess.times is None and setting.system.clock is not None:
        raise InputError("Under periodic forcing, a start is a cycle: it needs times.")
    given = Names(guess.state)
    try:
        columns = [
            np.divide(guess.times, setting.forcing_period(parameters))
            if x is PHASE
            else guess.state[given.find(x.data, "value in the start for")]
            for x in setting.system.states
        ]
        states = np.array(columns, dtype=float).T
    except (TypeError, ValueError) as error:
        raise InputError(f"The start cannot be used. {error}") from None
    if states.shape[:-1] != np.shape(guess.times) or not np.isfinite(states).all():
        raise InputError("A start needs one finite value of each state, at each of its times.")
    return states


def approximate(setting: Setting, guess: Guess) -> Solution:
    """The guess as it stands, in the engine's terms."""
    states = _states(setting, parameters := _parameters(setting, guess), guess)
    times = None if guess.times is None else np.array(guess.times, dtype=float)
    answers = (
        each.guess(setting, parameters, states, times) for each in registry.families(setting)
    )
    if not (found := next(filter(None, answers), None)):
        raise InputError("No period of a cycle could be simulated from the start.")
    return found


def series_of(setting: Setting, guess: Guess) -> TimeSeries:
    """An orbit as it stands, closed or not."""
    times, states = np.array(guess.times), _states(setting, _parameters(setting, guess), guess)
    return TimeSeries.through(times - times[0], states, setting.system.has_face)


def solution_near(setting: Setting, guess: Guess) -> Solution:
    rough = approximate(setting, guess)
    setting = replace(
        setting.sized_by(np.array([rough.low, rough.high])), parameters=rough.parameters
    )
    if not (found := rough.problem.finder(setting).refine(rough)):
        noun = "cycle" if guess.times is not None else "equilibrium"
        raise InputError(
            f"No {noun} was found near the start at {setting.where(rough.parameters)}."
        )
    return found
