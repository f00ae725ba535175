"""`follow` is pure, and the graph does not depend on the order in which branches arrive."""

import pickle
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import load, model

from contin.core.stepping.continuation import Section
from contin.core.stepping.samples import Samples
from contin.explore.assembly import assemble
from contin.explore.branch import Arc, Branch, Limits, Passage
from contin.explore.follow import follow
from contin.explore.graph import Graph
from contin.explore.identity import Crossing
from contin.explore.line import OneParameterDiagram
from contin.explore.plan import Plan
from contin.explore.search import Search, sized
from contin.explore.sections import sections_for, spread
from contin.model.setting import Setting
from contin.problems import reasons, registry
from contin.problems.contract import BranchStart, End, Solution
from contin.problems.equilibrium import Equilibrium

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the API silences NumPy too

# Each has its special points, other than ends, from a closed form or from the literature.
LINES = {
    "faces and cycles": (
        load("competing_predators"),
        {"a1": (12, 16)},
        {"BP": 3, "H": 2, "BPC": 1},
    ),
    "isola": (model("x'=1-p^2-x^2;par p=0"), {"p": (-2, 2)}, {"LP": 2}),
    "subcritical pitchfork": (
        model("x'=(p+(x-1)^2-(x-1)^4)*(x-1);par p=0"),
        {"p": (-1, 1)},
        {"BP": 1, "LP": 2},
    ),
    "Lorenz": (
        model("x'=5.337*(y-x);y'=x*(p-z)-y;z'=x*y-1.415*z;par p=2;init x=1"),
        {"p": (0, 30)},
        {"BP": 1, "H": 2, "HOM": 2},
    ),
    "double pitchfork": (
        model("x'=(p-(x-1)^2)*(x-1);y'=(p-(y-1)^2)*(y-1);par p=0"),
        {"p": (-1, 1)},
        {"BP": 1},
    ),
    "fold of cycles": (
        model("r=x^2+y^2;x'=p*x-y+x*r-x*r^2;y'=x+p*y+y*r-y*r^2;par p=0"),
        {"p": (-1, 1)},
        {"H": 1, "LPC": 1},
    ),
    "map": (model("x(t+1)=p*x*(1-x);par p=2;init x=.3"), {"p": (0.5, 3.5)}, {"BP": 1, "PD": 2}),
}


def line(source, ranges):
    """The setting, its sections, and a start for each solution on each of them."""
    setting = Setting.of(source, ranges)
    values = spread(setting, 0, 7)
    found = Search(setting).survey([setting.placed([value]) for value in values])
    starts = [solution.problem.through(solution) for each in found for solution in each]
    return sized(setting, found), sections_for(setting, [(0, v) for v in values], Plan()), starts


def plane(source, ranges):
    setting, starts = Setting.of(source, ranges), []
    places = [(axis, value) for axis in (0, 1) for value in spread(setting, axis, 2)]
    for axis, value in places:
        parameters = setting.parameters.copy()
        parameters[setting.free[axis]] = value
        across = OneParameterDiagram(setting.along(1 - axis, parameters), Plan(cycles=False), False)
        starts += [
            s for p in across.explore().points for s in registry.curves_through(setting, p, axis)
        ]
    return setting, sections_for(setting, places, Plan()), starts


def grown(setting, sections, starts, followed=None, merged=None):
    """In rounds: all starts are followed at once, knowing nothing of one another."""
    graph = Graph(setting, sections)
    while starts:
        rank = min(start.problem.rank for start in starts)
        now = [start for start in starts if start.problem.rank == rank]
        starts, limits = [start for start in starts if start.problem.rank > rank], graph.limits()
        with ThreadPoolExecutor(4 if followed else 1) as pool:
            order = followed.sample(now, len(now)) if followed else now
            futures = {start: pool.submit(follow, setting, start, limits) for start in order}
        for start in merged.sample(now, len(now)) if merged else now:
            starts += graph.add(futures[start].result())
    assert not graph.remarks.warnings
    return assemble(graph)[:2]


def outline(points, branches):
    """The graph without its numbering and its directions."""

    def place(point):
        numbers = (point.cycle.maxima if point.cycle else point.state) | point.parameters
        return point.type, *(round(value, 3) + 0 for value in numbers.values())

    places = {point.id: place(point) for point in points}
    edges = ((b.kind, b.unstable, *sorted([places[b.start], places[b.end]])) for b in branches)
    return Counter(places.values()), Counter(edges)


@pytest.mark.parametrize("name", LINES)
def test_the_same_starts_in_shuffled_order_give_the_same_graph(name):
    source, ranges, types = LINES[name]
    problem = line(source, ranges)
    points, branches = grown(*problem)
    assert Counter(point.type for point in points if point.type != "END") == types
    for seed in range(3):
        assert outline(*grown(*problem, merged=random.Random(seed))) == outline(points, branches)


def test_the_curves_of_a_plane_in_shuffled_order():
    # The fold curve is b = a^2/4, and the Hopf curve b = 0 for a < 0; they meet at the origin.
    problem = plane(model("x'=y;y'=b+a*x+x^2-x*y;par a=0,b=0"), {"a": (-1, 1.1), "b": (-0.4, 0.5)})
    points, branches = grown(*problem)
    assert [point.type for point in points if point.type != "END"] == ["BT"]
    assert sorted(branch.kind for branch in branches) == ["H", "HOM", "LP", "LP"]
    for seed in range(3):
        assert outline(*grown(*problem, merged=random.Random(seed))) == outline(points, branches)


def test_branches_followed_side_by_side_give_the_same_numbers():
    problem = line(*LINES["faces and cycles"][:2])
    alone, together = grown(*problem)[1], grown(*problem, followed=random.Random(0))[1]
    assert len(alone) == len(together)
    for a, b in zip(alone, together, strict=True):
        assert (a.start, a.end) == (b.start, b.end)
        assert np.array_equal(a["a1"], b["a1"]) and np.array_equal(a.spectrum, b.spectrum)


def test_starts_are_plain_data_that_following_leaves_alone():
    setting, sections, starts = line(*LINES["faces and cycles"][:2])
    graph, kinds = Graph(setting, sections), set()
    for start in starts:  # the list grows
        limits = graph.limits()
        before = pickle.dumps((start, limits))
        branch, copy = follow(setting, start, limits), follow(setting, *pickle.loads(before))
        assert pickle.dumps((start, limits)) == before
        for a, b in zip(branch.arcs, copy.arcs, strict=True):
            assert np.array_equal(a.samples.high, b.samples.high)
        starts += graph.add(branch)
        kinds.add(type(start).__name__)
    assert kinds >= {"Through", "SmallCycle", "Invading"}


def test_follow_needs_no_graph():
    setting = Setting.of(model("x'=p-x^2;par p=1"), {"p": (-1, 2)})
    [solution] = [s for s in Search(setting).at(setting.parameters, 0) if s.is_stable]
    limits = Limits((Section(0, -1, inward=1), Section(0, 2, inward=-1)))
    up, down = follow(setting, solution.problem.through(solution), limits).arcs
    assert up.samples.high[-1] == pytest.approx(2**0.5)
    assert down.samples.high[-1] == pytest.approx(-(2**0.5))
    fold = down.passages[0].met
    assert fold.type == "LP" and fold.solution.parameters == pytest.approx(0, abs=1e-9)


def test_a_graph_needs_no_stepper():
    """A loop that runs into a piece of itself keeps the rest, on both sides of its start."""
    setting, problem = Setting.of(model("x'=1-p^2-x^2;par p=0"), {"p": (-2, 2)}), Equilibrium()

    def at(degrees):
        p, x = np.round([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 12)[:, None]
        return Solution(problem, p, x, 0, x, x, -2 * x)

    def branch(degrees, reason):
        rows = [at(angle) for angle in degrees]
        p, x, zero = *np.transpose([row[1:3] for row in rows], (1, 0, 2)), np.zeros(len(rows))
        samples = Samples(p, zero, zero, x, x, -2 * x, 0 * x, x[:, None], zero, zero)
        passages = [Passage(k, Crossing.of(setting, problem, 0, row)) for k, row in enumerate(rows)]
        passages = (*passages[1:-1], Passage(len(rows) - 1, End(rows[-1], reason)))
        arc = Arc(samples, passages, np.ones(2), reason is reasons.CLOSED)
        return Branch(BranchStart(problem, rows[0]), (arc,))

    graph, loop = Graph(setting, ()), branch(range(0, 361, 30), reasons.CLOSED)
    graph.add(branch(range(120, 211, 30), reasons.DOMAIN))
    graph.add(loop)
    graph.add(loop)
    _, rest = graph.curves
    places = (rest.samples.free + 1j * rest.samples.high).ravel()
    assert places == pytest.approx(np.exp(1j * np.radians(range(-180, 121, 30))))
    assert [node.reason for _, node in rest.stops] == [reasons.JOINED] * 2
