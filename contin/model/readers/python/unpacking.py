"""The names that a function gives to the entries of a sequence, as in `x, y = u` or `a = p[0]`."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from types import FrameType
from typing import Any


class _Entry(float):
    """A number that is known by its identity."""


class _Watched(list[_Entry]):
    """Keeps the frames that read it, and with them their local variables."""

    def __init__(self, entries: Sequence[_Entry]) -> None:
        super().__init__(entries)
        self.readers: dict[FrameType, None] = {}

    def __iter__(self) -> Iterator[_Entry]:
        self.readers[sys._getframe(1)] = None
        return super().__iter__()

    def __getitem__(self, index: Any) -> Any:
        self.readers[sys._getframe(1)] = None
        return super().__getitem__(index)


def unpacked_names(run: Callable[[Any], Any], values: Sequence[float]) -> list[str]:
    """The local variable that `run` puts each entry in, or "". It needs no source code."""
    entries = [_Entry(value) for value in values]
    watched = _Watched(entries)
    with contextlib.suppress(Exception):  # a list is no array, but unpacking comes first
        run(watched)
    holders: dict[int, str] = {}
    for frame in watched.readers:
        if not frame.f_code.co_name.endswith(("comp>", "genexpr>")):
            for name, value in frame.f_locals.items():
                if name.strip("_") and name not in holders.values():
                    holders.setdefault(id(value), name)
    return [holders.get(id(entry), "") for entry in entries]
