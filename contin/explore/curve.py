"""The nodes and curves of the branch graph under construction."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from contin.core.stepping.samples import Samples, joined
from contin.explore.branch import Requested
from contin.model.setting import Setting
from contin.model.values import Array, Range
from contin.problems.contract import End, Problem, Solution, SpecialPoint
from contin.problems.reasons import Reason
from contin.tolerances import MULTIPLIER_ERROR, SAME_POINT, TINY

_STUB = 3  # rows: the start, and an end to each side


@dataclass(eq=False)
class Node:
    point: SpecialPoint | End | Requested
    problem: Problem  # of the branch that found it
    doublings: int = 0  # that led to that branch
    visitors: list[Problem] = field(default_factory=list)  # one for each pass, start or end here
    headings: list[tuple[str, Array]] = field(default_factory=list)  # of the kinds that leave it

    @property
    def solution(self) -> Solution:
        return self.point.solution

    @property
    def reason(self) -> Reason | None:
        return self.point.reason if isinstance(self.point, End) else None


class Stretch(NamedTuple):
    """The part of a curve between two neighbouring nodes."""

    start: Node
    finish: Node
    samples: Samples
    counts: Array  # of unstable directions, inside it; the definite ones if there are any

    @property
    def middle(self) -> tuple[Array, Array]:
        """The free parameters and a state, half way along its rows."""
        row = len(self.samples.free) // 2
        return self.samples.free[row], self.samples.profile[row, 0]


def runs_of(flags: Any) -> list[list[int]]:
    """The start and the end of each run of true ones."""
    padded = np.concatenate([[False], flags, [False]])
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2).tolist()  # type: ignore[no-any-return]


def interpolated(column: Array, rows: Any, shares: Array) -> Array:
    """From each of the rows, that share of the way to the next."""
    before = column[rows]
    return before + (shares * (column[rows + 1] - before).T).T


@dataclass(eq=False)
class Curve:
    """`stops` are its nodes in order, each with its row. The row -1 lies before the first."""

    problem: Problem
    samples: Samples
    stops: list[tuple[int, Node]]
    turn: int = 0  # rows before this one were computed in reverse order
    is_simulated: bool = False  # its rows are the ends of simulations

    def stretches(self) -> Iterator[Stretch]:
        for (first, start), (last, finish) in itertools.pairwise(self.stops):
            first, counts = max(first, 0), self.samples.unstable
            inner = counts[first + 1 : last]
            if not len(inner):  # a node's row holds the count of what was computed after it
                inner = counts[[last if last <= self.turn else first]]
            definite = inner[inner % 1 == 0]
            samples = self.samples.take(slice(first, last + 1))
            yield Stretch(start, finish, samples, definite if len(definite) else inner)

    def ends_for(self, reason: Reason) -> bool:
        return any(node.reason is reason for _, node in self.stops)

    def is_stub(self, setting: Setting) -> bool:
        """Whether it has ended on both sides before it got anywhere, as from a singular start."""
        free = self.samples.free
        if len(free) > _STUB or not all(node.reason for _, node in self.stops):
            return False
        return bool(np.all(np.ptp(free, axis=0) < SAME_POINT * setting.parameter_scale(free[0])))

    def passes(self, values: Array) -> tuple[Any, Any, Array]:
        """Wherever it passes one of these values: which, after what row, and how far beyond."""
        free = self.samples.free[:, 0]
        is_below = free <= values[:, None]
        places, rows = (is_below[:, :-1] != is_below[:, 1:]).nonzero()
        return places, rows, (values[places] - free[rows]) / (free[rows + 1] - free[rows])

    def solutions_at(self, setting: Setting, values: Array) -> list[tuple[int, Solution, bool]]:
        """Interpolated there, each after its value's position and before whether it is stable."""
        samples, family = self.samples, self.problem.family
        places, rows, shares = self.passes(values)
        if not len(places):
            return []
        near, low = rows + (shares > 0.5), interpolated(samples.low, rows, shares)
        solutions = map(
            Solution,
            itertools.repeat(family),
            setting.placed(values[places, None]),
            samples.profile[near, 0] if family.is_cycle else low,
            interpolated(samples.period, rows, shares).tolist(),
            low,
            interpolated(samples.high, rows, shares),
            samples.spectrum[near],
        )
        return list(
            zip(places.tolist(), solutions, self._stable_chords[rows].tolist(), strict=True)
        )

    @cached_property
    def _stable_chords(self) -> Any:
        """From each row to the next. A node's row holds the count of what was computed after it."""
        counts, untrusted = self.samples.unstable, ~(self.samples.error < MULTIPLIER_ERROR)
        rows = np.arange(len(counts))
        return ((counts == 0) | (counts < 1) & untrusted)[
            np.minimum(rows + (rows < self.turn), rows[-1])
        ]

    @cached_property
    def stable_ranges(self) -> list[Range]:
        """Of the first parameter."""
        runs = (self.samples.free[a : b + 1, 0] for a, b in runs_of(self._stable_chords))
        return [(float(run.min()), float(run.max())) for run in runs]

    def split_at(self, setting: Setting, node: Node, within: float) -> None:
        """A curve of equilibria gets a row for the node, if it passes that near to its `state`."""
        state, rows = node.solution.state, self.samples
        rest = node.solution._replace(period=0, low=state, high=state)
        gap, row = self.gap_to(setting, rest)
        if gap < within and (
            new := self.problem.family.as_row(
                setting, rest._replace(spectrum=rows.spectrum[row]), rows.take([row])
            )
        ):
            self.samples = joined([rows.take(slice(row + 1)), new, rows.take(slice(row + 1, None))])
            stops = [(k + (k > row), stop) for k, stop in self.stops] + [(row + 1, node)]
            self.stops, self.turn = sorted(stops, key=lambda s: s[0]), self.turn + (self.turn > row)

    def gap_to(
        self, setting: Setting, solution: Solution, only_stable: bool = False
    ) -> tuple[float, int]:
        """The scaled distance from a solution to the curve's polygon, and the row before it."""
        rows, (numbers, scale) = self.samples, solution.invariants(setting, self.problem)
        path = self.problem.invariants(setting, rows.free, rows.low, rows.high, rows.period)[0]
        path = (np.vstack([path, path[-1]]) - numbers) / scale
        chords = np.diff(path, axis=0)
        along = -(path[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + TINY)
        gaps = np.abs(path[:-1] + along.clip(0, 1)[:, None] * chords).max(axis=1)
        if only_stable:
            gaps[~self._stable_chords] = np.inf
        return float(gaps.min()), int(np.argmin(gaps))
