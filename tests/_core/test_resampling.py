import numpy as np
import pytest

from excursion._core.resampling import resample_distinct, subsample, systematic_resample

WEIGHTS = np.random.default_rng(0).dirichlet(np.ones(30) / 2)


@pytest.mark.parametrize("offset", [0.0, 0.3, 0.999999])
def test_each_index_comes_as_often_as_its_weight_says(offset):
    counts = np.bincount(systematic_resample(WEIGHTS, 100, offset), minlength=30)
    assert counts.sum() == 100 and np.abs(counts - 100 * WEIGHTS).max() <= 1


def test_merged_repeats_keep_the_weights():
    kept, weights = resample_distinct(np.log(WEIGHTS), 100, np.random.default_rng(0))
    assert len(set(kept)) == len(kept) and np.abs(weights - WEIGHTS[kept]).max() <= 0.01


def test_a_subsample_gives_an_unbiased_sum():
    rng = np.random.default_rng(1)
    terms = WEIGHTS * rng.uniform(0.5, 2, 30)
    draws = (subsample(WEIGHTS, 5, rng) for _ in range(2000))
    sums = np.array([(terms[rows] / inclusion).sum() for rows, inclusion in draws])
    assert abs(sums.mean() - terms.sum()) < 4 * sums.std() / np.sqrt(len(sums))
