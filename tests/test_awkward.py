import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import diagram, model, places, reasons

import contin

DECADES = st.floats(-9, 9).map(lambda power: 10.0**power)
# Rates, initial state, range, and the points that closed forms or AUTO-07p give.
SCALABLE = [
    (
        {"x": "x*(1-x/p)-x*y/(1+x)", "y": "y*(.5*x/(1+x)-.1)"},
        [1, 1],
        (0.1, 4),
        {"BP": [0.25], "H": [1.5]},
    ),
    (
        {"x": "-x+p*(1-x)*exp(y)", "y": "-1.74*y+7.06*p*(1-x)*exp(y)"},
        [0.4, 0.4],
        (0.01, 0.5),
        {"LP": [0.131201353, 0.1318026996], "H": [0.1315512862, 0.1325023557]},
    ),
    (
        {"x": "10*(y-x)", "y": "p*x-y-x*z", "z": "x*y-8/3*z"},
        [0, 0, 0],
        (0, 30),
        {"BP": [1], "H": [470 / 19] * 2, "HOM": [13.92655741] * 2},
    ),
]


@pytest.mark.parametrize(("rates", "start", "span", "wanted"), SCALABLE)
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.lists(DECADES, min_size=5, max_size=5), st.randoms(use_true_random=False))
def test_units_and_order_do_not_matter(rates, start, span, wanted, factors, random):
    time, unit, *sizes = factors
    lines = [f"par q={unit!r}", f"p=q/{unit!r}"]
    for (name, rate), value, size in zip(rates.items(), start, sizes, strict=False):
        lines += [
            f"{name}={name}s/{size!r}",
            f"{name}s'={size * time!r}*({rate})",
            f"init {name}s={value * size!r}",
        ]
    random.shuffle(lines)
    result = diagram(";".join(lines), q=(span[0] * unit, span[1] * unit))
    for kind, values in wanted.items():
        found = [value / unit for value in places(result, kind)]
        assert [value for value in found if value > 0] == pytest.approx(values, rel=1e-6), kind


def test_conservation_laws_are_reduced_and_totals_can_vary():
    source = model("s'=-b*s*i+g*i;i'=b*s*i-g*i;par b=2,g=3;init s=9,i=1;#@ nonnegative s,i")
    assert source.totals == {"total_s": 10}
    result = contin.diagram(source, b=(0.1, 1), at={"b": 1})
    assert places(result, "BP") == pytest.approx([0.3], rel=1e-9)
    assert "s + i is conserved" in result.notes[0]
    [endemic] = [point for point in result.points("AT") if point.stable]
    assert endemic.state == pytest.approx({"s": 3, "i": 7})
    assert places(contin.diagram(source, total_s=(0.5, 5)), "BP") == pytest.approx([1.5], rel=1e-9)
    run = contin.simulate(source.with_values(total_s=4), 50)
    assert (run["s"][-1], run["i"][-1]) == pytest.approx((1.5, 2.5))


def test_kinks_are_passed_and_named():
    result = diagram("x'=p-x+2*max(0,min(x,1));par p=1", p=(-2, 1))
    assert reasons(result) == ["kink", "kink", "range", "range"] and not result.warnings
    assert places(result, "END") == pytest.approx([-2, -1, 0, 1], abs=1e-7)
    assert sorted(branch.stable for branch in result.branches) == [False, True, True]


STOMMEL = "u'=a-u*(1+abs(u-s));s'=b-s*(.3+abs(u-s));par a=3,b=1;init u=1,s=1"


def test_a_corner_at_which_every_unknown_turns_back():
    result = diagram(STOMMEL, b=(0, 2))
    assert reasons(result) == ["kink", "range", "range"] and not result.warnings
    assert places(result, "END")[1] == pytest.approx(0.9, abs=1e-6)  # u = s = a, so b = 0.3 a


def test_a_jump_in_the_jacobian_is_no_hopf_point():
    result = diagram("x'=y+abs(x)*.5;y'=p-x;par p=1", p=(-1, 1), cycles=False)
    assert not result.points("H") and "kink" in reasons(result)


@pytest.mark.parametrize(("rate", "ends"), [("p-x+heav(x-1)", [0, 1]), ("sqrt(p)-x", [0])])
def test_jumps_and_nan_end_a_branch_as_singular(rate, ends):
    result = diagram(f"x'={rate};par p=1", p=(-2, 2))
    stops = [p.parameters["p"] for p in result.nodes if p.reason != "range"]
    assert stops == pytest.approx(ends, abs=1e-6) and reasons(result).count("singular") == len(ends)


@pytest.mark.parametrize("rate", ["x/(1-exp(-x))", "x+sin(x)/x"])
def test_removable_points(rate):
    result = diagram(f"x'=p-({rate});par p=1", p=(0.5, 1.5), at={"p": 1})
    assert [p.type for p in result.nodes] == ["END", "AT", "END"] and not result.warnings
    assert result.point("AT1").state["x"] == pytest.approx(0, abs=1e-8)


def test_arrhenius_rates_give_no_false_equilibria_below_zero_kelvin():
    text = "r=7.2e10*exp(-8750/u)*c;c'=1-c-r;u'=350-u+209.2*r+2.092*(w-u);par w=300;init c=.9,u=320"
    kelvin = np.linspace(300, 400, 10**6)
    heating = 350 - kelvin + 209.2 / (1 + np.exp(8750 / kelvin) / 7.2e10)
    coolant = kelvin - heating / 2.092
    turns = coolant[1:-1][np.diff(np.sign(np.diff(coolant))) != 0]
    result = diagram(text, w=(280, 320))
    assert places(result, "LP") == pytest.approx(sorted(turns)) and not result.warnings
    assert len(contin.equilibria(result.model)) == 3


def test_a_ring_of_three_cells_breaks_its_symmetry():
    text = "x[1..3]'=p*x[j]-x[j]^3+.3*x[j]^2-.2*(x1+x2+x3-3*x[j]);par p=0"
    result = diagram(text, p=(-0.8, -0.5), at={"p": -0.55})
    [point] = result.points("BP")
    assert point.parameters["p"] == pytest.approx(-0.6) and point.coefficients["multiplicity"] == 2
    assert point.subtype == "degenerate" and result.graph.degree(point.id) == 8
    broken = [
        sorted(p.state.values())
        for p in result.points("AT")
        if np.ptp(list(p.state.values())) > 1e-6
    ]
    assert len(broken) == 6 and all(min(np.diff(state)) < 1e-9 for state in broken)


def test_a_ring_of_three_oscillators():
    text = "%[1..3];x[j]'=2-(b+1)*x[j]+x[j]^2*y[j]+.1*(x1+x2+x3-3*x[j]);"
    text += "y[j]'=b*x[j]-x[j]^2*y[j]+.1*(y1+y2+y3-3*y[j]);%;par b=3;init x[1..3]=2"
    result = diagram(text, b=(3, 7))
    assert places(result, "H") == pytest.approx([5, 5.6], rel=1e-9)
    assert (
        result.point("H2").coefficients["multiplicity"] == 4
        and "cross together" in result.warnings[0]
    )


def test_an_angle_gives_each_solution_once():
    result = diagram("x'=y;y'=i-.5*y-sin(x);par i=0", i=(0, 1.5))
    assert places(result, "LP") == pytest.approx([1])
    assert [branch.kind for branch in result.branches].count("equilibrium") == 2


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_gompertz_growth_has_a_face(unit):
    text = "x'=x*ln(k/x)/2-x*y/(u+x);y'=y*(x/(u+x)-.3);par k=1;#@ nonnegative x,y;"
    result = diagram(f"{text}number u={unit};init x={unit},y={unit}", k=(0.1 * unit, 100 * unit))
    x = 3 / 7  # the trace vanishes where ln(k/x) = (1 + x)/x
    assert places(result, "BP", "H") == pytest.approx([x * unit, x * np.exp(1 + 1 / x) * unit])
    assert reasons(result) == ["range"] * 6 and not result.warnings and not result.points("LPC")


def test_cycles_that_shrink_to_a_kink_make_no_hopf_point():
    text = "g=max(0,2.2*e-2*i+h);e'=g/(1+g/10)-e;i'=(e-i)/1.5;par h=1;init e=.5,i=.5"
    gain = 10 * (np.sqrt(2.2 / (1 + 1 / 1.5)) - 1)  # the input at which the trace vanishes
    assert places(diagram(text, h=(-1, 8)), "H") == pytest.approx(
        [gain - 0.2 * gain / (1 + gain / 10)]
    )


def test_no_false_fold_on_the_way_to_a_singular_point():
    text = "x'=x*(1-x)-a*x*y/(x+y);y'=y*(.8*x/(x+y)-.4);par a=1;init x=.5,y=.3;#@ nonnegative x,y"
    result = diagram(text, a=(0.2, 2.2))
    assert places(result, "H") == pytest.approx([1.6]) and not result.points("LPC")


def test_a_multiple_root_gives_no_false_points():
    text = "a'=k-a*b-.1*a;b'=a*b-2*b^2;c'=b^2-c^2;par k=1;init a=1,b=1,c=1;#@ nonnegative a,b,c"
    result = diagram(text, k=(0.1, 2))  # b = c = 0 is a double root in c
    absent, branch = result.branches
    assert absent["a"] == pytest.approx(10 * absent["k"]) and not absent.stable
    assert 2 * branch["b"] * (branch["b"] + 0.1) == pytest.approx(branch["k"]) and branch.stable
    assert not result.points("BP") and not result.warnings


def test_a_multiple_root_on_a_face_is_followed_and_stable_if_it_attracts():
    result = diagram("x'=r-x;y'=-y^3;par r=1;init y=1", r=(0, 2))
    [branch] = result.branches
    assert branch["x"] == pytest.approx(branch["r"]) and not branch["y"].any()
    assert branch.stable and not result.warnings and "y died out" in result.notes[0]


def test_an_invader_that_is_always_neutral_doubles_no_branch():
    text = "x'=x*(1-.001*x-.001*y-a*z);y'=y*(1-.0015*x-.001*y-.001*z);z'=z*(.5*a*x+.0005*y-1);"
    text += "par a=.008;init x=100,y=800,z=10;#@ nonnegative x,y,z"  # Vance's; see x at y = 1000
    result = diagram(text, a=(0.002, 0.0095), cycles=False)
    assert sum(np.allclose(branch["y"], 1000) for branch in result.branches) == 1
    assert not result.warnings
