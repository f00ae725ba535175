"""What real models have and textbook ones lack: one small model for each kind of degeneracy."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import diagram, model, places

import contin
from contin.model.expressions.expression import Formulas
from contin.model.setting import Setting

# x' = a + g x^2/(1 + x^2) - x folds where x^3 - x + 2a = 0 and g = (1 + x^2)^2/(2x).
SWITCH = "x' = 0.05 + {}*x^2/(1 + x^2) - x"
FOLDS = sorted((1 + x * x) ** 2 / (2 * x) for x in np.roots([1, 0, -1, 0.1]) if x > 0)


def stable_at(result, **values):
    return [point for point in result.at(values) if point.stable and point.physical]


def test_an_output_may_grow_for_ever():
    result = diagram(SWITCH.format("g") + ";count' = x;par g=2;init x=0.1", g=(1, 8))
    assert places(result, "LP") == pytest.approx(FOLDS) and not result.warnings
    assert np.isnan(result.point("LP1").state["count"]) and result.table().splitlines()[2].endswith(
        " -"
    )
    assert [ax.get_ylabel() for ax in result.plot().axes] == ["$x$"]


def test_an_output_that_settles_has_its_value():
    result = diagram("c' = -k*c;exposure' = c^2;par k=1;init c=3", k=(0.5, 2))
    [branch] = result.branches
    assert branch["exposure"] == pytest.approx(4.5 / branch["k"], rel=1e-3)


def test_laws_survive_rates_of_any_size():
    text = "u = 1e9*a*b - 1e-7*c;v = 1e-8*c - 1e5*d;a' = -u;b' = -u;c' = u - v;d' = v;init a=2, b=5"
    assert model(text).totals == {"total_a": 2, "total_b": 5}


def test_totals_have_whole_nonnegative_weights():
    text = "v = a^2*b - c;a' = -2*v;b' = -v;c' = v;init a=1, b=3, c=2"
    assert model(text).totals == {"total_a": 1 + 2 * 2, "total_b": 3 + 2}
    text = "v = a*b - c;c' = v;a' = -v;b' = -v;init a=1, b=3, c=2"
    assert sorted(model(text).totals.values()) == [3, 5]
    assert sorted(model(text + ";#@ totals echelon").totals.values()) == [-2, 5]


def test_a_weight_may_be_the_varied_parameter():
    # c + v e is conserved, and c = e at rest.
    text = "c' = e - c;e' = (c - e)/v;par v=2;init c=3, e=0"
    [point] = diagram(text, v=(0.5, 4), at={"v": 3}).points("AT")
    assert point.state["c"] == pytest.approx(3 / 4) and point.stable


SEIR = "s' = 1 - s - b*s*i;e' = b*s*i - 3*e;i' = 2*e - i - i/(1 + w*i);par b=4, w=1;init s=1, i=0.1"


@pytest.mark.parametrize("declared", ["", ";#@ nonnegative s, e, i"])
def test_a_backward_bifurcation_begins_at_no_cusp(declared):
    # Off the face, (2b/3)/(1 + b i) = 1 + 1/(1 + w i): at i = 0 with equal slopes, b = 3 and w = 6.
    result = diagram(SEIR + declared, b=(1, 5), w=(0.5, 20))
    [point] = result.points("BP")
    assert list(point.parameters.values()) == pytest.approx([3, 6]) and point.state["i"] == 0
    assert not result.points("CP") and not result.warnings
    assert result.region_at(b=2.95, w=19).attractors == ("s steady", "s, e, i steady")


def test_a_face_behind_a_nested_fraction():
    text = "x' = x*(1 - x) - y/(1 + 1/x);y' = y*(b/(1 + 1/x) - 1);par b=3;init x=0.5, y=0.5"
    result = diagram(text + ";#@ nonnegative x, y", b=(1, 4))
    assert places(result, "BP") == pytest.approx([2]) and not result.warnings


def test_a_face_behind_a_clamp():
    text = "x' = max(x, 0)*(r - max(x, 0));par r=1;init x=0.3"
    result = diagram(text, r=(-1, 1))
    assert places(result, "BP") == pytest.approx([0], abs=1e-8) and not result.warnings


def test_an_equilibrium_beyond_a_pole_is_no_attractor():
    # x = s/(v - s) lies beyond the pole at -1 if s > v, where it is stable but x runs away.
    text = "x' = s - v*x/(1 + x);par s=1, v=2;init x=0.5"
    line = diagram(text, s=(0.5, 4))
    assert {b.physical: bool(np.all(b["s"] < 2)) for b in line.branches} == {
        True: True,
        False: False,
    }
    assert not line.warnings and any("unphysical" in note for note in line.notes)
    assert diagram(text, s=(0.5, 4), v=(1, 3)).region_at(s=3.5, v=1.5).attractors == ("unbounded",)


def test_a_closed_epidemic_ends_at_its_final_size():
    text = "s' = -b*s*i;i' = b*s*i - i;r' = i;par b=2;init s=0.99, i=0.01"
    result = diagram(text, b=(0.5, 4), at={"b": 2.5})
    final = brentq(lambda s: s - 0.99 * np.exp(-2.5 * (1 - s)), 0, 0.4)
    [point] = [point for point in result.points("AT") if point.stable]
    assert point.state["s"] == pytest.approx(final, rel=1e-4) and not result.warnings
    assert any("not isolated" in note for note in result.notes)


def test_a_continuum_hides_no_fold():
    # The share k/(k + 1) of the substrate ends up as the activator.
    text = "sub' = -(k + 1)*sub;act' = k*sub;lost' = sub;par k=1;init sub=1, x=0.1;"
    result = diagram(text + SWITCH.format("8*act"), k=(0.1, 4))
    assert places(result, "LP") == pytest.approx([g / (8 - g) for g in FOLDS], rel=1e-6)


def test_a_continuum_hides_no_hopf_point():
    # What is left of the fuel, exp(-1/k), drives a Brusselator, whose Hopf point is at b = 2.
    text = "e' = -k*e;f' = -e*f;x' = 1 - (5*f + 1)*x + x^2*y;y' = 5*f*x - x^2*y;par k=1"
    result = diagram(text + ";init e=1, f=1, x=1, y=1", k=(0.5, 2))
    assert places(result, "H") == pytest.approx([1 / np.log(2.5)], rel=1e-6)


def test_a_huge_pool_does_not_make_small_ones_vanish():
    text = "l' = 0;on' = 1e-18*l*off - k*on;off' = k*on - 1e-18*l*off;par k=1;init l=1e18, off=1"
    [point] = stable_at(diagram(text, k=(0.5, 4)), k=3)
    assert point.state["on"] == pytest.approx(1 / 4)


def test_the_root_of_an_absent_drug_leaves_the_spectrum_finite():
    text = "d' = -d;par g=2;init x=0.1;" + SWITCH.format("g/(1 + sqrt(d))")
    result = diagram(text, g=(1, 8))
    assert places(result, "LP") == pytest.approx(FOLDS) and not result.warnings
    assert np.isfinite(result.point("LP1").spectrum).all()


def test_a_jump_of_l1_is_no_bautin_point():
    text = "c = if(b>0)then(1)else(-1);r = x^2 + y^2;x' = a*x - y + c*x*r;y' = x + a*y + c*y*r"
    result = diagram(text + ";par a=0, b=0", a=(-1, 1), b=(-1, 1.3), cycles=False)
    assert "H" in {branch.kind for branch in result.branches} and not result.points("GH")


def test_marks_are_saved(tmp_path):
    diagram("x' = s - 2*x/(1 + x);par s=1;init x=0.5", s=(0.5, 4)).save(tmp_path / "a.contin")
    opened = contin.Diagram.load(tmp_path / "a.contin")
    assert sorted(branch["physical"] for branch in opened.to_dict()["branches"]) == [False, True]


def test_a_pool_that_empties_is_no_edge_of_the_domain():
    text = "a' = -k*a;b' = k*a - b + 0.7*c;c' = b - 0.7*c;par k=1;init a=2.3;#@ nonnegative a, b, c"
    [branch] = diagram(text, k=(0.5, 2)).branches
    assert branch["b"] == pytest.approx(2.3 * 0.7 / 1.7) and branch.stable


def test_a_line_of_equilibria_is_judged_across_itself():
    result = diagram("x' = x*(1 - x - y);y' = y*(k - x - y);par k=1;init x=0.2, y=0.2", k=(0.5, 2))
    assert any(b.stable and b.physical for b in result.branches if b.subtype == "vertical")


def test_a_ratio_of_two_dying_states_does_not_stop_the_rest():
    text = "d = (l/u)^2/(1 + (l/u)^2);u' = u*(0.1 - 5*d);l' = -0.5*l + l*d/10;n' = k - n/100 - n*u"
    [point] = stable_at(diagram(text + ";par k=1;init u=1, l=10, n=1", k=(0.5, 2)), k=1.5)
    assert point.state["n"] == pytest.approx(150, rel=1e-4)


def test_a_map_can_be_iterated_hundreds_of_times():
    system = Setting.of(model("x(t+1)=x+a;par a=.5"), {"a": (0, 1)}).system
    [x], [a] = system.states, system.parameters
    assert Formulas(system.iterate(400).rhs)({x: 1.0, a: 0.5}) == [201]
