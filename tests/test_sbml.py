import math

import libsbml
import numpy as np
import pytest
import roadrunner

import contin
from contin.cli.main import main
from contin.model.expressions.expression import TIME, Formulas, symbol


def formula(element, text):
    element.setMath(libsbml.parseL3Formula(text))
    return element


def document():
    whole = libsbml.SBMLDocument(3, 1)
    model = whole.createModel("network")
    formula(model.createFunctionDefinition(), "lambda(s, k, s^2/(k^2 + s^2))").setId("hill")
    for name, size, fixed in (("cell", 2.0, True), ("nucleus", 0.5, False)):
        item = model.createCompartment()
        item.setId(name), item.setSize(size), item.setConstant(fixed)
    for name, place, amount, in_amounts, boundary in (
        ("A", "cell", 3.0, False, False),
        ("B", "nucleus", 1.0, False, False),
        ("C", "cell", 4.0, True, False),
        ("fuel", "cell", 5.0, False, True),
    ):
        item = model.createSpecies()
        item.setId(name), item.setCompartment(place), item.setInitialAmount(amount)
        item.setHasOnlySubstanceUnits(in_amounts), item.setConstant(False)
        item.setBoundaryCondition(boundary)
    for name, fixed in (("k", True), ("half", True), ("gate", False), ("drive", False)):
        item = model.createParameter()
        item.setId(name), item.setValue(0.7), item.setConstant(fixed)
    formula(model.createInitialAssignment(), "3 * k").setSymbol("half")
    formula(model.createInitialAssignment(), "A + k").setSymbol("gate")
    formula(
        model.createAssignmentRule(), "piecewise(ln(1 + A), A > 1, log(2, 8), sqrt(B) > 9, C)"
    ).setVariable("drive")
    formula(model.createRateRule(), "B - gate * exp(-C)").setVariable("gate")
    formula(model.createRateRule(), "0.1 * nucleus").setVariable("nucleus")
    for name, sides, law in (
        ("make", ({"fuel": 1}, {"A": 2}), "cell * k * fuel * hill(gate, half)"),
        ("move", ({"A": 1}, {"B": 1, "C": 3}), "k * A * drive"),
    ):
        reaction = model.createReaction()
        reaction.setId(name), reaction.setReversible(False), reaction.setFast(False)
        for create, side in zip(
            (reaction.createReactant, reaction.createProduct), sides, strict=True
        ):
            for species, count in side.items():
                item = create()
                item.setSpecies(species), item.setStoichiometry(count), item.setConstant(True)
        kinetics = formula(reaction.createKineticLaw(), law)
    local = kinetics.createLocalParameter()
    local.setId("k"), local.setValue(0.2)
    return whole


def loaded(whole, folder):
    (folder / "m.xml").write_text(libsbml.writeSBMLToString(whole))
    return contin.load(folder / "m.xml")


def test_against_roadrunner(tmp_path):
    model, runner = loaded(document(), tmp_path), roadrunner.RoadRunner(str(tmp_path / "m.xml"))
    assert model.parameters["move_k"] == 0.2
    at = {symbol(n): v for n, v in {**model.parameters, **model.initial}.items()} | {TIME: 0}
    rates = dict(zip(model.states, Formulas(model._definition.rhs)(at), strict=True))
    ours = [2 * rates["A"], 0.5 * rates["B"] + 2 * rates["nucleus"], rates["C"], rates["gate"]]
    assert ours == pytest.approx(
        [runner[f"{name}'"] for name in ("A", "B", "C", "gate")], rel=1e-12
    )
    runner.integrator.relative_tolerance = 1e-11
    table = np.array(runner.simulate(0, 5, 6, ["time", "[A]", "[B]", "C", "gate", "drive"]))
    run = contin.simulate(model, times=table[:, 0])
    assert np.allclose(
        [run[n] for n in ("A", "B", "C", "gate", "drive")], table[:, 1:].T, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: formula(m.createAlgebraicRule(), "A - B"), "Algebraic rules"),
        (lambda m: formula(m.getRule("gate"), "delay(A, B)"), "State-dependent delays"),
        (lambda m: formula(m.getRule("gate"), "delay(rateOf(C), 1)"), "Neutral delays"),
        (lambda m: formula(m.getRule("drive"), "drive + 1"), "in terms of itself"),
        (lambda m: formula(m.getRule("drive"), "nothing"), "'nothing' is not defined"),
    ],
)
def test_refusals(change, message, tmp_path):
    whole = document()
    change(whole.getModel())
    with pytest.raises(contin.InputError, match=rf"line \d+: .*{message}"):
        contin.simulate(loaded(whole, tmp_path), 1)


def test_broken_xml(tmp_path):
    (tmp_path / "m.xml").write_text(libsbml.writeSBMLToString(document())[:900])
    with pytest.raises(contin.InputError, match="m.xml, line"):
        contin.load(tmp_path / "m.xml")


def small(folder, parameters, rates=(), rules=(), starts=(), events=()):
    """A model of parameters alone. An event is a trigger, assignments, and other settings."""
    whole = libsbml.SBMLDocument(3, 2)
    model = whole.createModel("small")
    for name, value in parameters.items():
        item = model.createParameter()
        item.setId(name), item.setValue(value), item.setConstant(False)
    for name, text in dict(rates).items():
        formula(model.createRateRule(), text).setVariable(name)
    for name, text in dict(rules).items():
        formula(model.createAssignmentRule(), text).setVariable(name)
    for name, text in dict(starts).items():
        formula(model.createInitialAssignment(), text).setSymbol(name)
    for event in events:
        add_event(model, *event)
    return loaded(whole, folder)


def test_an_initial_assignment_gives_the_history(tmp_path):
    rates, starts = {"x": "delay(y, 2)", "y": "0", "z": "0"}, {"y": "3*z", "z": "1 + time"}
    run = contin.simulate(small(tmp_path, dict.fromkeys("xyz", 0), rates, starts=starts), 1)
    assert run["x"][-1] == pytest.approx(-1.5) and run["y"][-1] == 3


def add_event(model, when, changes, settings=()):
    settings, event = dict(settings), model.createEvent()
    event.setUseValuesFromTriggerTime(settings.get("early", False))
    trigger = formula(event.createTrigger(), when)
    trigger.setInitialValue(not settings.get("armed", False))
    trigger.setPersistent(not settings.get("cancellable", False))
    for key, create in (("delay", event.createDelay), ("priority", event.createPriority)):
        if key in settings:
            formula(create(), settings[key])
    for name, text in changes.items():
        formula(event.createEventAssignment(), text).setVariable(name)


@pytest.mark.parametrize(
    ("events", "wanted"),
    [
        ([("x > 1", {"k": "x"})], 1),
        ([("x > 1", {"k": "x"}, {"delay": "2"})], 3),
        ([("x > 1", {"k": "x"}, {"delay": "2", "early": True})], 1),
        ([("x > 1 && x < 2", {"k": "5"}, {"delay": "2"})], 5),
        ([("x > 1 && x < 2", {"k": "5"}, {"delay": "2", "cancellable": True})], 0),
        ([("x > 1", {"k": "k"}, {"delay": "2", "early": True}), ("x > 2", {"k": "5"})], 0),
        ([("x >= 0", {"k": "5"})], 0),
        ([("x >= 0", {"k": "5"}, {"armed": True})], 5),
        ([("x^2 == 2", {"k": "time"})], math.sqrt(2)),
        ([("time >= 4", {"k": "5"})], 5),
        ([("time > 4", {"k": "5"})], 0),
        ([("x > 1", {"k": "k+1"}, {"priority": "1"}), ("x > 1", {"k": "3"}, {"priority": "2"})], 4),
        ([("x > 1", {"k": "k+1"}, {"priority": "2"}), ("x > 1", {"k": "3"}, {"priority": "1"})], 3),
        ([("k > 1", {"k": "10*k"}), ("x > 1", {"k": "2"})], 20),
        ([("x > 1", {"k": "x + 7", "x": "k - 9"})], 8),
    ],
)
def test_events(events, wanted, tmp_path):
    model = small(tmp_path, {"x": 0, "k": 0}, {"x": "1"}, events=events)
    assert contin.simulate(model, times=[4])["k"] == pytest.approx([wanted], abs=1e-9)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (
            "arcsinh(-x) + 2*arccosh(x) + 4*arctanh(1/x)",
            -math.asinh(3) + 2 * math.acosh(3) + 4 * math.atanh(1 / 3),
        ),
        (
            "arcsec(x) + 2*arccsc(x) + 4*arccot(x)",
            math.acos(1 / 3) + 2 * math.asin(1 / 3) + 4 * math.atan(1 / 3),
        ),
        (
            "arcsech(1/x) + 2*arccsch(x) + 4*arccoth(x)",
            math.acosh(3) + 2 * math.asinh(1 / 3) + 4 * math.atanh(1 / 3),
        ),
        ("factorial(x) + quotient(-7, x) + 10*rem(-7, x)", 6 - 2 - 10),
        ("xor(x > 1, x > 2, x > 0) + 2*implies(x > 4, x > 5) + 4*implies(x > 2, x > 5)", 3),
        ("root(3, 9*x) + log(2, 8) + max(1, x, 2) + ceil(x/2)", 3 + 3 + 3 + 2),
        ("piecewise(1, x < INF, 2) + 10*rateOf(x) + rateOf(k)", 1 + 10 * 6),
    ],
)
def test_mathml(text, wanted, tmp_path):
    model = small(tmp_path, {"x": 3, "y": 0, "k": 2}, {"x": "k*x"}, {"y": text})
    assert contin.simulate(model, times=[0])["y"] == pytest.approx([wanted])


def test_initial_assignments_follow_what_is_set_until_they_are_set(tmp_path):
    model = small(
        tmp_path, dict.fromkeys("xyac", 1), {"x": "-c", "y": "0"}, starts={"x": "2*a", "c": "x+y"}
    )
    assert contin.simulate(model.with_values(a=5), times=[1])["x"] == pytest.approx([10 - 11])
    assert contin.simulate(model.with_values(x=3, a=5), times=[1])["x"] == pytest.approx([3 - 4])
    assert contin.simulate(model.with_values(c=7), times=[1])["x"] == pytest.approx([2 - 7])


def test_a_conserved_total_follows_the_varied_parameter(tmp_path):
    """x + y = total and x/y = 3, also once the diagram has been saved."""
    rates = {"x": "3*y - x", "y": "x - 3*y"}
    model = small(tmp_path, {"x": 0, "y": 1, "stock": 2}, rates, starts={"x": "stock"})
    contin.diagram(model, stock=(1, 9)).save(tmp_path / "d.contin")
    [point] = contin.Diagram.load(tmp_path / "d.contin").at(stock=7)
    assert point.state == pytest.approx({"x": 6, "y": 2})
    [point] = contin.diagram(model.with_values(x=3), stock=(1, 9)).at(stock=7)
    assert point.state == pytest.approx({"x": 3, "y": 1})


@pytest.mark.parametrize("by_event", [True, False])
def test_an_amount_outlasts_a_jump_of_its_volume(by_event, tmp_path):
    whole = libsbml.SBMLDocument(3, 2)
    model = whole.createModel()
    place, species = model.createCompartment(), model.createSpecies()
    place.setId("cell"), place.setSize(1), place.setConstant(False)
    species.setId("S"), species.setCompartment("cell"), species.setInitialConcentration(6)
    species.setHasOnlySubstanceUnits(False), species.setBoundaryCondition(False)
    species.setConstant(False)
    if by_event:
        add_event(model, "time > 1", {"cell": "3"})
    else:
        formula(model.createAssignmentRule(), "piecewise(3, time > 1, 1)").setVariable("cell")
    assert contin.simulate(loaded(whole, tmp_path), times=[1, 2])["S"] == pytest.approx([6, 2])


def test_names_are_shown_and_accepted_while_ids_stay_the_keys(tmp_path, capsys):
    whole = document()
    model = whole.getModel()
    model.removeRule("nucleus")
    for own, name in (("A", "ATP"), ("B", "ATP"), ("C", "waste [$x^$] #1"), ("k", "feed = rate")):
        model.getElementBySId(own).setName(name)
    model.getParameter("k").setName("feed = rate")
    source = loaded(whole, tmp_path)
    assert source.with_values({"ATP (nucleus)": 9}).initial["B"] == 9
    path, out = str(tmp_path / "m.xml"), str(tmp_path)
    assert main(["info", path, "--set", "feed = rate=0.25"]) == 0
    text = capsys.readouterr().out
    assert "[ATP (cell)]' = (2*make - move)/cell" in text and "feed = rate=0.25" in text
    flags = ["--vary", "ATP (cell)=1:2", "--freeze", "B", "--freeze", "C", "--at", "A=1.5"]
    assert main(["diagram", path, *flags, "--out", out, "--csv"]) == 0
    assert capsys.readouterr().out.split()[:3] == ["point", "ATP", "(cell)"]
    saved = contin.Diagram.load(tmp_path / "m.contin")
    assert list(saved.ranges) == ["A"] and saved.plot().axes[-1].get_xlabel() == "ATP (cell)"
    assert (tmp_path / "m-points.csv").read_text().startswith("id,type,A,gate")
    assert main(["simulate", path, "--time", "1", "--y", "waste [$x^$] #1", "--out", out]) == 0
