from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import diagram, field, jacobian, load, model, places

import contin
from contin.core.collocation.orbit import Orbit
from contin.model.setting import Setting
from contin.problems.contract import BranchStart, Solution
from contin.problems.periodic_orbit import PeriodicOrbit

EXACT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
MORRIS_LECAR = (
    "v'=(i-2*(v+60)-8*w*(v+84)-2*(1+tanh((v+1.2)/18))*(v-120))/20;"
    "w'=phi*(.5*(1+tanh((v-12)/17.4))-w)*cosh((v-12)/34.8);init v=-60;par i=0,phi="
)


def variations(function, state, period):
    n = len(state)

    def extended(t, y):
        matrix = jacobian(function, y[:n])
        return [*function(t, y[:n]), *(matrix @ y[n:-1].reshape(n, n)).ravel(), np.trace(matrix)]

    end = solve_ivp(extended, (0, period), [*state, *np.eye(n).ravel(), 0], **EXACT).y[:, -1]
    return end[:n], end[n:-1].reshape(n, n), end[-1]


def monodromy(function, state, period):
    end, matrix, divergence = variations(function, state, period)
    return end, np.linalg.eigvals(matrix), divergence


def test_cycles_against_scipy(predators):
    cycles = [point for point in predators.nodes if point.cycle]
    assert len(cycles) == 4
    for point in cycles:
        function = field("competing_predators", {**predators.model.parameters, **point.parameters})
        start, cycle = np.array(list(point.state.values())), point.cycle
        end, multipliers, divergence = monodromy(function, start, point.period)
        assert end == pytest.approx(start, abs=1e-8)
        assert np.prod(cycle.multipliers).real == pytest.approx(np.exp(divergence), rel=1e-6)
        assert np.sort(np.abs([1, *cycle.multipliers])) == pytest.approx(
            np.sort(np.abs(multipliers)), abs=1e-6
        )
        path = solve_ivp(function, (0, point.period), start, dense_output=True, **EXACT).sol
        assert cycle["x"] == pytest.approx(path(cycle.times)[0], abs=1e-6)
        x = path(np.linspace(0, point.period, 20001))[0]
        assert (cycle.minima["x"], cycle.maxima["x"]) == pytest.approx((x.min(), x.max()), abs=1e-6)


def test_multipliers_of_a_long_unstable_cycle():
    def lorenz(t, y):
        return np.array(
            [10 * (y[1] - y[0]), 13.93 * y[0] - y[1] - y[0] * y[2], y[0] * y[1] - 8 / 3 * y[2]]
        )

    found = contin.diagram(load("lorenz"), rho=(0, 30)).at(rho=13.93)
    point = next(point for point in found if point.cycle)
    largest, smallest = point.cycle.multipliers.real
    # One shot would leave so unstable an orbit, so SciPy restarts from points along it.
    times, states = point.cycle.times[::8], np.transpose(list(point.cycle.states.values()))[::8]
    product = np.eye(3)
    for state, step in zip(states, np.diff([*times, point.period]), strict=True):
        product = variations(lorenz, state, step)[1] @ product
    assert largest == pytest.approx(np.abs(np.linalg.eigvals(product)).max(), rel=1e-4)
    assert np.log(largest * smallest) == pytest.approx(-(11 + 8 / 3) * point.period, rel=1e-8)


def test_the_period_converges_with_order_eight():
    # On the unit circle the angle obeys a' = p - sin a, so the period is 2 pi / sqrt(p^2 - 1).
    source = model("x'=x*(1-x^2-y^2)-y*(p-y);y'=y*(1-x^2-y^2)+x*(p-y);par p=3;init x=1")
    setting, exact = Setting.of(source, {"p": (2, 4)}), 2 * np.pi / np.sqrt(8)
    errors = []
    for intervals in (8, 16):
        mesh = np.linspace(0, 1, intervals + 1)
        circle = Orbit.through(mesh, lambda t: np.exp(2j * np.pi * t).view(float), np.zeros(2))
        problem = PeriodicOrbit()
        guess = Solution(problem, setting.parameters, None, exact, None, None, None, circle)
        run = problem.continuation(
            replace(setting, intervals=intervals), BranchStart(problem, guess), ()
        )
        run.control(tolerance=1e-12)
        assert run.start_on_section(0, 1)
        errors.append(abs(problem.solution(run, "last").period - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(8, abs=1)


def test_fold_of_cycles_in_the_bautin_normal_form():
    result = diagram("r=x^2+y^2;x'=p*x-y+x*r-x*r^2;y'=x+p*y+y*r-y*r^2;par p=0", p=(-1, 1))
    [fold] = result.points("LPC")
    assert (fold.parameters["p"], fold.period) == pytest.approx((-0.25, 2 * np.pi), rel=1e-8)
    assert fold.cycle.maxima["x"] == pytest.approx(0.5**0.5, rel=1e-6)
    assert sorted(b.stable for b in result.branches if b.kind == "cycle") == [False, True]


def test_a_cycle_that_no_hopf_point_leads_to_ends_on_a_saddle_node():
    result = diagram(
        "x'=x*(1-x^2-y^2)-y*(p-y);y'=y*(1-x^2-y^2)+x*(p-y);par p=2;init x=1", p=(0.3, 2)
    )
    assert places(result, "SNIC") == pytest.approx([1], rel=1e-9) and not result.points("LPC", "H")
    [branch] = [branch for branch in result.branches if branch.kind == "cycle"]
    assert branch.period == pytest.approx(2 * np.pi / np.sqrt(branch["p"] ** 2 - 1), rel=1e-5)


def test_a_narrow_window_of_cycles_between_two_saddle_nodes():
    turn = "w=1.0001-(p-0.37)^2-y"  # the angle never rests while |p - 0.37| < 0.01
    result = diagram(f"{turn};r=1-x^2-y^2;x'=x*r-y*w;y'=y*r+x*w;par p=0;init x=1", p=(-0.5, 1))
    assert places(result, "SNIC") == pytest.approx([0.36, 0.38], rel=1e-8)


def test_homoclinic_end_against_a_closed_form():
    # With p = 0 the level H = 0, which holds the saddle, is invariant and attracts.
    result = diagram(
        "h=y^2/2-x^2/2+x^3/3;x'=y;y'=x-x^2-y*(h-p);par p=-.1;init x=1.2", p=(-0.3, 0.1)
    )
    assert places(result, "H", "HOM") == pytest.approx([-1 / 6, 0], abs=1e-8)
    assert not result.points("LPC")


@pytest.mark.parametrize(("phi", "ending"), [(0.0667, "SNIC"), (0.23, "HOM")])
def test_morris_lecar(phi, ending):
    result = diagram(f"{MORRIS_LECAR}{phi}", i=(-30, 150))
    assert sorted(p.type for p in result.nodes if p.type != "END") == sorted(
        ["LP", "LP", "H", "LPC", ending]
    )
    assert not result.warnings


def test_relaxation_oscillation_of_van_der_pol():
    result = diagram("x'=y;y'=mu*(1-x^2)*y-x;par mu=1;init x=1", mu=(0.5, 100), at={"mu": 100})
    [cycle] = [point for point in result.points("AT") if point.cycle]

    def crossing(t, y):
        return y[0]

    def oscillator(t, y):
        return [y[1], 100 * (1 - y[0] ** 2) * y[1] - y[0]]

    times = solve_ivp(
        oscillator, (0, 330), [2, 0], "LSODA", events=crossing, rtol=1e-11, atol=1e-12
    ).t_events[0]
    assert cycle.stable and cycle.period == pytest.approx(times[3] - times[1], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "span", "hopf"),
    [
        ("x'=1-(p+1)*x+x^2*y;y'=p*x-x^2*y", (0.5, 20), [2]),  # Brusselator
        ("x'=-x+.08*y+x^2*y;y'=p-.08*y-x^2*y", (0, 1.2), [0.12**0.5, 0.72**0.5]),  # Selkov
        ("x'=x*(1-x/p)-x*y/(1+x);y'=y*(.5*x/(1+x)-.1);#@ nonnegative x,y", (0.1, 50), [1.5]),
    ],
)
def test_oscillators_run_from_their_hopf_points_to_the_end(text, span, hopf):
    result = diagram(text + ";par p=1;init x=1,y=1", p=span)
    assert places(result, "H") == pytest.approx(hopf, rel=1e-9) and not result.warnings
    [branch] = [branch for branch in result.branches if branch.kind == "cycle"]
    assert branch.stable and np.ptp(branch["p"]) == pytest.approx((hopf + [span[1]])[1] - hopf[0])


def test_goodwin_oscillator():
    text = "x'=1/(1+z^n)-.1*x;y'=x-.1*y;z'=y-.1*z;par n=9;init z=2;#@ nonnegative x,y,z"

    def gain(n):  # three equal stages oscillate when the loop gain reaches 8
        z = brentq(lambda z: 1e3 / (1 + z**n) - z, 0, 10)
        return n * z**n / (1 + z**n) - 8

    result = diagram(text, n=(1, 20))
    assert places(result, "H") == pytest.approx([brentq(gain, 8, 9)], rel=1e-9)
    assert [b.stable for b in result.branches if b.kind == "cycle"] == [True]


def test_rossler_doubles_as_often_as_asked():
    def rossler(t, y):
        return np.array([-y[1] - y[2], y[0] + 0.2 * y[1], 0.2 + y[2] * (y[0] - c)])

    text = "x'=-y-z;y'=x+.2*y;z'=.2+z*(x-c);par c=2;init x=1"
    result = diagram(text, c=(2, 4.19))
    assert (
        len(result.points("PD")) == 4
        and len(diagram(text, c=(2, 4.19), doublings=1).points("PD")) == 2
    )
    for point in result.points("PD"):
        c = point.parameters["c"]
        multipliers = monodromy(rossler, list(point.state.values()), point.period)[1]
        assert multipliers.real.min() == pytest.approx(-1, abs=1e-5)


def test_symmetry_breaking_makes_no_false_folds():
    result = contin.diagram(load("lorenz"), rho=(220, 350))
    assert [p.type for p in result.nodes if p.type != "END"] == ["PD", "PD", "BPC"]
    assert result.graph.degree("BPC1") == 4


def test_starting_from_an_orbit_of_ones_own():
    # An unstable cycle of radius sqrt(p), which neither a Hopf point nor a simulation reveals.
    text, times = "r=x^2+y^2-p;x'=x*r-y;y'=y*r+x;z'=x-z;par p=2", np.linspace(0, 6.2, 30)
    assert {b.kind for b in diagram(text, p=(1, 4)).branches} == {"equilibrium"}
    guess = contin.Guess(
        {"x": 1.4 * np.cos(times), "y": 1.4 * np.sin(times), "z": np.sin(times + np.pi / 4)},
        times=times,
    )
    result = diagram(text, p=(1, 4), starts=[guess], at={"p": 2})
    assert sum(bool(point.cycle) for point in result.points("AT")) == 1
    [cycle] = [point.cycle for point in result.at(p=3) if point.cycle]
    assert cycle.maxima["x"] == pytest.approx(3**0.5, rel=1e-6)
    assert cycle.multipliers == pytest.approx(np.exp([12 * np.pi, -2 * np.pi]), rel=1e-6)


def test_cycles_can_be_left_out():
    result = contin.diagram("competing_predators", cycles=False)
    assert {branch.kind for branch in result.branches} == {"equilibrium"}


@pytest.mark.parametrize("laps", [2, 3, 7])
def test_several_laps_of_a_cycle_are_that_cycle(laps):
    circle = model("x'=p*x-y-x*(x^2+y^2);y'=x+p*y-y*(x^2+y^2);z'=x-z;w'=x^2+y^2-w;par p=1")
    times = np.linspace(0, 2 * np.pi * laps, 40 * laps)
    x, y = np.cos(times), np.sin(times)
    start = contin.Guess({"x": x, "y": y, "z": (x + y) / 2, "w": x**2 + y**2}, times=times)
    [branch] = contin.follow(circle, start, p=(0.5, 2)).branches
    assert branch.period == pytest.approx(2 * np.pi)


def test_a_slow_spiral_onto_a_cycle_gives_no_second_cycle():
    text = "x'=-y^2-z^2-(x-2.028129)/4;y'=x*y-4*x*z-y+g;z'=4*x*y+x*z-z;par g=1;init x=1"
    result = diagram(text, g=(0, 2.5), at={"g": 1.178003})
    # The cycles that a saddle's loop gives birth to have periods above 30 there.
    assert len([p for p in result.points("AT") if p.cycle and p.period < 30]) == 1
    assert len(result.points("NS")) == 1 and not result.warnings


def test_a_cycle_that_simulation_finds_comes_with_its_mirror_image():
    text = "x'=sin(y)-b*x;y'=sin(z)-b*y;z'=sin(x)-b*z;par b=.5;init x=1"
    result = diagram(text, b=(0.22, 1.2), at={"b": [0.221, 0.23]})
    cycles = [point.cycle for point in result.points("AT") if point.cycle]
    lows, highs = (sorted(getattr(c, end)["x"] for c in cycles) for end in ("minima", "maxima"))
    assert max(highs) > 3.5 and lows == pytest.approx([-x for x in highs[::-1]], abs=1e-4)


@pytest.mark.parametrize("threshold", [0, 5])
def test_cycles_that_leave_a_face_at_a_pitchfork(threshold):
    # On the unit circle, z^2 = a - threshold.
    source = model(
        f"r=x^2+y^2;x'=x*(1-r)-y;y'=y*(1-r)+x;z'=z*(a-{threshold}+r-1)-z^3;par a=0;init x=1,z=.1"
    )
    result = contin.diagram(source, a=(threshold - 1, threshold + 0.9))
    ends = [point.state["z"] for point in result.points("END") if point.cycle]
    assert sorted(ends) == pytest.approx([-(0.9**0.5), 0, 0, 0.9**0.5], abs=1e-6)
    assert result.graph.degree["BPC1"] == 4


def test_follow_from_a_fold_of_cycles():
    source = model("r=x^2+y^2;x'=p*x-y+x*r-x*r^2;y'=x+p*y+y*r-y*r^2;par p=0")
    fold = contin.diagram(source, p=(-1, 1)).point("LPC1")
    result = contin.follow(source, fold, p=(-1, 1))
    assert sorted(branch.stable for branch in result.branches) == [False, True]
    for branch in result.branches:
        square = branch.maxima["x"] ** 2
        assert branch["p"] == pytest.approx(square**2 - square, abs=1e-6)
