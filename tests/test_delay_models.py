"""Reading and simulating delay equations."""

import math
import shutil
import subprocess

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from support import diagram, load, model, places

import contin
from contin.cli.main import main


def by_steps(rates, history, lag, end):
    """SciPy's solution of y' = rates(y, y(t - lag)), as a function of time."""
    pieces, y = [history], history(0)
    for k in range(math.ceil(end / lag)):
        run = solve_ivp(
            lambda t, y: rates(y, pieces[-1](t - lag)),
            (k * lag, (k + 1) * lag),
            y,
            "DOP853",
            dense_output=True,
            rtol=1e-12,
            atol=1e-14,
        )
        pieces.append(run.sol)
        y = run.y[:, -1]
    return lambda t: pieces[math.ceil(t / lag)](t)


def decay(t, lag):
    """Of x' = -x(t - lag), from the history 1."""
    if lag < 1e-3:  # then all but the leading root have died out
        root = lambertw(-lag).real / lag if lag else -1.0
        return -math.exp(root * t) / (root * (1 + lag * root))
    return sum((-1) ** k * max(0, t - (k - 1) * lag) ** k / math.factorial(k) for k in range(80))


@pytest.mark.parametrize("lag", [1, 0.3, 0.01, 1e-6, 0])
def test_a_linear_decay_has_its_closed_form(lag):
    run = contin.simulate(model(f"x'=-delay(x,tau);par tau={lag};init x=1"), times=[0.5, 2.5, 4])
    assert run["x"] == pytest.approx([decay(t, lag) for t in run.times], abs=2e-8)


def test_steps_outgrow_a_brief_lag_in_a_stiff_model():
    stiff = model("x'=1e4*(y-delay(x,1e-5));y'=-1e-6*y;init x=1,y=1")
    run = contin.simulate(stiff, 1e6)
    assert len(run.times) < 10_000 and run["x"][-1] == pytest.approx(math.exp(-1), rel=1e-7)


def test_a_stiff_state_keeps_the_layers_of_its_past():
    """Between its layers, it is the logistic map."""
    stiff = model("u=delay(x,1);x'=1e4*(3.2*u*(1-u)-x);init x=0.3")
    run, x = contin.simulate(stiff, times=np.arange(20) + 0.5, tolerance=1e-6), [0.3]
    for _ in run.times:
        x.append(3.2 * x[-1] * (1 - x[-1]))
    assert run["x"] == pytest.approx(x[1:], abs=1e-5)


def test_mackey_glass_agrees_with_the_method_of_steps():
    exact = by_steps(lambda x, u: 2 * u / (1 + u**10) - x, lambda t: np.array([0.9]), 2, 20)
    run = contin.simulate(load("mackey_glass").with_values(tau=2), times=[3, 11, 20])
    assert run["x"] == pytest.approx([exact(t)[0] for t in run.times], rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "values", "expected"),
    [
        ("x(0)=1+t", {}, [0.5, -1 / 3]),
        ("x(0)=1+t;init x=3", {}, [2.5, -1 / 3]),  # a jump at the start
        ("x(0)=0;init x=2", {}, [2, 0]),  # the history that XPPAUT has by default
        ("x(0)=1+t", {"x": 2}, [0, -1]),  # a state that is set has been constant
    ],
)
def test_histories(lines, values, expected):
    run = contin.simulate(model(f"x'=-delay(x,1);{lines}").with_values(values), times=[1, 2])
    assert run["x"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("season", [0, 0.1])
def test_an_epidemic_returns_on_time_from_a_deep_trough(season):
    def rates(now, then):
        (s, log_i, t), b = now, 5 * (1 + season * math.cos(now[2]))
        infected = b * then[0] * math.exp(then[1] - log_i)
        return [0.002 * (1 - s) - b * s * math.exp(log_i), infected - 1, 1 + 0 * t]

    exact = by_steps(rates, lambda t: np.array([0.99, math.log(0.001), t]), 1, 300)
    text = f"b=5*(1+{season}*cos(t));s'=0.002*(1-s)-b*s*i;i'=b*delay(s*i,1)-i;init s=0.99,i=0.001"
    run = contin.simulate(model(text), times=[100, 300])
    assert run["i"][0] < 1e-15
    assert np.log(run["i"]) == pytest.approx([exact(t)[1] for t in run.times], abs=1e-5)


def test_a_cycle_with_deep_troughs_has_no_positive_exponent():
    text = "s'=0.2*delay(i,365)-b*s*i+4e-5*(1-s);i'=b*delay(s*i,3)-0.2*i;par b=1;init s=0.99,i=1e-3"
    assert np.abs(contin.orbits(model(text), b=(0.8, 1), count=2).lyapunov).max() < 0.003


@pytest.mark.parametrize(("start", "is_told"), [("init x=1", True), ("X(0)=1", False), ("", False)])
def test_a_file_for_xppaut_is_told_of_its_other_history(start, is_told):
    run = contin.simulate(model(f"x'=-delay(x,1);@ delay=2;{start}"), 1)
    assert ("write x(0)=0" in " ".join(run.notes)) == is_told


def test_switches_and_events_are_met_a_lag_later():
    relay = contin.simulate(model("x'=-sign(delay(x,1));init x=0.3"), times=[1.3, 10])
    assert relay["x"] == pytest.approx([-1, -0.3], abs=1e-9)
    dosed = model("x'=0;y'=delay(x+k,2);par k=0;global 1 t-1 {x=5};global 1 t-1.5 {k=1}")
    assert contin.simulate(dosed, times=[3, 4.5])["y"] == pytest.approx([0, 8.5], abs=1e-9)


def test_a_brief_pulse_in_the_past_is_not_stepped_over():
    pulse = model("x'=-2e4*(t-1)*exp(-1e4*(t-1)^2);y'=delay(x,500)")
    assert contin.simulate(pulse, times=[1000])["y"] == pytest.approx(math.pi**0.5 / 100, rel=1e-4)


def test_outputs_and_nested_delays():
    text = "x'=1;y'=delay(delay(x,1)*t,2);z'=del_shft(y,-1,1);aux late=delay(x,3)^2"
    run = contin.simulate(model(text), times=[2, 5])
    assert run["late"] == pytest.approx([0, 4], abs=1e-9)
    assert run["y"] == pytest.approx([0, 14 / 3], abs=1e-9)
    assert run["z"] == pytest.approx([0.5, 8], abs=1e-9)


@pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")
def test_a_history_agrees_with_xppaut(tmp_path):
    text = "x'=-delay(y,1.5)-x\ny'=x*(1-delay(x,0.5))\nx(0)=cos(t)\ny(0)=t/2\ninit x=1,y=0.3\n"
    (tmp_path / "m.ode").write_text(text + "@ delay=3,total=6,dt=0.0001,nout=10000\ndone\n")
    subprocess.run(["xppaut", "m.ode", "-silent"], cwd=tmp_path, capture_output=True, check=True)
    times, x, y = np.loadtxt(tmp_path / "output.dat").T
    run = contin.simulate(tmp_path / "m.ode", times=times.round(3))
    assert np.array([run["x"], run["y"]]) == pytest.approx(np.array([x, y]), abs=5e-4)


def test_the_lyapunov_exponent_of_a_rest_is_its_leading_root():
    found = contin.orbits(model("x'=-a*delay(x,1);par a=1;init x=1"), a=(0.2, 1.2), count=3)
    assert found.lyapunov == pytest.approx(lambertw(-found.values).real, rel=2e-3)


def hutchinson(t, y, r=1.0, tau=1.0):
    return r * y * (1 - contin.delay(y, tau))


N, T, TAU = sympy.Function("n"), *sympy.symbols("t tau")


@pytest.mark.parametrize(
    "make",
    [
        lambda: contin.Model.from_function(hutchinson, {"n": 0.5}),
        lambda: contin.Model.from_equations({"n": "n*(1-delay(n,tau))"}, {"tau": 1}, {"n": 0.5}),
        lambda: contin.Model.from_equations({N: N(T) * (1 - N(T - TAU))}, {TAU: 1}, {N: 0.5}),
    ],
)
def test_the_python_forms(make):
    result = contin.diagram(make(), tau=(0, 2), cycles=False)
    assert places(result, "H") == pytest.approx([math.pi / 2], rel=1e-9)


def test_a_function_with_a_delay_must_be_traceable():
    def rounded(t, y, tau):
        return [-float(contin.delay(y[0], tau))]

    with pytest.raises(contin.InputError, match="has a delay, so it must be traced"):
        contin.Model.from_function(rounded, [1], {"tau": 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x'=-delay(x,-1)", "line 2: Negative delays .* this one is -1"),
        ("x'=-delay(x,p-0.5)", "line 2: Negative delays .* -0.5 at p = 0"),
        ("x'=-delay(x,1/p)", "line 2: The delay has no finite value at p = 0"),
        ("x'=-delay(x,1+x^2)", "line 2: State-dependent delays"),
        ("x'=-delay(x,1+t)", "line 2: Delays that change with time"),
        ("x'=-x+delay(x',1)", "line 2, column 13: Neutral delays"),
        ("v=-x+p*delay(v,1);x'=v", "line 2, column 14: Neutral delays"),
        ("x'=-int{exp(-t)#x}", "line 2.* distributed delays"),
        ("x(t+1)=p*delay(x,1)", "line 2: Delays in maps"),
        ("x'=-x(t-1)", r"Write its past as delay\(x, LAG\)"),
        ("x'=p-delay(x,1);global 1 x-2 {x=0}", "both a delay and the event on line 3"),
        ("x'=p*heav(sin(t))-delay(x,1)", "both a delay and a forcing that jumps"),
    ],
)
def test_what_is_refused_is_named(text, cause):
    with pytest.raises(contin.InputError, match=cause):
        diagram(f"par p=1;{text}", p=(0, 1))


@pytest.mark.parametrize(
    ("rate", "cause"),
    [(N(T - TAU).diff(T), "Neutral"), (sympy.Integral(N(TAU), (TAU, T - 1, T)), "Distributed")],
)
def test_sympy_is_refused_by_name(rate, cause):
    with pytest.raises(contin.InputError, match=cause):
        contin.Model.from_equations({N: rate}, {TAU: 1})


def test_basins_say_that_they_do_not_apply():
    with pytest.raises(contin.InputError, match="whole histories"):
        contin.basins(load("two_neurons"), x1=(0, 1), x2=(0, 1))


def test_the_commands_show_the_delay_and_the_roots(capsys):
    assert main(["info", "gestating_predators"]) == 0
    assert "y1' = delay(f1, tau) - d1*y1" in capsys.readouterr().out
    rest = contin.equilibria(model("x'=-delay(x,1)"))[0]
    exact = sorted((lambertw(-1, k) for k in range(-2, 2)), key=lambda z: (-z.real, -z.imag))
    assert rest.spectrum[:4] == pytest.approx(exact, rel=1e-9) and rest.subtype == "focus"
