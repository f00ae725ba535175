"""LU factors for one pattern: by LAPACK if it is a narrow band or full, and else by SuperLU."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from contin.model.large.field import Pattern

_WIDEST_BAND = 32  # diagonals to each side, up to which LAPACK beats SuperLU
_FULL = 0.15  # of all entries, from which on dense elimination does
_PIVOT_SHARE = 0.1  # of the largest: to accept such a diagonal pivot saves a third of the fill
# Work, as in `core.work`: of one call, for each row, and for each entry or operation.
_CALL, _ROW, _ENTRY, _OPERATION, _SUPERLU_ENTRY = 2e-5, 4e-8, 1e-9, 1e-10, 6e-8


class Factors(NamedTuple):
    solve: Callable[[Any, bool], Any]  # for a vector or columns, and whether it is transposed
    sign: Callable[[], float]  # of a real determinant


def _parity(permutation: Any) -> int:
    n = len(permutation)
    cycles = connected_components(csr_array((np.ones(n), permutation, np.arange(n + 1))))[0]
    return -1 if (n - cycles) % 2 else 1


def superlu(matrix: Any, ordering: str = "COLAMD") -> Any:
    return splu(matrix, ordering, _PIVOT_SHARE)


def superlu_sign(factors: Any) -> float:
    signs = np.sign(factors.U.diagonal())
    return float(signs.prod() * _parity(factors.perm_r) * _parity(factors.perm_c))


def _lapack_sign(diagonal: Any, pivots: Any) -> float:
    flips = np.count_nonzero(diagonal < 0) + np.count_nonzero(pivots != np.arange(len(pivots)))
    return -1 if flips % 2 else 1


class Elimination(ABC):
    name: str
    factor_work: float
    solve_work: float

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, n = pattern, pattern.size
        self._columns = pattern.columns.astype(np.int32)
        self._starts = pattern.rows.searchsorted(np.arange(n + 1)).astype(np.int32)

    def matrix(self, entries: Any) -> Any:
        return csr_array((entries, self._columns, self._starts), (self.pattern.size,) * 2)

    @abstractmethod
    def factor(self, entries: Any) -> Factors:
        """It raises LinAlgError at a pivot that is exactly zero."""


class _Dense(Elimination):
    name = "dense"

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern)
        self.factor_work = _CALL + _OPERATION * pattern.size**3 / 2
        self.solve_work = _CALL + _ENTRY * pattern.size**2 / 2

    def factor(self, entries: Any) -> Factors:
        getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (entries,))
        lu, pivots, info = getrf(self.matrix(entries).toarray("F"), overwrite_a=True)
        if info:
            raise np.linalg.LinAlgError
        return Factors(
            lambda side, transposed: getrs(lu, pivots, side, int(transposed))[0],
            lambda: _lapack_sign(lu.diagonal(), pivots),
        )


class _Banded(Elimination):
    name = "banded"

    def __init__(self, pattern: Pattern, order: Any) -> None:
        super().__init__(pattern)
        ranks, n = np.argsort(order), pattern.size
        rows, columns = ranks[pattern.rows], ranks[pattern.columns]
        self.width = width = int((rows - columns).max())
        self._places = columns * (3 * width + 1) + 2 * width + rows - columns
        self._plain = np.arange(n)
        is_kept = (order == self._plain).all()
        self._orders: Any = (slice(None),) * 2 if is_kept else (order, ranks)
        self.factor_work = _CALL + n * (_ROW + 6 * _OPERATION * width**2)
        self.solve_work = _CALL + n * (_ROW + _ENTRY * width)

    def factor(self, entries: Any) -> Factors:
        gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (entries,))
        width, (order, ranks) = self.width, self._orders
        band = np.zeros((self.pattern.size, 3 * width + 1), entries.dtype)
        band.ravel()[self._places] = entries
        lu, pivots, info = gbtrf(band.T, width, width, overwrite_ab=True)
        if info:
            raise np.linalg.LinAlgError

        # Without exchanges, U is no wider than the matrix, and two triangular solves are quicker.
        is_plain, tbsv = (pivots == self._plain).all(), get_blas_funcs("tbsv", (entries,))
        lower, upper = (lu[k : k + width + 1].copy("F") for k in (2 * width, width))

        def solve(side: Any, transposed: bool) -> Any:
            if transposed or not is_plain:
                return gbtrs(lu, width, width, side[order], pivots, int(transposed))[0][ranks]
            found = np.array(side[order], entries.dtype, order="F")
            for column in found.reshape(len(found), -1).T:
                tbsv(width, lower, column, lower=True, diag=True, overwrite_x=True)
                tbsv(width, upper, column, overwrite_x=True)
            return found[ranks]

        return Factors(solve, lambda: _lapack_sign(lu[2 * width], pivots))


class _Sparse(Elimination):
    name = "sparse"

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern)
        dominant = np.where(pattern.rows == pattern.columns, pattern.size, 1).astype(float)
        fill = self._superlu(dominant).nnz
        self.factor_work = _CALL * 10 + pattern.size * 10 * _ROW + _SUPERLU_ENTRY * fill
        self.solve_work = _CALL + pattern.size * _ROW + 2 * _ENTRY * fill

    def _superlu(self, entries: Any) -> Any:
        parts = entries[self.pattern.mirror], self._columns, self._starts
        return superlu(csc_array(parts, (self.pattern.size,) * 2), "MMD_AT_PLUS_A")

    def factor(self, entries: Any) -> Factors:
        try:
            lu = self._superlu(entries)
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        return Factors(
            lambda side, transposed: lu.solve(side, "T" if transposed else "N"),
            lambda: superlu_sign(lu),
        )


def elimination_for(pattern: Pattern) -> Elimination:
    n, links = pattern.size, (np.ones(len(pattern.rows)), (pattern.rows, pattern.columns))
    if len(pattern.rows) > _FULL * n**2:
        return _Dense(pattern)
    orders = np.arange(n), reverse_cuthill_mckee(csr_array(links), symmetric_mode=True)
    band = min((_Banded(pattern, order) for order in orders), key=lambda each: each.width)
    return band if band.width <= _WIDEST_BAND else _Sparse(pattern)
