"""Threads take turns at Python, and give way only while they are in a long kernel.

NumPy releases the interpreter's lock in many calls that take a microsecond. Left to that lock, two
threads change places thousands of times a second, and together are slower than one.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

_own = threading.local()


@contextlib.contextmanager
def taking(turn: "threading.Lock") -> Iterator[None]:
    """With the other threads that share this lock."""
    with turn:
        _own.turn = turn
        try:
            yield
        finally:
            _own.turn = None


def giving_way(call: Callable[..., int], *arguments: Any) -> int:
    """The caller must hold no other lock."""
    if (turn := getattr(_own, "turn", None)) is None:
        return call(*arguments)
    turn.release()
    try:
        return call(*arguments)
    finally:
        turn.acquire()
