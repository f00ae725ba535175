"""The files that a command writes."""

import argparse
import contextlib
import hashlib
import os
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from branches.errors import InputError
from branches.files import writable_folder
from contin.cli.options import FORMATS, tell

_STALE = "stale"  # the folder for what an earlier result leaves behind


def figure_endings(*names: str) -> list[str]:
    return [f"{name}.{kind}" for name in names for kind in FORMATS]


def _contents(path: Path) -> object:
    """What tells two results apart. A saved diagram also holds the date, which does not."""
    with contextlib.suppress(OSError, zipfile.BadZipFile):
        if path.suffix == ".contin":
            with zipfile.ZipFile(path) as archive:
                return [member.CRC for member in archive.infolist()]
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    return None


class Output:
    """The files of one command, which all start with the model's name."""

    def __init__(self, options: argparse.Namespace, name: str) -> None:
        self.folder, self._format = writable_folder(options.out), options.format
        self._stem, self._written = re.sub(r"[^\w.-]", "_", name)[:100], list[Path]()
        self._set_aside: list[Path] = []

    def path(self, ending: str) -> Path:
        return self.folder / f"{self._stem}{ending}"

    def file(self, ending: str) -> Path:
        self._written.append(self.path(ending))
        return self._written[-1]

    def result(self, ending: str, write: Any, companions: Iterable[str]) -> None:
        """Write the main file. If it replaces another result, set aside that one's companions."""
        path = self.file(ending)
        earlier = _contents(path)
        since = path.stat().st_mtime if earlier else 0
        write(path)
        if not earlier:
            return
        if earlier == _contents(path):
            os.utime(path, (since, since))  # its companions stay younger than it
            return
        for companion in companions:
            # A file that is just NAME.pdf, and older than the result, is likely the user's own.
            old = self.path(companion)
            if old.is_file() and (companion[0] == "-" or old.stat().st_mtime >= since):
                try:
                    old.replace(writable_folder(self.folder / _STALE) / old.name)
                except OSError as error:
                    raise InputError(
                        f"Cannot move {old}, which is stale: {error.strerror}."
                    ) from None
                self._set_aside.append(old)

    def figure(self, figure: Any, ending: str = "") -> None:
        from branches.figures.style import save_figure

        save_figure(figure, self.file(f"{ending}.{self._format}"))

    def report(self, warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> None:
        for replaced in (path for path in self._set_aside if path in self._written):
            (self.folder / _STALE / replaced.name).unlink(missing_ok=True)
        if self._set_aside:
            with contextlib.suppress(OSError):
                (self.folder / _STALE).rmdir()  # if it is empty
        if names := [path.name for path in self._set_aside if path not in self._written]:
            notes = [*notes, f"An earlier run's {', '.join(names)} went to {self.folder / _STALE}."]
        for line in [*(f"note: {n}" for n in notes), *(f"warning: {w}" for w in warnings)]:
            tell(line)
        tell("wrote " + ", ".join(map(str, self._written)))
