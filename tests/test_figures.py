import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import load, model

import contin
from branches.figures.style import save_figure


def test_stability_sets_the_line_style(predators):
    figure = predators.plot()
    assert [ax.get_ylabel() for ax in figure.axes] == [
        "$x$",
        r"$y_{\mathrm{1}}$",
        r"$y_{\mathrm{2}}$",
    ]
    solid = {line.get_label(): line.get_linestyle() == "-" for line in figure.axes[0].lines[:4]}
    assert solid == {
        f"{s}stable {kind}": not s for s in ("", "un") for kind in ("equilibrium", "cycle")
    }


def test_crowded_labels_do_not_collide():
    figure = contin.diagram(load("stirred_tank"), da=(0.01, 0.5)).plot("x")
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in figure.axes[0].texts]
    assert {n for text in figure.axes[0].texts for n in text.get_text().split(", ")} == {
        "H1",
        "H2",
        "LP1",
        "LP2",
    }
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_drawing_on_the_users_axes(predators, food_plane):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert predators.plot("period", ax=left) is figure and food_plane.plot(ax=right) is figure
    assert (left.get_ylabel(), right.get_xlabel()) == ("period", r"$\alpha$")
    assert len(right.patches) == len(food_plane.regions) == 4


@pytest.mark.parametrize(
    ("ending", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_every_figure_renders(predators, ending, magic, tmp_path):
    run = contin.simulate("additional_food", 100)
    figures = [predators.plot_graph(), predators.plot_orbits(), predators.plot_multipliers()]
    figures += [run.plot(), run.plot_phase(), contin.simulate("competing_predators").plot_phase()]
    for figure in figures:
        save_figure(figure, tmp_path / f"figure.{ending}", dpi=50)
        assert (tmp_path / f"figure.{ending}").read_bytes().startswith(magic)


def test_nullclines_lie_where_the_rates_vanish():
    [ax] = contin.simulate(model("x'=y-x^2;y'=1-y-x;init x=2"), 10).plot_phase().axes
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert np.abs(y - x**2).max() < 1e-4


def test_notebook_displays(predators):
    assert "<img" in predators._repr_html_() and "14.15456248" in predators._repr_html_()
    assert r"\frac{d{x}}{dt}" in predators.model._repr_latex_()
    assert repr(predators.point("BP1")) == "<Point BP1 at a1=12.78: transcritical>"
