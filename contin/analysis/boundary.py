"""What lives on the faces of a population model along one parameter."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from branches.invasions import Community
from contin.analysis.criteria import Verdict
from contin.analysis.frequencies import keeps_unit_sum, vertex_curves
from contin.analysis.species import Species, invasion_rates
from contin.core.stepping.samples import Samples
from contin.explore.budget import Budget
from contin.explore.curve import Curve, interpolated
from contin.explore.exploration import Exploration
from contin.explore.graph import Graph
from contin.explore.physical import physicality
from contin.explore.plan import Plan
from contin.explore.sections import sections_for, spread
from contin.model.values import Array
from contin.problems.contract import Solution, stacked
from contin.tolerances import SAME_CYCLE, SAME_SOLUTION, VISIBLE, ZERO_LEVEL

MOST_SPECIES = 6  # of more, the search for equilibria tries only some of the faces
_SECTIONS = 5
_CASCADE = 3  # unstable cycles on one face


class Resident(NamedTuple):
    solution: Solution
    community: Community
    unstable: int  # directions, while the missing species stay away


class Boundary:
    def __init__(self, graph: Graph, species: Sequence[Species], plan: Plan) -> None:
        self._graph, self._setting, self.species, self._plan = graph, graph.setting, species, plan
        is_unit = len(species) > 1 and abs(graph.setting.initial.sum() - 1) < SAME_SOLUTION
        self.has_simplex = is_unit and keeps_unit_sum(graph.setting)  # then only that counts
        self._known = graph.curves
        if self.has_simplex:
            mixed = [c for c in graph.curves if np.count_nonzero(c.samples.high.any(axis=0)) > 1]
            self._known = [*mixed, *vertex_curves(graph.setting)]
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
        for each in self.species:
            if own := list(each.positions):
                rows.append((np.abs(high[:, own]) <= ZERO_LEVEL * setting.sizes[own]).all(axis=1))
            else:
                pair = (high, high + setting.state_scale(high))
                here, there = (setting.shown(parameters, x, each.states) for x in pair)
                rows.append((np.abs(here) <= ZERO_LEVEL * np.abs(there - here)).all(axis=1))
        return np.array(rows)

    def curves(self) -> list[Curve]:
        """Those that lack a species, other than at their ends."""
        every = [*self._known, *self._added]
        middles = [(c.samples, len(c.samples.free) // 2) for c in every]
        free, high = ([getattr(rows, name)[k] for rows, k in middles] for name in ("free", "high"))
        missing = self._missing(self._setting.placed(np.array(free)), np.array(high))
        return list(itertools.compress(every, missing.any(axis=0)))

    def _rates(self, curve: Curve, pairs: Samples, shares: Array) -> list[dict[str, float]]:
        """Of those missing between each pair of rows. Interpolation keeps the signs right."""
        missing = self._missing(self._setting.placed(pairs.free), pairs.high)
        firsts, found = 2 * np.arange(len(shares)), [dict[str, float]() for _ in shares]
        for each, is_missing in zip(self.species, missing[:, ::2] & missing[:, 1::2], strict=True):
            if is_missing.any():
                both = invasion_rates(self._setting, each, curve, pairs)
                rates, errors = (interpolated(column, firsts, shares) for column in both)
                for k in np.flatnonzero(is_missing):
                    found[k][each.name] = 0.0 if abs(rates[k]) <= errors[k] else float(rates[k])
        return found

    def _are_possible(self, solutions: Sequence[Solution]) -> Any:
        setting, [low] = self._setting, stacked(solutions, "low")
        is_inside: Any = (low > -SAME_CYCLE * setting.sizes).all(axis=1)
        if self.has_simplex:
            is_inside &= [abs(each.state.sum() - 1) < VISIBLE for each in solutions]
        return is_inside & physicality(setting, solutions)

    def residents(self, values: Sequence[float], curves: Sequence[Curve]) -> list[list[Resident]]:
        """At each value."""
        found, at = [list[Resident]() for _ in values], np.array(values)
        for curve in curves:
            if not (passes := curve.solutions_at(self._setting, at)):
                continue
            _, rows, shares = curve.passes(at)
            pairs = curve.samples.take(np.column_stack([rows, rows + 1]).ravel())
            counts = np.nan_to_num(pairs.unstable).reshape(-1, 2).min(axis=1)
            each = zip(passes, self._rates(curve, pairs, shares), counts, strict=True)
            is_possible = self._are_possible([solution for _, solution, _ in passes])
            for (place, solution, is_stable), rates, count in itertools.compress(each, is_possible):
                present = tuple(kind.name for kind in self.species if kind.name not in rates)
                unstable = max(0, int(count) - sum(rate > 0 for rate in rates.values()))
                community = Community(present, solution.problem.kind, is_stable, rates)
                found[place].append(Resident(solution, community, unstable))
        return found

    def everyone_at(self, values: Sequence[float]) -> list[list[Resident]]:
        return self.residents(values, [*self._known, *self._added])

    def takes_in(self, solution: Solution) -> bool:
        """Follow a solution if it is new. Returns whether a branch then passes through it."""
        if self._graph.shows(solution, as_stable=False):
            return True
        self._exploration.seed_anywhere(replace(solution.problem.through(solution), optional=True))
        return self._exploration.graph.shows(solution, as_stable=False)

    def lack(self) -> Verdict | None:
        """Why the solutions on the faces cannot all be known, anywhere in the range."""
        setting, curves = self._setting, self.curves()
        if hidden := [each.name for each in self.species if not each.positions]:
            return Verdict(None, f"A conserved total hides the face on which {hidden[0]} is gone.")
        if len(self.species) > MOST_SPECIES:
            return Verdict(None, f"With over {MOST_SPECIES} species, not every face is searched.")
        if not self._plan.cycles:
            return Verdict(None, "Cycles were left out.")
        ends = [(node.reason, node.solution) for curve in curves for _, node in curve.stops]
        cut = [solution for reason, solution in ends if reason and (reason.warning or reason.cut)]
        for solution in itertools.compress(cut, physicality(setting, cut)):
            where = setting.where(solution.parameters, 4)
            return Verdict(None, f"A branch on a face could not be followed beyond {where}.")
        return None


def missing_solutions(residents: Sequence[Resident]) -> Verdict | None:
    """Where those that are known on a face imply others, whose rates are not known."""
    for species in dict.fromkeys(r.community.species for r in residents if r.community.rates):
        own = [each for each in residents if each.community.species == species]
        counts, gone = [each.unstable for each in own], ", ".join(own[0].community.rates)
        if sum(each.unstable > 0 for each in own if each.solution.problem.is_cycle) >= _CASCADE:
            return Verdict(None, f"Without {gone}, many cycles are unstable, as in chaos.")
        if counts.count(0) > counts.count(1) + 1:
            return Verdict(None, f"Without {gone}, what parts two attractors was not found.")
    return None
