"""A system's equations in the unknowns of collocation.

Time runs from 0 to 1. A state that has a face is integrated as y = log(x / size), which keeps it
positive and accurate however rare it gets; any other as y = x / size. States that the face holds
at zero are left out. An angle is taken less its steady drift over the period, so y is periodic.
"""

from collections.abc import Sequence

from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    internal,
    select,
    substitute,
    symbol,
    total,
)
from contin.model.expressions.past import past, pasts_in, pushed_down, with_lags_in
from contin.model.structure.faces import Face
from contin.model.structure.hybrid import Hybrid, log_factor, saltation
from contin.model.structure.system import System

[PERIOD], [MOMENT] = internal("period", 1), internal("moment", 1)
# The labels of a joint: its time, whether it closes the orbit, and the guard that is met there.
JOINT = _, IS_LAST, _GUARD = MOMENT, *internal("joint", 2)
[PACE] = internal("pace of time", 1)  # within a segment, relative to the mean


def at_start(unknowns: Sequence[Expr]) -> list[Expr]:
    """The symbols for their values at time 0, or after a joint. Boundary conditions use these."""
    return [symbol(f"{y.data}(0)") for y in unknowns]


def at_end(unknowns: Sequence[Expr]) -> list[Expr]:
    """At time 1, or before a joint."""
    return [symbol(f"{y.data}(1)") for y in unknowns]


class Chart:
    """On a face. Without `jumps`, the phase of a forcing is its drift alone, and no unknown."""

    def __init__(
        self,
        system: System,
        moving: list[Expr],
        face: Face,
        jumps: bool = False,
        plain: Face = frozenset(),
    ) -> None:
        """`moving` are the free parameters. The `plain` states reach zero, so they are no logs."""
        self.system, self.moving, self.has_flow = system, moving, jumps or system.clock is None
        self._logged = {*system.faces} - plain
        left_out = {*face, *([] if self.has_flow else [system.clock])}
        self.active = [i for i in range(len(system.states)) if i not in left_out]
        self.y, self.sizes = internal("y", len(self.active)), internal("size", len(self.active))
        self.drifts = dict(zip(system.angles, internal("drift", len(system.angles)), strict=True))
        self.modes = system.hybrid.modes if system.hybrid else []
        self.next_modes = internal("next mode", len(self.modes))
        self.crossed = system.hybrid.crossed if system.hybrid else []
        held = system.held
        rates = [
            held.growth_rate(i, y) if i in self._logged else held.rhs[i] * (1 / size)
            for i, y, size in zip(self.active, self.y, self.sizes, strict=True)
        ]
        rates += [held.per_capita[i] or ZERO for i in sorted(face)]
        self._speed = speed = PERIOD * PACE if jumps else PERIOD
        rates = [speed * rate for rate in self.charted(rates, self.y)]
        self.velocity = rates[: len(self.y)]
        self.flow = [  # y'
            rate - self.drifts.get(i, ZERO) / size
            for i, rate, size in zip(self.active, self.velocity, self.sizes, strict=True)
        ]
        self.invasions = dict(zip(sorted(face), rates[len(self.y) :], strict=True))
        self.invasion_jumps = dict.fromkeys(self.invasions, ZERO)  # of the logarithms
        self.saltation: list[list[Expr]] = []
        self.joint: list[Expr] = []  # the conditions on y there
        if jumps and system.hybrid:
            self._join(system.hybrid)

    def states(self, y: Sequence[Expr]) -> list[Expr]:
        """All the system's states, in terms of y or of its values at an end."""
        states = [self.drifts.get(i, ZERO) * MOMENT for i in range(len(self.system.states))]
        for i, value, size in zip(self.active, y, self.sizes, strict=True):
            states[i] += size * (apply("exp", value) if i in self._logged else value)
        return states

    def charted(
        self, roots: Sequence[Expr], y: Sequence[Expr], others: Sequence[Expr] = ()
    ) -> list[Expr]:
        """With lags in periods. The `others` are unknowns too, whose past may be read."""
        states = dict(zip(self.system.states, self.states(y), strict=True))
        if not self.system.pasts:
            return substitute(roots, states)
        return pushed_down(substitute(with_lags_in(roots, PERIOD), states), {*y, *others}, MOMENT)

    def invasion(self, i: int, logarithm: Expr) -> Expr:
        """The rate of the logarithm of a state of the face, which may depend on its past."""
        rate = self.system.held.growth_rate(i, logarithm)
        return self._speed * self.charted([rate], self.y, [logarithm])[0]

    def linearised(self, v: Sequence[Expr]) -> list[Expr]:
        """The rates of small changes in y, and then in the states of the face."""
        rates = directional(self.flow, dict(zip(self.y, v, strict=False)))
        for i, trace in zip(self.invasions, v[len(rates) :], strict=True):
            change = directional([self.system.rhs[i]], {self.system.states[i]: trace})
            rates.append(PERIOD * self.charted(change, self.y, [trace])[0])
        return rates

    @property
    def stretch(self) -> list[Expr]:
        """How the rates change with the logarithm of the period, which shortens the lags too."""
        slides = {
            x: x.args[1] * past(self.velocity[self.y.index(x.args[0])], x.args[1])
            for x in pasts_in(self.flow)
        }
        changes = directional(self.flow, slides)
        return [f + change for f, change in zip(self.velocity, changes, strict=True)]

    def _join(self, hybrid: Hybrid) -> None:
        system, start, end = self.system, at_start(self.y), at_end(self.y)
        rows = zip(hybrid.image, system.states, system.per_capita, strict=True)
        jumps = [log_factor(f, x) if rate else f - x for f, x, rate in rows]
        margins = (select(apply("eq", _GUARD, k), g.margin, 0) for k, g in enumerate(hybrid.guards))
        margin, *jumps = self.charted([total(margins), *jumps], end)
        image = [
            y + (jumps[i] if system.per_capita[i] else jumps[i] / size)
            for i, y, size in zip(self.active, end, self.sizes, strict=True)
        ]
        self.joint = [*(a - b for a, b in zip(image, start, strict=True)), margin]
        self.invasion_jumps = {i: jumps[i] for i in self.invasions}
        before = substitute(self.velocity, {PACE: ONE, **dict(zip(self.y, end, strict=True))})
        later = dict(zip([*self.y, *self.modes], [*start, *self.next_modes], strict=True))
        after = substitute(self.velocity, {PACE: ONE, MOMENT: MOMENT - IS_LAST, **later})
        self.saltation = saltation(image, margin, end, before, after)
