"""The states from which simulations set out."""

from collections.abc import Sequence

import numpy as np

from contin.explore.physical import is_physical
from contin.explore.search import Search
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import VISIBLE

NEAR, _FAR = VISIBLE, (0.5, 1.5)  # spreads


def scattered(
    setting: Setting, parameters: Array, centre: Array, spread: float, random: np.random.Generator
) -> Array:
    """A state about the centre, off every face. Amounts stay positive, and within their totals."""
    system, noise = setting.system, spread * random.normal(size=len(centre))
    positive = system.amounts | (setting.initial > 0) & system.has_face
    base = np.where(centre > 0, centre, spread * setting.sizes)
    moved = centre + noise * np.maximum(setting.sizes, np.abs(centre)) * 0.5
    return setting.inside(parameters, np.where(positive, base * np.exp(noise), moved)[None])[0]


def _possible(setting: Setting, parameters: Array, states: Sequence[Array]) -> list[Array]:
    inside = (state for state in states if setting.in_domain(parameters, state))
    return [state for state in inside if is_physical(setting, parameters, state)]


def beside_saddles(
    search: Search, parameters: Array, solutions: Sequence[Solution], most: int
) -> list[Array]:
    """On the unstable manifolds, which bound the basins. Those off the faces come first."""
    unstable = sorted((s for s in solutions if not s.is_stable), key=lambda s: len(s.face))
    states = [x for s in unstable[:most] for finder in search.finders for x in finder.beside(s)]
    setting = search.setting
    trace = NEAR**2 * setting.sizes * (setting.system.amounts | setting.system.has_face)
    # On a face, a trajectory could settle on what the missing states would invade.
    return _possible(setting, parameters, [np.where(x == 0, trace, x) for x in states])


def far_starts(
    setting: Setting, parameters: Array, solutions: Sequence[Solution], count: int, seed: int
) -> list[Array]:
    random = np.random.default_rng(seed)
    centres = [setting.origin(parameters), *(s.state for s in solutions if not s.face)]
    states = [
        scattered(setting, parameters, centres[k % len(centres)], _FAR[k % 2], random)
        for k in range(count)
    ]
    return _possible(setting, parameters, states)
