"""The command `basins`."""

import argparse
import json

import contin
from branches.errors import InputError
from contin.api.basins import STARTS, STARTS_ALONG, VALUES
from contin.cli import options as shared
from contin.cli.figures import add_figure_flags, figure_options
from contin.cli.output import Output


def basins_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    add = parser.add_argument
    text = "the range of a state's starts; repeatable"
    add("--box", action="append", default=[], metavar="NAME=LO:HI", help=text)
    shared.add_vary(parser, "give the shares along this parameter")
    add("--values", type=int, metavar="N", help=f"of that parameter ({VALUES})")
    text = f"starts ({STARTS:,}, or {STARTS_ALONG:,} at each value)"
    add("--count", type=int, metavar="N", help=text)
    add("--seed", type=int, default=0, help="of the starts (%(default)s)")
    add("--phase", metavar="X,Y", help="the two states to draw (the first of the box)")
    shared.add_budget(parser)
    shared.add_json(parser)
    shared.add_output(parser)
    add_figure_flags(parser)


def basins(options: argparse.Namespace) -> int:
    """Find which share of a box of starts leads to each attractor.

    contin basins predator_advantage --preset fig10 --box p1=0:1 --box p2=0:1
    contin basins predator_advantage --preset fig10 --box p1=0:1 --box p2=0:1 --vary m=0.05:4
    """
    model, looks = shared.model_of(options), figure_options(options, panels=1)
    box, ranges = shared.ranges_of("--box", options.box), shared.ranges_of("--vary", options.vary)
    names = [name.strip() for name in options.phase.split(",")] if options.phase else []
    if options.values is not None and not ranges:
        raise InputError("--values belongs to --vary, which is not given.")
    if names and ranges:
        raise InputError("--phase does not apply with --vary, which draws the shares.")
    if len({model._names(model.states).find(name, "state") for name in names}) != 2 and names:
        raise InputError(f"--phase {options.phase}: expected two states, as in X,Y.")
    output, given = Output(options, model.name), {"count": options.count, "values": options.values}
    given = {name: value for name, value in given.items() if value is not None}
    given |= {"seed": options.seed, "budget": options.budget, "progress": shared.Progress()}
    result = (
        contin.basins_along(model, box, ranges, **given)
        if ranges
        else contin.basins(model, box, **given)
    )
    shared.show(json.dumps(result.to_dict()) if options.json else result.table())
    output.figure(result.plot(*names, **looks), "-shares" if ranges else "-basins")
    output.report(notes=result.notes)
    return 0
