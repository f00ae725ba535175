"""Solutions, and what a curve finds at one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation.orbit import Orbit
from contin.model.setting import Face, Setting
from contin.model.values import Array


class Solution(NamedTuple):
    """An equilibrium (period 0), a cycle of a map (a whole period) or a cycle of a flow."""

    parameters: Array
    state: Array
    face: Face
    period: float
    low: Array
    high: Array
    spectrum: Any
    orbit: Orbit | None = None

    @property
    def iterates(self) -> int:
        """How often the map is applied; 1 for a flow."""
        return 1 if self.orbit else int(self.period) or 1


def signature(setting: Setting, solution: Solution) -> tuple[Array, Array]:
    """Numbers that tell solutions apart whatever their phase, and their scales."""
    free = solution.parameters[list(setting.free)]
    turns = setting.wrapped(solution.low) - solution.low
    low, high = solution.low + turns, solution.high + turns
    scale = setting.state_scale(np.maximum(np.abs(low), np.abs(high)))
    return (
        np.concatenate([free, low, high, [solution.period]]),
        np.concatenate([setting.parameter_scale(free), scale, scale, [solution.period or 1.0]]),
    )


def distance(setting: Setting, a: Solution, b: Solution) -> float:
    numbers, scale = signature(setting, a)
    return float(np.max(np.abs(numbers - signature(setting, b)[0]) / scale))


@dataclass(eq=False)
class Finding:
    """A special point. Once the exploration accepts it, it is a node of the graph."""

    type: str
    solution: Solution
    subtype: str | None = None
    reason: str | None = None
    coefficients: dict[str, float] = field(default_factory=dict)
    terminal: bool = False  # the curve that found it ends here
    tolerance: float = 1e-6  # how far off the same point may be when another curve finds it
    warning: str | None = None
    is_sharp: bool = False  # the cycle is too unstable to switch branches here
    invaders: tuple[int, ...] = ()  # states at zero whose growth rate vanishes here
    directions: list[Array] = field(default_factory=list)  # of the curves through a branch point
    kind: str | None = None  # of the curve, for AT and END
    unstable: float | None = None
    doublings: int = 0  # that led to the curve which found it
    visitors: list[Any] = field(default_factory=list)  # the keys of the curves that meet here
    headings: list[Array] = field(default_factory=list)  # in which they leave


def end(solution: Solution, reason: str, warning: str | None = None) -> Finding:
    return Finding("END", solution, reason=reason, terminal=True, warning=warning)


def end_on(types: str, within: float, solution: Solution, reason: str) -> Finding:
    """An end on a known point of one of the types, as in "ZH|HH"; if none is near, an END."""
    return Finding(f"{types}|END", solution, reason=reason, terminal=True, tolerance=within)


def kink(solution: Solution) -> Finding:
    return Finding("END", solution, reason="kink")


class Samples(NamedTuple):
    """The computed points of a curve, in the system's states."""

    free: Array
    unstable: Array
    period: Array
    low: Array
    high: Array
    spectrum: Any
    times: Array  # (points, moments)
    profile: Array  # (points, moments, states)
    error: Array  # of the trivial multiplier
    criticality: Array  # on a Hopf curve, a multiple of l1

    def take(self, rows: Any) -> Samples:
        return Samples(*(column[rows] for column in self))


def joined(parts: list[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))
