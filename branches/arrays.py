"""Arrays of states, as a large model has them. Tables and figures show a few numbers of each."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from branches.contents import Contents
from branches.errors import InputError
from branches.names import Names
from branches.parts import Point

SUMMARIES = {
    "max": lambda table: table.max(axis=0),
    "min": lambda table: table.min(axis=0),
    "mean": lambda table: table.mean(axis=0),
    "norm": lambda table: np.sqrt((table * table).mean(axis=0)),
}
_ALIKE = 0.01
Arrays = Mapping[str, Sequence[str]]


def summary_names(arrays: Iterable[str], taken: Collection[str]) -> dict[tuple[str, str], str]:
    """Such as mean_u, by the kind and the array. One that is `taken` gets an underscore."""
    names = {(kind, array): f"{kind}_{array}" for array in arrays for kind in SUMMARIES}
    return {key: name + "_" * (name in taken) for key, name in names.items()}


def with_summaries(
    columns: Mapping[str, Any], arrays: Arrays, names: Mapping[tuple[str, str], str]
) -> dict[str, Any]:
    tables = {array: np.array([columns[x] for x in members]) for array, members in arrays.items()}
    return {**columns, **{x: SUMMARIES[kind](tables[array]) for (kind, array), x in names.items()}}


def headline_states(
    states: Iterable[str], arrays: Arrays, signed: Collection[str] = ()
) -> list[str]:
    """Each array's maximum in the place of its members, or its norm if it is `signed`."""
    names = summary_names(arrays, {*(states := [*states])})
    standing = {
        x: names["norm" if array in signed else "max", array]
        for array, members in arrays.items()
        for x in members
    }
    return [*dict.fromkeys(standing.get(name, name) for name in states)]


def headlines(values: Mapping[str, Any], names: Iterable[str], arrays: Arrays) -> dict[str, Any]:
    """The values of the `headline_states` among these names."""
    every = with_summaries(values, arrays, summary_names(arrays, names := [*names]))
    return {name: every[name] for name in headline_states(names, arrays)}


def as_on_branches(graph: Contents) -> Sequence[Point]:
    """The points with only those states that the branches keep."""
    if not (graph.arrays and graph.branches):
        return graph.nodes
    return [
        replace(p, state={x: p.state[x] for x in graph.branches[0].states}) for p in graph.nodes
    ]


def _has_both_signs(graph: Contents, least: str, greatest: str) -> bool:
    """Whether an array goes as far below zero as above, so that its maximum would hide half."""
    low = min((branch.states[least].min() for branch in graph.branches), default=0)
    high = max((branch.states[greatest].max() for branch in graph.branches), default=0)
    return bool(abs(high + low) < _ALIKE * (high - low))


def brief(graph: Contents, texts: Iterable[str] = ()) -> Contents:
    """The diagram as it is shown: without the members of arrays, but for those in the texts."""
    if not graph.arrays:
        return graph
    members = {name for array in graph.arrays.values() for name in array}
    spelled = Names(members)
    words = ("".join(c if c.isalnum() or c == "_" else " " for c in text).split() for text in texts)
    asked = {name for each in words for word in each for name in spelled.matches(word)}
    for name in asked - {*graph.branches[0].states} if graph.branches else ():
        raise InputError(f"Branches of so large a model keep only some states, and not {name}.")
    kept = [name for name in graph._observed if name not in members or name in asked]

    def few(columns: Mapping[str, Any]) -> dict[str, Any]:
        return {name: columns[name] for name in kept if name in columns}

    def narrowed(part: Any, *fields: str) -> Any:
        return part and replace(part, **{name: few(getattr(part, name)) for name in fields})

    names = summary_names(arrays := graph.arrays, graph.states)
    signed = [x for x in arrays if _has_both_signs(graph, names["min", x], names["max", x])]
    labels = {name: " ".join(key) for key, name in names.items()}
    cycles = (narrowed(point.cycle, "states", "minima", "maxima") for point in graph.nodes)
    return replace(
        graph,
        states=tuple(headline_states(graph.states, arrays, signed)),
        options={**graph.options, "labels": {**labels, **graph.labels}},
        values={name: value for name, value in graph.values.items() if name not in members},
        nodes=tuple(
            replace(point, state=few(point.state), cycle=cycle)
            for point, cycle in zip(graph.nodes, cycles, strict=True)
        ),
        branches=tuple(
            narrowed(b, "states", "minima", "maxima", "profiles") for b in graph.branches
        ),
        arrays={},
    )
