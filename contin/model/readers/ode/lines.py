"""The lines of an .ode file, with comments dropped, continuations joined and arrays expanded."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from contin.model.readers import limits
from contin.model.readers.ode.syntax import Place, Tree, parse_formula

# One character for one, so that columns stay true.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑‒－", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("′’‘´", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u200b\ufeff\t", " ")
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
)
_RANGE = re.compile(r"\[\s*(-?[0-9]{1,18})\s*\.\.\s*(-?[0-9]{1,18})\s*\]")
_INDEX = re.compile(r"\[([^\[\]]*)\]")


class Line(NamedTuple):
    text: str
    place: Place

    def after(self, columns: int) -> "Line":
        return Line(self.text[columns:], self.place.right(columns))


def physical_lines(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text.removeprefix("\ufeff"))


def statements(text: str, origin: str) -> Iterator[Line]:
    for count, line in enumerate(_expanded(_joined(text, origin))):
        if count >= limits.STATEMENTS:
            raise line.place.error(f"the model has more than {limits.STATEMENTS} statements.")
        yield line


def _joined(text: str, origin: str) -> Iterator[Line]:
    """Statements up to `done`. Our own `#@` lines count after it too."""
    pending: list[str] = []
    done = False
    for number, raw in enumerate([*physical_lines(text), ""], 1):
        line = raw.translate(_TYPOGRAPHY).rstrip()
        if line.lstrip().startswith("#@"):
            yield _trimmed("#@".join(line.split("#@")[:2]), Place(origin, number))
        elif re.match(r"#include\s", line) and not done:
            raise Place(origin, number).unsupported("Included files")
        elif not done and (pending or not line.lstrip().startswith('"')):
            code = line.split("#")[0].rstrip()
            pending.append(code.removesuffix("\\"))
            if not code.endswith("\\"):
                whole = _trimmed("".join(pending), Place(origin, number - len(pending) + 1))
                pending = []
                done = bool(re.fullmatch(r"d|do|don|done( +[^='( ].*)?", whole.text, re.I))
                if whole.text and not done:
                    yield whole


def _trimmed(text: str, place: Place) -> Line:
    return Line(text, place).after(len(text) - len(text.lstrip()))


def _expanded(lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        span = _RANGE.search(line.text)
        if span and line.text.startswith("%"):
            block = []
            for inner in lines:
                if inner.text.startswith("%"):
                    break
                block.append(inner)
            else:
                raise line.place.error("this %[..] block has no closing % line.")
        elif span:
            block = [Line(line.text.replace(span[0], "[j]".ljust(len(span[0]), "\0")), line.place)]
        else:
            if not line.text.startswith("%"):
                yield line if "int[" in line.text.lower() else _indexed(line, None)
            continue
        first, last = int(span[1]), int(span[2])
        if not 0 <= last - first < limits.ARRAY_LENGTH:
            raise line.place.right(span.start()).error(
                f"an array must have between 1 and {limits.ARRAY_LENGTH} members."
            )
        for j in range(first, last + 1):
            yield from (_indexed(inner, j) for inner in block)


def _indexed(line: Line, j: int | None) -> Line:
    def index(match: re.Match[str]) -> str:
        return str(_whole_number(parse_formula(match[1], line.place.right(match.start(1))), j))

    return Line(_INDEX.sub(index, line.text).replace("\0", ""), line.place)


def _whole_number(tree: Tree, j: int | None) -> int:
    if tree.kind == "number" and tree.text.isdigit() and len(tree.text) < 10:
        return int(tree.text)
    if tree.kind == "name" and tree.text in "jJ" and j is not None:
        return j
    if tree.kind == "negate":
        return -_whole_number(tree.parts[0], j)
    if tree.kind == "chain" and set(tree.operators) <= set("+-*") and len(tree.parts) < 10:
        value, *others = (_whole_number(part, j) for part in tree.parts)
        for sign, other in zip(tree.operators, others, strict=True):
            value = value * other if sign == "*" else value + (other if sign == "+" else -other)
        if abs(value) < 10**9:
            return value
    raise tree.place.error(
        "square brackets hold array indices such as [j+1]. Use round brackets to group terms."
    )
