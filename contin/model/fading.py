"""What is left of a model when some states have died out, if that is degenerate with them in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import Expr, Formulas, symbol
from contin.model.model import Model
from contin.model.setting import idle_parameters
from contin.model.start import following_totals
from contin.model.structure.conservation import Law, echelon, total_of
from contin.model.structure.faces import Face, Feeding
from contin.model.structure.reduction import Reduction, live_changes, live_rhs
from contin.model.values import Array, is_singular
from contin.tolerances import NEGLIGIBLE


class Fading(NamedTuple):
    absent: Face
    old: list[tuple[Law, Expr]]  # the model's own laws without those states, and their totals
    new: list[Law]  # that hold only without them: each is a direction along a continuum

    def new_totals(self, values: Mapping[Expr, float], state: Array) -> Array:
        return np.array(
            Formulas([total_of(law, state.tolist()) for law in self.new])(values), float
        )


def feeding(model: Model, varied: Sequence[str]) -> Feeding:
    rhs = live_changes(model._definition, Reduction(idle_parameters(model, varied)))
    return Feeding(rhs, model._definition.states)


def _is_multiple_root(block: Array) -> bool:
    """Whether the linear terms leave these states undecided, as in x' = -x^2."""
    return not np.isfinite(block).all() or is_singular(block)


def _can_return(block: Array, is_map: bool) -> bool:
    """Whether they would grow again from a trace, so that they have only been lost in rounding."""
    rates = np.linalg.eigvals(np.where(np.isfinite(block), block, 0))
    growth = np.abs(rates + 1) - 1 if is_map else rates.real
    return bool(growth.max() > NEGLIGIBLE * np.abs(rates).max())


def fading(
    model: Model, varied: Sequence[str], values: Mapping[Expr, float], state: Array, absent: Face
) -> Fading | None:
    """None if they are an ordinary face, on which solutions are isolated, or if nothing is left."""
    definition, idle = model._definition, idle_parameters(model, varied)
    states, rhs = definition.states, live_rhs(definition, Reduction(idle))
    left = live_rhs(definition, Reduction(idle, absent))
    following = following_totals(model, varied)
    old = [
        ({i: w for i, w in law.items() if i not in absent}, following.get(name, symbol(name)))
        for name, law in model._laws(tuple(varied)).items()
    ]
    # An output that no law gives has no value, and is in no new law.
    unknown = {i for i in range(len(states)) if np.isnan(state[i])} - absent
    changes = [f - x * definition.is_map for f, x in zip(left, states, strict=True)]
    changes = [symbol(f"#{i}") if i in unknown or i in absent else f for i, f in enumerate(changes)]
    valued = echelon(
        (law for law, _ in old),
        lambda law: min(law, key=lambda i: (i not in unknown, i), default=None),
    )
    old_pivots = echelon(law for pivot, law in valued.items() if pivot not in unknown)
    new = [law for pivot, law in model._laws_of(changes, varied).items() if pivot not in old_pivots]
    if len(absent) + len(old_pivots) + len(new) + len(unknown) >= len(states):
        return None
    at = {**values, **{x: 0.0 if i in absent else state[i] for i, x in enumerate(states)}}
    rows = sorted(absent)
    matrix = jacobian([rhs[i] for i in rows], [states[i] for i in rows])
    entries = np.array(Formulas([x for row in matrix for x in row])(at), dtype=float)
    block = entries.reshape(len(rows), -1) - definition.is_map * np.eye(len(rows))
    is_degenerate = bool(new) or _is_multiple_root(block)
    is_final = is_degenerate and not _can_return(block, definition.is_map)
    return Fading(absent, old, new) if is_final else None
