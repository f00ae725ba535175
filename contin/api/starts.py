"""Users' own starting solutions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from branches import InputError, Point
from branches.names import Names
from contin.core.integration.trajectory import Stretch
from contin.curves.search import Searcher
from contin.curves.solution import Solution
from contin.explore.attractors import Refiner, cycle_from
from contin.model.setting import Setting
from contin.model.values import Array, finite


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


def _states(setting: Setting, guess: Guess) -> Array:
    given = Names(guess.state)
    try:
        columns = [
            guess.state[given.find(x.data, "value in the start for")] for x in setting.system.states
        ]
        states = np.array(columns, dtype=float).T
    except (TypeError, ValueError) as error:
        raise InputError(f"The start cannot be used. {error}") from None
    if states.shape[:-1] != np.shape(guess.times) or not np.isfinite(states).all():
        raise InputError("A start needs one finite value of each state, at each of its times.")
    return states


def approximate(setting: Setting, guess: Guess) -> Solution:
    """The guess as it stands, in the engine's terms."""
    parameters, states, system = (
        _parameters(setting, guess),
        _states(setting, guess),
        setting.system,
    )
    if guess.times is None or system.is_map:
        period = max(1, len(states) - 1) if guess.times is not None else int(system.is_map)
        states = np.atleast_2d(states)
        face = frozenset(i for i in system.faces if states[0, i] == 0)
        return Solution(
            parameters, states[0], face, period, states.min(axis=0), states.max(axis=0), np.zeros(0)
        )
    from scipy.interpolate import CubicSpline

    times = np.array(guess.times, dtype=float)
    if len(times) < 8 or not np.all(np.diff(times) > 0):
        raise InputError("An orbit needs at least 8 times, in increasing order.")
    signs = np.sign(np.median(states, axis=0)) * system.has_face
    values = np.where(signs != 0, np.log(np.abs(states) + 1e-300), states)
    stretch = Stretch(times, values, CubicSpline(times, values)(times, 1), signs)
    return cycle_from(setting, parameters, stretch, times[0])


def solution_near(setting: Setting, guess: Guess) -> Solution:
    rough = approximate(setting, guess)
    setting = replace(
        setting.sized_by(np.array([rough.low, rough.high])), parameters=rough.parameters
    )
    if rough.orbit:
        found = [cycle] if (cycle := Refiner(setting)(rough)) else []
    else:
        searcher = Searcher(setting, rough.iterates)
        found = searcher.solve(rough.parameters, np.array([rough.state] * 2), rough.face)
    if not found:
        noun = "cycle" if guess.times is not None else "equilibrium"
        raise InputError(
            f"No {noun} was found near the start at {setting.where(rough.parameters)}."
        )
    return found[0]
