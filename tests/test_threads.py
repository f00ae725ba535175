"""Spare cores change the time, and nothing else."""

import threading

import pytest
from support import load, model

import contin
from contin.explore import threads

# Three oscillators of which each has its own pair of Hopf points, and so its own branch of cycles.
BUBBLES = ";".join(
    f"g{k}=0.1-(p-{k})^2-x{k}^2-y{k}^2;init x{k}=.1;"
    f"x{k}'=g{k}*x{k}-{w}*y{k};y{k}'=g{k}*y{k}+{w}*x{k}"
    for k, w in ((1, 1), (2, 1.3), (3, 1.7))
)
ROSSLER = "x'=-y-z;y'=x+0.2*y;z'=0.2+z*(x-c);par c=3;init x=1"
JOBS = {
    "many branches": lambda: contin.diagram(model(BUBBLES + ";par p=0"), p=(0, 4)),
    "chaos": lambda: contin.diagram(model(ROSSLER), c=(2, 5), budget=0.2),
    "plane": lambda: contin.diagram(load("hodgkin_huxley"), i=(0, 200), gk=(30, 40)),
}


def everything(result):
    branches = [(b.id, b.stable, [x.tobytes() for x in b.states.values()]) for b in result.branches]
    points = [(point.id, dict(point.parameters)) for point in result.nodes]
    regions = [(region.attractors, region.inside) for region in result.regions]
    return branches, points, regions, result.irregular, result.warnings, result.notes


@pytest.mark.parametrize("job", JOBS)
def test_results_do_not_depend_on_the_threads(job, monkeypatch):
    monkeypatch.setattr(threads, "_SLOW", 0)  # look ahead at every chance
    results = []
    for count in ("1", "3"):
        monkeypatch.setenv("CONTIN_THREADS", count)
        results.append(everything(JOBS[job]()))
    assert results[0] == results[1]


def test_a_job_is_done_ahead_and_used_only_if_it_holds(monkeypatch):
    monkeypatch.setenv("CONTIN_THREADS", "2")
    begun, dropped = threading.Barrier(2), threading.Event()

    def early(event):
        begun.wait(10)
        return "early"

    def endless(event):
        begun.wait(10)
        if event.wait(10):
            dropped.set()

    with threads.Lookahead() as ahead:
        for holds, wanted in ((True, "early"), (False, "in turn")):
            ahead.offer({"job": early})
            begun.wait(10)
            assert (
                ahead.result("job", lambda: "in turn", lambda: None, lambda _, so=holds: so)
                == wanted
            )
        ahead.offer({"job": endless})
        begun.wait(10)
    assert dropped.wait(10)


def test_a_function_that_cannot_be_traced_stays_on_one_thread(monkeypatch):
    monkeypatch.setattr(threads, "_SLOW", 0)
    monkeypatch.setenv("CONTIN_THREADS", "3")
    callers = set()

    def circle(t, u, p=0.5):
        callers.add(threading.get_ident())
        x, y = float(u[0]), float(u[1])
        growth = float(p) - x * x - y * y
        return [growth * x - y, growth * y + x]

    result = contin.diagram(contin.Model.from_function(circle, [1, 0]), p=(0.5, 1), budget=0.01)
    assert any(branch.kind == "cycle" for branch in result.branches)
    assert callers == {threading.get_ident()}
