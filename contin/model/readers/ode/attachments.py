"""Files that a model names: its tables and includes. They join its text as `#@ file` lines.

So the text alone is the whole model, in a saved diagram and on a sweep's workers.
"""

import json
import re
from pathlib import Path

from contin.model.readers.ode.lines import INCLUDE, physical_lines
from contin.model.readers.ode.syntax import Place
from contin.model.readers.text import read_text

_TABLE = re.compile(r"\s*t\w*\s+\w+\s+([^\s%@#]+)\s*(?:#.*)?", re.I)
_ATTACHED = re.compile(r'#@ file ("(?:[^"\\]|\\.)*") (".*")')


def quoted(text: str) -> str:
    """Any text as one JSON string, without the signs that mean something in an .ode file."""
    return re.sub(r"[#\[\]]", lambda sign: f"\\u{ord(sign[0]):04x}", json.dumps(text))


def unquoted(text: str, place: Place) -> str:
    try:
        return str(json.loads(text))
    except ValueError:
        raise place.error("expected text in double quotes.") from None


def attachments(text: str, origin: str) -> dict[str, str]:
    found = {}
    for number, line in enumerate(physical_lines(text) if "#@ file" in text else (), 1):
        if match := _ATTACHED.fullmatch(line):
            name, contents = (unquoted(part, Place(origin, number)) for part in match.groups())
            found[name] = contents
    return found


def with_attachments(text: str, path: Path) -> str:
    """Only the model's own folder is read: a stranger's model must not pull in other files."""
    folder, files, waiting = path.parent.resolve(), attachments(text, str(path)), [text]
    for source in waiting:
        for line in physical_lines(source):
            match = INCLUDE.fullmatch(line.rstrip()) or _TABLE.fullmatch(line)
            if match and match[1] not in files and _lies_in(folder, match[1]):
                files[match[1]] = contents = read_text(folder / match[1])
                text += f"\n#@ file {quoted(match[1])} {quoted(contents)}"
                waiting += [contents] * (match.re is INCLUDE)
    return text


def _lies_in(folder: Path, name: str) -> bool:
    try:
        return (folder / name).resolve().is_relative_to(folder) and (folder / name).is_file()
    except (OSError, RuntimeError, ValueError):
        return False
