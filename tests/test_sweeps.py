import csv
import subprocess
import time

import pytest
from support import COMMAND, model

import contin
from branches.names import Names
from contin.model.readers.sheets import read_sheet

BRUSSELATOR = "x'=a-(b+1)*x+x^2*y;y'=b*x-x^2*y+0*sqrt(a)+1e-300*sqrt(a);par a=1,b=2;init x=1,y=1"
CLEAN = "a,b\n0.5,2\n1.25,-3e-2\n"


def check_thresholds(path, count):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [int(row["set"]) for row in rows] == list(range(1, count + 1))
    assert [float(row["b"]) for row in rows] == pytest.approx(
        [1 + float(row["a"]) ** 2 for row in rows]
    )


def test_a_failing_set_is_recorded_and_the_rest_go_on(tmp_path):
    samples = [{"a": 1}, {"a": -1}, {"a": 3}]
    result = contin.sweep(model(BRUSSELATOR), b=(1, 4), samples=samples, out=tmp_path)
    rows = [(row["status"], row["type"], row["oscillates"]) for row in result.rows()]
    assert rows == [("ok", "H", "True"), ("failed", "", "False"), ("ok", "", "False")]
    assert (result.sets, result.failed) == (3, 1) and result.plot().axes
    assert result.to_pandas()["b"][0] == pytest.approx(2)
    kept = result.path.read_bytes()
    with pytest.raises(contin.InputError, match="another sweep"):
        contin.sweep(model(BRUSSELATOR), b=(1, 5), samples=samples, out=tmp_path)
    assert result.path.read_bytes() == kept


def test_a_killed_sweep_resumes(tmp_path):
    (tmp_path / "m.ode").write_text(BRUSSELATOR.replace(";", "\n"))
    command = [
        *COMMAND,
        *"sweep m.ode --vary b=1:6 --sobol a=0.5:2 --count 200 --no-cycles --out .".split(),
    ]
    path = tmp_path / "sweep.csv"
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 20):
            time.sleep(0.01)
        process.kill()
    assert 20 < path.read_text().count("\n") < 200
    with path.open("a") as file:
        file.write("999,,a torn row")
    subprocess.run(command, cwd=tmp_path, check=True)
    check_thresholds(path, 200)
    assert (tmp_path / "sweep.png").exists()


def test_a_cluster_survives_the_loss_of_a_worker(tmp_path):
    import psutil
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        victims = [next(iter(client.run(lambda: psutil.Process().pid).values()))]

        def kill_one(text):
            if victims:
                psutil.Process(victims.pop()).kill()

        result = contin.sweep(
            model(BRUSSELATOR),
            b=(1, 6),
            grid={"a": [0.5 + k / 50 for k in range(64)]},
            cycles=False,
            out=tmp_path,
            scheduler=cluster.scheduler_address,
            progress=kill_one,
        )
    assert not victims
    check_thresholds(result.path, 64)


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        b"a;b\r\n0,5;2\r\n;\r\n1,25;-3,0E-02\r\n",
        'My sets, März\n\nA , b ,\n0.5,2,\n\n"1.25",–0.03,\n'.encode("cp1252"),
        b'label,a,b\n"one, two","0,5",2\nthree,"1,25","-0,03"\n',
    ],
)
def test_sheets_as_spreadsheets_save_them(raw, tmp_path):
    (tmp_path / "s.csv").write_bytes(raw)
    assert read_sheet(tmp_path / "s.csv", Names("ab")).columns == {
        "a": [0.5, 1.25],
        "b": [2, -0.03],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,bb\n1,2", "line 1, column 2: .*Did you mean 'b'"),
        ("a,b\n1,\n", "line 2, column 'b'"),
        ("a,b\n0,5,2\n", "line 2: there are more cells"),
        ('a,b\n"1,234",2\n', "thousands"),
        ("a;b\n0,5;1.234\n", "decimal mark"),
        ("1,2\n3,4\n", "no row of headings"),
    ],
)
def test_unclear_sheets_are_refused(text, message, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(contin.InputError, match=message):
        read_sheet(tmp_path / "s.csv", Names("ab"))
