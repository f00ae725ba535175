"""Names that tell attractors apart, and follow each along a parameter."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from branches.basins import Basin, Outcomes
from contin.model.values import Array
from contin.tolerances import TINY, VISIBLE

Run = TypeVar("Run", bound=Outcomes)
_Track = dict[int, Basin]  # by the position of the value


def _extremes(basin: Basin) -> Array:
    """The minima, then the maxima."""
    table = np.nan_to_num(np.array(list(basin.states.values())))
    return np.array([table.min(axis=1), table.max(axis=1)])


def _tracks(runs: Sequence[Outcomes], scale: Array) -> list[_Track]:
    """An attractor goes on as the nearest of its kind at the next value."""
    tracks: list[_Track] = []
    for k, run in enumerate(runs):
        pairs = [
            (np.abs((_extremes(new) - _extremes(track[k - 1])) / scale).max(), track, new)
            for track, new in itertools.product(tracks, run.attractors)
            if k - 1 in track and track[k - 1].name == new.name
        ]
        waiting = list(run.attractors)
        for _, track, new in sorted(pairs, key=lambda pair: pair[0]):
            if k not in track and new in waiting:
                track[k] = waiting.pop(waiting.index(new))
        tracks += [{k: new} for new in waiting]
    return tracks


def _telling_place(track: _Track, alike: Sequence[_Track], scale: Array, labels: list[str]) -> str:
    """Where it lies, in the state in which those with the same name differ most."""
    means = [np.mean([_extremes(basin) for basin in each.values()], axis=0) for each in alike]
    k = int((np.ptp(means, axis=0) / scale).max(axis=0).argmax())
    spread = max(np.ptp(means, axis=0)[:, k].max(), VISIBLE**2 * scale[k])
    digits = 3 + max(0, int(np.log10(np.abs(means)[..., k].max() / spread + TINY)))
    own = np.array([_extremes(basin)[:, k] for basin in track.values()])
    own[np.abs(own) < VISIBLE**2 * scale[k]] = 0
    ends = dict.fromkeys(f"{end:.{digits}g}" for end in (own.min(), own.max()))
    return f" at {labels[k]} = {'..'.join(ends)}"


def told_apart(runs: Sequence[Run]) -> list[Run]:
    """With a place in the name of each attractor that shares it with another at some value."""
    if not (every := [basin for run in runs for basin in run.attractors]):
        return list(runs)
    scale = np.abs([_extremes(basin) for basin in every]).max(axis=(0, 1))
    scale = np.maximum(scale, [np.abs(values).max() for values in runs[0].starts.values()]) + TINY
    labels = [runs[0].labels.get(name, name) for name in every[0].states]
    shared = {
        n for run in runs for n, k in Counter(b.name for b in run.attractors).items() if k > 1
    }
    tracks, names, uses = _tracks(runs, scale), dict[Basin, str](), Counter[str]()
    for name in shared:
        alike = [track for track in tracks if next(iter(track.values())).name == name]
        for track in alike:
            uses[text := name + _telling_place(track, alike, scale, labels)] += 1
            names |= dict.fromkeys(track.values(), text + f" ({uses[text]})" * (uses[text] > 1))
    return [
        replace(
            run, attractors=tuple(replace(b, name=names.get(b, b.name)) for b in run.attractors)
        )
        for run in runs
    ]
