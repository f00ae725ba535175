"""Newton's method from many starts, with one free parameter that may be held or may move."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from contin.core.algebraic import descent
from contin.core.algebraic.continuation import AlgebraicContinuation
from contin.core.algebraic.equations import Equations
from contin.core.stepping.continuation import LinearAlgebra
from contin.core.stepping.path import FIRST_OWN_COLUMN
from contin.core.work import CALL_WORK
from contin.model.setting import Setting
from contin.model.structure.angles import BELOW_ZERO
from contin.model.values import Array

_FINER_FLOOR = 0.1  # the sizes are still guesses, so small states count for more than on a curve
_FAR_BEYOND = 1000  # times the largest state; the sizes may yet grow to take in what lies nearer
_PAUSE = 0.02  # the work of one call of a kernel, so that Ctrl-C gets through


class Zeros(NamedTuple):
    """A row for each."""

    places: Any
    faces: Any
    parameters: Array
    states: Array

    def take(self, rows: Any) -> "Zeros":
        return Zeros(*(column[rows] for column in self))


class RootFinder(AlgebraicContinuation):
    def __init__(
        self, setting: Setting, equations: Equations, linear_algebra: LinearAlgebra, within: float
    ) -> None:
        """Zeros on one face that are `within` this distance count as one."""
        super().__init__(setting, equations, (), linear_algebra)
        self._work.floor[1:] *= _FINER_FLOOR
        self.restrict(frozenset())
        has_face = setting.system.has_face
        kinds = np.where(has_face, descent.OFF_FACE, 1) * setting.system.positive
        self._job = descent.Search(
            parameter_count=len(setting.parameters),
            positive=np.array([0, *kinds], dtype=np.int64),
            ceiling=np.append(0, _FAR_BEYOND * setting.largest),
            periods=np.append(0, setting.turns),
            below_zero=BELOW_ZERO,
            floor=np.append(0, setting.state_floors),
            within=within,
            usual_rates=np.where(has_face, 1, setting.sizes) / setting.time,
            pause=int(_PAUSE / self._unit),
        )

    @property
    def work(self) -> float:
        return float(self._path.effort * self._unit + 4 * CALL_WORK * self._calls)

    def descend(
        self,
        parameters: Array,
        faces: Any,
        starts: Array,
        values: Sequence[float] | Array | None = None,
        most_work: float = math.inf,
        strides: Sequence[int] = (),
    ) -> tuple[Zeros, int]:
        """Where the starts lead on each face; and at how many places, before the work ran out.

        A place has a row of the parameters and a table of starts. A face is a row with 1 for each
        state that it holds. With `values`, the free parameter sets out from them, and may move.
        With `strides`, each face is searched at one in so many places.
        """
        job, free, (places, count, n) = self._job, self.setting.free[0], starts.shape
        table = np.empty((places, count, 1 + n))
        table[..., 0] = parameters[:, free, None] if values is None else values
        table[..., 1:] = starts
        most = places * len(faces) * (count + descent.MOST_EARLIER) + 1
        job.parameters, job.faces, job.starts = parameters, faces, table
        job.strides = np.array(strides or [1] * len(faces), dtype=np.int64)
        job.face_count, job.start_count, job.floating = len(faces), count, values is not None
        job.zeros, job.origins = np.empty((most, 1 + n)), np.empty((most, 2), dtype=np.int64)
        job.zero_count = job.place = job.face = job.start = 0
        job.face_began = job.place_began = job.earlier_began = 0
        job.last_effort, self._calls = self._path.effort + most_work / self._unit, self._calls + 1
        job.place_count = places
        while job.place < job.place_count:
            descent.search(self._work, self._path, job)
        u = job.zeros[: job.zero_count].copy()
        place, face = job.origins[: job.zero_count].T.copy()
        (parameters := parameters[place])[:, free] = u[:, 0]
        return Zeros(place, face, parameters, u[:, 1:]), job.place

    def confirmed(self, zeros: Zeros) -> tuple[Zeros, Any]:
        """Those of the latest descent at which the equations hold, and their spectra."""
        job, count = self._job, len(zeros.places)
        job.zeros[:count, 0] = zeros.parameters[:, self.setting.free[0]]
        job.zeros[:count, 1:] = zeros.states
        job.origins[:count, descent.PLACE] = zeros.places
        job.origins[:count, descent.FACE] = zeros.faces
        job.records, job.zero_count, job.start = np.empty((count, self._path.record_size)), count, 0
        while job.start < count:
            descent.confirm(self._work, self._path, job)
        own = job.records[:, FIRST_OWN_COLUMN:]
        holds = ~np.isnan(own[:, 0])
        return zeros.take(holds), self._spectrum(own[holds])
