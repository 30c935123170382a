"""Calls the compiled loops once, so that Numba's cache holds them before the tests start."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import excursion as ex


def models():
    x = np.linspace(0, 1, 8)
    gp = ex.fit(x, np.sin(3 * x), rng=0)
    ex.ExcursionSet(gp, ex.grid([(0, 1)], 200), below=0.5).conservative(rng=0)


def probabilities():
    warnings.simplefilter("ignore", ex.ExcursionWarning)
    cov = 0.5 + 0.5 * np.eye(8)
    for method in ("genz", ex.orthant.GanMC(n_active=2)):
        ex.orthant_probability(0, cov, upper=1, method=method, max_samples=2048, rng=0)
    ex.orthant_probability(0, cov, upper=1, atol=1e-7, max_samples=2048, rng=0)
    ex.sample_truncated(0, cov, upper=0, sampler="hmc", rng=0)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(models), pool.submit(probabilities)]:
            job.result()
