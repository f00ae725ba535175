"""Checks that every change of stability along a curve is explained by a recorded point."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from contin.curves.solution import Finding, Samples, Solution, signature
from contin.explore.atlas import Atlas
from contin.explore.track import Track
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import MULTIPLIER_ERROR


def stretches(track: Track) -> Iterator[tuple[Finding, Finding, int, int]]:
    """Neighbouring special points, with their rows."""
    for (first, start), (last, finish) in itertools.pairwise(track.stops):
        yield start, finish, first, last


def unstable_counts(track: Track, first: int, last: int) -> Array:
    """The counts between two special points: the definite ones if there are any."""
    # A special point's row holds the count of the stretch that was computed after it.
    counts, first = track.samples.unstable, max(first, 0)
    inner = counts[first + 1 : last]
    if not len(inner):
        inner = counts[[last if last <= track.turn else first]]
    definite = inner[inner % 1 == 0]
    return definite if len(definite) else inner


def is_vertical(atlas: Atlas, samples: Samples) -> bool:
    scale = atlas.setting.parameter_scale(samples.free[0])
    return len(samples.free) > 5 and bool(np.all(np.ptp(samples.free, axis=0) < 1e-8 * scale))


def gap_to(setting: Setting, track: Track, solution: Solution) -> tuple[float, int]:
    """The scaled distance from a solution to a track's polygon, and the row before it."""
    rows, (numbers, scale) = track.samples, signature(setting, solution)
    turns = setting.wrapped(rows.low) - rows.low
    path = np.column_stack([rows.free, rows.low + turns, rows.high + turns, rows.period])
    path = (np.vstack([path, path[-1]]) - numbers) / scale
    chords = np.diff(path, axis=0)
    along = -(path[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
    gaps = np.abs(path[:-1] + along.clip(0, 1)[:, None] * chords).max(axis=1)
    return float(gaps.min()), int(np.argmin(gaps))


def untried_intervals(atlas: Atlas, tried: Sequence[float]) -> list[tuple[float, float]]:
    """The intervals between special points that hold none of the tried values.

    Those in which the diagram shows nothing stable come first, and then the widest.
    """
    setting, intervals = atlas.setting, []
    cuts = sorted(
        {*setting.ranges[0], *(n.solution.parameters[setting.free[0]] for n in atlas.nodes)}
    )
    stable = [
        track.samples.free[max(first, 0) : last + 1, 0]
        for track in atlas.tracks
        for _, _, first, last in stretches(track)
        if np.median(unstable_counts(track, first, last)) == 0
    ]
    for low, high in itertools.pairwise(cuts):
        middle = (low + high) / 2
        width = (high - low) / setting.parameter_scale(np.array([middle]))[0]
        is_covered = any(values.min() <= middle <= values.max() for values in stable)
        if width > (3e-3 if is_covered else 1e-4) and not any(low < v < high for v in tried):
            intervals.append((is_covered, -width, low, high))
    return [(low, high) for _, _, low, high in sorted(intervals)]


def audit_stability(atlas: Atlas) -> None:
    setting = atlas.setting
    for track in atlas.tracks:
        samples = track.samples
        if is_vertical(atlas, samples):
            for _, node in track.stops:
                node.subtype = "degenerate" if node.type in ("BP", "H") else node.subtype
                node.reason = "vertical" if node.reason == "infinity" else node.reason
            continue
        for start, finish, first, last in stretches(track):
            between = f"from here to {setting.where(finish.solution.parameters)}"
            counts = unstable_counts(track, first, last)
            if np.all(counts == 0.5) and last - first > 10 and np.all(samples.error < 1e-4):
                atlas.notes.append(
                    "Some solutions are neutral: linear analysis cannot tell their stability, "
                    "and they are drawn as unstable."
                )
            if np.ptp(counts // 1):
                what = f"stability changes {between} with no bifurcation located"
                atlas.warn(
                    track.kind,
                    start.solution,
                    what,
                    bool(np.all(samples.error < MULTIPLIER_ERROR)),
                    is_gap=False,
                )
        doubtful = samples.free[~(samples.error < MULTIPLIER_ERROR)]
        if len(doubtful) and np.any(
            np.ptp(doubtful, axis=0) > 1e-5 * setting.parameter_scale(doubtful[0])
        ):
            ends = [
                setting.where(setting.placed(pick(doubtful, axis=0))) for pick in (np.min, np.max)
            ]
            atlas.warnings.append(
                f"The multipliers of some cycles between {ends[0]} and {ends[1]} cannot be "
                "trusted, so no PD or NS point is reported there."
            )
