"""Runs one workload in AUTO-07p, through bifpy, and prints the result as JSON.

`versus_auto.py` starts this once for each optimisation level, with that build on the path.
"""

import json
import math
import operator
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from bifpy import auto
from workloads import Leg, Workload, workloads

import contin
from contin.model.expressions.expression import ordered

_OPERATORS: dict[str, Any] = {
    name: getattr(operator, name) for name in "add sub mul pow neg".split()
}
_OPERATORS["div"] = operator.truediv
_SETTINGS = {"ncol": 4, "iad": 3, "ilp": 1, "isp": 2, "mxbf": 0, "iid": 0, "nmx": 9999, "npr": 9999}
_TOLERANCES = {"epsl": 1e-8, "epsu": 1e-8, "epss": 1e-6, "itmx": 12, "itnw": 7, "jac": 1}
_TYPES = {"HOPF_BIFURCATION": "H", "FOLD": "LP", "BRANCH_POINT": "BP", "PERIOD_DOUBLING": "PD"}
_TYPES |= {"TORUS": "NS", "GENERALIZED_HOPF": "GH", "BOGDANOV_TAKENS": "BT", "ZERO_HOPF": "ZH"}
_PERIOD = 11  # AUTO's slot for the period
_REPEATS = 3


def _right_hand_side(model: contin.Model) -> Any:
    roots = list(model._definition.equations.values())

    def function(state: Any, parameters: Any) -> list[Any]:
        known = {name: state[k] for k, name in enumerate(model.states)}
        known |= {name: parameters[k] for k, name in enumerate(model.parameters)}
        values: dict[Any, Any] = {}
        for item in ordered(roots):
            if args := [values[arg] for arg in item.args]:
                values[item] = (_OPERATORS.get(item.op) or getattr(math, item.op))(*args)
            else:
                values[item] = item.data if item.op == "constant" else known[item.data]
        return [values[root] for root in roots]

    return function


def _run(model: contin.Model, leg: Leg, start: Any) -> Any:
    is_cycle = leg.curve in ("cycle", "LPC")
    indices = [1 + list(model.parameters).index(name) for name in leg.free]
    settings = {**_SETTINGS, **_TOLERANCES, "ndim": len(model.states), "ips": 1 + is_cycle}
    settings |= {"ntst": leg.intervals, "ds": leg.step, "dsmax": leg.step, "dsmin": 1e-6 * leg.step}
    options: dict[str, Any] = {
        "icu": indices + [_PERIOD] * is_cycle,
        "uzstop": {indices[-1]: leg.stop},
    }
    if leg.longest:
        options["uzstop"] = {_PERIOD: leg.longest}
    options |= {"jac": auto.AUTO_JACOBIAN, "transpile": True, "keep_output": True}
    function = _right_hand_side(model)
    if start is None:
        equilibrium = min(
            contin.equilibria(model),
            key=lambda rest: sum(abs(rest.state[x] - start) for x, start in model.initial.items()),
        )

        def first_point(state: Any, parameters: Any, time: Any) -> None:
            for k, name in enumerate(model.states):
                state[k] = equilibrium.state[name]
            for k, value in enumerate(model.parameters.values()):
                parameters[k] = value

        return auto.run(function, first_point, settings, **options)
    if leg.curve == "LPC":  # AUTO's first run only makes the extended starting point
        first = auto.restart(function, settings, start, isw=2, **options)
        shutil.rmtree(first.output_directory)
        start = first.branches[0].points[-1]
    options["isw"] = len(leg.free)
    if leg.curve == "HOM":  # HomCont solves for the saddle, and watches no test function
        settings |= {"ips": auto.IPS_HOMCONT, "iequib": 1, "istart": 4, "ilp": 0, "isp": 0}
        settings["npar"] = _PERIOD + len(model.states)
        options |= {"isw": 1, "source_ips": auto.IPS_PERIODIC_ORBIT}
    [(slot, stop)] = options["uzstop"].items()
    for sign in (1, -1):
        settings["ds"] = sign * leg.step
        result = auto.restart(function, settings, start, **options)
        if abs(result.branches[0].points[-1].all_parameters[slot - 1] - stop) < 1e-4:
            return result
        shutil.rmtree(result.output_directory)
    raise RuntimeError(f"AUTO did not reach the end of {leg}.")


def _special(result: Any, leg: Leg) -> list[tuple[str, Any]]:
    named = [(_TYPES.get(point.point_type.name), point) for point in result.branches[0].points]
    suffix = {"LP": "C", "BP": "C"} if leg.curve == "cycle" else {}
    return [(name + suffix.get(name, ""), point) for name, point in named if name]


def _solver_seconds(folder: Path) -> float:
    """AUTO's own clock, which leaves out the start of the process."""
    output = subprocess.check_output([folder / "model_exe"], cwd=folder, text=True)
    return float(re.findall(r"Total Time\s+(\S+)", output)[-1])


def measure(workload: Workload) -> dict[str, Any]:
    special: list[tuple[str, Any]] = []
    workload, ends = workload.for_auto or workload, list[tuple[str, Any]]()
    for leg in workload.legs:
        starts = [point for name, point in [*special, *ends] if name == leg.start[0]]
        result = _run(workload.model, leg, starts[leg.start[1]] if leg.start[0] else None)
        special, folder = _special(result, leg), Path(result.output_directory)
        ends = [("HOM" if leg.longest else "END", result.branches[0].points[-1])]
        if leg is workload.legs[-1]:
            seconds = min(_solver_seconds(folder) for _ in range(_REPEATS))
        shutil.rmtree(folder)
    points = result.branches[0].points
    slots = [list(workload.model.parameters).index(name) for name in leg.free]
    slots += [_PERIOD - 1] * (leg.curve in ("cycle", "LPC"))
    return {
        "seconds": seconds,
        "points": len(points),
        "special": [(name, float(point.parameters[0])) for name, point in special],
        "end": [float(points[-1].all_parameters[slot]) for slot in slots],
    }


if __name__ == "__main__":
    print(json.dumps(measure(workloads()[sys.argv[1]])))
