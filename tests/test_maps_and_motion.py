import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import diagram, field, load, model, places

import contin

LOGISTIC = "x(t+1)=r*x*(1-x);par r=3;init x=0.3;#@ nonnegative x"


def test_each_cycle_of_a_map_is_one_solution():
    result = diagram(LOGISTIC, r=(2.5, 3.56), at={"r": 3.5})
    assert sorted(point.period for point in result.points("AT")) == [1, 1, 2, 4]
    pair = next(point.cycle for point in result.points("AT") if point.period == 2)
    root = np.sqrt(4.5 * 0.5)
    assert sorted(pair["x"][:2]) == pytest.approx([(4.5 - root) / 7, (4.5 + root) / 7], rel=1e-9)
    assert result.point("PD1").coefficients["c"] == pytest.approx(9)


def test_henon_map():
    result = diagram("x(t+1)=1-a*x^2+y;y(t+1)=.3*x;par a=1", a=(-0.3, 1))
    assert places(result, "LP", "PD") == pytest.approx([-0.1225, 0.3675, 0.9125], rel=1e-9)


def test_criticality_on_maps():
    assert (
        diagram("x(t+1)=-(1+p)*x-x^3;par p=0", p=(-0.3, 0.3)).point("PD1").subtype == "subcritical"
    )
    [torus] = diagram("x(t+1)=r*x*(1-y);y(t+1)=x;par r=2", r=(1.5, 2.1), cycles=False).points("NS")
    assert (torus.parameters["r"], torus.coefficients["angle"]) == pytest.approx((2, np.pi / 3))
    assert torus.subtype == "supercritical"


def test_a_doubled_cycle_halves_again_without_a_false_fold():
    result = diagram("x(t+1)=x*(0.1*p^2-1.1)+x^3;par p=0", p=(-2, 2))
    inner = [p for p in result.points("PD", "LP") if p.state["x"] == pytest.approx(0, abs=1e-6)]
    assert [(p.type, p.parameters["p"]) for p in inner] == [
        ("PD", pytest.approx(-1)),
        ("PD", pytest.approx(1)),
    ]
    assert result.graph.number_of_edges(inner[0].id, inner[1].id) == 2


def test_lyapunov_exponents():
    logistic = contin.orbits(model(LOGISTIC), r=(3.2, 4), count=2, steps=100_000)
    assert logistic.lyapunov == pytest.approx([np.log(0.16) / 2, np.log(2)], abs=2e-3)
    assert len(np.unique(logistic.samples[0].round(9))) == 2
    lorenz = contin.orbits(load("lorenz"), rho=(0.5, 28), count=2, steps=200_000, y="z")
    assert lorenz.lyapunov == pytest.approx([(-11 + 101**0.5) / 2, 0.906], abs=0.01)


def test_local_maxima_of_a_flow():
    result = contin.orbits(model("r=p-x^2-y^2;x'=x*r-y;y'=y*r+x;par p=1"), p=(1, 4), count=2)
    assert [
        np.abs(s - radius).max() < 1e-3 for s, radius in zip(result.samples, (1, 2), strict=True)
    ] == [True, True]


def test_simulation_against_scipy():
    source, times = contin.load("competing_predators").with_values(a1=15.5), np.linspace(0, 200, 21)
    function, start = field(source.name, source.parameters), list(source.initial.values())
    wanted = solve_ivp(function, (0, 200), start, "DOP853", times, rtol=1e-12, atol=1e-16).y
    assert np.allclose(
        list(contin.simulate(source, times=times).states.values()), wanted, rtol=1e-5, atol=0
    )


def test_robertsons_stiff_reactions():
    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    source = model("s=.04*a-1e4*b*c;f=3e7*b^2;a'=-s;b'=s-f;c'=f;init a=1;#@ nonnegative a,b,c")
    run = contin.simulate(source, 1e5)
    wanted = solve_ivp(rates, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-16).y[:, -1]
    assert [run[name][-1] for name in "abc"] == pytest.approx(wanted, rel=1e-5)
    assert len(run.times) < 5000 and not run.warnings


def test_populations_stay_positive_however_rare():
    run = contin.simulate(model("x'=-x*(2+y);y'=0*y-y;init x=1,y=0;#@ nonnegative x,y"), 200)
    assert run["x"][-1] == pytest.approx(np.exp(-400), rel=1e-8, abs=0) and not run["y"].any()


def test_forcing_outputs_and_blow_up():
    run = contin.simulate(model("x'=cos(t);aux twice=2*x;@ total=3"))
    assert run["twice"] == pytest.approx(2 * np.sin(run.times), abs=1e-8) and run.times[-1] == 3
    burst = contin.simulate(model("x'=1+x^2"), 3)
    assert burst.times[-1] == pytest.approx(np.pi / 2) and "blows up" in burst.warnings[0]
    assert contin.simulate(model("x(t+1)=x+t"), 4)["x"].tolist() == [0, 0, 1, 3, 6]


def test_a_doubled_cycle_may_straddle_an_invariant_face():
    result = diagram("x(t+1)=r*x-x^3;par r=0", r=(-1.5, 0.5))
    [branch] = [branch for branch in result.branches if branch.kind == "cycle"]
    assert branch.maxima["x"] ** 2 == pytest.approx(branch["r"] + 1, abs=1e-8)
    assert result.graph.degree("PD1") == 3 and not result.warnings


def test_cycles_from_a_periodic_window_make_no_false_branch_points():
    result = diagram("x(t+1)=-a*x-.999*x^3+x^5;par a=1", a=(0.5, 1.5))
    assert len(result.points("BP")) > 0
    for point in result.points("BP", "LP", "PD"):
        x, a, multiplier = point.state["x"], point.parameters["a"], 1
        for _ in range(int(point.period)):
            x, multiplier = (
                -a * x - 0.999 * x**3 + x**5,
                multiplier * (-a - 2.997 * x**2 + 5 * x**4),
            )
        assert multiplier == pytest.approx(-1 if point.type == "PD" else 1, abs=0.05)


def test_a_start_on_a_fold_of_a_closed_branch():
    source = model("x(t+1)=a*x*(1-y)+b;y(t+1)=x;par a=1.5,b=0.01;init x=.3,y=.3")
    for fold in contin.diagram(source, a=(1.2, 2.3)).points("LP"):
        result = contin.diagram(source, a=(1.2, 2.3), starts=[fold])
        folds = result.points("LP")
        assert {result.graph.degree[point.id] for point in folds} == {2}
        assert len([point for point in folds if point.period == 7]) == 2
