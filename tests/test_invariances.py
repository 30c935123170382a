"""Two ways to the same answer must give the same answer."""

import sys

import numpy as np
import pandas as pd
import pytest

import excursion as ex

pytestmark = pytest.mark.filterwarnings("ignore::excursion.ExcursionWarning")


@pytest.mark.parametrize(("low", "first_run"), [(1e-6, 1), (1e-3, 1e-3), (1e-9, 30)])
def test_a_logarithmic_input_equals_its_logarithm(low, first_run):
    u = np.linspace(np.log10(first_run), 3, 14)
    outputs = {"y": 60 - 10 * u + np.sin(u), "z": 2 * u + 1}
    limits = ["y <= 90", "z <= 5"]
    problem = ex.Problem({"x": ex.Real(low, 1000, log=True)}, limits)
    declared = ex.estimate(problem, {"x": 10**u} | outputs)
    by_hand = ex.estimate(ex.Problem({"x": (np.log10(low), 3)}, limits), {"x": u} | outputs)

    designs = np.log10(declared.excursion_set.domain.points[:, 0])
    is_safe = (60 - 10 * designs + np.sin(designs) <= 90) & (designs <= 2)
    assert is_safe[declared.safe.mask].all()
    assert declared.check.passed == by_hand.check.passed
    assert declared.safe.volume == pytest.approx(by_hand.safe.volume, abs=0.06)


def test_the_command_equals_python(tmp_path, command, hypercube):
    runs = hypercube(24).assign(ribs=np.arange(24) % 4 + 2, alloy=["steel", "brass"] * 12)
    runs["y"] = np.sin(3 * runs.a) + runs.b - 0.1 * runs.ribs + 0.3 * (runs.alloy == "brass")
    runs.to_csv(tmp_path / "runs.csv", index=False)
    words = ["--limit", "y <= 1", "--size", 400, "--out", tmp_path / "out"]
    assert command("estimate", tmp_path / "runs.csv", *words).status == 0

    result = ex.estimate(ex.Problem(limits="y <= 1"), tmp_path / "runs.csv", size=400)
    saved = ex.load(tmp_path / "out/model.npz")
    assert saved.mask.any() and (saved.mask == result.safe.mask).all()
    assert saved.probability == result.safe.probability


@pytest.mark.slow
def test_a_study_of_random_inputs_stops_alike_in_the_command_and_python(tmp_path, command):
    inputs = {"a": "normal(0,1)", "b": "normal(0,1)"}
    problem = ex.Problem(inputs, "y <= 3")
    study = ex.explore(lambda d: d["a"] + d["b"], problem, budget=40, tolerance=0.05, rng=0)
    assert study.stopped == "tolerance"

    solver = [sys.executable, "-S", "-c", "import sys; print(sum(map(float, sys.argv[1:])))"]
    flags = [word for item in inputs.items() for word in ("--distribution", "=".join(item))]
    flags += ["--limit", "y <= 3", "--budget", 40, "--tolerance", 0.05]
    done = command("explore", *flags, "--out", tmp_path / "study", "--", *solver)
    assert done.status == 0, done.err
    made = pd.read_csv(tmp_path / "study/runs.csv")
    np.testing.assert_allclose(made["a"], study.runs.inputs["a"], rtol=1e-6)
    assert len(made) == len(study.runs) < 40


class Stretched(ex.Matern52):
    def __call__(self, a, b):
        return super().__call__(a**2, b**2)


class Louder(ex.Gaussian):
    def __call__(self, a, b):
        return 9 * super().__call__(a, b)


X = np.linspace(0.1, 1, 9)[:, None]
Y = np.sin(7 * X[:, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: ex.condition(X, Y, ex.Matern52(0.2)),
        lambda: ex.condition(X, Y, Stretched(0.2)),
        lambda: ex.condition(X, Y, Louder(0.1), noise=0.1),
        lambda: ex.fit(X, Y, rng=0),
        lambda: ex.fit(X, np.exp(Y), transform="log", rng=0),
        lambda: ex.fit(X, np.maximum(Y, -0.3), rng=0),
    ],
    ids=["known", "subclass", "louder subclass", "fit", "log", "floor"],
)
def test_predict_equals_the_mean_of_sample(make):
    gp = make()
    points = np.linspace(0.13, 0.97, 12)
    prediction = gp.predict(points)
    draws = gp.sample(points, 20_000, rng=0)
    error = 5 * prediction.std / np.sqrt(len(draws)) + 1e-4
    assert (np.abs(draws.mean(axis=0) - prediction.mean) <= error).all()
    np.testing.assert_allclose(draws.std(axis=0), prediction.std, rtol=0.1, atol=0.01)


@pytest.mark.parametrize(
    ("inputs", "values"),
    [((2, 8), np.arange(2, 9)), ((1e-3, 10), np.geomspace(1e-3, 10, 9)), ((0, 9), np.r_[0.5:9])],
    ids=["whole", "decades", "real"],
)
def test_a_study_result_equals_estimate(inputs, values):
    problem = ex.Problem({"ribs": inputs}, "y <= 2.3")
    study = ex.Study(problem)
    for value in values:
        study.tell({"ribs": value}, np.sqrt(value))
    direct = ex.estimate(problem, {"ribs": values, "y": np.sqrt(values)})
    points = direct.excursion_set.domain.points
    np.testing.assert_array_equal(study.result.excursion_set.domain.points, points)
    np.testing.assert_array_equal(study.result.safe.mask, direct.safe.mask)


@pytest.mark.parametrize("column", ["y_se", "y_sd", "sigma_y"])
def test_a_study_takes_the_standard_errors_that_its_table_had(column, hypercube):
    runs = hypercube(12).eval("y = a + b").assign(**{column: 0.01})
    problem = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 1")
    study = ex.Study(problem, runs, size=100)
    study.tell({"a": 0.5, "b": 0.5}, {"y": 1.0, column: 0.02})
    runs.loc[12] = [0.5, 0.5, 1.0, 0.02]
    direct = ex.estimate(problem, runs, size=100)
    np.testing.assert_array_equal(
        study.result.excursion_set.coverage, direct.excursion_set.coverage
    )


@pytest.mark.parametrize("design", [[-0.01, 0.1], [0.1, -5], [-1, -1]])
def test_contains_equals_check_outside_the_bounds(design, tmp_path, command, hypercube):
    problem = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 1")
    result = ex.estimate(problem, hypercube(12).eval("y = a + b"), size=100)
    assert result.safe.contains([[0.1, 0.1], design]).tolist() == [True, False]
