"""Enclosures against exact values."""

import importlib.util
import json
from decimal import Decimal

import pytest
import sympy
from support import diagram

import contin
from contin.cli.main import main

# Each has the range of a, a point, and its exact place.
EXACT = {
    "decimals": ("x'=a-x^2+(1-0.999999)*b;par a=1,b=0.1", (-1, 1), "LP1", "-1/10**7"),
    "more digits than a float": (
        "x'=a-x^2+b-0.1;par a=1,b=0.10000000000000000555",
        (-1, 1),
        "LP1",
        "-555/10**20",
    ),
    "folded constants": (
        "number n=0.3;x'=a-x^2+pi-3.14+1/3-n+log10(2)*exp(-1);par a=1",
        (-1, 1),
        "LP1",
        "314/S(100)-pi-1/S(3)+3/S(10)-log(2,10)/E",
    ),
    "a Hopf point": (
        "x'=b-(a+1)*x+x^2*y;y'=a*x-x^2*y;par a=1,b=1.1;init x=1,y=1",
        (1, 3),
        "H1",
        "221/S(100)",
    ),
    "an invasion of two stages": (
        "s'=0.02*(1-s)-a*s*i;e'=a*s*i-0.32*e;i'=0.3*e-0.22*i;par a=1;init s=0.9,i=0.1",
        (0.05, 1),
        "BP1",
        "S(32)*22/3000",
    ),
    "a total": (
        "s'=0.1*r-a*s*i;i'=a*s*i-0.2*i;r'=0.2*i-0.1*r;par a=1;init s=0.1,i=0.2",
        (0.05, 1),
        "BP1",
        "S(2)/3",
    ),
    "a removable point on the face": (
        "y'=y*(a-1-1e-6*y/(exp(y)-1)-y);par a=2;init y=1",
        (0, 2),
        "BP1",
        "1+S(1)/10**6",
    ),
    "a crossing on no face": ("x'=(x-0.3)*(a-2*x);par a=0;init x=1", (-1, 1), "BP1", "S(3)/5"),
    "a flip of a cycle": ("x(t+1)=a*x*(1-x);par a=3;init x=0.3", (3.2, 3.5), "PD1", "1+sqrt(6)"),
    "a fold of a cycle": (
        "x(t+1)=a*x*(1-x);par a=3.83;init x=0.3",
        (3.825, 3.835),
        "LP1",
        "1+sqrt(8)",
    ),
    "an invariant circle": (
        "x(t+1)=a*x*(1-y);y(t+1)=x;par a=2;init x=0.3,y=0.3",
        (1.5, 2.05),
        "NS1",
        "2",
    ),
    "a frozen time": (
        "x'=a-x^2+exp(-t)+heav(t-5);par a=1;#@ freeze t=0.1",
        (-2, 1),
        "LP1",
        "-exp(-S(1)/10)",
    ),
}


def encloses(enclosure, exact):
    """As floats and as the decimals that they print as, and tightly."""
    value = Decimal(str(sympy.N(sympy.sympify(exact, rational=True), 50)))
    readings = [[Decimal(spelled(end)) for end in enclosure] for spelled in (float, repr)]
    width = Decimal("1e-10") * abs(value) or Decimal("1e-30")
    return all(low <= value <= high and high - low < width for low, high in readings)


@pytest.mark.parametrize("name", EXACT)
def test_the_enclosure_holds_the_exact_value(name):
    text, span, point, exact = EXACT[name]
    proved = diagram(text, a=span).with_proofs().point(point)
    assert encloses(proved.enclosure, exact), proved.proof
    assert ("constant added" in proved.proof) == (name == "a crossing on no face")


def test_a_value_that_is_set_is_its_decimal():
    model = contin.Model.from_equations({"x": "a - x^2 + b - 0.3"}, {"a": 1, "b": 1})
    point = contin.diagram(model.with_values(b=0.3000001), a=(-1, 1)).with_proofs().point("LP1")
    assert encloses(point.enclosure, "-1/10**7")


def test_sympy_keeps_its_exact_numbers():
    x, a = sympy.symbols("x a")
    model = contin.Model.from_equations({x: a + x - x**3 / 3 + sympy.Rational(2, 3)}, {a: 0})
    assert encloses(contin.diagram(model, a=(-1, 1)).with_proofs().point("LP1").enclosure, "0")


def test_sbml_keeps_its_exact_numbers(tmp_path):
    import libsbml

    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    for name in "xa":
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(1), parameter.setConstant(name == "a")
    rule = model.createRateRule()
    rule.setVariable("x"), rule.setMath(libsbml.parseL3Formula("a - x^2 + (pi - 3.14) + 1.1e-1*3"))
    libsbml.writeSBMLToFile(document, str(tmp_path / "m.xml"))
    point = contin.diagram(tmp_path / "m.xml", a=(-1, 1)).with_proofs().point("LP1")
    assert encloses(point.enclosure, "314/100 - pi - 33/100")


@pytest.mark.parametrize(
    ("text", "point", "reason"),
    [
        ("x'=a-x^2-1e-7*heav(x)*heav(-x);init x=1", "LP1", "kink"),
        ("x'=x*(a-x)+1e-7*x*x/(x+y);y'=-y;init x=1,y=1", "BP1", "kink or a pole"),
        ("x'=x*(a-x);y'=y*(a-y);init x=1,y=1", "BP1", "several eigenvalues"),
        ("s'=-sqrt(2)*(s-2.41-a)*i;i'=(s-2.41-a)*i;init s=1,i=1", "BP1", "conservation law"),
        ("x'=a-x^2+0.1*besselj(0,x);init x=1", "LP1", "special function"),
    ],
)
def test_what_cannot_be_proved_says_so(text, point, reason):
    result = diagram(text + ";par a=-0.5", a=(-1, 1)).with_proofs()
    assert result.point(point).enclosure is None and reason in result.point(point).proof
    assert "enclosure" not in next(p for p in result.to_dict()["points"] if p["id"] == point)


def test_the_command(tmp_path, capsys):
    assert (
        main(["diagram", "competing_predators", "--prove", "--json", "--out", str(tmp_path)]) == 0
    )
    printed = capsys.readouterr()
    points = {point["id"]: point for point in json.loads(printed.out)["points"]}
    # From mpmath, in 40 digits.
    assert encloses(points["H1"]["enclosure"], "14.154562478118844764")
    assert encloses(points["BP2"]["enclosure"], "13.732795317486504141")
    assert "enclosure" not in points["BPC1"] and "no proof: BPC1" in printed.err
    assert "not proved that no other" in printed.err


def test_without_flint_the_error_names_it(monkeypatch, capsys):
    found = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda n, *a: None if n == "flint" else found(n, *a)
    )
    assert main(["diagram", "competing_predators", "--prove"]) == 2
    assert "pip install python-flint" in capsys.readouterr().err
