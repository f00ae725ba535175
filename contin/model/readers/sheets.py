"""Tables of numbers, as spreadsheets save them."""

import csv
import logging
import math
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from branches.errors import InputError, suggestion
from branches.names import Names
from contin.model.readers.ode.lines import physical_lines
from contin.model.readers.ode.syntax import NUMBER
from contin.model.readers.summaries import Entry, is_summary_name, summary_rows
from contin.model.readers.text import read_text

_LIMIT = 200 * 10**6
_LABELS = ("", "id", "set", "name", "label", "run")
_TITLE_LINES = 50
_MOST_LISTED = 8
_SIGNED = re.compile(rf"[-+]?{NUMBER}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<separator>[., '’])\d{3}((?P=separator)\d{3})*"
    r"((?!(?P=separator))(?P<mark>[.,])\d+)?"
)
# Such as "mM", "[1/day]", "m^2 s-1" and "-", but no number, and no word for a missing one.
_UNIT = re.compile(r"(?!#|(n/?a|nan|-?inf\w*)$)[\[(]?(1 ?/|1[\])])?(\D|(?<=[a-z^])-?\d)*", re.I)
Row = tuple[int, list[str]]  # the number of its line, and its cells


class Summary(NamedTuple):
    """A row such as "Total", which is left out."""

    position: int  # among all rows under the headings
    label: str
    values: list[float | None]


class Sheet(NamedTuple):
    columns: dict[str, list[float]]
    labels: list[str]
    summaries: list[Summary]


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


def _plain(cell: str) -> str:
    """With an ASCII sign, and without separators of thousands where nothing else could be meant."""
    if cell.isascii() and _SIGNED.fullmatch(cell):
        return cell
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["mark"] or grouped["separator"] not in ".,"):
        return text.replace(grouped["separator"], "")
    return text


def _number_or_none(cell: str) -> float | None:
    text = _plain(cell).replace(",", ".")
    return float(text) if _SIGNED.fullmatch(text) and math.isfinite(float(text)) else None


class _Numbers:
    """Reads numbers with a decimal point or comma, but not both in one file."""

    def __init__(self, delimiter: str) -> None:
        self._commas_are_decimal, self._mark = delimiter == ";", ""

    def __call__(self, cell: str, place: str) -> float:
        text = _plain(cell)
        if not _SIGNED.fullmatch(plain := text.replace(",", ".")):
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


def _positions(headings: list[str], rows: list[Row], names: Names, place: str) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, heading in enumerate(headings):
        # A column of numbers under an unknown heading is more likely a misspelling than a label.
        # A summary row may count a column of text, though.
        numeric = (
            not any(map(is_summary_name, cells))
            for _, cells in rows
            if _SIGNED.fullmatch(cells[position].replace(",", "."))
        )
        if names.matches(heading) or (heading.lower() not in _LABELS and any(numeric)):
            try:
                name = names.find(heading, "parameter or state")
            except InputError as error:
                raise InputError(f"{place}, column {position + 1}: {error}") from None
            if positions.setdefault(name, position) != position:
                raise InputError(f"{place}: there are two columns '{name}'.")
    return positions


def _without_units(rows: list[Row], positions: Collection[int], path: Path) -> list[Row]:
    for line, cells in rows[:1]:
        units = [cells[k] for k in positions]
        if any(units) and all(map(_UNIT.fullmatch, units)):
            logging.getLogger("contin").warning(
                "%s: line %d is left out as a row of units. No value is converted.", path, line
            )
            return rows[1:]
    return rows


def _label(cells: list[str], positions: Collection[int]) -> str:
    return " ".join(" ".join(c for k, c in enumerate(cells) if k not in positions).split())


def _summaries(rows: list[Row], positions: Collection[int], path: Path) -> list[Summary]:
    """The summary rows. The user is told of them."""
    entries = [
        Entry(
            [cell for cell in cells if cell and _number_or_none(cell) is None],
            [_number_or_none(cells[k]) for k in positions],
        )
        for _, cells in rows
    ]
    found = summary_rows(entries)
    if found:
        listed = [f"line {rows[k][0]} ({entries[k].texts[0][:40]!r})" for k in found]
        more = f" and {len(found) - _MOST_LISTED} more" * (len(found) > _MOST_LISTED)
        logging.getLogger("contin").warning(
            "%s: left out as a summary of other rows: %s. To keep a row, give it another label.",
            *(path, ", ".join(listed[:_MOST_LISTED]) + more),
        )
    return [Summary(k, _label(rows[k][1], positions), entries[k].values) for k in found]


def read_sheet(path: Path, names: Names) -> Sheet:
    """Columns under the model's names, without a title, units, empty rows or summary rows."""
    lines = physical_lines(read_text(path, _LIMIT))
    try:
        first, delimiter = _header(lines, names, path)
        reader = csv.reader(
            (line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True
        )
        rows = [(first + reader.line_num, [_trimmed(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None
    headings = rows[0][1]
    rows = [row for row in rows[1:] if any(row[1]) and row[1] != headings]
    for line, cells in rows:
        if any(cells[len(headings) :]):
            raise InputError(f"{path}, line {line}: there are more cells than headings.")
        cells += [""] * (len(headings) - len(cells))
    positions = _positions(headings, rows, names, f"{path}, line {first + 1}")
    rows = _without_units(rows, positions.values(), path)
    summaries = _summaries(rows, positions.values(), path)
    sheet, number = Sheet({name: [] for name in positions}, [], summaries), _Numbers(delimiter)
    left_out = {summary.position for summary in summaries}
    for line, cells in (row for k, row in enumerate(rows) if k not in left_out):
        for name, position in positions.items():
            sheet.columns[name].append(
                number(cells[position], f"{path}, line {line}, column '{name}'")
            )
        sheet.labels.append(_label(cells, positions.values()))
    if not sheet.labels:
        raise InputError(f"{path} has no rows of numbers under its headings.")
    return sheet
