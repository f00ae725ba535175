"""Redraws the pictures of the README and the manual: python docs/pictures.py"""

from pathlib import Path

from matplotlib.figure import Figure

import contin
from branches.figures.style import save_figure
from contin.papers import PAPERS

FOLDER = Path(__file__).with_name("pictures")
TUTORIAL = Path(__file__).with_name("bazykin.ode")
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


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    predators = contin.diagram("competing_predators")
    figures = {
        "competing_predators": predators.plot(["x", "y2"]),
        "graph": predators.plot_graph(),
        "tutorial-line": contin.diagram(TUTORIAL, k=(0.5, 12)).plot(),
        "tutorial-plane": contin.diagram(TUTORIAL, k=(0.5, 12), c=(0, 0.12)).plot(),
    }
    for name, wanted in FROM_PAPERS.items():
        figures[name] = _paper_figures(name)[wanted]
    for name, figure in figures.items():
        save_figure(figure, FOLDER / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
