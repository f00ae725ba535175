"""All zeros at one parameter set, by Newton's method from many starts on every face."""

from collections.abc import Sequence

import numpy as np

from contin.core.algebraic.roots import RootFinder
from contin.model.setting import Face, Setting
from contin.model.values import Array
from contin.problems.algebraic.branch_points import subsets
from contin.problems.algebraic.problem import AlgebraicFamily
from contin.problems.contract import Finder, Solution

_MOST_FACES = 64
_DECADES = (0.3, 0.7, 0.7, 1.5, 1.5)  # the spreads of successive starts about the states' sizes
_WORK, _STARTS = 400_000, 200  # operations of one iteration on a face, and starts on all faces
_MOST_ROAMING = 12  # solutions kept from each face; most lie on the same few branches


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


class NewtonSearch(Finder):
    def __init__(self, setting: Setting, family: AlgebraicFamily) -> None:
        self.setting = setting = setting.along(0, setting.parameters)
        self._family, self._faces = family, _faces(setting)
        self._roots = RootFinder(setting, family.equations(setting), family.linear_algebra(setting))
        affordable = min(_WORK / len(setting.sizes) ** 3, _STARTS / len(self._faces))
        self._count = int(np.clip(affordable, 4, 48))

    def _starts(self, random: np.random.Generator, hints: Sequence[Array]) -> Array:
        setting, shape = self.setting, (self._count, len(self.setting.sizes))
        logs = np.resize(_DECADES, self._count)[:, None] * random.normal(size=shape)
        logs[::4] = logs[::4, :1]  # starts that are alike in all states find uniform solutions
        signs = np.where(setting.system.nonnegative, 1, random.choice([-1, 1, 1], shape))
        signs[::3] = np.where(setting.initial < 0, -1, 1)
        fixed = [setting.initial, setting.initial, 0 * setting.sizes, *hints]
        return np.vstack([*fixed, signs * setting.sizes * 10**logs])

    def search(self, parameters: Array, seed: int, hints: Sequence[Array]) -> list[Solution]:
        starts = self._starts(np.random.default_rng(seed), hints)
        return [s for face in self._faces for s in self.solve(parameters, starts, face)]

    def roam(self, seed: int) -> list[Solution]:
        random, setting, found = np.random.default_rng(seed), self.setting, []
        starts, (low, high) = self._starts(random, ()), setting.ranges[0]
        table = np.column_stack([random.uniform(low, high, len(starts)), starts])
        for face in self._faces:
            for u in self._roots.descend(setting.parameters, table, face, floating=True)[
                :_MOST_ROAMING
            ]:
                if low < u[0] < high and (
                    solution := self._confirmed(setting.placed(u[:1]), u, face)
                ):
                    found.append(solution)
        return found

    def at_rest(self, parameters: Array, state: Array) -> Solution | None:
        faces = self.setting.faces_near(state)
        found = (s for face in faces for s in self.solve(parameters, state[None], face))
        return next((solution for solution in found if solution.is_stable), None)

    def refine(self, guess: Solution) -> Solution | None:
        twice = np.array([guess.state] * 2)  # once with care, and once boldly
        return next(iter(self.solve(guess.parameters, twice, guess.face)), None)

    def solve(self, parameters: Array, starts: Array, face: Face) -> list[Solution]:
        """The distinct solutions on a face to which the starts lead."""
        setting, solutions = self.setting, []
        table = np.empty((len(starts), 1 + len(setting.sizes)))
        table[:, 0], table[:, 1:] = parameters[setting.free[0]], starts
        table = self._roots.descend(parameters, table, face, floating=False)
        while len(table):
            u, within = table[0], self._family.same_within * setting.state_scale(table[0, 1:])
            table = table[~(np.abs(table[:, 1:] - u[1:]) < within).all(axis=1)]
            if solution := self._confirmed(parameters, u, face):
                solutions.append(solution)
        return solutions

    def _confirmed(self, parameters: Array, u: Array, face: Face) -> Solution | None:
        if not (self.setting.in_domain(parameters, u[1:]) and (zero := self._roots.confirmed(u))):
            return None
        return self._family.on(face).completed(self._roots.setting, zero)
