"""Branches drawn through simulations, where continuation cannot follow what they reach."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from contin.core.stepping.samples import Samples, joined
from contin.explore.branch import Requested
from contin.explore.curve import Curve, Node
from contin.explore.graph import Graph
from contin.explore.remarks import listed
from contin.explore.simulation.settling import Destination, Ending
from contin.model.setting import Setting
from contin.model.values import Array, Range
from contin.problems import reasons
from contin.problems.contract import End, Solution, Tally
from contin.tolerances import VISIBLE

COARSE = 24  # values across the range, before any are added between them
_MOMENTS = 256  # of a cycle's profile
_DEARER = 5  # times coarser for whatever moves: its simulations are long, and its extremes rough
EDGE = 2 * _DEARER * VISIBLE  # so near to its true end does a trace get
_JUMP = 100 * VISIBLE  # between two solutions a pixel apart, which then lie on different branches
_FRAGMENT = 50 * VISIBLE  # of the range: a stable branch that is no wider
ALIKE = 0.3  # neighbouring cycles of one trace differ by less
_WINDOWS = 32  # irregular motion is searched for periodic windows in so many places
_SEARCHING = 0.1  # the worth of that, beside placing the end of a trace
_WALK = 40 * VISIBLE  # the first step of a trace from another start
_Ends = Mapping[float, Destination]
_JUMPS = (
    "What the initial state leads to jumps at {}. No bifurcation point is located there, "
    "since continuation cannot follow these solutions."
)


def is_traced(end: Destination) -> bool:
    return end.ending in (Ending.SEEN, Ending.IRREGULAR)


def is_seen_cycle(end: Destination) -> bool:
    is_cycle = end.solution and end.solution.problem.is_cycle
    return bool(end.ending is Ending.SEEN and is_cycle and end.is_stable)


def are_alike(setting: Setting, end: Destination, other: Destination) -> bool:
    """Whether the cycles that two simulations show could be neighbours on one trace."""
    if not (end.seen and other.seen and other.seen.problem.is_cycle):
        return False
    if end.seen.problem.tally.winding != other.seen.problem.tally.winding:
        return False
    beside = other.seen._replace(parameters=end.seen.parameters)
    return end.seen.distance(setting, beside) < ALIKE


def _kind(end: Destination) -> object:
    if end.ending is not Ending.SEEN or not end.solution:
        return end.ending
    family = end.solution.problem
    return family.kind, family.tally.winding, end.is_stable, np.isnan(end.solution.state).tobytes()


def _resolution(*ends: Destination) -> float:
    steady = [
        e
        for e in ends
        if e.ending is Ending.SEEN and e.solution and not e.solution.problem.is_cycle
    ]
    return VISIBLE if len(steady) == sum(map(is_traced, ends)) else _DEARER * VISIBLE


def _runs(ends: _Ends) -> Iterator[list[tuple[float, Destination]]]:
    """Of neighbouring values with the same kind of end."""
    known = sorted(
        (pair for pair in ends.items() if pair[1].ending is not Ending.UNKNOWN),
        key=lambda pair: pair[0],
    )
    return (list(run) for _, run in itertools.groupby(known, lambda pair: _kind(pair[1])))


def _across_fragments(graph: Graph, ends: _Ends, overlaps: bool) -> dict[float, Destination]:
    """The ends, with a trace of cycles carried across the short branches that interrupt it.

    A burster has such a branch for each number of spikes. If the trace `overlaps`, it also goes on
    to the first value on a long branch, so that no gap is left between them.
    """
    setting, result = graph.setting, dict(ends)
    if not any(map(is_seen_cycle, ends.values())):
        return result
    long = [(a, b) for a, b in graph.stable_ranges() if setting.width_of(a, b) > _FRAGMENT]
    values = sorted(value for value, end in ends.items() if end.ending is not Ending.UNKNOWN)
    for order in (values, values[::-1]):
        last = None
        for value in order:
            end, is_on_long = result[value], any(a <= value <= b for a, b in long)
            is_alike = last is not None and are_alike(setting, end, last)
            if end.ending is Ending.SOLUTION and is_alike and (overlaps or not is_on_long):
                result[value] = end = end._replace(ending=Ending.SEEN, solution=end.seen)
            goes_on = is_seen_cycle(end) and (not is_on_long or is_traced(ends[value]))
            last = end if goes_on else None
    return result


def _scaled_invariants(
    setting: Setting, run: Sequence[tuple[float, Destination]]
) -> tuple[Array, Array]:
    pairs = [end.solution.invariants(setting) for _, end in run if end.solution]
    numbers, scales = (np.nan_to_num(np.array(column)) for column in zip(*pairs, strict=True))
    return numbers, scales + (scales == 0)


def unsearched_gaps(setting: Setting, ends: _Ends) -> list[Range]:
    """Of irregular motion. Its widest windows take the same shares of it, however narrow it is."""
    runs = [[v for v, _ in run] for run in _runs(ends) if run[0][1].ending is Ending.IRREGULAR]
    least = sum(setting.width_of(run[0], run[-1]) for run in runs) / _WINDOWS
    return [
        (low, high)
        for run in runs
        for low, high in itertools.pairwise(run)
        if setting.width_of(low, high) > least and not any(low < value < high for value in ends)
    ]


def wanted_values(graph: Graph, ends: _Ends, asked: Sequence[float]) -> list[tuple[float, float]]:
    """Where a trace begins, ends or bends. Each comes with the doubt that it halves."""
    if not any(map(is_traced, ends.values())):
        return []
    setting, ends = graph.setting, _across_fragments(graph, ends, overlaps=False)
    runs, gaps = list(_runs(ends)), list[tuple[float, float, float, float]]()
    for before, after in itertools.pairwise(runs):
        (low, a), (high, b) = before[-1], after[0]
        gaps += [(low, high, _resolution(a, b), 1.0)] * (is_traced(a) or is_traced(b))
    for run in (run for run in runs if run[0][1].ending is Ending.SEEN):
        values, least = np.array([value for value, _ in run]), _resolution(run[0][1])
        numbers, scales = _scaled_invariants(setting, run)
        shares = ((values[1:-1] - values[:-2]) / (values[2:] - values[:-2]))[:, None]
        chords = numbers[:-2] + shares * (numbers[2:] - numbers[:-2])
        bends = (np.abs(numbers[1:-1] - chords) / scales[1:-1]).max(axis=1, initial=0)
        for k in range(len(run) - 1):
            bend = bends[max(0, k - 1) : k + 1].max() if len(run) > 2 else 1.0
            if bend > 2 * least:
                gaps.append((values[k], values[k + 1], min(least, 2 * VISIBLE), bend / ALIKE))
            elif is_seen_cycle(run[k][1]):  # each spike that is added makes a tooth in the period
                gaps.append((values[k], values[k + 1], 2 * least, least / ALIKE))
    gaps += [(low, high, VISIBLE, _SEARCHING) for low, high in unsearched_gaps(setting, ends)]
    tried = np.array(list(ends))
    wanted = [
        (width * min(1.0, weight), float(low + high) / 2)
        for low, high, least, weight in gaps
        if (width := setting.width_of(low, high)) > least
        and not np.any((low < tried) & (tried < high))
    ]
    if any(run[0][1].ending is Ending.SEEN for run in runs):
        wanted += [(1.0, value) for value in asked]
    for edge, run in zip(setting.ranges[0], runs[:1] + runs[-1:], strict=False):
        wanted += [(0.5, edge)] * is_traced(run[0][1])
    return [(width, value) for width, value in wanted if value not in ends]


def _row(setting: Setting, solution: Solution, is_stable: bool) -> Samples:
    times, states = solution.problem.one_period(setting, solution) or (
        np.zeros(1),
        solution.state[None],
    )
    if len(times) > 1:
        moments = np.linspace(0, len(times) - 1, _MOMENTS, endpoint=False).astype(int)
        times, states = times[moments], states[moments]
    fields = {
        "free": solution.parameters[list(setting.free)],
        "unstable": 0.0 if is_stable else 1.0,
        "period": float(solution.period),
        "low": solution.low,
        "high": solution.high,
        "spectrum": solution.spectrum[: len(solution.state) - 1 if solution.orbit else None],
        "times": times,
        "profile": states,
        "error": float(solution.problem.is_cycle),  # its multipliers are not known
        "criticality": 0.0,
    }
    return Samples(**{name: np.array([value]) for name, value in fields.items()})


def _curve(
    setting: Setting, run: Sequence[tuple[float, Destination]], asked: Sequence[float]
) -> Curve:
    solutions, is_stable = [end.solution for _, end in run if end.solution], run[0][1].is_stable
    problem = solutions[0].problem
    if any(each.problem.tally != problem.tally for each in solutions):
        problem = replace(problem, tally=Tally(problem.tally.winding))
    stops = [
        (k, Node(Requested(solutions[k], float(not is_stable)), problem))
        for k, (value, _) in enumerate(run)
        if value in asked
    ]

    def stop(k: int) -> tuple[int, Node]:
        reason = reasons.RANGE if run[k][0] in setting.ranges[0] else reasons.SIMULATED
        return k, Node(End(solutions[k], reason), problem)

    rows = joined([_row(setting, solution, is_stable) for solution in solutions])
    return Curve(problem, rows, [stop(0), *stops, stop(len(run) - 1)], is_simulated=True)


def _without_jumps(
    graph: Graph, run: list[tuple[float, Destination]]
) -> list[list[tuple[float, Destination]]]:
    setting = graph.setting
    numbers, scales = _scaled_invariants(setting, run)
    steps = (np.abs(np.diff(numbers, axis=0)) / np.maximum(scales[:-1], scales[1:])).max(
        axis=1, initial=0
    )
    beside = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))[: len(steps)]
    is_steady = _resolution(run[0][1]) == VISIBLE
    cuts = [
        int(k) + 1
        for k in np.flatnonzero((steps > _JUMP) & (steps > 4 * beside))
        if is_steady
        and 0 < k < len(steps) - 1
        and setting.width_of(run[k][0], run[k + 1][0]) <= VISIBLE
    ]
    for k in cuts:
        graph.remarks.warn(_JUMPS, setting.where(setting.placed([run[k][0]]), 4))
    cuts += [  # unlike cycles are not joined across a gap that the budget has left wide
        k + 1
        for k, ((low, a), (high, b)) in enumerate(itertools.pairwise(run))
        if not is_steady
        and setting.width_of(low, high) > _WALK / 2
        and not are_alike(setting, a, b)
    ]
    return [run[a:b] for a, b in itertools.pairwise([0, *cuts, len(run)])]


def _without_narrow_windows(setting: Setting, ends: _Ends, asked: Sequence[float]) -> _Ends:
    """Of cycles amid irregular motion that are too narrow to trace. Its note speaks of them."""
    runs = list(_runs(ends))
    narrow = {
        value
        for before, [(value, end), *more], after in zip(runs, runs[1:], runs[2:], strict=False)
        if is_seen_cycle(end) and not (more or value in asked)
        if before[0][1].ending is after[0][1].ending is Ending.IRREGULAR
        if setting.width_of(before[-1][0], after[0][0]) < _resolution(end)
    }
    return {value: end for value, end in ends.items() if value not in narrow}


def _unbounded_ranges(setting: Setting, ends: _Ends) -> list[Range]:
    """Each reaches to the values beside it, since a fold between them may be its true end."""
    runs, [(low, high)] = list(_runs(ends)), setting.ranges
    before, after = [low, *(run[-1][0] for run in runs)], [*(run[0][0] for run in runs), high]
    return [
        (before[k], after[k + 1])
        for k, run in enumerate(runs)
        if run[0][1].ending is Ending.UNBOUNDED
    ]


def add_traces(graph: Graph, ends: _Ends, asked: Sequence[float]) -> list[Destination]:
    """Record the traces in the graph. Returns the attractors that were seen at one value alone."""
    setting, lone, places = graph.setting, [], dict[str, list[str]]()
    asked = [value for value in asked if value in ends and is_traced(ends[value])]
    ends = _without_narrow_windows(setting, ends, asked)
    for run in _runs(_across_fragments(graph, ends, overlaps=True)):
        (low, end), high = run[0], run[-1][0]
        if end.ending is Ending.SEEN and end.solution:
            if len(run) == 1 and low not in asked:
                is_news = is_seen_cycle(end) or not graph.has_stable(low)
                lone += [end] * (end.is_stable and is_news)
                continue
            graph.curves += [_curve(setting, part, asked) for part in _without_jumps(graph, run)]
            what = _TRACED[end.solution.problem.is_cycle]
            what += _NO_VALUE * bool(np.isnan(end.solution.state).any())
        elif end.ending is Ending.PILED_UP:
            graph.remarks.warn(
                _PILED_UP,
                setting.between(low, high)
                if low < high
                else setting.where(setting.placed([low]), 4),
            )
            continue
        elif end.ending in _OTHER_ENDS and len(run) > 1:
            what = _OTHER_ENDS[end.ending]
            graph.irregular += [(low, high)] * (end.ending is Ending.IRREGULAR)
        else:
            continue
        places.setdefault(what, []).append(setting.between(low, high))
    graph.unbounded += _unbounded_ranges(setting, ends)
    graph.remarks.notes += [what.format(listed(where)) for what, where in places.items()]
    return lone


def add_walk(
    graph: Graph, first: Destination, settle: Callable[[float, Array], Destination]
) -> bool:
    """Trace a cycle by simulations that each begin on the last. Returns whether that worked."""
    assert first.solution
    setting, [(low, high)] = graph.setting, graph.setting.ranges
    run = [(float(first.solution.parameters[setting.free[0]]), first)]
    for side in (1, -1) if is_seen_cycle(first) else ():
        step = _WALK
        while step > VISIBLE * (_DEARER if len(run) > 1 else 0.5) / 2 and run[-1][0] != (
            high if side > 0 else low
        ):
            (value, last), [scale] = run[-1], setting.parameter_scale(np.array([run[-1][0]]))
            value = min(high, max(low, value + side * step * scale))
            end = settle(value, last.state)
            if not are_alike(setting, end, last) or not end.is_stable:
                step /= 3
                continue
            run.append((value, end._replace(ending=Ending.SEEN, solution=end.seen)))
            if end.ending is Ending.SOLUTION or end.seen and graph.shows(end.seen):
                break
        run.reverse()
    if len(run) > 1:
        graph.curves.append(_curve(setting, run, ()))
        graph.remarks.notes.append(_WALKED)
    return len(run) > 1


_PILED_UP = (
    "For {}, events pile up: they come ever faster, as a ball's bounces do, and time cannot pass a "
    "finite limit. The equations do not say what follows, so nothing is shown of it."
)
_WALKED = (
    "Some cycles that other initial states lead to are traced by simulation, without multipliers."
)
_TRACED = (
    "For {}, the initial state leads to an equilibrium that is not isolated, or is degenerate. "
    "That one is traced by simulation, and its stability is judged across any continuum.",
    "For {}, the initial state leads to a cycle that is traced by simulation, without multipliers: "
    "it is not isolated, too rough for collocation, or beyond the budget.",
)
_NO_VALUE = " Outputs that grow for ever have no value there."
_OTHER_ENDS = {
    Ending.IRREGULAR: "For {}, simulation reaches irregular motion: chaos, or a torus. "
    "Narrow periodic windows in it may not be shown.",
    Ending.UNBOUNDED: "For {}, the trajectory from the initial state grows without bound.",
    Ending.SINGULAR: "For {}, the trajectory from the initial state ends where the equations do.",
    Ending.OUTSIDE: "For {}, the trajectory from the initial state leaves the non-negative states.",
    Ending.UNRESET: "For {}, the initial state stays beyond a threshold, even once it is reset. "
    "What lies there is not shown.",
}
