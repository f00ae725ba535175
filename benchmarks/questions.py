"""What sensitivities and proofs cost, and basins against a loop over SciPy's solve_ivp."""

import random
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from startup import seconds
from workloads import MODELS

import contin
from contin.explore.simulation.settling import TOLERANCE
from contin.tolerances import VISIBLE

LINES: dict[str, dict[str, tuple[float, float]]] = {
    "competing_predators": {"a1": (12, 16)},
    str(MODELS / "abc_reaction.ode"): {"d": (0, 0.4)},
    str(MODELS / "hodgkin_huxley.ode"): {"i": (0, 200)},
}
STARTS, SAMPLED, REPEATS = 10_000, 200, 7


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def unseen(source: str) -> contin.Model:
    """So that nothing of it is compiled or differentiated yet."""
    return contin.Model.from_text(f"{contin.load(source).text}\n# {random.random()}")


def points() -> None:
    for source, ranges in LINES.items():
        shares, proofs, commands = [], [], []
        [(name, (low, high))] = ranges.items()
        for _ in range(REPEATS):
            whole, diagram = timed(partial(contin.diagram, unseen(source), ranges))
            shares.append(timed(diagram.with_sensitivity)[0] / whole)
            spent, proved = timed(diagram.with_proofs)
            proofs.append(spent / sum(bool(point.enclosure) for point in proved.nodes))
            with tempfile.TemporaryDirectory() as out:
                words = ["-m", "contin", "diagram", source, "--vary", f"{name}={low}:{high}"]
                plain, asked = (
                    seconds(*words, "--out", out, *more) for more in ([], ["--sensitivity"])
                )
            commands.append(asked / plain - 1)
        share, command, proof = map(statistics.median, (shares, commands, proofs))
        print(
            f"{contin.load(source).name}: sensitivity adds {share:.0%} to the computation and "
            f"{command:.0%} to the command (at most 20%); {proof:.3f} s a proof (at most 1)"
        )


def basins() -> None:
    """SciPy is told the attractors, and stops as near to them as contin does."""
    model = contin.load("predator_advantage").with_preset("fig10")
    m, r1, r2, r3, r4, r5, d2, d3, k1, k2, k = model.parameters.values()
    rests = np.array([[1, 0.125, 0], [1.6, 0, 0.04]])

    def rates(t: float, y: Any) -> list[float]:
        s, p1, p2 = y
        return [
            s * (r1 * (1 - s / k) - r2 * p1 - r3 * (1 + m) * p2),
            p1 * (r4 * r2 * s - k1 * p2 - d2),
            p2 * (r5 * r3 * (1 + m) * s - k2 * p1 - d3),
        ]

    def gap(t: float, y: Any) -> float:
        return float((np.abs(y - rests) / (rests + 0.01)).max(axis=1).min()) - VISIBLE

    gap.terminal = True  # type: ignore[attr-defined]
    box = {"s": (0.1, 3), "p1": (0, 1), "p2": (0, 1)}
    contin.basins(model, box, count=1)  # loads the core
    fresh = contin.Model.from_text(model.text + "\n#").with_preset("fig10")
    own, result = timed(lambda: contin.basins(fresh, box, count=STARTS))
    starts = np.array(list(result.starts.values())).T[:SAMPLED]
    solve = partial(solve_ivp, rates, (0, 1e6), rtol=TOLERANCE, atol=TOLERANCE / 100, events=gap)
    loop, ends = timed(lambda: [solve(start).y[:, -1] for start in starts])
    reached = np.array([result.attractors[k].states["s"][0] for k in result.outcomes[:SAMPLED]])
    agreeing = np.isclose(reached, np.array(ends)[:, 0], rtol=0.01).sum()
    print(
        f"basins: {own:.2f} s, {loop * STARTS / SAMPLED / own:.0f} times as fast as SciPy "
        f"(at least 100); {agreeing} of {SAMPLED} sampled starts end alike"
    )


if __name__ == "__main__":
    points()
    basins()
