"""Jobs in copies of the process. Each test has a process of its own, in which no thread runs."""

import subprocess
import sys
import textwrap

import pytest
from support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, threads do the jobs")

HEAD = """
import os, signal, threading, time
os.environ["CONTIN_THREADS"] = "3"
from contin.explore.forks import in_copies
parent, never = os.getpid(), threading.Event()

def slowly(job):
    time.sleep(0.05)
    return job, os.getpid()
"""
TAIL = """
try:
    os.waitpid(-1, os.WNOHANG)
except ChildProcessError:
    print("no copy is left")
"""


def run(code):
    command = [sys.executable, "-W", "error", "-c", HEAD + textwrap.dedent(code) + TAIL]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT / "tests", timeout=300)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert done.stdout == "no copy is left\n"


def test_jobs_are_shared_and_come_back_in_order():
    run("""
    jobs, processes = zip(*in_copies(slowly, range(40), never))
    assert jobs == tuple(range(40)) and len(set(processes)) == 3
    assert in_copies(abs, range(5000), never) == list(range(5000))
    """)


@pytest.mark.parametrize("fault", ["os.kill(os.getpid(), signal.SIGKILL)", "1 / 0"])
def test_what_a_copy_fails_at_is_done_again(fault):
    run(f"""
    def work(job):
        if os.getpid() != parent:
            {fault}
        return slowly(job)
    assert in_copies(work, range(9), never) == [(job, parent) for job in range(9)]
    """)


def test_ctrl_c_ends_the_copies_and_keeps_what_they_have_finished():
    run("""
    reading, writing = os.pipe()
    done, kept = [], {}

    def work(job):
        if os.getpid() == parent:
            os.read(reading, 1)
            raise KeyboardInterrupt
        if done:
            os.write(writing, b"!")
            time.sleep(1000)
        done.append(job)
        return job

    try:
        in_copies(work, range(9), never, from_copies=kept)
    except KeyboardInterrupt:
        assert kept and all(position == job for position, job in kept.items())
    else:
        raise AssertionError
    """)


@pytest.mark.parametrize(
    "start",
    [
        "threading.Thread(target=never.wait, daemon=True).start()",
        "import _thread; _thread.start_new_thread(time.sleep, (1000,))",  # as a library's own
    ],
)
def test_no_copy_is_used_while_another_thread_runs(start):
    run(f"""
    {start}
    assert in_copies(slowly, range(9), never) == [(job, parent) for job in range(9)]
    """)


def test_a_plane_is_the_same_and_only_this_process_reports():
    run("""
    import contin, tempfile
    from contin.explore import forks
    from support import load

    def plane(**options):
        return contin.diagram(load("hodgkin_huxley"), i=(0, 200), gk=(30, 40), **options).to_dict()

    left, in_threads = [], forks.in_parallel
    forks.in_parallel = lambda work, jobs, stop: left.extend(jobs) or in_threads(work, jobs, stop)
    with tempfile.TemporaryFile("a+", buffering=1) as log:
        shared = plane(progress=lambda text: print(os.getpid(), file=log))
        log.seek(0)
        assert set(log.read().split()) == {str(parent)}
    assert not any(isinstance(job, tuple) for job in left)  # each line's result could be sent
    os.environ["CONTIN_THREADS"] = "1"
    assert shared == plane()
    """)
