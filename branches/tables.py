"""A diagram as a table, as JSON and as a flat graph."""

from __future__ import annotations

import html
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from branches.arrays import as_on_branches, brief
from branches.box import Box
from branches.contents import Contents
from branches.parts import Branch, ComplexArray, Point, Region, Saddle, point_rows
from branches.quantities import Quantity
from branches.rows import Row, beside, finite_json, fits, html_table, text_table
from branches.telling import FEW_STATES, default_states, telling_states

_FACTS = ("subtype", "reason", "kind", "stable", "period")
_ON_REQUEST = ("sensitivity", "elasticity", "enclosure", "proof")
_MOST_RANKED, _FEW_REGIONS = 10, 12
_NARROW = 0.002  # of the range
_ANSWERS = {True: "Yes", False: "No", None: "Undecided"}


def special_points(graph: Contents) -> list[Point]:
    """All points but the ends on the edge of the range."""
    return [point for point in graph.nodes if point.reason != "range"]


def by_importance(graph: Contents, points: Sequence[Point]) -> list[Point]:
    """The bifurcations of attractors first, and mere ends last."""
    touched = {end for b in graph.branches if b.stable and b.physical for end in (b.start, b.end)}
    return sorted(points, key=lambda p: (p.type == "END", p.id not in touched, not p.physical))


def _listed_regions(graph: Contents) -> list[Region]:
    """Of a line with many, only those that can be seen."""
    if len(graph.ranges) == 2 or len(graph.regions) <= _FEW_REGIONS:
        return list(graph.regions)
    widths = np.diff(
        Box(graph.ranges.values()).inward([[[x] for x in r.range or ()] for r in graph.regions]),
        axis=1,
    )
    return list(itertools.compress(graph.regions, widths.ravel() > _NARROW))


def _digits(regions: Sequence[Region]) -> int:
    """Enough to tell the ends of each apart."""
    spans = [region.range for region in regions if region.range]
    return next(
        (k for k in range(4, 10) if all(f"{a:.{k}g}" != f"{b:.{k}g}" for a, b in spans)), 10
    )


def _place(graph: Contents, region: Region, digits: int) -> Row:
    labels = [graph.label(name) for name in graph.ranges]
    if region.range:
        return {
            "range": f"{region.range[0]:.{digits}g} < {labels[0]} < {region.range[1]:.{digits}g}"
        }
    values = {name: f"{value:.4g}" for name, value in zip(labels, region.inside, strict=True)}
    return beside({}, values, ["region", "attractors", "permanent"])


def _region_rows(graph: Contents) -> list[Row]:
    digits = _digits(regions := _listed_regions(graph))
    more = len(graph.regions) - len(regions)
    answers = [f"{_ANSWERS[region.permanent]}. {region.reason}" for region in regions]
    if len({*answers}) == 1 and regions[0].permanent is None:
        answers[1:] = [f"{_ANSWERS[None]}, as above."] * len(answers[1:])
    return [
        {"region": region.id, **_place(graph, region, digits)}
        | {"attractors": " | ".join(graph._attractors(region))}
        | ({"permanent": answer} if region.reason else {})
        for region, answer in zip(regions, answers, strict=True)
    ] + [{"range": f"({more} narrow ones in --json)"}] * bool(more)


def _point_table(graph: Contents, asked: Sequence[str]) -> str:
    """With as many of the most telling states as fit, after those that are `asked` for."""
    if not (points := special_points(graph)):
        return ""
    own = graph._observed
    wanted = [name for text in asked for name in Quantity.of(graph, text).names if name in own]
    is_small = len(graph.states) <= FEW_STATES
    ranked = [
        *dict.fromkeys(
            [*wanted, *(graph.states if is_small else telling_states(graph, FEW_STATES))]
        )
    ]
    for count in range(len(ranked), 0, -1):
        shown = sorted(ranked[:count], key=own.index)
        if fits(rows := point_rows(points, shown, graph.labels)) or count <= len({*wanted}):
            break
    if not (count := len({*graph.states} - {*shown})):
        return text_table(rows)
    which = f"{len(graph.states) - count} of {len(graph.states)} states"
    which += ", chosen to tell the solutions apart" * (not is_small and not wanted)
    return f"{text_table(rows)}\n({which}. --y NAME adds another; --csv has all.)"


def _number(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def _sensitivity_rows(graph: Contents) -> list[Row]:
    """The largest of each point. What a point lacks is in the notes."""
    rows: list[Row] = []
    for point in graph.nodes:
        if point.sensitivity is not None and point.elasticity is not None:
            moving = [name for name, slope in point.sensitivity.items() if abs(slope) > 0]
            cells = [
                (graph.label(n), _number(point.sensitivity[n], 7), _number(point.elasticity[n], 4))
                for n in moving[:_MOST_RANKED]
            ]
            if (more := len(moving) - len(cells)) or not cells:
                cells.append((f"({more} more in --json)" if more else "(none)", "", ""))
            rows += [
                {"point": "" if k else point.id, "moved by": name}
                | {"derivative": slope, "elasticity": elasticity}
                for k, (name, slope, elasticity) in enumerate(cells)
            ]
    return rows


def _proof_rows(graph: Contents) -> list[Row]:
    return [
        {"point": point.id, "enclosure": str(list(point.enclosure or ()) or "-")}
        | {"proof": point.proof}
        for point in graph.nodes
        if point.proof
    ]


def _further_rows(graph: Contents) -> list[list[Row]]:
    return [_region_rows(graph), _sensitivity_rows(graph), _proof_rows(graph)]


def summary(graph: Contents, asked: Sequence[str] = ()) -> str:
    graph = brief(graph, asked)
    is_bare = len(graph.ranges) == 1 or not graph.regions  # a plane is told by its regions
    points = _point_table(graph, asked) or "No special points." * is_bare
    return "\n\n".join(filter(None, [points, *map(text_table, _further_rows(graph))]))


def remarks(graph: Contents) -> list[str]:
    return [*(f"Warning: {warning}" for warning in graph.warnings), *graph.notes]


def html_summary(graph: Contents, more: Sequence[str] = ()) -> str:
    graph = brief(graph)
    paragraphs = "".join(f"<p>{html.escape(remark)}</p>" for remark in [*more, *remarks(graph)])
    states = (
        graph.states if len(graph.states) <= FEW_STATES else default_states([graph], FEW_STATES)
    )
    sections = point_rows(special_points(graph), states, graph.labels), *_further_rows(graph)
    return "".join(html_table(rows) for rows in sections if rows) + paragraphs


def _facts(point: Point) -> Row:
    facts = {name: getattr(point, name) for name in _FACTS}
    return {name: value for name, value in facts.items() if value is not None} | dict(
        point.coefficients
    )


def _turns_json(part: Point | Branch) -> Row:
    return {name: value for name, value in vars(part.turns).items() if value} if part.turns else {}


def _pairs(spectrum: ComplexArray) -> list[list[float]]:
    return [[value.real, value.imag] for value in spectrum.tolist()]


def _saddle_json(saddle: Saddle) -> Row:
    record: Row = {"state": saddle.state, "eigenvalues": _pairs(saddle.spectrum)}
    return record | {name: getattr(saddle, name) for name in ("quantity", "is_focus", "branch")}


def point_json(point: Point) -> Row:
    record: Row = {"id": point.id, "type": point.type, "parameters": point.parameters}
    record |= {"state": point.state, **_facts(point), "physical": point.physical}
    record["multipliers" if point.period else "eigenvalues"] = _pairs(point.spectrum)
    if point.cycle:
        record |= {"minima": point.cycle.minima, "maxima": point.cycle.maxima}
    if point.saddles:
        record["saddles"] = [_saddle_json(saddle) for saddle in point.saddles]
    record |= {name: value for name in _ON_REQUEST if (value := getattr(point, name)) is not None}
    return dict(finite_json(record | _turns_json(point)))


def _branch_json(branch: Branch) -> Row:
    record: Row = {"id": branch.id, "kind": branch.kind, "from": branch.start, "to": branch.end}
    record |= {"subtype": branch.subtype} if branch.subtype else {}
    record |= {"stable": branch.stable, "unstable": branch.unstable, "physical": branch.physical}
    return record | {"points": len(branch)} | _turns_json(branch)


def _region_json(graph: Contents, region: Region) -> Row:
    record: Row = {"id": region.id, "attractors": list(region.attractors)}
    record["inside"] = dict(zip(graph.ranges, region.inside, strict=True))
    record |= {"permanent": region.permanent, "reason": region.reason}
    if not region.range:
        return record | {"rings": [ring.tolist() for ring in region.rings]}
    communities = finite_json([vars(each) for each in region.communities])
    return record | {"range": list(region.range), "communities": communities}


def as_json(graph: Contents) -> Row:
    record = {
        "format": 1,
        "model": graph.name,
        "ranges": {name: list(ends) for name, ends in graph.ranges.items()},
        "points": [point_json(point) for point in as_on_branches(graph)],
        "branches": [_branch_json(branch) for branch in graph.branches],
        "regions": [_region_json(graph, region) for region in graph.regions],
        "warnings": list(graph.warnings),
        "notes": list(graph.notes),
    }
    if graph.arrays:
        record["arrays"] = {name: [x[0], x[-1]] for name, x in graph.arrays.items()}
    if graph.labels:
        record["labels"] = dict(graph.labels)
    if len(graph.ranges) == 1:
        record["irregular"] = [list(ends) for ends in graph.irregular]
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
