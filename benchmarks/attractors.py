"""Draws model files at random, and lists the attractors that simulation without contin reaches.

usage: python benchmarks/attractors.py FOLDER --seed S --count N --exclude MANIFEST ... --out FILE

FOLDER holds biomodels/*.xml and xpp/*/*.ode. Each file gets a random parameter p and the range
p/5 to 5p, and is simulated at 0.3p, p and 3.5p. A diagram should show every attractor in the
manifest as a stable solution; each number there is [value, allowed error]. Several files after
--out get N models each, all different. No diagram is computed, so none can bias the choice.

SBML without time or events is run by libRoadRunner, and the rest by SciPy on the frozen equations.
What settles within the time limits depends a little on the machine.
"""

import argparse
import contextlib
import json
import logging
import multiprocessing
import os
import random
import re
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from settling import Attractor, Flow, RoadRunnerFlow, Unsettled, settle, with_numbers

import contin
from contin.api.freezing import autonomous
from contin.model.expressions.expression import ordered
from contin.model.values import Array, Range

Record = dict[str, Any]
CORPORA = {"biomodels": ("*.xml", 0.7), "xpp": ("*/*.[oO][dD][eE]", 0.3)}  # and their shares
FACTORS = (0.3, 1, 3.5)
EQUILIBRIUM_ERROR, CYCLE_ERROR, PEAK_ERROR = 0.02, 0.05, 1e-4
_MODEL_SECONDS = 20  # on the clock; the next two are of the processor
_VALUE_SECONDS, _SEARCH_SECONDS = 2.0, 0.3
_MOST_TRIES = 40  # to find a parameter that matters
_NUDGE, _RETURNED = 0.05, 4e-3
_TIMED = re.compile(rb"<event\b|symbols/time|^[^#\n]*[(*<>-]\s*[tT]\s*[)*<>/-]", re.MULTILINE)


class _Accepted(Exception):
    """Raised at the first sign of progress, so that nothing is computed."""


def _stop(_: str) -> None:
    raise _Accepted


def _rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def _parameter(model: contin.Model, chance: random.Random) -> tuple[str, Range, contin.Model]:
    """One that the frozen equations or their totals depend on, its range, and the frozen model."""
    names = [name for name, value in model.parameters.items() if value]
    for name in chance.sample(names, min(len(names), _MOST_TRIES)):
        low, high = sorted(_rounded(factor * model.parameters[name], 12) for factor in (0.2, 5))
        with contextlib.suppress(contin.InputError):
            shown = autonomous(model, {name: (low, high)})
            first, last = (shown.with_values({name: end}) for end in (low, high))
            if with_numbers(first) != with_numbers(last) or first.totals != last.totals:
                return name, (low, high), shown
    raise Unsettled("no parameter matters")


def _flow(path: Path, model: contin.Model, shown: contin.Model, name: str) -> Flow:
    """libRoadRunner's, if it can be given the parameter and then moves as the equations say."""
    if path.suffix == ".xml" and model._definition.is_plain:
        with contextlib.suppress(RuntimeError, Unsettled):
            flow = RoadRunnerFlow(shown, path)
            flow.use(shown.with_values({name: FACTORS[0] * model.parameters[name]}))
            times, rows = flow.run(flow.start, 1e3, 200)
            own_times, own = Flow.run(flow, flow.start, times[-1], 10**4)
            end = np.array([np.interp(times[-1], own_times, column) for column in own.T])
            if np.all(np.abs(end - rows[-1]) <= 0.02 * np.abs(rows).max(0) + 1e-9 * rows.max()):
                return flow
    return Flow(shown)


def _scattered(
    flow: Flow, x: Array, peak: Array, width: float, chance: np.random.Generator
) -> Array:
    """A state around x, off every invariant face that the conserved totals allow it to leave."""
    least = 0.02 * width * peak
    signs, laws = np.where(x < -1e-6 * peak, -1, 1), flow.laws
    y = signs * np.maximum(np.abs(x), least) * np.exp(width * chance.uniform(-1, 1, len(x)))
    for _ in range(50):
        sizes = np.abs(laws) @ (np.abs(y) + 1e-9 * peak)
        missing = laws @ (flow.start - y) / sizes
        if np.all(np.abs(missing) < 1e-10):
            return y
        weights = np.sqrt(np.abs(y))
        y = y + weights * np.linalg.lstsq(laws * weights / sizes[:, None], missing)[0]
        y = signs * np.maximum(signs * y, 0)
    raise Unsettled("no other state has these totals")


def _isolated(
    flow: Flow, found: Attractor, chance: np.random.Generator, deadline: float
) -> Attractor:
    """The attractor, if a run from nearby returns to it. Closed orbits in a family do not."""
    if not found.period and flow.is_on_continuum(found.rows[0]):
        raise Unsettled("not isolated")
    x = found.rows[0] + _NUDGE * (found.rows.mean(axis=0) - found.rows[0])
    width = _NUDGE
    if found.period:  # a small cycle may have a small basin
        width *= 0.2 * min(1, (np.ptp(found.rows, axis=0) / found.peak)[found.listed].max())
    again = settle(flow, _scattered(flow, x, found.peak, width, chance), deadline)
    if not found.matches(again, _RETURNED):
        raise Unsettled("not isolated")
    return found


def attractors_of(
    flow: Flow, searches: bool, chance: np.random.Generator, notes: list[str]
) -> list[Attractor]:
    """That of the initial state, and the isolated ones of two other starts."""
    found, peak = [], np.abs(flow.start) + 1e-3 * (np.abs(flow.start).mean() or 1)
    try:
        first = settle(flow, flow.start, time.process_time() + _VALUE_SECONDS)
        peak, deadline = np.where(flow.is_read, first.peak, peak), time.process_time()
        if first.period:
            _isolated(flow, first, chance, deadline + _VALUE_SECONDS)
        found.append(first)
    except Unsettled as reason:
        notes.append(str(reason))
        searches &= str(reason) == "unstable equilibrium"
    for x in (flow.start, np.copysign(peak / 2, flow.start)) if searches else ():
        with contextlib.suppress(Unsettled):
            deadline = time.process_time() + _SEARCH_SECONDS
            other = settle(flow, _scattered(flow, x, peak, 1.5, chance), deadline)
            if not any(known.matches(other, CYCLE_ERROR) for known in found):
                _isolated(flow, other, chance, deadline + _SEARCH_SECONDS)
                # What nothing reads keeps the mark of where it started.
                found.append(other._replace(listed=other.listed & flow.is_read))
                notes.append("from another start")
    return [attractor for attractor in found if attractor.listed.any()]


def record_of(found: Attractor, states: tuple[str, ...], value: float) -> Record:
    share = CYCLE_ERROR if found.period else EQUILIBRIUM_ERROR
    allowed = share * np.abs(found.rows).max(axis=0) + PEAK_ERROR * found.peak
    columns = {"{}": found.rows[0]}
    if found.period:
        columns = {"min({})": found.rows.min(axis=0), "max({})": found.rows.max(axis=0)}
    expect = {
        form.format(states[k]): [_rounded(column[k]), _rounded(allowed[k])]
        for k in np.flatnonzero(found.listed)
        for form, column in columns.items()
    }
    return {"value": value, "kind": "cycle" if found.period else "equilibrium", "expect": expect}


@np.errstate(all="ignore")
def entry_of(folder: Path, file: str, seed: int) -> tuple[Record | None, list[str]]:
    """A file's entry, and notes. Without an entry, the first note says why."""
    chance, path = random.Random(f"{seed} {file}"), folder / file
    try:
        model = contin.load(path)
        if len(model.states) > (60 if chance.random() < 0.9 else 120):
            return None, ["too many states"]
        if model.discrete:
            return None, ["a map"]
        name, span, shown = _parameter(model, chance)
        with contextlib.suppress(_Accepted):
            contin.diagram(model, {name: span}, progress=_stop)
    except contin.InputError:
        return None, ["refused"]
    except Unsettled as reason:
        try:
            autonomous(model, {})
        except contin.InputError:
            return None, ["refused"]
        return None, [str(reason)]
    flow, notes, records = _flow(path, model, shown, name), list[str](), []
    # An angle has the same attractor again after every turn.
    searches = not any(item.op in ("sin", "cos") for item in ordered(shown._definition.rhs))
    generator = np.random.default_rng(chance.getrandbits(32))
    for value in sorted(_rounded(factor * model.parameters[name], 12) for factor in FACTORS):
        try:
            flow.use(shown.with_values({name: value}))
        except contin.InputError:
            notes.append("no initial state")
            continue
        found = attractors_of(flow, searches, generator, notes)
        records += [record_of(attractor, model.states, value) for attractor in found]
        notes += ["growing states left out" for a in found if not (a.period or a.listed.all())]
    notes.append("libRoadRunner" if isinstance(flow, RoadRunnerFlow) else "SciPy")
    notes += ["frozen time"] * any("Time is frozen" in note for note in shown._definition.notes)
    entry = {"file": file, "parameter": name, "range": span, "attractors": records}
    return entry if records else None, notes


def _answer(folder: Path, file: str, seed: int, pipe: Any) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # the solvers' own complaints
    os.dup2(2, 1)
    logging.disable(logging.WARNING)
    try:
        pipe.send(entry_of(folder, file, seed))
    except Exception as error:
        pipe.send((None, ["crashed", repr(error)[:200]]))


def _attempt(folder: Path, file: str, seed: int) -> tuple[Record | None, list[str]]:
    """In a process of its own, since a solver may hang or crash."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["contin.api.diagrams", "libsbml", "roadrunner", "scipy.integrate"]
    )
    receiver, sender = context.Pipe(duplex=False)
    (process := context.Process(target=_answer, args=(folder, file, seed, sender))).start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(_MODEL_SECONDS) else (None, ["out of time"])
    except EOFError:
        return None, ["crashed"]
    finally:
        process.kill()


def _shuffled(folder: Path, corpus: str, seed: int) -> list[str]:
    """Files that seem to have a protocol are twice as likely to come next."""
    chance, paths = random.Random(seed), sorted((folder / corpus).glob(CORPORA[corpus][0]))
    paths.sort(key=lambda path: chance.expovariate(2 if _TIMED.search(path.read_bytes()) else 1))
    return [path.relative_to(folder).as_posix() for path in paths]


def drawn(folder: Path, queues: dict[str, list[str]], seed: int, count: int) -> Iterator[Record]:
    """Takes files off the queues, each time from the corpus that is furthest behind its share."""
    taken, tally = Counter[str](), Counter[str]()
    while taken.total() < count and (left := [corpus for corpus in queues if queues[corpus]]):
        corpus = min(left, key=lambda name: taken[name] / CORPORA[name][1])
        file, began = queues[corpus].pop(0), time.perf_counter()
        entry, notes = _attempt(folder, file, seed)
        kinds = [attractor["kind"] for attractor in entry["attractors"]] if entry else []
        words = ", ".join([*kinds, *notes]) if entry else f"skipped: {', '.join(notes)}"
        print(f"{time.perf_counter() - began:5.1f} s  {file}: {words}", flush=True)
        tally.update([corpus, *kinds, *notes] if entry else [f"skipped: {notes[0]}"])
        if entry:
            taken[corpus] += 1
            yield entry
    print(f"of {taken.total()}:", "; ".join(f"{n} {what}" for what, n in tally.most_common()))


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--exclude", type=Path, nargs="*", default=[])
    parser.add_argument("--out", type=Path, nargs="+", required=True)
    options = parser.parse_args()
    folder, seed = options.folder, options.seed
    used = {entry["file"] for path in options.exclude for entry in json.loads(path.read_text())}
    queues = {c: [file for file in _shuffled(folder, c, seed) if file not in used] for c in CORPORA}
    if not any(queues.values()):
        parser.error(f"{folder} has no model files left to draw.")
    for out in options.out:
        lines = map(json.dumps, drawn(folder, queues, seed, options.count))
        out.write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    main()
