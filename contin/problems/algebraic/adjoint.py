"""How a special point of equilibria or of a map moves with the parameters.

Its defining system is F = 0, A q = mu q. The adjoint of that has the left eigenvector p, and one
more vector z with A' z = -grad(p . A q). Then z . F + p . A q changes as the eigenvalue does.
"""

from typing import Any

import numpy as np

from contin.model.setting import Setting
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems.algebraic.critical_block import critical_block
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.contract import SpecialPoint
from contin.tolerances import SAME_POINT, VISIBLE


class _Adjoint:
    """Vectors are in scaled states."""

    def __init__(
        self, setting: Setting, point: SpecialPoint, variation: Variation, iterates: int
    ) -> None:
        self._parameters, [self._free] = point.solution.parameters, setting.free
        self._own, self._general = (
            variation.weighted(system.iterate(iterates).rhs)
            for system in (setting.system, variation.system)
        )
        self._setting, self._solution = setting, point.solution
        self.at = critical_block(setting, point)
        self._matrix = self.at.matrix - setting.system.neutral * np.eye(len(self.at.state))

    def _source(self, p: Any, q: Any, step: float = 0) -> Any:
        state, scale = self.at.state, self.at.scale
        weights = {"p": p / scale, "q": q * scale, "step": step}
        return self._own.by_states(self._parameters, state, **weights) * scale

    def _total(self, z: Any, p: Any, q: Any, step: float = 0) -> Any:
        state, scale = self.at.state, self.at.scale
        weights = {"z": z / scale, "p": p / scale, "q": q * scale, "step": step}
        return self._general.by_parameters(self._parameters, state, **weights)

    def of_fold(self, p: Array, shift: Any = 0) -> Any:
        """Its adjoint is p alone."""
        state, scale = self.at.state, self.at.scale
        return self._general.by_parameters(self._parameters, state + shift * scale, z=p / scale)

    def of_eigenvalue(self, q: Any, p: Any, moving: list[int]) -> Any:
        """While only the `moving` states answer to the parameters."""
        p, z = p / (p @ q), np.zeros_like(q)
        block = self._matrix[np.ix_(moving, moving)]
        z[moving] = np.linalg.solve(block.T, -self._source(p, q)[moving])
        return self._total(z, p, q)

    def of_crossing(self, q: Array, p: Array) -> Any:
        """Reduced to q and the parameter, F is a function with a saddle at the branch point.

        Its slope is taken in the direction in which a move along q does not change it.
        """
        bordered = np.block([[self._matrix, p[:, None]], [q, 0]])
        across = np.linalg.solve(bordered, np.append(-self.at.by_parameter, 0))[:-1]
        along, mixed = self._source(p, q) @ q, self._source(p, across, 1) @ q
        v = along * across - mixed * q
        z = np.linalg.solve(bordered.T, np.append(-self._source(p, v, along), 0))[:-1]
        return self._total(z, p, v, along)

    def _left_at(self, state: Array) -> Any:
        matrix = Expansion(self._setting, self._solution._replace(state=state)).balanced
        return self.at._replace(matrix=matrix).eigenvectors(list(range(len(state))))[1]

    def unfolding(self, p: Array) -> Any:
        """The parameters that push F along p, and so pull the two branches apart."""
        at, shift = self.at, VISIBLE * np.cos(np.arange(len(p)) ** 2.0)
        # The errors of the point's state and of p are far below what such a shift makes of them.
        moved = p if at.is_transverse else self._left_at(at.state + shift * at.scale)
        here, there = self.of_fold(p), self.of_fold(moved * np.sign(moved @ p), shift)
        pushes = np.abs(here) > SAME_POINT / VISIBLE * np.abs(there - here)
        pushes[self._free] = False
        return pushes


def level_gradient(
    setting: Setting, point: SpecialPoint, variation: Variation, iterates: int
) -> Array:
    at = (adjoint := _Adjoint(setting, point, variation, iterates)).at
    everything, is_invasion = list(range(len(at.state))), point.type == "BP" and at.is_transverse
    q, p = at.eigenvectors(at.block if is_invasion else everything)
    if point.type == "BP":
        slopes = (
            adjoint.of_eigenvalue(q, p, at.inside) if is_invasion else adjoint.of_crossing(q, p)
        )
        return np.where(adjoint.unfolding(p), np.nan, slopes)
    if at.eigenvalue == setting.system.neutral:
        return np.array(adjoint.of_fold(p))
    slopes = adjoint.of_eigenvalue(q, p, everything)
    return np.array((slopes / at.eigenvalue if setting.system.is_map else slopes).real)
