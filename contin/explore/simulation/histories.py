"""Attractors that no constant history leads to. With a delay, many may coexist."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contin.explore.budget import Account
from contin.explore.exploration import Exploration
from contin.explore.plan import Plan
from contin.explore.simulation.captures import captures
from contin.explore.simulation.settling import BRIEF, Ending, Settler
from contin.explore.simulation.starts import other_starts
from contin.problems.contract import Solution

_ROWS = 8  # of each curve, whose echoes are tried
_STARTS, _IN_VAIN = 8, 6  # at each value; and whole runs in a row that find nothing new
_MOST_TURNS = 4  # a longer cycle belongs to a cascade, or to a window in chaos


class Histories:
    def __init__(self, exploration: Exploration, plan: Plan) -> None:
        self._exploration, self._graph, self._plan = exploration, exploration.graph, plan
        self._setting, self._budget = exploration.setting, exploration.budget

    def run(self, values: Sequence[float]) -> None:
        self._stir(values)
        self._follow_echoes()

    def _follow(self, solution: Solution) -> None:
        self._exploration.seed_anywhere(replace(solution.problem.through(solution), optional=True))

    def _stir(self, values: Sequence[float]) -> None:
        """Simulate from histories that oscillate, and in which angles turn."""
        setting, graph, in_vain = replace(self._setting, is_stirred=True), self._graph, 0
        settler, places = Settler(setting, self._plan.cancelled), setting.placed(np.c_[values])
        stable = graph.stable_at(values)
        steady = [[s for s in each if not s.problem.is_cycle] for each in stable]
        starts = other_starts(settler.search, places, steady, [[]] * len(values), (0, _STARTS), 0)
        runs = captures(settler, places, starts, stable)
        for k in range(_STARTS):
            for value, place, each in zip(values, places, runs, strict=True):
                left = self._budget.left(Account.GAPS) - settler.work - settler.search.work
                if left <= 0 or in_vain >= _IN_VAIN * len(values) / 2:
                    break
                if k < len(each) and not (each[k].solution or each[k].has_escaped):
                    self._plan.report("simulating from oscillating histories")
                    [known], curves = graph.stable_at([value]), len(graph.curves)
                    end = settler.destination(place, each[k].start, known, BRIEF + 1)
                    if end.ending is Ending.SOLUTION and end.solution and end.turns <= _MOST_TURNS:
                        self._follow(end.solution)
                    in_vain = (in_vain + 1) * (len(graph.curves) == curves)
        self._budget.spend(Account.GAPS, settler.work + settler.search.work)

    def _follow_echoes(self) -> None:
        """Those that are stable. Their own curves have echoes too."""
        graph, setting, budget = self._graph, self._setting, self._budget
        for curve in graph.curves:  # which grow meanwhile
            shares = np.linspace(0, len(curve.samples.free) - 1, _ROWS + 2)[1:-1]
            rows = curve.samples.take(np.unique(shares.astype(int)))
            for guess in curve.problem.family.echoes(setting, rows):
                if budget.left(Account.CYCLES) and not graph.shows(guess, as_stable=False):
                    self._plan.report("trying cycles with a longer or shorter delay")
                    found = (finder := guess.problem.finder(setting)).refine(guess)
                    budget.spend(Account.CYCLES, finder.work)
                    if found and found.is_stable:
                        self._follow(found)
