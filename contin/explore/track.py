"""A followed curve, and how the walks from one start are put together into it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from contin.curves.curve import Mark, Start
from contin.curves.solution import Finding, Samples, end, joined
from contin.model.setting import Face

if TYPE_CHECKING:
    from contin.explore.walk import Walk


@dataclass
class Track:
    """A followed curve. `stops` are its special points, in order, each with its row."""

    kind: str
    face: Face
    samples: Samples
    stops: list[tuple[int, Finding]]
    turn: int = 0  # rows before this one were computed in reverse order


def from_node(origin: Finding, walk: Walk) -> Track:
    """The walk away from a special point, which has no row of its own."""
    return Track(walk.curve.kind, walk.curve.face, walk.samples(), [(-1, origin), *walk.stops])


def through_mark(start: Start, axis: int, walks: Sequence[Walk], marks: Sequence[Mark]) -> Track:
    """The walks in both directions from a solution on a mark, as one curve."""
    forward, ahead = walks[0], walks[0].samples()
    kind, face, value = forward.curve.kind, forward.curve.face, ahead.free[0, axis]
    stops = list(forward.stops)
    if any(m.asked and m.axis == axis and abs(m.value - value) <= 1e-9 * abs(value) for m in marks):
        here = Finding("AT", start.solution, kind=start.kind, unstable=ahead.unstable[0])
        stops.insert(0, (0, here))
    if len(walks) == 1:
        first = stops[-1][1] if forward.is_closed else end(start.solution, "stalled")
        return Track(kind, face, ahead, [(0, first), *stops])
    backward = walks[1]
    turn, behind = backward.count - 1, backward.samples().take(slice(None, 0, -1))
    earlier = [(turn - row, node) for row, node in reversed(backward.stops)]
    later = [(turn + row, node) for row, node in stops]
    return Track(kind, face, joined([behind, ahead]), earlier + later, turn)
