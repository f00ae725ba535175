"""The conservation laws of a large model, for which exact elimination can take hours."""

from collections.abc import Mapping, Sequence

import numpy as np

from contin.model.definition import Definition
from contin.model.expressions.expression import Expr
from contin.model.large.arrays import arrays_among
from contin.model.large.field import Field
from contin.model.large.stencils import LoopField, Stencils
from contin.model.structure.conservation import Law, conservation_laws, echelon
from contin.model.values import Array
from contin.tolerances import EPSILON, SAME_SOLUTION

_MOST_COUNTED = 6
_SHIFT, _ZERO = 100 * EPSILON, 10  # of the largest entry; times that, an eigenvalue is zero
_SPREAD = 0.3


def _slowest(field: Field, parameters: Array, count: int) -> tuple[Array, Array]:
    """Left eigenvectors nearest zero at a random state, and their eigenvalues over the rounding."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    size, random = field.pattern.size, np.random.default_rng(0)
    entries = field.derivatives(parameters, random.uniform(_SPREAD, 2 * _SPREAD, size)).entries
    if not (np.isfinite(entries).all() and (shift := _SHIFT * np.abs(entries).max())):
        return np.full((size, count), np.nan), np.zeros(count)
    entries[field.pattern.diagonal] -= shift
    solve = splu(csc_array((entries, (field.pattern.columns, field.pattern.rows)))).solve
    image = random.normal(size=(size, count))
    for _ in range(3):
        image = solve(basis := np.linalg.qr(image)[0])
    return basis, 1 / (shift * np.abs(np.linalg.eigvals(basis.T @ image)))


def seems_to_conserve(field: Field, parameters: Array) -> bool:
    """For a called function, whose Jacobian is too rough to show an eigenvalue that is zero."""
    [weights] = _slowest(field, parameters, 1)[0].T
    terms = weights * field.rates(
        parameters, 1 + _SPREAD * np.cos(np.linspace(0, np.pi, len(weights))) ** 3
    )
    return bool(abs(terms.sum()) <= SAME_SOLUTION * np.abs(terms).sum())


def large_laws(
    definition: Definition, stencils: Stencils, values: Mapping[Expr, float], varied: Sequence[Expr]
) -> dict[int, Law]:
    """Most models have none, and most others give all members of an array one weight."""
    moved = [(value or 1) * (1 + _SPREAD) if x in varied else value for x, value in values.items()]
    field = LoopField(stencils, len(definition.states), len(moved), ())
    # Each law makes the Jacobian singular at any state.
    if not (count := np.sum(_slowest(field, np.array(moved), _MOST_COUNTED)[1] < _ZERO)):
        return {}
    groups = [members.tolist() for members in arrays_among([*definition.equations]).values()]
    lumped = conservation_laws(definition.changes, values, varied, groups).values()
    if count <= len(lumped) and count < _MOST_COUNTED:
        return echelon({i: w for k, w in law.items() for i in groups[k]} for law in lumped)
    return conservation_laws(definition.changes, values, varied)
