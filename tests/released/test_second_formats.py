"""What the second release wrote still opens: version 2, audits and problems' files."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import excursion as ex

RELEASE = "e7ec2de"
STUDY = [
    "explore", "--bounds", "gap=0:1", "ribs=2:6", "alloy=steel,titanium", "--kind", "ribs=integer",
    "--limit", "stress <= 1.2", "--limit", "mass <= 5", "--size", "200", "--initial", "10",
]  # fmt: skip


@pytest.mark.parametrize("folder", ["result", "failure"])
def test_the_old_model_gives_the_same_sets(folder, stored):
    safe, old = ex.load(f"{folder}/model.npz"), stored(f"{folder}/summary.json")
    table, excursion_set = pd.read_csv(f"{folder}/points.csv"), safe.excursion_set
    np.testing.assert_allclose(excursion_set.coverage, table["coverage"], atol=1e-7)
    np.testing.assert_array_equal(safe.mask, table["conservative"])
    np.testing.assert_array_equal(safe.contains(table[old["inputs"]]), safe.mask)
    np.testing.assert_array_equal(excursion_set.vorobev_expectation().mask, table["vorobev"])
    assert list(excursion_set.models) == list(old["outputs"])
    assert list(excursion_set.limits) == [limit["limit"] for limit in old["limits"]]
    assert safe.check.passed == old["model_check"]["passed"]
    again = excursion_set.conservative(rng=0)
    assert abs(again.mask.sum() - safe.mask.sum()) <= 1
    assert again.probability == pytest.approx(safe.probability, abs=0.01)


@pytest.mark.parametrize("name", ["result/model.npz", "posterior.npz"])
def test_an_old_model_can_be_saved_again(name, release):
    old = ex.load(name)
    ex.save(old, "again.npz")
    new = ex.load("again.npz")
    if name == "posterior.npz":
        np.testing.assert_array_equal(new.predict(old.x + 0.1).std, old.predict(old.x + 0.1).std)
    else:
        np.testing.assert_array_equal(new.excursion_set.coverage, old.excursion_set.coverage)


def test_the_old_posterior_predicts_the_same(stored):
    gp, old = ex.load("posterior.npz"), stored("posterior.json")
    points = old["points"]
    # The last point is a run, whose covariances are rounding errors that differ by processor.
    old["covariance"] = np.array(old["covariance"])[:-1, :-1]
    now = {
        "mean": gp.predict(points).mean,
        "std": gp.predict(points).std,
        "upper": gp.quantile(points, 0.95),
        "covariance": gp.covariance(points)[:-1, :-1],
        "residuals": gp.check().residuals,
        "widening": gp.widening,
    }
    for name, values in now.items():
        np.testing.assert_allclose(values, old[name], rtol=1e-5, atol=1e-7, err_msg=name)
    assert len(gp.fields) == len(gp.weights)


def test_the_old_folder_gives_the_same_verdicts(run, stored, assert_keys_kept):
    old = stored("check.json")
    new = json.loads(run("check", "result", "designs.csv", "--json", status=1).out)
    assert_keys_kept(old, new)
    assert new["model_check_passed"] == old["model_check_passed"]
    for before, now in zip(old["designs"], new["designs"], strict=True):
        assert now.pop("coverage") == pytest.approx(before.pop("coverage"), abs=1e-7)
        assert now.items() >= before.items()


def test_the_old_audit_keeps_its_plan_and_its_earlier_verdict(run, stored):
    old = stored("verify.json")
    new = json.loads(run("verify", "result", "audit.csv", "--json").out)
    assert old["earlier"]
    assert new.items() >= old.items()


@pytest.mark.parametrize("folder", ["result", "failure"])
@pytest.mark.slow
def test_the_old_command_repeats_with_the_same_keys(folder, run, stored, assert_keys_kept):
    old = stored(f"{folder}/summary.json")
    words = old["repeat"]["command"].split()[1:-2]
    new = json.loads(run(*words, "--json").out)
    for limit in old["limits"]:
        limit["where"] = {}  # its keys are findings, and no part of the format
    old["safe_ranges"] = old["safe_ranges"] and old["safe_ranges"] | {"bounds": {}}
    assert_keys_kept(old, new)
    for key in ("format", "format_version", "statement", "inputs", "kinds", "rules", "runs"):
        assert new[key] == old[key] or new[key].items() >= old[key].items()


def test_the_old_problems_read_the_same(release):
    inputs = {
        "gap": (0, 1),
        "flow": ex.Real(0.01, 10, log=True),
        "ribs": ex.Integer(2, 6),
        "alloy": ex.Choice(["steel", "titanium"]),
    }
    limits = ["stress <= 2.6", "0.3 <= frequency < 1.5", "leak <= 0.1", "solved == 1"]
    assert ex.Problem.read("problem.toml") == ex.Problem(
        inputs, limits, {"frequency": "frequency_se"}, rules="gap < 0.3 * ribs", crashes="limit"
    )
    random = ex.Problem.read("random.toml")
    assert (random.correlation, random.noise) == ({("load", "wind"): 0.4}, {"y": 0})
    assert random.inputs["length"] == ex.Real(40, 40)

    other = ex.Problem.read("inputs.toml")
    gauge, width, depth, span, *distributions = other.inputs.values()
    assert (gauge, depth) == (ex.Choice([12, 14, 18]), ex.Real(log=True))
    assert (width.low, width.high, span.low, span.high) == (None, None, 1, None)
    families = [str(each).partition("(")[0] for each in distributions]
    assert families == ["normal", "gumbel", "uniform", "triangular", "truncnormal"]


def test_the_old_journal_is_read_without_a_run(release):
    inputs = {"gap": (0, 1), "ribs": ex.Integer(2, 6), "alloy": ["steel", "titanium"]}
    problem = ex.Problem(inputs, ["stress <= 1.2", "mass <= 5"])
    study = ex.Study(problem, journal="study/journal.jsonl")
    columns = pd.DataFrame({**study.runs.inputs, **study.runs.outputs})
    pd.testing.assert_frame_equal(columns, pd.read_csv("study/runs.csv"), check_dtype=False)
    assert study.errors == ("exit status 1",)


@pytest.mark.skipif(os.name != "posix", reason="its journal names python3")
def test_the_old_study_resumes(run, release, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    said = run(*STUDY, "--budget", "12", "--", "python3", "solve.py")
    assert "Resuming after the 11 runs" in said.err
    *kept, added = Path("study/journal.jsonl").read_text().splitlines()
    assert kept == (release / "study/journal.jsonl").read_text().splitlines()
    assert json.loads(added)["run"] == 11
