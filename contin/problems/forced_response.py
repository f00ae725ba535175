"""Responses to periodic forcing: y' = T f(y, t), y(1) = y(0), over whole periods of the forcing.

The forcing fixes both the period and the phase. A state of rest is such a response too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from contin.core.collocation.chart import PACE, PERIOD, Chart, at_start
from contin.core.collocation.equations import BoundaryValueSystem, periodic
from contin.core.collocation.orbit import logged
from contin.core.integration.series import TimeSeries
from contin.model.expressions.expression import ZERO
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.boundary_value.guesses import simulated
from contin.problems.boundary_value.returns import MOST_RETURNS, Returns, ReturnSearch, gaps_to_end
from contin.problems.contract import BranchStart, Solution, SpecialPoint
from contin.problems.periodic_orbit import PeriodicOrbit


class StroboscopicSearch(ReturnSearch):
    def returns(self, parameters: Array, series: TimeSeries) -> Returns | None:
        """At whole periods."""
        clock = self._setting.system.clock or 0
        if not (smooth := series.smooth_end()):
            return None
        phases = smooth.values[[0, -1], clock]
        whole = np.arange(np.floor(phases[1]), phases[0], -1)[: MOST_RETURNS + 1]
        if len(whole) < 2:
            return None
        times = np.interp(whole, phases, smooth.times[[0, -1]])
        ended = smooth.ending_at(times[0])
        return Returns(
            ended, times[1:], gaps_to_end(self._setting, ended, smooth.states_at(times[1:]))
        )

    def beside_rest(self, rest: Solution) -> Solution | None:
        setting, period = self._setting, self._setting.forcing_period(rest.parameters)
        if setting.system.has_timed_jumps:
            return None
        signs = np.sign(rest.state) * setting.system.has_face
        slopes = np.zeros((2, len(rest.state)))
        values = logged(rest.state, signs) + slopes
        values[:, setting.system.clock], slopes[:, setting.system.clock] = (0, 1), 1 / period
        series = TimeSeries(np.array([0, period]), values, slopes, signs)
        return simulated(setting, self._family, rest.parameters, series, 0.0)


@dataclass(frozen=True)
class ForcedResponse(PeriodicOrbit):
    overhangs = True  # a resonant response is far larger than the others, and its basin is small

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        clock = chart.system.clock or 0
        whole_periods = PERIOD * chart.system.rhs[clock] - chart.drifts[clock]
        if not chart.y:  # nothing moves on the empty face, but the solver needs an unknown
            conditions = [*(pace - 1 for pace in at_start([PACE])), whole_periods]
            return BoundaryValueSystem([PACE], [ZERO], [PERIOD], conditions, [])
        return BoundaryValueSystem(
            chart.y, chart.flow, [PERIOD], [*periodic(chart.y), whole_periods], []
        )

    @classmethod
    def admits(cls, system: System) -> bool:
        return system.clock is not None and not system.pasts

    @classmethod
    def finder(cls, setting: Setting) -> ReturnSearch:
        return StroboscopicSearch(setting, cls())

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        return iter(())
