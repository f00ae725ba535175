import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
from support import COMMAND, MODELS, ROOT, run

import contin
from contin.cli.main import main


def test_diagram_then_plot(tmp_path):
    done = run("diagram", "competing_predators", "--out", tmp_path)
    assert done.returncode == 0 and "H1     14.15456248" in done.stdout
    saved = tmp_path / "competing_predators.contin"
    flags = ["--y", "x", "--format", "svg", "--figure", "graph", "--csv", "--graphml"]
    assert main(["plot", str(saved), *flags, "--out", str(tmp_path)]) == 0
    endings = {path.name.removeprefix("competing_predators") for path in tmp_path.iterdir()}
    assert endings == {
        ".contin",
        ".png",
        ".svg",
        "-graph.svg",
        "-points.csv",
        "-branches.csv",
        ".graphml",
    }


def test_other_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command, expected in {
        "models": "discrete_predators",
        "info additional_food --set ξ=2": "xi=2,",
        "equilibria competing_predators": "0.4521503585",
        "simulate conversion_efficiency --time 50": "at t=50",
        "orbits discrete_predators --preset fig2 --vary r=2.5:4 --count 20 --overlay": "r=4",
    }.items():
        assert main(command.split()) == 0
        assert expected in capsys.readouterr().out


def test_starting_from_a_simulated_orbit(tmp_path, capsys):
    source = contin.load("competing_predators").with_values(a1=14.5)
    settled = contin.simulate(source, 2000)
    last = source.with_values({name: settled[name][-1] for name in source.states})
    contin.simulate(last, 25.8).to_csv(tmp_path / "orbit.csv")
    flags = (
        f"--set a1=14.5 --vary a1=14.4:14.6 --orbit {tmp_path}/orbit.csv --json --out {tmp_path}"
    )
    assert main(["diagram", "competing_predators", *flags.split()]) == 0
    cycles = [b for b in json.loads(capsys.readouterr().out)["branches"] if b["kind"] == "cycle"]
    assert [branch["stable"] for branch in cycles].count(True) == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("diagram competing_predator", "Did you mean 'competing_predators'?"),
        ("diagram missing.ode", "no file"),
        ("diagram bad.ode", "bad.ode, line 2, column 7"),
        ("diagram competing_predators --vary a11=1:2", "Did you mean 'a1'?"),
        ("diagram competing_predators --vary a1=2:2", "empty"),
        ("diagram competing_predators --vary a1=2", "NAME=LO:HI"),
        ("diagram competing_predators --freeze x --freeze y1 --freeze y2", "must be left unfrozen"),
        ("diagram competing_predators --set a2=nan", "finite number"),
        ("diagram competing_predators --at a1=99", "outside the range"),
        ("diagram competing_predators --preset fig77", "Did you mean 'fig7'?"),
        ("diagram competing_predators --y q", "no state 'q'"),
        ("diagram competing_predators --out bad.ode/out", "Cannot write"),
        ("simulate competing_predators --time -1", "positive"),
        ("plot bad.ode", "not a saved diagram"),
        ("digram", "Did you mean 'diagram'?"),
    ],
)
def test_bad_input_gets_one_message(command, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.ode").write_text("par a=1\nx' = 2x\n")
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


def test_ctrl_c_saves_what_was_found(tmp_path):
    flags = ["--vary", "b1=2:2.85", "--vary", "d2=0.0095:0.0125", "--out", tmp_path]
    with subprocess.Popen(
        [*COMMAND, "diagram", MODELS / "food_chain.ode", *flags], stderr=subprocess.PIPE, text=True
    ) as process:
        assert " s: " in process.stderr.readline()  # progress
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert "interrupted" in contin.Diagram.load(tmp_path / "food_chain-partial.contin").warnings[-1]


def test_an_interrupted_branch_ends_with_that_reason():
    calls = iter(range(3))

    def impatient(text):
        if "of kind cycle" in text and next(calls, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(contin.Interrupted) as stop:
        contin.diagram("competing_predators", progress=impatient)
    assert "interrupted" in {point.reason for point in stop.value.diagram.nodes}


def test_ctrl_c_during_a_long_call_of_a_kernel(tmp_path):
    text = "x'=p*x-y-x*(x^2+y^2)\ny'=x+p*y-y*(x^2+y^2)\nz[1..95]'=x-[j]*z[j]\npar p=0"
    (tmp_path / "large.ode").write_text(text)
    command = [*COMMAND, "diagram", tmp_path / "large.ode", "--vary", "p=-1:1", "--out", tmp_path]
    with subprocess.Popen(
        [*command, "--budget", "5"], stderr=subprocess.PIPE, text=True
    ) as process:
        assert any("of kind cycle" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    [hopf] = contin.Diagram.load(tmp_path / "large-partial.contin").points("H")
    assert hopf.parameters["p"] == pytest.approx(0, abs=1e-9)


def test_an_interrupted_plane_keeps_the_points_of_its_lines(tmp_path):
    def impatient(text):
        if text.startswith("simulating at"):  # a line has all its equilibria by then
            raise KeyboardInterrupt

    fold = contin.Model.from_text("x' = a + b - x^2\npar a=0, b=0")
    with pytest.raises(contin.Interrupted) as stop:
        contin.diagram(fold, a=(-1, 1), b=(-2, 2), progress=impatient)
    stop.value.diagram.save(tmp_path / "partial.contin")
    saved = contin.Diagram.load(tmp_path / "partial.contin")
    assert saved.points("LP") and saved.plot().axes
    assert all(abs(sum(point.parameters.values())) < 1e-8 for point in saved.points("LP"))


def test_two_first_runs_at_once_from_an_installed_wheel(tmp_path):
    site = tmp_path / "site"
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "tests")
    )
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    shutil.unpack_archive(next((source / "dist").glob("*.whl")), site, "zip")
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"contin", "branches"}
    before = sorted(site.rglob("*"))
    environment = os.environ | {"PYTHONPATH": str(site), "CONTIN_CACHE": str(tmp_path / "cache")}
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    options = {
        "env": environment,
        "cwd": tmp_path,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
    }
    runs = [
        subprocess.Popen([*COMMAND, "diagram", "competing_predators", "--html"], **options)
        for _ in range(2)
    ]
    outputs = [process.communicate()[0].decode() for process in runs]
    assert all("Compiling" in output and "14.15456248" in output for output in outputs)
    assert [process.returncode for process in runs] == [0, 0]
    assert sorted(site.rglob("*")) == before  # so the installation may be read-only


def test_what_an_earlier_run_left_is_set_aside(tmp_path, capsys):
    (tmp_path / "m.ode").write_text("x'=p-x^2\npar p=1")
    (tmp_path / "m.pdf").write_text("the user's own paper")
    command = ["diagram", str(tmp_path / "m.ode"), "--out", str(tmp_path), "--vary"]
    assert main([*command, "p=-1:1", "--csv", "--graphml"]) == 0
    assert main([*command, "p=-1:1", "--format", "svg"]) == 0
    assert not (tmp_path / "stale").exists()  # it is the same diagram
    assert main([*command, "p=-1:2"]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        "m.ode",
        "m.pdf",
        "m.contin",
        "m.png",
        "stale",
    }
    stale = {path.name for path in (tmp_path / "stale").iterdir()}
    assert stale == {"m-points.csv", "m-branches.csv", "m.graphml", "m.svg"}
    assert "m-points.csv" in capsys.readouterr().err.splitlines()[-2]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("x'=y;y'=-sin(x)+cos(t)", "The forcing has the period 6.283185"),
        ("x'=1+(-1)*x^3*x^(-1)+(-2)*max(x,0)", "x' = 1 - x^3/x - 2*max(x, 0)"),
        ("drive=heav(t-5);x'=drive-x*w;wiener w", "drive = heav(t - 5)\nx' = drive - x*w"),
        ("x'=(x<1)|(t==3)|(x>=5)", "x' = (x<1) | (t==3) | (5<=x)"),
        ("x'=-delay(x,1);global 1 x-1 {x=0}", "    sets x = 0"),
    ],
)
def test_info_shows_any_model_that_loads(text, wanted, tmp_path, capsys):
    (tmp_path / "m.ode").write_text(text.replace(";", "\n"))
    assert main(["info", str(tmp_path / "m.ode")]) == 0
    assert wanted in capsys.readouterr().out
