"""Normal forms and codimension-2 points of cycles, on flows that are built from those forms."""

import numpy as np
import pytest
from support import diagram, model

import contin

# A cycle of period 2 pi, or a forcing with the same phase.
CLOCKS = {
    "free": "x'=x*(1-x^2-y^2)-y;y'=y*(1-x^2-y^2)+x;init x=1;",
    "forced": "x=cos(t);y=sin(t);",
}
# In a frame that turns by half a lap, p' = mu p + c p^3 - p^5 and the other direction decays.
BAND = (
    "p=(u+u*x+v*y)/2;q=(v+u*y-v*x)/2;s=p^2+q^2;g=1+mu+c*s-s^2;"
    "u'=-v/2+g*p-u;v'=u/2+g*q-v;par mu=-.1,c=-1;init u=.1"
)
# z' = (mu + i w) z + c z |z|^2 - z |z|^4, about the state (x, y).
TORUS = (
    "e=u-x;f=v-y;s=e^2+f^2;g=mu+c*s-s^2;u'=g*e-w*f-y;v'=g*f+w*e+x;par mu=-.1,c=-1,w=.3;init u=1.1"
)


def circle(clock, **ranges):
    """The cycle on the unit circle alone; or in a plane, the curve of its torus point."""
    source, times = model(CLOCKS[clock] + TORUS), np.linspace(0, 2 * np.pi, 40)
    states = dict(zip("xyuv", [np.cos(times), np.sin(times)] * 2, strict=True))
    line = contin.follow(source, contin.Guess(states, {"mu": -0.05}, times), mu=ranges["mu"])
    return contin.follow(source, line.point("NS1"), ranges) if len(ranges) > 1 else line


def along(result, kind, *names):
    return [np.concatenate([b[n] for b in result.branches if b.kind == kind]) for n in names]


def place(point):
    return list(point.parameters.values())


def subtypes(result, kind, name):
    """With the sign that this parameter has on each stretch."""
    return {(b.subtype, np.sign(b[name].mean())) for b in result.branches if b.kind == kind}


@pytest.mark.parametrize("clock", CLOCKS)
def test_folds_of_doubled_cycles_are_born_where_a_doubling_changes_sides(clock):
    result = diagram(CLOCKS[clock] + BAND, mu=(-0.3, 0.2), c=(-1, 1))
    [point], (mu, c) = result.points("GPD"), along(result, "LPC", "mu", "c")
    assert place(point) == pytest.approx([0, 0], abs=1e-6)
    assert subtypes(result, "PD", "c") == {("supercritical", -1), ("subcritical", 1)}
    assert mu == pytest.approx(-(c**2) / 4, abs=1e-6) and c.max() == pytest.approx(1)
    assert not result.warnings


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_coefficients_of_doublings_and_tori(clock):
    [flip] = diagram(CLOCKS[clock] + BAND, mu=(-0.1, 0.1)).points("PD")
    [torus] = circle(clock, mu=(-0.1, 0.1)).points("NS")
    # In one lap p gains -2 pi p^3. A complex eigenfunction of length 1 makes |z|^2 = 2 |w|^2.
    assert flip.coefficients["c"] == pytest.approx(2 * np.pi, 1e-5)
    assert torus.coefficients["l1"] == pytest.approx(-4 * np.pi, 1e-5)
    assert flip.subtype == torus.subtype == "supercritical"


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_torus_curve_has_a_chenciner_point(clock):
    result = circle(clock, mu=(-0.1, 0.1), c=(-1, 0.5))
    assert [place(p) for p in result.points("CH")] == [pytest.approx([0, 0], abs=1e-6)]
    assert subtypes(result, "NS", "c") == {("supercritical", -1), ("subcritical", 1)}


def test_a_torus_curve_passes_its_strong_resonances():
    result = circle("free", mu=(-0.1, 0.1), w=(0.2, 0.4))
    found = {p.type: p.parameters["w"] for p in result.points("R3", "R4")}
    assert found == pytest.approx({"R3": 1 / 3, "R4": 1 / 4}) and not result.warnings


def test_folds_of_doubled_cycles_run_from_one_degenerate_doubling_to_the_next():
    text = "x'=x*(1-x)-x*y/(.3+x);y'=y*(x/(.3+x)-.55*(1+e*sin(w*t)));par e=.1,w=.5;init x=.4,y=.4"
    result = diagram(text, e=(0, 0.6), w=(0.4, 1), doublings=1)
    ends = [end for b in result.branches if b.kind == "LPC" for end in (b.start, b.end)]
    assert sorted(ends) == ["CPC1", "CPC1", "GPD1", "GPD2"]


def test_a_cusp_of_cycles():
    text = "s=x^2+y^2-1;g=a+b*s-s^3;x'=g*x-y;y'=g*y+x;par a=0,b=-.1;init x=1"
    result = diagram(text, a=(-0.1, 0.1), b=(-0.1, 0.3))
    [point], (a, b) = result.points("CPC"), along(result, "LPC", "a", "b")
    assert place(point) == pytest.approx([0, 0], abs=1e-6) and not result.warnings
    assert 27 * a**2 == pytest.approx(4 * b**3, abs=1e-7)


def test_a_torus_curve_leaves_a_zero_hopf_point():
    text = "g=b-x-x^2/3;x'=a+x^2+u^2+v^2-x^3/4;u'=g*u-3*v;v'=g*v+3*u;par a=-.1,b=0;init x=-.3,u=.1"
    result = diagram(text, a=(-0.3, 0.1), b=(-0.3, 0.3))
    [point], (b,) = result.points("ZH"), along(result, "NS", "b")
    assert [point.coefficients[n] for n in ("omega", "theta", "s")] == pytest.approx([3, -1, 1])
    assert b == pytest.approx(0, abs=1e-6)  # where the amplitudes' Jacobian has no trace: x = 0
    assert any(b.kind == "NS" and point.id in (b.start, b.end) for b in result.branches)


def test_two_torus_curves_leave_a_double_hopf_point():
    text = (
        "r=u^2+v^2;s=x^2+y^2;f=a-r-.5*s;g=b-s-.3*r;u'=f*u-v;v'=f*v+u;x'=g*x-2.7*y;y'=g*y+2.7*x;"
        "par a=-.1,b=-.1;init u=.1,x=.1"
    )
    result = diagram(text, a=(-0.2, 0.5), b=(-0.2, 0.5))
    [point], (a, b) = result.points("HH"), along(result, "NS", "a", "b")
    assert sorted(point.coefficients[n] for n in ("theta", "delta")) == pytest.approx([0.3, 0.5])
    first, second = np.abs(b - 0.3 * a) < 1e-6, np.abs(a - 0.5 * b) < 1e-6
    assert (first | second).all() and a[first].max() > 0.49 and b[second].max() > 0.49


def test_a_broken_symmetry_of_cycles_is_followed_off_the_faces():
    text = (
        "r=u^2+v^2;f=u*(a-r)-v;w=z-u;u'=f;v'=v*(a-r)+u;z'=w*(r-b-w^2)+f;par a=.5,b=1;init u=.5,z=.6"
    )
    result = diagram(text, a=(0.2, 1), b=(0.3, 0.9))
    a, b = along(result, "BPC", "a", "b")
    assert a == pytest.approx(b, abs=1e-6) and np.ptp(b) == pytest.approx(0.6)
    assert len(result.region_at(a=0.9, b=0.4).attractors) == 2 and not result.warnings
