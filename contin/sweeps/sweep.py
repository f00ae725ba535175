"""Sweeps: one diagram for each of many parameter sets."""

from __future__ import annotations

import contextlib
import csv
import hashlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from branches import InputError
from branches.files import writable_folder
from branches.rows import csv_text, data_frame
from contin.api.arguments import ModelLike, autonomous, checked_ranges
from contin.model.values import Range
from contin.sweeps import ledger, sets
from contin.sweeps.jobs import Batch, Job, results

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_MOST_DRAWN = 20_000


@dataclass(frozen=True, eq=False)
class Sweep:
    """A finished sweep. Its rows stay in the CSV file at `path`."""

    path: Path
    sets: int
    failed: int
    _job: Job = field(repr=False)

    def rows(self) -> Iterator[dict[str, str]]:
        with self.path.open(encoding="utf-8", newline="") as file:
            yield from csv.DictReader(file)

    def to_pandas(self) -> pandas.DataFrame:
        data_frame([])
        import pandas

        return pandas.read_csv(self.path)

    def plot(self) -> Figure:
        """Where the special points lie, against each of the first swept parameters."""
        from branches.figures.sweep import draw_sweep

        job, every = self._job, 1 + self.sets // _MOST_DRAWN
        headings = list(job.columns().values())
        rows = (row for row in self.rows() if int(row["set"]) % every == 0)
        return draw_sweep(
            rows, headings[: len(job.names)][:4], headings[len(job.names)], *job.ranges.values()
        )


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
    `scheduler` address is given. Calling again resumes a sweep that was stopped.
    """
    model = autonomous(model)
    spans = checked_ranges(model, {**(vary or {}), **ranges}, 1)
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
    job, total = Job(model, spans, cycles, chosen.names), len(chosen.values)
    pickle.dumps(job)  # a model that cannot travel is refused before anything is written
    identity = repr((model.text, model._values, *job[1:], chosen.labels)).encode()
    fingerprint = hashlib.sha256(identity + chosen.values.tobytes()).hexdigest()
    path, size = writable_folder(out) / "sweep.csv", max(1, min(16, total // 32))
    with ledger.opened(path, fingerprint, csv_text([], job.headings())) as book:
        batches = (
            Batch(k, sets.Sets(job.names, chosen.values[k : k + size], chosen.labels[k : k + size]))
            for k in range(book.sets, total, size)
        )
        with contextlib.closing(results(job, batches, scheduler)) as finished:
            for batch, text, failed in finished:
                book.append(text, len(batch.sets.values), failed)
                if progress:
                    progress(f"{book.sets} of {total} sets, {book.failed} failed")
    return Sweep(path, total, book.failed, job)
