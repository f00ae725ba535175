import ctypes

import numpy as np

from contin.model.expressions.expression import apply, symbol
from contin.model.expressions.native import NativeFunction


def test_exp_in_lanes_is_numpys():
    x = symbol("x")
    function = NativeFunction([apply("exp", x)], [x], [], lanes=8)
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(function.address)
    random = np.random.default_rng(0)
    edges = [0, np.nan, np.inf, -np.inf, 709.78, 709.79, -745.1, 1e300]
    given = np.concatenate([edges, random.uniform(-760, 760, 4000), random.normal(size=4000)])
    found = np.empty_like(given)
    for row, out in zip(given.reshape(-1, 8), found.reshape(-1, 8), strict=True):
        call(row.ctypes.data, None, out.ctypes.data)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, np.exp(given), rtol=5e-16, atol=1e-323)
