import numpy as np
import pytest

from contin.model.expressions.expression import OPERATIONS, apply, internal
from contin.model.expressions.native import NativeFunction

X, Y = internal("x", 2)
[P] = internal("p", 1)


def in_lanes(formula, *columns, setting=0.0):
    function = NativeFunction([formula], [X, Y][: len(columns)], [P], lanes=8)
    rows = np.stack([column.reshape(-1, 8) for column in columns], axis=1)
    found = np.empty((len(rows), 8))
    for row, out in zip(rows, found, strict=True):
        function.on(row, np.array([setting]), out)()
    return found.ravel()


@pytest.mark.parametrize(("name", "error"), [("exp", 5e-16), ("expm1", 7e-16), ("tanh", 7e-16)])
def test_exponentials_in_lanes_are_numpys(name, error):
    random = np.random.default_rng(0)
    edges = [0, np.nan, np.inf, -np.inf, 709.78, 709.79, -745.1, 1e300]
    small = random.normal(size=4000) * 10 ** random.uniform(-30, 1, 4000)
    given = np.concatenate(
        [edges, random.uniform(-760, 760, 4000), random.normal(size=4000), small]
    )
    with np.errstate(all="ignore"):
        wanted = getattr(np, name)(given)
    np.testing.assert_allclose(in_lanes(apply(name, X), given), wanted, rtol=error, atol=1e-323)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sines_in_lanes_are_numpys(name):
    random = np.random.default_rng(0)
    given = random.normal(size=8000) * 10 ** random.uniform(-30, 8, 8000)
    given[:800] = np.pi / 2 * np.arange(-400, 400)
    np.testing.assert_allclose(
        in_lanes(apply(name, X), given), getattr(np, name)(given), 1e-15, 1e-25
    )


def operands(name):
    binary = "add sub mul div pow mul0 lt le eq atan2 past".split()
    return [X, Y * P] if name in binary else [X - 0.5, Y, P] if name == "select" else [X * P]


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_in_lanes_is_numpys(name):
    x, y = np.random.default_rng(0).integers(1, 8, (2, 64)) / 8
    given = {1: [x], 2: [x, y], 3: [x - 0.5, y, 1.0]}[len(operands(name))]
    found = in_lanes(apply(name, *operands(name)), x, y, setting=1.0)
    np.testing.assert_allclose(found, OPERATIONS[name](*given), rtol=1e-14)


@pytest.mark.parametrize("lanes", [1, 8])
def test_optimised_code_gives_the_same_bits(lanes):
    """When it takes over depends on the order in which threads report their work."""
    formulas = [apply(name, *operands(name)) * X / 3 + Y * P for name in OPERATIONS]
    function, results = NativeFunction(formulas, [X, Y], [P], lanes), []
    for _ in range(2):
        out = np.zeros((500, len(formulas), lanes))
        for given, row in zip(np.random.default_rng(0).random((500, 2, lanes)), out, strict=True):
            function.on(given, np.array([0.7]), row)()
        results.append((function.address, out.tobytes()))
        function.used(1e3)
    assert results[0][0] != results[1][0] and results[0][1] == results[1][1]
