"""Conditioning on equality constraints: the variables whose two limits are equal.

With X = mean + L z and the fixed rows F, the others have the distribution of
mean + L (L_F⁺ d + (I − L_F⁺ L_F) z), where d is the fixed values less their mean.
"""

from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE
from excursion.orthant.box.covariance import check
from excursion.orthant.box.standardize import Box, EmptyBox

_DETERMINED = 1e-6  # of a standard deviation: the factor resolves no less
_AGREEMENT = 1e-5  # the same, for a determined variable to count as meeting its limits


class Conditional(NamedTuple):
    """The distribution given the fixed variables, whose own variance is now zero."""

    mean: Array
    cov: Array
    df: float


def condition_on_equalities(
    mean: Array, cov: Array, lower: Array, upper: Array, df: float
) -> Conditional:
    """Condition on the variables whose limits are equal. Raises `EmptyBox` if they disagree."""
    std, _ = check(cov)
    free, fixed = np.flatnonzero(std), np.isfinite(lower) & (lower == upper)
    if not fixed[free].any():
        return Conditional(mean, cov, df)
    no_limit = np.full(len(free), np.inf)
    box, matrix = Box(cov, free, std[free], -no_limit, no_limit).factor(VARIANCE)
    root = np.zeros((len(cov), matrix.shape[1]))
    root[box.index] = matrix

    # Projecting the root, unlike subtracting covariances, cannot leave an indefinite matrix.
    rows = free[fixed[free]]
    left, values, right = np.linalg.svd(root[rows], full_matrices=False)
    kept = values > _DETERMINED
    draws = (lower - mean)[rows] / std[rows] @ left[:, kept] / values[kept]
    loadings = root @ right[kept].T
    mean, root = mean + std * (loadings @ draws), root - loadings @ right[kept]

    determined = fixed | (np.linalg.norm(root, axis=1) < _DETERMINED)
    inside = np.where(determined, np.clip(mean, lower, upper), mean)
    if (np.abs(inside - mean) > _AGREEMENT * std).any():
        raise EmptyBox
    root *= np.where(determined, 0.0, std)[:, None]
    # For Student's t, the fixed values also tell of the radius.
    scale = (1 + draws @ draws / df) / (1 + len(draws) / df)
    return Conditional(inside, scale * (root @ root.T), df + len(draws))
