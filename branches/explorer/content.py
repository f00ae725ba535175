"""What the page is told of a diagram. A large one is thinned, so that the page can be mailed."""

from __future__ import annotations

import base64
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from branches import tables
from branches.arrays import brief
from branches.connections import saddles_in_row, saddles_on_orbit
from branches.contents import Contents
from branches.edges import SIMULATED, simulated_edges
from branches.figures.palette import KIND_COLOURS, SIMULATED_EDGE, region_shade
from branches.figures.shading import grouped, legend_entry
from branches.framing import (
    Frame,
    height_frame,
    range_frame,
    special_heights,
    traces_of,
    without_rounding,
)
from branches.layout import edge_paths, node_places
from branches.parts import Branch, Cycle, Point
from branches.quantities import FREQUENCY, PERIOD, Quantity
from branches.shapes import oriented
from branches.telling import telling_states

# How many numbers each part may have. One takes 5.3 bytes, and Plotly nearly 5 MB.
_FOR_ROWS, _FOR_ORBITS, _FOR_POINTS = 300_000, 340_000, 100_000
_FEWEST_MOMENTS, _MOST_MOMENTS = 96, 600
_SHOWN_SPECTRUM = 30
_FOR_ARRAYS, _MOST_MEMBERS, _MOMENTS_OF_ARRAYS = 400_000, 100, 25


def _packed(rows: Any, kind: str = "<f4") -> dict[str, Any]:
    """A table, which the page unpacks into a list of rows."""
    with np.errstate(over="ignore"):
        table = np.array(rows, dtype=kind, ndmin=2)
    encoded = base64.b64encode(table.tobytes()).decode()
    return {"bytes": table.itemsize, "rows": len(table), "base64": encoded}


def _evenly(count: int, most: float) -> Any:
    return np.unique(np.linspace(0, count - 1, max(2, min(count, int(most)))).round().astype(int))


def _spectra(values: Any) -> dict[str, Any]:
    """Each row holds real and imaginary parts in turn."""
    return _packed(np.ascontiguousarray(values[..., :_SHOWN_SPECTRUM], complex).view(float))


def _orbit(cycle: Cycle, moments: float) -> dict[str, Any]:
    kept = _evenly(len(cycle.times), np.clip(moments, _FEWEST_MOMENTS, _MOST_MOMENTS))
    jumps = np.flatnonzero(np.diff(cycle.times) == 0)
    kept = np.union1d(kept, [*jumps, *(jumps + 1)]).astype(int)
    return _packed([values[kept] for values in (cycle.times, *cycle.states.values())])


def _places(states: Sequence[Mapping[str, float]]) -> Any:
    """A row for each."""
    return _packed([list(state.values()) for state in states]) if states else []


def _branch(branch: Branch, rows: Any) -> dict[str, Any]:
    is_cycle, none = branch.times is not None, np.full(len(branch), np.nan)
    period = none if branch.period is None else branch.period
    rate = 1 / period if is_cycle else np.zeros(len(branch)) if branch.stable else none
    if branch._is_connection:
        period, rate = none, np.zeros(len(branch))

    def table(named: Any, *more: Any) -> dict[str, Any]:
        return _packed([column[rows] for column in (*(named[n] for n in branch.states), *more)])

    sides = [branch.maxima, branch.minima] if is_cycle else [branch.states]
    facts = ("id", "kind", "subtype", "stable", "physical", "start", "end")
    return {name: getattr(branch, name) for name in facts} | {
        "parameters": _packed([column[rows] for column in branch.parameters.values()], "<f8"),
        "sides": [table(side, period, rate) for side in sides],
        "states": table(branch.states) if is_cycle else None,
        "spectra": _spectra(branch.spectrum[rows]),
        "trusted": None if branch.trusted is None else branch.trusted[rows].tolist(),
        "rows": rows,
        "orbits": {},
        "isConnection": branch._is_connection,
        "saddlesOnOrbits": {},
    }


def _branches(graph: Contents) -> list[dict[str, Any]]:
    width = len(graph._observed) + 2
    numbers = sum(
        len(b) * (width * (1 if b.times is None else 3) + 2 * min(width, _SHOWN_SPECTRUM))
        for b in graph.branches
    )
    kept = [_evenly(len(b), len(b) * _FOR_ROWS / numbers) for b in graph.branches]
    records = [_branch(branch, rows) for branch, rows in zip(graph.branches, kept, strict=True)]
    cycles = [
        (record, branch, k, row)
        for record, branch, rows in zip(records, graph.branches, kept, strict=True)
        if branch.times is not None
        for k, row in enumerate(rows.tolist())
    ]
    moments = _FOR_ORBITS / width / max(len(cycles), 1)
    sizes = [min(b.times.shape[1] + 1, _FEWEST_MOMENTS) for _, b, _, _ in cycles]  # type: ignore[union-attr]
    for chosen in _evenly(len(cycles), _FOR_ORBITS / width / np.mean(sizes)) if cycles else ():
        record, branch, k, row = cycles[chosen]
        record["orbits"][k] = _orbit(branch.cycle(row), moments)
        if saddles := saddles_in_row(branch, row):
            record["saddlesOnOrbits"][k] = _places(saddles)
    return records


def _points(graph: Contents) -> list[dict[str, Any]]:
    names, special = graph._observed, set(tables.special_points(graph))
    cyclic = [point for point in tables.by_importance(graph, graph.nodes) if point.cycle]
    moments = _FOR_POINTS / (len(names) + 1)
    with_orbits = set(cyclic[: max(1, int(moments / _FEWEST_MOMENTS))])
    period, frequency = (Quantity(name, (), (), {}) for name in (PERIOD, FREQUENCY))

    def record(point: Point) -> dict[str, Any]:
        heights = point.cycle.maxima if point.cycle else point.state
        place = [*point.parameters.values(), *(heights[name] for name in names)]
        cycle = point.cycle if point in with_orbits else None
        duration = period.at(graph, point) if point._is_connection else point.period or np.nan
        return {
            "id": point.id,
            "listed": point in special,
            "details": point.details,
            "place": _packed([*place, duration, frequency.at(graph, point)], "<f8"),
            "state": _packed([point.state[name] for name in names]) if point.cycle else None,
            "spectrum": _spectra(point.spectrum),
            "orbit": _orbit(cycle, moments / len(with_orbits)) if cycle else None,
            "isConnection": point._is_connection,
            "saddles": _places([saddle.state for saddle in point.saddles]),
            "saddleSpectra": [_spectra(saddle.spectrum) for saddle in point.saddles],
            "saddlesOnOrbit": _places(saddles_on_orbit(point)),
        }

    return [record(point) for point in graph.nodes]


def _axes(graph: Contents) -> list[dict[str, Any]]:
    """The parameters, states and outputs, the period and the frequency; framed as in figures."""
    frames: list[Frame | None] = [range_frame([graph], k) for k in range(len(graph.ranges))]
    across = range_frame([graph])
    for name in (names := [*graph._observed, PERIOD, FREQUENCY]):
        quantity = Quantity(name, [name] * (name[0] != "#"), (), {})
        spots = special_heights(graph, quantity, across)
        frame = height_frame(quantity, traces_of(graph, quantity), spots, across)
        frames.append(frame and frame.padded())
    return [
        {"id": name.lstrip("#"), "name": graph.label(name.lstrip("#")), "frame": frame}
        for name, frame in zip([*graph.ranges, *names], frames, strict=True)
    ]


def _regions(graph: Contents) -> list[dict[str, Any]]:
    return [
        {
            "label": " | ".join(graph._attractors(alike[0])),
            "entry": legend_entry(graph, alike),
            "shade": region_shade(alike[0].attractors, graph.states)._asdict(),
            "rings": [_packed(ring.T, "<f8") for each in alike for ring in oriented(each.rings)],
            "numbers": [[region._number, *region.inside] for region in alike],
        }
        for alike in grouped([region for region in graph.regions if region.rings])
    ]


def _simulation(graph: Contents) -> dict[str, Any] | None:
    """The start of a command that simulates the model, and the name for a copy of its text."""
    if not graph.model_text:
        return None
    copy, source = re.sub(r"[^\w.-]", "_", graph.name) + ".ode", graph.options.get("source")
    fixed = (name for name in graph.values if name not in (*graph.states, *graph.ranges))
    every = [word for name in fixed for word in ("--set", f"{name}={graph.values[name]!r}")]
    path = re.sub("^-", "./-", source or copy)
    return {
        "words": [path, *graph.options.get("flags", every)],
        "copy": copy,
        "needsCopy": not source,
    }


def _add_arrays(
    whole: Contents, points: Sequence[dict[str, Any]], branches: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Some members of each array, at each point and row; on cycles, at some moments."""
    kept, arrays, members = whole.branches[0].states if whole.branches else {}, [], list[str]()
    for name, every in whole.arrays.items():
        places = np.array([k for k, x in enumerate(every) if x in kept] or range(len(every)))
        places = places[_evenly(len(places), _MOST_MEMBERS)]
        arrays.append({"name": name, "places": (places + 1).tolist(), "first": len(members)})
        members += [every[k] for k in places]

    def motion(cycle: Cycle) -> dict[str, Any]:
        moments = _evenly(len(cycle.times), _MOMENTS_OF_ARRAYS)
        return _packed([x[moments] for x in (cycle.times, *(cycle.states[n] for n in members))])

    for record, point in zip(points, whole.nodes, strict=True):
        record["members"] = (
            motion(point.cycle)
            if point.cycle
            else _packed([[0], *([point.state[x]] for x in members)])
        )
    stored = sum(len(r["orbits"]) * _MOMENTS_OF_ARRAYS or len(r["rows"]) for r in branches)
    share = _FOR_ARRAYS / len(members) / max(stored, 1)
    for record, branch in zip(branches, whole.branches, strict=True):
        stops = np.array([*record["orbits"]] or range(len(record["rows"])))
        table = np.array([0 * branch.states[members[0]], *(branch.states[x] for x in members)])
        record["members"] = {
            k: motion(branch.cycle(row)) if branch.times is not None else _packed(table[:, [row]])
            for k in stops[_evenly(len(stops), share * len(stops))].tolist()
            for row in [record["rows"][k]]
        }
    return arrays


def content(whole: Contents) -> dict[str, Any]:
    graph = without_rounding(brief(whole))
    places, points, branches = node_places(graph), _points(graph), _branches(graph)
    arrays = _add_arrays(whole, points, branches) if whole.arrays else []
    for point in points:
        point["node"] = places[point["id"]]
    for branch, path in zip(branches, edge_paths(graph, places).values(), strict=True):
        branch["edge"] = _packed(path.T)
        del branch["rows"]
    ranked = [point.id for point in tables.by_importance(graph, tables.special_points(graph))]
    return {
        "name": graph.name,
        "equations": graph.model_text or "The model is a Python function.",
        "values": {
            graph.label(n): value for n, value in graph.values.items() if n not in graph.ranges
        },
        "free": len(graph.ranges),
        "axes": _axes(graph),
        "states": graph.states,
        "telling": telling_states(graph, 2),
        "remarks": tables.remarks(graph),
        "points": points,
        "ranked": ranked,
        "branches": branches,
        "regions": _regions(graph),
        "simulatedEdges": {
            "entry": SIMULATED,
            "colour": SIMULATED_EDGE,
            "paths": [_packed(edge.T, "<f8") for edge in simulated_edges(graph)],
        },
        "arrays": arrays,
        "simulation": None if arrays else _simulation(graph),  # no command holds such a state
        "colours": KIND_COLOURS,
    }
