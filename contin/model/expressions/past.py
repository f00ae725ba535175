"""Delayed values. `past(x, lag)` is x at the time t - lag.

It evaluates and differentiates as x itself does. So formulas that hold it are, as they stand, the
equations of their equilibria, while questions of structure can still tell the two apart. Whatever
computes motion puts something else in its place.
"""

from collections.abc import Collection, Iterable, Sequence

from contin.model.expressions.expression import (
    TIME,
    Expr,
    apply,
    internal,
    node,
    ordered,
    rebuilt,
    substitute,
)

[MEMORY] = internal("memory", 1)  # a setting: the address of a trajectory's earlier steps
VALUE, SLOPE, IS_BRIEF = range(3)  # what it can be asked; the last of a lag, against the step


def past(value: Expr, lag: Expr) -> Expr:
    return apply("past", value, lag)


def pasts_in(roots: Iterable[Expr]) -> list[Expr]:
    return [item for item in ordered(roots) if item.op == "past"]


def lags_of(pasts: Iterable[Expr]) -> list[Expr]:
    return list(dict.fromkeys(item.args[1] for item in pasts))


def pushed_down(roots: Sequence[Expr], moving: Collection[Expr], clock: Expr = TIME) -> list[Expr]:
    """With nothing delayed but the `moving` symbols themselves, and each of them once."""
    new: dict[Expr, Expr] = {}
    for item in ordered(roots):
        args = tuple(new[arg] for arg in item.args)
        if item.op != "past":
            new[item] = rebuilt(item, args)
            continue
        value, lag = args
        earlier = {x: past(x, lag) for x in ordered([value]) if x in moving} | {clock: clock - lag}
        earlier |= {x: past(x.args[0], x.args[1] + lag) for x in pasts_in([value])}
        [new[item]] = substitute([value], earlier)
    return [new[root] for root in roots]


def with_stand_ins(roots: Sequence[Expr]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """With a symbol in the place of each delayed value; and those symbols."""
    pasts = pasts_in(roots)
    symbols = dict(zip(pasts, internal("past", len(pasts)), strict=True))
    return substitute(roots, symbols), symbols


def undelayed(roots: Sequence[Expr]) -> list[Expr]:
    """Of formulas that are `pushed_down`."""
    return substitute(roots, {item: item.args[0] for item in pasts_in(roots)})


def with_lags_in(roots: Sequence[Expr], unit: Expr) -> list[Expr]:
    """With the lags counted in this unit of time."""
    changes = {x: past(x.args[0], x.args[1] / unit) for x in pasts_in(roots)}
    return substitute(roots, changes)


def recall(column: int, lag: int, time: Expr = TIME, asked: int = VALUE) -> Expr:
    """What the `MEMORY` holds in a column, one of its lags before the time."""
    return node("recall", (MEMORY, time), (column, lag, asked))
