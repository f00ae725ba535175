"""The basis of conservation laws that a chemist would write: whole, non-negative weights."""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from contin.model.expressions.expression import Expr, Formulas, symbols_in
from contin.model.structure.coefficients import Varying, is_negative
from contin.model.structure.conservation import Law, plus, scaled
from contin.tolerances import NEWTON

_MOST_RAYS = 300  # their number can grow exponentially; the shortest are kept
_LARGEST_COUNT = 1000  # of a part in a molecule


def _has_negative(law: Law) -> bool:
    return any(map(is_negative, law.values()))


def _extreme_rays(laws: Mapping[int, Law]) -> list[Law]:
    """The non-negative laws of least support, by the double description method."""
    rays, settled = list(laws.values()), set(laws)
    while negative := [i for ray in rays for i, weight in ray.items() if is_negative(weight)]:
        settled.add(column := min(negative))
        below = [ray for ray in rays if column in ray and is_negative(ray[column])]
        rays = [ray for ray in rays if column not in ray or not is_negative(ray[column])]
        above, supports = [r for r in rays if column in r], [r.keys() & settled for r in rays]
        sums = [plus(a, -(a[column] / b[column]), b) for a, b in itertools.product(above, below)]
        for ray in sorted(sums, key=lambda ray: len(ray.keys() & settled)):
            support = ray.keys() & settled
            if len(rays) < _MOST_RAYS + len(laws) and not any(s <= support for s in supports):
                rays.append(ray)
                supports.append(support)
    return sorted(rays, key=lambda ray: (len(ray), sorted(ray)))


def nonnegative_basis(laws: Mapping[int, Law]) -> dict[int, Law]:
    """Echelon laws, with each that has a negative weight exchanged for one that has none.

    A law keeps its position, and the weight 1 there.
    """
    mixed = [pivot for pivot, law in laws.items() if _has_negative(law)]
    rays, chosen = _extreme_rays(laws) if mixed else [], dict[int, Law]()
    for pivot in mixed:
        for ray in (ray for ray in rays if pivot in ray):
            trial = chosen | {pivot: scaled(ray, Fraction(1) / ray[pivot])}
            minor = [[float(law.get(i, 0)) for i in trial] for law in trial.values()]
            if np.linalg.matrix_rank(np.array(minor)) == len(trial):
                chosen = trial
                break
    return {**laws, **chosen}


def with_whole_weights(laws: Mapping[int, Law], changes: Sequence[Expr]) -> dict[int, Law]:
    """Only where weights are counts. One that comes from a parameter is whole by chance alone."""
    result, rates = dict(laws), None
    for pivot, law in laws.items():
        numbers = [weight for weight in law.values() if not isinstance(weight, Varying)]
        multiple = math.lcm(*(weight.denominator for weight in numbers))
        if len(numbers) == len(law) and 1 < multiple <= _LARGEST_COUNT / max(map(abs, numbers)):
            if rates is None:
                random = np.random.default_rng(0)
                rates = Formulas(changes)({x: 0.5 + random.random() for x in symbols_in(changes)})
            terms = np.array([float(weight) * rates[i] for i, weight in law.items()])
            if abs(terms.sum()) <= NEWTON * np.abs(terms).sum():
                result[pivot] = scaled(law, Fraction(multiple))
    return result
