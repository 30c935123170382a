import numpy as np
import pytest

from excursion._core.cholesky import GENZ, GIVEN, VARIANCE, factorize


def kernel(size, power):
    x = np.random.default_rng(0).random(size)
    return np.exp(-(np.abs(3 * (x[:, None] - x)) ** power))


def factor(matrix, rule, **options):
    return factorize(lambda r, c: matrix[np.ix_(r, c)], len(matrix), rule, **options)


@pytest.mark.parametrize("rule", [GIVEN, VARIANCE, GENZ])
@pytest.mark.parametrize(("size", "power"), [(5, 1), (700, 1), (700, 2)])
def test_it_reproduces_regular_and_singular_matrices(rule, size, power):
    matrix, limits = kernel(size, power), (np.full(size, -np.inf), np.linspace(0, 3, size))
    result = factor(matrix, rule, weights=np.arange(1.0, size + 1), limits=limits, stability=0.1)
    assert (
        np.abs(result.matrix @ result.matrix.T - matrix[np.ix_(result.order, result.order)]).max()
        < 1e-9
    )
    assert not np.triu(result.matrix, 1).any()
    assert result.rank == size if power == 1 else result.rank < 25


def test_a_truncated_factor_reports_what_it_left():
    result = factor(kernel(500, 1), VARIANCE, max_rank=30)
    assert (result.matrix**2).sum(axis=1) + result.residual == pytest.approx(np.ones(500))
    assert 0 < result.residual.max() < 0.25


def test_genz_takes_the_least_likely_variable_first():
    limits = (np.array([-np.inf, 1, -1]), np.array([2, np.inf, 1]))
    assert list(factor(np.eye(3), GENZ, limits=limits).order) == [1, 2, 0]
