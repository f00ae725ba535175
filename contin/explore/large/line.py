"""The whole diagram of a large model in one parameter. What is nearest to stable comes first."""

import itertools
from collections.abc import Iterator

import numpy as np

from contin.core.sparse.spectrum import WATCHED
from contin.explore.budget import Account
from contin.explore.exploration import Exploration
from contin.explore.graph import Graph
from contin.explore.large.budget import large_budget
from contin.explore.large.settling import LargeSettler, nudged
from contin.explore.plan import Plan
from contin.explore.sections import coarse_to_fine, sections_for, spread
from contin.explore.simulation.settling import Destination, Ending
from contin.explore.stability import audit_stability
from contin.model.setting import Setting
from contin.model.values import Array, Range, median
from contin.problems.contract import Solution
from contin.tolerances import VISIBLE

_INNER_VALUES = 4
_FAR = 0.5  # of a state's scale: the disturbance that looks for other attractors
_THIN = 10 * VISIBLE  # of the range: across a narrower gap, a run would take for ever
_IRREGULAR = "Simulation reaches irregular motion at {}, which stands for its whole region."
_UNFOLLOWED = "For {}, simulation reaches oscillations that no stable branch shows."
_NOT_PERIODIC, _NO_BUDGET = "They may be quasi-periodic.", "A larger --budget may follow them."
_UNCOUNTED = (
    f"Unstable directions are counted up to {WATCHED}. Where a branch has more, "
    "only its folds are located."
)


class LargeLine:
    def __init__(self, setting: Setting, plan: Plan, is_whole: bool = True) -> None:
        """A line that is not the whole diagram only seeds a plane, and has no cycles."""
        self._plan = plan = plan._replace(cycles=plan.cycles and is_whole)
        self._values, self._is_whole = spread(setting, 0, _INNER_VALUES), is_whole
        values = [*self._values, *(s.parameters[setting.free[0]] for s in plan.starts)]
        sections = sections_for(setting, [(0, value) for value in values], plan)
        self._budget = large_budget(setting, plan.budget)
        self.exploration = Exploration(setting, sections, plan, 0, self._budget, remoteness=0)
        self.graph: Graph = self.exploration.graph
        self._settler = LargeSettler(setting, plan)

    def explore(self) -> Graph:
        exploration, graph, plan = self.exploration, self.graph, self._plan
        exploration.seed(solution.problem.through(solution) for solution in plan.starts)
        if plan.search:
            self._search()
        exploration.release(remoteness=0)
        if plan.search and self._is_whole:
            self._audit()
        while self._is_whole and exploration.waiting:
            exploration.release(remoteness=min(start.remoteness for start in exploration.waiting))
        if not graph.curves and self._is_whole:
            graph.remarks.warn("No equilibrium was found in the range. Try another initial state.")
        if any(curve.samples.unstable.max() >= WATCHED for curve in graph.curves):
            graph.remarks.notes.append(_UNCOUNTED)
        audit_stability(graph)
        return graph

    def _search(self) -> None:
        setting, search = self.graph.setting, self._settler.search
        self._plan.report("searching for equilibria")
        places = setting.placed(np.array(coarse_to_fine(self._values))[:, None])
        found = search.survey(places, 1, self._plan.hints, self._budget.left(Account.SEARCH))
        if lacking := len(places) - len(found):
            self.graph.remarks.leave_out(f"the search at {lacking} of {len(places)} values")
        self.exploration.seed(zero.problem.through(zero) for zero in itertools.chain(*found))

    def _stable_ranges(self) -> Iterator[Range]:
        """From node to node, since a pattern's first row may be some way from its birth."""
        for start, finish, rows, counts in (x for c in self.graph.curves for x in c.stretches()):
            ends = [
                node.solution.parameters[self.graph.setting.free[0]] for node in (start, finish)
            ]
            if median(counts) < 1:
                yield min(*ends, rows.free.min()), max(*ends, rows.free.max())

    def _gaps(self) -> Iterator[Range]:
        """Where nothing stable is shown."""
        [(low, high)] = self.graph.setting.ranges
        for start, end in [*sorted(self._stable_ranges()), (high, high)]:
            if start > low and self.graph.setting.width_of(low, start) > _THIN:
                yield low, start
            low = max(low, end)

    def _audit(self) -> None:
        setting, tried = self.graph.setting, list[float]()
        while gap := next(
            (g for g in self._gaps() if not any(g[0] < x < g[1] for x in tried)), None
        ):
            tried.append(value := sum(gap) / 2)
            self._fill(gap, value)
        for seed, value in enumerate(coarse_to_fine(self._values)):
            if not self._budget.left(Account.AUDIT):
                self.graph.remarks.leave_out(
                    "some of the simulations that look for other attractors"
                )
                return
            if self.graph.has_stable(value):
                start = nudged(setting, setting.origin(setting.placed([value])), seed, _FAR)
                self._simulate(value, start, Account.AUDIT)

    def _fill(self, gap: Range, value: float) -> None:
        """By runs from beside the unstable solutions, and from the initial state."""
        graph, setting = self.graph, self.graph.setting
        [known], parameters = graph.solutions_at([value]), setting.placed([value])
        states = [solution.state for solution, _ in known]
        for seed, state in enumerate([*states[:1], setting.origin(parameters)]):
            end = self._simulate(value, nudged(setting, state, seed), Account.GAPS)
            if graph.has_stable(value):
                return
            if end.ending in (Ending.UNBOUNDED, Ending.IRREGULAR):
                if end.ending is Ending.UNBOUNDED:
                    graph.unbounded.append(gap)
                else:
                    graph.irregular.append(gap)
                    graph.remarks.notes.append(_IRREGULAR.format(setting.where(parameters, 4)))
                return
            if end.ending is Ending.SEEN and self._plan.cycles and (seen := end.solution):
                if obstacle := seen.problem.obstacle(setting, seen):
                    graph.remarks.tell(seen.problem.kind, seen, obstacle)
                else:
                    why = _NOT_PERIODIC if self._budget.left(Account.CYCLES) else _NO_BUDGET
                    graph.remarks.warn(f"{_UNFOLLOWED} {why}", setting.between(*gap))
            if end.ending is Ending.SEEN:
                return
        if self._plan.cycles or not self._may_oscillate(gap):
            graph.remarks.warn_unsettled(*gap)

    def _may_oscillate(self, gap: Range) -> bool:
        [known] = self.graph.solutions_at([sum(gap) / 2])
        return any(solution.spectrum[0].imag for solution, _ in known)

    def _simulate(self, value: float, start: Array, account: Account) -> Destination:
        graph, settler, parameters = self.graph, self._settler, self.graph.setting.placed([value])
        [known], before = graph.solutions_at([value]), settler.work + settler.search.work
        steady = [s for s, is_stable in known if is_stable and not s.problem.is_cycle]
        end = settler.destination(parameters, start, steady, self._budget.left(account) / 2)
        found: Solution | None = None if any(end.solution is s for s in steady) else end.solution
        if found and end.ending is Ending.SEEN:
            wanted = (
                self._plan.cycles and not graph.shows(found) and self._budget.left(Account.CYCLES)
            )
            refined = (finder.refine(found) for finder in settler.search.finders[-1:] if wanted)
            found = next(refined, None)
        self._budget.spend(account, settler.work + settler.search.work - before)
        if found and found.is_stable:
            self.exploration.seed_anywhere(found.problem.through(found))
        return end
