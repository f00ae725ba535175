"""The cost of a point of a forced response, over that of a free cycle of its size and mesh."""

import numpy as np
from contin_side import last_leg, walk
from workloads import MODELS, Leg, Workload, workloads

import contin
from branches.rows import text_table

_REPEATS, _STEP = 15, 0.005
_OSCILLATOR = "x'=y\ny'=(m-x^2)*y-x{}\npar m={}, f=0.5\ninit x=0.001"
_STIMULUS = "i+f*sin(t/2)"


def pairs() -> dict[int, tuple[Workload, Workload]]:
    """By their number of states: a free cycle, and the same model's forced response."""
    free, forced = (
        contin.Model.from_text(_OSCILLATOR.format(*parts))
        for parts in (("", -0.5), ("+f*cos(t)", -0.5))
    )
    text = contin.load(MODELS / "hodgkin_huxley.ode").text
    axon = contin.Model.from_text(
        "par f=0.1\n"
        + text.replace("(i-", f"({_STIMULUS}-", 1).replace("(i -", f"({_STIMULUS} -", 1)
    )
    small = [Leg("equilibrium", ("m",), 0.5, 0), Leg("cycle", ("m",), 1, 0, ("H", 0), 50)]
    known = workloads()
    return {
        2: (
            Workload(free, small, 0),
            Workload(forced, [Leg("cycle", ("f",), 2, 0, intervals=50)], 0),
        ),
        3: (known["cycles_3"], known["forced_3"]),
        4: (known["cycles_4"], Workload(axon, [Leg("cycle", ("f",), 1, 0, intervals=100)], 0)),
    }


@np.errstate(all="ignore")
def main() -> None:
    rows = []
    for size, both in pairs().items():
        builders, best = [*map(last_leg, both)], [np.inf, np.inf]
        for k in [0, 1] * _REPEATS:  # in turn, so that a busy machine slows both
            problem, run = builders[k]()
            best[k] = min(best[k], walk(problem, run, _STEP)[0] / run.count)
        times = {
            name: f"{1e6 * t:.1f}" for name, t in zip(("free us", "forced us"), best, strict=True)
        }
        rows.append({"states": size, **times, "ratio": f"{best[1] / best[0]:.2f}", "target": 1.5})
    print(text_table(rows))


if __name__ == "__main__":
    main()
