import os
import shutil
import sys
import tomllib

import grimp
import pytest
from support import ROOT, run

from contin.core.compiling import cache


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
