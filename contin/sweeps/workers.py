"""Where a sweep's work runs: in processes on this machine, or on a Dask cluster."""

import contextlib
import logging
import os
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from typing import Any, Protocol

from branches import InputError
from contin.core.compiling.cache import FOR_DELAYS, UNITS, compile_missing
from contin.explore.threads import core_count

_STARTS = 3  # tries to start one local worker
_IDLE_SECONDS = 10  # after which a local worker leaves, as when its sweep was killed
_CONNECT_SECONDS = 10
_POLL_SECONDS = 2  # between counts of a cluster's workers


class WorkerDied(Exception):
    """The work was lost with its worker. It need not have been the cause."""


class Workers(Protocol):
    @property
    def count(self) -> int:
        """How many pieces of work can run at once."""

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """A future, for `result`."""

    def result(self, future: Any) -> Any:
        """Waits. Raises `WorkerDied`, or `InputError` if the sweep cannot go on."""


def _failure(error: Exception, advice: str = "") -> InputError:
    return InputError(f"The workers failed: {error!r}. {advice}Run the sweep again to resume.")


class _Process:
    """A pool of one, since a pool that loses a worker drops the work of all the others too."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._lock, self._is_closed = threading.Lock(), False

    def run(self, work: Callable[..., Any], *arguments: Any) -> Any:
        self._start()
        try:
            return self._pool.submit(work, *arguments).result()
        except BrokenExecutor:
            raise WorkerDied from None

    def _start(self) -> None:
        """Work is blamed only for the death of a worker that has just answered."""
        import loky

        for _ in range(_STARTS):
            with contextlib.suppress(BrokenExecutor):
                with self._lock:
                    if self._is_closed:
                        break
                    self._pool = self._pool or loky.ProcessPoolExecutor(
                        1, timeout=_IDLE_SECONDS, env={"OPENBLAS_NUM_THREADS": "1"}
                    )
                    answer = self._pool.submit(_process_number)
                answer.result()
                return
            self._pool = None
        raise InputError("The worker processes die as they start. Run the sweep again to resume.")

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if pool := self._pool:
                pool.shutdown(kill_workers=True)


def _process_number() -> int:
    """To call this, a worker must import contin."""
    return os.getpid()


class _Local:
    def __init__(self) -> None:
        self.count = core_count()
        self._processes = [_Process() for _ in range(self.count)]
        self._idle = queue.LifoQueue[_Process]()
        for process in self._processes:
            self._idle.put(process)
        self._threads = ThreadPoolExecutor(self.count)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        return self._threads.submit(self._run, work, *arguments)

    def _run(self, work: Callable[..., Any], *arguments: Any) -> Any:
        process = self._idle.get()
        try:
            return process.run(work, *arguments)
        finally:
            self._idle.put(process)

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except (WorkerDied, InputError):
            raise
        except Exception as error:
            raise _failure(error) from error

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes:
            process.close()


class _CallOnLoading:
    """Loading its pickle makes the call.

    A scheduler unpickles each task, and would have to import contin for that. This way the task is
    `pickle.loads` of some bytes, which only the worker looks into.
    """

    def __init__(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call = work, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.count, self._counted = -1, time.monotonic()
        self._recount()

    def _recount(self) -> None:
        """Workers may yet come, as from a batch queue, so having none is no error."""
        with self._connected():
            before, self.count = self.count, sum(self._client.nthreads().values())
        self._counted, tell = time.monotonic(), logging.getLogger("contin").warning
        if before and not self.count:
            tell(
                "The scheduler has no workers%s, so the sweep waits. Start some: dask worker %s",
                *(" left" * (before > 0), self._address),
            )
        elif self.count and not before:
            tell("The scheduler has workers now, and the sweep goes on.")

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self._lost() from error

    def _lost(self) -> InputError:
        return InputError(f"Lost the scheduler at {self._address}. Run the sweep again to resume.")

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        call = pickle.dumps(_CallOnLoading(work, arguments))
        with self._connected():
            return self._client.submit(pickle.loads, call, key=f"contin-{uuid.uuid4().hex}")

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            if time.monotonic() - self._counted >= _POLL_SECONDS:
                self._recount()
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise _failure(future.exception()) from None
            except KilledWorker:
                raise WorkerDied from None
            except (ImportError, AttributeError) as error:
                advice = "Install the same version of contin on every worker. "
                raise _failure(error, advice) from error
            except Exception as error:
                raise (_failure(error) if future.status == "error" else self._lost()) from error


@contextlib.contextmanager
def started(scheduler: str | None, has_delays: bool) -> Iterator[Workers]:
    if not scheduler:
        needed = [unit for unit in UNITS if has_delays or unit not in FOR_DELAYS]
        compile_missing(needed)  # once, and not in every worker
        with contextlib.closing(_Local()) as local:
            yield local
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield _Cluster(client, scheduler)
