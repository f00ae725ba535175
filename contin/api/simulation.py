"""Time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from branches import InputError
from branches.arrays import summary_names, with_summaries
from branches.figures.options import Options
from branches.rows import beside, data_frame, write_columns
from contin.api.arguments import ModelLike, as_model, whole_number
from contin.api.equilibria import equilibria
from contin.api.freezing import autonomous, forcing_period
from contin.api.large import arrays_of, large_run
from contin.api.running import runnable_model, undefined_at_start
from contin.core.integration.hybrid import HybridTrajectory
from contin.model.definition import PHASE, Definition
from contin.model.expressions.expression import TIME, Expr, Formulas, symbol, symbols_in
from contin.model.expressions.past import with_stand_ins
from contin.model.large.system import is_large
from contin.model.model import Model
from contin.model.setting import check_dense
from contin.model.structure.protocol import FOR_EVER
from contin.model.values import Array, finite
from contin.tolerances import MESH_ERROR, NEWTON, VISIBLE

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = 7  # that are drawn unasked
_LEAST_STEPS = 2000  # so that a figure is smooth
_MOST_STEPS = 5 * 10**6
_ITERATIONS = 100.0  # of a map, if no duration is given
_LEAST_PERIODS = 20  # of a forcing
_BEYOND_SETTLING = 1.5  # for a flow: times the time after which nothing visible happens
_FINEST, _COARSEST = 1e-14, 0.01  # tolerances: what rounding allows, and what a figure does


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A trajectory. `states` holds the states, the outputs and what events set, at `times`.

    An event has two rows with the same time: before it, and after. Under periodic forcing,
    `section` holds the same run at whole periods, just after any events then.
    """

    model: Model
    times: Array
    states: Mapping[str, Array]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    section: Simulation | None = None

    def __getitem__(self, name: str) -> Array:
        return self.states[self.model._names(self.states).find(name, "state")]

    def _columns(self) -> dict[str, Any]:
        return beside({"t": self.times}, self.states)

    def _jumps(self) -> Any:
        """For each step, whether it is an event or takes a folded state round."""
        definition, is_jump = self.model._definition, np.diff(self.times) == 0
        for name in self.states.keys() & {*definition.folded}:
            is_jump |= np.abs(np.diff(self.states[name])) > definition.fold_period / 2
        return is_jump & (not self.model.discrete)

    def to_pandas(self) -> pandas.DataFrame:
        return data_frame(self._columns())

    def to_csv(self, path: Any) -> None:
        write_columns(path, self._columns())

    def plot(
        self, y: str | Sequence[str] | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Figure:
        """The time series of the states, or of those in `y`; a large model in space and time."""
        from branches.figures.motion import draw_series
        from branches.figures.profiles import draw_space_time

        if not y and ax is None and (arrays := arrays_of(self.model._definition)):
            return draw_space_time(self.times, self.states, arrays, ax, Options.of(options))
        wanted = [y] if isinstance(y, str) else y or self.model.states[:MOST_SERIES]
        names = [self.model._names(self.states).find(name, "state") for name in wanted]
        series = {self.model._definition.label(name): self.states[name] for name in names}
        return draw_series(
            self.times, self._jumps(), series, self.model.discrete, ax, Options.of(options)
        )

    def plot_phase(self, *names: str, ax: Axes | None = None, **options: Any) -> Figure:
        """The trajectory in two or three states, with the equilibria.

        A model with two states also gets its nullclines.
        """
        from branches.figures.motion import draw_phase

        model = self.model
        chosen = [
            self.model._names(self.states).find(name, "state") for name in names or model.states[:3]
        ]
        if len(chosen) not in (2, 3):
            raise InputError("A phase portrait needs two or three states.")
        skeleton = _skeleton(model)
        points = equilibria(skeleton) if skeleton else []

        def rates(x: Any, y: Any) -> dict[str, Array]:
            at: dict[Expr, Any] = {symbol(name): value for name, value in model.parameters.items()}
            at |= {symbol(chosen[0]): x, symbol(chosen[1]): y}
            values = Formulas((skeleton or model)._definition.rhs)(at)
            return {name: f + 0 * x for name, f in zip(model.states, values, strict=True)}

        planar = {*chosen} == {*model.states} and len(chosen) == 2
        planar &= bool(skeleton) and not model.discrete
        path = {name: self.states[name] for name in chosen}
        field, asked = rates if planar else None, Options.of(options)
        marks = np.array([self.section.states[name] for name in chosen]) if self.section else None
        return draw_phase(
            path, self._jumps(), marks, points, field, model.discrete, model.labels, ax, asked
        )

    def __repr__(self) -> str:
        span = f"t={self.times[0]:g}:{self.times[-1]:g}"
        return f"<Simulation of {self.model.name}, {span}, {len(self.times)} points>"

    def _repr_html_(self) -> str:
        from branches.figures.style import as_image

        return as_image(self.plot())


def _skeleton(model: Model) -> Model | None:
    """The model whose equilibria belong in a phase portrait, unless they change with time."""
    live = runnable_model(model)[0]._definition
    if live.events or TIME in symbols_in(live.equations.values()):
        return None
    shown = autonomous(model, {})
    return None if PHASE in shown._definition.states else shown


def _natural_duration(model: Model) -> float:
    """The time that a few hundred accurate steps take, rounded."""
    definition = model._definition
    if definition.is_map:
        return _ITERATIONS
    run = HybridTrajectory(Model(definition.at_mean_noise(), model.name, model._given), MESH_ERROR)
    columns, setting = run.advance(FOR_EVER, steps=600), run.setting
    states = np.array([columns[x] for x in definition.states]).T
    has_run_away = np.any(np.abs(states) * VISIBLE > setting.sizes, axis=1)
    if has_run_away[-1] and run.time == FOR_EVER:  # growth for ever has no end to wait for
        states = states[: has_run_away.argmax() + 1]
    moving = np.abs(states - states[-1]) > VISIBLE * np.ptp(states, axis=0) + NEWTON * setting.sizes
    settled = columns[TIME][np.flatnonzero(moving.any(axis=1))[-1:]] - definition.start_time
    return float(f"{_BEYOND_SETTLING * settled.max(initial=10 * setting.time):.1g}")


def _at_times(run: HybridTrajectory, times: Array) -> dict[Expr, Array]:
    rows = []
    for time in times:
        columns = run.advance(time, _MOST_STEPS)
        if run.time < time:
            break
        rows.append([column[-1] for column in columns.values()])
        if run.stop:
            break
    return dict(zip(columns, np.reshape(rows, (-1, len(columns))).T, strict=True))


def _by_periods(
    run: HybridTrajectory, end: float, period: float, longest_step: float
) -> tuple[dict[Expr, Array], Any]:
    """And the rows at whole periods. Those lie a hair late, so that rounding skips no event."""
    start, parts, rows = run.time, [run.advance(run.time, 1)], list[int]()
    count = len(parts[0][TIME])
    while run.time < end and not run.stop and count < _MOST_STEPS:
        rows.append(count - 1)
        until = min(end, start + period * (len(rows) + NEWTON))
        columns = run.advance(until, _MOST_STEPS - count, longest_step)
        parts.append({x: column[1:] for x, column in columns.items()})
        count += len(parts[-1][TIME])
    return {x: np.concatenate([part[x] for part in parts]) for x in parts[0]}, np.array(rows, int)


@np.errstate(all="ignore")
def simulate(
    model: ModelLike,
    duration: float | None = None,
    *,
    times: Sequence[float] | Array | None = None,
    tolerance: float = 1e-9,
    seed: int = 0,
) -> Simulation:
    """Integrate a flow, stiff or not, or iterate a map, from the model's initial state.

    The method is extrapolation of the linearly implicit Euler method, and it stops on every switch
    and event; for a large model it is SciPy's BDF.
    Without a `duration`, the model's `@ total` or a natural one is used. With `times`,
    the result holds just those. The same `seed` gives the same noise.
    """
    model = as_model(model)
    if not _FINEST <= finite(tolerance, "tolerance") <= _COARSEST:
        raise InputError(
            f"The tolerance must lie between {_FINEST} and {_COARSEST}, not {tolerance}."
        )
    if not is_large(model._definition):
        check_dense(model)
    runnable, direction = runnable_model(model)
    definition, start = runnable._definition, runnable._definition.start_time
    seed = whole_number(seed, "The seed", 0, 2**63)
    if duration is not None and times is None and finite(duration, "the duration") <= 0:
        raise InputError(f"The duration must be positive, not {duration}.")
    wanted = None if times is None else _checked_times(times, start, direction)
    if is_large(definition):
        return _simulate_large(model, runnable, direction, duration, wanted, tolerance)
    run = HybridTrajectory(runnable, tolerance, seed)
    period, whole = forcing_period(model) if times is None else None, None
    if wanted is None:
        if duration is None:
            duration = definition.duration or max(
                _natural_duration(runnable), _LEAST_PERIODS * (period or 0)
            )
        end = start + duration
        if period and duration < _MOST_STEPS * period:
            columns, whole = _by_periods(run, end, period, duration / _LEAST_STEPS)
        else:
            columns = run.advance(end, _MOST_STEPS, longest_step=duration / _LEAST_STEPS)
        moments = columns[TIME]
    else:
        end, columns = wanted[-1], _at_times(run, wanted)
        moments = wanted[: len(columns[TIME])]
    warnings = [
        *definition.warnings,
        *_keep_nonnegative(runnable, columns, run.errors),
    ]
    if run.time < end:
        cause = run.stop or f"it needs more than {_MOST_STEPS:,} steps"
        if run.time == start and (name := undefined_at_start(definition, runnable)):
            read = ", or the history that it reads," * bool(model._definition.history)
            cause = f"the equation of {name}{read} has no value there"
        warnings.append(f"Stopped at t = {direction * run.time:.7g}: {cause}.")
    for x in {*map(symbol, definition.folded)} & columns.keys():
        columns[x] %= definition.fold_period
    shown, section = _shown(runnable, columns), None
    if period and whole is not None:
        laps = direction * (start + period * np.arange(len(whole))) + 0
        section = Simulation(model, laps, {name: column[whole] for name, column in shown.items()})
    return Simulation(
        model, direction * moments + 0, shown, tuple(warnings), _notes(definition, seed), section
    )


def _checked_times(times: Sequence[float] | Array, start: float, direction: int) -> Array:
    wanted = direction * np.array([finite(time, "a time") for time in times])
    if not len(wanted) or np.any(np.diff(wanted, prepend=start) < 0):
        order = "increase" if direction > 0 else "decrease, since dt is negative"
        raise InputError(f"The times must {order}, from {direction * start + 0:g} on.")
    return wanted


def _simulate_large(
    model: Model,
    runnable: Model,
    direction: int,
    duration: float | None,
    times: Array | None,
    tolerance: float,
) -> Simulation:
    definition, start = runnable._definition, runnable._definition.start_time
    since = None if times is None else times - start
    columns, reached, end = large_run(runnable, duration or definition.duration, since, tolerance)
    stop = f"Stopped at t = {direction * (start + reached):.7g}: no step succeeds."
    warnings = (*definition.warnings, *[stop] * bool(reached < end))
    moments = direction * columns[TIME] + 0
    arrays = arrays_of(definition)
    shown = with_summaries(
        _shown(runnable, columns), arrays, summary_names(arrays, {*model.states})
    )
    return Simulation(model, moments, shown, warnings, definition.notes)


def _keep_nonnegative(model: Model, columns: dict[Expr, Array], errors: Array) -> list[str]:
    """Within its error of zero, a population is zero. One that is further below gets a warning."""
    warnings = []
    for name, error in zip(model.states, errors, strict=True):
        if name in model.nonnegative:
            values = columns[symbol(name)]
            values[(values < 0) & (values > -error)] = 0
            if values.min(initial=0) < 0:
                label = model._definition.label(name)
                warnings.append(
                    f"{label} is declared non-negative, but the equations take it below zero."
                )
    return warnings


def _shown(model: Model, columns: dict[Expr, Array]) -> dict[str, Array]:
    """The states, the outputs, and the parameters that events set."""
    definition = model._definition
    shown = dict(zip(definition.equations, definition.states, strict=True)) | definition.outputs
    shown |= {x.data: x for x in definition.parameter_symbols if x in columns}
    formulas, pasts = with_stand_ins(list(shown.values()))
    known: dict[Expr, Any] = {symbol(name): value for name, value in model.parameters.items()}
    values = Formulas(formulas)(known | columns | {y: columns[x] for x, y in pasts.items()})
    return {
        name: value + np.zeros(len(columns[TIME]))
        for name, value in zip(shown, values, strict=True)
    }


def _notes(definition: Definition, seed: int) -> tuple[str, ...]:
    drawn = [definition.noise[x] for x in symbols_in(definition.rhs) if x in definition.noise]
    if not drawn:
        return definition.notes
    note = f"The noise has the seed {seed}"
    if not definition.is_map:
        note += f", and is drawn anew every dt = {abs(definition.step):g}"
        if any(noise.kind == "wiener" for noise in drawn):
            note += f", in the sense of {'Ito' if definition.is_ito else 'Stratonovich'}"
    return (*definition.notes, note + ".")
