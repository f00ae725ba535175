"""Places the branch graph on a grid: columns in the order of the first parameter."""

from __future__ import annotations

from collections import Counter

import numpy as np

from branches.contents import Contents
from branches.parts import Array, Branch

Places = dict[str, tuple[float, float]]


def node_places(graph: Contents) -> Places:
    """A run of branches that goes on in one direction keeps its row; any other takes a new one."""
    name = next(iter(graph.ranges))
    values = {point.id: float(f"{point.parameters[name]:.8g}") for point in graph.nodes}
    order = {value: column for column, value in enumerate(sorted(set(values.values())))}
    columns = {point: order[value] for point, value in values.items()}
    rows: dict[str, int] = {}
    spans: list[tuple[int, int]] = []  # the columns that each row's run covers
    previous = None
    for branch in graph.branches:
        for point in (point for point in (branch.start, branch.end) if point not in rows):
            column = columns[point]
            goes_on = previous == branch.start and rows[previous] == len(spans) - 1
            if not goes_on or spans[-1][0] <= column <= spans[-1][1]:
                spans.append((column, column))
            spans[-1] = (min(spans[-1][0], column), max(spans[-1][1], column))
            rows[point], previous = len(spans) - 1, point
        previous = branch.end
    # A point that no branch touches must not seem to lie on one.
    loose = Counter[int]()
    for point in (point for point in columns if point not in rows):
        rows[point] = len(spans) + loose[columns[point]]
        loose[columns[point]] += 1
    return {point: (column, rows[point]) for point, column in columns.items()}


def edge_paths(graph: Contents, places: Places) -> dict[Branch, Array]:
    """Straight lines, bent where they would hide another edge or pass behind a node."""
    paths, seen, t = {}, Counter[frozenset[str]](), np.linspace(0, 1, 25)[:, None]
    grid = np.array(list(places.values()), dtype=float)
    for branch in graph.branches:
        start, end = np.array(places[branch.start], dtype=float), np.array(places[branch.end])
        pair, path = frozenset((branch.start, branch.end)), start + t * (end - start)
        blocked = (np.abs(path[:, None] - grid).max(axis=2).min(axis=0) < 0.25).sum() > 2
        bend = seen[pair] + blocked
        seen[pair] += 1
        if len(pair) == 1:
            path = start + 0.25 * np.hstack([np.sin(2 * np.pi * t), np.cos(2 * np.pi * t) - 1])
        across = np.array([0, 1] if start[0] != end[0] else [1, 0])
        paths[branch] = path + across * 2.6 * t * (1 - t) * ((bend + 1) // 2) * (-1) ** bend
    return paths
