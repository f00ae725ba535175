"""Time courses from XPPAUT and libRoadRunner, under contin's names."""

import contextlib
import logging
import multiprocessing
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import contin
from contin.api.running import runnable_model
from contin.api.simulation import _natural_duration
from contin.model.readers.text import read_text

Run = tuple[Any, dict[str, Any]]  # the times, and the columns
Outcome = tuple[str, str]  # and its details
ROWS, _LATE_ROWS = 100, 20_000
_SECONDS = 15  # for one run of XPPAUT
_MOST_WORK = 200_000  # steps times states
_OFF_GRID = 0.98765  # so that no sample falls on a switch
_LONGEST, _LONGEST_PROTOCOL = 1e3, 1e6  # SBML gives no duration
_WAYS = {"meth=cvode,tol=1e-12,atol=1e-14": 4, "meth=rk4": 8, "meth=cvode,tol=1e-10,atol=1e-12": 1}


def without_noise(text: str) -> str:
    text = re.sub(r"(?im)^\s*wiener\s", "number ", text)
    text = re.sub(r"(?i)\b(normal|ran)\(", r"m_\1(", text)
    return f"m_normal(a,b)=a\nm_ran(a)=a/2\n{text}"


def _for_version_6(text: str) -> str:
    """Without what only later versions of XPPAUT read: long names, and spaces around =."""
    text = re.sub(r"(?i)\bbell\s*=\s*\w+", "bell=0", re.sub(r"[ \t]*=[ \t]*", "=", text))
    text = re.sub(r"(?m)(?<=\S)[ \t]*#.*$|[ \t,]+(?=\r?$)", "", text.replace("\t", " "))
    defined = re.findall(r"(?i)\bd(\w{10,})/dt|\b([a-z]\w{9,})(?:\(.*?\)|')?=", text)
    for k, name in enumerate({(a or b).lower() for a, b in defined}):
        text = re.sub(rf"(?i)\b(d?){name}\b", rf"\1long{k}", text)
    return text


def _xppaut(text: str, folder: Path, options: str) -> Any:
    # These lines would change what XPPAUT writes.
    body = re.sub(r'(?im)^\s*(set |only |").*(\\\n.*)*$', "", re.sub(r"\r\n?", "\n", text))
    body = re.split(r"(?im)^\s*d(?:one?)?\b[^=/'(\n]*$", body)[0]
    shared = "trans=0,bound=1e30,maxstor=50000,poimap=off,range=0,stoch=0,output=output.dat"
    with tempfile.TemporaryDirectory() as scratch:
        for attached in folder.glob("*.tab"):
            shutil.copy(attached, scratch)
        whole = f"{body}\n@ {shared}\n@ {options}\ndone\n"
        Path(scratch, "model.ode").write_text(whole, "latin-1", "replace")
        with contextlib.suppress(subprocess.TimeoutExpired, OSError, ValueError):
            command = ["xppaut", "model.ode", "-silent"]
            subprocess.run(command, cwd=scratch, capture_output=True, timeout=_SECONDS)
            table = np.loadtxt(Path(scratch, "output.dat"), ndmin=2)
            return table if len(table) > 1 else None
    return None


def xppaut_runs(path: Path, model: contin.Model, share: float) -> list[Run]:
    definition, count = model._definition, len(model.states)
    text = without_noise(read_text(path)) if "m_normal" in model.text else read_text(path)
    step = 1.0 if model.discrete else _OFF_GRID * definition.step
    steps = max(8, share * min((definition.duration or 20) / abs(step), _MOST_WORK / count))
    every = max(1, int(steps / ROWS))
    span = abs(step) * every * min(ROWS, max(1, int(steps)))
    names, runs = [*model.states, *definition.outputs], list[Run]()
    for method, finer in ({"meth=discrete": 1} if model.discrete else _WAYS).items():
        # An adaptive method writes every step, and finds events only to within one.
        is_adaptive = "cvode" in method
        skipped = min(every * finer, 100 * finer) if is_adaptive else 1
        count_out = 1 if is_adaptive else every * finer
        small = step * every / (skipped * count_out)
        options = f"{method},total={span!r},dt={small!r},nout={count_out}"
        table = _xppaut(text, path.parent, options)
        table = _xppaut(_for_version_6(text), path.parent, options) if table is None else table
        if table is not None and len(table := table[::skipped][: ROWS + 1]) > 1:
            table[0, 1 + count :] = np.nan  # XPPAUT's first outputs come from unset quantities
            times = definition.start_time + step * every * np.arange(len(table))
            shown = names if len(names) == table.shape[1] - 1 else names[:count]
            if np.allclose(times, table[:, 0], rtol=1e-4):
                runs.append((times, dict(zip(shown, table[:, 1:].T, strict=False))))
    runs.sort(key=lambda run: -len(run[0]))
    return runs * 2 if model.discrete else runs


def _reach_instants(trigger: Any) -> None:
    """libRoadRunner steps over a trigger `time == c`. It finds `time >= c`, which fires with it."""
    import libsbml

    children = [trigger.getChild(k) for k in range(trigger.getNumChildren())]
    if (
        trigger.getType() == libsbml.AST_RELATIONAL_EQ
        and children[0].getType() == libsbml.AST_NAME_TIME
    ):
        trigger.setType(libsbml.AST_RELATIONAL_GEQ)
    for child in children if trigger.getType() == libsbml.AST_LOGICAL_AND else ():
        _reach_instants(child)


def _for_roadrunner(path: Path, names: list[str]) -> tuple[str, list[str]]:
    """The file's text, and the names as libRoadRunner knows them."""
    import libsbml

    sbml = (document := libsbml.readSBMLFromFile(str(path))).getModel()
    wanted = [
        f"[{name}]"
        if (item := sbml.getSpecies(name)) and not item.getHasOnlySubstanceUnits()
        else name
        for name in names
    ]
    for event in sbml.getListOfEvents():
        _reach_instants(event.getTrigger().getMath())
    return libsbml.writeSBMLToString(document), wanted


def late_states(path: Path, model: contin.Model, start: float, span: float) -> Any:
    """From XPPAUT or libRoadRunner, at many times from `start` on. None if that fails."""
    if path.suffix != ".xml":
        step = min(abs(model._definition.step), span / _LATE_ROWS)
        every = max(1, int(span / step / _LATE_ROWS))
        options = f"trans={start!r},total={start + span!r},dt={step!r},nout={every}"
        text = without_noise(read_text(path)) if model._definition.noise else read_text(path)
        table = _xppaut(text, path.parent, options)
        table = _xppaut(_for_version_6(text), path.parent, options) if table is None else table
        is_whole = table is not None and table[-1, 0] > start + 0.99 * span
        return table[:, 1 : 1 + len(model.states)] if is_whole else None
    import roadrunner

    text, wanted = _for_roadrunner(path, list(model.states))
    with contextlib.suppress(RuntimeError):
        solver = (runner := roadrunner.RoadRunner(text)).integrator
        solver.relative_tolerance, solver.absolute_tolerance = 1e-9, 1e-16
        solver.maximum_time_step, solver.maximum_num_steps = span / 500, 10**7
        runner.simulate(0, start, 1000)
        return np.array(runner.simulate(start, start + span, _LATE_ROWS, wanted))
    return None


def roadrunner_runs(path: Path, model: contin.Model, share: float) -> list[Run]:
    import roadrunner

    longest = _LONGEST if model._definition.is_plain else _LONGEST_PROTOCOL
    natural = _natural_duration(runnable_model(model)[0]) if share == 1 else 100
    span = _OFF_GRID * share * min(longest, natural)
    names = [*model.states, *model._definition.outputs]
    text, wanted = _for_roadrunner(path, names)
    runs, runner = [], None
    for relative, absolute, steps in ((1e-11, 1e-20, 3000), (1e-9, 1e-16, 700), (1e-8, 1e-12, 300)):
        with contextlib.suppress(RuntimeError):
            runner = runner or roadrunner.RoadRunner(text)
            runner.resetToOrigin()
            solver = runner.integrator
            solver.relative_tolerance, solver.absolute_tolerance = relative, absolute
            solver.maximum_time_step, solver.maximum_num_steps = span / (share * steps), 10**5
            table = np.array(runner.simulate(0, span, ROWS + 1, ["time", *wanted]))
            runs.append((table[:, 0], dict(zip(names, table[:, 1:].T, strict=True))))
        if len(runs) == 2:
            break
    return runs


def _answer(job: Callable[..., Outcome], arguments: tuple[Any, ...], pipe: Any) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # the solvers' own complaints
    os.dup2(2, 1)
    logging.disable(logging.WARNING)
    try:
        pipe.send(job(*arguments))
    except Exception as error:
        pipe.send(("crashed", repr(error)))


def apart(job: Callable[..., Outcome], arguments: tuple[Any, ...], seconds: float) -> Outcome:
    """In a process of its own, since a peer may hang or crash."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["contin", "peers", "roadrunner"])
    receiver, sender = context.Pipe(duplex=False)
    (process := context.Process(target=_answer, args=(job, arguments, sender))).start()
    sender.close()
    try:
        outcome, details = receiver.recv() if receiver.poll(seconds) else ("out of time", "")
    except EOFError:
        outcome, details = "crashed", ""
    process.kill()
    return outcome, details
