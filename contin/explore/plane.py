"""The whole diagram in two parameters, seeded from one-parameter diagrams along lines."""

from collections.abc import Iterable

from contin.explore.births import Births
from contin.explore.budget import Budget
from contin.explore.curve import Node
from contin.explore.exploration import Exploration, best_attempt
from contin.explore.forks import in_copies, only_here
from contin.explore.graph import Graph
from contin.explore.line import Line, line_diagram
from contin.explore.plan import Plan
from contin.explore.search import Search, sized
from contin.explore.sections import sections_for, spread
from contin.explore.seeding import SeedingLine
from contin.explore.stability import audit_stability
from contin.model.setting import Setting
from contin.problems import reasons
from contin.problems.contract import BranchStart, Problem
from contin.tolerances import VISIBLE

_LINES, _LINES_OF_LARGE = 4, 2  # in each direction, besides the two edges
_LEAST_WINDOW = 2 * VISIBLE  # a narrower strip vanishes under the lines that bound it
_LINE_BUDGET, _CURVES_BUDGET = 0.5, 4.0  # times that of a diagram in one parameter
_LARGE_CURVES_BUDGET = 2.0
_NO_CURVES_OF_CYCLES = (
    "In the plane of a large model, cycles are only simulated. Their bifurcations are left out; "
    "a diagram in one parameter has them."
)


class TwoParameterDiagram:
    def __init__(self, setting: Setting, plan: Plan) -> None:
        self._plan = plan
        count = _LINES_OF_LARGE if setting.system.is_large else _LINES
        self._places = [(axis, value) for axis in (0, 1) for value in spread(setting, axis, count)]
        self._exploration = self._empty(setting)
        self.lines: list[SeedingLine] = []
        self._begun: list[Line] = []  # in this process
        self._from_copies: dict[int, SeedingLine] = {}

    @property
    def graph(self) -> Graph:
        return self._exploration.graph

    def _empty(self, setting: Setting) -> Exploration:
        plan, budget = self._plan, Budget(_CURVES_BUDGET * self._plan.budget)
        if setting.system.is_large:
            from contin.explore.large.budget import large_budget

            budget = large_budget(setting, _LARGE_CURVES_BUDGET * plan.budget)
        return Exploration(
            setting,
            sections_for(setting, self._places, plan),
            plan,
            0,
            budget,
        )

    def _line(self, setting: Setting, axis: int, value: float) -> SeedingLine:
        """The one-parameter diagram along which the parameter `axis` has this value."""
        parameters = setting.parameters.copy()
        parameters[setting.free[axis]] = value
        plan = self._plan._replace(
            asked=(), least_window=_LEAST_WINDOW, budget=_LINE_BUDGET * self._plan.budget
        )
        line = line_diagram(setting.along(1 - axis, parameters), plan, is_whole=False)
        self._begun.append(line)
        return SeedingLine.of(line, axis, plan.judge(line.explore()))

    def _seeding_lines(self, setting: Setting) -> list[SeedingLine]:
        compiled = set[Problem]()

        @only_here
        def compile_curve(start: BranchStart) -> None:
            """Now, while the other cores still have lines to take."""
            if not (start.problem.rank or start.problem in compiled):
                compiled.add(start.problem)
                start.problem.continuation(setting, start, ())

        def seeding(place: tuple[int, float]) -> SeedingLine:
            for start in (line := self._line(setting, *place)).starts:
                compile_curve(start)
            return line

        is_allowed, cancelled = setting.system.is_compiled, self._plan.cancelled
        return in_copies(seeding, self._places, cancelled, is_allowed, self._from_copies)

    def explore(self) -> Graph:
        try:
            return self._explore()
        except KeyboardInterrupt:
            drawn = {curve.problem.kind for curve in self.graph.curves}
            found = [point for line in self._begun for point in list(line.graph.points)]
            found += [point for line in self._from_copies.values() for point in line.points]
            self.graph.loose = [Node(p, p.solution.problem) for p in found if p.type not in drawn]
            raise

    def _explore(self) -> Graph:
        setting = self.graph.setting
        grid = [(a, b) for a in spread(setting, 0, 3)[1:-1] for b in spread(setting, 1, 3)[1:-1]]
        places, hints = [setting.placed(pair) for pair in grid], self._plan.hints
        if not setting.system.is_large:
            setting = sized(setting, Search(setting).survey(places, hints=hints), hints)
        self.lines = self._seeding_lines(setting)
        starts = [start for line in self.lines for start in line.starts]
        first = sorted((s for s in starts if not s.problem.rank), key=lambda s: s.remoteness)
        self._exploration = best_attempt(setting, lambda tried: self._attempt(tried, first))
        ranks = {start.problem.rank for start in [*starts, *self._exploration.waiting]}
        for rank in sorted(ranks - {0}):
            self._exploration.release(rank)
            self._exploration.seed([start for start in starts if start.problem.rank == rank])
        self._exploration.release()
        if self._plan.cycles and not setting.system.is_large:
            Births(self._exploration, self._plan).complete(
                dict(zip(self._places, self.lines, strict=True))
            )
        return self._finished()

    def _attempt(self, setting: Setting, starts: Iterable[BranchStart]) -> Exploration:
        self._exploration = self._empty(setting)
        self._exploration.seed(starts)
        return self._exploration

    def _finished(self) -> Graph:
        graph, remarks = self.graph, self.graph.remarks
        graph.drop(lambda curve: curve.ends_for(reasons.ISOLATED))
        graph.split_boundaries()
        audit_stability(graph)
        if (
            graph.setting.system.is_large
            and self._plan.cycles
            and any(c.problem.kind == "H" for c in graph.curves)
        ):
            remarks.notes.append(_NO_CURVES_OF_CYCLES)
        for (axis, value), line in zip(self._places, self.lines, strict=True):
            remarks.take_in(line.said, f"{graph.setting.names[axis]} = {value:.7g}")
        return graph
