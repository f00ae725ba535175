"""What the statements of an .ode file declare, before any name is resolved."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from contin.model.readers import limits
from contin.model.readers.ode.lines import Line, statements
from contin.model.readers.ode.syntax import NAME, NUMBER, Place, Tree, parse_formula

_FORMS = {
    "flow": re.compile(rf"({NAME})\s*'\s*="),
    "derivative": re.compile(rf"[dD]({NAME})\s*/\s*[dD][tT]\s*="),
    "map": re.compile(rf"({NAME})\s*\(\s*[tT]\s*\+\s*1\s*\)\s*="),
    "initial": re.compile(rf"({NAME})\s*\(\s*0\s*\)\s*="),
    "volterra": re.compile(rf"({NAME})\s*\(\s*[tT]\s*\)\s*="),
    "function": re.compile(rf"({NAME})\s*\((\s*{NAME}(?:\s*,\s*{NAME})*\s*)\)\s*="),
    "fixed": re.compile(rf"(?:!\s*)?({NAME})\s*="),
}
# XPPAUT knows a keyword by its first letter or two.
_REFUSED = {
    "w": "Noise terms (wiener)",
    "m": "Noise terms (markov)",
    "g": "Events (global)",
    "t": "Tables",
    "sp": "Tables and network sums (special)",
    "v": "Volterra equations",
    "so": "Algebraic equations (solve)",
    "e": "Compiled libraries (export)",
    "op": "Option files",
}
_PAIR = re.compile(rf"({NAME})(?:\s*=\s*([^\s,]*))?(?![^\s,])")
_SEPARATOR = re.compile(r"[\s,]*")


class Pair(NamedTuple):
    name: str
    text: str | None
    place: Place

    def number(self) -> float:
        if self.text is None:
            return 0.0
        if not (re.fullmatch(rf"[-+]?{NUMBER}", self.text) and math.isfinite(float(self.text))):
            raise self.place.error(
                f"the value of '{self.name}' must be a plain number, not {self.text!r}."
            )
        return float(self.text)


class Declaration(NamedTuple):
    """A `state`, `parameter`, `number`, `fixed` quantity or `function`."""

    role: str
    place: Place
    formula: Tree | None = None
    value: float = 0.0
    arguments: tuple[str, ...] = ()


@dataclass
class Declarations:
    names: dict[str, Declaration] = field(default_factory=dict)
    outputs: dict[str, Tree] = field(default_factory=dict)
    initial: list[tuple[Pair, Tree | None]] = field(default_factory=list)
    presets: dict[str, list[Pair]] = field(default_factory=dict)
    options: dict[str, Pair] = field(default_factory=dict)
    nonnegative: list[Pair] = field(default_factory=list)
    ranges: list[Pair] = field(default_factory=list)
    clocks: dict[bool, Place] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def with_role(self, *roles: str) -> dict[str, Declaration]:
        return {name: item for name, item in self.names.items() if item.role in roles}

    def declare(self, name: str, item: Declaration) -> None:
        if name in self.names:
            first = self.names[name].place.line
            raise item.place.error(f"'{name}' is already defined on line {first}.")
        self.names[name] = item


def read_declarations(text: str, origin: str) -> Declarations:
    found = Declarations()
    for line in statements(text, origin):
        if line.text.startswith("#@"):
            _directive(found, line.after(2))
        elif line.text.startswith("@"):
            for match in re.finditer(r"(\w+)\s*=\s*([^\s,]+)", line.text):
                name = match[1].lower()
                found.options[name] = Pair(name, match[2], line.place.right(match.start()))
        elif re.match(r"0\s*=", line.text):
            raise line.place.unsupported("Algebraic equations")
        elif keyword := re.match(r"([A-Za-z]+)\s+(?=[^\s='(/])", line.text):
            _keyword(found, keyword[1].lower(), line.place, line.after(keyword.end()))
        else:
            _equation(found, line)
    states = list(found.with_role("state").values())
    if len(states) > limits.STATES:
        raise states[-1].place.error(f"the model has more than {limits.STATES} states.")
    return found


def _pairs(line: Line) -> Iterator[Pair]:
    position = 0
    while (position := _SEPARATOR.match(line.text, position).end()) < len(line.text):  # type: ignore[union-attr]
        place = line.place.right(position)
        if not (match := _PAIR.match(line.text, position)):
            found = line.text[position:].split()[0][:30]
            hint = " Decimals take a point, not a comma." * found[0].isdigit()
            raise place.error(f"expected NAME=VALUE, but found {found!r}.{hint}")
        yield Pair(match[1], match[2], place)
        position = match.end()


def _directive(found: Declarations, line: Line) -> None:
    keyword = re.match(r"\s*(nonnegative|vary)\s", line.text, re.I)
    if not keyword:
        raise line.place.error("a #@ line is '#@ nonnegative x, y' or '#@ vary NAME=LO:HI'.")
    target = found.ranges if keyword[1].lower() == "vary" else found.nonnegative
    target += _pairs(
        Line(line.text[keyword.end() :].split("#")[0], line.place.right(keyword.end()))
    )


def _keyword(found: Declarations, word: str, place: Place, rest: Line) -> None:
    if refused := _REFUSED.get(word[:2]) or _REFUSED.get(word[0]):
        raise place.unsupported(refused)
    if word[0] in "pn":
        role = "parameter" if word[0] == "p" else "number"
        for pair in _pairs(rest):
            found.declare(pair.name, Declaration(role, pair.place, value=pair.number()))
    elif word[0] == "i":
        found.initial += [(pair, None) for pair in _pairs(rest)]
    elif word[0] == "a" and (head := _FORMS["fixed"].match(rest.text) or _output_name(rest.text)):
        if head[1] in found.outputs:
            raise place.error(f"the output '{head[1]}' is already defined.")
        found.outputs[head[1]] = parse_formula(*rest.after(head.end()))
    elif word[:2] == "se" and (body := re.fullmatch(r"([^\s{]+)\s*\{(.*)\}", rest.text)):
        found.presets[body[1]] = list(_pairs(Line(body[2], rest.place.right(body.start(2)))))
    elif word[0] == "b":
        found.notes.append(f"Line {place.line}: boundary conditions play no part here.")
    elif word != "only":
        raise place.error(f"cannot read this '{word}' line. See the model format in the manual.")


def _output_name(text: str) -> re.Match[str] | None:
    """Outputs are never used in formulas, so XPPAUT lets their names hold dots and the like."""
    return re.match(r"([\w.'+*/()^-]+)\s*=", text)


def _equation(found: Declarations, line: Line) -> None:
    forms = ((form, head) for form, rule in _FORMS.items() if (head := rule.match(line.text)))
    form, head = next(forms, ("", None))
    if head is None:
        raise line.place.error("expected an equation such as x' = ..., or a par or init line.")
    name, formula = head[1], parse_formula(*line.after(head.end()))
    if form == "volterra":
        raise line.place.unsupported("Volterra equations, written x(t) = ...,")
    if form == "initial":
        found.initial.append((Pair(name, None, line.place), formula))
    elif form == "function":
        arguments = tuple(argument.strip() for argument in head[2].split(","))
        found.declare(name, Declaration(form, line.place, formula, arguments=arguments))
    elif form == "fixed":
        found.declare(name, Declaration(form, line.place, formula))
    else:
        found.declare(name, Declaration("state", line.place, formula))
        found.clocks.setdefault(form == "map", line.place)
