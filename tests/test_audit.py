"""What only simulation finds, and the budget. Expected values are closed forms or SciPy's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import diagram, load, places, reasons, run

import contin


def polar(radial, turning="1"):
    """r' = r radial(q) with q = r^2."""
    return f"q = x^2 + y^2;g = {radial};w = {turning};x' = g*x - w*y;y' = g*y + w*x"


def settled(field, start, duration, event):
    """The times at which the event's function rises through zero, in the run's second half."""
    event.direction = 1
    run = solve_ivp(field, (0, duration), start, "LSODA", rtol=1e-9, atol=1e-12, events=event)
    return run.t_events[0][run.t_events[0] > duration / 2]


def test_cycles_with_no_hopf_point_in_the_range():
    text = polar("-(q - a)*(q - 4)") + ";par a=1;init x=0.1"
    result = diagram(text, a=(0.5, 2), at={"a": 1.44})
    radii = {p.stable: p.cycle.maxima["x"] for p in result.points("AT") if p.cycle}
    assert radii == pytest.approx({True: 2, False: 1.2}, rel=1e-6) and not result.warnings


def test_the_unstable_cycle_about_the_only_attractor():
    result = diagram(polar("q - a") + ";par a=1;init x=0.1", a=(0.5, 2), at={"a": 1.44})
    [cycle] = [point for point in result.points("AT") if point.cycle]
    assert not cycle.stable and cycle.cycle.maxima["x"] == pytest.approx(1.2, rel=1e-6)


def test_irregular_motion_is_recorded_and_drawn():
    # The logistic map's cascade ends at 3.5699457.
    result = diagram("x(t+1) = r*x*(1 - x);par r=3;init x=0.3", r=(2.8, 3.8))
    assert result.irregular[0][0] == pytest.approx(3.5699, abs=0.01)
    assert result.irregular[-1][1] == 3.8 and not result.warnings
    legend = result.plot().axes[0].get_legend()
    assert "irregular motion" in [text.get_text() for text in legend.get_texts()]


def test_a_barely_doubled_cycle_is_no_irregular_motion():
    # (u, v) grows at the rate a along a line that turns half as fast as the unit circle (x, y).
    # So the attractor has the period 4 pi, and its two loops lie 2 sqrt(a) / 2000 apart.
    text = polar("1 - q") + ";u = m - x;v = n - y;k = (a - 1)/2 - 4e6*(u^2 + v^2);h = (a + 1)/2"
    text += ";m' = g*x - y + k*u + h*(x*u + y*v) - v/2;n' = g*y + x + k*v + h*(y*u - x*v) + u/2"
    result = diagram(text + ";par a=1;init x=1, m=1.001", a=(0.5, 1.5), at={"a": 0.8})
    periods = [point.period for point in result.points("AT") if point.stable]
    assert periods == pytest.approx([4 * np.pi], rel=1e-5)
    assert not (result.irregular or result.warnings)


def test_the_widest_window_in_chaos_is_found_in_a_wide_range():
    # This logistic map is chaotic only for |a - 100| < 0.56. Period 3 begins at r = 1 + sqrt(8).
    # At the model's own value, it has a cycle of period 28.
    text = "r = 2.5 + 1.4/(1 + (a - 100)^2);x(t+1) = r*x*(1 - x);par a=100.1;init x=0.3"
    result = diagram(text, a=(50, 150))
    onset = np.sqrt(1.4 / (np.sqrt(8) - 1.5) - 1)
    assert pytest.approx(onset, rel=1e-6) in [abs(p.parameters["a"] - 100) for p in result.points()]
    assert result.irregular and not result.warnings


def test_a_long_cycle_is_followed_where_there_is_no_chaos():
    # A turn by 1/15 of the circle, and a pull towards the roots of (x + iy)^15 = 1.
    text = "w = atan2(y, x);u = w + (2*pi - a*sin(15*w))/15;x(t+1) = cos(u);y(t+1) = sin(u)"
    result = diagram(text + ";par a=1;init x=1, y=0.1", a=(0.5, 0.9), at={"a": 0.7})
    [point] = [point for point in result.points("AT") if point.stable]
    assert point.period == 15 and complex(*point.state.values()) ** 15 == pytest.approx(1)


def test_a_cycle_through_jumps_is_no_irregular_motion():
    # The unit circle is run at speed 1 below the x axis and 1 + a above it. Two such clocks pull
    # at each other so weakly that any error at a jump stays in their lag for long.
    text = "g = 1 - x^2 - y^2;w = 1 + a*heav(y);x' = g*x - w*y;y' = g*y + w*x;h = 1 - u^2 - v^2"
    text += ";k = 1 + a*heav(v) + 0.02*(y*u - x*v);u' = h*u - k*v;v' = h*v + k*u"
    result = diagram(text + ";par a=2;init x=1, u=1, v=0.01", a=(1, 3), at={"a": 2}, budget=0.3)
    periods = [point.period for point in result.points("AT") if point.stable]
    assert periods == pytest.approx([np.pi * (1 + 1 / 3)], rel=1e-4) and not result.irregular
    for branch in (branch for branch in result.branches if branch.kind == "cycle"):
        assert branch.period == pytest.approx(np.pi * (1 + 1 / (1 + branch["a"])), rel=1e-3)


def test_a_rotation_is_not_taken_for_growth_without_bound():
    result = diagram("x' = a - sin(x);par a=0.5", a=(0, 2))
    assert result.region_at(a=1.5).label == "x oscillates" and not result.warnings
    assert not any("without bound" in text for text in result.notes)


def test_a_trace_with_too_few_simulations_is_a_warning():
    result = diagram("x(t+1) = a*min(x, 1 - x);par a=1.5;init x=0.3", a=(1.2, 1.9), budget=0.004)
    assert result.irregular and any("so few simulations" in text for text in result.warnings)


def test_a_region_is_divided_where_chaos_ends():
    # A tent map of slope a is chaotic in [0, 1] for 1 < a < 2, and lets all escape beyond.
    text = "x(t+1) = a*min(x, 1 - x);y(t+1) = b*y + 1;par a=1.5, b=0.5;init x=0.3"
    result = diagram(text, a=(1.5, 2.5), b=(0.1, 0.6), budget=0.3)
    assert result.region_at(a=1.97, b=0.3).attractors == ("not periodic",)
    assert result.region_at(a=2.03, b=0.3).attractors == ("unbounded",)


def test_a_deep_trough_makes_no_false_cycle():
    # With births, SEIR has one attractor (Li and Muldowney 1995). Between its first epidemics,
    # the infected fall by dozens of decades.
    text = "s' = m*(1 - s) - b*s*i;e' = b*s*i - (1 + m)*e;i' = e - (1 + m)*i;par b=3, m=0.002"
    result = diagram(text + ";init s=1, i=1e-4", b=(2, 9))
    assert {branch.kind for branch in result.branches} == {"equilibrium"}
    assert not (result.warnings or result.irregular)


def test_a_slow_spiral_is_no_cycle():
    text = "x' = -d*(x - 1) - (y - 1);y' = (x - 1) - d*(y - 1);par d=1e-5;init x=1.001, y=1"
    result = diagram(text, d=(1e-6, 1e-4))
    assert [(b.kind, b.stable) for b in result.branches] == [("equilibrium", True)]
    assert not result.warnings


def test_a_cycle_may_dwarf_every_equilibrium():
    # z rests at exp(-40), and follows exp(20 (x - 2)) on a cycle of radius sqrt(a).
    text = polar("a - q") + ";z' = 50*(exp(20*(x - 2)) - z);par a=1;init x=1"
    result = diagram(text, a=(-1, 4))
    [cycles] = [branch for branch in result.branches if branch.kind == "cycle"]
    assert cycles["a"].max() == 4 and set(reasons(result)) == {"range"}


BURSTER = (
    "v' = w - v^3 + 2.8*v^2 + i - z;w' = 1 - 5*v^2 - w;z' = 0.004*(4*(v + 1.56) - z);"
    "par i=2;init v=-1.5, w=-10, z=2"
)


@pytest.mark.parametrize("budget", [0.05, 0.5])
def test_a_burster_has_its_stable_cycle_throughout(budget):
    def field(t, state):
        v, w, z = state
        return [w - v**3 + 2.8 * v**2 + 2.05 - z, 1 - 5 * v**2 - w, 0.004 * (4 * (v + 1.56) - z)]

    rests = settled(field, [-1.5, -10, 2], 4000, lambda t, state: state[0] + 1.3)
    result = diagram(BURSTER, i=(1.8, 2.4), at={"i": 2.05}, budget=budget)
    periods = [point.period for point in result.points("AT") if point.stable]
    assert pytest.approx(rests[-1] - rests[-2], rel=1e-3) in periods
    spans = [(b["i"].min(), b["i"].max()) for b in result.branches if b.stable]
    shown = [any(a <= i <= b for a, b in [*spans, *result.irregular]) for i in np.r_[1.8:2.4:200j]]
    assert np.mean(shown) > 0.95


def test_a_kinked_cycle_is_shown_once():
    text = "x' = max(0, 9 - z) - x;y' = 4*x - y;z' = 4*y - k*z;par k=1;init x=1, y=2, z=3"
    result = diagram(text, k=(0.8, 1.2), at={"k": 1.1})
    assert len([point for point in result.points("AT") if point.cycle]) == 1


def test_the_budget_gives_one_note_and_repeats():
    first, second = (diagram(BURSTER, i=(1.8, 2.4), budget=0.02) for _ in range(2))
    assert first.to_dict() == second.to_dict()
    assert len([note for note in first.notes if "The budget left out" in note]) == 1


def test_a_parameter_may_be_named_budget():
    result = diagram("x' = budget - x^2;par budget=1", budget=(-1, 1))
    assert places(result, "LP") == pytest.approx([0], abs=1e-8)


@pytest.mark.parametrize("factor", ["0", "-1", "nan", "inf"])
def test_a_budget_must_be_a_positive_number(factor, tmp_path):
    done = run("diagram", "competing_predators", f"--budget={factor}", "--out", tmp_path)
    assert done.returncode == 2 and "budget" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("text", ["x' = 1 - a*x", "x' = a - sqrt(x);init x=1"])
def test_infinity_and_the_end_of_the_equations_are_no_faults(text):
    assert not diagram(text + ";par a=1", a=(-1, 2)).warnings


@pytest.mark.parametrize("phase", ["simulating from", "searching", "following", "simulating at"])
def test_an_interrupt_in_any_phase_leaves_a_diagram(phase):
    def stop(text):
        if text.startswith(phase):
            raise KeyboardInterrupt

    with pytest.raises(contin.Interrupted) as caught:
        diagram(polar("a - q") + ";par a=1;init x=1", a=(-1, 1), progress=stop)
    assert "interrupted" in caught.value.diagram.warnings[-1] and caught.value.diagram.plot()


def test_rounding_in_a_stiff_network_is_no_irregular_motion():
    result = contin.diagram(load("conserved_network"), k9=(0.00052, 0.0006))
    assert not result.irregular and "simulated" not in {b.subtype for b in result.branches}


def test_a_slow_cycle_beside_a_face_is_found_though_chaos_takes_the_budget():
    def rates(t, u):
        eaten = 5 * u[0] * u[1] / (1 + 2.585 * u[0])
        return [u[0] * (1 - u[0]) - eaten, eaten - 0.4 * u[1], 0.1 * u[1] / (1 + 2 * u[1])]

    def section(t, u):
        return u[0] - 0.5

    # The top predator invades the cycle of the other two where d2 is its mean intake.
    section.direction = 1
    laps = solve_ivp(rates, (0, 500), [0.5, 0.2, 0], rtol=1e-10, atol=1e-12, events=section)
    intake = np.diff(laps.y_events[0][-2:, 2]) / np.diff(laps.t_events[0][-2:])
    result = contin.diagram(load("food_chain").with_values(b1=2.585), d2=(0.0105, 0.0118))
    assert places(result, "BPC") == pytest.approx(intake, rel=1e-6)
