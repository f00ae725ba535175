"""Runs the workloads on contin's stepper, with no search and no switching."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from workloads import Leg, Workload

import contin
from contin.core.stepping import stepper
from contin.curves import bifurcations, cycle_bifurcations, cycles
from contin.curves.curve import Curve, Mark
from contin.curves.equilibria import through
from contin.curves.search import Searcher
from contin.curves.solution import Finding
from contin.model.setting import Setting

COARSE_STEP = 0.05


def _builder(model: contin.Model, leg: Leg, start: Finding | None) -> Callable[[], Curve]:
    ranges = {name: (0.0, 2 * max(model.parameters[name], leg.stop)) for name in leg.free}
    setting = Setting.of(model, ranges)
    rest = Searcher(setting).solve(setting.parameters, setting.initial[None], frozenset())[0]
    setting = setting.sized_by(rest.state[None])

    def build() -> Curve:
        if start is None:
            begin = through(setting, rest)
        elif leg.curve == "cycle":
            begin = next(cycles.from_hopf(setting, start, leg.intervals))
        elif leg.curve == "H":
            begin = next(bifurcations.from_line(setting, start, 1))
        else:
            begin = next(cycle_bifurcations.from_line(setting, start, 1, leg.intervals))
        curve = begin.build([Mark(len(leg.free) - 1, leg.stop)], 1)
        assert curve
        if leg.curve == "H" and curve.path.last.tangent[1] < 0:
            curve.turned(-1)
        curve.path.tolerance = 1e-8
        return curve

    return build


def walk(curve: Curve, step: float) -> tuple[float, int, list[Finding]]:
    """The seconds spent in stepping, locating and keeping the rows; the points; the findings."""
    curve.path.longest_step, curve.path.step = step, min(step, curve.path.step)
    seconds, rows, findings = 0.0, [], list[Finding]()
    while True:
        began = time.perf_counter()
        status = stepper.advance(curve.path)
        rows.append(curve.take_rows())
        seconds += time.perf_counter() - began
        assert status != stepper.STALLED
        if status == stepper.EVENT and curve.crossed_marks():
            return seconds, sum(map(len, rows)), findings
        if status == stepper.EVENT:
            findings += curve.classify(curve.solution(curve.path.event))


@np.errstate(all="ignore")
def last_leg(workload: Workload) -> Callable[[], Curve]:
    """A function that gives the timed curve, ready to walk."""
    findings: list[Finding] = []
    for leg in workload.legs:
        starts = [finding for finding in findings if finding.type == leg.start[0]]
        build = _builder(workload.model, leg, starts[leg.start[1]] if leg.start[0] else None)
        if leg is not workload.legs[-1]:
            findings = walk(build(), COARSE_STEP)[2]
    return build


@np.errstate(all="ignore")
def measure(workload: Workload, points: int, repeats: int = 3) -> dict[str, Any]:
    """The last leg, with the step chosen so that it has as many points as asked for, or more."""
    build, step = last_leg(workload), COARSE_STEP
    count = walk(build(), step)[1]
    for _ in range(20):
        if points <= count <= 1.03 * points + 1:
            break
        _, count, _ = walk(build(), step := step * count / (1.01 * points))
    runs = [walk(curve := build(), step) for _ in range(repeats)]
    last, free = curve.solution(curve.path.event), list(curve.setting.free)
    return {
        "seconds": min(seconds for seconds, _, _ in runs),
        "points": runs[0][1],
        "special": [(f.type, float(f.solution.parameters[free[0]])) for f in runs[0][2]],
        "end": [*last.parameters[free].tolist(), *[last.period] * bool(last.period)],
    }
