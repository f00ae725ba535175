"""What the command `reproduce` writes."""

import argparse
import base64
import inspect
from typing import Any

from branches.files import replacing
from branches.names import Names
from branches.rows import text_table, write_csv
from contin.cli import options as shared
from contin.cli.output import Output
from contin.papers import PAPERS
from contin.papers.index import Picture, Report, index_page


def _report(options: argparse.Namespace, name: str) -> Report:
    output, pictures = Output(options, name), {}

    def draw(figure: Any, ending: str) -> None:
        file = output.path(f"-{ending}.{options.format}").name
        pictures[ending] = Picture(file, file)
        if options.format == "pdf":  # which a page cannot show
            preview = base64.b64encode(figure._repr_png_()).decode()
            pictures[ending] = Picture(file, f"data:image/png;base64,{preview}")
        output.figure(figure, f"-{ending}")

    citation = inspect.getdoc(inspect.getmodule(PAPERS[name])) or ""
    return Report(name, citation, list(PAPERS[name](draw)), pictures)


def write_papers(options: argparse.Namespace) -> None:
    reports = []
    for name in [Names(PAPERS).find(options.model, "paper's model")] if options.model else PAPERS:
        reports.append(_report(options, name))
        shared.tell(f"{name}: done")
    output = Output(options, "papers")
    rows = [{"model": r.model, **claim.row()} for r in reports for claim in r.claims]
    write_csv(output.file(".csv"), rows)
    with replacing(index := output.folder / "index.html") as file:
        file.write(index_page(reports).encode())
    tables = (f"{r.model}: {r.tally}\n{text_table([c.row() for c in r.claims])}" for r in reports)
    shared.show("\n\n".join(tables))
    shared.tell(f"wrote {index}, with papers.csv and the figures beside it")
