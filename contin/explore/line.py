"""The whole diagram in one parameter."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from contin.explore.budget import Account, Budget
from contin.explore.exploration import Exploration, best_attempt
from contin.explore.graph import Graph
from contin.explore.identity import Crossing
from contin.explore.overhang import returning
from contin.explore.physical import is_physical
from contin.explore.plan import Plan
from contin.explore.search import Search, sized
from contin.explore.sections import coarse_to_fine, sections_for, spread
from contin.explore.simulation.audit import Audit
from contin.explore.simulation.histories import Histories
from contin.explore.simulation.separatrices import Separatrices
from contin.explore.stability import audit_stability
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import registry
from contin.problems.contract import BranchStart, Solution, by_type

_FINITE = 0.01  # of the largest state: beyond it, a roaming search is on its way to infinity
_INNER_VALUES, _INNER_VALUES_OF_SEED = 22, 7
_MANY, _MANY_ON_A_FACE = 9, 5  # solutions at one value, of which one search finds only some
_AT_A_TIME, _IN_VAIN, _SEARCH_WORK = 8, 4, 0.01  # further searches; such rounds; the Python of one
_FIRST_SEARCH = 0.6  # of the work for searching


def _are_many(solutions: Sequence[Solution]) -> bool:
    on_faces = Counter(solution.face for solution in solutions).values()
    return len(solutions) >= _MANY or max(on_faces, default=0) >= _MANY_ON_A_FACE


class Line(Protocol):
    exploration: Exploration

    @property
    def graph(self) -> Graph: ...

    def explore(self) -> Graph: ...


class OneParameterDiagram:
    def __init__(
        self, setting: Setting, plan: Plan, is_whole: bool = True, budget: Budget | None = None
    ) -> None:
        """A line that is not the whole diagram only seeds a plane, and keeps the plane's sizes."""
        self._plan, self._is_whole = plan, is_whole
        self._budget = budget or Budget(plan.budget, is_seed=not is_whole)
        self._values = spread(setting, 0, _INNER_VALUES if is_whole else _INNER_VALUES_OF_SEED)
        self.exploration, self._search = self._empty(setting), Search(setting)

    @property
    def graph(self) -> Graph:
        return self.exploration.graph

    def _empty(self, setting: Setting) -> Exploration:
        plan = self._plan
        values = [*self._values, *(s.parameters[setting.free[0]] for s in plan.starts)]
        sections = sections_for(setting, [(0, value) for value in values], plan)
        return Exploration(setting, sections, plan, 0, self._budget.copy())

    def explore(self) -> Graph:
        setting, plan, found = self.graph.setting, self._plan, []
        if plan.search:
            # Every third value is kept back for a fresh search, once the sizes are known.
            values = [value for k, value in enumerate(self._values) if k % 3 != 1]
            found = self._survey(self._search, values, 0, self._budget, _FIRST_SEARCH)
        if self._is_whole:
            setting = sized(setting, [*found, plan.starts], plan.hints)
            self.exploration = best_attempt(setting, lambda tried: self._attempt(tried, found))
        else:
            self._attempt(setting, found)
        return self.graph

    def _survey(
        self, search: Search, values: list[float], seed: int, budget: Budget, share: float
    ) -> list[list[Solution]]:
        self._plan.report("searching for equilibria")
        places = search.setting.placed(np.array(coarse_to_fine(values))[:, None])
        before, most = search.work, share * budget.left(Account.SEARCH)
        found = search.survey(places, seed, self._plan.hints, most)
        budget.spend(Account.SEARCH, search.work - before)
        return sorted(
            filter(None, found), key=lambda each: each[0].parameters[search.setting.free[0]]
        ) + [[]] * found.count([])

    def _attempt(self, setting: Setting, found: list[list[Solution]]) -> Exploration:
        self.exploration = exploration = self._empty(setting)
        # Branches end on those of larger faces, so those come first.
        first = sorted(
            itertools.chain(*found), key=lambda s: (-len(s.face), np.count_nonzero(s.state))
        )
        exploration.seed(self._starts(first))
        if self._plan.search:
            self._search_again(setting, found)
        exploration.release()
        exploration.seed(solution.problem.through(solution) for solution in self._plan.starts)
        if self._plan.search and self._is_whole:
            inner = self._values[0], self._values[-1]
            exploration.seed(self._starts(list(returning(self.graph, self._plan, inner))))
        if self._plan.search:
            values = self._values if self._is_whole else self._values[::2]
            Audit(exploration, self._plan, traces=self._is_whole).run(values)
            if self._plan.cycles and setting.system.pasts:
                Histories(exploration, self._plan).run(values[::2])
            for direction in (1, -1) if self._plan.cycles and registry.has_saddles(setting) else ():
                Separatrices(exploration, self._plan, direction).run(values[::2])
        self.graph.drop(lambda curve: curve.is_stub(setting) and not curve.is_simulated)
        if not self.graph.curves and self._is_whole:
            self.graph.remarks.warn(
                "No equilibrium or cycle was found in the range. Try another initial state."
            )
        audit_stability(self.graph)
        return exploration

    def _search_again(self, setting: Setting, found: list[list[Solution]]) -> None:
        """At the values that were kept back, and for isolas between all of them."""
        search, exploration = self._search, self.exploration
        search = search if search.setting is setting else Search(setting)
        fresh = self._survey(search, self._values[1::3], 1000, exploration.budget, 1.0)
        exploration.seed(self._starts(list(itertools.chain(*fresh))))
        if rich := sorted(filter(_are_many, [*found, *fresh]), key=len, reverse=True):
            self._exhaust(search, [solutions[0].parameters for solutions in rich])
        if lacking := len(self._values) - len(found) - len(fresh):
            self.graph.remarks.leave_out(f"the search at {lacking} of {len(self._values)} values")
        for solution in () if lacking else self.graph.unshown(search.roam(seed=2000)):
            is_finite = np.all(np.abs(solution.state) < _FINITE * setting.largest)
            if is_finite and not solution.problem.obstacle(setting, solution):
                exploration.seed_anywhere(
                    replace(solution.problem.through(solution), optional=True)
                )

    def _exhaust(self, search: Search, places: list[Array]) -> None:
        """Where there are many solutions, one search finds only some. Go on while more turn up."""
        exploration, seed, in_vain = self.exploration, 3000, 0
        turns = itertools.cycle(places)
        while in_vain < _IN_VAIN and (left := exploration.budget.left(Account.SEARCH)):
            before, known, seed = search.work, len(self.graph.curves), seed + 1
            found = search.survey(list(itertools.islice(turns, _AT_A_TIME)), seed, most_work=left)
            exploration.seed(self._starts(list(itertools.chain(*found))))
            exploration.budget.spend(Account.SEARCH, search.work - before + _SEARCH_WORK)
            in_vain = 0 if len(self.graph.curves) > known else in_vain + 1

    def _starts(self, solutions: Sequence[Solution]) -> Iterator[BranchStart]:
        graph, axes = self.graph, itertools.repeat(0)
        for crossing in by_type(
            solutions, lambda alike: Crossing.of_all(graph.setting, alike[0].problem, axes, alike)
        ):
            if graph.knows((solution := crossing.solution).problem, crossing):
                continue
            if not (obstacle := solution.problem.obstacle(graph.setting, solution)):
                yield solution.problem.through(solution)
            elif is_physical(graph.setting, solution.parameters, solution.state):
                graph.remarks.tell(solution.problem.kind, solution, obstacle)


def line_diagram(
    setting: Setting, plan: Plan, is_whole: bool = True, budget: Budget | None = None
) -> Line:
    if not setting.system.is_large:
        return OneParameterDiagram(setting, plan, is_whole, budget)
    from contin.explore.large.line import LargeLine

    return LargeLine(setting, plan, is_whole)
