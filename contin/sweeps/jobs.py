"""The work for a batch of parameter sets, and what is done when it is lost with its worker."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from branches import tables
from branches.parts import Branch
from branches.rows import Row, beside, csv_text
from contin.api.diagrams import bare_diagram
from contin.explore.threads import keep_to_this_thread
from contin.model.model import Model
from contin.model.values import Range
from contin.sweeps.sets import Sets
from contin.sweeps.workers import WorkerDied, Workers

_KILLS_ITS_WORKER = "The worker process died each time that it ran this set."
# Sets with these messages are tried again on resuming. Folders of version 0.1.0 hold the second.
RETRIED = (_KILLS_ITS_WORKER, "The worker process died twice on this batch of sets.")
_BATCHES_PER_WORKER = 4
_FACTS = (
    "set",
    "label",
    "status",
    "oscillates",
    "point",
    "type",
    "subtype",
    "period",
    "l1",
    "omega",
)


class Job(NamedTuple):
    """A model travels as its text, and each worker compiles that once."""

    model: Model
    ranges: dict[str, Range]
    cycles: bool
    names: list[str]

    def columns(self) -> dict[str, str]:
        """The heading for each of the user's names; a swept initial state x is x(0)."""
        swept = [f"{name}(0)" if name in self.model.states else name for name in self.names]
        own = [*swept, *self.ranges, *self.model.states]
        return dict(zip(own, beside({}, dict.fromkeys(own), [*_FACTS, "message"]), strict=True))

    def headings(self) -> list[str]:
        own, count = list(self.columns().values()), len(self.names)
        return [*_FACTS[:2], *own[:count], *_FACTS[2:6], *own[count:], *_FACTS[6:], "message"]


class Batch(NamedTuple):
    first: int
    sets: Sets


def _oscillates(branch: Branch) -> bool:
    """Under forcing, a state of rest is of the kind `cycle` too."""
    locking = branch.turns and branch.turns.locking
    return branch.kind == "cycle" and not (locking and not locking[0])


def _rows(job: Job, values: list[float]) -> list[Row]:
    """One row for each special point, or one without a point if there is none."""
    keep_to_this_thread()
    try:
        model = job.model.with_values(dict(zip(job.names, values, strict=True)))
        result = bare_diagram(model, job.ranges, job.cycles)
    except Exception as error:  # one bad set must not end the sweep
        return [
            {"status": "failed", "message": " ".join(f"{type(error).__name__}: {error}".split())}
        ]
    status = "failed" if not result.branches else "warning" if result.warnings else "ok"
    shared: Row = {"status": status, "message": " ".join(result.warnings)}
    if job.cycles:
        shared["oscillates"] = any(
            _oscillates(branch) for branch in result.branches if branch.stable and branch.physical
        )
    columns = job.columns()
    return [
        shared
        | {"point": p.id, "type": p.type, "subtype": p.subtype or p.reason, "period": p.period}
        | dict(p.coefficients)
        | {
            columns[name]: value
            for name, value in {**p.parameters, **p.state}.items()
            if name in columns
        }
        for p in tables.special_points(result)
    ] or [shared]


def rows_text(job: Job, batch: Batch, failure: str = "") -> tuple[str, int]:
    """The batch's lines of CSV, and how many of its sets failed."""
    rows, failed = [], 0
    for k, values in enumerate(batch.sets.values.tolist()):
        head = {"set": batch.first + k + 1, "label": "".join(batch.sets.labels[k : k + 1])}
        head |= zip(job.columns().values(), values, strict=False)
        found = [{"status": "failed", "message": failure}] if failure else _rows(job, values)
        failed += found[0]["status"] == "failed"
        rows += [row | head for row in found]
    return csv_text(rows, job.headings(), with_header=False), failed


Outcome = tuple[Batch, str, int]  # with its lines of CSV, and how many of its sets failed


def results(job: Job, batches: Iterable[Batch], workers: Workers) -> Iterator[Outcome]:
    """The rows in order. Only a few batches are under way, so memory stays flat."""
    waiting, source = deque[tuple[Batch, Any]](), iter(batches)
    while True:
        room = _BATCHES_PER_WORKER * max(1, workers.count) - len(waiting)
        for batch in itertools.islice(source, max(0, room)):
            waiting.append((batch, workers.submit(rows_text, job, batch)))
        if not waiting:
            return
        batch, future = waiting.popleft()
        if found := _unless_lost(workers, future):
            yield batch, *found
        else:
            yield from _set_by_set(job, batch, workers, [future for _, future in waiting])


def _unless_lost(workers: Workers, future: Any) -> tuple[str, int] | None:
    try:
        return workers.result(future)
    except WorkerDied:
        return None


def _set_by_set(job: Job, batch: Batch, workers: Workers, others: list[Any]) -> Iterator[Outcome]:
    """The sets of a lost batch. One fails only if it is lost again, and then once more alone."""
    singles = [Batch(batch.first + k, batch.sets.part(k, 1)) for k in range(len(batch.sets.values))]
    futures = [workers.submit(rows_text, job, single) for single in singles]
    for single, future in zip(singles, futures, strict=True):
        if not (found := _unless_lost(workers, future)):
            # Other work may have taken the memory, or on a cluster have killed a shared worker.
            for other in [*futures, *others]:
                _unless_lost(workers, other)
            found = _unless_lost(workers, workers.submit(rows_text, job, single))
        yield single, *(found or rows_text(job, single, _KILLS_ITS_WORKER))
