"""The model files with delays in a folder against jitcdde, which must be installed.

usage: python benchmarks/delay_agreement.py FOLDER

A time course, with the file's stimuli, must agree to 1e-4 of each state's size, for as long as
jitcdde agrees with itself at a coarser tolerance. Then the longest delay is varied from zero to
twice its value, and what long runs reach at four values must be stable in the diagram, with the
same extremes to 1% of the state's size; or else lie where the diagram tells of irregular motion.
"""

import contextlib
import functools
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import symengine
from jitcdde import jitcdde, t, y

import contin
from branches.rows import text_table
from contin.api.freezing import autonomous, relevant
from contin.model.expressions.expression import OPERATIONS, TIME, Expr, Formulas, ordered, symbol
from contin.model.expressions.past import pasts_in

_SHARES = (0.13, 0.41, 0.67, 0.94)  # of the range
_LAGS = 10  # the length of a time course in longest lags, unless its states have yet to move
_LATE_LAGS, _ROWS = (1500, 30_000), 20_000  # the second is for runs that die down slowly
_COURSE, _EXTREMES = 1e-4, 0.01
_FUNCTIONS = {
    "pow": symengine.Pow,
    "expm1": lambda a: symengine.exp(a) - 1,
    # jitcdde loses its place in the past if a branch does not read it, so both are computed.
    "lt": lambda a, b: symengine.Piecewise((1, a < b), (0, True)),
    "le": lambda a, b: symengine.Piecewise((1, a <= b), (0, True)),
    "select": lambda c, a, b: c * a + (1 - c) * b,
    "div": lambda a, b: a / b,
}


def _run(model: contin.Model, times: Any, tolerance: float = 1e-9) -> Any:
    """In states that are divided by their sizes."""
    definition, start = relevant(model, ()), np.array([*model.initial.values()])
    own = contin.simulate(model, float(np.ptp(times)))
    sizes = np.array([np.abs(own[name]).max() or 1 for name in model.states])
    new: dict[Expr, Any] = {TIME: t} | {x: sizes[i] * y(i) for i, x in enumerate(definition.states)}
    new |= zip(
        definition.parameter_symbols, map(symengine.Float, model.parameters.values()), strict=True
    )
    for item in (x for x in ordered(definition.equations.values()) if x not in new):
        args = [new[arg] for arg in item.args]
        if item.op == "past":
            i = definition.states.index(item.args[0])
            new[item] = sizes[i] * y(i, t - args[1])
        elif item.op == "constant":
            new[item] = symengine.Float(item.data)
        else:
            function = _FUNCTIONS.get(item.op) or getattr(symengine, item.op, OPERATIONS[item.op])
            new[item] = function(*args)
    rates = [new[f] / size for f, size in zip(definition.equations.values(), sizes, strict=True)]
    solver = jitcdde(rates, verbose=False)
    solver.constant_past(start / sizes)
    solver.compile_C(simplify=False, extra_compile_args=["-O1", "-w"])
    step = float(times[1] - times[0])
    solver.set_integration_parameters(
        atol=1e-11, rtol=tolerance, min_step=0, first_step=1e-6 * step, max_step=step
    )
    solver.adjust_diff(1e-9)
    for time in np.linspace(0, times[0], 100)[1:]:
        solver.integrate(time)
    return sizes * np.array([solver.integrate(time) for time in times])


def _is_shown(diagram: contin.Diagram, name: str, value: float, late: Any) -> bool:
    low, high = late.min(axis=0), late.max(axis=0)
    allowed = _EXTREMES * np.maximum(-low, high) + _COURSE * np.abs(
        [*diagram.model.initial.values()]
    )
    for point in (p for p in diagram.points("AT") if p.stable and p.parameters[name] == value):
        ends = (point.cycle.minima, point.cycle.maxima) if point.cycle else (point.state,) * 2
        gaps = np.abs([[end[x] for x in diagram.states] for end in ends] - np.array([low, high]))
        if not (gaps > allowed + 1e-12).any():
            return True
    return any(a <= value <= b for a, b in diagram.irregular)


def _longest_lag(model: contin.Model) -> tuple[Expr, float]:
    lags = [x.args[1] for x in pasts_in(relevant(model, ()).rhs)]
    values = Formulas(lags)({symbol(name): x for name, x in model.parameters.items()})
    return lags[np.argmax(values)], float(max(values))


def _course(model: contin.Model) -> str:
    if model._definition.events:
        return "has events"
    span = _LAGS * _longest_lag(model)[1]
    early = contin.simulate(model, span)
    if not any(np.ptp(early[name]) for name in model.states):
        span = contin.simulate(model).times[-1]
    times = np.linspace(0, span, 2001)[1:]
    run, theirs = contin.simulate(model, times=times, tolerance=1e-11), _run(model, times)
    ours = np.array([run[name] for name in model.states]).T
    sizes = np.abs(theirs).max(axis=0) + 1e-300
    doubts = (np.abs(_run(model, times, 1e-8) - theirs) / sizes).max(axis=1)
    is_sure = np.maximum.accumulate(doubts) < _COURSE
    error = (np.abs(ours - theirs) / sizes)[is_sure].max()
    until = f" until t = {times[is_sure][-1]:g}" * (not is_sure.all())
    return f"{error:.0e}{until}" + " DIFFERS" * (not error < _COURSE)


def _attractors(given: contin.Model) -> dict[str, str]:
    if not pasts_in((model := autonomous(given, {}))._definition.rhs):
        return {"warning": "No delay acts while time is frozen."}
    lag, length = _longest_lag(model)
    name = lag.data if lag.op == "symbol" else next(iter(model.parameters))
    values = [2 * model.parameters[name] * share for share in _SHARES]
    diagram = contin.diagram(given, {name: (0, 2 * model.parameters[name])}, at={name: values})
    lates = [length * (end + np.linspace(-150, 0, _ROWS)) for end in _LATE_LAGS]
    shown = [
        any(
            _is_shown(diagram, name, v, _run(model.with_values({name: v}), late))
            for late in lates * bool(diagram.branches)
        )
        for v in values
    ]
    warned = [w for w in diagram.warnings if w not in given._definition.warnings]
    return {"shown": f"{sum(shown)} of {len(shown)}", "warning": " ".join(warned)[:60]}


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    rows, holds = [], functools.partial(re.search, rb"(?i)delay *\(|symbols/delay")
    for path in sorted(p for p in folder.rglob("*") if p.suffix in (".ode", ".xml")):
        with contextlib.suppress(contin.InputError):
            if holds(path.read_bytes()) and pasts_in(relevant(model := contin.load(path), ()).rhs):
                rows.append({"file": path.name, "course": _course(model)})
                rows[-1] |= _attractors(model)
                print(*rows[-1].values(), file=sys.stderr)
    print(text_table(rows))


if __name__ == "__main__":
    given = Path(sys.argv[1]).resolve()
    os.chdir(tempfile.gettempdir())  # jitcdde would read the pyproject.toml
    main(given)
