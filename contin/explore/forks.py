"""Independent jobs that are mostly Python, in copies of this process.

Threads gain nothing on such jobs. A copy has the model and its machine code at once, but is safe
only on Linux, and while no other thread runs. Elsewhere the jobs go to threads.
"""

import contextlib
import gc
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, Generic, NoReturn

from contin.explore.threads import Job, Result, as_worker, in_parallel, is_only_thread, spare_cores

_TICKET, _MOST_TICKETS = 2, 2048  # bytes; and so many fit into the smallest pipe


def only_here(function: Callable[[Job], None]) -> Callable[[Job], None]:
    """The function, but in the copies it does nothing."""
    process = os.getpid()
    return lambda job: function(job) if os.getpid() == process else None


def _is_alone() -> bool:
    """Of libraries' threads too, whose locks a copy would wait on for ever."""
    with contextlib.suppress(OSError):
        return len(os.listdir("/proc/self/task")) == 1
    return False


class _Team(Generic[Job, Result]):
    """Whoever is free takes the next ticket from a pipe. A copy writes its results to a file."""

    def __init__(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> None:
        self._work, self._jobs, self._copies = work, jobs, dict[int, IO[bytes]]()
        self._tickets, writing = os.pipe()
        numbers = range(min(len(jobs), _MOST_TICKETS))
        os.write(writing, b"".join(number.to_bytes(_TICKET) for number in numbers))
        os.close(writing)

    def results(self) -> Iterator[tuple[int, Result]]:
        """Of the jobs that fall to this process, each after its position."""
        while ticket := os.read(self._tickets, _TICKET):
            for k in range(int.from_bytes(ticket), len(self._jobs), _MOST_TICKETS):
                yield k, as_worker(self._work, self._jobs[k])

    def add_copy(self) -> bool:
        """Whether that worked. OpenBLAS ends its threads for a fork, so look for others after."""
        with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore"):
            file, parent = open(os.memfd_create("results"), "w+b"), os.getpid()
            try:
                self._copies[os.fork() or self._serve(file, parent)] = file
            finally:
                if os.getpid() != parent:  # Ctrl-C came at once
                    os._exit(1)
            return _is_alone()
        return False

    def _serve(self, file: IO[bytes], parent: int) -> NoReturn:
        """After any error it just ends. The parent then does that job, and meets the error."""
        try:
            gc.freeze()  # the parent's garbage is not for a copy to finalise
            for result in self.results():
                file.write(pickle.dumps(result))
                file.flush()
                if os.getppid() != parent:
                    break
        finally:
            os._exit(0)

    def gathered(self, waits: bool) -> dict[int, Result]:
        """What the copies have finished. They are gone afterwards."""
        found: dict[int, Result] = {}
        for process, file in list(self._copies.items()):
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                if not waits:
                    os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)
            with self._copies.pop(process), contextlib.suppress(EOFError, pickle.UnpicklingError):
                file.seek(0)
                while True:
                    found.update([pickle.load(file)])
        return found

    def close(self) -> None:
        os.close(self._tickets)


def in_copies(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    cancelled: threading.Event,
    is_allowed: bool = True,
    from_copies: dict[int, Any] | None = None,
) -> list[Result]:
    """As `in_parallel`. A job must change nothing that matters, and its result must pickle.

    `from_copies` gets their results by position, even after Ctrl-C.
    """
    count, found = min(spare_cores(), len(jobs) - 1), dict[int, Result]()
    others = {} if from_copies is None else from_copies
    if is_allowed and count > 0 and sys.platform == "linux" and is_only_thread():
        with contextlib.closing(_Team(work, jobs)) as team:
            try:
                if team.add_copy():
                    for _ in range(count - 1):
                        team.add_copy()
                    found.update(team.results())
                    others |= team.gathered(waits=True)
            finally:
                others |= team.gathered(waits=False)
    found |= others
    left = [k for k in range(len(jobs)) if k not in found]
    found |= zip(left, in_parallel(work, [jobs[k] for k in left], cancelled), strict=True)
    return [found[k] for k in range(len(jobs))]
