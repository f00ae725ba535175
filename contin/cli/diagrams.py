"""The commands `diagram` and `plot`."""

import argparse
import json
import signal
from collections.abc import Sequence
from pathlib import Path

import contin
from branches.errors import InputError
from contin.api.arguments import with_ranges
from contin.api.diagrams import MOST_DOUBLINGS
from contin.api.slow_motion import range_around, slow_motion
from contin.cli import options as shared
from contin.cli.drawing import COMPANIONS, Drawing, add_drawing_flags
from contin.cli.output import Output
from contin.model.values import Range

INTERRUPTED = 130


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
    shared.add_budget(parser)
    add(
        "--orbit",
        action="append",
        default=[],
        metavar="CSV",
        help="also start from one period of your own",
    )
    shared.add_json(parser)
    add_drawing_flags(parser)


def _ranges(
    options: argparse.Namespace, model: contin.Model
) -> tuple[dict[str, Range], contin.Simulation | None]:
    """With a trajectory, a state that is given no range takes one from it."""
    bare = [text.strip() for text in options.vary if options.trajectory and "=" not in text]
    ranges = shared.ranges_of("--vary", [text for text in options.vary if text.strip() not in bare])
    if not bare:
        return ranges, None
    names = [
        text.strip() if text.strip() in bare else text.rpartition("=")[0].strip()
        for text in options.vary
    ]
    known = {name: model._find(name, "parameter") for name in names}
    run = slow_motion(model, list(known.values()), options.time)
    return {name: ranges.get(name) or range_around(run, known[name]) for name in names}, run


def diagram(options: argparse.Namespace) -> int:
    """Compute the whole diagram in one or two parameters.

    contin diagram competing_predators --vary a1=12:16 --at a1=14.5
    contin diagram additional_food --vary alpha=0.5:2.5 --vary xi=0:10 --html
    contin diagram my_model.ode --vary k=0:2 --set b=0.3 --y x --format pdf
    contin diagram competing_predators --vary a1=12:16 --sensitivity --prove
    contin diagram my_burster.ode --vary z --trajectory --y v
    """
    drawing, model = Drawing(options), shared.model_of(options)
    asked, run = _ranges(options, model)
    whole, (model, ranges) = model, with_ranges(model, asked, 2)
    drawing.check(model, ranges, not options.no_cycles)
    at: dict[str, list[float]] = {}
    for name, values in (shared.numbers("--at", text, "NAME=VALUE") for text in options.at):
        at.setdefault(name, []).extend(values)
    starts = [_orbit(path, model) for path in options.orbit]
    if options.trajectory and not run:
        run = slow_motion(whole, ranges, options.time)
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
    try:
        result = result if status else drawing.answered(result)
    except KeyboardInterrupt:
        status = INTERRUPTED
    ending, fault = "-partial.contin" if status else ".contin", None
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        if not status:
            drawing.draw([result], run)
    except InputError as error:
        fault, ending = error, "-undrawn.contin" if output.path(ending).exists() else ending
    finally:
        # What is incomplete is kept beside an earlier complete result, not in its place.
        output.result(ending, result.save, COMPANIONS if ending == ".contin" else [])
        signal.signal(signal.SIGINT, handler)
    shared.show(json.dumps(result.to_dict()) if options.json else result.table(options.y))
    if not status and not fault:
        drawing.write(result, output)
    _report(output, result.warnings, [*result.notes, *drawing.notes], run)
    if fault:
        again = f"contin plot {output.path(ending)}"
        raise InputError(f"{fault} The diagram is saved, and `{again}` draws it.")
    return status


def _report(
    output: Output, warnings: Sequence[str], notes: Sequence[str], run: contin.Simulation | None
) -> None:
    if run:
        warnings, notes = [*warnings, *run.warnings], [*notes, *run.notes]
    output.report(dict.fromkeys(warnings), dict.fromkeys(notes))


def plot_flags(parser: argparse.ArgumentParser) -> None:
    text = "a .contin file; several are drawn over each other"
    parser.add_argument("saved", nargs="+", metavar="SAVED", help=text)
    add_drawing_flags(parser)


def plot(options: argparse.Namespace) -> int:
    """Draw, export or question saved diagrams.

    contin plot contin-output/competing_predators.contin --y x --y period --format svg
    contin plot contin-output/competing_predators.contin --y y1+y2 --size 8.5cm --greyscale
    contin plot contin-output/competing_predators.contin --figure graph --html --csv
    contin plot before.contin after.contin --y x --label before --label after
    """
    drawing, run = Drawing(options), None
    first, *others = graphs = [contin.Diagram.load(path) for path in options.saved]
    warnings = list(first.warnings)
    if others:
        drawing.name_each(graphs, options.saved)
        pairs = zip(options.saved, graphs, strict=True)
        warnings = [f"{path}: {warning}" for path, graph in pairs for warning in graph.warnings]
    saved = first
    graphs[0] = first = drawing.answered(first)
    if options.trajectory:
        run = slow_motion(first.model, first.ranges, options.time)
    drawing.draw(graphs, run)
    output = Output(options, Path(options.saved[0]).stem + "-overlay" * bool(others))
    drawing.write(first, output)
    if options.sensitivity or options.prove:
        shared.show(first.table(options.y))
    notes = [note for note in first.notes if note not in saved.notes]
    _report(output, warnings, [*notes, *drawing.notes], run)
    return 0
