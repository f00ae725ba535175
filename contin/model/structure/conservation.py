"""Linear conservation laws: weights w for which w . f(x) vanishes identically.

They are the left null space of the coefficients of f's monomials, in rational arithmetic. The rank
of a numerical matrix would be meaningless when rates span many decades.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

from contin.model.expressions.expression import Expr, Operand, total
from contin.model.structure.coefficients import Coefficient, Varying, exact, formula, is_rounding
from contin.model.structure.terms import Monomial, expanded
from contin.tolerances import ROUNDING

Law = dict[int, Coefficient]  # the weights that are not zero, by the states' positions


def total_of(law: Law, values: Sequence[Operand]) -> Expr:
    return total(formula(weight) * values[i] for i, weight in sorted(law.items()))


def scaled(law: Law, factor: Coefficient) -> Law:
    return {i: weight * factor for i, weight in law.items()}


def plus(law: Law, factor: Coefficient, other: Law) -> Law:
    """law + factor * other."""
    result = dict(law)
    for i, weight in other.items():
        if value := result.pop(i, Fraction(0)) + factor * weight:
            result[i] = value
    return result


def _first(law: Law) -> int | None:
    return min(law, default=None)


def echelon(laws: Iterable[Law], pivot_of: Callable[[Law], int | None] = _first) -> dict[int, Law]:
    """The same space, with each law under a position where it has 1 and the others have 0."""
    rows: dict[int, Law] = {}
    for law in laws:
        for taken in [i for i in law if i in rows]:
            law = plus(law, -law[taken], rows[taken])
        if (pivot := pivot_of(law)) is None:  # it follows from the others
            continue
        law = scaled(law, Fraction(1) / law[pivot])
        rows = {i: plus(r, -r[pivot], law) if pivot in r else r for i, r in rows.items()}
        rows[pivot] = law
    return dict(sorted(rows.items()))


def _null_space(columns: Sequence[Law], size: int, forgives: bool) -> tuple[list[Law], bool]:
    """And whether some sum was as small as rounding. If it `forgives`, such sums count as zero."""
    basis: dict[int, Law] = {i: {i: Fraction(1)} for i in range(size)}
    holders, is_doubtful = [{i} for i in range(size)], False  # the vectors that have each position
    for column in columns:
        products: dict[int, Coefficient] = {}
        for k in sorted(set().union(*(holders[i] for i in column))):
            terms = [basis[k][i] * entry for i, entry in column.items() if i in basis[k]]
            if product := sum(terms, Fraction(0)):
                is_doubtful |= (is_tiny := any(is_rounding(product, term) for term in terms))
                products |= {} if is_tiny and forgives else {k: product}
        if not products:
            continue
        # A constant pivot keeps poles out of the weights, and a short one keeps them sparse.
        pivot = min(products, key=lambda k: (isinstance(products[k], Varying), len(basis[k])))
        used, divisor = basis.pop(pivot), products.pop(pivot)
        for k, product in products.items():
            basis[k] = plus(basis[k], -(product / divisor), used)
        for i in used:
            holders[i] = {k for k in {*holders[i], *products} - {pivot} if i in basis[k]}
    return list(basis.values()), is_doubtful


def _summed(column: Law, owners: Mapping[int, int]) -> Law:
    sums: Law = {}
    for i, entry in column.items():
        sums = plus(sums, entry, {owners[i]: Fraction(1)})
    return sums


def conservation_laws(
    changes: Sequence[Expr],
    values: Mapping[Expr, float],
    varied: Sequence[Expr] = (),
    groups: Sequence[Sequence[int]] = (),
) -> dict[int, Law]:
    """The laws in reduced echelon form, at the parameters' `values`. Some are `varied`.

    With `groups` of states, they are those among the groups' sums.
    """
    by_monomial: dict[Monomial, Law] = {}
    for i, polynomial in enumerate(expanded(changes, values, varied)):
        for monomial, coefficient in polynomial.items():
            by_monomial.setdefault(monomial, {})[i] = coefficient
    owners, size = {i: k for k, x in enumerate(groups) for i in x}, len(groups or changes)
    columns = sorted(
        (_summed(column, owners) if groups else column for column in by_monomial.values()),
        key=lambda c: (any(isinstance(x, Varying) for x in c.values()), len(c)),
    )
    laws, is_doubtful = _null_space(columns, size, forgives=False)
    # A file may give a number and its inverse as two rounded decimals.
    if not is_doubtful or len(more := _null_space(columns, size, True)[0]) <= len(laws):
        return echelon(laws)
    return {pivot: _rounded(law) for pivot, law in echelon(more).items()}


def _rounded(law: Law) -> Law:
    return {
        i: weight if isinstance(weight, Varying) else exact(float(weight), ROUNDING)
        for i, weight in law.items()
    }
