"""The rightmost eigenvalues of a large Jacobian, by ARPACK with several shifts.

Scouts say roughly where they lie. A scout is one cycle of Arnoldi's method with a real shift, and
so with the Krylov space of the Cayley transform. It sees the imaginary axis at distances like its
shift, so there is one for each scale up to a bound on the spectrum. A search with a shift beside
the place then finds the eigenvalues there. They are deflated, and the scouts look again: that
checks the count, and finds the further copies of a multiple eigenvalue.
"""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from contin.core.sparse.balancing import balanced
from contin.core.sparse.factors import Factors
from contin.core.sparse.flow import Linearised
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE, NEWTON, TINY

WATCHED = 24  # so many unstable eigenvalues are counted
DEPTH = 0.1  # of the model's rate: so far to the left of the axis, all are sought
_VECTORS = 16  # of a scout
_BELOW, _ABOVE = 5, 3  # factors on its shift, between which a scout sees the axis
_BLUR = 0.05  # of its size, by which a scout may misplace an eigenvalue
_AT_FIRST, _AT_MOST = 6, 14  # eigenvalues of one search
_RESTARTS, _APPROACHES, _SEARCHES = 5, 6, 12
_SPARE, _ROUNDS = 2, 7  # of carrying a cluster: the vectors beyond those that count, and the most
_CARRIED, _DEFLATED = 1e-4, 1e-2  # residuals with which an eigenvalue is known, or only set aside
_CANCELLED = 0.1
_NEARER = 0.1  # of its distance from a crowd, to which a shift then moves
_MOST_DENSE = 600  # states, up to which LAPACK settles what the searches leave open
_VECTOR_WORK, _DENSE_WORK = 1.5e-8, 1e-9  # of ARPACK for each state and step; of all eigenvalues


class Cluster(NamedTuple):
    """What one search has found."""

    values: Any
    vectors: Any
    is_complex: bool  # its shift


class Rightmost(NamedTuple):
    values: Any  # the least stable first
    is_whole: bool  # or else unstable ones may be missing, though fewer than WATCHED are known
    clusters: list[Cluster]


@functools.lru_cache(16)
def generic(size: int, columns: int) -> Array:
    """Columns with no symmetry, which are the same each time."""
    return np.random.default_rng(0).standard_normal((columns, size)).T


def _reach(at: Linearised) -> float:
    """A bound on the size of any unstable eigenvalue, from Bendixson's and Gershgorin's."""
    pattern, entries = at.flow.field.pattern, at.entries
    mirrored, diagonal = entries[pattern.mirror], entries[pattern.diagonal]
    even, odd = (
        np.bincount(pattern.rows, np.abs(part)) / 2
        for part in (entries + mirrored, entries - mirrored)
    )
    return float(max((even - np.abs(diagonal) + diagonal).max(), odd.max()))


class _Searches:
    def __init__(self, at: Linearised) -> None:
        self._at, self._depth = at, DEPTH / at.flow.setting.time
        self.values, self._basis = np.zeros(0, complex), np.zeros((0, at.flow.size))  # in rows
        self.clusters: list[Cluster] = []
        self._closed: list[tuple[complex, float]] = []  # discs that hold nothing more that counts
        self._count = 0

    def _deflated(self, x: Any) -> Any:
        parts = np.ascontiguousarray(x).view(float).reshape(len(x), -1)
        return (parts - self._basis.T @ (self._basis @ parts)).view(x.dtype).ravel()

    def _start(self, shift: complex) -> Any:
        start = generic(self._at.flow.size, _SEARCHES + 1)[:, self._count]
        return self._deflated(start.astype(complex if shift.imag else float))

    def _scouted(self, factors: Factors, shift: complex) -> Any:
        flow, first, x = self._at.flow, len(self._basis), self._start(shift)
        rows = np.empty((first + _VECTORS, flow.size), x.dtype)
        rows[:first], hessenberg = self._basis, np.zeros((_VECTORS + 1, _VECTORS), x.dtype)
        length = np.linalg.norm(x)
        for k in range(_VECTORS):
            np.divide(x, length, out=rows[first + k])
            known, x = rows[: first + k + 1], factors.solve(rows[first + k], False)
            for _ in range(2):  # Gram and Schmidt, again if much has cancelled
                x -= (shares := (known @ x.conj()).conj()) @ known
                hessenberg[: k + 1, k] += shares[first:]
                hessenberg[k + 1, k] = length = np.sqrt(np.vdot(x, x).real) + TINY
                if length**2 > _CANCELLED * np.vdot(shares, shares).real:
                    break
        flow.work += _VECTOR_WORK * flow.size * _VECTORS
        return shift + 1 / (np.linalg.eigvals(hessenberg[:-1]) + TINY)

    def _arpack(self, factors: Factors, shift: complex, count: int) -> tuple[Any, Any]:
        """Those that converge, of the eigenvalues nearest to the shift; and their vectors."""
        flow, start = self._at.flow, self._start(shift)

        def apply(x: Any) -> Any:
            flow.work += _VECTOR_WORK * flow.size
            return self._deflated(factors.solve(x, False))

        operator = LinearOperator((flow.size,) * 2, apply, dtype=start.dtype)
        try:
            inverses, vectors = eigs(operator, count, v0=start, tol=NEWTON / 10, maxiter=_RESTARTS)
        except ArpackNoConvergence as partial:
            inverses, vectors = partial.eigenvalues, partial.eigenvectors
        return shift + 1 / inverses, vectors

    def _search(self, place: complex, count: int) -> None:
        """Beside a crowd of eigenvalues, ARPACK converges only with a shift that is very near."""
        place = place if place.imag > _BLUR * abs(place) else complex(place.real)
        shift = place + _BLUR * (abs(place) + self._depth)
        for _ in range(_APPROACHES):
            values, vectors = self._arpack(factors := self._at.factors(shift), shift, count)
            if len(values):
                break
            seen = self._scouted(factors, shift)
            nearest = seen[np.abs(seen - shift).argmin()]
            nearest = complex(nearest if shift.imag else nearest.real)
            shift = nearest + _NEARER * abs(shift - nearest)
        else:
            raise ArpackError(1)
        self._keep(values, vectors, shift)
        self.clusters.append(Cluster(values, vectors, bool(shift.imag)))
        if not (values.real > 0).any():
            self._closed.append((place, _BLUR * abs(place) + np.abs(values - place).max()))

    def _keep(self, values: Any, vectors: Any, shift: complex) -> None:
        """Deflate them. One below the real axis comes with its conjugate, which is nearer."""
        level = NEGLIGIBLE * np.abs(values - shift)
        is_real, is_upper = np.abs(values.imag) <= level, values.imag > level
        pairs, real = vectors[:, is_upper], (vectors[:, is_real] * np.exp(1j)).real
        new = np.hstack([real, pairs.real, pairs.imag])
        new = qr(new - self._basis.T @ (self._basis @ new), mode="economic", check_finite=False)[0]
        self._basis = np.vstack([self._basis, new.T])
        found = [values[is_real].real, values[is_upper], values[is_upper].conj()]
        self.values = np.concatenate([self.values, *found])

    def _counts(self, values: Any, blurs: float) -> Any:
        return values.real > -self._depth - blurs * _BLUR * np.abs(values)

    def carry(self, cluster: Cluster) -> bool:
        """By inverse iteration from the vectors of a nearby point. Whether that has converged."""
        order = np.argsort(-cluster.values.real)
        if cluster.is_complex:
            order = order[(cluster.values.imag > _BLUR * np.abs(cluster.values))[order]]
        count = max(1, int(self._counts(cluster.values[order], 2).sum()))
        if count >= len(order):  # it is part of a crowd
            return False
        wanted, vectors = cluster.values[order[:count]], cluster.vectors[:, order[: count + _SPARE]]
        shift = complex(wanted.mean()) + _BLUR * self._depth
        if not cluster.is_complex:
            shift, vectors = complex(shift.real), (vectors * np.exp(1j)).real
        solve = self._at.factors(shift).solve
        for _ in range(_ROUNDS):
            image, rows = solve(vectors, False), vectors.conj().T
            inverses, turn = np.linalg.eig(np.linalg.solve(rows @ vectors, rows @ image))
            image, values = (turn.T / inverses[:, None]) @ image.T, shift + 1 / inverses
            errors, lengths = (
                np.sqrt(np.einsum("ij,ij->i", x.view(float), x.view(float)))
                for x in (image - turn.T @ vectors.T, image)
            )
            vectors, errors = (image / lengths[:, None]).T, errors / lengths
            is_known, is_near = errors < _CARRIED, errors < _DEFLATED
            is_wanted = self._counts(values, 0) | (values.real == values.real.max())
            if is_known[is_wanted].all() and is_near[self._counts(values, 1)].all():
                self._keep(values[is_near], vectors[:, is_near], shift)
                self.values = self.values[self.values.real >= values[is_known].real.min()]
                self.clusters.append(cluster._replace(values=values + 0j, vectors=vectors))
                return True
            vectors = vectors if cluster.is_complex else (vectors * np.exp(1j)).real
        return False

    def _suspect(self, seen: Any, scale: float, is_last: bool) -> complex | None:
        """The rightmost of a scout's values that may lie within the depth."""
        sizes = np.abs(seen)
        is_open = (seen.imag >= 0) & self._counts(seen, 1)
        is_open &= (sizes < 2 * _ABOVE * scale) & (is_last | (2 * _BELOW * sizes > scale))
        for centre, radius in self._closed:
            is_open &= np.abs(seen - centre) > radius
        if is_last and not (is_open.any() or len(self.values)):  # so that some are known
            is_open = (seen.imag >= 0) & (sizes < 2 * _ABOVE * (scale + sizes.min()))
        return complex(seen[is_open][seen[is_open].real.argmax()]) if is_open.any() else None

    def complete(self, may_search: bool = True) -> bool:
        scale, is_last = max(_reach(self._at) / _ABOVE, _BELOW * self._depth), False
        while not is_last:
            factors, count = self._at.factors(complex(scale)), _AT_FIRST
            seen = self._scouted(factors, complex(scale))
            is_last = scale < 2 * _BELOW**2 * self._depth or _BELOW * np.abs(seen).min() > scale
            while (place := self._suspect(seen, scale, is_last)) is not None:
                if self._count == _SEARCHES or not may_search:
                    return False
                self._search(place, count)
                if np.count_nonzero(self.values.real > 0) >= WATCHED:
                    return True
                self._count, count = self._count + 1, min(_AT_MOST, count + _AT_FIRST // 2)
                seen = self._scouted(factors, complex(scale))
            scale /= _BELOW * _ABOVE
        return True


def by_stability(values: Any) -> Any:
    return values[np.lexsort((-values.imag, -values.real))]


def rightmost(at: Linearised, nearby: Sequence[Cluster] = ()) -> Rightmost:
    """With the clusters of a `nearby` point it is quicker, and good to some five digits."""
    at = balanced(at)[0]
    n, searches = at.flow.size, _Searches(at)
    with contextlib.suppress(np.linalg.LinAlgError):
        if len(nearby) == 1 and searches.carry(*nearby) and searches.complete(may_search=False):
            return Rightmost(by_stability(searches.values), True, searches.clusters)
    searches, is_whole = _Searches(at), False
    with contextlib.suppress(ArpackError, np.linalg.LinAlgError):
        is_whole = searches.complete()
    if is_whole or n > _MOST_DENSE:
        return Rightmost(by_stability(searches.values), is_whole, searches.clusters)
    at.flow.work += _DENSE_WORK * n**3
    return Rightmost(by_stability(np.linalg.eigvals(at.matrix.toarray()) + 0j), True, [])


def nearest(
    at: Linearised, shift: complex, count: int, transposed: bool = False, rounds: int = 12
) -> tuple[Any, Any]:
    """The eigenvalues that lie much nearer to a shift than any others, and a basis for them."""
    at, logs = balanced(at)
    factors = at.factors(shift := shift + at.noise)
    image = factors.solve(generic(at.flow.size, count) * (1 + 0j if shift.imag else 1), transposed)
    for _ in range(rounds):
        basis = np.linalg.qr(image)[0]
        image = factors.solve(basis, transposed)
        small = basis.conj().T @ image
        if np.linalg.norm(image - basis @ small) < NEGLIGIBLE * np.linalg.norm(small):
            break
    if logs is not None:
        logs = -logs if transposed else logs
        image *= np.exp(logs - logs.max())[:, None]
    return shift + 1 / np.linalg.eigvals(small), np.linalg.qr(image)[0]


def time_scale(at: Linearised) -> float:
    """That of the few slowest modes, which may be very many times that of the fastest."""
    sizes = np.sort(np.abs(nearest(at, 0j, _AT_FIRST, rounds=3)[0]))
    return float(1 / sizes[_AT_FIRST // 2])
