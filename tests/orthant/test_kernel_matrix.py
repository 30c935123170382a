"""Covariances that are never formed, against exact answers and the formed matrix."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special

import excursion as ex
from benchmarks import exact
from benchmarks.common import read_case
from excursion.orthant import GanMC, KernelMatrix
from excursion.orthant.matrix_free import lazy_box, low_rank, vecchia

POINTS = np.random.default_rng(0).random((500, 2))


@pytest.fixture
def unformed(monkeypatch):
    """Sends small problems down the paths of large ones, with a factor as coarse as theirs."""
    for name, value in {"_ALWAYS_FORMED": 0, "MOST_FORMED": 0, "_MOST_RANK": 64}.items():
        monkeypatch.setattr(lazy_box, name, value)


@pytest.fixture
def rough(unformed, monkeypatch):
    monkeypatch.setattr(low_rank, "_MOST_NEAR", 1)


def score(cov, atol, method, **problem):
    """The distance from the formed matrix's answer, in standard errors."""
    p = ex.orthant_probability(0, cov, **problem, atol=atol, max_samples=2**14, rng=0)
    q = ex.orthant_probability(0, np.asarray(cov), **problem, atol=atol / 3, rng=1)
    assert p.method == method
    return abs(p.value - q.value) / np.hypot(p.std_error, q.std_error)


PROBLEMS = [
    ({"upper": 3}, 0.01),
    ({"lower": -5, "upper": 5.2}, 4e-6),
    ({"upper": 5, "df": 4}, 0.01),
]


@pytest.mark.parametrize(("problem", "atol"), PROBLEMS)
def test_screening_matches_the_formed_matrix(unformed, problem, atol):
    assert score(KernelMatrix(ex.Matern32(0.25), POINTS), atol, "screened", **problem) < 4


@pytest.mark.parametrize(("problem", "atol"), PROBLEMS)
def test_neighbours_match_the_formed_matrix(rough, problem, atol):
    assert score(KernelMatrix(ex.Matern32([0.05, 0.2]), POINTS), atol, "neighbours", **problem) < 4


def test_what_screening_leaves_out_is_charged(unformed, monkeypatch):
    monkeypatch.setattr(low_rank, "_MOST_NEAR", 2)
    monkeypatch.setattr(low_rank.LowRankSampler, "near_cost", lambda *_: 0.0)
    with pytest.warns(ex.ExcursionWarning, match="approximating"):
        assert score(KernelMatrix(ex.Matern32(0.05), POINTS), 0.01, "screened", upper=3) < 1.5


def test_too_few_neighbours_are_charged(rough, monkeypatch):
    monkeypatch.setattr(vecchia, "_BLOCK", 1)
    monkeypatch.setattr(vecchia, "_MOST_NEIGHBOURS", 1)
    monkeypatch.setattr(lazy_box, "_FIRST_RANK", 1)
    monkeypatch.setattr(lazy_box, "_MOST_RANK", 1)
    cov = KernelMatrix(ex.Matern52(0.02), np.linspace(0, 1, 300))
    with pytest.warns(ex.ExcursionWarning, match="approximating"):
        assert score(cov, 0.004, "neighbours", upper=2.7) < 2


def test_a_large_field_is_never_formed():
    # The largest of A cos x + B sin x around a circle has Rayleigh's law.
    tracemalloc.start()
    cov = KernelMatrix(lambda a, b: np.cos(a - b.T), np.linspace(0, 2 * np.pi, 30_000))
    p, truth = ex.orthant_probability(0, cov, upper=3, atol=2e-3, rng=0), -np.expm1(-4.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(p.value - truth) < 4 * p.std_error and p.converged
    assert peak < 8 * 30_000**2 / 8


def test_a_value_that_no_path_shows_has_an_error(rough):
    with pytest.warns(ex.ExcursionWarning, match="no path"):
        p = ex.orthant_probability(0, KernelMatrix(ex.Matern32(0.05), POINTS), upper=0, rng=0)
    assert p.value == 0 < p.std_error


def test_a_small_probability_goes_to_the_dense_estimators(monkeypatch):
    monkeypatch.setattr(lazy_box, "_ALWAYS_FORMED", 0)
    case = exact.markov(0.8, -np.inf, np.zeros(100))
    cov = KernelMatrix(lambda a, b: 0.8 ** np.abs(a - b.T), np.arange(100))
    p = ex.orthant_probability(0, cov, upper=0, rtol=0.01, rng=0)
    assert abs(p.log_value - case.log_value) < 4 * p.rel_error < 0.05


def test_variables_set_aside_are_charged():
    cov, upper = KernelMatrix(ex.Gaussian(1e-3), np.arange(121)), np.append(1, np.full(120, 5.2))
    p = ex.orthant_probability(0, cov, upper=upper, rng=0)
    assert p.rel_error / 2 < p.log_value - special.log_ndtr(upper).sum() <= p.rel_error


@pytest.mark.parametrize("fitted", [False, True])
def test_a_posterior_stands_for_its_covariance(fitted, monkeypatch):
    x, y = read_case("plane_matern52")
    gp = ex.fit(x, np.exp(2 * y), rng=0) if fitted else ex.condition(x, y, ex.Matern52(0.3))
    points = np.vstack([POINTS[:40], POINTS[:3], x[:3]])
    for kept in (1e8, 0):
        monkeypatch.setattr("excursion.gp.moments._MAX_CACHED_ENTRIES", kept)
        formed = gp.covariance(points)
        assert np.allclose(KernelMatrix(gp, points), formed, 1e-6, 1e-9 * formed.max())


def test_a_posterior_with_its_runs_among_the_points(unformed):
    x, y = read_case("plane_matern52")
    gp, points = ex.condition(x, y, ex.Gaussian(0.3)), np.vstack([POINTS, x, x + 1e-7])
    mean, cov = gp.predict(points).mean, KernelMatrix(gp, points)
    assert score(cov, 0.01, "screened", upper=mean.max() + 0.5 - mean) < 4
    assert ex.orthant_probability(mean, cov, upper=y.max() - 0.01).value == 0


def test_labels_other_methods_and_samples():
    points = pd.DataFrame(POINTS[:30], index=[f"p{i}" for i in range(30)], columns=["a", "b"])
    upper = pd.Series(np.linspace(1, 3, 30), points.index)
    cov = KernelMatrix(ex.Matern52({"b": 0.1, "a": 0.9}), points[::-1])
    method = GanMC("spatial-A", n_active=10, points=points)
    p = ex.orthant_probability(0 * upper, cov, upper=upper, method=method, atol=5e-3, rng=0)
    formed = ex.Matern52([0.9, 0.1])(POINTS[:30], POINTS[:30])
    q = ex.orthant_probability(0, formed, upper=upper.to_numpy(), rng=0)
    assert abs(p.value - q.value) < 4 * p.std_error
    draws = ex.sample_truncated(0 * upper, cov, size=4000, rng=0)
    assert np.abs(np.cov(draws.T) - formed).max() < 0.1


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (np.eye(3), "give a kernel"),
        (ex.Matern52([1, 1, 1]), "one column per input"),
        (lambda a, b: np.ones(len(a)), "returned shape"),
        (lambda a, b: -np.ones((len(a), len(b))), "negative variance"),
        (lambda a, b: 1.0 * (np.abs(a[:, :1] - b[:, 0]) < 0.2), "not positive semi-definite"),
    ],
)
def test_bad_kernels(unformed, kernel, message):
    with pytest.raises(ex.InputError, match=message):
        ex.orthant_probability(0, KernelMatrix(kernel, POINTS), upper=2, atol=0.05, rng=0)


def test_only_auto_takes_a_field_too_large_to_form():
    cov = KernelMatrix(ex.Matern52(1), np.linspace(0, 1, 30_000))
    with pytest.raises(ex.InputError, match='method="auto"'):
        ex.orthant_probability(0, cov, upper=1, method="genz")
