"""Files that end in a checksum. LLVM trusts an object file, and crashes on a damaged one."""

import hashlib
from pathlib import Path

from branches.files import replacing, sync_folder

_SEAL_BYTES = hashlib.sha256().digest_size


def _seal(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that one unit's code cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + content).digest()


def write_sealed(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content + _seal(path, content))
    sync_folder(path.parent)


def read_sealed(path: Path) -> bytes | None:
    """The content, or None if the file is missing, unreadable or damaged."""
    try:
        raw = path.read_bytes()
    except OSError:
        return None
    content = raw[:-_SEAL_BYTES]
    return content if raw[-_SEAL_BYTES:] == _seal(path, content) else None
