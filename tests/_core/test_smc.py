import numpy as np
import pytest
from scipy import stats

from excursion._core.smc import temper


class Conjugate:
    """A standard normal prior, and one observation of 3 with a standard deviation of 0.2."""

    def __init__(self, count, rng):
        self.rng = rng
        self.u = rng.standard_normal(count)

    def log_increment(self, beta, step):
        return step * stats.norm.logpdf(3, self.u, 0.2)

    def keep(self, rows):
        self.u = self.u[rows]

    def move(self, beta):
        precision = 1 + 25 * beta
        self.u = self.rng.normal(75 * beta / precision, precision**-0.5, len(self.u))


def test_tempering_finds_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    found = [temper(Conjugate(500, rng), 500, rng, min_ess_fraction=0.5) for _ in range(20)]
    exact = stats.norm.logpdf(3, 0, np.hypot(1, 0.2))
    assert np.mean(found) == pytest.approx(exact, abs=4 * stats.sem(found))
    assert np.std(found) < 0.2
