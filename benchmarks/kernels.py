"""How far each kernel is from the arithmetic limit: the rate of a matrix product on one core.

Operations are counted from the algorithms' leading terms, and the model's own are left out.
"""

import os
import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator

import contin_side
import numpy as np
from workloads import workloads

from branches.rows import text_table
from contin.core.collocation.continuation import CollocationContinuation


def _seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=3, repeat=200)) / 3


def _newton_operations(pattern: np.ndarray, scalars: int) -> float:
    """For one interval: eliminating its stages in 4 x 4 blocks, then its mesh point, and back."""
    n, columns = len(pattern), len(pattern) + scalars + 1
    below, right = np.tril(pattern, -1).sum(axis=0), np.triu(pattern, 1).sum(axis=1)
    forward = 32 * (below + 1) @ (4 * right + np.arange(n) + scalars + 2)
    stages = forward + 32 * right.sum() * columns
    point = 6 * n**2 * (2.5 * n + scalars + 1)
    return float(stages + point + 8 * n * columns * (scalars + 3))


def _kernels(name: str) -> Iterator[tuple[str, float, float]]:
    """Each kernel of a workload, with its operations and its seconds."""
    workload = workloads()[name]
    n = len(workload.model.states)
    if name.startswith("equilibria"):
        run = contin_side.measure(workload, 5000, repeats=20)
        yield "whole point", 10 * n**3 + 2 / 3 * (n + 1) ** 3, run["seconds"] / run["points"]
        return
    problem, cycles = contin_side.last_leg(workload)()
    assert isinstance(cycles, CollocationContinuation)
    contin_side.walk(problem, cycles, contin_side.COARSE_STEP)
    intervals, equations = cycles.intervals, cycles.equations
    newton = intervals * _newton_operations(equations.pattern, len(equations.slots))
    yield "Newton step", newton, _seconds(cycles.linearise)
    multipliers = intervals * (2 * (n - 1) ** 3 + 8 * n**2 + 90 * n) + 10 * (n - 1) ** 3
    yield "multipliers and extremes", multipliers, _seconds(cycles.measure)


@np.errstate(all="ignore")
def main() -> None:
    square = np.ones((400, 400))
    limit = 2 * len(square) ** 3 / _seconds(lambda: square @ square)
    rows = [
        {
            "workload": name,
            "kernel": kernel,
            "us": f"{1e6 * seconds:.1f}",
            "GFLOP/s": f"{operations / seconds / 1e9:.1f}",
            "of the limit": f"{operations / seconds / limit:.0%}",
        }
        for name in ("equilibria_3", "equilibria_30", "cycles_3_fine", "cycles_4", "cycles_30")
        for kernel, operations, seconds in _kernels(name)
    ]
    print(f"limit: {limit / 1e9:.0f} GFLOP/s\n{text_table(rows)}")


if __name__ == "__main__":
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":  # read once, when NumPy is imported
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        sys.exit(subprocess.call([sys.executable, __file__], env=one_thread))
    main()
