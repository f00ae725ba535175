"""The work that contin and AUTO-07p are both given."""

from pathlib import Path
from typing import NamedTuple

import contin

MODELS = Path(__file__).resolve().parents[1] / "tests" / "models"


class Leg(NamedTuple):
    """One curve. It starts at a special point of the leg before, or at an equilibrium or a forced
    response. The type END stands for the last point.
    """

    curve: str  # equilibrium, cycle, H, LPC or HOM
    free: tuple[str, ...]
    stop: float  # the value of the last free parameter at which it ends
    step: float  # AUTO's step, which sets the number of points for both
    start: tuple[str, int] = ("", 0)  # the type and the place in the list of those points
    intervals: int = 20
    longest: float | None = None  # of cycles that end on a loop: the period at which AUTO stops


class Workload(NamedTuple):
    model: contin.Model
    legs: list[Leg]  # the last one is timed
    target: float
    for_auto: "Workload | None" = None  # if it must be given the model in another form


def brusselator(cells: int) -> contin.Model:
    """A chain of cells with fixed ends, whose diffusion does not depend on their number."""
    lines = [f"par b=4, a=2, du={0.008 * (cells + 1) ** 2}, dv={0.004 * (cells + 1) ** 2}"]
    for k in range(1, cells + 1):
        u, v = (
            " + ".join(f"{name}{j}" if 1 <= j <= cells else edge for j in (k - 1, k + 1))
            for name, edge in (("u", "a"), ("v", "b/a"))
        )
        lines.append(f"u{k}' = a - (b+1)*u{k} + u{k}^2*v{k} + du*({u} - 2*u{k})")
        lines.append(f"v{k}' = b*u{k} - u{k}^2*v{k} + dv*({v} - 2*v{k})")
        lines.append(f"init u{k}=2, v{k}=2")
    return contin.Model.from_text("\n".join(lines), f"brusselator{cells}")


def _with_oscillator(seasons: contin.Model, last: Leg) -> Workload:
    """AUTO has no time. As in its manual, an oscillator that is born at mu = 0 gives the sine."""
    text = seasons.text.replace("sin(2*pi*t/year)", "s").replace("\ndone", "")
    text = text.replace("par a1", "number a1")  # AUTO keeps its eleventh parameter for the period
    text += """
    s' = s*(mu - s^2 - c^2) + 2*pi/year*c
    c' = c*(mu - s^2 - c^2) - 2*pi/year*s
    par mu=-0.5
    """
    legs = [
        Leg("equilibrium", ("mu",), 0.5, 0.05),
        Leg("cycle", ("mu",), 1, 0.02, ("H", 0), last.intervals),
        last._replace(start=("END", 0)),
    ]
    return Workload(
        contin.Model.from_text(text).with_values(eps=seasons.parameters["eps"]), legs, 0
    )


def workloads() -> dict[str, Workload]:
    predators = contin.load("competing_predators").with_values(a1=13.8)
    axon, chain = contin.load(MODELS / "hodgkin_huxley.ode"), brusselator(15)
    to_hopf = Leg("equilibrium", ("a1",), 14.6, 0.01)
    hopf_curve = Leg("H", ("a1", "h1"), 0.5, 3e-4, ("H", 0))
    cycles = Leg("cycle", ("a1",), 14.65, 2e-3, ("H", 0), 50)
    resting = Leg("equilibrium", ("i",), 20, 0.2)
    spiking = Leg("cycle", ("i",), 20, 0.1, ("H", 0), 100)
    tonic = Leg("cycle", ("i",), 6.5, 0.4, ("H", 1), 100)
    folds = Leg("LPC", ("i", "gk"), 40, 0.05, ("LPC", 2), 100)
    uniform = Leg("equilibrium", ("b",), 6.5, 0.005)
    waves = Leg("cycle", ("b",), 5.3, 0.05, ("H", 0), 30)
    seasons = contin.load("seasonal_predators").with_values(eps=0.02)
    response = Leg("cycle", ("eps",), 0.19, 2e-3, intervals=50)
    lorenz = contin.load(MODELS / "lorenz.ode").with_values(rho=20, x=7, y=7, z=19)
    to_loop = [
        Leg("equilibrium", ("rho",), 26, 0.2),
        Leg("cycle", ("rho",), 10, 0.2, ("H", 0), 50, longest=6),
    ]
    loops = Leg("HOM", ("rho", "beta"), 4, 0.02, ("HOM", 0), 50)
    return {
        "equilibria_3": Workload(predators, [to_hopf._replace(step=1.78e-4)], 10),
        "hopf_curve_3": Workload(predators, [to_hopf, hopf_curve], 10),
        "cycles_3": Workload(predators, [to_hopf, cycles], 10),
        "cycles_3_fine": Workload(predators, [to_hopf, cycles._replace(intervals=500)], 10),
        "forced_3": Workload(seasons, [response], 10, _with_oscillator(seasons, response)),
        "cycles_4": Workload(axon, [resting._replace(stop=160), tonic], 10),
        "fold_of_cycles_4": Workload(axon, [resting, spiking, folds], 10),
        "homoclinic_3": Workload(lorenz, [*to_loop, loops], 5),
        "equilibria_30": Workload(chain, [uniform], 3),
        "cycles_30": Workload(chain, [uniform, waves], 16),
    }
