"""The equations that define curves of bifurcations of equilibria and fixed points.

Vectors are in scaled states x / size. The systems are those of Moore (1980) for folds and branch
points, and of Roose and Hlavacek (1985) for Hopf points, which stays regular at BT points.
"""

from collections.abc import Sequence

from contin.core.algebraic.equations import (
    TIME_SCALE,
    WIDTH_SYMBOLS,
    Extension,
    size_symbols,
    tangent_symbols,
)
from contin.model.expressions.calculus import directional, jacobian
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

Vector = Sequence[Expr]


def _form(system: System, roots: Vector, *vectors: Vector) -> list[Expr]:
    """The multilinear form of the roots on scaled vectors, which may depend on the states."""
    sizes, values = size_symbols(system), dict[Expr, Expr]()
    for order, vector in enumerate(vectors):
        stand_ins = internal(f"stand{order}_", len(vector))
        roots = directional(roots, dict(zip(system.states, stand_ins, strict=True)))
        values |= {s: a * size for s, a, size in zip(stand_ins, vector, sizes, strict=True)}
    return substitute(roots, values)


def _scaled_rhs(system: System) -> list[Expr]:
    return [f * (1 / size) for f, size in zip(system.rhs, size_symbols(system), strict=True)]


def _scaled_balance(system: System) -> list[Expr]:
    rows = zip(system.balance, system.per_capita, size_symbols(system), strict=True)
    return [f * (TIME_SCALE if rate else TIME_SCALE / size) for f, rate, size in rows]


def _left_product(system: System, p: Vector, roots: Vector) -> list[Expr]:
    [gradient] = jacobian([dot(p, roots)], system.states)
    return [a * size for a, size in zip(gradient, size_symbols(system), strict=True)]


def _sum(*terms: tuple[Expr | float, Vector]) -> list[Expr]:
    factors = [factor for factor, _ in terms]
    return [dot(factors, column) for column in zip(*(vector for _, vector in terms), strict=True)]


def fold(system: System) -> Extension:
    """Unknowns: the right and left null vectors, and a slack that is zero on the curve."""
    n, balance = len(system.states), _scaled_balance(system)
    v, p, [slack] = internal("right", n), internal("left", n), internal("slack", 1)
    left = _sum((1, _left_product(system, p, balance)), (slack, v))
    return Extension(
        unknowns=[*v, *p, slack],
        equations=[*_form(system, balance, v), *left, dot(v, v) - 1, dot(p, p) - 1],
        vectors=2,
        tests={"CP": dot(p, _form(system, balance, v, v))},
    )


def branching(system: System, moving: list[Expr]) -> Extension:
    """Unknowns: the left null vector, and a slack that stays zero while the point persists."""
    balance = _scaled_balance(system)
    p, [slack], across = internal("left", len(balance)), internal("slack", 1), internal("across", 2)
    rates = {x: a * width for x, a, width in zip(moving, across, WIDTH_SYMBOLS, strict=True)}
    along = [t / width for t, width in zip(tangent_symbols(2), WIDTH_SYMBOLS, strict=True)]
    return Extension(
        unknowns=[*p, slack],
        balance=_sum((1, balance), (slack, p)),
        equations=[
            *_left_product(system, p, balance),
            dot(p, p) - 1,
            dot(p, directional(balance, rates)),
        ],
        vectors=1,
        tests={"persists": 1e-16 - slack * slack},
        reference={across[0]: -along[1], across[1]: along[0]},
    )


def flip(system: System) -> Extension:
    """Unknowns: the eigenvector, in all states, since it may point out of a face."""
    v = internal("right", len(system.states))
    image = _form(system, _scaled_rhs(system), v)
    return Extension(unknowns=v, equations=[*_sum((1, image), (1, v)), dot(v, v) - 1])


def oscillation(system: System) -> Extension:
    """Unknowns: a vector in the critical plane, and kappa = omega^2, or cos(angle) for a map."""
    n, f = len(system.states), _scaled_rhs(system)
    v, w, [kappa] = internal("right", n), internal("normal", n), internal("kappa", 1)
    image = _form(system, f, v)
    twice = _form(system, f, image)
    extension = Extension(
        unknowns=[*v, kappa],
        vectors=1,
        reference=dict(zip(w, _sum((1, image), (-dot(v, image), v)), strict=True)),
    )
    if system.is_map:
        plane = _sum((1, twice), (-2 * kappa, image), (1, v))
        extension.tests = {"R1": 1 - kappa, "R2": 1 + kappa}
    else:
        plane = _sum((1, twice), (kappa, v))
        extension.tests = {"BT": kappa}
        extension.tests["GH"] = _lyapunov_test(system, extension, v, image, kappa)
    extension.equations = [*plane, dot(v, v) - 1, dot(w, v)]
    return extension


def _lyapunov_test(
    system: System, extension: Extension, a: Vector, image: Vector, kappa: Expr
) -> Expr:
    """l1 over the size of its terms, in real arithmetic, for q = a + ib = a - iAa/omega."""
    n, f, sizes = len(a), _scaled_rhs(system), size_symbols(system)
    omega = apply("sqrt", select(apply("lt", kappa, 0), -kappa, kappa))
    b = _sum((-1 / omega, image))
    matrix = [
        [x * size for x, size in zip(row, sizes, strict=True)] for row in jacobian(f, system.states)
    ]
    square = [
        _sum(*((x, other) for x, other in zip(row, matrix, strict=True) if x is not ZERO), (0, a))
        for row in matrix
    ]
    aa, ab, bb = _form(system, f, a, a), _form(system, f, a, b), _form(system, f, b, b)

    def shifted(i: int, j: int, shift: Expr) -> Expr:
        return square[i][j] + shift if i == j else square[i][j]

    # h11 = -A^-1 B(q, conj q); h20 = -(A + 2i omega) s, with (A^2 + 4 kappa) s = B(q, q);
    # and the rows alpha, beta that give coordinates along a and b.
    extension.side_systems = [
        [[*matrix[i], -(aa[i] + bb[i])] for i in range(n)],
        [
            [*(shifted(i, j, 4 * kappa) for j in range(n)), aa[i] - bb[i], 2 * ab[i]]
            for i in range(n)
        ],
        [
            [*(shifted(j, i, kappa) for j in range(n)), kappa * a[i], kappa * b[i], ZERO, ZERO]
            for i in range(n)
        ]
        + [[*a, ZERO, ZERO, ONE, ZERO], [*b, ZERO, ZERO, ZERO, ONE]],
    ]
    parts = [internal(f"side{k}_", size) for k, size in enumerate([n, n, n, n + 2, n + 2])]
    extension.side_solutions = [x for part in parts for x in part]
    h11, s_real, s_imaginary, alpha, beta = (part[:n] for part in parts)
    real = _sum((-1, _form(system, f, s_real)), (2 * omega, s_imaginary))
    imaginary = _sum((-1, _form(system, f, s_imaginary)), (-2 * omega, s_real))

    def part(row: Vector, *vectors: Vector) -> Expr:
        return dot(row, _form(system, f, *vectors))

    terms = [
        part(alpha, a, a, a) + part(alpha, a, b, b),
        part(beta, a, a, b) + part(beta, b, b, b),
        2 * part(alpha, a, h11),
        2 * part(beta, b, h11),
        part(alpha, a, real) + part(alpha, b, imaginary),
        part(beta, a, imaginary) - part(beta, b, real),
    ]
    return total(terms) / apply("sqrt", dot(terms, terms))
