import contextlib
import csv
import functools
import hashlib
import json
import logging
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from support import COMMAND, model

import contin
from branches.names import Names
from contin.model.readers.sheets import read_sheet
from contin.sweeps import jobs, ledger, workers
from contin.sweeps.jobs import rows_text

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
        "a,b\n[1/day],µm^2 s-1\n0.5,2\n1.25,-0.03\n".encode(),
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
        ("a,b\nn/a,NaN\n1,2\n", "line 2, column 'a'"),
        ("a,b\n0.5 mM,about 2\n1,2\n", "line 2, column 'a'"),
        ("a;b\n1,5,00.5;2\n", "expected a number"),
        ("id,a,b\nx,1,2\ny,3,4\ntotal knockout,,6\n", "line 4, column 'a'"),
        ("1,2\n3,4\n", "no row of headings"),
    ],
)
def test_unclear_sheets_are_refused(text, message, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(contin.InputError, match=message):
        read_sheet(tmp_path / "s.csv", Names("ab"))


@pytest.mark.parametrize("cell", ["1,500.5", "1.500,5", "1\xa0500,5", "1'500.5"])
def test_thousands_that_leave_no_doubt(cell, tmp_path):
    (tmp_path / "s.csv").write_text(f'a,b\n"{cell}",2\n', "utf-8")
    assert read_sheet(tmp_path / "s.csv", Names("ab")).columns["a"] == [1500.5]


@pytest.mark.parametrize(
    "rows",
    [
        "x,1,2|y,3,5|*Total,4,7",
        "x,1,2|y,3,5|*GRAND TOTAL:,,7|*Sub-total,4,7|*Total (n=2),4,7|*Summe,4,7",
        "x,1,2|y,3,5|*Sum,9,9|*Mean,2,3.5|*Average,#DIV/0!,3.5",
        "x,1,2|y,3,5|*Min,1,2|*Max,3,5|*Median,2,3.5|*Std. dev.,1.41,2.12|*Count,2,2",
        "x,1,2|y,3,5|*Subtotal,4,7|z,2,2|*Subtotal,2,2|*Total,6,9",
        "wt,1,2|wt,3,5|*wt Total,4,7|ko,2,2|*ko Total,2,2|*Grand Total,6,9",
        "wt,1,2|wt,3,5|*Total for wt,4,7",
        "*Total,4,7|x,1,2|y,3,5",
        ",1,2|,3,5|*,Total,7",
        "x,1,0|y,0,1|total knockout,1,1|mean field,0.5,0.5|knockout total,7,7|summer,2,2",
        "min,1,2|mean,2,3|max,3,5",
        "low,1,2|high,3,5|median,1.5,3",
        "mean,1,2",
    ],
)
def test_summary_rows_are_left_out_and_told(rows, tmp_path, caplog):
    """A star marks them."""
    rows = rows.split("|")
    (tmp_path / "s.csv").write_text("\n".join(["name,a,b", *rows]).replace("*", ""))
    sheet = read_sheet(tmp_path / "s.csv", Names("ab"))
    kept = [row.split(",") for row in rows if row[0] != "*"]
    assert sheet.labels == [row[0] for row in kept]
    assert sheet.columns["b"] == [float(row[2]) for row in kept]
    assert [f"line {k} " in caplog.text for k in range(2, len(rows) + 2)] == [
        row[0] == "*" for row in rows
    ]


def test_a_summary_row_may_count_a_column_of_text(tmp_path):
    (tmp_path / "s.csv").write_text("name,a,notes\nx,1,old\ny,3,new\nTotal,4,2\n")
    assert read_sheet(tmp_path / "s.csv", Names("ab")).columns == {"a": [1, 3]}


def thresholds(folder, count, **options):
    grid = {"a": [0.5 + k / 50 for k in range(count)]}
    return contin.sweep(
        model(BRUSSELATOR), b=(1, 6), grid=grid, cycles=False, out=folder, **options
    )


def deadly_rows(folder, job, batch, failure=""):
    """Kills the worker that meets a set with a file `always-N`, or with a file `once-N`."""
    for number in range(batch.first + 1, batch.first + 1 + len(batch.sets.values)):
        once = folder / f"once-{number}"
        if not failure and (once.exists() or (folder / f"always-{number}").exists()):
            once.unlink(missing_ok=True)
            os._exit(1)
    return rows_text(job, batch, failure)


def failed_sets(result):
    return [int(row["set"]) for row in result.rows() if row["status"] == "failed"]


def test_only_a_set_that_kills_its_worker_fails_and_it_is_retried(tmp_path, monkeypatch):
    monkeypatch.setenv("CONTIN_THREADS", "2")
    monkeypatch.setattr(jobs, "rows_text", functools.partial(deadly_rows, tmp_path))
    for name in ("always-3", "once-7", "always-40"):
        (tmp_path / name).touch()
    result = thresholds(tmp_path, 64)
    assert failed_sets(result) == [3, 40] and result.failed == 2
    (tmp_path / "always-3").unlink()
    result = thresholds(tmp_path, 64)
    assert failed_sets(result) == [40] and result.failed == 1
    (tmp_path / "always-40").unlink()
    assert thresholds(tmp_path, 64).failed == 0
    check_thresholds(result.path, 64)


def test_workers_that_cannot_start_fail_no_set(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_process_number", functools.partial(os._exit, 1))
    with pytest.raises(contin.InputError, match="die as they start"):
        thresholds(tmp_path, 2)
    assert (tmp_path / "sweep.csv").read_text().count("\n") == 1


@pytest.mark.parametrize("done", [1, 4, 6])
def test_a_folder_of_the_first_release_resumes(done, tmp_path):
    """It holds a lost batch, and the summary rows as sets."""
    sets = {"p": 0.5, "q": 1.0, "Subtotal": 1.5, "r": 2.0, "s": 1.25, "Total": 4.75}
    lines = [f"{label},{a}" for label, a in sets.items()]
    (tmp_path / "s.csv").write_text("\n".join(["name,a", *lines]))
    flow = model(BRUSSELATOR)
    identity = (flow.text, flow._values, {"b": (1.0, 6.0)}, False, ["a"], list(sets))
    fingerprint = hashlib.sha256(repr(identity).encode() + np.array([*sets.values()]).tobytes())
    text = "set,label,a,status,oscillates,point,type,b,x,y,subtype,period,l1,omega,message\n"
    for k, line in enumerate(lines[:done], 1):
        text += f"{k},{line},failed{',' * 11}The worker process died twice on this batch of sets.\n"
    (tmp_path / "sweep.csv").write_bytes(text.encode())
    bookmark = {"sweep": fingerprint.hexdigest(), "bytes": len(text), "sets": done, "failed": done}
    (tmp_path / "sweep.resume.json").write_text(json.dumps(bookmark))
    for _ in range(2):
        result = contin.sweep(
            flow, b=(1, 6), samples=tmp_path / "s.csv", cycles=False, out=tmp_path
        )
        assert [row["label"] for row in result.rows()] == list("pqrs") and not result.failed
        check_thresholds(result.path, 4)


@pytest.mark.parametrize("stop", range(1, 10))
def test_rows_are_replaced_whole_wherever_the_run_stops(stop, tmp_path, monkeypatch):
    path, syncs = tmp_path / "sweep.csv", iter(range(1, 100))
    opened = functools.partial(ledger.opened, path, "f", "set,status,message\n", {})
    new = {2: ("2,ok,\n2,ok,more\n", 0)}
    with opened() as book:
        book.append('1,ok,"a\n2,b"\n2,failed,died\n3,ok,\n', 3, 1)

    def sync(descriptor):
        if next(syncs) == stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", sync)
    with contextlib.suppress(KeyboardInterrupt), opened() as book:
        book.replace_failed(new)
    monkeypatch.undo()
    with opened() as book:
        if book.failed_with(["died"]):
            book.replace_failed(new)
        assert (book.sets, book.failed) == (3, 0)
    assert path.read_text() == 'set,status,message\n1,ok,"a\n2,b"\n2,ok,\n2,ok,more\n3,ok,\n'
    assert sorted(os.listdir(tmp_path)) == ["sweep.csv", "sweep.resume.json"]


WITHOUT_CONTIN = "import sys; sys.modules.update(contin=None, branches=None)"


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """A scheduler without contin: its address and process, and a way to add workers."""
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.1)
    file, processes = tmp_path / "scheduler.json", []

    def start(role, *flags, prelude=""):
        code = f"{prelude}\nfrom distributed.cli.dask_{role} import main; main()"
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-c", code, *local, f"--scheduler-file={file}", *flags]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return processes[-1]

    scheduler = start("scheduler", "--port=0", prelude=WITHOUT_CONTIN)
    while not (file.exists() and file.read_text().endswith("}")):
        assert scheduler.poll() is None
        time.sleep(0.05)
    add_worker = functools.partial(start, "worker", "--nthreads=1", "--no-nanny")
    yield json.loads(file.read_text())["address"], scheduler, add_worker
    for process in processes:
        process.kill()
        process.wait()


def on_warning(monkeypatch, action):
    monkeypatch.setattr(
        logging.getLogger("contin"), "warning", lambda text, *values: action(text % values)
    )


def test_a_cluster_without_workers_is_told_and_awaited(dask, tmp_path, monkeypatch):
    address, _, add_worker = dask
    told, started = [], []

    def respond(text):
        if "no workers" in text:
            told.append(text)
            started.append(add_worker())

    on_warning(monkeypatch, respond)
    result = thresholds(tmp_path, 16, scheduler=address, progress=lambda _: started[0].kill())
    assert ["no workers left" in text for text in told] == [False, True]
    check_thresholds(result.path, 16)


def test_a_worker_without_contin_is_told(dask, tmp_path):
    address, _, add_worker = dask
    add_worker(prelude=WITHOUT_CONTIN)
    with pytest.raises(contin.InputError, match="contin on every worker"):
        thresholds(tmp_path, 2, scheduler=address)


def test_a_lost_scheduler_is_told(dask, tmp_path, monkeypatch):
    address, scheduler, _ = dask
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 3)
    on_warning(monkeypatch, lambda _: scheduler.kill())
    with pytest.raises(contin.InputError, match="Lost the scheduler"):
        thresholds(tmp_path, 2, scheduler=address)


def test_on_a_cluster_only_the_set_that_kills_its_worker_fails(tmp_path, monkeypatch):
    import dask
    from distributed import LocalCluster

    monkeypatch.setattr(jobs, "rows_text", functools.partial(deadly_rows, tmp_path))
    (tmp_path / "always-2").touch()
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
    ):
        assert failed_sets(thresholds(tmp_path, 4, scheduler=cluster.scheduler_address)) == [2]
