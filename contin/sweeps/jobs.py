"""The work for a batch of parameter sets, and where it runs."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple

from branches import InputError, tables
from branches.rows import Row, beside, csv_text
from contin.api.diagrams import diagram
from contin.core.compiling.cache import compile_missing
from contin.explore.threads import core_count
from contin.model.model import Model
from contin.model.values import Range
from contin.sweeps.sets import Sets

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


def _rows(job: Job, values: list[float]) -> list[Row]:
    """One row for each special point, or one without a point if there is none."""
    try:
        model = job.model.with_values(dict(zip(job.names, values, strict=True)))
        result = diagram(model, job.ranges, cycles=job.cycles)
    except Exception as error:  # one bad set must not end the sweep
        return [
            {"status": "failed", "message": " ".join(f"{type(error).__name__}: {error}".split())}
        ]
    status = "failed" if not result.branches else "warning" if result.warnings else "ok"
    shared: Row = {"status": status, "message": " ".join(result.warnings)}
    if job.cycles:
        shared["oscillates"] = any(b.kind == "cycle" and b.stable for b in result.branches)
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


Submit = Callable[..., Any]


@contextlib.contextmanager
def _local() -> Iterator[tuple[Submit, int]]:
    import loky

    compile_missing()

    def pool() -> Any:
        # Asking again replaces a broken pool. Idle workers leave, as after a killed sweep.
        return loky.get_reusable_executor(
            core_count(), timeout=10, env={"OPENBLAS_NUM_THREADS": "1"}
        )

    try:
        yield lambda *call: pool().submit(*call), core_count()
    finally:
        pool().shutdown(kill_workers=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Submit, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield (
            lambda *call: client.submit(*call, pure=False),
            max(2, sum(client.nthreads().values())),
        )


def results(
    job: Job, batches: Iterable[Batch], scheduler: str | None
) -> Generator[tuple[Batch, str, int], None, None]:
    """The batches' rows in order. Only a few batches are under way, so memory stays flat."""
    with _cluster(scheduler) if scheduler else _local() as (submit, workers):
        waiting, source = deque[tuple[Batch, Any]](), iter(batches)
        while True:
            while len(waiting) < 4 * workers and (batch := next(source, None)):
                waiting.append((batch, submit(rows_text, job, batch)))
            if not waiting:
                return
            batch, future = waiting.popleft()
            yield batch, *_collected(job, batch, future, submit)


def _collected(job: Job, batch: Batch, future: Any, submit: Submit) -> tuple[str, int]:
    """A batch whose worker dies is tried again; if that dies too, its sets have failed."""
    for attempt in range(2):
        try:
            return (submit(rows_text, job, batch) if attempt else future).result()  # type: ignore[no-any-return]
        except Exception as error:
            if type(error).__name__ not in ("TerminatedWorkerError", "KilledWorker"):
                raise InputError(
                    f"The workers failed: {error!r}. Run the sweep again to resume."
                ) from error
    return rows_text(job, batch, "The worker process died twice on this batch of sets.")
