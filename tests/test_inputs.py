"""Small files that were once misread. The values are closed forms."""

import math

import pytest
from support import ROOT

import contin

INPUTS = ROOT / "tests" / "inputs"


@pytest.mark.parametrize(
    ("name", "time", "wanted"),
    [
        ("switch.ode", 1, {"x": 0.05}),
        ("pulse.ode", 20000, {"x": 1}),
        ("derived-from-state.ode", 1, {"x": 0}),
        ("shift-derived.ode", 1, {"y": 9}),
        ("negative-dt.ode", -1, {"x": math.e}),
        ("not-precedence.ode", 1, {"x": 1}),
        ("aux-named-as-state.ode", 1, {"x": 1 / math.e, "x_": 2 / math.e}),
        ("parameter-named-t.xml", 1, {"x": 2.5}),
        ("boundary-species-growing-volume.xml", 1, {"x": math.log(2)}),
        ("rational-stoichiometry-l2.xml", 1, {"S": 0.5}),
        ("rateof-text.xml", 1, {"x": 2}),
    ],
)
def test_time_courses(name, time, wanted):
    for run in (
        contin.simulate(INPUTS / name, times=[time]),
        contin.simulate(INPUTS / name, abs(time)),
    ):
        assert (run.times[-1], run.warnings) == (time, ())
        assert {key: run[key][-1] for key in wanted} == pytest.approx(wanted, abs=1e-8)


def test_an_initial_assignment_follows_its_parameter():
    model = contin.load(INPUTS / "initial-assignment-ignores-set.xml")
    assert model.with_values(k=7).initial == {"x": 7}


def test_an_unknown_required_package_is_refused():
    with pytest.raises(contin.InputError, match="package 'foo'"):
        contin.load(INPUTS / "unknown-required-package.xml")


def test_unreachable_branches_do_not_flatten_the_figure():
    result = contin.diagram(INPUTS / "shared_inhibitor.ode", total_inh=(0, 500))
    [ax] = result.plot("inh").axes
    assert -50 < ax.get_ylim()[0] < 0 < 300 < ax.get_ylim()[1] < 550
    assert [line.get_label() for line in ax.lines] == ["stable equilibrium"]
    assert len(result.branches) == 3 and "leaves out" in result.notes[-1]
    assert result.plot("inh", all_curves=True).axes[0].get_ylim()[0] < -10_000


def test_a_negative_branch_that_can_be_reached_is_drawn():
    model = contin.Model.from_text("x'=(x+100)*(x+50)*(p-x)\npar p=0\ninit x=1")
    assert contin.diagram(model, p=(-1, 1)).plot().axes[0].get_ylim()[0] < -100
