"""What the exploration asks of a curve, and the stepper's state that all curves share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import NamedTuple

import numpy as np

from contin.core.compiling.language import Entry, Record, padded, zeros
from contin.core.stepping import stepper
from contin.core.stepping.path import BRANCHING, FIRST_OWN_TEST, FOLD, UNPINNED, Hook, Path, Point
from contin.curves.solution import Finding, Samples, Solution
from contin.model.setting import Face, Setting
from contin.model.values import Array

_POINTS = ("before", "last", "trial", "left", "right", "probe", "event")
MANY_STATES = 50  # from here on, one call of a kernel can take seconds


class Mark(NamedTuple):
    """A value of u[axis] on which the stepper lands exactly."""

    axis: int
    value: float
    inward: int = 0  # at an end of the range, the side on which the range lies
    asked: bool = False
    node: Finding | None = None  # a point that curves can pass without any test noticing


class Start(NamedTuple):
    """How to begin a curve. `build(marks, side)` gives it ready to advance, or None."""

    build: Callable[[Sequence[Mark], int], Curve | None]
    solution: Solution
    kind: str
    origin: Finding | None = None
    sides: tuple[int, ...] = (1, -1)
    needed: Callable[[], bool] = lambda: True
    optional: bool = False  # failing to start is no fault
    doublings: int = 0


class Curve(ABC):
    kind: str
    setting: Setting
    face: Face
    problem: Record
    same_within = 1e-6  # the distance at which two of its solutions count as one
    most_points = 50_000
    most_special_points = 2000

    def _make_path(
        self,
        hooks: ModuleType,
        capacity: int,
        margins: int,
        own_tests: int,
        record_size: int,
        row_limit: int,
        marks: Sequence[Mark],
    ) -> None:
        self.marks = list(marks)
        first = FIRST_OWN_TEST + margins + own_tests
        count = first + len(marks)
        indices = np.array([0] * first + [mark.axis for mark in marks], dtype=np.int64)
        values = np.array([0.0] * first + [mark.value for mark in marks])
        vectors = iter(zeros(2 * len(_POINTS) + 4, padded(capacity)))
        tests = iter(zeros(2 * len(_POINTS), padded(count)))
        records = iter(zeros(len(_POINTS), padded(record_size)))
        self.points = {
            name: Point(
                u=next(vectors),
                tangent=next(vectors),
                tests=next(tests),
                noise=next(tests),
                record=next(records),
            )
            for name in _POINTS
        }
        self.path = Path(
            **{
                name: Hook(function=getattr(hooks, name).address, work=self.problem.address)
                for name in ("solve", "spectrum", "measure", "adapt")
            },
            size=capacity,
            record_size=record_size,
            watched=FIRST_OWN_TEST + margins,
            first_section=first,
            test_count=count,
            section_axis=indices,
            section_value=values,
            signs=zeros(count),
            fired=np.zeros(count, dtype=np.int64),
            **{name: next(vectors) for name in ("weights", "heading", "border", "change")},
            spare=zeros(8),
            rows=zeros(row_limit + 1, padded(record_size)),
            row_limit=row_limit,
            **self.points,
        )
        self._set_noise(slice(first, count), 1e-13 * np.abs(values[first:]))
        self._inside = {first + k: mark.inward for k, mark in enumerate(marks) if mark.inward}

    def _set_noise(self, tests: int | slice, level: float | Array) -> None:
        for point in self.points.values():
            point.noise[tests] = level

    @property
    def key(self) -> Hashable:
        """What tells this curve from others through the same point."""
        return self.kind, self.face

    def begin(self, pinned: int = UNPINNED, reach: float = 1.0) -> bool:
        """Correct the point in `path.last`, and prepare to walk along its tangent."""
        path = self.path
        path.pinned, path.step = pinned, reach
        if not self._run(stepper.begin):
            return False
        path.step = 0.1 * path.longest_step
        for test, sign in self._inside.items():
            path.signs[test] = sign
        return True

    def advance(self) -> int:
        """Take a batch of steps. Returns the stepper's status."""
        return self._run(stepper.advance)

    def _run(self, entry: Entry) -> int:
        """Ctrl-C cannot reach a thread that is in a kernel, so long calls get their own."""
        if len(self.setting.sizes) < MANY_STATES:
            return entry(self.path)
        with ThreadPoolExecutor(1) as pool:
            try:
                return pool.submit(entry, self.path).result()
            except KeyboardInterrupt:
                self.path.cancelled = 1
                raise

    def turned(self, side: int) -> Curve | None:
        if side < 0:
            self.path.last.tangent[: self.path.size] *= -1
        return self if side > 0 or self.begin() else None

    def leave(self, side: int, offsets: Sequence[float]) -> Curve | None:
        """Begin a little way along the tangent from a point at which tests or Newton fail."""
        path, restore = self.path, self.snapshot()
        marked, waiting = slice(path.first_section, path.test_count), list(offsets)
        gaps = path.last.u[path.section_axis[marked]] - path.section_value[marked]
        gaps *= np.abs(gaps) * np.sqrt(path.weights[path.section_axis[marked]]) > 1e-7
        while waiting:
            offset = waiting.pop(0)
            restore()
            u, tangent = path.last.u[: path.size], path.last.tangent[: path.size]
            tangent *= side / np.sqrt(path.weights[: path.size] @ tangent**2)
            u += offset * tangent
            if not self.begin(reach=5 * offset):
                continue
            if offset > 1e-7 and np.any(gaps * path.last.tests[marked] < 0):
                waiting.insert(0, offset / 10)  # or the mark would be skipped
                continue
            path.step = offset
            return self
        return None

    def snapshot(self) -> Callable[[], None]:
        """A function that puts the walk back where it is now."""
        last, size = self.path.last, self.path.size
        u, tangent = last.u[:size].copy(), last.tangent[:size].copy()

        def restore() -> None:
            self.path.size = size
            last.u[:size], last.tangent[:size] = u, tangent

        return restore

    def take_rows(self) -> Array:
        rows = self.path.rows[: self.path.row_count, : self.path.record_size].copy()
        self.path.row_count = 0
        return rows

    def is_outside(self) -> bool:
        """Whether the last point lies beyond the range or the domain."""
        last = self.path.last
        return any(sign * last.tests[k] < -last.noise[k] for k, sign in self._inside.items())

    def crossed_marks(self) -> list[Mark]:
        return [self.marks[k] for k in self.path.fired[self.path.first_section :].nonzero()[0]]

    @property
    def crossings(self) -> int:
        """How many eigenvalues or multipliers cross at the event."""
        return int(self.path.fired[FIRST_OWN_TEST : self.path.watched].sum())

    @property
    def branches_here(self) -> bool:
        return bool(self.path.fired[BRANCHING])

    @property
    def folds_here(self) -> bool:
        return bool(self.path.fired[FOLD])

    def jumps_here(self) -> bool:
        """Whether the crossing margins jump over zero, as at a kink, and never meet it."""
        path = self.path
        fired = FIRST_OWN_TEST + path.fired[FIRST_OWN_TEST : path.watched].nonzero()[0]
        across = np.abs(path.right.tests[fired] - path.left.tests[fired])
        whole = np.abs(path.trial.tests[fired] - path.before.tests[fired])
        narrow = path.uncertainty < 1e-3 * path.trial.s
        return bool(narrow and np.any(across > 0.3 * whole + 1e3 * path.right.noise[fired]))

    def heading(self) -> Array:
        """The tangent at the start or the event, of length 1 in the metric."""
        path = self.path
        tangent = (path.event if path.pending else path.last).tangent[: path.size]
        return tangent / np.sqrt(self.inner(tangent, tangent))

    def inner(self, a: Array, b: Array) -> float:
        return float(a * b @ self.path.weights[: len(a)])

    def limit_reached(self) -> Finding | None:
        """The end that a stalled curve has all but reached, if it is at one."""
        return None

    def hop(self) -> bool:
        """Continue beyond a corner at which the stepper stalled, if that can be done."""
        return False

    @abstractmethod
    def solution(self, point: Point) -> Solution: ...

    @abstractmethod
    def samples(self, rows: Array) -> Samples: ...

    @abstractmethod
    def classify(self, solution: Solution) -> list[Finding]:
        """What the tests that fired at the event mean."""

    def ending(self, rows: Array, known: Sequence[Finding]) -> Finding | None:
        """Whether the curve ends in a way that no test sees. Called with each batch of rows."""
        return None
