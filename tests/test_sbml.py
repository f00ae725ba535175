import libsbml
import numpy as np
import pytest
import roadrunner

import contin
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
        (lambda m: formula(m.createEvent().createTrigger(), "A > 2"), "Events"),
        (lambda m: formula(m.createAlgebraicRule(), "A - B"), "Algebraic rules"),
        (lambda m: formula(m.getRule("gate"), "delay(A, 1)"), "Delays"),
        (lambda m: formula(m.getRule("drive"), "drive + 1"), "in terms of itself"),
        (lambda m: formula(m.getRule("drive"), "nothing"), "'nothing' is not defined"),
    ],
)
def test_refusals(change, message, tmp_path):
    whole = document()
    change(whole.getModel())
    with pytest.raises(contin.InputError, match=rf"line \d+: .*{message}"):
        loaded(whole, tmp_path)


def test_broken_xml(tmp_path):
    (tmp_path / "m.xml").write_text(libsbml.writeSBMLToString(document())[:900])
    with pytest.raises(contin.InputError, match="m.xml, line"):
        contin.load(tmp_path / "m.xml")
