"""Branches that leave the range, fold beyond it, and come back as what seems another branch."""

from collections.abc import Iterator
from dataclasses import replace

from contin.explore.budget import Account, Budget
from contin.explore.exploration import Exploration
from contin.explore.graph import Graph
from contin.explore.plan import Plan
from contin.explore.sections import sections_for
from contin.model.values import Range
from contin.problems import reasons
from contin.problems.contract import Solution

_REACH = 5  # times the range, or as a factor towards zero
_BUDGET = 0.02  # times that of a diagram, at each end


def _ends_at(graph: Graph, value: float) -> list[Solution]:
    nodes = (curve.stops[k][1] for curve in graph.curves if not curve.is_simulated for k in (0, -1))
    ends = (node.solution for node in nodes if node.reason is reasons.RANGE)
    return [end for end in ends if end.parameters[graph.setting.free[0]] == value]


def returning(graph: Graph, plan: Plan, inner: Range) -> Iterator[Solution]:
    """At the `inner` values, which lie just within the ends of the range."""
    setting, plan = graph.setting, plan._replace(asked=(), switches=False)
    for edge, value, side in zip(setting.ranges[0], inner, (-1, 1), strict=True):
        if not (leaving := [end for end in _ends_at(graph, edge) if end.problem.overhangs]):
            continue
        far = edge / _REACH if side * edge < 0 else edge + side * _REACH * setting.widths[0]
        outer = replace(setting, ranges=((min(value, far), max(value, far)),))
        budget = Budget(_BUDGET * plan.budget)
        beyond = Exploration(outer, sections_for(outer, [(0, edge)], plan), plan, budget=budget)
        for end in leaving:
            if budget.left(Account.CYCLES):
                beyond.seed([end.problem.through(end)])
        yield from _ends_at(beyond.graph, value)
