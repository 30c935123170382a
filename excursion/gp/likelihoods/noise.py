"""Heteroscedastic noise, learnt from replicates: runs that repeat their inputs.

This is stochastic kriging (Ankenman, Nelson and Staum 2010). The model is of each design's mean
output, and a second model smooths the logarithms of the designs' sample variances.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.duplicates import location_labels, rerun_tolerance
from excursion.gp.posterior import Posterior

# What it takes to tell how the noise varies.
_MIN_REPLICATED_DESIGNS = 5
_MIN_DEGREES_OF_FREEDOM = 10

_VARIANCE_FLOOR = 0.25  # of the least positive variance, for replicates that agree exactly
_SAME_LOG_VARIANCE = 1e-6

# A design's own variance weighs its degrees of freedom against this many for the smoothed one.
# Heavy-tailed noise makes a mean far less sure than the smoothed variances say.
_PRIOR_DEGREES_OF_FREEDOM = 8


class Replicates(NamedTuple):
    """The distinct designs: their mean outputs, counts of runs, and sample variances."""

    x: Array
    mean: Array
    counts: Array
    variance: Array

    @classmethod
    def of(cls, x: Array, y: Array) -> "Replicates":
        _, first, design = np.unique(location_labels(x), return_index=True, return_inverse=True)
        counts = np.bincount(design)
        # From each design's first run, so that equal replicates have no variance at all.
        deviations = y - y[first][design]
        deviations = np.where(np.abs(deviations) > rerun_tolerance(y), deviations, 0)
        mean_deviation = np.bincount(design, deviations) / counts
        squares = np.bincount(design, (deviations - mean_deviation[design]) ** 2)
        return cls(x[first], y[first] + mean_deviation, counts, squares / np.maximum(counts - 1, 1))

    @property
    def show_noise(self) -> bool:
        """Whether enough replicates differ to say how the noise varies."""
        differ = self.variance > 0
        freedom = (self.counts[differ] - 1).sum()
        return bool(differ.sum() >= _MIN_REPLICATED_DESIGNS and freedom >= _MIN_DEGREES_OF_FREEDOM)

    def standard_errors(self, smooth: Callable[..., Posterior]) -> Array:
        """Of each design's mean. `smooth` is `Regression.fit`, for the log variances."""
        freedom = self.counts - 1
        is_replicated = freedom > 0
        floor = _VARIANCE_FLOOR * self.variance[self.variance > 0].min()
        observed = np.maximum(self.variance[is_replicated], floor)

        # Whatever the true variance, the log of a sample variance has this bias and this noise.
        shape = freedom[is_replicated] / 2
        log_variances = np.log(observed) - special.digamma(shape) + np.log(shape)
        noise = special.polygamma(1, shape)

        smoothed = np.full(len(freedom), observed.mean())
        if np.ptp(log_variances) > _SAME_LOG_VARIANCE:
            model = smooth(self.x[is_replicated], log_variances, noise, all_runs=self.x)
            predicted = model.predict(self.x)
            # Far from any replicate the uncertainty is vast, and the largest variance is enough.
            log_mean = np.minimum(predicted.mean + predicted.std**2 / 2, log_variances.max())
            smoothed = np.exp(log_mean)
        pooled = _PRIOR_DEGREES_OF_FREEDOM * smoothed + freedom * self.variance
        return np.sqrt(pooled / (_PRIOR_DEGREES_OF_FREEDOM + freedom) / self.counts)
