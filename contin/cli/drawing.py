"""The figures and exports of diagrams, for the commands `diagram` and `plot`."""

import argparse
import importlib.util
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import contin
from branches.arrays import headline_states, summary_names
from branches.errors import InputError
from branches.figures.options import Options
from branches.names import plain
from branches.parts import assignments
from branches.quantities import Quantity
from branches.telling import panel_count
from contin.analysis.subject import check_line
from contin.api.large import arrays_of
from contin.cli import options as shared
from contin.cli.figures import add_figure_flags, figure_options, page_options
from contin.cli.output import Output, figure_endings
from contin.model.values import Range

_FIGURES = ("graph", "orbits", "multipliers", "invasions", "profiles", "space-time")
_OF_CYCLES, _QUESTIONS = ("orbits", "multipliers", "space-time"), ("sensitivity", "prove")
_EXPORTS = ("html", "csv", "graphml")
COMPANIONS = [".html", ".graphml", "-points.csv", "-branches.csv", "-partial.contin"]
COMPANIONS += [
    "-undrawn.contin",
    *figure_endings("", *(f"-{name}" for name in (*_FIGURES, "sensitivity"))),
]
_MOST_DIFFERENCES = 2  # values that name a diagram among others


def add_drawing_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser)
    add = parser.add_argument
    text = "a panel: a state, an output, period, frequency, or a formula as in y1+y2; repeatable"
    add("--y", action="append", metavar="NAME", help=text)
    add("--trajectory", action="store_true", help="draw the motion of a varied state over it")
    add("--time", type=float, metavar="T", help="how long that trajectory runs")
    add(
        "--figure",
        action="append",
        default=[],
        choices=_FIGURES,
        help="also draw the branch graph, cycles, multipliers, invasion graphs, or arrays",
    )
    add("--sensitivity", action="store_true", help="say which parameters move each special point")
    add("--prove", action="store_true", help="enclose each special point in a proved interval")
    add("--all-curves", action="store_true", help="leave out no branch, and play down no curve")
    add("--html", action="store_true", help="also write a page to explore in the browser")
    add("--csv", action="store_true", help="also write the points and branches as CSV")
    add("--graphml", action="store_true", help="also write the graph as GraphML")
    add_figure_flags(parser, of_diagrams=True)


class Drawing:
    """What the flags ask for. It draws all figures before it writes any file."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._flags, self._given = options, figure_options(options)
        self._options, self._y = Options.of(self._given), options.y or []
        self._figures: dict[str, Any] = {}
        self.notes: list[str] = []
        if options.time is not None and not options.trajectory:
            raise InputError("--time is the duration of --trajectory, which is not given.")
        if options.html and not importlib.util.find_spec("plotly"):
            raise InputError("--html: the page needs Plotly: pip install plotly")
        if options.prove:
            from contin.analysis.proof import check_flint

            check_flint()

    def check(self, model: contin.Model, ranges: Mapping[str, Range], has_cycles: bool) -> None:
        """Refuse now what could not be drawn of this model's diagram."""
        options, observed = self._options, [*model.states, *model._definition.outputs]
        arrays = arrays_of(model._definition)
        observed += summary_names(arrays, {*model.states}).values()
        constants = [*model.parameters, *ranges, *model._given.keys() - {*model.states}]
        labels = {name: model._definition.label(name) for name in [*model.labels, *ranges]}
        for flag in (flag for flag in _QUESTIONS if getattr(self._flags, flag)):
            check_line(f"--{flag}", ranges, bool(arrays))
        if "invasions" in self._flags.figure:
            check_line("--figure invasions", ranges)
        quantities = []
        for text in self._y:
            try:
                quantities.append(Quantity(text, observed, constants, labels))
            except InputError as error:
                raise InputError(f"--y {text}: {error}") from None
        panels = (
            1
            if len(ranges) == 2
            else len(self._y) or panel_count(headline_states(model.states, arrays))
        )
        options.check_counts(panels)
        options.check_ranges(ranges.values())
        needing = [f"--y {quantity.text}" for quantity in quantities if quantity.needs_cycles]
        needing *= len(ranges) == 1
        needing += [f"--figure {name}" for name in self._flags.figure if name in _OF_CYCLES]
        if needing and not has_cycles:
            raise InputError(f"{needing[0]} needs the cycles, which --no-cycles leaves out.")
        names = [q.name for q in quantities] or (
            model.states if panels == len(model.states) else ()
        )
        for k, name in enumerate(names if len(ranges) == 1 else ()):
            (low, _), scale = options.of_axis("y", k)
            if low is None and (start := model.initial.get(name or "", 0)) < 0:
                options.check_scale("y", (start, None), scale)

    def name_each(self, graphs: Sequence[contin.Diagram], paths: Sequence[str]) -> None:
        """Check that the diagrams can share a figure, and give each a name in the legend."""
        for flag in (
            flag
            for flag in (*_EXPORTS, *_QUESTIONS, "figure", "trajectory")
            if getattr(self._flags, flag)
        ):
            raise InputError(f"--{flag} takes one saved diagram, not {len(graphs)}.")
        first = list(graphs[0].ranges)
        for graph, path in zip(graphs, paths, strict=True):
            is_named = len(graph.ranges) == len(first) and self._options.xlabel is not None
            if [n.lower() for n in graph.ranges] != [n.lower() for n in first] and not is_named:
                hint = " If these are alike, give --xlabel." * (len(graph.ranges) == len(first))
                raise InputError(
                    f"{paths[0]} varies {' and '.join(first)}, but {path} varies "
                    f"{' and '.join(graph.ranges)}, so they have no axes in common.{hint}"
                )
        if not self._options.label:
            # A legend would hide a label that begins with an underscore.
            labels = (" " * name.startswith("_") + plain(name) for name in _names(graphs, paths))
            self._options = replace(self._options, label=tuple(labels))

    def answered(self, graph: contin.Diagram) -> contin.Diagram:
        """With what the flags ask of its points, unless it holds that already."""
        if self._flags.sensitivity and all(point.sensitivity is None for point in graph.nodes):
            graph = graph.with_sensitivity()
        if self._flags.prove and not any(point.proof for point in graph.nodes):
            graph = graph.with_proofs()
        return graph

    def draw(self, graphs: Sequence[contin.Diagram], run: contin.Simulation | None) -> None:
        from branches.figures.diagrams import draw_diagrams

        flags = self._flags
        self._figures[""], self.notes = draw_diagrams(
            graphs, self._y, None, self._options, flags.all_curves, run
        )
        has_bars = flags.sensitivity and any(point.sensitivity for point in graphs[0].nodes)
        for name in dict.fromkeys(
            [*flags.figure, *["sensitivity"] * has_bars, *_of_arrays(graphs)]
        ):
            draw = getattr(graphs[0], f"plot_{name.replace('-', '_')}")
            self._figures[f"-{name}"] = draw(**page_options(self._given))

    def write(self, graph: contin.Diagram, output: Output) -> None:
        for ending, figure in self._figures.items():
            output.figure(figure, ending)
        if self._flags.csv:
            for what in ("points", "branches"):
                graph.to_csv(output.file(f"-{what}.csv"), what)
        if self._flags.graphml:
            graph.to_graphml(output.file(".graphml"))
        if self._flags.html:
            graph.to_html(output.file(".html"))


def _of_arrays(graphs: Sequence[contin.Diagram]) -> list[str]:
    """The figures that a large model's line gets unasked."""
    if len(graphs) > 1 or not (graph := graphs[0]).arrays or len(graph.ranges) > 1:
        return []
    has_cycles = any(branch.times is not None for branch in graph.branches)
    has_profile = any(
        not point.cycle and len({f"{point.state[x]:.5g}" for x in members}) > 1
        for point in graph.nodes
        for members in graph.arrays.values()
    )
    return ["profiles"] * has_profile + ["space-time"] * has_cycles


def _names(graphs: Sequence[contin.Diagram], paths: Sequence[str]) -> list[str]:
    """The first that tell them apart: their files' names, the values that differ, their paths."""
    first = graphs[0]
    differing = [
        name
        for name in first.values
        if name not in first.ranges and len({graph.values.get(name) for graph in graphs}) > 1
    ]
    choices = [[Path(path).stem for path in paths]]
    if len(differing) <= _MOST_DIFFERENCES and all(g.values.keys() >= {*differing} for g in graphs):
        choices.append([assignments({g.label(n): g.values[n] for n in differing}) for g in graphs])
    choices += [[Path(path).parent.name for path in paths], [*paths]]
    numbered = [f"{k}: {name}" for k, name in enumerate(choices[0], 1)]
    return next((names for names in choices if len({*names} - {""}) == len(paths)), numbered)
