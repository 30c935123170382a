import os
import sys
import threading
import time

import psutil
import pytest

import excursion as ex

distributed = pytest.importorskip("distributed")


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_dead_worker_repeats_no_finished_run_and_leaves_no_solver(tmp_path):
    calls, solver = tmp_path / "calls", tmp_path / "solver"
    hang = (
        f"import os, time; file = open({str(solver)!r}, 'w')\n"
        "print(os.getpid(), os.getppid(), file=file, flush=True); time.sleep(600)"
    )

    def simulator(design):
        import subprocess

        with calls.open("a") as log:
            print(design, file=log)
        if len(calls.read_text().splitlines()) == 6:
            subprocess.run([sys.executable, "-Sc", hang], start_new_session=True)
        return design["a"]

    orphans = []

    def kill_the_worker():
        deadline = time.monotonic() + 100
        while not (solver.exists() and solver.read_text()) and time.monotonic() < deadline:
            time.sleep(0.05)
        pid, worker = map(int, solver.read_text().split())
        orphans.append(psutil.Process(pid))
        psutil.Process(worker).kill()

    threading.Thread(target=kill_the_worker, daemon=True).start()
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}, silence_logs=50,
    ) as cluster, distributed.Client(cluster) as client:  # fmt: skip
        problem = ex.Problem({"a": (0, 1)}, "y <= 0.5")
        study = ex.explore(simulator, problem, budget=8, size=100, executor=client, rng=0)
    made = calls.read_text().splitlines()
    assert len(study.runs) == len(set(made)) == 8 and len(made) == 9
    assert not orphans[0].is_running() or orphans[0].status() == psutil.STATUS_ZOMBIE
