"""What the searches' trajectories step along: a system's rates, and its guards and jumps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from contin.core.integration.fields import Field, Watched
from contin.core.integration.jumping import Jumps
from contin.core.integration.recollection import Recollection
from contin.core.work import explicit_work
from contin.model.definition import PHASE
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    dependents,
    dot,
    functions_of,
    internal,
    ordered,
    select,
    substitute,
    symbol,
    total,
)
from contin.model.expressions.native import NativeFunction
from contin.model.expressions.past import MEMORY
from contin.model.structure.hybrid import Hybrid, log_factor, saltation
from contin.model.structure.switches import Guard
from contin.model.structure.system import System
from contin.model.values import Array
from contin.tolerances import TINY

_LOWEST = -230.0  # below this logarithm a state acts as 1e-100, so that ratios stay finite
_SMOOTH_DEGREE = 4  # of a polynomial in sines, whose peaks are then wider than the stages' gaps
_RESETS_AT_ONCE = 4  # of each, after which they count as piling up


class Motion(NamedTuple):
    """The unknowns are the states, any tangent with its growth, and the time if it is needed.

    The settings are the parameters, each state's sign and size, the direction of time, the modes
    and those that have been crossed to. A sign of 0 holds a state with a face at zero.
    """

    field: Field
    watched: Watched | None = None
    jumps: tuple[NativeFunction, ...] = ()  # the functions of `Jumps`
    recollection: Recollection | None = None  # with delays; its memory is the last setting

    def jump_record(self, system: System, settings: Array) -> Jumps:
        if not self.jumps:
            return Jumps()
        outcomes, image, entry = self.jumps
        return Jumps(
            outcomes=outcomes.address,
            image=image.address,
            entry=entry.address,
            mode_count=outcomes.outputs,
            modes=settings[len(settings) - 2 * outcomes.outputs :],
            most_resets=1 + _RESETS_AT_ONCE * len(system.resets),
            out=np.zeros(image.outputs),
        )


def _with_real_roots(system: System, rates: Sequence[Expr]) -> list[Expr]:
    """An amount that a step's error takes just below zero counts as zero in real powers."""
    amounts = [x for x, is_so in zip(system.states, system.nonnegative, strict=True) if is_so]
    amounts += [*system.eliminated, *map(symbol, system.staying)]
    clamps = {x: select(apply("lt", x, 0), 0, x) for x in amounts if x.op != "constant"}
    roots = [item for item in ordered(rates) if item.op in ("pow", "sqrt")]
    return substitute(rates, dict(zip(roots, substitute(roots, clamps), strict=True)))


def _outcomes(system: System) -> list[Expr]:
    """One number that changes whenever a switch does. Empty for smooth equations and for maps."""
    moving = dependents(ordered(system.switches), system.states)
    switches = [item for item in system.switches if item in moving]
    total = dot(switches, np.exp(np.sin(np.arange(len(switches)))).tolist())
    return [total] if switches and not system.is_map else []


class _Chart:
    def __init__(self, system: System, tangent: bool) -> None:
        self._system, n = system, len(system.states)
        self.y, self.signs, self.sizes = (internal(stem, n) for stem in ("y", "sign", "size"))
        self.logged = system.has_face & (not system.is_map)
        self.states = {
            x: sign * apply("exp", select(apply("lt", y, _LOWEST), _LOWEST, y)) if is_log else y
            for x, y, sign, is_log in zip(
                system.states, self.y, self.signs, self.logged, strict=True
            )
        }
        # A scaled perturbation of length 1, and the logarithm of its growth.
        self.v, self.growth = internal("v", n * tangent), internal("growth", int(tangent))

    def _scaled(self, image: Sequence[Expr]) -> list[Expr]:
        return [a / size for a, size in zip(image, self.sizes, strict=True)]

    @property
    def _perturbation(self) -> list[Expr]:
        return [a * size for a, size in zip(self.v, self.sizes, strict=True)]

    def _renormalised(self, image: Sequence[Expr]) -> list[Expr]:
        length = apply("sqrt", dot(image, image))
        unit = [select(length, a / length, b) for a, b in zip(image, self.v, strict=True)]
        return [*unit, self.growth[0] + apply("log", length + TINY)]

    def rates(self, direction: Expr) -> list[Expr]:
        system = self._system.held
        rates = [
            select(self.signs[i], system.growth_rate(i, self.y[i]), 0) if self.logged[i] else f
            for i, f in enumerate(system.rhs)
        ]
        if self.v:
            moves = dict(zip(system.states, self._perturbation, strict=True))
            image = self._scaled(directional(system.rhs, moves))
            if system.is_map:
                rates += self._renormalised(image)
            elif system.pasts:  # its length is that of its whole past, which the memory knows
                rates += [*image, ZERO]
            else:
                stretch = dot(self.v, image) / dot(self.v, self.v)
                rates += [*(a - stretch * b for a, b in zip(image, self.v, strict=True)), stretch]
        if not system.is_map:
            rates = [direction * rate for rate in _with_real_roots(system, rates)]
        return substitute(rates, self.states)

    def _after(self, image: Sequence[Expr]) -> list[Expr]:
        rows = zip(image, self._system.states, self.y, self.signs, self.logged, strict=True)
        return [
            y + select(sign, log_factor(f, x), 0) if is_log else f for f, x, y, sign, is_log in rows
        ]

    def jumps(self, hybrid: Hybrid) -> list[list[Expr]]:
        system, kept = self._system, [*self.v, *self.growth]
        entry, tangent = [*self._after(hybrid.entry(system.walls)), *kept, TIME], kept
        if self.v:
            margin = ZERO
            for guard in reversed(hybrid.guards):
                margin = select(guard.crossed, guard.margin, margin)
            later = substitute(system.rhs, dict(zip(system.states, hybrid.image, strict=True)))
            matrix = saltation(hybrid.image, margin, system.states, system.held.rhs, later)
            tangent = self._renormalised(self._scaled([dot(r, self._perturbation) for r in matrix]))
        image = [*self._after(hybrid.image), *tangent, TIME, total(hybrid.firings)]
        return [substitute(each, self.states) for each in (hybrid.outcomes, image, entry)]


def _may_hide_pulse(system: System) -> bool:
    """Unless the forcing is a few products of sines, which the error control cannot miss."""
    signals = functions_of(PHASE, system.rhs, system.parameters) if system.clock is not None else []
    degrees = {PHASE: 0.0}
    for item in ordered(signals):
        if parts := [degrees[arg] for arg in item.args if arg in degrees]:
            is_wave, is_divisor = (
                item.op in ("sin", "cos"),
                item.op == "div" and item.args[1] in degrees,
            )
            if item.op in ("add", "sub", "neg", "mul", "div") and not is_divisor:
                degrees[item] = sum(parts) if item.op == "mul" else max(parts)
            else:
                degrees[item] = 1 if is_wave and not parts[0] else np.inf
    return any(degrees[signal] > _SMOOTH_DEGREE for signal in signals)


def motion_of(system: System, tangent: bool) -> Motion:
    chart, hybrid, [direction] = _Chart(system, tangent), system.hybrid, internal("direction", 1)
    y, rates = [*chart.y, *chart.v, *chart.growth], chart.rates(direction)
    settings = [*system.parameters, *chart.signs, *chart.sizes, direction]
    outcomes = substitute(_outcomes(system.held), chart.states)
    is_watched, recollection = hybrid or _may_hide_pulse(system), None
    if not (is_watched or system.pasts):
        return Motion(Field.of(rates, y, settings, system.is_map, outcomes))
    y, rates, guards = [*y, TIME], [*rates, ONE], list[Guard]()
    if system.pasts:
        settings.append(MEMORY)
        recollection = Recollection(rates, y, settings, chart.v)
        rates, outcomes = recollection(rates), recollection(outcomes)
    if not is_watched:
        return Motion(Field.of(rates, y, settings, False, outcomes), recollection=recollection)
    if hybrid:
        settings += [*hybrid.modes, *hybrid.crossed]
        parts = iter(substitute([f for guard in hybrid.guards for f in guard[:2]], chart.states))
        guards = [Guard(next(parts), next(parts), guard.mode) for guard in hybrid.guards]
    clocks = [] if system.clock is None else [y[system.clock]]
    watched = Watched.of(dict(zip(y, rates, strict=True)), guards, clocks, settings)
    field = Field.of(rates, y, settings, False, outcomes)
    # Each step also looks at the guards and signals three times, and renews the Jacobian.
    more = explicit_work(watched.function.length + field.rates.length)
    field = field._replace(step_work=(field.step_work[0] + more, field.step_work[1] + more))
    jumps = chart.jumps(hybrid) if hybrid else []
    functions = tuple(NativeFunction(each, y, settings) for each in jumps)
    return Motion(field, watched, functions, recollection)
