"""Picking a few indices that stand for many weighted ones."""

import numpy as np
from scipy import special

from excursion._core.arguments import Array


def effective_sample_size(log_weights: Array) -> float:
    """Kish's ESS, (Σ w)² / Σ w²."""
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def systematic_resample(weights: Array, count: int, offset: float) -> Array:
    """`count` rising indices, each repeated in proportion to its weight (Kitagawa 1996).

    They are the quantiles of `weights`, which sum to 1, at (k + offset) / count. An `offset` that
    is uniform on [0, 1) makes the resampling unbiased.
    """
    levels = (np.arange(count) + offset) / count
    return np.searchsorted(np.cumsum(weights)[:-1], levels)


def resample_distinct(
    log_weights: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Systematic resampling with repeats merged: at most `count` indices, and their weights."""
    picks = systematic_resample(special.softmax(log_weights), count, rng.random())
    indices, repeats = np.unique(picks, return_counts=True)
    return indices, repeats / count


def subsample(importance: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """At most `count` distinct indices, and the probability with which each was included.

    This is systematic sampling with probability proportional to size (Madow 1949). The
    Horvitz–Thompson sum, of the picked terms over their inclusion probabilities, is unbiased for
    the sum over all indices of positive `importance`.
    """
    eligible = np.flatnonzero(importance > 0)
    if len(eligible) <= count:
        return eligible, np.ones(len(eligible))

    # An index of at least this importance is certain, and the others share the places that remain.
    ascending = np.sort(importance[eligible])
    cutoffs = np.cumsum(ascending)[-count:] / np.arange(1, count + 1)
    certain_from = max(cutoffs.min(), ascending[0])

    # Shuffled, since even steps through a grid or a Sobol' sequence would fall on a few lines.
    shuffled = rng.permutation(eligible)
    inclusion = np.minimum(importance[shuffled], certain_from) / certain_from
    cumulative = np.append(0, np.cumsum(inclusion)) + rng.random()
    picked = np.flatnonzero(np.diff(np.floor(cumulative)))
    picked = picked[np.argsort(shuffled[picked])]
    return shuffled[picked], inclusion[picked]
