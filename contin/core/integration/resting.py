"""When a trajectory has come to rest, whether or not its equilibrium is isolated.

The state is compared at times that grow geometrically. A slow drift, however small, moves it
further each time, while any decay, even an algebraic one, moves it less.
"""

import math

from contin.core.compiling.language import Floats, Record, kernel
from contin.core.integration.steps import Run
from contin.tolerances import EPSILON, ROUNDING

_LATER, _CALM_STRETCHES = 4.0, 2


class Rest(Record):
    """A state is left out of the comparison while it moves on beyond `least` or `most`."""

    least: Floats
    most: Floats
    floor: Floats  # below it, a fall is absolute, however deep the steps follow it
    mark: Floats  # the state at the last comparison
    due: float  # the time of the next one
    change: float
    calm: int


@kernel
def has_rested(run: Run, rest: Rest) -> bool:
    if not run.time > rest.due:
        return False
    change = 0.0
    for i in range(run.size):
        y, moved = run.y[i], run.y[i] - rest.mark[i]
        if not (y < rest.least[i] and moved < 0 or y > rest.most[i] and moved > 0):
            floor = run.floor[i] if moved > 0 else rest.floor[i]
            change = max(change, abs(moved) / (floor + run.relative[i] * abs(y)))
        rest.mark[i] = y
    # Along a continuum of equilibria, nothing takes back the rounding of the rates.
    noise = min(run.tolerance, ROUNDING + EPSILON * run.time * math.sqrt(run.stiffness))
    is_calm = change <= noise or change < min(run.tolerance, rest.change)
    rest.calm = rest.calm + 1 if is_calm else 0
    rest.due, rest.change = _LATER * run.time, change
    return bool(rest.calm >= _CALM_STRETCHES)
