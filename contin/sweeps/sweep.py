"""Sweeps: one diagram for each of many parameter sets."""

from __future__ import annotations

import csv
import hashlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from branches import InputError
from branches.figures.options import Options
from branches.files import writable_folder
from branches.rows import csv_text, data_frame
from contin.api.arguments import ModelLike, with_ranges
from contin.api.freezing import autonomous
from contin.model.expressions.past import pasts_in
from contin.model.values import Range
from contin.sweeps import ledger, sets, workers
from contin.sweeps.jobs import RETRIED, Batch, Job, Outcome, results

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

MOST_PANELS, _MOST_DRAWN = 4, 20_000
_REPLACED_AT_ONCE = 256  # sets; each time, the rest of the CSV is written again


@dataclass(frozen=True, eq=False)
class Sweep:
    """A finished sweep. Its rows stay in the CSV file at `path`."""

    path: Path
    sets: int
    failed: int
    _job: Job = field(repr=False)
    notes: tuple[str, ...] = ()

    def rows(self) -> Iterator[dict[str, str]]:
        with self.path.open(encoding="utf-8", newline="") as file:
            yield from csv.DictReader(file)

    def to_pandas(self) -> pandas.DataFrame:
        data_frame([])  # which says so if pandas is missing
        import pandas

        return pandas.read_csv(self.path)

    def plot(self, **options: Any) -> Figure:
        """Where the special points lie, against each of the first swept parameters."""
        from branches.figures.sweep import draw_sweep

        job, every = self._job, 1 + self.sets // _MOST_DRAWN
        headings = list(job.columns().values())
        rows = (row for row in self.rows() if int(row["set"]) % every == 0)
        count, [span] = len(job.names), job.ranges.values()
        swept, asked = headings[:count][:MOST_PANELS], Options.of(options)
        return draw_sweep(rows, swept, headings[count], span, job.model.labels, asked)


def sweep(
    model: ModelLike,
    vary: Mapping[str, Range] | None = None,
    /,
    *,
    out: str | os.PathLike[str],
    samples: str | os.PathLike[str] | Iterable[Mapping[str, float]] | None = None,
    grid: Mapping[str, Sequence[float] | Any] | None = None,
    sobol: Mapping[str, Range] | None = None,
    count: int = 256,
    seed: int = 0,
    cycles: bool = True,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **ranges: Range,
) -> Sweep:
    """A one-parameter diagram for each parameter set, written to `out`/sweep.csv.

    The sets are `samples` (a CSV file or mappings), every combination in `grid`, or `count` Sobol
    samples of the ranges in `sobol`. They run on the local cores, or on the Dask cluster whose
    `scheduler` address is given. Calling again resumes a sweep that was stopped, and retries the
    sets whose workers died.
    """
    model, spans = with_ranges(model, {**(vary or {}), **ranges}, 1)
    if (samples is not None) + bool(grid) + bool(sobol) != 1:
        raise InputError("Give the parameter sets in exactly one way: samples, grid or sobol.")
    if samples is not None:
        chosen = sets.listed(model, samples)
    else:
        chosen = (
            sets.on_grid(model, grid) if grid else sets.sampled(model, sobol or {}, count, seed)
        )
    for name in (name for name in chosen.names if name in spans or chosen.names.count(name) > 1):
        raise InputError(f"'{name}' is swept twice, or both swept and varied.")
    shown = autonomous(model, spans, chosen.names)._definition
    job, total = Job(model, spans, cycles, chosen.names), len(chosen.values)
    pickle.dumps(job)  # a model that cannot travel is refused before anything is written
    path, size = writable_folder(out) / "sweep.csv", max(1, min(16, total // 32))
    tell = progress or (lambda text: None)
    # Version 0.1.0 took summary rows for sets. Its folders are resumed without those.
    extra = [summary.position + 1 for summary in chosen.summaries]
    former = {_fingerprint(job, chosen.with_summaries()): extra} if extra else {}
    with ledger.opened(
        path, _fingerprint(job, chosen), csv_text([], job.headings()), former
    ) as book:
        lost = book.failed_with(RETRIED)
        if lost or book.sets < total:
            with workers.started(scheduler, has_delays=bool(pasts_in(shown.rhs))) as pool:
                batches = (Batch(k, chosen.part(k, size)) for k in range(book.sets, total, size))
                for batch, text, failed in results(job, batches, pool):
                    book.append(text, len(batch.sets.values), failed)
                    tell(f"{book.sets} of {total} sets, {book.failed} failed")
                # These come last, so that a set that brings down a cluster holds up no other.
                again = (Batch(number - 1, chosen.part(number - 1, 1)) for number in lost)
                _replace_lost(book, results(job, again, pool), len(lost), tell)
    return Sweep(path, total, book.failed, job, (*shown.warnings, *shown.notes))


def _fingerprint(job: Job, chosen: sets.Sets) -> str:
    identity = repr((job.model.text, job.model._values, *job[1:], chosen.labels)).encode()
    return hashlib.sha256(identity + chosen.values.tobytes()).hexdigest()


def _replace_lost(
    book: ledger.Ledger, outcomes: Iterable[Outcome], count: int, tell: Callable[[str], None]
) -> None:
    found: dict[int, tuple[str, int]] = {}
    for done, (batch, text, failed) in enumerate(outcomes, 1):
        found[batch.first + 1] = text, failed
        if done == count or len(found) == _REPLACED_AT_ONCE:
            book.replace_failed(found)
            found = {}
        tell(f"{done} of {count} sets tried again")
