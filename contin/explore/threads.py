"""Independent jobs on all cores. The compiled core releases the interpreter's lock."""

import os
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

Job = TypeVar("Job")
Result = TypeVar("Result")
_SLOW = 0.004  # seconds. Shorter jobs are mostly Python, which only one thread can run at a time
_AHEAD, _TO_END = "contin-ahead", 0.05  # the name of such threads; seconds for a dropped job to end
_own = threading.local()


def core_count() -> int:
    """The cores that may be used: CONTIN_THREADS, or all."""
    wanted = os.environ.get("CONTIN_THREADS", "")
    if wanted.isdecimal() and int(wanted):
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def keep_to_this_thread() -> None:
    """For work that is one of many, which others have already spread over the cores."""
    _own.is_worker = True


def spare_cores() -> int:
    """A job that is itself one of several has none."""
    return 0 if getattr(_own, "is_worker", False) else core_count() - 1


def is_only_thread() -> bool:
    """Once those that have worked ahead have ended."""
    for thread in threading.enumerate():
        if thread.name.startswith(_AHEAD):
            thread.join(_TO_END)
    return threading.active_count() == 1


def as_worker(work: Callable[[Job], Result], job: Job) -> Result:
    was_worker, _own.is_worker = getattr(_own, "is_worker", False), True
    try:
        with np.errstate(all="ignore"):
            return work(job)
    finally:
        _own.is_worker = was_worker


def in_parallel(
    work: Callable[[Job], Result], jobs: Iterable[Job], cancelled: threading.Event | None = None
) -> list[Result]:
    """The results in the order of the jobs. `cancelled` tells running jobs about Ctrl-C."""
    if len(jobs := list(jobs)) < 2 or not spare_cores():
        with np.errstate(all="ignore"):
            return [work(job) for job in jobs]
    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(lambda job: as_worker(work, job), jobs))
    except BaseException:
        if cancelled:
            cancelled.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Begun(NamedTuple, Generic[Result]):
    work: Callable[[threading.Event], Result]
    dropped: threading.Event
    future: Future[Result]


class Lookahead(Generic[Result]):
    """Does jobs on the spare cores before it is certain that they are needed.

    A job must change nothing, and give what the caller would have got by doing it in its turn. So
    the clock and the number of cores decide only how soon a result is there. A job gets an event
    that says when it has been dropped.
    """

    def __init__(self, is_allowed: bool = True) -> None:
        self._spare, self._begun = spare_cores() * is_allowed, dict[Hashable, _Begun[Result]]()
        self._pools: list[ThreadPoolExecutor] = []  # the second stands in for a caller that waits
        self._since, self._was_slow = time.perf_counter(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.offer({})
        for pool in self._pools:
            pool.shutdown(wait=False, cancel_futures=True)

    @property
    def room(self) -> int:
        """For how many jobs an offer is worth making: none, while jobs are quick."""
        is_slow = self._was_slow or time.perf_counter() - self._since > _SLOW
        return (2 * self._spare + 1) * bool(self._spare and is_slow)

    def offer(self, jobs: Mapping[Hashable, Callable[[threading.Event], Result]]) -> None:
        """The likeliest first. They take the place of earlier ones that are not yet done."""
        for key in [k for k, job in self._begun.items() if not (k in jobs or job.future.done())]:
            (begun := self._begun.pop(key)).dropped.set()
            begun.future.cancel()
        for key, work in jobs.items():
            if key not in self._begun:
                self._begun[key] = self._submitted(0, work)

    def _submitted(self, pool: int, work: Callable[[threading.Event], Result]) -> _Begun[Result]:
        self._pools = self._pools or [ThreadPoolExecutor(n, _AHEAD) for n in (self._spare, 1)]
        dropped = threading.Event()
        return _Begun(work, dropped, self._pools[pool].submit(as_worker, work, dropped))

    def result(
        self,
        key: Hashable,
        work: Callable[[], Result],
        offer_more: Callable[[], None],
        holds: Callable[[Result], bool] = lambda result: True,
    ) -> Result:
        """That of the job with this key, if it was begun and still `holds`; or else of `work`."""
        begun, self._since = self._begun.pop(key, None), time.perf_counter()
        begun = None if begun is None or begun.future.cancel() else begun
        try:
            offer_more()
            if begun and not self._has_failed(begun) and holds(result := begun.future.result()):
                return result
        except BaseException:
            if begun:
                begun.dropped.set()
            raise
        result = work()
        self._was_slow = time.perf_counter() - self._since > _SLOW
        return result

    def _has_failed(self, begun: _Begun[Result]) -> bool:
        """It waits. An error counts only if the job meets it in its turn too."""
        for key, other in () if begun.future.done() else self._begun.items():
            if other.future.cancel():
                self._begun[key] = self._submitted(1, other.work)
                break
        return begun.future.exception() is not None
