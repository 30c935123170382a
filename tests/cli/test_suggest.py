from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import distance

import excursion as ex
from excursion.cli import main

QUESTION = ["--output", "y", "--below", "1", "--size", "400"]
BOUNDS = ["--bounds", "gap=0:1", "load=10:20"]


@pytest.fixture
def suggest(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(["suggest", "runs.csv", *QUESTION, *words]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def write_runs(separator=",", decimal="."):
    x = ex.suggest(ex.grid([(0, 1), (10, 20)], 30), 8, rng=0)
    rows = [("gap[mm]", "load", "y"), *((a, b, a + b / 30 + np.sin(9 * a) / 50) for a, b in x)]
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    Path("runs.csv").write_text(text.replace(".", decimal))
    return x


def designs(text):
    return np.array([line.split(",")[:2] for line in text.splitlines()[1:]], float)


@pytest.mark.parametrize("content", [None, "", "gap,load,y\n"])
def test_with_no_runs_it_fills_the_bounds(suggest, content):
    if content is not None:
        Path("runs.csv").write_text(content)
    text = suggest(*BOUNDS)
    assert text.startswith("gap,load,y\n")
    unit = (designs(text) - [0, 10]) / [1, 10]
    assert len(unit) == 20
    assert 0 <= unit.min() < 0.1 < 0.9 < unit.max() <= 1
    assert distance.pdist(unit).min() > 0.07


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), (" ", ".")])
@pytest.mark.slow
def test_the_rows_can_be_appended_to_the_file(suggest, separator, decimal):
    x = write_runs(separator, decimal)
    for _ in range(2):
        rows = suggest("-n", "2", "--no-header")
        with open("runs.csv", "a") as file:
            file.write(rows)
    with pytest.warns(ex.ExcursionWarning, match="4 runs"):
        new = ex.read_runs("runs.csv", "y").crashed
    assert distance.pdist(np.vstack([x, new])).min() > 0.01
    assert abs(new[0] @ [1, 1 / 30] - 1) < 0.1  # near the boundary


def test_it_repeats_and_keeps_clear_of_pending_runs(suggest):
    write_runs()
    Path("pending.csv").write_text(first := suggest())
    assert first.startswith("gap[mm],load,y\n")
    assert suggest() == first
    assert (designs(suggest("--pending", "pending.csv")) != designs(first)).any()


def test_it_takes_distributions(suggest):
    write_runs()
    text = suggest("-n", "3", "--distribution", "gap=uniform(0.4,0.6)", "--bounds", "load=15")
    assert np.abs(designs(text) - [0.5, 15]).max() <= 0.1


def test_mistakes_name_their_remedy(suggest):
    assert "runs.csv" in suggest(status=2)
    assert "from 1 up" in suggest("-n", "0", status=2)
    assert "ask for fewer" in suggest("-n", "401", *BOUNDS, status=2)
    Path("runs.csv").write_text("gap,load,y\n")
    assert "--bounds" in suggest(status=2)
