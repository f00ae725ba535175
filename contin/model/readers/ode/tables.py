"""Tables: functions given by their values at equally spaced points, in a file or by a formula."""

import functools
import math
import re
from collections.abc import Callable
from typing import NamedTuple

from contin.model.expressions.expression import Column, Expr, apply, entry, select, wrap
from contin.model.readers import limits
from contin.model.readers.ode.builtins import FUNCTIONS
from contin.model.readers.ode.lines import Line, physical_lines
from contin.model.readers.ode.syntax import NUMBER, Place, Tree

_SIGNED = rf"[-+]?{NUMBER}"


class Table(NamedTuple):
    length: int
    low: float
    high: float
    row: Callable[[Expr], Expr]  # the value in a row, counted from 0
    kind: str = ""  # "i" for steps and "s" for cubics, in place of straight lines

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.length - 1)

    def checked(self, place: Place) -> "Table":
        if not (2 <= self.length <= limits.TABLE_LENGTH and 0 < self.high - self.low < math.inf):
            raise place.error(
                f"a table needs 2 to {limits.TABLE_LENGTH} points, and its lower end first."
            )
        return self

    def __call__(self, x: Expr) -> Expr:
        """Beyond its ends, a table goes on along its first or last straight line."""
        position, last = (x - self.low) / self.spacing, wrap(self.length - 2)
        row = apply("knot", FUNCTIONS["min"][1](FUNCTIONS["max"][1](position, wrap(0)), last))
        share, left, right = position - row, self.row(row), self.row(row + 1)
        line = left + (right - left) * share
        if self.kind == "i":
            return select(apply("lt", -1, share) * apply("lt", share, 1), left, line)
        if self.kind == "s":  # the cubic through four points, except in the end intervals
            first, second = (
                self.row(row - 1) - 2 * left + right,
                left - 2 * right + self.row(row + 2),
            )
            bend = share * (share - 1) * ((2 - share) * first + (1 + share) * second) / 6
            return line + select(apply("lt", 0, row) * apply("lt", row, last), bend, 0)
        return line


def formula_table(line: Line, row: Callable[[Table, Tree], Callable[[Expr], Expr]]) -> Table:
    """From `% length low high formula`. `row` makes the rows of the formula."""
    if not (head := re.match(rf"%\s*([0-9]{{1,9}})\s+({_SIGNED})\s+({_SIGNED})\s", line.text)):
        raise line.place.error("a table is written `table NAME % POINTS LOW HIGH FORMULA`.")
    table = Table(int(head[1]), float(head[2]), float(head[3]), wrap).checked(line.place)
    return table._replace(row=row(table, line.after(head.end()).formula()))


def file_table(text: str, name: str) -> Table:
    """From a file with one number on each line: the length, both ends, and then the values."""
    lines = [(k, line.strip()) for k, line in enumerate(physical_lines(text), 1) if line.strip()]
    kind = lines[0][1][0] if lines and lines[0][1][0] in "is" else ""
    numbers: list[float] = []
    for number, line in lines:
        match = re.match(rf"{_SIGNED}(?![\w.]|,[0-9])", line if numbers else line[len(kind) :])
        if not match or not math.isfinite(value := float(match[0])):
            raise Place(name, number).error(f"expected a number, but found {line[:30]!r}.")
        numbers.append(value)
        if len(numbers) >= numbers[0] + 3:
            break
    if not numbers or len(numbers) < max(numbers[0], 0) + 3:
        raise Place(name, 1).error("a table holds its length, both ends, and that many values.")
    row = functools.partial(entry, Column(numbers[3:]))
    return Table(int(numbers[0]), numbers[1], numbers[2], row, kind).checked(Place(name, 1))
