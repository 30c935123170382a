"""What the first release wrote still opens: version 1 of every format."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import excursion as ex

RELEASE = "976bc0e"
HERE = Path(__file__).parent / RELEASE
QUESTION = ["estimate", "runs.csv", "--output", "y"]


def test_the_summary_keeps_its_keys(run, stored, assert_keys_kept):
    old = stored("result/summary.json")
    new = json.loads(run(*QUESTION, "--below", "1", "--size", "144", "--json").out)
    assert_keys_kept(old, new)
    same = ("format", "format_version", "output", "inputs", "side", "threshold", "runs", "domain")
    for key in same:
        assert new[key] == old[key] or new[key].items() >= old[key].items()


def test_the_probability_of_failure_keeps_its_keys(run, stored, assert_keys_kept):
    laws = ["--distribution", "x1=normal(0.5,0.1)", "x2=uniform(0.2,0.8)"]
    options = ["--above", "0.2", "--size", "256", "--correlation", "x1,x2=0.3", "--json"]
    old, new = stored("failure.json"), json.loads(run(*QUESTION, *laws, *options).out)
    assert_keys_kept(old, new)
    assert new["failure_probability"]["value"] == pytest.approx(1 - new["volume"]["value"])
    assert new["domain"]["distributions"] == old["domain"]["distributions"]
    assert new["domain"]["correlations"] == old["domain"]["correlations"]


def test_the_old_folder_gives_the_same_verdicts(run, stored, assert_keys_kept):
    old = stored("check.json")
    new = json.loads(run("check", "result", "designs.csv", "--json", status=1).out)
    assert_keys_kept(old, new)
    assert new["model_check_passed"] == old["model_check_passed"]
    for before, now in zip(old["designs"], new["designs"], strict=True):
        assert now.pop("coverage") == pytest.approx(before.pop("coverage"), abs=1e-7)
        assert now.items() >= before.items()
    table = run("check", "result", "designs.csv", status=1).out
    assert table.splitlines()[0].startswith("x1,x2,verdict,coverage,on_domain,")


def test_the_old_model_gives_the_same_sets(stored):
    safe, old = ex.load(HERE / "result/model.npz"), stored("result/summary.json")
    table = np.genfromtxt(HERE / "result/points.csv", delimiter=",", names=True)
    excursion_set = safe.excursion_set
    np.testing.assert_allclose(excursion_set.coverage, table["coverage"], atol=1e-7)
    np.testing.assert_array_equal(safe.mask, table["conservative"])
    np.testing.assert_array_equal(excursion_set.vorobev_expectation().mask, table["vorobev"])
    assert safe.probability == old["conservative"]["probability"]
    for again, name in (
        (excursion_set.conservative(rng=0), "conservative"),
        (excursion_set.outer(rng=0), "outer"),
    ):
        np.testing.assert_array_equal(again.mask, table[name])
        error = np.hypot(again.std_error, old[name]["std_error"])
        assert again.probability == pytest.approx(old[name]["probability"], abs=4 * error)


def test_the_old_posterior_predicts_the_same(stored):
    old = stored("surface.json")["posterior"]
    now = ex.load(HERE / "posterior.npz").predict(old["points"])
    np.testing.assert_allclose([now.mean, now.std], [old["mean"], old["std"]], rtol=1e-6)


def test_the_old_journal_is_read_without_a_run(tmp_path):
    journal = shutil.copy(HERE / "study/journal.jsonl", tmp_path)
    table = np.loadtxt(HERE / "study/runs.csv", delimiter=",", skiprows=1)
    study = ex.explore(
        pytest.fail, ex.grid([(0, 1), (-1, 0)], 20), below=0, budget=7, journal=journal,
        model=lambda x, y, rng: ex.condition(x, y, ex.Matern52(1.0)), rng=0,
    )  # fmt: skip
    np.testing.assert_array_equal(np.column_stack([study.x, study.y]), table)
    runs = ex.Study(ex.Problem({"a": (0, 1), "b": (-1, 0)}, "y <= 0"), journal=journal).runs
    np.testing.assert_array_equal(np.column_stack([runs.x, runs.y]), table)


@pytest.mark.skipif(os.name != "posix", reason="its journal names python3")
def test_the_old_study_resumes(run, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    options = ["--below", "0", "--size", "400", "--initial", "6", "--budget", "8"]
    said = run("explore", "--bounds", "a=0:1", "b=-1:0", *options, "--", "python3", "solve.py")
    assert "Resuming after the 7 runs" in said.err
    for name in ("study/journal.jsonl", "study/runs.csv"):
        *kept, _ = Path(name).read_text().splitlines()
        assert kept == (HERE / name).read_text().splitlines()
    runs = ex.read_runs("study/runs.csv", "y", "a,b")
    np.testing.assert_allclose(runs.y, runs.x @ [1, 2], atol=1e-12)
