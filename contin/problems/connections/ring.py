"""Loops whose legs all persist on faces, as where three rivals take turns.

A cycle beside such a ring stays for some time at each saddle, during which the logarithms of the
absent states change at constant rates. The cycle joins the ring where times exist for which all
those changes cancel (Hofbauer and Sigmund 1998).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Extension, size_symbols
from contin.core.stepping.continuation import Place
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import ZERO, Expr, dot, internal, substitute, total
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.algebraic.problem import AlgebraicProblem
from contin.problems.connections.saddles import Spectra, within_face
from contin.problems.contract import (
    BifurcationCurve,
    BranchStart,
    Encounter,
    End,
    Solution,
    SpecialPoint,
)
from contin.problems.equilibrium import Equilibrium
from contin.tolerances import ROUNDING, SAME_POINT

_MOST_SECANTS = 12


def _rivals(faces: Sequence[Face]) -> list[int]:
    """The states that are absent at some of the saddles."""
    return sorted(frozenset.union(*faces) - frozenset.intersection(*faces))


def _rates(setting: Setting, parameters: Array, saddles: Array) -> Array:
    """A row for each rival, and a column for each saddle."""
    return setting.invasion_rates(parameters, saddles.T)[_rivals([*map(setting.face_of, saddles)])]


@dataclass(frozen=True)
class NeutralRing(AlgebraicProblem, BifurcationCurve[AlgebraicContinuation]):
    """Its base is the first saddle."""

    faces: tuple[Face, ...]  # of all saddles
    kind, rank, singularities = "HET", 0.5, ()

    @property
    def variant(self) -> tuple[Face, ...]:
        return self.faces

    def extension(self, system: System, moving: list[Expr]) -> Extension:
        """Unknowns: the times, whose sum is 1, and the other saddles' states over their sizes."""
        n, times = len(system.states), internal("stay", len(self.faces))
        unknowns, equations, rates = [*times], [total(times) - 1], []
        own = [system.per_capita[i] or ZERO for i in _rivals(self.faces)]
        for k, face in enumerate(self.faces[1:]):
            shares, inside = internal(f"saddle{k}_", n), within_face(face, n)
            there = {
                x: ZERO if i in face else shares[i] * size
                for i, (x, size) in enumerate(zip(system.states, size_symbols(system), strict=True))
            }
            unknowns += [shares[i] for i in inside]
            equations += substitute([system.balance[i] for i in inside], there)
            rates.append(substitute(own, there))
        equations += [dot(times, row) for row in zip(own, *rates, strict=True)]
        tests = {f"stay {k}": time for k, time in enumerate(times)}
        return Extension(unknowns=unknowns, equations=equations, tests=tests, bounds=tuple(tests))

    def load(self, run: AlgebraicContinuation, start: BranchStart) -> None:
        setting, first = run.setting, start.solution
        saddles = np.array([saddle.state for saddle in first.saddles])
        times = np.linalg.svd(_rates(setting, first.parameters, saddles))[2][-1]
        shares = [
            share
            for state, face in zip(saddles[1:], self.faces[1:], strict=True)
            for share in np.delete(state / setting.sizes, sorted(face))
        ]
        run.load(first.parameters, first.state, [*times / times.sum(), *shares])

    def unstable(self, run: AlgebraicContinuation, place: Place) -> float:
        return max(run.unstable(place) - 1, 0)  # one direction leads along the ring

    def samples(self, run: AlgebraicContinuation) -> Samples:
        rows = super().samples(run)
        return rows._replace(unstable=np.maximum(rows.unstable // 1 - 1, 0))

    def bifurcations(self, event: Any) -> list[Encounter]:
        """Whatever happens to a saddle breaks the ring."""
        is_broken = event.crossings or any(test.startswith("stay") for test in event.tests)
        return [End(event.solution, reasons.SADDLE)] if is_broken else []

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        return iter(())  # such a point brings its own start


def neutral_ring(setting: Setting, parameters: Array, saddles: Array) -> BranchStart | None:
    """Near these values, with one parameter free, as the start of its curve."""
    # A ring is the same from any saddle, but its curve is known by the first.
    first_saddle = min(range(len(saddles)), key=lambda k: sorted(setting.face_of(saddles[k])))
    saddles = np.roll(saddles, -first_saddle, axis=0)
    faces, search = tuple(map(setting.face_of, saddles)), Equilibrium.finder(setting)
    if len(_rivals(faces)) != len(faces):
        return None
    [value] = parameters[list(setting.free)]
    scale, tried = setting.parameter_scale(np.array([value]))[0], list[tuple[float, float]]()
    for _ in range(_MOST_SECANTS):
        parameters = setting.at(parameters).placed([value])
        found = [search.solve(parameters, x[None], f) for x, f in zip(saddles, faces, strict=True)]
        if not all(found):
            return None
        saddles = np.array([each[0].state for each in found])
        tried.append((value, np.linalg.det(_rates(setting, parameters, saddles))))
        (before, earlier), (_, now) = (tried * 2)[-2:]
        step = now * (before - value) / (now - earlier) if tried[1:] else SAME_POINT * scale
        if not now or abs(step) < ROUNDING * scale:
            spectra = Spectra.at(setting, frozenset.intersection(*faces), parameters, saddles)
            first: Solution = found[0][0]._replace(saddles=spectra.saddles(saddles))
            return BranchStart(NeutralRing(first.problem, faces), first)
        value += step
    return None
