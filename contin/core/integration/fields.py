"""The compiled right-hand sides that the integrator steps along, and its work arrays for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from contin.core.compiling.language import zeros
from contin.core.compiling.layout import Layout
from contin.core.integration.memory import Memory
from contin.core.integration.steps import EXTRAPOLATION, STAGES, TABLEAU, Run
from contin.core.integration.watching import Watch
from contin.core.linear_algebra.shifted import Pattern, shifted_layout
from contin.core.work import explicit_work, implicit_work, iteration_work
from contin.model.expressions.calculus import directional, jacobian, rounding_errors
from contin.model.expressions.expression import (
    ZERO,
    Expr,
    internal,
    ordered,
    substitute,
)
from contin.model.expressions.native import NativeFunction
from contin.model.setting import Setting
from contin.model.structure.switches import Guard, curved, signals
from contin.model.values import Array

_FLOOR = 0.01  # errors are absolute below this share of a state's size; for a logarithm, above 1/it
DEEPEST = 1e-60  # times that, for a set of states. If it dies out, each decade costs a step
_FIRST_STEP = 0.001  # of the model's time scale
ROWS = 4000  # steps in one call of the kernel, at most
_BATCH_WORK = 0.02  # in one call of the kernel, so that Ctrl-C gets through


class Field(NamedTuple):
    """A map has no `jacobian`."""

    rates: NativeFunction
    jacobian: NativeFunction | None  # the entries of the pattern
    pattern: Pattern
    outcomes: NativeFunction | None
    step_work: tuple[float, float]  # of an explicit step or an iteration, and of an implicit step

    @classmethod
    def of(
        cls,
        rates: Sequence[Expr],
        y: Sequence[Expr],
        settings: Sequence[Expr],
        is_map: bool,
        outcomes: Sequence[Expr] = (),
    ) -> Field:
        native, n = NativeFunction(rates, y, settings), len(y)
        if is_map:
            return cls(native, None, Pattern.of([]), None, (iteration_work(native.length), 0.0))
        matrix = jacobian(rates, y)
        pattern = Pattern.of([{j for j, x in enumerate(row) if x is not ZERO} for row in matrix])
        derivative = NativeFunction([matrix[i][j] for i, j in pattern.entries], y, settings)
        switches = NativeFunction(outcomes, y, settings) if outcomes else None
        stiff = implicit_work(n, native.length, len(pattern.entries), pattern.operations)
        return cls(native, derivative, pattern, switches, (explicit_work(native.length), stiff))

    @property
    def batch(self) -> int:
        """The steps of one call of the kernel."""
        return max(4, int(_BATCH_WORK / max(self.step_work)))

    def run(
        self, setting: Setting, logged: Any, y: Array, settings: Array, tolerance: float, rows: int
    ) -> Run:
        """Work arrays for the unknowns `y`: the states, some of them `logged`, then any others."""
        size, n, count = len(y), len(logged), len(self.pattern.entries)
        run = _layout(size, count).new(
            size=size,
            field=self.rates.address,
            jacobian=self.jacobian.address if self.jacobian else 0,
            outcomes=self.outcomes.address if self.outcomes else 0,
            settings=settings,
            y=y,
            step=_FIRST_STEP * setting.time,
            tolerance=tolerance,
            rows=np.empty((min(rows, self.batch), 1 + 2 * size)),
            tableau=TABLEAU,
            extrapolation=EXTRAPOLATION,
        )
        run.system.set(size=size, count=count, **self.pattern.indices)
        run.floor[:n], run.floor[n:] = np.where(logged, 1, _FLOOR * setting.sizes), 1
        run.relative[:n], run.logged[:n] = np.where(logged, _FLOOR, 1), logged
        for i in setting.angles:  # however far it has turned
            run.floor[i], run.relative[i] = setting.sizes[i], 0
        return run


@lru_cache
def _layout(size: int, entries: int) -> Layout[Run]:
    vectors = ("floor", "relative", "logged", "reflected", "slope", "change", "error", "inner")
    return Layout(
        Run,
        **dict.fromkeys((*vectors, "changes", "increments"), (size,)),
        stages=(STAGES, size),
        system=shifted_layout(size, entries),
        past=Layout(Memory),
    )


class Watched(NamedTuple):
    """The function of a `Watch`."""

    function: NativeFunction
    guards: int
    signals: int

    @classmethod
    def of(
        cls,
        rates: Mapping[Expr, Expr],
        guards: Sequence[Guard],
        clocks: Sequence[Expr],
        settings: Sequence[Expr],
        is_map: bool = False,
    ) -> Watched:
        unknowns, margins = list(rates), [guard.margin for guard in guards]
        roots = [*rates.values(), *margins]
        # What is recalled is no signal, though it is a function of the time: it was resolved once.
        recalled = [item for item in ordered(roots) if item.op == "recall"]
        hidden = dict(zip(recalled, internal("recalled", len(recalled)), strict=True))
        roots, moving = substitute(roots, hidden), [*unknowns, *hidden.values()]
        bent = [*signals(roots, moving, clocks)[0], *curved(roots[len(rates) :], moving)]
        bent = substitute([*dict.fromkeys(bent)] * (not is_map), {x: r for r, x in hidden.items()})
        slopes = directional([*margins, *bent], rates)
        flags = [*(guard.crossed for guard in guards), *rounding_errors(bent)]
        watched = [x for row in zip([*margins, *bent], slopes, flags, strict=True) for x in row]
        return cls(NativeFunction(watched, unknowns, settings), len(guards), len(bent))

    def record(self, setting: Setting, run: Run) -> Watch:
        return Watch(
            function=self.function.address,
            guards=self.guards,
            signals=self.signals,
            peaks=zeros(self.signals),
            scale=setting.time,
            step=run.step,
            **{name: zeros(self.function.outputs) for name in ("start", "low", "high", "middle")},
            **{name: zeros(run.size) for name in ("low_y", "high_y", "middle_y")},
        )
