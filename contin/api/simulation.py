"""Time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from branches import InputError
from branches.names import Names
from branches.rows import beside, data_frame, write_columns
from contin.api.arguments import ModelLike, as_model
from contin.core.integration.trajectory import Trajectory
from contin.explore.assembly import observed
from contin.model.expressions.expression import TIME, Expr, Formulas, symbol
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.values import Array, finite
from contin.tolerances import NEWTON, VISIBLE

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_STEPS = 2000  # so that a figure is smooth
_MOST_STEPS = 5 * 10**6
_ITERATIONS = 100.0  # of a map, if no duration is given
_BEYOND_SETTLING = 1.5  # for a flow: times the time after which nothing visible happens
_FINEST, _COARSEST = 1e-14, 0.01  # tolerances: what rounding allows, and what a figure does


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A trajectory. `states` holds the states and the outputs at `times`."""

    model: Model
    times: Array
    states: Mapping[str, Array]
    warnings: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Array:
        return self.states[Names(self.states).find(name, "state")]

    def _columns(self) -> dict[str, Any]:
        return beside({"t": self.times}, self.states)

    def to_pandas(self) -> pandas.DataFrame:
        return data_frame(self._columns())

    def to_csv(self, path: Any) -> None:
        write_columns(path, self._columns())

    def plot(self, y: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Figure:
        """The time series of the states, or of those in `y`."""
        from branches.figures.motion import draw_series

        wanted = [y] if isinstance(y, str) else y or self.model.states[:7]
        names = [Names(self.states).find(name, "state") for name in wanted]
        return draw_series(self.times, {n: self.states[n] for n in names}, self.model.discrete, ax)

    def plot_phase(self, *names: str, ax: Axes | None = None) -> Figure:
        """The trajectory in two or three states, with the equilibria.

        A model with two states also gets its nullclines.
        """
        from branches.figures.motion import draw_phase
        from contin.api.diagrams import equilibria

        model, definition = self.model, self.model._definition
        chosen = [Names(self.states).find(name, "state") for name in names or model.states[:3]]
        if len(chosen) not in (2, 3):
            raise InputError("A phase portrait needs two or three states.")
        points = [] if definition.depends_on_time else equilibria(model)

        def rates(x: Any, y: Any) -> dict[str, Array]:
            at: dict[Expr, Any] = {symbol(name): value for name, value in model.parameters.items()}
            at |= {symbol(chosen[0]): x, symbol(chosen[1]): y, TIME: 0.0}
            return {
                n: f + 0 * x
                for n, f in zip(model.states, Formulas(definition.rhs)(at), strict=True)
            }

        planar = {*chosen} == {*model.states} and len(chosen) == 2
        planar &= not (model.discrete or definition.depends_on_time)
        path = {name: self.states[name] for name in chosen}
        return draw_phase(path, points, rates if planar else None, model.discrete, ax)

    def __repr__(self) -> str:
        span = f"t={self.times[0]:g}:{self.times[-1]:g}"
        return f"<Simulation of {self.model.name}, {span}, {len(self.times)} points>"

    def _repr_html_(self) -> str:
        from branches.figures.style import as_image

        return as_image(self.plot())


def _natural_duration(setting: Setting) -> float:
    """The time that a few hundred accurate steps take, rounded."""
    if setting.system.is_map:
        return _ITERATIONS
    run = Trajectory(setting, setting.parameters, setting.initial).advance(steps=600)
    states = run.states
    moving = np.abs(states - states[-1]) > VISIBLE * np.ptp(states, axis=0) + NEWTON * setting.sizes
    settled = run.times[np.flatnonzero(moving.any(axis=1))[-1:]]
    return float(f"{_BEYOND_SETTLING * settled.max(initial=10 * setting.time):.1g}")


@np.errstate(all="ignore")
def simulate(
    model: ModelLike,
    duration: float | None = None,
    *,
    times: Sequence[float] | Array | None = None,
    tolerance: float = 1e-9,
) -> Simulation:
    """Integrate a flow, stiff or not, or iterate a map, from the model's initial state.

    The method is extrapolation of the linearly implicit Euler method. Without a `duration`, the
    model's `@ total` or a natural one is used. With `times`, the result holds just those.
    """
    model = as_model(model)
    if not _FINEST <= finite(tolerance, "tolerance") <= _COARSEST:
        raise InputError(
            f"The tolerance must lie between {_FINEST} and {_COARSEST}, not {tolerance}."
        )
    setting, start = Setting.of(model, {}, reduce=False), model._definition.start_time
    run = Trajectory(setting, setting.parameters, setting.initial, tolerance, start_time=start)
    if times is None:
        duration = (
            model._definition.duration or _natural_duration(setting)
            if duration is None
            else duration
        )
        if finite(duration, "the duration") <= 0:
            raise InputError(f"The duration must be positive, not {duration}.")
        end = start + duration
        series = run.advance(end, _MOST_STEPS, longest_step=duration / _LEAST_STEPS)
        moments, states = series.times, series.states
    else:
        wanted = np.array([finite(time, "a time") for time in times])
        if not len(wanted) or np.any(np.diff(wanted, prepend=start) < 0):
            raise InputError(f"The times must increase, from {start:g} on.")
        end, states = wanted[-1], np.zeros((0, len(setting.sizes)))
        reached = []
        for time in wanted:
            series = run.advance(time, _MOST_STEPS)
            if series.times[-1] < time:
                break
            reached.append(series.states[-1])
        moments, states = wanted[: len(reached)], np.vstack([states, *reached])
    # Within the tolerance of zero, a population that has no face of its own is zero.
    noise = 100 * tolerance * setting.sizes * setting.system.nonnegative
    states = np.where((states < 0) & (states > -noise), 0, states)
    warnings = [
        f"{name} is declared non-negative, but the equations take it below zero."
        for name, values in zip(model.states, states.T, strict=True)
        if name in model.nonnegative and values.min(initial=0) < 0
    ]
    if series.times[-1] < end:
        cause = (
            "the solution blows up or leaves the equations' domain"
            if run.failed
            else "too many steps"
        )
        warnings.append(f"Stopped at t = {series.times[-1]:.7g}: {cause}.")
    columns = observed(setting, np.zeros(0), states, moments)
    return Simulation(model, moments, {n: np.array(v) for n, v in columns.items()}, tuple(warnings))
