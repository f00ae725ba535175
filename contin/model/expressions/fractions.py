"""Clears nested fractions that hide faces: x/(1 + x/y) has no value at y = 0; x*y/(y + x) has."""

from collections.abc import Collection, Sequence

from contin.model.expressions.expression import ONE, Expr, apply, ordered, rebuilt

_Quotient = tuple[Expr, Expr]  # the denominator is a product of powers, and vanishes with a state


def _quotient(item: Expr, parts: list[_Quotient], vanishing: Collection[Expr]) -> _Quotient | None:
    (a, below_a), (b, below_b) = parts[0], parts[-1]
    if item.op == "div" and item.args[1] in vanishing:
        return a, below_a * b
    if below_a is below_b is ONE:
        return None
    match item.op:
        case "add" | "sub" if below_a is below_b:
            return apply(item.op, a, b), below_a
        case "add" | "sub":
            return apply(item.op, a * below_b, b * below_a), below_a * below_b
        case "mul":
            return a * b, below_a * below_b
        case "neg" | "sqrt":
            return apply(item.op, a), below_a if item.op == "neg" else apply("sqrt", below_a)
        case "pow" if below_b is ONE:
            return a**b, below_a**b
        case "div":
            return (a / b, ONE) if below_a is below_b else (a * below_b / b, below_a)
    return None


def without_nested_fractions(roots: Sequence[Expr], states: Collection[Expr]) -> list[Expr]:
    """Only a division by such a fraction is rewritten. All else stays as it is written."""
    new, quotients, vanishing = dict[Expr, Expr](), dict[Expr, _Quotient](), set(states)
    for item in ordered(roots):
        new[item] = rebuilt(item, tuple(new[arg] for arg in item.args))
        parts = [quotients.get(arg, (new[arg], ONE)) for arg in item.args]
        if parts and (quotient := _quotient(item, parts, vanishing)):
            quotients[item] = quotient
            if item.op == "div" and parts[1][1] is not ONE:
                new[item] = quotient[0] / quotient[1]
        elif item.op in ("mul", "pow") and not vanishing.isdisjoint(
            item.args[: 1 + (item.op == "mul")]
        ):
            vanishing.add(item)
    return [new[root] for root in roots]
