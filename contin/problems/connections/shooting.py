"""From a trajectory that passes from saddle to saddle to their connection, and on to its cycles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from contin.core.integration.series import TimeSeries
from contin.model.setting import Setting
from contin.problems.boundary_value.ends import nearby_saddle
from contin.problems.connections.connection import converged
from contin.problems.connections.loops import are_one, loop_beside, point_on
from contin.problems.connections.truncation import Track
from contin.problems.contract import BranchStart, Family, NormalForm, Solution, SpecialPoint
from contin.problems.equilibrium import Equilibrium

_ENDLESS = "The unstable cycles that wind towards the loop of a saddle-focus are not followed."


def _cycles(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    """Those of a focus may fold without end. Some attract only where volumes shrink."""
    [saddle], start = point.solution.saddles, point.solution.problem.through(point.solution, point)
    rates = saddle.spectrum.real
    may_attract = np.sum(rates > 0) == 1 and rates.sum() < 0
    yield replace(start, omission=_ENDLESS) if saddle.is_focus and not may_attract else start


def connection_along(
    setting: Setting, family: Family, series: TimeSeries, ends: Sequence[Solution], direction: int
) -> SpecialPoint | None:
    """The series leaves the first of the rough saddles for the last, forwards or back in time."""
    found = list(filter(None, map(Equilibrium.finder(setting).refine, ends[::direction])))
    if len(found) < len(ends):
        return None
    times, saddles = np.abs(series.times), np.array([saddle.state for saddle in found])
    track = Track(direction * times[::direction], lambda t: series.states_at(direction * t))
    family, is_loop = family.on(setting.face_of(series.signs)), len(ends) == 1
    if not (start := converged(setting, family, ends[0].parameters, track, saddles, is_loop)):
        return None
    point = point_on(setting, start, start.solution)
    if is_loop:
        return replace(point, singularity=replace(point.singularity, branches=_cycles))
    return replace(point, normal_form=NormalForm("open"))


def connection_near(
    setting: Setting, rough: Solution, series: TimeSeries, reach: float
) -> SpecialPoint | None:
    """From a user's orbit: a long cycle, or else one that begins and ends beside saddles."""
    if point := loop_beside(setting, rough, reach):
        return point
    first, last = (nearby_saddle(setting, rough, np.inf, x) for x in series.states[[0, -1]])
    if not (first and last):
        return None
    ends = [first] if are_one(setting, first.state, last.state) else [first, last]
    point = connection_along(setting, rough.problem, series, ends, 1)
    return (
        point
        if point and np.abs(point.solution.parameters - rough.parameters).max() < reach
        else None
    )
