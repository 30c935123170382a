"""Rounded covariances, equal limits, and limits that leave no room."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import excursion as ex

METHODS = ["auto", "ganmc", "gmc", "genz", "ghk", "tilting", "mc"]
SAMPLERS = ["auto", "rejection", "tilting", "hmc"]
SUM = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 2]])  # A, B and A + B
INF = np.inf


def rank_three(size, seed):
    root = np.random.default_rng(seed).standard_normal((size, 3))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def posterior(dtype, size):
    x, points = np.linspace(0, 1, 6, dtype=dtype), np.linspace(0, 1, size, dtype=dtype)
    gram, cross, prior = (
        np.exp(-((a[:, None] - b) ** 2) / dtype(0.1))
        for a, b in ((x, x), (x, points), [points] * 2)
    )
    return prior - cross.T @ np.linalg.solve(gram, cross)


def score(rounded, exact, upper, atol=2e-3):
    """How far the rounded matrix's answer is from the exact one's, in standard errors."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        p = ex.orthant_probability(0, rounded, upper=upper, atol=atol, rng=0)
    assert p.converged or "rounding to" in str(told[0].message)
    q = ex.orthant_probability(0, exact, upper=upper, atol=atol / 2, rng=1)
    assert p.std_error < 0.05
    return abs(p.value - q.value) / np.hypot(p.std_error, q.std_error)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("normalize", [False, True])
def test_a_posterior_at_its_own_runs(scale, normalize):
    x = np.random.default_rng(0).random((12, 2))
    kernel = kernels.ConstantKernel(7 if normalize else 7 * scale**2) * kernels.RBF(0.4)
    model = GaussianProcessRegressor(kernel, alpha=0, optimizer=None, normalize_y=normalize)
    mean, cov = model.fit(x, scale * x.sum(axis=1)).predict(x, return_cov=True)
    assert np.linalg.eigvalsh(cov)[0] < 0
    p = ex.orthant_probability(mean, cov, upper=2.1 * scale, rng=0)
    assert (p.value, p.std_error, p.converged) == (1, 0, True)
    assert ex.orthant_probability(mean, cov, upper=mean.mean(), rng=0).value == 0
    assert np.abs(ex.sample_truncated(mean, cov, size=3, rng=0) - mean).max() < 1e-6 * scale


@pytest.mark.parametrize("size", [40, 320])
@pytest.mark.parametrize("stored", [np.float32, np.float64])
def test_a_posterior_computed_in_float32(size, stored):
    assert score(posterior(np.float32, size).astype(stored), posterior(np.float64, size), 0.2) < 3


@pytest.mark.parametrize("decimals", [2, 3])
@pytest.mark.parametrize("size", [6, 30])
def test_a_printed_correlation_matrix(size, decimals):
    exact, std = rank_three(size, 0), np.geomspace(0.013, 170, size)
    scales = np.outer(std, std)
    assert score(exact.round(decimals), exact, 1) < 3
    assert score(exact.round(decimals) * scales, exact * scales, std) < 3
    printed = np.char.mod(f"%.{decimals}e", exact * scales).astype(float)
    assert score(printed, exact * scales, std) < 3


def test_a_repair_is_charged_and_told():
    exact = rank_three(60, 1)
    assert score(exact.round(2), exact, 1, atol=4e-4) < 2
    with pytest.warns(ex.ExcursionWarning, match=r"rounding to 2 digits.*keep all its digits"):
        assert not ex.orthant_probability(0, exact.round(2), upper=1, atol=1e-3, rng=0).converged
    with pytest.warns(ex.ExcursionWarning, match="rounding to 2 digits"):
        draws = ex.sample_truncated(0, exact.round(2), size=4000, rng=0)
    assert np.abs(np.cov(draws.T) - exact).max() < 0.1


def test_a_defect_beyond_the_last_digit_is_refused():
    cov = [[1, 0.91, 0.12], [0.91, 1, 0.93], [0.12, 0.93, 1]]
    with pytest.raises(ex.InputError, match=r"not positive semi-definite.*rounding"):
        ex.orthant_probability(300, cov, upper=301)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_equal_limits_hold_a_variable(sampler):
    x = ex.sample_truncated(
        0, [[1, 0.6], [0.6, 1]], [1, 0], [1, INF], size=4000, sampler=sampler, rng=0
    )
    law = stats.truncnorm(-0.75, INF, 0.6, 0.8)
    assert (x[:, 0] == 1).all() and law.mean() == pytest.approx(0.9115, abs=1e-4)
    assert stats.kstest(x[:, 1], law.cdf).pvalue > 1e-3


def test_held_variables_that_determine_others():
    x = ex.sample_truncated(0, SUM, [0, 0, 1], [INF, INF, 1], size=4000, rng=0)
    assert np.allclose(x[:, 0] + x[:, 1], 1)
    law = stats.truncnorm(-(0.5**0.5), 0.5**0.5, 0.5, 0.5**0.5)
    assert stats.kstest(x[:, 0], law.cdf).pvalue > 1e-3
    point = [0.1, 0.2, 0.3]
    assert ex.sample_truncated(5, SUM, np.add(point, 5), np.add(point, 5))[0] == pytest.approx(
        np.add(point, 5)
    )
    for lower, upper in (([1, 1, 3], [1, 1, 3]), ([1, 1, -INF], [1, 1, 1.9])):
        with pytest.raises(ex.InputError, match="probability zero"):
            ex.sample_truncated(0, SUM, lower, upper)


def test_a_smooth_curve_held_at_several_points():
    x, values = np.linspace(0, 1, 61), np.array([0.3, 1, 0.5, 0.8, 0.2])
    cov, lower, upper = np.exp(-((x[:, None] - x) ** 2) / 0.2), np.full(61, -INF), np.full(61, INF)
    lower[::15] = upper[::15] = values
    draws = ex.sample_truncated(0, cov, lower, upper, size=2000, rng=0)
    kriged = cov[:, ::15] @ np.linalg.solve(cov[::15, ::15], values)
    assert (np.abs(draws.mean(axis=0) - kriged) <= 4 * draws.std(axis=0) / 2000**0.5 + 1e-9).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("total", [1, 2], ids=["apart", "touching"])
def test_an_empty_box_is_exactly_zero(method, total):
    p = ex.orthant_probability(0, SUM, [1, 1, -INF], [INF, INF, total], method=method, rng=0)
    assert (p.value, p.std_error, p.converged, p.method) == (0, 0, True, "exact")


def test_many_limits_that_only_together_leave_no_room():
    root = np.random.default_rng(0).standard_normal((150, 40))
    root[-1] = -root[:-1].sum(axis=0)
    p = ex.orthant_probability(0, root @ root.T, lower=0.01, rng=0)
    assert (p.value, p.std_error, p.converged) == (0, 0, True)


def test_a_thin_box_is_not_called_empty():
    p = ex.orthant_probability(0, SUM, [1, 1, -INF], [INF, INF, 2 + 1e-9], atol=0.01, rng=0)
    assert p.std_error > 0


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_nothing_is_drawn_from_an_empty_box(sampler):
    with pytest.raises(ex.InputError, match="probability zero"):
        ex.sample_truncated(0, SUM, [1, 1, -INF], [INF, INF, 1], sampler=sampler, rng=0)
