"""Runs the workloads on contin's stepper, with no search and no switching."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from workloads import Leg, Workload

import contin
from contin.api.freezing import autonomous
from contin.core.stepping.continuation import Continuation, Outcome, Section
from contin.explore.search import Search
from contin.model.setting import Setting
from contin.problems import registry
from contin.problems.contract import Problem, SpecialPoint
from contin.problems.equilibrium import Equilibrium

COARSE_STEP = 0.05
TOLERANCE = 1e-8
Builder = Callable[[], tuple[Problem, Continuation]]


def _builder(model: contin.Model, leg: Leg, point: SpecialPoint | None) -> Builder:
    ranges = {name: (0.0, 2 * max(model.parameters[name], leg.stop)) for name in leg.free}
    setting = Setting.of(autonomous(model, ranges), ranges)
    if setting.system.clock is None:
        [rest] = Equilibrium.finder(setting).solve(
            setting.parameters, setting.initial[None], frozenset()
        )
    else:
        rest = next(s for s in Search(setting).at(setting.parameters, 0) if s.is_stable)
    setting = replace(setting.sized_by(rest.state[None]), intervals=leg.intervals)
    if point is None:
        start = rest.problem.through(rest)
    elif len(leg.free) == 1:
        start = next(registry.starts_at(setting, point))
    else:
        start = next(registry.curves_through(setting, point, 1))

    def build() -> tuple[Problem, Continuation]:
        run = start.begin(setting, [Section(len(leg.free) - 1, leg.stop, asked=True)], 1)
        assert run and start.problem.kind == leg.curve
        if leg.curve in ("H", "HOM") and run.tangent()[1] < 0:
            run.turn(-1)
        return start.problem, run

    return build


def walk(problem: Problem, run: Continuation, step: float) -> tuple[float, list[SpecialPoint]]:
    """The seconds spent in stepping, locating and keeping the rows; and the special points."""
    run.control(TOLERANCE, step)
    seconds, points = 0.0, list[SpecialPoint]()
    while True:
        began = time.perf_counter()
        outcome = run.advance()
        seconds += time.perf_counter() - began
        assert outcome is not Outcome.STALLED
        if outcome is Outcome.EVENT and run.crossed_sections():
            return seconds, points
        if outcome is Outcome.EVENT:
            found = problem.classify(problem.event(run, points))
            points += [each for each in found if isinstance(each, SpecialPoint)]
        if problem.kind == "cycle" and isinstance(end := problem.ending(run, points), SpecialPoint):
            return seconds, [*points, end]


@np.errstate(all="ignore")
def last_leg(workload: Workload) -> Builder:
    """A function that gives the timed curve, ready to step."""
    points: list[SpecialPoint] = []
    for leg in workload.legs:
        starts = [point for point in points if point.type == leg.start[0]]
        build = _builder(workload.model, leg, starts[leg.start[1]] if leg.start[0] else None)
        if leg is not workload.legs[-1]:
            points = walk(*build(), COARSE_STEP)[1]
    return build


@np.errstate(all="ignore")
def measure(workload: Workload, points: int, repeats: int = 3) -> dict[str, Any]:
    """The last leg, with the step chosen so that it has as many points as asked for, or more."""
    build, step, times = last_leg(workload), COARSE_STEP, []
    for _ in range(20):
        problem, run = build()
        walk(problem, run, step)
        if points <= run.count <= 1.03 * points + 1:
            break
        step *= run.count / (1.01 * points)
    for _ in range(repeats):
        problem, run = build()
        seconds, special = walk(problem, run, step)
        times.append(seconds)
    last, free = problem.solution(run, "event"), list(run.setting.free)
    has_period = bool(last.period) and not last.saddles
    return {
        "seconds": min(times),
        "points": run.count,
        "special": [(p.type, float(p.solution.parameters[free[0]])) for p in special],
        "end": [*last.parameters[free].tolist(), *[last.period] * has_period],
    }
