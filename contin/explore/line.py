"""The whole diagram in one parameter."""

import functools
import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from contin.curves import cycles, equilibria
from contin.curves.curve import MANY_STATES, Mark, Start
from contin.curves.search import Searcher
from contin.curves.solution import Finding, Solution
from contin.explore.atlas import Atlas
from contin.explore.attractors import Attractors, Census
from contin.explore.audit import audit_stability, gap_to, untried_intervals
from contin.explore.plan import Plan
from contin.model.setting import Setting
from contin.model.values import Array

_GOLDEN = (5**0.5 - 1) / 2


def spread(setting: Setting, axis: int, count: int) -> list[float]:
    """Values across a range, the first and last just inside its ends.

    They are irrational fractions of it, so they miss the round values at which models degenerate.
    A range over decades gets values in each.
    """
    (low, high), floor = setting.ranges[axis], setting.floors[axis]
    fractions = (np.arange(count) + _GOLDEN) / (count + 0.2)
    values = low + (high - low) * fractions
    if high - low > 10 * floor:
        ends = np.arcsinh(np.array([low, high]) / floor)
        values[1::2] = floor * np.sinh(ends[0] + (ends[1] - ends[0]) * fractions[1::2])
    inset = 1e-3 * _GOLDEN * np.minimum(high - low, np.abs([low, high]) + floor)
    return [low + inset[0], *sorted(values.tolist()), high - inset[1]]


def marks_for(setting: Setting, hidden: Sequence[tuple[int, float]], plan: Plan) -> list[Mark]:
    marks = {place: Mark(*place) for place in hidden}
    for axis, ends in enumerate(setting.ranges):
        marks |= {
            (axis, end): Mark(axis, end, side) for end, side in zip(ends, (1, -1), strict=True)
        }
    for place in plan.asked:
        marks[place] = marks.get(place, Mark(*place))._replace(asked=True)
    return list(marks.values())


def survey(setting: Setting, places: Sequence[Array], seed: int = 0) -> list[list[Solution]]:
    """The equilibria at each parameter set. Each search also starts from the one before."""
    searcher, found = Searcher(setting), list[list[Solution]]()
    for k, parameters in enumerate(places):
        hints = [solution.state for solution in found[-1][:16]] if found else []
        found.append(searcher.find(parameters, seed + k, hints))
    return found


def sized(setting: Setting, found: Sequence[Sequence[Solution]]) -> Setting:
    states = [s.state for s in itertools.chain(*found) if not equilibria.multiple_zeros(setting, s)]
    return setting.sized_by(np.array(states).reshape(-1, len(setting.sizes)))


def start_through(setting: Setting, solution: Solution, origin: Finding | None = None) -> Start:
    return (cycles if solution.orbit else equilibria).through(setting, solution, origin)


def starters(setting: Setting, node: Finding, with_cycles: bool) -> Iterator[Start]:
    """The curves that begin at a special point."""
    solution = node.solution
    if node.type == "BP":
        yield from equilibria.from_branch_point(setting, node)
    if node.type == "H" and "omega" not in node.coefficients:
        yield equilibria.through(setting, solution, node)  # reached from its cycles
    elif not solution.period and with_cycles:
        yield from cycles.from_hopf(setting, node)
    elif node.type == "PD" and with_cycles:
        yield from (cycles if solution.orbit else equilibria).from_doubling(setting, node)
    elif node.type == "BPC" and node.subtype != "degenerate":
        yield from cycles.from_branch_point(setting, node)


class Line:
    def __init__(self, setting: Setting, plan: Plan, is_whole: bool = True) -> None:
        """A line that is not the whole diagram only seeds a plane, and keeps the plane's sizes."""
        self._plan, self._is_whole = plan, is_whole
        self._values = spread(setting, 0, 22 if is_whole and len(setting.sizes) < 40 else 7)
        # Every third value is kept back for the audit's fresh search.
        self._surveyed = [value for k, value in enumerate(self._values) if k % 3 != 1]
        self.atlas = self._empty(setting)

    def _empty(self, setting: Setting) -> Atlas:
        plan = self._plan
        hidden = [*self._values, *(s.parameters[setting.free[0]] for s in plan.starts)]
        marks = marks_for(setting, [(0, value) for value in hidden], plan)
        return Atlas(setting, marks, functools.partial(starters, with_cycles=plan.cycles), plan)

    def explore(self) -> Atlas:
        """Fill `atlas`. If the audit finds faults, try once more with finer steps."""
        setting, found = self.atlas.setting, []
        if self._plan.search:
            self._plan.progress("searching for equilibria")
            found = survey(setting, [setting.placed([value]) for value in self._surveyed])
        if self._is_whole:
            setting = sized(setting, [*found, self._plan.starts])
        first = self._attempt(setting, found)
        if first.faults and self._is_whole:
            finer = self._attempt(replace(setting, fineness=3.0), found)
            self.atlas = finer if finer.faults < first.faults else first
        return self.atlas

    def _attempt(self, setting: Setting, found: list[list[Solution]]) -> Atlas:
        self.atlas = atlas = self._empty(setting)
        # Cycles end on equilibria, and curves on larger faces, so those come first.
        atlas.postponed = waiting = list[Start]()
        for solution in sorted(self._simple(itertools.chain(*found)), key=lambda s: -len(s.face)):
            atlas.seed(start_through(setting, solution))
        if self._plan.search:
            fresh = survey(setting, [setting.placed([v]) for v in self._values[1::3]], seed=1000)
            for solution in self._simple(itertools.chain(*fresh)):
                atlas.seed(start_through(setting, solution))
            for solution in Searcher(setting).roam(seed=2000):  # isolas between those values
                is_finite = np.all(np.abs(solution.state) < 1e-2 * setting.largest)
                if is_finite and not equilibria.multiple_zeros(setting, solution):
                    self._seed_off_mark(start_through(setting, solution)._replace(optional=True))
        atlas.postponed = None
        if waiting and self._is_whole and len(setting.sizes) >= MANY_STATES:
            logging.getLogger("contin").warning(
                "Cycles of %d states are slow to compute; --no-cycles leaves them out.",
                len(setting.sizes),
            )
        atlas.queue.extend(waiting)
        atlas.drain()
        for solution in self._plan.starts:
            atlas.seed(start_through(setting, solution))
        if self._plan.search and (self._plan.cycles or not atlas.tracks):
            self._simulate(found)
        if not atlas.tracks:
            atlas.warnings.append("No equilibrium or cycle was found in the range.")
        audit_stability(atlas)
        return atlas

    def _simple(self, solutions: Iterable[Solution]) -> Iterator[Solution]:
        """Without multiple roots. One that lies on a face is followed as that face's solution."""
        atlas = self.atlas
        for solution in solutions:
            if not (zeros := equilibria.multiple_zeros(atlas.setting, solution)):
                yield solution
            elif not zeros <= set(atlas.setting.system.faces):
                atlas.warn("equilibrium", solution, equilibria.MULTIPLE_ROOT, curable=False)

    def _seed_off_mark(self, start: Start) -> None:
        """Follow a solution at any parameter value, unless a known curve passes through it."""
        atlas, solution = self.atlas, start.solution
        alike = (t for t in atlas.tracks if (t.kind, t.face) == (start.kind, solution.face))
        if all(gap_to(atlas.setting, track, solution)[0] > 5e-3 for track in alike):
            atlas.marks.append(Mark(0, solution.parameters[atlas.setting.free[0]]))
            atlas.seed(start)

    def _starts_on(self, attractors: Attractors) -> Iterator[Start]:
        setting, plan = self.atlas.setting, self._plan
        yield from (
            start_through(setting, solution) for solution in self._simple(attractors.steady)
        )
        for cycle, turns in attractors.cycles if plan.cycles else ():
            doublings = (turns & -turns).bit_length() - 1
            if doublings <= plan.doublings and turns <= max(12, 2**plan.doublings):
                yield start_through(setting, cycle)._replace(doublings=doublings)

    def _simulate(self, found: list[list[Solution]]) -> None:
        """Seed the attractors that no curve has reached: across the range, then in its gaps."""
        atlas, plan, setting = self.atlas, self._plan, self.atlas.setting
        census, last = Census(setting, 2, plan.cancelled), len(self._surveyed) - 1
        count = last + 1 if setting.system.is_map else 7
        count = count if self._is_whole and len(setting.sizes) <= 20 else 3
        for k in (tried := np.linspace(0, last, count).astype(int).tolist()):
            plan.progress("simulating")
            place, known = setting.placed([self._surveyed[k]]), len(atlas.tracks)
            for start in self._starts_on(census.at(place, k, found[k])):
                atlas.seed(start)
            if len(atlas.tracks) > known and self._is_whole:  # it may have mirror images
                thorough = Census(setting, 10, plan.cancelled)
                for start in self._starts_on(thorough.at(place, 100 + k, found[k])):
                    atlas.seed(start)
        for low, high in untried_intervals(atlas, [self._surveyed[k] for k in tried])[
            : 8 if self._is_whole else 2
        ]:
            middle = setting.placed([low + (high - low) * _GOLDEN])
            for start in self._starts_on(census.at(middle, 0)):
                self._seed_off_mark(start)
