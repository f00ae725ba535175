"""Lists such as `a=1, b=2`, as `par`, `init` and `set` lines hold them."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from branches.errors import InputError
from branches.names import Names
from contin.model.readers.ode.lines import Line
from contin.model.readers.ode.syntax import NUMBER, XPP_NAME, Place, Remarks

_ITEM = re.compile(r"([^\s,;=]+)(?:\s*=\s*([^\s,;]*))?|=")


class Pair(NamedTuple):
    name: str
    text: str | None
    place: Place

    def number(self, warnings: Remarks | None = None) -> float:
        return float(self.numeral(warnings))

    def numeral(self, warnings: Remarks | None = None) -> str:
        """With `warnings`, a number may be followed by something else, which XPPAUT ignores."""
        if self.text is None:
            return "0"
        start = re.match(rf"[-+]?{NUMBER}", self.text)
        is_whole = start and start[0] == self.text
        if not (start and (is_whole or warnings) and math.isfinite(float(start[0]))):
            raise self.place.error(
                f"the value of '{self.name}' must be a plain number, not {self.text[:40]!r}."
            )
        if warnings and not is_whole:
            warnings.add(
                self.place,
                f"{self.name}={self.text[:40]} is read as {start[0]}. As in XPPAUT, "
                "the value ends with the number.",
            )
        return start[0]

    def among(self, names: Names, role: str) -> str:
        try:
            return names.find(self.name, role)
        except InputError as error:
            raise self.place.error(str(error)) from None


def pairs(line: Line, notes: Remarks | None = None) -> Iterator[Pair]:
    """With `notes`, what is no name is passed over: in XPPAUT it would have no effect either."""
    follows_value = False
    for match in _ITEM.finditer(line.text):
        place, name = line.place.right(match.start()), match[1] or "="
        is_decimals = follows_value and name[0].isdigit() and match[2] is None
        if re.fullmatch(XPP_NAME, name) and not is_decimals:
            yield Pair(name, match[2], place)
        elif notes and not is_decimals:
            notes.add(place, f"{match[0][:30]!r} is not NAME=VALUE, and is passed over.")
        else:
            hint = " Decimals take a point, not a comma." * is_decimals
            raise place.error(f"expected NAME=VALUE, but found {match[0][:30]!r}.{hint}")
        follows_value = match[2] is not None
