"""Hopf points of a flow. kappa is the square of the frequency."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Extension, size_symbols
from contin.core.critical import PAIR
from contin.core.stepping.samples import Samples
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ONE, ZERO, Expr, apply, dot, internal, select, total
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.problems.algebraic import normal_forms
from contin.problems.algebraic.forms import Vector, combination, form, scaled_rhs
from contin.problems.contract import (
    BranchStart,
    Family,
    NormalForm,
    Singularity,
    SpecialPoint,
    always,
    criticality,
    led_by,
)
from contin.problems.curves.cycles.fold_of_cycles import from_bautin
from contin.problems.curves.points.critical_plane import (
    KAPPA,
    is_pair,
    plane_equations,
    plane_guess,
    plane_vectors,
)
from contin.problems.curves.points.problem import (
    BOGDANOV_TAKENS,
    DOUBLE_BRANCH_POINT,
    CurveEvent,
    CurveOfPoints,
)
from contin.tolerances import NEGLIGIBLE, SAME_POINT, VISIBLE

# Changes of kappa count as absolute below this share of its first value; or from a BT point,
# where that is zero, below this share of the squared rate at which the plane is sheared.
KAPPA_FLOOR, _SHEAR_FLOOR = 0.3, 0.03


def _lyapunov_test(system: System, plane: Extension) -> Extension:
    """Adds l1 over the size of its terms, in real arithmetic, for q = a + ib = a - iAa/omega."""
    (a, image), f, sizes = plane_vectors(system), scaled_rhs(system), size_symbols(system)
    n, omega = len(a), apply("sqrt", select(apply("lt", KAPPA, 0), -KAPPA, KAPPA))
    b = combination((-1 / omega, image))
    matrix = [
        [x * size for x, size in zip(row, sizes, strict=True)] for row in jacobian(f, system.states)
    ]
    square = [
        combination(
            *(pair for pair in zip(row, matrix, strict=True) if pair[0] is not ZERO), (0, a)
        )
        for row in matrix
    ]
    aa, ab, bb = form(system, f, a, a), form(system, f, a, b), form(system, f, b, b)

    def shifted(i: int, j: int, shift: Expr) -> Expr:
        return square[i][j] + shift if i == j else square[i][j]

    # h11 = -A^-1 B(q, conj q); h20 = -(A + 2i omega) s, with (A^2 + 4 kappa) s = B(q, q);
    # and the rows alpha, beta that give coordinates along a and b.
    side_systems = [
        [[*matrix[i], -(aa[i] + bb[i])] for i in range(n)],
        [
            [*(shifted(i, j, 4 * KAPPA) for j in range(n)), aa[i] - bb[i], 2 * ab[i]]
            for i in range(n)
        ],
        [
            [*(shifted(j, i, KAPPA) for j in range(n)), KAPPA * a[i], KAPPA * b[i], ZERO, ZERO]
            for i in range(n)
        ]
        + [[*a, ZERO, ZERO, ONE, ZERO], [*b, ZERO, ZERO, ZERO, ONE]],
    ]
    parts = [internal(f"side{k}_", size) for k, size in enumerate([n, n, n, n + 2, n + 2])]
    h11, s_real, s_imaginary, alpha, beta = (part[:n] for part in parts)
    real = combination((-1, form(system, f, s_real)), (2 * omega, s_imaginary))
    imaginary = combination((-1, form(system, f, s_imaginary)), (-2 * omega, s_real))

    def part(row: Vector, *vectors: Vector) -> Expr:
        return dot(row, form(system, f, *vectors))

    terms = [
        part(alpha, a, a, a) + part(alpha, a, b, b),
        part(beta, a, a, b) + part(beta, b, b, b),
        2 * part(alpha, a, h11),
        2 * part(beta, b, h11),
        part(alpha, a, real) + part(alpha, b, imaginary),
        part(beta, a, imaginary) - part(beta, b, real),
    ]
    return with_lyapunov_test(
        plane, terms, omega, side_systems, [x for part in parts for x in part]
    )


def with_lyapunov_test(
    hopf: Extension,
    terms: list[Expr],
    omega: Expr,
    systems: list[list[list[Expr]]],
    solutions: list[Expr],
) -> Extension:
    """The terms of l1 read the solutions of those side systems."""
    sizes = [*terms, VISIBLE * omega]  # about a centre, all terms are Newton's error
    return replace(
        hopf,
        tests=hopf.tests | {"GH": total(terms) / apply("sqrt", dot(sizes, sizes))},
        noise={"GH": NEGLIGIBLE},
        criticality="GH",
        side_systems=systems,
        side_solutions=solutions,
    )


def _has_invaders(event: CurveEvent) -> bool:
    return bool(event.invaders)


def _frequency(event: CurveEvent) -> float:
    return float(abs(event.solution.spectrum[0].imag))


def _has_l1(event: CurveEvent) -> bool:
    """At BT and on a continuum of equilibria, l1 is not defined, and its test is noise."""
    omega, others = _frequency(event), event.solution.spectrum[2:]
    return omega > 0 and not np.any(np.abs(others) < NEGLIGIBLE * omega)


def _is_bautin(event: CurveEvent) -> bool:
    """The test jumps where all terms of l1 vanish together, but also at a kink and in noise."""
    if not _has_l1(event):
        return False
    if not event.run.jumps("GH"):
        return True
    solutions = (event.problem.solution(event.run, at) for at in ("before", "event", "trial"))
    before, here, after = (
        normal_forms.hopf(event.family.expansion(event.setting, s), abs(s.spectrum[0].imag))[0]
        for s in solutions
    )
    return bool(before * after <= 0 and abs(here) < VISIBLE * abs(after - before))


def _bautin_form(event: CurveEvent) -> NormalForm:
    l2 = normal_forms.second_lyapunov(event.expansion, _frequency(event))
    return NormalForm(coefficients={"l2": l2, "omega": _frequency(event)})


BAUTIN = Singularity("GH", ("GH",), SAME_POINT, _is_bautin, _bautin_form, from_bautin)


@dataclass(frozen=True)
class HopfCurve(CurveOfPoints):
    kind = "H"
    critical = PAIR
    # Beyond kappa = 0 the pair is real: a neutral saddle, which is no bifurcation. On an invasion
    # boundary that end is a fold, as the face has it.
    ends = (
        replace(DOUBLE_BRANCH_POINT, tests=("BT",), confirm=_has_invaders, is_end=True),
        replace(BOGDANOV_TAKENS, tests=("BT",), confirm=always, is_end=True),
    )
    degeneracies = (BAUTIN,)

    @classmethod
    def wraps(cls, base: Family) -> bool:
        return not base.has_memory

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        plane = replace(plane_equations(system, 0, KAPPA), tests={"BT": KAPPA}, bounds=("BT",))
        return _lyapunov_test(system, plane)

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        solution = start.solution
        kappa = float(solution.spectrum[0].imag ** 2)
        v, normal = plane_guess(run.setting, solution, 0, kappa)
        shear = float(np.linalg.norm(normal))
        floor = KAPPA_FLOOR * kappa or _SHEAR_FLOOR * shear**2
        run.load(solution.parameters, solution.state, [*v, kappa], normal / shear, floor)

    def subtype(self, samples: Samples) -> str:
        return criticality(float(np.median(np.nan_to_num(samples.criticality))), NEGLIGIBLE)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if omega := point.normal_form.coefficients.get("omega"):
            solution = led_by(point.solution, 1j * omega)
            yield from (replace(start, solution=solution) for start in super().through(point, axis))

    @classmethod
    def holds(cls, setting: Setting, point: SpecialPoint, eigenvalue: complex) -> bool:
        return not point.solution.problem.has_multipliers and is_pair(point, eigenvalue)
