"""Cycles of smooth segments, which resets or the edges of pulses join.

The segments lie end to end, each at its own pace: y' = T s f(y), s' = 0, with a mean s of 1. At
each joint a guard's margin is zero, which fixes the phase, and the jump gives the next start.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from contin.core.collocation.chart import PACE, PERIOD, Chart
from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem, fixed_mean
from contin.core.integration.series import TimeSeries
from contin.model.expressions.expression import ZERO
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems.boundary_value.ends import vanishing_period
from contin.problems.boundary_value.guesses import by_simulation
from contin.problems.boundary_value.returns import MOST_RETURNS, Returns, ReturnSearch, gaps_to_end
from contin.problems.contract import BranchStart, Encounter, Solution, SpecialPoint, Unanswered
from contin.problems.periodic_orbit import PeriodicOrbit


class JumpSearch(ReturnSearch):
    def returns(self, parameters: Array, series: TimeSeries) -> Returns | None:
        """Just after each jump. The last may be only the first part of one."""
        rows = series.jumps[:-1, 1]
        if len(rows) < 2 or series.smooth_end():
            return None
        ended, earlier = series.until(rows[-1] + 1), rows[-2::-1][:MOST_RETURNS]
        return Returns(
            ended, series.times[earlier], gaps_to_end(self._setting, ended, series.states[earlier])
        )

    def beside_rest(self, rest: Solution) -> Solution | None:
        period = self._setting.forcing_period(rest.parameters)
        guess, work = by_simulation(
            self._setting, self._family, rest.parameters, rest.state, period
        )
        self.work += work
        return guess


@dataclass(frozen=True)
class CycleWithJumps(PeriodicOrbit):
    has_jumps = True

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        mean = fixed_mean(len(chart.y))
        return BoundaryValueSystem(
            [*chart.y, PACE], [*chart.flow, ZERO], [PERIOD], chart.joint, [mean]
        )

    @classmethod
    def admits(cls, system: System) -> bool:
        return bool(system.hybrid)

    @classmethod
    def finder(cls, setting: Setting) -> ReturnSearch:
        return JumpSearch(setting, cls())

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        return iter(())

    def ending(
        self, run: CollocationContinuation, known: Sequence[SpecialPoint]
    ) -> Encounter | None:
        return vanishing_period(self, run) or super().ending(run, known)

    def level_gradient(self, setting: Setting, point: SpecialPoint, variation: Variation) -> Array:
        raise Unanswered("the cycle has jumps")
