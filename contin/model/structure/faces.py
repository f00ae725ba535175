"""Invariant faces: sets of states that stay at zero together, as the exposed and infectious do."""

from collections.abc import Iterable, Sequence

from contin.model.expressions.expression import ZERO, Expr, ordered

Face = frozenset[int]  # positions of states that are exactly zero
# A sum of terms. Each is a bit mask of the states of which any one, at zero, makes it vanish.
_Terms = frozenset[int]
_NEVER: _Terms = frozenset([0])
_ZERO_KEEPING = "neg div pow sqrt expm1 sin tan asin atan sinh tanh erf past".split()
_MOST_TERMS = 400


def _terms(item: Expr, parts: Sequence[_Terms]) -> _Terms:
    if item.op in ("add", "sub", "select"):
        return _NEVER if 0 in parts[-2] or 0 in parts[-1] else parts[-2] | parts[-1]
    if item.op in ("mul", "mul0"):
        if len(parts[0]) * len(parts[1]) > _MOST_TERMS:
            return min(parts, key=len)
        return frozenset(a | b for a in parts[0] for b in parts[1])
    if item.op == "pow" and (power := item.args[1]).op == "constant" and power.data < 0:
        return _NEVER
    return parts[0] if item.op in _ZERO_KEEPING else frozenset() if item is ZERO else _NEVER


class Feeding:
    """Which states must be present for each right-hand side not to vanish."""

    def __init__(self, rhs: Sequence[Expr], states: Sequence[Expr]) -> None:
        terms = {x: frozenset([1 << i]) for i, x in enumerate(states)}
        for item in ordered(rhs):
            if item not in terms:
                terms[item] = _terms(item, [terms[arg] for arg in item.args])
        self._terms = [terms[change] for change in rhs]

    def face_within(self, zeros: Iterable[int]) -> Face:
        """The largest subset of these states that stays at zero, whatever the others do."""
        face = set(map(int, zeros))
        while True:
            mask = sum(1 << i for i in face)
            if not (fed := {i for i in face if not all(term & mask for term in self._terms[i])}):
                return frozenset(face)
            face -= fed
