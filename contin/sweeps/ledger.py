"""The growing CSV of a sweep, with a bookmark from which a killed sweep resumes.

Rows are appended and flushed, then the bookmark is replaced. Whatever lies beyond the bookmark is
cut off on resuming, so no row is lost or doubled.

To change earlier rows, the CSV's new tail is first written to a file of its own. The bookmark then
moves back to where the tail belongs, and says that it waits. Appending it can be repeated.
"""

import bisect
import contextlib
import csv
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from branches.errors import InputError
from branches.files import replacing, sync_folder


class _Bookmark(NamedTuple):
    sweep: str  # its fingerprint
    bytes: int = 0
    sets: int = 0
    failed: int = 0
    tail_waits: bool = False


class _Row(NamedTuple):
    offset: int
    number: int  # of its set; 0 for the headings
    raw: bytes

    @property
    def cells(self) -> list[str]:
        return next(csv.reader([self.raw.decode(errors="replace")]))


class Ledger:
    """`former` has other fingerprints of this sweep, each with the sets that it had too many."""

    def __init__(
        self,
        file: BinaryIO,
        path: Path,
        fingerprint: str,
        header: str,
        former: Mapping[str, Sequence[int]],
    ) -> None:
        self._file, self._path = file, path
        self._bookmark = path.with_suffix(".resume.json")
        self._tail = path.with_suffix(".resume.rows")
        self._status = header.split(",").index("status")
        self._state = _Bookmark(fingerprint)
        if size := file.seek(0, os.SEEK_END):
            self._state = self._saved([fingerprint, *former], size)
        self._settle()
        if not self._state.bytes:
            self._state = _Bookmark(fingerprint)
            self.append("", 0, 0)
            sync_folder(path.parent)  # rows without a bookmark would be refused
            self.append(header, 0, 0)
        if self._state.sweep != fingerprint:
            self._remove(former[self._state.sweep], fingerprint)

    def _saved(self, fingerprints: Sequence[str], size: int) -> _Bookmark:
        with contextlib.suppress(OSError, ValueError, TypeError):
            saved = _Bookmark(**json.loads(self._bookmark.read_bytes()))
            is_whole = saved.bytes <= size and (not saved.tail_waits or self._tail.is_file())
            if saved.sweep in fingerprints and is_whole:
                return saved
        raise self._foreign()

    def _foreign(self) -> InputError:
        return InputError(
            f"{self._path} holds another sweep, or was edited. Move it, or choose another folder."
        )

    @property
    def sets(self) -> int:
        return self._state.sets

    @property
    def failed(self) -> int:
        return self._state.failed

    def append(self, text: str, sets: int, failed: int) -> None:
        self._file.write(text.encode())
        state = self._state._replace(sets=self.sets + sets, failed=self.failed + failed)
        self._mark(state._replace(bytes=self._flushed_size()))

    def failed_with(self, messages: Sequence[str]) -> list[int]:
        """The numbers of the sets that failed with one of these messages."""
        endings = tuple(f",{message}\n".encode() for message in messages)
        rows = self._rows() if self.failed else ()
        return [row.number for row in rows if row.raw.endswith(endings)]

    def replace_failed(self, found: Mapping[int, tuple[str, int]]) -> None:
        """Put new lines, and whether it failed again, in the place of each set's one row."""
        start = next(row.offset for row in self._rows() if row.number in found)
        tail = (
            found[row.number][0].encode() if row.number in found else row.raw
            for row in self._rows(start)
        )
        mended = sum(not failed for _, failed in found.values())
        self._rewrite(tail, self._state._replace(bytes=start, failed=self.failed - mended))

    def _remove(self, numbers: Sequence[int], fingerprint: str) -> None:
        """Take out these sets, and number the rest anew."""
        gone = set(numbers)
        rows = [row for row in self._rows() if row.number in gone]
        failed = {row.number for row in rows if row.cells[self._status] == "failed"}
        start = next((row.offset for row in rows), self._state.bytes)
        tail = (
            b"%d,%s" % (row.number - bisect.bisect(numbers, row.number), row.raw.partition(b",")[2])
            for row in self._rows(start)
            if row.number not in gone
        )
        sets = self.sets - bisect.bisect(numbers, self.sets)
        self._rewrite(tail, _Bookmark(fingerprint, start, sets, self.failed - len(failed)))

    def _rows(self, offset: int = 0) -> Iterator[_Row]:
        """Read through the same file, since closing another would release the lock."""
        self._file.seek(offset)
        raw = b""
        for line in self._file:
            raw += line
            if raw.count(b'"') % 2 == 0:  # or else a quoted cell goes on
                number = raw.partition(b",")[0]
                if offset and not number.isdigit():
                    raise self._foreign()
                yield _Row(offset, int(number) if offset else 0, raw)
                offset, raw = offset + len(raw), b""

    def _rewrite(self, tail: Iterable[bytes], state: _Bookmark) -> None:
        with replacing(self._tail) as file:
            file.writelines(tail)
        sync_folder(self._path.parent)
        self._mark(state._replace(tail_waits=True))
        self._settle()

    def _settle(self) -> None:
        """Make the CSV what the bookmark says."""
        sync_folder(self._path.parent)
        self._file.truncate(self._state.bytes)
        self._file.seek(0, os.SEEK_END)
        if self._state.tail_waits:
            with self._tail.open("rb") as tail:
                shutil.copyfileobj(tail, self._file)
            self._mark(self._state._replace(bytes=self._flushed_size(), tail_waits=False))
            sync_folder(self._path.parent)
        self._tail.unlink(missing_ok=True)

    def _flushed_size(self) -> int:
        self._file.flush()
        os.fsync(self._file.fileno())
        return self._file.seek(0, os.SEEK_END)

    def _mark(self, state: _Bookmark) -> None:
        with replacing(self._bookmark) as file:
            file.write(json.dumps(state._asdict()).encode())
        self._state = state


@contextlib.contextmanager
def opened(
    path: Path, fingerprint: str, header: str, former: Mapping[str, Sequence[int]]
) -> Iterator[Ledger]:
    try:
        with path.open("a+b") as file:
            if hasattr(os, "lockf"):
                try:
                    file.seek(0)  # a lock reaches from here to the end
                    os.lockf(file.fileno(), os.F_TLOCK, 0)
                except (BlockingIOError, PermissionError):
                    raise InputError(f"Another sweep is writing {path}.") from None
            yield Ledger(file, path, fingerprint, header, former)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
