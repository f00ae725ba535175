"""The species of a population model, and how fast each grows from rarity.

A species is a least set of states that stays at zero whatever the others do: one state, or
several stages such as the exposed and the infectious. Other states, such as a nutrient that flows
in, are its environment.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from contin.core.stepping.samples import Samples
from contin.explore.curve import Curve
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ZERO, Expr, Formulas, substitute, symbol
from contin.model.fading import feeding
from contin.model.model import Model
from contin.model.setting import Setting, idle_parameters
from contin.model.structure.reduction import Reduction, live_rhs
from contin.model.structure.signs import unclamped
from contin.model.values import Array
from contin.tolerances import MESH_ERROR, NEGLIGIBLE, TINY

_LARGEST_LOG = -float(np.log(TINY))


class Species(NamedTuple):
    name: str
    states: tuple[str, ...]
    block: Formulas  # of the Jacobian, row by row
    positions: tuple[int, ...]  # in the system; none if it gives one of the states by a formula


def _least_faces(model: Model, setting: Setting, varied: Sequence[str]) -> list[list[int]]:
    system, fed = setting.system, feeding(model, varied)
    everything = range(len(model.states))
    single = {i for i in everything if fed.face_within([i])}
    others = fed.face_within(set(everything) - single)
    offspring = {i: others - fed.face_within(others - {i}) for i in others}
    sets = {frozenset(j for j in offspring[i] if i in offspring[j]) for i in others}
    closed = [face for face in sets if fed.face_within(face) == face]
    pools = [set(law) for law in model._laws(varied).values()]  # such as an enzyme's forms
    return sorted(
        sorted(face)
        for face in [*({i} for i in single), *closed]
        if not any(pool <= face for pool in pools)
        if not any(model.states[i] in system.outputs for i in face)
    )


def _species(model: Model, setting: Setting, varied: Sequence[str], face: list[int]) -> Species:
    system, states = setting.system, [model._definition.states[i] for i in face]
    positions = tuple(system.states.index(x) for x in states if x in system.states)
    block: list[Expr] = list(filter(None, [system.per_capita[i] for i in positions]))
    if len(block) != 1 or len(face) > 1:
        rhs = live_rhs(model._definition, Reduction(idle_parameters(model, varied)))
        rows = jacobian(unclamped([rhs[i] for i in face], model._definition.states), states)
        own = {symbol(x): system.observed[x] for x in model.states} | dict.fromkeys(states, ZERO)
        block = substitute([entry for row in rows for entry in row], own)
    names = tuple(x.data for x in states)
    name = "+".join(map(model._definition.label, names))
    return Species(name, names, Formulas(block), positions * (len(positions) == len(face)))


def species_of(model: Model, setting: Setting, varied: Sequence[str]) -> list[Species]:
    """There are none unless all states are amounts."""
    if not setting.system.amounts.all():
        return []
    faces = partial(_least_faces, model, setting, varied)
    return setting.system.once(
        ("species", *varied), lambda: [_species(model, setting, varied, face) for face in faces()]
    )


def _blocks(setting: Setting, species: Species, free: Array, states: Array) -> Array:
    """For each row of the free parameters, at each of its states."""
    parameters, size = setting.placed(free).repeat(states.shape[1], axis=0), len(species.states)
    entries = setting.evaluated(species.block, parameters, np.concatenate(states))
    return entries.T.reshape(*states.shape[:2], size, size)


def _leading(matrices: Array, measure: Any) -> Array:
    if matrices.shape[-1] == 1:
        return np.array(measure(matrices[..., 0, 0]))
    is_finite: Any = np.isfinite(matrices).all(axis=(-2, -1))
    values = measure(np.linalg.eigvals(np.where(is_finite[..., None, None], matrices, 0)))
    return np.where(is_finite, values.max(axis=-1), np.nan)


def _log_growth(factors: Array) -> Array:
    """Over a sequence of steps, each with its matrix."""
    product = reduce(lambda total, factor: factor @ total, np.moveaxis(factors, 1, 0))
    return np.log(_leading(product, np.abs)).clip(-_LARGEST_LOG, _LARGEST_LOG)


def _mean_rate(blocks: Array, times: Array, period: Array) -> Array:
    """Around a cycle of a flow, by the trapezoidal rule."""
    steps = np.diff(times, append=period[:, None])[..., None, None]
    exponents = steps * (blocks + np.roll(blocks, -1, axis=1)) / 2
    if blocks.shape[-1] == 1:
        return np.array(exponents.sum(axis=(1, 2, 3)) / period)
    from scipy.linalg import expm

    return _log_growth(expm(exponents)) / period


def invasion_rates(
    setting: Setting, species: Species, curve: Curve, rows: Samples
) -> tuple[Array, Array]:
    """At rows of a curve that lack the species, with their errors. A map's are logarithms."""
    family = curve.problem.family
    exact = {} if curve.is_simulated else family.transverse(rows.spectrum)
    if len(species.positions) == 1 and species.positions[0] in exact:
        return exact[species.positions[0]] / rows.period, MESH_ERROR / rows.period
    blocks = _blocks(setting, species, rows.free, rows.profile)
    if family.is_cycle and not setting.system.is_map:
        fine, coarse = (_mean_rate(blocks[:, ::k], rows.times[:, ::k], rows.period) for k in (1, 2))
        return fine, np.abs(fine - coarse) + MESH_ERROR / rows.period
    if setting.system.is_map:
        return _log_growth(blocks) / rows.period, np.full(len(blocks), NEGLIGIBLE)
    # Newton's error in the states counts as much as the rate depends on them.
    moved = _blocks(setting, species, rows.free, 2 * rows.profile)
    errors = NEGLIGIBLE * np.nan_to_num(np.abs(moved - blocks), posinf=0).max(axis=(1, 2, 3))
    return _leading(blocks[:, 0], np.real), errors
