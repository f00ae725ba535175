"""Counts a model's operations before they are built, so that a runaway one is refused at once."""

import itertools
import re
from collections.abc import Callable, Hashable, Iterable, Mapping

from branches.names import Names
from contin.model.readers.ode.declarations import Declarations
from contin.model.readers.ode.lines import Line
from contin.model.readers.ode.syntax import Tree

_OPERATOR = re.compile(r"(?<![0-9.][eE])[-+]|\*+|[/^]")


def within_size(lines: Iterable[Line], found: Declarations) -> list[Line]:
    """The lines, unless the operators that they spell out are too many already."""
    kept, count = [], 0
    for line in lines:
        if not line.text.startswith("#@ file"):
            operators = itertools.islice(_OPERATOR.finditer(line.text), found.most_operations + 1)
            found.check_size(count := count + sum(1 for _ in operators), line.place)
            kept.append(line)
    return kept


class Count:
    """Expands functions and sums as `Scope` does, with a hash in the place of each expression."""

    def __init__(self, found: Declarations, terms: Callable[[Tree], int]) -> None:
        self._declared, self._names, self._terms = found.names, Names(found.names), terms
        self._check_size = found.check_size
        self._seen: set[Hashable] = set()
        self._indices = itertools.count()
        self._operations = 0

    def add(self, tree: Tree, local: Mapping[str, Hashable]) -> Hashable:
        self._operations += 1
        if tree.kind == "number":
            return tree.text
        if tree.kind == "name" and tree.text.lower() in local:
            return local[tree.text.lower()]
        self._check_size(self._operations, tree.place)
        if tree.text.lower() == "sum" and len(tree.parts) == 3:
            # The first term also pays for whatever the others share with it.
            for _ in range(min(2, terms := self._terms(tree))):
                before = self._operations
                self.add(tree.parts[2], {**local, "i'": next(self._indices)})
            self._operations += (self._operations - before) * (terms - 2) if terms > 2 else 0
            self._check_size(self._operations, tree.place)
            return next(self._indices)
        parts = [self.add(part, local) for part in tree.parts]
        key = hash((tree.text.lower(), tree.operators, *parts))
        if tree.text and key not in self._seen:
            self._seen.add(key)
            for item in map(self._declared.__getitem__, self._names.matches(tree.text)[:1]):
                if item.role == "special" and item.formula:
                    self._operations += self._terms(item.formula)
                elif item.role != "state" and item.formula:
                    names = map(str.lower, item.arguments)
                    self.add(item.formula, dict(zip(names, parts, strict=False)))
        return key
