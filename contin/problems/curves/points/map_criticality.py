"""The cubic coefficients of a map's flip and Neimark-Sacker points, as tests along their curves.

Each test is negative where the bifurcation is supercritical. It is the coefficient over the size
of its terms, so at a pole it jumps, and does not pass through zero.
"""

from dataclasses import replace

import numpy as np

from contin.core.algebraic.equations import Extension, size_symbols
from contin.core.stepping.samples import Samples
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    dot,
    internal,
    select,
    substitute,
    total,
)
from contin.model.structure.system import System
from contin.problems.algebraic.forms import Vector, combination
from contin.problems.contract import criticality
from contin.problems.curves.points.critical_plane import KAPPA
from contin.problems.curves.points.problem import CurveEvent
from contin.tolerances import NEGLIGIBLE, VISIBLE

# In scaled states a map's terms have no unit, and most are above 1. This floor to their size keeps
# the test smooth where they all vanish together.
_LEAST_SIZE = VISIBLE


def _along(system: System, roots: Vector, vector: Vector) -> list[Expr]:
    """The derivative along a scaled vector that does not depend on the states."""
    rates = (a * size for a, size in zip(vector, size_symbols(system), strict=True))
    return directional(roots, dict(zip(system.states, rates, strict=True)))


def _scaled(system: System, vector: Vector) -> list[Expr]:
    return [x * (1 / size) for x, size in zip(vector, size_symbols(system), strict=True)]


def _matrix(system: System) -> list[list[Expr]]:
    """The Jacobian in scaled states."""
    sizes = size_symbols(system)
    columns = zip(zip(*system.jacobian, strict=True), sizes, strict=True)
    return _transposed([_scaled(system, [x * size for x in column]) for column, size in columns])


def _transposed(matrix: list[list[Expr]]) -> list[list[Expr]]:
    return [list(column) for column in zip(*matrix, strict=True)]


def _shifted(matrix: list[list[Expr]], shift: Expr | float) -> list[list[Expr]]:
    return [[x - shift if i == j else x for j, x in enumerate(row)] for i, row in enumerate(matrix)]


def _complex_system(
    matrix: list[list[Expr]], shift: tuple[Expr, Expr], columns: tuple[list[Vector], list[Vector]]
) -> list[list[Expr]]:
    """A real matrix less a complex shift, and further columns, as real and then imaginary rows."""
    real, n = _shifted(matrix, shift[0]), len(matrix)
    turn = [[shift[1] if i == j else ZERO for j in range(n)] for i in range(n)]
    upper = [[*real[i], *turn[i], *(column[i] for column in columns[0])] for i in range(n)]
    lower = [
        [*(-x for x in turn[i]), *real[i], *(column[i] for column in columns[1])] for i in range(n)
    ]
    return upper + lower


def _watching(
    extension: Extension,
    name: str,
    terms: list[Expr],
    side_systems: list[list[list[Expr]]],
    side_solutions: list[Expr],
) -> Extension:
    test = total(terms) / apply("sqrt", dot(terms, terms) + _LEAST_SIZE**2)
    return replace(
        extension,
        tests=extension.tests | {name: test},
        noise=extension.noise | {name: NEGLIGIBLE},
        criticality=name,
        side_systems=side_systems,
        side_solutions=side_solutions,
    )


def with_flip_test(system: System, extension: Extension, name: str) -> Extension:
    """-6c = -p C(v, v, v) + 3 p B(v, h), where (A - 1) h = B(v, v), p A = -p and p v = 1."""
    v, matrix, n = extension.unknowns, _matrix(system), len(system.states)
    h, p, slack = internal("side0_", n), internal("side1_", n), internal("side2_", 1)
    first = _along(system, system.rhs, v)
    second = _along(system, first, v)
    mean = [[*row, x] for row, x in zip(_shifted(matrix, 1), _scaled(system, second), strict=True)]
    left = [[*row, x, ZERO] for row, x in zip(_shifted(_transposed(matrix), -1), v, strict=True)]
    row = _scaled(system, p)
    terms = [-dot(row, _along(system, second, v)), 3 * dot(row, _along(system, first, h))]
    return _watching(extension, name, terms, [mean, [*left, [*v, ZERO, ONE]]], [*h, *p, *slack])


def with_neimark_sacker_test(system: System, plane: Extension, name: str) -> Extension:
    """2 l1 = Re p (C(q, q, q*) - 2 B(q, h) - B(q*, g)), in real arithmetic for q = a + ib.

    Here (A - 1) h = B(q, q*), (A - mu^2) g = B(q, q), p A = mu p, and p q = 1 / mu.
    """
    n, matrix, square = len(system.states), _matrix(system), 1 - KAPPA * KAPPA
    sine = apply("sqrt", select(apply("lt", square, 0), -square, square))
    a, b = plane.unknowns[:n], internal("side0_", n)
    h, g_real, g_imaginary, p_real, p_imaginary = (internal(f"side{k}_", n) for k in range(1, 6))
    by_a, by_b = _along(system, system.rhs, a), _along(system, system.rhs, b)
    aa, ab, bb = _along(system, by_a, a), _along(system, by_a, b), _along(system, by_b, b)
    mean, minus_b, zeros = combination((1, aa), (1, bb)), [-x for x in b], [ZERO] * n
    harmonic = _scaled(system, combination((1, aa), (-1, bb))), _scaled(system, [2 * x for x in ab])
    systems = [
        [[*row, x] for row, x in zip(_shifted(matrix, 1), _scaled(system, mean), strict=True)],
        _complex_system(
            matrix, (2 * KAPPA * KAPPA - 1, 2 * KAPPA * sine), ([harmonic[0]], [harmonic[1]])
        ),
        # Bordered by the column q* and the row q.
        [
            *_complex_system(
                _transposed(matrix), (KAPPA, sine), ([a, b, zeros], [minus_b, a, zeros])
            ),
            [*a, *minus_b, ZERO, ZERO, KAPPA],
            [*b, *a, ZERO, ZERO, -sine],
        ],
    ]
    # A a = kappa a - sine b. So b depends on the states, and reaches the test as a side solution.
    known = {x: -dot(row, a) / sine for x, row in zip(b, _shifted(matrix, KAPPA), strict=True)}
    entries = iter(substitute([x for table in systems for row in table for x in row], known))
    systems = [
        [[ONE, *known.values()]],
        *([[next(entries) for _ in r] for r in t] for t in systems),
    ]
    alpha, beta = _scaled(system, p_real), _scaled(system, [-x for x in p_imaginary])
    terms = [
        dot(alpha, _along(system, mean, a)),
        dot(beta, _along(system, mean, b)),
        -dot(alpha, _along(system, by_a, combination((2, h), (1, g_real)))),
        -dot(beta, _along(system, by_b, combination((2, h), (-1, g_real)))),
        -dot([*beta, *alpha], _along(system, [*by_a, *by_b], g_imaginary)),
    ]
    solutions = [*b, *h, *g_real, *g_imaginary, *p_real, *p_imaginary, *internal("side6_", 2)]
    return _watching(plane, name, terms, systems, solutions)


def vanishes(name: str, event: CurveEvent) -> bool:
    """The test also changes sign at its poles, at a kink and in noise, but is not small there."""
    before, here, after = (event.run.value(name, at) for at in ("before", "event", "trial"))
    return not event.crossings and abs(here) < VISIBLE * max(abs(before), abs(after))


def subtype_along(samples: Samples) -> str | None:
    """Of a stretch between two special points, which may be the test's zeros or poles."""
    if not len(inner := samples.criticality[1:-1]):
        return None
    return criticality(float(np.median(np.nan_to_num(inner))), NEGLIGIBLE)
