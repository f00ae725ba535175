"""Time and peak memory as the points, the mesh and the states grow; and the gain from threads."""

import os
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import contin_side
from workloads import MODELS, Leg, Workload, brusselator, workloads

import contin
from branches.rows import text_table
from contin.explore.threads import core_count


def _row(name: str, workload: Workload, points: int) -> dict[str, Any]:
    run = contin_side.measure(workload, points, repeats=3)
    tracemalloc.start()  # all work arrays are NumPy's, so this sees them
    contin_side.measure(workload, points, repeats=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "case": name,
        "points": run["points"],
        "ms": f"{1e3 * run['seconds']:.1f}",
        "us/point": f"{1e6 * run['seconds'] / run['points']:.2f}",
        "peak MB": f"{peak / 1e6:.1f}",
    }


def _gain(work: Callable[[], object]) -> float:
    work()
    times = []
    for threads in (1, core_count()) * 3:
        os.environ["CONTIN_THREADS"], began = str(threads), time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    del os.environ["CONTIN_THREADS"]
    return min(times[::2]) / min(times[1::2])


def main() -> None:
    chosen, along = workloads(), [Leg("equilibrium", ("b",), 5.0, 0)]
    rows = [_row("3 states", chosen["equilibria_3"], points) for points in (5_000, 50_000)]
    rows += [_row(f"{2 * n} states", Workload(brusselator(n), along, 0), 100) for n in (15, 150)]
    rows += [
        _row(f"mesh {mesh}", chosen[name], 300)
        for mesh, name in ((50, "cycles_3"), (500, "cycles_3_fine"))
    ]
    print(text_table(rows))
    jobs: dict[str, Callable[[], object]] = {
        "diagram": lambda: contin.diagram(MODELS / "hodgkin_huxley.ode", i=(0, 200)),
        "plane": lambda: contin.diagram(MODELS / "hodgkin_huxley.ode", i=(0, 200), gk=(30, 40)),
        "orbit diagram": lambda: contin.orbits(MODELS / "lorenz.ode", rho=(20, 200), count=100),
    }
    for name, job in jobs.items():
        print(f"{name}: {_gain(job):.2f} times faster on {core_count()} threads")


if __name__ == "__main__":
    main()
