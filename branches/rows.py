"""Rows of named cells as text, HTML, JSON, CSV and pandas."""

import csv
import html
import io
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from branches.errors import InputError
from branches.files import replacing

Row = dict[str, Any]


def _headings(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def beside(facts: Row, named: Mapping[str, Any], reserved: Iterable[str] = ()) -> Row:
    """Facts, then columns with the user's names. A name that a fact has gets an underscore."""
    taken = {*facts, *reserved}
    return facts | {name + "_" * (name in taken): value for name, value in named.items()}


def text_table(rows: Sequence[Row]) -> str:
    names = _headings(rows)
    cells = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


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
