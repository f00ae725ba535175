"""A few simulations before a diagram, which show what grows for ever and what dies out."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contin.core.integration.trajectory import Trajectory
from contin.explore.budget import Account, Budget
from contin.explore.plan import Plan
from contin.explore.sections import spread
from contin.explore.simulation.settling import TOLERANCE
from contin.explore.simulation.starts import scattered
from contin.explore.simulation.tables import tabulated
from contin.model.fading import Fading, fading, feeding
from contin.model.model import Model
from contin.model.setting import Fate, Setting
from contin.model.structure.faces import Face
from contin.model.values import Array, Range, median
from contin.tolerances import NEWTON, ROUNDING, SAME_POINT, SAME_SOLUTION

_BRIEF, _STEPS, _MOST_STEPS = 150, 1200, 20_000  # of a round; they double while states are dying
_DYING = 0.01  # of its peak
_MISJUDGED = 100  # a size that is so many times the peak leaves the integrator no relative error


class Run(NamedTuple):
    """`last` and `peak` hold all the model's states, and `end` the system's."""

    parameters: Array
    end: Array
    last: Array
    peak: Array
    has_rested: bool
    has_failed: bool

    def gone(self, share: float) -> np.ndarray:
        """Which states are below this share of their peaks, or lost in the others' rounding."""
        usual = median(self.peak[self.peak > 0]) if (self.peak > 0).any() else 0
        return np.abs(self.last) <= share * self.peak + ROUNDING * usual


class Pilot:
    def __init__(self, model: Model, setting: Setting, plan: Plan, budget: Budget) -> None:
        self._model, self._plan, self._budget = model, plan, budget
        # Sizes are still guesses, so it takes more to count as infinite.
        self.setting = replace(setting, largest=setting.largest / SAME_SOLUTION)
        self._feeding = feeding(model, setting.names)

    def run(
        self,
        parameters: Array,
        start: Array,
        tolerance: float = TOLERANCE,
        dying: Face = frozenset(),
        steps: int = _STEPS,
    ) -> Run:
        """Until it rests, or the `dying` states are gone, or none seem to be on their way."""
        setting, peak = self.setting, 0.0
        trajectory = Trajectory(setting, parameters, start, tolerance, rests=True)
        while steps <= _MOST_STEPS:
            self._plan.report("simulating from the initial state")
            states, steps = trajectory.advance(steps=steps).states, 2 * steps
            values = setting.shown(parameters, states, self._model.states)
            peak = np.maximum(peak, np.abs(values).max(axis=0))
            run = Run(
                parameters, states[-1], values[-1], peak, trajectory.has_rested, trajectory.failed
            )
            late = run._replace(last=np.abs(values[len(values) // 2 :]).max(axis=0))
            waited = list(dying or self._feeding.face_within(np.flatnonzero(late.gone(_DYING))))
            is_over = run.has_rested or run.has_failed or late.gone(tolerance)[waited].all()
            if is_over or trajectory.work > self._budget.left(Account.PILOTS) / 2:
                break
        self._budget.spend(Account.PILOTS, trajectory.work)
        return run

    def across(self, places: Sequence[Array]) -> list[Run]:
        runs = [self.run(places[0], self.setting.origin(places[0]))]
        peaks = runs[0].peak[[self._model.states.index(x.data) for x in self.setting.system.states]]
        if np.any(small := (peaks > 0) & (_MISJUDGED * peaks < self.setting.sizes)):
            self.setting = replace(self.setting, sizes=np.where(small, peaks, self.setting.sizes))
            runs = []
        for parameters in places[len(runs) :]:
            if not runs or self._budget.left(Account.PILOTS):
                runs.append(self.run(parameters, self.setting.origin(parameters)))
        return runs

    def dead(self, runs: Sequence[Run]) -> Face:
        """The states that die out in all runs, and then stay at zero."""
        gone = np.all([run.gone(SAME_POINT) & (not run.has_failed) for run in runs], axis=0)
        return self._feeding.face_within(np.flatnonzero(gone))

    def fading(self, runs: Sequence[Run]) -> Fading | None:
        """If what dies out, also from starts where all is present, leaves a degenerate system."""
        setting, random, runs = self.setting, np.random.default_rng(0), list(runs)
        values = dict(zip(setting.system.parameters, runs[0].parameters, strict=True))
        ask = functools.partial(fading, self._model, setting.names, values, runs[0].last)
        if not ((dead := self.dead(runs)) and (found := ask(dead))):
            return None
        for parameters, *_ in runs[:]:
            start = scattered(setting, parameters, setting.origin(parameters), 1.0, random)
            runs.append(self.run(parameters, start, dying=dead))
        fewer = self.dead(runs)
        return found if fewer == dead else ask(fewer) if fewer else None


class Prepared(NamedTuple):
    setting: Setting
    hints: list[Array]  # states at which trajectories have come to rest
    absent: tuple[str, ...] = ()
    has_continuum: bool = False


def _places(setting: Setting) -> list[Array]:
    """In the middle of the ranges, and near their ends."""
    ends = [spread(setting, axis, 1) for axis in range(len(setting.free))]
    corners = [(1, 1), (0, 0), (2, 2), (0, 2), (2, 0)][: 1 + 2 * len(ends)]
    return [
        setting.placed([v[k] for v, k in zip(ends, corner, strict=False)]) for corner in corners
    ]


def _without_dead(
    model: Model,
    ranges: Mapping[str, Range],
    pilot: Pilot,
    fate: Fate,
    found: Fading,
    budget: Budget,
) -> Setting | None:
    """The system that is left. Totals that only now hold are tables of what simulation leaves."""
    setting = pilot.setting

    @functools.cache
    def limit(*free: float) -> Run:
        parameters = setting.placed(free)
        return pilot.run(parameters, setting.origin(parameters), NEWTON, found.absent)

    def totals(free: Array) -> Array | None:
        if not budget.left(Account.PILOTS):
            return None
        run = limit(*free.tolist())
        is_gone = run.gone(SAME_POINT)[list(found.absent)].all()
        return (
            found.new_totals(setting.point(run.parameters, run.end), run.last) if is_gone else None
        )

    tables = tabulated(setting, totals) if found.new else []
    if tables is None:
        return None
    laws = [*found.old, *zip(found.new, tables, strict=True)]
    reduced = Setting.of(model, ranges, fate=fate._replace(absent=found.absent, laws=laws or None))
    kept = [model.states.index(x.data) for x in reduced.system.states]

    def origin(parameters: Array) -> Array:
        """Where the initial state has got to when those states are gone."""
        return pilot.run(
            parameters, setting.origin(parameters), dying=found.absent, steps=_BRIEF
        ).last[kept]

    remembered = functools.cache(lambda *free: origin(setting.placed(free)))
    return replace(
        reduced,
        origin=lambda at: remembered(*at[list(setting.free)].tolist()),
        landmark=origin(_places(setting)[0]),
    )


def prepare(
    model: Model, ranges: Mapping[str, Range], setting: Setting, plan: Plan, budget: Budget
) -> Prepared:
    """The setting of a whole diagram, from the one that the equations alone give."""
    fate, pilot = Fate(), Pilot(model, setting, plan, budget)
    runs = pilot.across(_places(setting))
    system = setting.system
    growing = np.all([pilot.setting.runaway(run.end) for run in runs], axis=0)
    own = len(growing) - (system.clock is not None)
    if growing.any() and len(outputs := system.readers(np.flatnonzero(growing))) < own:
        names = [*system.outputs, *(system.states[i].data for i in outputs)]
        fate = Fate(outputs=frozenset(map(model.states.index, names)))
        pilot = Pilot(model, setting := Setting.of(model, ranges, fate=fate), plan, budget)
        runs = pilot.across(_places(setting))
    found = None if system.resets or system.clock is not None else pilot.fading(runs)
    reduced = found and _without_dead(model, ranges, pilot, fate, found, budget)
    setting = reduced or setting
    kept = [model.states.index(x.data) for x in setting.system.states]
    # Long implicit steps converge like Newton's method. With delays, they keep their error.
    noise = TOLERANCE if system.pasts else NEWTON
    rests = [np.where(r.gone(noise), 0, r.last)[kept] for r in runs if r.has_rested]
    rests = [state for state in rests if np.all(np.abs(state) < setting.largest / SAME_SOLUTION)]
    peak = np.max([run.peak for run in runs], axis=0)[kept]
    transient = (peak > 0) & ~np.any([0 * peak, *rests], axis=0) & bool(rests)
    transient &= setting.system.amounts
    sizes = np.where(transient, np.minimum(peak, setting.sizes), setting.sizes)
    reach = np.max([np.where(np.abs(run.last) < run.peak, run.peak, 0) for run in runs], axis=0)
    setting = replace(setting, sizes=sizes, reach=reach[kept])
    if not (found and reduced):
        return Prepared(setting, rests)
    return Prepared(
        setting, rests, tuple(model.states[i] for i in sorted(found.absent)), bool(found.new)
    )
