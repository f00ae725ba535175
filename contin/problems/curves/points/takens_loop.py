"""The small homoclinic loops that are born at a Bogdanov-Takens point.

In x'' = a (x^2 - s^2) + (c + b x) x', the saddle x = s has eigenvalues near +-sqrt(2 a s). The
loop x = s - 3 s sech^2 survives where the sum of those is 12 b s / 7 (Melnikov's integral).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from contin.core.stepping.continuation import Continuation, Section
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.connections.connection import Homoclinic
from contin.problems.connections.saddles import Spectra, within_face
from contin.problems.connections.truncation import Track, truncated
from contin.problems.contract import BranchStart, Solution, SpecialPoint
from contin.problems.periodic_orbit import PeriodicOrbit
from contin.tolerances import SAME_SOLUTION, TRUNCATION, VISIBLE

_SMALL = 0.1  # of each term that the normal form leaves out, beside those that it keeps
_SIZES = (1.0, 0.1, 10.0)  # of the first loop, tried in turn
_PHASES = np.linspace(-5, 5, 41)  # half the eigenvalue times the time


def _critical(setting: Setting, rest: Solution, shifts: Array) -> tuple[Array, Any, Any]:
    """At each shift of the free parameters and the states: the rates, and the eigen-pairs.

    The two smallest eigenvalues come first.
    """
    own = within_face(rest.face, len(rest.state))
    places = setting.at(rest.parameters).placed(rest.parameters[list(setting.free)] + shifts[:, :2])
    states = rest.state + shifts[:, 2:]
    values, vectors = np.linalg.eig(setting.jacobians(places, states)[:, own][..., own])
    order = np.argsort(np.abs(values), axis=1)
    return (
        setting.rates(places, states).T[:, own],
        np.take_along_axis(values, order, axis=1),
        np.take_along_axis(vectors, order[:, None], axis=2),
    )


def _direction(setting: Setting, rest: Solution, a: float, b: float) -> Array:
    """How the free parameters and the saddle move with s."""
    free, n = rest.parameters[list(setting.free)], len(rest.state)
    scales = np.append(setting.parameter_scale(free), setting.state_scale(rest.state))
    steps = np.diag(SAME_SOLUTION * scales)[[0, 1, *(2 + i for i in within_face(rest.face, n))]]
    rates, values, _ = _critical(setting, rest, np.vstack([steps, -steps]))
    table = np.column_stack([rates, values[:, :2].sum(axis=1), values[:, :2].prod(axis=1)]).real
    slopes = (table[: len(steps)] - table[len(steps) :]).T / 2
    return np.linalg.solve(slopes, [*0 * rates[0], 12 * b / 7, -2 * a]) @ steps


@dataclass(frozen=True, eq=False)
class SmallLoop(BranchStart):
    """With the distance from the point held, in the plane."""

    shift: Array = field(kw_only=True)  # of the free parameters and the saddle
    along: Array = field(kw_only=True)  # s times the null vector
    sides: tuple[int, ...] = (1,)

    def _guess(self, setting: Setting, size: float) -> Solution | None:
        rest, shift = self.solution, size * self.shift
        _, [values], [vectors] = _critical(setting, rest, shift[None])
        if not (values[0] * values[1]).real < 0:
            return None
        own, pair = within_face(rest.face, len(rest.state)), np.zeros((2, len(rest.state)))
        pair[:, own] = vectors[:, np.argsort(-values[:2].real)].real.T
        weights = self.along / setting.state_scale(rest.state) ** 2
        pair *= size * (weights @ self.along) / (pair @ weights)[:, None]
        saddle, rate = rest.state + shift[2:], np.abs(values[:2]).mean() / 2

        def states_at(times: Array) -> Array:
            slope = np.tanh(rate * times)[:, None]
            return saddle - 3 * (1 - slope**2) * ((1 - slope) * pair[0] + (1 + slope) * pair[1]) / 2

        parameters = setting.at(rest.parameters).placed(
            rest.parameters[list(setting.free)] + shift[:2]
        )
        spectra = Spectra.at(setting, rest.face, parameters, saddle[None])
        track = Track(_PHASES / rate, states_at)
        family = self.problem.family
        return truncated(setting, family, parameters, track, saddle[None], spectra, TRUNCATION)

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        for size in _SIZES:
            if guess := self._guess(setting, size):
                run = self.problem.continuation(setting, replace(self, solution=guess), sections)
                if run.start_heading(self.shift[:2]):
                    return run  # type: ignore[no-any-return]
        return None


def from_takens(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    rest, (a, b) = point.solution, (point.normal_form.coefficients[name] for name in "ab")
    if rest.problem.has_memory:  # lines beside the point find its long cycles
        return
    try:
        direction = _direction(setting, rest, a, b) * np.sign(a)
        others = _critical(setting, rest, np.zeros((1, len(direction))))[1][0, 2:]
    except np.linalg.LinAlgError:
        return
    free, null = rest.parameters[list(setting.free)], Expansion(setting, rest).null_vectors(0.0)[0]
    size = min(
        VISIBLE / np.abs(direction[:2] / setting.parameter_scale(free)).max(),
        _SMALL**2 / np.abs(null / setting.state_scale(rest.state)).max(),
        _SMALL**2 * 2 * abs(a) / np.square(b),
        (_SMALL * np.abs(others).min(initial=np.inf)) ** 2 / np.abs(2 * a),
    )
    if 0 < size < np.inf:
        loop = Homoclinic(PeriodicOrbit(rest.face), (1 + int((others.real > 0).sum()),))
        along = size * np.sign(a) * null.real
        yield SmallLoop(loop, rest, point, optional=True, shift=size * direction, along=along)
