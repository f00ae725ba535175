import csv
import os
import shutil
import sys
import tempfile
import tomllib

import grimp
import pytest
from support import ROOT, run

from contin.core.compiling import cache
from contin.core.compiling.sealing import write_sealed

SMALLEST = "contin.core.integration.integrate"


@pytest.fixture
def file_name():
    """Without the memory of earlier calls."""
    return cache.file_name.__wrapped__


@pytest.mark.parametrize("unit", cache.UNITS)
def test_the_cache_key_reads_every_module_that_goes_into_a_unit(unit):
    imports = grimp.build_graph("contin", cache_dir=None)
    wanted = {unit, cache.COMPILER}
    wanted |= imports.find_upstream_modules(unit) | imports.find_upstream_modules(cache.COMPILER)
    assert set(cache.sources(unit)) == wanted >= {"contin.host"}


@pytest.mark.parametrize("path", ["host.py", "tolerances.py", "core/compiling/lowering.py"])
def test_an_edit_changes_the_cache_key(path, file_name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "contin", tmp_path / "contin")
    before = file_name(cache.UNITS[0])
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    assert file_name(cache.UNITS[0]) == before
    with (tmp_path / "contin" / path).open("a") as file:
        file.write("\n")
    assert file_name(cache.UNITS[0]) != before


def test_another_numba_changes_the_cache_key(file_name, monkeypatch):
    before = file_name(cache.UNITS[0])
    monkeypatch.setattr(cache, "_numba_version", lambda: "0.1")
    assert file_name(cache.UNITS[0]) != before


def test_the_tested_versions_of_numba_are_the_declared_ones():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert cache.TESTED_NUMBA in project["dependencies"]


def test_a_numba_without_the_private_parts_gets_a_clear_message(tmp_path):
    (tmp_path / "numba").mkdir()
    (tmp_path / "numba" / "__init__.py").touch()
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths, "CONTIN_CACHE": str(tmp_path / "cache")}
    done = run("equilibria", "competing_predators", env=environment)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "numba.core" in done.stderr and f'pip install "{cache.TESTED_NUMBA}"' in done.stderr
    assert not list((tmp_path / "cache").iterdir())


@pytest.fixture
def copied(tmp_path, monkeypatch):
    """The smallest unit's file, in a copy of the cache that is now in use."""
    (tmp_path / "cache").mkdir()
    for unit in cache.compile_missing():
        shutil.copy(cache.cache_folder() / cache.file_name(unit), tmp_path / "cache")
    monkeypatch.setenv("CONTIN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / cache.file_name(SMALLEST)


@pytest.fixture
def compiled(monkeypatch):
    """The units that a stand-in for the slow compiler was asked for."""
    asked = []

    def compile_units(units, folder):
        asked.extend(units)
        for unit in units:
            write_sealed(folder / cache.file_name(unit), b"new code")

    monkeypatch.setattr(cache, "_compile", compile_units)
    return asked


def flipped(raw, position):
    changed = bytearray(raw)
    changed[position] ^= 1
    return changed


DAMAGE = {
    "empty": lambda raw: b"",
    "half": lambda raw: raw[: len(raw) // 2],
    "a byte short": lambda raw: raw[:-1],
    "a byte long": lambda raw: raw + b"\0",
    "zeros": lambda raw: bytes(len(raw)),
    "first bit": lambda raw: flipped(raw, 0),
    "middle bit": lambda raw: flipped(raw, len(raw) // 2),
    "last bit": lambda raw: flipped(raw, -1),
    "another unit": lambda raw: (
        cache.cache_folder() / cache.file_name(cache.UNITS[0])
    ).read_bytes(),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_unit_alone_is_compiled_again(damage, copied, compiled, caplog):
    copied.write_bytes(DAMAGE[damage](copied.read_bytes()))
    for _ in range(2):
        assert cache.compile_missing()[SMALLEST] == b"new code"
    assert compiled == [SMALLEST] and caplog.text.count(f"{copied} is damaged") == 1


@pytest.fixture
def read_only(copied, monkeypatch):
    """Permissions would not stop the superuser."""

    def refuse(dir):
        raise PermissionError(dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)


def test_a_whole_read_only_cache_is_used(copied, read_only, compiled, caplog):
    assert set(cache.compile_missing()) == set(cache.UNITS)
    assert cache.cache_folder() == copied.parent and not compiled and not caplog.text


def test_damage_in_a_read_only_cache_is_mended_elsewhere(copied, read_only, compiled, caplog):
    copied.write_bytes(b"torn")
    assert cache.compile_missing()[SMALLEST] == b"new code"
    assert copied.read_bytes() == b"torn" and "Cannot write to" in caplog.text
    assert os.environ["CONTIN_CACHE"] != str(copied.parent)  # which workers inherit
    cache.compile_missing()
    assert compiled == [SMALLEST]


def test_a_file_that_cannot_be_replaced_is_mended_elsewhere(copied, compiled):
    copied.unlink()
    copied.mkdir()
    assert cache.compile_missing()[SMALLEST] == b"new code"


def test_code_is_on_the_disk_before_it_gets_its_name(tmp_path, monkeypatch):
    named = []
    monkeypatch.setattr(os, "fsync", lambda _: named.append((tmp_path / "unit.o").exists()))
    write_sealed(tmp_path / "unit.o", b"code")
    assert named[0] is False and [path.name for path in tmp_path.iterdir()] == ["unit.o"]


def test_a_sweep_on_a_truncated_cache_compiles_once_for_all_workers(copied, tmp_path):
    copied.write_bytes(DAMAGE["half"](copied.read_bytes()))
    (tmp_path / "m.ode").write_text("x'=b-a-x^2\npar a=1,b=3\ninit x=1")
    done = run(*"sweep m.ode --vary b=0:3 --grid a=1:2:2 --out .".split(), cwd=tmp_path)
    assert done.returncode == 0 and done.stderr.count("Compiling") == 1
    rows = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert [float(row["b"]) for row in rows] == pytest.approx([1, 2])  # the fold is at b = a
