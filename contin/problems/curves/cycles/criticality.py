"""Curves of cycles along which a normal form's coefficient is watched."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.core.collocation.supervised import SupervisedContinuation
from contin.core.stepping.continuation import Place
from contin.core.stepping.samples import Samples
from contin.model.values import Array
from contin.problems.boundary_value.normal_forms import Criticality, CycleForms
from contin.problems.contract import Singularity
from contin.problems.curves.cycles.problem import CurveOfCycles, CycleCurveEvent
from contin.tolerances import SAME_CYCLE, SAME_CYCLE_POINT, VISIBLE

_TEST = "criticality"


class _Run(SupervisedContinuation):
    slow_tests, noise = (_TEST,), SAME_CYCLE
    problem: CurveWithCriticality

    def evaluate(self, place: Place) -> Array:
        try:
            at = self.problem.base.expansion(self.setting, self.problem.solution(self, place))
            return np.array([self.problem.criticality(at, self.extras(place)).share])
        except np.linalg.LinAlgError:
            return np.array([np.nan])


def _vanishes(event: CycleCurveEvent) -> bool:
    """It changes sign at its poles too."""
    return abs(event.run.value(_TEST, "event")) < VISIBLE


def degenerate(name: str, born: tuple[str, ...] = ()) -> Singularity:
    return Singularity(name, (_TEST,), SAME_CYCLE_POINT, _vanishes, born=born)


@dataclass(frozen=True)
class CurveWithCriticality(CurveOfCycles):
    @abstractmethod
    def criticality(self, at: CycleForms, extras: Array) -> Criticality: ...

    def new_run(self, *arguments: Any) -> CollocationContinuation:
        run = _Run(*arguments)
        run.problem = self
        return run

    def samples(self, run: CollocationContinuation) -> Samples:
        assert isinstance(run, _Run)
        return run.samples()._replace(criticality=run.slow_signs()[:, 0])

    def subtype(self, samples: Samples) -> str:
        return Criticality(0, float(np.sign(samples.criticality.sum()))).subtype
