"""Curves on which an equilibrium or a fixed point lies on a corner of the equations."""

import numpy as np
import pytest
from support import diagram

from contin.problems.curves.points.kink import KinkCurve

STOMMEL = "u'=a-u*(1+abs(u-s));s'=b-s*(.3+abs(u-s));par a=3,b=1;init u=1,s=1"
MISSING = "Curves on which stability changes at a kink are not drawn."


def kinks(result, period=None):
    chosen = [b for b in result.branches if b.kind == "KINK"]
    chosen = [b for b in chosen if period is None or b.period[0] == period]
    return [np.concatenate([branch[name] for branch in chosen]) for name in result.ranges]


def test_stommels_boxes_turn_back_where_the_flow_reverses():
    result = diagram(STOMMEL, b=(0, 2), a=(1, 4))
    [branch] = [b for b in result.branches if b.kind == "KINK"]
    assert branch["b"] == pytest.approx(0.3 * branch["a"]) and branch.stable  # u = s = a
    assert [len(result.region_at(a=3, b=b).attractors) for b in (0.88, 0.92)] == [1, 2]
    assert not result.warnings


def test_a_kink_that_cannot_be_followed_is_reported(monkeypatch):
    monkeypatch.setattr(KinkCurve, "at_kink", lambda *arguments: None)
    assert MISSING in diagram(STOMMEL, b=(0, 2), a=(1, 4)).warnings


def test_a_piecewise_linear_neuron():
    text = "v'=-v+2*max(-1,min(v,1))-w+i;w'=.3*(v-g*w);par i=0,g=.5"
    result = diagram(text, i=(-3, 3), g=(0.2, 5), cycles=False)
    i, g = kinks(result)
    assert np.abs(i) == pytest.approx(np.abs(1 / g - 1), abs=1e-8)  # v = 1 or -1
    assert len(result.region_at(i=0, g=3).attractors) == 2 and not result.warnings


def test_winner_takes_all_in_a_threshold_linear_network():
    text = "x'=-x+max(0,a-w*y);y'=-y+max(0,1-w*x);par a=1,w=.5;init x=.1,y=.2"
    result = diagram(text, a=(0.1, 3), w=(0.2, 2.5))
    a, w = kinks(result)
    assert (a - w) * (a * w - 1) == pytest.approx(0, abs=1e-8)
    assert result.region_at(a=1, w=2).attractors == ("x steady", "y steady")
    assert not result.warnings


def test_a_chemostat_with_a_minimum_ends_on_washout():
    text = "m=min(2*s,1/(.5+s));s'=d*(a-s)-m*x;x'=x*(m-d);par a=1,d=.5;init s=1,x=1;"
    result = diagram(text + "#@ nonnegative s,x", a=(0.1, 3), d=(0.1, 1.3))
    a, d = kinks(result)
    assert d == pytest.approx(1) and (a.min(), a.max()) == pytest.approx((0.5, 3))  # s = 1/2
    assert not result.warnings


def test_border_collisions_of_a_map():
    text = "x(t+1)=if(x<0)then(.5*x+m)else(b*x+m);par m=0,b=0"
    result = diagram(text, m=(-1, 1), b=(-3.5, 0.9))
    m, b = kinks(result, 1)
    assert m == pytest.approx(0, abs=1e-9) and np.ptp(b) == pytest.approx(4.4)
    # The 3-cycle holds 0, m and (1 + b) m. It shrinks to the fixed point, and ends there.
    m, b = kinks(result, 3)
    assert b == pytest.approx(-3) and (m.min(), m.max()) == pytest.approx((0, 1), abs=1e-3)
    assert not result.warnings


def test_hopf_and_fold_curves_end_on_the_corner():
    result = diagram(
        "x'=if(x<0)then(-x)else(a*x-x^2-x^3)-y;y'=x-p;par a=0,p=0",
        p=(-1, 1),
        a=(-1, 1),
        cycles=False,
    )
    [hopf] = [b for b in result.branches if b.kind == "H"]
    assert hopf["p"].min() == pytest.approx(0, abs=1e-6) and not result.warnings
    result = diagram("x'=p+if(x<0)then(x)else(a*x-x^2);par a=0,p=0", p=(-1, 1), a=(-1, 1))
    [fold] = [b for b in result.branches if b.kind == "LP"]
    assert fold["a"].min() == pytest.approx(0, abs=1e-4) and not result.warnings
    # Beyond the fold, both sides of the corner are unstable.
    for branch in (b for b in result.branches if b.kind == "KINK"):
        assert branch.stable == (branch["a"].mean() < 0)


def test_a_corner_ends_where_another_switch_hides_it():
    result = diagram("x'=p-x+2*max(0,min(x,q));par p=0,q=1", p=(-2, 1), q=(-1, 1))
    p, q = kinks(result)
    assert p * (p + q) == pytest.approx(0, abs=1e-6) and q.min() == pytest.approx(0, abs=1e-6)
    assert not result.warnings


def test_the_corners_of_a_table():
    text = "table g % 5 0 4 t*(t-2)*(t-4);x'=p-q*x-g(x);par p=0,q=1"
    p, q = kinks(diagram(text, p=(-4, 8), q=(0, 4)))
    assert (p - q - 3) * (p - 3 * q + 3) == pytest.approx(0, abs=1e-7)  # x = 1 or 3
