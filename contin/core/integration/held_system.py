"""A model with its switches held, compiled for `advance_watched`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.core.integration.fields import Field, Watched
from contin.core.integration.recollection import Recollection
from contin.model.definition import Definition
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    constant,
    internal,
    select,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.expressions.factors import divide, with_finite_faces, without_removable_points
from contin.model.expressions.native import NativeFunction
from contin.model.expressions.past import MEMORY, pasts_in
from contin.model.structure.switches import (
    Guard,
    Switches,
    clocks_among,
    signals,
    sliding,
    with_roots_of_zero,
)
from contin.model.structure.system import remembered

_NO_MODE = -1  # of the guard that ends a slide


class Slide(NamedTuple):
    """Motion along a guard, with the modes that differ on its two sides."""

    guard: int
    modes: tuple[int, ...]
    here: tuple[float, ...]
    beyond: tuple[float, ...]


class Compiled(NamedTuple):
    field: Field
    watched: Watched  # the switches' guards, and then two for each slide


class HeldSystem:
    """Its unknowns are the states and the time.

    Its settings are the noise, the parameters, each state's error and sign, the memory
    and the modes.
    """

    def __init__(
        self, definition: Definition, has_face: Sequence[bool], for_events: Sequence[Expr]
    ) -> None:
        self._is_map, states = definition.is_map, definition.states
        rhs, volumes = list(definition.equations.values()), list(definition.volumes.values())
        moving = [TIME, *definition.noise]
        moving += [x for x, rate in zip(states, rhs, strict=True) if rate is not ZERO]
        # A map has no time between its steps, so only its triggers need watching.
        roots = [*([] if self._is_map else rhs), *volumes]
        roots += [f for event in definition.events for f in (event.before, event.after)]
        clocks = clocks_among(dict(zip(states, rhs, strict=True)))
        _, landmarks = signals(roots, [*states, *definition.noise], clocks)
        # A step ends just past each landmark, since on it there may be a 0/0.
        speeds = dict(zip(states, rhs, strict=True)) | {TIME: ONE}
        slopes = directional(landmarks, {x: speeds[x] for x in clocks})
        marks = [apply("lt", 0, a * b) for a, b in zip(landmarks, slopes, strict=True)]
        marks *= not self._is_map
        self.switches = switches = Switches([*roots, *marks], moving)
        held = switches.held
        rhs = without_removable_points(rhs if self._is_map else [held[f] for f in rhs], states)
        rhs = with_finite_faces(rhs, states)
        # A logarithm would blur a state that is compared or set.
        exact = {*symbols_in([*switches.outcomes, *for_events]), *map(symbol, definition.volumes)}
        exact |= {symbol(name) for event in definition.events for name in event.assignments}
        per_capita = [
            None if self._is_map or not face or x in exact or f is ZERO else divide(f, x)
            for x, f, face in zip(states, rhs, has_face, strict=True)
        ]
        self.logged = np.array([rate is not None for rate in per_capita])
        y, errors, signs = (internal(stem, len(states)) for stem in ("y", "error", "sign"))
        self.unknowns = [*y, TIME]
        self.settings = [
            *definition.noise,
            *definition.parameter_symbols,
            *errors,
            *signs,
            MEMORY,
            *switches.modes,
        ]
        self._chart = {
            x: sign * apply("exp", value) if rate else value
            for x, value, sign, rate in zip(states, y, signs, per_capita, strict=True)
        }
        rates = [
            select(sign, rate, 0) if rate else f
            for f, rate, sign in zip(rhs, per_capita, signs, strict=True)
        ]
        if not self._is_map:
            rates = with_roots_of_zero(rates, dict(zip(states, errors, strict=True)))
        clock = TIME + 1 if self._is_map else ONE
        read = [*switches.outcomes, *(held.get(f, f) for f in [*volumes, *for_events])]
        self.shown_pasts = pasts_in(definition.outputs.values())
        acting, shown = (
            substitute(each, self._chart) for each in ([*rates, *read], self.shown_pasts)
        )
        self.recollection = Recollection(acting, self.unknowns, self.settings, shown=shown)
        self._clocks = self._charted(clocks)
        self._rates = dict(zip(self.unknowns, self._charted([*rates, clock]), strict=True))
        parts = self._charted([f for g in switches.guards for f in (g.margin, g.crossed)])
        self._guards = [
            Guard(parts[2 * k], parts[2 * k + 1], guard.mode)
            for k, guard in enumerate(switches.guards)
        ]
        self.readings = self._native(self._charted(read))
        self._compiled: dict[tuple[Slide, ...], Compiled] = {}

    def _charted(self, roots: Sequence[Expr]) -> list[Expr]:
        return self.recollection(substitute(roots, self._chart))

    def _native(self, outputs: Sequence[Expr]) -> NativeFunction:
        return NativeFunction(outputs, self.unknowns, self.settings)

    def compiled(self, slides: tuple[Slide, ...]) -> Compiled:
        return remembered(self._compiled, slides, lambda: self._compile(slides))

    def _compile(self, slides: tuple[Slide, ...]) -> Compiled:
        rates, guards, modes = self._rates, list(self._guards), self.switches.modes
        for slide in slides:
            sides = (
                {modes[k]: constant(value) for k, value in zip(slide.modes, side, strict=True)}
                for side in (slide.here, slide.beyond)
            )
            rates, pushes = sliding(rates, guards[slide.guard], *sides)
            guards = [g._replace(crossed=ZERO) if g.mode in slide.modes else g for g in guards]
            guards += [Guard(push, apply("lt", push, 0), _NO_MODE) for push in pushes]
        field = Field.of(list(rates.values()), self.unknowns, self.settings, self._is_map)
        return Compiled(field, Watched.of(rates, guards, self._clocks, self.settings, self._is_map))
