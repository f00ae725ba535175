"""The cache of compiled kernels.

A unit is a module with entries. Its machine code is kept in the user's cache folder, under a key
that covers the processor, LLVM and the source of every core module that the unit imports.
"""

import atexit
import functools
import hashlib
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from contin.host import MachineCode, description

UNITS = tuple(f"contin.core.{name}" for name in ("periodic", "algebraic", "stepper", "integrate"))
_FOLDER = Path(__file__).parent
_lock = threading.Lock()
_loaded: dict[str, MachineCode] = {}


@functools.cache
def cache_folder() -> Path:
    """The first folder that can be written: CONTIN_CACHE, the user's cache, a temporary one."""
    shared = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    folder = Path(os.environ.get("CONTIN_CACHE") or Path(os.path.expanduser(shared), "contin"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not all(_path(folder, unit).is_file() for unit in UNITS):
            tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        logging.getLogger("contin").warning(
            "Cannot write to %s, so every run compiles. Set CONTIN_CACHE to another folder.", folder
        )
        folder = Path(tempfile.mkdtemp(prefix="contin-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["CONTIN_CACHE"] = str(folder)  # for worker processes
    return folder


def _path(folder: Path, unit: str) -> Path:
    name = unit.rpartition(".")[2]
    digest, names = hashlib.sha256(description().encode()), [name, "compiler"]
    for module in names:
        source = (_FOLDER / f"{module}.py").read_bytes()
        digest.update(source)
        imported = re.findall(r"^from contin\.core\.(\w+)", source.decode(), re.MULTILINE)
        names += [other for other in dict.fromkeys(imported) if other not in names]
    return folder / f"{name}-{digest.hexdigest()[:20]}.o"


def compile_missing() -> None:
    """Compile the units that the cache lacks, side by side."""
    missing = [unit for unit in UNITS if not _path(cache_folder(), unit).is_file()]
    if not missing:
        return
    logging.getLogger("contin").warning("Compiling the numerical core. This happens once.")
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": str(_FOLDER.parents[1])}
    command = [sys.executable, "-P", "-m", "contin.core.compiler"]
    jobs = [
        subprocess.Popen(
            [*command, unit, str(_path(cache_folder(), unit))],
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        for unit in missing
    ]
    try:
        for job in jobs:
            errors = job.communicate()[1]
            if job.returncode:
                raise RuntimeError(f"Compiling the numerical core failed:\n{errors}")
    finally:
        for job in jobs:
            job.kill()


def load_unit(unit: str) -> MachineCode:
    with _lock:
        if not _loaded:
            compile_missing()
        if unit not in _loaded:
            _loaded[unit] = MachineCode(object_code=_path(cache_folder(), unit).read_bytes())
        return _loaded[unit]
