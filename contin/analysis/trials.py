"""The simulations behind a verdict of permanence: from far away, and within each face."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from contin.analysis.boundary import Boundary, Resident
from contin.analysis.criteria import Verdict
from contin.analysis.frequencies import keeps_unit_sum
from contin.core.integration.trajectory import Ensemble
from contin.explore.plan import Plan
from contin.explore.simulation.captures import ROUGH, RUN_WORK
from contin.explore.simulation.settling import PATIENT, Destination, Ending, Settler, targets_among
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import VISIBLE

_FAR = 100  # times the largest solution: orbits count as bounded if they come back from there
_NEAR = 0.3
_ONE_RUN, _ALL_WORK = 0.3, 3.0
UNBOUNDED = Verdict(False, "From large starts, orbits grow without bound.")
FREQUENCIES = Verdict(None, "The states seem to be frequencies, of which the last is left out.")
_NEGATIVE = Verdict(None, "From large starts, orbits leave the non-negative states.")
_NOT_BACK = Verdict(None, "Orbits from large starts have not come back.")
_NO_WORK = Verdict(None, "The budget left out some simulations of the faces.")


class _Run(NamedTuple):
    value: float
    missing: tuple[str, ...]
    start: Array
    known: list[Solution]  # that attract within its face
    back: Array  # below this, a run from far away has come back


def _attracting(residents: Sequence[Resident], missing: Sequence[str]) -> list[Solution]:
    return [
        solution
        for solution, community, unstable in residents
        if not unstable and community.rates.keys() >= {*missing}
        if all(rate < 0 or name in missing for name, rate in community.rates.items())
    ]


def _is_back(run: _Run, state: Array) -> bool:
    return bool(np.all((-VISIBLE * run.back <= state) & (state <= run.back)))


class Trials:
    def __init__(self, setting: Setting, boundary: Boundary, plan: Plan) -> None:
        self._setting, self._boundary, self._plan = setting, boundary, plan
        self._settler = Settler(setting, plan.cancelled)

    def _faces(self) -> dict[tuple[str, ...], list[int]]:
        """By their missing species. The first is the interior."""
        species, faces = self._boundary.species, dict[tuple[str, ...], list[int]]()
        for count in range(len(species) + 1):
            for gone in itertools.combinations(species, count):
                zeros = {i for each in gone for i in each.face}
                missing = tuple(each.name for each in species if zeros.issuperset(each.face))
                faces |= {missing: sorted(zeros)} if len(zeros) < len(self._setting.sizes) else {}
        return faces

    def _places(self, runs: Sequence[_Run]) -> Array:
        return self._setting.placed(np.array([[run.value] for run in runs]))

    def _runs(self, values: Sequence[float], reaches: Sequence[float]) -> list[_Run]:
        """On each face, from these multiples of the largest solution."""
        setting, runs, faces = self._setting, [], self._faces()
        generic = 1 + np.cos(np.arange(1, len(setting.sizes) + 1) ** 2.0) / 2
        for value, residents in zip(values, self._boundary.everyone_at(values), strict=True):
            top = np.max([setting.sizes, *(each.solution.high for each in residents)], axis=0)
            for (missing, zeros), reach in itertools.product(faces.items(), reaches):
                start = generic * reach * top
                start[zeros] = 0
                start /= start.sum() if self._boundary.has_simplex else 1
                known = _attracting(residents, missing)
                runs.append(_Run(value, missing, start, known, _FAR * top / 4))
        starts = setting.inside(self._places(runs), np.array([[run.start] for run in runs]))[:, 0]
        return [run._replace(start=start) for run, start in zip(runs, starts, strict=True)]

    def _unsettled(self, runs: Sequence[_Run]) -> Iterator[tuple[_Run, Array]]:
        """Those that a brief run does not bring to a known solution, each with its last state."""
        setting, starts = self._setting, np.array([run.start for run in runs])
        ensemble = Ensemble(setting, [targets_among(setting, run.known)[1] for run in runs], ROUGH)
        steps, owners = ensemble.steps_for(RUN_WORK), np.arange(len(runs))
        ends = ensemble.ends(self._places(runs), owners, starts, steps, self._settler.check)
        for run, state, captor, _, has_rested, _ in zip(runs, *ends, strict=True):
            gaps = (np.abs(state - each.state) / setting.state_scale(state) for each in run.known)
            if captor < 0 and not (has_rested and any(gap.max() < VISIBLE for gap in gaps)):
                yield run, state

    def _whole(self, run: _Run) -> Destination | None:
        settler, [parameters] = self._settler, self._places([run])
        if settler.work + settler.search.work > _ALL_WORK * self._plan.budget:
            return None
        self._plan.report(f"simulating a face at {self._setting.where(parameters, 4)}")
        return settler.destination(parameters, run.start, run.known, PATIENT, _ONE_RUN)

    def unbounded(self, values: Sequence[float]) -> list[Verdict | None]:
        """At each value: what speaks against orbits being bounded."""
        if self._boundary.has_simplex:
            return [None] * len(values)
        setting, runs, found = self._setting, self._runs(values, [_FAR]), dict[float, Verdict]()
        if setting.system.is_map:
            images = setting.rates(self._places(runs), np.array([run.start for run in runs]))
            found = {
                run.value: _NEGATIVE for run, x in zip(runs, images.T, strict=True) if min(x) < 0
            }
        for run, state in self._unsettled(runs):
            if not (_is_back(run, state) or run.value in found) and (doubt := self._escape(run)):
                found[run.value] = doubt
        return [found.get(value) for value in values]

    def _escape(self, run: _Run) -> Verdict | None:
        if not (end := self._whole(run)):
            return _NO_WORK
        if end.ending in (Ending.UNBOUNDED, Ending.OUTSIDE):
            if (end.state < 0).any():
                return _NEGATIVE
            return FREQUENCIES if keeps_unit_sum(self._setting) else UNBOUNDED
        return None if _is_back(run, end.state) or end.ending is Ending.SOLUTION else _NOT_BACK

    def strangers(self, values: Sequence[float]) -> dict[float, Verdict]:
        """Where a face holds motion that is on no branch. What can be followed, is."""
        least, found = 1 + self._boundary.has_simplex, dict[float, Verdict]()
        runs = self._runs(values, [_NEAR, _FAR])
        runs = [run for run in runs if run.missing and np.count_nonzero(run.start) >= least]
        for run, _ in self._unsettled(runs) if runs else ():
            if run.value not in found and (doubt := self._stranger(run)):
                found[run.value] = doubt
        return found

    def _stranger(self, run: _Run) -> Verdict | None:
        known = _attracting(self._boundary.everyone_at([run.value])[0], run.missing)
        if not (end := self._whole(run._replace(known=known))):
            return _NO_WORK
        if end.ending is Ending.SOLUTION and (solution := end.solution):
            if any(solution is each for each in known) or self._boundary.takes_in(solution):
                return None
        what = (
            "irregular" if end.ending is Ending.IRREGULAR else "on no branch that can be followed"
        )
        return Verdict(None, f"Without {', '.join(run.missing)}, the motion is {what}.")
