"""Other ways to P(all X ≤ threshold). Each returns its estimates and the seconds of each."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.common import timed

_R = """
arguments <- commandArgs(TRUE); d <- as.integer(arguments[2])
numbers <- readBin(arguments[1], "double", d + d * d)
upper <- numbers[1:d]; sigma <- matrix(numbers[-(1:d)], d)
for (seed in seq_len(as.integer(arguments[3]))) {
  set.seed(seed)
  seconds <- system.time(p <- %s)[["elapsed"]]
  cat(sprintf("%%.17g %%g\\n", p, seconds))
}
"""
_CALLS = {
    "mvtnorm": "mvtnorm::pmvnorm(upper = upper, sigma = sigma)",
    "bayesm": "bayesm::ghkvec(t(chol(sigma)), upper, rep(1, d), 2000, HALTON = FALSE)",
}


def plain_monte_carlo(mean, cov, threshold, rng):
    """The yardstick: a float64 Cholesky factor, then 16,000 draws in batches of 2,000."""
    root, rng = np.linalg.cholesky(cov), np.random.default_rng(rng)
    batches = (rng.standard_normal((2000, len(mean))) @ root.T + mean for _ in range(8))
    return np.mean([(batch <= threshold).all(axis=1) for batch in batches])


def scipy_cdf(mean, cov, threshold, rng, **options):
    upper = np.full(len(mean), threshold)
    return stats.multivariate_normal.cdf(upper, mean, cov, rng=rng, **options)


def scipy_t(mean, cov, threshold, rng, df):
    upper = np.full(len(mean), threshold)
    return stats.multivariate_t.cdf(upper, mean, cov, df, random_state=rng)


def in_python(function, mean, cov, threshold, seeds, **options):
    runs = [timed(function, mean, cov, threshold, seed, **options) for seed in range(seeds)]
    return np.transpose(runs)


def in_r(package, mean, cov, threshold, seeds):
    """None where R or the package is missing, or where the package refuses the problem."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, numbers = Path(folder, "peer.R"), Path(folder, "problem")
        script.write_text(_R % _CALLS[package])
        np.append(threshold - mean, cov).tofile(numbers)
        command = ["Rscript", script, numbers, str(len(mean)), str(seeds)]
        done = subprocess.run(command, capture_output=True, text=True)
    return None if done.returncode else np.loadtxt(done.stdout.splitlines()).T
