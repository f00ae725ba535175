"""Equilibria of flows, and fixed points and cycles of maps, in one parameter."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from contin.core.stepping.path import FIRST_OWN_COLUMN, FOLD
from contin.curves import normal_forms
from contin.curves.algebraic import AlgebraicCurve, critical_values
from contin.curves.curve import Curve, Mark, Start
from contin.curves.normal_forms import Expansion
from contin.curves.solution import Finding, Solution, end
from contin.model.setting import Face, Setting
from contin.model.values import Array

_VERTICAL = 1e-9
MULTIPLE_ROOT = "it is a multiple root all along, which cannot be followed"


def multiple_zeros(setting: Setting, solution: Solution) -> set[int]:
    """States outside the face that are a multiple root at zero, as in x' = y - x^2 at y = 0."""
    shift = setting.system.is_map
    if solution.orbit or not np.abs(solution.spectrum - shift).min() * setting.time < 1e-6:
        return set()
    zero = np.abs(solution.state) < 1e-7 * setting.sizes
    inside = [i for i in range(len(zero)) if i not in solution.face]
    exact = Expansion(setting, solution._replace(state=solution.state * ~zero))
    block = (exact.matrix - shift * np.eye(len(zero)))[np.ix_(inside, inside)]
    flat = {i for k, i in enumerate(inside) if not (block[k].any() and block[:, k].any())}
    on_face = {i for i in setting.system.faces if abs(solution.state[i]) < 1e-12 * setting.sizes[i]}
    return {i for i in inside if zero[i] and i in flat | on_face}


class EquilibriumCurve(AlgebraicCurve):
    def __init__(
        self, setting: Setting, face: Face, iterates: int = 1, marks: Sequence[Mark] = ()
    ) -> None:
        self.kind = "equilibrium" if iterates == 1 else "cycle"
        super().__init__(setting, face, iterates, marks)

    def _is_vertical(self) -> bool:
        return max(abs(self.path.before.tests[FOLD]), abs(self.path.trial.tests[FOLD])) < _VERTICAL

    def _is_on_multiple_root(self) -> bool:
        ends = map(self.solution, (self.path.before, self.path.trial))
        return all(multiple_zeros(self.setting, s) for s in ends) and not self._is_vertical()

    def classify(self, solution: Solution) -> list[Finding]:
        if self._is_on_multiple_root():  # every test is noise there
            return [end(solution, "stalled", MULTIPLE_ROOT)]
        findings, sizes = super().classify(solution), np.abs(solution.spectrum)
        if self.iterates == 1:
            return findings
        # A map's cycle with a huge multiplier has neighbours too close to tell apart. A point at
        # which no multiplier is critical shows that a step has landed on one.
        is_lost = np.abs(sizes - 1).min() > 0.05 and any(
            f.type != "END" or (f.reason == "kink" and sizes.max() > 1e3) for f in findings
        )
        return [end(solution, "unstable")] if is_lost or sizes.max() > 1e7 else findings

    def bifurcation(self, solution: Solution, invaders: tuple[int, ...]) -> Finding | None:
        crossings = 0 if self._is_vertical() else self.crossings
        zeros, flips, pairs = critical_values(solution, crossings)
        finding = None
        if half := self.halved(solution):
            return Finding("PD", half, terminal=True, tolerance=1e-4)
        if invaders or self.branches_here or zeros > self.folds_here:
            finding = self._branch_point(solution, invaders, zeros)
        elif self.folds_here and zeros:
            finding = Finding("LP", solution)
        elif flips:
            finding = doubling_point(self.setting, solution)
        elif pairs:
            finding = oscillation_point(self.setting, solution, pairs[0])
        if finding and crossings > (2 if finding.type in ("H", "NS") else 1):
            finding.subtype, finding.coefficients["multiplicity"] = "degenerate", crossings
            finding.coefficients.pop("l1", None)
            if pairs and finding.type not in ("H", "NS"):
                finding.coefficients["omega"] = pairs[0].imag
        return finding

    def _branch_point(self, solution: Solution, invaders: tuple[int, ...], zeros: int) -> Finding:
        directions = []
        if max(zeros, len(invaders)) < 2:
            at = Expansion(self.setting, solution)
            directions = normal_forms.branching_directions(at, self.problem.scale[:1])
        subtype = "degenerate"
        if directions:
            upright = min(abs(direction[0]) for direction in directions) < 1e-6
            subtype = "pitchfork" if upright else "transcritical"
        tolerance = 1e-5 + self.path.uncertainty
        return Finding(
            "BP", solution, subtype, invaders=invaders, directions=directions, tolerance=tolerance
        )

    def ending(self, rows: Array, known: Sequence[Finding]) -> Finding | None:
        values, last = rows[-20:, FIRST_OWN_COLUMN], self.solution(self.path.last)
        still = len(values) == 20 and np.ptp(values) < 1e-3 * _VERTICAL * self.problem.scale[0]
        if still and np.any(np.abs(last.state) > 100 * self.setting.sizes):
            return end(last, "vertical")
        if self._is_on_multiple_root():
            return end(last, "stalled", MULTIPLE_ROOT)
        return None


def oscillation_point(setting: Setting, solution: Solution, eigenvalue: complex) -> Finding:
    at = Expansion(setting, solution)
    if solution.period:
        l1, subtype = normal_forms.oscillatory(at, eigenvalue / abs(eigenvalue))
        angle = float(np.angle(eigenvalue))
        return Finding("NS", solution, subtype, coefficients={"l1": l1, "angle": angle})
    l1, subtype = normal_forms.oscillatory(at, 1j * eigenvalue.imag)
    return Finding("H", solution, subtype, coefficients={"l1": l1, "omega": eigenvalue.imag})


def doubling_point(setting: Setting, solution: Solution) -> Finding:
    c, subtype = normal_forms.flip(Expansion(setting, solution))
    return Finding("PD", solution, subtype, coefficients={"c": c})


def through(setting: Setting, solution: Solution, origin: Finding | None = None) -> Start:
    """The curve through a solution, which lies on a mark unless it is the origin."""

    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        curve = EquilibriumCurve(setting, solution.face, solution.iterates, marks)
        curve.load(solution)
        started = curve.started(side, None if origin else 0)
        is_copy = origin and started and multiple_zeros(setting, curve.solution(curve.path.last))
        return None if is_copy else started  # of a branch on the face

    kind = "equilibrium" if solution.iterates == 1 else "cycle"
    key = (kind, solution.face, solution.iterates)
    return Start(
        build, solution, kind, origin, needed=lambda: not origin or key not in origin.visitors
    )


def along(setting: Setting, origin: Finding, solution: Solution, direction: Array) -> Start:
    """The curve that leaves a singular point in a scaled direction."""

    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        curve = EquilibriumCurve(setting, solution.face, solution.iterates, marks)
        curve.load(solution)
        columns = curve.problem.columns
        curve.path.last.tangent[columns] = (direction * curve.problem.scale)[columns]
        return curve.leave(side, curve.OFFSETS)

    kind = "equilibrium" if solution.iterates == 1 else "cycle"
    return Start(build, solution, kind, origin, doublings=origin.doublings)


def subsets(items: Sequence[int]) -> Iterator[Face]:
    sizes = range(len(items) + 1) if len(items) < 5 else (0, 1, len(items))
    return (frozenset(part) for size in sizes for part in itertools.combinations(items, size))


def from_branch_point(setting: Setting, node: Finding) -> Iterator[Start]:
    solution = node.solution
    for released in subsets(node.invaders) if node.invaders else ():
        start = through(setting, solution._replace(face=solution.face - released), node)
        optional = len(node.invaders) > 1 or not node.directions
        yield start._replace(optional=optional, doublings=node.doublings)
    if node.directions and not node.invaders:
        scale = setting.parameter_scale(solution.parameters[list(setting.free)])
        seen = node.headings[0] / np.append(scale, setting.state_scale(solution.state))
        other = min(node.directions, key=lambda direction: abs(direction @ seen))
        yield along(setting, node, solution, other)._replace(needed=lambda: len(node.visitors) < 2)
    elif not node.directions and len(node.invaders) < node.coefficients.get("multiplicity", 1):
        yield from _from_multiple_point(setting, node)


def _from_multiple_point(setting: Setting, node: Finding) -> Iterator[Start]:
    """Where several eigenvalues vanish, look for branches in many directions of their space."""
    solution, count = node.solution, int(node.coefficients.get("multiplicity", 1))
    at = Expansion(setting, solution)
    kernel = np.linalg.svd(at.balanced - setting.system.is_map * np.eye(at.n))[2][-count:]
    random = np.random.default_rng(0)
    for _ in range(2 + 20 * (count - 1)):
        start = along(setting, node, solution, np.append(0, random.normal(size=count) @ kernel))
        for side in (1, -1):
            yield start._replace(sides=(side,), optional=True)


def from_doubling(setting: Setting, node: Finding) -> Iterator[Start]:
    solution = node.solution
    yield through(setting, solution, node)._replace(doublings=max(0, node.doublings - 1))
    q = Expansion(setting, solution).null_vectors(-1.0)[0] / setting.state_scale(solution.state)
    # If the multiplier -1 is transverse to a face, the doubled cycle lies on both sides of it.
    leaving = {i for i in solution.face if abs(q[i]) > 1e-6 * np.abs(q).max()}
    if any(setting.system.nonnegative[i] for i in leaving):
        return
    doubled = solution._replace(period=2 * solution.period, face=solution.face - leaving)
    key = ("cycle", doubled.face, doubled.iterates)
    yield along(setting, node, doubled, np.append(0, q))._replace(
        sides=(1,), needed=lambda: key not in node.visitors, doublings=node.doublings + 1
    )
