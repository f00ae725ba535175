"""Trajectories with switches, events and noise. Every discontinuity is located."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from contin.core.collocation.orbit import unlogged
from contin.core.compiling.language import zeros
from contin.core.integration import integrate as core
from contin.core.integration.fields import DEEPEST, ROWS
from contin.core.integration.held_system import Compiled, HeldSystem, Slide
from contin.core.integration.schedule import Firing, Moment, Schedule
from contin.core.integration.steps import Run
from contin.core.integration.watching import CROSSED, RATE, STRIDE, VALUE, Watch
from contin.model.definition import Event
from contin.model.expressions.expression import TIME, Expr, symbol
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.structure.system import remembered
from contin.model.values import Array
from contin.tolerances import NEWTON

_GLOBAL_ERROR = 100  # times the error of one step
_DRAWS = 1024  # rows of random numbers that are drawn at a time
_LONGEST_CASCADE = 100_000  # events at one instant
_PILED_EVENTS, _PILED_SWITCHES = 5, 1000  # so many in no time will never end


class Stopped(Exception):
    """The trajectory cannot go on. The message says why."""


class HybridTrajectory:
    def __init__(self, model: Model, tolerance: float, seed: int = 0) -> None:
        self._definition = definition = model._definition
        skeleton = Model(definition.at_mean_noise(), model.name, model._given)
        self.setting = setting = Setting.of(skeleton, {}, reduce=False)
        self._tolerance, self._random = tolerance, np.random.default_rng(seed)
        self._schedule = Schedule(definition.events, self._random.spawn(1)[0])
        faces = tuple(setting.system.has_face.tolist())
        self._system = system = remembered(
            definition.cache, faces, lambda: HeldSystem(definition, faces, self._schedule.formulas)
        )
        state, count = setting.initial, len(system.switches.modes)
        self._signs = np.sign(state) * system.logged
        y = np.where(self._signs != 0, np.log(np.abs(state) + (state == 0)), state)
        self._y = np.append(y, definition.start_time)
        means = [noise.mean for noise in definition.noise.values()]
        self.errors = _GLOBAL_ERROR * tolerance * setting.sizes
        self._settings = np.concatenate(
            [means, setting.parameters, self.errors, self._signs, np.zeros(1 + count)]
        )
        self._modes = self._settings[len(self._settings) - count :]
        self._places = {x: (self._settings, k) for k, x in enumerate(system.settings)}
        self._places |= {x: (self._y, k) for k, x in enumerate(definition.states)}
        changing = (symbol(name) for event in definition.events for name in event.assignments)
        self._assigned = [x for x in dict.fromkeys(changing) if x not in definition.states]
        readings = zeros(system.readings.outputs)
        self._take_readings = system.readings.on(self._y, self._settings, readings)
        self._readings = np.split(readings, [count, count + len(definition.volumes)])
        self._slides: tuple[Slide, ...] = ()
        self._recent = Counter[Event | None]()  # what has happened in the last no time
        self._blocks, self._moment = 0, definition.start_time
        self._rows: list[dict[Expr, Array]] = []
        self.fired: list[Firing] = []
        self.stop: str | None = None
        self._compiled, self._run, self._watch = self._records()
        self._run.time = definition.start_time
        if system.recollection.sources:
            system.recollection.attach(self._run)
        self._draw()
        self._is_started = False

    @property
    def time(self) -> float:
        return float(self._run.time)

    def _records(self) -> tuple[Compiled, Run, Watch]:
        """What the kernel needs for the present slides."""
        compiled = self._system.compiled(self._slides)
        run = compiled.field.run(
            self.setting, self._system.logged, self._y, self._settings, self._tolerance, ROWS
        )
        run.avoids_ends = 1
        if (system := self.setting.system).pasts:  # an error below zero would be recalled, and grow
            run.floor[[i for i in system.vanishing if not self._system.logged[i]]] *= DEEPEST
        watch = compiled.watched.record(self.setting, run)
        watch.set(noise_count=len(self._definition.noise), draw_count=_DRAWS)
        return compiled, run, watch

    def _draw(self) -> None:
        """Each random number holds for one `dt`. White noise is then N(0, 1/dt)."""
        definition, watch = self._definition, self._watch
        step = 1.0 if definition.is_map else abs(definition.step)
        columns = [
            noise.draw(self._random, _DRAWS) / (math.sqrt(step) if noise.kind == "wiener" else 1)
            for noise in definition.noise.values()
        ]
        counts = self._blocks * _DRAWS + np.arange(_DRAWS + 1.0)
        watch.draws = np.column_stack([*columns, np.zeros(_DRAWS)])
        watch.draw_times = definition.start_time + step * counts + (0 if columns else math.inf)
        watch.drawn, self._blocks = 0, self._blocks + 1

    def advance(
        self, until: float, steps: float, longest_step: float = math.inf
    ) -> dict[Expr, Array]:
        """Go on to a time, or for a number of steps. If it cannot, `stop` says why.

        The result has a column for the time, each state, and all else that changes. It begins
        where the last one ended. A jump has two rows, with one time.
        """
        self._rows, taken = [], 0
        try:
            if not self._is_started:
                self._is_started = True
                self._start()
            has_jumped = True
            while taken < steps:
                began = self.time
                status = self._step(
                    min(until, self._schedule.next_time), longest_step, steps - taken
                )
                is_new = has_jumped or not self._rows or self._rows[-1][TIME][-1] < began
                self._keep(first=0 if is_new else 1)
                taken, has_jumped = taken + max(1, self._run.row_count - 1), False
                if status == core.FAILED:
                    raise Stopped("the solution blows up or leaves the equations' domain")
                if status == core.SWITCHED or self._schedule.next_time <= self.time:
                    has_jumped = self._switch()
                elif status == core.ARRIVED:
                    break
        except Stopped as stop:
            self.stop = str(stop)
        if not self._rows:
            self._run.rows[0, : 1 + len(self._y)], self._run.row_count = [self.time, *self._y], 1
            self._keep(first=0)
        return {x: np.concatenate([rows[x] for rows in self._rows]) for x in self._rows[0]}

    def _step(self, until: float, longest_step: float, steps: float) -> int:
        run, watch = self._run, self._watch
        if watch.drawn == _DRAWS and run.time >= watch.draw_times[-1]:
            self._draw()
        run.until, run.longest_step, run.past.kept_from = until, longest_step, run.time
        run.row_count, run.row_limit = 0, int(min(len(run.rows), steps + 1))
        return core.advance_watched(run, watch)

    def _keep(self, first: int) -> None:
        run, watch, states = self._run, self._watch, self._definition.states
        if not len(rows := run.rows[first : run.row_count].copy()):
            return
        values = unlogged(rows[:, 1 : 1 + len(states)], self._signs)
        columns = {TIME: rows[:, 0], **dict(zip(states, values.T, strict=True))}
        for x in self._system.shown_pasts:
            i, lag = states.index(x.args[0]), x.args[1]
            earlier = self._system.recollection.values(run.past, i, lag, rows[:, 0])
            columns[x] = unlogged(earlier, self._signs[i : i + 1])
        for x in self._assigned:
            columns[x] = np.full(len(rows), self._settings[self._places[x][1]])
        if self._definition.noise:
            drawn = watch.draws[np.searchsorted(watch.draw_times, rows[:, 0], side="right") - 1]
            columns |= zip(self._definition.noise, drawn.T, strict=False)
        self._rows.append(columns)

    def _read(self) -> list[Array]:
        """What the modes should be, the volumes, and the schedule's readings."""
        self._take_readings()
        return self._readings

    def _margins(self) -> Array:
        self._compiled.watched.function.on(self._y, self._settings, self._watch.middle)()
        return np.array(self._watch.middle[: STRIDE * self._watch.guards]).reshape(-1, STRIDE)

    def _set_modes(self) -> None:
        """Inner switches decide outer ones, so this takes as many rounds as they nest deep."""
        for _ in range(len(self._modes)):
            outcomes = self._read()[0]
            for k in (k for slide in self._slides for k in slide.modes):
                outcomes[k] = self._modes[k]
            if outcomes.tobytes() == self._modes.tobytes():
                break
            self._modes[:] = outcomes

    def _dilute(self, earlier: Array) -> bool:
        """Where a volume has jumped, the amount stays and the concentration gives way."""
        if not len(earlier):
            return False
        pairs = zip(self._definition.volumes, earlier, self._read()[1].copy(), strict=True)
        changed = [(name, old / new) for name, old, new in pairs if old != new]
        for name, factor in changed:
            self._y[self._places[symbol(name)][1]] *= factor
        if changed:
            self._set_modes()
        return bool(changed)

    def _start(self) -> None:
        self._set_modes()
        self._fire()

    def _switch(self) -> bool:
        """Flip what has crossed, and carry out the events. Says whether any value has jumped."""
        if self.time - self._moment > NEWTON * (abs(self.time) + self.setting.time):
            self._moment = self.time
            self._recent.clear()
        self._count(None, _PILED_SWITCHES)
        old, before, fired = self._modes.copy(), self._margins(), len(self.fired)
        guards = self._system.switches.guards
        if (ending := before[len(guards) :, CROSSED]).any():
            self._slide_on(self._slides[: int(ending.argmax()) // 2])
        crossed = np.flatnonzero(before[: len(guards), CROSSED]).tolist()
        volumes = self._read()[1].copy()
        self._pass_equalities({guards[k].mode for k in crossed})
        self._set_modes()
        has_jumped = self._dilute(volumes)
        self._fire()
        for event in dict.fromkeys(firing.event for firing in self.fired[fired:]):
            self._count(event, _PILED_EVENTS)
        if not self._definition.is_map:
            self._revise_slides(old, before, crossed)
        return has_jumped or len(self.fired) > fired

    def _count(self, event: Event | None, most: int) -> None:
        self._recent[event] += 1
        if self._recent[event] > most:
            what = f"{event.title} repeats" if event else "the equations switch"
            raise Stopped(f"{what} ever faster, without end")

    def _pass_equalities(self, flipping: set[int]) -> None:
        """On its way from a < b to a > b, a flow passes a == b, if only between two floats."""
        passed = [pair for pair in self._system.switches.equalities if flipping >= {*pair}]
        if passed and self._definition.events and not self._definition.is_map:
            self._set_modes()
            self._modes[np.ravel(passed)] = 0
            self._schedule.notice(self._now(), self._read()[2])

    def _now(self) -> Moment:
        """Its state is right for all that events read: those are never logarithms."""
        return Moment(self.time, self._y[:-1].copy(), len(self.fired))

    def _fire(self) -> None:
        for _ in range(_LONGEST_CASCADE if self._definition.events else 0):
            _, volumes, readings = self._read()
            self._schedule.notice(now := self._now(), readings)
            if not (firing := self._schedule.take(now, readings)):
                return
            volumes = volumes.copy()
            for name, value in zip(firing.event.assignments, firing.values, strict=True):
                array, index = self._places[symbol(name)]
                array[index] = value
            self.fired.append(firing)
            self._set_modes()
            self._dilute(volumes)
            if firing.halts:
                raise Stopped(f"{firing.event.title} halts the run")
        if self._definition.events:
            raise Stopped("events trigger each other without end")

    def _slide_on(self, slides: tuple[Slide, ...]) -> None:
        self._slides, run, watch = slides, self._run, self._watch
        self._compiled, self._run, self._watch = self._records()
        self._run.time, self._run.step, self._run.past = run.time, run.step, run.past
        for name in ("step", "drawn", "draws", "draw_times"):
            setattr(self._watch, name, getattr(watch, name))

    def _revise_slides(self, old: Array, before: Array, crossed: list[int]) -> None:
        """Leave a switch after a jump off it. Stay on one if both its sides push towards it."""
        if not (self._slides or crossed):
            return
        after, guards = self._margins(), self._system.switches.guards
        for k, slide in enumerate(self._slides):
            if after[slide.guard, VALUE] != before[slide.guard, VALUE]:
                self._slide_on(self._slides[:k])
                self._set_modes()
                return
        for k in crossed:
            # A floor's two guards are neighbours: what leaves by one would return by the other.
            near = range(max(0, k - 1), min(len(guards), k + 2))
            own = [j for j in near if guards[j].mode == guards[k].mode]
            back, gap = own[::-1][own.index(k)], abs(before[k, VALUE])
            if after[back, RATE] < 0 and abs(after[back, VALUE] - gap) <= NEWTON * gap:
                # Several comparisons may be one surface, as the two of sign(x) are.
                alike = (j for j in crossed if abs(before[j, VALUE]) == gap)
                modes = sorted(
                    {guards[j].mode for j in alike if guards[j].reads == guards[k].reads}
                )
                here, beyond = old[modes], self._modes[modes]
                self._modes[modes] = here
                is_pushed_back = self._margins()[k, RATE] < 0
                self._modes[modes] = beyond
                if is_pushed_back:
                    slide = Slide(k, tuple(modes), tuple(here.tolist()), tuple(beyond.tolist()))
                    self._slide_on((*self._slides, slide))
                    return
