"""What an .ode file declares, before any name is resolved."""

from dataclasses import dataclass, field
from typing import NamedTuple

from contin.model.readers import limits
from contin.model.readers.ode.lines import Line
from contin.model.readers.ode.pairs import Pair
from contin.model.readers.ode.syntax import Place, Remarks, Tree


class Declaration(NamedTuple):
    """A name's role, and what it was given: a number, a formula, or the `rest` of its line.

    The roles are state, parameter, number, derived, fixed, function, wiener, table, special, time.
    """

    role: str
    place: Place
    formula: Tree | None = None
    numeral: str = "0"
    arguments: tuple[str, ...] = ()
    rest: Line | None = None


class EventLine(NamedTuple):
    """A `global` line, which has a `sign`, or an `#@ event`, whose clauses say more."""

    place: Place
    name: str
    sign: int | None
    clauses: dict[str, Tree | None]
    assignments: list[tuple[Pair, Tree]]


@dataclass
class Declarations:
    files: dict[str, str]
    names: dict[str, Declaration] = field(default_factory=dict)
    outputs: list[tuple[Pair, Tree]] = field(default_factory=list)
    initial: list[tuple[Pair, Tree | None]] = field(default_factory=list)
    events: list[EventLine] = field(default_factory=list)
    presets: dict[str, list[Pair]] = field(default_factory=dict)
    options: dict[str, Pair] = field(default_factory=dict)
    nonnegative: list[Pair] = field(default_factory=list)
    species: list[Pair] = field(default_factory=list)
    ranges: list[Pair] = field(default_factory=list)
    frozen: list[Pair] = field(default_factory=list)
    folded: list[Pair] = field(default_factory=list)
    period: Tree | None = None
    labels: list[Pair] = field(default_factory=list)
    volumes: list[tuple[Pair, Tree]] = field(default_factory=list)
    clocks: dict[bool, Place] = field(default_factory=dict)
    has_echelon_totals: bool = False
    most_operations: int = limits.OPERATIONS
    notes: Remarks = field(default_factory=Remarks)
    warnings: Remarks = field(default_factory=Remarks)

    def with_role(self, *roles: str) -> dict[str, Declaration]:
        return {name: item for name, item in self.names.items() if item.role in roles}

    def check_size(self, operations: int, place: Place) -> None:
        if operations > self.most_operations:
            raise place.error(f"the model expands to over {self.most_operations} operations.")

    def declare(self, name: str, item: Declaration) -> None:
        if name in self.names:
            first = self.names[name].place.line
            raise item.place.error(f"'{name}' is already defined on line {first}.")
        self.names[name] = item
