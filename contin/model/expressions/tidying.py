"""Formulas as a person writes them, where a program wrote a + (-1)*b or a*(1/b). For display."""

from collections.abc import Collection, Sequence

from contin.model.expressions.expression import ONE, Expr, constant, ordered, rebuilt


def tidied(roots: Sequence[Expr], named: Collection[Expr]) -> dict[Expr, Expr]:
    """Each node in its tidy form. Nothing is moved out of a `named` one."""
    new: dict[Expr, Expr] = {}
    opposites: dict[Expr, Expr] = {}  # of the tidy forms that begin with a minus sign
    closed: set[Expr] = set()
    for item in ordered(roots):
        args = tuple(new[arg] for arg in item.args)
        plain = [opposites.get(arg) if arg not in closed else None for arg in args]
        if item.op in ("add", "sub") and plain[1]:
            result = args[0] - plain[1] if item.op == "add" else args[0] + plain[1]
        elif item.op in ("mul", "div"):
            a, b = plain[0] or args[0], plain[1] or args[1]
            is_reciprocal = item.op == "mul" and b.op == "div" and b.args[0] is ONE
            result = a / b.args[1] if is_reciprocal and b not in closed else rebuilt(item, (a, b))
            result = -result if bool(plain[0]) != bool(plain[1]) else result
        else:
            result = rebuilt(item, args)
        if result.op == "neg":
            opposites[result] = result.args[0]
        elif result.op == "constant" and result.data < 0:
            opposites[result] = constant(-result.data)
        new[item] = result
        closed |= {result} if item in named else set()
    return new
