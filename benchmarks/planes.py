"""Checks random planes of textbook families against fresh lines, SciPy and a smaller box.

usage: python benchmarks/planes.py [FAMILY ...] [--seed S] [--count N] [--jobs J]
       python benchmarks/planes.py [--seed S] --only K ...    these planes, with every finding
       python benchmarks/planes.py [--seed S] --show K        its model file, for `contin diagram`

A plane has a fault if
- the attractors of a fresh line change off its curves, or differ from those of its regions,
- SciPy reaches more steady states than a region lists, or a motion where it lists none, or
- a smaller box has other attractors.
The edges of irregular and unbounded motion are approximate, and are passed over. A line or a
smaller box that disagrees but warns counts as a warning. If neither side warns, it is a fault,
whichever of the two is wrong.
It passes if 95% of the planes are right with no warning, and none is silently wrong or crashes.
"""

import argparse
import itertools
import math
import os
import random
import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import numpy as np
import shapely
from peers import Outcome, apart
from plane_families import FAMILIES, Plane, draw, family_of, inside, rounded
from scipy.integrate import ODEintWarning, odeint

import contin
from branches.box import Box

WANTED, SECONDS = 0.95, 300
NEAR, WELL_INSIDE = 0.005, 0.02  # of the box
LINES, PLACES, STARTS, COMMON_PLACES = 3, 6, 4, 200  # lines in each direction; starts at a place
IRREGULAR, UNBOUNDED = "not periodic", "unbounded"
_NONE, _RING = "no attractor found", "heteroclinic ring"
_AT_REST, _NUDGE, _APART, _FAR = 1e-6, 1e-4, 1e-2, 1e6  # of the box of starts
_SAME_SWING, _ROWS = 0.01, 2000
_RUNS, _CONFIRMING_RUNS = (1, 1, 2, 4), (8, 16, 32)  # in settling times
Names = tuple[str, ...]


def _comparable(names: Names) -> Names:
    """The p of a locking p:q counts harmonics, and changes without a bifurcation."""
    kept = (name for name in names if name not in (UNBOUNDED, _NONE, _RING))
    return tuple(sorted(re.sub(r"\d+:(?=\d+$)", ":", name) for name in kept))


def _resting(names: Names) -> Names:
    """Under forcing, those at rest in the stroboscopic section."""
    return tuple(name for name in _comparable(names) if name.endswith(("steady", "zero", ":1")))


def _moves(names: Names) -> bool:
    return _RING in names or _resting(names) != _comparable(names)


def _said(names: Names) -> str:
    return f"'{' | '.join(names)}'"


class Chart:
    """A computed plane, in the unit square."""

    def __init__(self, plane: Plane, diagram: contin.Diagram) -> None:
        self.diagram, self.box = diagram, Box(diagram.ranges.values())
        self._may_be_irregular = plane.family.may_be_irregular
        ends = {p.id: [p.parameters[name] for name in diagram.ranges] for p in diagram.nodes}
        paths = [
            np.vstack([ends[b.start], np.transpose([b[n] for n in diagram.ranges]), ends[b.end]])
            for b in diagram.branches
            if b.physical
        ]
        self._curves = shapely.MultiLineString([self.box.inward(path) for path in paths])
        self.shapes = [self.box.polygon(region.rings) for region in diagram.regions]
        self.edges = shapely.union_all([shape.boundary for shape in self.shapes])

    def where(self, place: Any) -> str:
        return ", ".join(f"{n}={x:.6g}" for n, x in zip(self.diagram.ranges, place, strict=True))

    def names(self, place: Any) -> Names:
        return self.diagram.region_at(dict(zip(self.diagram.ranges, place, strict=True))).attractors

    def off_curves(self, place: Any) -> float:
        point = shapely.Point(self.box.inward(place))
        return math.inf if self._curves.is_empty else float(self._curves.distance(point))

    def depth(self, place: Any) -> float:
        to_edge = self.edges.distance(shapely.Point(self.box.inward(place)))
        return min(self.off_curves(place), float(to_edge))

    def is_rough(self, names: Names) -> bool:
        """A flow in two states has no irregular motion, so that name excuses nothing there."""
        return UNBOUNDED in names or (IRREGULAR in names and self._may_be_irregular)

    def is_among_windows(self, place: Any) -> bool:
        """In or beside irregular motion, whose periodic windows a plane does not outline."""
        point = shapely.Point(self.box.inward(place))
        return self._may_be_irregular and any(
            IRREGULAR in region.attractors and shape.distance(point) < WELL_INSIDE
            for region, shape in zip(self.diagram.regions, self.shapes, strict=True)
        )

    def contradicts(self, place: Any, theirs: Names, their_depth: float) -> bool:
        if self.off_curves(place) < NEAR:
            return False
        ours = self.names(place)
        if self.is_rough(ours) or self.is_rough(theirs) or self.is_among_windows(place):
            is_deep = min(self.depth(place), their_depth) > WELL_INSIDE
            return is_deep and (_resting(ours), _moves(ours)) != (_resting(theirs), _moves(theirs))
        return _comparable(ours) != _comparable(theirs)


def _line_faults(chart: Chart, line: contin.Diagram, axis: int, held: float) -> Iterator[str]:
    def place(value: float) -> Any:
        return np.roll([value, held], axis)

    [(name, (low, high))] = line.ranges.items()
    changes = []
    for before, after in itertools.pairwise(line.regions):
        old, new = before.attractors, after.attractors
        if before.range and (_comparable(old) != _comparable(new) or UNBOUNDED in old + new):
            changes.append(before.range[1])
            at = place(changes[-1])
            is_excused = chart.is_rough(old + new) or (
                chart.is_among_windows(at) and _resting(old) == _resting(new)
            )
            if not is_excused and (gap := chart.off_curves(at)) > NEAR:
                yield (
                    f"along {name}, {_said(old)} becomes {_said(new)} at {chart.where(at)}, "
                    + (f"{gap:.1%} off the curves" if gap < math.inf else "and there is no curve")
                )
    # The plane's edges cut the line too, so that every region that it crosses is compared.
    path = shapely.LineString(chart.box.inward([place(low), place(high)]))
    crossings = chart.box.outward(shapely.get_coordinates(chart.edges & path))[:, axis]
    for ends in itertools.pairwise(sorted({low, high, *changes, *crossings.clip(low, high)})):
        at, theirs = place(sum(ends) / 2), line.region_at({name: sum(ends) / 2}).attractors
        depth = np.ptp(chart.box.inward([place(end) for end in ends])[:, axis]) / 2
        if chart.contradicts(at, theirs, depth):
            yield (
                f"at {chart.where(at)} the plane has {_said(chart.names(at))}, "
                f"and a line along {name} {_said(theirs)}"
            )


def _box_faults(chart: Chart, small: Chart, chance: random.Random) -> Iterator[str]:
    """One for each pair of names."""
    told, ranges = set(), small.diagram.ranges
    box = " ".join(f"{name}={low:g}:{high:g}" for name, (low, high) in ranges.items())
    for _ in range(COMMON_PLACES):
        at = [rounded(chance.uniform(*ends)) for ends in ranges.values()]
        pair = ours, theirs = chart.names(at), small.names(at)
        if pair not in told and chart.contradicts(at, theirs, small.depth(at)):
            if small.contradicts(at, ours, chart.depth(at)):
                told.add(pair)
                yield (
                    f"at {chart.where(at)} the plane has {_said(ours)}, "
                    f"and the box {box} {_said(theirs)}"
                )


class Runs:
    """At one place, from the family's formulas and without contin."""

    def __init__(self, plane: Plane, place: Sequence[float]) -> None:
        self._family = family = plane.family
        self._values = plane.values | dict(zip(plane.ranges, place, strict=True))
        self._sizes = np.ptp(family.starts, axis=1)
        self._is_angle = np.array([state == family.angle for state in family.equations])
        formulas = ", ".join(family.equations.values()).replace("^", "**")
        source = f"lambda t, {', '.join(family.equations)}: [{formulas}]"
        self._formulas = eval(source, vars(math) | self._values)

    def _rows(self, state: Any, length: int) -> Any:
        """The second half of a run. Under forcing, its stroboscopic section."""
        family, duration = self._family, length * self._family.settling
        if family.is_map:
            rows = [state.tolist()]
            for _ in range(int(duration)):
                rows.append(self._formulas(0, *rows[-1]))
            return np.array(rows[len(rows) // 2 :])
        times = np.linspace(0, duration, _ROWS * length)
        if family.frequency:
            times = np.arange(duration) * math.tau / self._values[family.frequency]
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            course = odeint(self._rates, state, times, rtol=1e-9, atol=1e-13, mxstep=20_000)
        return course[len(course) // 2 :]

    def _rates(self, state: Any, now: float) -> Any:
        if abs(state[-1]) > _FAR * self._sizes[-1]:
            raise OverflowError
        return self._formulas(now, *state.tolist())

    def gap(self, first: Any, second: Any) -> float:
        steps = first - second
        steps = np.where(self._is_angle, (steps + math.pi) % math.tau - math.pi, steps)
        return float(np.abs(steps / self._sizes).max())

    def outcome(self, state: Any, lengths: Sequence[int]) -> tuple[str | None, Any]:
        """Whether it "rests" or "moves", or None if it runs away or is undecided; and its end.

        A rest must survive a nudge, or it may be a saddle. A motion must keep its swing.
        """
        earlier = math.inf
        try:
            for length in lengths:
                rows = self._rows(state, length)
                state, swing = rows[-1], self.gap(rows[:, None], rows[[0, -1]])
                if swing < _AT_REST:
                    nudged = self._rows(state + _NUDGE * self._sizes, length)
                    if self.gap(nudged, state) < _NUDGE / 10:
                        return "rests", state
                    state = nudged[-1]
                    continue
                swing = float((np.ptp(rows, axis=0) / self._sizes)[~self._is_angle].max())
                if swing > _NUDGE and abs(swing - earlier) < _SAME_SWING * swing:
                    return "moves", state
                earlier = swing
        except (ArithmeticError, TypeError, ODEintWarning):  # TypeError: a power became complex
            pass
        return None, state


def _deep_places(chart: Chart, chance: random.Random) -> list[list[float]]:
    """From each region in turn, so that the small ones are not left out."""
    found: dict[Names, list[list[float]]] = {}
    for _ in range(COMMON_PLACES):
        at = [rounded(chance.uniform(*ends)) for ends in chart.diagram.ranges.values()]
        if chart.depth(at) > WELL_INSIDE:
            found.setdefault(chart.names(at), []).append(at)
    return [at for turn in itertools.zip_longest(*found.values()) for at in turn if at][:PLACES]


def _scipy_faults(plane: Plane, chart: Chart, chance: random.Random) -> Iterator[str]:
    for at in _deep_places(chart, chance):
        runs, names, rests = Runs(plane, at), chart.names(at), list[Any]()
        for _ in range(STARTS):
            start = [rounded(chance.uniform(*ends)) for ends in plane.family.starts]
            kind, state = runs.outcome(np.array(start), _RUNS)
            if kind == "moves" and not _moves(names):
                kind, state = runs.outcome(state, _CONFIRMING_RUNS)
            if kind == "rests" and all(runs.gap(state, other) > _APART for other in rests):
                rests.append(state)
            if len(rests) > len(_resting(names)) or (kind == "moves" and not _moves(names)):
                found = f"rests at {np.round(rests, 5).tolist()}" if kind == "rests" else "moves on"
                yield (
                    f"at {chart.where(at)} the plane has {_said(names)}, "
                    f"and SciPy {found} (the last run from {start})"
                )
                break


def _witnesses(
    plane: Plane, model: contin.Model, chart: Chart, chance: random.Random
) -> Iterator[tuple[Sequence[str], Iterator[str]]]:
    """Of each: its own warnings, and the faults that it finds."""
    names = list(plane.ranges)
    for axis in (0, 1) * LINES:
        along, across = names[axis], names[1 - axis]
        held = rounded(chance.uniform(*plane.ranges[across]))
        line = contin.diagram(model.with_values(**{across: held}), {along: plane.ranges[along]})
        yield line.warnings, _line_faults(chart, line, axis, held)
    ranges = {name: inside(ends, chance, trim=0.4) for name, ends in plane.ranges.items()}
    small = contin.diagram(model, ranges)
    yield small.warnings, _box_faults(chart, Chart(plane, small), chance)
    yield (), _scipy_faults(plane, chart, chance)


def check(seed: int, number: int) -> Outcome:
    """The verdict, and the findings one to a line."""
    plane, chance = draw(seed, number), random.Random(f"check {seed} {number}")
    model = contin.Model.from_text(plane.text)
    chart = Chart(plane, contin.diagram(model, plane.ranges))
    faults, doubts = list[str](), list[str]()
    for warned, found in _witnesses(plane, model, chart, chance):
        if warned:
            doubts += [f"{fault}, which warns: {warned[0]}" for fault in found]
        else:
            faults += found
    findings = "\n".join([*faults, *chart.diagram.warnings, *doubts])
    if chart.diagram.warnings:
        return "warned, with faults" if faults or doubts else "warned", findings
    return "silently wrong" if faults else "warned" if doubts else "right", findings


def _report(seed: int, number: int, in_full: bool) -> tuple[str, str]:
    began = time.perf_counter()
    verdict, findings = apart(check, (seed, number), SECONDS)
    if verdict == "out of time":
        verdict, findings = "crashed", f"not finished in {SECONDS} s"
    first, *rest = findings.split("\n")
    more = "".join(f"\n{'':5}{each}" for each in rest) if in_full else f" (+{len(rest)})"
    line = f"{number:4} {family_of(number).name:13} {time.perf_counter() - began:5.1f} s  {verdict}"
    return verdict, line + f": {first}" * bool(first) + more * bool(rest)


def main() -> bool:
    known = [family.name for family in FAMILIES]
    parser = argparse.ArgumentParser(
        usage=(__doc__ or "").partition("usage: ")[2].replace("%", "%%")
    )
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(known))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, help="of planes; five of each family by default")
    parser.add_argument("--jobs", type=int, default=1, help="planes at a time")
    parser.add_argument("--only", type=int, nargs="+", metavar="K")
    parser.add_argument("--show", type=int, metavar="K")
    given = parser.parse_args()
    chosen = set(given.families or known)
    count = 5 * len(chosen) if given.count is None else given.count
    if unknown := sorted(chosen - set(known)):
        parser.error(f"there is no family '{unknown[0]}'; choose from {', '.join(known)}")
    if min(count, given.jobs) < 1:
        parser.error("--count and --jobs must be at least 1")
    if given.show is not None:
        print(draw(given.seed, given.show).text)
        return False
    if given.jobs > 1:
        os.environ.setdefault("CONTIN_THREADS", "1")
    eligible = (k for k in itertools.count() if family_of(k).name in chosen)
    numbers, tally = given.only or list(itertools.islice(eligible, count)), Counter[str]()
    pool = ThreadPoolExecutor(given.jobs)
    try:
        for job in as_completed(
            [pool.submit(_report, given.seed, k, bool(given.only)) for k in numbers]
        ):
            verdict, line = job.result()
            tally[verdict] += 1
            print(line, flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    for verdict, total in tally.most_common():
        print(f"{total:4} {verdict} ({total / len(numbers):.1%})")
    is_sound = not tally["silently wrong"] + tally["crashed"]
    return not (is_sound and tally["right"] / len(numbers) >= WANTED)


if __name__ == "__main__":
    sys.exit(main())
