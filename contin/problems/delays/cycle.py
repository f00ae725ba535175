"""Cycles of delay equations: y'(t) = T f(y(t), y(t - lag/T)), where times count modulo 1."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.core.collocation.equations import Equations
from contin.core.delays.cycles import DelayedEquations
from contin.core.integration.series import TimeSeries
from contin.core.stepping.continuation import LinearAlgebra
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import Formulas
from contin.model.expressions.past import lags_of
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems.boundary_value import ends
from contin.problems.boundary_value.guesses import simulated
from contin.problems.boundary_value.returns import Returns, ReturnSearch, extent_of_series
from contin.problems.contract import BranchStart, NormalForm, Saddle, Solution, SpecialPoint
from contin.problems.delays.equilibrium import HOPF_ACROSS_FACE, DelayedEquilibrium, leading
from contin.problems.delays.normal_forms import DelayedCycleExpansion
from contin.problems.forced_response import ForcedResponse, StroboscopicSearch
from contin.problems.periodic_orbit import PeriodicOrbit
from contin.tolerances import MESH_ERROR, SAME_POINT, TINY

_GLIMPSES = (np.arange(8) + 0.41) / 8  # of the longest lag, at which two pasts are compared
_LAG_SAMPLES = 257
_LAST_STEPS = 200  # within which a series is cut where it is fast
_MOST_UNSTABLE = 16
_TOO_UNSTABLE = (
    f"Cycles that are born with over {_MOST_UNSTABLE} unstable directions are not followed."
)
_ACROSS_FACE = "Cycles about a face, on which a population would change its sign, are not followed."


class DelayedReturns(ReturnSearch):
    """A trajectory has come back only if its past is the same too."""

    least_states = 1

    def returns(self, parameters: Array, series: TimeSeries) -> Returns | None:
        if not (found := super().returns(parameters, self._until_fast(series))):
            return None
        setting, (series, times, gaps) = self._setting, found
        lap = series.times[-1] - times[0] if len(times) else 0
        # In a brief past nothing differs, but the slope then tells returns apart.
        span = max(setting.system.longest_lag(parameters), lap / len(_GLIMPSES))
        is_known = times - span >= series.times[0]
        moments = np.append(series.times[-1], times[is_known])[:, None] - span * _GLIMPSES
        states = series.states_at(moments.ravel()).reshape(*moments.shape, -1)
        apart = np.abs(setting.apart(states[1:], states[0])) / extent_of_series(setting, series)
        return Returns(series, times[is_known], np.maximum(gaps[is_known], apart.max(axis=(1, 2))))

    def _until_fast(self, series: TimeSeries) -> TimeSeries:
        """With few states, the present may turn round, where no section is transversal."""
        first = len(series.times) - min(len(series.times) // 4, _LAST_STEPS) - 1
        speeds = np.abs(series.slopes[first:] / (np.ptp(series.values, axis=0) + TINY)).sum(axis=1)
        return series.until(first + 1 + int(np.flatnonzero(speeds >= speeds.max() / 2)[-1]))

    def contracts(self, cycle: Solution) -> bool:
        return True  # the flow is compact


class DelayedStroboscope(DelayedReturns, StroboscopicSearch):
    pass


@dataclass(frozen=True)
class DelayedOrbit(PeriodicOrbit):
    has_memory = True
    rest = DelayedEquilibrium
    # Delayed values lie between the mesh points, so that Gauss points would gain no order.
    stiff, parameter_error = 0.0, MESH_ERROR

    @classmethod
    def finder(cls, setting: Setting) -> ReturnSearch:
        return DelayedReturns(setting, cls())

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        """A long delay has ever more Hopf points, of which the first matter most."""
        for start in super().born_at(setting, point):
            roots = point.solution.spectrum
            unstable = int(np.count_nonzero(roots.real > SAME_POINT * np.abs(roots)))
            omission = _TOO_UNSTABLE if unstable > _MOST_UNSTABLE else None
            omission = _ACROSS_FACE if point.singularity is HOPF_ACROSS_FACE else omission
            yield replace(start, omission=omission, remoteness=unstable)

    def algebra_of(self, setting: Setting, equations: Equations) -> LinearAlgebra:
        code = setting.system.once(("delayed", equations), lambda: DelayedEquations(equations))
        return code.linear_algebra()

    def expansion(self, setting: Setting, cycle: Solution) -> DelayedCycleExpansion:
        return DelayedCycleExpansion(setting, cycle)

    def shown(self, spectrum: Any) -> Any:
        sizes = np.abs(spectrum)
        return leading(spectrum, sizes > 2 * TINY, sizes < 1)

    def guess_in(self, setting: Setting, rows: Samples, row: int) -> Solution | None:
        states, times = rows.profile[row], rows.times[row]
        times = np.append(times, times[0] + rows.period[row])
        closed = np.vstack([states, states[0] + setting.turns * (self.tally.winding or 0)])
        if not ((np.diff(times) > 0).all() and np.isfinite(closed).all()):
            return None
        series = TimeSeries.through(times, closed, setting.system.has_face)
        return simulated(setting, self, setting.placed(rows.free[row]), series, times[0])

    def echoes(self, setting: Setting, rows: Samples) -> Iterator[Solution]:
        """A cycle is one still if a lag gains or loses a whole period, and nothing else changes."""
        values = np.linspace(*setting.ranges[0], _LAG_SAMPLES)
        formulas = Formulas(lags_of(setting.system.pasts))
        table = setting.evaluated(
            formulas, setting.placed(values[:, None]), np.zeros((len(values), len(setting.sizes)))
        )
        lags = table[np.ptp(table, axis=1).argmax()]
        values, lags = (values, lags) if lags[0] < lags[-1] else (values[::-1], lags[::-1])
        for row in range(len(rows.free) if (np.diff(lags) > 0).all() else 0):
            own = np.interp(rows.free[row, 0], np.sort(values), lags[np.argsort(values)])
            for lag in own + rows.period[row] * np.array([-1, 1]):
                if lags[0] < lag < lags[-1] and (guess := self.guess_in(setting, rows, row)):
                    yield guess._replace(parameters=setting.placed([np.interp(lag, lags, values)]))

    def level_gradient(
        self, setting: Setting, point: SpecialPoint, variation: Variation
    ) -> Array | None:
        is_fold = point.singularity is ends.SNIC
        return super().level_gradient(setting, point, variation) if is_fold else None

    def located(self, setting: Setting, estimate: SpecialPoint) -> SpecialPoint:
        """The long cycle stands for the loop."""
        cycle = estimate.solution
        rest = DelayedEquilibrium(setting.face_of(estimate.solution.state))
        roots = rest.eigenvalues(setting, cycle)
        roots = rest.shown(np.sort_complex(roots)[::-1])
        nearest = roots[np.count_nonzero(roots.real > 0) - 1 :][:2]
        saddle = Saddle(cycle.state, roots, nearest.real.sum(), bool(nearest.imag.any()))
        return replace(
            estimate,
            singularity=ends.HOMOCLINIC,
            solution=cycle._replace(saddles=(saddle,)),
            normal_form=NormalForm("approximate", estimate.normal_form.coefficients),
        )


@dataclass(frozen=True)
class DelayedResponse(ForcedResponse, DelayedOrbit):
    @classmethod
    def admits(cls, system: System) -> bool:
        return bool(system.pasts) and system.clock is not None

    @classmethod
    def finder(cls, setting: Setting) -> ReturnSearch:
        return DelayedStroboscope(setting, cls())
