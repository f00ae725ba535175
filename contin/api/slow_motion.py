"""The trajectory that belongs over a fast-slow diagram: that of the model with nothing frozen."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from branches.errors import InputError
from contin.api.simulation import Simulation, simulate
from contin.model.model import Model, restore
from contin.model.values import Array, Range
from contin.tolerances import SAME_POINT, VISIBLE

_LONGER, _MOST_ROUNDS, _MOST_STEPS = 3, 12, 200_000
_LOOPS = 3  # of the slow state, that are drawn
_ALIKE = 0.1  # of the slow state's swing: how far its extremes may drift in a settled motion
_AROUND = 0.5  # of that swing: how much of the diagram is shown on each side


def thawed(model: Model, names: Collection[str]) -> Model:
    """The model in which those of these parameters that were frozen are states again."""
    if not (frozen := {name.lower() for name in model._definition.frozen_states if name in names}):
        return model
    if not model.text:
        raise InputError("This model is an untraced function. Pass its simulation as trajectory.")

    def rewritten(line: re.Match[str]) -> str:
        entries = re.findall(r"[^\s,=]+(?:\s*=\s*[^\s,]+)?", line[1].split("#")[0])
        kept = [entry for entry in entries if entry.split("=")[0].strip().lower() not in frozen]
        return f"#@ freeze {', '.join(kept)}" if kept else ""

    text = re.sub(r"(?im)^[ \t]*#@\s*freeze\s(.*)$", rewritten, model.text)
    return restore(text, model.name, model._given)


def _repeating_from(times: Array, values: Array) -> int | None:
    """The row at which the last few loops begin, if the second half of the run repeats."""
    half, quarter = np.searchsorted(times, times[0] + np.ptp(times) * np.array([2, 3]) / 4)
    late = values[half:]
    ends = np.array(
        [[f(values[half : quarter + 1]), f(values[quarter:])] for f in (np.min, np.max)]
    )
    if np.ptp(ends, axis=1).max() >= _ALIKE * np.ptp(late):
        return None
    # A loop rises from the lowest third to the highest, so the ripple of spikes makes none.
    thirds = ((late - late.min()) / np.ptp(late) * 3).astype(int).clip(max=2)
    rows = np.flatnonzero(thirds != 1)
    rises = rows[1:][np.diff(thirds[rows]) > 0]
    return int(half + rises[-_LOOPS - 1]) if len(rises) > _LOOPS else None


def _is_ramp(times: Array, values: Array) -> bool:
    """Whether it goes one way, and does not slow down. Then a longer run shows nothing more."""
    steps, middle = np.diff(values), np.interp(np.ptp(times) / 2, np.abs(times - times[0]), values)
    is_one_way = np.all(steps >= 0) or np.all(steps <= 0)
    return bool(is_one_way and abs(values[-1] - middle) > (1 - _ALIKE) * abs(middle - values[0]))


def slow_motion(model: Model, varied: Collection[str], duration: float | None = None) -> Simulation:
    """Without a `duration` it runs until the slow state repeats, and drops the transient."""
    model = thawed(model, varied)
    for name in (name for name in varied if name not in model.states):
        raise InputError(
            f"'{model._definition.label(name)}' is a parameter, so no trajectory moves along it. "
            "To draw a trajectory, vary a slow state."
        )
    run, slow = simulate(model, duration), next(iter(varied))
    first = run
    for _ in range(_MOST_ROUNDS if duration is None else 0):
        times, values = np.abs(run.times - run.times[0]), run.states[slow]
        late = values[np.searchsorted(times, times[-1] / 2) :]
        if len(run.warnings) > len(model._definition.warnings):
            break
        swing = np.ptp(late)
        if swing > SAME_POINT * np.abs(late).max() and (row := _repeating_from(times, values)):
            states = {name: column[row:] for name, column in run.states.items()}
            span = f"from t = {run.times[row]:.4g} to {run.times[-1]:.4g}, after its transient"
            return replace(run, times=run.times[row:], states=states, notes=_noted(run, span))
        if swing < VISIBLE * np.ptp(values) or len(times) > _MOST_STEPS:
            break
        run = simulate(model, _LONGER * times[-1])
    if _is_ramp(run.times, run.states[slow]):
        run = first
    return replace(run, notes=_noted(run, f"from the initial state to t = {run.times[-1]:.4g}"))


def _noted(run: Simulation, span: str) -> tuple[str, ...]:
    return (*run.notes, f"The trajectory is drawn {span}. --time chooses another duration.")


def range_around(run: Simulation, name: str) -> Range:
    """A range of a slow state that holds its motion, and the bifurcations that steer it."""
    low, high = float(np.nanmin(run[name])), float(np.nanmax(run[name]))
    if not high - low > SAME_POINT * abs(high):
        raise InputError(f"'{name}' does not move, so give it a range: --vary {name}=LO:HI.")
    margin = _AROUND * (high - low)
    step = 10 ** np.floor(np.log10(margin / 2))
    start, end = np.floor((low - margin) / step) * step, np.ceil((high + margin) / step) * step
    return float(f"{start if low < 0 else max(start, 0):.12g}"), float(f"{end:.12g}")
