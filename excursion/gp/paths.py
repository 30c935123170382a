"""Sample paths of one field."""

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE, factorize
from excursion.errors import warn
from excursion.gp.component import Predictive

_MOST_FACTOR_ENTRIES = 10**8  # 800 MB
_FEW = 800  # points, up to which choosing pivots costs more than it saves
_STABILITY = 0.05  # a pivot may be this share of the largest, so that blocks of them can be taken
_VISIBLE = 1e-3  # the share of the variance whose loss of correlation would show in a path


def _dense_root(values: Predictive, tolerance: float) -> Array | None:
    """Cholesky's factor, unless rounding has left the covariance indefinite."""
    shrink = np.sqrt(1 - tolerance)
    cov = values.covariance(values, shrink, shrink)
    np.fill_diagonal(cov, values.variance)
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        return None


def draw_paths(
    values: Predictive, size: int, rng: np.random.Generator, tolerance: float = 1e-8
) -> Array:
    """Latent paths (size, n) from a factor; a `tolerance` share is drawn independently."""
    paths = np.tile(values.mean, (size, 1))
    free = np.flatnonzero(values.variance > 0)
    if not len(free):
        return paths
    values, scale = values[free], values.variance.max()
    if len(free) <= _FEW and (root := _dense_root(values, tolerance)) is not None:
        paths[:, free] += rng.standard_normal((size, len(free))) @ root.T
        return paths
    factor = factorize(
        lambda rows, columns: values[rows].covariance(values[columns]) / scale,
        len(free),
        VARIANCE,
        variance=(values.variance - values.own) / scale,
        max_rank=max(_MOST_FACTOR_ENTRIES // len(free), 1),
        stability=_STABILITY,
        negligible=max(tolerance, values.rounding.max() / scale),
    )
    if factor.residual.max() > _VISIBLE and (factor.rank + 1) * len(free) > _MOST_FACTOR_ENTRIES:
        warn(
            f"on {len(free):,} points, up to {factor.residual.max():.1%} of the largest variance "
            "is drawn as independent noise to save memory; use fewer points for exact paths"
        )
    rest = np.sqrt(np.maximum(factor.residual, 0) * scale + values.own[factor.order])
    joint = rng.standard_normal((size, factor.rank)) @ factor.matrix.T * np.sqrt(scale)
    paths[:, free[factor.order]] += joint + rest * rng.standard_normal(joint.shape)
    return paths
