"""Which outcome wins from where."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from branches import InputError
from branches.basins import UNDECIDED, Basin, Outcomes, OutcomesAlong, share_error
from branches.box import Box
from branches.figures.options import Options
from branches.names import relabelled
from contin.analysis.basin_names import told_apart
from contin.analysis.basins import Attractor, even_shares, fates
from contin.api.arguments import (
    ModelLike,
    as_model,
    checked_range,
    whole_number,
    with_ranges,
    work_factor,
)
from contin.api.freezing import autonomous
from contin.explore.counting import turns_of_cycle
from contin.explore.naming import IRREGULAR, name_of
from contin.explore.plan import Plan
from contin.model.expressions.expression import symbol
from contin.model.expressions.past import pasts_in
from contin.model.fading import feeding
from contin.model.model import Model
from contin.model.setting import Fate, Setting
from contin.model.values import Array, Range
from contin.tolerances import ZERO_LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

START_LIMITS, VALUE_LIMITS = (1, 10**7), (2, 1000)
STARTS, STARTS_ALONG, VALUES = 10_000, 2000, 21
_LARGEST = 1e100  # a state whose cube is still finite
_CONTINUUM = (
    "Some starts come to rest on equilibria that are not isolated. Those are counted together."
)
_CLOSED = "Some starts lie on closed orbits that do not attract. They count as undecided."
_SLOW = (
    "The undecided starts reached nothing that was recognised as an attractor. "
    "If they are only slow, try a smaller --count or a larger --budget."
)


class Basins(Outcomes):
    """What the starts in a box lead to."""

    def plot(
        self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Figure:
        """The starts in the plane of two states, coloured by their outcomes."""
        from branches.figures.basins import draw_basins

        return draw_basins(self, x, y, ax, Options.of(options))


class BasinsAlong(OutcomesAlong):
    """The same at each of several values of a parameter."""

    def plot(self, *, ax: Axes | None = None, **options: Any) -> Figure:
        """The shares along the parameter."""
        from branches.figures.basins import draw_shares

        return draw_shares(self, ax, Options.of(options))


def _checked_box(model: Model, given: Mapping[str, Range]) -> dict[str, Range]:
    box, names = {}, model._names(model.states)
    for name, ends in given.items():
        if not names.matches(name) and model._names(model.parameters).matches(name):
            raise InputError(f"'{name}' is a parameter, or is varied. The box holds states.")
        if (state := names.find(name, "state")) in box:
            raise InputError(f"'{state}' is given two ranges.")
        box[state] = low, high = checked_range(name, ends)
        if low < 0 and state in {*model.nonnegative} - {*model._definition.species}:
            raise InputError(f"The model declares '{name}' non-negative, but the box has {low:g}.")
        if max(-low, high) > _LARGEST:
            raise InputError(f"The range of '{name}' must lie within {_LARGEST:g} of zero.")
    if not box:
        raise InputError(
            f"The box is empty. Give a range of starts, as in --box {model.states[0]}=0:1."
        )
    return box


def _setting(shown: Model, box: Mapping[str, Range]) -> tuple[Setting, Array]:
    """For what the starts have in common; and the model's initial state.

    A total that they change is no parameter. A face that they all lie on is all there is.
    """
    plain = Setting.of(shown, {}, reduce=False)
    initial = dict(zip(shown.states, plain.initial.tolist(), strict=True))
    inner = {name: low if low < 0 else (low + high) / 2 for name, (low, high) in box.items()}
    model = Model(shown._definition, shown.name, shown._values | initial | inner)
    boxed = {model.states.index(name) for name in box}
    absent = feeding(model, ()).face_within({*np.flatnonzero(plain.initial == 0)} - boxed)
    laws = [
        ({i: weight for i, weight in law.items() if i not in absent}, symbol(name))
        for name, law in model._laws(()).items()
        if boxed.isdisjoint(law)
    ]
    return Setting.of(model, {}, fate=Fate(absent=absent, laws=laws)).at_rest(), plain.initial


def _name(model: Model, setting: Setting, attractor: Attractor) -> str:
    if not (found := attractor.solution):
        return IRREGULAR
    name = name_of(
        setting,
        model.states,
        found.problem.is_cycle,
        found.low,
        found.high,
        turns_of_cycle(setting, found),
    )
    return relabelled(name, model.labels) + ", not isolated" * attractor.is_continuum


@np.errstate(all="ignore")
def _basins(model: Model, box: Mapping[str, Range], count: int, seed: int, plan: Plan) -> Basins:
    shown = autonomous(model, {})
    if pasts_in(shown._definition.rhs):
        raise InputError(
            f"{model.name} has a delay, so its basins are sets of whole histories, not of states. "
            "A diagram shows its attractors, and contin simulate where one history leads."
        )
    names, own = shown.states, model.states
    for name in (name for name in box if name not in names):
        raise InputError(
            f"'{name}' only tells the phase of the forcing, so the box cannot hold it."
        )
    setting, initial = _setting(shown, box)
    table, (low, high) = np.tile(initial, (count, 1)), np.array(list(box.values())).T
    table[:, [names.index(x) for x in box]] = low + (high - low) * even_shares(
        count, len(box), seed
    )
    kept = [names.index(x.data) for x in setting.system.states]
    setting, found = fates(setting, table[:, kept], plan)

    def columns(states: Array) -> dict[str, Array]:
        return dict(zip(own, setting.shown(setting.parameters, states, own).T, strict=True))

    counts = np.bincount(found.outcomes[found.outcomes >= 0], minlength=len(found.attractors))
    order = [k for k in np.argsort(-counts, kind="stable") if counts[k]]
    outcomes = found.outcomes.copy()
    for place, k in enumerate(order):
        outcomes[found.outcomes == k] = place
    reached = [(found.attractors[k], int(counts[k])) for k in order]
    notes = [
        *shown._definition.notes,
        *[_CONTINUUM] * any(each.is_continuum for each, _ in reached),
    ]
    notes += [_CLOSED if found.has_closed_orbits else _SLOW] * bool((outcomes == UNDECIDED).any())
    return Basins(
        name=model.name,
        box=dict(box),
        attractors=tuple(
            Basin(
                _name(model, setting, each),
                n / count,
                float(share_error(n, count)),
                n,
                columns(each.states),
            )
            for each, n in reached
        ),
        starts={
            n: table[:, names.index(n)] if n in names else np.full(count, model.initial[n])
            for n in own
        },
        outcomes=outcomes,
        saddles=columns(np.array([each.state for each in found.saddles]).reshape(-1, len(kept))),
        notes=(*shown._definition.warnings, *notes),
        labels=dict(model.labels),
    )


def _checked(
    count: int, seed: int, budget: float, progress: Callable[[str], None] | None
) -> tuple[int, int, Plan]:
    plan = Plan(
        progress=progress or Plan().progress,
        cancelled=threading.Event(),
        budget=work_factor(budget),
    )
    return whole_number(count, "count", *START_LIMITS), whole_number(seed, "seed", 0, 2**63), plan


def basins(
    model: ModelLike,
    box: Mapping[str, Range] | None = None,
    /,
    *,
    count: int = STARTS,
    seed: int = 0,
    budget: float = 1.0,
    progress: Callable[[str], None] | None = None,
    **ranges: Range,
) -> Basins:
    """The share of a box of starts that leads to each attractor.

    Give each state's range as a keyword, `x=(-1, 3)`, or in `box`. Other states keep their initial
    values. `count` starts are spread evenly over the box, in a way that `seed` shifts.
    `budget` multiplies the work that may be spent.
    """
    model = as_model(model)
    spans = _checked_box(model, {**(box or {}), **ranges})
    return told_apart([_basins(model, spans, *_checked(count, seed, budget, progress))])[0]


def basins_along(
    model: ModelLike,
    box: Mapping[str, Range],
    vary: Mapping[str, Range] | None = None,
    /,
    *,
    values: int = VALUES,
    count: int = STARTS_ALONG,
    seed: int = 0,
    budget: float = 1.0,
    progress: Callable[[str], None] | None = None,
    **ranges: Range,
) -> BasinsAlong:
    """The same starts as in `basins`, at so many `values` across one parameter's range."""
    model, spans = with_ranges(model, {**(vary or {}), **ranges}, 1)
    [parameter], box = spans, _checked_box(model, box)
    count, seed, plan = _checked(count, seed, budget, progress)
    shares = np.linspace(0, 1, whole_number(values, "values", *VALUE_LIMITS))
    places, runs = Box(spans.values()).outward(shares[:, None])[:, 0], []
    places[np.abs(places) < ZERO_LEVEL * np.abs(np.diff(places)).min()] = 0
    for value in places.tolist():
        plan.report(f"simulating at {parameter} = {value:.4g}")
        runs.append(_basins(model.with_values({parameter: value}), box, count, seed, plan))
    return BasinsAlong(parameter, places, tuple(told_apart(runs)))
