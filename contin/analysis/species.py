"""The species of a population model, and how fast each grows from rarity.

A species is a least set of states that stays at zero whatever the others do: one state, or
several stages such as the exposed and the infectious. A host that these feed counts too, if it
can grow by itself. Other states, such as a nutrient that flows in, are the environment.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from contin.core.stepping.samples import Samples
from contin.explore.curve import Curve
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ZERO, Expr, Formulas, substitute
from contin.model.fading import feeding
from contin.model.model import Model
from contin.model.setting import Setting, idle_parameters
from contin.model.structure.faces import Face, Feeding
from contin.model.structure.reduction import Reduction, live_rhs
from contin.model.structure.signs import unclamped
from contin.model.values import Array
from contin.tolerances import MESH_ERROR, NEGLIGIBLE, TINY

_PROBES = 64
_LARGEST_LOG = -float(np.log(TINY))


class Species(NamedTuple):
    name: str
    states: tuple[str, ...]
    block: Formulas  # of the Jacobian, row by row
    positions: tuple[int, ...]  # in the system; none if it gives one of the states by a formula
    face: tuple[int, ...]  # those, and those that feed them, which must vanish too


def _layers(fed: Feeding, count: int) -> Iterator[tuple[Face, Face]]:
    """The least sets that stay at zero; then those that do once these are gone, and so on.

    Each comes with the least face that holds it.
    """
    gone: Face = frozenset()
    while True:
        single = {i for i in range(count) if i not in gone and i in fed.face_within(gone | {i})}
        others = fed.face_within(set(range(count)) - single) - gone
        offspring = {i: others - fed.face_within(gone | others - {i}) for i in others}
        sets = {frozenset(j for j in offspring[i] if i in offspring[j]) for i in others}
        sets = {each for each in sets if each <= fed.face_within(gone | each)}
        if not (layer := sorted([*(frozenset([i]) for i in single), *sets], key=min)):
            return
        for own in layer:
            face = gone | own
            for i in gone:
                face = fewer if own <= (fewer := fed.face_within(face - {i})) else face
            yield own, face
        gone = gone.union(*layer)


def _species(
    model: Model, setting: Setting, varied: Sequence[str], own: Face, face: Face
) -> Species:
    system, every = setting.system, model._definition.states
    states, absent = ([every[i] for i in sorted(each)] for each in (own, face))
    positions, zeros = (
        tuple(system.states.index(x) for x in each if x in system.states)
        for each in (states, absent)
    )
    block: list[Expr] = list(filter(None, [system.per_capita[i] for i in positions]))
    if len(block) != 1 or len(face) > 1:
        rhs = live_rhs(model._definition, Reduction(idle_parameters(model, varied)))
        rows = jacobian(unclamped([rhs[i] for i in sorted(own)], every), states)
        shown = {x: system.observed[x.data] for x in every} | dict.fromkeys(absent, ZERO)
        block = substitute([entry for row in rows for entry in row], shown)
    names = tuple(x.data for x in states)
    name = "+".join(map(model._definition.label, names))
    return Species(name, names, Formulas(block), positions * (len(positions) == len(own)), zeros)


def _can_grow(setting: Setting, species: Species) -> bool:
    """Of itself, anywhere in a sample of states. A host can, and the recovered cannot."""
    random = np.random.default_rng(0)
    free = np.array([random.uniform(*ends, _PROBES) for ends in setting.ranges]).T
    states = setting.sizes * 10 ** random.uniform(-3, 1, (_PROBES, 1, len(setting.sizes)))
    blocks = _blocks(setting, species, free, states)[:, 0]
    return not np.all(_leading(blocks, np.real) <= setting.system.neutral)


def species_of(model: Model, setting: Setting, varied: Sequence[str]) -> list[Species]:
    def build() -> list[tuple[Species, bool]]:
        pools = [set(law) for law in model._laws(varied).values()]  # such as an enzyme's forms
        outputs = {model.states.index(name) for name in setting.system.outputs}
        return [
            (_species(model, setting, varied, own, face), own == face)
            for own, face in sorted(
                _layers(feeding(model, varied), len(model.states)), key=lambda pair: min(pair[0])
            )
            if not (own & outputs or any(pool <= face for pool in pools))
        ]

    candidates = setting.system.once(("species", *varied), build)
    return [each for each, is_least in candidates if is_least or _can_grow(setting, each)]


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
