"""Where the critical eigenvalue of a special point lies: within its face, or across it."""

from typing import Any, NamedTuple

import numpy as np

from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.contract import SpecialPoint, Unanswered
from contin.tolerances import SAME_POINT, ZERO_LEVEL


class CriticalBlock(NamedTuple):
    state: Array  # with exact zeros on the face
    scale: Array
    matrix: Array  # the Jacobian in scaled states
    by_parameter: Array  # the derivative by the free one, in scaled states
    eigenvalue: complex
    inside: list[int]
    block: list[int]  # those inside, or those of the face

    @property
    def is_transverse(self) -> bool:
        return self.block != self.inside

    def eigenvectors(self, states: list[int]) -> tuple[Any, Any]:
        """Right and left, of the matrix in these states. They are zero in the others."""
        block, found = self.matrix[np.ix_(states, states)], np.zeros((2, len(self.state)), complex)
        for vector, matrix in zip(found, (block, block.T), strict=True):
            values, vectors = np.linalg.eig(matrix)
            vector[states] = vectors[:, np.abs(values - self.eigenvalue).argmin()]
        q, p = found if self.eigenvalue.imag else found.real
        return q, p


def _eigenvalue(setting: Setting, point: SpecialPoint) -> complex:
    coefficients = point.normal_form.coefficients
    if coefficients.get("multiplicity", 1) > 1 or len(point.normal_form.invaders) > 1:
        raise Unanswered("several eigenvalues are critical at once")
    if point.type in ("H", "NS") and not {"omega", "angle"} & coefficients.keys():
        raise Unanswered("it was reached only from its cycles")
    if point.type == "H":
        return 1j * coefficients["omega"]
    if point.type == "NS":
        return complex(np.exp(1j * coefficients["angle"]))
    return -1.0 if point.type == "PD" else setting.system.neutral


def critical_block(setting: Setting, point: SpecialPoint) -> CriticalBlock:
    """The face is any set of states that stays at zero, so it may be a trivial solution."""
    system, solution, eigenvalue = setting.system, point.solution, _eigenvalue(setting, point)
    # A branch that arrives at a face of several states misses it by its error.
    error = np.where(system.has_face, 0, SAME_POINT if point.type == "BP" else ZERO_LEVEL)
    zeros = np.flatnonzero(np.abs(solution.state) <= error * setting.sizes)
    face = sorted(system.feeding.face_within(zeros))
    state = solution.state.copy()
    state[face] = 0
    at = Expansion(setting, solution._replace(state=state))
    matrix = at.matrix * at.scale / at.scale[:, None]
    matrix[~np.isfinite(matrix)] = 0  # beside a face, a root of a state is infinitely steep
    inside = [i for i in range(len(state)) if i not in face]

    def gap(states: list[int]) -> float:
        spectrum = np.linalg.eigvals(matrix[np.ix_(states, states)])
        return float(np.abs(spectrum - eigenvalue).min(initial=np.inf))

    block = min(face, inside, key=gap) if face else inside
    by_parameter = np.nan_to_num(at.sensitivity[:, 0]) / at.scale
    return CriticalBlock(state, at.scale, matrix, by_parameter, eigenvalue, inside, block)
