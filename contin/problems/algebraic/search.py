"""All zeros at one parameter set, by Newton's method from many starts on every face."""

from collections.abc import Sequence

import numpy as np

from contin.core.algebraic.continuation import Reading
from contin.core.algebraic.roots import RootFinder
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic.branch_points import subsets
from contin.problems.algebraic.degeneracy import dormant
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.algebraic.problem import AlgebraicFamily
from contin.problems.contract import Finder, Recurrence, Solution
from contin.tolerances import NEGLIGIBLE, SAME_SOLUTION, TINY, VISIBLE, ZERO_LEVEL

_MOST_FACES, _MOST_SETS = 64, 12
_NEAR_REST = 10 * VISIBLE  # how far a trajectory may stop from its equilibrium, or start from one
_EIGENVECTOR_WORK = 1e-8  # over the cube of the size
_DECADES = (0.3, 0.7, 0.7, 1.5, 1.5)  # the spreads of successive starts about the states' sizes
_WORK, _STARTS = 400_000, 200  # operations of one iteration on a face, and starts on all faces
_MOST_ROAMING = 12  # solutions kept from each face; most lie on the same few branches


def _own_faces(states: Sequence[int]) -> list[Face]:
    """Every set of these states; if there are too many, the emptiest, the fullest and a sample."""
    if 2 ** len(states) <= _MOST_FACES:
        return [
            frozenset(i for bit, i in enumerate(states) if code >> bit & 1)
            for code in range(2 ** len(states))
        ]
    random = np.random.default_rng(0)
    drawn = [frozenset(i for i in states if random.random() < 0.5) for _ in range(16)]
    fullest = list(subsets(states))[:24]
    return list(dict.fromkeys([*fullest, *(frozenset(states) - face for face in fullest), *drawn]))


def _faces(system: System) -> list[Face]:
    """Those of single states, alone and with all that may vanish too; and those of one strain."""
    own = _own_faces(system.faces)
    others = system.face_within(range(len(system.states))).difference(system.faces)
    if not others:
        return own
    sets = [face | system.face_within(face | others) for face in own]
    sets += [system.face_within(others - {i}) for i in sorted(others)]
    return [*own, *[face for face in dict.fromkeys(sets) if face not in own][:_MOST_SETS]]


class NewtonSearch(Finder):
    def __init__(self, setting: Setting, family: AlgebraicFamily) -> None:
        self.setting = setting = setting.along(0, setting.parameters)
        self._family, self._faces = (
            family,
            setting.system.once("faces", lambda: _faces(setting.system)),
        )
        self._other_work = 0.0
        self._roots = RootFinder(setting, family.equations(setting), family.linear_algebra(setting))
        affordable = min(_WORK / len(setting.sizes) ** 3, _STARTS / len(self._faces))
        self._count = int(np.clip(affordable, 4, 48))

    def _starts(
        self, parameters: Array, random: np.random.Generator, hints: Sequence[Array]
    ) -> Array:
        setting, shape = self.setting, (self._count, len(self.setting.sizes))
        logs = np.resize(_DECADES, self._count)[:, None] * random.normal(size=shape)
        logs[::4] = logs[::4, :1]  # starts that are alike in all states find uniform solutions
        signs = np.where(setting.system.positive, 1, random.choice([-1, 1, 1], shape))
        signs[::3] = np.where(setting.initial < 0, -1, 1)
        fixed = [setting.initial, setting.initial, 0 * setting.sizes, *hints]
        return np.vstack([*fixed, setting.inside(parameters, signs * setting.sizes * 10**logs)])

    def search(self, parameters: Array, seed: int, hints: Sequence[Array]) -> list[Solution]:
        starts, found = (
            self._starts(parameters, np.random.default_rng(seed), hints),
            list[Solution](),
        )
        for face in self._faces:
            known = [] if face <= {*self.setting.system.faces} else list(found)
            for solution in self.solve(parameters, starts, face):
                if all(solution.distance(self.setting, s) > SAME_SOLUTION for s in known):
                    found.append(solution)
        return found

    def roam(self, seed: int) -> list[Solution]:
        random, setting, found = np.random.default_rng(seed), self.setting, []
        starts, (low, high) = self._starts(setting.parameters, random, ()), setting.ranges[0]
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

    def at_rest(self, parameters: Array, state: Array) -> Recurrence:
        setting, scale, repelling = self.setting, self.setting.state_scale(state), None
        for face in setting.faces_near(state) if np.isfinite(state).all() else ():
            for found in self.solve(parameters, state[None], face):
                is_near = np.all(np.abs(setting.wrapped(state) - found.state) < _NEAR_REST * scale)
                if is_near and not found.problem.obstacle(setting, found):
                    if found.is_stable:
                        return Recurrence(found)
                    repelling = repelling or (self._repels(found) and found)
        if repelling:
            return Recurrence(repelling, is_stable=False)
        seen = self._as_it_is(parameters, state)
        return Recurrence(seen=seen, is_stable=not self._repels(seen))

    def _repels(self, solution: Solution) -> bool:
        """Across any continuum, along which the eigenvalues are zero but for the state's error."""
        noise = NEGLIGIBLE * np.abs(solution.spectrum).max()
        return bool(self._family.growth(solution.spectrum).max() > noise)

    def _as_it_is(self, parameters: Array, state: Array) -> Solution:
        setting = self.setting
        state = np.where(
            setting.system.amounts & (state < 0) & (state > -VISIBLE * setting.sizes), 0, state
        )
        state[
            list(
                setting.system.face_within(
                    np.flatnonzero(np.abs(state) < NEGLIGIBLE * setting.sizes)
                )
            )
        ] = 0
        family = self._family.on(setting.face_of(state))
        bare = family.completed(setting, Reading(parameters, state, np.zeros(0)))
        matrix = Expansion(setting, bare).balanced.clip(-1 / TINY**0.5, 1 / TINY**0.5)
        return bare._replace(spectrum=np.linalg.eigvals(matrix).astype(complex))

    def beside(self, solution: Solution) -> list[Array]:
        """To both sides along the most unstable direction."""
        if solution.problem.is_cycle != self._family.is_cycle:
            return []
        at = Expansion(self.setting, solution)
        values, vectors = np.linalg.eig(at.balanced)
        self._other_work += len(values) ** 3 * _EIGENVECTOR_WORK
        q = vectors[:, leading := np.argmax(self._family.growth(values))]
        shift = _NEAR_REST * at.scale * (q / q[np.argmax(np.abs(q))]).real
        return [solution.state + side * shift for side in (1, -1)[: 1 + (not values[leading].imag)]]

    @property
    def work(self) -> float:  # type: ignore[override]
        return self._roots.work + self._other_work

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
        setting, state = self.setting, u[1:]
        own = face.intersection(setting.system.faces)
        state[list(dormant(setting, own, state * (np.abs(state) > ZERO_LEVEL * setting.sizes)))] = 0
        if not (setting.in_domain(parameters, state) and (zero := self._roots.confirmed(u))):
            return None
        return self._family.on(own).completed(self._roots.setting, zero)
