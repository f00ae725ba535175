"""Trajectories of autonomous flows and maps, as the searches need them: one, or many at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from contin.core.collocation.orbit import unlogged
from contin.core.integration import capturing
from contin.core.integration import integrate as core
from contin.core.integration.capturing import Capture, Troughs
from contin.core.integration.fields import DEEPEST, ROWS
from contin.core.integration.motion import motion_of
from contin.core.integration.resting import Rest
from contin.core.integration.series import TimeSeries
from contin.core.integration.watching import Watch
from contin.core.work import CALL_WORK, ROW_WORK
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import MESH_ERROR, NEWTON

_STRIDE = 1 / 8  # of a turn, in one step


class Target(NamedTuple):
    """A known solution, at which a run stops once it has been captured."""

    period: float  # 0 for an equilibrium or a fixed point
    low: Array
    high: Array
    winding: tuple[int, ...] = ()


class _Integrator:
    def __init__(
        self,
        setting: Setting,
        tolerance: float,
        tangent: bool,
        rests: bool,
        direction: int,
        is_deep: bool,
        targets: Sequence[Target],
        rows: int,
    ) -> None:
        system, n = setting.system, len(setting.sizes)
        motion = system.once(("ivp", tangent), lambda: motion_of(system, tangent))
        self._field = motion.field
        modes = np.zeros(2 * len(system.hybrid.modes) if system.hybrid else 0)
        self._logged = logged = system.has_face & (not system.is_map)
        size, count = self._field.rates.outputs, len(setting.parameters)
        settings = np.concatenate(
            [
                setting.parameters,
                np.zeros(n),
                setting.sizes,
                [direction],
                modes,
                [0] * bool(system.pasts),
            ]
        )
        self._run = run = self._field.run(
            setting, logged, np.zeros(size), settings, tolerance, rows
        )
        if motion.recollection:
            motion.recollection.attach(run)
            if setting.is_stirred:
                motion.recollection.stir(run, setting)
        self._parameters, self._signs = slice(count), slice(count, count + n)
        gone, largest = np.log(NEWTON * tolerance * setting.sizes), setting.largest
        least, most = np.where(logged, gone, -largest), np.where(logged, np.log(largest), largest)
        if motion.watched or motion.recollection:  # the time moves on even at rest
            least, most = (np.append(each, np.full(size - n, -np.inf)) for each in (least, most))
        strides = np.full(size, np.inf)
        strides[setting.angles] = _STRIDE * setting.turns[setting.angles]
        sets = np.array(system.set_face, dtype=np.int64)
        is_deep |= bool(system.pasts)  # an error below zero would be recalled, and grow
        self._course = core.Course(
            run=run,
            rest=Rest(least=least, most=most, floor=run.floor.copy(), mark=np.zeros(size)),
            capture=_capture(setting, logged, settings[self._signs], targets),
            troughs=Troughs(count=len(sets), states=sets, floor=run.floor[sets], stages=0 * sets),
            watch=motion.watched.record(setting, run) if motion.watched else Watch(),
            jumps=motion.jump_record(system, settings),
            first_step=run.step,
            longest_step=np.inf,
            has_angles=bool(setting.angles),
            strides=strides,
            rests=rests,
            is_deep=is_deep,
            ceiling=np.full(2 * size, np.inf),
        )
        if direction < 0:  # from there, nothing of interest comes back
            self._course.ceiling[:] = np.append(most, np.where(logged, np.inf, largest))
            self._course.ceiling.reshape(2, -1)[:, setting.angles] = np.inf
        if is_deep:
            run.floor[sets] *= DEEPEST
        if tangent and system.pasts:  # a perturbation falls into a trough with its state
            falling = [n + i for i in system.vanishing]
            run.floor[falling], run.relative[falling] = DEEPEST, 1

    def _charted(self, states: Array) -> tuple[Array, Array]:
        signs = np.sign(states) * self._logged
        return np.log(np.abs(states), out=states.astype(float), where=signs != 0), signs

    @property
    def _step_work(self) -> float:
        explicit, implicit = self._field.step_work
        return float(explicit * self._run.explicit_steps + implicit * self._run.implicit_steps)


def _capture(setting: Setting, logged: Any, signs: Array, targets: Sequence[Target]) -> Capture:
    if not targets:
        return Capture()
    n, count = len(signs), len(targets)
    table = np.zeros((count, capturing.TARGET_ROWS, n))
    low, high, scale = (table[:, k] for k in (capturing.LOW, capturing.HIGH, capturing.SCALE))
    low[:], high[:] = [t.low for t in targets], [t.high for t in targets]
    leads = np.full(count, capturing.NONE, dtype=np.int64)
    if setting.angles:
        turns = setting.wrapped(low) - low
        low[:], high[:] = low + turns, high + turns
        table[:, capturing.FACTOR], table[:, capturing.MODULUS] = 1, setting.turns
    scale[:] = setting.state_scale(np.maximum(-low, high))
    for k, (rows, target) in enumerate(zip(table, targets, strict=True)):
        if target.winding:
            leads[k], rows[capturing.FACTOR], rows[capturing.RATIO] = setting.lags(target.winding)
            lap = target.winding[leads[k]] * setting.turns[leads[k]]
            rows[:, leads[k]] = 0, abs(lap), np.inf, np.sign(lap), 0, abs(lap)
    return Capture(
        size=n,
        logged=logged.astype(np.int64),
        signs=signs,
        end=count,
        targets=table,
        periods=np.array([target.period for target in targets], dtype=float),
        has_angles=bool(setting.angles),
        leads=leads,
        shifts=np.zeros(n),
        sections=np.where(leads < 0, ((high - low) / scale).argmax(axis=1), leads).astype(np.int64),
        began=np.zeros(count),
        laps=np.zeros((count, 3, n)),
        states=np.zeros((4, n)),
    )


class Trajectory(_Integrator):
    """Steps shorten at a switch, and end on it if the system is hybrid."""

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
        targets: Sequence[Target] = (),
    ) -> None:
        """If it `rests`, a flow stops once no state moves any more, but to zero or to infinity.

        In the `direction` -1, it runs back in time. If it `is_deep`, the states that vanish only as
        a set keep their relative accuracy in a trough, as those with a face of their own always do.
        """
        super().__init__(setting, tolerance, tangent, rests, direction, is_deep, targets, ROWS)
        run, n = self._run, len(state)
        run.y[:n], self.signs = self._charted(state)
        run.settings[self._parameters], run.settings[self._signs] = parameters, self.signs
        if tangent:
            push = np.cos(np.arange(1, n + 1) ** 2.0)
            push[np.arange(n) == setting.system.clock] = 0  # it would never die down
            run.y[n : 2 * n] = push / np.linalg.norm(push)
        self.failed = self.has_rested = self.has_piled_up = False
        self.captor: int | None = None  # among the targets
        self._row_work = 0.0

    @property
    def work(self) -> float:
        return self._step_work + self._row_work

    @property
    def growth(self) -> float:
        """The logarithm of the factor by which a perturbation has grown."""
        return float(self._run.y[2 * len(self.signs)])

    def tighten(self, factor: float) -> None:
        self._run.tolerance *= factor

    @property
    def has_jumped(self) -> bool:
        return bool(self._course.jumps.latest)

    @property
    def has_lost(self) -> bool:
        """Whether a set of states has fallen below the error that is usually allowed."""
        return bool(self._course.troughs.stage >= capturing.LOST)

    @property
    def has_rebounded(self) -> bool:
        """And has come back, at a time that is made by that error."""
        return bool(self._course.troughs.stage == capturing.REBOUNDED)

    def advance(
        self, until: float = np.inf, steps: float = np.inf, longest_step: float = np.inf
    ) -> TimeSeries:
        """Go on to a time, or for a number of steps. The series begins where the last ended."""
        run, parts, taken, n = self._run, list[Array](), 0, len(self.signs)
        before = self._step_work
        run.until, self._course.longest_step, status = until, longest_step, core.FULL
        while status == core.FULL and taken < steps:
            run.row_count, run.row_limit = 0, int(min(len(run.rows), steps - taken + 1))
            status = core.integrate(self._course)
            parts.append(run.rows[bool(parts) : run.row_count].T.copy())
            taken += run.row_count - 1
        self.has_rested, self.has_piled_up = status == core.RESTED, status == core.PILED_UP
        self.failed = self.has_piled_up or status in (core.FAILED, core.ESCAPED)
        self.captor = self._course.capture.captor if status == core.CAPTURED else None
        self._field.rates.used(self._step_work - before)
        run.field = self._field.rates.address
        self._row_work += CALL_WORK + taken * run.size * ROW_WORK
        columns = np.concatenate(parts, axis=1) if parts[1:] else parts[0]  # each is contiguous
        rows = columns.T
        slopes = rows[:, 1 + run.size : 1 + run.size + n]
        return TimeSeries(rows[:, 0], rows[:, 1 : 1 + n], slopes, self.signs)


class RunEnds(NamedTuple):
    """Of an ensemble, with a row for each run."""

    states: Array
    captors: Any  # among its own targets, or else -1
    have_stopped: Any  # for that or any other reason
    have_rested: Any
    have_rebounded: Any


class Ensemble(_Integrator):
    """Runs that only have to show which of the known solutions they reach."""

    def __init__(
        self,
        setting: Setting,
        targets: Sequence[Sequence[Target]],
        tolerance: float,
        direction: int = 1,
        is_deep: bool = False,
    ) -> None:
        """There is a list of targets for each place."""
        every = [target for each in targets for target in each]
        super().__init__(setting, tolerance, False, True, direction, is_deep, every, 0)
        self._run.until = np.inf
        self._bounds = np.cumsum([0, *map(len, targets)], dtype=np.int64)

    @property
    def work(self) -> float:
        return self._step_work + 4 * CALL_WORK

    def steps_for(self, work: float) -> int:
        """Of a brief run that may take so much."""
        return min(ROWS, 1 + int(work / max(self._field.step_work)))

    def ends(
        self, places: Array, owners: Any, states: Array, steps: int, pause: Callable[[], None]
    ) -> RunEnds:
        """Each row of the states sets out at its owner among the places: rows of parameters.

        It may take so many `steps`. `pause` is called now and then.
        """
        run, count = self._run, len(states)
        y, signs = self._charted(states)
        settings = np.repeat(run.settings[None], count, axis=0)
        settings[:, self._parameters], settings[:, self._signs] = places[owners], signs
        batch = core.Batch(
            settings=settings,
            setting_count=len(run.settings),
            states=np.hstack([y, np.zeros((count, run.size - y.shape[1]))]),
            targets=self._bounds[np.add.outer(owners, [0, 1])],
            ends=np.zeros((count, 3), dtype=np.int64),
            count=count,
            most_steps=steps,
            pause=self._field.batch,
        )
        while batch.done < count:
            pause()
            core.run_batch(self._course, batch)
        self._field.rates.used(self._step_work)
        outcomes, captors, troughs = batch.ends.T
        return RunEnds(
            unlogged(batch.states[:, : y.shape[1]], signs),
            np.where(outcomes == core.CAPTURED, captors - batch.targets[:, 0], -1),
            outcomes != core.FULL,
            outcomes == core.RESTED,
            troughs == capturing.REBOUNDED,
        )
