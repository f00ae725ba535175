"""The nodes and curves of the branch graph under construction."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from contin.core.stepping.samples import Samples
from contin.explore.branch import Requested
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import End, Problem, Solution, SpecialPoint
from contin.problems.reasons import Reason
from contin.tolerances import TINY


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


@dataclass(eq=False)
class Curve:
    """`stops` are its nodes in order, each with its row. The row -1 lies before the first."""

    problem: Problem
    samples: Samples
    stops: list[tuple[int, Node]]
    turn: int = 0  # rows before this one were computed in reverse order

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

    def gap_to(self, setting: Setting, solution: Solution) -> tuple[float, int]:
        """The scaled distance from a solution to the curve's polygon, and the row before it."""
        rows, (numbers, scale) = self.samples, solution.invariants(setting, self.problem)
        path = self.problem.invariants(setting, rows.free, rows.low, rows.high, rows.period)[0]
        path = (np.vstack([path, path[-1]]) - numbers) / scale
        chords = np.diff(path, axis=0)
        along = -(path[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + TINY)
        gaps = np.abs(path[:-1] + along.clip(0, 1)[:, None] * chords).max(axis=1)
        return float(gaps.min()), int(np.argmin(gaps))
