"""Brief runs in one compiled batch. Most starts lead to an attractor that is known already."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.core.integration.trajectory import Ensemble, step_work
from contin.explore.simulation.settling import TOLERANCE, Settler, targets_among
from contin.explore.simulation.starts import Starts
from contin.explore.threads import in_parallel
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution

ROUGH = 10 * TOLERANCE  # of a run whose start is arbitrary anyway
_STEPS = 4000
_GROUP_WORK, _PART_WORK = 2.0, 0.5  # at worst: of runs that are asked for at once; of one thread's


class Capture(NamedTuple):
    """What a brief run has shown."""

    start: Array
    state: Array  # the last
    solution: Solution | None = None  # a known one
    has_stopped: bool = False


def most_captures(setting: Setting, work: float = _GROUP_WORK) -> int:
    """How many brief runs are cheap enough to be made at once."""
    return max(1, int(work / (_STEPS * step_work(setting))))


def captures(
    settler: Settler,
    places: Array,
    starts: Starts,
    known: Sequence[Sequence[Solution]],
    tolerance: float = ROUGH,
    direction: int = 1,
) -> list[list[Capture]]:
    """At each row of parameters. The runs stop at the solutions `known` there."""
    setting, is_back = settler.setting, direction < 0
    is_deep = settler.experience.is_deep and not is_back
    solutions, targets = zip(*(targets_among(setting, each) for each in known), strict=True)
    found = [
        [Capture(state, state) for state in each if not (is_back or aims)]
        for each, aims in zip(starts, targets, strict=True)
    ]
    runs = [(k, state) for k, each in enumerate(starts) for state in each if is_back or targets[k]]

    def run(part: list[tuple[int, Array]]) -> tuple[list[Capture], float]:
        ensemble = Ensemble(setting, targets, tolerance, direction, is_deep)
        owners, states = map(np.array, zip(*part, strict=True))
        ends, results = ensemble.ends(places, owners, states, _STEPS, settler.check), []
        for (k, start), (state, captor, has_stopped, has_rebounded) in zip(part, ends, strict=True):
            is_sure = captor is not None and (is_deep or is_back or not has_rebounded)
            results.append(
                Capture(start, state, solutions[k][captor] if is_sure else None, has_stopped)
            )
        return results, ensemble.work

    size = most_captures(setting, _PART_WORK)
    parts = [runs[first : first + size] for first in range(0, len(runs), size)]
    for part, (results, work) in zip(
        parts, in_parallel(run, parts, settler.cancelled), strict=True
    ):
        settler.work += work
        for (k, _), capture in zip(part, results, strict=True):
            found[k].append(capture)
    return found
