"""The states from which simulations set out."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from contin.explore.physical import are_physical
from contin.explore.search import Search
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Solution, stacked
from contin.tolerances import VISIBLE

NEAR, _FAR = VISIBLE, (0.5, 1.5)  # spreads
_MORE_IF_FORCED = 4  # times as many starts: subharmonics are many, and no saddle leads to them
_BESIDE_ATTRACTOR = 10 * VISIBLE  # of its size

Starts = list[list[Array]]  # for each place, which is a row of parameters


def _scattered(
    setting: Setting, places: Array, centres: Array, spread: Any, random: np.random.Generator
) -> Array:
    system, noise = setting.system, spread * random.normal(size=centres.shape)
    positive = system.amounts | (setting.initial > 0) & system.has_face
    base = np.where(centres > 0, centres, spread * setting.sizes)
    moved = centres + noise * np.maximum(setting.sizes, np.abs(centres)) * 0.5
    moved = np.where(setting.turns, centres + noise * setting.turns / 2, moved)
    moved = np.where(positive, base * np.exp(noise), moved)
    return setting.inside(places, np.where(system.is_set, centres, moved))


def scattered(
    setting: Setting, parameters: Array, centre: Array, spread: float, random: np.random.Generator
) -> Array:
    """A state about the centre, off every face. Amounts stay positive, and within their totals."""
    return _scattered(setting, parameters[None], centre[None, None], spread, random)[0, 0]


def _possible(setting: Setting, places: Array, owners: list[int], states: Array) -> Starts:
    starts, parameters = [list[Array]() for _ in places], places[owners]
    kept = setting.in_domain(parameters, states) & are_physical(setting, parameters, states)
    for place, state in itertools.compress(zip(owners, states, strict=True), kept.tolist()):
        starts[place].append(state)
    return starts


def other_starts(
    search: Search,
    places: Array,
    steady: Sequence[Sequence[Solution]],
    saddles: Sequence[Sequence[Solution]],
    counts: tuple[int, int],
    seed: int,
) -> Starts:
    """Beside so many saddles, and so many about the initial state and the `steady` solutions.

    The saddles' unstable manifolds bound the basins. Those off the faces come first.
    """
    setting, (most_saddles, count) = search.setting, counts
    is_forced = setting.system.clock is not None
    count *= _MORE_IF_FORCED if is_forced else 1
    chosen = [sorted(each, key=lambda s: len(s.face))[:most_saddles] for each in saddles]
    owners, flat = [k for k, each in enumerate(chosen) for _ in each], [*itertools.chain(*chosen)]
    pairs = [
        (place, state)
        for finder in search.finders
        for place, states in zip(owners, finder.beside(flat), strict=True)
        for state in states
    ]
    beside = np.array([state for _, state in pairs]).reshape(-1, len(setting.sizes))
    # On a face, a trajectory could settle on what the missing states would invade.
    trace = NEAR**2 * setting.sizes * (setting.system.amounts | setting.system.has_face)
    centres = [
        [
            *itertools.islice(
                itertools.cycle([origin, *(s.state for s in each if not s.face)]), count
            )
        ]
        for origin, each in zip(setting.origins(places), steady, strict=True)
    ]
    spreads, random = np.resize(_FAR, (count, 1)), np.random.default_rng(seed)
    if is_forced:  # a resonant response can be far larger than any other
        spreads = spreads * np.where(
            setting.system.amounts, 1, 1 + np.arange(count)[:, None] // 2 % _MORE_IF_FORCED
        )
    far = _scattered(setting, places, np.array(centres), spreads, random)
    owners = [place for place, _ in pairs] + [k for k in range(len(places)) for _ in range(count)]
    return _possible(
        setting, places, owners, np.vstack([np.where(beside == 0, trace, beside), *far])
    )


def beside_attractors(setting: Setting, attractors: Sequence[Sequence[Solution]]) -> Starts:
    """Of those that lie in a plane of states; for a cycle, within it and without."""
    starts, n = [list[Array]() for _ in attractors], len(setting.sizes)
    pairs = [(k, s) for k, each in enumerate(attractors) for s in each if n - len(s.face) == 2]
    if (
        setting.system.is_map
        or setting.system.hybrid
        or setting.system.pasts
        or setting.system.clock is not None
        or not pairs
    ):
        return starts
    states, low, high = stacked([solution for _, solution in pairs], "state", "low", "high")
    shifts = (low + high) / 2 - states
    inside = [[i not in s.face for i in range(n)] for _, s in pairs]
    moves: Any = shifts.any(axis=1)
    shifts = (
        _BESIDE_ATTRACTOR * np.where(moves[:, None], shifts, setting.state_scale(states)) * inside
    )
    for (k, _), *sides, is_cycle in zip(
        pairs, states + shifts, states - shifts, moves, strict=True
    ):
        starts[k] += sides[: 1 + is_cycle]
    return starts


def beyond(repeller: Array, start: Array) -> Array:
    """Just across an unstable cycle, from a start on one side of it."""
    return repeller + 10 * _BESIDE_ATTRACTOR * (repeller - start)
