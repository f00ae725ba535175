"""What the eigenvalues at the saddles of a loop say about the cycles beside it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation.continuation import LARGEST_LOG
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array
from contin.problems.contract import NormalForm, Saddle
from contin.tolerances import NEWTON, SAME_SOLUTION, TINY


def within_face(face: Face, count: int) -> list[int]:
    return [i for i in range(count) if i not in face]


def _following(count: int) -> list[int]:
    return [*range(1, count), 0]


class Spectra(NamedTuple):
    """The last axis but one runs through the saddles, in the order of the loop."""

    inside: Any  # the eigenvalues within the loop's face, by falling real part
    across: Array  # the growth rates of the states of that face
    unstable: tuple[int, ...]  # how many of the first belong to each unstable manifold
    pressing: Array  # the rate at which the next saddle's invader dies out here, or infinity

    @classmethod
    def at(
        cls,
        setting: Setting,
        face: Face,
        parameters: Array,
        states: Array,
        unstable: tuple[int, ...] = (),
    ) -> Spectra:
        """There is a table of states for the parameters, or for each row of them."""
        *shape, n = states.shape
        places = np.repeat(np.atleast_2d(parameters), shape[-1], axis=0)
        matrices = np.nan_to_num(setting.jacobians(places, states.reshape(-1, n)))
        matrices, own, held = matrices.reshape(*shape, n, n), within_face(face, n), sorted(face)
        inside = -np.sort_complex(-np.linalg.eigvals(matrices[..., own, :][..., own]))
        unstable = unstable or tuple((inside.real > 0).sum(axis=-1).tolist())
        growth = np.einsum("...ii->...i", matrices) * (states == 0) * setting.system.has_face
        is_next = (growth[..., _following(shape[-1]), :] > 0) & (growth < 0)
        pressing = np.where(is_next, -growth, np.inf)[..., own].min(axis=-1)
        return cls(inside, matrices[..., held, held], unstable, pressing)

    @property
    def leading(self) -> tuple[Any, Any]:
        """The unstable and the stable eigenvalue next to the imaginary axis."""
        each, first = np.arange(len(self.unstable)), np.array(self.unstable)
        stable = np.minimum(first, self.inside.shape[-1] - 1)
        return self.inside[..., each, first - 1], self.inside[..., each, stable]

    @property
    def rates(self) -> tuple[Array, Array]:
        """Of expansion and of contraction. Both are positive at a saddle."""
        unstable, stable = self.leading
        return unstable.real, -stable.real

    @property
    def passage(self) -> tuple[Array, Array]:
        """The rates that map a cycle past each saddle.

        Along a leg on a face, only the distance from that face decides the next stay.
        """
        out, into = self.rates
        return out, np.where(np.isfinite(self.pressing), self.pressing, into)

    @property
    def hyperbolicity(self) -> Any:
        """Changes sign where an eigenvalue of any saddle crosses the imaginary axis."""
        out, into = self.rates
        return (np.minimum(out, into) / (np.abs(out) + np.abs(into) + TINY)).min(axis=-1)

    @property
    def attraction(self) -> Any:
        """Between -1 and 1. It is positive where the product of the saddle indices exceeds 1."""
        out, into = (rates.prod(axis=-1) for rates in self.passage)
        return (into - out) / (np.abs(into) + np.abs(out) + TINY)

    @property
    def shares(self) -> Array:
        """Of a long cycle's period, at each saddle. It enters the second through the gap.

        It leaves each as near to the next one's stable manifold as it has been pressed there.
        """
        if len(self.unstable) == 1:
            return np.ones(self.inside.shape[:-1])
        out, into = (np.roll(np.abs(rates) + TINY, -1, axis=-1) for rates in self.passage)
        times = np.roll(np.cumprod(into / out, axis=-1) / into, 1, axis=-1)
        return np.array(times / times.sum(axis=-1, keepdims=True))

    @property
    def invasion(self) -> Array:
        """The mean growth rate of each state of the face, on such a cycle."""
        return np.array((self.shares[..., None] * self.across).sum(axis=-2))

    @property
    def unstable_count(self) -> Any:
        """Of the cycles that are born from the loop, with a half if they are neutral."""
        own = np.where(np.abs(self.attraction) > SAME_SOLUTION, self.attraction < 0, 0.5)
        return max(self.unstable) - 1 + own + (self.invasion > 0).sum(axis=-1)

    def multipliers(self, period: Any) -> Any:
        """Of such a cycle, to leading order. The two leading eigenvalues make one of them."""
        means = (self.shares[..., None] * self.inside.real).sum(axis=-2)
        first = self.unstable[0]
        leading = means[..., first - 1 : first + 1].sum(axis=-1, keepdims=True)
        rates = [means[..., : first - 1], leading, means[..., first + 1 :], self.invasion]
        logs = np.concatenate(rates, axis=-1) * np.asarray(period)[..., None]
        return np.exp(np.minimum(logs, LARGEST_LOG)).astype(complex)

    def saddles(self, states: Array) -> tuple[Saddle, ...]:
        """Of one loop."""
        leading = np.array(self.leading)
        spirals = (np.abs(leading.imag) > NEWTON * np.abs(leading)).any(axis=0).tolist()
        spectra, quantities = np.hstack([self.inside, self.across]), leading.real.sum(axis=0)
        return tuple(map(Saddle, states, spectra, quantities.tolist(), spirals))

    def normal_form(self, states: Array) -> NormalForm:
        (out, into), saddles = self.passage, self.saddles(states)
        numbers = {"saddle_quantity": saddles[0].quantity} if len(saddles) == 1 else {}
        numbers["saddle_index"] = float(np.prod(into / out))
        return NormalForm("saddle-focus" if any(s.is_focus for s in saddles) else "saddle", numbers)
