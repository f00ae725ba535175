"""Trajectories of flows and maps, on the compiled model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation.orbit import unlogged
from contin.core.compiling.language import padded, zeros
from contin.core.integration import integrate as core
from contin.core.integration.extrapolation import ORDER, Run
from contin.core.integration.resting import Rest
from contin.core.work import CALL_WORK, ROW_WORK, step_work
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import (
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
from contin.tolerances import MESH_ERROR, NEWTON, TINY

_FLOOR = 0.01  # errors are absolute below this share of a state's size; for a logarithm, above 1/it
_FIRST_STEP = 0.001  # of the model's time scale
_DEEPEST = 1e-60  # times that floor. A set that dies out costs a step for each decade down to it
_LOWEST = -230.0  # below this logarithm a state acts as 1e-100, so that ratios stay finite
_REBOUND = 1000  # times the allowed error
_BATCH_WORK = 0.02  # in one call of the kernel, so that Ctrl-C gets through


class TimeSeries(NamedTuple):
    """Steps of a trajectory. States with a sign are logarithms, as in an `Orbit`."""

    times: Array
    values: Array
    slopes: Array
    signs: Array

    @classmethod
    def through(cls, times: Array, states: Array, has_face: Any) -> TimeSeries:
        """The spline through states at any times."""
        from scipy.interpolate import CubicSpline

        signs = np.sign(np.median(states, axis=0)) * has_face
        values = np.where(signs != 0, np.log(np.abs(states) + TINY), states)
        return cls(times, values, CubicSpline(times, values)(times, 1), signs)

    @property
    def states(self) -> Array:
        return unlogged(self.values, self.signs)

    def __call__(self, times: Array) -> Array:
        """Cubic Hermite interpolation."""
        k = np.searchsorted(self.times, times, side="right").clip(1, len(self.times) - 1) - 1
        step = (self.times[k + 1] - self.times[k])[:, None]
        x = (times - self.times[k])[:, None] / step
        chord = (self.values[k + 1] - self.values[k]) / step
        bend = (1 - x) * (self.slopes[k] - chord) - x * (self.slopes[k + 1] - chord)
        return self.values[k] + step * x * (chord + (1 - x) * bend)


def by_columns(matrix: Sequence[Sequence[Expr]]) -> list[Expr]:
    return [x for column in zip(*matrix, strict=True) for x in column]


def _with_real_roots(system: System, rates: Sequence[Expr]) -> list[Expr]:
    """An amount that a step's error takes just below zero counts as zero in real powers."""
    amounts = [x for x, is_so in zip(system.states, system.nonnegative, strict=True) if is_so]
    amounts += [*system.eliminated, *map(symbol, system.staying)]
    clamps = {x: select(apply("lt", x, 0), 0, x) for x in amounts if x.op != "constant"}
    roots = [item for item in ordered(rates) if item.op in ("pow", "sqrt")]
    return substitute(rates, dict(zip(roots, substitute(roots, clamps), strict=True)))


def _outcomes(system: System) -> list[Expr]:
    """One number that changes whenever a switch does. Empty for smooth equations and for maps."""
    order = ordered(system.rhs)
    moving = dependents(order, system.states)
    switches = [item for item in order if item in moving and item.op in ("lt", "le", "floor")]
    total = dot(switches, np.exp(np.sin(np.arange(len(switches)))).tolist())
    return [total] if switches and not system.is_map else []


def _compile(
    system: System, tangent: bool
) -> tuple[NativeFunction, NativeFunction | None, NativeFunction | None, int]:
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
    matrix = [] if system.is_map else by_columns(jacobian(field, y))
    derivative, outcomes = (
        NativeFunction(roots, y, settings) if roots else None
        for roots in (matrix, substitute(_outcomes(system), chart))
    )
    return NativeFunction(field, y, settings), derivative, outcomes, len(y)


def new_run(
    setting: Setting,
    logged: Any,
    field: NativeFunction,
    derivative: NativeFunction | None,
    y: Array,
    settings: Array,
    tolerance: float,
    outcomes: NativeFunction | None = None,
) -> Run:
    """Work arrays for the unknowns `y`: the states, some of them `logged`, and then any others."""
    size, others = len(y), len(y) - len(logged)
    capacity = int(np.clip(_BATCH_WORK / step_work(size, field.length, not derivative), 4, 4000))
    return Run(
        size=size,
        field=field.address,
        jacobian=derivative.address if derivative else 0,
        outcomes=outcomes.address if outcomes else 0,
        settings=settings,
        y=y,
        floor=np.append(np.where(logged, 1, _FLOOR * setting.sizes), np.ones(others)),
        relative=np.append(np.where(logged, _FLOOR, 1), np.zeros(others)),
        step=_FIRST_STEP * setting.time,
        tolerance=tolerance,
        rows=zeros(capacity, 1 + 2 * size),
        **{name: zeros(size) for name in ("slope", "inner_slope", "inner", "dormant")},
        **{name: zeros(size) for name in ("scale", "reflected")},
        matrix=zeros(size * size),
        **{name: zeros(size, padded(size)) for name in ("table", "lower")},
        swaps=np.zeros(size, dtype=np.int64),
        estimates=zeros(ORDER, size),
    )


class Trajectory:
    """Of an autonomous system, as the searches need it. Steps shorten at a switch."""

    def __init__(
        self,
        setting: Setting,
        parameters: Array,
        state: Array,
        tolerance: float = MESH_ERROR,
        tangent: bool = False,
        rests: bool = False,
        direction: int = 1,
        is_deep: bool = False,
    ) -> None:
        """If it `rests`, a flow stops once no state moves any more, but to zero or to infinity.

        In the `direction` -1, it runs back in time. If it `is_deep`, the states that vanish only as
        a set keep their relative accuracy in a trough, as those with a face of their own always do.
        """
        system, n = setting.system, len(state)
        field, derivative, outcomes, size = system.once(
            ("ivp", tangent), lambda: _compile(system, tangent)
        )
        logged = system.has_face & (not system.is_map)
        self.signs, self._n = np.sign(state) * logged, n
        y = np.zeros(size)
        y[:n] = np.where(self.signs != 0, np.log(np.abs(state) + (state == 0)), state)
        if tangent:
            push = np.cos(np.arange(1, n + 1) ** 2.0)
            y[n : 2 * n + 1] = np.append(push / np.linalg.norm(push), 0)
        self._step = core.iterate if system.is_map else core.integrate
        settings = np.concatenate([parameters, self.signs, setting.sizes, [direction]])
        self._run = new_run(setting, logged, field, derivative, y, settings, tolerance, outcomes)
        gone, largest = np.log(NEWTON * tolerance * setting.sizes), setting.largest
        self._rest = Rest(
            least=np.where(logged, gone, -largest),
            most=np.where(logged, np.log(largest), largest),
            floor=self._run.floor.copy(),
            mark=y.copy(),
            due=0.0 if rests else np.inf,
        )
        self._sets = [i for i in system.set_face if state[i] >= 0]
        self._was_resolved = self._was_lost = np.zeros(len(self._sets), dtype=bool)
        if is_deep:
            self._run.floor[self._sets] *= _DEEPEST
            self._run.reflected[self._sets] = 1
        self.failed = self.has_rested = False
        self.work, self._step_work = 0.0, step_work(size, field.length, system.is_map)

    @property
    def growth(self) -> float:
        """The logarithm of the factor by which a perturbation has grown."""
        return float(self._run.y[2 * self._n])

    def tighten(self, factor: float) -> None:
        self._run.tolerance *= factor

    @property
    def has_lost(self) -> bool:
        """Whether `has_rebounded` has seen a set of states fall below the allowed error."""
        return bool(self._was_lost.any())

    def has_rebounded(self, series: TimeSeries) -> bool:
        """Whether a set of states has come back from below the error that is usually allowed.

        The time of its return is then made by that error. Give it each series in turn.
        """
        levels = np.abs(series.values[:, self._sets]) / self._rest.floor[self._sets]
        is_clear, is_lost = levels > _REBOUND * self._run.tolerance, levels < self._run.tolerance
        resolved = np.logical_or.accumulate(is_clear) | self._was_resolved
        is_lost |= series.values[:, self._sets] < 0
        lost = np.logical_or.accumulate(resolved & is_lost) | self._was_lost
        self._was_resolved, self._was_lost = resolved[-1], lost[-1]
        return bool(np.any(lost & is_clear))

    def advance(
        self, until: float = np.inf, steps: float = np.inf, longest_step: float = np.inf
    ) -> TimeSeries:
        """Go on to a time, or for a number of steps. The series begins where the last ended."""
        run, parts, taken = self._run, list[Array](), 0
        run.until, run.longest_step, status = until, longest_step, core.FULL
        while status == core.FULL and taken < steps:
            run.row_count, run.row_limit = 0, int(min(len(run.rows), steps - taken + 1))
            status = self._step(run, self._rest)
            repeats = bool(parts) and self._step is core.integrate
            parts.append(run.rows[int(repeats) : run.row_count].copy())
            taken += run.row_count - 1
        self.failed, self.has_rested = status == core.FAILED, status == core.RESTED
        self.work += CALL_WORK + taken * (self._step_work + run.size * ROW_WORK)
        rows = np.asfortranarray(np.concatenate(parts))  # for the extremes of each state
        slopes = rows[:, 1 + run.size : 1 + run.size + self._n]
        return TimeSeries(rows[:, 0], rows[:, 1 : 1 + self._n], slopes, self.signs)
