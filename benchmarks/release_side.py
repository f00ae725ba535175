"""One side of `versus_release.py`: it times the jobs that arrive as lines of JSON."""

import json
import os
import sys
import tempfile
import time
from collections import Counter
from typing import Any

import contin


def _diagram(ranges: dict[str, Any], text: str = "", path: str = "") -> str:
    result = contin.diagram(path or contin.Model.from_text(text), ranges)
    counts = Counter(p.type for p in result.points() if p.type not in ("END", "AT"))
    found = [f"{count} {kind}" for kind, count in sorted(counts.items())]
    return ", ".join(found + [f"{len(result.regions)} regions"] * bool(result.regions))


def _sweep(count: int) -> str:
    ranges = {"h1": (0.05, 0.5), "h2": (0.1, 0.3)}
    with tempfile.TemporaryDirectory() as folder:
        done = contin.sweep(
            "competing_predators", sobol=ranges, count=count, cycles=False, out=folder
        )
        return f"{sum(1 for _ in done.rows())} rows, {done.failed} failed"


def main() -> None:
    for line in sys.stdin:
        job = json.loads(line)
        os.environ["CONTIN_THREADS"], began = str(job.pop("threads")), time.perf_counter()
        found = _sweep(**job) if "count" in job else _diagram(**job)
        print(json.dumps([time.perf_counter() - began, found]), flush=True)


if __name__ == "__main__":
    main()
