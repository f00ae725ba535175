"""Whether an orbit keeps to its segments: within each, the margin of every guard stays positive.

A margin that is zero at a segment's end, as that of the guard which ends it is, must fall towards
it. Each is measured against the largest value that it takes on the orbit.
"""

from contin.core.collocation.mesh import Mesh, quartic, turning_point
from contin.core.collocation.newton import NODES, Collocation, evaluate, nodes_of
from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    LaneMatrices,
    LaneVector,
    Record,
    as_floats,
    kernel,
    shifted,
    where_less,
)
from contin.tolerances import TINY

_UNRESOLVED = 10  # times the mesh's tolerance: a margin or a slope within this is zero


class Guards(Record):
    function: Fixed  # gives the margins, from what the field reads
    count: Fixed
    margins: LaneMatrices  # by batch and node
    parts: LaneVector
    grazing: float  # the least margin inside the segments, or slope at their ends
    order: float  # the least margin at their ends


@kernel
def _least(least: float, value: float, noise: float) -> float:
    return value if abs(value) > noise and value < least else least


@kernel
def _largest(work: Collocation, guards: Guards, k: int) -> float:
    largest = TINY
    for batch in range(work.batches):
        for j in range(NODES):
            for lane in range(WIDTH):
                largest = max(largest, abs(as_floats(guards.margins[batch, j])[k * WIDTH + lane]))
    return largest


@kernel
def _check_ends(work: Collocation, mesh: Mesh, guards: Guards, batch: int, lane: int) -> None:
    """Of one interval, whose `parts` are its margin and the inward slope at each end."""
    parts, interval = as_floats(guards.parts), lane * work.batches + batch
    width, noise = mesh.times[interval + 1] - mesh.times[interval], _UNRESOLVED * mesh.tolerance
    for side in range(2):
        margin, first = parts[2 * side * WIDTH + lane], 0
        for segment in range(work.segments * work.has_jumps):
            if interval == (work.joints[segment] if side else first):
                if abs(margin) > noise:
                    guards.order, margin = min(guards.order, margin), 1.0
                else:
                    length = mesh.times[work.joints[segment] + 1] - mesh.times[first]
                    margin = parts[(2 * side + 1) * WIDTH + lane] * length / width
            first = work.joints[segment] + 1
        guards.grazing = _least(guards.grazing, margin, noise)


@kernel
def check_guards(work: Collocation, mesh: Mesh, guards: Guards, u: Floats) -> None:
    guards.grazing = guards.order = 1.0
    for batch in range(work.batches if guards.count else 0):
        for j in range(NODES):
            evaluate(
                work, guards.function, nodes_of(work, u, batch), batch, j, guards.margins[batch, j]
            )
    for k in range(guards.count):
        unit, parts = 1 / _largest(work, guards, k), guards.parts
        for batch in range(work.batches):
            start, a, b, c, d = quartic(mesh, shifted(guards.margins[batch, 0], k), guards.count)
            x = turning_point(a, b, c, d)
            inner = where_less(0.0, x * (1 - x), start + x * (a + x * (b + x * (c + x * d))), 0.0)
            parts[0], parts[1], parts[4] = unit * start, unit * a, unit * inner
            parts[2], parts[3] = unit * (start + a + b + c + d), -unit * (a + 2 * b + 3 * c + 4 * d)
            for lane in range(WIDTH):
                inside = as_floats(parts)[4 * WIDTH + lane]
                guards.grazing = _least(guards.grazing, inside, _UNRESOLVED * mesh.tolerance)
                _check_ends(work, mesh, guards, batch, lane)
