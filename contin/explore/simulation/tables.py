"""A smooth function of the free parameters as formulas, by piecewise Chebyshev interpolation."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from contin.model.expressions.expression import ONE, Expr, apply, select, total
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE, NEWTON, TINY

_DEGREES = (2, 4, 8, 16)  # the points of each are among those of the next
_MOST_HALVINGS = 4


class _Rough(Exception):
    """The function has no value somewhere, or is not smooth."""


def _polynomials(x: Expr, degree: int) -> list[Expr]:
    terms = [ONE, x]
    while len(terms) <= degree:
        terms.append(2 * x * terms[-1] - terms[-2])
    return terms


def _series(coefficients: Array, bases: Sequence[list[Expr]]) -> Expr:
    if len(bases) == 1:
        return total(c * term for c, term in zip(coefficients.tolist(), bases[0], strict=False))
    return total(
        _series(c, bases[1:]) * term for c, term in zip(coefficients, bases[0], strict=False)
    )


def _pieces(
    function: Callable[[Array], Array], axes: Sequence[Expr], box: Array, depth: int
) -> list[Expr]:
    middle, half = box.mean(axis=1), np.ptp(box, axis=1) / 2
    for degree in _DEGREES[: len(_DEGREES) + 1 - len(axes)]:
        nodes = np.sin(np.pi * (np.arange(degree + 1) / degree - 0.5))
        grid = itertools.product(nodes, repeat=len(axes))
        values = np.array([function(middle + half * np.array(node)) for node in grid])
        series = values.reshape(*[degree + 1] * len(axes), -1)
        inverse = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        for axis in range(len(axes)):
            series = np.moveaxis(np.tensordot(inverse, series, (1, axis)), 0, axis)
        shares = np.abs(series) / (np.abs(values).max(axis=0) + TINY)
        tails = [np.moveaxis(shares, axis, 0)[-2:].max() for axis in range(len(axes))]
        if max(tails) < NEGLIGIBLE * 10 ** (len(axes) - 1):
            bases = [
                _polynomials((x - m) * (1 / h), degree)
                for x, m, h in zip(axes, middle.tolist(), half.tolist(), strict=True)
            ]
            return [_series(c, bases) for c in np.moveaxis(series * (shares > NEWTON), -1, 0)]
    if depth == _MOST_HALVINGS:
        raise _Rough
    axis, lower, upper = int(np.argmax(tails)), box.copy(), box.copy()
    lower[axis, 1] = upper[axis, 0] = middle[axis]
    halves = (_pieces(function, axes, part, depth + 1) for part in (lower, upper))
    is_lower = apply("lt", axes[axis], float(middle[axis]))
    return [select(is_lower, a, b) for a, b in zip(*halves, strict=True)]


def tabulated(setting: Setting, function: Callable[[Array], Array | None]) -> list[Expr] | None:
    """A formula for each of the function's values, or None. Positive ranges are in logarithms."""
    ranges = np.array(setting.ranges)
    logged = ranges[:, 0] > 0

    def values(place: Array) -> Array:
        found = function(np.where(logged, np.exp(place), place))
        if found is None or not np.isfinite(found).all():
            raise _Rough
        return found

    axes = [
        apply("log", x) if is_so else x for x, is_so in zip(setting.moving, logged, strict=True)
    ]
    try:
        return _pieces(values, axes, np.where(logged[:, None], np.log(ranges), ranges), 0)
    except _Rough:
        return None
