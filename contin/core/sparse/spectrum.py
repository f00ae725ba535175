"""The rightmost eigenvalues of a large Jacobian, by ARPACK with several shifts.

Scouts say roughly where they lie. A scout is one cycle of Arnoldi's method with a real shift, and
so with the Krylov space of the Cayley transform. It sees the imaginary axis at distances like its
shift, so there is one for each scale up to a bound on the spectrum. A search with a shift beside
the place then finds the eigenvalues there. They are deflated, and the scouts look again: that
checks the count, and finds the further copies of a multiple eigenvalue.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from contin.core.sparse.factors import Factors
from contin.core.sparse.flow import Linearised
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE, NEWTON

WATCHED = 24  # so many unstable eigenvalues are counted
DEPTH = 0.1  # of the model's rate: so far to the left of the axis, all are sought
_VECTORS = 20  # of a scout
_BELOW, _ABOVE = 5, 3  # factors on its shift, between which a scout sees the axis
_BLUR = 0.05  # of its size, by which a scout may misplace an eigenvalue
_AT_FIRST, _AT_MOST = 6, 14  # eigenvalues of one search
_RESTARTS, _APPROACHES, _SEARCHES = 5, 6, 12
_NEARER = 0.1  # of its distance from a crowd, to which a shift then moves
_MOST_DENSE = 600  # states, up to which LAPACK settles what the searches leave open
_VECTOR_WORK, _DENSE_WORK = 3e-8, 3e-9  # of ARPACK for each state and step; of all eigenvalues


class Rightmost(NamedTuple):
    values: Any  # the least stable first
    is_whole: bool  # or else unstable ones may be missing, though fewer than WATCHED are known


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
        self.values, self._basis = np.zeros(0, complex), np.zeros((at.flow.size, 0), order="F")
        self._closed: list[tuple[complex, float]] = []  # discs that hold nothing more that counts
        self._count = 0

    def _arpack(self, factors: Factors, shift: complex, count: int, **options: Any) -> Any:
        flow, basis = self._at.flow, self._basis

        def deflated(x: Any) -> Any:
            if not basis.size:
                return x
            parts = x.view(float).reshape(len(x), -1)
            return (parts - basis @ (basis.T @ parts)).view(x.dtype).ravel()

        def apply(x: Any) -> Any:
            flow.work += _VECTOR_WORK * flow.size
            return deflated(np.ascontiguousarray(factors.solve(x, False)))

        kind, start = complex if shift.imag else float, generic(flow.size, _SEARCHES + 1)
        operator = LinearOperator((flow.size,) * 2, apply, dtype=kind)
        operator.matvec = apply  # without its checks, which take as long as a small solve
        return eigs(operator, count, v0=deflated(start[:, self._count].astype(kind)), **options)

    def _scouted(self, factors: Factors, shift: complex) -> Any:
        options = {"ncv": _VECTORS, "tol": 1 / NEWTON, "return_eigenvectors": False}
        return shift + 1 / self._arpack(factors, shift, _VECTORS - 2, **options)

    def _search(self, place: complex, count: int) -> None:
        """Beside a crowd of eigenvalues, ARPACK converges only with a shift that is very near."""
        place = place if place.imag > _BLUR * abs(place) else complex(place.real)
        shift, radius = place + _BLUR * (abs(place) + self._depth), _BLUR * abs(place)
        for _ in range(_APPROACHES):
            factors, options = self._at.factors(shift), {"tol": NEWTON / 10, "maxiter": _RESTARTS}
            try:
                inverses, vectors = self._arpack(factors, shift, count, **options)
            except ArpackNoConvergence as partial:
                inverses, vectors = partial.eigenvalues, partial.eigenvectors
            if len(inverses):
                break
            nearest = min(self._scouted(factors, shift), key=lambda z: abs(z - shift))
            nearest = nearest if shift.imag else complex(nearest.real)
            shift = nearest + _NEARER * abs(shift - nearest)
        else:
            raise ArpackError(1)
        found = self._kept(shift + 1 / inverses, vectors, shift)
        if not (found.real > 0).any():
            self._closed.append((place, radius + np.abs(shift + 1 / inverses - place).max()))

    def _kept(self, values: Any, vectors: Any, shift: complex) -> Any:
        """Deflate them. One below the real axis comes with its conjugate, which is nearer."""
        level = NEGLIGIBLE * np.abs(values - shift)
        is_real, is_upper = np.abs(values.imag) <= level, values.imag > level
        pairs, real = vectors[:, is_upper], (vectors[:, is_real] * np.exp(1j)).real
        new = np.hstack([real, pairs.real, pairs.imag])
        new = np.linalg.qr(new - self._basis @ (self._basis.T @ new))[0]
        self._basis = np.asfortranarray(np.hstack([self._basis, new]))
        found = np.concatenate([values[is_real].real, values[is_upper], values[is_upper].conj()])
        self.values = np.append(self.values, found)
        return found

    def _suspect(self, seen: Any, scale: float, is_last: bool) -> complex | None:
        """The rightmost of a scout's values that may lie beyond the depth."""
        sizes = np.abs(seen)
        is_open = (seen.imag >= 0) & (seen.real > -self._depth - _BLUR * sizes)
        is_open &= (sizes < 2 * _ABOVE * scale) & (is_last | (2 * _BELOW * sizes > scale))
        for centre, radius in self._closed:
            is_open &= np.abs(seen - centre) > radius
        if is_last and not (is_open.any() or len(self.values)):  # so that some are known
            is_open = (seen.imag >= 0) & (sizes < 2 * _ABOVE * (scale + sizes.min()))
        return complex(seen[is_open][seen[is_open].real.argmax()]) if is_open.any() else None

    def complete(self) -> bool:
        scale, is_last = max(_reach(self._at) / _ABOVE, _BELOW * self._depth), False
        while not is_last:
            factors, count = self._at.factors(complex(scale)), _AT_FIRST
            seen = self._scouted(factors, complex(scale))
            is_last = scale < 2 * _BELOW**2 * self._depth or _BELOW * np.abs(seen).min() > scale
            while (place := self._suspect(seen, scale, is_last)) is not None:
                if self._count == _SEARCHES:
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


def rightmost(at: Linearised) -> Rightmost:
    searches, n = _Searches(at), at.flow.size
    try:
        is_whole = searches.complete()
    except (ArpackError, np.linalg.LinAlgError):
        is_whole = False
    if is_whole or n > _MOST_DENSE:
        return Rightmost(by_stability(searches.values), is_whole)
    at.flow.work += _DENSE_WORK * n**3
    return Rightmost(by_stability(np.linalg.eigvals(at.matrix.toarray()) + 0j), True)


def nearest(
    at: Linearised, shift: complex, count: int, transposed: bool = False, rounds: int = 12
) -> tuple[Any, Any]:
    """The eigenvalues that lie much nearer to a shift than any others, and a basis for them."""
    factors = at.factors(shift := shift + at.noise)
    image = factors.solve(generic(at.flow.size, count) * (1 + 0j if shift.imag else 1), transposed)
    for _ in range(rounds):
        basis = np.linalg.qr(image)[0]
        image = factors.solve(basis, transposed)
        small = basis.conj().T @ image
        if np.linalg.norm(image - basis @ small) < NEGLIGIBLE * np.linalg.norm(small):
            break
    return shift + 1 / np.linalg.eigvals(small), np.linalg.qr(image)[0]


def time_scale(at: Linearised) -> float:
    """That of the few slowest modes, which may be very many times that of the fastest."""
    sizes = np.sort(np.abs(nearest(at, 0j, _AT_FIRST, rounds=3)[0]))
    return float(1 / sizes[_AT_FIRST // 2])
