"""Starts the curves of longer cycles that are born at a map's points of codimension 2."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from contin.core.stepping.continuation import Continuation, Section
from contin.model.setting import Setting
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.algebraic.subharmonics import Parabola, doubled_pair
from contin.problems.contract import BranchStart, Solution, SpecialPoint
from contin.problems.curves.points.problem import CurveOfPoints
from contin.problems.map_cycle import longer_family
from contin.tolerances import VISIBLE

Predictor = Callable[[Setting, Solution], list[Parabola]]

# Rounding is magnified by the inverse cube of the amplitude, and the predictor's error grows.
_AMPLITUDES = tuple(factor * VISIBLE for factor in (3, 10, 1, 30))


@dataclass(frozen=True, eq=False)
class Emerging(BranchStart):
    """At the point itself the equations are singular, since the shorter cycle solves them too.

    The predictor runs only for a start that is followed, and may find that there is no curve.
    """

    predictor: Predictor = field(kw_only=True)
    choice: int = field(kw_only=True)  # among its curves

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        assert self.at
        for parabola in self.predictor(setting, self.at.solution)[self.choice :][:1]:
            for amplitude in _AMPLITUDES if np.isfinite(parabola.second).all() else ():
                if run := self._begin_at(setting, sections, parabola, amplitude):
                    return run
        return None

    def _predicted(self, setting: Setting, parabola: Parabola, amplitude: float) -> Solution:
        assert self.at
        parameters, state = parabola.at(setting, self.solution, amplitude)
        state[list(self.solution.face)] = 0
        spectrum = doubled_pair(setting, self.at.solution, parabola, amplitude)
        return self.solution._replace(parameters=parameters, state=state, spectrum=spectrum)

    def _begin_at(
        self, setting: Setting, sections: Sequence[Section], parabola: Parabola, amplitude: float
    ) -> Continuation | None:
        """With the amplitude held, by the state that shows it best."""
        origin, guess = self.solution, self._predicted(setting, parabola, amplitude)
        scale, direction = setting.state_scale(origin.state), parabola.first[2:]
        held = int(np.argmax(np.abs(direction) / scale))
        run: Continuation = self.problem.continuation(
            setting, replace(self, solution=guess), sections
        )
        if not run.start_on_section(2 + held, 1):
            return None
        first = self.problem.solution(run, "last")
        miss = np.abs(first.state - guess.state) / scale
        moved = np.abs(first.parameters - origin.parameters)[list(setting.free)] / setting.widths
        # Newton's method may have found the shorter cycle, or a curve that only passes by.
        if miss.max() > amplitude / 2 or moved.max() > VISIBLE:
            return None
        return run if run.turn(1 if run.tangent()[2 + held] * direction[held] > 0 else -1) else None


@dataclass(frozen=True)
class Birth:
    """Of curves of one kind, at one type of point."""

    predictor: Predictor
    period: int = 2  # as a multiple; the critical multiplier is that root of 1
    count: int = 1
    doublings: int = 1

    def starts(
        self, curve: type[CurveOfPoints], setting: Setting, point: SpecialPoint
    ) -> Iterator[BranchStart]:
        multiplier = np.real_if_close(np.exp(2j * np.pi / self.period)).item()
        direction = Expansion(setting, point.solution).null_vectors(multiplier)[0]
        if family := longer_family(setting, point.solution, direction, self.period):
            for choice in range(self.count):
                yield Emerging(
                    curve(family),
                    point.solution._replace(problem=family, period=family.iterates),
                    point,
                    sides=(1,),
                    passes=self.count,
                    optional=True,
                    doublings=self.doublings,
                    predictor=self.predictor,
                    choice=choice,
                )
