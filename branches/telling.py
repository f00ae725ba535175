"""Which few states of a large model tell its solutions apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from branches.contents import Contents
from branches.errors import InputError
from branches.framing import FLAT, crossings, range_frame, without_rounding
from branches.parts import Array, Turns
from branches.quantities import FREQUENCY

FEW_STATES = 6  # a model with no more shows them all, in their own order
_PANELS = 4  # of a model with more
_APART = 0.1  # of an axis: solutions so far apart are told apart at a glance
_NEARLY_BEST = 0.6  # authors list the states that matter first, so those need not be the best
_SLIGHT = 0.1  # of its size: a state that varies by less is worth less
_MOST_PER_SECTION = 12


def _samples(graph: Contents) -> tuple[Array, Array, Array]:
    """Solutions spread along the range: each one's section, its weight, and its states."""
    branches = [branch for branch in graph.branches if branch.physical] or graph.branches
    sections, parameter = range_frame([graph]).sections(), next(iter(graph.ranges))
    parts = [np.zeros((len(graph.states) + 2, 0))]
    for branch in sorted(branches, key=lambda branch: not branch.stable):
        for side in [branch.maxima, branch.minima] if branch.maxima else [branch.states]:
            columns = np.array([side[name] for name in graph.states])
            which, values = crossings(branch.parameters[parameter], columns, sections)
            parts.append(np.vstack([which, 0 * which + (1 if branch.stable else 0.5), values]))
    table = np.hstack(parts)
    return table[0], table[1], table[2:]


def _shares(values: Array) -> Array:
    """Each state's heights as shares of its panel; zero where it has no value."""
    known = np.isfinite(values)
    low = np.where(known, values, np.inf).min(axis=1, initial=np.inf)[:, None]
    high = np.where(known, values, -np.inf).max(axis=1, initial=-np.inf)[:, None]
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(low), np.abs(high))
        shares = (values - low) / np.maximum(high - low, _SLIGHT * size)
        return np.where(known & (high - low > FLAT * size), shares, 0)


def telling_states(graph: Contents, count: int, at_most: bool = False) -> list[str]:
    """The best first. Each parts the solutions that those before leave together; then, each
    has the shape that is least like theirs. States that have no value anywhere are left out, and
    with `at_most` those that never change, if others do.
    """
    valued = [
        name
        for name in graph.states
        if any(np.isfinite(branch.states[name]).any() for branch in graph.branches)
    ] or list(graph.states)
    if len(graph.states) <= FEW_STATES:
        return valued[:count]
    sections, weights, values = _samples(without_rounding(graph))
    shares = _shares(values := values[[graph.states.index(name) for name in valued]])
    if not (varies := shares.any(axis=1)).any():
        order = np.argsort(~np.nan_to_num(values).any(axis=1), kind="stable")  # zeros last
        return [valued[k] for k in order[:count]]
    pairs = [np.zeros((2, 0), dtype=int)]
    for section in np.unique(sections):
        members = np.flatnonzero(sections == section)[:_MOST_PER_SECTION]
        pairs.append(members[np.array(np.triu_indices(len(members), 1))])
    first, second = np.hstack(pairs)
    apart = (np.abs(shares[:, first] - shares[:, second]) / _APART).clip(max=1)
    told, weights = np.zeros(len(first)), weights[first] * weights[second]
    shapes = shares - shares.sum(axis=1, keepdims=True) / max(len(sections), 1)
    chosen: list[int] = []
    for _ in range(min(count, varies.sum())):
        gains = (apart - told).clip(min=0) @ weights
        if gains.max() < 1:  # less than one pair of attractors at one section
            gains = np.linalg.norm(shapes, axis=1) + FLAT
        gains[chosen], gains[~varies] = -1, -1
        chosen.append(best := int(np.argmax(gains >= _NEARLY_BEST * gains.max())))
        told = np.maximum(told, apart[best])
        if (norm := shapes[best] @ shapes[best]) > FLAT**2:
            shapes = shapes - np.outer(shapes @ shapes[best], shapes[best] / norm)
    return [valued[k] for k in [*chosen, *np.flatnonzero(~varies & (not at_most))][:count]]


def panel_count(states: Sequence[str]) -> int:
    return len(states) if len(states) <= FEW_STATES else _PANELS


def default_states(graphs: Sequence[Contents], count: int, at_most: bool = True) -> list[str]:
    """Those to draw, of the states that all the diagrams have, in the model's order."""
    first = graphs[0]
    common = [n for n in first.states if all(n in graph._observed for graph in graphs)]
    ranked = telling_states(first, count + len(first.states) - len(common), at_most)
    if not (chosen := [name for name in ranked if name in common][:count]):
        raise InputError("These diagrams have no state in common.")
    return sorted(chosen, key=first.states.index)


def with_rotations_told(graphs: Sequence[Contents], states: Sequence[str]) -> list[str]:
    """The panels for these states. The range of an angle that turns, or of a cell that fires, is
    the same on every cycle. What tells those apart is their frequency, and the lags between angles.
    """
    branches = [branch for graph in graphs for branch in graph.branches if branch.physical]
    turns = [branch.turns or Turns({}) for branch in branches]
    turning = [name for name in states if turns and all(name in each.winding for each in turns)]
    panels = [
        name for name in states if name not in [*turning, *graphs[0].options.get("clocks", ())]
    ]
    panels += [
        f"{name}-{turning[0]}"
        for name in turning[1:]
        if all(each.winding[name] == each.winding[turning[0]] for each in turns)
    ]
    is_free = any((each.winding or each.resets) and not each.locking for each in turns)
    return panels + [FREQUENCY] * (is_free or not panels)
