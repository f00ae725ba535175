"""Curves of bifurcations of cycles, in two parameters.

Each adds the variational equation that defines the bifurcation to the cycle's own. That equation
is linear, so Newton's method finds its solution from an arbitrary guess, as inverse iteration.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from contin.core.collocation import hooks
from contin.core.collocation.equations import EXTRA, PERIOD, Variation
from contin.core.stepping.path import Point
from contin.curves.bifurcations import double_point
from contin.curves.curve import Curve, Mark, Start
from contin.curves.cycle_ends import PeriodWatch, at_limits
from contin.curves.cycles import (
    aim_outward,
    collapsed,
    nearest_to_circle,
    neutral_invaders,
    small_cycle,
)
from contin.curves.periodic import PeriodicCurve
from contin.curves.solution import Finding, Solution, end_on
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import Expr, internal
from contin.model.setting import Setting
from contin.model.values import Array

_EXTRA_INDEX = 3  # in u, after two parameters and the period
_NEAR_RESONANCE = 0.01


def _linearised(y: list[Expr], flow: list[Expr], stem: str) -> tuple[list[Expr], list[Expr]]:
    v = internal(stem, len(y))
    return v, directional(flow, dict(zip(y, v, strict=True)))


def _length_gauge(first: int, count: int) -> list[tuple[int, int, int, float]]:
    return [(hooks.VALUE, i, i, 1.0) for i in range(first, first + count)]


def _zero_on_average(rate: Expr, position: int) -> Variation:
    """The integral of the rate is periodic, and has mean zero."""
    return Variation(internal("v", 1), [rate], gauges=[[(hooks.CONSTANT, position, 0, 1.0)]])


class CycleBifurcationCurve(PeriodicCurve):
    critical_count = 1
    least_amplitude = 3e-3
    same_within = 1e-3
    most_points = 1500
    collapses_at, collapses_within = "ZH", 0.03

    def __init__(
        self,
        setting: Setting,
        solution: Solution,
        marks: Sequence[Mark],
        which: float = 0,
        intervals: int | None = None,
    ) -> None:
        self.which = which  # the angle of a torus point, or the invader
        super().__init__(setting, solution, [*marks, *self.own_marks()], intervals)
        self.problem.mesh.tolerance *= 10
        self.path.longest_step *= 0.7
        self._watch = PeriodWatch(self)

    def own_marks(self) -> list[Mark]:
        return []

    def prepare(self, solution: Solution) -> None:
        """Load a cycle, with a guess for the variation."""
        times, own = self.load(solution), len(self.compiled.active)
        variation = self.nodes(self.path.last.u)[..., own:]
        phases = np.arange(variation.shape[-1]) ** 2.0
        variation[:] = np.cos(np.pi * times[..., None] + phases) + 0.3 * np.sin(1 + phases)
        if self.kind == "NS":
            self.path.last.u[_EXTRA_INDEX] = self.which

    def classify(self, solution: Solution) -> list[Finding]:
        if self.own_fired(hooks.COLLAPSE):
            return [self._collapse(solution)]
        for mark in self.crossed_marks():
            if mark.axis == _EXTRA_INDEX:
                if self._is_tiny(self.path.event):  # the angle vanishes at ZH too
                    return [self._collapse(solution)]
                return [
                    Finding(
                        "R1" if mark.value < 1 else "R2", solution, terminal=True, tolerance=3e-3
                    )
                ]
        if not self.crossings:
            return []
        if len(invaders := neutral_invaders(solution)) > (self.kind == "BPC"):
            return [Finding("BPC", solution, "degenerate", invaders=invaders, tolerance=1e-3)]
        multipliers = solution.spectrum
        angles = {"PD": [np.pi], "NS": [self.angle, -self.angle]}.get(self.kind, [0.0])
        for value in np.exp(1j * np.array(angles)):
            multipliers = np.delete(multipliers, np.argmin(np.abs(multipliers - value)))
        second = nearest_to_circle(multipliers)
        other = "NS" if abs(second.imag) > 0.05 else "PD" if second.real < 0 else "LP"
        if abs(abs(second) - 1) > 0.05:
            return []
        if self.kind == "BPC":
            return [Finding("BPC", solution, "degenerate", invaders=invaders, tolerance=1e-3)]
        return [Finding(double_point(self.kind, other), solution, tolerance=1e-3)]

    @property
    def angle(self) -> float:
        return float(self.path.event.u[_EXTRA_INDEX])

    def _is_tiny(self, point: Point) -> bool:
        """Whether the cycle is too small to be told from its equilibrium."""
        return bool(point.tests[self.path.watched + hooks.COLLAPSE] < 0.03)

    def _collapse(self, solution: Solution) -> Finding:
        return end_on(self.collapses_at, self.collapses_within, collapsed(solution), "equilibrium")

    def limit_reached(self) -> Finding | None:
        last = self.path.last
        if self._is_tiny(last):
            return self._collapse(self.solution(last))
        return self._watch.at_stall()

    def ending(self, rows: Array, known: Sequence[Finding]) -> Finding | None:
        finding = at_limits(self, rows[-1]) or self._watch.check(rows, known)
        if finding and finding.type == "BPC":
            finding.subtype = "degenerate"
        return finding


class FoldOfCycles(CycleBifurcationCurve):
    """v' = J v + beta f has a periodic solution that is not the flow itself.

    In a plane it is enough that the divergence averages to zero, which holds up in canards too.
    """

    kind = "LPC"
    collapses_at = "GH"

    def variation(self, y: list[Expr], flow: list[Expr], invasions: dict[int, Expr]) -> Variation:
        if len(y) == 2:
            rows = jacobian(flow, y)
            return _zero_on_average(rows[0][0] + rows[1][1], len(y))
        n, (v, image) = len(y), _linearised(y, flow, "v")
        across = [(hooks.SLOPE, n + i, i, 1.0) for i in range(n)]
        rates = [a + EXTRA * f for a, f in zip(image, flow, strict=True)]
        return Variation(v, rates, [PERIOD, EXTRA], gauges=[across, _length_gauge(n, n)])

    def prepare(self, solution: Solution) -> None:
        self.load(solution)
        if len(self.compiled.active) > 2:
            y, v = np.split(self.nodes(self.path.last.u), 2, axis=-1)
            v[:] = y - y.mean(axis=(0, 1, 2))
            v /= np.abs(v).max()


class DoublingOfCycles(CycleBifurcationCurve):
    """v' = J v has a solution with v(1) = -v(0)."""

    kind = "PD"

    def variation(self, y: list[Expr], flow: list[Expr], invasions: dict[int, Expr]) -> Variation:
        return Variation(
            *_linearised(y, flow, "v"), twist=-1.0, gauges=[_length_gauge(len(y), len(y))]
        )


class TorusOfCycles(CycleBifurcationCurve):
    """w' = (J - i angle) w has a periodic solution w = a + ib."""

    kind = "NS"
    critical_count = 2
    collapses_at = "ZH|HH"

    def variation(self, y: list[Expr], flow: list[Expr], invasions: dict[int, Expr]) -> Variation:
        n, (a, image_a), (b, image_b) = len(y), *(_linearised(y, flow, stem) for stem in "ab")
        rates = [x + EXTRA * other for x, other in zip(image_a, b, strict=True)]
        rates += [x - EXTRA * other for x, other in zip(image_b, a, strict=True)]
        turn = [(hooks.VALUE, n + i, 2 * n + i, -1.0) for i in range(n)]
        turn += [(hooks.VALUE, 2 * n + i, n + i, 1.0) for i in range(n)]
        return Variation(a + b, rates, [PERIOD, EXTRA], gauges=[_length_gauge(n, 2 * n), turn])

    def own_marks(self) -> list[Mark]:
        return [Mark(_EXTRA_INDEX, angle) for angle in (_NEAR_RESONANCE, np.pi - _NEAR_RESONANCE)]


class InvasionOfCycles(CycleBifurcationCurve):
    """The logarithm of a rare state is periodic along the cycle of its face."""

    kind = "BPC"

    @property
    def key(self) -> Hashable:
        return self.kind, self.face, int(self.which)

    def variation(self, y: list[Expr], flow: list[Expr], invasions: dict[int, Expr]) -> Variation:
        return _zero_on_average(invasions[int(self.which)], len(y))


class LongCycles(CycleBifurcationCurve):
    """Cycles of one long period, which stand for the homoclinic orbits that they approach."""

    kind = "HOM"
    critical_count = 10**6
    same_within = 0.02
    collapses_at, collapses_within = "BT", 0.4

    def variation(self, y: list[Expr], flow: list[Expr], invasions: dict[int, Expr]) -> Variation:
        return Variation(scalars=[])


def from_line(
    setting: Setting, node: Finding, pinned: int, intervals: int | None = None
) -> Iterator[Start]:
    """The curves through a special point of a one-parameter diagram."""
    types = [FoldOfCycles, DoublingOfCycles, TorusOfCycles, InvasionOfCycles, LongCycles]

    def start(curve_type: type[CycleBifurcationCurve], which: float) -> Start:
        def build(marks: Sequence[Mark], side: int) -> Curve | None:
            curve = curve_type(setting, node.solution, marks, which, intervals)
            curve.prepare(node.solution)
            curve.path.last.tangent[pinned] = 1
            if not curve.begin(pinned, reach=1e6):
                return None
            curve.problem.is_adapted = 0  # take the variation just found as the reference
            curve.path.last.u[pinned] = node.solution.parameters[setting.free[pinned]]
            return curve.on_mark(pinned, side)

        return Start(build, node.solution, curve_type.kind)

    for curve_type in (curve_type for curve_type in types if curve_type.kind == node.type):
        for which in node.invaders if node.type == "BPC" else [node.coefficients.get("angle", 0)]:
            yield start(curve_type, which)


def from_bautin(setting: Setting, node: Finding) -> Start:
    """The folds of small cycles: with the amplitude held, Newton's method finds the parameters."""

    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        for radius in (1e-2, 3e-2, 4e-3):
            guess = small_cycle(setting, node.solution, node.coefficients["omega"], radius)
            curve = FoldOfCycles(setting, guess, marks)
            curve.prepare(guess)
            aim_outward(curve)
            if curve.begin():
                curve.path.step = radius
                return curve
        return None

    def needed() -> bool:
        return all(key[0] != "LPC" for key in node.visitors)

    return Start(build, node.solution, "LPC", node, (1,), needed)
