"""Rows of named cells as text, HTML, JSON, CSV and pandas."""

import csv
import html
import io
import itertools
import math
import os
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from branches.errors import InputError
from branches.files import replacing

Row = dict[str, Any]
COLUMNS = 100
_NARROWEST, _COMFORTABLE = 20, 30  # letters, of a column whose cells are wrapped
_GAP = "  "


def _headings(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def beside(facts: Row, named: Mapping[str, Any], reserved: Iterable[str] = ()) -> Row:
    """Facts, then columns with the user's names. A name that a fact has gets an underscore."""
    taken = {*facts, *reserved}
    return facts | {name + "_" * (name in taken): value for name, value in named.items()}


def _columns(rows: Sequence[Row]) -> list[list[str]]:
    return [[name, *(str(row.get(name, "")) for row in rows)] for name in _headings(rows)]


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _widths(columns: Sequence[Sequence[str]], narrowest: int = _NARROWEST) -> list[int]:
    """The widest give way, as far as need be and as far as they stay readable."""
    widths = [max(map(len, column)) for column in columns]
    least = [
        min(narrowest, max(len(heading) // 2 + 2, *map(len, cells), _NARROWEST // 2))
        for heading, *cells in columns
    ]
    while _span(widths) > COLUMNS:
        if not (loose := [k for k, width in enumerate(widths) if width > least[k]]):
            break
        widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def fits(rows: Sequence[Row]) -> bool:
    """Whether its text is one block, with little wrapping."""
    return _span(_widths(_columns(rows), _COMFORTABLE)) <= COLUMNS


def _block(columns: Sequence[Sequence[str]]) -> str:
    widths, lines = _widths(columns), list[Sequence[str]]()
    for cells in zip(*columns, strict=True):
        wrapped = [
            textwrap.wrap(cell, width, break_on_hyphens=False) if len(cell) > width else [cell]
            for cell, width in zip(cells, widths, strict=True)
        ]
        lines += itertools.zip_longest(*wrapped, fillvalue="")
    return "\n".join(_GAP.join(map(str.ljust, line, widths)).rstrip() for line in lines)


def text_table(rows: Sequence[Row]) -> str:
    """Long cells wrap, and the columns that do not fit go in a further block."""
    if not rows:
        return ""
    first, *others = _columns(rows)
    blocks = [[first]]
    for column in others:
        if len(blocks[-1]) > 1 and _span(_widths([*blocks[-1], column])) > COLUMNS:
            blocks.append([first])
        blocks[-1].append(column)
    return "\n\n".join(map(_block, blocks))


def html_table(rows: Sequence[Row]) -> str:
    names = _headings(rows)
    head = "".join(f"<th>{html.escape(name)}</th>" for name in names)
    body = (
        "".join(f"<td>{html.escape(str(row.get(name, '')))}</td>" for name in names) for row in rows
    )
    return f"<table><tr>{head}</tr>" + "".join(f"<tr>{line}</tr>" for line in body) + "</table>"


def finite_json(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, Mapping):
        return {name: finite_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def inert(cell: Any) -> Any:
    """A cell that a spreadsheet will not run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r") else cell


def csv_text(rows: Sequence[Row], headings: Sequence[str], with_header: bool = True) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(inert, headings)] if with_header else [])
    writer.writerows([inert(row.get(name, "")) for name in headings] for row in rows)
    return text.getvalue()


def write_csv(path: str | os.PathLike[str], rows: Sequence[Row]) -> None:
    with replacing(path) as file:
        file.write(csv_text(rows, _headings(rows)).encode())


def write_columns(path: str | os.PathLike[str], columns: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(csv_text([], list(columns)).encode())
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            file.write(f"{','.join(map(repr, row))}\n".encode())


def data_frame(rows: Sequence[Row] | Mapping[str, Any]) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("This needs pandas: pip install pandas") from None
    return pandas.DataFrame(rows)
