"""Design under uncertainty through the command: flags, saved results, check and verify."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import excursion as ex
from tests.sets.scenarios.test_design_set import table

STORED = Path(__file__).parents[1] / "io/storage/result_v4"


def true_y(a, load):
    return a + 0.01 * load


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    path = tmp_path_factory.mktemp("uncertain") / "runs.csv"
    pd.DataFrame(table(true_y, 10, a=(-0.1, 1.1), load=(10, 50))).to_csv(path, index=False)
    return path


def estimate(command, runs, folder, *flags):
    words = ["--limit", "y <= 1", "--bounds", "a=0:1", "--tolerance", "a=0.05", "--size", 200]
    done = command("estimate", runs, *words, "--out", folder, *flags)
    assert done.status == 0, done.err
    return done


def test_the_command_agrees_with_python_and_check_with_both(command, runs, tmp_path):
    flags = [
        "--environment",
        "load=normal(mean=30, sd=4)",
        "--max-failure",
        "1e-3",
        "--maximize",
        "a",
    ]
    done = estimate(command, runs, tmp_path / "out", *flags)
    assert "failing with a probability of at most 0.001 in the worst case" in done.out
    assert "driven by load" in done.out

    problem = ex.Problem(
        {"a": ex.Real(0, 1, tolerance=0.05)},
        "y <= 1",
        environment={"load": stats.norm(30, 4)},
        max_failure=1e-3,
        maximize="a",
    )
    result = ex.estimate(problem, runs, size=200)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["format_version"] == 3 and summary["best"]["design"] == result.best.design
    assert (ex.load(tmp_path / "out/model.npz").mask == result.safe.mask).all()
    assert "How the best design would fail" in (tmp_path / "out/report.html").read_text()

    designs = {"a": [0.3, 0.6, result.best.design["a"]]}
    pd.DataFrame(designs).to_csv(tmp_path / "designs.csv", index=False)
    checked = command("check", tmp_path / "out", tmp_path / "designs.csv")
    printed, predicted = pd.read_csv(io.StringIO(checked.out)), result.predict(designs)
    assert checked.status == 1 and printed.verdict.tolist() == ["inside", "outside", "best"]
    for name in ("y", "failure", "failure_upper", "coverage"):
        assert printed[name].to_numpy() == pytest.approx(predicted[name], rel=1e-4)

    refused = command("verify", tmp_path / "out", "--plan", 10)
    assert refused.status == 2 and "2,996 runs with no failure" in refused.err
    assert not (tmp_path / "out/verification.json").exists()


def test_an_audit_runs_each_design_at_its_worst_case(command, runs, tmp_path):
    folder = tmp_path / "out"
    assert (
        "throughout the tolerances and the environment"
        in estimate(command, runs, folder, "--environment", "load=20:40").out
    )
    plan = pd.read_csv(io.StringIO(command("verify", folder, "--plan", 8).out))
    assert (plan.load == 40).all() and 0.05 <= plan.a.min() < plan.a.max() <= 0.6

    plan["y"] = true_y(plan.a, plan.load)
    plan.to_csv(tmp_path / "audit.csv", index=False)
    passed = command("verify", folder, tmp_path / "audit.csv")
    assert passed.status == 0 and "at the worst case that the model predicts" in passed.out

    plan.loc[0, "y"] = 1.2
    plan.to_csv(tmp_path / "audit.csv", index=False)
    assert command("verify", folder, tmp_path / "audit.csv").status == 1
    pd.DataFrame({"a": [plan.a[0] - 0.05]}).to_csv(tmp_path / "designs.csv", index=False)
    assert "refuted" in command("check", folder, tmp_path / "designs.csv").out


def test_a_result_of_a_users_model_is_saved_for_its_listed_designs(command, runs, tmp_path):
    class Own(ex.Gaussian):
        pass

    problem = ex.Problem(
        {"a": (0, 1)}, "y <= 1", environment={"load": "normal(30,4)"}, max_failure=0.01
    )
    result = ex.estimate(
        problem,
        runs,
        {"a": [0.1, 0.3, 0.9]},
        model=lambda x, y, _: ex.condition(x, y, Own([3, 150])),
    )
    result.write(tmp_path / "out")
    pd.DataFrame({"a": [0.3, 0.9, 0.2]}).to_csv(tmp_path / "designs.csv", index=False)
    printed = pd.read_csv(
        io.StringIO(command("check", tmp_path / "out", tmp_path / "designs.csv").out)
    )
    assert printed.verdict.tolist() == ["inside", "outside", "not listed"]


def test_a_stored_result_opens(command, tmp_path):
    safe = ex.load(STORED / "model.npz")
    assert safe.contains({"a": [0.301, 0.601]}).tolist() == [True, False]
    pd.DataFrame({"a": [0.55]}).to_csv(tmp_path / "designs.csv", index=False)
    printed = pd.read_csv(io.StringIO(command("check", STORED, tmp_path / "designs.csv").out))
    assert printed.failure[0] == pytest.approx(stats.norm.sf(2.5), rel=0.05)


def test_explore_takes_both_kinds_of_tolerance_and_prints_a_command_that_runs(command, tmp_path):
    solver = [sys.executable, "-S", "-c", "print({a} + 0.01 * {load})"]
    done = command(
        "explore", "--bounds", "a=0:1", "--limit", "y <= 1", "--size", 100, "--budget", 11,
        "--tolerance", "a=0.05", "--environment", "load=20:40", "--out", tmp_path,
        "--tolerance", "0.5", "--", *solver,
    )  # fmt: skip
    assert done.status == 0, done.err
    assert list(pd.read_csv(tmp_path / "runs.csv")) == ["a", "load", "y"]
    assert (
        "--tolerance a=0.05 --environment load=20:40" in done.out
        and "0.5 " not in done.out.splitlines()[-1]
    )
    assert np.isclose(float(done.out.split("is about ")[1].split()[0]), 0.55, atol=0.02)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--environment", "load=normal(30,4)"], "--max-failure"),
        (["--environment", "speed=0:1"], "'speed'"),
        (["--tolerance", "a=3"], "wider than the range"),
        (["--tolerance", "0.1"], "write NAME=SIZE"),
        (
            ["--std", "a=0.1", "--max-failure", "0.1", "--max-failure", "y=0.1"],
            "one probability for all",
        ),
        (["--environment", "a=0:1", "--bounds", "a=0:1"], "both an input and in the environment"),
    ],
)
def test_bad_flags_are_refused(command, runs, flags, message):
    done = command("estimate", runs, "--limit", "y <= 1", *flags)
    assert done.status == 2 and message in done.err
