"""Newton's method from many starts, with one free parameter that may be held or may move."""

import numpy as np

from contin.core.algebraic import hooks
from contin.core.algebraic.continuation import AlgebraicContinuation, Reading
from contin.core.algebraic.equations import Equations
from contin.core.stepping.continuation import LinearAlgebra
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array
from contin.tolerances import SAME_SOLUTION

_FINER_FLOOR = 0.1  # the sizes are still guesses, so small states count for more than on a curve
_FAR_BEYOND = 1000  # times the largest state; the sizes may yet grow to take in what lies nearer


class RootFinder(AlgebraicContinuation):
    def __init__(
        self,
        setting: Setting,
        equations: Equations,
        linear_algebra: LinearAlgebra,
    ) -> None:
        super().__init__(setting, equations, (), linear_algebra)
        self._work.floor[1:] *= _FINER_FLOOR
        has_face = setting.system.has_face
        kinds = np.where(has_face, hooks.OFF_FACE, 1) * setting.system.positive
        self._positive = np.array([0, *kinds], dtype=np.int64)
        self._usual_rates = np.where(has_face, 1, setting.sizes) / setting.time

    def descend(self, parameters: Array, starts: Array, face: Face, floating: bool) -> Array:
        """Where the starts lead on a face. A row holds the free parameter and then the states."""
        self._work.settings[: len(parameters)] = parameters
        self.setting, table = self.setting.along(0, parameters), np.array(starts, order="C")
        self.restrict(face)
        table[:, [1 + i for i in face]] = 0
        batch = max(2, self._path.row_limit)  # return often enough for Ctrl-C
        for first in range(0, len(table), batch):
            part = table[first : first + batch]
            job = hooks.Search(
                starts=part, count=len(part), floating=floating, positive=self._positive
            )
            hooks.search(self._work, self._path, job)
            self._calls += 1
        table[:, 1:] = self.setting.wrapped(table[:, 1:])
        return table[(np.abs(table[:, 1:]) < _FAR_BEYOND * self.setting.largest).all(axis=1)]

    def confirmed(self, u: Array) -> Reading | None:
        """A row of the latest descent with its spectrum, if the equations hold there."""
        work, path = self._work, self._path
        path.last.u[: len(u)], path.border[: len(u)] = u, np.arange(len(u)) == 0
        self.linearise()
        path.effort += path.size * (1 + path.spectrum_effort)
        # Where one huge rate swamps the Jacobian, Newton's steps are short far from any zero.
        terms = np.abs(self._jacobian()[work.rows] * u).sum(axis=1) + self._usual_rates[work.rows]
        if np.any(np.abs(work.out[work.rows]) > SAME_SOLUTION * terms):
            return None
        self.measure()
        return self.reading("last")
