"""Sensitivities against closed forms, 40-digit values, and diagrams that are computed again."""

import json
import math
import pickle

import pytest
from support import diagram, load, model

import contin
from contin.cli.main import main

SIRS = "s'=w*r-a*s*i;i'=a*s*i-g*i;r'=g*i-w*r;par a=1,g=0.2,w=0.1;init s=0.7,i=0.1"
# Each has the range of a, a point, and the derivatives of the closed form beside it.
CLOSED_FORMS = {
    "a pitchfork that a zero would unfold": (
        "x'=a*x+x^3-b*x^5+h;par a=0,b=1,h=0;init x=1",
        (-1, 1),
        "BP1",
        {"b": 0, "h": math.nan},
    ),
    "a fold": ("x'=a+h+b*x-x^2;par a=0,b=2,h=0", (-2, 1), "LP1", {"b": -1, "h": -1}),  # -h - b^2/4
    "a crossing on no face": (  # a = b c
        "x'=(x-c)*(a-b*x);par a=0,c=0.3,b=2;init x=1",
        (-1, 1),
        "BP1",
        {"c": 2, "b": 0.3},
    ),
    "a total": (SIRS, (0.05, 1), "BP1", {"g": 1.25, "total_s": -0.2 / 0.64, "w": 0}),  # g/total
    "a law that a change breaks": (  # a = (g + m)/total
        "s'=n*(s+i)-m*s-a*s*i+g*i;i'=a*s*i-(g+m)*i;par a=1,g=0.2,m=0.1,n=0.1;init s=0.7,i=0.1",
        (0.05, 1),
        "BP1",
        {"g": 1.25, "m": math.nan, "n": math.nan, "total_s": -0.3 / 0.64},
    ),
    "a weight of a law": (  # a = y (2 + 0.1/y)
        "n'=-n*p+a*p/y;p'=y*n*p-a*p;par a=0.1,y=0.4;init n=2,p=0.1",
        (0.05, 2),
        "BP1",
        {"y": 2, "total_n": 0.4},
    ),
    "a frozen time": (  # a = -b
        "x'=a-x^2+if(t<s)then(b)else(c)+j*sin(t);par a=1,b=2,c=3,s=5,j=0",
        (-5, 1),
        "LP1",
        {"b": -1, "c": 0, "s": 0, "j": math.nan},
    ),
    "a kink in a parameter": ("x'=a-x^2+abs(k);par a=1,k=0", (-1, 1), "LP1", {"k": math.nan}),
    "a choice between parameters": (
        "x'=a-x^2+heav(max(k,m)-1)*k;par a=1,k=2,m=0.5",
        (-3, 1),
        "LP1",
        {"k": -1, "m": 0},
    ),
    "a tiny parameter": ("x'=a-x^2+m-0.5;par a=1,m=1e-13", (-1, 1), "LP1", {"m": -1}),
    "a term that is off and singular": (  # a = s/e
        "x'=x*(a-n-x);n'=s-e*n+g*n*x*log(x);par a=1,s=2,e=4,g=0;init x=1,n=1",
        (0.1, 2),
        "BP1",
        {"s": 0.25, "e": -0.125, "g": math.nan},
    ),
    "a fold of cycles without twist": (  # a = -b^2/4c
        "q=x^2+y^2;g=a+b*q-c*q^2;x'=g*x-w*y;y'=g*y+w*x;par a=0,b=1,c=1,w=1;init x=1",
        (-1, 1),
        "LPC1",
        {"b": -0.5, "c": 0.25, "w": 0},
    ),
    "a saddle-node on a cycle": (  # a = b
        "g=1-x^2-y^2;x'=g*x-y*(a-b*x);y'=g*y+x*(a-b*x);par a=1,b=0.7;init x=1",
        (0.2, 2),
        "SNIC1",
        {"b": 1},
    ),
    "a flip of a cycle": (
        "x(t+1)=a*b*x*(1-x);par a=3,b=2;init x=0.3",
        (1.6, 1.75),
        "PD1",
        {"b": -(1 + 6**0.5) / 4},
    ),
    "an invariant circle": (
        "x(t+1)=a*b*x*(1-y);y(t+1)=x;par a=2,b=1;init x=0.3,y=0.3",
        (1.5, 2.05),
        "NS1",
        {"b": -2},
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    text, span, point, wanted = CLOSED_FORMS[name]
    result = diagram(text, a=span).with_sensitivity()
    assert result.point(point).sensitivity == pytest.approx(wanted, rel=1e-6, abs=1e-9, nan_ok=True)
    assert any(map(math.isnan, wanted.values())) == any("no derivative" in n for n in result.notes)


@pytest.mark.parametrize(
    ("name", "ranges", "parameter", "types"),
    [
        ("competing_predators", {"a1": (12, 16)}, "d2", {"BP", "H", "BPC"}),
        ("circuit", {"nu": (-0.63, -0.55)}, "r", {"H", "LPC", "PD", "NS", "BPC", "HOM", "HET"}),
        ("co_oxidation", {"q2": (0.5, 2)}, "q6", {"H", "LP", "LPC"}),
        ("lorenz", {"rho": (10, 25)}, "beta", {"H", "HOM"}),
    ],
)
def test_against_recomputed_diagrams(name, ranges, parameter, types):
    base, [varied] = load(name), ranges
    step = 1e-4 * base.parameters[parameter]
    below, result, above = (
        contin.diagram(base.with_values({parameter: base.parameters[parameter] + k * step}), ranges)
        for k in (-1, 0, 1)
    )
    points = [point for point in result.with_sensitivity().nodes if point.type != "END"]
    assert {point.type for point in points} == types
    for point in points:
        if point.subtype == "open":
            assert not point.sensitivity
        if point.saddles and point.saddles[0].is_focus and point.id != "HOM1":
            # A focus has ever more connections, and each run finds some of them.
            continue
        low, high = (each.point(point.id).parameters[varied] for each in (below, above))
        wanted = (high - low) / (2 * step)
        assert point.sensitivity[parameter] == pytest.approx(wanted, rel=1e-4, abs=1e-6), point


def test_a_disease_with_two_stages_invades_a_cycle():
    text = "x'=x*(1-x/4)-x*y/(1+x);y'=y*(x/(1+x)-0.5)-a*y*i;e'=a*y*i-1.5*e;i'=e-g*i;par a=1,g=0.8"
    base = model(text + ";init x=1,y=1,e=0.1,i=0.1")
    below, result, above = (
        contin.diagram(base.with_values(g=g), a=(1, 1.1)) for g in (0.799, 0.8, 0.801)
    )
    slope = (above.point("BPC1").parameters["a"] - below.point("BPC1").parameters["a"]) / 0.002
    assert result.with_sensitivity().point("BPC1").sensitivity["g"] == pytest.approx(
        slope, rel=1e-3
    )


def test_the_command_ranks_draws_and_saves(tmp_path, capsys):
    words = ["diagram", "competing_predators", "--sensitivity", "--json", "--out", str(tmp_path)]
    assert main(words) == 0
    hopf = next(p for p in json.loads(capsys.readouterr().out)["points"] if p["id"] == "H1")
    # From mpmath, in 40 digits.
    wanted = {"h1": 2.10368619962, "h2": 0.576846125265, "d1": 15.2612992804, "a2": -0.202833066222}
    assert {name: hopf["sensitivity"][name] for name in wanted} == pytest.approx(wanted, rel=1e-7)
    assert hopf["elasticity"]["d1"] == pytest.approx(15.2612992804 * 0.9 / 14.1545624781)
    sizes = [abs(value) for value in hopf["elasticity"].values()]
    assert sizes == sorted(sizes, reverse=True) and len(sizes) == 9
    assert (tmp_path / "competing_predators-sensitivity.png").is_file()
    saved = contin.Diagram.load(tmp_path / "competing_predators.contin")
    assert saved.point("H1").sensitivity == hopf["sensitivity"] and "moved by" in saved.table()


def test_a_saved_or_pickled_diagram_can_be_asked(tmp_path, capsys):
    (result := diagram(SIRS, a=(0.05, 1), at={"a": 0.5})).save(tmp_path / "a.contin")
    asked = pickle.loads(pickle.dumps(result.with_proofs())).with_sensitivity()
    assert asked.point("BP1").sensitivity["g"] == pytest.approx(1.25)
    assert asked.point("BP1").enclosure and len(asked.points("AT")) == 2
    assert result.point("BP1").sensitivity is None
    assert main(["plot", str(tmp_path / "a.contin"), "--sensitivity", "--out", str(tmp_path)]) == 0
    assert "BP1    g         1.25" in capsys.readouterr().out


@pytest.mark.parametrize("flag", ["--sensitivity", "--prove"])
def test_a_plane_is_refused_before_it_is_computed(flag, tmp_path, capsys):
    ranges = ["--vary", "alpha=1:2", "--vary", "xi=0:10"]
    assert main(["diagram", "additional_food", *ranges, flag, "--out", str(tmp_path / "o")]) == 2
    assert "one parameter" in capsys.readouterr().err and not (tmp_path / "o").exists()
