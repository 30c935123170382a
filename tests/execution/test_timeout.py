import contextvars
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

import excursion as ex
from excursion.execution import processes, timeout
from excursion.execution.program.command import Command
from excursion.execution.program.output_reader import OutputReader
from excursion.execution.simulator import RunError, Simulator, Stopped

linux = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("timeout"), reason="needs Linux and coreutils"
)
SOLVER = """sh -c 'echo $$ > "$0"; exec sleep 600' "$0" """  # writes its process id to $0
READER = OutputReader(["a"], ["y"])
WRAPPERS = {
    "plain": f"{SOLVER} & wait",
    "timeout": f"timeout 600 {SOLVER}; true",
    "daemon": f"(setsid {SOLVER} &); sleep 600",
    "no environment": f"(env -i {SOLVER} &); sleep 600",
    "deaf": f"trap '' TERM; {SOLVER}; true",
}


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(processes, "_GRACE", 0.1)
    monkeypatch.setattr(timeout, "_REPEAT_SECONDS", 0.1)
    monkeypatch.setattr(timeout, "_here", threading.local())


def lives(file):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(file.read_text())).status() != psutil.STATUS_ZOMBIE
    return False


def explore(simulator, **options):
    return ex.explore(
        simulator, ex.grid([(0, 1)], 20), below=0.5, initial=4, budget=4, timeout=60, rng=0,
        model=lambda x, y, rng: ex.condition(x, y, ex.Matern52(1.0)), **options,
    )  # fmt: skip


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals")
def test_a_timed_run_that_needs_the_callers_thread_gets_it():
    threads = []
    with closing(sqlite3.connect(":memory:")) as db:

        def simulator(x):
            threads.append(threading.current_thread())
            return db.execute("select ?", [x[0]]).fetchone()[0]

        assert len(explore(simulator).y) == 4
    assert threads[1:] == [threading.current_thread()] * 4


@pytest.mark.parametrize("kind", ["connection", "local", "context"])
def test_a_timed_run_keeps_what_its_worker_holds(kind):
    class State(threading.local):
        pass

    local, held, variable = State(), [], contextvars.ContextVar("scale")

    def prepare():
        held.append(sqlite3.connect(":memory:"))
        local.scale = 1
        variable.set(1)

    scale = {
        "connection": lambda: held[0].execute("select 1").fetchone()[0],
        "local": lambda: local.scale,
        "context": variable.get,
    }[kind]
    with ThreadPoolExecutor(1, initializer=prepare) as pool:
        assert len(explore(lambda x: scale() * x[0], executor=pool).y) == 4
        pool.submit(held[0].close).result()


@pytest.mark.parametrize("tied", [False, True])
def test_a_late_function_is_stopped_even_if_it_swallows_the_first_try(tied):
    stopped, timeout._here.tied = threading.Event(), tied

    def spin(x):
        try:
            with suppress(BaseException):
                while True:
                    time.sleep(0.01)
            while True:
                time.sleep(0.01)
        finally:
            stopped.set()

    assert Simulator(spin).run(np.zeros(1), 0.1).error == "timed out after 0.1 s"
    assert stopped.wait(30)


@linux
@pytest.mark.parametrize("tied", [False, True])
def test_a_late_function_loses_its_processes_and_no_others(tmp_path, tied):
    timeout._here.tied = tied

    def simulator(x):
        return subprocess.run(["sh", "-c", WRAPPERS["timeout"], tmp_path / "pid"]).returncode

    with subprocess.Popen(["sleep", "600"]) as bystander:
        outcome = Simulator(simulator).run(np.zeros(1), 0.5)
        spared = bystander.poll() is None
        bystander.kill()
    assert outcome.error == "timed out after 0.5 s"
    assert spared and not lives(tmp_path / "pid")


@linux
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_time_out_ends_the_solver_behind_a_wrapper(tmp_path, wrapper):
    command = Command(["sh", "-c", WRAPPERS[wrapper], str(tmp_path / "pid")], READER, 0.5)
    with pytest.raises(RunError, match=r"timed out after 0\.5 s"):
        command({"a": 1.0})
    assert not lives(tmp_path / "pid")


@linux
def test_what_a_finished_run_left_behind_ends_with_its_own_study(tmp_path):
    script = f'setsid {SOLVER} & until [ -s "$0" ]; do sleep 0.01; done; echo 1'
    ours, theirs = (Command(["sh", "-c", script, str(tmp_path / n)], READER, None) for n in "xy")
    assert ours({"a": 1.0}) == theirs({"a": 1.0}) == {"y": 1}
    ours.launcher.stop()
    alive = [lives(tmp_path / name) for name in "xy"]
    theirs.launcher.stop()
    assert alive == [False, True]
    with pytest.raises(Stopped):
        ours({"a": 1.0})


def test_time_limits_work_without_the_calls_of_posix(monkeypatch):
    for name in ("os.getsid", "os.killpg", "signal.pthread_kill", "signal.SIGURG"):
        monkeypatch.delattr(name, raising=False)
    release = threading.Event()
    assert "timed out" in Simulator(lambda x: release.wait()).run(np.zeros(1), 0.1).error
    release.set()
    with pytest.raises(RunError, match="timed out"):
        Command([sys.executable, "-S", "-c", "import time; time.sleep(600)"], READER, 0.1)({"a": 1})
