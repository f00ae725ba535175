"""A diagram as a table, as JSON and as a flat graph."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any

from branches.contents import Contents
from branches.parts import Branch, Point, point_rows
from branches.rows import Row, beside, finite_json, html_table, text_table

_FACTS = ("subtype", "reason", "kind", "stable", "period")


def special_points(graph: Contents) -> list[Point]:
    """All points but the ends on the edge of the range."""
    return [point for point in graph.nodes if point.reason != "range"]


def _sections(graph: Contents) -> list[list[Row]]:
    regions = [
        beside(
            {"region": region.id},
            {graph.label(n): f"{v:.4g}" for n, v in zip(graph.ranges, region.inside, strict=True)},
        )
        | {"attractors": " | ".join(graph._attractors(region))}
        for region in graph.regions
    ]
    points = point_rows(special_points(graph), graph.states, graph.labels)
    return [rows for rows in (points, regions) if rows]


def summary(graph: Contents) -> str:
    return "\n\n".join(map(text_table, _sections(graph))) or "No special points."


def html_summary(graph: Contents) -> str:
    remarks = [*(f"Warning: {warning}" for warning in graph.warnings), *graph.notes]
    paragraphs = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
    return "".join(map(html_table, _sections(graph))) + paragraphs


def _facts(point: Point) -> Row:
    facts = {name: getattr(point, name) for name in _FACTS}
    return {name: value for name, value in facts.items() if value is not None} | dict(
        point.coefficients
    )


def point_json(point: Point) -> Row:
    record: Row = {"id": point.id, "type": point.type, "parameters": point.parameters}
    record |= {"state": point.state, **_facts(point), "physical": point.physical}
    pairs = [[value.real, value.imag] for value in point.spectrum.tolist()]
    record["multipliers" if point.period else "eigenvalues"] = pairs
    if point.cycle:
        record |= {"minima": point.cycle.minima, "maxima": point.cycle.maxima}
    return dict(finite_json(record))


def _branch_json(branch: Branch) -> Row:
    record: Row = {"id": branch.id, "kind": branch.kind, "from": branch.start, "to": branch.end}
    record |= {"subtype": branch.subtype} if branch.subtype else {}
    record |= {"stable": branch.stable, "unstable": branch.unstable, "physical": branch.physical}
    return record | {"points": len(branch)}


def as_json(graph: Contents) -> Row:
    record = {
        "format": 1,
        "model": graph.name,
        "ranges": {name: list(ends) for name, ends in graph.ranges.items()},
        "points": [point_json(point) for point in graph.nodes],
        "branches": [_branch_json(branch) for branch in graph.branches],
        "warnings": list(graph.warnings),
        "notes": list(graph.notes),
    }
    if graph.labels:
        record["labels"] = dict(graph.labels)
    if len(graph.ranges) == 1:
        record["irregular"] = [list(ends) for ends in graph.irregular]
    else:
        record["regions"] = [
            {
                "id": region.id,
                "attractors": list(region.attractors),
                "inside": dict(zip(graph.ranges, region.inside, strict=True)),
                "rings": [ring.tolist() for ring in region.rings],
            }
            for region in graph.regions
        ]
    return record


def point_records(points: Sequence[Point]) -> list[Row]:
    reserved = {name for point in points for name in _facts(point)}
    return [
        beside({"id": p.id, "type": p.type}, {**p.parameters, **p.state}, reserved) | _facts(p)
        for p in points
    ]


def flat_graph(graph: Contents) -> Any:
    """The graph with plain attributes only, as GraphML needs."""
    import networkx

    flat = networkx.MultiGraph(name=graph.name)
    flat.add_nodes_from((record.pop("id"), record) for record in point_records(graph.nodes))
    for record in map(_branch_json, graph.branches):
        flat.add_edge(record.pop("from"), record.pop("to"), record.pop("id"), **record)
    return flat
