"""The commands `diagram` and `plot`."""

import argparse
import json
import signal
from pathlib import Path

import contin
from branches import BranchGraph
from branches.errors import InputError
from contin.api.arguments import with_ranges
from contin.api.diagrams import MOST_DOUBLINGS
from contin.cli import options as shared
from contin.cli.output import Output, figure_endings

INTERRUPTED = 130
_FIGURES = ("graph", "orbits", "multipliers")
_COMPANIONS = [".html", ".graphml", "-points.csv", "-branches.csv", "-partial.contin"]
_COMPANIONS += figure_endings("", *(f"-{name}" for name in _FIGURES))


def _add_figures(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser)
    add = parser.add_argument
    add(
        "--y", action="append", metavar="NAME", help="draw only this state, or `period`; repeatable"
    )
    add(
        "--figure",
        action="append",
        default=[],
        choices=_FIGURES,
        help="also draw the branch graph, the family of cycles, or their multipliers",
    )
    add("--all-curves", action="store_true", help="leave out no branch, and play down no curve")
    add("--html", action="store_true", help="also write a page to explore in the browser")
    add("--csv", action="store_true", help="also write the points and branches as CSV")
    add("--graphml", action="store_true", help="also write the graph as GraphML")


def _write(graph: BranchGraph, options: argparse.Namespace, output: Output) -> None:
    output.figure(graph.plot(options.y, all_curves=options.all_curves))
    for name in options.figure:
        output.figure(getattr(graph, f"plot_{name}")(), f"-{name}")
    if options.csv:
        for what in ("points", "branches"):
            graph.to_csv(output.file(f"-{what}.csv"), what)
    if options.graphml:
        graph.to_graphml(output.file(".graphml"))
    if options.html:
        graph.to_html(output.file(".html"))


def _orbit(path: str, model: contin.Model) -> contin.Guess:
    from contin.model.readers.sheets import read_sheet

    known = ["t", *model.states, *model.parameters, *model._definition.outputs]
    columns = read_sheet(Path(path), model._names(known)).columns
    if "t" not in columns:
        raise InputError(f"{path} needs a column t, and one for each state.")
    fixed = {name: columns[name][0] for name in model.parameters if name in columns}
    return contin.Guess(
        {name: columns[name] for name in model.states if name in columns}, fixed, columns["t"]
    )


def diagram_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_vary(parser, "a parameter range; give two for a plane")
    add = parser.add_argument
    add(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="report all solutions here; repeatable",
    )
    add("--no-cycles", action="store_true", help="leave out periodic solutions")
    add(
        "--doublings",
        type=int,
        default=3,
        metavar="N",
        help=f"period doublings to follow, from 0 to {MOST_DOUBLINGS} (%(default)s)",
    )
    add(
        "--budget",
        type=float,
        default=1.0,
        metavar="FACTOR",
        help="allow so many times the usual work",
    )
    add(
        "--orbit",
        action="append",
        default=[],
        metavar="CSV",
        help="also start from one period of your own",
    )
    shared.add_json(parser)
    _add_figures(parser)


def diagram(options: argparse.Namespace) -> int:
    """Compute the whole diagram in one or two parameters.

    contin diagram competing_predators --vary a1=12:16 --at a1=14.5
    contin diagram additional_food --vary alpha=0.5:2.5 --vary xi=0:10 --html
    contin diagram my_model.ode --vary k=0:2 --set b=0.3 --y x --format pdf
    """
    model, ranges = with_ranges(
        shared.model_of(options), shared.ranges_of("--vary", options.vary), 2
    )
    at: dict[str, list[float]] = {}
    for name, values in (shared.numbers("--at", text, "NAME=VALUE") for text in options.at):
        at.setdefault(name, []).extend(values)
    for name in options.y or ():
        model._names([*model.states, *model._definition.outputs, "period"]).find(name, "state")
    starts = [_orbit(path, model) for path in options.orbit]
    output, status = Output(options, model.name), 0
    try:
        result = contin.diagram(
            model,
            ranges,
            at=at,
            cycles=not options.no_cycles,
            doublings=options.doublings,
            starts=starts,
            budget=options.budget,
            progress=shared.Progress(),
        )
    except contin.Interrupted as stop:
        result, status = stop.diagram, INTERRUPTED
    # What an interrupted run found is kept beside an earlier complete result, not in its place.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    output.result(
        "-partial.contin" if status else ".contin", result.save, [] if status else _COMPANIONS
    )
    signal.signal(signal.SIGINT, handler)
    shared.show(json.dumps(result.to_dict()) if options.json else result.table())
    if not status:
        _write(result, options, output)
    output.report(result.warnings, result.notes)
    return status


def plot_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("saved", metavar="SAVED", help="a .contin file")
    _add_figures(parser)


def plot(options: argparse.Namespace) -> int:
    """Draw or export a saved diagram, without recomputing it.

    contin plot contin-output/competing_predators.contin --y x --y period --format svg
    contin plot contin-output/competing_predators.contin --figure graph --html --csv
    """
    graph = BranchGraph.load(options.saved)
    output = Output(options, Path(options.saved).stem)
    _write(graph, options, output)
    output.report(graph.warnings)
    return 0
