"""The page that sets each printed claim beside the computed value and its figure."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

from contin.papers.claims import Claim

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The papers, recomputed</title>
<style>
body { font: 15px/1.4 system-ui, sans-serif; color: #222; max-width: 1100px; margin: auto; padding: 0 20px 40px; }
h2 { margin: 40px 0 0; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
td, th { padding: 6px 10px; text-align: left; vertical-align: top; border-top: 1px solid #ddd; }
.differs { background: #fff4dd; }
.differs td:nth-child(5) { font-weight: 700; }
img { width: 300px; }
figure { display: inline-block; margin: 8px; vertical-align: top; }
summary { margin-top: 12px; cursor: pointer; }
</style>
<h1>The papers, recomputed</h1>
<p>Only the printed values are data. A number agrees if it is within one unit of its last printed
decimal, counting at least three and at most eight. Click a figure to see it in full.</p>
"""  # noqa: E501
_HEADINGS = ("Paper's figure", "Quantity", "Printed", "Computed", "Verdict", "Computed figure")


class Picture(NamedTuple):
    file: str
    preview: str  # what a browser can show of it


class Report(NamedTuple):
    model: str
    citation: str
    claims: Sequence[Claim]
    pictures: Mapping[str, Picture]

    @property
    def tally(self) -> str:
        verdicts = [claim.verdict for claim in self.claims]
        agreeing, differing = verdicts.count("agrees"), verdicts.count("differs")
        return f"{agreeing} of {agreeing + differing} printed claims agree"


def _image(name: str, picture: Picture) -> str:
    image = f'<img src="{escape(picture.preview)}" alt="{escape(name)}">'
    return f'<a href="{escape(picture.file)}">{image}</a>'


def _section(report: Report) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
    rows, claims = [f"<tr>{head}</tr>"], report.claims
    for claim in claims:
        cells = [
            *map(escape, claim.row().values()),
            _image(claim.picture, report.pictures[claim.picture]),
        ]
        mark = ' class="differs"' * (claim.verdict == "differs")
        rows.append(f"<tr{mark}>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>")
    used = {claim.picture for claim in claims}
    others = [
        f"<figure>{_image(name, picture)}<figcaption>{escape(name)}</figcaption></figure>"
        for name, picture in report.pictures.items()
        if name not in used
    ]
    return "\n".join(
        [
            f'<h2 id="{report.model}">{report.model}</h2>',
            f"<p>{escape(report.citation)} {report.tally}.</p>",
            "<table>",
            *rows,
            "</table>",
            f"<details><summary>{len(others)} more figures</summary>{''.join(others)}</details>",
        ]
    )


def index_page(reports: Iterable[Report]) -> str:
    reports = list(reports)
    links = "".join(f'<li><a href="#{r.model}">{r.model}</a>: {r.tally}</li>' for r in reports)
    return "\n".join([_HEAD, f"<ul>{links}</ul>", *map(_section, reports), "</html>\n"])
