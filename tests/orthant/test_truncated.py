import numpy as np
import pytest
from scipy import special, stats

import excursion as ex

SAMPLERS = ["auto", "rejection", "tilting", "hmc"]
MEAN, LOWER, UPPER = (
    np.array([0.5, -1, 2]),
    np.array([0, -np.inf, 1]),
    np.array([np.inf, -0.5, 2.5]),
)
COV = np.array([[1, 0.9, -0.3], [0.9, 4, 0.5], [-0.3, 0.5, 0.7]])


def assert_mean(draws, expected):
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - expected) <= 4 * error + 1e-6).all()


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_law_matches_brute_force_and_draws_are_independent(sampler):
    free = np.random.default_rng(0).multivariate_normal(MEAN, COV, 400_000)
    brute = free[((free >= LOWER) & (free <= UPPER)).all(axis=1)]
    draws = ex.sample_truncated(MEAN, COV, LOWER, UPPER, size=8000, sampler=sampler, rng=1)
    for direction in (*np.eye(3), np.array([1, -1, 1])):
        assert stats.ks_2samp(draws @ direction, brute @ direction).pvalue > 1e-3
        assert abs(stats.pearsonr(draws[1:] @ direction, draws[:-1] @ direction)[0]) < 4 / 8000**0.5


@pytest.mark.parametrize("sampler", ["auto", "tilting", "hmc"])
@pytest.mark.slow
def test_an_acceptance_of_1e_minus_12(sampler):
    # Given the common factor z, the 20 variables are independent truncated normals.
    limit, z = 4.6, np.linspace(-10, 15, 5001)
    cut = (limit - z * 0.5**0.5) / 0.5**0.5
    weights = special.softmax(20 * special.log_ndtr(-cut) - z**2 / 2)
    expected = weights @ (0.5**0.5 * (z + stats.truncnorm.mean(cut, np.inf)))
    draws = ex.sample_truncated(0, 0.5 + 0.5 * np.eye(20), limit, size=2000, sampler=sampler, rng=0)
    assert draws.min() >= limit
    assert_mean(draws.mean(axis=1), expected)


def test_rejection_refuses_a_hopeless_case():
    with pytest.raises(ex.InputError, match='use sampler="auto"'):
        ex.sample_truncated(0, 0.5 + 0.5 * np.eye(20), 4.6, size=10, sampler="rejection", rng=0)


@pytest.mark.parametrize("sampler", ["auto", "tilting", "hmc"])
def test_far_in_the_tail(sampler):
    assert_mean(ex.sample_truncated(0, [[1]], 40, 41, size=3000, sampler=sampler, rng=0), 40.024969)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_repeated_calls_leave_their_arguments_alone(sampler):
    arguments = (np.array([-5.0, 5]), np.eye(2), np.array([-np.inf, 5]))
    copies = [a.copy() for a in arguments]
    for seed in range(3):
        assert_mean(
            ex.sample_truncated(*arguments, size=2000, sampler=sampler, rng=seed), [-5, 5.797885]
        )
    assert all(map(np.array_equal, arguments, copies))
    again = [ex.sample_truncated(*arguments, size=5, sampler=sampler, rng=7) for _ in range(2)]
    assert np.array_equal(*again)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_singular_covariance(sampler):
    root = np.array([[1.0, 0], [0, 1], [1, 1], [-2, 0], [0, 0]])
    upper = [1, 1, 0, 1, 3]
    x = ex.sample_truncated(
        [0, 0, 0, 0, 3], root @ root.T, upper=upper, size=4000, sampler=sampler, rng=0
    )
    assert np.allclose(x[:, :4], x[:, :2] @ root[:4].T, atol=1e-7)
    assert (x[:, 4] == 3).all()
    free = np.random.default_rng(1).standard_normal((10**6, 2)) @ root.T
    assert_mean(x[:, :2], free[(free <= upper).all(axis=1), :2].mean(axis=0))


def test_limits_with_no_room():
    with pytest.raises(ex.InputError, match="probability zero"):
        ex.sample_truncated(0, np.ones((2, 2)), lower=[1, -np.inf], upper=[np.inf, 0])
    root = np.array([[1.0, 0], [0, 1], [-1, -1]])
    with pytest.raises(ex.InputError, match="no room"):
        ex.sample_truncated(0, root @ root.T, lower=0.1, rng=0)
