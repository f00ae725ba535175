"""Sensitivities from the tangents of a special point's curves, for families that have no adjoint.

A spare parameter moves any one of the others, which further parameters choose. So one curve's
equations serve for all.
"""

from dataclasses import replace

import numpy as np

from contin.model.expressions.expression import ZERO, Expr, internal, substitute
from contin.model.setting import Setting
from contin.model.structure.reduction import per_capita_rate
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems import registry
from contin.problems.contract import SpecialPoint, Unanswered

_FINENESS = 3.0  # a curve's own mesh is coarser than that of a line


def _general(variation: Variation) -> tuple[System, set[Expr]]:
    """With the setting's faces; and the zeros without which one would be none."""
    system, ending = variation.system, set[Expr]()
    for i in system.faces:
        zeros = dict.fromkeys(variation.zeros, ZERO)
        for x in list(zeros) if not per_capita_rate(system.rhs[i], system.states[i]) else ():
            [change] = substitute([system.rhs[i]], {y: ZERO for y in zeros if y is not x})
            ending |= set() if per_capita_rate(change, system.states[i]) else {x}
    return replace(system, rhs=substitute(system.rhs, dict.fromkeys(ending, ZERO))), ending


def _plane(variation: Variation, system: System) -> Setting:
    setting, [spare] = variation.setting, internal("spare", 1)
    weights = internal("weight", len(variation.independent))
    moves = {
        x: x + weight * spare for x, weight in zip(variation.independent, weights, strict=True)
    }
    rhs = substitute(system.rhs, moves)
    rows = zip(rhs, system.states, system.per_capita, strict=True)
    rates = [old and per_capita_rate(f, x) for f, x, old in rows]
    parameters = [*system.parameters, *weights, spare]
    return replace(
        setting,
        system=replace(system, parameters=parameters, rhs=rhs, per_capita=rates, cache={}),
        free=(*setting.free, len(parameters) - 1),
        ranges=(*setting.ranges, (-1.0, 1.0)),
        fineness=_FINENESS,
    )


def level_gradient(variation: Variation, point: SpecialPoint) -> Array:
    """As a `Family` gives it."""
    if not (start := next(registry.curves_through(variation.setting, point, 1), None)):
        raise Unanswered("it has no curve in a plane")
    system, ending = variation.system.once("general", lambda: _general(variation))
    plane = system.once("plane", lambda: _plane(variation, system))
    values = point.solution.parameters
    slopes = np.full(len(values), np.nan)
    slopes[plane.free[0]] = -1
    for k, x in enumerate(variation.independent):
        index, parameters = system.parameters.index(x), np.zeros(len(plane.system.parameters))
        parameters[: len(values)], parameters[len(values) + k] = values, abs(values[index]) or 1
        here = replace(start, solution=start.solution._replace(parameters=parameters))
        if x not in ending and (run := here.begin(plane.at(parameters), (), 1)):
            along, across = run.tangent()[:2]
            slopes[index] = along / across / parameters[len(values) + k]
    return slopes
