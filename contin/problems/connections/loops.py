"""From a cycle of long period to the loop of saddles that it nears."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value import ends
from contin.problems.boundary_value.problem import orbit_of
from contin.problems.connections.connection import converged
from contin.problems.connections.ring import neutral_ring
from contin.problems.connections.saddles import Spectra
from contin.problems.connections.truncation import Track
from contin.problems.contract import BranchStart, NormalForm, Singularity, Solution, SpecialPoint
from contin.tolerances import SAME_POINT, SAME_SOLUTION, VISIBLE

HETEROCLINIC = Singularity("HET", tests=(), within=0, is_end=True)
_NEAR = 0.1  # of its extent: no farther off does a cycle pass a saddle of its loop
_LONG = 0.1  # of its period
_MOST_VISITS = 8
_ALLOWANCE = 5  # times the uncertainty of the cycle's estimate: how far off the loop may be


class _Visit(NamedTuple):
    moment: float  # as a share of the period
    share: float  # of the period, for which it stays
    gap: float
    saddle: Array

    @property
    def is_certain(self) -> bool:
        """A cycle may pass a saddle on a face as closely as it likes, but does not stay long."""
        return self.gap < VISIBLE and self.share > _LONG


def _visits(setting: Setting, cycle: Solution) -> list[_Visit]:
    """The longest first. An orbit with jumps has no leg that could be solved for."""
    if orbit_of(cycle).breaks:
        return []
    orbit, visits = orbit_of(cycle), []
    moments = orbit.moments(2)[:-1]
    states = orbit.states(moments)
    speeds = ends.speeds_at(setting, cycle, states)
    is_open = (speeds <= np.roll(speeds, 1)) & (speeds <= np.roll(speeds, -1))
    is_open &= speeds < ends.SLOW * speeds.max()
    for _ in range(_MOST_VISITS):
        if not is_open.any():
            break
        k = int(np.where(is_open, speeds, np.inf).argmin())
        saddle = ends.nearby_saddle(setting, cycle, _NEAR, states[k])
        centre = saddle.state if saddle else states[k]
        gaps = ends.gaps_to(setting, cycle, centre, states)
        is_far = (gaps > _NEAR) & (np.arange(len(gaps)) != k)
        passes = np.cumsum(is_far) % max(1, is_far.sum())
        is_here = (passes == passes[k]) & ~is_far
        nearest = np.where(is_here, gaps, np.inf).argmin()
        if saddle and gaps[k] < _NEAR:
            share = np.diff(moments, append=1)[is_here].sum()
            visits.append(_Visit(moments[nearest], share, gaps[nearest], centre))
        is_open &= ~is_here
    return sorted(visits, key=lambda visit: -visit.share)


def are_one(setting: Setting, state: Array, other: Array) -> bool:
    return bool(np.all(np.abs(setting.apart(state, other)) < SAME_POINT * setting.sizes))


def _distinct(setting: Setting, saddles: Array) -> Array:
    is_new = [not any(are_one(setting, x, y) for y in saddles[:k]) for k, x in enumerate(saddles)]
    return saddles[is_new]


def _persists(setting: Setting, cycle: Solution, track: Track, pair: Array) -> bool:
    """Whether a leg runs to a saddle with fewer unstable directions, in the face that holds it."""
    is_rare = np.abs(track.states_at(track.times)).max(axis=0) < _NEAR * (cycle.high - cycle.low)
    face = setting.face_of(pair.any(axis=0) | ~is_rare) | cycle.face
    first, second = Spectra.at(setting, face, cycle.parameters, pair).unstable
    return first > second


def _breaking_legs(
    setting: Setting, cycle: Solution, visits: list[_Visit]
) -> Iterator[tuple[Track, Array]]:
    """Those that exist at one value only, each with the saddles from its own start on."""
    saddles = np.array([visit.saddle for visit in visits])
    moments = [*(visit.moment for visit in visits), 1 + visits[0].moment]
    for k in range(len(visits)):
        track, order = Track.of(cycle, *moments[k : k + 2]), np.roll(saddles, -k, axis=0)
        if are_one(setting, order[0], order[1 % len(order)]):
            yield track, order[:1]
        elif not _persists(setting, cycle, track, order[:2]):
            yield track, order


def _loop(
    setting: Setting, cycle: Solution, visits: list[_Visit], reach: float
) -> BranchStart | None:
    """If all its legs exist at one value, within reach of the cycle's."""
    legs, index = list(_breaking_legs(setting, cycle, visits)), setting.free[0]
    starts = [converged(setting, cycle.problem, cycle.parameters, *leg) for leg in legs]
    saddles = np.array([visit.saddle for visit in visits])
    starts = starts or [neutral_ring(setting, cycle.parameters, saddles)]
    values = np.array([start.solution.parameters[index] if start else np.nan for start in starts])
    is_one = np.ptp(values) < SAME_SOLUTION * setting.parameter_scale(values[:1])[0]
    return starts[0] if is_one and abs(values[0] - cycle.parameters[index]) < reach else None


def point_on(setting: Setting, start: BranchStart, orbit: Solution) -> SpecialPoint:
    """The special point of a connection, with this orbit to show for it."""
    found = start.solution
    saddles = np.array([saddle.state for saddle in found.saddles])
    form = Spectra.at(setting, orbit.face, found.parameters, saddles).normal_form(saddles)
    solution = orbit._replace(parameters=found.parameters, state=found.state, saddles=found.saddles)
    row = ends.HOMOCLINIC if len(saddles) == 1 else HETEROCLINIC
    return SpecialPoint(row, solution, form, 0, is_end=True, curve=start)


def _approximate(setting: Setting, point: SpecialPoint, saddles: Array) -> SpecialPoint:
    cycle, coefficients = point.solution, point.normal_form.coefficients
    spectra = Spectra.at(setting, cycle.face, cycle.parameters, saddles)
    if not orbit_of(cycle).breaks:  # or else the jumps decide the cycles' stability too
        coefficients = {**spectra.normal_form(saddles).coefficients, **coefficients}
    return replace(
        point,
        singularity=ends.HOMOCLINIC if len(saddles) == 1 else HETEROCLINIC,
        solution=cycle._replace(saddles=spectra.saddles(saddles)),
        normal_form=NormalForm("approximate", coefficients),
    )


def loop_beside(setting: Setting, cycle: Solution, reach: float = 0.0) -> SpecialPoint | None:
    """The loop that a cycle all but runs along, or that is this far off in the parameter."""
    visits = _visits(setting, cycle)
    scale = setting.parameter_scale(cycle.parameters[list(setting.free)])[0]
    # A saddle that the cycle only passes by is no part of the loop.
    for count in range(len(visits), 0, -1):
        ordered = sorted(visits[:count], key=lambda visit: visit.moment)
        if start := _loop(setting, cycle, ordered, reach + SAME_POINT * scale):
            return point_on(setting, start, cycle)
        if visits[count - 1].is_certain:
            break
    return None


def located(setting: Setting, estimate: SpecialPoint) -> SpecialPoint:
    """The loop that a long cycle stands for; or else that cycle, marked as approximate."""
    cycle, uncertainty = estimate.solution, estimate.normal_form.coefficients.get("uncertainty", 0)
    if found := loop_beside(setting, cycle, _ALLOWANCE * uncertainty):
        return found
    close = sorted(
        (visit for visit in _visits(setting, cycle) if visit.is_certain), key=lambda v: v.moment
    )
    saddles = np.array([visit.saddle for visit in close] or [cycle.state])
    return _approximate(setting, estimate, _distinct(setting, saddles))
