"""Shares of basins against closed forms and SciPy."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import model

import contin
from contin.cli.main import main

RINGS = "r=sqrt(x^2+y^2);g=-8*(r-0.5)*(r-1)*(r-2)*(r-3)/(1+r^4);x'=g*x-y;y'=g*y+x;init x=1"
# Each has a box, the shares of its attractors, and those that escape and that stay undecided.
CLOSED_FORMS = {
    "two wells": ("x'=x-x^3;y'=-y", {"x": (-1, 3)}, [0.75, 0.25], 0, 0),
    "escape": ("x'=x*(x-1)*(x+2);init x=0.5", {"x": (-3, 2)}, [0.6], 0.4, 0),
    "nested cycles": (
        RINGS,
        {"x": (-3, 3), "y": (-3, 3)},
        [1 - 4 * math.pi / 36, 3.75 * math.pi / 36, 0.25 * math.pi / 36],
        0,
        0,
    ),
    "an angle": ("x'=0.5-sin(x)", {"x": (0, 20)}, [1], 0, 0),
    "many wells": ("x'=x-x^3;y'=y-y^3;z'=z-z^3", dict.fromkeys("xyz", (-1, 1)), [1 / 8] * 8, 0, 0),
    "a species that stays away": (
        "x'=x*(x-0.25)*(1-x);y'=y*(1-y)",
        {"x": (0, 1)},
        [0.75, 0.25],
        0,
        0,
    ),
    "two continua": (
        "f=(x^2+y^2)/(x+y);x'=x*(x-f);y'=y*(y-f);init x=0.5,y=0.5",
        {"x": (0, 1), "y": (0, 1)},
        [0.5, 0.5],
        0,
        0,
    ),
    "a total that the box changes": ("a'=b-a;b'=a-b;init a=1,b=1", {"a": (0, 2)}, [1], 0, 0),
    "a continuum of a map": (
        "x(t+1)=x+y/2;y(t+1)=y/2;init y=1",
        {"x": (0, 1), "y": (0, 1)},
        [1],
        0,
        0,
    ),
    "a cycle of a map": ("x(t+1)=3.2*x*(1-x)", {"x": (-1, 1)}, [0.5], 0.5, 0),
    # Each side of zero keeps to itself, and is chaotic.
    "twin chaos": ("x(t+1)=2.5*x*(1-x^2)", {"x": (-0.25, 0.75)}, [0.75, 0.25], 0, 0),
    "a centre": ("x'=x*(1-y);y'=y*(x-1);init x=1,y=2", {"x": (0.1, 0.9)}, [], 0, 1),
    "no chaos at a flip": ("x(t+1)=x*exp(2*(1-x));init x=1", {"x": (0.1, 0.5)}, [], 0, 1),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    text, box, shares, escaped, undecided = CLOSED_FORMS[name]
    result = contin.basins(model(text), box, count=4000)
    assert len(result.attractors) == len({each.name for each in result.attractors}) == len(shares)
    for each, share in zip(result.attractors, shares, strict=True):
        assert abs(each.share - share) < 3 * each.error
    others = result.escaped / 4000, result.undecided / 4000
    assert others == pytest.approx((escaped, undecided), abs=0.005)
    assert result.plot().axes


def test_each_start_agrees_with_scipy():
    result = contin.basins(model("x'=y;y'=x-x^3-y/4"), x=(-3, 3), y=(-3, 3), count=40, seed=3)
    for x, y, outcome in zip(*result.starts.values(), result.outcomes, strict=True):
        run = solve_ivp(
            lambda t, u: [u[1], u[0] - u[0] ** 3 - u[1] / 4], (0, 80), [x, y], rtol=1e-8
        )
        assert result.attractors[outcome].states["x"] == pytest.approx(run.y[0, -1], abs=0.01)
    [ax] = result.plot().axes
    [saddle] = [line for line in ax.lines if line.get_marker() == "X" and line.get_zorder() > 3]
    assert saddle.get_xydata() == pytest.approx(np.zeros((1, 2)), abs=1e-9)


def test_the_seed_decides_and_the_cores_do_not(monkeypatch):
    def outcomes(seed, cores):
        monkeypatch.setenv("CONTIN_THREADS", cores)
        return contin.basins(model(RINGS), x=(-3, 3), y=(-3, 3), count=2000, seed=seed).outcomes

    assert np.array_equal(outcomes(1, "1"), outcomes(1, "3"))
    assert not np.array_equal(outcomes(1, "1"), outcomes(2, "1"))


def test_the_command_follows_attractors_along_a_parameter(tmp_path, capsys):
    (path := tmp_path / "m.ode").write_text("x'=(x-a)*(1-x^2)\ny'=-y\npar a=0")
    words = ["basins", str(path), "--box", "x=-1:3", "--json", "--out", str(tmp_path)]
    assert main(words) == 0
    shares = {a["name"]: a["share"] for a in json.loads(capsys.readouterr().out)["attractors"]}
    assert shares == pytest.approx(
        {"x steady at x = 1": 0.75, "x steady at x = -1": 0.25}, abs=1e-3
    )
    assert main([*words, "--vary", "a=-0.6:0.6", "--values", "4"]) == 0
    for row in json.loads(capsys.readouterr().out)["along"]:
        left = (row["parameters"]["a"] + 1) / 4
        wanted = {"x steady at x = 1": 1 - left, "x steady at x = -1": left}
        assert {a["name"]: a["share"] for a in row["attractors"]} == pytest.approx(wanted, abs=2e-3)
    assert {each.name for each in tmp_path.glob("*.png")} == {"m-basins.png", "m-shares.png"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "The box is empty"),
        ("--box x=1:1", "is empty"),
        ("--box x=2:1", "lower end first"),
        ("--box y3=0:1", "no state 'y3'"),
        ("--box a1=0:1", "is a parameter"),
        ("--box x=-1:1", "non-negative"),
        ("--box x=0:1 --box X=0:2", "two ranges"),
        ("--box x=0:1 --count 0", "whole number"),
        ("--box x=0:1 --budget 0", "positive number"),
        ("--box x=0:1 --values 3", "belongs to --vary"),
        ("--box x=0:1 --phase x,x", "two states"),
    ],
)
def test_bad_input(flags, message, tmp_path, capsys):
    assert main(["basins", "competing_predators", *flags.split(), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
