"""Models whose states are frequencies, with a sum that stays at 1."""

import numpy as np

from contin.core.stepping.samples import Samples
from contin.explore.curve import Curve
from contin.model.setting import Setting
from contin.problems import registry
from contin.tolerances import NEWTON

_PROBES, _ROWS = 4, 201


def keeps_unit_sum(setting: Setting) -> bool:
    """Whether each state is a type, and their simplex is invariant at random places on it."""
    if not setting.system.has_face.all():
        return False
    random, n = np.random.default_rng(0), len(setting.sizes)
    free = np.array([random.uniform(*ends, _PROBES) for ends in setting.ranges]).T
    states = random.dirichlet(np.ones(n), _PROBES)
    on, off = (
        setting.rates(setting.placed(free), x).sum(axis=0) - x.sum(axis=1) * setting.system.neutral
        for x in (states, states / 2)
    )
    return bool(np.all(np.abs(on) < NEWTON * np.abs(off)))


def vertex_curves(setting: Setting) -> list[Curve]:
    """Where one type is all there is. A diagram lacks these if they lie on a continuum."""
    free, curves = np.linspace(*setting.ranges[0], _ROWS)[:, None], []
    family, zeros = registry.families(setting)[0], np.zeros(_ROWS)
    for vertex in np.eye(len(setting.sizes)):
        states = np.tile(vertex, (_ROWS, 1))
        rates = setting.invasion_rates(setting.placed(free).T, states.T)[vertex == 0]
        rows = Samples(
            free=free,
            unstable=(rates > 0).sum(axis=0),
            period=zeros + setting.system.is_map,
            low=states,
            high=states,
            spectrum=rates.T + setting.system.neutral,
            times=zeros[:, None],
            profile=states[:, None],
            error=zeros,
            criticality=zeros,
        )
        curves.append(Curve(family(setting.face_of(vertex)), rows, []))
    return curves
