"""The sizes and the time scale of a large model, from its first solutions."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contin.core.sparse.flow import Flow
from contin.core.sparse.spectrum import time_scale
from contin.explore.budget import Account
from contin.explore.large.budget import large_budget
from contin.explore.search import Search
from contin.explore.sections import spread
from contin.model.large_setting import is_uniform, sized_by
from contin.model.setting import Setting
from contin.model.values import Array

_PLACES = 3


def timed(setting: Setting, places: Sequence[tuple[Array, Array]]) -> Setting:
    flow, times = Flow(setting), []
    for at in (flow.linearised(parameters, x / setting.sizes) for parameters, x in places):
        try:
            times += [time_scale(at)] if at.is_finite else []
        except np.linalg.LinAlgError:
            continue
    return replace(setting, time=float(np.median(times))) if times else setting


def calibrated(setting: Setting) -> tuple[Setting, list[Array]]:
    """And some equilibria, as hints for later searches."""
    values = np.array([spread(setting, axis, _PLACES)[1:-1] for axis in range(len(setting.free))])
    places = setting.placed(values.reshape(-1, _PLACES).T)
    setting = timed(setting, [(x, setting.origin(x)) for x in places])
    most = large_budget(setting, 1).left(Account.SEARCH) / 2
    found = [*itertools.chain(*Search(setting).survey(places, most_work=most))]
    setting = sized_by(setting, [solution.state for solution in found])
    setting = timed(setting, [(solution.parameters, solution.state) for solution in found])
    setting = replace(setting, has_uniform=any(is_uniform(setting, s.state) for s in found))
    return setting, [s.state for s in found if np.array_equal(s.parameters, found[0].parameters)]
