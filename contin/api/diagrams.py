"""Diagrams and single curves."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from branches import BranchGraph, InputError, Point
from contin.analysis.lines import line_regions
from contin.analysis.permanence import verdicts_along
from contin.analysis.subject import Answers, Subject, check_line
from contin.api.arguments import ModelLike, asked_values, whole_number, with_ranges, work_factor
from contin.api.frames import in_common_frame
from contin.api.freezing import autonomous
from contin.api.large import arrays_of, lattices_of, on_one_thread, setting_of
from contin.api.notes import (
    array_notes,
    fading_notes,
    model_notes,
    model_warnings,
    unphysical_notes,
)
from contin.api.single import SingleCurve
from contin.api.slow_motion import slow_motion
from contin.api.starts import Guess, solution_near
from contin.explore.assembly import Assembled, assemble
from contin.explore.budget import Budget
from contin.explore.forks import only_here
from contin.explore.graph import Graph
from contin.explore.large.summaries import summarised
from contin.explore.line import line_diagram
from contin.explore.naming import tells_time
from contin.explore.plan import Plan
from contin.explore.plane import TwoParameterDiagram
from contin.explore.simulation.outputs import OutputLimits
from contin.explore.simulation.pilots import Prepared, prepare
from contin.model.definition import PHASE
from contin.model.expressions.expression import TIME, symbols_in
from contin.model.model import Model, restore
from contin.model.values import Range, finite

_LEAST_STEP, _MOST_STEP = 0.001, 3  # beyond these, a curve takes too long or cuts its corners
MOST_DOUBLINGS = 8
# Kept beside the diagrams and not in them, so that those can still be pickled and copied.
_subjects: weakref.WeakKeyDictionary[Diagram, Subject] = weakref.WeakKeyDictionary()


class Diagram(BranchGraph):
    """A branch graph that can also recompute from the model that it holds."""

    @property
    def model(self) -> Model:
        if "_model" in self.__dict__:
            return self.__dict__["_model"]  # type: ignore[no-any-return]
        if not self.model_text:
            raise InputError("This diagram's model was a Python function, which is not saved.")
        following = self.options.get("following", ())
        given = {name: value for name, value in self.values.items() if name not in following}
        text = self.model_text
        if self.options.get("totals") == "echelon" and any(
            n.startswith("total_") for n in (*given, *self.ranges)
        ):
            text = "#@ totals echelon\n" + text
        return restore(text, self.name, given)

    def at(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> list[Point]:
        """The solutions on every branch at exact values, as in `diagram.at(a1=[14, 14.5])`.

        The branches are followed again, so ask for many values at once.
        """
        asked = asked_values(self.model, self.ranges, {**(values or {}), **more})
        return self._again(asked, with_regions=False).points("AT")

    def _again(self, asked: Sequence[tuple[int, float]], with_regions: bool) -> Diagram:
        options = self.options
        starts = [Guess(**start) for start in options["starts"]]
        plan = Plan(asked, options["cycles"], options["doublings"], search=options["search"])
        plan = plan._replace(budget=options.get("budget", 1.0))
        return _compute(self.model, self.ranges, plan, starts, options["step"], with_regions)

    def with_sensitivity(self) -> Diagram:
        """The diagram, with the `sensitivity` and `elasticity` of each special point.

        They say how its place moves with every other parameter. A loaded diagram is recomputed.
        """
        from contin.analysis.sensitivity import sensitivities

        return self._answered("A sensitivity", sensitivities)

    def with_proofs(self) -> Diagram:
        """The diagram, with a proved `enclosure` of each special point of equilibria or of a map.

        Each one's `proof` says what is proved, or why nothing is. A loaded diagram is recomputed.
        """
        from contin.analysis.proof import proofs

        return self._answered("A proof", proofs)

    @np.errstate(all="ignore")
    def _answered(self, what: str, question: Callable[[Subject], Answers]) -> Diagram:
        check_line(what, self.ranges, bool(self.arrays))
        known = self
        if self not in _subjects:
            values = {value for point in self.points("AT") for value in point.parameters.values()}
            known = self._again([(0, value) for value in sorted(values)], self.options["search"])
            known = known.with_sensitivity() if any(p.sensitivity for p in self.nodes) else known
            known = known.with_proofs() if any(p.proof for p in self.nodes) else known
        fields, notes = question(_subjects[known])
        result = replace(
            known,
            nodes=tuple(replace(point, **fields.get(point.id, {})) for point in known.nodes),
            notes=tuple(dict.fromkeys([*known.notes, *notes])),
        )
        result.__dict__["_model"], _subjects[result] = known.model, _subjects[known]
        return result

    def _own_trajectory(self) -> Any:
        return slow_motion(self.model, self.ranges)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a computation. `diagram` holds what had been found."""

    def __init__(self, diagram: Diagram) -> None:
        super().__init__()
        self.diagram = diagram


def diagram(
    model: ModelLike,
    vary: Mapping[str, Range] | None = None,
    /,
    *,
    at: Mapping[str, float | Sequence[float]] | None = None,
    cycles: bool = True,
    doublings: int = 3,
    starts: Sequence[Guess | Point] = (),
    progress: Callable[[str], None] | None = None,
    budget: float | Range = 1.0,
    **ranges: Range,
) -> Diagram:
    """The whole diagram in one or two parameters, by pseudo-arclength continuation.

    Give each range as a keyword, `a1=(12, 16)`, or in `vary`; with none, the model's own is used.
    A state that is given a range is frozen, and becomes a parameter.
    `at` adds points of type AT at exact values. `cycles=False` leaves out periodic solutions,
    `doublings` says how far to follow a period-doubling cascade, and `starts` adds solutions of
    your own to those that are found. `progress` is called with a short text now and then.
    `budget` multiplies the work that may be spent.
    """
    if isinstance(budget, Iterable):  # the range of a parameter that has this name
        ranges["budget"], budget = budget, 1.0
    budget = work_factor(budget)
    model, spans = with_ranges(model, {**(vary or {}), **ranges}, 2)
    depth = whole_number(doublings, "doublings", 0, MOST_DOUBLINGS)
    plan = Plan(
        asked_values(model, spans, at or {}),
        cycles,
        depth,
        progress or Plan().progress,
        budget=budget,
    )
    if starts and len(spans) == 2:
        raise InputError("Starts belong to one-parameter diagrams; see contin.follow for a curve.")
    return _compute(model, spans, plan, [Guess._of(start) for start in starts], 1.0, True)


def bare_diagram(model: Model, ranges: Mapping[str, Range], cycles: bool) -> Diagram:
    """Without regions, for which a sweep has no use."""
    return _compute(*with_ranges(model, ranges, 2), Plan(cycles=cycles), [], 1.0, False)


def follow(
    model: ModelLike,
    start: Guess | Point,
    vary: Mapping[str, Range] | None = None,
    /,
    *,
    at: Mapping[str, float | Sequence[float]] | None = None,
    step: float = 1.0,
    **ranges: Range,
) -> Diagram:
    """One curve, with no search and no switching.

    With one range it is the branch through a state or an orbit, or the branch that is born at a
    Hopf, branch or period-doubling point. With two it is the curve of the bifurcation `start`.
    `step` multiplies the lengths of the steps.
    """
    model, spans = with_ranges(model, {**(vary or {}), **ranges}, 2)
    if not _LEAST_STEP <= finite(step, "step") <= _MOST_STEP:
        raise InputError(f"step must lie between {_LEAST_STEP} and {_MOST_STEP}, not {step}.")
    plan = Plan(asked_values(model, spans, at or {}), doublings=MOST_DOUBLINGS, search=False)
    guess = Guess._of(start)
    # The model's structure depends on its values, so it takes those of the start.
    fixed = {n: v for n, v in guess.parameters.items() if n in model.parameters and n not in spans}
    return _compute(model.with_values(fixed), spans, plan, [guess], step, False)


def _explorer(prepared: Prepared, plan: Plan, budget: Budget, starts: Sequence[Guess]) -> Any:
    setting = prepared.setting
    if not plan.search:
        return SingleCurve(setting, plan, starts[0])
    plan = plan._replace(starts=[solution_near(setting, s) for s in starts], hints=prepared.hints)
    if len(setting.free) == 1:
        return line_diagram(setting, plan, budget=budget)
    return TwoParameterDiagram(setting, plan)


def _flags(model: Model, shown: Model, varied: Collection[str]) -> list[str]:
    """Those that turn the model's file into the model that a diagram shows."""
    definition = model._definition
    held = list(definition.frozen_states)
    is_timed = len(definition.events) > len(definition.resets) or TIME in symbols_in(
        definition.equations.values()
    )
    if is_timed and PHASE not in shown._definition.states:
        held.append(f"t={definition.frozen_time or 0.0!r}")
    values = {name: value for name, value in model._given.items() if name not in model.states}
    for name, formula in definition.initial_formulas.items():  # which other states would change
        if name in model.parameters and not {*definition.states}.isdisjoint(symbols_in([formula])):
            values[name] = model.parameters[name]
    pairs = [("--freeze", name) for name in held]
    pairs += [
        ("--set", f"{name}={value!r}") for name, value in values.items() if name not in varied
    ]
    return [word for pair in pairs for word in pair]


@np.errstate(all="ignore")
def _compute(
    model: Model,
    ranges: Mapping[str, Range],
    plan: Plan,
    starts: Sequence[Guess],
    step: float,
    with_regions: bool,
) -> Diagram:
    shown = in_common_frame(autonomous(model, ranges), ranges)
    plan = plan._replace(cancelled=threading.Event(), progress=only_here(plan.progress))
    if len(ranges) == 2 and with_regions:
        plan = plan._replace(judge=partial(verdicts_along, shown, tuple(ranges), plan))
    budget = Budget(plan.budget)
    setting = setting_of(shown, ranges)
    prepared = Prepared(replace(setting, fineness=1 / step), [])
    explorer, regions, assembled, interrupted = None, [], None, False
    try:
        with on_one_thread(setting):
            if setting.system.is_large:
                from contin.explore.large.preparing import calibrated

                prepared = Prepared(*calibrated(prepared.setting))
            elif plan.search:
                prepared = prepare(shown, ranges, prepared.setting, plan, budget)
            graph = (explorer := _explorer(prepared, plan, budget, starts)).explore()
            if len(ranges) == 2 and with_regions:
                from contin.analysis.planes import judged_regions
                from contin.explore.regions import find_regions

                cut = find_regions(graph, explorer.lines, model.states, plan)
                regions = judged_regions(graph, cut, [line.judged for line in explorer.lines])
            assembled = assemble(graph)
            if len(ranges) == 1 and with_regions:
                verdicts = verdicts_along(shown, tuple(ranges), plan, graph)
                regions = line_regions(graph, assembled, model.states, verdicts)
            if len(ranges) == 1 and graph.setting.system.outputs and not setting.system.is_large:
                filled = OutputLimits(shown, ranges, graph.setting, plan).filled(*assembled[:2])
                assembled = Assembled(*filled, assembled.special)
    except KeyboardInterrupt:
        graph, interrupted = explorer.graph if explorer else Graph(prepared.setting, ()), True
        graph.remarks.warn("The computation was interrupted, so the diagram is incomplete.")
    points, branches, special = assembled or assemble(graph)
    label = model._definition.label
    if arrays := arrays_of(shown._definition):
        points, branches = summarised(points, branches, model.states)
    notes = [*model_notes(shown, prepared.setting), *fading_notes(shown, prepared)]
    notes += [*graph.remarks.all_notes, *unphysical_notes(branches, len(ranges))]
    notes += array_notes(arrays)
    formulas = model._definition.initial_formulas | model._definition.history
    options = {
        "cycles": plan.cycles,
        "doublings": plan.doublings,
        "budget": plan.budget,
        "search": plan.search,
        "step": step,
        "starts": [start._as_dict() for start in starts],
        "source": model._definition.source,
        "flags": _flags(model, shown, ranges),
        "labels": {n: label(n) for n in [*model.labels, *ranges] if label(n) != n},
        "following": [n for n in formulas if n not in model._given],
    }
    if clocks := [name for name in model.states if tells_time(graph.setting.system, name)]:
        options["clocks"] = clocks
    if arrays and (lattices := lattices_of(setting)):
        options["lattices"] = lattices
    result = Diagram(
        name=model.name,
        model_text=model.text,
        states=model.states,
        values=dict(model._values),
        ranges=dict(ranges),
        nodes=tuple(points),
        branches=tuple(branches),
        regions=tuple(regions),
        warnings=tuple(
            dict.fromkeys([*model_warnings(shown, prepared.setting), *graph.remarks.warnings])
        ),
        notes=tuple(dict.fromkeys(notes)),
        options=options,
        irregular=tuple(graph.irregular),
        arrays=arrays,
    )
    result.__dict__["_model"] = model
    _subjects[result] = Subject(model, shown, graph.setting, special)
    if interrupted:
        raise Interrupted(result)
    return result
