"""Invasion of cycles: the logarithm of a rare state is periodic along the cycle of its face."""

from collections.abc import Iterator
from dataclasses import dataclass

from contin.core.collocation.chart import Chart
from contin.core.collocation.equations import BoundaryValueSystem
from contin.problems.contract import BranchStart, SpecialPoint
from contin.problems.curves.cycles.problem import CurveOfCycles, OnSection, zero_on_average
from contin.problems.periodic_orbit import PeriodicOrbit


@dataclass(frozen=True)
class InvasionOfCycles(CurveOfCycles):
    invader: int
    kind = "BPC"

    @property
    def invaders(self) -> tuple[int, ...]:
        return (self.invader,)

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        growth = chart.invasions[self.invader], chart.invasion_jumps[self.invader]
        return zero_on_average(self.base.boundary_value(chart), *growth)

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if isinstance(base := point.solution.problem, PeriodicOrbit):
            for invader in point.normal_form.invaders:
                yield OnSection(cls(base, invader), point.solution, axis=axis)
