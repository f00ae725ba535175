import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp
from support import PER_CAPITA, diagram, load

import contin


def spots(result, kind):
    return [tuple(point.parameters.values()) for point in result.points(kind)]


def curves(result, kind):
    chosen = [branch for branch in result.branches if branch.kind == kind]
    return [np.concatenate([branch[name] for branch in chosen]) for name in result.ranges]


def test_matconts_coefficients_for_co_oxidation():
    result = contin.diagram(load("co_oxidation"), q2=(0.5, 2), k=(0.05, 1.5))
    assert abs(result.point("CP1").coefficients["c"]) == pytest.approx(0.36279, rel=1e-3)
    pairs = np.array([[p.coefficients[name] for name in "ab"] for p in result.points("BT")])
    assert np.abs(pairs).ravel() == pytest.approx([0.048226, 1.9376, 0.083784, 2.1363], rel=1e-3)
    assert np.all(pairs.prod(axis=1) > 0)
    assert [p.coefficients["l2"] for p in result.points("GH")] == pytest.approx(
        [-776.90, -240.12], rel=1e-3
    )
    for name, kinds in (("BT1", {"H", "LP", "HOM"}), ("GH1", {"H", "LPC"})):
        assert {kind for *_, kind in result.graph.edges(name, data="kind")} == kinds
    hopf = {frozenset((b.start, b.end)): b.subtype for b in result.branches if b.kind == "H"}
    assert hopf.pop(frozenset(("GH1", "GH2"))) == "supercritical"
    assert list(hopf.values()) == ["subcritical"] * 2


def test_cusp_normal_form():
    result = diagram("x'=a+b*x-x^3;par a=0,b=0", a=(-1, 1), b=(-1, 1))
    a, b = curves(result, "LP")
    assert 27 * a**2 == pytest.approx(4 * b**3, abs=1e-9)
    assert result.point("CP1").coefficients["c"] == pytest.approx(-1)
    assert result.region_at(a=0, b=0.5).attractors == ("x steady", "x steady")
    assert result.region_at(a=0.5, b=0.5).attractors == ("x steady",) and len(result.regions) == 2


def test_bogdanov_takens_normal_form():
    result = diagram("x'=y;y'=a+b*x+x^2-x*y;par a=0,b=-.5", a=(-1, 0.5), b=(-1.5, 1))
    assert spots(result, "BT") == [pytest.approx((0, 0), abs=1e-9)]
    assert curves(result, "H")[1].max() < 1e-9  # no neutral saddles beyond the BT point
    a, b = curves(result, "HOM")
    near = (-0.3 < b) & (b < -0.1)
    assert near.any() and a[near] == pytest.approx(-6 / 25 * b[near] ** 2, rel=0.05)
    assert result.region_at(a=-0.1, b=-1).attractors == ("x, y oscillate",)


@pytest.mark.parametrize("extra", ["", ";z'=x-z"])
def test_bautin_normal_form(extra):
    text = "r=a+b*(x^2+y^2)-(x^2+y^2)^2;x'=x*r-y;y'=y*r+x;par a=0,b=0" + extra
    result = diagram(text, a=(-1, 1), b=(-1, 1))
    assert spots(result, "GH") == [pytest.approx((0, 0), abs=1e-8)]
    a, b = curves(result, "LPC")
    assert a == pytest.approx(-(b**2) / 4, abs=1e-7) and b.max() == 1
    assert len(result.region_at(a=-0.1, b=0.9).attractors) == 2 and not result.warnings


def test_zero_hopf_and_double_hopf():
    first = "r=a-x^2-y^2;x'=x*r-y;y'=y*r+x;par a=0,b=0;"
    folded = diagram(first + "z'=b-0.2-z^2", a=(-1, 1), b=(-1, 1))
    assert spots(folded, "ZH") == [pytest.approx((0, 0.2), abs=1e-8)]
    assert folded.graph.degree("ZH1") == 4
    twice = diagram(
        first + "s=b-0.2-u^2-v^2;u'=u*s-sqrt(5)*v;v'=v*s+sqrt(5)*u", a=(-1, 1), b=(-1, 1)
    )
    assert spots(twice, "HH") == [pytest.approx((0, 0.2), abs=1e-8)]
    a, b = curves(twice, "NS")
    assert a * (b - 0.2) == pytest.approx(0, abs=1e-7) and (a.max(), b.max()) == (1, 1)
    assert twice.region_at(a=0.5, b=0.7).attractors == ("not periodic",)


def test_pitchfork_and_hopf_curves_of_lorenz():
    result = contin.diagram(load("lorenz"), rho=(0, 30), sigma=(5, 15), cycles=False)
    assert curves(result, "BP")[0] == pytest.approx(1, abs=1e-9)
    rho, sigma = curves(result, "H")
    assert rho == pytest.approx(sigma * (sigma + 17 / 3) / (sigma - 11 / 3), rel=1e-9)


def test_a_fold_curve_ends_on_the_invasion_boundary():
    result = diagram("x'=x*(a+b*x-x^2);par a=0,b=0;#@ nonnegative x", a=(-1, 1), b=(-1, 1))
    assert spots(result, "BP") == [pytest.approx((0, 0), abs=1e-8)]
    assert sorted(kind for *_, kind in result.graph.edges("BP1", data="kind")) == ["BP", "BP", "LP"]
    assert result.region_at(a=-0.1, b=0.9).attractors == ("all zero", "x steady")


def simulated(name, parameters, start, states):
    def growth(t, logs):
        return PER_CAPITA[name](*np.exp(logs.clip(max=100)), **parameters)

    times = np.linspace(5000, 6000, 2001)
    logs = solve_ivp(growth, (0, 6000), np.log(start), "LSODA", times, rtol=1e-8, atol=1e-8).y
    if logs.max() > 12:
        return "unbounded"
    alive = [state for state, values in zip(states, logs, strict=True) if values.max() > -9]
    moves = np.ptp(np.exp(logs), axis=1).max() > 1e-3
    return f"{', '.join(alive)} {'oscillate' if moves else 'steady'}"


@pytest.mark.parametrize(
    ("name", "preset", "ranges"),
    [
        ("competing_predators", "fig7", {"a1": (13, 16), "h1": (0.01, 0.5)}),
        ("predator_advantage", "fig10", {"m": (0.05, 5), "d2": (0.005, 0.04)}),
        ("additional_food", "fig7", {"alpha": (0.9, 2.5), "xi": (0, 6)}),
        ("conversion_efficiency", "fig5", {"e1": (0.1, 3), "e2": (0.3, 4)}),
    ],
)
def test_regions_agree_with_scipy(name, preset, ranges):
    source = contin.load(name).with_preset(preset)
    result, random = contin.diagram(source, ranges), np.random.default_rng(1)
    low, widths = np.array(list(ranges.values()))[:, 0], np.ptp(list(ranges.values()), axis=1)
    lines = shapely.MultiLineString(
        [(np.column_stack(list(b.parameters.values())) - low) / widths for b in result.branches]
    )
    spread = [p for p in random.random((60, 2)) if lines.distance(shapely.Point(p)) > 0.03][:10]
    assert len(spread) == 10 and not result.warnings
    for point in spread:
        values = dict(zip(ranges, low + point * widths, strict=True))
        starts = [[1, 1e-3, 0.5], [1, 0.5, 1e-3]] if len(source.states) == 3 else [[1, 1]]
        seen = {simulated(name, {**source.parameters, **values}, s, source.states) for s in starts}
        assert seen == set(result.region_at(values).attractors), values


def test_results_do_not_depend_on_the_threads(food_plane, monkeypatch):
    monkeypatch.setenv("CONTIN_THREADS", "1")
    assert contin.diagram("additional_food", food_plane.ranges).to_dict() == food_plane.to_dict()


def test_a_region_that_is_not_uniform_is_reported():
    # The jump moves the equilibrium out of existence with no bifurcation to follow.
    result = diagram("x'=if(a<0.5)then(b-x)else(1+x^2);par a=0,b=0", a=(0, 1), b=(1, 2))
    names = [result.region_at(a=a, b=1.5).label for a in (0.48, 0.52)]
    assert names == ["x steady", "unbounded"]
    result = diagram("x'=if(a<0.5)then(b-x)else(b*x-x^3-0.1);par a=0,b=0", a=(0, 1), b=(1, 2))
    assert any("A curve is missing" in warning for warning in result.warnings)


def test_a_torus_curve_ends_on_its_zero_hopf_point():
    text = "x'=-y^2-z^2-(x-f)/4;y'=x*y-4*x*z-y+g;z'=4*x*y+x*z-z;par f=2,g=1;init x=1"
    result = diagram(text, f=(0, 3), g=(0, 2.5))  # Lorenz's model of 1984
    [point] = result.points("ZH")
    assert point.state["x"] == pytest.approx(1.125)  # where the trace, 2x - 2.25, is zero
    assert "NS" in {kind for _, _, kind in result.graph.edges(point.id, data="kind")}
    assert not result.points("R1")


def test_a_cycle_of_a_map_is_one_attractor():
    result = diagram("x(t+1)=1-a*x^2+y;y(t+1)=b*x;par a=.2,b=.3", a=(0.1, 0.9), b=(0.1, 0.5))
    for a, b in ((0.7, 0.2), (0.4, 0.45)):  # Henon's 2-cycle is stable between these values
        assert 0.75 * (1 - b) ** 2 < a < (1 - b) ** 2 + (1 + b) ** 2 / 4
        assert result.region_at(a=a, b=b).attractors == ("x, y oscillate",)


def test_a_continuum_of_equilibria_has_no_bautin_points():
    # Two consumers of one resource, which break even at the same level when a = 0.76.
    text = "r'=r*(1-r/k)-a*r*x/(.3+r)-.33*r*y;x'=x*(a*r/(.3+r)-.4);y'=y*(.33*r-.11);par k=1,a=.8;"
    text += "init r=.5,x=.1,y=.1;#@ nonnegative r,x,y"
    result = diagram(text, k=(0.1, 2), a=(0.4, 1.5), cycles=False)
    assert spots(result, "ZH") == [pytest.approx((0.3 + 2 / 3, 0.76))] and not result.points("GH")


def test_a_fold_of_doubled_cycles_ends_on_the_doubling_curve():
    result = diagram("x(t+1)=-a*x+b*x^3+x^5;par a=1,b=0", a=(0.5, 1.5), b=(-1, 1))
    [fold] = [branch for branch in result.branches if branch.kind == "LP"]
    assert fold["a"] == pytest.approx(1 - fold["b"] ** 2 / 4, abs=1e-7)  # of x -> -x
    assert abs(np.sign(np.diff(fold["b"]).round(9)).sum()) >= len(fold) - 3  # it is not retraced
    first = [b for b in result.branches if b.kind == "PD" and b.period[0] == 1]
    assert first and all(branch["a"] == pytest.approx(1) for branch in first)


def test_a_fold_on_an_invasion_boundary_is_one_point():
    text = "x'=x*(1-x/k)-x*y/(1+x)-h;y'=y*(x/(1+x)-.5);par k=3,h=.1;init x=1,y=1;#@ nonnegative x,y"
    result = diagram(text, k=(0.5, 5), h=(0, 1))
    assert spots(result, "BP") == [pytest.approx((2, 0.5))]  # x = 1 = k/2, and h = k/4
    assert not result.points("BT") and not result.warnings


def test_two_transverse_multipliers_cross_at_the_origin():
    text = "x(t+1)=x*(a-1.32*x);y(t+1)=b*y;par a=0,b=0;init x=.5,y=.5;#@ nonnegative x,y"
    result = diagram(text, a=(-2, 2.5), b=(-1.5, 2))
    assert result.region_at(a=0.5, b=0.5).attractors == ("all zero",)
    assert result.region_at(a=2, b=0.5).attractors == ("x steady",)


def test_a_homoclinic_curve_that_a_line_meets_as_a_tiny_loop():
    # One seeding line passes just below both BT points, which lie at q = 0.373^(-1/2).
    result = diagram(
        "v'=v-v^3/3-w+p;w'=0.373*(v+0.276-q*w);par p=0,q=1.077", p=(-1, 2), q=(0.2, 2.5)
    )
    assert [p.parameters["q"] for p in result.points("BT")] == pytest.approx([0.373**-0.5] * 2)
    loops = [branch for branch in result.branches if branch.kind == "HOM"]
    assert {end for b in loops for end in (b.start, b.end)} == {"BT1", "BT2", "NCH1", "NCH2"}
    # The model is symmetric about p = 0.276/q, so each curve of loops crosses that line.
    assert all(np.ptp(np.sign(loop["p"] - 0.276 / loop["q"])) == 2 for loop in loops)


def test_the_torus_curve_of_a_doubled_cycle_ends_on_the_resonance_of_its_half():
    # In the normal form of R2, two doubling arcs and the NS curves of both periods meet.
    result = diagram("x(t+1)=y;y(t+1)=a-b*x-y^2-x*y/2;par a=0,b=0.3", a=(-1.5, 4.5), b=(-1.5, 2.5))
    assert [point.period for point in result.points("R1") if point.period < 8] == [1]
    assert {result.graph.degree[p.id] for p in result.points("R2") if p.period < 8} == {4}


def test_a_stable_cycle_beyond_a_face_is_no_attractor_of_a_region():
    text = "x(t+1)=x*exp(r*(1-x/.9122)-.92238*y);y(t+1)=c*x*(1-exp(-.92238*y));par r=1.5,c=3"
    result = diagram(text + ";init x=1.2725,y=1.1027", r=(0.26806, 2.4113), c=(0.77287, 3.488))
    assert result.region_at(r=2.333, c=1.547).attractors == ("x, y steady",)
    assert not result.warnings


def test_a_straight_curve_cuts_the_plane_though_a_point_divides_it():
    text = "x'=.93866*x*(1-x)-a*x*y/(x+.11248);y'=s*y*(1-y/(1.1069*x));par a=1.0767,s=.44224"
    result = diagram(text + ";init x=.3162,y=.46287", a=(0.83782, 2.139), s=(0.1342, 0.59332))
    assert result.region_at(a=1.0757, s=0.3).attractors == ("x, y steady",) and not result.warnings
