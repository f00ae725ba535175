"""Turns an atlas into the points and branches of the branch graph, in the model's own names."""

from collections import Counter
from typing import Any

import numpy as np

from branches.parts import Branch, Cycle, Point
from contin.core.integration.trajectory import Trajectory
from contin.curves.solution import Finding, Samples, Solution, joined
from contin.explore.atlas import Atlas
from contin.explore.audit import is_vertical, stretches, unstable_counts
from contin.explore.track import Track
from contin.model.expressions.expression import TIME, Formulas
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import MULTIPLIER_ERROR

_SHOWN_MOMENTS = 2000


def observed(setting: Setting, free: Array, states: Array, time: Any = 0.0) -> dict[str, Array]:
    """The model's states and outputs. The last axes of `free` and `states` list their entries."""
    system = setting.system
    formulas = system.once("observed", lambda: Formulas(list(system.observed.values())))
    at = setting.point(setting.parameters, np.moveaxis(states, -1, 0)) | {TIME: time}
    at |= zip(setting.moving, np.moveaxis(free, -1, 0), strict=True)
    values = (np.broadcast_to(value, states.shape[:-1]) for value in formulas(at))
    return dict(zip(system.observed, values, strict=True))


def _by_stability(spectrum: Any, are_multipliers: bool) -> Any:
    keys = np.abs(spectrum) if are_multipliers else spectrum.real
    order = np.lexsort((-spectrum.imag, -keys), axis=-1)
    return np.take_along_axis(spectrum.astype(complex), order, axis=-1)


def _extremes(setting: Setting, profile: dict[str, Array], low: Array, high: Array) -> list[Any]:
    """Exact for the states that were computed; from the profile for the rest."""
    exact = [x.data for x in setting.system.states]
    return [
        {name: pick(values, axis=-1) for name, values in profile.items()}
        | dict(zip(exact, np.moveaxis(known, -1, 0), strict=True))
        for pick, known in ((np.min, low), (np.max, high))
    ]


def _cycle(setting: Setting, solution: Solution, free: Array) -> Cycle | None:
    if solution.orbit:
        moments = solution.orbit.moments(
            max(1, min(8, _SHOWN_MOMENTS // len(solution.orbit.values)))
        )
        times, states = moments * solution.period, solution.orbit.states(moments)
    elif solution.period > 1:
        run = Trajectory(setting, solution.parameters, solution.state).advance(solution.period)
        times, states = run.times, run.states
    else:
        return None
    profile = observed(setting, free, states)
    low, high = (
        {name: float(value) for name, value in ends.items()}
        for ends in _extremes(setting, profile, solution.low, solution.high)
    )
    multipliers = _by_stability(solution.spectrum, True)
    return Cycle(
        solution.period, times, {k: np.array(v) for k, v in profile.items()}, low, high, multipliers
    )


def point_of(setting: Setting, node: Finding, name: str) -> Point:
    solution = node.solution
    free = solution.parameters[list(setting.free)]
    state = np.where(setting.system.nonnegative, np.maximum(solution.state, 0), solution.state)
    shown = zip(setting.names, free.tolist(), strict=True)
    return Point(
        id=name,
        type=node.type,
        parameters={name: value for name, value in shown if not name.startswith("#")},
        state={name: float(value) for name, value in observed(setting, free, state).items()},
        spectrum=_by_stability(solution.spectrum, bool(solution.period)),
        subtype=node.subtype,
        reason=node.reason if node.type == "END" else None,
        kind=node.kind,
        stable=None if node.unstable is None else bool(node.unstable == 0),
        period=solution.period or None,
        coefficients={name: float(value) for name, value in node.coefficients.items()},
        cycle=_cycle(setting, solution, free),
    )


def _with_node(setting: Setting, rows: Samples, node: Finding, end: int) -> Samples:
    """The rows, extended at one end to a node that is an equilibrium or a cycle of a map."""
    solution, edge = node.solution, rows.take([end])
    free = solution.parameters[list(setting.free)]
    if solution.orbit or (
        np.array_equal(edge.free[0], free) and not np.ptp(edge.profile, axis=1).any()
    ):
        return rows
    edge = edge._replace(free=free[None], low=solution.low[None], high=solution.high[None])
    if solution.period <= 1:
        edge = edge._replace(profile=np.broadcast_to(solution.state, edge.profile.shape))
    if edge.period[0] == solution.period:
        edge = edge._replace(spectrum=solution.spectrum[None])
    return joined([rows, edge] if end else [edge, rows])


def _branch(atlas: Atlas, track: Track, name: str, ids: dict[Finding, str], stretch: Any) -> Branch:
    setting, (start, finish, first, last) = atlas.setting, stretch
    counts = unstable_counts(track, first, last)
    count = float(np.median(counts))
    rows = track.samples.take(slice(max(first, 0), last + 1))
    subtype = "vertical" if len(setting.free) == 1 and is_vertical(atlas, track.samples) else None
    if track.kind == "H":
        l1 = np.nan_to_num(np.median(np.nan_to_num(rows.criticality)))
        subtype = "degenerate" if abs(l1) < 1e-7 else "supercritical" if l1 < 0 else "subcritical"
    rows = _with_node(setting, _with_node(setting, rows, start, 0), finish, -1)
    profile = observed(setting, rows.free[:, None], rows.profile)
    is_cycle = rows.profile.shape[1] > 1
    low, high = _extremes(setting, profile, rows.low, rows.high) if is_cycle else ({}, {})
    trusted = rows.error < MULTIPLIER_ERROR
    return Branch(
        id=name,
        kind=track.kind,
        start=ids[start],
        end=ids[finish],
        stable=count == 0 or (count < 1 and not trusted.all()),
        unstable=int(count),
        subtype=subtype,
        parameters=dict(zip(setting.names, rows.free.T, strict=True)),
        states={name: values[:, 0] for name, values in profile.items()},
        spectrum=_by_stability(rows.spectrum, bool(rows.period[0])),
        period=rows.period if rows.period[0] else None,
        minima=low,
        maxima=high,
        times=rows.times.astype(np.float32) if is_cycle else None,
        profiles={name: values.astype(np.float32) for name, values in profile.items() if is_cycle},
        trusted=trusted if is_cycle else None,
    )


def _bridged(track: Track) -> Track:
    """A closed curve needs no node of its own if it has a special point."""
    stops = track.stops
    if stops[0][1] is not stops[-1][1] or stops[0][1].reason != "closed" or len(stops) < 3:
        return track
    first, length = stops[1][0], stops[-1][0]
    order = np.append(np.arange(first, length), np.arange(first + 1))
    moved = [(row - first, node) for row, node in stops[1:-1]] + [(length, stops[1][1])]
    return Track(track.kind, track.face, track.samples.take(order), moved)


def assemble(atlas: Atlas) -> tuple[list[Point], list[Branch]]:
    """Points are numbered within their type, in the order of the first parameter."""
    setting, tracks = atlas.setting, [_bridged(track) for track in atlas.tracks]
    nodes = dict.fromkeys([*(node for track in tracks for _, node in track.stops), *atlas.loose])
    counts, ids = Counter[str](), {}
    for node in sorted(
        nodes, key=lambda node: float(f"{node.solution.parameters[setting.free[0]]:.8g}")
    ):
        counts[node.type] += 1
        ids[node] = f"{node.type}{'.' * node.type[-1].isdigit()}{counts[node.type]}"
    branches: list[Branch] = []
    for track in tracks:
        for stretch in stretches(track):
            branches.append(_branch(atlas, track, f"B{len(branches) + 1}", ids, stretch))
    return [point_of(setting, node, name) for node, name in ids.items()], branches
