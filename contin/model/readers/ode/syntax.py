"""Formulas in XPPAUT's syntax, parsed to trees. Nothing here is ever evaluated as Python."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from branches.errors import InputError
from contin.model.readers import limits

NAME = r"[^\W\d⁰¹²³⁴-⁹](?:(?![⁰¹²³⁴-⁹])\w)*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# XPPAUT lets a name begin with digits, as in 5HT.
XPP_NAME = rf"(?:[0-9]+(?![0-9]|[eE][-+]?[0-9]))?{NAME}"
_TOKEN = re.compile(
    rf"\s*(?:(?P<name>[iI]'|{XPP_NAME})|(?P<number>{NUMBER})|(?P<superscript>⁻?[⁰¹²³⁴-⁹]+)"
    r"|(?P<sign>\*\*|[<>=!]=|\S))"
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
# As in XPPAUT, comparisons bind as tightly as powers, and every level groups from the left.
_LEVELS = (("+", "-", "|"), ("*", "/", "&"), ("^", "<", ">", "<=", ">=", "==", "!="))
_ENDS = [{")", ",", *(sign for looser in _LEVELS[:k] for sign in looser)} for k in range(3)]
_LISTED = 8


class Place(NamedTuple):
    origin: str
    line: int
    column: int = 1

    def right(self, columns: int) -> Place:
        return Place(self.origin, self.line, self.column + columns)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.origin}, line {self.line}, column {self.column}: {message}")

    def unsupported(self, construct: str) -> InputError:
        return self.error(f"{construct} are not supported.")


class Remarks:
    """What the user should know about some lines. Each remark is made once, for all its lines."""

    def __init__(self) -> None:
        self._lines: dict[str, dict[int, None]] = {}

    def add(self, place: Place, remark: str) -> None:
        self._lines.setdefault(remark, {})[place.line] = None

    def sentences(self) -> tuple[str, ...]:
        def listed(lines: list[int]) -> str:
            more = f" and {len(lines) - _LISTED} more" * (len(lines) > _LISTED)
            return f"Line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_LISTED]))}{more}"

        return tuple(f"{listed(sorted(at))}: {remark}" for remark, at in self._lines.items())


class Tree(NamedTuple):
    """A `number`, `name`, `call`, `negate`, or a `chain` of parts joined by `operators`."""

    kind: str
    text: str
    place: Place
    parts: tuple[Tree, ...] = ()
    operators: tuple[str, ...] = ()


def parse_formula(text: str, place: Place) -> Tree:
    parser = _Parser(text, place)
    tree = parser.chain(0)
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


class _Parser:
    def __init__(self, text: str, place: Place) -> None:
        self.tokens = [Tree("end", "", place.right(len(text.rstrip())))]
        for match in reversed(list(_TOKEN.finditer(text.rstrip()))):
            kind = str(match.lastgroup)
            word = _SYNONYMS.get(match[kind], match[kind])
            self.tokens.append(Tree(kind, word, place.right(match.start(kind))))
        self.depth = 0

    @property
    def next(self) -> Tree:
        return self.tokens[-1]

    def accept(self, text: str) -> bool:
        found = self.next.text.lower() == text
        if found:
            self.tokens.pop()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"'{text}'")

    def unexpected(self, wanted: str = "an operator") -> InputError:
        token = self.next
        if token.kind == "end":
            return token.place.error(f"the formula ends where {wanted} is expected.")
        if token.kind in ("name", "number") or token.text == "(":
            return token.place.error(
                f"expected {wanted} before '{token.text}'. Write products with *, as in 2*x."
            )
        return token.place.error(f"expected {wanted}, but found {token.text!r}.")

    def chain(self, level: int, first: Tree | None = None) -> Tree:
        if not first and self.next.kind == "name" and self.tokens[-2].text in _ENDS[level]:
            return self.tokens.pop()  # a lone name, the commonest case
        parts, operators = [first or self.operand(level)], []
        while self.next.text in _LEVELS[level]:
            operators.append(self.tokens.pop().text)
            parts.append(self.operand(level))
        if not operators:
            return parts[0]
        return Tree("chain", "", parts[0].place, tuple(parts), tuple(operators))

    def operand(self, level: int) -> Tree:
        if level == 0:
            return self.chain(1)
        place, negative = self.next.place, False
        while self.next.text in ("-", "+"):
            negative ^= self.tokens.pop().text == "-"
        tree = self.chain(2) if level == 1 else self.atom()
        return Tree("negate", "", place, (tree,)) if negative else tree

    def atom(self) -> Tree:
        token = self.next
        if token.text == "(":
            tree = self.bracketed(single=True)[0]
        elif token.kind == "number":
            tree = self.tokens.pop()
            if not math.isfinite(float(tree.text)):
                raise token.place.error(f"{token.text} is too large a number.")
        elif token.kind == "name":
            tree = self.named()
        else:
            raise self.unexpected("a number, a name or '('")
        if self.next.kind == "superscript":
            power = self.tokens.pop()
            exponent = Tree("number", power.text.translate(_SUPERSCRIPTS), power.place)
            return Tree("chain", "", tree.place, (tree, exponent), ("^",))
        return tree

    def named(self) -> Tree:
        token = self.tokens.pop()
        word = token.text.lower()
        if word == "int" and self.next.text in ("{", "["):
            raise token.place.unsupported("Volterra integrals and other distributed delays")
        if self.next.text == "'":
            raise token.place.unsupported("Neutral delays and other derivatives in a formula")
        if self.next.text != "(":
            return token
        parts = self.bracketed(single=word == "if")
        if word == "if":
            for keyword in ("then", "else"):
                self.expect(keyword)
                parts += self.bracketed(single=True)
        elif word == "sum" and self.accept("of"):
            parts += self.bracketed(single=True)
        elif word == "not" and len(parts) == 1:  # it binds like a minus sign: not(a)>b is not(a>b)
            parts = (self.chain(2, parts[0]),)
        return Tree("call", token.text, token.place, parts)

    def bracketed(self, single: bool) -> tuple[Tree, ...]:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.next.place.error(f"brackets nest deeper than the limit of {limits.NESTING}.")
        self.expect("(")
        parts = [self.chain(0)]
        while not single and self.accept(","):
            parts.append(self.chain(0))
        self.expect(")")
        self.depth -= 1
        return tuple(parts)
