"""The commands `sweep` and `reproduce`."""

import argparse

import numpy as np

import contin
from branches import InputError
from contin.cli import options as shared
from contin.cli.figures import add_figure_flags, figure_options
from contin.cli.output import Output
from contin.sweeps.sets import MOST_SETS
from contin.sweeps.sweep import MOST_PANELS


def sweep_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_vary(parser, "the range of each diagram")
    add = parser.add_argument
    add("--samples", metavar="CSV", help="a table with one parameter set in each row")
    add("--grid", action="append", default=[], metavar="NAME=LO:HI:N", help="an axis of a grid")
    add("--sobol", action="append", default=[], metavar="NAME=LO:HI", help="a range to sample")
    add(
        "--count",
        type=int,
        default=256,
        metavar="N",
        help=f"of Sobol samples, from 1 to {MOST_SETS:,} (%(default)s)",
    )
    add("--seed", type=int, default=0, help="of Sobol samples (%(default)s)")
    add("--no-cycles", action="store_true", help="leave out periodic solutions")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    shared.add_output(parser)
    add_figure_flags(parser)


def sweep(options: argparse.Namespace) -> int:
    """Compute one diagram for each of many parameter sets. Run it again to resume.

    contin sweep competing_predators --vary a1=12:16 --samples sets.csv --out screen
    contin sweep competing_predators --vary a1=12:16 --grid h1=0.05:0.5:10 --out grid
    contin sweep competing_predators --sobol h1=0.05:0.5 --sobol h2=0.1:0.3 --count 1000
    """
    model, grid = shared.model_of(options), {}
    for name, (low, high, count) in (
        shared.numbers("--grid", t, "NAME=LO:HI:N") for t in options.grid
    ):
        if count % 1 or not 1 <= count <= 10**6 or name in grid:
            raise InputError(f"--grid {name}: give each name once, with a whole N up to 1000000.")
        grid[name] = np.linspace(low, high, int(count))
    ranges = shared.ranges_of("--vary", options.vary)
    looks = figure_options(
        options, ranges.values(), min(len(grid) + len(options.sobol), MOST_PANELS)
    )
    result = contin.sweep(
        model,
        ranges,
        out=options.out,
        samples=options.samples,
        grid=grid,
        sobol=shared.ranges_of("--sobol", options.sobol),
        count=options.count,
        seed=options.seed,
        cycles=not options.no_cycles,
        scheduler=options.scheduler,
        progress=shared.Progress(),
    )
    output = Output(options, result.path.stem)
    output.file(result.path.suffix)
    output.figure(result.plot(**looks))
    shared.show(f"{result.sets} sets, of which {result.failed} failed")
    output.report(notes=result.notes)
    return 0


def reproduce_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="one bundled model (all)")
    shared.add_output(parser)


def reproduce(options: argparse.Namespace) -> int:
    """Recompute the results of the five papers, and set the printed values beside them.

    contin reproduce --out papers
    contin reproduce competing_predators
    """
    from contin.cli.papers import write_papers  # no other command needs them

    write_papers(options)
    return 0
