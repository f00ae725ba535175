"""Homoclinic and heteroclinic orbits, against loops and fronts that are known in closed form."""

import numpy as np
import pytest
from support import diagram, load, model, places

import contin
from contin.problems.connections import loops

# The level h = 0 is a loop where mu = 0 (Sandstede 1997), at a saddle with eigenvalues a +- 1.
LOOP = (
    "h=y^2-x^2*(1-x);b=a/(1+k*x^2);"
    "x'=y+b*x*(1-x)+mu*x*(2-3*x){};y'=x-1.5*x^2+b*y*(1-1.5*x)-2*mu*y-k*h*y/(1+h^2);"
    "par mu=.05,a=-.5,k=0;init x=.6"
)
# Its front from u = 1 to u = 0 has the speed (1 - 2a) / sqrt(2).
NAGUMO = "u'=v;v'=-c*v-u*(1-u)*(u-a);par a=.3,c=.2;init u=.5"
ALLEE = "x'=x*(x-l)*(1-x)-x*y;y'=y*(x-m);par m=.8,l=.5;init x=.8,y=.06"


def along(result, kind, *names):
    return [np.concatenate([b[n] for b in result.branches if b.kind == kind]) for n in names]


@pytest.fixture(scope="module")
def loop():
    return diagram(LOOP.format(""), mu=(-0.1, 0.1))


@pytest.fixture(scope="module")
def front():
    return diagram(NAGUMO, c=(0.1, 0.6))


@pytest.fixture(scope="module")
def collapse():
    return diagram(ALLEE, m=(0.55, 0.95))


def test_a_loop_is_exact_and_names_its_saddle(loop):
    [point] = loop.points("HOM")
    [saddle] = point.saddles
    assert point.parameters["mu"] == pytest.approx(0, abs=1e-9) and point.subtype == "saddle"
    assert list(saddle.state.values()) == pytest.approx([0, 0], abs=1e-9)
    assert saddle.spectrum == pytest.approx([0.5, -1.5]) and not saddle.is_focus
    assert point.coefficients == pytest.approx({"saddle_quantity": -1, "saddle_index": 3})
    [branch] = [b for b in loop.branches if b.id == saddle.branch]
    assert not (branch["x"].any() or branch["y"].any() or loop.warnings)


def test_a_saddle_focus_is_told_from_a_saddle():
    text = LOOP.format("+z*h/(9+h^2)") + ";z'=-.7*z-w+x^2/(1+x^2);w'=z-.7*w"
    [point] = diagram(text, mu=(-0.05, 0.05)).points("HOM")
    assert point.parameters["mu"] == pytest.approx(0, abs=1e-9)
    assert point.subtype == "saddle-focus" and point.saddles[0].is_focus
    assert point.saddles[0].quantity == pytest.approx(0.5 - 0.7)


def test_a_loop_that_does_not_converge_keeps_the_long_cycles_estimate(monkeypatch):
    monkeypatch.setattr(loops, "converged", lambda *arguments: None)
    [point] = diagram(LOOP.format(""), mu=(-0.1, 0.1)).points("HOM")
    assert point.subtype == "approximate" and "approximate" in point.details
    assert point.parameters["mu"] == pytest.approx(0, abs=1e-5)


def test_folds_of_cycles_are_born_where_the_saddle_is_neutral():
    result = diagram(LOOP.format("").replace("k=0", "k=1"), mu=(-0.02, 0.02), a=(-0.3, 0.3))
    [neutral] = result.points("NSS")
    assert list(neutral.parameters.values()) == pytest.approx([0, 0], abs=1e-7)
    assert along(result, "HOM", "mu")[0] == pytest.approx(0, abs=1e-8)
    assert any(b.kind == "LPC" and neutral.id in (b.start, b.end) for b in result.branches)
    assert not result.warnings


def test_a_front_is_found_though_no_cycle_leads_to_it(front):
    [point] = front.points("HET")
    assert point.parameters["c"] == pytest.approx(0.4 / np.sqrt(2), abs=1e-9)
    assert [s.state["u"] for s in point.saddles] == pytest.approx([1, 0], abs=1e-9)
    u, v = point.cycle["u"], point.cycle["v"]
    assert v == pytest.approx(-u * (1 - u) / np.sqrt(2), abs=1e-5) and point.subtype == "open"


def test_mirror_images_of_a_front_are_both_found():
    result = diagram("u'=v;v'=-c*v-u*(1-u^2)*(u^2-.2);par c=.1;init u=.9", c=(-0.5, -0.1))
    assert places(result, "HET") == pytest.approx([-0.4 / np.sqrt(3)] * 2, abs=1e-8)


def test_a_pulse_is_found_along_a_slow_manifold_that_repels():
    text = "u'=v;v'=c*v-u*(1-u)*(u-.1)+w;w'=.005*u/c;par c=.5;init u=.01"
    # By bisection on the side to which SciPy's trajectory escapes.
    assert places(diagram(text, c=(0.45, 0.7)), "HOM") == pytest.approx([0.51749314], abs=1e-8)


def test_symmetric_loops_end_on_their_takens_point():
    text = "x'=y;y'=p*x+m*y-x^3-x^2*y;par m=.5,p=.5;init x=.5"
    result = diagram(text, p=(-0.9, 0.7), m=(-0.4, 0.6))
    assert ["BT1" in (b.start, b.end) for b in result.branches if b.kind == "HOM"] == [True] * 2
    p, m = along(result, "HOM", "p", "m")
    assert m == pytest.approx(0.8 * p, rel=0.02, abs=1e-6)  # by Melnikov's integral


def test_a_curve_of_fronts_is_followed_from_one(front):
    curve = contin.follow(model(NAGUMO), front.point("HET1"), c=(0.1, 0.6), a=(0.1, 0.45))
    c, a = along(curve, "HET", "c", "a")
    assert c == pytest.approx((1 - 2 * a) / np.sqrt(2), abs=1e-8)
    assert [c.min(), a.min()] == pytest.approx([0.1, 0.1])


def test_loops_end_where_they_run_into_a_second_saddle():
    # Only without damping can an orbit return, and at a = 1/2 the two saddles have one energy.
    result = diagram(NAGUMO, c=(-0.5, 0.7), a=(0.1, 0.8))
    assert not result.points("GH")  # about a centre, l1 is zero throughout
    assert along(result, "HOM", "c")[0] == pytest.approx(0, abs=1e-7) and not result.warnings
    ends = [p.parameters["a"] for p in result.points("END") if p.reason == "period"]
    assert ends and ends == pytest.approx([0.5] * len(ends), abs=1e-6)


def test_single_curves_start_from_a_loop(loop):
    source, point = model(LOOP.format("")), loop.point("HOM1")
    assert [b.kind for b in contin.follow(source, point, mu=(-0.1, 0.1)).branches] == ["cycle"]
    mu, a = along(contin.follow(source, point, mu=(-0.1, 0.1), a=(-0.8, -0.2)), "HOM", "mu", "a")
    assert mu == pytest.approx(0, abs=1e-8) and [a.min(), a.max()] == pytest.approx([-0.8, -0.2])


def test_a_loop_may_have_a_leg_on_a_face(collapse):
    [point] = collapse.points("HET", "HOM")
    m = 0.735442244029  # by matching the two manifolds with SciPy
    assert point.type == "HET" and point.parameters["m"] == pytest.approx(m, abs=1e-8)
    assert sorted(s.state["x"] for s in point.saddles) == pytest.approx([0.5, 1])
    index = 0.5 / (1 - m) * (m - 0.5) / 0.25
    assert point.coefficients["saddle_index"] == pytest.approx(index)


def test_cycles_end_on_a_neutral_ring_before_noise_folds_them():
    rivals = load("may_leonard").with_values(r2=2, r3=0.5, alpha=0.45)
    result = contin.diagram(rivals, beta=(1.2, 1.8))
    [ring] = result.points("HET", "HOM", "LPC")
    assert ring.parameters["beta"] == pytest.approx(1.55) and len(ring.saddles) == 3
    assert ring.coefficients["saddle_index"] == pytest.approx(1) and not result.warnings


def test_three_rivals_take_turns_beyond_a_neutral_ring():
    rivals = load("may_leonard").with_values(r2=2, r3=0.5)
    result = contin.diagram(rivals, alpha=(0.3, 0.7), beta=(1.2, 1.8))
    alpha, beta = along(result, "HET", "alpha", "beta")
    assert alpha + beta == pytest.approx(2) and np.ptp(alpha) == pytest.approx(0.4)
    assert result.region_at(alpha=0.69, beta=1.79).attractors == ("heteroclinic ring",)
    assert not result.warnings


def test_a_small_loop_far_from_zero_grows_from_its_takens_point():
    text = "u=v+65;v'=w;w'=p+q*u+u^2-u*w;par p=0,q=-.1;init v=-65.1"
    result = diagram(text, p=(-0.001, 0.001), q=(-0.05, 0.01))
    [birth], (p, q) = result.points("BT"), along(result, "HOM", "p", "q")
    assert any(b.kind == "HOM" and birth.id in (b.start, b.end) for b in result.branches)
    assert p == pytest.approx(-6 / 25 * q**2, rel=0.01, abs=1e-9) and q.min() < -0.049
    assert result.region_at(p=-0.0002, q=-0.04).attractors == ("v, w oscillate",)
    assert not result.warnings


def test_a_saddle_is_not_taken_for_its_own_loop():
    text = "u=x-2.2151;x'=y;y'=p-.42229+(q-.97011)*u+1.1627*u^2-1.2093*u*y;par p=.76979,q=1.1418"
    result = diagram(text + ";init x=2.251,y=.10727", p=(-0.038292, 0.91199), q=(-0.92384, 1.2994))
    assert [b.kind for b in result.branches].count("HOM") == 1 and not result.warnings


def test_a_takens_point_without_quadratic_terms_is_no_fault():
    text = "x'=y;y'=p*x+m*y+x^3-x^2*y;par m=.1,p=-.5;init x=.1"
    p, m = along(diagram(text, p=(-0.9, 0.7), m=(-0.4, 0.6)), "HET", "p", "m")
    assert m == pytest.approx(-p / 5, rel=0.02, abs=1e-6)  # by Melnikov's integral


def test_a_homoclinic_curve_ends_where_its_saddle_folds():
    result = contin.diagram(load("morris_lecar"), i=(30, 45), phi=(0.15, 0.23))
    [end] = result.points("NCH")
    # By matching the centre manifold and the strong stable one with SciPy.
    assert list(end.parameters.values()) == pytest.approx([39.9631530928, 0.194231322676], 1e-6)
    assert not result.warnings


def test_the_saddles_are_in_the_json_and_in_a_saved_diagram(collapse, tmp_path):
    collapse.save(tmp_path / "a.contin")
    opened = contin.Diagram.load(tmp_path / "a.contin")
    [record] = [p for p in opened.to_dict()["points"] if p["type"] == "HET"]
    assert sorted(s["state"]["x"] for s in record["saddles"]) == pytest.approx([0.5, 1])
    assert opened.to_dict() == collapse.to_dict() and places(opened, "HET")


@pytest.mark.parametrize("figure", ["plot", "plot_orbits"])
def test_figures_mark_the_saddles(collapse, figure):
    [ax] = (collapse.plot("x") if figure == "plot" else collapse.plot_orbits("x", "y")).axes[:1]
    [m] = places(collapse, "HET")
    wanted = [(m, 0.5), (m, 1)] if figure == "plot" else [(0.5, 0), (1, 0)]
    marks = [xy for line in ax.lines if line.get_marker() == "o" for xy in line.get_xydata()]
    assert all(any(np.allclose(xy, place, atol=1e-6) for xy in marks) for place in wanted)


def test_a_ring_of_unlike_rivals_has_one_curve():
    # Each rival's own rate cancels from the product of contraction over expansion.
    rivals = load("may_leonard").with_values(r2=2, r3=0.5)
    plane = contin.diagram(rivals, alpha=(0.3, 1.7), beta=(0.3, 1.75))
    curves = [branch for branch in plane.branches if branch.kind == "HET"]
    assert curves and not any("HET" in warning for warning in plane.warnings)
    for branch in curves:
        np.testing.assert_allclose(branch["alpha"] + branch["beta"], 2, rtol=1e-7)
    assert sum(np.ptp(branch["alpha"]) for branch in curves) < 1.41
