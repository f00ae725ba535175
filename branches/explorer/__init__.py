"""One self-contained page on which a diagram can be explored.

The diagram reaches the page as JSON, and its script only ever sets it as text.
"""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from branches import tables
from branches.contents import Contents
from branches.errors import InputError
from branches.layout import edge_paths, node_places
from branches.parts import Branch, Cycle
from branches.rows import finite_json

_NUMBERS = 250_000  # for all orbits together; about 2 MB
_FEWEST_MOMENTS = 128
_SHOWN_SPECTRUM = 30


def _rounded(values: Any, digits: int = 7) -> list[float | None]:
    return [
        float(f"{v:.{digits}g}") if np.isfinite(v) else None for v in np.asarray(values).tolist()
    ]


def _spectrum(values: Any) -> list[list[float | None]]:
    return [_rounded(part[:_SHOWN_SPECTRUM], 6) for part in (values.real, values.imag)]


def _orbit(cycle: Cycle, moments: int) -> dict[str, Any]:
    kept = np.unique(np.linspace(0, len(cycle.times) - 1, moments).round().astype(int))
    states = [_rounded(values[kept], 5) for values in cycle.states.values()]
    return {"times": _rounded(cycle.times[kept], 6), "states": states}


def _branch(branch: Branch, every: int) -> dict[str, Any]:
    rows = np.arange(len(branch))
    if branch.times is not None:
        rows = np.unique(np.append(rows[::every], rows[-1]))
    # Axes are the parameters, the states and the period, in that order.
    heads = [*branch.parameters.values()]
    period = [np.full(len(branch), np.nan) if branch.period is None else branch.period]
    sides = [branch.maxima, branch.minima] if branch.times is not None else [branch.states]
    return {
        "id": branch.id,
        "kind": branch.kind,
        "subtype": branch.subtype,
        "stable": branch.stable,
        "physical": branch.physical,
        "lines": [
            [
                _rounded(column[rows])
                for column in [*heads, *(side[n] for n in branch.states), *period]
            ]
            for side in sides
        ],
        "spectra": [_spectrum(branch.spectrum[row]) for row in rows],
        "trusted": branch.trusted[rows].tolist() if branch.trusted is not None else None,
        "orbits": [_orbit(branch.cycle(int(row)), 1024) for row in rows]
        if branch.times is not None
        else None,
    }


def _content(graph: Contents) -> dict[str, Any]:
    from branches.figures.palette import _STEADY as SHADES
    from branches.figures.palette import KIND_COLOURS

    states = list(graph.nodes[0].state if graph.nodes else graph.states)
    numbers = sum(b.times.size for b in graph.branches if b.times is not None) * (len(states) + 1)
    cyclic = sum(point.cycle is not None for point in graph.nodes) * (len(states) + 1)
    moments = int(np.clip(_NUMBERS / 2 / (cyclic + 1), _FEWEST_MOMENTS, 600))
    places, special = node_places(graph), {point.id for point in tables.special_points(graph)}
    points = [
        {
            "id": point.id,
            "listed": point.id in special,
            "details": point.details,
            "place": _rounded(
                [
                    *point.parameters.values(),
                    *((point.cycle.maxima if point.cycle else point.state)[n] for n in states),
                    point.period or np.nan,
                ],
                10,
            ),
            "spectrum": _spectrum(point.spectrum),
            "orbit": _orbit(point.cycle, moments) if point.cycle else None,
            "node": places[point.id],
        }
        for point in graph.nodes
    ]
    edges = edge_paths(graph, places)
    return {
        "name": graph.name,
        "equations": graph.model_text or "The model is a Python function.",
        "values": {
            graph.label(name): value
            for name, value in graph.values.items()
            if name not in graph.ranges
        },
        "ranges": list(graph.ranges.values()),
        "axes": [*map(graph.label, [*graph.ranges, *states]), "period"],
        "remarks": [*(f"Warning: {warning}" for warning in graph.warnings), *graph.notes],
        "points": points,
        "branches": [
            _branch(b, 1 + numbers // _NUMBERS) | {"edge": edges[b].round(3).T.tolist()}
            for b in graph.branches
        ],
        "regions": [
            {
                "label": " | ".join(graph._attractors(r)),
                "rings": [[_rounded(c) for c in ring.T] for ring in r.rings],
            }
            for r in graph.regions
        ],
        "colours": KIND_COLOURS,
        "shades": SHADES,
    }


def page(graph: Contents) -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise InputError("The page needs Plotly: pip install plotly") from None
    folder = Path(__file__).parent
    parts = {
        "LIBRARY": get_plotlyjs(),
        "CONTENT": json.dumps(finite_json(_content(graph)), separators=(",", ":")).replace(
            "<", "\\u003c"
        ),
        "SCRIPT": (folder / "explorer.js").read_text(encoding="utf-8"),
    }
    template = (folder / "explorer.html").read_text(encoding="utf-8")
    return re.sub(r"@(LIBRARY|CONTENT|SCRIPT)@", lambda match: parts[match[1]], template)
