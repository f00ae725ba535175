import logging
import math

import numpy as np
import pytest
import sympy
from scipy.special import expit
from support import places

import contin

START, VALUES = {"x": 1.0, "y": 1.0}, {"b": 1.5}


def with_numpy(t, state, b):
    rates = np.zeros_like(state)
    rates[0] = 1 - (b + 1) * state[0] + np.exp(2 * np.log(state[0])) * state[1]
    rates[1] = np.dot([b, -state[0] * state[1]], np.maximum(state[[0, 0]], -5))
    return rates


def square(value):
    return math.pow(value, 2) if value > 0 else max(value * value, 0)


def with_math(t, state, b):
    x, y = state
    return [1 - (b + 1) * x + square(x) * y, b * x - x**2 * y]


def opaque(t, state, b):
    x, y = (float(value) for value in state)
    return [1 - (b + 1) * x + x * x * y, 2 * expit(0.0) * (b * x - x * x * y)]


def brusselators():
    x, y, b = sympy.symbols("x y b")
    piece = sympy.Piecewise((x**2, x > -5), (25, True))
    yield contin.Model.from_equations({"x": "1-(b+1)*x+x**2*y", "y": "b*x-x^2*y"}, VALUES, START)
    yield contin.Model.from_equations(
        {x: 1 - (b + 1) * x + piece * y, y: b * x - sympy.Abs(x) ** 2 * y}, {b: 1.5}, {x: 1, y: 1}
    )
    yield from (contin.Model.from_function(f, START, VALUES) for f in (with_numpy, with_math))


@pytest.mark.parametrize("model", list(brusselators()))
def test_exact_models(model):
    assert model.text
    hopf = contin.diagram(model, b=(1, 3)).point("H1")
    assert (hopf.parameters["b"], hopf.coefficients["l1"]) == pytest.approx((2, -0.5), rel=1e-9)


def test_an_untraceable_function_is_called_and_says_so_once(caplog, tmp_path):
    with caplog.at_level(logging.WARNING, "contin"):
        model = contin.Model.from_function(opaque, START, VALUES)
        result = contin.diagram(model, b=(1.9, 2.1), cycles=False)
    assert ["slower" in record.message for record in caplog.records] == [True]
    assert places(result, "H") == pytest.approx([2], rel=1e-7)
    assert result.point("H1").coefficients["l1"] == pytest.approx(-0.5, rel=1e-3)
    result.save(tmp_path / "d.contin")
    with pytest.raises(contin.InputError, match="Python function"):
        contin.Diagram.load(tmp_path / "d.contin").at(b=2)


def test_bad_python_models():
    with pytest.raises(contin.InputError, match="returns 1 values for 2 states"):
        contin.Model.from_function(lambda t, y: [0], START)
    with pytest.raises(contin.InputError, match="'k' is not defined"):
        contin.Model.from_equations({"x": "k*x"})
    with pytest.raises(contin.InputError, match="cannot be a name"):
        contin.Model.from_equations({"x\ny": "1"})


@pytest.mark.parametrize("given", ["prey", ["prey"]])
def test_one_nonnegative_name_is_not_split_into_letters(given):
    model = contin.Model.from_function(lambda t, y: -y, {"prey": 1}, nonnegative=given)
    assert model.nonnegative == ("prey",)
