"""The commands `simulate` and `orbits`."""

import argparse

import numpy as np

import contin
from branches.parts import assignments
from contin.cli import options as shared


def simulate_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    add = parser.add_argument
    add("--time", type=float, metavar="T", help="how long to run")
    add("--y", action="append", metavar="NAME", help="draw only this state; repeatable")
    add("--phase", metavar="X,Y[,Z]", help="the states of the phase portrait (the first three)")
    shared.add_output(parser)


def simulate(options: argparse.Namespace) -> int:
    """Compute a trajectory, and draw its time series and phase portrait.

    contin simulate competing_predators --set a1=14.5 --time 600
    contin simulate additional_food --preset fig7 --phase x,y
    """
    model = shared.model_of(options)
    output = shared.Output(options, model.name)
    run = contin.simulate(model, options.time)
    run.to_csv(output.file("-series.csv"))
    output.figure(run.plot(options.y), "-series")
    if options.phase or len(model.states) > 1:
        names = [name.strip() for name in options.phase.split(",")] if options.phase else []
        output.figure(run.plot_phase(*names), "-phase")
    shared.show(
        f"at t={run.times[-1]:g}: " + assignments({n: v[-1] for n, v in run.states.items()})
    )
    output.report(run.warnings, model._definition.notes)
    return 0


def orbits_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_vary(parser, "the parameter range")
    add = parser.add_argument
    add("--y", metavar="NAME", help="the state to draw (the first)")
    add("--count", type=int, default=400, metavar="N", help="parameter values (%(default)s)")
    add("--steps", type=int, default=10_000, metavar="N", help="steps in each run (%(default)s)")
    add("--overlay", action="store_true", help="also continue the branches, and draw them")
    shared.add_output(parser)


def orbits(options: argparse.Namespace) -> int:
    """Draw the orbit diagram and the largest Lyapunov exponent.

    contin orbits discrete_predators --preset fig2 --vary r=2.5:4 --overlay
    """
    model, ranges = shared.model_of(options), shared.ranges_of("--vary", options.vary)
    output = shared.Output(options, model.name)
    result = contin.orbits(model, ranges, y=options.y, count=options.count, steps=options.steps)
    span = {result.parameter: (result.values[0], result.values[-1])}
    overlay = contin.diagram(model, span, progress=shared.Progress()) if options.overlay else None
    result.to_csv(output.file("-orbit-diagram.csv"))
    output.figure(result.plot(overlay=overlay), "-orbit-diagram")
    lost = int(np.isnan(result.lyapunov).sum())
    if lost < len(result.values):
        k = np.nanargmax(result.lyapunov)
        place = f"{result.parameter}={result.values[k]:.6g}"
        shared.show(f"largest exponent: {result.lyapunov[k]:.4g} at {place}")
    diverged = [f"{lost} of {len(result.values)} runs diverge, and are left blank."] * bool(lost)
    output.report([*diverged, *(overlay.warnings if overlay else ())])
    return 0
