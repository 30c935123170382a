"""Variables that equal limits hold at a value, and the law of the others given them."""

from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE
from excursion.orthant.box.covariance import check
from excursion.orthant.box.standardize import Box, Empty

_DETERMINED = 1e-6  # of a standard deviation: the factor resolves no less
_AGREEMENT = 1e-5  # the same, for a determined variable to count as meeting its limits


class Given(NamedTuple):
    """The law given the held variables, whose own variance is now zero."""

    mean: Array
    cov: Array
    df: float


def hold(mean: Array, cov: Array, lower: Array, upper: Array, df: float) -> Given:
    """Condition on the variables whose limits are equal. Raises `Empty` if they disagree."""
    std, _ = check(cov)
    free, held = np.flatnonzero(std), np.isfinite(lower) & (lower == upper)
    if not held[free].any():
        return Given(mean, cov, df)
    endless = np.full(len(free), np.inf)
    box, matrix = Box(cov, free, std[free], -endless, endless).factor(VARIANCE)
    root = np.zeros((len(cov), matrix.shape[1]))
    root[box.index] = matrix

    # Projecting the root, unlike subtracting covariances, cannot leave an indefinite matrix.
    rows = free[held[free]]
    left, values, right = np.linalg.svd(root[rows], full_matrices=False)
    kept = values > _DETERMINED
    draws = (lower - mean)[rows] / std[rows] @ left[:, kept] / values[kept]
    loadings = root @ right[kept].T
    mean, root = mean + std * (loadings @ draws), root - loadings @ right[kept]

    determined = held | (np.linalg.norm(root, axis=1) < _DETERMINED)
    inside = np.where(determined, np.clip(mean, lower, upper), mean)
    if (np.abs(inside - mean) > _AGREEMENT * std).any():
        raise Empty
    root *= (std * ~determined)[:, None]
    # Student's t learns of its radius from them.
    widening = (1 + draws @ draws / df) / (1 + len(draws) / df)
    return Given(inside, widening * (root @ root.T), df + len(draws))
