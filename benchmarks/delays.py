"""Whole diagrams of delay models against those of like models without a delay: time and memory.

In the like model each delay is a chain of stages, as few as let it oscillate too. Both run in warm
processes of their own, on one core, from texts that have not been compiled yet.
"""

import multiprocessing
import os
import resource
import time
from typing import NamedTuple

import contin
from branches.rows import text_table

_REPEATS = 5


class Pair(NamedTuple):
    text: str  # with {} for the delayed value
    delayed: str
    stages: int
    ranges: dict[str, tuple[float, float]]
    like_ranges: dict[str, tuple[float, float]] | None = None  # if its thresholds lie elsewhere


_PREDATOR = "births=2*x*y/(1+x)\nx'=x*(1-x/k)-x*y/(1+x)\ny'={}-y\npar tau=1, k=2.5\ninit x=1, y=1"
PAIRS = {
    "Hutchinson": Pair(
        "n'=n*(1-{})\npar tau=1\ninit n=0.5", "n", 2, {"tau": (0.5, 3)}, {"tau": (0.5, 8)}
    ),
    "Mackey-Glass": Pair(
        "u={}\nx'=2*u/(1+u^10)-x\npar tau=1\ninit x=0.9\n#@ nonnegative x",
        "x",
        4,
        {"tau": (0.2, 1.5)},
        {"tau": (0.2, 3)},
    ),
    "Nicholson's blowflies": Pair(
        "u={}\nn'=p*u*exp(-u)-n\npar tau=3, p=5\ninit n=1",
        "n",
        5,
        {"p": (0.5, 16)},
        {"p": (0.5, 90)},
    ),
    "A predator with gestation": Pair(_PREDATOR, "births", 1, {"k": (0.5, 8)}),
    "Hes1": Pair(
        "m'=1/(1+({}/100)^5)-0.03*m\np'=m-0.03*p\npar tau=18\ninit m=3, p=100\n#@ nonnegative m, p",
        "p",
        3,
        {"tau": (1, 50)},
    ),
    "A food chain": Pair(
        "x'=x*(1-x/k)-x*y/(1+x)\ny'=2*{}-0.8*y-y*z/(1+y)\nz'=y*z/(1+y)-0.4*z-0.1*z^2\n"
        "par k=2, tau=0.5\ninit x=1, y=1, z=0.2",
        "x*y/(1+x)",
        1,
        {"k": (0.3, 5)},
    ),
    "The predator's plane": Pair(_PREDATOR, "births", 1, {"tau": (0.1, 3), "k": (0.5, 8)}),
}


def _text(pair: Pair, is_delayed: bool) -> str:
    if is_delayed:
        return pair.text.format(f"delay({pair.delayed}, tau)")
    sources = [pair.delayed, *(f"s{k}" for k in range(pair.stages))]
    chain = [
        f"s{k}'={pair.stages}*({sources[k]}-s{k})/tau\ninit s{k}=0.5" for k in range(pair.stages)
    ]
    return "\n".join([*chain, pair.text.format(sources[-1])])


def _measure(name: str, is_delayed: bool) -> tuple[float, float, str]:
    """The least time, the peak memory in MB, and what was found."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    pair, times = PAIRS[name], []
    ranges = pair.ranges if is_delayed else pair.like_ranges or pair.ranges
    for k in range(1 + _REPEATS):
        # Another constant each time, so that nothing compiled can be used again.
        text = _text(pair, is_delayed).replace("'=", "' = ").replace("' = ", f"' = 1.0000{k}1*")
        began = time.perf_counter()
        result = contin.diagram(contin.Model.from_text(text), ranges)
        times.append(time.perf_counter() - began)
    found = sorted(
        {p.type for p in result.nodes if p.type != "END"}
        | {b.kind for b in result.branches} - {"equilibrium"}
    )
    return (
        min(times[1:]),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        " ".join(found),
    )


def main() -> None:
    rows = []
    for name in PAIRS:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            (own, memory, found), (like, _, its) = (
                pool.apply(_measure, (name, d)) for d in (True, False)
            )
        times = {"delay s": f"{own:.3f}", "like s": f"{like:.3f}", "ratio": f"{own / like:.1f}"}
        rows.append(
            {"model": name, **times, "MB": f"{memory:.0f}", "found": found, "like found": its}
        )
    print(text_table(rows), "Targets: a ratio of at most 10, and under 500 MB.", sep="\n")


if __name__ == "__main__":
    main()
