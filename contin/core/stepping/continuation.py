"""One run of the stepper, as the rest of contin sees it. The work arrays stay in here."""

from __future__ import annotations

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from enum import IntEnum, StrEnum, auto
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from contin.core.compiling.language import WIDTH, Entry, Record, padded
from contin.core.compiling.layout import Layout
from contin.core.stepping import stepper
from contin.core.stepping.path import (
    BRANCHING,
    FIRST_OWN_TEST,
    FOLD,
    UNPINNED,
    UNSTABLE,
    Hook,
    Path,
    Point,
)
from contin.core.stepping.samples import History, Samples
from contin.core.work import CALL_WORK, event_work
from contin.model.expressions.native import NativeFunction
from contin.model.setting import Setting
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE, ROUNDING, SAME_POINT, TINY, VISIBLE

_LONG_SOLVE = 0.002  # from this work on, one call of a kernel can take seconds
_FIRST_STEP = 0.1  # of the longest
_CRAWLING = 10 * SAME_POINT  # a step this share of the longest is hardly longer than an event
_JUMP = 0.3  # of its change over the whole step, which a test makes within the event's bracket
POINTS = ("before", "last", "trial", "left", "right", "probe", "event")
INTERRUPTED = 2  # as `Path.cancelled`, if Ctrl-C has reached a hook that is written in Python
HOOK = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)

# The latest point; and about an event: the event itself, and the two ends of its step.
Place = Literal["last", "event", "before", "trial"]


class Outcome(IntEnum):
    PAUSED = stepper.PAUSED  # a batch of steps is done
    EVENT = stepper.EVENT  # a test function has changed sign
    STALLED = stepper.STALLED  # no step succeeds


class TestFunction(StrEnum):
    """Those that the kernels supply. A problem's own have any other name."""

    BRANCHING = auto()  # the determinant of the bordered system
    FOLD = auto()  # the tangent's component along the first parameter
    SPECTRUM = auto()  # each eigenvalue's or multiplier's distance from the critical line
    STATE = auto()  # each state that has a face, or must not be negative
    DOMAIN = auto()  # each non-negative state that a conservation law replaces
    INFINITY = auto()
    PLUS_ONE = auto()  # the parity of the real multipliers beyond 1
    MINUS_ONE = auto()
    AMPLITUDE = auto()  # of a cycle, above the least that is followed
    GRAZING = auto()  # how far a cycle keeps from the thresholds that it does not cross
    ORDER = auto()  # how far it is from the other thresholds when it crosses one
    REVERSAL = auto()  # the speed of a curve in its plane, which changes sign at a cusp


class Section(NamedTuple):
    """A value of u[axis] on which the stepper lands exactly."""

    axis: int
    value: float
    inward: int = 0  # at an end of the range, the side on which the range lies
    asked: bool = False  # the user wants the solutions here
    name: str = ""  # if it has one, it is a test function of that name


class LinearAlgebra(NamedTuple):
    """A bordered solve and a spectrum. Each makes its `Hook` from the kernels' record of a run."""

    solve: Callable[[Any], Hook]
    spectrum: Callable[[Any], Hook]
    leading: int | None = None  # how many eigenvalues or multipliers it gives, if not all
    batch: int = 512  # the most points in one call of the kernel

    def hooks(self, work: Record) -> dict[str, Hook]:
        return {"solve": self.solve(work), "spectrum": self.spectrum(work)}


class Dimensions(NamedTuple):
    unknowns: int  # at most
    margins: int
    own_tests: int
    record: int
    batch: int  # the points of one call of the kernel
    work: float  # for each unknown in one solve
    spectrum_effort: int  # as so many solves


def hook(entry: Entry, work: Record) -> Hook:
    return Hook(function=entry.address, work=work)


@lru_cache
def _layout(unknowns: int, tests: int, record: int, batch: int) -> Layout[Path]:
    vector, row = (padded(unknowns),), (padded(tests),)
    point = Layout(Point, tests=row, noise=row, record=(padded(record),), u=vector, tangent=vector)
    return Layout(
        Path,
        **dict.fromkeys(("section_axis", "section_value", "is_plain", "signs", "fired"), (tests,)),
        marks=(batch + 1, 2),
        spare=(WIDTH,),
        rows=(batch + 1, padded(record)),
        **dict.fromkeys(("weights", "heading", "border", "change"), vector),
        **dict.fromkeys(POINTS, point),
    )


class Continuation(ABC):
    """Load a solution, start, and advance until the branch ends. One thread at a time uses it."""

    OFFSETS: tuple[float, ...]  # the distances from a singular point at which a start is tried

    def __init__(
        self,
        setting: Setting,
        sections: Sequence[Section],
        dimensions: Dimensions,
        hooks: Mapping[str, Hook],
        code: NativeFunction | None = None,
    ) -> None:
        """`code` is the function of the model that the hooks call most."""
        self.setting, self._sections, self._unit = setting, list(sections), dimensions.work
        self._calls, self._code = 0, code
        watched = FIRST_OWN_TEST + dimensions.margins
        first = watched + dimensions.own_tests
        count = first + len(sections)
        self._path = path = _layout(
            dimensions.unknowns, count, dimensions.record, dimensions.batch
        ).new(
            size=dimensions.unknowns,
            record_size=dimensions.record,
            watched=watched,
            first_section=first,
            test_count=count,
            clear_margin=np.inf,
            row_limit=dimensions.batch,
            spectrum_effort=dimensions.spectrum_effort,
            **hooks,
        )
        path.section_axis[first:] = [section.axis for section in sections]
        path.section_value[first:] = [section.value for section in sections]
        path.is_plain[first:] = [not (s.inward or s.asked or s.name) for s in sections]
        self._tests: dict[str, range] = {
            TestFunction.BRANCHING: range(BRANCHING, BRANCHING + 1),
            TestFunction.FOLD: range(FOLD, FOLD + 1),
            TestFunction.SPECTRUM: range(FIRST_OWN_TEST, watched),
        }
        self._tests |= {s.name: range(k, k + 1) for k, s in enumerate(sections, first) if s.name}
        self._set_noise(range(first, count), ROUNDING * np.abs(path.section_value[first:]))
        # The tests that bound the range or the domain, with their signs inside it.
        self._inside = {k: s.inward for k, s in enumerate(sections, first) if s.inward}
        self._batches: list[Array] = []
        self._count = self._earlier = 0  # rows, and those before the latest advance
        self._history: History | None = None
        self._batches_in_history = 0

    def _set_noise(self, tests: range, level: float | Array) -> None:
        """For the last point, from which the stepper's others take it."""
        self._path.last.noise[tests.start : tests.stop] = level

    def _point(self, place: Place) -> Point:
        return getattr(self._path, place)  # type: ignore[no-any-return]

    def _call(self, function: Hook) -> int:
        return int(
            HOOK(function.function)(
                function.work.address, self._path.address, self._path.last.address
            )
        )

    @property
    def _is_brief(self) -> bool:
        return bool(self._path.size * self._unit < _LONG_SOLVE)

    def _run(self, entry: Entry) -> int:
        """Ctrl-C cannot reach a thread that is in a kernel, so long calls get their own."""
        self._calls += 1
        if self._is_brief:
            outcome = entry(self._path)
            if self._path.cancelled == INTERRUPTED:
                raise KeyboardInterrupt
            return outcome
        with ThreadPoolExecutor(1) as pool:
            try:
                return pool.submit(entry, self._path).result()
            except KeyboardInterrupt:
                self._path.cancelled = 1
                raise

    @property
    def work(self) -> float:
        """So far, in the units of `core.work`."""
        return float(self._path.effort * self._unit + 2 * CALL_WORK * self._calls)

    @property
    def event_work(self) -> float:
        """Of naming an event, with its normal form."""
        return event_work(len(self.setting.sizes))

    # --- Starting. Each way returns whether it worked. ---

    @abstractmethod
    def start_on_section(self, axis: int, side: int) -> bool:
        """Correct the loaded solution with u[axis] held, and head to one side of it."""

    @abstractmethod
    def start_along(self, tangent: Array, side: int) -> bool:
        """Start a little way from the loaded solution, in a direction that is known."""

    def start_beside(self, side: int) -> bool:
        """Start a little way from the loaded solution, at which tests or Newton's method fail."""
        return self._leave(side, self.OFFSETS)

    def _begin(self, pinned: int = UNPINNED, reach: float = 1.0) -> bool:
        """Correct `last`, and prepare to step along its tangent."""
        path = self._path
        path.pinned, path.step = pinned, reach
        if not self._run(stepper.begin):
            return False
        path.step = _FIRST_STEP * path.longest_step
        for test, sign in self._inside.items():
            path.signs[test] = sign
        return True

    def turn(self, side: int) -> bool:
        """Before the first step, reverse the direction if the side is negative."""
        if side < 0:
            self._path.last.tangent[: self._path.size] *= -1
        return side > 0 or self._begin()

    def _leave(self, side: int, offsets: Sequence[float]) -> bool:
        path, restore = self._path, self._checkpoint()
        tests, waiting = slice(path.first_section, path.test_count), list(offsets)
        gaps = path.last.u[path.section_axis[tests]] - path.section_value[tests]
        gaps *= np.abs(gaps) * np.sqrt(path.weights[path.section_axis[tests]]) > NEGLIGIBLE
        while waiting:
            offset = waiting.pop(0)
            restore()
            u, tangent = path.last.u[: path.size], path.last.tangent[: path.size]
            tangent *= side / self._length(tangent)
            u += offset * tangent
            if not self._begin(reach=5 * offset):
                continue
            if offset > NEGLIGIBLE and np.any(gaps * path.last.tests[tests] < 0):
                waiting.insert(0, offset / 10)  # or the section would be skipped
                continue
            path.step = offset
            return True
        return False

    def _checkpoint(self) -> Callable[[], None]:
        """A function that puts `last` back where it is now."""
        last, size = self._path.last, self._path.size
        u, tangent = last.u[:size].copy(), last.tangent[:size].copy()

        def restore() -> None:
            self._path.size = size
            last.u[:size], last.tangent[:size] = u, tangent

        return restore

    def is_outside(self) -> bool:
        """Whether the last point lies beyond the range or the domain."""
        last = self._path.last
        return any(sign * last.tests[k] < -last.noise[k] for k, sign in self._inside.items())

    def control(self, tolerance: float, longest_step: float | None = None) -> None:
        """Replace Newton's tolerance and the longest step, to compare with other programs."""
        path = self._path
        path.tolerance, path.longest_step = tolerance, longest_step or path.longest_step
        path.step = min(path.step, path.longest_step)

    # --- Stepping ---

    def advance(self) -> Outcome:
        self._keep_rows()
        self._path.mark_count, self._earlier = 0, self._count
        effort, outcome = self._path.effort, Outcome(self._run(stepper.advance))
        if self._code:
            self._code.used((self._path.effort - effort) * self._unit)
        self._keep_rows()
        return outcome

    def passed_sections(self) -> list[tuple[int, Section]]:
        """Those on which the latest `advance` has landed without a stop, each after its row."""
        path, first = self._path, self._path.first_section
        marks = path.marks[: path.mark_count].tolist()
        return [(self._earlier + row, self._sections[k - first]) for row, k in marks]

    def pass_corner(self) -> bool:
        """Go on beyond a corner at which the steps have stalled, if that can be done."""
        return False

    def linearise(self) -> None:
        """One bordered solve at the last point, which stays where it is."""
        self._call(self._path.solve)

    def measure(self) -> None:
        """The spectrum and the tests at the last point, from its linearisation."""
        self._call(self._path.spectrum)
        self._call(self._path.measure)

    @property
    def is_crawling(self) -> bool:
        return bool(self._path.step < _CRAWLING * self._path.longest_step)

    # --- The points so far ---

    def _keep_rows(self) -> None:
        path = self._path
        if count := path.row_count:
            self._batches.append(path.rows[:count, : path.record_size].copy())
            self._count, path.row_count = self._count + count, 0

    @property
    def count(self) -> int:
        self._keep_rows()
        return self._count

    @property
    def _latest_row(self) -> Array:
        self._keep_rows()
        return self._batches[-1][-1]  # type: ignore[no-any-return]

    def _rows(self) -> Array:
        self._keep_rows()
        return np.concatenate(self._batches)

    def samples(self) -> Samples:
        return self._samples(self._rows())

    @property
    def history(self) -> History:
        self._keep_rows()
        parts = [self._summary(rows) for rows in self._batches[self._batches_in_history :]]
        if parts or not self._history:
            parts = [self._history, *parts] if self._history else parts
            self._history = History(*map(np.concatenate, zip(*parts, strict=True)))
            self._batches_in_history = len(self._batches)
        return self._history

    @abstractmethod
    def _samples(self, rows: Array) -> Samples: ...

    @abstractmethod
    def _summary(self, rows: Array) -> History: ...

    def unstable(self, place: Place) -> float:
        """The count of unstable directions, as in `Samples`."""
        return float(self._point(place).record[UNSTABLE])

    def value(self, test: str, place: Place) -> float:
        return float(self._point(place).tests[self._tests[test].start])

    def tangent(self) -> Array:
        """At the start or the event, of length 1 in the metric."""
        path = self._path
        tangent = (path.event if path.pending else path.last).tangent[: path.size]
        return tangent / self._length(tangent)

    def _length(self, vector: Array) -> float:
        """Not by BLAS, whose threads would make the rounding depend on their number."""
        return float(np.sqrt((self._path.weights[: len(vector)] * vector**2).sum()))

    def slope_in_parameter(self) -> float:
        """At the last point; its sign says which way the first parameter moves."""
        return float(self._path.last.tangent[0])

    def heading(self) -> Array:
        """The tangent as a unit vector in scaled unknowns."""
        return self.tangent() * np.sqrt(self._path.weights[: self._path.size])

    # --- The latest event ---

    def fired(self, test: str) -> int:
        """How many test functions of this name change sign at the event."""
        tests = self._tests.get(test)
        return int(self._path.fired[tests.start : tests.stop].sum()) if tests else 0

    def fired_tests(self) -> frozenset[str]:
        fired = self._path.fired.nonzero()[0].tolist()
        return frozenset(name for k in fired for name, tests in self._tests.items() if k in tests)

    def crossed_sections(self) -> list[Section]:
        crossed = self._path.fired[self._path.first_section :].nonzero()[0]
        return [self._sections[k] for k in crossed]

    @property
    def uncertainty(self) -> float:
        """The width of the event's bracket, in arclength."""
        return float(self._path.uncertainty)

    def slope(self, test: str) -> float:
        """How fast a test function passes through zero, in arclength."""
        path, k = self._path, self._tests[test].start
        return float(abs(path.right.tests[k] - path.left.tests[k]) / (path.uncertainty + TINY))

    def jumps(self, test: str) -> bool:
        """Whether a test changes sign without meeting zero: at a kink, a pole, or in noise."""
        path, tests = self._path, self._tests[test]
        fired = tests.start + path.fired[tests.start : tests.stop].nonzero()[0]
        across = np.abs(path.right.tests[fired] - path.left.tests[fired])
        whole = np.abs(path.trial.tests[fired] - path.before.tests[fired])
        narrow = path.uncertainty < VISIBLE * path.trial.s
        return bool(narrow and np.any(across > _JUMP * whole + path.right.noise[fired] / VISIBLE))
