"""With a problem, a new design goes out as each run ends."""

import itertools
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial import distance

import excursion as ex
from excursion.study import loop

PROBLEM = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 1")


def height(design):
    return design["a"] ** 2 + design["b"]


def known_kernel(x, y, name):
    return ex.condition(x, y, ex.Matern52(2.0))


def explore(simulator, **options):
    return ex.explore(
        simulator, PROBLEM, **{"initial": 6, "size": 400, "rng": 0, "model": known_kernel} | options
    )


def test_one_slow_run_holds_up_no_other_and_is_allowed_for(monkeypatch, tmp_path):
    calls, last, choose, known = itertools.count(1), threading.Event(), loop.choose, []

    def simulator(design):
        if (call := next(calls)) == 12:
            last.set()
        assert call != 7 or last.wait(30)  # the first that a model chose
        return height(design)

    def spy(integration, criterion, n, pending, *rest):
        known.append(pending.tolist())
        return choose(integration, criterion, n, pending, *rest)

    monkeypatch.setattr(loop, "choose", spy)
    with ThreadPoolExecutor(2) as pool:
        study = explore(simulator, budget=12, executor=pool, journal=tmp_path / "j")
    assert len(study.runs) == 12 and next(calls) == 13
    assert distance.pdist(study.runs.x).min() > 0
    assert any(row in known[-1] for row in study.runs.x[6:8].tolist())
    np.testing.assert_array_equal(study.runs.x[:6], explore(height, budget=6).runs.x)
    resumed = explore(pytest.fail, budget=12, journal=tmp_path / "j")
    np.testing.assert_array_equal(resumed.excursion_set.coverage, study.excursion_set.coverage)


@pytest.mark.parametrize(("batch", "width"), [(None, 4), (2, 2)])
def test_as_many_are_out_as_there_are_workers_or_as_batch_says(batch, width):
    together, out, counts = threading.Barrier(width, timeout=30), [], []

    def simulator(design):
        out.append(design)
        counts.append(len(out))
        together.wait()
        time.sleep(0.02)
        out.remove(design)
        return height(design)

    with ThreadPoolExecutor(4) as pool:
        assert len(explore(simulator, budget=8, batch=batch, executor=pool).runs) == 8
    assert max(counts) == width


def test_one_at_a_time_repeats_under_its_seed():
    with ThreadPoolExecutor(1) as pool:
        study = explore(height, budget=9, executor=pool)
    np.testing.assert_array_equal(study.runs.x, explore(height, budget=9).runs.x)


def test_a_run_that_is_out_can_overturn_the_stop(monkeypatch):
    held, verdicts = [], []

    class Holding:  # keeps the seventh run until the rule has first said stop
        calls = itertools.count(1)

        def submit(self, function, *arguments):
            future, outcome = Future(), function(*arguments)
            if next(self.calls) == 7:
                held.append(lambda: future.set_result(outcome))
            else:
                future.set_result(outcome)
            return future

    def may_stop(*_):
        verdicts.append(bool(held))
        if held:
            held.pop()()
        return verdicts[-1]

    monkeypatch.setattr(loop, "may_stop", may_stop)
    study = explore(height, budget=11, batch=2, executor=Holding(), tolerance=0.1)
    assert verdicts.count(True) == 1 and (study.stopped, len(study.runs)) == ("budget", 11)


def test_a_stop_on_the_tolerance_keeps_every_run_that_started():
    calls = []
    with ThreadPoolExecutor(3) as pool:
        study = explore(
            lambda d: calls.append(d) or height(d), budget=60, executor=pool, tolerance=0.05
        )
    assert study.stopped == "tolerance" and len(study.runs) == len(calls) < 60
    assert study.history[-1].runs == len(calls) and study.history[-1].uncertainty < 0.05


def test_more_workers_than_designs_end_with_the_domain():
    with ThreadPoolExecutor(16) as pool:
        study = explore(height, size=9, executor=pool)
    assert (study.stopped, len(study.runs)) == ("domain", 9)
