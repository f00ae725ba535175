"""Angles, and solutions on which they turn."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import diagram, model, places

import contin


def cycles(result):
    return [branch for branch in result.branches if branch.kind == "cycle"]


@pytest.mark.parametrize(
    ("argument", "turn"), [("x", 2 * math.pi), ("2*pi*x", 1), ("x/3", 6 * math.pi)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_rotation_ends_on_its_fold(argument, turn, sign):
    result = diagram(f"x'={sign}*p-sin({argument});par p=2", p=(0.5, 3))
    assert places(result, "LP", "SNIC") == pytest.approx([1, 1]) and not result.warnings
    [branch] = cycles(result)
    assert len(result.branches) == 3 and branch.turns.winding == {"x": sign}
    far = branch["p"] > 1.001
    assert branch.period[far] == pytest.approx(turn / np.sqrt(branch["p"][far] ** 2 - 1), rel=1e-7)
    cycle = branch.cycle(0)
    assert cycle["x"][-1] - cycle["x"][0] == pytest.approx(sign * turn, rel=1e-5)


def test_a_pendulums_rotation_ends_on_a_loop_and_that_curve_on_the_folds():
    # Both by matching the invariant manifolds.
    text = "x'=v;v'=i-a*v-sin(x);par i=0.3,a=0.5"
    assert places(diagram(text, i=(0.1, 2)), "HOM") == pytest.approx([0.597383200311], rel=1e-8)
    plane = diagram(text, i=(0.1, 1.5), a=(0.3, 2))
    [end] = plane.points("NCH")
    assert end.parameters == pytest.approx({"i": 1, "a": 1.19304591882}) and not plane.warnings
    assert max(b["a"].max() for b in plane.branches if b.kind == "HOM") == end.parameters["a"]


def test_locked_oscillators_that_feel_only_their_difference():
    result = diagram("a'=1+k*sin(b-a);b'=1.6+2*k*sin(a-b);par k=0.5", k=(0.15, 1), budget=0.3)
    assert places(result, "LPC") == pytest.approx([0.2])
    for branch in result.branches:
        assert branch.period == pytest.approx(2 * np.pi / 1.2)
        assert 3 * branch["k"] * np.sin(branch["b"] - branch["a"]) == pytest.approx(0.6, abs=1e-7)
    assert sorted(branch.stable for branch in result.branches) == [False, True]
    assert [ax.get_ylabel() for ax in result.plot().axes][-1] == "frequency"


def test_a_two_to_one_locking_has_both_windings():
    result = diagram("a'=w+sin(2*b-a)/4;b'=1+sin(a-2*b)/8;par w=2", w=(1.7, 2.3))
    [stable] = [branch for branch in result.branches if branch.stable]
    assert stable.turns.winding == {"a": 2, "b": 1}
    assert stable.period == pytest.approx(2 * np.pi / (1 + (stable["w"] - 2) / 4))


def test_locked_states_that_stand_still_are_equilibria():
    result = diagram("a'=0.5+k*sin(b-a);b'=-0.5+k*sin(a-b);par k=1", k=(0.1, 1.5))
    assert places(result, "LP", "SNIC") == pytest.approx([0.5, 0.5]) and not result.warnings


def test_a_folded_state_is_an_angle():
    source = model("x'=p-x;par p=2;@ fold=x,tor_per=1")
    [branch] = contin.diagram(source, p=(1.5, 3)).branches
    assert branch.period == pytest.approx(np.log(branch["p"] / (branch["p"] - 1)), rel=1e-8)
    run = contin.simulate(source, times=[1.0])
    assert run["x"] == pytest.approx(2 - 2 * math.exp(math.log(2) - 1))


def test_a_reset_by_a_whole_turn_is_none():
    result = contin.diagram(
        contin.Model.from_text("x'=1-cos(x)+(1+cos(x))*i\nglobal 1 x-pi {x=-pi}\npar i=1"),
        i=(-1, 1),
    )
    [branch] = cycles(result)
    assert len(result.branches) == 3 and branch.turns == contin.Turns({"x": 1})


def test_a_state_that_also_counts_otherwise_is_no_angle():
    result = diagram("x'=p-sin(x)-x/10;par p=0", p=(0, 1))
    assert not cycles(result) and not any("repeat" in note for note in result.notes)


def test_a_rounded_turn_is_the_turn_of_a_folded_state():
    result = diagram("x'=p-sin(x);par p=2;@ fold=x,tor_per=6.28", p=(0.5, 2), at={"p": 1.5})
    lap = quad(lambda x: 1 / (1.5 - math.sin(x)), 0, 6.28)[0]
    assert [point.period for point in result.points("AT")] == pytest.approx([lap])
    assert len(result.points("LP")) == 1 and not result.warnings
