"""The lines of an .ode file, with comments dropped, continuations joined and arrays expanded."""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from branches.errors import InputError
from contin.model.readers import limits
from contin.model.readers.ode.syntax import Place, Remarks, Tree, parse_formula

# One character for one, so that columns stay true.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑‒－", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("′’‘´", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u200b\ufeff\t", " ")
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
)
_RANGE = re.compile(r"\[\s*(-?[0-9]{1,18})\s*\.\.\.?\s*(-?[0-9]{1,18})\s*\]")
_INDEX = re.compile(r"\[([^\[\]]*)\]")
_DONE = re.compile(r"d|do|don|done\W*|done +[^='( ].*", re.I)
_LIKE_DONE = re.compile(r"d[^ =/'(]*( +[^ =/'(].*)?", re.I)
_RENUMBERED = re.compile(r"#@ line ([0-9]{1,9})")
INCLUDE = re.compile(r"#include\s+(\S.*)")
_DEEPEST_INCLUDE = 10


class Line(NamedTuple):
    text: str
    place: Place
    is_of_array: bool = False

    def after(self, columns: int) -> "Line":
        return Line(self.text[columns:], self.place.right(columns), self.is_of_array)

    def group(self, match: re.Match[str], index: int) -> "Line":
        return Line(match[index], self.place.right(match.start(index)), self.is_of_array)

    def formula(self) -> Tree:
        return parse_formula(self.text, self.place)


def physical_lines(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text.removeprefix("\ufeff"))


class Block(NamedTuple):
    """Lines that are repeated for each j of an array, or one line that stands alone."""

    lines: list[Line]
    indices: range | None = None

    @property
    def repeats(self) -> int:
        return len(self.indices or [0])

    def expanded(self) -> Iterator[Line]:
        if self.indices:
            return (_indexed(line, j) for j in self.indices for line in self.lines)
        [line] = self.lines
        is_formula = "=" in line.text or line.text.startswith("#@")
        has_indices = is_formula and "int[" not in line.text.lower()
        return iter([_indexed(line, None) if has_indices else line])


def blocks(text: str, origin: str, files: Mapping[str, str], notes: Remarks) -> list[Block]:
    found, count = [], 0
    for block in _blocks(_joined(text, origin, files, notes, _DEEPEST_INCLUDE)):
        found.append(block)
        if (count := count + block.repeats * len(block.lines)) > limits.STATEMENTS:
            place = block.lines[0].place
            raise place.error(f"the model has more than {limits.STATEMENTS} statements.")
    return found


def _joined(
    text: str, origin: str, files: Mapping[str, str], notes: Remarks, depth: int
) -> Iterator[Line]:
    """Statements up to `done`. Our own `#@` lines count after it too."""
    pending: list[str] = []
    done, source_line, comment_goes_on = False, 0, False
    for number, raw in enumerate([*physical_lines(text), ""], 1):
        line = raw.translate(_TYPOGRAPHY).rstrip()
        place = Place(origin, source_line or number - len(pending))
        if renumbered := _RENUMBERED.fullmatch(line):
            source_line = int(renumbered[1])
        elif line.lstrip().startswith("#@"):
            yield _trimmed("#@".join(line.split("#@")[:2]), Place(origin, source_line or number))
        elif done := done or (line.startswith("#done") and depth < _DEEPEST_INCLUDE):
            continue
        elif included := INCLUDE.fullmatch(raw.rstrip()):
            if not depth:
                raise place.error("files include each other (recursion).")
            inner = attached(files, included[1], place)
            yield from _joined(inner, included[1], files, notes, depth - 1)
        elif pending or not line.lstrip().startswith('"'):
            code, goes_on, _ = line.split("#")[0].partition("\\")
            pending.append(code.rstrip() + " " * (code != code.rstrip() and bool(goes_on)))
            if comment_goes_on and code.strip():
                notes.add(place, "read, though XPPAUT joins it to the comment above, for its \\.")
            comment_goes_on = "\\" in line and not goes_on
            if not goes_on:
                whole, pending = _trimmed("".join(pending).rstrip("; "), place), []
                done = bool(_DONE.fullmatch(whole.text))
                if not done and (done := bool(_LIKE_DONE.fullmatch(whole.text))):
                    notes.add(place, "as in XPPAUT, any word that begins with d means `done`.")
                if whole.text and not done:
                    yield whole


def attached(files: Mapping[str, str], name: str, place: Place) -> str:
    if name not in files:
        raise place.error(f"the file '{name}' must lie in the model's folder, or below it.")
    return files[name]


def _trimmed(text: str, place: Place) -> Line:
    return Line(text, place).after(len(text) - len(text.lstrip()))


def _blocks(lines: Iterator[Line]) -> Iterator[Block]:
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
                yield Block([line])
            continue
        first, last = int(span[1]), int(span[2])
        if abs(last - first) >= limits.ARRAY_LENGTH:
            raise line.place.right(span.start()).error(
                f"an array must have between 1 and {limits.ARRAY_LENGTH} members."
            )
        step = 1 if first <= last else -1
        yield Block(block, range(first, last + step, step))


@functools.lru_cache(maxsize=1024)
def _index_formula(text: str) -> Tree:
    return parse_formula(text, Place("", 0))


@functools.lru_cache(maxsize=16)
def _index(text: str, j: int | None) -> str:
    return str(_whole_number(_index_formula(text), j))


def _indexed(line: Line, j: int | None) -> Line:
    def index(match: re.Match[str]) -> str:
        try:
            return _index(match[1], j)
        except InputError:
            raise line.place.right(match.start(1)).error(
                "square brackets hold array indices such as [j+1]. "
                "Use round brackets to group terms."
            ) from None

    return Line(_INDEX.sub(index, line.text).replace("\0", ""), line.place, j is not None)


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
    raise InputError
