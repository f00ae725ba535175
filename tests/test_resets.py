"""Cycles with resets, against closed forms and SciPy's event location."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import places, reasons

import contin

IZHIKEVICH = "v'=0.04*v^2+5*v+140-u+i|u'=a*(b*v-u)|global 1 v-30 {v=c;u=u+d}|init v=-56,u=-110|"


def model(text):
    return contin.Model.from_text(text.replace("|", "\n"))


def diagram(text, **options):
    return contin.diagram(model(text), **options)


def only(result, kind):
    [branch] = [branch for branch in result.branches if branch.kind == kind]
    return branch


def next_reset(u, a, b, c, d, i):
    """From one reset of Izhikevich's cell: u after the next, and the time to it."""

    def spike(t, y):
        return y[0] - 30

    def rates(t, y):
        return [0.04 * y[0] ** 2 + 5 * y[0] + 140 - y[1] + i, a * (b * y[0] - y[1])]

    spike.terminal = True
    run = solve_ivp(rates, (0, 500), [c, u], "DOP853", events=spike, rtol=1e-12, atol=1e-12)
    return run.y[1, -1] + d, run.t[-1]


def test_a_leaky_cell_rests_below_its_threshold_and_fires_above():
    result = diagram("v'=(i-v)/10|global 1 v-1 {v=0}|par i=1.5", i=(0.5, 3))
    rest, firing = only(result, "equilibrium"), only(result, "cycle")
    assert rest["i"].max() == pytest.approx(1) and not result.warnings
    assert reasons(result) == ["range", "range", "threshold", "threshold"]
    i = firing["i"][firing["i"] > 1.001]
    assert firing.period[firing["i"] > 1.001] == pytest.approx(10 * np.log(i / (i - 1)), rel=1e-8)
    assert [region.label for region in result.regions] == ["v steady", "v oscillates"]


def test_an_equilibrium_beyond_a_threshold_that_resets_nothing_of_it_attracts():
    result = diagram("v'=i-v|s'=-s|global 1 v-1 {s=s+1}|par i=0", i=(0.5, 3))
    assert only(result, "equilibrium").stable and reasons(result) == ["range", "range"]


def test_a_reset_onto_a_repeller_is_homoclinic():
    result = diagram("v'=i+v^2|global 1 v-10 {v=0.5}|par i=0.5|init v=0.5", i=(-0.5, 1.5))
    assert places(result, "HOM") == pytest.approx([-0.25])


@pytest.mark.parametrize(
    ("values", "resets"),
    [
        ({"a": 0.2, "b": 2, "c": -56, "d": -11, "i": -99}, 1),
        ({"a": 0.02, "b": 0.2, "c": -50, "d": 2, "i": 11}, 5),
    ],
)
def test_multipliers_hold_the_saltation(values, resets):
    text = IZHIKEVICH + "par " + ",".join(f"{name}={value}" for name, value in values.items())
    i = values["i"]
    points = diagram(text, i=(i - 0.01, i + 0.01), at={"i": i}).points("AT")
    [point] = [point for point in points if point.stable]
    assert point.turns.resets == resets and point.state["v"] == pytest.approx(values["c"])

    def lap(u):
        period = 0
        for _ in range(resets):
            u, time = next_reset(u, **values)
            period += time
        return u, period

    u = point.state["u"]
    assert lap(u) == pytest.approx((u, point.period), rel=1e-7)
    slope = (lap(u + 1e-4)[0] - lap(u - 1e-4)[0]) / 2e-4
    assert point.spectrum == pytest.approx([slope], abs=1e-5)


def test_a_subcritical_doubling_and_its_curve():
    text = IZHIKEVICH + "par a=0.2,b=2,c=-56,d=-11,i=-99"
    [point] = diagram(text, d=(-11.85, -10.5), budget=0.2).points("PD")
    assert point.parameters["d"] == pytest.approx(-11.7938567511) and point.subtype == "subcritical"
    [curve] = contin.follow(model(text), point, d=(-13, -10.5), c=(-56.2, -55.8)).branches
    for row in (0, -1):
        values = {"a": 0.2, "b": 2, "i": -99, "c": curve["c"][row], "d": curve["d"][row]}
        ends = [next_reset(curve["u"][row] + h, **values)[0] for h in (1e-4, -1e-4)]
        assert (ends[0] - ends[1]) / 2e-4 == pytest.approx(-1, abs=1e-4)


def test_birth_pulses_invade_and_double():
    result = diagram("n'=-n|c'=1|global 1 c-1 {n=n+b*n*exp(-n);c=0}|par b=5|init n=1", b=(1, 45))
    threshold = math.e - 1
    assert places(result, "BPC", "PD") == pytest.approx(
        [threshold, threshold * math.exp(2 / (1 - 1 / math.e))]
    )
    assert result.point("PD1").subtype == "supercritical"
    assert [region.label for region in result.regions] == [
        "all zero",
        "n oscillates 1:1",
        "n oscillates 2:2",
    ]


def test_the_plane_of_a_pulsed_harvest():
    text = "x'=r*x*(1-x)|c'=1|global 1 c-2 {x=(1-h)*x;c=0}|par h=0.3,r=0.5|init x=0.5"
    result = diagram(text, h=(0.1, 0.9), r=(0.2, 1))
    curve = only(result, "BPC")
    assert curve["h"] == pytest.approx(1 - np.exp(-2 * curve["r"]), abs=1e-7)
    assert sorted(region.label for region in result.regions) == ["all zero", "x oscillates 1:1"]


def test_a_forced_cell_grazes_its_threshold_and_locks():
    result = diagram("v'=i-v+sin(2*pi*t)|global 1 v-1 {v=0}|par i=0.5", i=(0.5, 0.85), budget=0.3)
    [silent] = [branch for branch in result.branches if branch.turns.locking == (0, 1)]
    assert silent["i"].max() == pytest.approx(1 - 1 / math.hypot(1, 2 * math.pi), abs=1e-5)
    assert "grazing" in {result.point(end).reason for end in (silent.start, silent.end)}
    assert (1, 5) in {branch.turns.locking for branch in result.branches if branch.stable}
    assert not result.points("PD")  # its map is monotone


def test_a_cycle_below_the_threshold_gives_way_to_one_that_strikes_it():
    text = "r=x^2+y^2|x'=x*(p-r)-y|y'=y*(p-r)+x|global 1 x-1 {x=x/2}|par p=0|init x=0.1"
    result = diagram(text, p=(-0.5, 1.5))
    [end] = [p for p in result.points("END") if p.reason == "grazing" and not p.turns]
    assert end.parameters["p"] == pytest.approx(1, abs=1e-5)
    assert any(b.stable and b.turns and b["p"].max() == 1.5 for b in result.branches)


def test_a_refractory_time_that_an_event_notes_down():
    text = "v'=heav(t-last-0.5)*(i-v)|global 1 v-1 {v=0;last=t}|par i=2,last=-10"
    result = diagram(text, i=(0.5, 3), at={"i": 2})
    assert result.points("AT")[0].period == pytest.approx(0.5 + math.log(2))
    assert only(result, "equilibrium").stable


def test_a_relay_that_events_switch():
    text = "x'=on*k-x|global 1 x-0.8 {on=0}|global -1 x-0.2 {on=1}|par k=1,on=1"
    branch = only(diagram(text, k=(0.9, 2)), "cycle")
    k = branch["k"]
    assert branch.period == pytest.approx(np.log(4 * (k - 0.2) / (k - 0.8)), rel=1e-8)


def test_a_reset_breaks_a_conservation_law_unless_it_keeps_it():
    rates = "a'=-k*a|b'=k*a|par k=1|init a=1|"
    assert list(model(rates + "global -1 a-0.5 {b=b-0.25;a=a+0.25}").totals) == ["total_a"]
    assert not model(rates + "global -1 a-0.5 {a=1}").totals


def test_a_protocol_beside_resets_can_be_frozen_late():
    source = model("v'=g*i-v|global 1 v-1 {v=0}|global 1 t-50 {i=2}|par g=1,i=0")
    [point] = contin.diagram(source.freeze(t=100), g=(0.8, 2), at={"g": 1}).points("AT")
    assert point.period == pytest.approx(math.log(2))


def test_events_that_pile_up_are_told():
    result = diagram("y'=v|v'=-9.8|global -1 y {v=-e*v}|par e=0.8|init y=1", e=(0.3, 0.9))
    assert "events pile up" in result.warnings[0] and not any("bound" in n for n in result.notes)


def test_the_exponent_of_a_reset_map():
    # The resets iterate the logistic map, once in each unit of time.
    source = model("x'=0|c'=1|global 1 c-1 {x=r*x*(1-x);c=0}|par r=4|init x=0.3")
    found = contin.orbits(source, r=(2.5, 4), count=2, steps=100_000)
    assert found.lyapunov == pytest.approx([math.log(0.5), math.log(2)], abs=0.02)


def test_figures_break_the_line_at_a_jump():
    source = model("v'=2-v|global 1 v-1 {v=0}|par i=1")
    [ax] = contin.simulate(source, 1).plot().axes
    solid, dotted = (
        [
            line
            for line in ax.lines
            if len(line.get_xdata()) > 1 and (line.get_linestyle() == "-") == is_solid
        ]
        for is_solid in (True, False)
    )
    assert np.nanmin(np.diff(solid[0].get_ydata())) > 0
    assert dotted[0].get_xydata()[:2].ravel() == pytest.approx([math.log(2), 1, math.log(2), 0])


def test_a_fast_cell_is_never_taken_for_one_at_rest():
    result = diagram("v'=i-v|global 1 v-1 {v=0.25}|par i=0.5", i=(0, 10))
    assert [region.label for region in result.regions] == ["v steady", "v oscillates"]
    starts = contin.basins(model("v'=8-v|global 1 v-1 {v=0}"), v=(0, 0.9), count=200)
    assert [each.name for each in starts.attractors] == ["v oscillates"]


def test_a_multiplier_that_passes_through_infinity_marks_no_bifurcation():
    text = "x'=x*(1-x/3-y)|y'=y*(0.5*x-0.6)|global 1 x-h {x=0.5*x;y=y+0.1}|par h=1|init x=0.3,y=0.3"
    result = diagram(text, h=(0.5, 2.5))
    [end] = [point for point in result.nodes if point.reason == "grazing"]
    # It meets the threshold on the nullcline of x.
    assert end.state["y"] - 0.1 == pytest.approx(1 - end.parameters["h"] / 3, abs=1e-5)
    assert not result.points("PD") and len(result.points("LPC")) == 1


def test_a_homoclinic_curve_with_a_reset_ends_with_its_saddle():
    result = diagram("v'=i+v^2|global 1 v-10 {v=c}|par i=0.5,c=0.5", i=(-1, 1), c=(-1, 1))
    loop = only(result, "HOM")
    assert loop["c"].min() > 0 and loop["i"] == pytest.approx(-(loop["c"] ** 2), abs=4e-3)


def test_a_branch_ends_where_its_reset_lands_on_the_threshold():
    result = diagram("v'=2-v|global 1 v-h {v=0}|par h=1", h=(-0.5, 3))
    [end] = [point for point in result.nodes if point.reason == "period"]
    assert end.parameters["h"] == pytest.approx(0, abs=1e-5) and not result.warnings
    assert any("stays beyond a threshold" in note for note in result.notes)


def test_a_reset_that_turns_an_angle_back_keeps_its_other_effects():
    text = "th'=1-cos(th)+(1+cos(th))*(i+2*s)|s'=-s/2|global 1 th-pi {th=-pi;s=s+0.5}|par i=0.1"
    points = diagram(text, i=(-0.5, 0.5), at={"i": -0.05}).points("AT")
    assert sorted(point.kind for point in points) == ["cycle", "equilibrium", "equilibrium"]
    [firing] = [point for point in points if point.cycle]
    # Between spikes, s falls from its greatest value by just what a spike adds.
    peak = 0.5 / (1 - math.exp(-firing.period / 2))
    lap = solve_ivp(
        lambda t, x: 1 - np.cos(x) + (1 + np.cos(x)) * (2 * peak * np.exp(-t / 2) - 0.05),
        (0, firing.period),
        [-math.pi],
        rtol=1e-11,
    )
    assert lap.y[0, -1] == pytest.approx(math.pi, abs=1e-4)
