import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import excursion as ex
from excursion.design.journal import Journal, Run

STORED = Path(__file__).with_name("journal_v1.jsonl")

STUDY = """
import os, signal, sys
import excursion as ex

def simulator(x):
    with open("calls", "a+") as log:
        print(*x, file=log)
        log.seek(0)
        count = len(log.readlines())
    if str(count) in sys.argv[1:]:
        os.kill(os.getpid(), signal.SIGKILL)
    return x[0] ** 2 + x[1]

study = ex.explore(
    simulator, ex.grid([(0, 1)] * 2, 20), below=1, initial=6, budget=10, journal="journal", rng=0,
    model=lambda x, y, rng: ex.condition(x, y, ex.Matern52(1.0)),
)
"""


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copy(STORED, tmp_path))


def test_version_1_is_read(stored):
    with pytest.warns(ex.ExcursionWarning, match="timed out after 60 s"):
        study = ex.explore(
            pytest.fail, ex.grid([(0, 1)] * 2, 5), below=1, budget=4, journal=stored, rng=0
        )
    assert study.x.tolist() == [[0, 0.5], [1, 0.25], [0.1, 0.7]]
    assert study.y.tolist() == [0.5, 1.25, 0.1 + 0.7]
    assert study.failed.tolist() == [[0.5, 1]]


def test_version_1_is_written(stored, tmp_path):
    copy = Journal(tmp_path / "new" / "copy", 2, "a, b: ./solve")
    for run in Journal(stored, 2).runs:
        copy.append(run)
    assert copy.path.read_text() == STORED.read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_study_resumes_as_if_it_had_not_been(tmp_path, monkeypatch):
    for _ in range(2):  # once in the initial design, and once after it
        killed = subprocess.run([sys.executable, "-c", STUDY, "4", "10"], cwd=tmp_path)
        assert killed.returncode == -signal.SIGKILL
    monkeypatch.setattr(sys, "argv", [""])
    (tmp_path / "whole").mkdir()
    for folder in (tmp_path, tmp_path / "whole"):
        monkeypatch.chdir(folder)
        exec(STUDY, {})
    assert (tmp_path / "journal").read_text() == (tmp_path / "whole" / "journal").read_text()
    assert len((tmp_path / "calls").read_text().splitlines()) == 10 + 2


def test_a_line_cut_short_costs_no_other_run(stored):
    stored.write_bytes(stored.read_bytes()[:-9])
    with pytest.warns(ex.ExcursionWarning, match="Line 5"):
        Journal(stored, 2).append(Run(3, (0.2, 0.2), 0.4))
    with pytest.warns(ex.ExcursionWarning, match="Line 5"):
        assert [run.y for run in Journal(stored, 2).runs] == [1.25, 0.5, None, 0.4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{"format"', "a,b,y", "not a journal"),
        ('"version": 1', '"version": 3', "upgrade"),
        ('"dim": 2', '"dim": 3', "3 inputs"),
        ("a, b:", "b, a:", "not of 'a, b: ./solve'"),
        ("[1.0, 0.25]", "[1.0]", "line 2 .* correct or delete"),
        ("1.25", "NaN", "line 2"),
    ],
)
def test_another_file_is_refused_and_left_alone(stored, old, new, message):
    stored.write_text(text := stored.read_text().replace(old, new))
    with pytest.raises(ex.InputError, match=message):
        Journal(stored, 2, "a, b: ./solve")
    assert stored.read_text() == text


def test_an_unwritable_journal_is_refused(tmp_path):
    with pytest.raises(ex.InputError, match="cannot be written"):
        Journal(tmp_path, 2)
