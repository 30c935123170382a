"""Sampling without replacement, with unequal chances that are known."""

import numpy as np

from excursion._core.arguments import Array


def subsample(importance: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """At most `count` indices, picked in proportion to `importance`, and each one's chance.

    A sum over the picks, of terms divided by their chances, is unbiased for the sum over all
    the indices of positive importance.
    """
    index = np.flatnonzero(importance > 0)
    if len(index) <= count:
        return index, np.ones(len(index))
    # The largest are picked for certain, and the rest share the places that remain.
    rising = np.sort(importance[index])
    scales = np.cumsum(rising)[-count:] / np.arange(1, count + 1)
    scale = max(scales.min(), rising[0])
    # Shuffled, since even steps through a grid or a Sobol' sequence would fall on a few lines.
    index = rng.permutation(index)
    chance = np.minimum(importance[index], scale) / scale
    picked = np.flatnonzero(np.diff(np.floor(np.append(0, np.cumsum(chance)) + rng.random())))
    picked = picked[np.argsort(index[picked])]
    return index[picked], chance[picked]
