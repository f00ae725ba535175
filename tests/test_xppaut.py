"""Against the XPPAUT program and its examples (Debian's xppaut). Run with `pytest -m xppaut`."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from test_ode_files import FORMULAS

import contin

pytestmark = pytest.mark.xppaut
EXAMPLES = sorted(Path("/usr/share/doc/xppaut/examples/ode").glob("*.ode"))


def xppaut(text, folder):
    assert shutil.which("xppaut"), "install xppaut first"
    (folder / "model.ode").write_text(text, encoding="latin-1")
    subprocess.run(["xppaut", "model.ode", "-silent"], cwd=folder, capture_output=True, timeout=120)
    return np.loadtxt(folder / "output.dat", ndmin=2)


@pytest.mark.parametrize("formula", FORMULAS)
def test_formula(formula, tmp_path):
    table = xppaut(f"x'={formula}\n@ meth=discrete,total=1\ndone\n", tmp_path)
    assert table[1, 1] == pytest.approx(FORMULAS[formula], rel=1e-6)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example(path, tmp_path, record_property):
    try:
        model = contin.load(path)
    except contin.InputError as error:
        refusal = re.search(r"line \d+, column \d+: (.*) are not supported", str(error))
        assert refusal or path.read_text().count("[") != path.read_text().count("]"), error
        record_property("outcome", refusal[1] if refusal else "an unclosed bracket")
        return
    # Both programs run briefly and accurately, since chaos would part any two long runs.
    span = min(model._definition.duration or 20, 10) / 5
    method = (
        "total=8,dt=1,nout=1"
        if model.discrete
        else f"meth=rk4,total={span},dt={span / 2e4},nout=1000"
    )
    options = f"@ {method},trans=0,bound=1e30,maxstor=1000,poimap=off,range=0,output=output.dat\n"
    body = re.split(r"(?im)^d(?:one?)?\b[^=/'(\n]*$", path.read_text(encoding="latin-1"))[0]
    body = re.sub(
        r'(?im)^(set |only |")(.*\\\n)*.*$', "", body
    )  # they would change what XPPAUT writes
    table = xppaut(f"{body}\n{options}done\n", tmp_path)
    times = np.maximum(table[:, 0], model._definition.start_time)
    run = contin.simulate(model, times=times, tolerance=1e-10)
    ours = np.column_stack(list(run.states.values()))
    gaps = np.abs(ours - table[:, 1 : 1 + ours.shape[1]])
    if re.search(r"(?i)fold\s*=", body):  # XPPAUT wraps these angles; we do not
        period = float(match[1]) if (match := re.search(r"tor_per=([\d.]+)", body)) else 2 * np.pi
        gaps = np.minimum(gaps, np.abs(gaps - period * np.round(gaps / period)))
    assert len(times) > 5 and np.all(gaps <= 2e-3 * np.abs(ours).max(axis=0) + 1e-6)
    record_property("outcome", "same trajectory")
