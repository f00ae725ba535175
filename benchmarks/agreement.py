"""Simulates every model file in some folders beside XPPAUT or libRoadRunner, and compares.

usage: python benchmarks/agreement.py FOLDER_OR_FILE ...

The peer runs twice, in different ways, and is trusted for as long as its two runs agree: chaos or
thousands of spikes part any two solvers in the end. Noise is set to its mean in both programs.
A file that takes too long, or that the peer fails on, is tried again over a short run.
Differences whose cause is known are listed in agreement.toml. Any other makes the exit status 1.
"""

import os
import sys
import tomllib
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from peers import Run, apart, roadrunner_runs, without_noise, xppaut_runs

import contin
from contin.api.running import runnable_model

ATTEMPTS = {1: 45, 0.01: 900}  # a share of the run, and the seconds that it may take
ALLOWED = 2e-3  # of a quantity's largest value
TRUSTED = ALLOWED / 10  # between the peer's two runs
LEAST_ROWS = 5
EXPLAINED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())


def _parting(first: Mapping[str, Any], second: Mapping[str, Any], share: float) -> tuple[int, str]:
    """The first row in which two runs differ, and in what. Without one, their length."""
    rows, cause = min(len(next(iter(run.values()))) for run in (first, second)), ""
    largest = max(np.abs(np.nan_to_num(column, posinf=0)).max() for column in first.values())
    for name in first.keys() & second.keys():
        a, b = first[name][:rows], second[name][:rows]
        size = np.abs(a[np.isfinite(a)]).max(initial=0)
        # Nine decades below the rest, all is solvers' error. The peer may have no number.
        differs = ~(np.abs(a - b) <= share * size + 1e-9 * largest) & np.isfinite(a)
        if differs.any():
            rows = int(differs.argmax())
            cause = f"{name} is {b[rows]:.6g}, not {a[rows]:.6g}"
    return rows, cause


def compare(path: Path, share: float) -> tuple[str, str]:
    """The outcome, and its details."""
    is_sbml = path.suffix == ".xml"
    try:
        model = contin.load(path)
        if model._definition.noise:
            model = contin.Model.from_text(without_noise(model.text))
        if model._definition.delays and not is_sbml:  # the history that XPPAUT has by default
            zeros = "".join(f"{name}(0)=0\n" for name in model.states)
            model = contin.Model.from_text(zeros + model.text)
        runnable_model(model)
    except contin.InputError:
        return "refused", ""
    runs: list[Run] = (roadrunner_runs if is_sbml else xppaut_runs)(path, model, share)
    if not runs:
        return "the peer cannot run it", ""
    times, theirs = runs[0]
    agreed = [_parting(theirs, other, TRUSTED)[0] for _, other in runs[1:]]
    rows = max([*agreed, min(LEAST_ROWS, len(times))])
    ours = contin.simulate(model, times=times[:rows])
    if not len(ours.times):
        return "different", " ".join(ours.warnings)
    partings = [
        _parting({n: v[:rows] for n, v in run.items()}, ours.states, ALLOWED) for _, run in runs
    ]
    row, cause = max(partings)
    if row < rows:
        outcome = "different" if max(agreed, default=0) > row else "the peer is unsure"
        return outcome, f"at t = {times[row]:.6g} {cause or ours.warnings[-1:]}"
    return "same" if rows == len(times) else "same while the peer is sure", ""


def outcome_of(path: Path) -> str:
    for share in ATTEMPTS:
        outcome, details = apart(compare, (path, share), ATTEMPTS[share])
        if outcome not in ("out of time", "the peer cannot run it"):
            outcome = (
                "same over a short run" if share < 1 and outcome.startswith("same") else outcome
            )
            break
    if not outcome.startswith(("same", "refused")):
        known_as = {path.stem, f"{path.parent.name}/{path.stem}"}
        causes = (cause for cause, names in EXPLAINED.items() if known_as.intersection(names))
        outcome = next((f"explained: {cause}" for cause in causes), outcome)
        print(f"{path.parent.name}/{path.name}: {outcome} {details}", flush=True)
    return outcome


def main() -> bool:
    given = [Path(name) for name in sys.argv[1:]] or sys.exit(__doc__)
    paths = [path for top in given for path in [top, *sorted(top.rglob("*"))]]
    models = [path for path in paths if path.suffix.lower() in (".ode", ".xml")]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        tally = Counter(pool.map(outcome_of, models))
    print(*(f"{count:5} {outcome}" for outcome, count in tally.most_common()), sep="\n")
    return any(
        not name.startswith(("same", "refused", "explained", "the peer cannot")) for name in tally
    )


if __name__ == "__main__":
    sys.exit(main())
