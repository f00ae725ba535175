"""How long a figure takes to draw and save, and the explorer page to open in Chromium."""

import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from workloads import MODELS

import contin
from branches.figures.style import save_figure

CELLS = 30
CHAIN = f"""u[1..{CELLS}]' = a - (b+1)*u[j] + u[j]^2*v[j] + d*(u[j-1] - 2*u[j] + u[j+1])
v[1..{CELLS}]' = b*u[j] - u[j]^2*v[j] + d*(v[j-1] - 2*v[j] + v[j+1])
u0 = a
u{CELLS + 1} = a
v0 = b/a
v{CELLS + 1} = b/a
par a=2, b=4, d=12
init u[1..{CELLS}]=2, v[j]=2
"""


def seconds(job: Callable[[], Any]) -> float:
    def once() -> float:
        began = time.perf_counter()
        job()
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(5))


def bare(path: Path) -> None:
    """Three panels of one line each: what matplotlib itself takes."""
    figure = Figure(figsize=(6.4, 6.7), layout="constrained")
    for ax in figure.subplots(3, sharex=True):
        ax.plot([0, 1])
    figure.savefig(path, dpi=200)


def draw(diagram: contin.Diagram, path: Path) -> None:
    save_figure(diagram.plot(), path)


def time_figures(diagrams: dict[str, contin.Diagram], folder: Path) -> None:
    baseline = seconds(partial(bare, folder / "bare.png"))
    print(f"three bare panels: {baseline:.2f} s. A diagram may take 1 s.")
    for name, diagram in diagrams.items():
        times = {
            k: seconds(partial(draw, diagram, folder / f"a.{k}")) for k in ("png", "pdf", "svg")
        }
        listed = ", ".join(
            f"{kind} {t:.2f} s ({t / baseline:.1f} times)" for kind, t in times.items()
        )
        print(f"{name}: {listed}")


def time_page(diagram: contin.Diagram, folder: Path) -> None:
    from playwright.sync_api import sync_playwright
    from plotly.offline import get_plotlyjs

    diagram.to_html(path := folder / "page.html")
    plot = "Plotly.newPlot('a', [{y: [0, 1]}]).then(() => document.body.dataset.ready = 1)"
    empty = f'<meta charset="utf-8"><div id="a"></div><script>{get_plotlyjs()};{plot}</script>'
    (folder / "bare.html").write_text(empty, "utf-8")
    ready = "() => document.body.dataset.ready && performance.now()"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        def visit(file: Path) -> float:
            with browser.new_page() as page:  # with no cache of an earlier visit
                page.goto(file.as_uri())
                return float(page.wait_for_function(ready).json_value()) / 1000

        files = folder / "bare.html", path
        baseline, own = (statistics.median(visit(file) for _ in range(5)) for file in files)
    print(f"a bare Plotly page: {baseline:.2f} s. The explorer may take 2 s and 10 MB.")
    size = f"{len(diagram.states)} states, {len(diagram.branches)} branches"
    print(f"{size}: {own:.2f} s ({own / baseline:.1f} times), {path.stat().st_size / 1e6:.1f} MB")


def main() -> None:
    chain = contin.diagram(contin.Model.from_text(CHAIN, "chain"), b=(4, 7))
    diagrams = {
        "competing_predators": contin.diagram("competing_predators"),
        "Hodgkin-Huxley": contin.diagram(MODELS / "hodgkin_huxley.ode", i=(0, 200)),
        "plane of additional_food": contin.diagram("additional_food", alpha=(0.5, 2.5), xi=(0, 10)),
        f"{CELLS} Brusselator cells": chain,
    }
    with tempfile.TemporaryDirectory() as folder:
        time_figures(diagrams, Path(folder))
        time_page(chain, Path(folder))


if __name__ == "__main__":
    main()
