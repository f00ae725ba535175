"""The parameter sets of a sweep: from a file, a list, a grid or Sobol samples."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from branches.errors import InputError
from branches.names import Names
from contin.api.arguments import checked_ranges, whole_number
from contin.model.model import Model
from contin.model.readers.sheets import Summary, read_sheet
from contin.model.values import Array, Range, finite

MOST_SETS = 10**7


class Sets(NamedTuple):
    names: list[str]
    values: Array  # one row for each set
    labels: Sequence[str] = ()
    summaries: Sequence[Summary] = ()  # rows of the file that are no sets

    def part(self, first: int, count: int) -> "Sets":
        span = slice(first, first + count)
        return Sets(self.names, self.values[span], self.labels[span])

    def with_summaries(self) -> "Sets":
        """As if the summary rows were sets."""
        values, labels = self.values.tolist(), list(self.labels)
        for summary in self.summaries:
            values.insert(summary.position, summary.values)
            labels.insert(summary.position, summary.label)
        return Sets(self.names, np.array(values, dtype=float), labels)


def _known(model: Model) -> Names:
    return model._names([*model.parameters, *model.states, *model.totals])


def listed(model: Model, samples: str | os.PathLike[str] | Iterable[Mapping[str, float]]) -> Sets:
    if isinstance(samples, str | os.PathLike):
        sheet = read_sheet(Path(samples), _known(model))
        values = np.array(list(sheet.columns.values())).T
        return Sets(list(sheet.columns), values, sheet.labels, sheet.summaries)
    rows = list(samples)
    if not rows or not all(
        isinstance(row, Mapping) and row and row.keys() == rows[0].keys() for row in rows
    ):
        raise InputError(
            "The samples must be mappings from names to values, all with the same names."
        )
    names = [_known(model).find(name, "parameter or state") for name in rows[0]]
    return Sets(names, np.array([[finite(row[n], f"'{n}'") for n in rows[0]] for row in rows]))


def on_grid(model: Model, grid: Mapping[str, Any]) -> Sets:
    names = [_known(model).find(name, "parameter or state") for name in grid]
    axes = [[finite(value, f"'{name}'") for value in np.ravel(grid[name])] for name in grid]
    whole_number(math.prod(map(len, axes)), "The number of sets in the grid", 1, MOST_SETS)
    return Sets(names, np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)))


def sampled(model: Model, ranges: Mapping[str, Range], count: int, seed: int) -> Sets:
    from scipy.stats import qmc

    spans = checked_ranges(model, ranges, 1000)
    count = whole_number(count, "The number of samples", 1, MOST_SETS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        unit = qmc.Sobol(len(spans), seed=whole_number(seed, "The seed", 0, 2**63)).random(count)
    return Sets(list(spans), qmc.scale(unit, *np.transpose(list(spans.values()))))
