"""Period doublings of cycles: v' = J v has a solution with v(1) = -v(0)."""

from collections.abc import Iterator
from dataclasses import dataclass

from contin.core.collocation.chart import Chart
from contin.core.collocation.equations import BoundaryValueSystem, fixed_length
from contin.core.critical import MINUS_ONE
from contin.model.values import Array
from contin.problems.boundary_value.normal_forms import Criticality, CycleForms
from contin.problems.contract import BranchStart, SpecialPoint
from contin.problems.curves.cycles.criticality import CurveWithCriticality, degenerate
from contin.problems.curves.cycles.problem import DOUBLE_POINTS
from contin.problems.periodic_orbit import STANDING_DOUBLING


@dataclass(frozen=True)
class DoublingOfCycles(CurveWithCriticality):
    kind = "PD"
    critical = MINUS_ONE
    singularities = (*DOUBLE_POINTS, degenerate("GPD", born=("LPC",)))

    def criticality(self, at: CycleForms, extras: Array) -> Criticality:
        return at.doubling()

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        cycle = self.base.boundary_value(chart)
        n, v = len(cycle.unknowns), cycle.linearised("v", multiplier=-1)
        return cycle.beside(v._replace(integrals=[fixed_length(range(n, 2 * n))]))

    @classmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        if point.singularity is not STANDING_DOUBLING:  # whose curve is that of the loop beside it
            yield from super().through(point, axis)
