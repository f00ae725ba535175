"""Diagrams as rows: text, HTML, JSON, CSV and pandas."""

from __future__ import annotations

import csv
import html
import io
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from branches.errors import InputError
from branches.files import replacing
from branches.parts import Branch, Point

if TYPE_CHECKING:
    from branches.graph import BranchGraph

Row = dict[str, Any]
_FACTS = ("subtype", "reason", "kind", "stable", "period")
_MOST_STATES = 6


def _headings(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def beside(facts: Row, named: Mapping[str, Any], reserved: Iterable[str] = ()) -> Row:
    """Facts, then columns with the user's names. A name that a fact has gets an underscore."""
    taken = {*facts, *reserved}
    return facts | {name + "_" * (name in taken): value for name, value in named.items()}


def text_table(rows: Sequence[Row]) -> str:
    names = _headings(rows)
    cells = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def html_table(rows: Sequence[Row]) -> str:
    names = _headings(rows)
    head = "".join(f"<th>{html.escape(name)}</th>" for name in names)
    body = (
        "".join(f"<td>{html.escape(str(row.get(name, '')))}</td>" for name in names) for row in rows
    )
    return f"<table><tr>{head}</tr>" + "".join(f"<tr>{line}</tr>" for line in body) + "</table>"


def point_rows(points: Iterable[Point], states: Sequence[str]) -> list[Row]:
    """For reading. A cycle shows the range of each state."""
    rows = []
    for point in points:
        cells = {name: f"{value:.10g}" for name, value in point.parameters.items()}
        for name in states[:_MOST_STATES]:
            cells[name] = f"{point.state[name] + 0:.6g}"
            if point.cycle and point.cycle.minima[name] < point.cycle.maxima[name]:
                cells[name] = f"{point.cycle.minima[name]:.3g}..{point.cycle.maxima[name]:.3g}"
        rows.append(beside({"point": point.id}, cells, ["details"]) | {"details": point.details})
    return rows


def special_points(graph: BranchGraph) -> list[Point]:
    """All points but the ends on the edge of the range."""
    return [point for point in graph.nodes if point.reason != "range"]


def _sections(graph: BranchGraph) -> list[list[Row]]:
    regions = [
        beside(
            {"region": region.id},
            {n: f"{v:.4g}" for n, v in zip(graph.ranges, region.inside, strict=True)},
        )
        | {"attractors": region.label}
        for region in graph.regions
    ]
    return [rows for rows in (point_rows(special_points(graph), graph.states), regions) if rows]


def summary(graph: BranchGraph) -> str:
    return "\n\n".join(map(text_table, _sections(graph))) or "No special points."


def html_summary(graph: BranchGraph) -> str:
    remarks = [*(f"Warning: {warning}" for warning in graph.warnings), *graph.notes]
    paragraphs = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
    return "".join(map(html_table, _sections(graph))) + paragraphs


def _facts(point: Point) -> Row:
    facts = {name: getattr(point, name) for name in _FACTS}
    return {name: value for name, value in facts.items() if value is not None} | dict(
        point.coefficients
    )


def finite_json(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, Mapping):
        return {name: finite_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def point_json(point: Point) -> Row:
    record: Row = {"id": point.id, "type": point.type, "parameters": point.parameters}
    record |= {"state": point.state, **_facts(point)}
    pairs = [[value.real, value.imag] for value in point.spectrum.tolist()]
    record["multipliers" if point.period else "eigenvalues"] = pairs
    if point.cycle:
        record |= {"minima": point.cycle.minima, "maxima": point.cycle.maxima}
    return dict(finite_json(record))


def _branch_json(branch: Branch) -> Row:
    record = {"id": branch.id, "kind": branch.kind, "from": branch.start, "to": branch.end}
    record |= {"subtype": branch.subtype} if branch.subtype else {}
    return record | {"stable": branch.stable, "unstable": branch.unstable, "points": len(branch)}


def as_json(graph: BranchGraph) -> Row:
    record = {
        "format": 1,
        "model": graph.name,
        "ranges": {name: list(ends) for name, ends in graph.ranges.items()},
        "points": [point_json(point) for point in graph.nodes],
        "branches": [_branch_json(branch) for branch in graph.branches],
        "warnings": list(graph.warnings),
        "notes": list(graph.notes),
    }
    if len(graph.ranges) == 2:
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


def branch_rows(branches: Iterable[Branch]) -> list[Row]:
    rows = []
    for branch in branches:
        facts = {
            "branch": branch.id,
            "kind": branch.kind,
            "stable": branch.stable,
            "unstable": branch.unstable,
        }
        named = {**branch.parameters, **branch.states}
        for suffix, extremes in (("min", branch.minima), ("max", branch.maxima)):
            named |= {f"{suffix}({name})": values for name, values in extremes.items()}
        columns = beside(
            {} if branch.period is None else {"period": branch.period}, named, [*facts, "period"]
        )
        lists = zip(*(column.tolist() for column in columns.values()), strict=True)
        rows += [facts | dict(zip(columns, values, strict=True)) for values in lists]
    return rows


def inert(cell: Any) -> Any:
    """A cell that a spreadsheet will not run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r") else cell


def csv_text(rows: Sequence[Row], headings: Sequence[str], with_header: bool = True) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(inert, headings)] if with_header else [])
    writer.writerows([inert(row.get(name, "")) for name in headings] for row in rows)
    return text.getvalue()


def write_csv(path: str | os.PathLike[str], rows: Sequence[Row]) -> None:
    with replacing(path) as file:
        file.write(csv_text(rows, _headings(rows)).encode())


def write_columns(path: str | os.PathLike[str], columns: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(csv_text([], list(columns)).encode())
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            file.write(f"{','.join(map(repr, row))}\n".encode())


def data_frame(rows: Sequence[Row] | Mapping[str, Any]) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("This needs pandas: pip install pandas") from None
    return pandas.DataFrame(rows)


def flat_graph(graph: BranchGraph) -> Any:
    """The graph with plain attributes only, as GraphML needs."""
    import networkx

    flat = networkx.MultiGraph(name=graph.name)
    flat.add_nodes_from((record.pop("id"), record) for record in point_records(graph.nodes))
    for record in map(_branch_json, graph.branches):
        flat.add_edge(record.pop("from"), record.pop("to"), record.pop("id"), **record)
    return flat
