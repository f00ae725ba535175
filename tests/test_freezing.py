"""Diagrams of models with time, events and noise, and fast-slow analysis."""

import csv
import math

import pytest
from support import places

import contin
from contin.cli.main import main


def model(term, *more):
    """x' = p + term - x^2, whose fold lies at p = -term."""
    lines = [f"x'=p+{term}-x^2", "par p=1,amp=0,w=3,ton=10,dose=0.25", "init x=1", *more]
    return contin.Model.from_text("\n".join(lines))


def fold(source):
    result = contin.diagram(source, p=(-2, 2))
    assert result.warnings == ()
    [place] = places(result, "LP")
    return pytest.approx(place, abs=1e-9), tuple(
        n for n in result.notes if "grows without bound" not in n
    )


@pytest.mark.parametrize(
    "source",
    [
        model("amp*x*sin(w*t)"),
        model("sin(amp*t)"),
        model("(w-3)*heav(t-ton)/ton"),
        model("if(amp>1)then(mod(t,w))else(0)"),
        model("amp*delay(x,1)+amp*xi", "wiener xi"),
        model("0", "aux seconds=t/1000"),
        model("0", "global 1 t-ton {p=5}"),
        model("delay(x,amp)-x"),
        model("0", "global 1 sin(t) {x=x+amp}", "global 1 x-2 {x=x*(1-amp)}"),
        model("0", "global 1 amp*x-1 {x=0}"),
        model("0", "global 1 x-2 {ton=t;out_put=1}"),
    ],
)
def test_what_is_switched_off_is_absent_without_a_word(source):
    assert fold(source) == (0, ())


def test_an_output_with_a_delay_is_left_out_with_a_note():
    place, [note] = fold(model("0", "aux before=delay(x,1)"))
    assert place == 0 and note.endswith("left out: before.")


@pytest.mark.parametrize(
    ("source", "at_start", "later"),
    [
        (model("heav(t-ton)"), 0, -1),
        (model("t/100+exp(-t)/2"), -0.5, -0.2 - math.exp(-20) / 2),
        (model("flr(t/w)/10"), 0, -0.6),
        (model("heav(t-ton)*heav(30-t)*sin(t)"), 0, -math.sin(20)),
        (model("f(t)", "table f % 3 0 40 t^2/1600"), 0, -0.25),
        (model("amp", "global 1 t-ton {amp=dose}", "global 1 t-30 {amp=1}"), 0, -0.25),
        (model("amp", "global 0 t {amp=x/2}", "global 1 t-20 {amp=amp+1}"), -0.5, -1.5),
    ],
)
def test_a_protocol_is_frozen_with_one_note(source, at_start, later):
    for frozen, time, wanted in ((source, 0, at_start), (source.freeze(t=20), 20, later)):
        place, [note] = fold(frozen)
        assert place == wanted
        assert note.startswith(f"Time is frozen at t = {time}") and "--freeze t=VALUE" in note


def test_what_an_event_sets_follows_the_varied_parameter():
    source = model("amp", "global 1 t-ton {amp=2*dose}").freeze(t=20)
    assert places(contin.diagram(source, dose=(-1, 1)), "LP") == pytest.approx([-0.5])
    with pytest.raises(contin.InputError, match="Which events .* depends on ton"):
        contin.diagram(source, ton=(0, 30))


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        (["x'=k-x", "#@ event a when t>5; early {k=s}", "#@ event b when t>7; early {k=2*k}"], 6),
        (["x'=k-x", "#@ initial k=s", "#@ event a when t>5; early {k=2*k}"], 6),
        (["x'=k-x", "#@ event a when t>1; delay 3; early {k=k+s}", "global 1 t-2 {k=50}"], 3),
        (["x'=k-x", "global 1 t-5 {k=s*t}"], 15),
        (["x'=q*s-x", "y'=-y", "!q=y", "init y=1", "global 1 t-5 {y=y+10}"], 3),
        (["x'=y-x", "y'=x-y", "global 0 t {x=s}"], 1.5),
        (["x'=y-x", "y'=x-y", "y(0)=s", "global 1 t-5 {x=x+s}"], 3),
        (["x'=s*(y-x)+heav(t-1)*heav(3-t)", "y'=s*(x-y)", "init x=1"], 1.5),
        (["x'=s*e-x", "e'=0", "init e=4", "#@ volume e=1+k", "global 1 t-5 {k=1}"], 6),
    ],
)
def test_the_frozen_model_is_the_one_that_a_run_leaves(lines, wanted):
    source = contin.Model.from_text("\n".join([*lines, "par k=0,s=1"])).freeze(t=8)
    [point] = contin.diagram(source, s=(1, 4), at={"s": 3}).points("AT")
    assert point.state["x"] == pytest.approx(wanted)


def test_a_total_that_no_formula_gives_is_refused_until_it_is_set():
    text = "x'=y-x-s*x*heav(1-t)\ny'=x-y\npar s=1\ninit x=1"
    source = contin.Model.from_text(text).freeze(t=8)
    with pytest.raises(contin.InputError, match="conserved total.* depends on s"):
        contin.diagram(source, s=(1, 4))
    [branch] = contin.diagram(source.with_values(total_x=2), s=(1, 4)).branches
    assert branch["x"] == pytest.approx(1)


def test_outputs_are_taken_at_the_frozen_time():
    source = contin.Model.from_text("x'=a-x\npar a=1,k=0\naux z=x+t+k\nglobal 1 t-2 {k=10}")
    assert contin.equilibria(source.freeze(t=5))[0].state["z"] == pytest.approx(16)


def test_a_dose_before_the_frozen_time_counts_towards_the_total():
    source = contin.Model.from_text("a'=b-k*a\nb'=k*a-b\nglobal 1 t-5 {a=a+3}\npar k=1\ninit a=1")
    for frozen, total in ((source, 1), (source.freeze(t=9), 4)):
        [point] = contin.diagram(frozen, k=(1, 4), at={"k": 3}).points("AT")
        assert point.state["a"] == pytest.approx(total / 4)


def test_a_pulse_that_is_off_leaves_faces_and_conservation_laws():
    text = "s'=i-b*s*i\ni'=b*s*i-i+amp*heav(t-50)\npar b=2,amp=1\ninit s=1,i=1"
    source = contin.Model.from_text(text).with_values(total_s=4)
    assert places(contin.diagram(source, b=(0.1, 1)), "BP") == pytest.approx([0.25])


def test_noise_is_set_to_its_mean():
    place, [note] = fold(model("xi+normal(0.25,1)+ran(1)", "wiener xi"))
    assert place == -0.75 and "deterministic skeleton" in note


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (model("sin(w*t)+sin(pi*t)"), "periods 2.094395 and 2 are incommensurate"),
        (model("sin(t)+sin(p*t)"), "change their ratio"),
        (model("sin(t^2)"), "the equation of x oscillates in t"),
        (model("t*sin(t)"), "keeps growing"),
        (
            model(
                "amp",
                "#@ event a when amp==0; armed; delay 2 {amp=1}",
                "#@ event b when amp==1; delay 2 {amp=0}",
            ),
            "the event 'b' on line 5 repeats",
        ),
        (
            contin.Model.from_function(lambda t, x, p: p + [0, 1][int(t) % 2] - x, [1], {"p": 1}),
            "could not be traced",
        ),
        (model("0", "global 1 x-2 {p=0}").freeze(t=0), "'p' cannot be varied"),
        (model("0", "#@ event e when x>2; delay 1 {x=0}"), "triggers the event 'e' on line 4"),
        (contin.Model.from_text("x(t+1)=p*x+sin(t)\npar p=0"), "it is a map"),
        (model("delay(x,1)", "global 1 x-2 {x=0}"), "both a delay and the event on line 4"),
        (model("1/t"), "no value at t = 0"),
    ],
)
def test_what_is_neither_protocol_nor_periodic_is_refused_by_name(source, cause):
    with pytest.raises(contin.InputError, match=cause):
        contin.diagram(source, p=(-2, 2))


def test_forcing_is_frozen_if_that_is_asked_for():
    assert fold(model("sin(w*t)").freeze(t=0.5))[0] == -math.sin(1.5)


def test_a_sweep_of_the_amplitude_is_refused_before_it_starts(tmp_path):
    with pytest.raises(contin.InputError, match="oscillates in t"):
        contin.sweep(model("amp*sin(t^2)"), p=(-1, 1), grid={"amp": [0, 1]}, out=tmp_path)


BURSTER = "x'=y-x^3+3*x^2+i-z\ny'=1-5*x^2-y\nz'=0.001*(4*(x+1.6)-z)\npar i=2\ninit x=-1.5,y=-10,z=2"


def test_a_varied_state_is_frozen_and_the_saved_diagram_remembers_it(tmp_path):
    """z = 3 - x^3 - 2 x^2 folds at x = 0 and x = -4/3."""
    result = contin.diagram(contin.Model.from_text(BURSTER), z=(0, 4), cycles=False)
    assert places(result, "LP") == pytest.approx([49 / 27, 3])
    assert result.states == ("x", "y") and result.notes[0].startswith("z is frozen")
    result.save(tmp_path / "d.contin")
    [point] = contin.Diagram.load(tmp_path / "d.contin").at(z=0)
    assert point.state["x"] == pytest.approx(1)


def test_freezing_on_the_command_line(tmp_path, capsys):
    (tmp_path / "m.ode").write_text(BURSTER.replace("+i", "+i+heav(t-50)"))
    flags = [str(tmp_path / "m.ode"), "--freeze", "z=3", "--freeze", "t=60", "--vary", "i=-1:4"]
    assert main(["sweep", *flags, "--grid", "z=2:3:2", "--no-cycles", "--out", str(tmp_path)]) == 0
    with (tmp_path / "sweep.csv").open() as file:
        found = [float(row["i"]) for row in csv.DictReader(file) if row["type"] == "LP"]
    assert found == pytest.approx([0, 32 / 27, 1, 59 / 27], abs=1e-8)
    assert "note: Time is frozen at t = 60" in capsys.readouterr().err


def test_a_frozen_state_stays_put_in_a_simulation():
    source = contin.Model.from_text("x'=z\nz'=1\nglobal 1 t-1 {z=9}\ninit z=2")
    assert contin.simulate(source.freeze("z"), 3)["x"][-1] == pytest.approx(6)
    assert contin.simulate(source.freeze(z=5), 3)["x"][-1] == pytest.approx(15)
