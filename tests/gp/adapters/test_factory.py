import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.pipeline import make_pipeline

import excursion as ex

PROBLEM = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 1")


def truth(a, b):
    return np.sin(3 * a) + b


@pytest.fixture
def runs(hypercube):
    table = hypercube(20)
    return table.assign(y=truth(table.a, table.b))


def regressor(kernel=None):
    return GaussianProcessRegressor(kernel or Matern(0.6, nu=2.5), alpha=1e-10, optimizer=None)


def from_sklearn(x, y, name):
    return regressor().fit(x, y)


def test_it_is_called_for_each_output_and_none_means_the_default(runs):
    calls = []

    def model(x, y, name):
        calls.append((x.shape, name))
        return ex.condition(x, y, ex.Matern52(0.6)) if name == "y" else None

    problem = ex.Problem(PROBLEM.inputs, ["y <= 1", "z <= 0.5"])
    runs["z"] = runs.a * runs.b
    result = ex.estimate(problem, runs, size=100, model=model)
    assert calls == [((20, 2), "y"), ((20, 2), "z")]
    assert len(result.models["y"].components) == 1
    default = ex.estimate(problem, runs, size=100).models["z"]
    np.testing.assert_array_equal(
        result.models["z"].predict([[0.3, 0.3]]).std, default.predict([[0.3, 0.3]]).std
    )


@pytest.mark.parametrize(("variance", "is_widened"), [(1e-3, True), (100.0, False)])
def test_error_bars_are_widened_and_never_narrowed(runs, variance, is_widened):
    def model(x, y, name):
        return ex.condition(x, y, ex.Matern32(0.5, variance))

    result = ex.estimate(PROBLEM, runs, size=100, model=model)
    own = model(runs[["a", "b"]].to_numpy(), runs.y.to_numpy(), "y")
    ratio = result.models["y"].predict([[0.5, 0.5]]).std / own.predict([[0.5, 0.5]]).std
    assert ratio == pytest.approx(result.models["y"].widening)
    assert ratio > 1.9 if is_widened else ratio == pytest.approx(1)
    assert any("calibration" in notice for notice in result.notices)


def test_the_result_says_where_it_cannot_calibrate(runs):
    result = ex.estimate(PROBLEM, runs[:4], size=100, model=from_sklearn)
    assert any("could not be calibrated" in notice for notice in result.notices)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, y: None, r"model\(x, y, name\)"),
        (lambda x, y, name: "gp", "returned a str"),
        (lambda x, y, name: regressor().fit(x[:, :1], y), "1 inputs"),
        (lambda x, y, name: regressor().fit(x * 2 + 3, y), "none of the runs"),
        (lambda x, y, name: regressor().fit(x, y - 1), "train it on y as it is"),
    ],
)
def test_a_model_of_something_else_is_refused(runs, model, message):
    with pytest.raises(ex.InputError, match=message):
        ex.estimate(PROBLEM, runs, size=100, model=model)


def test_a_model_may_not_drop_a_run_that_contradicts_it(runs):
    runs.loc[0, "y"] += 5
    with pytest.raises(ex.InputError, match="leaves out, and contradicts"):
        ex.estimate(PROBLEM, runs, size=100, model=lambda x, y, _: regressor().fit(x[1:], y[1:]))


def test_a_level_that_no_run_had_is_not_interpolated(runs):
    problem = ex.Problem({**PROBLEM.inputs, "alloy": ex.Choice(["x", "y", "z"])}, "y <= 1")
    runs["alloy"] = ["x", "z"] * 10
    result = ex.estimate(
        problem, runs, size=600, model=lambda x, y, _: regressor(RBF([1, 1, 50])).fit(x, y)
    )
    assert set(result.to_frame().query("conservative == 1").alloy) == {"x", "z"}


def test_a_pipeline_that_drops_a_column_keeps_the_true_runs(runs):
    def model(x, y, name):
        return make_pipeline(SelectKBest(f_regression, k=1), regressor()).fit(x, y)

    runs["y"] = 2 * runs.b
    x = runs[["a", "b"]].to_numpy()
    np.testing.assert_allclose(ex.estimate(PROBLEM, runs, size=100, model=model).models["y"].x, x)
    with pytest.raises(ex.InputError):
        ex.from_model(model(x, runs.y, "y"))


def test_a_study_uses_it():
    sizes = []

    def model(x, y, name):
        sizes.append(len(x))
        return from_sklearn(x, y, name)

    study = ex.explore(lambda d: truth(**d), PROBLEM, budget=13, size=400, model=model, rng=0)
    assert sizes == [10, 11, 12, 13]
    safe = study.result.safe
    assert safe.volume > 0.1 and (truth(*study.domain.points[safe.mask].T) <= 1).all()


def test_its_result_is_written_checked_and_audited_without_a_pickle(runs, tmp_path, command):
    result = ex.estimate(PROBLEM, runs, size=100, model=from_sklearn)
    result.write(tmp_path / "out")
    saved = tmp_path / "out/model.npz"
    with np.load(saved, allow_pickle=False) as arrays:
        assert len([arrays[name] for name in arrays]) == len(zipfile.ZipFile(saved).namelist())
    assert (ex.load(saved).mask == result.safe.mask).all()
    output = json.loads((tmp_path / "out/summary.json").read_text())["outputs"]["y"]
    assert output["own_model"] and output["calibrated"]

    frame = result.to_frame()
    designs = pd.concat([frame[["a", "b"]], pd.DataFrame({"a": [0.01], "b": [0.01]})])
    designs.to_csv(tmp_path / "designs.csv", index=False)
    checked = json.loads(command("check", tmp_path / "out", tmp_path / "designs.csv", "--json").out)
    verdicts = [row["verdict"] for row in checked["designs"]]
    assert verdicts == [*np.where(result.safe.mask, "inside", "outside"), "not listed"]

    (tmp_path / "audit.csv").write_text(command("verify", tmp_path / "out", "--plan", 5).out)
    audit = pd.read_csv(tmp_path / "audit.csv")
    audit.assign(y=truth(audit.a, audit.b)).to_csv(tmp_path / "audit.csv", index=False)
    assert command("verify", tmp_path / "out", tmp_path / "audit.csv").status == 0


def test_a_stored_table_of_predictions_opens(request):
    safe = ex.load(request.path.parents[2] / "io/storage/estimate_v3.npz")
    points = safe.excursion_set.domain.points
    assert safe.mask.sum() > 10 and (truth(*points[safe.mask].T) <= 1).all()
    assert (safe.excursion_set.coverage[safe.mask] >= safe.level - 1e-9).all()
