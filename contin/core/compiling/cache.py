"""The cache of compiled kernels.

A unit is a module with entries. Its machine code is kept in the user's cache folder, under a key
that covers all that goes into it: the processor, the versions of Python, Numba and llvmlite, and
the source of the unit, of the compiler and of every module that they import. Each file is
verified when it is read, and a damaged one is compiled again.
"""

import atexit
import functools
import hashlib
import importlib.metadata
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

from contin.core.compiling.sealing import read_sealed, write_sealed
from contin.host import MachineCode, description

UNITS = (
    "contin.core.collocation.hooks",
    "contin.core.delays.hooks",
    "contin.core.integration.integrate",
    "contin.core.algebraic.hooks",
    "contin.core.stepping.stepper",
    "contin.core.algebraic.descent",
)
FOR_DELAYS = ("contin.core.delays.hooks",)  # which few models need, so a first run does not wait
COMPILER = "contin.core.compiling.compiler"
TESTED_NUMBA = "numba>=0.62,<0.69"  # as in pyproject.toml
CANNOT_WRITE = 73  # the compiler's exit status when only the writing failed
_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^ *from (contin[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_lock = threading.Lock()
_verified: dict[str, bytes] = {}
_loaded: dict[str, MachineCode] = {}


class CompileError(RuntimeError):
    """The numerical core cannot be compiled with the packages that are installed, or not stored."""


def cache_folder() -> Path:
    """CONTIN_CACHE, or else a folder in the user's cache."""
    shared = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(os.environ.get("CONTIN_CACHE") or Path(os.path.expanduser(shared), "contin"))


def _file(module: str) -> Path:
    return _ROOT / f"{module.replace('.', '/')}.py"


def sources(unit: str) -> dict[str, bytes]:
    """The text of every module that goes into a unit's machine code."""
    found, waiting = dict[str, bytes](), [unit, COMPILER]
    for module in waiting:
        if module not in found and _file(module).is_file():
            found[module] = _file(module).read_bytes()
            for package, names in _IMPORT.findall(found[module].decode()):
                is_module = _file(package).is_file()
                inside = [f"{package}.{name}" for name in re.findall(r"\w+", names)]
                waiting += [package] if is_module else inside
    return found


@functools.cache
def _numba_version() -> str:
    """Read without importing Numba, which would double the time of a short run."""
    try:
        return importlib.metadata.version("numba")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


@functools.cache
def file_name(unit: str) -> str:
    tools = f"{description()} {sys.implementation.cache_tag} {_numba_version()}"
    digest = hashlib.sha256(b"\0".join([tools.encode(), *sources(unit).values()]))
    return f"{unit.split('.')[2]}-{digest.hexdigest()[:20]}.o"


def _failure(errors: str) -> CompileError:
    cause = [line for line in errors.splitlines() if re.match(r"[\w.]+(Error|Exception)\b", line)]
    return CompileError(
        f"The numerical core could not be compiled with Numba {_numba_version()}: "
        f"{(cause or [errors.strip() or 'the compiler was killed'])[-1].rstrip('.')}. "
        "contin uses parts of Numba that change between versions. "
        f'Install one that it was tested with: pip install "{TESTED_NUMBA}"'
    )


def _intact(folder: Path, units: Sequence[str]) -> dict[str, bytes]:
    return {unit: code for unit in units if (code := read_sealed(folder / file_name(unit)))}


def _has_room(folder: Path, units: list[str]) -> bool:
    """Whether these units can be written there. Their damaged files are removed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for path in (folder / file_name(unit) for unit in units):
            if not read_sealed(path):  # another process may just have mended it
                path.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _temporary_cache(intact: dict[str, bytes]) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="contin-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for unit, code in intact.items():
        write_sealed(folder / file_name(unit), code)
    os.environ["CONTIN_CACHE"] = str(folder)  # for worker processes too
    return folder


def compile_missing(units: Sequence[str] = UNITS) -> dict[str, bytes]:
    """The units' object code. Those that the cache lacks, or holds damaged, are compiled."""
    folder, warn = cache_folder(), logging.getLogger("contin").warning
    intact = _intact(folder, units)
    missing = [unit for unit in units if unit not in intact]
    if not missing:
        return intact
    for path in filter(os.path.exists, (folder / file_name(unit) for unit in missing)):
        warn("%s is damaged or cannot be read.", path)
    if _has_room(folder, missing):
        warn("Compiling the numerical core. This happens once.")
    else:
        warn(
            "Cannot write to %s, so every run compiles. Set CONTIN_CACHE to another folder.", folder
        )
        folder = _temporary_cache(intact)
    _compile(missing, folder)
    intact |= _intact(folder, missing)
    if len(intact) < len(units):
        raise CompileError(
            f"{folder} does not keep what is written to it. Set CONTIN_CACHE to another folder."
        )
    return intact


def _compile(units: list[str], folder: Path) -> None:
    """Side by side, each in a process of its own."""
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    folders = filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")])
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(folders)}
    command = [sys.executable, "-P", "-m", COMPILER]
    jobs = [
        subprocess.Popen(
            [*command, unit, str(folder / file_name(unit))],
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        for unit in units
    ]
    try:
        for job in jobs:
            errors = job.communicate()[1]
            if job.returncode == CANNOT_WRITE:
                raise CompileError(f"{errors.strip()} Set CONTIN_CACHE to another folder.")
            if job.returncode:
                logging.getLogger("contin").debug(errors)
                raise _failure(errors)
    finally:
        for job in jobs:
            job.kill()


def load_unit(unit: str) -> MachineCode:
    with _lock:
        if unit not in _verified:
            _verified.update(
                compile_missing([x for x in UNITS if x == unit or x not in FOR_DELAYS])
            )
        if unit not in _loaded:
            _loaded[unit] = MachineCode(object_code=_verified[unit])
        return _loaded[unit]
