"""A run with test functions that are written in Python, and too dear to ask at every step.

They are asked after each stretch of steps. If one has changed sign, the run goes back and takes
those steps again, with the stepper calling them like any other test.
"""

from __future__ import annotations

import ctypes
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, cast

import numpy as np

from contin.core.collocation.continuation import CollocationContinuation
from contin.core.stepping.continuation import HOOK, POINTS, Outcome, Place
from contin.core.stepping.path import FIRST_OWN_COLUMN
from contin.model.values import Array
from contin.tolerances import VISIBLE


class SupervisedContinuation(CollocationContinuation):
    slow_tests: ClassVar[tuple[str, ...]]
    noise: ClassVar[float]  # of those
    # A stretch has up to so many batches, while the parameters keep to this share of their ranges.
    most_batches, reach = 4, 20 * VISIBLE

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments, spare_tests=len(self.slow_tests))  # type: ignore[misc]
        self._slow = slice(
            self._path.first_section - len(self.slow_tests), self._path.first_section
        )
        for k, name in enumerate(self.slow_tests, self._slow.start):
            self._tests[name] = range(k, k + 1)
        self._free = slice(FIRST_OWN_COLUMN, FIRST_OWN_COLUMN + len(self.setting.free))
        self._known: Array | None = None  # the latest values that had a sign
        self._has_located, self._batch = False, self._path.row_limit
        self._steps = self.most_batches * self._batch  # of the next stretch, at most
        self._batch_signs: list[tuple[int, Array]] = []  # from each of these rows on

    @abstractmethod
    def evaluate(self, place: Place) -> Array:
        """The slow tests there."""

    def since(self, row: int) -> Array:
        """The slow tests in all rows from this one on, if they are cheap enough for that."""
        return np.zeros((0, len(self.slow_tests)))

    def is_sound(self) -> bool:
        """Whether the last point that was evaluated may be kept. If not, fewer steps are tried."""
        return True

    def advance(self) -> Outcome:
        path, count, go_back = self._path, self.count, self._bookmark()
        if self._has_located:  # its values have served the event
            for place in POINTS:
                getattr(path, place).tests[self._slow] = np.nan
        known = self._signed(0.0) if self._known is None else self._known
        self._batch_signs.append((count, np.sign(known)))
        outcome, values, step = self._stretch(), self._signed(known), path.step
        while not self.is_sound():
            taken = self.count - count
            go_back()
            self._steps = max(1, taken // 2)
            path.step = step = path.step if taken > 1 else min(step, path.step) / 2
            if self.is_crawling:
                return Outcome.STALLED
            outcome, values = self._stretch(), self._signed(known)
        passed = np.sign(known) * np.vstack([self.since(min(count, self.count - 1)), values])
        self._known, self._has_located = values, bool(np.any(passed < -self.noise))
        if self._has_located:
            with self._watching():
                go_back()
                path.signs[self._slow] = np.sign(known)
                outcome = self._stretch()
            self._known = np.abs(self._signed(known)) * path.signs[self._slow]
        self._steps = min(self._steps + 1 + self._steps // 4, self.most_batches * self._batch)
        return outcome

    def free_since(self, row: int) -> Array:
        """Unlike `history`, it remembers no row that may yet be taken back."""
        return self._rows()[row:, self._free]

    def _stretch(self) -> Outcome:
        origin, end = self._latest_row[self._free], self.count + self._steps
        while True:
            self._path.row_limit = min(self._batch, end - self.count)
            outcome, moved = super().advance(), np.abs(self._latest_row[self._free] - origin)
            is_far = np.any(moved > self.reach * self.setting.widths)
            if outcome is not Outcome.PAUSED or is_far or self.count >= end:
                return outcome

    def slow_signs(self) -> Array:
        """In each row."""
        rows, signs = zip(*self._batch_signs or [(0, np.zeros(len(self.slow_tests)))], strict=True)
        return np.repeat(signs, np.diff([0, *rows[1:], self.count]), axis=0)

    def _signed(self, otherwise: Array | float) -> Array:
        values = self.evaluate("last")
        return np.where(np.abs(values) > self.noise, values, otherwise)

    def _resume(self, begin: Callable[[], bool]) -> bool:
        """Begin anew at `last`, as if the run had not stopped."""
        path = self._path
        signs, step = path.signs.copy(), path.step
        has_begun = begin()
        path.signs[:], path.step, path.row_count, path.pending = signs, step, 0, 0
        return has_begun

    def _bookmark(self) -> Callable[[], None]:
        """A function that takes back all later steps."""
        path, count, restore = self._path, self.count, self._checkpoint()
        batches, signs, step = len(self._batches), path.signs.copy(), path.step
        course = self._work.course.copy()

        def go_back() -> None:
            del self._batches[batches:]
            self._count, path.signs[:], path.step, self._work.course[:] = count, signs, step, course
            restore()
            self._resume(self._begin)

        return go_back

    def reload(self, load: Callable[[], None], kept: int) -> bool:
        """Go on from the last point in another form, in which so many entries of u mean the same.

        If Newton's method fails on that, nothing changes.
        """
        work, go_back = self._work, self._bookmark()
        head = self._path.last.tangent[:kept].copy()
        changing = (work.collocation.settings, work.scalar_floor, work.scalar_ceiling)
        saved = [(array, array.copy()) for array in (*changing, work.state_floor)]
        load()
        if self._resume(lambda: self.start_heading(head)):
            return True
        for array, values in saved:
            array[:] = values
        go_back()
        return False

    @contextmanager
    def _watching(self) -> Iterator[None]:
        path, errors = self._path, list[BaseException]()
        own, places = path.measure.function, {getattr(path, p).address: p for p in POINTS}

        def measure(work: int, address: int, point: int) -> int:
            try:
                HOOK(own)(work, address, point)
                here = self._point(place := cast(Place, places[point]))
                here.tests[self._slow], here.noise[self._slow] = self.evaluate(place), self.noise
            except BaseException as error:  # it cannot pass through the kernel
                errors.append(error)
                path.cancelled = 1
            return 0

        callback = HOOK(measure)
        path.measure.function = ctypes.cast(callback, ctypes.c_void_p).value or 0
        try:
            yield
        finally:
            path.measure.function = own
        if errors:
            raise errors[0]
