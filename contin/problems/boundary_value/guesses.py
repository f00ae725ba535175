"""Orbits made from other solutions, for Newton's method to start from or a branch to end on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from contin.core.collocation.itinerary import itinerary_of
from contin.core.collocation.orbit import Orbit
from contin.core.integration.series import TimeSeries
from contin.core.integration.trajectory import Trajectory
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.algebraic.problem import AlgebraicFamily
from contin.problems.boundary_value.problem import BoundaryValueProblem, orbit_of, rest_of
from contin.problems.contract import Family, Solution, Tally
from contin.tolerances import MESH_ERROR, NEWTON, SAME_SOLUTION

RARE = MESH_ERROR  # a population this far below its usual size no longer affects the others
_LEAST_IN_SEGMENT = 4  # intervals
_SIMULATED_PERIODS, _MOST_STEPS = 2.3, 50_000  # a whole one lies between jumps among them


def _mesh(series: TimeSeries, start: float) -> tuple[Array, tuple[int, ...]]:
    """One that follows the steps from this time on, and its intervals that end in jumps."""
    period, first = series.times[-1] - start, series.times.searchsorted(start, side="right") - 1
    if not len(jumps := series.jumps[series.jumps[:, 0] > first]):
        first = series.times.searchsorted(start + SAME_SOLUTION * period, side="right")
        steps = np.append(0, (series.times[first:] - start) / period)
        count = int(np.clip(len(steps), 24, max(1024, len(steps) // 2)))
        return np.interp(
            np.linspace(0, len(steps) - 1, count + 1), np.arange(len(steps)), steps
        ), ()
    rows = zip([first, *jumps[:-1, 1]], jumps[:, 0], strict=True)
    parts = [np.linspace(a, b, max(b - a, _LEAST_IN_SEGMENT), endpoint=False) for a, b in rows]
    times = np.interp(np.concatenate(parts), np.arange(len(series.times)), series.times)
    return np.append((times - start) / period, 1), tuple(
        (np.cumsum([*map(len, parts)]) - 1).tolist()
    )


def extremes_of(setting: Setting, winding: Sequence[int], states: Array) -> tuple[Array, Array]:
    """As a `Solution` has them."""
    if not winding:
        return states.min(axis=0), states.max(axis=0)
    lags = setting.lags(winding)
    low, high = extremes_of(setting, (), states - lags.ratios * states[:, [lags.lead]])
    return lags.extremes(low, high, setting.turns[lags.lead])


def simulated(
    setting: Setting, family: Family, parameters: Array, series: TimeSeries, start: float
) -> Solution:
    """The guess that a trajectory from `start` to its end is one period."""
    period, (mesh, breaks) = float(series.times[-1] - start), _mesh(series, start)
    [first] = series(np.array([start]))
    whole = first - setting.wrapped(first)
    gap = setting.apart(series.values[-1], first)
    drift, turns = series.values[-1] - first - gap, setting.turns
    winding = np.round(drift / (turns + (turns == 0))).astype(int)
    drift, gap = winding * turns, gap * (not breaks)

    def values(shares: Array) -> Array:
        # A node that rounding puts before a jump would get the values there.
        times = start + period * np.where(
            np.isin(shares, mesh) & bool(breaks), shares + NEWTON, shares
        )
        return series(times) - whole - shares[:, None] * (gap + drift)

    orbit = Orbit.through(mesh, values, series.signs)._replace(breaks=breaks)
    if winding.any():
        orbit = orbit._replace(winding=tuple(winding.tolist()), drift=drift)
    states = np.vstack(
        [orbit.states(mesh[:-1]), *[orbit.states(orbit.segments[1], True)] * bool(breaks)]
    )
    firings = itinerary_of(setting, parameters, period, orbit).firings
    family = replace(family.on(setting.face_of(series.signs)), tally=Tally(orbit.winding, firings))
    low, high = extremes_of(setting, orbit.winding, states)
    return Solution(family, parameters, states[0], period, low, high, np.zeros(0), orbit)


def by_simulation(
    setting: Setting, family: Family, parameters: Array, state: Array, period: float
) -> tuple[Solution | None, float]:
    """The guess from a state and a rough period, if it is of this family; and the work."""
    if setting.system.clock is not None:
        forcing = setting.forcing_period(parameters)
        period = forcing * max(1, round(period / forcing))
    trajectory = Trajectory(setting, parameters, state)
    series = trajectory.advance(_SIMULATED_PERIODS * period, _MOST_STEPS)
    times = series.times[series.jumps[:, 1]]
    has_jumps = cast(BoundaryValueProblem, family).has_jumps
    if series.times[-1] < _SIMULATED_PERIODS * period or has_jumps != (len(times) > 1):
        return None, trajectory.work
    if has_jumps:
        last = 1 + np.abs(times[1:] - times[0] - period).argmin()
        series, start = series.until(series.jumps[last, 1] + 1), times[0]
    else:
        series, start = series.ending_at(period), 0.0
    return simulated(setting, family, parameters, series, start), trajectory.work


def small_cycle(
    setting: Setting, family: Family, centre: Solution, omega: float, radius: float
) -> Solution:
    """The Hopf normal form's cycle to second order, with a root-mean-square radius in the chart."""
    at, n = cast(AlgebraicFamily, centre.problem).expansion(setting, centre), len(centre.state)
    q = at.null_vectors(1j * omega)[0]
    signs = np.sign(centre.state) * setting.system.has_face
    unit = np.where(signs != 0, centre.state, setting.sizes)
    q *= radius / np.sqrt(2) / np.linalg.norm(q[:n] / unit)
    q, second = q[:n], np.nan_to_num(at.resolve(2j * omega, at.form(q, q)))[:n]
    base = np.where(signs != 0, np.log(np.abs(unit)), centre.state)

    def values(times: Array) -> Array:
        turn = np.exp(2j * np.pi * times)[:, None]
        shift = (2 * q * turn + second * turn**2).real
        return base + np.where(signs != 0, shift / unit, shift)

    period = 2 * np.pi / omega
    stiff = is_stiff(setting, family, centre, period)
    orbit = Orbit.through(np.linspace(0, 1, 25), values, signs, stiff)
    return centre._replace(problem=family, period=period, orbit=orbit)


def is_stiff(setting: Setting, family: Family, solution: Solution, period: float) -> bool:
    rates = np.linalg.eigvals(Expansion(setting, solution).balanced)
    return bool(period * np.abs(rates).max() >= cast(BoundaryValueProblem, family).stiff)


def collapsed(setting: Setting, solution: Solution) -> Solution:
    """The equilibrium at the centre of a tiny cycle."""
    centre, family = (solution.low + solution.high) / 2, rest_of(solution)
    rest = Solution(family, solution.parameters, centre, 0, centre, centre, np.zeros(0))
    return rest._replace(spectrum=family.eigenvalues(setting, rest))


def _over(solution: Solution, laps: float, orbit: Orbit) -> Solution:
    family = replace(solution.problem, tally=solution.problem.tally.times(laps))
    return solution._replace(problem=family, period=laps * solution.period, orbit=orbit)


def doubled(solution: Solution) -> Solution:
    return _over(solution, 2, orbit_of(solution).doubled())


def first_lap(solution: Solution, laps: int) -> Solution:
    return _over(solution, 1 / laps, orbit_of(solution).first_lap(laps))


def reversed_in_time(solution: Solution) -> Solution:
    return _over(solution, -1, orbit_of(solution).reversed())._replace(period=solution.period)


def halved(setting: Setting, solution: Solution, within: float) -> Solution | None:
    """The cycle of half the period, if this one runs through it twice."""
    orbit = orbit_of(solution)
    if not orbit.repeats(2, setting.sizes, within):
        return None
    roots = np.sqrt(solution.spectrum.astype(complex))
    roots[np.argmin(np.abs(roots - 1))] *= -1
    return first_lap(solution, 2)._replace(spectrum=roots)


def without(solution: Solution, gone: Sequence[int]) -> Solution:
    """The cycle with these states set to zero."""
    orbit, keep = orbit_of(solution), np.ones(len(solution.state))
    keep[list(gone)] = 0
    return solution._replace(
        problem=solution.problem.on(solution.face | frozenset(gone)),
        state=solution.state * keep,
        low=solution.low * keep,
        high=solution.high * keep,
        orbit=orbit._replace(values=orbit.values * keep, signs=orbit.signs * keep),
    )


def invaded(setting: Setting, solution: Solution, invader: int, sign: int) -> Solution:
    """A cycle of the face with a trace of one of its states.

    To first order, that state's logarithm is the integral of its growth rate along the cycle.
    """
    orbit = orbit_of(solution)
    moments = orbit.moments(4)
    rates = setting.invasion_rates(solution.parameters, orbit.states(moments).T)[invader]
    growth = np.append(0, np.cumsum(np.diff(moments) * (rates[1:] + rates[:-1]) / 2))
    times, lost = orbit.node_times, growth[-1]
    # What it gains in a period is taken off again: steadily, or in equal shares at the jumps.
    shares = (
        np.searchsorted(orbit.breaks, range(len(times)))[:, None] / len(orbit.breaks)
        if orbit.breaks
        else times
    )
    growth = solution.period * (np.interp(times, moments, growth) - shares * lost)
    values, signs = orbit.values.copy(), orbit.signs.copy()
    values[..., invader] = growth + np.log(10 * RARE * setting.sizes[invader]) - growth.max()
    signs[invader] = sign
    family = solution.problem.on(solution.face - {invader})
    return solution._replace(problem=family, orbit=orbit._replace(values=values, signs=signs))
