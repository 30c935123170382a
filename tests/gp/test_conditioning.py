import numpy as np
import pandas as pd
import pytest
import torch

import excursion as ex
from benchmarks.common import REFERENCE, plane, read_case

X, Y = read_case("plane_matern52")
KERNEL = ex.Matern52([0.4, 0.2], 0.5)
POINTS = np.random.default_rng(0).random((7, 2))


@pytest.mark.parametrize("name", ["matern52", "gaussian"])
@pytest.mark.parametrize(
    ("mean", "key"), [(1, "known_mean"), ("constant", "unknown_constant_mean")]
)
def test_kriging_matches_dicekriging(name, mean, key):
    gp, case = plane(name, mean), REFERENCE["plane"][name]
    prediction = gp.predict(case["points"])
    assert np.abs(prediction.mean - case[key]["mean"]).max() < 1e-8
    assert np.abs(prediction.std**2 - np.diag(case[key]["cov"])).max() < 1e-8
    assert np.abs(gp.covariance(case["points"]) - case[key]["cov"]).max() < 1e-8


@pytest.mark.parametrize("family", [ex.Matern32, ex.Matern52, ex.Gaussian])
def test_the_compiled_kernels_are_gpytorchs(family):
    from excursion.gp.inference.mle import product_kernel

    theirs = product_kernel(family.smoothness, 2)
    for factor, scale in zip(theirs.kernels, (0.4, 0.2), strict=True):
        factor.lengthscale = torch.tensor(scale, dtype=torch.float64)
    expected = theirs(torch.tensor(X), torch.tensor(POINTS)).to_dense().detach().numpy()
    assert np.abs(family([0.4, 0.2], 3)(X, POINTS) - 3 * expected).max() < 1e-12


def test_a_linear_mean_and_noise_match_a_vague_prior():
    noise = np.linspace(0, 0.2, len(X))
    gp = ex.condition(X, Y, KERNEL, "linear", noise=noise)

    def k(a, b):
        return KERNEL(a, b) + 1e6 * (1 + a @ b.T)

    gain = np.linalg.solve(k(X, X) + np.diag(noise**2), k(X, POINTS)).T
    assert gp.predict(POINTS).mean == pytest.approx(gain @ Y, abs=1e-5)
    assert gp.covariance(POINTS) == pytest.approx(k(POINTS, POINTS) - gain @ k(X, POINTS), abs=1e-5)


@pytest.mark.parametrize("n", [800, 801])
def test_many_runs_stay_exact(n):
    x, points, kernel = np.linspace(0, 1, n)[:, None], POINTS[:, :1], ex.Matern52(0.2)
    gain = np.linalg.solve(kernel(x, x) + 1e-6 * np.eye(n), kernel(x, points)).T
    prediction = ex.condition(x, np.sin(6 * x), kernel, 0, noise=1e-3).predict(points)
    assert prediction.mean == pytest.approx(gain @ np.sin(6 * x[:, 0]), abs=1e-8)
    assert prediction.std**2 == pytest.approx(1 - np.diag(gain @ kernel(x, points)), abs=1e-10)
    for kernel in (ex.Matern52(0.2), ex.Gaussian(0.3)):
        exact = ex.condition(x, np.sin(6 * x), kernel, 0).predict(points)
        assert exact.mean == pytest.approx(np.sin(6 * points[:, 0]), abs=1e-6)


def test_samples_have_the_posterior_law_and_pass_through_the_runs():
    gp = plane("gaussian")
    points = np.vstack([gp.x, POINTS, ex.grid([(0, 1)] * 2, 30).points])
    draws = gp.sample(points, 3000, rng=0)
    assert (draws[:, :15] == gp.y).all()
    assert np.array_equal(draws, gp.sample(points, 3000, rng=0))
    cov, some = gp.covariance(points[15::40]), draws[:, 15::40]
    std = np.sqrt(np.diag(cov))
    assert np.abs((some.mean(axis=0) - gp.predict(points[15::40]).mean) / std).max() < 4 / 3000**0.5
    assert np.abs((np.cov(some.T) - cov) / np.outer(std, std)).max() < 4 * (2 / 3000) ** 0.5


def test_an_exact_repeat_changes_nothing():
    kernel = ex.Matern52(0.3)
    twice = ex.condition([0, 0.5, 0.5, 1], [0, 1, 1, 0], kernel).predict([0.2, 0.7])
    once = ex.condition([0, 0.5, 1], [0, 1, 0], kernel).predict([0.2, 0.7])
    assert np.array_equal([twice.mean, twice.std], [once.mean, once.std])


def test_a_conflicting_repeat_names_both_rows_and_the_way_out():
    x, y = [0, 0.5, 0.5, 1], [0, 1, 2, 0]
    with pytest.raises(ex.InputError, match=r"rows 1 and 2.*noise"):
        ex.condition(x, y, ex.Matern52(0.3))
    assert ex.condition(x, y, ex.Matern52(0.3), noise=1e-3).predict([0.5]).mean == pytest.approx(
        1.5, abs=1e-4
    )


def test_a_kernel_too_smooth_for_the_runs_warns():
    x = np.linspace(0, 1, 60)
    with pytest.warns(ex.ExcursionWarning, match="too smooth"):
        ex.condition(x, np.abs(x - 0.5), ex.Gaussian(1))


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.float32,
        pd.DataFrame,
        lambda a: torch.tensor(1.0 * a, requires_grad=True),
    ],
)
def test_any_array_like(convert):
    x, y = np.array([0, 2, 5, 9]), np.array([1, 3, 2, 0])
    expected = ex.condition(1.0 * x[:, None], 1.0 * y, ex.Matern32(3)).predict([[1.0], [4.0]])
    found = ex.condition(convert(x), convert(y), ex.Matern32(3)).predict(convert(np.array([1, 4])))
    assert found.mean.dtype == np.float64
    assert np.array_equal(found.mean, expected.mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[:5]}, "shape"),
        ({"y": np.where(Y > 1.9, np.nan, Y)}, r"y\[9\] is NaN"),
        ({"x": [["a", "b"]] * 15}, "real numbers"),
        ({"kernel": ex.Matern52([1, 1, 1])}, "3 length scales"),
        ({"kernel": "matern"}, "not one of ours"),
        ({"mean": "cubic"}, "choose from"),
        ({"x": X[:2], "y": Y[:2], "mean": "linear"}, "at least 3"),
        ({"noise": -1}, "standard deviation"),
        ({"x": np.zeros((2001, 2)), "y": np.zeros(2001)}, "limits"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ex.InputError, match=message):
        ex.condition(**{"x": X, "y": Y, "kernel": KERNEL} | arguments)
