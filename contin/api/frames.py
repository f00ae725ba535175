"""Oscillators that feel only their differences, and that stand still once they are locked.

Their equilibria then form circles. Measured from one of the angles, they are isolated.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from contin.api.repeating import probes_of
from contin.explore.search import Search
from contin.model.definition import PHASE, Definition
from contin.model.expressions.expression import ZERO, Expr, symbols_in
from contin.model.expressions.past import pasts_in
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.structure.angles import oscillators
from contin.model.structure.clocks import as_formulas
from contin.model.structure.probes import Probes, across
from contin.model.values import Range
from contin.problems.contract import stacked
from contin.tolerances import NEGLIGIBLE, NEWTON

_DRIFT = "#drift"  # an output: the rate of the angle from which the others are measured


def _shifting_together(definition: Definition, probes: Probes) -> list[Expr]:
    """The states under sines, if to shift them all alike changes nothing."""
    read = symbols_in(argument for argument, _ in oscillators(definition.equations.values()))
    angles = [x for x in definition.states if x in read]
    if len(angles) < 2 or PHASE in angles or definition.events:
        return []
    rates = list(definition.equations.values())
    here, there = probes(rates), probes(rates, {x: probes.values[x] + 1 for x in angles})
    return angles * np.allclose(here, there, rtol=0, atol=NEWTON * np.abs(here).max())


def _measured_from_first(model: Model, angles: Sequence[Expr]) -> Model:
    definition, first = model._definition, angles[0].data
    drift, names = definition.equations[first], [x.data for x in angles[1:]]
    equations = {n: f - drift if n in names else f for n, f in definition.equations.items()}
    moved = replace(definition, equations=equations, outputs=definition.outputs | {_DRIFT: drift})
    moved = as_formulas(moved, {angles[0]: ZERO}).with_note(
        f"The equations hold only differences of the angles, and locked states stand still. "
        f"So angles are measured from {definition.label(first)}."
    )
    starts = {name: model.initial[name] - model.initial[first] for name in names}
    return Model(moved, model.name, model._given | starts)


@np.errstate(all="ignore")
def in_common_frame(model: Model, ranges: Mapping[str, Range]) -> Model:
    """An autonomous model, with one angle taken off the others if locked states do not turn."""
    definition = model._definition
    rates = definition.equations.values()
    if definition.is_map or not oscillators(rates) or pasts_in(rates):
        return model
    if not (angles := _shifting_together(definition, probes_of(model, definition, ranges))):
        return model
    moved = _measured_from_first(model, angles)
    setting = Setting.of(moved, ranges)
    places = [setting.placed([*each.values()]) for each in across(ranges)]
    if not (locked := [*itertools.chain(*Search(setting).survey(places))]):
        return model
    parameters, states = stacked(locked, "parameters", "state")
    drifts = setting.shown(parameters, states, [_DRIFT])
    if np.abs(drifts).max() * setting.time > NEGLIGIBLE:
        return model
    outputs = {name: f for name, f in moved._definition.outputs.items() if name != _DRIFT}
    return Model(
        definition.variant(replace(moved._definition, outputs=outputs)), model.name, moved._given
    )
