"""Period doublings of cycles: v' = J v has a solution with v(1) = -v(0)."""

from collections.abc import Iterator
from dataclasses import dataclass

from contin.core.collocation.chart import Chart
from contin.core.collocation.equations import BoundaryValueSystem, fixed_length
from contin.core.critical import MINUS_ONE
from contin.problems.contract import BranchStart, SpecialPoint
from contin.problems.curves.of_cycles import CurveOfCycles
from contin.problems.periodic_orbit import STANDING_DOUBLING


@dataclass(frozen=True)
class DoublingOfCycles(CurveOfCycles):
    kind = "PD"
    critical = MINUS_ONE

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        cycle = self.base.boundary_value(chart)
        n, v = len(cycle.unknowns), cycle.linearised("v", multiplier=-1)
        return cycle.beside(v._replace(integrals=[fixed_length(range(n, 2 * n))]))

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if point.singularity is not STANDING_DOUBLING:  # whose curve is that of the loop beside it
            yield from super().through(point, axis)
