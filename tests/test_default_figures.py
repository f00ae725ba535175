"""What a figure and a table show when nothing is asked of them."""

import dataclasses

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.integrate import solve_ivp
from support import ROOT, load, model

import contin
from branches.figures.palette import region_shade
from branches.rows import text_table

# One bistable switch, hidden among thirty states that do not care.
HAYSTACK = "x[1..30]'=[j]-x[j];s'=p+s-s^3;par p=0"


def texts(figure):
    return " ".join(text.get_text() for text in figure.texts)


def test_a_large_model_shows_the_state_that_tells_its_branches_apart():
    diagram = contin.diagram(model(HAYSTACK), p=(-1, 1))
    figure, table = diagram.plot(), diagram.table()
    assert [ax.get_ylabel() for ax in figure.axes] == ["$s$"] and "1 of 31 states" in texts(figure)
    assert "s" in table.split("\n")[0].split() and "of 31 states" in table and "--y" in table
    assert "x27" in diagram.table("x27").split("\n")[0].split()
    assert texts(diagram.plot("s")) == texts(diagram.plot(footnote=False)) == ""


def test_tables_fit_the_terminal_and_lose_nothing():
    cells = {f"state_number_{k}": f"{np.pi * k:.10g}" for k in range(30)}
    text = text_table([{"point": "E1", **cells, "details": "word " * 60}])
    assert max(map(len, text.splitlines())) <= 100
    assert {*cells.values()} <= {*text.split()} and text.split().count("word") == 60


def test_branches_outside_the_frame_are_mentioned():
    diagram = contin.diagram(ROOT / "tests/inputs/shared_inhibitor.ode", total_inh=(0, 500))
    assert "2 unphysical branches lie outside the frame" in texts(diagram.plot())
    assert texts(diagram.plot(all_curves=True)) == "" != texts(diagram.plot(ylim="auto"))


def test_a_negative_saddle_does_not_flatten_an_undeclared_amount():
    diagram = contin.diagram(model("c'=(p+v-c)*(c+50);v'=-v;par p=1;init c=1,v=-2"), p=(0.5, 2))
    [ax] = (figure := diagram.plot("c")).axes
    assert 0 < ax.get_ylim()[0] < 0.5 and "1 branch lies outside" in texts(figure)
    assert diagram.plot(all_curves=True).axes[0].get_ylim()[0] < -50


@pytest.mark.parametrize(
    ("equation", "span", "scales"),
    [
        ("x'=p-x", (1e-4, 10), ("log", "log")),
        ("x'=p/(1+p)+1-x", (1e-4, 10), ("log", "linear")),
        ("x'=exp(p)-x", (0, 20), ("linear", "log")),
        ("x'=p-x", (0, 10), ("linear", "linear")),
        ("x'=p^2-x", (-1, 1), ("linear", "linear")),
    ],
)
def test_decades_get_a_logarithmic_axis(equation, span, scales):
    [ax] = contin.diagram(model(f"{equation};par p=1;init x=1"), p=span).plot().axes
    assert (ax.get_xscale(), ax.get_yscale()) == scales


def test_a_plane_over_decades_keeps_its_small_regions():
    switch = model("x'=s+20*x^2/(1+x^2)-d*x;par s=0.001,d=1;init x=0.1;#@ nonnegative x")
    plane = contin.diagram(switch, s=(1e-5, 100), d=(1e-2, 1e3))
    [ax] = plane.plot().axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    for s, d in [(1e-4, 0.05), (1e-4, 0.2), (1e-2, 0.5), (1e-2, 2), (1e-3, 11)]:
        count = np.sum(np.abs(np.roots([-d, s + 20, -d, s]).imag) < 1e-12)
        assert len(plane.region_at(s=s, d=d).attractors) == (count + 1) // 2


def test_regions_keep_their_number_and_their_colour(food_plane):
    other = contin.diagram("additional_food", alpha=(1, 2.5), xi=(0, 2))
    colours = {}
    for plane in (food_plane, other):
        [ax] = plane.plot().axes
        for text in (text for text in ax.texts if text.get_text().isdigit()):
            alpha, xi = getattr(text, "xy", text.get_position())
            assert plane.region_at(alpha=alpha, xi=xi).id == f"region{text.get_text()}"
        for patch in ax.patches:
            number, label = patch.get_label().split(": ")
            assert plane.regions[int(number) - 1].label == label
            assert colours.setdefault(label, patch.get_facecolor()) == patch.get_facecolor()
    assert other.regions[0].label != food_plane.regions[0].label and len({*colours.values()}) == 4


def test_the_shades_of_three_states_differ_in_greyscale():
    names = ["x, y, z", "y, z", "x, z", "x, y", "x"]
    shades = [
        region_shade([f"{n} {verb}"], "xyz") for n in names for verb in ("steady", "oscillate")
    ]
    for hatch in {shade.hatch for shade in shades}:
        greys = [
            np.dot(to_rgb(s.colour), [0.299, 0.587, 0.114]) for s in shades if s.hatch == hatch
        ]
        assert len(greys) == 5 and np.diff(sorted(greys)).min() > 0.04


def test_points_that_are_too_many_to_label_go_in_the_legend():
    diagram = contin.diagram(model("x'=p-sin(x)-x/100;par p=0"), p=(-1.5, 1.5))
    [ax] = diagram.plot().axes
    assert len(diagram.points("LP")) > 14 and not ax.texts
    assert "LP" in [text.get_text() for text in ax.get_legend().texts]
    assert len(diagram.plot(labels="LP").axes[0].texts) == len(diagram.points("LP"))


def test_the_extremes_of_an_output_near_a_snic():
    def current(v):
        return 2 * (1 + np.tanh((v + 1.2) / 18)) * (v - 120)

    def rates(t, state, i):
        v, w = state
        target, speed = (1 + np.tanh((v - 12) / 17.4)) / 2, 0.0667 * np.cosh((v - 12) / 34.8)
        return (i - 2 * (v + 60) - 8 * w * (v + 84) - current(v)) / 20, speed * (target - w)

    diagram = contin.diagram(load("morris_lecar"), i=(30, 60))
    [branch] = [b for b in diagram.branches if b.kind == "cycle" and b.stable]
    # Every spike passes the voltage at which this current is strongest.
    least = current(np.linspace(0, 30, 30_001)).min()
    assert branch.period.max() > 5000 and branch.minima["ica"] == pytest.approx(least, rel=1e-4)
    row = np.abs(branch.period - 1000).argmin()
    run = solve_ivp(rates, (0, 3000), [-20, 0], args=(branch["i"][row],), rtol=1e-9, max_step=0.5)
    voltages = run.y[0, run.t > 1500]
    assert branch.maxima["ica"][row] == pytest.approx(current(voltages).max(), rel=1e-3)


def test_a_long_edge_of_a_saved_region_bends_on_a_logarithmic_axis():
    plane = contin.diagram(model("x'=b-a-x;par a=1,b=1"), a=(0.001, 2), b=(0.001, 2))
    low, high = 0.001, 2
    corners = [[low, low], [high, high]]
    regions = [
        contin.Region(f"region{k}", (name,), (np.array([a, corner, b, a]),), inside)
        for k, name, (a, b), corner, inside in [
            (1, "x steady", corners, [high, low], (1, 0.1)),
            (2, "all zero", corners, [low, high], (0.1, 1)),
        ]
    ]
    old = dataclasses.replace(plane, ranges={"a": (low, high), "b": (0, high)}, regions=regions)
    assert old.region_at(a=0.5, b=1).label == "all zero"
    [ax] = old.plot().axes
    shape = ax.transData.transform_path(ax.patches[1].get_path())
    assert ax.get_xscale() == "log" and shape.contains_point(ax.transData.transform((0.5, 0.6)))
    assert not shape.contains_point(ax.transData.transform((0.5, 0.4)))
