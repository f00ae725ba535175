"""What resets mean for the structure of a system: its faces, and the thresholds that bound it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from contin.model.definition import PHASE, Definition, Event
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import Expr, substitute, symbol, symbols_in
from contin.model.expressions.factors import divide
from contin.model.structure.probes import Probes

_PROJECTIONS = 8  # steps of Newton's method, from a probe to a threshold


def with_dilution(definition: Definition) -> Definition:
    """Where a reset changes a volume, the amounts in it stay and the concentrations give way."""
    events, volumes = [], definition.volumes
    for event in definition.events:
        assignments = dict(event.assignments)
        later = substitute([*volumes.values()], {symbol(n): f for n, f in assignments.items()})
        for (name, volume), new in zip(volumes.items(), later, strict=True):
            if new is not volume:
                assignments[name] = assignments.get(name, symbol(name)) * (volume / new)
        events.append(replace(event, assignments=assignments))
    return replace(definition, events=tuple(events), volumes={})


def reset_factors(resets: Sequence[Event], x: Expr) -> list[Expr | None]:
    """By which each reset multiplies a state, where it does."""
    return [divide(event.assignments.get(x.data, x), x) for event in resets]


def _is_wall(event: Event, margin: Expr, rates: Mapping[Expr, Expr], probes: Probes) -> bool:
    """Whether the reset takes states on its threshold back, or turns them round."""
    states = [x for x in symbols_in([margin]) if x in rates]
    [slopes], on = jacobian([margin], states), {x: probes.values[x] for x in states}
    for _ in range(_PROJECTIONS):
        height, *normal = probes([margin, *slopes], on)
        share = height / sum(slope**2 for slope in normal)
        on = {x: on[x] - share * slope for x, slope in zip(states, normal, strict=True)}
    image = {symbol(name): f for name, f in event.assignments.items()}
    if image.keys().isdisjoint(states):
        [approach] = directional([margin], rates)
        return bool(np.all(probes([approach * substitute([approach], image)[0]], on) < 0))
    height, later = probes([margin, *substitute([margin], image)], on)
    return bool(np.all(later[:, 0] > np.abs(height[:, 0])))


def walls_among(
    resets: Sequence[Event], rates: Mapping[Expr, Expr], probes: Probes
) -> tuple[Event, ...]:
    """The resets whose thresholds no trajectory gets past, so that nothing beyond can attract."""
    return tuple(
        event
        for event in resets
        if (margin := event.margin)
        and PHASE not in (read := symbols_in([margin]))
        and not rates.keys().isdisjoint(read)
        and _is_wall(event, margin, rates, probes)
    )
