"""The joint predictive distribution of one component at some points, and draws from it."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion._core.cholesky import VARIANCE, factorize
from excursion._core.duplicates import location_labels
from excursion.errors import warn
from excursion.gp.kernels import Covariance
from excursion.gp.kriging import VARIANCE_ROUNDING

_COVARIANCE_ROUNDING = 10 * VARIANCE_ROUNDING  # of the prior variance, with a margin

_MAX_DENSE_POINTS = 800  # up to here, choosing pivots costs more than it saves
_MAX_FACTOR_ENTRIES = 10**8  # 800 MB
_MIN_PIVOT = 0.05  # of the largest: low enough that whole blocks of pivots can be taken
_VISIBLE_RESIDUAL = 1e-3  # of the variance: the loss of its correlation would show in a path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Predictive:
    """Latent marginals, and any block of the covariance on demand. Each point has a row.

    Attributes
    ----------
    independent_variance : array
        The part of `variance` that no other point shares: the nugget, away from the runs.
    run : array
        The run at each point, or -1.
    whitened, trend_error : arrays
        v and t of `gp/kriging.py`.
    local_scale : array
        A factor on the deviation from the mean, which the two variances include.
    """

    kernel: Covariance
    nugget: float
    points: Array
    features: Array
    mean: Array
    variance: Array
    independent_variance: Array
    run: Array
    whitened: Array
    trend_error: Array
    local_scale: Array

    def __getitem__(self, index: Any) -> "Predictive":
        """The distribution at some of the points."""
        return replace(self, **{name: getattr(self, name)[index] for name in _PER_POINT})

    @property
    def rounding(self) -> Array:
        """The size below which a covariance at each point is rounding error."""
        return _COVARIANCE_ROUNDING * self.kernel.diagonal(self.features) * self.local_scale**2

    def _scales(self, factors: Any) -> Array:
        return np.where(self.variance > 0, factors * self.local_scale, 0)

    def covariance(
        self, other: "Predictive", row_factors: Any = 1.0, column_factors: Any = 1.0
    ) -> Array:
        """The covariances with other points, leaving out `independent_variance`.

        Rows and columns are multiplied by the factors, which saves the caller a pass over them.
        """
        prior = self.kernel(self.features, other.features)
        # The products take the kernel's memory layout, across which a subtraction would be slow.
        explained = np.matmul(self.whitened, other.whitened.T, out=np.empty_like(prior))
        cov = np.subtract(prior, explained, out=explained)
        if self.trend_error.shape[1]:
            cov += np.matmul(self.trend_error, other.trend_error.T, out=np.empty_like(cov))
        on_run = np.flatnonzero(self.run >= 0)
        if len(on_run):
            cov[on_run] += self.nugget * (self.run[on_run, None] == other.run)
        cov *= self._scales(row_factors)[:, None]
        cov *= other._scales(column_factors)
        return cov

    def matrix(self) -> Array:
        """The whole covariance matrix, in which repeated points share their nugget too."""
        cov = self.covariance(self)
        if self.independent_variance.any():
            locations = location_labels(self.points)
            cov += self.independent_variance * (locations[:, None] == locations)
        np.fill_diagonal(cov, self.variance)
        return (cov + cov.T) / 2

    def correlation(self, rows: Array, columns: Array) -> Array:
        """A block of `covariance`, over the standard deviations, which must not be zero."""
        left = self[rows]
        right = self[columns]
        return left.covariance(right, left.variance**-0.5, right.variance**-0.5)


_PER_POINT = [field.name for field in fields(Predictive) if field.name not in ("kernel", "nugget")]


def _dense_cholesky(predictive: Predictive, tolerance: float) -> Array | None:
    """None if rounding has left the covariance indefinite."""
    shrinkage = np.sqrt(1 - tolerance)
    cov = predictive.covariance(predictive, shrinkage, shrinkage)
    np.fill_diagonal(cov, predictive.variance)
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        return None


def _pivoted_draws(
    predictive: Predictive, size: int, rng: np.random.Generator, tolerance: float
) -> Array:
    """Centred paths from a pivoted Cholesky factor, with what it leaves drawn independently."""
    count = len(predictive.mean)
    scale = predictive.variance.max()
    factor = factorize(
        lambda rows, columns: predictive[rows].covariance(predictive[columns]) / scale,
        count,
        VARIANCE,
        variance=(predictive.variance - predictive.independent_variance) / scale,
        max_rank=max(_MAX_FACTOR_ENTRIES // count, 1),
        stability=_MIN_PIVOT,
        negligible=max(tolerance, predictive.rounding.max() / scale),
    )
    ran_out_of_memory = (factor.rank + 1) * count > _MAX_FACTOR_ENTRIES
    if ran_out_of_memory and factor.residual.max() > _VISIBLE_RESIDUAL:
        warn(
            f"on {count:,} points, up to {factor.residual.max():.1%} of the largest variance "
            "is drawn as independent noise to save memory; use fewer points for exact paths"
        )
    residual = np.maximum(factor.residual, 0) * scale
    independent_std = np.sqrt(residual + predictive.independent_variance[factor.order])
    correlated = rng.standard_normal((size, factor.rank)) @ factor.matrix.T * np.sqrt(scale)
    draws = np.empty((size, count))
    draws[:, factor.order] = correlated + independent_std * rng.standard_normal(correlated.shape)
    return draws


def draw_paths(
    predictive: Predictive, size: int, rng: np.random.Generator, tolerance: float = 1e-8
) -> Array:
    """Latent sample paths (size, n). This fraction of the variance may be drawn independently."""
    paths = np.tile(predictive.mean, (size, 1))
    uncertain = np.flatnonzero(predictive.variance > 0)
    if len(uncertain) == 0:
        return paths
    predictive = predictive[uncertain]
    is_small = len(uncertain) <= _MAX_DENSE_POINTS
    cholesky = _dense_cholesky(predictive, tolerance) if is_small else None
    if cholesky is None:
        paths[:, uncertain] += _pivoted_draws(predictive, size, rng, tolerance)
    else:
        paths[:, uncertain] += rng.standard_normal((size, len(uncertain))) @ cholesky.T
    return paths
