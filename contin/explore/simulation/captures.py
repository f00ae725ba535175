"""Brief runs in one compiled batch. Most starts lead to an attractor that is known already."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.core.integration.trajectory import Ensemble
from contin.explore.simulation.settling import TOLERANCE, Settler, targets_among
from contin.explore.simulation.starts import Starts
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution

ROUGH = 10 * TOLERANCE  # of a run whose start is arbitrary anyway
RUN_WORK = 0.005  # a longer run costs so much more than its Python that it may as well be whole


class BriefRun(NamedTuple):
    """What a brief run has shown."""

    start: Array
    state: Array  # the last
    solution: Solution | None = None  # a known one
    has_stopped: bool = False
    has_escaped: bool = False  # so that nothing more can be learnt from this start


def has_escaped(setting: Setting, state: Array) -> bool:
    runaway = np.flatnonzero(setting.runaway(state))
    return len(runaway) > 0 and not setting.system.are_unread(runaway)


def captures(
    settler: Settler,
    places: Array,
    starts: Starts,
    known: Sequence[Sequence[Solution]],
    tolerance: float = ROUGH,
    direction: int = 1,
) -> list[list[BriefRun]]:
    """At each row of parameters. The runs stop at the solutions `known` there."""
    setting, is_back = settler.setting, direction < 0
    is_deep = settler.experience.is_deep and not is_back
    solutions, targets = zip(*(targets_among(setting, each) for each in known), strict=True)
    found = [
        [BriefRun(state, state) for state in each if not (is_back or aims)]
        for each, aims in zip(starts, targets, strict=True)
    ]
    runs = [(k, state) for k, each in enumerate(starts) for state in each if is_back or targets[k]]

    if not runs:
        return found
    ensemble = Ensemble(setting, targets, tolerance, direction, is_deep)
    owners, states = map(np.array, zip(*runs, strict=True))
    ends = ensemble.ends(places, owners, states, ensemble.steps_for(RUN_WORK), settler.check)
    settler.work += ensemble.work
    for (k, start), state, captor, has_stopped, _, has_rebounded in zip(runs, *ends, strict=True):
        is_sure = captor >= 0 and (is_deep or is_back or not has_rebounded)
        solution = solutions[k][captor] if is_sure else None
        is_lost = has_stopped and captor < 0 and not is_back and has_escaped(setting, state)
        found[k].append(BriefRun(start, state, solution, has_stopped, is_lost))
    return found
