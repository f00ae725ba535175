"""How a special point of cycles moves with the parameters, by the adjoint of its defining system.

A critical multiplier changes as the integral of p . A q does, for its variation q and adjoint p.
One more adjoint solve accounts for the changes of the orbit and its period.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from contin.core.collocation.linearisation import Linearisation, stage_weights
from contin.core.collocation.orbit import unlogged
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ZERO, Expr, Formulas, substitute, symbols_in
from contin.model.expressions.factors import divide
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems.boundary_value.problem import orbit_of
from contin.problems.contract import Solution, SpecialPoint, Unanswered
from contin.tolerances import MESH_ERROR, MULTIPLIER_ERROR


def _chart_rates(
    variation: Variation, face: Face, dormant: list[int]
) -> tuple[list[Expr], set[Expr]]:
    """Per capita where the orbit has logarithms; and the zeros that keep the face invariant."""
    system, held = variation.system, [*face, *dormant]
    on_face = substitute([system.rhs[i] for i in held], {system.states[i]: ZERO for i in held})
    ending = set(variation.zeros).intersection(symbols_in(on_face))
    rhs = substitute(system.rhs, dict.fromkeys(ending, ZERO)) if ending else system.rhs
    rows = zip(rhs, system.states, system.has_face, strict=True)
    return [divide(f, x) or f / x if has_face else f for f, x, has_face in rows], ending


def _cancels(terms: Array) -> Any:
    return np.abs(terms.sum(axis=0)) <= MULTIPLIER_ERROR * np.abs(terms).sum(axis=0)


def _dormant(setting: Setting, solution: Solution) -> list[int]:
    """The states that vanish only as a set, and so are no part of the solution's own face."""
    system, largest = setting.system, np.maximum(solution.high, -solution.low)
    zeros = np.flatnonzero((largest <= MESH_ERROR * setting.sizes) & ~system.has_face)
    return sorted(system.face_within([*zeros, *solution.face]) - solution.face)


class _Cycle:
    """Vectors are in the chart, with a row for each stage and a column for each of all states."""

    def __init__(self, setting: Setting, solution: Solution, variation: Variation) -> None:
        orbit, system, n = orbit_of(solution), setting.system, len(solution.state)
        self.dormant = _dormant(setting, solution)
        self._inside = sorted(set(range(n)).difference(solution.face, self.dormant))
        general, self.ending = _chart_rates(variation, solution.face, self.dormant)
        states = unlogged(orbit.values[:, 1:].reshape(-1, n), orbit.signs)
        states += orbit.node_times[:, 1:].reshape(-1, 1) * orbit.drift
        self._orbit, self._at = orbit, (solution.parameters, states)
        rates = [rate or f for rate, f in zip(system.per_capita, system.rhs, strict=True)]
        self._own, self._general = variation.weighted(rates), variation.weighted(general)
        self._slopes = np.where(orbit.signs, states, setting.sizes)  # of a state by its unknown
        self._factors = solution.period / np.where(system.has_face, 1, setting.sizes)
        entries = system.once(
            "chart entries", lambda: Formulas(sum(jacobian(rates, system.states), rates))
        )
        table = np.nan_to_num(setting.evaluated(entries, *self._at).T, posinf=0, neginf=0)
        self._flow, matrices = self._factors * table[:, :n], table[:, n:].reshape(-1, n, n)
        self._matrices = self._factors[:, None] * matrices * self._slopes[:, None]
        self._linear = self._linearised(self._inside)

    def _linearised(self, states: list[int]) -> Linearisation:
        return Linearisation(self._orbit, self._matrices[:, states][:, :, states])

    def _widened(self, vectors: Any, states: Sequence[int] = ()) -> Any:
        wide = np.zeros((*vectors.shape[:-1], self._flow.shape[1]), vectors.dtype)
        wide[..., list(states or self._inside)] = vectors
        return wide

    def _weights(self, **vectors: Any) -> dict[str, Any]:
        return {k: v * (self._slopes if k == "q" else self._factors) for k, v in vectors.items()}

    def _by_parameters(self, **vectors: Any) -> Any:
        """Of z . F + p . A q, at each stage."""
        return self._general.by_parameters(*self._at, **self._weights(**vectors))

    def _by_orbit(self, **vectors: Any) -> Any:
        slopes = self._own.by_states(*self._at, **self._weights(**vectors)) * self._slopes
        if "p" in vectors:  # the slope of an exponential is itself
            left = np.einsum("si,sij->sj", vectors["p"], self._matrices)
            slopes += (self._orbit.signs != 0) * left * vectors["q"]
        return slopes

    def _total(self, own: complex, periodic: Any = None, **vectors: Any) -> Array:
        """Their sum, whose value is `own`, as the orbit and its period answer to the parameters."""
        z, any_periodic = self._linear.response(self._by_orbit(**vectors)[:, self._inside])
        z = self._widened(z)
        periodic = self._widened(any_periodic) if periodic is None else periodic
        # The multiple of the periodic adjoint with which the change of the period drops out.
        z -= periodic * (own + np.sum(z * self._flow)) / np.sum(periodic * self._flow)
        vectors["z"] = z + vectors.get("z", 0)
        return np.array(self._by_parameters(**vectors).sum(axis=0).real)

    def _of_pair(self, p: Any, q: Any, periodic: Any = None) -> Array:
        p = p / np.sum(p * q)
        return self._total(np.einsum("si,sij,sj", p, self._matrices, q), periodic, p=p, q=q)

    def _adjoint_pair(self) -> tuple[Any, Any]:
        """Of the two that are nearest to periodic: one across the flow, and one that is not."""
        pair = self._widened(self._linear.adjoints(1.0, 2))
        a, b = np.sum(pair * self._flow, axis=(1, 2))
        return b * pair[0] - a * pair[1], a * pair[0] + b * pair[1]

    def of_fold(self) -> Array:
        return np.array(self._by_parameters(z=self._adjoint_pair()[0]).sum(axis=0))

    def at_fixed_period(self) -> Array:
        """Melnikov's integral."""
        [periodic] = self._widened(self._linear.adjoints(1.0))
        return np.array(self._by_parameters(z=periodic).sum(axis=0))

    def of_invasion(self, invader: int) -> Array:
        """The mean of its per-capita rate, which is zero."""
        return self._total(0, z=self._widened(stage_weights(self._orbit)[:, None], [invader]))

    def of_multiplier(self, multiplier: complex, states: Sequence[int] = ()) -> Array:
        linear = self._linearised(list(states)) if states else self._linear
        [p], [q] = (
            self._widened(f(multiplier), states) for f in (linear.adjoints, linear.variations)
        )
        return self._of_pair(p, q)

    def of_pitchfork(self) -> Array:
        """Beside the flow and the periodic adjoint, there is one more of each."""
        (p, periodic), pair = self._adjoint_pair(), self._widened(self._linear.variations(1.0, 2))
        a, b = np.sum(pair * self._flow, axis=(1, 2))
        q = b * pair[0] - a * pair[1]
        if not _cancels((self._by_orbit(p=p, q=q) * q).ravel()):
            raise Unanswered("the branch point of cycles is neither an invasion nor a pitchfork")
        slopes = self._of_pair(p, q, periodic)
        return np.where(_cancels(self._by_parameters(z=p)), slopes, np.nan)


def level_gradient(setting: Setting, point: SpecialPoint, variation: Variation) -> Array:
    _, coefficients, invaders, _ = point.normal_form
    if "multiplicity" in coefficients or len(invaders) > 1:
        raise Unanswered("several multipliers are critical at once")
    cycle = _Cycle(setting, point.solution, variation)
    match point.type:
        case "LPC":
            slopes = cycle.of_fold()
        case "HOM" | "HET":
            slopes = cycle.at_fixed_period()
        case "BPC" if invaders:
            slopes = cycle.of_invasion(*invaders)
        case "BPC":
            slopes = (
                cycle.of_multiplier(1.0, cycle.dormant) if cycle.dormant else cycle.of_pitchfork()
            )
        case _:
            slopes = cycle.of_multiplier(
                np.exp(1j * coefficients["angle"]) if "angle" in coefficients else -1.0
            )
    return np.where([x in cycle.ending for x in setting.system.parameters], np.nan, slopes)
