"""Orbits made from other solutions, for Newton's method to start from or a branch to end on."""

from collections.abc import Sequence

import numpy as np

from contin.core.collocation.orbit import Orbit, unlogged
from contin.core.integration.series import TimeSeries
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.boundary_value.problem import STIFF, orbit_of
from contin.problems.contract import Family, Solution
from contin.problems.equilibrium import Equilibrium
from contin.tolerances import MESH_ERROR, SAME_SOLUTION, TINY

RARE = MESH_ERROR  # a population this far below its usual size no longer affects the others


def simulated(
    setting: Setting, family: Family, parameters: Array, series: TimeSeries, start: float
) -> Solution:
    """The guess that a trajectory from `start` to its end is one period."""
    period = float(series.times[-1] - start)
    first = series.times.searchsorted(start + SAME_SOLUTION * period, side="right")
    inner = (series.times[first:] - start) / period
    steps = np.append(0, inner)
    count = int(np.clip(len(steps), 24, max(1024, len(steps) // 2)))
    mesh = np.interp(np.linspace(0, len(inner), count + 1), np.arange(len(steps)), steps)
    gap = series.values[-1] - series(np.array([start]))[0]
    orbit = Orbit.through(
        mesh, lambda t: series(start + period * t) - t[:, None] * gap, series.signs
    )
    states, family = (
        unlogged(orbit.values[:, 0], series.signs),
        family.on(setting.face_of(series.signs)),
    )
    low, high = states.min(axis=0), states.max(axis=0)
    return Solution(family, parameters, states[0], period, low, high, np.zeros(0), orbit)


def small_cycle(
    setting: Setting, family: Family, centre: Solution, omega: float, radius: float
) -> Solution:
    """The Hopf normal form's cycle to second order, with a root-mean-square radius in the chart."""
    at = Expansion(setting, centre)
    q = at.null_vectors(1j * omega)[0]
    signs = np.sign(centre.state) * setting.system.has_face
    unit = np.where(signs != 0, centre.state, setting.sizes)
    q *= radius / np.sqrt(2) / np.linalg.norm(q / unit)
    second = np.nan_to_num(at.resolve(2j * omega, at.form(q, q)))
    base = np.where(signs != 0, np.log(np.abs(unit)), centre.state)

    def values(times: Array) -> Array:
        turn = np.exp(2j * np.pi * times)[:, None]
        shift = (2 * q * turn + second * turn**2).real
        return base + np.where(signs != 0, shift / unit, shift)

    period = 2 * np.pi / omega
    stiff = period * np.abs(centre.spectrum).max() > STIFF
    orbit = Orbit.through(np.linspace(0, 1, 25), values, signs, stiff)
    return centre._replace(problem=family, period=period, orbit=orbit)


def collapsed(solution: Solution) -> Solution:
    """The equilibrium at the centre of a tiny cycle."""
    centre, family = (solution.low + solution.high) / 2, Equilibrium(solution.face)
    spectrum = np.append(np.log(solution.spectrum + TINY * 1j), 0) / solution.period
    spectrum[np.argsort(np.abs(spectrum))[:2]] = 2j * np.pi / solution.period * np.array([1, -1])
    return Solution(family, solution.parameters, centre, 0, centre, centre, spectrum)


def doubled(solution: Solution) -> Solution:
    return solution._replace(period=2 * solution.period, orbit=orbit_of(solution).doubled())


def halved(setting: Setting, solution: Solution, within: float) -> Solution | None:
    """The cycle of half the period, if this one runs through it twice."""
    orbit = orbit_of(solution)
    if not orbit.repeats(2, setting.sizes, within):
        return None
    roots = np.sqrt(solution.spectrum.astype(complex))
    roots[np.argmin(np.abs(roots - 1))] *= -1
    return solution._replace(period=solution.period / 2, orbit=orbit.first_lap(2), spectrum=roots)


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
    growth = solution.period * (growth - moments * growth[-1])
    growth += np.log(10 * RARE * setting.sizes[invader]) - growth.max()
    values, signs = orbit.values.copy(), orbit.signs.copy()
    values[..., invader], signs[invader] = np.interp(orbit.node_times, moments, growth), sign
    family = solution.problem.on(solution.face - {invader})
    return solution._replace(problem=family, orbit=orbit._replace(values=values, signs=signs))
