"""Normal forms of doublings and torus points of cycles with delays, scaled as those without.

Nearby orbits are y(s) + w q(s) + ..., where w' = c w |w|^2 and s' = 1 + a |w|^2. A delayed value
then lies at s - lag (1 + a |w|^2), with the amplitude w (1 - lag c |w|^2).
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from contin.core.collocation.chart import MOMENT, PERIOD, Chart
from contin.core.collocation.linearisation import stage_weights
from contin.core.collocation.orbit import Orbit, scheme, unlogged
from contin.model.expressions.expression import Expr, Formulas
from contin.model.expressions.past import with_stand_ins
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.normal_forms import Criticality, Derivatives, cubic_share
from contin.problems.boundary_value.problem import BoundaryValueProblem, orbit_of
from contin.problems.contract import Solution
from contin.tolerances import ROUNDING


def _code(chart: Chart) -> tuple[Derivatives, Formulas, list[int]]:
    """The rates in the present and delayed unknowns; the lags; and the unknown of each."""
    rates, pasts = with_stand_ins(chart.flow)
    lags = Formulas([x.args[1] for x in pasts])
    return (
        Derivatives(rates, [*chart.y, *pasts.values()]),
        lags,
        [chart.y.index(x.args[0]) for x in pasts],
    )


class _Reading:
    """From values at an orbit's nodes: all unknowns at its stages, and then their pasts."""

    def __init__(self, orbit: Orbit, lags: Array, unknowns: list[int], n: int) -> None:
        times = orbit.node_times[:, 1:].reshape(-1, 1) - lags
        laps = np.floor(times - ROUNDING)  # a Radau point belongs to the interval that it ends
        k = orbit.mesh[1:-1].searchsorted((times := times - laps) - ROUNDING)
        widths, monomials = np.diff(orbit.mesh)[k, None], scheme(orbit.stiff).monomials
        x, powers = (times - orbit.mesh[k])[..., None] / widths, np.arange(len(monomials))
        self.laps, self.values = laps[..., None], x**powers @ monomials
        self.slopes = powers[1:] * x ** powers[:-1] @ monomials[1:] / widths
        self.columns = (k[..., None] * len(powers) + powers) * n + np.array(unknowns)[:, None]

    def __call__(self, nodes: Any, factor: complex, slopes: bool = False) -> Any:
        """For a function that returns multiplied by the factor."""
        weights = (self.slopes if slopes else self.values) * factor**self.laps
        return (weights * nodes[self.columns]).sum(axis=-1)


class DelayedCycleExpansion:
    """Vectors are in the chart."""

    def __init__(self, setting: Setting, cycle: Solution) -> None:
        family, orbit = cast(BoundaryValueProblem, cycle.problem), orbit_of(cycle)
        chart = setting.system.once(("chart", family), lambda: family.chart(setting))
        self._rates, lags, delayed = setting.system.once(("forms", family), lambda: _code(chart))
        own, self._orbit, self._has_flow = chart.active, orbit, chart.has_flow
        is_log, sizes, n = orbit.signs[own] != 0, setting.sizes[own], len(own)
        at: dict[Expr, Any] = dict(zip(setting.system.parameters, cycle.parameters, strict=True))
        at |= zip(chart.sizes, sizes * np.where(is_log, orbit.signs[own], 1), strict=True)
        drift = orbit.drift + np.zeros(len(orbit.signs))
        at |= {PERIOD: cycle.period} | {x: drift[i] for i, x in chart.drifts.items()}
        self._n, self._lags, unknowns = n, np.append(np.zeros(n), lags(at)), [*range(n), *delayed]
        self._read = read = _Reading(orbit, self._lags, unknowns, n)
        values = orbit.values[..., own]
        y = np.where(is_log, values - np.log(sizes), values / sizes).ravel()
        self._at = at | dict(zip(self._rates.variables, read(y, 1).T, strict=True))
        self._at[MOMENT], self._weights = orbit.node_times[:, 1:].ravel(), stage_weights(orbit)
        self._velocity = read(y, 1, slopes=True) + (drift[own] / sizes)[unknowns]
        states = unlogged(orbit.values[:, 1:].reshape(-1, len(drift)), orbit.signs)
        self._units = np.where(is_log, states[:, own], sizes)
        self._jacobians = self._rates(self._at)

    def _operator(self, factor: complex) -> Any:
        """v' - A v - B v(s - lag) at the stages, and then the gaps at the mesh points."""
        from scipy.sparse import coo_array

        read, n, orbit = self._read, self._n, self._orbit
        weights = -self._jacobians[..., None] * (read.values * factor**read.laps)[:, None]
        weights[:, range(n), range(n)] += read.slopes[:, :n]
        count, size = weights.shape[0] * n, orbit.values[..., :n].size
        rows, columns = np.broadcast_arrays(
            np.arange(count).reshape(-1, n, 1, 1), read.columns[:, None]
        )
        nodes = np.arange(size).reshape(len(orbit.values), -1, n)
        joined = np.concatenate([nodes, np.roll(nodes[:, :1], -1, axis=0)], axis=1)
        gaps = (
            np.append(scheme(orbit.stiff).monomials.sum(axis=0), -1 + 0 * factor)[:, None]
            + 0 * joined
        )
        gaps[-1, -1] *= factor
        below = count + np.arange(size - count).reshape(-1, 1, n) + 0 * joined
        entries, *places = (
            np.append(*pair) for pair in ((weights, gaps), (rows, below), (columns, joined))
        )
        return coo_array((entries, tuple(places)), shape=(size, size)).tocsc()

    def _solver(self, matrix: Any) -> Any:
        from scipy.sparse.linalg import splu

        try:
            return splu(matrix)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None

    def _padded(self, source: Any) -> Any:
        return np.append(source, np.zeros(len(self._orbit.values) * self._n))

    def _with_lags(self, vector: Any) -> Any:
        """What the equations lose where a function's rate of growth, or pace, gains the vector."""
        return vector[:, : self._n] + np.einsum("sij,sj->si", self._jacobians, self._lags * vector)

    def _eigenfunction(self, multiplier: complex) -> tuple[Any, Any, Any]:
        """It, its slope, and the weights that tell from a source how fast it makes that grow."""
        solver = self._solver(self._operator(multiplier))
        nodes = row = np.random.default_rng(0).normal(size=solver.shape[0])
        for _ in range(2):
            nodes, row = solver.solve(nodes), solver.solve(row, "T")
        q = self._read(nodes, multiplier)
        nodes /= np.sqrt(self._weights @ (np.abs(q[:, : self._n] * self._units) ** 2).sum(axis=1))
        q, row = self._read(nodes, multiplier), row[: self._units.size].reshape(-1, self._n)
        return q, self._read(nodes, multiplier, slopes=True), row / (row * self._with_lags(q)).sum()

    def _response(self, source: Any, factor: complex) -> Any:
        return self._read(self._solver(self._operator(factor)).solve(self._padded(source)), factor)

    def _mean(self, source: Any) -> tuple[Any, float]:
        """The periodic response, and the change of pace without which there is none."""
        from scipy.sparse import block_array

        if not self._has_flow:
            return self._response(source, 1.0), 0.0
        velocity, column = self._velocity[:, : self._n], self._with_lags(self._velocity)
        # A full row would fill the factors in, so one value is pinned until the end.
        pin = np.zeros(self._orbit.values[..., : self._n].shape)
        pin[:, 1:].flat[np.abs(velocity).argmax()] = 1
        matrix = block_array(
            [[self._operator(1.0), self._padded(column)[:, None]], [pin.reshape(1, -1), None]]
        )
        found = self._solver(matrix.tocsc()).solve(np.append(self._padded(source), 0))
        mean, along = self._read(found[:-1], 1), self._weights[:, None] * velocity
        shift = (along * mean[:, : self._n]).sum() / (along * velocity).sum()
        return mean - (shift + found[-1] * self._lags) * self._velocity, found[-1]

    def _cubic(self, q: Any, row: Any, sources: list[Any]) -> tuple[float, float]:
        terms = np.array([(row * source).sum() for source in sources])
        return cubic_share(terms, self._weights, q[:, : self._n])

    def doubling(self) -> Criticality:
        (q, slope, row), form, at = self._eigenfunction(-1.0), self._rates, self._at
        second, pace = self._mean(form(at, q, q))
        sources = [
            form(at, q, q, q) / 6,
            form(at, q, second) / 2,
            -pace / 2 * self._with_lags(slope),
        ]
        growth, share = self._cubic(q, row, sources)
        return Criticality(-growth, share)

    def torus(self, angle: float) -> Criticality:
        q, slope, row = self._eigenfunction(multiplier := np.exp(1j * angle))
        form, at, back = self._rates, self._at, q.conj()
        mean, pace = self._mean(form(at, q, back).real)
        second = self._response(form(at, q, q), multiplier**2)
        sources = [form(at, q, q, back) / 2, form(at, q, mean), form(at, back, second) / 2]
        return Criticality(*self._cubic(q, row, [*sources, -pace * self._with_lags(slope)]))
