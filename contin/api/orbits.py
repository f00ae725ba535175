"""Orbit diagrams: what trajectories do in the long run, along a parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from branches import BranchGraph
from branches.figures.options import Options
from branches.rows import beside, data_frame, write_columns
from contin.api.arguments import ModelLike, whole_number, with_ranges
from contin.api.freezing import autonomous
from contin.core.integration.series import TimeSeries
from contin.core.integration.trajectory import Trajectory
from contin.explore.assembly import observed
from contin.explore.threads import in_parallel
from contin.model.definition import PHASE
from contin.model.setting import Setting
from contin.model.values import Array, Range
from contin.tolerances import SAME_SOLUTION, VISIBLE

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_LONGEST_STEP = 1e9  # of the model's time scale; at rest, steps would grow until they overflow
_KEPT = 200
COUNT_LIMITS, STEP_LIMITS = (2, 100_000), (100, 10_000_000)


@dataclass(frozen=True, eq=False, repr=False)
class OrbitDiagram:
    """For each of the parameter's `values`: the `samples` of one state, and the largest exponent.

    Samples are a map's iterates, a flow's local maxima, or under forcing the `stroboscopic`
    section. A run that diverges has none, and NaN as its exponent.
    """

    parameter: str
    state: str
    values: Array
    samples: tuple[Array, ...]
    lyapunov: Array
    discrete: bool
    notes: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    stroboscopic: bool = False

    def _columns(self) -> dict[str, Any]:
        counts = [len(samples) for samples in self.samples]
        named = {
            self.parameter: np.repeat(self.values, counts),
            self.state: np.concatenate(self.samples),
        }
        return beside({}, named, ["lyapunov"]) | {"lyapunov": np.repeat(self.lyapunov, counts)}

    def to_pandas(self) -> pandas.DataFrame:
        return data_frame(self._columns())

    def to_csv(self, path: Any) -> None:
        write_columns(path, self._columns())

    def plot(self, *, overlay: BranchGraph | None = None, ax: Any = None, **options: Any) -> Figure:
        """Two panels: the samples, under the branches of `overlay`, and the exponent."""
        from branches.figures.motion import draw_orbit_diagram

        return draw_orbit_diagram(self, overlay, ax, Options.of(options))

    def __repr__(self) -> str:
        span = f"{self.parameter}={self.values[0]:g}:{self.values[-1]:g}"
        return f"<OrbitDiagram of {self.state}, {span}, {len(self.values)} values>"

    def _repr_html_(self) -> str:
        from branches.figures.style import as_image

        return as_image(self.plot())


def _maxima(setting: Setting, free: Array, series: TimeSeries, name: str) -> Array:
    def height(times: Array) -> Array:
        return observed(setting, free, series.states_at(times))[name]

    values = observed(setting, free, series.states)[name]
    peaks = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))[-_KEPT:]
    if not len(peaks):
        return observed(setting, free, setting.wrapped(series.states[-1:]))[name]
    at_jumps = (np.diff(series.times)[peaks - 1] == 0) | (np.diff(series.times)[peaks] == 0)
    low, high = series.times[peaks - 1], series.times[peaks + 1]
    for _ in range(3):  # a grid search on the interpolant, each round eight times finer
        grid = np.linspace(low, high, 17)
        heights = height(grid.ravel()).reshape(grid.shape)
        best, spacing = np.choose(heights.argmax(axis=0), grid), (high - low) / 16
        low, high = best - spacing, best + spacing
    return np.where(at_jumps, values[peaks], heights.max(axis=0))


def _at_whole_periods(setting: Setting, free: Array, series: TimeSeries, name: str) -> Array:
    """Just after any jump then."""
    phases = series.values[[0, -1], setting.system.clock]
    whole = np.arange(np.ceil(phases[0]), phases[1] - SAME_SOLUTION)[-_KEPT:] + SAME_SOLUTION
    states = series.states_at(np.interp(whole, phases, series.times[[0, -1]]))
    return np.array(observed(setting, free, setting.wrapped(states, 0.5))[name])


@np.errstate(all="ignore")
def orbits(
    model: ModelLike,
    vary: Mapping[str, Range] | None = None,
    /,
    *,
    y: str | None = None,
    count: int = 400,
    steps: int = 10_000,
    **ranges: Range,
) -> OrbitDiagram:
    """The orbit diagram of the state `y`, with the largest Lyapunov exponent.

    Each of `count` runs starts next to the model's initial state, discards half of `steps`
    iterations or integration steps as a transient, and then measures over `steps` more.
    """
    model, spans = with_ranges(model, {**(vary or {}), **ranges}, 1)
    own, model = model.states, autonomous(model, spans)
    system = (setting := Setting.of(model, spans)).system
    name = model._names(setting.system.observed.keys() - {PHASE.data}).find(y or own[0], "state")
    values = np.linspace(*setting.ranges[0], whole_number(count, "count", *COUNT_LIMITS))
    steps = whole_number(steps, "steps", *STEP_LIMITS)
    # A small push frees the start from an unstable equilibrium, but keeps it in its face.
    push = VISIBLE * (3 / 2 + np.cos(np.arange(len(setting.sizes)) ** 2.0))
    push *= ~system.is_set
    start = setting.initial + push * np.where(
        setting.system.has_face, setting.initial, setting.sizes
    )

    def run(value: float) -> tuple[Array, float]:
        trajectory = Trajectory(setting, setting.placed([value]), start, tangent=True)
        longest = _LONGEST_STEP * setting.time
        trajectory.advance(steps=steps // 2, longest_step=longest)
        growth, series = trajectory.growth, trajectory.advance(steps=steps, longest_step=longest)
        if trajectory.failed or setting.runaway(series.states[-1]).any():
            return np.zeros(0), np.nan
        exponent = (trajectory.growth - growth) / (series.times[-1] - series.times[0])
        if model.discrete:
            return np.array(
                observed(setting, np.array([value]), series.states[-_KEPT:])[name]
            ), exponent
        sampled = _maxima if system.clock is None else _at_whole_periods
        return sampled(setting, np.array([value]), series, name), exponent

    # A user's function may keep a state of its own, so one thread calls it.
    runs = in_parallel(run, values) if system.is_compiled else map(run, values)
    samples, exponents = zip(*runs, strict=True)
    notes = (*model._definition.warnings, *model._definition.notes)
    return OrbitDiagram(
        setting.names[0],
        name,
        values,
        samples,
        np.array(exponents),
        model.discrete,
        notes,
        dict(model.labels),
        system.clock is not None,
    )
