"""The Taylor expansion of a large model at an equilibrium, as the normal forms use it."""

from typing import Any

import numpy as np

from contin.core.sparse.flow import Flow, Linearised
from contin.core.sparse.spectrum import nearest
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion, roots_of_form
from contin.problems.contract import Solution


class LargeExpansion(Expansion):
    """It has no dense matrix. Vectors are in the model's units."""

    def __init__(self, at: Linearised, parameters: Array, scaled: Array) -> None:
        self.at, self._place, setting = at, (parameters, scaled), at.flow.setting
        self.system, self.scale, self.n = setting.system, setting.sizes, len(scaled)
        self._free = len(setting.free)

    @classmethod
    def of(cls, setting: Setting, solution: Solution) -> "LargeExpansion":
        place = solution.parameters, solution.state / setting.sizes
        return cls(Flow(setting).linearised(*place), *place)

    def _scaled(self, vector: Any) -> Any:
        free = vector[: -self.n] if len(vector) > self.n else np.zeros(self._free)
        return np.append(free, vector[-self.n :] / self.scale)

    def form(self, *vectors: Any) -> Any:
        *directions, last = map(self._scaled, vectors)
        at = self.at.flow.linearised(*self._place, *directions)
        return (last[: self._free] @ at.slopes + at.matrix @ last[self._free :]) * self.scale

    def kernel(self, eigenvalue: complex, count: int = 1) -> Any:
        return nearest(self.at, complex(eigenvalue), count)[1].T * self.scale

    def null_vectors(self, eigenvalue: complex) -> tuple[Any, Any]:
        [q], left = self.kernel(eigenvalue), nearest(self.at, complex(eigenvalue), 1, True)[1]
        return q / np.linalg.norm(q), left[:, 0] / self.scale

    def resolve(self, shift: complex, vector: Any, borders: tuple[Any, Any] | None = None) -> Any:
        shift, side = complex(shift), -vector / self.scale
        if np.iscomplexobj(side) and not shift.imag:
            real, imaginary = (self.resolve(shift, x, borders) for x in (vector.real, vector.imag))
            return real + 1j * imaginary
        if not borders:
            return self.at.factors(shift or complex(self.at.noise)).solve(side, False) * self.scale
        column, row = borders[0] / self.scale, borders[1] * self.scale
        system = self.at.bordered(shift, column[:, None], row[None], np.zeros((1, 1)))
        return system.solve(np.append(side, 0))[:-1] * self.scale

    def branch_tangents(self, parameter_scale: float) -> list[Array]:
        """Of the two curves through a simple branch point, or none."""
        q, p = self.null_vectors(0.0)
        q *= np.sqrt(self.n) / np.linalg.norm(q / self.scale)
        slope = parameter_scale * self.at.slopes[0] * self.scale
        moved = self.resolve(0.0, slope, (p * self.scale**2, q / self.scale**2))
        basis = np.array([np.append(parameter_scale, moved), np.append(0, q)])
        form = [p @ self.form(basis[i], basis[j]) for i, j in ((0, 0), (0, 1), (1, 1))]
        return [root @ basis for root in roots_of_form(np.array(form))]
