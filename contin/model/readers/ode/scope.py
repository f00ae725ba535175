"""From parsed formulas to expressions: names are resolved and user functions inlined."""

import math
import re
from collections.abc import Callable

import numpy as np

from branches.errors import InputError, suggestion
from branches.names import Names, spelled
from contin.model.definition import Delay, Noise
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Column,
    Expr,
    Formulas,
    constant,
    entry,
    is_exact,
    pi,
    rational,
    substitute,
    symbol,
    symbols_in,
    total,
)
from contin.model.readers import limits
from contin.model.readers.ode.builtins import FUNCTIONS, OPERATORS, REFUSED
from contin.model.readers.ode.declarations import Declarations
from contin.model.readers.ode.lines import attached
from contin.model.readers.ode.networks import Network
from contin.model.readers.ode.syntax import Place, Tree
from contin.model.readers.ode.tables import Table, file_table, formula_table

Locals = dict[str, Expr]
_CALLABLE = ("function", "table", "special")
# Calls that are no plain formulas, and how many arguments each takes.
_NOT_FORMULAS = {"sum": 3, "shift": 2, "delay": 2, "del_shft": 3, "ran": 1, "normal": 2}


class Scope:
    def __init__(self, found: Declarations) -> None:
        self._found, self._declared, self._names = found, found.names, Names(found.names)
        # `shift` counts through the states and fixed quantities, or through the constants.
        sequences = [
            [*found.with_role("state"), *found.with_role("fixed")],
            [*found.with_role("parameter", "number", "derived", "wiener")],
        ]
        self._positions = {name: (row, k) for row in sequences for k, name in enumerate(row)}
        self._built: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._tables: dict[str, Table | None] = {}
        self._open: list[str] = []
        self._open_at_delay = 0  # how many were open where the innermost delay began
        self._work = self._depth = 0
        self._random = np.random.default_rng(0)
        self.noise: dict[Expr, Noise] = {}
        self.delays: dict[Expr, Delay] = {}
        self.taken_at_start: dict[str, Expr] = {}  # derived parameters that read states or time

    def build(self, tree: Tree, local: Locals) -> Expr:
        self._work += 1
        self._depth += 1
        self._found.check_size(self._work, tree.place)
        if self._depth > 2 * limits.NESTING:
            raise tree.place.error(f"definitions nest deeper than the limit of {limits.NESTING}.")
        if tree.kind == "number":
            result = rational(tree.text)
        elif tree.kind == "name":
            result = self._name(tree, local)
        elif tree.kind == "call":
            result = self._call(tree, local)
        elif tree.kind == "negate":
            result = -self.build(tree.parts[0], local)
        else:
            result = self.build(tree.parts[0], local)
            for sign, part in zip(tree.operators, tree.parts[1:], strict=True):
                result = OPERATORS[sign](result, self.build(part, local))
        self._depth -= 1
        return result

    def value_of(self, name: str, place: Place, arguments: tuple[Expr, ...] = ()) -> Expr:
        item = self._declared[name]
        count = 1 if item.role in ("table", "special") else len(item.arguments)
        if len(arguments) != count:
            if item.role == "state" and TIME in symbols_in(arguments):
                raise place.error(f"'{name}' is a state. Write its past as delay({name}, LAG).")
            if not count:
                raise place.error(f"'{name}' is not a function. Write products with *.")
            raise place.error(f"'{name}' takes {count} argument(s).")
        match item.role:
            case "state" | "parameter":
                return symbol(name)
            case "number":
                return rational(item.numeral)
            case "time":
                return TIME
        if (name, arguments) in self._built:
            return self._built[name, arguments]
        if name in self._open[: self._open_at_delay]:
            raise place.unsupported(f"Neutral delays, by which '{name}' depends on its own past,")
        if name in self._open:
            raise place.error(f"'{name}' is defined in terms of itself (recursion).")
        is_past = self._open_at_delay or (item.formula and item.formula.text == "delay")
        is_early = not is_past and any(self._declared[n].role == "fixed" for n in self._open)
        if item.role == "fixed" and is_early:
            remark = "a quantity is used above its definition. XPPAUT would take an older value."
            self._found.notes.add(place, remark)
        self._open.append(name)
        sources, value = len(self.noise), self._meaning(name, place, arguments)
        if item.role != "function" or len(self.noise) == sources:  # each call draws anew
            self._built[name, arguments] = value
        self._open.pop()
        return value

    def _meaning(self, name: str, place: Place, arguments: tuple[Expr, ...]) -> Expr:
        item = self._declared[name]
        if item.role == "wiener":
            return self._noise("wiener", name)
        if not item.formula:
            return self._table(Tree("name", name, place))(*arguments)
        if item.role == "special":
            network = Network.of(item.formula)
            if network.kind != "interp":
                self._whole(arguments[0], place)
            return network.member(arguments[0], self._table, self._shifted, self._applied)
        if item.role != "derived":
            return self.build(item.formula, dict(zip(item.arguments, arguments, strict=True)))
        value = self.drawn_once(item.formula)
        if any(x is TIME or self._is_state(x) for x in symbols_in([value])):
            self.taken_at_start[name] = value
            return symbol(name)
        return value

    def _is_state(self, x: Expr) -> bool:
        return x.data in self._declared and self._declared[x.data].role == "state"

    def _find(self, tree: Tree) -> str | None:
        matches = self._names.matches(tree.text)
        if len(matches) > 1:
            raise tree.place.error(f"'{tree.text}' could be {' or '.join(map(repr, matches))}.")
        return matches[0] if matches else None

    def _name(self, tree: Tree, local: Locals) -> Expr:
        word = spelled(tree.text).lower()
        if tree.text in local:
            return local[tree.text]
        for argument, value in local.items():
            both_defined = tree.text in self._declared and argument in self._declared
            if spelled(argument).lower() == word and not both_defined:
                return value
        if tree.text != "t" or "t" in self._declared:
            if name := self._find(tree):
                return self.value_of(name, tree.place)
        if word in ("t", "pi"):
            return TIME if word == "t" else pi()
        raise _undefined(tree, f"'{tree.text}' is not defined.", [*local, *self._declared])

    def _call(self, tree: Tree, local: Locals) -> Expr:
        word, name = tree.text.lower(), self._find(tree)
        if name is None or self._declared[name].role not in _CALLABLE:
            if word in REFUSED:
                raise tree.place.unsupported(REFUSED[word])
            if count := FUNCTIONS[word][0] if word in FUNCTIONS else _NOT_FORMULAS.get(word):
                if len(tree.parts) != count:
                    raise tree.place.error(f"'{word}' takes {count} argument(s).")
                return self._built_in(word, tree, local)
        return self._applied(tree, tuple([self.build(part, local) for part in tree.parts]))

    def _applied(self, function: Tree, arguments: tuple[Expr, ...]) -> Expr:
        if not (name := self._find(function)):
            known = [*self._found.with_role(*_CALLABLE), *FUNCTIONS, *_NOT_FORMULAS]
            raise _undefined(function, f"there is no function '{function.text}'.", known)
        return self.value_of(name, function.place, arguments)

    def _built_in(self, word: str, tree: Tree, local: Locals) -> Expr:
        if word == "sum":
            indices = map(constant, self._indices(tree, local))
            return total([self.build(tree.parts[2], local | {"i'": index}) for index in indices])
        if word == "shift":
            offset = self._whole(self.build(tree.parts[1], local), tree.place)
            return self._shifted(tree.parts[0], offset)
        if word in ("delay", "del_shft"):
            return self._delayed(tree, local)
        arguments = [self.build(part, local) for part in tree.parts]
        match word:
            case "ran":
                return arguments[0] * self._noise(word, word)
            case "normal":
                return arguments[0] + arguments[1] * self._noise(word, word)
        return FUNCTIONS[word][1](*arguments)

    def _delayed(self, tree: Tree, local: Locals) -> Expr:
        """del_shft(x, k, lag) is delay(shift(x, k), lag)."""
        lag, outer = self.build(tree.parts[-1], local), self._open_at_delay
        self._open_at_delay = len(self._open)
        if len(tree.parts) == 2:
            value = self.build(tree.parts[0], local)
        else:
            value = self._built_in("shift", tree, local)
        self._open_at_delay = outer
        if lag is ZERO:
            return value
        self.delays[delayed := symbol(f"#delay{len(self.delays)}")] = Delay(
            value, lag, tree.place.line
        )
        return delayed

    def _whole(self, value: Expr, place: Place) -> int:
        if value.op != "constant" or not math.isfinite(value.data):
            raise place.unsupported("Indices of sums and shifts that are not fixed numbers")
        return int(value.data)

    def _indices(self, tree: Tree, local: Locals) -> range:
        first, last = (self._whole(self.build(end, local), end.place) for end in tree.parts[:2])
        if last - first >= limits.ARRAY_LENGTH:
            raise tree.place.error(f"a sum may have at most {limits.ARRAY_LENGTH} terms.")
        return range(first, last + 1)

    def terms(self, tree: Tree) -> int:
        """The length of a sum or of a `special` one, where it shows without the arguments."""
        if tree.text.lower() != "sum":
            return Network.of(tree).terms
        try:
            return len(self._indices(tree, {}))
        except InputError:
            self._open, self._depth = [], 0
            return 1

    def _shifted(self, start: Tree, offset: int) -> Expr:
        sequence, position = self._positions.get(self._find(start) or "", ([], 0))
        if start.kind != "name" or not 0 <= position + offset < len(sequence):
            raise start.place.error("shift must lead from a declared name to another one.")
        return self.value_of(sequence[position + offset], start.place)

    def _noise(self, kind: str, name: str) -> Expr:
        self.noise[source := symbol(f"#noise{len(self.noise)}")] = Noise(kind, name)
        return source

    def _draws(self, value: Expr, count: int, place: Place) -> dict[Expr, Column]:
        """Random numbers outside the equations are drawn once. They make a model, not noise."""
        if not self.delays.keys().isdisjoint(sources := symbols_in([value])):
            raise place.unsupported("Delays in values that are computed once")
        if sources := [x for x in sources if x in self.noise]:
            self._found.notes.add(place, "the random numbers are drawn once, and are not XPPAUT's.")
        return {x: Column(self.noise[x].draw(self._random, count)) for x in sources}

    def drawn_once(self, tree: Tree) -> Expr:
        draws = self._draws(value := self.build(tree, {}), 1, tree.place)
        return substitute([value], {x: entry(column, ZERO) for x, column in draws.items()})[0]

    def _table(self, tree: Tree) -> Table:
        name = self._find(tree)
        if not name or not (rest := self._declared[name].rest):
            raise tree.place.error(f"'{tree.text}' is not a table.")
        if is_exact():
            raise tree.place.error("a table holds rounded numbers.")
        if name not in self._tables:
            self._tables[name] = None
            if rest.text.startswith("@"):
                raise rest.place.unsupported("Tables of two variables")
            if rest.text.startswith("%"):
                self._tables[name] = formula_table(rest, self._rows)
            else:
                contents = attached(self._found.files, rest.text, rest.place)
                self._tables[name] = file_table(contents, rest.text)
        if not (table := self._tables[name]):
            raise tree.place.error(f"'{name}' is defined in terms of itself (recursion).")
        return table

    def _rows(self, table: Table, formula: Tree) -> Callable[[Expr], Expr]:
        """A table's formula at its points. It stays a formula if it follows parameters."""
        value = self.build(formula, {})
        draws = self._draws(value, table.length, formula.place)
        others = [x for x in symbols_in([value]) if x is not TIME and x not in draws]
        if any(map(self._is_state, others)):
            raise formula.place.error("the formula of a table cannot depend on the states.")
        if draws and not others:  # much quicker, for the large matrices of random networks
            points = table.low + table.spacing * np.arange(table.length)
            [values] = Formulas([value])({x: c.values for x, c in draws.items()} | {TIME: points})
            column = Column(values)
            return lambda row: entry(column, row)

        def at(row: Expr) -> Expr:
            drawn = {x: entry(column, row) for x, column in draws.items()}
            return substitute([value], drawn | {TIME: table.low + table.spacing * row})[0]

        return at


def _undefined(tree: Tree, message: str, known: list[str]) -> InputError:
    if digits := re.match(r"[0-9]+", tree.text):
        return tree.place.right(digits.end()).error(
            f"expected an operator before '{tree.text[digits.end() :]}'. "
            "Write products with *, as in 2*x."
        )
    return tree.place.error(message + suggestion(tree.text, known))
