import warnings

import numpy as np
import pytest
from scipy import stats

import excursion as ex
from excursion._core.resampling import subsample


def linear_volume(dim, n, beta, seed):
    """The volume of {sum(u) / √dim ≥ beta}, under a model that all but knows the function."""
    x = np.random.default_rng(0).normal(size=(dim + 2, dim))
    gp = ex.condition(x, x.sum(axis=1) / dim**0.5, ex.Matern52(1.0, 1e-12), "linear")
    domain = ex.from_distributions([stats.norm()] * dim, n, rng=seed)
    return [
        ex.ExcursionSet(gp, domain, **{side: beta}).volume(rng=0) for side in ("above", "below")
    ]


@pytest.mark.parametrize("dim", [1, 2, 6, 50])
def test_weights_are_bounded_and_moments_are_right(dim):
    domain = ex.from_distributions([stats.norm(3, 2)] * dim, 20_000, rng=0)
    assert domain.sampled
    assert domain.weights.max() < 2 / len(domain)
    assert 1 / (domain.weights @ domain.weights) > len(domain) / 2
    np.testing.assert_allclose(domain.weights @ domain.points, 3, atol=0.06)
    np.testing.assert_allclose(domain.weights @ (domain.points - 3) ** 2, 4, rtol=0.05)


@pytest.mark.parametrize(
    "law", [stats.lognorm(0.5), stats.gumbel_r(5, 2), stats.weibull_min(2), stats.uniform(1, 3)]
)
def test_both_tails_of_a_marginal_are_resolved(law):
    domain = ex.from_distributions([law, stats.Normal(mu=1, sigma=2)], 50_000, rng=0)
    for tail in (0.3, 1e-3, 1e-6):
        below, above = domain.points[:, 0] < law.ppf(tail), domain.points[:, 0] > law.isf(tail)
        np.testing.assert_allclose([domain.weights @ below, domain.weights @ above], tail, rtol=0.1)
    assert domain.weights @ domain.points[:, 1] == pytest.approx(1, abs=0.01)


def test_correlation_is_that_of_the_normal_scores():
    laws, matrix = [stats.expon(), stats.norm(), stats.beta(2, 3)], np.eye(3)
    matrix[0, 1] = matrix[1, 0] = -0.7
    for given, expected in ((matrix, matrix), (0.4, 0.4 + 0.6 * np.eye(3))):
        domain = ex.from_distributions(laws, 20_000, correlation=given, rng=0)
        scores = [stats.norm.ppf(law.cdf(x)) for law, x in zip(laws, domain.points.T, strict=True)]
        np.testing.assert_allclose(np.cov(scores, aweights=domain.weights), expected, atol=0.02)


def test_a_plain_sample_and_a_seed():
    first, second = (ex.from_distributions(stats.poisson(3), 999, rarest=1, rng=4) for _ in "ab")
    assert (first.points == second.points).all()
    assert np.ptp(first.weights) == 0
    assert first.points.mean() == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(("dim", "beta"), [(2, 4), (20, 2.5), (20, 4)])
def test_the_interval_covers_the_sampling_error_from_either_side(dim, beta):
    truth, covered = stats.norm.sf(beta), 0
    for seed in range(10):
        with warnings.catch_warnings(action="ignore", category=ex.ExcursionWarning):
            failing, safe = linear_volume(dim, 4000, beta, seed)
        covered += failing.lower < truth < failing.upper
        assert 1 - safe.lower == pytest.approx(failing.upper, rel=0.15)
    assert covered >= 9


def test_a_probability_too_small_for_the_sample_is_not_taken_for_zero():
    with pytest.warns(ex.ExcursionWarning, match="sample more points"):
        failing, _ = linear_volume(2, 4000, 8, 0)
    assert failing.value == 0 < stats.norm.sf(8) < failing.upper < 1e-6


def test_a_subsample_is_unbiased_and_full():
    rng, importance = np.random.default_rng(0), np.append(0, np.geomspace(1e-3, 1e3, 30))
    picks = [subsample(importance, 12, rng) for _ in range(2000)]
    assert {len(index) for index, _ in picks} == {12}
    totals = [np.sqrt(importance[index]) @ (1 / chance) for index, chance in picks]
    assert np.mean(totals) == pytest.approx(np.sqrt(importance).sum(), rel=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marginals": []}, "empty"),
        ({"marginals": [stats.norm(), (0, 1)]}, r"marginals\[1\]' is not the distribution"),
        ({"marginals": [stats.lognorm]}, "with its parameters"),
        ({"marginals": [stats.norm([0, 1, 2])]}, "of one input"),
        ({"marginals": [stats.norm(0, -1)]}, "scale is positive"),
        ({"n": 0}, "whole number"),
        ({"rarest": 0}, "rarest"),
        ({"correlation": np.eye(3)}, r"give a \(2, 2\) matrix"),
        ({"correlation": [[4, 1], [1, 4]]}, "divide a covariance"),
        ({"correlation": 1.2}, "not positive definite"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ex.InputError, match=message):
        ex.from_distributions(**{"marginals": [stats.norm()] * 2, "n": 100} | options)
