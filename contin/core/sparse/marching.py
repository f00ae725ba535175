"""The linearised collocation equations of a large cycle, solved by marching through the period.

Only the slow modes survive a period. So the monodromy matrix M is known by its action on a few
vectors, which give the leading multipliers and precondition GMRES (after Lust and others 1998).
"""

from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, gmres

from contin.core.sparse.factors import Elimination, elimination_for
from contin.core.sparse.flow import Flow
from contin.core.sparse.radau import SLOPES, STAGES, Wave
from contin.core.sparse.spectrum import generic
from contin.model.large.field import Pattern
from contin.model.values import Array
from contin.tolerances import SAME_CYCLE, SAME_SOLUTION

_FIRST_RANK, _PASSES = 12, 10
_FORGOTTEN = 0.25  # the least multiplier of the vectors must be smaller, or more are taken
_KRYLOV = 40
_DENSE_WORK = 1e-10


class _Stages:
    """The matrix of one interval. Its unknowns are the stages of one state after another's."""

    def __init__(self, pattern: Pattern) -> None:
        n, stages = pattern.size, np.arange(STAGES)
        own = [STAGES * each + stages[:, None] for each in (pattern.rows, pattern.columns)]
        first = STAGES * np.arange(n)[:, None, None]
        across = np.broadcast_arrays(first + stages[:, None], first + stages)
        pairs = (np.append(a, b) for a, b in zip(own, across, strict=True))
        whole = Pattern([*pairs], STAGES * n)
        self.elimination: Elimination = elimination_for(whole)
        self._own, self._slopes = whole.find(*own), np.zeros(len(whole.rows))
        self._slopes[whole.find(*across)] = SLOPES[:, 1:]

    def entries(self, length: float, jacobians: Array) -> Array:
        entries = self._slopes / length
        entries[self._own] -= jacobians
        return entries


def _by_state(values: Array) -> Array:
    """From (intervals, stages, states, columns) to (intervals, states * stages, columns)."""
    return values.swapaxes(1, 2).reshape(len(values), -1, values.shape[-1])


class March:
    """At one cycle, whose scalars are the free parameter and the logarithm of the period."""

    def __init__(self, flow: Flow, parameters: Array, period: float, wave: Wave) -> None:
        stages = flow.setting.system.once("stages", lambda: _Stages(flow.field.pattern))
        self._flow, self._lengths, shape = flow, np.diff(wave.mesh), wave.values.shape
        parts = [flow.derivatives(parameters, x) for x in wave.values.reshape(-1, flow.size)]
        rates, slopes, entries = (
            period * np.array(each).reshape(*shape[:2], -1) for each in zip(*parts, strict=True)
        )
        if not np.isfinite(entries.sum() + rates.sum() + slopes.sum()):
            raise np.linalg.LinAlgError
        self._solvers = [
            flow.factored(stages.elimination, stages.entries(*pair)).solve
            for pair in zip(self._lengths, entries, strict=True)
        ]
        forcing = np.stack([rates - wave.slopes, slopes, rates], axis=-1)
        # What the residual and each scalar bring about, if the start stays.
        self._forced = self.whole(np.zeros((flow.size, 3)), _by_state(forcing))
        self.phase_shift = self._forced[-1, -1, :, 2]  # which is along the flow

    def _steps(self, start: Array, forcing: Array | None = None) -> Any:
        for k, (solve, length) in enumerate(zip(self._solvers, self._lengths, strict=True)):
            side = (start[:, None] * (-SLOPES[:, :1] / length)).reshape(-1, start.shape[1])
            stages = solve(side if forcing is None else side + forcing[k], False)
            start = stages[STAGES - 1 :: STAGES]
            yield stages

    def whole(self, start: Array, forcing: Array | None = None) -> Array:
        """The courses of these columns, as (intervals, stages, states, columns)."""
        courses = np.array(list(self._steps(start, forcing)))
        return courses.reshape(len(courses), -1, STAGES, start.shape[1]).swapaxes(1, 2)

    def monodromy(self, start: Array) -> Array:
        for stages in self._steps(start):
            start = stages[STAGES - 1 :: STAGES]
        return start

    def _at_start(self, rows: Array) -> Array:
        """Linear functions of a course, as functions of its start."""
        sides, carried = _by_state(rows), 0 * rows[0, 0]
        for solve, length, side in reversed(
            [*zip(self._solvers, self._lengths, sides, strict=True)]
        ):
            side = side.copy()
            side[STAGES - 1 :: STAGES] += carried
            carried = -SLOPES[:, 0] / length @ solve(side, True).reshape(-1, STAGES, side.shape[1])
        return carried

    def slow_modes(self, basis: Array | None) -> tuple[Array, Array]:
        """An orthonormal basis for them, by subspace iteration from this one; and its image."""
        n = self._flow.size
        image = generic(n, min(n, _FIRST_RANK)) if basis is None else basis
        passes = 0
        while True:
            basis = np.linalg.qr(image)[0]
            image, rank, passes = self.monodromy(basis), basis.shape[1], passes + 1
            values, vectors = np.linalg.eig(small := basis.T @ image)
            leading = np.abs(values) > 2 * _FORGOTTEN
            errors = np.linalg.norm((image - basis @ small) @ vectors[:, leading], axis=0)
            self._flow.work += 100 * _DENSE_WORK * n * rank**2
            is_deep = np.abs(values).min() < _FORGOTTEN
            if rank == n or is_deep and np.all(errors < SAME_SOLUTION * np.abs(values[leading])):
                return basis, image
            if passes == _PASSES or (passes > 1 and not is_deep):
                image, passes = np.hstack([image, generic(n, min(n, 2 * rank))[:, rank:]]), 0

    def solve(
        self, modes: tuple[Array, Array], rows: Array, corner: Array, sides: Array
    ) -> tuple[Array, Array]:
        """The scalars and the courses of Newton's correction, and of the tangent.

        Two more equations have `rows` for the course, a `corner` for the scalars, and `sides`.
        """
        n, ends, (basis, image) = self._flow.size, self._forced[-1, -1], modes
        known = np.tensordot(rows, self._forced, ((0, 1, 2), (0, 1, 2)))
        matrix = np.block(
            [[-np.eye(n), ends[:, 1:]], [self._at_start(rows).T, corner + known[:, 1:]]]
        )
        near = matrix.copy()
        near[:n, :n] += image @ basis.T
        factors = lu_factor(near, check_finite=False)
        self._flow.work += _DENSE_WORK * n**3

        def apply(y: Array) -> Array:
            x = lu_solve(factors, y, check_finite=False)
            return matrix @ x + np.append(self.monodromy(x[:n, None]), [0, 0])

        operator, found = LinearOperator((n + 2, n + 2), apply, dtype=float), []
        targets = (
            np.append(-ends[:, 0], sides[:, 0] - known[:, 0]),
            np.append(np.zeros(n), sides[:, 1]),
        )
        for target, tolerance in zip(targets, (SAME_CYCLE, SAME_SOLUTION / 10), strict=True):
            y = gmres(operator, target, rtol=tolerance, restart=_KRYLOV, maxiter=1)[0]
            found.append(lu_solve(factors, y, check_finite=False))
        starts, scalars = np.split(np.array(found).T, [n])
        return scalars, self.whole(starts) + self._forced @ np.vstack([[1, 0], scalars])
