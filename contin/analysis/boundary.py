"""What lives on the faces of a population model along one parameter, and whether that is all."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from branches.invasions import Community
from contin.analysis.criteria import Verdict
from contin.analysis.species import Species, invasion_rates
from contin.core.integration.trajectory import Ensemble
from contin.explore.budget import Budget
from contin.explore.curve import Curve, interpolated
from contin.explore.exploration import Exploration
from contin.explore.graph import Graph
from contin.explore.physical import physicality
from contin.explore.plan import Plan
from contin.explore.sections import sections_for, spread
from contin.explore.simulation.captures import ROUGH, RUN_WORK
from contin.explore.simulation.settling import PATIENT, Ending, Settler, targets_among
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import SAME_CYCLE, ZERO_LEVEL

MOST_SPECIES = 6  # of more, the search for equilibria tries only some of the faces
_FAR = 100  # times the largest solution: orbits count as bounded if they come back from there
_MOST_WORK, _ALL_WORK = 0.3, 2.0  # of one whole run, and of all
_SECTIONS = 5
_UNBOUNDED = Verdict(False, "From large starts, orbits grow without bound.")
_NEGATIVE = Verdict(None, "From large starts, orbits leave the non-negative states.")


class Resident(NamedTuple):
    solution: Solution
    community: Community
    attracts: bool  # while the missing species stay away


class _Run(NamedTuple):
    value: float
    missing: frozenset[str]
    start: Array
    is_far: bool
    known: list[Solution]  # that attract within its face


class Boundary:
    def __init__(self, graph: Graph, species: Sequence[Species], plan: Plan) -> None:
        self._graph, self._setting, self._species, self._plan = graph, graph.setting, species, plan
        self._settler = Settler(graph.setting, plan.cancelled)
        self._added: list[Curve] = []

    @cached_property
    def _exploration(self) -> Exploration:
        """For what attracts only within a face. The diagram has no need of those branches."""
        setting, plan = self._setting, self._plan._replace(asked=(), switches=False)
        searched = [(0, value) for value in spread(setting, 0, _SECTIONS)]
        budget = Budget(plan.budget, is_seed=True)
        exploration = Exploration(
            setting, sections_for(setting, searched, plan), plan, budget=budget
        )
        self._added = exploration.graph.curves
        return exploration

    def _missing(self, parameters: Array, high: Array) -> Any:
        """A row for each species, and a column for each row of the states' maxima."""
        setting, rows = self._setting, []
        for each in self._species:
            if own := list(each.positions):
                rows.append((np.abs(high[:, own]) <= ZERO_LEVEL * setting.sizes[own]).all(axis=1))
            else:
                pair = (high, high + setting.state_scale(high))
                here, there = (setting.shown(parameters, x, each.states) for x in pair)
                rows.append((np.abs(here) <= ZERO_LEVEL * np.abs(there - here)).all(axis=1))
        return np.array(rows)

    def curves(self) -> list[Curve]:
        """Those that lack a species, other than at their ends."""
        every = [*self._graph.curves, *self._added]
        middles = [(c.samples, len(c.samples.free) // 2) for c in every]
        free, high = ([getattr(rows, name)[k] for rows, k in middles] for name in ("free", "high"))
        missing = self._missing(self._setting.placed(np.array(free)), np.array(high))
        return list(itertools.compress(every, missing.any(axis=0)))

    def residents(self, values: Sequence[float], curves: Sequence[Curve]) -> list[list[Resident]]:
        """At each value. Rates are interpolated between rows, so that their signs are right."""
        setting, found = self._setting, [list[Resident]() for _ in values]
        for curve in curves:
            if not (passes := curve.solutions_at(setting, np.array(values))):
                continue
            (_, rows, shares), solutions = curve.passes(np.array(values)), [p[1] for p in passes]
            pairs = curve.samples.take(np.column_stack([rows, rows + 1]).ravel())
            firsts, places = 2 * np.arange(len(rows)), setting.placed(pairs.free)
            missing = self._missing(places, pairs.high)
            missing, rates = missing[:, firsts] & missing[:, firsts + 1], {}
            for k in np.flatnonzero(missing.any(axis=1)).tolist():
                both = invasion_rates(setting, self._species[k], curve, pairs)
                rate, error = (interpolated(column, firsts, shares) for column in both)
                rates[k] = np.where(np.abs(rate) <= error, 0, rate).tolist()
            is_real: Any = (np.array([s.low for s in solutions]) > -SAME_CYCLE * setting.sizes).all(
                1
            )
            is_real &= physicality(setting, solutions)
            for row in np.flatnonzero(is_real):
                place, solution, is_stable = passes[row]
                own = {self._species[k].name: rates[k][row] for k in rates if missing[k, row]}
                present = tuple(each.name for each in self._species if each.name not in own)
                unstable = pairs.unstable[2 * row : 2 * row + 2].min()
                attracts = unstable < 1 + sum(rate > 0 for rate in own.values())
                community = Community(present, solution.problem.kind, is_stable, own)
                found[place].append(Resident(solution, community, attracts))
        return found

    def everyone_at(self, values: Sequence[float]) -> list[list[Resident]]:
        return self.residents(values, [*self._graph.curves, *self._added])

    # --- Whether that is all ---

    def lack(self) -> Verdict | None:
        """Why the solutions on the faces cannot all be known, anywhere in the range."""
        setting, curves = self._setting, self.curves()
        if hidden := [each.name for each in self._species if not each.positions]:
            return Verdict(None, f"A conserved total hides the face on which {hidden[0]} is gone.")
        if len(self._species) > MOST_SPECIES:
            return Verdict(None, f"With over {MOST_SPECIES} species, not every face is searched.")
        if not self._plan.cycles:
            return Verdict(None, "Cycles were left out.")
        ends = [(node.reason, node.solution) for curve in curves for _, node in curve.stops]
        cut = [solution for reason, solution in ends if reason and (reason.warning or reason.cut)]
        for solution in itertools.compress(cut, physicality(setting, cut)):
            where = setting.where(solution.parameters, 4)
            return Verdict(None, f"A branch on a face could not be followed beyond {where}.")
        return None

    def _runs(self, values: Sequence[float]) -> list[_Run]:
        """On every face, a usual start and a far one; among all species, only the far one."""
        setting, runs = self._setting, []
        generic = 1 + np.cos(np.arange(1, len(setting.sizes) + 1) ** 2.0) / 2
        faces = [
            (frozenset(each.name for each in gone), [i for each in gone for i in each.positions])
            for count in range(len(self._species) + 1)
            for gone in itertools.combinations(self._species, count)
        ]
        for value, residents in zip(values, self.everyone_at(values), strict=True):
            top = np.max([setting.sizes, *(each.solution.high for each in residents)], axis=0)
            for missing, zeros in (face for face in faces if len(face[1]) < len(top)):
                known = [
                    solution
                    for solution, community, attracts in residents
                    if attracts and community.rates.keys() >= missing
                    if all(r < 0 or name in missing for name, r in community.rates.items())
                ]
                for is_far in (True, False)[: 1 + bool(missing)]:
                    start = generic * (_FAR * top if is_far else setting.sizes / 2)
                    start[zeros] = 0
                    runs.append(_Run(value, missing, start, is_far, known))
        places = setting.placed(np.array([[run.value] for run in runs]))
        starts = setting.inside(places, np.array([[run.start] for run in runs]))[:, 0]
        return [run._replace(start=start) for run, start in zip(runs, starts, strict=True)]

    def doubts(self, values: Sequence[float]) -> dict[float, Verdict]:
        """What simulation has against permanence at these values. New solutions are followed."""
        setting, runs, found = self._setting, self._runs(values), dict[float, Verdict]()
        places = setting.placed(np.array([[run.value] for run in runs]))
        starts = np.array([run.start for run in runs])
        if setting.system.is_map:
            leaves: Any = (setting.rates(places, starts) < 0).any(axis=0)
            found = {run.value: _NEGATIVE for run in itertools.compress(runs, leaves)}
        ensemble = Ensemble(setting, [targets_among(setting, run.known)[1] for run in runs], ROUGH)
        steps, owners = ensemble.steps_for(RUN_WORK), np.arange(len(runs))
        ends = ensemble.ends(places, owners, starts, steps, self._settler.check)
        for run, state, captor in zip(runs, ends.states, ends.captors, strict=True):
            is_done = captor >= 0 or (not run.missing and _is_back(run, state))
            if not (is_done or run.value in found) and (doubt := self._doubt(run)):
                found[run.value] = doubt
        return found

    def _doubt(self, run: _Run) -> Verdict | None:
        setting, settler = self._setting, self._settler
        if settler.work + settler.search.work > _ALL_WORK * self._plan.budget:
            return Verdict(None, "The budget left out some simulations of the faces.")
        self._plan.report(f"simulating a face at {setting.where(setting.placed([run.value]), 4)}")
        added = (r.solution for r in self.residents([run.value], self._added)[0] if r.attracts)
        known = [*run.known, *(s for s in added if not s.high[run.start == 0].any())]
        end = settler.destination(
            setting.placed([run.value]), run.start, known, PATIENT, _MOST_WORK
        )
        if end.ending in (Ending.UNBOUNDED, Ending.OUTSIDE):
            return _NEGATIVE if (end.state < 0).any() else _UNBOUNDED
        if not run.missing:
            is_back = _is_back(run, end.state) or end.solution and np.isfinite(end.state).all()
            return (
                None if is_back else Verdict(None, "Orbits from large starts have not come back.")
            )
        if end.ending is Ending.SOLUTION and (solution := end.solution):
            if any(solution is each for each in known) or self._graph.shows(solution, False):
                return None
            self._exploration.seed_anywhere(
                replace(solution.problem.through(solution), optional=True)
            )
            if self._exploration.graph.shows(solution, False):
                return None
        what = (
            "irregular" if end.ending is Ending.IRREGULAR else "on no branch that can be followed"
        )
        gone = ", ".join(each.name for each in self._species if each.name in run.missing)
        return Verdict(None, f"Without {gone}, the motion is {what}.")


def _is_back(run: _Run, state: Array) -> bool:
    return bool(np.all((state >= 0) & (state < run.start / 2)))
