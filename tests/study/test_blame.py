"""Only the design is blamed on the design, and what can be refused is refused before any run."""

import errno
import os
import subprocess
import sys

import pytest

import excursion as ex
from excursion.study.journal.records import Journal
from excursion.study.stopping import FailureStreak

PROBLEM = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 1")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")


def explore(simulator, journal, **options):
    options = {"budget": 10, "size": 400, "rng": 0} | options
    return ex.explore(simulator, PROBLEM, journal=journal, **options)


def total(design):
    return design["a"] + design["b"]


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


def interrupted():
    # A job in the background inherits an order to ignore the signal.
    code = "from signal import *; signal(SIGINT, SIG_DFL); raise_signal(SIGINT)"
    subprocess.run([sys.executable, "-c", code], check=True)


@posix
@pytest.mark.parametrize(
    "fault",
    [
        lambda: subprocess.run(["./absent"]),
        lambda: subprocess.run([__file__]),
        lambda: subprocess.run("./absent", shell=True, check=True),
        interrupted,
        lambda: __import__("absent_solver"),
        full_disk,
    ],
)
def test_a_solver_that_cannot_start_is_no_crash(tmp_path, fault):
    calls = iter(range(10))
    with pytest.raises(ex.InputError, match="resume"):
        explore(lambda design: total(design) if next(calls) < 2 else fault(), tmp_path / "j")
    assert [run.error for run in Journal(tmp_path / "j", 2).runs] == [None, None]


def test_a_results_file_that_was_never_written_is_a_crash(tmp_path):
    with pytest.warns(ex.ExcursionWarning, match="FileNotFoundError"):
        explore(lambda d: total(d) if d["a"] < 0.8 else (tmp_path / "out").read_text(), None)


def test_an_outage_pauses_the_study_and_its_runs_are_made_again(tmp_path):
    calls = []

    def simulator(design):
        calls.append(design)
        return total(design) if len(calls) <= 12 or len(calls) > 18 else 1 / 0

    with pytest.raises(ex.InputError, match=r"last 6 runs all failed.*retry_failed"):
        explore(simulator, tmp_path / "j", budget=40, initial=20)
    assert len(calls) == 18
    study = explore(simulator, tmp_path / "j", budget=20, initial=20, retry_failed=True)
    assert calls[18:24] == calls[12:18] and len(calls) == 26
    assert study.runs.finished.all() and len(study.runs) == 20
    assert explore(pytest.fail, tmp_path / "j", budget=20).errors == ()


@pytest.mark.filterwarnings("ignore::excursion.ExcursionWarning")
def test_the_failed_runs_of_a_table_are_made_again_too(tmp_path, hypercube):
    table = hypercube(12).assign(y=lambda t: (t.a + t.b).where(t.a < 0.8))
    for simulator in (total, pytest.fail):
        study = explore(simulator, tmp_path / "j", runs=table, budget=12, retry_failed=True)
        assert len(study.runs) == len(study.runs.all_lines) == 12


def test_a_study_that_has_met_crashes_is_more_patient():
    def patience(n_finished, n_failed):
        streak = FailureStreak(n_finished, n_failed)
        while not streak.is_outage:
            streak.add(True)
        return streak.length

    assert patience(12, 0) < patience(2, 0) < patience(12, 2) < patience(4, 12)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (ex.Problem({f"x{k}": (0, 1) for k in range(101)}, "y <= 1"), {}),
        (ex.Problem({"a": (0, 1)}, ["y == 1", "y <= 2"]), {}),
        (PROBLEM, {"model": {"mean": "cubic"}}),
        (PROBLEM, {"model": {"transform": "root"}}),
        (PROBLEM, {"model": {"kernel": "wavy"}}),
        (PROBLEM, {"criterion": "best"}),
    ],
)
def test_every_refusal_comes_before_the_first_run(problem, options):
    with pytest.raises(ex.InputError):
        ex.explore(lambda _: pytest.exit("a run was made"), problem, budget=300, **options)


def test_a_spawned_pool_without_a_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text(
        "import concurrent.futures as c, multiprocessing as m, excursion as ex\n"
        "pool = c.ProcessPoolExecutor(1, m.get_context('spawn'))\n"
        "try: ex.explore(len, ex.Problem({'a': (0, 1)}, 'y <= 1'), executor=pool, journal='j')\n"
        "except ex.InputError as error: print(error)"
    )
    ran = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "__main__" in ran.stdout and "Traceback" not in ran.stderr
