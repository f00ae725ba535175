"""Independent jobs on all cores. The compiled core releases the interpreter's lock."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Job = TypeVar("Job")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that may be used: CONTIN_THREADS, or all."""
    wanted = os.environ.get("CONTIN_THREADS", "")
    if wanted.isdecimal() and int(wanted):
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    work: Callable[[Job], Result], jobs: Iterable[Job], cancelled: threading.Event | None = None
) -> list[Result]:
    """The results in the order of the jobs. `cancelled` tells running jobs about Ctrl-C."""

    def quietly(job: Job) -> Result:
        with np.errstate(all="ignore"):
            return work(job)

    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(quietly, jobs))
    except BaseException:
        if cancelled:
            cancelled.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
