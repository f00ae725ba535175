"""Simulation with switches, events and noise, against closed forms."""

import math

import numpy as np
import pytest

import contin

PI = math.pi


def model(text):
    return contin.Model.from_text(text.replace("|", "\n"))


@pytest.mark.parametrize(
    ("text", "time", "wanted"),
    [
        # Brief pulses, sharp and smooth
        ("x'=heav(.5-abs(t-700))", 10_000, 1),
        ("x'=heav(.01-mod(t,10))", 1000, 1),
        ("x'=heav(sin(t)-.99999)", 200 * PI, 200 * math.acos(0.99999)),
        ("x'=exp(-((t-5000)/.5)^2)", 20_000, math.sqrt(PI) / 2),
        ("x'=tanh((t-5000)/.01)-tanh((t-5001)/.01)", 20_000, 2),
        ("x'=f(t)|table f % 3 0 2 t^2", 3, 8.5),
        ("x'=sqrt(t)+t^10", 1, 2 / 3 + 1 / 11),
        ("x'=t^2*(1+1e-4/(1+exp(-1e6*(t^2-81))))", 10, 1000 / 3 + 1e-4 * 271 / 3),
        ("x'=(t-5)/(exp(t-5)-1)+(5-t)/(exp(5-t)-1)-(t-5)/tanh((t-5)/2)+1", 10, 10),
        # Switches in a state
        ("x'=max(0,y-1)|y'=1", 1.05, 0.05**2 / 2),
        ("x'=heav(y-.999)|y'=z|z'=-y|init z=1", 20 * PI, 20 * math.acos(0.999)),
        ("x'=if(x>0)then(-1-sqrt(x))else(-1)|init x=1", 5, -3 - 2 * math.log(2)),
        ("x'=heav(sin(c)-.99)|c'=20", 100 * PI, 100 * math.acos(0.99)),
        ("x'=exp(-((c-50.123)/.001)^2)/.001|c'=1", 100, math.sqrt(PI)),
        ("x'=exp(-((t-50.123-y)/.001)^2)/.001|y'=-y|init y=1", 100, math.sqrt(PI)),
        ("x'=sqrt(abs(y))|y'=-1|init y=1", 2, 4 / 3),
        ("x'=max(y,0)^1.5-1|y'=-1", 2, -2),
        ("x'=-sqrt(max(x,0))|init x=1", 10, 0),
        # Sliding, and leaving it
        ("x'=-sign(x)+.5*sin(t)|init x=1.1", 50, 0),
        ("x'=-sign(x)+t/4|init x=.1", 6, 0.5),
        ("x'=1.5-flr(x)", 9, 2),
        ("x'=sign(y)+sign(z)|y'=.3-sign(y)|z'=-.5-sign(z)|init y=.7,z=3", 10, 1 + 2.7 + 2 - 4),
        ("x'=1-2*heav(y)+.1*heav(x)|y'=-1", 3, 3.3),  # two switches at once are not one
        ("x'=y|y'=-x-.3*sign(y)|init x=2", 30, -0.2),
        ("x'=-sign(x)|global 1 t-2 {x=5}|init x=1", 3, 4),
        # Events
        ("x'=0|v'=2-v|global 1 v-1 {v=0;x=x+1}", 100, 100 // math.log(2)),
        ("x'=0|c'=1|global 1 sin(c) {x=x+1}", 1000, 159),
        ("x'=0|c'=d|d'=1-d|global 1 sin(c) {x=x+1}|init d=1", 1000, 159),
        ("x'=a|global 0 t {x=3;a=x}|par a=1", 1, 6),
        ("x'=1|global 1 t {x=9}", 1, 1),
        ("x'=0|y'=-1|global -1 y {x=t}|global 1 y {x=-1}|init y=2.5", 4, 2.5),
        ("x'=0|y'=0|global 1 (y-1)*heav(1-t) {x=1}", 4, 0),
        ("x'=0|y'=0|global 1 y-1 {x=t}|global 1 t-2 {y=3}", 4, 2),
        ("x'=-x|global 1 t-1 {x=x+1}", 2, 1 / math.e),
        ("x(t+1)=x+1|global 1 x-4.5 {x=0}", 12, 2),
        # XPPAUT runs this from 0/0
        ("x'=y/(x+y)|y'=0", 1, 0),
    ],
)
def test_closed_forms(text, time, wanted):
    for run in (contin.simulate(model(text), times=[time]), contin.simulate(model(text), time)):
        assert (run["x"][-1], run.warnings) == (pytest.approx(wanted, rel=2e-5, abs=1e-8), ())


def test_an_event_has_a_row_on_either_side_and_reports_what_it_sets():
    run = contin.simulate(model("x'=a|aux y=a*x|global 1 x-1 {x=0;a=2*a}|par a=1"), 1.2)
    [k] = np.flatnonzero(np.diff(run.times) == 0)
    assert run.times[k] == pytest.approx(1)
    assert [run[name][k : k + 2] for name in "xa"] == [pytest.approx([1, 0]), pytest.approx([1, 2])]
    assert run["y"][-1] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            "y'=v|v'=-10|global -1 y {v=-v/2}|init y=5",
            "t = 3: the event on line 3 repeats ever faster",
        ),
        ("x'=1|global 1 x-1 {arret=1}", "t = 1: the event on line 2 halts"),
        ("x'=1|global 1 x-1 {x=-1}|global -1 x {x=2}", "t = 1: events trigger each other"),
        ("x'=sqrt(x-1)", "t = 0: the equation of x has no value"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(text, warning):
    assert warning in contin.simulate(model(text), 10).warnings[0]


def test_the_natural_duration_covers_a_late_pulse():
    run = contin.simulate(model("x'=heav(t-900)*heav(901-t)-x"))
    assert run["x"].max() == pytest.approx(1 - 1 / math.e) and run.times[-1] < 5000


def test_noise_repeats_with_its_seed_and_has_the_right_variance():
    source = model("x'=-x+s*w|aux drive=w|wiener w|par s=2|@ dt=.02")
    first, again, other = (contin.simulate(source, 2000, seed=k) for k in (1, 1, 2))
    assert np.array_equal(first["x"], again["x"]) and first["x"][-1] != other["x"][-1]
    assert first["x"].var() == pytest.approx(2, rel=0.1)  # s^2/2
    assert first["drive"].var() == pytest.approx(1 / 0.02, rel=0.05)
    sampled = contin.simulate(source, times=np.arange(1, 101) * 20.0, seed=1)
    assert sampled["x"][-1] == pytest.approx(first["x"][-1], abs=1e-6)


@pytest.mark.parametrize(("method", "drift"), [("euler", -0.5), ("rk4", 0)])
def test_multiplicative_noise_means_what_it_does_in_xppaut(method, drift):
    """log x is W - t/2 in Ito's sense, and W in Stratonovich's."""
    run = contin.simulate(model(f"x'=x*w|y'=w|wiener w|init x=1|@ meth={method}"), 8)
    assert np.log(run["x"][-1]) == pytest.approx(run["y"][-1] + drift * 8)


def test_each_call_draws_its_own_numbers():
    run = contin.simulate(model("f(a)=normal(a,2)|x(t+1)=f(3)|y(t+1)=f(3)|z(t+1)=ran(4)"), 5000)
    assert [run[name].mean() for name in "xyz"] == pytest.approx([3, 3, 2], abs=0.1)
    assert np.cov([run[name] for name in "xyz"]) == pytest.approx(np.diag([4, 4, 4 / 3]), abs=0.25)


def test_a_very_long_run_can_be_drawn(tmp_path):
    times = np.linspace(0, 3e5, 3 * 10**6)
    waves = {"x": np.sin(times), "y": np.cos(times)}
    waves["y"][1_234_567] = 5
    run = contin.Simulation(model("x'=y|y'=-x"), times, waves)
    for figure in (run.plot(), run.plot_phase()):
        figure.savefig(tmp_path / "f.png")
        assert max(np.nanmax([0, *line.get_ydata()]) for line in figure.axes[-1].lines) == 5
        assert max(len(line.get_ydata()) for line in figure.axes[0].lines) < 50_000


def test_rounding_starts_no_epidemic():
    """The fast exchange makes the steps implicit, and the infectious would grow from any trace."""
    text = "a'=1e4*(s-a)+900*i|s'=1e4*(a-s)+1-s-7e3*s*i|e'=7e3*s*i-50*e|i'=50*e-900*i|init s=3,a=1"
    run = contin.simulate(model(text), times=[50])
    assert (run["e"][0], run["i"][0], run["s"][0]) == (0, 0, pytest.approx(1))


def test_a_cascade_of_real_powers_starts_from_zero():
    """x_k is a power of t, which the first steps get wrong in sign as well as in size."""
    run = contin.simulate(model("x0'=1|x[1..4]'=x[j-1]^2.5"), times=[2])
    factor, power = 1, 1
    for _ in range(4):
        factor, power = factor**2.5 / (2.5 * power + 1), 2.5 * power + 1
    assert run.warnings == () and run["x4"] == pytest.approx(
        [factor * 2**power], rel=1e-3, abs=1e-9
    )
