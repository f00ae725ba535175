"""Invasion of cycles: the logarithm of a rare state is periodic along the cycle of its face."""

from collections.abc import Iterator
from dataclasses import dataclass

from contin.core.collocation.chart import Chart
from contin.core.collocation.equations import BoundaryValueSystem
from contin.problems.contract import BranchStart, SpecialPoint
from contin.problems.curves.cycles.problem import (
    CurveOfCycles,
    OnSection,
    integral_beside,
    zero_on_average,
)
from contin.problems.periodic_orbit import PeriodicOrbit


@dataclass(frozen=True)
class InvasionOfCycles(CurveOfCycles):
    invader: int
    kind = "BPC"

    @property
    def invaders(self) -> tuple[int, ...]:
        return (self.invader,)

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        cycle = self.base.boundary_value(chart)
        growth = chart.invasion(self.invader, integral_beside(cycle))
        return zero_on_average(cycle, growth, chart.invasion_jumps[self.invader])

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if isinstance(base := point.solution.problem, PeriodicOrbit):
            for invader in point.normal_form.invaders:
                yield OnSection(cls(base, invader), point.solution, axis=axis)
