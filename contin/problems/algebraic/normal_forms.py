"""Normal-form coefficients from multilinear forms, after Kuznetsov (2004).

Critical eigenvectors have length 1 in the model's own units, and <p, q> = 1.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from contin.model.expressions.expression import Formulas, internal
from contin.model.setting import Setting
from contin.model.values import Array, median
from contin.problems.contract import Solution, criticality
from contin.tolerances import NEGLIGIBLE, NEWTON, SAME_SOLUTION, TINY, VISIBLE, ZERO_LEVEL


def least_squares(matrix: Any, vector: Any) -> Any:
    """NaN at a point so degenerate that its eigenvectors cannot be normalised."""
    if not (np.isfinite(matrix).all() and np.isfinite(vector).all()):
        return np.full(matrix.shape[1], np.nan)
    return np.linalg.lstsq(matrix, vector)[0]


class Expansion:
    """The Taylor expansion of the right-hand side at a solution."""

    def __init__(self, setting: Setting, solution: Solution) -> None:
        self.system = system = solution.problem.system(setting)
        self.moving = [*setting.moving, *system.states]
        self.scale = setting.state_scale(solution.state)
        self.n = len(self.scale)
        self.owners = np.arange(self.n)  # the state that each entry of a vector belongs to
        self._at = setting.point(solution.parameters, solution.state)
        whole = self.form(np.eye(len(self.moving)))
        self.sensitivity, self.matrix = whole[:, : -self.n], whole[:, -self.n :]
        balanced = self.matrix * self.scale / self.scale[:, None]
        self.balanced = balanced if np.isfinite(balanced).all() else np.nan_to_num(balanced)

    @property
    def less_neutral(self) -> Array:
        """The balanced matrix, less the identity for a map. It is singular at a fold."""
        return self.balanced - self.system.neutral * np.eye(self.n)

    def form(self, *vectors: Any) -> Any:
        """D^k f [v1, ..., vk]. Vectors hold the states, or the free parameters and the states."""
        formulas: Formulas = self.system.derivative(len(vectors), self.moving)
        at = dict(self._at)
        for order, vector in enumerate(vectors, 1):
            entries = [0.0] * (len(self.moving) - len(vector)) + list(vector)
            at |= zip(internal(f"v{order}_", len(entries)), entries, strict=True)
        values = formulas(at)
        if not (shape := np.shape(vectors[0][0])):
            return np.array(values)
        table = np.empty((self.n, *shape), np.result_type(*values))
        for k, row in enumerate(values):
            table[k] = row
        return table

    def eigenvectors(self, eigenvalue: complex) -> tuple[Any, Any]:
        """q with A q = lambda q, and the row p with p A = lambda p and p q = 1."""
        q, p = self.null_vectors(eigenvalue)
        return q, p / (p @ q)

    def null_vectors(self, eigenvalue: complex) -> tuple[Any, Any]:
        shifted = self.balanced - eigenvalue * np.eye(self.n)
        rows = np.abs(self.balanced).max(axis=1) + abs(eigenvalue)
        rows = (
            np.maximum(rows, SAME_SOLUTION * median(rows)) + TINY if eigenvalue else np.ones(self.n)
        )
        left, _, right = np.linalg.svd(shifted / rows[:, None])
        q = right[-1].conj() * self.scale
        q /= np.linalg.norm(q[: len(self.system.states)]) * np.sign(q[np.argmax(np.abs(right[-1]))])
        return q, left[:, -1].conj() / rows / self.scale

    def is_unfolded(self) -> bool:
        """Whether a parameter moves the equations along the left null vector, as at a fold."""
        p, slopes = self.null_vectors(self.system.neutral)[1], self.sensitivity
        return bool(np.any(np.abs(p @ slopes) > SAME_SOLUTION * np.abs(p) @ np.abs(slopes)))

    def resolve(self, shift: complex, vector: Any, borders: tuple[Any, Any] | None = None) -> Any:
        """(shift - A)^-1 vector; where that is singular, with the bordering column and row."""
        matrix, vector = shift * np.eye(self.n) - self.balanced, vector / self.scale
        if borders:
            column, row = borders[0] / self.scale, borders[1] * self.scale
            matrix = np.block([[matrix, column[:, None]], [row, 0]])
            vector = np.append(vector, 0)
        try:
            return np.linalg.solve(matrix, vector)[: self.n] * self.scale
        except np.linalg.LinAlgError:
            return least_squares(matrix, vector)[: self.n] * self.scale


def _criticality(p: Any, terms: list[Any], factor: complex) -> tuple[float, str]:
    """Re(factor p . sum of terms), and what its sign means."""
    value = float((factor * p @ sum(terms)).real)
    size = abs(factor) * sum(np.abs(p) @ np.abs(term) for term in terms)
    return value, criticality(value, NEGLIGIBLE * size)


def _first_lyapunov(
    at: Expansion, eigenvalue: complex, harmonic: complex, unit: complex
) -> tuple[float, str]:
    """Re(c1 / unit). `harmonic` is the eigenvalue that the second harmonic would resonate with."""
    q, p = at.eigenvectors(eigenvalue)
    mean = at.resolve(at.system.neutral, at.form(q, q.conj()))
    second = at.resolve(harmonic, at.form(q, q))
    terms = [at.form(q, q, q.conj()), 2 * at.form(q, mean), at.form(q.conj(), second)]
    return _criticality(p, terms, 0.5 / unit)


def hopf(at: Expansion, omega: float) -> tuple[float, str]:
    return _first_lyapunov(at, 1j * omega, 2j * omega, omega)


def neimark_sacker(at: Expansion, angle: float) -> tuple[float, str]:
    multiplier = np.exp(1j * angle)
    return _first_lyapunov(at, multiplier, multiplier**2, multiplier)


def flip(at: Expansion) -> tuple[float, str]:
    """c in x -> -x + c x^3, which is positive where the doubled cycle is stable."""
    q, p = at.eigenvectors(-1.0)
    terms = [at.form(q, q, q), 3 * at.form(q, at.resolve(1.0, at.form(q, q)))]
    value, subtype = _criticality(p, terms, -1 / 6)
    return -value, subtype


def cusp(at: Expansion) -> float:
    """c in x' = c x^3."""
    critical = at.system.neutral
    q, p = at.eigenvectors(critical)
    second = at.resolve(critical, at.form(q, q), (q, p))
    return float(p @ (at.form(q, q, q) + 3 * at.form(q, second)) / 6)


def bogdanov_takens(at: Expansion) -> tuple[float, float]:
    """a and b in x'' = a x^2 + b x x'."""
    q0, p1 = at.null_vectors(0.0)
    q1 = -at.resolve(0.0, q0, (p1 * at.scale**2, q0 / at.scale**2))
    q1 -= (q0 @ q1) * q0
    p1 = p1 / (p1 @ q1)
    chain = np.vstack([at.balanced.T, q1 / at.scale])
    p0 = least_squares(chain, np.append(p1 * at.scale, 0)) / at.scale
    square = at.form(q0, q0)
    return float(p1 @ square / 2), float(p0 @ square + p1 @ at.form(q0, q1))


def _partitions(items: list[int]) -> Iterator[list[list[int]]]:
    if not items:
        yield []
        return
    for rest in _partitions(items[1:]):
        yield [items[:1], *rest]
        for k in range(len(rest)):
            yield [*rest[:k], items[:1] + rest[k], *rest[k + 1 :]]


def second_lyapunov(at: Expansion, omega: float) -> float:
    """l2 = Re c2, from the homological equations of w' = i omega w + c1 w|w|^2 + c2 w|w|^4."""
    q, p = at.eigenvectors(1j * omega)
    manifold = {(1, 0): q, (0, 1): q.conj()}  # derivatives of the centre manifold by w and conj w
    c1 = 0j
    for j, k in [(2, 0), (1, 1), (3, 0), (2, 1), (3, 1), (2, 2), (3, 2)]:
        # Faa di Bruno: one term for each way to split the j + k differentiations.
        splits = [
            [manifold[sum(block), len(block) - sum(block)] for block in blocks]
            for blocks in _partitions([1] * j + [0] * k)
            if len(blocks) > 1
        ]
        forcing = sum(
            at.form(*np.array([s for s in splits if len(s) == order]).transpose(1, 2, 0)).sum(
                axis=1
            )
            for order in range(2, j + k + 1)
        )
        if (j, k) == (3, 2):
            return float((p @ forcing).real / (math.factorial(3) * 2))
        if (j, k) == (2, 1):
            c1 = p @ forcing / 2
        elif k:
            forcing -= (
                j * k * ((j - 1) * c1 + (k - 1) * np.conj(c1)) * manifold.get((j - 1, k - 1), 0)
            )
        manifold[j, k] = at.resolve(1j * omega * (j - k), forcing, (q, p) if j - k == 1 else None)
        manifold[k, j] = manifold[j, k].conj()
    raise AssertionError


def branching_directions(at: Expansion, parameter_scale: Array) -> list[Array]:
    """The scaled unit tangents of the two curves through a simple branch point, or none."""
    scale = np.concatenate([parameter_scale, at.scale])
    matrix = np.hstack([at.sensitivity, at.matrix - at.system.neutral * np.eye(at.n)])
    matrix = np.nan_to_num(matrix * scale / at.scale[:, None])
    left, singular, right = np.linalg.svd(matrix)
    if (
        at.n > 1
        and singular[-2] < NEGLIGIBLE * singular[0]
        and singular[-2] < singular[-1] / VISIBLE + ZERO_LEVEL * singular[0]
    ):
        return []
    # The algebraic bifurcation equation: a quadratic form on the null space vanishes on both.
    basis = right[-2:]
    a, b = (basis * scale)[[0, 0, 1]].T, (basis * scale)[[0, 1, 1]].T
    form = (left[:, -1] / at.scale) @ at.form(a, b)
    tangents = [root @ basis for root in roots_of_form(form)]
    return [tangent / np.linalg.norm(tangent) for tangent in tangents]


def roots_of_form(form: Array) -> list[Array]:
    """The two directions in which a x^2 + 2 b x y + c y^2 vanishes, or none."""
    values, axes = np.linalg.eigh(np.nan_to_num(form[[[0, 1], [1, 2]]]))
    if not values[0] * values[1] < -NEWTON * np.abs(values).max() ** 2:
        return []
    return [axes @ (np.sqrt(np.abs(values[::-1])) * [1, side]) for side in (1, -1)]
