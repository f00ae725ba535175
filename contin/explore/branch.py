"""What `follow` is given, and what it returns. All of it is plain data."""

from __future__ import annotations

import math
from typing import NamedTuple

from contin.core.stepping.continuation import Section
from contin.core.stepping.samples import Samples
from contin.explore.identity import Crossing, Crossings
from contin.model.values import Array
from contin.problems.contract import BranchStart, Encounter, End, Solution, SpecialPoint


class Work(NamedTuple):
    """Of a branch, in the units of `core.work`."""

    wanted: float = math.inf
    detail: float = math.inf  # on cycles that are unstable, or that stand at one parameter value


class Limits(NamedTuple):
    """Where a branch lands exactly, and where it stops."""

    sections: tuple[Section, ...]  # the ends of the ranges among them
    crossings: Crossings = Crossings()  # beyond one of these, the branch is known
    points: tuple[SpecialPoint, ...] = ()  # on which it may end
    work: Work = Work()
    length: float = 1.0  # times its problem's most points and special points


class Requested(NamedTuple):
    """A solution at a value that the user asked for."""

    solution: Solution
    unstable: float
    subtype: str | None = None


class Passage(NamedTuple):
    row: int
    met: Encounter | Requested | Crossing
    heading: Array | None = None  # at a special point


class Arc(NamedTuple):
    """A branch from its start in one direction. Its last passage is its end."""

    samples: Samples
    passages: tuple[Passage, ...]
    heading: Array  # at the start
    is_closed: bool

    def cut(self, index: int, end: End | None = None) -> Arc:
        """Up to a passage, or up to an end in its place."""
        last = self.passages[index]
        passages = (*self.passages[:index], last._replace(met=end or last.met))
        return Arc(self.samples.take(slice(last.row + 1)), passages, self.heading, False)

    def reversed(self) -> Arc:
        """A closed arc the other way round."""
        *inner, end = self.passages
        turned = [
            Passage(end.row - row, met, None if heading is None else -heading)
            for row, met, heading in reversed(inner)
        ]
        return Arc(self.samples.take(slice(None, None, -1)), (*turned, end), -self.heading, True)


class Branch(NamedTuple):
    start: BranchStart
    arcs: tuple[Arc, ...]  # one for each side that led anywhere
    failed: bool = False  # some side could not be started
    is_interrupted: bool = False
    work: Work = Work(0, 0)
