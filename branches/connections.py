"""Where the saddles stand beside a homoclinic or heteroclinic orbit."""

from __future__ import annotations

import numpy as np

from branches.parts import Array, Branch, Point

State = dict[str, float]
_AT_END = 0.01  # of a turn: an orbit that ends so near an angle has reached it


def saddles_on_orbit(point: Point) -> list[State]:
    """With each angle that winds in the turns that the orbit passes, which may be two."""
    states = [dict(saddle.state) for saddle in point.saddles]
    if not (point.turns and (cycle := point.cycle)):
        return states
    for name in point.turns.winding.keys() & cycle.states.keys():
        turn, values = cycle.maxima[name] - cycle.minima[name], cycle.states[name]
        states = [
            state | {name: state[name] + count * turn}
            for state in states
            for count in _whole((values - state[name]) / turn)
        ]
    return states


def _whole(turns: Array) -> list[float]:
    """The whole numbers that a path passes."""
    passed = np.arange(np.ceil(turns.min() - _AT_END), np.floor(turns.max() + _AT_END) + 1)
    return passed.tolist()  # type: ignore[no-any-return]


def saddles_in_row(branch: Branch, row: int) -> list[State]:
    """Those at the two ends of the orbit. A long cycle that stands for a loop has no such ends."""
    if not branch._is_connection or branch.subtype == "approximate" or branch.times is None:
        return []
    states = branch.cycle(row).states
    first, last = ({name: float(values[k]) for name, values in states.items()} for k in (0, -1))
    return [first, last] if branch._is_open or (branch.turns and branch.turns.winding) else [first]
