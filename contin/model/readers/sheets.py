"""Tables of numbers, as spreadsheets save them."""

import csv
import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from branches.errors import InputError, suggestion
from branches.names import Names
from contin.model.readers.ode.lines import physical_lines
from contin.model.readers.ode.syntax import NUMBER
from contin.model.readers.text import read_text

_LIMIT = 200 * 10**6
_LABELS = ("", "id", "set", "name", "label", "run")
_TITLE_LINES = 50


class Sheet(NamedTuple):
    columns: dict[str, list[float]]
    labels: list[str]


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [_trimmed(cell) for cell in cells]


def _trimmed(cell: str) -> str:
    return cell.replace("\ufeff", "").replace("\u200b", "").strip()


def _header(lines: list[str], names: Names, path: Path) -> tuple[int, str]:
    """The line with the most known names, and its delimiter."""
    scores = {
        (row, delimiter): sum(bool(names.matches(cell)) for cell in _cells(line, delimiter))
        for row, line in enumerate(lines[:_TITLE_LINES])
        for delimiter in ",;\t| "
    }
    best = max(
        scores,
        key=lambda key: (scores[key] - 0.5 * (key[1] == " "), len(_cells(lines[key[0]], key[1]))),
    )
    if not scores[best]:
        first = next((line for line in lines if line.strip()), "")
        hint = suggestion(re.split(r"[,;\t]", first)[0][:40], names.names)
        raise InputError(f"{path} has no row of headings with the model's names.{hint}")
    alone = len(_cells(lines[best[0]], best[1])) == 1
    return best[0], ";" if alone else best[1]


class _Numbers:
    """Reads numbers with a decimal point or comma, but not both in one file."""

    def __init__(self, delimiter: str) -> None:
        self._commas_are_decimal, self._mark = delimiter == ";", ""

    def __call__(self, cell: str, place: str) -> float:
        text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
        if not re.fullmatch(rf"[-+]?{NUMBER}", plain := text.replace(",", ".")):
            raise InputError(f"{place}: expected a number, but found {cell[:40]!r}.")
        mark = "," if "," in text else "." if "." in text else self._mark
        if self._mark and mark != self._mark:
            raise InputError(
                f"{place}: {cell!r} does not use the decimal mark '{self._mark}' of the rows above."
            )
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text) and not (
            self._commas_are_decimal or self._mark
        ):
            raise InputError(
                f"{place}: {cell!r} may or may not mean thousands. Use a decimal point."
            )
        self._mark = mark
        if not math.isfinite(value := float(plain)):
            raise InputError(f"{place}: {cell!r} is too large.")
        return value


def read_sheet(path: Path, names: Names) -> Sheet:
    """Columns under the model's names. A title above them, and empty rows, are passed over."""
    lines = physical_lines(read_text(path, _LIMIT))
    try:
        first, delimiter = _header(lines, names, path)
        reader = csv.reader(
            (line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True
        )
        rows = [(first + reader.line_num, [_trimmed(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None
    positions, headings = dict[str, int](), rows[0][1]
    for position, heading in enumerate(headings):
        # A column of numbers under an unknown heading is more likely a misspelling than a label.
        below = (cell for _, cells in rows[1:] for cell in cells[position : position + 1])
        numeric = any(re.fullmatch(rf"[-+]?{NUMBER}", cell.replace(",", ".")) for cell in below)
        if names.matches(heading) or (numeric and heading.lower() not in _LABELS):
            try:
                name = names.find(heading, "parameter or state")
            except InputError as error:
                raise InputError(
                    f"{path}, line {first + 1}, column {position + 1}: {error}"
                ) from None
            if positions.setdefault(name, position) != position:
                raise InputError(f"{path}, line {first + 1}: there are two columns '{name}'.")
    sheet, number = Sheet({name: [] for name in positions}, []), _Numbers(delimiter)
    for line, cells in (row for row in rows[1:] if any(row[1]) and row[1] != headings):
        if any(cells[len(headings) :]):
            raise InputError(f"{path}, line {line}: there are more cells than headings.")
        cells += [""] * (len(headings) - len(cells))
        for name, position in positions.items():
            sheet.columns[name].append(
                number(cells[position], f"{path}, line {line}, column '{name}'")
            )
        words = [cell for k, cell in enumerate(cells) if k not in positions.values()]
        sheet.labels.append(" ".join(" ".join(words).split()))
    if not sheet.labels:
        raise InputError(f"{path} has no rows of numbers under its headings.")
    return sheet
