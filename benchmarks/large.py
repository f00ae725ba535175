"""Large models: whole commands, the cost of a point as they grow, and that cost beside bice's.

It needs `pip install bice`, and Linux for the memory. pacopy does not start without a licence.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import contin
from branches.rows import text_table
from contin.api.large import on_one_thread, setting_of
from contin.explore.large.preparing import calibrated
from contin.explore.search import Search

SIZES = (200, 2000, 20000)
_POINTS, _REPEATS, _TURNS = 20, 3, 3
_TURING = "--set b=2 --set l=1 --set du=0.0016 --set dv=0.016"


def bratu(n: int) -> str:
    rate = f"{n + 1}^2*(u[j-1]-2*u[j]+u[j+1])+lam*exp(u[j])"
    return f"u0=0\nu{n + 1}=0\nu[1..{n}]'={rate}\npar lam=1\n"


def brusselator(n: int) -> str:
    m = n // 2
    return f"""k=({m + 1}/l)^2\nu0=a\nv0=b/a\nu{m + 1}=a\nv{m + 1}=b/a\n%[1..{m}]
u[j]'=du*k*(u[j-1]-2*u[j]+u[j+1])+a-(b+1)*u[j]+u[j]^2*v[j]
v[j]'=dv*k*(v[j-1]-2*v[j]+v[j+1])+b*u[j]-u[j]^2*v[j]
%\npar l=0.3, a=2, b=5.45, du=0.008, dv=0.004\ninit u[1..{m}]=2\ninit v[1..{m}]=2.725\n"""


COMMANDS = {
    "Bratu's fold": (bratu, "--vary lam=0.5:4 --no-cycles", SIZES),
    "Three Hopf points": (brusselator, "--vary l=0.3:1.7 --no-cycles", SIZES),
    "Turing patterns": (brusselator, f"--vary b=2:2.95 {_TURING} --no-cycles", SIZES),
    "Cycles": (brusselator, "--vary l=0.3:1.7", (200, 400)),
}


def _command(text: str, flags: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.ode")).write_text(text)
        words = ["-m", "contin", "diagram", str(path), *flags.split(), "--out", folder]
        began, quiet = time.perf_counter(), subprocess.DEVNULL
        process = subprocess.Popen([sys.executable, *words], stdout=quiet, stderr=quiet)
        _, status, usage = os.wait4(process.pid, 0)
        assert not status
        return f"{time.perf_counter() - began:.1f} s, {usage.ru_maxrss // 1024} MB"


class Stretch(NamedTuple):
    """Of a branch without bifurcations, with the equations as a user of bice would write them."""

    text: Callable[[int], str]
    parameter: str
    ends: tuple[float, float]
    equations: Callable[[int], tuple[Any, Any, Any]]


def _second_differences(n: int) -> Any:
    return sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n), format="csr") * (n + 1) ** 2


def _bratu(n: int) -> tuple[Any, Any, Any]:
    d = _second_differences(n)
    return (
        lambda u, lam: d @ u + lam * np.exp(u),
        lambda u, lam: d + sparse.diags(lam * np.exp(u)),
        np.zeros(n),
    )


def _brusselator(n: int, a: float = 2, b: float = 5.45) -> tuple[Any, Any, Any]:
    d = _second_differences(n // 2)

    def rates(x: Any, length: float) -> Any:
        u, v = np.split(x, 2)
        du = 0.008 / length**2 * (d @ (u - a)) + a - (b + 1) * u + u * u * v
        return np.append(du, 0.004 / length**2 * (d @ (v - b / a)) + b * u - u * u * v)

    def jacobian(x: Any, length: float) -> Any:
        u, v = np.split(x, 2)
        first = [0.008 / length**2 * d + sparse.diags(2 * u * v - b - 1), sparse.diags(u * u)]
        second = [sparse.diags(b - 2 * u * v), 0.004 / length**2 * d - sparse.diags(u * u)]
        return sparse.bmat([first, second], format="csr")

    return rates, jacobian, np.repeat([a, b / a], n // 2)


STRETCHES = {
    "Bratu": Stretch(bratu, "lam", (1, 3), _bratu),
    "Brusselator": Stretch(brusselator, "l", (0.55, 1.0), _brusselator),
}


@np.errstate(all="ignore")
def _contin_point(stretch: Stretch, n: int) -> tuple[float, float]:
    """Seconds for each, and its rightmost real part at the start."""
    setting = setting_of(contin.Model.from_text(stretch.text(n)), {stretch.parameter: stretch.ends})
    with on_one_thread(setting):
        setting, times = calibrated(setting)[0], []
        first, *_ = Search(setting).at(setting.placed(stretch.ends[:1]), 0)
        for _ in range(_REPEATS):
            run = first.problem.through(first).begin(setting, (), 1)
            assert run
            run.control(1e-8, 0.02)
            began = time.perf_counter()
            while run.count <= _POINTS:
                run.advance()
            times.append((time.perf_counter() - began) / (run.count - 1))
        assert run
        return min(times), float(run.samples().spectrum[0, 0].real)


def _bice_point(stretch: Stretch, n: int) -> tuple[float, float]:
    """With its defaults: 20 eigenvalues about zero."""
    import bice

    rates, jacobian, start = stretch.equations(n)

    class Equation(bice.Equation):  # type: ignore[misc]
        p = stretch.ends[0]

        def rhs(self, u: Any) -> Any:
            return rates(u, self.p)

        def jacobian(self, u: Any) -> Any:
            return jacobian(u, self.p)

    times = []
    for _ in range(_REPEATS if n < SIZES[-1] else 1):
        problem, equation = bice.Problem(), Equation(shape=(n,))
        for _ in range(6):
            start = start - sparse.linalg.spsolve(equation.jacobian(start), equation.rhs(start))
        equation.u = start
        problem.add_equation(equation)
        problem.continuation_parameter = (equation, "p")
        stepper, rightmost = (
            problem.continuation_stepper,
            problem.solve_eigenproblem()[0].real.max(),
        )
        stepper.ds, stepper.adapt_stepsize = 0.01, False
        stepper.convergence_tolerance *= np.sqrt(n)  # since its norm is a sum over the states
        began = time.perf_counter()
        for _ in range(_POINTS):
            problem.continuation_step()
        times.append((time.perf_counter() - began) / _POINTS)
    return min(times), float(rightmost)


def _points() -> list[dict[str, str]]:
    rows = []
    for name, stretch in STRETCHES.items():
        earlier = np.nan
        for n in SIZES:
            turns = [(_contin_point(stretch, n), _bice_point(stretch, n)) for _ in range(_TURNS)]
            (own, mine), (other, theirs) = map(min, zip(*turns, strict=True))
            assert np.isclose(mine, theirs, rtol=1e-4), (mine, theirs)
            times = {"contin, ms": f"{1e3 * own:.2f}", "bice, ms": f"{1e3 * other:.2f}"}
            ratios = {"times faster": f"{other / own:.1f}", "growth": f"{own / earlier:.1f}"}
            rows.append({"model": name, "states": str(n), **times, **ratios})
            earlier = own
    return rows


if __name__ == "__main__":
    # The commands come first, since a child's peak memory is at least that of its parent.
    for name, (text, flags, sizes) in ({} if "--points" in sys.argv else COMMANDS).items():
        _command(text(sizes[0]), "--vary " + flags.split()[1] + " --no-cycles")  # which may compile
        print(f"{name}: ", "; ".join(f"{n} states {_command(text(n), flags)}" for n in sizes))
    print(text_table(_points()))
