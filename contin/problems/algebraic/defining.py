"""The square systems that isolate the special points of equilibria and of maps, for proofs."""

from collections.abc import Sequence

import numpy as np

from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    dot,
    internal,
)
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic.critical_block import CriticalBlock, critical_block
from contin.problems.contract import DefiningSystem, SpecialPoint


class _Builder:
    def __init__(self, system: System, at: CriticalBlock) -> None:
        self.system, self.at = system, at
        self.unknowns: dict[Expr, tuple[float, float]] = {}  # with their guesses and scales
        self.balance = [system.rhs[i] - system.states[i] * system.neutral for i in at.inside]

    def scalar(self, stem: str, guess: float, scale: float) -> Expr:
        self.unknowns[unknown := internal(stem, 1)[0]] = guess, scale
        return unknown

    def vectors(self, stem: str, scaled: Array, scale: Array) -> list[list[Expr]]:
        """The real part and any imaginary part, in the block. The largest entry is fixed at 1."""
        fixed, parts = int(np.argmax(np.abs(scaled))), []
        guess, scale = scaled * scale / (scaled * scale)[fixed], scale / scale[fixed]
        for k, values in enumerate([guess.real, guess.imag][: 1 + np.iscomplexobj(guess)]):
            entries = internal(f"{stem}{k}_", len(guess))
            self.unknowns |= {
                entries[i]: (values[i], scale[i]) for i in self.at.block if i != fixed
            }
            parts.append([entries[i] if i != fixed else (ONE, ZERO)[k] for i in self.at.block])
        return parts

    def image(self, vector: Sequence[Expr]) -> list[Expr]:
        """Under the Jacobian's critical block. Across a face, that holds the per-capita rates."""
        system, block = self.system, self.at.block
        direction = {system.states[i]: entry for i, entry in zip(block, vector, strict=True)}
        slopes = directional([system.rhs[i] for i in block], direction)
        return [
            rate * entry if self.at.is_transverse and (rate := system.per_capita[i]) else slope
            for i, entry, slope in zip(block, vector, slopes, strict=True)
        ]

    def eigenproblem(self) -> tuple[list[Expr], Expr]:
        """And what is positive if the eigenvalue is not real."""
        at, value = self.at, self.at.eigenvalue
        parts = self.vectors("q", at.eigenvectors(at.block)[0], at.scale)
        if len(parts) == 1:
            pairs = zip(self.image(*parts), *parts, strict=True)
            return [image - value.real * entry for image, entry in pairs], ONE
        if self.system.is_map:
            angle = self.scalar("angle", float(np.angle(value)), 1)
            real, imaginary = apply("cos", angle), apply("sin", angle)
        else:
            real, imaginary = ZERO, self.scalar("omega", value.imag, value.imag)
        rows = list(zip(*parts, *map(self.image, parts), strict=True))
        equations = [image - (real * a - imaginary * b) for a, b, image, _ in rows]
        equations += [image - (imaginary * a + real * b) for a, b, _, image in rows]
        return equations, imaginary

    def crossing(self, parameter: Expr) -> tuple[list[Expr], Expr]:
        """Moore (1980): F + slack e = 0, with p orthogonal to all the derivatives of F."""
        at, left = self.at, self.at.eigenvectors(self.at.block)[1]
        [p], pushed = self.vectors("p", left, 1 / at.scale), int(np.argmax(np.abs(left)))
        slack = self.scalar("slack", 0, at.scale[pushed] * (np.abs(at.matrix[pushed]).max() + 1))
        moving = [*(self.system.states[i] for i in at.inside), parameter]
        [slopes] = jacobian([dot(p, self.balance)], moving)
        self.balance[at.inside.index(pushed)] += slack
        return slopes, slack


def _words(setting: Setting, point: SpecialPoint, at: CriticalBlock) -> str:
    states, period = setting.system.states, int(point.solution.period)
    noun = {0: "an equilibrium", 1: "a fixed point"}.get(period, f"a cycle of period {period}")
    zeros = [x.data for i, x in enumerate(states) if i not in at.inside]
    value = {"H": "a pair of imaginary eigenvalues", "NS": "a pair of multipliers of size 1"}.get(
        point.type, f"the {'multiplier' if period else 'eigenvalue'} {at.eigenvalue.real:g}"
    )
    face = f" on the face {' = '.join(zeros)} = 0" * bool(zeros)
    return f"{noun}{face} with {value}" + " across that face" * at.is_transverse


def defining_system(setting: Setting, point: SpecialPoint, system: System) -> DefiningSystem:
    """Only the states inside the face are unknowns, so the system is regular at an invasion."""
    at, [parameter] = critical_block(setting, point), setting.moving
    builder, value = _Builder(system, at), point.solution.parameters[setting.free[0]]
    builder.unknowns[parameter] = value, abs(value) + setting.floors[0]
    builder.unknowns |= {system.states[i]: (at.state[i], at.scale[i]) for i in at.inside}
    positive, slack = ONE, ZERO
    if point.type == "BP" and not at.is_transverse:
        added, slack = builder.crossing(parameter)
    else:
        added, positive = builder.eigenproblem()
    face = {x: system.rhs[i] for i, x in enumerate(system.states) if i not in at.inside}
    guess, scales = np.array(list(builder.unknowns.values())).T
    equations, words = [*builder.balance, *added], _words(setting, point, at)
    return DefiningSystem(
        equations, [*builder.unknowns], guess, scales, face, words, positive, slack
    )
