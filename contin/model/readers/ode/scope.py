"""From parsed formulas to expressions: names are resolved and user functions inlined."""

import math

from branches.errors import suggestion
from branches.names import Names, spelled
from contin.model.expressions.expression import TIME, Expr, constant, symbol, total
from contin.model.readers import limits
from contin.model.readers.ode.builtins import FUNCTIONS, OPERATORS, REFUSED
from contin.model.readers.ode.declarations import Declarations
from contin.model.readers.ode.syntax import Place, Tree

Locals = dict[str, Expr]


class Scope:
    def __init__(self, declarations: Declarations) -> None:
        self._declared = declarations.names
        self._names = Names(self._declared)
        # `shift` counts through the states and fixed quantities, or through the constants.
        self._sequences = [
            [*declarations.with_role("state"), *declarations.with_role("fixed")],
            [*declarations.with_role("parameter", "number")],
        ]
        self._built: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._open: list[str] = []
        self._work = self._depth = 0

    def build(self, tree: Tree, local: Locals) -> Expr:
        self._work += 1
        self._depth += 1
        if self._work > limits.OPERATIONS:
            raise tree.place.error(f"the model expands to over {limits.OPERATIONS} operations.")
        if self._depth > 2 * limits.NESTING:
            raise tree.place.error(f"definitions nest deeper than the limit of {limits.NESTING}.")
        if tree.kind == "number":
            result = constant(float(tree.text))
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
        if len(arguments) != len(item.arguments):
            if not item.arguments:
                raise place.error(f"'{name}' is not a function. Write products with *.")
            raise place.error(f"'{name}' takes {len(item.arguments)} argument(s).")
        if item.role in ("state", "parameter"):
            return symbol(name)
        if item.formula is None:
            return constant(item.value)
        if (name, arguments) not in self._built:
            if name in self._open:
                raise place.error(f"'{name}' is defined in terms of itself (recursion).")
            self._open.append(name)
            local = dict(zip(item.arguments, arguments, strict=True))
            self._built[name, arguments] = self.build(item.formula, local)
            self._open.pop()
        return self._built[name, arguments]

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
            return TIME if word == "t" else constant(math.pi)
        hint = suggestion(tree.text, [*local, *self._declared])
        raise tree.place.error(f"'{tree.text}' is not defined.{hint}")

    def _call(self, tree: Tree, local: Locals) -> Expr:
        word, name = tree.text.lower(), self._find(tree)
        own = name is not None and self._declared[name].role == "function"
        if not own and word in REFUSED:
            raise tree.place.unsupported(REFUSED[word])
        if not own and (word, len(tree.parts)) == ("sum", 3):
            return self._sum(tree, local)
        if not own and (word, len(tree.parts)) == ("shift", 2):
            return self._shift(tree, local)
        arguments = tuple([self.build(part, local) for part in tree.parts])
        if not own and word in FUNCTIONS:
            count, function = FUNCTIONS[word]
            if len(arguments) != count:
                raise tree.place.error(f"'{word}' takes {count} argument(s).")
            return function(*arguments)
        if name is None:
            functions = [other for other, item in self._declared.items() if item.arguments]
            hint = suggestion(tree.text, [*functions, *FUNCTIONS])
            raise tree.place.error(f"there is no function '{tree.text}'.{hint}")
        return self.value_of(name, tree.place, arguments)

    def _index(self, tree: Tree, local: Locals) -> int:
        value = self.build(tree, local)
        if value.op != "constant" or not math.isfinite(value.data):
            raise tree.place.unsupported("Indices of sum and shift that are not fixed numbers")
        return int(value.data)

    def _sum(self, tree: Tree, local: Locals) -> Expr:
        first, last = (self._index(part, local) for part in tree.parts[:2])
        if last - first >= limits.ARRAY_LENGTH:
            raise tree.place.error(f"a sum may have at most {limits.ARRAY_LENGTH} terms.")
        indices = map(constant, range(first, last + 1))
        return total([self.build(tree.parts[2], local | {"i'": index}) for index in indices])

    def _shift(self, tree: Tree, local: Locals) -> Expr:
        start = self._find(tree.parts[0]) if tree.parts[0].kind == "name" else None
        for sequence in self._sequences:
            if start in sequence:
                position = sequence.index(start) + self._index(tree.parts[1], local)
                if 0 <= position < len(sequence):
                    return self.value_of(sequence[position], tree.place)
        raise tree.place.error("shift must lead from a declared name to another one.")
