"""How the public functions treat a large model."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from contin.explore.search import Search
from contin.model.definition import Definition
from contin.model.expressions.expression import TIME, Expr
from contin.model.large.arrays import named_arrays
from contin.model.large.system import is_large
from contin.model.large_setting import large_setting, large_system
from contin.model.model import Model
from contin.model.setting import Setting
from contin.model.values import Array, Range
from contin.problems.contract import Solution

_NUMBERS, _FEWEST_ROWS, _MOST_ROWS = 2_000_000, 100, 2000  # of a simulation
_TIME_SCALES = 50  # that it lasts, if nothing else is said


def setting_of(shown: Model, ranges: Mapping[str, Range]) -> Setting:
    return (large_setting if is_large(shown._definition) else Setting.of)(shown, ranges)


def arrays_of(definition: Definition) -> dict[str, tuple[str, ...]]:
    """None, unless it is large."""
    return named_arrays([*definition.equations]) if is_large(definition) else {}


def lattices_of(setting: Setting) -> dict[str, int]:
    """The length of a row, for each array whose members read neighbours in two directions."""
    system, found = large_system(setting), {}
    pattern = system.field(setting.free).pattern
    for name, members in system.arrays.items():
        is_inside = np.isin(pattern.rows, members) & np.isin(pattern.columns, members)
        rows, columns = (
            members.searchsorted(x[is_inside]) for x in (pattern.rows, pattern.columns)
        )
        counts = np.bincount(np.abs(rows - columns), minlength=len(members))
        for width in np.flatnonzero(counts > len(members))[::-1]:
            if width > 2 and not len(members) % width and not counts[width // 2 + 1]:
                found[name] = int(width)
    return found


@contextlib.contextmanager
def on_one_thread(setting: Setting) -> Iterator[None]:
    """BLAS gains nothing from more at these sizes, and its rounding would depend on them."""
    if not setting.system.is_large:
        yield
        return
    import scipy.sparse.linalg  # noqa: F401  (its own copy of BLAS must be loaded by now)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def large_equilibria(setting: Setting) -> tuple[Setting, list[Solution]]:
    from contin.explore.large.preparing import calibrated

    with on_one_thread(setting):
        setting, hints = calibrated(setting)
        search = Search(setting)
        judged = map(search.finders[0].refine, search.at(setting.parameters, 1, hints))
        return setting, [*filter(None, judged)]


def large_run(
    model: Model, duration: float | None, times: Sequence[float] | Array | None, tolerance: float
) -> tuple[dict[Expr, Any], float, float]:
    """The columns at these times since the start, or at even ones; how far it got, and was to."""
    from contin.core.sparse.flow import Flow
    from contin.core.sparse.integration import StiffRun
    from contin.explore.large.preparing import timed

    with on_one_thread(setting := large_setting(model, {}, reduces=False)):
        if times is None:
            scale = duration or timed(setting, [(setting.parameters, setting.initial)]).time
            count = int(np.clip(_NUMBERS / len(setting.sizes), _FEWEST_ROWS, _MOST_ROWS))
            times = np.linspace(0, duration or float(f"{_TIME_SCALES * scale:.1g}"), count + 1)
        times, start = np.array(times), setting.initial / setting.sizes
        run = StiffRun(Flow(setting), setting.parameters, start, tolerance, times[-1])
        done = int(np.sum(times <= 0))
        rows = [np.tile(start, (done, 1))]
        while done < len(times) and run.step():
            if len(due := times[done : times.searchsorted(run.time, "right")]):
                rows.append(run.within_step(due))
                done += len(due)
    columns = dict(zip(setting.system.states, (np.vstack(rows) * setting.sizes).T, strict=True))
    return columns | {TIME: times[:done] + model._definition.start_time}, run.time, times[-1]
