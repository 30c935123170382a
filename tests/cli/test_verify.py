import hashlib
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import excursion as ex
from excursion.cli import main
from excursion.io.storage.verification import read_record
from excursion.sets.audit import draw_plan, meets_limits


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    runs = pd.DataFrame(ex.sobol([(0, 1)] * 2, 16, rng=0).points, columns=["a", "b"])
    problem = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 1")
    folder = tmp_path_factory.mktemp("verify") / "result"
    ex.estimate(problem, runs.assign(y=runs.a + runs.b), size=900).write(folder)
    return folder


@pytest.fixture
def verify(written, tmp_path, monkeypatch, capsys):
    shutil.copytree(written, tmp_path / "result")
    monkeypatch.chdir(tmp_path)

    def run(*words, runs=None, digits=None):
        if runs is not None:
            runs.to_csv("runs.csv", index=False, float_format=digits)
        status = main(["verify", "result", *["runs.csv"] * (runs is not None), *words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def planned(verify):
    status, out, _ = verify("--plan", "59")
    assert status == 0
    return pd.read_csv(io.StringIO(out)).assign(y=lambda t: t.a + t.b)


def report():
    return Path("result/report.html").read_text(encoding="utf-8")


def test_59_clean_runs_show_under_five_per_cent(verify, planned):
    assert len(planned.drop_duplicates()) == 59
    status, out, _ = verify("--json", runs=planned[::-1], digits="%.5g")
    facts = json.loads(out)
    assert (status, facts["runs"], facts["violations"]) == (0, 59, 0)
    assert facts["unsafe_share_at_most"] == pytest.approx(1 - 0.05 ** (1 / 59))
    verify(runs=planned)
    assert report().count("The audit passed") == 1 and "at most 4.96 %" in report()


def test_a_breach_a_crash_and_a_missing_run_are_violations(verify, planned):
    planned.loc[[3, 4], "y"] = 1.01, np.nan
    status, out, _ = verify("--json", runs=planned[:-1])
    facts = json.loads(out)
    assert status == 1
    assert [facts[k] for k in ("runs", "violations", "crashed", "missing")] == [59, 3, 1, 1]
    assert stats.binom.cdf(3, 59, facts["unsafe_share_at_most"]) == pytest.approx(0.05)
    assert facts["lines"] == [5, 6] and "The audit FAILED" in report()


def test_a_repeated_run_stands_in_for_no_other(verify, planned):
    status, out, _ = verify("--json", runs=planned.iloc[[*range(58), 0]])
    assert (status, json.loads(out)["missing"]) == (1, 1)


def test_runs_that_were_not_planned_are_refused(verify, planned):
    planned.loc[7, "a"] += 0.002
    status, _, err = verify(runs=planned)
    assert status == 2 and "line 9" in err and 'id="audit"' not in report()


def test_trying_again_hides_no_violation(verify, planned):
    verify(runs=planned.assign(y=planned.y.mask(planned.index == 0, 2)))
    assert "earlier audit found 1 violation" in verify(runs=planned)[1]
    assert verify("--plan", "59")[0] == 0
    assert "another plan" in verify("--plan", "59", "--seed", "1")[2]
    assert verify("--plan", "59", "--seed", "1", "--force")[0] == 0
    assert "earlier audit found 1 violation" in report() and "audit passed" not in report()


def test_a_plan_is_of_one_result(verify, planned):
    record = json.loads(Path("result/verification.json").read_text())
    Path("result/verification.json").write_text(json.dumps(record | {"model_sha256": "0"}))
    assert "has no plan" in verify(runs=planned)[2]
    Path("result/verification.json").write_text("{")
    assert "damaged" in verify(runs=planned)[2]


def test_a_result_of_the_first_release_can_be_audited(verify):
    shutil.rmtree("result")
    shutil.copytree(Path(__file__).parent.parent / "released" / "976bc0e" / "result", "result")
    summary = json.loads(Path("result/summary.json").read_text())
    runs = pd.read_csv(io.StringIO(verify("--plan", "5")[1]))
    assert verify(runs=runs.assign(**{summary["output"]: summary["threshold"]}))[0] == 0


def test_designs_are_drawn_by_their_weights():
    gp = ex.condition([0, 1, 2], [0, 0, 9], ex.Matern52(1))
    safe = ex.ExcursionSet(gp, ex.Domain([0, 1, 2], [1, 3, 9]), below=1).conservative(rng=0)
    shares = np.bincount(draw_plan(safe, 2000, np.random.default_rng(0))) / 2000
    assert shares == pytest.approx([0.25, 0.75], abs=0.04)


def test_any_other_value_of_a_flag_is_a_violation():
    x = np.linspace(0, 1, 12)
    safe = ex.estimate(ex.Problem(["x"], "ok == 1"), {"x": x, "ok": x < 0.5}, size=11).safe
    assert meets_limits(safe, {"ok": np.array([1, 0, 2, np.nan])}).tolist() == [1, 0, 0, 0]


@pytest.mark.slow
def test_a_failed_audit_reaches_everything_and_stays_with_the_set(tmp_path, command, hypercube):
    hypercube(15).eval("y = a + b").to_csv(tmp_path / "runs.csv", index=False)
    out, designs = tmp_path / "out", tmp_path / "designs.csv"
    estimate = ["estimate", tmp_path / "runs.csv", "--limit", "y <= 1", "--out", out, "--force"]
    command(*estimate, "--size", 100)
    plan = pd.read_csv(io.StringIO(command("verify", out, "--plan", 30).out))
    bad = np.hypot(plan.a - 0.25, plan.b - 0.25).idxmin()
    plan.assign(y=np.where(plan.index == bad, 7.5, 0)).to_csv(tmp_path / "audit.csv", index=False)
    assert "gave 7.5 against y ≤ 1" in command("verify", out, tmp_path / "audit.csv").out

    def assert_refuted(ranges):
        summary = json.loads((out / "summary.json").read_text())
        assert not summary["audit"]["passed"] and "FAILED" in summary["cautions"][0]
        assert summary["safe_ranges"]["refuted"] == ranges
        page = (out / "report.html").read_text()
        assert "FAILED" in page and ("Refuted: a design" in page) == ranges
        plan.loc[[bad]].round(6).to_csv(designs, index=False)
        checked = command("check", out, designs)
        assert checked.status == 1 and ",refuted," in checked.out
        plan.drop(bad).to_csv(designs, index=False)
        assert command("check", out, designs).status in (1, 3)

    assert_refuted(ranges=True)
    assert command("check", out, designs).status == 3
    command(*estimate, "--size", 100, "--fix", "a=0.6:0.7")
    assert_refuted(ranges=False)
    command(*estimate, "--size", 400, "--fix", "a=0.6:0.7")
    assert_refuted(ranges=False)
    command(*estimate[:3], "y <= 9", *estimate[4:], "--size", 100)
    assert json.loads((out / "summary.json").read_text())["audit"] is None


def test_a_stored_record_with_counterexamples_opens(verify):
    stored = Path(__file__).parents[1] / "io/storage/verification_v2.json"
    digest = hashlib.sha256(Path("result/model.npz").read_bytes()).hexdigest()
    record = json.loads(stored.read_text()) | {"model_sha256": digest}
    Path("result/verification.json").write_text(json.dumps(record))
    (failed,) = read_record(Path("result"), ex.load("result/model.npz")).counterexamples
    assert failed.outputs == {"y": 7.5}
