"""Cycles of one long period, which stand for the homoclinic orbits that they approach."""

import sys
from dataclasses import dataclass
from typing import Any

from contin.core.collocation.chart import Chart
from contin.core.collocation.equations import BoundaryValueSystem
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.curves.of_cycles import CurveOfCycles
from contin.tolerances import SAME_CYCLE_POINT


@dataclass(frozen=True)
class LongCycles(CurveOfCycles):
    kind = "HOM"
    critical_count = sys.maxsize  # no multiplier means anything here
    same_within = 20 * SAME_CYCLE_POINT  # each start has a period of its own
    # A loop of fixed period opens into a cycle well before the Bogdanov-Takens point.
    collapses_at, collapses_within = ("BT",), 0.4

    def boundary_value(self, chart: Chart) -> BoundaryValueSystem:
        return self.base.boundary_value(chart)._replace(scalars=[])

    def invariants(
        self, setting: Setting, free: Array, low: Array, high: Array, period: Any
    ) -> tuple[Array, Array]:
        return super().invariants(setting, free, low, high, 0 * period)
