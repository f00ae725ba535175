"""The whole diagram in one parameter."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from contin.core.stepping.continuation import MANY_STATES, Section
from contin.explore.attractors import Attractors, AttractorSearch
from contin.explore.audit import audit_stability, untried_intervals
from contin.explore.exploration import Exploration, best_attempt
from contin.explore.graph import Graph
from contin.explore.plan import Plan
from contin.explore.search import Search, sized
from contin.explore.sections import GOLDEN, sections_for, spread
from contin.model.setting import Setting
from contin.problems.contract import BranchStart, Solution
from contin.tolerances import VISIBLE

_OFF_CURVE = 5 * VISIBLE  # a solution farther from every polygon lies on another branch
_FINITE = 0.01  # of the largest state: beyond it, a roaming search is on its way to infinity


class OneParameterDiagram:
    def __init__(self, setting: Setting, plan: Plan, is_whole: bool = True) -> None:
        """A line that is not the whole diagram only seeds a plane, and keeps the plane's sizes."""
        self._plan, self._is_whole = plan, is_whole
        self._values = spread(setting, 0, 22 if is_whole and len(setting.sizes) < 40 else 7)
        # Every third value is kept back for the audit's fresh search.
        self._surveyed = [value for k, value in enumerate(self._values) if k % 3 != 1]
        self.exploration = self._empty(setting)

    @property
    def graph(self) -> Graph:
        return self.exploration.graph

    def _empty(self, setting: Setting) -> Exploration:
        plan = self._plan
        values = [*self._values, *(s.parameters[setting.free[0]] for s in plan.starts)]
        return Exploration(
            setting, sections_for(setting, [(0, v) for v in values], plan), plan, rank=0
        )

    def explore(self) -> Graph:
        setting, found = self.graph.setting, []
        if self._plan.search:
            self._plan.progress("searching for equilibria")
            found = Search(setting).survey([setting.placed([value]) for value in self._surveyed])
        if self._is_whole:
            setting = sized(setting, [*found, self._plan.starts])
            self.exploration = best_attempt(setting, lambda tried: self._attempt(tried, found))
        else:
            self._attempt(setting, found)
        return self.graph

    def _attempt(self, setting: Setting, found: list[list[Solution]]) -> Exploration:
        self.exploration = exploration = self._empty(setting)
        # Branches end on those of larger faces, so those come first.
        exploration.seed(self._starts(sorted(itertools.chain(*found), key=lambda s: -len(s.face))))
        if self._plan.search:
            self._search_again(setting)
        if exploration.waiting and self._is_whole and len(setting.sizes) >= MANY_STATES:
            logging.getLogger("contin").warning(
                "Cycles of %d states are slow to compute; --no-cycles leaves them out.",
                len(setting.sizes),
            )
        exploration.release()
        exploration.seed(solution.problem.through(solution) for solution in self._plan.starts)
        if self._plan.search and (self._plan.cycles or not self.graph.curves):
            self._simulate(found)
        if not self.graph.curves:
            self.graph.remarks.warn("No equilibrium or cycle was found in the range.")
        audit_stability(self.graph)
        return exploration

    def _search_again(self, setting: Setting) -> None:
        """At the values that were kept back, and for isolas between all of them."""
        search = Search(setting)
        fresh = search.survey([setting.placed([value]) for value in self._values[1::3]], seed=1000)
        self.exploration.seed(self._starts(itertools.chain(*fresh)))
        for solution in search.roam(seed=2000):
            is_finite = np.all(np.abs(solution.state) < _FINITE * setting.largest)
            if is_finite and not solution.problem.obstacle(setting, solution):
                self._seed_off_section(replace(solution.problem.through(solution), optional=True))

    def _starts(self, solutions: Iterable[Solution]) -> Iterator[BranchStart]:
        for solution in solutions:
            if obstacle := solution.problem.obstacle(self.graph.setting, solution):
                self.graph.remarks.tell(solution.problem.kind, solution, obstacle)
            else:
                yield solution.problem.through(solution)

    def _seed_off_section(self, start: BranchStart) -> None:
        """Follow a solution at any parameter value, unless a known curve passes through it."""
        graph, solution = self.graph, start.solution
        alike = (curve for curve in graph.curves if curve.problem == start.problem)
        if all(curve.gap_to(graph.setting, solution)[0] > _OFF_CURVE for curve in alike):
            graph.sections.append(Section(0, solution.parameters[graph.setting.free[0]]))
            self.exploration.seed([start])

    def _starts_on(self, attractors: Attractors) -> Iterator[BranchStart]:
        plan = self._plan
        yield from self._starts(attractors.steady)
        for cycle, turns in attractors.cycles if plan.cycles else ():
            doublings = (turns & -turns).bit_length() - 1
            if doublings <= plan.doublings and turns <= max(12, 2**plan.doublings):
                yield replace(cycle.problem.through(cycle), doublings=doublings)

    def _simulate(self, found: list[list[Solution]]) -> None:
        """Seed the attractors that no curve has reached: across the range, then in its gaps."""
        graph, plan, setting = self.graph, self._plan, self.graph.setting
        search, values = AttractorSearch(setting, 2, plan.cancelled), self._surveyed
        count = search.simulated_values if self._is_whole and len(setting.sizes) <= 20 else 3
        for k in (tried := np.linspace(0, len(values) - 1, count).astype(int).tolist()):
            plan.progress("simulating")
            place, known = setting.placed([values[k]]), len(graph.curves)
            self.exploration.seed(self._starts_on(search.at(place, k, found[k])))
            if len(graph.curves) > known and self._is_whole:  # it may have mirror images
                thorough = AttractorSearch(setting, 10, plan.cancelled)
                self.exploration.seed(self._starts_on(thorough.at(place, 100 + k, found[k])))
        intervals = untried_intervals(graph, [values[k] for k in tried])
        for low, high in intervals[: 8 if self._is_whole else 2]:
            for start in self._starts_on(
                search.at(setting.placed([low + (high - low) * GOLDEN]), 0)
            ):
                self._seed_off_section(start)
