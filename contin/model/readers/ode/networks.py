"""XPPAUT's `special` sums over an array of states: convolutions and products with a matrix."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from contin.model.expressions.expression import ZERO, Expr, apply, constant, select, total
from contin.model.readers.ode.syntax import Tree
from contin.model.readers.ode.tables import Table

# The arguments of each kind. With an f in front, a second array and a function follow.
_FORMS = {
    "conv": "ends size reach weights array",
    "fftcon": "ends size weights array",
    "sparse": "size width weights indices array",
    "mmult": "width size weights array",
    "interp": "method size array",
}


class Network(NamedTuple):
    kind: str
    arguments: dict[str, Tree]

    @classmethod
    def of(cls, call: Tree) -> "Network":
        word = call.text.lower()
        kind = next((k for k in _FORMS if word.startswith((k, f"f{k}"))), None)
        if call.kind != "call" or not kind:
            raise call.place.unsupported(f"Special functions of the kind '{call.text}'")
        names = _FORMS[kind].split() + ["own", "function"] * (not word.startswith(kind))
        if len(call.parts) != len(names):
            raise call.place.error(f"'{call.text}' takes {', '.join(names)}.")
        return cls(kind, dict(zip(names, call.parts, strict=True)))

    def _number(self, name: str) -> int:
        tree = self.arguments[name]
        if not tree.text.isdigit() or not 0 < float(tree.text) < 10**9:
            raise tree.place.error(f"the {name} must be a whole number above 0.")
        return int(tree.text)

    @property
    def terms(self) -> int:
        """How many terms one member has, at most."""
        if self.kind == "conv":
            return 2 * self._number("reach") + 1
        return self._number("width" if "width" in self.arguments else "size")

    def member(
        self,
        index: Expr,
        table: Callable[[Tree], Table],
        shifted: Callable[[Tree, int], Expr],
        call: Callable[[Tree, tuple[Expr, ...]], Expr],
    ) -> Expr:
        """One of the sums. `shifted` counts along an array, and `call` applies a function."""
        given, size = self.arguments, self._number("size")
        if self.kind == "interp":
            knot = apply("knot", index)
            values = [shifted(given["array"], k) for k in range(size)]
            lines = zip(values, [*values[1:], values[-1]], strict=True)
            return total(
                select(apply("eq", knot, k), a + (b - a) * (index - k), 0)
                for k, (a, b) in enumerate(lines)
            )
        if not 0 <= (i := int(index.data)) < size:
            return ZERO
        weights, terms = table(given["weights"]), []
        for row, k in self._links(i, size, table):
            if row >= weights.length:
                raise given["weights"].place.error("this table is too short for the sum.")
            if (weight := weights.row(constant(row))) is not ZERO:
                value = shifted(given["array"], k)
                if "function" in given:
                    value = call(given["function"], (value, shifted(given["own"], i)))
                terms.append(weight * value)
        return total(terms)

    def _links(
        self, i: int, size: int, table: Callable[[Tree], Table]
    ) -> Iterator[tuple[int, int]]:
        """The row of each weight of member i, and the place in the array that it multiplies."""
        if self.kind in ("conv", "fftcon"):
            yield from self._convolution(i, size)
            return
        for k in range(self.terms):
            row = i * self.terms + k
            if self.kind == "sparse":
                if (index := table(self.arguments["indices"]).row(constant(row))).op != "constant":
                    raise self.arguments["indices"].place.error("indices must be fixed numbers.")
                k = int(index.data) if abs(index.data) < 10**9 else -1
            yield from [(row, k)] * (k >= 0)

    def _convolution(self, i: int, size: int) -> Iterator[tuple[int, int]]:
        ends = self.arguments["ends"].text[:1].lower().replace("0", "z")
        if not ends or ends not in ("ezp" if self.kind == "conv" else "zp"):
            raise self.arguments["ends"].place.error("the ends are even, periodic or 0.")
        if self.kind == "fftcon":  # the weight at distance i - k, from the table's middle
            for k in range(size):
                lag, half = (i - k) % size, size // 2
                wrapped = lag + half if lag <= half else lag - half - 1
                yield wrapped if ends == "p" else size + i - k, k
            return
        for row, k in enumerate(range(i - self.terms // 2, i + self.terms // 2 + 1)):
            if ends == "p":
                yield row, k % size
            elif ends == "e" and abs(k) < 2 * size:  # mirrored at the first and the last member
                yield row, abs(k) if abs(k) < size else abs(2 * size - 2 - abs(k))
            elif ends == "z" and 0 <= k < size:
                yield row, k
