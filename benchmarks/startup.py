"""The whole command, as a multiple of the time that Python takes to import Numba and pyplot."""

import compileall
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from workloads import MODELS

import branches
import contin

PLANES = {
    "additional_food": ("alpha=0.5:2.5", "xi=0:10"),
    "conversion_efficiency": ("e1=0.1:3", "e2=0.3:4"),
    str(MODELS / "food_chain.ode"): ("b1=2:2.85", "d2=0.0095:0.0125"),
}


def seconds(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
    )
    return time.perf_counter() - began


def baseline() -> float:
    return seconds("-c", "import numba, matplotlib.pyplot")


def main() -> None:
    for package in (contin, branches):  # as pip does when it installs them
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "unseen.ode")

        def ratio(*flags: str) -> float:
            # A new constant makes it a model that no cache can have seen.
            text = contin.load("competing_predators").text
            path.write_text(text.replace("x*(1-x)", f"x*({1 + random.random() / 1e6}-x)"))
            command = ["-m", "contin", "diagram", *flags, "--out", folder]
            before, own = baseline(), seconds(*command, CONTIN_CACHE=f"{folder}/cache")
            return own / statistics.median([before, baseline(), baseline()])

        print(f"baseline: {min(baseline() for _ in range(5)):.2f} s")
        print(f"first run: {ratio(str(path)):.1f} times (at most 25)")
        print(
            f"warm: {statistics.median(ratio(str(path)) for _ in range(5)):.2f} times (at most 1.7)"
        )
        for model, (first, second) in PLANES.items():
            times = ratio(model, "--vary", first, "--vary", second)
            print(f"plane of {Path(model).stem}: {times:.1f} times")


if __name__ == "__main__":
    main()
