"""Multilinear forms as expressions, for defining systems. Vectors are in scaled states x / size."""

from collections.abc import Sequence

from contin.core.algebraic.equations import TIME_SCALE, size_symbols
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import Expr, dot, internal, substitute
from contin.model.structure.system import System

Vector = Sequence[Expr]


def form(system: System, roots: Vector, *vectors: Vector) -> list[Expr]:
    """The multilinear form of the roots on scaled vectors, which may depend on the states."""
    sizes, values = size_symbols(system), dict[Expr, Expr]()
    for order, vector in enumerate(vectors):
        stand_ins = internal(f"stand{order}_", len(vector))
        roots = directional(roots, dict(zip(system.states, stand_ins, strict=True)))
        values |= {s: a * size for s, a, size in zip(stand_ins, vector, sizes, strict=True)}
    return substitute(roots, values)


def scaled_rhs(system: System) -> list[Expr]:
    return [f * (1 / size) for f, size in zip(system.rhs, size_symbols(system), strict=True)]


def scaled_balance(system: System) -> list[Expr]:
    rows = zip(system.balance, system.per_capita, size_symbols(system), strict=True)
    return [f * (TIME_SCALE if rate else TIME_SCALE / size) for f, rate, size in rows]


def left_product(system: System, p: Vector, roots: Vector) -> list[Expr]:
    [gradient] = jacobian([dot(p, roots)], system.states)
    return [a * size for a, size in zip(gradient, size_symbols(system), strict=True)]


def combination(*terms: tuple[Expr | float, Vector]) -> list[Expr]:
    factors = [factor for factor, _ in terms]
    return [dot(factors, column) for column in zip(*(vector for _, vector in terms), strict=True)]
