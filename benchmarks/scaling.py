"""Time and peak memory as points, mesh and states grow; and the gain from all cores. For Linux."""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import contin_side
import numpy as np
from workloads import MODELS, Leg, Workload, brusselator, workloads

import contin
from branches.rows import text_table
from contin.explore.threads import core_count


def _peak() -> int:
    """Without the pages of libraries, such as LLVM's optimiser when it is first used."""
    status = Path("/proc/self/status").read_text()
    peak, files = (int(status.split(f"{name}:")[1].split()[0]) for name in ("VmHWM", "RssFile"))
    return peak - files


def _added_memory(workload: Workload, points: int) -> int:
    """In kB, once the model is compiled. Work arrays get their pages only as they use them."""
    with np.errstate(all="ignore"):
        contin_side.last_leg(workload)()
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = _peak()
    contin_side.measure(workload, points, repeats=1)
    return _peak() - before


def _row(name: str, workload: Workload, points: int) -> dict[str, Any]:
    run = contin_side.measure(workload, points, repeats=3)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        peak = fresh.submit(_added_memory, workload, points).result()
    return {
        "case": name,
        "points": run["points"],
        "ms": f"{1e3 * run['seconds']:.1f}",
        "us/point": f"{1e6 * run['seconds'] / run['points']:.2f}",
        "peak MB": f"{peak / 1e3:.1f}",
    }


def _oscillators(count: int) -> contin.Model:
    """A ring in which each cell has its own pair of Hopf points, and so its own cycles."""
    lines = ["par p=0"]
    for k in range(1, count + 1):
        growth, turn = f"(0.1 - (p-{k})^2 - x{k}^2 - y{k}^2)", 1 + 0.3 * k
        lines.append(f"x{k}' = {growth}*x{k} - {turn}*y{k} + 0.05*x{k % count + 1}")
        lines += [f"y{k}' = {growth}*y{k} + {turn}*x{k}", f"init x{k}=0.1"]
    return contin.Model.from_text("\n".join(lines))


def _gain(work: Callable[[], object]) -> float:
    times = []
    for threads in (1, core_count()) * 2:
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
        "line, HH": lambda: contin.diagram(MODELS / "hodgkin_huxley.ode", i=(0, 200)),
        "line, 8 oscillators": lambda: contin.diagram(_oscillators(8), p=(0, 9)),
        "plane, HH": lambda: contin.diagram(MODELS / "hodgkin_huxley.ode", i=(0, 200), gk=(30, 40)),
        "plane, food chain": lambda: contin.diagram(
            MODELS / "food_chain.ode", b1=(2, 2.85), d2=(0.0095, 0.0125)
        ),
        "orbit diagram": lambda: contin.orbits(MODELS / "lorenz.ode", rho=(20, 200), count=100),
    }
    for name, job in jobs.items():
        print(f"{name}: {_gain(job):.2f} times faster on {core_count()} cores")


if __name__ == "__main__":
    main()
