"""Sets the diagrams of models with forcing or resets beside long runs of XPPAUT or libRoadRunner.

usage: python benchmarks/repeating.py FOLDER_OR_FILE ...

A parameter p of each such file is drawn, and varied from 0.8p to 1.25p. What the peer settles on
from the initial state must be a stable solution at p, with the same extremes in every state.
Where a protocol goes on beside resets, the diagram is that of its end. Beside forcing that cannot
be chosen, so a difference there is counted apart.
"""

import random
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from peers import Outcome, apart, late_states

import contin
from contin.api.freezing import autonomous, forcing_period
from contin.api.running import runnable_model
from contin.api.simulation import _natural_duration
from contin.model.expressions.expression import symbols_in

MOST_STATES, SECONDS = 60, 180
ALLOWED, OF_SIZE = 0.02, 2e-3  # of a state's swing, and of its size
_LAPS = (30, 300, 3000)  # before the peer's run is looked at
_END_OF_PROTOCOL = 1e7


def _extremes(rows: Any) -> Any:
    return np.array([rows.min(axis=0), rows.max(axis=0)])


def _gap(ours: Any, theirs: Any, floor: Any) -> float:
    """Over what is allowed. A state without a value in the diagram is left out."""
    allowed = ALLOWED * np.ptp(theirs, axis=0) + OF_SIZE * np.abs(theirs).max(axis=0) + floor
    return float(np.nan_to_num(np.abs(ours - theirs) / allowed).max())


def _shown(model: contin.Model, point: contin.Point, skipped: set[str]) -> Any:
    ends = (point.cycle.minima, point.cycle.maxima) if point.cycle else (point.state, point.state)
    skipped = skipped | {*(point.turns.winding if point.turns else ())}
    return np.array([[np.nan if n in skipped else end[n] for n in model.states] for end in ends])


def compare(path: Path) -> Outcome:
    try:
        model = contin.load(path)
        if len(model.states) > MOST_STATES or model._definition.is_plain:
            return "other", ""
        period, shown = forcing_period(model), autonomous(model, {})._definition
    except contin.InputError:
        return "other", ""
    if not (period or shown.resets):
        return "other", ""
    has_protocol = any("Time is frozen" in note for note in shown.notes)
    varied = model.freeze(t=_END_OF_PROTOCOL) if has_protocol and not period else model
    read = {x.data for x in symbols_in(shown.equations.values())} & shown.parameters.keys()
    read -= {x.data for x in model._definition.assigned}
    names = sorted(name for name in read if model.parameters[name])
    name = random.Random(path.name).choice(names)
    value, began = model.parameters[name], time.perf_counter()
    result = contin.diagram(
        varied,
        {name: (min(0.8 * value, 1.25 * value), max(0.8 * value, 1.25 * value))},
        at={name: value},
    )
    details = f"{name}, {time.perf_counter() - began:.0f} s, {len(result.warnings)} warnings"
    stable = [point for point in result.points("AT") if point.stable]
    lap = max([period or 0, *(point.period or 0 for point in stable)])
    lap = lap or _natural_duration(runnable_model(model)[0])
    unread = {n for n in model.states if all(np.isnan(p.state[n]) for p in result.nodes)}
    unread |= {*result.options.get("clocks", ())}
    if not result.branches:
        return "differs, warns" if result.warnings else "differs", details
    is_read = np.array([name not in unread for name in model.states])
    for laps in _LAPS:
        if (rows := late_states(path, model, laps * lap, 4 * lap)) is None:
            return "the peer cannot run it", details
        floor = 1e-6 * (np.abs(rows[:, is_read]).max() + np.abs([*model.initial.values()]))
        early, late = map(_extremes, np.array_split(rows, 2))
        if any(_gap(_shown(model, point, unread), late, floor) < 1 for point in stable):
            return "same", details
    if _gap(np.where(is_read, early, np.nan), late, floor) > 0.1:
        is_irregular = any(low <= value <= high for low, high in result.irregular)
        return "same, irregular" if is_irregular else "the peer does not settle", details
    kind = "differs, with a protocol" if has_protocol and period else "differs"
    return kind + ", warns" * bool(result.warnings), details


def main() -> bool:
    given = [Path(name) for name in sys.argv[1:]] or sys.exit(__doc__)
    paths = [path for top in given for path in [top, *sorted(top.rglob("*"))]]
    tally = Counter[str]()
    for path in (path for path in paths if path.suffix.lower() in (".ode", ".xml")):
        outcome, details = apart(compare, (path,), SECONDS)
        if outcome != "other":
            tally[outcome] += 1
            print(f"{path.parent.name}/{path.name}: {outcome}; {details}", flush=True)
    print(*(f"{count:5} {outcome}" for outcome, count in tally.most_common()), sep="\n")
    return bool(tally["differs"] + tally["crashed"])


if __name__ == "__main__":
    sys.exit(main())
