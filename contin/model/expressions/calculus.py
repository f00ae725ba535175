"""Exact derivatives, by the chain rule in forward and in reverse mode."""

from collections.abc import Callable, Mapping, Sequence

from contin.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    absolute,
    apply,
    dependents,
    external,
    ordered,
    pi,
    select,
    total,
)
from contin.model.expressions.past import SLOPE, VALUE, past, recall

# The partial derivatives of y = op(a, b), by its arguments in order.
_PARTIALS: dict[str, Callable[..., tuple[Expr, ...]]] = {
    "mul": lambda y, a, b: (b, a),
    "mul0": lambda y, a, b: (b, a),
    "pow": lambda y, a, b: (apply("mul0", b, a ** (b - 1)), apply("mul0", y, apply("log", a))),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "moment": lambda y, a, k: (apply("moment", a, k + 1), ZERO),
    "log": lambda y, a: (1 / a,),
    "sqrt": lambda y, a: (0.5 / y,),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (-apply("sin", a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: (1 / apply("sqrt", 1 - a * a),),
    "acos": lambda y, a: (-1 / apply("sqrt", 1 - a * a),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda y, a: (apply("cosh", a),),
    "cosh": lambda y, a: (apply("sinh", a),),
    "tanh": lambda y, a: (1 - y * y,),
    "erf": lambda y, a: (2 / apply("sqrt", pi()) * apply("exp", -(a * a)),),
    "erfc": lambda y, a: (-2 / apply("sqrt", pi()) * apply("exp", -(a * a)),),
}


def times(a: Expr, b: Expr) -> Expr:
    """A product that is zero where one factor is zero and the other infinite."""
    return apply("mul0" if a.rough or b.rough else "mul", a, b)


def _chain(item: Expr, inner: Sequence[Expr]) -> Expr:
    """The derivative of a node, given those of its arguments."""
    match item.op:
        case "add" | "sub" | "neg":
            return apply(item.op, *inner)
        case "div":
            return (inner[0] - times(item, inner[1])) * (ONE / item.args[1])
        case "select":
            return select(item.args[0], inner[1], inner[2])
        case "lt" | "le" | "eq" | "floor" | "knot" | "entry":
            return ZERO
        case "past":
            return past(inner[0], item.args[1])
        case "recall":
            column, lag, asked = item.data
            return recall(column, lag, item.args[1], SLOPE) * inner[1] if asked == VALUE else ZERO
        case "external":
            function, orders = item.data
            partials = tuple(external(function, item.args, (*orders, k)) for k in range(len(inner)))
        case _:
            partials = _PARTIALS[item.op](item, *item.args)
    terms = [times(a, b) for a, b in zip(partials, inner, strict=True) if b is not ZERO]
    return terms[0] if len(terms) == 1 else total(terms)


def directional(roots: Sequence[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """The derivatives of the roots when each symbol moves at the given rate."""
    rates = dict(direction)
    for item in ordered(roots):
        if not rates.keys().isdisjoint(item.args):
            rates[item] = _chain(item, [rates.get(arg, ZERO) for arg in item.args])
    return [rates.get(root, ZERO) for root in roots]


def _may_be_singular(item: Expr) -> bool:
    is_pole = item.op == "div" and item.args[1].op != "constant"
    return is_pole or item.op in ("pow", "sqrt", "log", "exp", "asin", "acos", "external")


def gradient(root: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """In reverse mode, whose cost does not grow with the number of variables."""
    order = ordered([root])
    moving, adjoints = dependents(order, variables), {root: ONE}
    # A branch that is not taken may have no value, which must not reach the sum.
    optional = set(ordered(arg for item in order if item.op == "select" for arg in item.args[1:]))
    optional &= dependents(order, filter(_may_be_singular, order))
    for item in reversed(order):
        for k, arg in enumerate(item.args if item in adjoints else ()):
            if arg in moving:
                inner = [adjoints[item] if j == k else ZERO for j in range(len(item.args))]
                share = _chain(item, inner)
                share = select(adjoints[item], share, 0) if item in optional else share
                adjoints[arg] = adjoints.get(arg, ZERO) + share
    return [adjoints.get(variable, ZERO) for variable in variables]


def rounding_errors(roots: Sequence[Expr]) -> list[Expr]:
    """What rounding may leave in each root, in units of the machine's precision."""
    errors: dict[Expr, Expr] = {}
    for item in ordered(roots):
        inherited = [
            absolute(_chain(item, [errors[arg] if j == k else ZERO for j in range(len(item.args))]))
            for k, arg in enumerate(item.args)
        ]
        errors[item] = total([absolute(item), *inherited])
    return [errors[root] for root in roots]


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """Rows of partial derivatives. Only entries that can be non-zero are ever formed."""
    gradients = {variable: {column: ONE} for column, variable in enumerate(variables)}
    for item in ordered(roots):
        inner = [gradients.get(arg, {}) for arg in item.args]
        if any(inner):
            gradients[item] = {
                column: _chain(item, [gradient.get(column, ZERO) for gradient in inner])
                for column in sorted(set().union(*inner))
            }
    rows = [gradients.get(root, {}) for root in roots]
    return [[row.get(column, ZERO) for column in range(len(variables))] for row in rows]
