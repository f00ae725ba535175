import collections
import dataclasses
import functools
import logging
import math

import numba
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from support import places

import contin
from contin.model.expressions.expression import Formulas, symbol
from contin.model.expressions.printing import ode_formulas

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


def rates(u, a, b):
    """At rest at (a, b/a). No exchange of a and b, or of the states, leaves that in place."""
    return [a - u[0], b - u[0] * u[1]]


def unpacks(t, u, p):
    a, b = p
    x, y = u
    return [a - x, b - x * y]


def indexes(u, t, p):
    b, a = p[1], p[0]
    return rates(u, a, b)


def with_defaults(t, u, a=2.0, b=6, verbose=False, note=None):
    return rates(u, a, b)


def with_exp(t, u, a, b, scale=1):
    return rates(u, math.exp(math.log(a)), b * scale)


class Reactor:
    def rhs(self, u, t, a, b):
        return rates(u, math.exp(math.log(a)), b)

    __call__ = rhs


def decorated(function):
    return functools.wraps(function)(lambda *args: function(*args))


def injected(function):
    return functools.wraps(function)(lambda t, u, a, b: function(t, u, None, a, b))


def jitted(u, t, a, b):
    return np.array([a - u[0], b - u[0] * u[1]])


Pair = collections.namedtuple("Pair", "b a")
Record = dataclasses.make_dataclass("Record", ["b", "a"])
BACKWARDS, FORWARDS = {"b": 6, "a": 2}, {"a": 2, "b": 6}
WAYS = {
    "by name": (lambda t, u, a, b: rates(u, a, b), BACKWARDS),
    "other case": (lambda t, u, A, b_: rates(u, A, b_), BACKWARDS),
    "odeint": (lambda u, t, a, b: rates(u, a, b), BACKWARDS),
    "odeint's args": (lambda u, t, a, b: rates(u, a, b), (2, 6)),
    "odeint, time unnamed": (lambda u, _, a, b: rates(u, a, b), [2, 6]),
    "odeint, other names": (lambda v, s, a, b: rates(v, a, b), BACKWARDS),
    "no time": (lambda u, a, b: rates(u, a, b), BACKWARDS),
    "no time, tuple": (lambda u, a, b: rates(u, a, b), (2, 6)),
    "no time, defaults": (lambda u, a=2, b=6: rates(u, a, b), None),
    "no time, dict": (lambda u, p: rates(u, p["a"], p["b"]), BACKWARDS),
    "unrelated names": (lambda s, v, k1, k2: rates(v, k1, k2), FORWARDS),
    "time called y": (lambda y, x, k1, k2: rates(x, k1, k2), FORWARDS),
    "pairs": (lambda t, u, a, b: rates(u, a, b), [("b", 6), ("a", 2)]),
    "dict": (lambda t, u, p: rates(u, p["a"], p["b"]), BACKWARDS),
    "dict in args": (lambda u, t, p: rates(u, **p), (BACKWARDS,)),
    "optional dict": (lambda t, u, p=None: rates(u, p.get("a", 1), p.get("b", 1)), BACKWARDS),
    "dict and default": (lambda t, u, p, b=1: rates(u, p["a"], b), BACKWARDS),
    "named tuple": (lambda t, u, p: rates(u, p.a, p.b), Pair(6, 2)),
    "dataclass": (lambda t, u, p: rates(u, p.a, p.b), Record(6, 2)),
    "unpacked dict": (unpacks, BACKWARDS),
    "unpacked tuple": (unpacks, (2, 6)),
    "unpacked args": (unpacks, ([2, 6],)),
    "indexed dict": (indexes, BACKWARDS),
    "indexed array": (indexes, np.array([2, 6])),
    "indexed in place": (lambda t, u, p: rates(u, p[0], p[1]), FORWARDS),
    "defaults": (with_defaults, None),
    "some defaults": (with_defaults, {"b": 6}),
    "first default": (with_defaults, (2,)),
    "keyword-only": (lambda t, u, *, a, b=6: rates(u, a, b), {"a": 2}),
    "positional-only": (lambda t, u, a=2, b=1, /: rates(u, a, b), {"b": 6}),
    "**kw": (lambda t, u, **kw: rates(u, kw["a"], kw["b"]), BACKWARDS),
    "some **kw": (lambda t, u, a, **kw: rates(u, a, kw.get("b", 0)), BACKWARDS),
    "*args": (lambda t, u, *args: rates(u, *args), FORWARDS),
    "only *args": (lambda *args: rates(*args[1:]), FORWARDS),
    "partial": (functools.partial(lambda t, u, a, b: rates(u, a, b), a=2), (6,)),
    "partial with math": (functools.partial(lambda s, *r: with_exp(*r, s), 1), FORWARDS),
    "method": (Reactor().rhs, BACKWARDS),
    "object": (Reactor(), BACKWARDS),
    "decorated": (decorated(lambda t, u, a, b: rates(u, a, b)), BACKWARDS),
    "injected": (injected(lambda t, u, log, a, b: rates(u, a, b)), BACKWARDS),
    "numba": (numba.njit(jitted), BACKWARDS),
}


def rest(model):
    [found] = contin.equilibria(model)
    return list(found.state.values())


@pytest.mark.parametrize("way", WAYS)
def test_functions_as_people_write_them(way, caplog):
    function, parameters = WAYS[way]
    model = contin.Model.from_function(function, START, parameters)
    assert model.text and not caplog.text and model.parameters == FORWARDS
    assert rest(model) == pytest.approx([2, 3])
    assert rest(model.with_values(a=4, b=2)) == pytest.approx([4, 0.5])


def test_an_unused_parameter_does_not_turn_the_others_into_an_array():
    model = contin.Model.from_function(lambda t, u, a, unused=0: a - u, START, (2, 6))
    assert rest(model) == pytest.approx([2, 2])


def test_an_untraceable_function_is_bound_by_name_too():
    def function(u, t, a, b=6.0, repeats=1):
        return [sum(rates(u.astype(float), a, b)[k] for _ in range(repeats)) for k in (0, 1)]

    model = contin.Model.from_function(function, [1, 1], {"a": 2})
    assert not model.text and model.parameters == FORWARDS
    assert rest(model.with_values(b=8)) == pytest.approx([2, 4])


def test_defaults_that_cannot_vary_stay_fixed():
    def function(t, u, a=2.0, terms=3, shape=0.0, x=5):
        return [a - u[0], sum(2 * expit(shape) for _ in range(terms)) + x - u[1]]

    model = contin.Model.from_function(function, START)
    assert model.text and model.parameters == {"a": 2} and rest(model) == pytest.approx([2, 8])


@pytest.mark.parametrize(
    ("function", "initial", "parameters", "names"),
    [
        (unpacks, [1, 1], (2, 6), "x y a b"),
        (indexes, np.ones(2), (2, 6), "u0 u1 a b"),
        (lambda t, y, k: rates(y, k[0], k[1]), (1, 1), (2, 6), "y0 y1 k0 k1"),
        (lambda t, y, *args: rates(y, *args), (1, 1), (2, 6), "y0 y1 p0 p1"),
        (lambda t, y, y0, b: rates(y, y0, b), (1, 1), (2, 6), "y_0 y_1 y0 b"),
        (lambda n, t, r: r - n, 1, 2, "n r"),
    ],
)
def test_names_for_values_that_have_none(function, initial, parameters, names):
    model = contin.Model.from_function(function, initial, parameters)
    assert [*model.states, *model.parameters] == names.split()


@pytest.mark.parametrize(
    ("function", "parameters"),
    [
        (lambda x, r: r * x * (1 - x), {"r": 2.5}),
        (lambda x, r: r * x * (1 - x), (2.5,)),
        (lambda x, r=2.5: r * x * (1 - x), None),
        (lambda x, t, r: r * x * (1 - x), (2.5,)),
        (lambda n, x, r: r * x * (1 - x), (2.5,)),
        (lambda x, r: r * x * (1 - math.pow(x, 1)), (2.5,)),
        (lambda t, x, p: p["r"] * x * (1 - x), {"r": 2.5}),
        (lambda t, x, p: p[0] * x * (1 - x), {"r": 2.5}),
    ],
)
def test_the_logistic_map_first_flips_at_three(function, parameters, caplog):
    model = contin.Model.from_function(function, [0.5], parameters, discrete=True)
    assert not caplog.text
    assert places(contin.diagram(model, r=(2.5, 3.2)), "PD") == pytest.approx([3])


def test_an_order_that_cannot_be_told(caplog):
    def final(function, initial, **order):
        model = contin.Model.from_function(function, initial, **order)
        return contin.simulate(model, 1).states[model.states[0]][-1]

    # From 0, w' = v - w with time v reaches 1/e at time 1, and v' = v - w with time w, 2 - e.
    assert final(lambda v, w: v - w, [0], order="t, y") == pytest.approx(1 / math.e, rel=1e-4)
    assert final(lambda v, w: v - w, [0], order="y,t") == pytest.approx(2 - math.e, rel=1e-4)
    assert not caplog.text
    assert final(lambda v, w: v - w, [0]) == pytest.approx(1 / math.e, rel=1e-4)
    assert "called as lambda(t, y)" in caplog.text and 'order="y, t"' in caplog.text
    with pytest.raises(contin.InputError, match="Cannot tell which argument"):
        contin.Model.from_function(lambda u, a, b: rates(u, a, b), START, {"b": 6})


def test_a_state_called_t_is_not_taken_for_time():
    model = contin.Model.from_function(lambda z, t, k: k - t, {"heat": 1}, {"k": 3})
    assert rest(model) == pytest.approx([3])


@pytest.mark.parametrize(
    ("function", "parameters", "message"),
    [
        (lambda t, u, a, beta: rates(u, a, beta), FORWARDS, "'b' goes to 'beta'"),
        (with_defaults, {"k": 2}, "'k' goes to 'a'"),
        (unpacks, {"a": 2, "c": 6}, "'c' goes to 'b'"),
    ],
)
def test_a_doubtful_position_is_told(function, parameters, message, caplog):
    model = contin.Model.from_function(function, START, parameters)
    assert message in caplog.text and rest(model) == pytest.approx([2, 3])


def test_states_named_in_another_order_are_told(caplog):
    contin.Model.from_function(unpacks, {"y": 1, "x": 1}, FORWARDS)
    assert "as (x, y), but `initial` names it in the order (y, x)" in caplog.text


@pytest.mark.parametrize(
    ("function", "parameters", "message"),
    [
        (lambda t, u, a, beta: rates(u, a, beta), BACKWARDS, "no parameter 'b'.*beta"),
        (unpacks, {"c": 6, "a": 2}, "no parameter 'c'"),
        (with_defaults, {"b": 6, "aa": 2}, "no parameter 'aa'.*mean 'a'"),
        (lambda t, u, a, b: rates(u, a, b), {"a": 2}, "no value is given for 'b'"),
        (lambda t, u, a, b: rates(u, a, b), FORWARDS | {"c": 1}, "no parameter 'c'"),
        (lambda t, u, a, b: rates(u, a, b), (1, 2, 3), "takes 2 parameters, but 3"),
        (lambda t, u, a, b: rates(u, a, b), (1, "two"), r"parameters\[1\]"),
        (lambda t, u, p: rates(u, p["a"], p["c"]), FORWARDS, r"KeyError\('c'\)"),
        (lambda u, k1, k2: rates(u, k1, k2), FORWARDS, 'order="y"'),
        (lambda t, u, a: 1 - a * u, FORWARDS, "no parameter 'b'"),
        (lambda u, p, t: p - u, (1,), "time must be its first or second"),
        (lambda t, u: None, None, "returns nothing"),
        ("x' = 1", None, "must be callable"),
    ],
)
def test_functions_that_cannot_be_bound(function, parameters, message):
    with pytest.raises(contin.InputError, match=message):
        contin.Model.from_function(function, START, parameters)


def test_a_stated_order_is_checked_and_followed():
    def function(u, k1, k2):
        return rates(u, k1, k2)

    model = contin.Model.from_function(function, START, FORWARDS, order="y")
    assert rest(model) == pytest.approx([2, 3])
    with pytest.raises(contin.InputError, match="order must be"):
        contin.Model.from_function(function, START, FORWARDS, order="odeint")


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "0", "1", "2", "(-3)", "0.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*"+-*/^<&|", ">=", "==", "!="]), inner).map(
            lambda parts: "({}){}({})".format(*parts)
        ),
        st.tuples(st.sampled_from(["-", "abs", "heav", "not", "sign"]), inner).map(
            lambda parts: "{}({})".format(*parts)
        ),
        st.tuples(st.sampled_from(["max", "min"]), inner, inner).map(
            lambda parts: "{}({},{})".format(*parts)
        ),
    ),
    max_leaves=10,
)


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(FORMULAS)
def test_printed_formulas_read_back_the_same(formula):
    def rate(text):
        return contin.Model.from_text(f"{text}\npar y=1")._definition.equations["x"]

    first = rate(f"x'={formula}")
    parts, [text] = ode_formulas([first], ["x", "y"])
    grid = dict(zip(map(symbol, "xy"), np.meshgrid(*[[-2.5, -1, 0, 1, 2]] * 2), strict=True))
    np.testing.assert_array_equal(*Formulas([first, rate("\n".join([*parts, f"x'={text}"]))])(grid))
