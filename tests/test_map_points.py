"""Points of codimension 2 of maps, the curves born there, and the normal forms of ZH and HH."""

import numpy as np
import pytest
from support import model

import contin
from contin.explore.plane import TwoParameterDiagram


def diagram(text, **options):
    """On a small budget, since no simulation is needed."""
    return contin.diagram(model(text), budget=0.1, **options)


def spots(result, kind, period=1):
    return [tuple(p.parameters.values()) for p in result.points(kind) if p.period == period]


def branches(result, kind, period):
    return [b for b in result.branches if b.kind == kind and b.period[0] == period]


def meeting(result, point):
    ends = [(b, end) for b in result.branches for end in (b.start, b.end)]
    return sorted((b.kind, int(b.period[0])) for b, end in ends if end == point.id)


def disguised(real, imaginary):
    """The map of u + iv, in x = u + v^2/3, y = v, beside a state w that is fed and read by it."""
    return (
        f"v=y;u=x-v^2/3-w/2;r=u^2+v^2;f={real};g={imaginary};h=.4*w+u*v+v^2;"
        "x(t+1)=f+g^2/3+h/2;y(t+1)=g;w(t+1)=h;par a=0,b=0"
    )


@pytest.fixture(autouse=True)
def no_regions(monkeypatch):
    """Naming them takes most of the time, near points where every transient is slow."""
    monkeypatch.setattr("contin.explore.regions.find_regions", lambda *arguments: [])


def seed_with(monkeypatch, early):
    """The shortest curves, which must bring the others; and before them, some of the longest."""
    attempt = TwoParameterDiagram._attempt

    def reordered(self, setting, starts):
        longest = sorted(starts, key=lambda start: -start.solution.period)[:early]
        return attempt(self, setting, longest + [s for s in starts if s.solution.period == 1])

    monkeypatch.setattr(TwoParameterDiagram, "_attempt", reordered)


def test_resonances_and_chenciner_point_of_a_normal_form():
    # z -> exp(ib) z (1 + a + (b - 1.8 + i) |z|^2), so l1 has the sign of b - 1.8.
    real, imaginary = "(u*(1+a+(b-1.8)*r)-v*r)", "(v*(1+a+(b-1.8)*r)+u*r)"
    text = disguised(f"cos(b)*{real}-sin(b)*{imaginary}", f"sin(b)*{real}+cos(b)*{imaginary}")
    result = diagram(text, a=(-0.1, 0.13), b=(1.3, 2.3), cycles=False)
    for kind, b in (("R4", np.pi / 2), ("CH", 1.8), ("R3", 2 * np.pi / 3)):
        assert spots(result, kind) == [pytest.approx((0, b), abs=1e-7)]
    assert result.point("CH1").coefficients == pytest.approx({"angle": 1.8})
    for branch in branches(result, "NS", 1):
        assert branch.subtype == ("supercritical" if branch["b"].mean() < 1.8 else "subcritical")


@pytest.mark.parametrize("early", [0, 1])
def test_a_fold_of_doubled_cycles_is_born_at_a_generalized_flip(early, monkeypatch):
    seed_with(monkeypatch, early)
    result = diagram(disguised("-a*u+b*u^3+u^5", "v/2+u^2"), a=(0.8, 1.1), b=(-0.7, 0.5))
    assert spots(result, "GPD") == [pytest.approx((1, 0), abs=1e-7)]
    assert meeting(result, result.point("GPD1")) == [("LP", 2), ("PD", 1), ("PD", 1)]
    [fold] = branches(result, "LP", 2)
    assert fold["a"] == pytest.approx(1 - fold["b"] ** 2 / 4, abs=1e-7)  # of u -> -u
    flips = {branch.subtype: branch["b"].mean() for branch in branches(result, "PD", 1)}
    assert flips["subcritical"] < 0 < flips["supercritical"]


HENON = "x(t+1)=y;y(t+1)=a-b*x-y^2-x*y/2;par a=0,b=0.3"


def henon_multipliers(a, b, x, y, period):
    start, product = (x, y), np.eye(2)
    for _ in range(period):
        product = np.array([[0, 1], [-b - y / 2, -2 * y - x / 2]]) @ product
        x, y = y, a - b * x - y * y - x * y / 2
    assert (x, y) == pytest.approx(start, abs=1e-7)
    return np.linalg.eigvals(product)


@pytest.mark.parametrize(
    ("kind", "place", "curves"),
    [
        ("LPPD", (0, -1), [("LP", 1)] * 2 + [("NS", 2)] + [("PD", 1)] * 2),
        ("R2", (2.24, 0.6), [("NS", 1), ("NS", 2), ("PD", 1), ("PD", 1)]),
        ("R4", (0, 1), [("LP", 4)] * 2 + [("NS", 1)] * 2),
    ],
)
def test_curves_born_at_the_points_of_the_generalized_henon_map(kind, place, curves, monkeypatch):
    seed_with(monkeypatch, 0)
    a, b = place
    result = diagram(HENON, a=(a - 0.07, a + 0.1), b=(b - 0.04, b + 0.03))
    assert spots(result, kind) == [pytest.approx(place, abs=1e-7)]
    [point] = [p for p in result.points(kind) if p.period == 1]
    assert meeting(result, point) == curves and not result.points("GPD", "CH")
    born, period = max(curves, key=lambda curve: curve[1])
    for branch in branches(result, born, period):
        row = [branch.parameters[name][len(branch) // 2] for name in "ab"]
        row += [branch.states[name][len(branch) // 2] for name in "xy"]
        multipliers = henon_multipliers(*row, period)
        assert (multipliers.prod() if born == "NS" else 1 + (multipliers - 1).prod()) == (
            pytest.approx(1, abs=1e-7)
        )


@pytest.mark.parametrize(("d", "count", "early"), [(0.5, 2, 0), (0.5, 2, 1), (2, 0, 0)])
def test_period_four_folds_at_a_strong_resonance(d, count, early, monkeypatch):
    seed_with(monkeypatch, early)
    # z -> i (z + (a + ib) z - (1 + i) z |z|^2 + d conj(z)^3)
    real = f"(1+a-r)*u-(b-r)*v+{d}*(u^3-3*u*v^2)"
    imaginary = f"(1+a-r)*v+(b-r)*u+{d}*(v^3-3*u^2*v)"
    result = diagram(disguised(f"-({imaginary})", real), a=(-0.02, 0.05), b=(-0.03, 0.06))
    folds = branches(result, "LP", 4)
    assert len(folds) == count == meeting(result, result.point("R4.1")).count(("LP", 4))
    for fold in folds:  # the rays that touch the circle of radius d about 1 + i
        turn = np.arctan2(fold["b"], fold["a"])[np.hypot(fold["a"], fold["b"]) > 1e-3] - np.pi / 4
        assert np.abs(np.sin(turn)) == pytest.approx(d / np.sqrt(2), abs=1e-6)


def test_the_limit_on_doublings_holds_for_born_curves():
    result = diagram(HENON, a=(2, 4.2), b=(0.5, 0.9), doublings=1)
    assert {b.period[0] for b in result.branches if b.kind == "NS"} == {1, 2}


def test_a_doubled_cycle_keeps_its_torus_curve_where_a_flip_meets_one():
    text = "s=1+b-y^2-z^2-x^2/2;x(t+1)=-x*(1+a-x^2);"
    text += "y(t+1)=s*(y*cos(1)-z*sin(1));z(t+1)=s*(y*sin(1)+z*cos(1));par a=0,b=0"
    result = diagram(text, a=(-0.1, 0.12), b=(-0.1, 0.13))
    [torus] = branches(result, "NS", 2)
    assert torus["b"] == pytest.approx(torus["a"] / 2, abs=1e-8)  # x^2 = a
    assert "PDNS1" in (torus.start, torus.end)


def test_a_cusp_of_cycles():
    # u -> -u is followed by a cusp in |u| - 1.
    text = "e=x^2-1;x(t+1)=-x*(1+(a+b*e-e^3)/10);par a=0,b=0;init x=1"
    result = diagram(text, a=(-0.05, 0.06), b=(-0.2, 0.3))
    assert spots(result, "CPC", 2) == [pytest.approx((0, 0), abs=1e-8)]
    assert not result.points("CP")


@pytest.mark.parametrize(
    ("kind", "line", "expected"),
    [
        ("LP", {"b": 0.3}, {"R1": (-0.96, 1.4), "LPPD": (0, -1)}),
        ("PD", {"b": 0.3}, {"R2": (2.24, 0.6), "LPPD": (0, -1)}),
        ("NS", {"b": 0.9}, {"R1": (-0.96, 1.4), "R2": (2.24, 0.6), "R3": (0.96, 0.8)}),
    ],
)
def test_each_curve_finds_its_double_points(kind, line, expected):
    source = model(HENON).with_values(**line)
    start = contin.diagram(source, a=(-1.5, 2), cycles=False).points(kind)[0]
    result = contin.follow(source, start, a=(-1.5, 4.5), b=(-1.5, 2.5))
    for name, place in expected.items():
        assert spots(result, name) == [pytest.approx(place, abs=1e-7)]
    assert not result.points("GPD", "CH")  # their coefficients have poles at these points


def test_the_edges_of_a_tongue_end_quietly_in_its_tip():
    text = "x(t+1)=r*x*(1-x)-x*y;y(t+1)=c*x*y;par r=3,c=3;init x=0.3,y=1;#@ nonnegative x,y"
    result = diagram(text, r=(2.9, 3.4), c=(2.9, 3.35))
    tips = [p for p in result.points("END") if p.reason == "tip" and p.period == 6]
    # The determinant r (1 - 2/c) is 1, and the trace 2 - r/c is 2 cos(60 degrees).
    assert [tuple(p.parameters.values()) for p in tips] == [pytest.approx((3, 3), abs=1e-3)] * 2


def flow_in_disguise(rates, shifts):
    """The flow of u0, u1, ... in the states x_k = u_k + shift_k, a function of the later u."""
    lines = [f"u{k}=x{k}-({shifts.get(k, ('0',))[0]})" for k in reversed(range(len(rates)))]
    lines += [f"f{k}={rate}" for k, rate in enumerate(rates)]
    lines += [f"x{k}'=f{k}+{shifts.get(k, ('0', '0'))[1]}" for k in range(len(rates))]
    return ";".join([*lines, "par a=0,b=0"])


SHIFTS = {0: ("u1*u2+u2^2", "f1*u2+u1*f2+2*u2*f2"), 1: ("u2^2/2", "u2*f2")}


def test_the_normal_form_of_a_zero_hopf_point():
    # x' = a + 2x^2 - 3|z|^2, z' = (b + 1.5i - x + 0.7 x^2) z, where x is u2.
    growth = "(b-u2+.7*u2^2)"
    rates = [f"{growth}*u0-1.5*u1", f"{growth}*u1+1.5*u0", "a+2*u2^2-3*(u0^2+u1^2)"]
    result = diagram(flow_in_disguise(rates, SHIFTS), a=(-0.1, 0.12), b=(-0.1, 0.13), cycles=False)
    expected = {"omega": 1.5, "s": -1, "theta": -0.5, "e": 0.7}
    assert result.point("ZH1").coefficients == pytest.approx(expected, rel=1e-6)


def test_a_zero_hopf_point_with_a_symmetry_has_only_its_frequency():
    text = "r=b-x^2-y^2-z^2;x'=r*x-2*y;y'=r*y+2*x;z'=z*(a-z^2)+z*x*y+sin(z)^3/9;par a=0,b=0"
    result = diagram(text, a=(-0.1, 0.12), b=(-0.1, 0.13), cycles=False)
    assert result.point("ZH1").coefficients == pytest.approx({"omega": 2})


def test_the_normal_form_of_a_double_hopf_point():
    one, two = "(a-(u0^2+u1^2)+3*(u2^2+u3^2))", "(b-5*(u0^2+u1^2)+2*(u2^2+u3^2))"
    rates = [f"{one}*u0-2.3*u1", f"{one}*u1+2.3*u0", f"{two}*u2-u3", f"{two}*u3+u2"]
    result = diagram(flow_in_disguise(rates, SHIFTS), a=(-0.1, 0.12), b=(-0.1, 0.13), cycles=False)
    # With eigenvectors of length 1, the squared radii are twice the squared amplitudes.
    expected = {"omega1": 2.3, "omega2": 1, "p11p22": -8, "theta": 1.5, "delta": 5}
    assert result.point("HH1").coefficients == pytest.approx(expected, rel=1e-6)
