"""The initial state, which follows the varied parameters and the totals that are set."""

from collections.abc import Collection, Mapping

import numpy as np

from contin.model.expressions.expression import Expr, Formulas, constant, substitute, symbol
from contin.model.model import Model
from contin.model.structure.coefficients import formula
from contin.model.structure.conservation import total_of
from contin.model.values import Array
from contin.tolerances import TINY, ZERO_LEVEL


class InitialState:
    def __init__(self, model: Model, varied: Collection[str]) -> None:
        definition = model._definition
        following = definition.following(model._given, varied)
        starts = {symbol(name): constant(value) for name, value in model.initial.items()}
        self.formulas = substitute([following.get(x.data, x) for x in definition.states], starts)
        totals = {*model._given, *varied} - definition.parameters.keys() - {*definition.equations}
        laws = model._laws(tuple(varied)) if totals else {}
        self._set = {symbol(name): law for name, law in laws.items() if name in totals}
        self.is_fixed = not self._set and all(x.op == "constant" for x in self.formulas)
        self._state = Formulas(self.formulas)
        self._weights = Formulas([formula(w) for law in self._set.values() for w in law.values()])

    def __call__(self, values: Mapping[Expr, float]) -> Array:
        """Totals that are set are met by the least relative change."""
        start = np.array(self._state(values), dtype=float)
        if not self._set:
            return start
        weights, entries = np.zeros((len(self._set), len(start))), iter(self._weights(values))
        for row, law in zip(weights, self._set.values(), strict=True):
            row[list(law)] = [next(entries) for _ in law]
        shares = np.abs(start) + ZERO_LEVEL * np.abs(start).max() + TINY
        lacking = [values[total] for total in self._set] - weights @ start
        return start + shares * (np.linalg.solve(weights * shares @ weights.T, lacking) @ weights)


def following_totals(model: Model, varied: Collection[str]) -> dict[str, Expr]:
    """The totals that change with a varied parameter, because initial values or weights do."""
    state, laws = InitialState(model, varied).formulas, model._laws(tuple(varied))
    totals = {name: total_of(law, state) for name, law in laws.items()}
    return {
        name: total
        for name, total in totals.items()
        if name not in model._given and name not in varied and total.op != "constant"
    }
