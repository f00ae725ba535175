"""All equilibria at one parameter set, by Newton's method from many starts on every face."""

from collections.abc import Sequence

import numpy as np

from contin.core.algebraic import hooks
from contin.curves.equilibria import EquilibriumCurve, subsets
from contin.curves.solution import Solution
from contin.model.setting import Face, Setting
from contin.model.values import Array

_MOST_FACES = 64


def _faces(setting: Setting) -> list[Face]:
    """Every face, or if there are too many, the emptiest, the fullest and a sample."""
    states = setting.system.faces
    if 2 ** len(states) <= _MOST_FACES:
        return [
            frozenset(i for bit, i in enumerate(states) if code >> bit & 1)
            for code in range(2 ** len(states))
        ]
    random = np.random.default_rng(0)
    drawn = [frozenset(i for i in states if random.random() < 0.5) for _ in range(16)]
    fullest = list(subsets(states))[:24]
    return list(dict.fromkeys([*fullest, *(frozenset(states) - face for face in fullest), *drawn]))


class Searcher:
    def __init__(self, setting: Setting, iterates: int = 1) -> None:
        self.setting = setting = setting.along(0, setting.parameters)
        self.curve = EquilibriumCurve(setting, frozenset(), iterates)
        self.curve.problem.floor[1:] *= 0.1
        self._faces = _faces(setting)
        has_face = setting.system.has_face
        kinds = np.where(has_face, hooks.OFF_FACE, 1) * setting.system.nonnegative
        self._positive = np.array([0, *kinds], dtype=np.int64)
        self._usual_rates = np.where(has_face, 1, setting.sizes) / setting.time
        n = len(setting.sizes)
        self._count = int(np.clip(min(4e5 / n**3, 200 / len(self._faces)), 4, 48))

    def _starts(self, random: np.random.Generator, hints: Sequence[Array]) -> Array:
        setting, shape = self.setting, (self._count, len(self.setting.sizes))
        decades = np.resize([0.3, 0.7, 0.7, 1.5, 1.5], self._count)[:, None]
        logs = decades * random.normal(size=shape)
        logs[::4] = logs[::4, :1]  # starts that are alike in all states find uniform solutions
        signs = np.where(setting.system.nonnegative, 1, random.choice([-1, 1, 1], shape))
        signs[::3] = np.where(setting.initial < 0, -1, 1)
        fixed = [setting.initial, setting.initial, 0 * setting.sizes, *hints]
        return np.vstack([*fixed, signs * setting.sizes * 10**logs])

    def find(self, parameters: Array, seed: int, hints: Sequence[Array] = ()) -> list[Solution]:
        starts = self._starts(np.random.default_rng(seed), hints)
        return [s for face in self._faces for s in self.solve(parameters, starts, face)]

    def roam(self, seed: int) -> list[Solution]:
        """Solutions anywhere in the range: the parameter moves with the states."""
        random, setting = np.random.default_rng(seed), self.setting
        starts = self._starts(random, ())
        table = np.column_stack([random.uniform(*setting.ranges[0], len(starts)), starts])
        low, high = setting.ranges[0]
        found = [
            self._measured(u)
            for face in self._faces
            for u in self._descend(setting.parameters, table.copy(), face, floating=True)[:12]
            if low < u[0] < high and setting.in_domain(setting.placed(u[:1]), u[1:])
        ]
        return [solution for solution in found if solution]

    def _descend(self, parameters: Array, table: Array, face: Face, floating: bool) -> Array:
        curve = self.curve
        curve.problem.settings[: len(parameters)] = parameters
        curve.setting = self.setting.along(0, parameters)
        curve.restrict(face)
        table[:, [1 + i for i in face]] = 0
        batch = max(2, curve.path.row_limit)  # return often enough for Ctrl-C
        for first in range(0, len(table), batch):
            part = table[first : first + batch]
            job = hooks.Search(
                starts=part, count=len(part), floating=floating, positive=self._positive
            )
            hooks.search(curve.problem, curve.path, job)
        table[:, 1:] = self.setting.wrapped(table[:, 1:])
        return table[(np.abs(table[:, 1:]) < 1e3 * self.setting.largest).all(axis=1)]

    def solve(self, parameters: Array, starts: Array, face: Face) -> list[Solution]:
        """The distinct solutions on a face to which the starts lead."""
        setting, solutions = self.setting, []
        table = np.empty((len(starts), 1 + len(setting.sizes)))
        table[:, 0], table[:, 1:] = parameters[setting.free[0]], starts
        table = self._descend(parameters, table, face, floating=False)
        while len(table):
            u = table[0]
            same = np.abs(table[:, 1:] - u[1:]) < 1e-6 * setting.state_scale(u[1:])
            table = table[~same.all(axis=1)]
            if setting.in_domain(parameters, u[1:]) and (solution := self._measured(u)):
                solutions.append(solution)
        return solutions

    def _measured(self, u: Array) -> Solution | None:
        problem, path = self.curve.problem, self.curve.path
        path.last.u[: len(u)], path.border[: len(u)] = u, np.arange(len(u)) == 0
        hooks.solve(problem, path, path.last)
        # Where one huge rate swamps the Jacobian, Newton's steps are short far from any zero.
        n, rows = len(u) - 1, problem.rows[: problem.active]
        terms = np.abs(problem.out[n : n * (n + 2)].reshape(n, n + 1)[rows] * u).sum(axis=1)
        if np.any(np.abs(problem.out[rows]) > 1e-6 * (terms + self._usual_rates[rows])):
            return None
        hooks.spectrum(problem, path, path.last)
        hooks.measure(problem, path, path.last)
        return self.curve.solution(path.last)


def is_stable(solution: Solution) -> bool:
    spectrum = solution.spectrum
    if solution.period:
        return bool(np.all(np.abs(spectrum) < 1 - 1e-9))
    return bool(np.all(spectrum.real < -1e-9 * np.abs(spectrum)))
