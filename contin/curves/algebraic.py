"""What all curves of equilibria and fixed points share: starting, and reading the stepper."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence

import numpy as np

from contin.core.algebraic import hooks
from contin.core.algebraic.equations import Compiled, Extension
from contin.core.compiling.language import padded, zeros
from contin.core.linear_algebra import stability
from contin.core.stepping.path import BRANCHING, FIRST_OWN_COLUMN, FOLD, UNSTABLE, Point
from contin.curves.curve import Curve, Mark
from contin.curves.normal_forms import Expansion
from contin.curves.solution import Finding, Samples, Solution, end, kink
from contin.model.expressions.expression import Expr, Formulas
from contin.model.setting import FLOOR, Face, Setting
from contin.model.structure.system import System
from contin.model.values import Array

_HOP = 1e-5  # the scaled distance from a kink at which a curve begins again


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


class AlgebraicCurve(Curve):
    critical = stability.NOTHING
    problem: hooks.Algebraic
    OFFSETS = (1e-4, 1e-3, 1e-5)

    def __init__(
        self, setting: Setting, face: Face, iterates: int = 1, marks: Sequence[Mark] = ()
    ) -> None:
        self.setting, self.iterates = setting, iterates
        self.system = system = setting.system.iterate(iterates)
        self.compiled = code = system.once(
            (type(self), setting.free),
            lambda: Compiled(system, setting.moving, self.extension(system, setting.moving)),
        )
        free, n, size = len(setting.free), len(system.states), code.size
        self.states = slice(free, free + n)
        added = np.ones(size - free - n)
        settings = np.zeros(code.setting_count)
        constants = [setting.sizes, setting.largest, [setting.time], np.resize(setting.widths, 2)]
        settings[: code.reference] = np.concatenate([setting.parameters, *constants])
        shapes = [(len(table), len(table[0])) for table in code.extension.side_systems]
        widest = max([size + 2, *(columns for _, columns in shapes)])
        share = 1 / max(1, n / 3)
        self.problem = hooks.Algebraic(
            equations=code.equations.address,
            equation_count=code.equation_count,
            output_count=code.equations.outputs,
            settings=settings,
            out=zeros(code.equations.outputs),
            nearby=zeros(2 * size),
            nearby_out=zeros(code.equations.outputs),
            table=zeros(widest, padded(widest)),
            floor=np.concatenate([setting.floors, FLOOR * setting.sizes, added]),
            ceiling=np.concatenate([setting.widths, np.full(size - free, np.inf)]),
            importance=np.concatenate([np.ones(free), np.full(n, share), 0.3 * added]),
            scale=zeros(size),
            stability=stability.stability_for(n, system.is_map, self.critical),
            kappa=size - 1,
            side_systems=code.side.address if code.side else 0,
            side_shapes=np.array(shapes, dtype=np.int64).reshape(-1, 2),
            side_count=len(shapes),
            side_out=zeros((code.side.outputs if code.side else 0) + 8),
            solutions=code.reference + len(code.extension.reference),
            own_tests=code.tests.address,
            own_count=code.test_count,
            own_out=zeros(code.tests.outputs),
            reference=code.reference,
            reference_size=len(code.extension.reference),
        )
        self.restrict(face)
        margins = n - {stability.NOTHING: 0, stability.PAIR: 2}.get(self.critical, 1)
        record_size = FIRST_OWN_COLUMN + size + 2 * n + code.test_count
        row_limit = int(np.clip(2e7 / size**3, 1, 512))
        self._make_path(hooks, size, margins, code.test_count, record_size, row_limit, marks)
        path = self.path
        path.tolerance = 1e-9
        path.longest_step, path.turn = 0.03 / setting.fineness, 0.08 / setting.fineness
        self._set_noise(slice(BRANCHING, FOLD + 1), 1e-11)
        self._finite = path.watched + len(code.extension.tests)
        self._first_state = path.first_section - len(code.bounded)
        self._set_noise(slice(self._finite + 1, self._first_state), 1e-11 * setting.sizes.min())
        self._set_noise(
            slice(self._first_state, path.first_section), 1e-11 * setting.sizes[code.bounded]
        )
        self._inside |= dict.fromkeys(range(self._finite, self._first_state), 1)
        for test, i in enumerate(code.bounded, self._first_state):
            if system.nonnegative[i]:
                self._inside[test] = 1

    @classmethod
    def extension(cls, system: System, moving: list[Expr]) -> Extension:
        return Extension()

    @property
    def key(self) -> Hashable:
        return self.kind, self.face, self.iterates

    def restrict(self, face: Face, kept_rows: Sequence[int] = ()) -> None:
        """Hold the face's states at zero, and drop their equations except `kept_rows`."""
        self.face, code, n = face, self.compiled, len(self.system.states)
        held = {block * n + i for block in range(1 + code.extension.vectors) for i in face}
        rows = [i for i in range(code.equation_count) if i not in held or i in kept_rows]
        columns = [j for j in range(code.size) if j - self.states.start not in held]
        self.problem.rows = np.array(rows, dtype=np.int64)
        self.problem.columns = np.array(columns, dtype=np.int64)
        self.problem.active = len(rows)

    def load(self, solution: Solution, added: Sequence[float] | Array = ()) -> None:
        """Put a solution into `path.last`, with the null vector of F_u as its tangent."""
        problem, path = self.problem, self.path
        u = np.concatenate([solution.parameters[list(self.setting.free)], solution.state, added])
        path.last.u[problem.columns] = u[problem.columns]
        hooks.adapt(problem, path, path.last)
        self._aim_along_null_vector()

    def _aim_along_null_vector(self) -> None:
        problem, path, size = self.problem, self.path, self.compiled.size
        hooks.solve(problem, path, path.last)
        count = self.compiled.equation_count
        matrix = problem.out[count : count * (size + 1)].reshape(count, size)
        matrix = np.nan_to_num((matrix * problem.scale)[problem.rows][:, problem.columns])
        matrix /= np.abs(matrix).max(axis=1, keepdims=True) + 1e-300
        null = np.linalg.svd(matrix)[2][-1] if len(matrix) else np.ones(1)
        null *= np.sign(null[np.argmax(np.abs(null) > 1e-6)])
        path.last.tangent[:] = 0
        path.last.tangent[problem.columns] = null * problem.scale[problem.columns]

    def started(self, side: int, pinned: int | None) -> Curve | None:
        """From the loaded solution: on a mark of u[pinned], or else just off a special point."""
        if pinned is not None:
            return self.turned(side) if self.begin(pinned) else None
        return self.leave(side, self.OFFSETS)

    def hop(self) -> bool:
        # The Jacobian just beyond the kink gives the new line. Of its two directions, the wrong
        # one leads Newton's method back to the old line.
        path, restore, scale = self.path, self.snapshot(), self.problem.scale.copy()
        u, tangent = path.last.u[: path.size], path.last.tangent[: path.size]
        start, old = u.copy(), _unit(tangent / scale)
        u += _HOP * old * scale
        self._aim_along_null_vector()
        new = _unit(tangent / scale)
        for side in (1, -1) if new @ old > 0 else (-1, 1):
            u[:], tangent[:] = start + side * _HOP * new * scale, side * new * scale
            if self.begin(reach=1e-3) and np.linalg.norm((u - start) / scale) < 1e-3:
                found = _unit(tangent / scale)
                if abs(found @ new) > abs(found @ old) - 1e-9 and side * new @ old > 1e-9 - 1:
                    path.step = _HOP
                    return True
        restore()
        return False

    def _orbits(self, free: Array, states: Array) -> Array:
        """The iterates of each state, as (points, moments, states)."""
        moments, system = [states], self.setting.system
        if self.iterates > 1:
            step = system.once("step", lambda: Formulas(system.rhs))
            moving = dict(zip(self.setting.moving, free.T, strict=True))
            while len(moments) < self.iterates:
                at = self.setting.point(self.setting.parameters, moments[-1].T) | moving
                moments.append(np.stack(np.broadcast_arrays(free[:, 0], *step(at))[1:], axis=1))
        return np.stack(moments, axis=1)

    def halved(self, solution: Solution) -> Solution | None:
        """The cycle of half the period, if this one turns back here and runs through it twice."""
        if self.iterates % 2 or not (self.branches_here or self.folds_here):
            return None
        free, half = solution.parameters[list(self.setting.free)], self.iterates // 2
        later = self._orbits(free[None], solution.state[None])[0, half]
        if np.any(np.abs(later - solution.state) > 1e-3 * self.setting.state_scale(later)):
            return None
        spectrum = np.linalg.eigvals(
            Expansion(self.setting, solution._replace(period=half)).balanced
        )
        return solution._replace(period=half, spectrum=spectrum.astype(complex))

    def samples(self, rows: Array) -> Samples:
        size, n, count = self.compiled.size, len(self.system.states), len(rows)
        own, tests = rows[:, FIRST_OWN_COLUMN:], list(self.compiled.extension.tests)
        free, states = own[:, : self.states.start], own[:, self.states]
        states = np.where(self.system.nonnegative, np.maximum(states, 0), states)
        profile = self._orbits(free, states)
        return Samples(
            free=free,
            unstable=rows[:, UNSTABLE],
            period=np.full(count, float(self.iterates * self.system.is_map)),
            low=profile.min(axis=1),
            high=profile.max(axis=1),
            spectrum=own[:, size : size + n] + 1j * own[:, size + n : size + 2 * n],
            times=np.broadcast_to(np.arange(float(self.iterates)), profile.shape[:2]),
            profile=profile,
            error=np.zeros(count),
            criticality=own[:, size + 2 * n + tests.index("GH")]
            if "GH" in tests
            else np.zeros(count),
        )

    def solution(self, point: Point) -> Solution:
        size, n = self.compiled.size, len(self.system.states)
        own = point.record[FIRST_OWN_COLUMN:].copy()
        free, state = own[: self.states.start], own[self.states]
        low = high = state
        if self.iterates > 1:
            orbit = self._orbits(free[None], state[None])[0]
            low, high = orbit.min(axis=0), orbit.max(axis=0)
        spectrum = own[size : size + n] + 1j * own[size + n : size + 2 * n]
        period = self.iterates * self.system.is_map
        return Solution(self.setting.placed(free), state, self.face, period, low, high, spectrum)

    def fired(self, name: str) -> bool:
        names = list(self.compiled.extension.tests)
        return name in names and bool(self.path.fired[self.path.watched + names.index(name)])

    def vanishing_states(self) -> list[int]:
        return [
            self.compiled.bounded[k]
            for k in self.path.fired[self._first_state : self.path.first_section].nonzero()[0]
        ]

    def leaves_domain(self) -> bool:
        fired = self.path.fired[self._finite + 1 : self._first_state].any()
        return bool(fired) or any(self.system.nonnegative[i] for i in self.vanishing_states())

    def classify(self, solution: Solution) -> list[Finding]:
        if not self.path.fired[: self.path.first_section].any():
            return []
        if self.path.fired[self._finite]:
            return [end(solution, "infinity")]
        solution, invaders = self.on_face(solution)
        jumps = self.crossings and self.jumps_here()
        finding = kink(solution) if jumps else self.bifurcation(solution, invaders)
        if self.leaves_domain():
            finding = finding if finding and not jumps else end(solution, "domain")
            finding.terminal = True
        return [finding] if finding else []

    @abstractmethod
    def bifurcation(self, solution: Solution, invaders: tuple[int, ...]) -> Finding | None:
        """The special point at the event, if there is one."""

    def on_face(self, solution: Solution) -> tuple[Solution, tuple[int, ...]]:
        """The solution with states that reach a face set to zero, and those about to invade."""
        arriving = [i for i in self.vanishing_states() if self.system.per_capita[i]]
        face = solution.face | frozenset(arriving)
        keep = np.array([i not in face for i in range(len(solution.state))])
        solution = solution._replace(
            state=solution.state * keep,
            low=solution.low * keep,
            high=solution.high * keep,
            face=face,
        )
        if not face:
            return solution, ()
        # A rate is zero if it is far smaller here than a little way along the curve.
        here = self.setting.invasion_rates(solution.parameters, solution.state, self.iterates)
        u = self.path.event.u[: self.path.size] + 1e-3 * self.heading()
        nearby = self.setting.placed(u[: self.states.start])
        there = self.setting.invasion_rates(nearby, u[self.states], self.iterates)
        zero = np.abs(here) < 1e-2 * np.abs(there - here)
        return solution, tuple(i for i in sorted(face) if i in arriving or zero[i])


def critical_values(solution: Solution, count: int) -> tuple[int, int, list[complex]]:
    """Of the eigenvalues nearest the critical line: those at 0 or 1, those at -1, and the pairs."""
    spectrum = solution.spectrum
    margins = np.abs(spectrum) - 1 if solution.period else spectrum.real
    nearest = spectrum[np.argsort(np.abs(margins), kind="stable")[:count]]
    noise = 1e-5 if solution.period else 100 * np.abs(nearest.real).max(initial=0)
    real = nearest[np.abs(nearest.imag) <= noise].real
    flips = int((real < 0).sum()) if solution.period else 0
    pairs = {complex(z.real, abs(z.imag)) for z in nearest if abs(z.imag) > noise}
    return len(real) - flips, flips, sorted(pairs, key=lambda z: z.imag)
