import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import excursion as ex
from excursion.design.journal import Journal, Run
from excursion.design.running import run_batch
from excursion.design.simulator import Simulator


def explore(simulator, **options):
    return ex.explore(
        simulator, ex.grid([(0, 1)] * 2, 15), below=0.8, initial=4, budget=8, batch=4, rng=0,
        model=lambda x, y, rng: ex.condition(x, y, ex.Matern52(1.0)), **options,
    )  # fmt: skip


def test_four_workers_run_four_at_a_time_and_change_nothing():
    together = threading.Barrier(4, timeout=30)

    def simulator(x):
        together.wait()
        return np.linalg.norm(x)

    with ThreadPoolExecutor(4) as pool:
        assert (explore(simulator, executor=pool).x == explore(np.linalg.norm).x).all()


def test_a_run_is_recorded_while_others_are_still_going():
    recorded, order = threading.Event(), []

    def record(run, outcome):
        order.append((run.number, outcome.y))
        recorded.set()

    runs = [Run(k, (float(k),), None) for k in range(2)]
    with ThreadPoolExecutor(2) as pool:
        run_batch(Simulator(lambda x: x[0] or float(recorded.wait(30))), runs, pool, None, record)
    assert order == [(1, 1.0), (0, 1.0)]


def test_a_run_in_progress_at_an_interruption_is_still_recorded():
    started, release, numbers = threading.Barrier(2, timeout=30), threading.Event(), []

    @Simulator
    def simulator(x):
        started.wait()
        return x[0] or float(release.wait(30))

    def record(run, outcome):
        numbers.append(run.number)
        if len(numbers) == 1:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt):
            run_batch(simulator, [Run(k, (float(k),), None) for k in range(2)], pool, None, record)
        release.set()
    assert numbers == [1, 0]


def test_a_hung_run_frees_its_worker():
    release, results = threading.Event(), {}
    runs = [Run(k, (float(k),), None) for k in range(3)]
    with ThreadPoolExecutor(1) as pool:
        run_batch(Simulator(lambda x: x[0] or release.wait()), runs, pool, 1.0, results.__setitem__)
    release.set()
    assert {run.number: outcome.y for run, outcome in results.items()} == {0: None, 1: 1, 2: 2}


def test_a_result_that_the_executor_loses_is_tried_again():
    class Lossy(ThreadPoolExecutor):
        calls = 0

        def submit(self, *arguments):
            self.calls += 1
            return super().submit(*((int, "lost") if self.calls == 2 else arguments))

    with Lossy(2) as pool:
        assert (explore(np.linalg.norm, executor=pool).x == explore(np.linalg.norm).x).all()


def test_a_process_pool_and_its_faults(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert (explore(np.linalg.norm, executor=pool).x == explore(np.linalg.norm).x).all()
        with pytest.raises(ex.InputError, match="unpickle the simulator"):
            explore(lambda x: 1.0, executor=pool, journal=tmp_path / "j")
        assert pool.submit(os._exit, 1).exception()
        with pytest.raises(ex.InputError, match="resume with a new one"):
            explore(np.linalg.norm, executor=pool, journal=tmp_path / "j")
    assert not Journal(tmp_path / "j", 2).runs  # the designs were not to blame


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):  # fmt: skip
        yield client


def test_dask_reruns_what_a_dead_worker_held(client, tmp_path):
    marker, expected = tmp_path / "died", explore(np.linalg.norm).x

    def simulator(x):
        if (x == expected[5]).all() and not marker.exists():
            marker.touch()
            os._exit(1)
        return np.linalg.norm(x)

    assert (explore(simulator, executor=client).x == expected).all()
    assert marker.exists()


def test_dask_gives_up_on_a_design_that_kills_every_worker(client):
    fatal = explore(np.linalg.norm).x[1]
    with pytest.warns(ex.ExcursionWarning, match="its worker died"):
        study = explore(
            lambda x: os._exit(1) if (x == fatal).all() else np.linalg.norm(x), executor=client
        )
    assert (len(study.y), study.failed.tolist()) == (7, [fatal.tolist()])
