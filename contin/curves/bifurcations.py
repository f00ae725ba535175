"""Curves of bifurcations of equilibria and fixed points, in two parameters."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from contin.core.algebraic.equations import Extension
from contin.core.linear_algebra import stability
from contin.curves import defining_systems, normal_forms
from contin.curves.algebraic import AlgebraicCurve, critical_values
from contin.curves.curve import Curve, Mark, Start
from contin.curves.equilibria import subsets
from contin.curves.normal_forms import Expansion
from contin.curves.solution import Finding, Solution, end, end_on
from contin.model.expressions.expression import Expr
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array

# Points at which a second multiplier reaches the unit circle, by the two kinds of bifurcation.
DOUBLE_POINTS = {
    ("LP", "LP"): "R1",
    ("PD", "PD"): "R2",
    ("LP", "PD"): "LPPD",
    ("LP", "NS"): "LPNS",
    ("NS", "PD"): "PDNS",
    ("NS", "NS"): "NSNS",
}


def double_point(first: str, second: str) -> str:
    names = sorted(kind if kind in ("PD", "NS") else "LP" for kind in (first, second))
    return DOUBLE_POINTS[names[0], names[1]]


class BifurcationCurve(AlgebraicCurve):
    critical = stability.ZERO_OR_ONE
    invaders: tuple[int, ...] = ()

    def __init__(self, setting: Setting, solution: Solution, marks: Sequence[Mark]) -> None:
        super().__init__(setting, solution.face, solution.iterates, marks)
        self.path.longest_step /= 2
        self.problem.stability.least_noise = 1e-8 / setting.time
        self._set_noise(slice(self.path.watched, self._finite), 0.0)

    def prepare(self, solution: Solution, which: complex, axis: int) -> None:
        """Load a solution. `which` is its eigenvalue or invader; `axis` crosses the curve."""
        raise NotImplementedError

    def scaled_matrix(self, solution: Solution) -> Array:
        sizes = self.setting.sizes
        return np.nan_to_num(Expansion(self.setting, solution).matrix * sizes / sizes[:, None])

    def null_space(self, matrix: Array, count: int = 1) -> Array:
        """The nearest null vectors within the face."""
        inside = [i for i in range(len(matrix)) if i not in self.face]
        block, vectors = matrix[np.ix_(inside, inside)], np.zeros((count, len(matrix)))
        if len(inside) >= count:
            vectors[:, inside] = np.linalg.svd(block)[2][-count:]
        return vectors

    def null_vectors(self, solution: Solution) -> tuple[Array, Array]:
        """Right and left, of the scaled balance."""
        matrix = self.scaled_matrix(solution) - self.system.is_map * np.eye(len(solution.state))
        for i in set(self.system.faces) - self.face:
            share = solution.state[i] / self.setting.sizes[i]
            matrix[i] /= share if abs(share) > 1e-100 else 1
        return self.null_space(matrix)[0], self.null_space(matrix.T)[0]

    def bifurcation(self, solution: Solution, invaders: tuple[int, ...]) -> Finding | None:
        if half := self.halved(solution):  # beyond lies the same curve, with the phases swapped
            return end_on("LPPD|PDNS", 1e-3, half, "joined")
        newcomers = set(invaders) - set(self.invaders)
        invaders = tuple(sorted({*invaders, *self.invaders}))
        if not (self.crossings or newcomers and self.vanishing_states()):
            return self.own_point(solution)
        first = 2 if self.critical == stability.PAIR else 1
        rest = solution._replace(spectrum=solution.spectrum[first:])
        _, flips, pairs = critical_values(rest, max(1, self.crossings))
        other = "LP" if newcomers else "NS" if pairs else "PD" if flips else "LP"
        if other == "LP" and self.critical == stability.ZERO_OR_ONE:
            matrix = Expansion(self.setting, solution).balanced
            singular = np.linalg.svd(matrix - self.system.is_map * np.eye(len(matrix)))[1]
            if invaders or singular[-2] < 1e-7 * singular[0]:
                return Finding("BP", solution, "degenerate", invaders=invaders, tolerance=1e-5)
            if not self.system.is_map:
                return self.takens_point(solution)
        name = double_point(self.kind, other)
        if not self.system.is_map:
            name = "HH" if (self.kind, other) == ("H", "NS") else "ZH"
        subtype = "invasion" if invaders else None
        return Finding(name, solution, subtype, invaders=invaders, tolerance=1e-5)

    def own_point(self, solution: Solution) -> Finding | None:
        """What the curve's own tests have found."""
        return None

    def takens_point(self, solution: Solution) -> Finding:
        a, b = normal_forms.bogdanov_takens(Expansion(self.setting, solution))
        return Finding("BT", solution, coefficients={"a": a, "b": b}, tolerance=1e-5)


class FoldCurve(BifurcationCurve):
    kind = "LP"

    @classmethod
    def extension(cls, system: System, moving: list[Expr]) -> Extension:
        return defining_systems.fold(system)

    def prepare(self, solution: Solution, which: complex, axis: int) -> None:
        self._set_noise(self.path.watched, 1e-12)
        self.load(solution, np.concatenate([*self.null_vectors(solution), [0]]))

    def own_point(self, solution: Solution) -> Finding | None:
        if not self.fired("CP"):
            return None
        c = normal_forms.cusp(Expansion(self.setting, solution))
        return Finding("CP", solution, coefficients={"c": c}, tolerance=1e-5)


class InvasionCurve(BifurcationCurve):
    """Branch points on a face: the zeros of a rare state's growth rate."""

    kind = "BP"

    @property
    def key(self) -> Hashable:
        return self.kind, self.face, self.iterates, *self.invaders

    def prepare(self, solution: Solution, which: complex, axis: int) -> None:
        self.invaders = (int(which.real),)
        self.restrict(self.face, self.invaders)
        self.load(solution)


class BranchingCurve(BifurcationCurve):
    """Branch points that a symmetry or a trivial solution makes persist."""

    kind = "BP"

    @classmethod
    def extension(cls, system: System, moving: list[Expr]) -> Extension:
        return defining_systems.branching(system, moving)

    def prepare(self, solution: Solution, which: complex, axis: int) -> None:
        self.problem.settings[self.compiled.reference + axis] = 1
        self.load(solution, np.append(self.null_vectors(solution)[1], 0))

    def own_point(self, solution: Solution) -> Finding | None:
        return end(solution, "isolated") if self.fired("persists") else None


class FlipCurve(BifurcationCurve):
    kind = "PD"
    critical = stability.MINUS_ONE

    @classmethod
    def extension(cls, system: System, moving: list[Expr]) -> Extension:
        return defining_systems.flip(system)

    def prepare(self, solution: Solution, which: complex, axis: int) -> None:
        matrix = self.scaled_matrix(solution)
        self.load(solution, np.linalg.svd(matrix + np.eye(len(matrix)))[2][-1])


class OscillationCurve(BifurcationCurve):
    """Hopf points of a flow, or Neimark-Sacker points of a map."""

    critical = stability.PAIR

    @classmethod
    def extension(cls, system: System, moving: list[Expr]) -> Extension:
        return defining_systems.oscillation(system)

    def prepare(self, solution: Solution, which: complex, axis: int) -> None:
        is_map, matrix = self.system.is_map, self.scaled_matrix(solution)
        self.kind, identity = "NS" if is_map else "H", np.eye(len(matrix))
        kappa = which.real / abs(which) if is_map else which.imag**2
        shift = identity - 2 * kappa * matrix if is_map else kappa * identity
        angles = np.linspace(0, np.pi, 8, endpoint=False)
        vectors = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ self.null_space(
            matrix @ matrix + shift, 2
        )
        images = vectors @ matrix.T
        normals = images - (images * vectors).sum(axis=1, keepdims=True) * vectors
        best = np.argmax(lengths := np.linalg.norm(normals, axis=1))
        reference = self.problem.settings[self.compiled.reference :]
        reference[: len(matrix)] = normals[best] / lengths[best]
        self._inside[self.path.watched] = 1
        if is_map:
            self._inside[self.path.watched + 1] = 1
        else:
            self.problem.floor[self.problem.kappa] = 0.3 * kappa or 0.03 * lengths[best] ** 2
            self._set_noise(self.path.watched + 1, 1e-7)
        self.load(solution, np.append(vectors[best], kappa))

    def bifurcation(self, solution: Solution, invaders: tuple[int, ...]) -> Finding | None:
        # Beyond these ends the pair is real: a neutral saddle, which is no bifurcation.
        name = next(filter(self.fired, ("BT", "R1", "R2")), None)
        if not name:
            return super().bifurcation(solution, invaders)
        if name != "BT":
            finding = Finding(name, solution)
        elif invaders:  # a fold on an invasion boundary, as the face has it
            finding = Finding("BP", solution, "degenerate", invaders=invaders)
        else:
            finding = self.takens_point(solution)
        finding.terminal, finding.tolerance = True, 1e-5
        return finding

    def own_point(self, solution: Solution) -> Finding | None:
        omega = abs(solution.spectrum[0].imag)
        # On a continuum of equilibria l1 is not defined, and its test is noise.
        if not self.fired("GH") or np.any(np.abs(solution.spectrum[2:]) < 1e-7 * omega):
            return None
        l2 = normal_forms.second_lyapunov(Expansion(self.setting, solution), omega)
        return Finding("GH", solution, coefficients={"l2": l2, "omega": omega}, tolerance=1e-5)


def _start(
    setting: Setting,
    curve_type: type[BifurcationCurve],
    solution: Solution,
    which: complex,
    place: int | Finding,
) -> Start:
    """A curve from a mark of the parameter `place`, or from the node `place`."""
    origin, pinned = (place, None) if isinstance(place, Finding) else (None, place)
    kind = getattr(curve_type, "kind", "NS" if solution.period else "H")

    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        curve = curve_type(setting, solution, marks)
        curve.prepare(solution, which, 1 - (pinned or 0))
        return curve.started(side, pinned)

    if not origin:
        return Start(build, solution, kind, optional=curve_type is BranchingCurve)
    key = (
        kind,
        solution.face,
        solution.iterates,
        *[int(which.real)] * (curve_type is InvasionCurve),
    )
    passes = 2 if origin.type in ("HH", "NSNS") else 1
    optional = origin.type != "BT"
    return Start(
        build,
        solution,
        kind,
        origin,
        needed=lambda: origin.visitors.count(key) < passes,
        optional=optional,
    )


def from_line(setting: Setting, node: Finding, pinned: int) -> Iterator[Start]:
    """The curves through a special point of a one-parameter diagram."""
    solution = node.solution
    for invader in node.invaders:
        yield _start(setting, InvasionCurve, solution, invader, pinned)
    if node.type in ("H", "NS") and node.coefficients:
        omega, angle = (node.coefficients.get(name, 0) for name in ("omega", "angle"))
        yield _start(
            setting, OscillationCurve, solution, np.exp(1j * angle) if angle else 1j * omega, pinned
        )
    elif node.type in ("LP", "PD") or (node.type == "BP" and not node.invaders):
        curve_type = {"LP": FoldCurve, "PD": FlipCurve, "BP": BranchingCurve}[node.type]
        yield _start(setting, curve_type, solution, 0, pinned)


def from_double_point(setting: Setting, node: Finding) -> Iterator[Start]:
    """The curves that meet where two eigenvalues are critical, on every face that touches it."""
    solution, is_map = node.solution, setting.system.is_map
    at = Expansion(setting, solution)
    inside = [i for i in range(at.n) if i not in solution.face]
    spectrum = np.linalg.eigvals(at.balanced[np.ix_(inside, inside)]).astype(complex)
    margins = np.abs(np.abs(spectrum) - 1 if is_map else spectrum.real)
    count = {"HH": 4, "NSNS": 4, "ZH": 3, "LPNS": 3, "PDNS": 3}.get(node.type, 2) - len(
        node.invaders
    )
    critical = spectrum[np.argsort(margins)[: max(count, 0)]]
    found: list[tuple[type[BifurcationCurve], complex]] = []
    if node.type in ("BT", "R1", "R2"):
        critical = np.array([{"BT": 0j, "R1": 1 + 0j, "R2": -1 + 0j}[node.type]])
        found.append((OscillationCurve, critical[0]))
    for value in sorted(critical, key=lambda z: -abs(abs(z.imag) - abs(solution.spectrum[0].imag))):
        if value.imag > 0:
            found.append((OscillationCurve, value))
        elif value.imag == 0 and is_map and value.real < 0:
            found.append((FlipCurve, value))
        elif value.imag == 0:
            p = at.null_vectors(float(is_map))[1]
            unfolds = np.abs(p @ at.sensitivity) > 1e-6 * np.abs(p) @ np.abs(at.sensitivity)
            found.append((FoldCurve if node.invaders or unfolds.any() else BranchingCurve, value))
    for released in subsets(node.invaders):
        beside = solution._replace(face=solution.face - released)
        for invader in set(node.invaders) - released:
            yield _start(setting, InvasionCurve, beside, invader, node)
        for curve_type, value in found:
            yield _start(setting, curve_type, beside, value, node)
