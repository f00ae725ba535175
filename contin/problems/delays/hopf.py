"""Hopf points of a delay equation: M(i omega) q = 0 for the characteristic matrix M.

With q = a + i omega b and kappa = omega^2, the equations stay regular at a Bogdanov-Takens point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import TIME_SCALE, Extension, size_symbols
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
)
from contin.model.expressions.past import with_stand_ins
from contin.model.structure.system import System
from contin.problems.algebraic.forms import Vector, combination, scaled_rhs
from contin.problems.contract import BranchStart, Family, SpecialPoint
from contin.problems.curves.cycles.fold_of_cycles import from_bautin
from contin.problems.curves.points.critical_plane import KAPPA
from contin.problems.curves.points.hopf import BAUTIN, KAPPA_FLOOR, HopfCurve, with_lyapunov_test
from contin.problems.delays.cycle import DelayedOrbit
from contin.problems.delays.equilibrium import HOPF_ACROSS_FACE
from contin.problems.delays.expansion import Waves, WholePast

_SERIES_RANGE, _TERMS = 0.25, 9  # of the squared angle, in which so many are exact to rounding
_TAKENS_FLOOR = 0.03  # of the squared rate of the model: a change of kappa that is large at zero


def _cos_and_sinc(square: Expr) -> tuple[Expr, Expr]:
    """cos(x) and sin(x)/x, as functions of x^2."""
    cosine = sinc = ZERO
    for k in reversed(range(_TERMS)):
        cosine = 1 / math.factorial(2 * k) - square * cosine
        sinc = 1 / math.factorial(2 * k + 1) - square * sinc
    x, is_small = apply("sqrt", square), apply("lt", square, _SERIES_RANGE)
    return select(is_small, cosine, apply("cos", x)), select(is_small, sinc, apply("sin", x) / x)


class _Complex(NamedTuple):
    real: Vector
    imaginary: Vector

    @property
    def conjugate(self) -> _Complex:
        return _Complex(self.real, [-x for x in self.imaginary])


class _Forms:
    """Of the scaled rates, on scaled vectors that hold the states and then their pasts."""

    def __init__(self, system: System) -> None:
        self.rates, pasts = with_stand_ins(scaled_rhs(system))
        self.n, self.lags = len(system.states), [x.args[1] for x in pasts]
        self.delayed = [system.states.index(x.args[0]) for x in pasts]
        sizes = size_symbols(system)
        self._sizes = [*sizes, *(sizes[i] for i in self.delayed)]
        self._variables = [*system.states, *pasts.values()]
        self._present = {stand_in: x.args[0] for x, stand_in in pasts.items()}

    def _along(self, roots: Vector, vector: Vector) -> list[Expr]:
        moves = (a * size for a, size in zip(vector, self._sizes, strict=True))
        return directional(roots, dict(zip(self._variables, moves, strict=True)))

    def __call__(self, *vectors: _Complex) -> _Complex:
        """The vectors hold no states."""
        real, imaginary = self.rates, [ZERO] * self.n
        for a, b in vectors:
            real, imaginary = (
                combination((1, self._along(real, a)), (-1, self._along(imaginary, b))),
                combination((1, self._along(real, b)), (1, self._along(imaginary, a))),
            )
        return _Complex(substitute(real, self._present), substitute(imaginary, self._present))

    def wave(self, frequency: Expr, real: Vector, imaginary: Vector) -> _Complex:
        """The vector times exp(i frequency t), now and at the lags."""
        a, b = list(real), list(imaginary)
        for i, lag in zip(self.delayed, self.lags, strict=True):
            cosine, sine = apply("cos", frequency * lag), apply("sin", frequency * lag)
            a.append(cosine * real[i] + sine * imaginary[i])
            b.append(cosine * imaginary[i] - sine * real[i])
        return _Complex(a, b)

    def characteristic(self, frequency: Expr) -> list[list[Expr]]:
        """M(i frequency) in real form."""
        a, b = internal("re", self.n), internal("im", self.n)
        real, imaginary = self(self.wave(frequency, a, b))
        rows = combination((-frequency, b), (-1, real)) + combination(
            (frequency, a), (-1, imaginary)
        )
        return jacobian(rows, [*a, *b])


def _with_test(forms: _Forms, hopf: Extension, a: Vector, b: Vector) -> Extension:
    """Re p . (C(q, q, conj q) + 2 B(q, h11) + B(conj q, h20)), where p M = 0 and p M' q = 1."""
    n, omega = forms.n, apply("sqrt", select(apply("lt", KAPPA, 0), -KAPPA, KAPPA))
    q = forms.wave(omega, a, combination((omega * TIME_SCALE, b)))
    mean, square = forms(q, q.conjugate).real, forms(q, q)
    spans = [ZERO] * n + forms.lags
    slope = forms(_Complex(*([s * x for s, x in zip(spans, part, strict=True)] for part in q)))
    real, imaginary = (combination((1, x[:n]), (1, y)) for x, y in zip(q, slope, strict=True))
    across, turned = [*q.real[:n], *q.imaginary[:n]], [*q.conjugate.imaginary[:n], *q.real[:n]]
    columns = zip(*forms.characteristic(omega), across, turned, strict=True)
    systems: Sequence[list[list[Expr]]] = [
        [[*row[:n], x] for row, x in zip(forms.characteristic(ZERO), mean, strict=False)],
        [
            [*row, x]
            for row, x in zip(
                forms.characteristic(2 * omega), [*square[0], *square[1]], strict=True
            )
        ],
        [[*column, ZERO] for column in columns]
        + [
            [*real, *imaginary, ZERO, ZERO, ONE],
            [*(-x for x in imaginary), *real, ZERO, ZERO, ZERO],
        ],
    ]
    h11, h20, p = (internal(f"side{k}_", len(system)) for k, system in enumerate(systems))
    parts = [
        forms(q, q, q.conjugate),
        forms(q, forms.wave(ZERO, combination((2, h11)), [ZERO] * n)),
        forms(q.conjugate, forms.wave(2 * omega, h20[:n], h20[n:])),
    ]
    terms = [dot(p[k * n : (k + 1) * n], part[k]) for part in parts for k in (0, 1)]
    return with_lyapunov_test(hopf, terms, omega, list(systems), [*h11, *h20, *p])


@dataclass(frozen=True)
class DelayedHopfCurve(HopfCurve):
    degeneracies = (replace(BAUTIN, branches=partial(from_bautin, cycles=DelayedOrbit)),)

    @classmethod
    def wraps(cls, base: Family) -> bool:
        return base.has_memory

    def defining(self, system: System) -> Extension:
        """b is in units of the time scale. The phase leaves q real as omega vanishes."""
        forms, n = _Forms(system), len(system.states)
        a, b, normal = (internal(stem, n) for stem in ("right", "lagging", "normal"))
        real, imaginary = list(a), combination((TIME_SCALE, b))
        for i, lag in zip(forms.delayed, forms.lags, strict=True):
            cosine, sinc = _cos_and_sinc(KAPPA * lag * lag)
            real.append(cosine * a[i] + KAPPA * lag * sinc * imaginary[i])
            imaginary.append(cosine * imaginary[i] - lag * sinc * a[i])
        image = forms(_Complex(real, imaginary))
        return Extension(
            self.critical,
            unknowns=[*a, *b, KAPPA],
            equations=[
                *combination((KAPPA, imaginary[:n]), (1, image.real)),
                *combination((-1, a), (1, image.imaginary)),
                dot(a, a) + KAPPA * dot(imaginary[:n], imaginary[:n]) - 1,
                dot(normal, b),
            ],
            vectors=2,
            tests={"BT": KAPPA},
            bounds=("BT",),
            reference=dict(zip(normal, a, strict=True)),
        )

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        hopf, n = self.defining(system), len(system.states)
        return _with_test(_Forms(system), hopf, hopf.unknowns[:n], hopf.unknowns[n : 2 * n])

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        setting, solution, n = run.setting, start.solution, len(start.solution.state)
        omega = abs(solution.spectrum[0].imag)
        at = (Waves if omega else WholePast)(setting, solution)
        q, p = at.null_vectors(1j * omega if omega else 0.0)
        q = q * np.exp(-0.5j * np.angle(np.sum((q[:n] / setting.sizes) ** 2))) if omega else q
        lagging = (
            q.imag / omega if omega else -at.resolve(0.0, q, (p * at.scale**2, q / at.scale**2))
        )
        vectors = np.array([q.real[:n], lagging[:n] / setting.time]) / setting.sizes
        vectors = vectors.ravel() / np.linalg.norm(q[:n] / setting.sizes)
        floor = KAPPA_FLOOR * omega**2 or _TAKENS_FLOOR / setting.time**2
        reference = vectors[:n] / np.linalg.norm(vectors[:n])
        run.load(solution.parameters, solution.state, [*vectors, omega**2], reference, floor)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        return iter(()) if point.singularity is HOPF_ACROSS_FACE else super().through(point, axis)
