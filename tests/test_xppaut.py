"""Against the XPPAUT program (Debian's xppaut). Run with `pytest -m xppaut`."""

import shutil
import subprocess

import numpy as np
import pytest
from test_ode_dialect import FILES, STATEMENTS, one_step
from test_ode_files import FORMULAS

pytestmark = pytest.mark.xppaut


def xppaut(text, folder):
    assert shutil.which("xppaut"), "install xppaut first"
    (folder / "model.ode").write_text(text, encoding="latin-1")
    subprocess.run(["xppaut", "model.ode", "-silent"], cwd=folder, capture_output=True, timeout=120)
    return np.loadtxt(folder / "output.dat", ndmin=2)


@pytest.mark.parametrize("formula", FORMULAS)
def test_formula(formula, tmp_path):
    table = xppaut(f"x'={formula}\n@ meth=discrete,total=1\ndone\n", tmp_path)
    assert table[1, 1] == pytest.approx(FORMULAS[formula], rel=1e-6)


@pytest.mark.parametrize("text", STATEMENTS)
def test_statement(text, tmp_path):
    for name, contents in FILES.items():
        (tmp_path / name).write_text(contents)
    table = xppaut(one_step(text), tmp_path)
    assert table[-1, 1 : 1 + len(STATEMENTS[text])] == pytest.approx(STATEMENTS[text], abs=1e-5)
