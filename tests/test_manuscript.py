"""Figures as a user asks for them, in Python and by flags."""

import gc
import io
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text
from support import ROOT, load, model

import contin
from branches.formulas import Formula
from contin.cli.main import main

# Circles of radius sqrt(p) around (2, 0), with the angular speed w + p.
HOPF = """r2=(x-2)^2+y^2
x'=(p-r2)*(x-2)-(w+r2)*y
y'=(p-r2)*y+(w+r2)*(x-2)
par p=0, w=2
init x=2.1
"""
BURSTER = "x'=y-x^3+3*x^2+2-z;y'=1-5*x^2-y;z'=r*(4*(x+1.6)-z);par r=0.001;init x=-1.5,y=-10,z=0"


@pytest.fixture(scope="module")
def hopf():
    return contin.diagram(contin.Model.from_text(HOPF), p=(-1, 1))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hopf.ode").write_text(HOPF)
    return lambda command: (main(shlex.split(command)), capsys.readouterr().err)


def curve(ax, label):
    [line] = [line for line in ax.lines if line.get_label() == label]
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)].T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_frequency_and_formulas_follow_the_closed_forms(hopf):
    rate, total, swing, area = hopf.plot(["frequency", "x+y", "max(y)-min(y)", "p*period"]).axes
    p, frequency = curve(rate, "stable cycle")
    assert frequency == pytest.approx((2 + p) / (2 * np.pi), rel=1e-5)
    assert not curve(rate, "stable equilibrium")[1].any()
    p, values = curve(total, "stable cycle")
    assert np.abs(values - 2) == pytest.approx(np.sqrt(2 * p.clip(0)), abs=1e-4)
    assert values.min() < 2 < values.max()
    p, values = curve(swing, "stable cycle")
    assert values == pytest.approx(2 * np.sqrt(p.clip(0)), abs=1e-4)
    p, values = curve(area, "stable cycle")
    assert values == pytest.approx(2 * np.pi * p / (2 + p), abs=1e-6)


def test_the_firing_rate_falls_to_zero_at_a_snic():
    diagram = contin.diagram(load("morris_lecar"), i=(30, 60))
    current, rate = curve(diagram.plot("frequency").axes[0], "stable cycle")
    assert rate[current.argmin()] == 0 < rate.max()


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"x+-*/^()., 2", "max", "exp", "1e3", "__import__", "'", "["])))
def test_a_formula_is_arithmetic_or_refused(words):
    try:
        formula = Formula("".join(words), str)
    except contin.InputError as error:
        assert "'" in str(error)
    else:
        assert isinstance(formula(dict.fromkeys(formula.columns, 0.5)), float)


def test_every_option_takes_effect(hopf):
    figure = hopf.plot(
        ["x", "period"],
        xlim=(-0.5, None),
        ylim=[(0, 4), (1, 10)],
        yscale=["linear", "log"],
        xlabel=r"$\mu$",
        ylabel=["one", "two"],
        title="Title",
        tex=True,
        size="8.5x10cm",
        font_size=7,
        dpi=254,
        greyscale=True,
        labels="LP",
        legend="below",
        letters=True,
    )
    top, bottom = figure.axes
    assert (top.get_xlim(), top.get_ylim(), bottom.get_ylim()) == ((-0.5, 1), (0, 4), (1, 10))
    assert (top.get_yscale(), bottom.get_yscale()) == ("linear", "log")
    names = top.get_title(), top.get_ylabel(), bottom.get_ylabel(), bottom.get_xlabel()
    assert names == ("Title", "one", "two", r"$\mu$")
    assert [text.get_text() for ax in figure.axes for text in ax.texts] == ["(a)", "(b)"]
    assert bottom.get_legend() and not top.get_legend()
    figure.savefig(file := io.BytesIO(), format="png")
    pixels = imread(io.BytesIO(file.getvalue()))
    assert pixels.shape[:2] == pytest.approx((1000, 850), abs=1)
    assert np.ptp(pixels[..., :3], axis=2).max() < 0.005
    assert {t.get_fontsize() for t in figure.findobj(Text) if t.get_text() and t.get_visible()} == {
        7
    }
    assert pixels[[0, -1], :, :3].min() == pixels[:, [0, -1], :3].min() == 1  # nothing is cut off


def test_a_plane_in_greyscale_has_no_colour(food_plane):
    food_plane.plot(greyscale=True).savefig(file := io.BytesIO(), format="png")
    assert np.ptp(imread(io.BytesIO(file.getvalue()))[..., :3], axis=2).max() < 0.005


def test_text_stays_text_in_svg_and_pdf(hopf):
    figure = hopf.plot("x", title=r"from $1 to $2 <b> \frac")
    figure.savefig(svg := io.StringIO(), format="svg")
    assert r">from $1 to $2 &lt;b&gt; \frac</text>" in svg.getvalue()
    faces = re.findall(r"@font-face {[^}]*font-style: (\w+)[^}]*base64", svg.getvalue())
    assert sorted(faces) == ["normal", "oblique"]
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_users_axes_keep_their_limits_and_style(hopf):
    ax = Figure().subplots()
    ax.plot([0, 1], [1, 3], "o", label="data")
    ax.set(xlim=(-3, 0.5), ylim=(9, -2), xlabel="mine", title="kept")
    ax.legend(loc="lower left", frameon=False)
    hopf.plot("x", ax=ax, color="red", label="first")
    hopf.plot("y", ax=ax, label="second")
    assert (ax.get_xlim(), ax.get_ylim()) == ((-3, 0.5), (9, -2))
    assert (ax.get_xlabel(), ax.get_title(), ax.spines["top"].get_visible()) == (
        "mine",
        "kept",
        True,
    )
    keys = ["stable equilibrium", "unstable equilibrium", "stable cycle"]
    assert legend(ax) == ["data", "first", "second", *keys] and not ax.get_legend().get_frame_on()
    assert ax.get_legend_handles_labels()[1] == legend(ax)
    assert len({handle.get_color() for handle in ax.get_legend().legend_handles[:3]}) == 3


def test_axes_that_scale_themselves_hold_both_diagrams(hopf):
    ax = Figure().subplots()
    hopf.plot("x", ax=ax)
    contin.diagram(model("x'=10*p-x;par p=0"), p=(2, 3)).plot("x", ax=ax)
    assert ax.get_xlim() == (-1, 3) and ax.get_autoscale_on()
    assert -1 < ax.get_ylim()[0] < 1 and 30 < ax.get_ylim()[1] < 33 and len(legend(ax)) == 3


def test_saved_diagrams_are_overlaid_and_named_by_what_differs(run, tmp_path):
    for w in (2, 5):
        run(f"diagram hopf.ode --vary p=-1:1 --set w={w} --out {w}")
    assert run("plot 2/hopf.contin 5/hopf.contin --y frequency --ylim -1:2 --format svg")[0] == 0
    svg = (tmp_path / "contin-output/hopf-overlay.svg").read_text()
    assert [svg.count(f">{text}<") for text in ("w=2", "w=5", "stable cycle")] == [1, 1, 1]
    run("diagram hopf.ode --vary w=1:2 --out other")
    status, message = run("plot 2/hopf.contin other/hopf.contin")
    assert status == 2 and "varies p, but other/hopf.contin varies w" in message


def test_a_burst_is_drawn_over_its_fast_subsystem(tmp_path):
    contin.diagram(model(BURSTER), z=(1.5, 2.5)).save(tmp_path / "fast.contin")
    [ax] = contin.Diagram.load(tmp_path / "fast.contin").plot("x", trajectory=True).axes
    z, x = curve(ax, "trajectory")
    # It leaves the resting branch just past the fold at z = 49/27; its start at z = 0 is dropped.
    assert 1.7 < z.min() < 49 / 27 < 2.05 < z.max() < 2.2 and x.min() < -1.5 < 1.5 < x.max()


def test_one_command_gives_the_fast_slow_picture(run, tmp_path):
    (tmp_path / "burster.ode").write_text(BURSTER.replace(";", "\n"))
    assert run("diagram burster.ode --vary z --trajectory --y x --format svg")[0] == 0
    svg = (tmp_path / "contin-output/burster.svg").read_text()
    assert all(f">{text}<" in svg for text in ("trajectory", "LP1", "HOM1"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--y z+x", "no state 'z'"),
        ("--y x+", "'x+' is neither"),
        ("--y frequency --no-cycles", "--y frequency needs the cycles"),
        ("--xscale log", "--xscale log: a logarithmic axis cannot reach -1"),
        ("--yscale log --ylim 0:3", "--yscale log: a logarithmic axis cannot reach 0"),
        ("--y x --set x=-3 --yscale log", "cannot reach -3"),
        ("--yscale loggy", "--yscale loggy: choose"),
        ("--ylim 3:-1", "--ylim 3:-1: the lower limit"),
        ("--xlim 5:6", "--xlim 5:6: all that there is to draw lies from -1 to 1"),
        ("--xlim nan:1", "--xlim nan:1"),
        ("--ylabel a --ylabel b --ylabel c", "--ylabel: there are 3 for 2 panels"),
        ("--size 8parsec", "--size 8parsec"),
        ("--size 60x60 --dpi 4000", "--dpi 4000"),
        ("--font-size 0", "--font-size 0"),
        ("--label-points H,XY", "no point type 'XY'"),
        ("--legend moon", "--legend moon"),
        ("--color reddish", "--color reddish"),
        (r"--tex --title '$\nosuch$'", r"--title $\nosuch$"),
        ("--tex --xlabel '$x'", "not closed"),
        ("--trajectory", "'p' is a parameter"),
        ("--time 5", "--time"),
    ],
)
def test_a_bad_option_is_named_before_any_work(run, flags, words, tmp_path, monkeypatch):
    monkeypatch.setattr(contin, "diagram", None)
    status, message = run(f"diagram hopf.ode --vary p=-1:1 {flags}")
    assert status == 2 and words in message and message.count("\n") == 1
    assert not (tmp_path / "contin-output").exists()


def test_a_figure_that_cannot_be_drawn_loses_neither_result(run, tmp_path):
    run("diagram hopf.ode --vary p=-1:1")
    before = {path: path.read_bytes() for path in (tmp_path / "contin-output").iterdir()}
    status, message = run("diagram hopf.ode --vary p=0.5:2 --y y --yscale log")
    assert status == 2 and "cannot reach -1.41" in message and "hopf-undrawn.contin" in message
    assert run("plot contin-output/hopf.contin --size 1x1 --font-size 30")[0] == 2
    assert all(path.read_bytes() == contents for path, contents in before.items())
    assert run("plot contin-output/hopf-undrawn.contin")[0] == 0


def test_python_names_the_keyword(hopf):
    with pytest.raises(contin.InputError, match=r"ylim=\(3, 1\)"):
        hopf.plot(ylim=(3, 1))
    with pytest.raises(contin.InputError, match="Did you mean 'font_size'"):
        hopf.plot(fontsize=3)


def test_every_type_of_point_can_be_labelled(hopf):
    rows = re.findall(r"^\| (`[A-Z].*?) \|", (ROOT / "docs/points.md").read_text("utf-8"), re.M)
    types = re.findall(r"`([A-Z0-9]+)`", " ".join(rows))
    assert len(types) > 20 and [t.get_text() for t in hopf.plot("x", labels=types).axes[0].texts]


def test_what_a_matplotlib_user_does_next(hopf, tmp_path, recwarn):
    gc.collect()  # or what earlier tests have left open would warn in this one
    recwarn.clear()
    (ax := Figure().subplots()).set_xscale("log")
    assert hopf.plot("x", ax=ax) and ax.get_xlim()[1] == pytest.approx(1)
    assert hopf.plot_multipliers(ax=[Figure().subplots()]).axes[0].get_yscale() == "log"
    (figure := hopf.plot("x")).subplots_adjust(left=0.3)
    with (tmp_path / "figure").open("w") as file:
        figure.savefig(file, format="svg")
    assert figure.axes[0].get_position().x0 == pytest.approx(0.3)
    hopf.plot("x").tight_layout()
    assert not [str(warning.message) for warning in recwarn]


def test_a_window_of_a_long_run_keeps_its_detail():
    run = contin.simulate(contin.Model.from_text(HOPF).with_values(p=1), 10_000)
    [line] = run.plot("x", xlim=(1000, 1010)).axes[0].lines
    assert len(run.times) > 40_000 and np.diff(line.get_xdata()).max() < 0.5


def test_an_output_with_no_value_on_part_of_a_cycle_has_no_extremes():
    diagram = contin.diagram(contin.Model.from_text(HOPF + "aux s=sqrt(y)"), p=(0.5, 1))
    [branch] = [branch for branch in diagram.branches if branch.kind == "cycle"]
    assert np.isnan(branch.maxima["s"]).all()


@pytest.mark.parametrize("formula", ["1/(y+1e-9)", "sqrt(y)+x"])
def test_a_formula_with_no_bound_on_a_cycle_is_left_blank(hopf, formula):
    figure = hopf.plot(formula)
    drawn = [line for line in figure.axes[0].lines if line.get_label() == "stable cycle"]
    assert all(curve(figure.axes[0], "stable cycle")[0].max() < 1e-4 for _ in drawn)
    assert "no finite value" in figure.texts[0].get_text()


def test_a_ramp_runs_as_long_as_its_file_says():
    ramp = contin.diagram(model("x'=z+x-x^3;z'=0.001;init x=-1,z=-1;@ total=2000"), z=(-1, 1))
    z, _ = curve(ramp.plot("x", trajectory=True).axes[0], "trajectory")
    assert (z[0], z[-1]) == pytest.approx((-1, 1))


def test_long_labels_stay_within_their_panel(hopf):
    text = "the density of the prey, in individuals per hectare, $x_1 + x_2$"
    figure = hopf.plot(["x", "y"], size="8.5x8cm", xlabel=f"{text} {text}", ylabel=text, tex=True)
    figure.draw_without_rendering()
    for ax in figure.axes:
        assert ax.get_ylabel().replace("\n", " ") == text
        assert ax.yaxis.label.get_window_extent().height < 1.15 * ax.bbox.height
    assert ax.xaxis.label.get_window_extent().x1 < figure.bbox.width


def test_twin_axes_share_one_legend(hopf):
    ax = Figure().subplots()
    hopf.plot("x", ax=ax)
    hopf.plot("period", ax=(twin := ax.twinx()), color="green", label="period")
    assert not ax.get_legend() and {"period", "stable equilibrium"} <= {*legend(twin)}
