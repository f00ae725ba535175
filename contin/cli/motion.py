"""The commands `simulate` and `orbits`."""

import argparse

import numpy as np

import contin
from branches.arrays import headlines, summary_names
from branches.parts import assignments
from contin.api.large import arrays_of
from contin.api.orbits import COUNT_LIMITS, STEP_LIMITS
from contin.api.simulation import MOST_SERIES
from contin.cli import options as shared
from contin.cli.figures import add_figure_flags, figure_options, page_options
from contin.cli.output import Output, figure_endings


def simulate_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    add = parser.add_argument
    add("--time", type=float, metavar="T", help="how long to run")
    add("--y", action="append", metavar="NAME", help="draw only this state; repeatable")
    add("--phase", metavar="X,Y[,Z]", help="the states of the phase portrait (the first three)")
    add("--seed", type=int, default=0, help="of the noise (%(default)s)")
    shared.add_output(parser)
    add_figure_flags(parser)


def simulate(options: argparse.Namespace) -> int:
    """Compute a trajectory, and draw its time series and phase portrait.

    contin simulate competing_predators --set a1=14.5 --time 600
    contin simulate additional_food --preset fig7 --phase x,y
    """
    model = shared.model_of(options)
    arrays = arrays_of(model._definition)
    looks = figure_options(options, panels=len(options.y or arrays or model.states[:MOST_SERIES]))
    for name in options.y or ():
        model._names(
            [*model._values, *model._definition.outputs, *summary_names(arrays, ()).values()]
        ).find(name, "state")
    output = Output(options, model.name)
    names = [name.strip() for name in options.phase.split(",")] if options.phase else []
    run = contin.simulate(model, options.time, seed=options.seed)
    figures = {"-series": run.plot(options.y, **looks)}
    if options.phase or (len(model.states) > 1 and not arrays):
        figures["-phase"] = run.plot_phase(*names, **page_options(looks))
    output.result("-series.csv", run.to_csv, figure_endings("-series", "-phase"))
    if run.section:
        output.result("-section.csv", run.section.to_csv, ())
    for ending, figure in figures.items():
        output.figure(figure, ending)
    own = [name for name in run.states if name not in summary_names(arrays, ()).values()]
    last = headlines({name: run.states[name][-1] for name in own}, own, arrays)
    named = {model.labels.get(name, name): value for name, value in last.items()}
    shared.show(f"at t={run.times[-1]:g}: {assignments(named)}")
    output.report(run.warnings, run.notes)
    return 0


def _limits(ends: tuple[int, int]) -> str:
    return f"from {ends[0]:,} to {ends[1]:,} (%(default)s)"


def orbits_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_vary(parser, "the parameter range")
    add = parser.add_argument
    add("--y", metavar="NAME", help="the state to draw (the first)")
    add(
        "--count",
        type=int,
        default=400,
        metavar="N",
        help=f"parameter values, {_limits(COUNT_LIMITS)}",
    )
    add(
        "--steps",
        type=int,
        default=10_000,
        metavar="N",
        help=f"steps in each run, {_limits(STEP_LIMITS)}",
    )
    add("--overlay", action="store_true", help="also continue the branches, and draw them")
    shared.add_output(parser)
    add_figure_flags(parser)


def orbits(options: argparse.Namespace) -> int:
    """Draw the orbit diagram and the largest Lyapunov exponent.

    contin orbits discrete_predators --preset fig2 --vary r=2.5:4 --overlay
    """
    model, ranges = shared.model_of(options), shared.ranges_of("--vary", options.vary)
    looks = figure_options(options, ranges.values(), panels=2)
    output = Output(options, model.name)
    result = contin.orbits(model, ranges, y=options.y, count=options.count, steps=options.steps)
    span = {result.parameter: (result.values[0], result.values[-1])}
    overlay = contin.diagram(model, span, progress=shared.Progress()) if options.overlay else None
    figure = result.plot(overlay=overlay, **looks)
    output.result("-orbit-diagram.csv", result.to_csv, figure_endings("-orbit-diagram"))
    output.figure(figure, "-orbit-diagram")
    lost = int(np.isnan(result.lyapunov).sum())
    if lost < len(result.values):
        k = np.nanargmax(result.lyapunov)
        place = f"{model.labels.get(result.parameter, result.parameter)}={result.values[k]:.6g}"
        shared.show(f"largest exponent: {result.lyapunov[k]:.4g} at {place}")
    diverged = [f"{lost} of {len(result.values)} runs diverge, and are left blank."] * bool(lost)
    output.report([*diverged, *(overlay.warnings if overlay else ())], result.notes)
    return 0
