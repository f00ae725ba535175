"""Redraws the pictures of the README and the manual: python docs/pictures.py"""

import shlex
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import contin
from branches.figures.style import save_figure
from contin.cli.main import main as command
from contin.papers import PAPERS

FOLDER = Path(__file__).with_name("pictures")
TUTORIAL = Path(__file__).with_name("bazykin.ode")
BURSTER = contin.Model.from_equations(  # Hindmarsh and Rose (1984)
    {"x": "y - x^3 + 3*x^2 + 2 - z", "y": "1 - 5*x^2 - y", "z": "0.001*(4*(x + 1.6) - z)"}
)
FROM_PAPERS = {
    "predator_advantage": "fig10-basins",
    "additional_food": "fig1b-plane",
    "conversion_efficiency": "e1-diagram",
    "discrete_predators": "fig4-orbits",
}


def _paper_figures(name: str) -> dict[str, Figure]:
    drawn: dict[str, Figure] = {}
    list(PAPERS[name](lambda figure, ending: drawn.update({ending: figure})))
    return drawn


def _run_last_command() -> None:
    """The tutorial's, as it stands there, but to a PNG file."""
    text = TUTORIAL.with_name("tutorial.md").read_text("utf-8").rpartition("```sh")[2]
    words = shlex.split(text.partition("```")[0].replace("\\\n", ""))
    with tempfile.TemporaryDirectory() as folder:
        contin.diagram(TUTORIAL, k=(0.5, 12)).save(saved := f"{folder}/tutorial-paper.contin")
        command(["plot", saved, *words[3:], "--format", "png", "--out", str(FOLDER)])


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    _run_last_command()
    predators = contin.diagram("competing_predators")
    figures = {
        "competing_predators": predators.plot(["x", "y2"]),
        "seasonal_predators": contin.diagram("seasonal_predators").plot(["x", "y1"]),
        "gestating_predators": contin.diagram("gestating_predators").plot(["x", "y2"]),
        "graph": predators.plot_graph(),
        "tutorial-line": contin.diagram(TUTORIAL, k=(0.5, 12)).plot(),
        "tutorial-plane": contin.diagram(TUTORIAL, k=(0.5, 12), c=(0, 0.12)).plot(),
    }
    spreading = contin.diagram("spreading_predators", at={"k": 5})
    stable = [point for point in spreading.points("AT") if point.stable]
    figures["spreading_predators"] = spreading.plot("max_x")
    figures["spreading_predators-profiles"] = spreading.plot_profiles(*stable, y="x")
    figures["burster"] = contin.diagram(BURSTER, z=(1.5, 2.3)).plot("x", trajectory=True)
    for name, wanted in FROM_PAPERS.items():
        figures[name] = _paper_figures(name)[wanted]
    for name, figure in figures.items():
        save_figure(figure, FOLDER / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
