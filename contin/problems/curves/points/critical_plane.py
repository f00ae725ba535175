"""The plane of a critical pair of eigenvalues, after Roose and Hlavacek (1985).

The pair are the roots of z^2 - trace z + determinant, whose coefficients depend on one unknown,
kappa. A vector in their plane is a null vector of that polynomial in the Jacobian. Unlike an
eigenvector, it stays regular where the pair meets on the real axis.
"""

import numpy as np

from contin.core.algebraic.equations import Extension
from contin.core.critical import PAIR
from contin.model.expressions.expression import Expr, dot, internal
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic.forms import combination, form, scaled_rhs
from contin.problems.contract import Solution, SpecialPoint
from contin.problems.curves.points.problem import DOUBLE_EIGENVALUE, null_space, scaled_jacobian

[KAPPA] = internal("kappa", 1)


def plane_vectors(system: System) -> tuple[list[Expr], list[Expr]]:
    """The unknown vector v, and A v."""
    v = internal("right", len(system.states))
    return v, form(system, scaled_rhs(system), v)


def plane_equations(system: System, trace: Expr | float, determinant: Expr | float) -> Extension:
    v, image = plane_vectors(system)
    normal, twice = internal("normal", len(v)), form(system, scaled_rhs(system), image)
    defect = combination((1, twice), (-trace, image), (determinant, v))
    return Extension(
        PAIR,
        unknowns=[*v, KAPPA],
        equations=[*defect, dot(v, v) - 1, dot(normal, v)],
        vectors=1,
        reference=dict(zip(normal, combination((1, image), (-dot(v, image), v)), strict=True)),
    )


def plane_guess(
    setting: Setting, solution: Solution, trace: float, determinant: float
) -> tuple[Array, Array]:
    """The vector in the plane that A turns most, and the part of its image across it."""
    matrix = scaled_jacobian(setting, solution)
    polynomial = matrix @ matrix - trace * matrix + determinant * np.eye(len(matrix))
    angles = np.linspace(0, np.pi, 8, endpoint=False)
    vectors = np.column_stack([np.cos(angles), np.sin(angles)]) @ null_space(
        solution, polynomial, 2
    )
    images = vectors @ matrix.T
    normals = images - (images * vectors).sum(axis=1, keepdims=True) * vectors
    best = np.argmax(np.linalg.norm(normals, axis=1))
    return vectors[best], normals[best]


def is_pair(point: SpecialPoint, eigenvalue: complex) -> bool:
    return eigenvalue.imag > 0 or point.type in DOUBLE_EIGENVALUE
