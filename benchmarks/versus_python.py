"""Whole diagrams beside xpplab and pycont-lite: pip install xpplab pycont-lite

Those two are given a start, steps and the points to continue from; contin only the range.
"""

import contextlib
import io
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pycont
import xpplab
from workloads import MODELS

import contin
from branches.rows import text_table

# model -> the parameter, its range, and a step that suits it
CASES = {"abc_reaction": ("d", (0.0, 0.4), 0.1), "hodgkin_huxley": ("i", (0.0, 200.0), 2.0)}
# xpplab goes to and fro between Hopf points, so it gets the steps for one pass along each branch.
CYCLE_STEPS = {"abc_reaction": (71, 37), "hodgkin_huxley": (105,)}


def _contin(name: str) -> list[str]:
    parameter, span, _ = CASES[name]
    return [p.type for p in contin.diagram(MODELS / f"{name}.ode", {parameter: span}).nodes]


def _xpplab(name: str) -> list[str]:
    parameter, (low, high), step = CASES[name]
    auto = xpplab.load(str(MODELS / f"{name}.ode")).auto
    settings = {"parmin": low - 1e-6, "parmax": high, "ds": step / 10, "dsmax": step, "nmax": 600}
    steady = auto.equilibria(parameter, ntst=50, normmax=1e4, npr=1000, **settings)
    hopf_points = [point for point in steady if point.type == "HB"]
    for hopf, steps in zip(hopf_points, CYCLE_STEPS[name], strict=False):
        auto.continue_from(hopf, "periodic", nmax=steps)
    return [point.type for point in auto.diagram if point.type]


def _abc_reaction(u: Any, d: float) -> Any:
    rate = d * np.exp(u[2])
    heat = 8 * rate * (1 - u[0] + 0.04 * u[1])
    return np.array(
        [rate * (1 - u[0]) - u[0], rate * (1 - u[0] - 0.04 * u[1]) - u[1], heat - 2.55 * u[2]]
    )


def _pycont(name: str) -> list[str]:
    _, (low, high), step = CASES[name]
    options: dict[str, Any] = {"param_min": low, "param_max": high, "hopf_detection": True}
    options |= {"limit_cycle_continuation": False, "initial_directions": "increase_p"}
    steps = (1e-6, step, step / 10, 1000)
    result = pycont.arclengthContinuation(
        _abc_reaction, np.zeros(3), low, *steps, solver_parameters=options, verbosity="off"
    )
    return [event.kind for event in result.events]


def _timed(program: Callable[[str], list[str]], name: str) -> dict[str, str]:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            found = program(name)
        times.append(time.perf_counter() - began)
    counts = ", ".join(f"{found.count(kind)} {kind}" for kind in sorted(set(found) - {"END", "EP"}))
    return {
        "model": name,
        "program": program.__name__[1:],
        "seconds": f"{min(times):.2f}",
        "found": counts,
    }


if __name__ == "__main__":
    rows = [_timed(program, name) for name in CASES for program in (_contin, _xpplab)]
    print(text_table([*rows, _timed(_pycont, "abc_reaction")]))
