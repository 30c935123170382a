"""The prior mean, or trend: m(x) = offset(x) + h(x)ᵀβ, with β integrated out.

A known mean gives simple kriging, an unknown constant ordinary kriging, and unknown slopes
universal kriging.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from excursion._core.arguments import Array

MeanForm: TypeAlias = float | str | Callable[[Array], Array]


def basis(form: MeanForm, features: Array, runs: Array, quadratic: bool = False) -> Array:
    """h at `features`, of shape (n, p): nothing for a known mean, or 1, then the linear terms.

    Those are centred and scaled by the features of the `runs`. If `quadratic`, their squares and
    products follow.
    """
    if form != "linear":
        return np.ones((len(features), 1 if form == "constant" else 0))
    span = np.ptp(runs, axis=0)
    centred = (features - runs.mean(axis=0)) / np.where(span > 0, span, 1)
    columns = [np.ones((len(features), 1)), centred]
    if quadratic:
        columns += [centred[:, : k + 1] * centred[:, k, None] for k in range(len(span))]
    return np.hstack(columns)


@dataclass(frozen=True)
class PriorMean:
    """A mean that is known, or unknown under a flat prior, plus a trend under a Gaussian prior.

    Attributes
    ----------
    form : float, callable, "constant" or "linear"
    slope_variance : float
        The prior variance of the slope across each feature's range, and of the constant too if
        `form` is a number. With 0 there is no such trend.
    curvature_variance : float
        Likewise, of the coefficient of each square and product of the features.
    """

    form: MeanForm
    slope_variance: float = 0.0
    curvature_variance: float = 0.0

    @property
    def has_trend(self) -> bool:
        return self.slope_variance > 0

    def offset(self, points: Array, latent: Array) -> Any:
        """The known part at `points`, given the runs' `latent` outputs."""
        if isinstance(self.form, str):
            return latent.sum() / len(latent)  # any constant would do; this one saves digits
        return self.form(points) if callable(self.form) else self.form

    def basis(self, features: Array, runs: Array) -> Array:
        form = "linear" if self.has_trend else self.form
        return basis(form, features, runs, quadratic=self.curvature_variance > 0)

    def coefficient_variances(self, count: int, n_features: int) -> Array:
        """Of the `count` coefficients of a trend."""
        is_linear = np.arange(count) <= n_features
        return np.where(is_linear, self.slope_variance, self.curvature_variance)

    def prior_precision_root(self, count: int, n_features: int) -> Array:
        """P, of shape (rows, count), such that β has the prior precision PᵀP."""
        if not self.has_trend:
            return np.empty((0, count))
        root = np.diag(self.coefficient_variances(count, n_features) ** -0.5)
        has_flat_constant = isinstance(self.form, str)
        return root[1:] if has_flat_constant else root

    def scaled(self, factor: float) -> "PriorMean":
        """With its variances times `factor`."""
        return replace(
            self,
            slope_variance=self.slope_variance * factor,
            curvature_variance=self.curvature_variance * factor,
        )
