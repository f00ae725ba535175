"""A run of the stepper whose hooks are written in Python."""

from __future__ import annotations

import ctypes
import weakref
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from contin.core.compiling.language import Entry
from contin.core.sparse.flow import Flow
from contin.core.sparse.spectrum import WATCHED
from contin.core.stepping.continuation import HOOK, POINTS, Continuation, Dimensions, Section
from contin.core.stepping.path import FIRST_OWN_TEST, UNSTABLE, Hook, Path, Point
from contin.model.large_setting import large_system
from contin.model.setting import FLOOR, Setting
from contin.model.values import Array

KEPT = WATCHED + 8  # eigenvalues or multipliers in a record
_BATCH = 3  # points, after which the budget is looked at
_CROWD = 6  # as many as one search finds
_EVENT_SOLVES = 60
_POINT_WORK = 1e-4  # of the Python in the hooks, for each of them


def _hook(run: CallbackContinuation, name: str, path: Path) -> Hook:
    """No exception can pass through the kernel. So it is kept, and the run is cancelled."""
    weak = weakref.proxy(run)

    def call(work: int, path: int, point: int) -> int:
        try:
            weak.flow.work += _POINT_WORK
            with np.errstate(all="ignore"):
                return int(getattr(weak, name)(weak._points[point]) or 0)
        except np.linalg.LinAlgError:
            return 0
        except BaseException as error:
            weak._error, weak._path.cancelled = error, 1
            return 0

    callback = HOOK(call)
    hook = Hook(function=ctypes.cast(callback, ctypes.c_void_p).value, work=path)
    vars(hook)["callback"] = callback  # which must live as long
    return hook


class CallbackContinuation(Continuation):
    """The four hooks are those of `stepping.path`. States are divided by their sizes."""

    def __init__(
        self,
        setting: Setting,
        sections: Sequence[Section],
        unknowns: int,
        own_tests: Sequence[str],
        record: int,
    ) -> None:
        self.flow, self._error = Flow(setting), None
        dimensions = Dimensions(unknowns, WATCHED, len(own_tests), record, _BATCH, 0, 0)
        names = ("solve", "spectrum", "measure", "adapt")
        hooks = {name: _hook(self, f"_{name}", Path()) for name in names}
        super().__init__(setting, sections, dimensions, hooks)
        path = self._path
        self._points = {(point := getattr(path, name)).address: point for name in POINTS}
        self._tests |= {name: range(k, k + 1) for k, name in enumerate(own_tests, path.watched)}

    @abstractmethod
    def _solve(self, point: Point) -> bool: ...

    @abstractmethod
    def _spectrum(self, point: Point) -> None: ...

    @abstractmethod
    def _measure(self, point: Point) -> None: ...

    @abstractmethod
    def _adapt(self, point: Point) -> bool: ...

    @property
    def _is_brief(self) -> bool:
        return False  # Ctrl-C must not land in a hook, which might drop it

    def _run(self, entry: Entry) -> int:
        outcome = super()._run(entry)
        if self._error:
            raise self._error
        return outcome

    @property
    def work(self) -> float:
        return self.flow.work

    @property
    def event_work(self) -> float:
        return _EVENT_SOLVES * self.flow.elimination.solve_work

    def start_on_section(self, axis: int, side: int) -> bool:
        self._path.last.tangent[: self._path.size] = np.arange(self._path.size) == axis
        return self._begin(axis) and self.turn(side)

    def start_along(self, tangent: Array, side: int) -> bool:
        self._path.last.tangent[: len(tangent)] = tangent
        return self.start_beside(side)

    def _state_weights(self, states: Array) -> Array:
        """An array counts as one state, by the root of its mean square."""
        arrays, weights = large_system(self.setting).arrays, np.empty(self.flow.size)
        for members in arrays.values():
            scale = np.sqrt(np.mean(states[..., members] ** 2)) + FLOOR
            weights[members] = 1 / (scale**2 * len(members) * max(1, len(arrays) / 3))
        return weights

    def _set_test(self, point: Point, name: str, value: Any, noise: float = 0.0) -> None:
        point.tests[k := self._tests[name].start], point.noise[k] = value, noise

    def _set_margins(self, point: Point, margins: Array, noise: float, depth: float) -> None:
        """From the largest down. Those that are not known lie deep, or else in the same crowd."""
        tests, known = slice(FIRST_OWN_TEST, self._path.watched), margins[:WATCHED]
        is_crowd = len(known) >= _CROWD and -depth < known[-1] < -noise
        point.tests[tests] = known[-1] if is_crowd else -depth
        point.tests[tests][: len(known)] = known.clip(-depth, depth)
        point.noise[tests] = noise
        point.record[UNSTABLE] = np.sum(known > noise) + 0.5 * np.any(np.abs(known) <= noise)


def packed(values: Any) -> Array:
    """For a record."""
    kept = np.full(KEPT, np.nan, complex)
    kept[: len(values)] = values[:KEPT]
    return kept.view(float)


def unpacked(columns: Array) -> Any:
    return np.array(columns[..., : 2 * KEPT]).view(complex)
