"""The compiled right-hand sides that the integrator steps along, and its work arrays for them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from contin.core.compiling.layout import Layout
from contin.core.integration.steps import EXTRAPOLATION, STAGES, TABLEAU, Run
from contin.core.linear_algebra.shifted import Pattern, shifted_layout
from contin.core.work import explicit_work, implicit_work, iteration_work
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
    ZERO,
    Expr,
    apply,
    dependents,
    dot,
    internal,
    ordered,
    select,
    substitute,
    symbol,
)
from contin.model.expressions.native import NativeFunction
from contin.model.setting import Setting
from contin.model.structure.system import System
from contin.model.values import Array
from contin.tolerances import TINY

_FLOOR = 0.01  # errors are absolute below this share of a state's size; for a logarithm, above 1/it
_FIRST_STEP = 0.001  # of the model's time scale
_LOWEST = -230.0  # below this logarithm a state acts as 1e-100, so that ratios stay finite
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
        return run


@lru_cache
def _layout(size: int, entries: int) -> Layout[Run]:
    vectors = ("floor", "relative", "logged", "reflected", "slope", "change", "error", "inner")
    return Layout(
        Run,
        **dict.fromkeys((*vectors, "changes", "increments"), (size,)),
        stages=(STAGES, size),
        system=shifted_layout(size, entries),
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


def field_of(system: System, tangent: bool) -> Field:
    """The settings say of each state with a face whether it is a logarithm, or held at zero."""
    n = len(system.states)
    y, signs, sizes = internal("y", n), internal("sign", n), internal("size", n)
    logged = system.has_face & (not system.is_map)
    chart = {
        x: sign * apply("exp", select(apply("lt", value, _LOWEST), _LOWEST, value))
        if is_log
        else value
        for x, value, sign, is_log in zip(system.states, y, signs, logged, strict=True)
    }
    rates = [
        select(sign, rate, 0) if is_log and rate else change
        for change, rate, sign, is_log in zip(
            system.rhs, system.per_capita, signs, logged, strict=True
        )
    ]
    if tangent:  # a scaled perturbation of length 1, and the logarithm of its growth
        v, [growth] = internal("v", n), internal("growth", 1)
        scaled = {x: a * size for x, a, size in zip(system.states, v, sizes, strict=True)}
        image = [a / size for a, size in zip(directional(system.rhs, scaled), sizes, strict=True)]
        if system.is_map:
            length = apply("sqrt", dot(image, image))
            rates += [select(length, a / length, b) for a, b in zip(image, v, strict=True)]
            rates.append(growth + apply("log", length + TINY))
        else:
            stretch = dot(v, image) / dot(v, v)
            rates += [*(a - stretch * b for a, b in zip(image, v, strict=True)), stretch]
        y = [*y, *v, growth]
    [direction] = internal("direction", 1)
    rates = (
        rates if system.is_map else [direction * rate for rate in _with_real_roots(system, rates)]
    )
    field: list[Expr] = substitute(rates, chart)
    settings = [*system.parameters, *signs, *sizes, direction]
    return Field.of(field, y, settings, system.is_map, substitute(_outcomes(system), chart))
