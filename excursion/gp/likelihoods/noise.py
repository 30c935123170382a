"""Noise that varies from place to place, learnt from runs that repeat their inputs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.gp.posterior import Posterior
from excursion.problem.reruns import rounding

# To tell how noise varies takes so many repeated designs, with so many spare runs among them.
_LEAST_SITES, _LEAST_FREEDOM = 5, 10

# Replicates that agree exactly are taken to differ by this share of the least variance seen.
_FLOOR = 0.25

# A design's own variance is trusted as far as its spare runs weigh against this many. Heavy-tailed
# noise makes a mean far less sure than the smooth law of the variances says.
_PRIOR_FREEDOM = 8


class Replicates(NamedTuple):
    """The distinct designs: their mean outputs, counts of runs, and sample variances."""

    x: Array
    mean: Array
    counts: Array
    variance: Array

    @classmethod
    def of(cls, x: Array, y: Array) -> "Replicates":
        _, first, site = np.unique(Matcher(x)(x), return_index=True, return_inverse=True)
        count = np.bincount(site)
        shifted = y - y[first][site]  # so that equal replicates have no variance at all
        shifted = np.where(np.abs(shifted) > rounding(y), shifted, 0)
        mean = np.bincount(site, shifted) / count
        squares = np.bincount(site, (shifted - mean[site]) ** 2)
        return cls(x[first], y[first] + mean, count, squares / np.maximum(count - 1, 1))

    @property
    def show_noise(self) -> bool:
        """Whether enough replicates differ to say how the noise varies."""
        differ = self.variance > 0
        return bool(
            differ.sum() >= _LEAST_SITES and (self.counts[differ] - 1).sum() >= _LEAST_FREEDOM
        )


def standard_errors(sites: Replicates, smooth: Callable[[Array, Array, Array], Posterior]) -> Array:
    """Of each design's mean. `smooth(x, y, noise)` fits the logarithms of the variances."""
    repeated, freedom = sites.counts > 1, sites.counts - 1
    half = freedom[repeated] / 2
    seen = np.maximum(sites.variance[repeated], _FLOOR * sites.variance[sites.variance > 0].min())
    # The log of a sample variance has this bias and this spread, whatever the true one.
    logs = np.log(seen) - special.digamma(half) + np.log(half)
    variance = np.full(len(freedom), seen.mean())
    if np.ptp(logs) > 1e-6:
        law = smooth(sites.x[repeated], logs, np.sqrt(special.polygamma(1, half))).predict(sites.x)
        # Far from any replicate the law's doubt is vast, and the largest variance seen is enough.
        variance = np.exp(np.minimum(law.mean + law.std**2 / 2, logs.max()))
    blended = (_PRIOR_FREEDOM * variance + freedom * sites.variance) / (_PRIOR_FREEDOM + freedom)
    return np.sqrt(blended / sites.counts)
