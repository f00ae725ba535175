"""Cycles of flows in one parameter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from contin.core.collocation import hooks
from contin.core.collocation.orbit import Orbit
from contin.core.stepping.path import FIRST_OWN_COLUMN, UNSTABLE
from contin.curves.curve import Curve, Mark, Start
from contin.curves.cycle_ends import RARE, PeriodWatch, at_limits
from contin.curves.normal_forms import Expansion
from contin.curves.periodic import ERROR, PeriodicCurve
from contin.curves.solution import Finding, Solution, end, end_on, kink
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import MULTIPLIER_ERROR

_SHARP = 100  # a multiplier this fast in arclength leaves no room to start the doubled cycle
STIFF = 2e4  # period times the fastest rate, beyond which Radau points replace Gauss points


class CycleCurve(PeriodicCurve):
    kind = "cycle"

    def __init__(
        self,
        setting: Setting,
        solution: Solution,
        marks: Sequence[Mark] = (),
        intervals: int | None = None,
    ) -> None:
        super().__init__(setting, solution, marks, intervals)
        self._watch, self._neutral_rows = PeriodWatch(self), 0
        self._half_seen_fold: tuple[tuple[bool, bool], float] | None = None

    def classify(self, solution: Solution) -> list[Finding]:
        finding = self._bifurcation(solution)
        if not (finding and finding.type == "LPC" and self.own_fired(hooks.MINUS_ONE)):
            return [finding] if finding else []
        # On a very unstable cycle, a multiplier can pass both 1 and -1 within rounding.
        both = [finding, Finding("PD", solution, tolerance=finding.tolerance, is_sharp=True)]
        before = self.solution(self.path.before).spectrum
        return both if before[np.argmax(np.abs(before))].real > 0 else both[::-1]

    def _is_new_fold(self, value: float) -> bool:
        """In a canard the multiplier and the tangent see one fold at different places."""
        seen, last = (self.own_fired(hooks.PLUS_ONE), self.folds_here), self._half_seen_fold
        self._half_seen_fold = None if all(seen) else (seen, value)
        scale = self.problem.collocation.scalar_scale[0]
        if last and not all(seen) and last[0] != seen and abs(last[1] - value) < 1e-5 * scale:
            self._half_seen_fold = None
            return False
        return True

    def _folds(self, solution: Solution) -> bool:
        """Noise in a converged parameter turns the tangent too, but moves no multiplier."""
        trusted = self.path.event.record[ERROR] < MULTIPLIER_ERROR
        refuted = trusted and np.abs(solution.spectrum - 1).min() > 0.9
        return self.own_fired(hooks.PLUS_ONE) or (self.folds_here and not refuted)

    def _collapse(self, solution: Solution) -> Finding:
        """Cycles shrink to a Hopf point, or to a kink, where no eigenvalue has their frequency."""
        centre = collapsed(solution)
        rates = np.linalg.eigvals(Expansion(self.setting, centre).balanced)
        if np.abs(rates * solution.period / (2 * np.pi) - 1j).min() < 0.05:
            return Finding("H", centre, terminal=True, tolerance=3e-3)
        return end_on("H", 3e-3, centre, "equilibrium")

    def _bifurcation(self, solution: Solution) -> Finding | None:
        path = self.path
        if self.own_fired(hooks.COLLAPSE):
            return self._collapse(solution)
        tolerance, folds = 1e-4 + path.uncertainty, self._folds(solution)
        if (self.branches_here or folds) and (
            half := halved(self.setting, solution, 0.03 if self.branches_here else 3e-3)
        ):
            return Finding("PD", half, terminal=True, tolerance=3e-3 + tolerance)
        if self.branches_here:
            return Finding("BPC", solution, tolerance=1e-3 + tolerance)
        if folds and self._is_new_fold(path.event.u[0]):
            return Finding("LPC", solution, tolerance=tolerance)
        if self.own_fired(hooks.MINUS_ONE):
            test = path.watched + hooks.MINUS_ONE
            slope = abs(path.right.tests[test] - path.left.tests[test]) / (
                path.uncertainty + 1e-300
            )
            return Finding("PD", solution, tolerance=tolerance, is_sharp=slope > _SHARP)
        if folds:
            return None
        if not self.crossings:
            return None
        if invaders := neutral_invaders(solution):
            return Finding("BPC", solution, invaders=invaders, tolerance=tolerance)
        critical = nearest_to_circle(solution.spectrum)
        if abs(abs(critical) - 1) > 0.01:
            return kink(solution)
        if abs(critical.imag) > 1e-4:
            angle = abs(float(np.angle(critical)))
            return Finding("NS", solution, coefficients={"angle": angle}, tolerance=tolerance)
        if self.crossings == 1:  # the parity test has reported it, a rounding error earlier
            return None
        return Finding(
            "BPC" if critical.real > 0 else "PD",
            solution,
            "degenerate",
            coefficients={"multiplicity": self.crossings},
            tolerance=tolerance,
            warning="several multipliers cross together, and not all branches may be followed",
        )

    def limit_reached(self) -> Finding | None:
        return self._watch.at_stall()

    def ending(self, rows: Array, known: Sequence[Finding]) -> Finding | None:
        undecided = np.all(rows[:, UNSTABLE] % 1) and np.all(rows[:, ERROR] < 1e-4)
        scale = self.problem.collocation.scalar_scale[0]
        neutral = undecided and np.ptp(rows[:, FIRST_OWN_COLUMN]) < 1e-9 * scale
        self._neutral_rows = (self._neutral_rows + len(rows)) * bool(neutral)
        if self._neutral_rows > 80:
            return end(self.solution(self.path.last), "vertical")
        return at_limits(self, rows[-1]) or self._watch.check(rows, known)

    def aim_at_other_branch(self) -> None:
        """At a branch point, replace the tangent by the null vector that is orthogonal to it.

        A small change in the boundary condition is amplified along that vector alone.
        """
        path, defect, size = self.path, self.problem.collocation.boundary_defect, self.path.size
        hooks.adapt(self.problem, path, path.last)
        path.border[:size] = path.weights[:size] * path.last.tangent[:size]
        changes = []
        for push in (1e-3 * np.cos(np.arange(len(defect)) ** 2.0), 0.0):
            defect[:] = push
            hooks.solve(self.problem, path, path.last)
            changes.append(path.change[:size].copy())
        path.last.tangent[:size] = changes[0] - changes[1]


def nearest_to_circle(multipliers: Array, skip: int = 0) -> complex:
    return complex(multipliers[np.argsort(np.abs(np.log(np.abs(multipliers) + 1e-300)))[skip]])


def neutral_invaders(solution: Solution) -> tuple[int, ...]:
    """The states of the face whose transverse multipliers, which come last, are 1."""
    transverse = solution.spectrum[len(solution.spectrum) - len(solution.face) :]
    pairs = zip(sorted(solution.face), transverse, strict=True)
    return tuple(i for i, multiplier in pairs if abs(multiplier - 1) < 1e-4)


def collapsed(solution: Solution) -> Solution:
    """The equilibrium at the centre of a tiny cycle."""
    centre = (solution.low + solution.high) / 2
    spectrum = np.append(np.log(solution.spectrum + 1e-300j), 0) / solution.period
    spectrum[np.argsort(np.abs(spectrum))[:2]] = 2j * np.pi / solution.period * np.array([1, -1])
    return Solution(solution.parameters, centre, solution.face, 0, centre, centre, spectrum)


def halved(setting: Setting, solution: Solution, within: float) -> Solution | None:
    """The cycle of half the period, if this one runs through it twice."""
    assert solution.orbit
    orbit = solution.orbit
    if not orbit.repeats(2, setting.sizes, within):
        return None
    roots = np.sqrt(solution.spectrum.astype(complex))
    roots[np.argmin(np.abs(roots - 1))] *= -1
    return solution._replace(period=solution.period / 2, orbit=orbit.first_lap(2), spectrum=roots)


def small_cycle(setting: Setting, centre: Solution, omega: float, radius: float) -> Solution:
    """The Hopf normal form's cycle to second order, with a root-mean-square radius in the chart."""
    at = Expansion(setting, centre)
    q = at.null_vectors(1j * omega)[0]
    signs = np.sign(centre.state) * setting.system.has_face
    unit = np.where(signs != 0, centre.state, setting.sizes)
    q *= radius / np.sqrt(2) / np.linalg.norm(q / unit)
    second = np.nan_to_num(at.resolve(2j * omega, at.form(q, q)))
    base = np.where(signs != 0, np.log(np.abs(unit)), centre.state)

    def values(times: Array) -> Array:
        turn = np.exp(2j * np.pi * times)[:, None]
        shift = (2 * q * turn + second * turn**2).real
        return base + np.where(signs != 0, shift / unit, shift)

    period = 2 * np.pi / omega
    stiff = period * np.abs(centre.spectrum).max() > STIFF
    return centre._replace(
        period=period, orbit=Orbit.through(np.linspace(0, 1, 25), values, signs, stiff)
    )


def aim_outward(curve: PeriodicCurve) -> None:
    """Point the tangent of a small loaded cycle towards larger ones."""
    own = len(curve.compiled.active)
    y = curve.nodes(curve.path.last.u)[..., :own]
    curve.nodes(curve.path.last.tangent)[..., :own] = y - y.mean(axis=(0, 1, 2))


def through(setting: Setting, solution: Solution, origin: Finding | None = None) -> Start:
    """The curve through a cycle, which lies on a mark unless it is the origin."""

    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        curve = CycleCurve(setting, solution, marks)
        curve.load(solution)
        if not curve.on_mark(0, 1 if origin else side):
            return None
        return curve.leave(side, (1e-3, 1e-4)) if origin else curve

    return Start(build, solution, "cycle", origin)


def from_hopf(setting: Setting, node: Finding, intervals: int | None = None) -> Iterator[Start]:
    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        for radius in (1e-3, 1e-2, 1e-4, 1e-5):
            guess = small_cycle(setting, node.solution, node.coefficients["omega"], radius)
            curve = CycleCurve(setting, guess, marks, intervals)
            curve.problem.least_amplitude = min(curve.least_amplitude, radius / 2)
            curve.load(guess)
            aim_outward(curve)
            if curve.begin(reach=0.02):
                curve.path.step = radius
                return curve
        return None

    def is_new() -> bool:
        return all(key[0] != "cycle" for key in node.visitors)

    if "multiplicity" in node.coefficients and "omega" in node.coefficients:
        node.warning = "several eigenvalues cross together; not all cycles born here may be found"
    if "omega" in node.coefficients:
        yield Start(build, node.solution, "cycle", node, (1,), is_new, optional=bool(node.warning))


def _branching(setting: Setting, node: Finding, solution: Solution) -> Start:
    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        curve = CycleCurve(setting, solution, marks)
        curve.load(solution)
        if solution is node.solution:
            curve.path.last.tangent[: curve.path.size] = node.headings[0]
        else:
            curve.path.last.tangent[0] = 1
        curve.aim_at_other_branch()
        return curve.leave(side, curve.OFFSETS)

    return Start(build, solution, "cycle", node, doublings=node.doublings)


def from_doubling(setting: Setting, node: Finding) -> Iterator[Start]:
    solution = node.solution
    assert solution.orbit
    if node.terminal:  # found from the doubled cycle
        start = through(setting, solution, node)
        yield start._replace(
            needed=lambda: len(node.visitors) < 2, doublings=max(0, node.doublings - 1)
        )
        return
    doubled = solution._replace(period=2 * solution.period, orbit=solution.orbit.doubled())
    yield _branching(setting, node, doubled)._replace(
        sides=(1,), needed=lambda: len(node.visitors) < 2, doublings=node.doublings + 1
    )


def with_rare(setting: Setting, solution: Solution, invader: int, sign: float) -> Solution:
    """A cycle of the face with a trace of one of its states."""
    assert solution.orbit
    values, signs = solution.orbit.values.copy(), solution.orbit.signs.copy()
    values[..., invader], signs[invader] = np.log(10 * RARE * setting.sizes[invader]), sign
    orbit = solution.orbit._replace(values=values, signs=signs)
    return solution._replace(face=solution.face - {invader}, orbit=orbit)


def _invading(setting: Setting, node: Finding, invader: int) -> Start:
    def build(marks: Sequence[Mark], side: int) -> Curve | None:
        guess = with_rare(setting, node.solution, invader, side)
        curve = CycleCurve(setting, guess, marks)
        times, column = curve.load(guess), curve.compiled.active.index(invader)
        # To first order, log x is the integral of the growth rate along the face's cycle.
        assert node.solution.orbit
        moments = node.solution.orbit.moments(4)
        states = node.solution.orbit.states(moments).T
        rates = setting.invasion_rates(node.solution.parameters, states)[invader]
        growth = np.append(0, np.cumsum(np.diff(moments) * (rates[1:] + rates[:-1]) / 2))
        growth = guess.period * (growth - moments * growth[-1])
        curve.nodes(curve.path.last.u)[..., column] += np.interp(
            times, moments, growth - growth.max()
        )
        curve.nodes(curve.path.last.tangent)[..., column] = 1
        return curve if curve.begin() else None

    key = ("cycle", node.solution.face - {invader})
    sides = (1,) if setting.system.nonnegative[invader] else (1, -1)
    return Start(
        build,
        node.solution,
        "cycle",
        node,
        sides,
        lambda: key not in node.visitors,
        False,
        node.doublings,
    )


def from_branch_point(setting: Setting, node: Finding) -> Iterator[Start]:
    if not node.invaders:
        yield _branching(setting, node, node.solution)._replace(
            needed=lambda: len(node.visitors) < 2
        )
        return
    key = ("cycle", node.solution.face)
    yield through(setting, node.solution, node)._replace(needed=lambda: key not in node.visitors)
    for invader in node.invaders:
        yield _invading(setting, node, invader)
