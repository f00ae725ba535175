"""The equations of a curve of equilibria or fixed points, and their native functions."""

from __future__ import annotations

from dataclasses import dataclass, field

from contin.core.critical import NOTHING
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ONE, Expr, internal, total
from contin.model.expressions.native import NativeFunction
from contin.model.structure.system import System


@dataclass(frozen=True)
class Extension:
    """Equations and unknowns that a curve adds to F(x, p) = 0.

    The first `vectors` * n added unknowns and equations are vectors with an entry for each state;
    entries that belong to the face are left out with it.
    """

    critical: int = NOTHING  # the eigenvalues that the equations hold on the critical line
    unknowns: list[Expr] = field(default_factory=list)
    equations: list[Expr] = field(default_factory=list)
    vectors: int = 0
    balance: list[Expr] | None = None  # replaces F
    jacobian: list[list[Expr]] | None = None  # replaces the matrix that decides stability
    tests: dict[str, Expr] = field(default_factory=dict)
    noise: dict[str, float] = field(default_factory=dict)  # of those tests
    bounds: tuple[str, ...] = ()  # the tests that are positive all along the curve
    criticality: str | None = None  # the test that goes into `Samples.criticality`
    reference: dict[Expr, Expr] = field(default_factory=dict)  # symbol -> its ideal value
    side_systems: list[list[list[Expr]]] = field(default_factory=list)
    side_solutions: list[Expr] = field(default_factory=list)


def size_symbols(system: System) -> list[Expr]:
    return internal("size", len(system.states))


def tangent_symbols(count: int) -> list[Expr]:
    return internal("tangent", count)


[TIME_SCALE] = internal("timescale", 1)
WIDTH_SYMBOLS = internal("width", 2)


class Equations:
    """The native functions of one kind of curve in one system."""

    def __init__(self, system: System, moving: list[Expr], extension: Extension) -> None:
        self.system, self.extension, n = system, extension, len(system.states)
        unknowns = [*moving, *system.states, *extension.unknowns]
        equations = [*(extension.balance or system.balance), *extension.equations]
        limits = internal("largest", n)
        settings = [*system.parameters, *size_symbols(system), *limits, TIME_SCALE, *WIDTH_SYMBOLS]
        self.reference = len(settings)
        settings += [*extension.reference, *extension.side_solutions]
        stability = extension.jacobian or system.feedback_jacobian
        rows = [equations, *jacobian(equations, unknowns), *stability]
        self.residual = NativeFunction([x for row in rows for x in row], unknowns, settings)
        self.bounded = [i for i in range(n) if system.nonnegative[i] or system.per_capita[i]]
        finite = ONE - total(
            (x / limit) ** 2 for x, limit in zip(system.states, limits, strict=True)
        )
        tests = [*extension.tests.values(), finite, *system.bounds]
        tests += [system.states[i] for i in self.bounded]
        self.tests = NativeFunction(
            [*tests, *extension.reference.values()],
            [*unknowns, *tangent_symbols(len(unknowns))],
            settings,
        )
        entries = [x for table in extension.side_systems for row in table for x in row]
        self.side = NativeFunction(entries, unknowns, settings) if entries else None
        self.size, self.equation_count = len(unknowns), len(equations)
        self.test_count, self.setting_count = len(tests), len(settings)
