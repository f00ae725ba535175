"""Random states and parameters, at which identities between formulas are tried."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from contin.model.expressions.expression import Expr, Formulas, dependents, ordered
from contin.model.values import Array, Range
from contin.tolerances import NEGLIGIBLE, NEWTON

PROBES = (0.1, 0.4)  # they lie between these shares of the states' sizes
_COUNT = 6
_SHARES = (0.41, 0.03, 0.97)  # of a range: one at which no model is special, and near its ends


def across(ranges: Mapping[str, Range]) -> list[dict[str, float]]:
    """A few values of the varied parameters, the most typical first."""
    turned = list(enumerate(ranges.items()))
    return [
        {
            name: low + (high - low) * _SHARES[k and 1 + (k + axis) % 2]
            for axis, (name, (low, high)) in turned
        }
        for k in range(len(_SHARES))
    ]


class Probes:
    """Values have a row for each random state, and a column for each set of parameters."""

    def __init__(self, sets: Sequence[Mapping[Expr, float]], sizes: Mapping[Expr, float]) -> None:
        random = np.random.default_rng(0)
        self.values: dict[Expr, Any] = {x: np.array([each[x] for each in sets]) for x in sets[0]}
        self.values |= {x: size * random.uniform(*PROBES, (_COUNT, 1)) for x, size in sizes.items()}
        self._zeros = np.zeros((_COUNT, len(sets)))

    def __call__(self, roots: Sequence[Expr], changes: Mapping[Expr, Any] | None = None) -> Array:
        found = Formulas(roots)(self.values | dict(changes or {}))
        return np.array(np.broadcast_arrays(self._zeros, *found)[1:])

    def of(self, formula: Expr) -> Array:
        """A formula in the parameters, for each set of them."""
        return np.array(self([formula])[0, 0])

    def constant(self, formula: Expr) -> float | None:
        """Its value, if that is the same at all probes."""
        [values] = self([formula])
        is_same = np.allclose(values, values.flat[0], rtol=NEWTON, atol=0)
        return float(values.flat[0]) if is_same else None

    def repeat(self, roots: Sequence[Expr], x: Expr, period: float) -> bool:
        """Whether the formulas have this period in x. Far turns show a threshold on the way."""
        shifted = self.values[x] + period * np.array([0, 1, -3, 1000])[:, None, None]
        holding = dependents(ordered(roots), [x])
        if not (roots := [root for root in roots if root in holding]):
            return True
        here, there = np.split(self(roots, {x: shifted}), [1], axis=1)
        allowed = NEGLIGIBLE * np.abs(np.nan_to_num(here)).max(axis=2, keepdims=True)
        return bool(np.all((np.abs(there - here) <= allowed) | np.isnan(here) & np.isnan(there)))
