"""Turns the finished graph into the results' points and branches, in the model's own names."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from branches.extremes import extremes
from branches.parts import Branch, Cycle, Point, Saddle
from contin.core.stepping.samples import Samples, joined
from contin.explore.branch import Requested
from contin.explore.counting import turns_in, turns_of_cycle
from contin.explore.curve import Curve, Node, Stretch
from contin.explore.graph import Graph
from contin.explore.physical import physicality, stretches_physicality
from contin.explore.stability import is_vertical
from contin.model.definition import PHASE
from contin.model.expressions.expression import TIME, Formulas, symbols_in
from contin.model.setting import Setting
from contin.model.values import Array, median
from contin.problems import reasons
from contin.problems.contract import End, Family, Solution, SpecialPoint, Tally
from contin.tolerances import MULTIPLIER_ERROR, SAME_PHASE, VISIBLE

_OFF_CHORD = 10 * VISIBLE  # how far an equilibrium may lie from the polygon of its branch


def _entries(array: Array) -> list[Array]:
    return [array[..., k] for k in range(array.shape[-1])]


def observed(setting: Setting, free: Array, states: Array) -> dict[str, Array]:
    """The model's states and outputs. The last axes of `free` and `states` list their entries."""
    system = setting.system
    formulas = system.once("observed", lambda: Formulas(list(system.observed.values())))
    at = setting.point(setting.parameters, _entries(states)) | {TIME: 0.0}
    at |= zip(setting.moving, _entries(free), strict=True)
    shape = states.shape[:-1]
    values = (x if np.shape(x) == shape else np.broadcast_to(x, shape) for x in formulas(at))
    return {name: x for name, x in zip(system.observed, values, strict=True) if name != PHASE.data}


def _off_the_edges(setting: Setting, times: Array, states: Array) -> Array:
    """A profile whose phase lies a hair to its own side of each jump, for outputs that jump too."""
    if setting.system.clock is None or not setting.system.hybrid:
        return states
    states, is_before = states.copy(), np.diff(times, append=np.inf) == 0
    is_before[..., -1] = (times[..., -1] > 0) & ~is_before[..., max(0, times.shape[-1] - 2)]
    states[..., setting.system.clock] += np.where(is_before, -SAME_PHASE, SAME_PHASE)
    return states


def _by_stability(family: Family, spectrum: Any) -> Any:
    order = np.lexsort((-spectrum.imag, -family.growth(spectrum)), axis=-1)
    return family.shown(np.take_along_axis(spectrum.astype(complex), order, axis=-1))


def _extremes(
    setting: Setting,
    tally: Tally,
    free: Array,
    states: Array,
    low: Array,
    high: Array,
    may_be_open: bool,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Of cycles, one in each row. Those of the computed states are known, as `low` and `high`.

    An angle that winds takes every value of one turn.
    """
    system, minima, maxima = setting.system, dict[str, Any](), dict[str, Any]()
    wound = [i for i, count in enumerate(tally.winding) if count]
    is_rough = system.is_map or bool(system.hybrid) or any(i != system.clock for i in wound)
    is_rough |= may_be_open
    if wound:
        low, high = low.copy(), high.copy()
        low[:, wound], high[:, wound] = -setting.turns[wound] / 2, setting.turns[wound] / 2
    profiles, lows, highs = (
        dict(zip(system.states, _entries(array), strict=True)) for array in (states, low, high)
    )
    fixed = setting.point(setting.parameters, _entries(low[:, None])) | {TIME: 0.0}
    fixed |= zip(setting.moving, _entries(free[:, None]), strict=True)
    for name, formula in system.observed.items():
        if formula is PHASE:
            continue
        if formula in profiles:
            minima[name], maxima[name] = lows[formula], highs[formula]
            continue
        value = system.once(f"observed {name}", partial(Formulas, [formula]))
        read = [x for x in symbols_in([formula]) if x in profiles] or system.states[:1]
        minima[name], maxima[name] = extremes(
            lambda moving, value=value: value({**fixed, **moving})[0],  # type: ignore[misc]
            {x: profiles[x] for x in read},
            lows,
            highs,
            is_rough or PHASE in read,
        )
    return minima, maxima


def _cycle(setting: Setting, solution: Solution, free: Array) -> Cycle | None:
    if not (period := solution.problem.one_period(setting, solution)):
        return None
    times, states = period[0], _off_the_edges(setting, *period)
    profile = observed(setting, free, states)
    low, high = (
        {name: float(value) for name, [value] in ends.items()}
        for ends in _extremes(
            setting,
            solution.problem.tally,
            free[None],
            states[None, :-1],
            solution.low[None],
            solution.high[None],
            len(solution.saddles) > 1,
        )
    )
    multipliers = _by_stability(solution.problem, solution.spectrum)
    return Cycle(
        solution.period, times, {k: np.array(v) for k, v in profile.items()}, low, high, multipliers
    )


def _shown_state(setting: Setting, free: Array, state: Array) -> dict[str, float]:
    state = np.where(setting.system.nonnegative, np.maximum(state, 0), state)
    [state] = _off_the_edges(setting, np.zeros(1), state[None])
    return {name: float(value) for name, value in observed(setting, free, state).items()}


def _saddles(setting: Setting, solution: Solution, free: Array) -> tuple[Saddle, ...]:
    return tuple(
        Saddle(
            state=_shown_state(setting, free, saddle.state),
            spectrum=np.sort_complex(saddle.spectrum)[::-1],
            quantity=float(saddle.quantity),
            is_focus=bool(saddle.is_focus),
        )
        for saddle in solution.saddles
    )


def _type(node: Node) -> str:
    if isinstance(node.point, SpecialPoint):
        return node.point.type
    return "END" if isinstance(node.point, End) else "AT"


def _facts(node: Node, on_vertical: bool) -> dict[str, Any]:
    match node.point:
        case End(reason=reason):
            reason = reasons.VERTICAL if on_vertical and reason is reasons.INFINITY else reason
            return {"kind": node.problem.kind, "reason": reason.name}
        case Requested(unstable=unstable, subtype=subtype):
            return {"kind": node.problem.kind, "stable": bool(unstable == 0), "subtype": subtype}
        case SpecialPoint(normal_form=form, singularity=singularity):
            is_degenerate = on_vertical and singularity.is_degenerate_if_vertical
            coefficients = {name: float(value) for name, value in form.coefficients.items()}
            return {
                "subtype": "degenerate" if is_degenerate else form.subtype,
                "coefficients": coefficients,
            }


def points_of(
    setting: Setting, names: Mapping[Node, str], vertical: Collection[Node] = ()
) -> list[Point]:
    physical = physicality(setting, [node.solution for node in names])
    return [
        _point(setting, node, name, node in vertical, is_physical)
        for (node, name), is_physical in zip(names.items(), physical, strict=True)
    ]


def _point(setting: Setting, node: Node, name: str, on_vertical: bool, is_physical: bool) -> Point:
    solution = node.solution
    free = solution.parameters[list(setting.free)]
    is_physical &= not isinstance(node.point, SpecialPoint) or node.point.singularity.is_physical
    shown = zip(setting.names, free.tolist(), strict=True)
    return Point(
        id=name,
        type=_type(node),
        parameters={name: value for name, value in shown if not name.startswith("#")},
        state=_shown_state(setting, free, solution.state),
        spectrum=_by_stability(solution.problem, solution.spectrum),
        period=solution.period or None,
        cycle=_cycle(setting, solution, free),
        physical=is_physical,
        turns=turns_of_cycle(setting, solution),
        saddles=_saddles(setting, solution, free),
        **_facts(node, on_vertical),
    )


def _reaching_nodes(setting: Setting, stretch: Stretch) -> Samples:
    """Its rows, carried on to its two nodes where they stop short."""
    rows = stretch.samples
    before, after = (
        node.solution.problem.as_row(setting, node.solution, rows.take(end))
        for node, end in ((stretch.start, slice(1)), (stretch.finish, slice(-1, None)))
    )
    return joined([part for part in (before, rows, after) if part]) if before or after else rows


def _branch(
    setting: Setting,
    curve: Curve,
    stretch: Stretch,
    name: str,
    ids: dict[Node, str],
    is_physical: bool,
) -> Branch:
    problem, count = curve.problem, median(stretch.counts)
    rows = _reaching_nodes(setting, stretch)
    rows = rows._replace(profile=_off_the_edges(setting, rows.times, rows.profile))
    profile = observed(setting, rows.free[:, None], rows.profile)
    is_cycle, tally, middle = problem.family.is_cycle, problem.family.tally, len(rows.free) // 2
    low, high = (
        _extremes(
            setting, tally, rows.free, rows.profile, rows.low, rows.high, problem.kind == "HET"
        )
        if is_cycle
        else ({}, {})
    )
    trusted = rows.error < MULTIPLIER_ERROR
    subtype = "vertical" if is_vertical(setting, curve) else problem.subtype(stretch.samples)
    is_continuum = subtype == "vertical" and not is_cycle  # which is judged across itself
    return Branch(
        id=name,
        kind=problem.kind,
        start=ids[stretch.start],
        end=ids[stretch.finish],
        stable=count == 0 or (count < 1 and (is_continuum or not trusted.all())),
        unstable=int(count),
        subtype="simulated" if curve.is_simulated else subtype,
        physical=is_physical,
        parameters=dict(zip(setting.names, rows.free.T, strict=True)),
        states={name: values[:, 0] for name, values in profile.items()},
        spectrum=_by_stability(problem.family, rows.spectrum),
        period=rows.period if rows.period[0] else None,
        minima=low,
        maxima=high,
        times=rows.times.astype(np.float32) if is_cycle else None,
        profiles={name: values.astype(np.float32) for name, values in profile.items() if is_cycle},
        trusted=trusted if is_cycle else None,
        turns=turns_in(
            setting, tally, rows.times[middle], rows.profile[middle], rows.period[middle]
        ),
    )


def _bridged(curve: Curve) -> Curve:
    """A closed curve needs no node of its own if it has a special point."""
    stops = curve.stops
    if (
        stops[0][1] is not stops[-1][1]
        or stops[0][1].reason is not reasons.CLOSED
        or len(stops) < 3
    ):
        return curve
    first, length = stops[1][0], stops[-1][0]
    order = np.append(np.arange(first, length), np.arange(first + 1))
    moved = [(row - first, node) for row, node in stops[1:-1]] + [(length, stops[1][1])]
    return Curve(curve.problem, curve.samples.take(order), moved)


def _doubling(node: Node, stretches: Sequence[tuple[Curve, Stretch]]) -> str | None:
    """A doubled cycle is supercritical if it takes over the stability that the other one loses."""
    if not (isinstance(node.point, SpecialPoint) and node.point.singularity.doubles):
        return None
    single, double = set[float](), set[float]()
    for _, (start, finish, rows, counts) in stretches:
        for row in [0] * (start is node) + [-1] * (finish is node):
            laps = rows.period[row] / node.solution.period
            (double if round(laps) == 2 else single).add(median(counts))
    if len(single) != 2 or len(double) != 1 or not double <= single:
        return None
    return "supercritical" if double == {min(single)} else "subcritical"


def _on_branches(
    setting: Setting, node: Node, point: Point, steady: Mapping[str, Curve]
) -> tuple[Saddle, ...]:
    """The point's saddles, each with the nearest of these branches, if it lies on that."""
    placed = []
    for saddle, (state, *_) in zip(point.saddles, node.solution.saddles, strict=True):
        rest = node.solution._replace(state=state, period=0, low=state, high=state)
        gaps = [(curve.gap_to(setting, rest)[0], name) for name, curve in steady.items()]
        near = [(gap, name) for gap, name in gaps if gap < _OFF_CHORD]
        placed.append(replace(saddle, branch=min(near)[1]) if near else saddle)
    return tuple(placed)


class Assembled(NamedTuple):
    points: list[Point]
    branches: list[Branch]
    special: dict[str, SpecialPoint]  # by their ids


def assemble(graph: Graph) -> Assembled:
    """Points are numbered within their type, in the order of the first parameter."""
    setting, curves = graph.setting, [_bridged(curve) for curve in graph.curves]
    nodes = dict.fromkeys([*(node for curve in curves for _, node in curve.stops), *graph.loose])
    counts, ids = Counter[str](), {}
    for node in sorted(
        nodes, key=lambda node: float(f"{node.solution.parameters[setting.free[0]]:.8g}")
    ):
        counts[name := _type(node)] += 1
        ids[node] = f"{name}{'.' * name[-1].isdigit()}{counts[name]}"
    stretches = [(curve, stretch) for curve in curves for stretch in curve.stretches()]
    physical = stretches_physicality(setting, [stretch for _, stretch in stretches])
    branches = [
        _branch(setting, *pair, f"B{k + 1}", ids, physical[k]) for k, pair in enumerate(stretches)
    ]
    vertical = {node for c in curves if is_vertical(setting, c) for _, node in c.stops}
    special = {name: n.point for n, name in ids.items() if isinstance(n.point, SpecialPoint)}
    steady = {
        branch.id: Curve(curve.problem, stretch.samples, [])
        for branch, (curve, stretch) in zip(branches, stretches, strict=True)
        if branch.kind == "equilibrium"
    }
    points = [
        replace(
            point,
            subtype=point.subtype or _doubling(node, stretches),
            saddles=_on_branches(setting, node, point, steady),
        )
        for node, point in zip(ids, points_of(setting, ids, vertical), strict=True)
    ]
    return Assembled(points, branches, special)
