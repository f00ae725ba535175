"""Periodic forcing, against closed forms, and SciPy on equations of its own."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import diagram, model, places, reasons, run

import contin

DUFFING = "x'=v;v'=-c*v-x-x^3+f*cos(w*t);par w=1,f=0.5,c=0.2"


def flow(rates, state, start, end):
    return solve_ivp(rates, (start, end), state, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]


def monodromy(rates, state, period):
    steps = 1e-5 * np.abs(state).max() * np.eye(len(state))
    ends = [flow(rates, state + h, 0, period) - flow(rates, state - h, 0, period) for h in steps]
    return np.array(ends).T / (2 * steps[0, 0])


def only_cycle(source, value=1.0):
    [point] = contin.diagram(source, a=(value / 2, 2 * value), at={"a": value}).points("AT")
    return point


def from_lines(text):
    return contin.Model.from_text(text.replace("|", "\n"))


def test_the_resonance_curve_of_a_linear_spring():
    [branch] = diagram("x'=v;v'=-0.3*v-x+cos(w*t);par w=1", w=(0.2, 3)).branches
    w = branch["w"]
    assert branch.stable and branch.kind == "cycle" and branch.turns.locking == (1, 1)
    assert branch.period == pytest.approx(2 * np.pi / w, rel=1e-12)
    assert branch.maxima["x"] == pytest.approx(1 / np.hypot(1 - w**2, 0.3 * w), rel=1e-6)
    assert branch["x"] == pytest.approx((1 / (1 - w**2 + 0.3j * w)).real, abs=1e-7)
    assert np.abs(branch.spectrum[:, 0]) == pytest.approx(np.exp(-0.15 * branch.period), abs=1e-6)


def test_folds_of_a_hardening_spring_have_the_multiplier_one():
    result = diagram(DUFFING, w=(1, 2.5), at={"w": 1.5})
    assert sorted(point.stable for point in result.points("AT")) == [False, True, True]
    assert len(result.points("LPC")) == 2 and not result.warnings
    for point in result.points("LPC"):
        w, state = point.parameters["w"], np.array([point.state["x"], point.state["v"]])

        def rates(t, y, w=w):
            return [y[1], -0.2 * y[1] - y[0] - y[0] ** 3 + 0.5 * np.cos(w * t)]

        assert flow(rates, state, 0, point.period) == pytest.approx(state, abs=1e-7)
        multipliers = np.linalg.eigvals(monodromy(rates, state, point.period))
        assert np.abs(multipliers - 1).min() < 1e-5


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("sin(3*t+1)", 2 * math.pi / 3),
        ("sin(t)^2", math.pi),
        ("abs(sin(t))", math.pi),
        ("cos(2*t)+sin(3*t)", 2 * math.pi),
        ("sin(6.2831853*t/5)+heav(1-mod(t,2.5))", 5),
        ("sin(t+sin(2*t))", 2 * math.pi),
        ("mod(t-7,3)", 3),
        ("heav(sin(pi*t)-0.999)", 2),
        ("(-1)^flr(t/2)", 4),
        ("exp(-((mod(t,40)-13)/0.02)^2)", 40),
        ("heav(t-50)*sin(t)", 2 * math.pi),
        ("(1-exp(-t))*sin(t)", 2 * math.pi),
    ],
)
def test_the_period_is_read_from_the_equations(forcing, period):
    source = model(f"x'=a*({forcing})-x/10;par a=1")
    point = only_cycle(source)
    assert point.stable and point.period == pytest.approx(period, rel=1e-8)
    laps = math.ceil(200 / period)
    late = contin.simulate(source, times=[laps * period])
    assert point.state["x"] == pytest.approx(late["x"][0], rel=1e-4, abs=1e-5)


def test_a_pulse_train_is_exact_at_its_edges():
    [branch] = diagram("x'=heav(w-mod(t,2))-x;par w=0.5", w=(0.1, 1.9)).branches
    peak = (1 - np.exp(-branch["w"])) / (1 - np.exp(-2))
    assert branch.maxima["x"] == pytest.approx(peak, rel=1e-8)
    assert branch["x"] == pytest.approx(peak * np.exp(branch["w"] - 2), rel=1e-8)


@pytest.mark.parametrize(
    "doses",
    [
        "global 1 t-next {x=x+a;next=next+3}|par next=3",
        "global 1 t-next {x=x+a;next=t+3}|par next=3",
        "global 0 t-3*n {x=x+a;n=n+1}|par n=1",
        "global 1 c-3 {x=x+a;c=0}|c'=1",
        "global 1 sin(2*pi*t/3) {x=x+a}",
        "#@ event dose when mod(t,3)==0 {x=x+a}",
        "#@ event dose when mod(t,3)>2; delay 1 {x=x+a}",
    ],
)
def test_timed_events_that_repeat(doses):
    point = only_cycle(from_lines(f"x'=-x/2|par a=1|{doses}"))
    peak = 1 / (1 - math.exp(-1.5))
    assert point.period == pytest.approx(3) and point.turns.resets == 1
    assert point.state["x"] == pytest.approx(peak, rel=1e-8)
    assert point.cycle.minima["x"] == pytest.approx(peak - 1, rel=1e-8)
    assert point.spectrum == pytest.approx([math.exp(-1.5)], rel=1e-7)


def test_events_that_switch_a_light_on_and_off():
    events = "global 1 t-dawn {light=1;dawn=dawn+4}|global 1 t-dawn+3 {light=0}"
    point = only_cycle(from_lines(f"x'=a*light-x|par a=1,light=1,dawn=4|{events}"))
    assert point.cycle.maxima["x"] == pytest.approx((1 - math.exp(-1)) / (1 - math.exp(-4)))


def test_a_phase_state_is_forcing():
    result = diagram("x'=cos(th)-x;th'=w;par w=1;init th=1", w=(0.5, 2))
    [branch] = result.branches
    assert branch["x"] == pytest.approx((np.exp(1j) / (1 + 1j * branch["w"])).real, abs=1e-7)
    assert result.regions[0].attractors == ("x oscillates 1:1",)


def test_a_stated_period():
    rounded = model("x'=a*(sin(t)+sin(2.0001*t))-x;par a=1,w=1")
    with pytest.raises(contin.InputError, match="6.283185 and 3.141436 are incommensurate"):
        only_cycle(rounded)
    point = only_cycle(rounded.with_period("2*pi/w"))
    assert point.state["x"] == pytest.approx(-1 / 2 - 2 / 5, rel=1e-3)
    with pytest.raises(contin.InputError, match="do not repeat"):
        only_cycle(rounded.with_period(5))
    with pytest.raises(contin.InputError, match="parameters only"):
        rounded.with_period("x")


def test_an_untraced_function_needs_its_period():
    def rates(t, y, a):
        return [a * math.cos(float(t)) - float(y[0])]

    source = contin.Model.from_function(rates, {"x": 1}, {"a": 1})
    with pytest.raises(contin.InputError, match="with_period"):
        only_cycle(source)
    assert only_cycle(source.with_period("2*pi")).state["x"] == pytest.approx(0.5, rel=1e-6)


def test_invasion_of_a_seasonal_state_from_amplitude_zero():
    text = "x'=x*(1-x-y);y'=y*(x/(1+e*sin(2*pi*t))-1.25);par e=0;init x=1,y=0.1"
    result = diagram(text, e=(0, 0.8))
    assert places(result, "BPC") == pytest.approx(
        [0.6]
    )  # the mean of the uptake is 1/sqrt(1 - e^2)
    assert [region.attractors for region in result.regions] == [
        ("x steady",),
        ("x, y oscillate 1:1",),
    ]


def test_parametric_resonance_doubles_a_state_of_rest():
    result = diagram("x'=v;v'=-0.1*v-(d+0.5*cos(2*t))*x-x^3;par d=1;init x=0.1", d=(0.3, 1.8))

    def flip(d):
        def rates(t, y):
            return [y[1], -0.1 * y[1] - (d + 0.5 * np.cos(2 * t)) * y[0]]

        matrix = np.array([flow(rates, unit, 0, np.pi) for unit in np.eye(2)])
        return np.linalg.det(matrix + np.eye(2))

    assert places(result, "PD") == pytest.approx([brentq(flip, 0.5, 1), brentq(flip, 1, 1.5)])
    assert [point.subtype for point in result.points("PD")] == ["subcritical", "supercritical"]
    assert result.regions[1].attractors == ("x, v oscillate 1:2",)


def test_a_detached_subharmonic_is_found():
    text = (
        "b=1800*(1+d*cos(2*pi*t));s'=0.02*(1-s)-b*s*y;e'=b*s*y-35.862*e;y'=35.842*e-100.02*y;"
        "par d=0;init s=0.0556,e=0.000527,y=0.000189;#@ nonnegative s,e,y"
    )
    [fold] = diagram(text, d=(0.05, 0.12)).points("LPC")
    assert fold.period == pytest.approx(3) and fold.turns.locking == (1, 3)
    assert fold.parameters["d"] == pytest.approx(0.0882269896425, rel=1e-6)  # by AUTO-07p


def test_the_tongue_of_a_driven_phase_oscillator():
    result = diagram("th'=w+k*sin(t-th);par w=1,k=0.3", w=(0.5, 1.5), k=(0.1, 0.4))
    assert [branch.kind for branch in result.branches] == ["LPC", "LPC"]
    for edge in result.branches:
        assert np.abs(edge["w"] - 1) == pytest.approx(edge["k"], abs=1e-7)
    labels = sorted(region.label for region in result.regions)
    assert labels == ["not periodic", "not periodic", "th oscillates 1:1"]


def test_a_torus_point_in_closed_form():
    # In the frame that turns with the force, the trace vanishes at r^2 = 1/2.
    text = "r=x^2+y^2;x'=x-3*y-r*x+0.6*cos(w*t);y'=y+3*x-r*y+0.6*sin(w*t);par w=3;init x=1"
    result = diagram(text, w=(3, 3.7), budget=0.2)
    assert places(result, "NS") == pytest.approx([3 + math.sqrt(2 * 0.36 - 0.25)])


def test_a_range_may_reach_the_frequency_zero():
    result = diagram("x'=cos(w*t)-x;par w=1", w=(0, 2))
    assert reasons(result) == ["period", "range"] and not result.warnings


def test_sensitivities_of_forced_points():
    text = "x'=x*(r+sin(t)+e*sin(u*t)-x-k);par r=1,k=0.5,e=1,u=2;init x=1"
    [point] = diagram(text, k=(0.5, 1.5)).with_sensitivity().points("BPC")
    assert point.sensitivity["r"] == pytest.approx(1) and np.isnan(point.sensitivity["u"])


def test_following_from_a_saved_point(tmp_path):
    diagram(DUFFING, w=(1, 2.5)).save(tmp_path / "line.contin")
    saved = contin.Diagram.load(tmp_path / "line.contin")
    assert saved.point("LPC2").turns == contin.Turns({}, 0, (1, 1))
    curve = contin.follow(
        saved.model, saved.point("LPC2"), w=(1, 2.5), f=(0.45, 0.55), at={"f": 0.5}
    )
    assert curve.points("AT")[0].parameters["w"] == pytest.approx(1.65767045186)  # by AUTO-07p


def test_the_stroboscopic_section():
    source = model("x'=a*cos(t)-x;par a=1")
    section = contin.simulate(source, 30).section
    assert section.times == pytest.approx(2 * np.pi * np.arange(5))
    assert section["x"] == pytest.approx((1 - np.exp(-section.times)) / 2, abs=1e-8)
    orbits = contin.orbits(source, a=(1, 2), count=3, steps=1000)
    for value, samples in zip(orbits.values, orbits.samples, strict=True):
        assert samples == pytest.approx(value / 2, abs=1e-4)
    assert orbits.lyapunov == pytest.approx(-1, rel=1e-3)
    assert contin.simulate(model("x'=-x;init x=1"), 1).section is None


def test_basins_of_two_responses_that_mirror_each_other():
    found = contin.basins(model("x'=x-x^3+0.1*sin(t)"), x=(-2, 2), count=2000)
    edge = 0.05  # the unstable response is about -0.05 (sin t + cos t)
    assert sorted(b.share for b in found.attractors) == pytest.approx(
        [0.5 - edge / 4, 0.5 + edge / 4], abs=0.002
    )


def test_a_sweep_of_the_amplitude(tmp_path):
    source = model("x'=x*(1/(1+e*sin(t))-k-x);par e=0,k=1;init x=1")
    table = contin.sweep(source, k=(0.5, 2), grid={"e": [0.6]}, out=tmp_path).to_pandas()
    assert list(table[table["type"] == "BPC"]["k"]) == pytest.approx([1.25])


def test_the_command_takes_a_period_and_prints_the_locking(tmp_path):
    (path := tmp_path / "m.ode").write_text("x'=a*(sin(t)+sin(2.0001*t)/9)-x\npar a=1")
    done = run("diagram", path, "--vary", "a=1:2", "--period", "2*pi", "--out", tmp_path, "--json")
    assert [branch["locking"] for branch in json.loads(done.stdout)["branches"]] == [[1, 1]]
    assert "no equilibria" in run("equilibria", path, "--period", "2*pi").stderr


def test_a_pulse_train_in_a_python_function():
    def pulsed(t, y, a=1.0):
        return [(a if t % 2 < 1 else 0) - y[0]]

    point = only_cycle(contin.Model.from_function(pulsed, [0]))
    assert point.state["y"] == pytest.approx(1 / (1 + math.e))


def test_a_table_of_seasons_is_followed_through_its_corners():
    point = only_cycle(from_lines("table f % 11 0 1 t*(1-t)|x'=a*f(mod(t,1))-x|par a=1"))
    knots = np.linspace(0, 1, 11)
    gain = flow(lambda t, x: np.interp(t, knots, knots * (1 - knots)) - x, [0.0], 0, 1)[0]
    assert point.spectrum == pytest.approx([1 / math.e], rel=1e-5)
    assert point.state["x"] == pytest.approx(gain / (1 - 1 / math.e), rel=1e-5)


@pytest.mark.parametrize("period", ["1/0", "0", "-1", "5"])
def test_a_wrong_period_is_refused(period):
    with pytest.raises(contin.InputError, match="Correct it"):
        contin.diagram(model(DUFFING).with_period(period), f=(0, 1))


def test_a_doubled_cycle_ends_on_its_half():
    # A step across this narrow window can land on the cycle of 12 periods, run through twice.
    text = "x'=0.4-2.2*x+x^2*y+f*cos(0.81*t);y'=1.2*x-x^2*y;par f=0.05;init x=0.4,y=3"
    stable = [p for p in diagram(text, f=(0, 0.3)).at(f=0.0685) if p.stable]

    def rates(t, u):
        x, y = u
        return [0.4 - 2.2 * x + x * x * y + 0.0685 * math.cos(0.81 * t), 1.2 * x - x * x * y]

    [point] = stable
    start = [point.state["x"], point.state["y"]]
    assert flow(rates, start, 0, point.period) == pytest.approx(start, rel=1e-4)
    assert flow(rates, start, 0, point.period / 2) != pytest.approx(start, rel=1e-3)


def test_the_phase_alone_is_no_attractor():
    result = diagram("x'=a+sin(t);par a=1", a=(0.5, 2))
    assert not result.branches and "steady" not in result.regions[0].label and result.warnings


def test_a_resonance_that_overhangs_the_end_of_the_range():
    text = "x'=v;v'=f*cos(1.7668*t)-.13084*v-x-.57204*x^3;par f=.3;init v=-.46"
    result = diagram(text, f=(0.10667, 0.52403))
    [fold] = places(result, "LPC")
    # One harmonic of amplitude a has 3 b a^2 / 4 = w^2 - 1 at the peak, where f = d w a.
    assert fold == pytest.approx(0.13084 * 1.7668 * (2.1216 / 0.42903) ** 0.5, rel=0.02)
    assert len(result.region_at(f=0.52).attractors) == 2
