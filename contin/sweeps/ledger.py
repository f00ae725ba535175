"""The growing CSV of a sweep, with a bookmark from which a killed sweep resumes.

Rows are appended and flushed, then the bookmark is replaced. Whatever lies beyond the bookmark is
cut off on resuming, so no row is lost or doubled.
"""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from branches.errors import InputError
from branches.files import replacing


class Ledger:
    def __init__(self, file: BinaryIO, path: Path, fingerprint: str, header: str) -> None:
        self._file, self._bookmark = file, path.with_suffix(".resume.json")
        size = file.seek(0, os.SEEK_END)
        self._state = {"sweep": fingerprint, "bytes": 0, "sets": 0, "failed": 0}
        if size:
            try:
                saved = json.loads(self._bookmark.read_bytes())
                fits = saved["sweep"] == fingerprint and saved["bytes"] <= size
            except (OSError, ValueError, KeyError, TypeError):
                fits = False
            if not fits:
                raise InputError(
                    f"{path} holds another sweep, or was edited. Move it, or choose another folder."
                )
            self._state = saved
        file.truncate(self._count("bytes"))
        if not self._count("bytes"):
            self.append("", 0, 0)
            self.append(header, 0, 0)

    def _count(self, key: str) -> int:
        return int(str(self._state[key]))

    @property
    def sets(self) -> int:
        return self._count("sets")

    @property
    def failed(self) -> int:
        return self._count("failed")

    def append(self, text: str, sets: int, failed: int) -> None:
        written = self._file.write(text.encode())
        self._file.flush()
        os.fsync(self._file.fileno())
        for key, more in (("bytes", written), ("sets", sets), ("failed", failed)):
            self._state[key] = self._count(key) + more
        with replacing(self._bookmark) as file:
            file.write(json.dumps(self._state).encode())


@contextlib.contextmanager
def opened(path: Path, fingerprint: str, header: str) -> Iterator[Ledger]:
    try:
        with path.open("ab") as file:
            if hasattr(os, "lockf"):
                try:
                    os.lockf(file.fileno(), os.F_TLOCK, 0)
                except (BlockingIOError, PermissionError):
                    raise InputError(f"Another sweep is writing {path}.") from None
            yield Ledger(file, path, fingerprint, header)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
