"""Cycles of one long period, which stand for a loop that could not be solved for as such."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.core.collocation.chart import Chart
from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.equations import BoundaryValueSystem
from contin.core.stepping.samples import Samples
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems import reasons
from contin.problems.boundary_value import ends
from contin.problems.contract import Encounter, End, Overrun, SpecialPoint
from contin.problems.curves.cycles.problem import CurveOfCycles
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

    def subtype(self, samples: Samples) -> str:
        return "approximate"

    def invariants(
        self, setting: Setting, free: Array, low: Array, high: Array, period: Any
    ) -> tuple[Array, Array]:
        return super().invariants(setting, free, low, high, 0 * period)

    def ending(
        self, run: CollocationContinuation, known: Sequence[SpecialPoint]
    ) -> Encounter | Overrun | None:
        return self._lost_saddle(run) or super().ending(run, known)

    def _lost_saddle(self, run: CollocationContinuation) -> Overrun | None:
        """Beyond its saddle's fold, it would go on beside the folds that lie on a cycle."""
        setting, free, cycle = run.setting, run.history.free, self.solution(run, "last")
        for row in reversed(range(len(free))):
            earlier = cycle._replace(parameters=setting.placed(free[row]))
            if ends.nearby_saddle(setting, earlier, np.inf):
                return Overrun(row, End(earlier, reasons.SADDLE)) if row + 1 < len(free) else None
        return None


@dataclass(frozen=True)
class LongCyclesPastSaddles(LongCycles):
    kind = "HET"
