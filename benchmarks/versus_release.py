"""Whole jobs against an earlier release, which is installed from the repository's history.

Each side is one warm process. They take turns, on models that neither has seen.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from small_models import cases

from branches.rows import text_table

HERE = Path(__file__).resolve().parent
RELEASE = "e273f3e"
_FOOD_CHAIN = {"b1": (2, 2.85), "d2": (0.0095, 0.0125)}
_JOBS = ("lines", "planes", "food_chain", "sweep")
_SLOWEST = (  # of the 88 surveyed models, at commit 12869c6
    *("ChayKeizer/ck", "Phantom_I/phantom", "booth_bose", "Misc/hr", "UtahChap/burst"),
    *("rubinetal_resp_cpg", "00000044.", "00000453.", "00000596.", "00000730."),
)

Job = dict[str, Any]


class Side:
    def __init__(self, package: Path, environment: dict[str, str]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, str(HERE / "release_side.py")],
            env=os.environ | environment | {"PYTHONPATH": str(package)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, job: Job) -> tuple[float, str]:
        """The seconds that it took, and what it found."""
        assert self.process.stdin and self.process.stdout
        print(json.dumps(job), file=self.process.stdin, flush=True)
        seconds, found = json.loads(self.process.stdout.readline())
        return seconds, found


@contextlib.contextmanager
def _sides(release: str) -> Iterator[tuple[Side, Side]]:
    """Both use this environment's libraries, so that only contin differs."""
    with tempfile.TemporaryDirectory() as folder:
        archive, scratch = Path(folder, "contin.tar.gz"), Path(folder, "packages")
        export = ["git", "archive", "--prefix=contin/", "-o", str(archive), release]
        subprocess.run(export, cwd=HERE.parent, check=True)
        install = ["-m", "pip", "install", "-q", "--no-deps", "--target", str(scratch)]
        subprocess.run([sys.executable, *install, str(archive)], check=True)
        old, new = Side(scratch, {"CONTIN_CACHE": f"{folder}/cache"}), Side(HERE.parent, {})
        with old.process, new.process:
            yield old, new


def _diagrams(seed: int, axes: int) -> dict[str, Job]:
    """A line has one thread, and a plane two."""
    return {
        name: {"text": text, "ranges": dict(list(ranges.items())[:axes]), "threads": axes}
        for name, (text, ranges) in cases(seed).items()
    }


def _draws(kind: str, seeds: range) -> list[dict[str, Job]]:
    if kind == "sweep":
        return [{"1,024 sets": {"count": 1024, "threads": 2}}]
    if kind == "food_chain":
        text = (HERE.parent / "tests" / "models" / "food_chain.ode").read_text()
        return [{kind: {"text": text, "ranges": _FOOD_CHAIN, "threads": 2}}]
    axes = 1 + _JOBS.index(kind)
    return [_diagrams(2 * seed + axes, axes) for seed in seeds]


def _slowest(manifest: Path, folder: Path) -> dict[str, Job]:
    return {
        entry["file"]: {
            "path": str(folder / entry["file"]),
            "ranges": {entry["parameter"]: entry["range"]},
            "threads": 2,
        }
        for entry in json.loads(manifest.read_text())
        if any(name in entry["file"] for name in _SLOWEST)
    }


def _compare(sides: tuple[Side, Side], kind: str, draws: list[dict[str, Job]]) -> None:
    rows, ratios, times = [], [], []
    for name in draws[0]:
        turns = [[side.run(jobs[name]) for side in sides] for jobs in draws]
        ratios.append(statistics.median(old[0] / new[0] for old, new in turns))
        before, now = (statistics.median(turn[k][0] for turn in turns) for k in (0, 1))
        times.append((before, now))
        (_, was), (_, found) = turns[0]
        row = {kind: name, "release, s": f"{before:.3g}", "now, s": f"{now:.3g}"}
        found += f" (release: {was})" * (was != found)
        rows.append(row | {"ratio": f"{ratios[-1]:.2f}", "found": found})
    print(text_table(rows))
    for name, average in (("median", statistics.median), ("total", sum)):
        print(name, *(f"{average(column):.3g} s" for column in zip(*times, strict=True)), sep=", ")
    print(f"{kind}: {statistics.geometric_mean(ratios):.2f} times faster\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="*", choices=_JOBS, default=_JOBS)
    survey = "also the survey's ten slowest, which need --release 12869c6"
    parser.add_argument("--survey", nargs=2, type=Path, metavar=("MANIFEST", "FOLDER"), help=survey)
    parser.add_argument("--release", default=RELEASE, help="any commit")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=3, help="of each model's constants")
    given = parser.parse_args()
    with _sides(given.release) as sides:
        for side in sides:  # compiles the core, and imports all that is needed
            side.run(_diagrams(-1, 2)["morris_lecar"])
        for kind in given.jobs:
            _compare(sides, kind, _draws(kind, range(given.seed, given.seed + given.draws)))
        if given.survey:
            _compare(sides, "slowest", [_slowest(*given.survey)])


if __name__ == "__main__":
    main()
