"""contin and AUTO-07p in turn on the same work. Needs gfortran and make."""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import contin_side
from workloads import workloads

from branches.rows import text_table
from contin.core.compiling.cache import cache_folder

_LEVELS = ("-O1", "-O2", "-O3")


def _build(level: str) -> dict[str, str]:
    """Install bifpy with a gfortran that optimises. Returns the environment to run it in."""
    compiler, folder = shutil.which("gfortran"), cache_folder() / "benchmarks" / f"auto{level}"
    if not compiler:
        sys.exit("This benchmark needs gfortran.")
    wrapper = folder / "tools" / "gfortran"
    wrapper.parent.mkdir(parents=True, exist_ok=True)
    wrapper.write_text(f'#!/bin/sh\nexec "{compiler}" "$@" {level} -march=native\n')
    wrapper.chmod(0o755)
    environment = os.environ | {"PATH": f"{wrapper.parent}{os.pathsep}{os.environ['PATH']}"}
    if not (folder / "site" / "bifpy").is_dir():
        print(f"Building AUTO-07p with {level}", file=sys.stderr)
        install = [sys.executable, "-m", "pip", "install", "-q", "--target", str(folder / "site")]
        # Without --no-cache-dir, pip would reuse the wheel of another level.
        packages = ["--no-cache-dir", "--no-deps", "bifpy==0.3.0", "sympy", "mpmath<1.4"]
        subprocess.run([*install, *packages], env=environment, stdout=sys.stderr, check=True)
    return environment | {"PYTHONPATH": str(folder / "site"), "OMP_NUM_THREADS": "1"}


def _fastest(name: str, environments: dict[str, dict[str, str]]) -> list[dict[str, Any]]:
    """AUTO's best run and ours. They take turns, so that a busy machine slows both."""
    script, autos, ours = Path(__file__).with_name("auto_side.py"), [], []
    for level, environment in environments.items():
        output = subprocess.check_output([sys.executable, script, name], env=environment)
        autos.append(json.loads(output) | {"level": level})
        ours.append(contin_side.measure(workloads()[name], autos[-1]["points"]))
    return [min(runs, key=lambda run: run["seconds"]) for runs in (autos, ours)]


def _agree(auto: dict[str, Any], ours: dict[str, Any]) -> bool:
    kinds = [[kind for kind, _ in run["special"]] for run in (auto, ours)]
    numbers = [[*(value for _, value in run["special"]), *run["end"]] for run in (auto, ours)]
    pairs = zip(*numbers, strict=True)
    return kinds[0] == kinds[1] and all(math.isclose(a, b, rel_tol=1e-5) for a, b in pairs)


def main() -> int:
    parser, chosen = argparse.ArgumentParser(description=__doc__), workloads()
    parser.add_argument("names", nargs="*", metavar="WORKLOAD")
    parser.add_argument("--json", action="store_true", help="print AUTO's time over ours")
    options = parser.parse_args()
    if unknown := set(options.names) - set(chosen):
        parser.error(f"there is no workload {unknown.pop()}; there are {', '.join(chosen)}")
    environments = {level: _build(level) for level in _LEVELS}
    ratios, rows, status = {}, [], 0
    for name in options.names or chosen:
        auto, ours = _fastest(name, environments)
        if not _agree(auto, ours):
            print(f"{name}: the two disagree.\nAUTO: {auto}\ncontin: {ours}", file=sys.stderr)
            status = 1
        ratios[name] = auto["seconds"] / ours["seconds"]
        rows.append(
            {
                "workload": name,
                "points": f"{auto['points']} / {ours['points']}",
                "AUTO us/point": f"{1e6 * auto['seconds'] / auto['points']:.1f} ({auto['level']})",
                "contin us/point": f"{1e6 * ours['seconds'] / ours['points']:.2f}",
                "ratio": f"{ratios[name]:.1f}",
                "target": chosen[name].target,
            }
        )
    print(json.dumps(ratios) if options.json else text_table(rows))
    return status


if __name__ == "__main__":
    sys.exit(main())
