"""What a caller asks of an exploration."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from contin.model.values import Array
from contin.problems.contract import Solution


class Plan(NamedTuple):
    """What to explore, and how to report on the way."""

    asked: Sequence[tuple[int, float]] = ()
    cycles: bool = True
    doublings: int = 3
    progress: Callable[[str], None] = lambda text: None
    cancelled: threading.Event = threading.Event()
    search: bool = True
    switches: bool = True  # to the branches that begin at special points
    starts: Sequence[Solution] = ()
    # A cascade is followed only from cycles that are stable over this share of the range.
    least_window: float = 0
    hints: Sequence[Array] = ()  # states near which solutions are likely
    budget: float = 1.0  # times the usual work
    judge: Callable[[Any], Any] = lambda graph: None  # what a plane keeps of each line's graph

    def report(self, text: str) -> None:
        """Show progress, and stop if Ctrl-C has reached another thread."""
        if self.cancelled.is_set():
            raise KeyboardInterrupt
        self.progress(text)
