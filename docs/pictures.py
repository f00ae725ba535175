"""Redraws the pictures of the README and the manual: python docs/pictures.py"""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import contin
from branches.figures.style import save_figure
from contin.cli.main import main as command
from contin.papers import PAPERS

FOLDER = Path(__file__).resolve().with_name("pictures")
TUTORIAL = Path(__file__).resolve().with_name("bazykin.ode")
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


def _draw_gallery() -> None:
    text = TUTORIAL.with_name("gallery.md").read_text("utf-8")
    for line, picture in re.findall(r"```sh\n(.*)\n```\n\n!\[.*\]\(pictures/(.*)\)", text):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(TUTORIAL.parent):
            command([*(words := shlex.split(line)[1:]), "--dpi", "110", "--out", folder])
            shutil.copy(Path(folder, Path(words[1]).stem + ".png"), FOLDER / picture)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    _run_last_command()
    _draw_gallery()
    spreading = contin.diagram("spreading_predators", at={"k": 5})
    stable = [point for point in spreading.points("AT") if point.stable]
    figures = {
        "graph": contin.diagram("competing_predators").plot_graph(),
        "tutorial-line": contin.diagram(TUTORIAL, k=(0.5, 12)).plot(),
        "spreading_predators-profiles": spreading.plot_profiles(*stable, y="x"),
    }
    for name, wanted in FROM_PAPERS.items():
        figures[name] = _paper_figures(name)[wanted]
    for name, figure in figures.items():
        save_figure(figure, FOLDER / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
