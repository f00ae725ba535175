"""All zeros at one parameter set, by Newton's method from many starts on every face."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import Reading
from contin.core.algebraic.roots import RootFinder, Zeros
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.influence import influences
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.algebraic.branch_points import subsets
from contin.problems.algebraic.degeneracy import dormant
from contin.problems.algebraic.problem import AlgebraicFamily
from contin.problems.contract import Finder, Recurrence, Solution, stacked
from contin.tolerances import NEGLIGIBLE, SAME_POINT, SAME_SOLUTION, VISIBLE, ZERO_LEVEL

_MOST_FACES, _MOST_SETS = 64, 12
_NEAR_REST = 10 * VISIBLE  # how far a trajectory may stop from its equilibrium, or start from one
_EIGENVECTOR_WORK = 1e-8  # over the cube of the size
_DECADES = (0.3, 0.7, 0.7, 1.5, 1.5)  # the spreads of successive starts about the states' sizes
_WORK, _STARTS = 400_000, 200  # operations of one iteration on a face, and starts on all faces
_FIXED_STARTS = 3  # the initial state twice, and zero
_ALIKE_PLACES = 8  # of which one is searched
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


def _masks(faces: Sequence[Face], size: int) -> Any:
    return np.array([[i in face for i in range(size)] for face in faces], dtype=np.int64)


@lru_cache(32)
def _draws(seed: int, shape: tuple[int, int, int]) -> tuple[Array, Array, Array]:
    """Factors and signs for each place, start and state; and shares of the range, for roaming."""
    random, (places, count, _) = np.random.default_rng(seed), shape
    logs = np.resize(_DECADES, count)[:, None] * random.normal(size=shape)
    logs[:, ::4] = logs[:, ::4, :1]  # starts that are alike in all states find uniform solutions
    signs = np.where(3 * random.random(shape) > 1, 1.0, -1.0)
    return 10**logs, signs, random.random((places, _FIXED_STARTS + count))


class NewtonSearch(Finder):
    def __init__(self, setting: Setting, family: AlgebraicFamily) -> None:
        self.setting = setting = setting.along(0, setting.parameters)
        system, self._family, self._other_work = setting.system, family, 0.0
        self._faces = faces = system.once("faces", lambda: _faces(system))
        self._masks = system.once("face masks", lambda: _masks(faces, len(system.states)))
        affordable = min(_WORK / len(setting.sizes) ** 3, _STARTS / len(self._faces))
        self._count = int(np.clip(affordable, 4, 48))

    @cached_property
    def _roots(self) -> RootFinder:
        setting, family = self.setting, self._family
        algebra = family.linear_algebra(setting)
        return RootFinder(setting, family.equations(setting), algebra, family.same_within)

    def _starts(self, places: Array, seed: int, hints: Sequence[Array]) -> Array:
        """A table for each row of parameters."""
        setting, shape = self.setting, (len(places), self._count, len(self.setting.sizes))
        factors, signs, _ = _draws(seed, shape)
        signs = np.where(setting.system.positive, 1, signs)
        signs[:, ::3] = np.where(setting.initial < 0, -1, 1)
        fixed = [setting.initial, setting.initial, 0 * setting.sizes, *hints]
        starts = np.empty((shape[0], len(fixed) + shape[1], shape[2]))
        starts[:, : len(fixed)] = fixed
        starts[:, len(fixed) :] = setting.inside(places, signs * setting.sizes * factors)
        return starts

    def search(
        self, places: Array, seed: int, hints: Sequence[Array], most_work: float
    ) -> list[list[Solution]]:
        starts = self._starts(places, seed, hints)
        strides = self._strides(places)
        zeros, count = self._roots.descend(places, self._masks, starts, None, most_work, strides)
        found, own = [list[Solution]() for _ in range(count)], {*self.setting.system.faces}
        for place, face, solution in self._confirmed(zeros, self._faces):
            known = () if face <= own else found[place]
            if all(solution.distance(self.setting, s) > SAME_SOLUTION for s in known):
                found[place].append(solution)
        return found

    def _strides(self, places: Array) -> list[int]:
        """Where the parameter that varies has no part, all places have the same solutions."""
        system, varying = self._family.system(self.setting), np.flatnonzero(np.ptp(places, axis=0))
        if len(varying) != 1 or len(self._faces) == 1:
            return []
        parameter = system.parameters[varying[0]]
        found = system.once(
            ("influence", parameter), lambda: influences(system, parameter, self._faces)
        )
        return [1 if has_part else _ALIKE_PLACES for has_part in found]

    def roam(self, seed: int) -> list[Solution]:
        setting = self.setting
        places, (low, high) = setting.parameters[None], setting.ranges[0]
        starts = self._starts(places, seed, ())
        first = low + (high - low) * _draws(seed, (1, self._count, starts.shape[2]))[2]
        zeros, _ = self._roots.descend(places, self._masks, starts, first)
        rank = np.arange(len(zeros.faces)) - np.searchsorted(zeros.faces, zeros.faces)
        values = zeros.parameters[:, setting.free[0]]
        zeros = zeros.take((rank < _MOST_ROAMING) & (low < values) & (values < high))
        return [solution for *_, solution in self._confirmed(zeros, self._faces)]

    def at_rest(self, parameters: Array, state: Array) -> Recurrence:
        setting, scale, repelling = self.setting, self.setting.state_scale(state), None
        for face in setting.faces_near(state) if np.isfinite(state).all() else ():
            for found in self.solve(parameters, state[None], face):
                is_near = np.all(np.abs(setting.apart(state, found.state)) < _NEAR_REST * scale)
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
        negligible = np.flatnonzero(np.abs(state) < NEGLIGIBLE * setting.sizes)
        state[list(setting.system.face_within(negligible))] = 0
        family = self._family.on(setting.face_of(state))
        bare = family.completed(setting, Reading(parameters, state, np.zeros(0)))
        return bare._replace(spectrum=family.eigenvalues(setting, bare))

    def beside(self, solutions: Sequence[Solution]) -> list[list[Array]]:
        """To both sides along the most unstable direction."""
        if self._family.is_cycle or not solutions:
            return super().beside(solutions)
        setting, (parameters, states) = self.setting, stacked(solutions, "parameters", "state")
        scales, (count, n) = setting.state_scale(states), states.shape
        matrices = setting.jacobians(parameters, states)
        values, vectors = np.linalg.eig(
            np.nan_to_num(matrices * scales[:, None] / scales[..., None])
        )
        self._other_work += count * n**3 * _EIGENVECTOR_WORK
        each, leading = np.arange(count), self._family.growth(values).argmax(axis=1)
        q = vectors[each, :, leading]
        shifts = _NEAR_REST * scales * (q / q[each, np.abs(q).argmax(axis=1), None]).real
        sides = zip(states + shifts, states - shifts, values[each, leading].imag, strict=True)
        return [[ahead] if spirals else [ahead, behind] for ahead, behind, spirals in sides]

    @property
    def work(self) -> float:  # type: ignore[override]
        return self._other_work + (self._roots.work if "_roots" in vars(self) else 0)

    def refine(self, guess: Solution) -> Solution | None:
        twice = np.array([guess.state] * 2)  # once with care, and once boldly
        found = self.solve(guess.parameters, twice, guess.face)
        return found[0] if found else self._beside_fold(guess)

    def _beside_fold(self, guess: Solution) -> Solution | None:
        """On a fold, Newton's method converges only if the parameter may move a little."""
        setting, n = self.setting, len(guess.state)
        push = VISIBLE * setting.state_scale(guess.state) * np.cos(np.arange(n) ** 2.0)
        value, starts = guess.parameters[list(setting.free)], (guess.state + push)[None, None]
        places, mask = np.array([guess.parameters]), _masks([guess.face], n)
        zeros, _ = self._roots.descend(places, mask, starts, value)
        moves = np.abs(zeros.parameters[:, setting.free[0]] - value)
        near = zeros.take(moves < SAME_POINT * setting.parameter_scale(value))
        return next((solution for *_, solution in self._confirmed(near, [guess.face])), None)

    def solve(self, parameters: Array, starts: Array, face: Face) -> list[Solution]:
        """The distinct solutions on a face to which the starts lead."""
        mask = _masks([face], starts.shape[1])
        zeros, _ = self._roots.descend(np.array([parameters]), mask, starts[None])
        return [solution for *_, solution in self._confirmed(zeros, [face])]

    def _confirmed(
        self, zeros: Zeros, faces: Sequence[Face]
    ) -> Iterator[tuple[int, Face, Solution]]:
        """Each with its place, and the face on which it was sought."""
        setting, states = self.setting, zeros.states
        families = [self._family.on(face.intersection(setting.system.faces)) for face in faces]
        rounded = states * (np.abs(states) > ZERO_LEVEL * setting.sizes)
        for k in np.flatnonzero(((rounded != states) & ~setting.system.has_face).any(axis=1)):
            states[k, list(dormant(setting, families[zeros.faces[k]].face, rounded[k]))] = 0
        zeros, spectra = self._roots.confirmed(zeros.take(setting.in_domain(*zeros[2:])))
        readings = map(Reading, zeros.parameters, zeros.states, spectra)
        for place, k, zero in zip(
            zeros.places.tolist(), zeros.faces.tolist(), readings, strict=True
        ):
            yield place, faces[k], families[k].completed(setting, zero)
